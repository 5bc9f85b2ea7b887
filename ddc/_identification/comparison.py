"""The fits of one log from both families, compared: the best, its rivals, and what they show.

All fits are ranked by the Bayesian information criterion, in which less is better. A *rival* is a
fit whose criterion is so near the best that the log cannot tell the two apart.

`tune`, `diagnose` and `Memory.fit` all read this. Each part is computed once, when it is needed.

References
----------
Schwarz, "Estimating the dimension of a model".
"""

import contextlib
import functools
import math

import attrs
import numpy as np

from ddc._identification import causality, output_error, refinement, signals
from ddc._identification.fit import MOST_LATENESS, RIVAL_MARGIN, Fit
from ddc._identification.log import Log
from ddc._identification.one_step import OneStepTrial, Ranking
from ddc._identification.output_error import Family, SimulationTrial
from ddc._identification.remainder import Remainder
from ddc._premise import timeline
from ddc._premise.simulation import MOVING, Simulation
from ddc._support.linalg import BREAKDOWNS
from ddc._support.values import Array
from ddc.dataset import Dataset
from ddc.errors import DataError
from ddc.memory import Memory

# The input has an effect if the best fit beats noise alone by this much.
_EFFECT_MARGIN = 20.0
# Or if it follows a step from rest, and explains this share of the output's variance.
_CLEAN_SHARE = 0.97
# A fit by simulation needs this many rows, and has unknowns for each of at most so many runs.
_LEAST_ROWS = 16
_MOST_EXPERIMENTS = 12
# With fewer transitions for each signal, the criterion cannot tell lateness from chance.
_ROWS_FOR_LATENESS = 12
# A late input must beat a timely one by this much, for each pair of an input and an output.
_LATENESS_MARGIN = 3.5
# In a longer log, the slight misfit of any model adds up, so that margin must grow with it.
_LONG = 5000
# A shift that leaves less than this share of a held input's predictability has explained it.
_REMNANT = 0.3
# The plain fit is a rival if it explains this share of the output's variance.
_PLAIN_SHARE = 0.9
# A slow noise has few degrees of freedom, so chance can make one error this many times another.
_PLAIN_EXCESS = 30.0
# A dead time within this share of a square wave's step would be a coincidence as an alias.
_COINCIDENCE = 0.05
_MOST_ONE_STEP_RIVALS = 8
# A fitted pole beyond this is no integrator that noise has pushed out of the unit circle.
_UNSTABLE = 1.02


@attrs.frozen(eq=False, slots=False)
class Comparison:
    """For the ``data`` in blocks of ``stride`` rows.

    ``known_effect`` is the `effect` that a finer look at the same log has shown.
    """

    data: Dataset
    stride: int = 1
    known_effect: float = 0.0

    @functools.cached_property
    def steps(self) -> Dataset:
        """The transitions from one block to the next."""
        return timeline.averaged(self.data, self.stride)

    @functools.cached_property
    def log(self) -> Log:
        return Log.of(self.steps)

    @functools.cached_property
    def is_relay(self) -> bool:
        return signals.is_relay(self.log)

    @functools.cached_property
    def is_narrow_band(self) -> bool:
        """A fit to such a log has a steady-state gain only by extrapolation."""
        return not signals.is_held(self.log) and signals.is_narrow_band(self.log)

    @functools.cached_property
    def under_feedback(self) -> bool:
        """Whether the outputs seem to have driven the inputs."""
        if signals.is_held(self.log):
            return self.is_relay
        return causality.feedback(self.log).is_notable()

    @functools.cached_property
    def _square_wave(self) -> int | None:
        """The steps between the switches of the input, if they are even. A relay has no aliases."""
        return None if self.is_relay else signals.half_period(self.log)

    @functools.cached_property
    def _least_delay(self) -> int:
        """Under feedback a later input explains the outputs too, so lateness cannot be tested."""
        width = self.data.n_states + self.data.n_inputs
        if self.stride > 1 or len(self.data) < _ROWS_FOR_LATENESS * width or self.is_relay:
            return 0
        if not causality.is_test_signal(self.log):
            return 0
        return -min(MOST_LATENESS, int(self.log.typical_length / 10))

    @functools.cached_property
    def _ranking(self) -> Ranking:
        return Ranking.of(self.log, self._least_delay)

    @functools.cached_property
    def _family(self) -> Family | None:
        """None if the log does not suit fits by simulation, or if they break down."""
        if (self.data.n_states, self.data.n_inputs) != (1, 1):
            return None
        episodes = timeline.episodes(self.data, self.stride)
        longest = max(episodes, key=len)
        if len(episodes) > _MOST_EXPERIMENTS or longest.logged.sum() < _LEAST_ROWS:
            return None
        with contextlib.suppress(*BREAKDOWNS), np.errstate(all="ignore"):
            family = Family.search(episodes, self._least_delay, self._square_wave)
            return family if math.isfinite(family.best.score) else None
        return None

    @functools.cached_property
    def _one_step_offset(self) -> float | None:
        """What puts one-step criteria on the scale of the others; None if they do not count.

        One-step fits leave out the head of each run, so the best fit by simulation is scored again
        on their rows. If the input moves mostly in that head, they have not seen the experiment.
        """
        if self._family is None:
            return 0.0
        try:
            rows = self._ranking.rows
        except (DataError, *BREAKDOWNS):
            return None
        inputs = self.log.signals.inputs[0]
        moves = np.diff(inputs, prepend=inputs[0]) ** 2
        if moves[rows].sum() < moves.sum() / 2:
            return None
        simulation = self._family.simulation(self._family.best)
        squares = _squared_residuals(simulation)
        if np.isnan(squares[rows]).all() or not np.nanmean(squares[rows]) > 0:
            return None
        share = np.nanmean(squares[rows]) / np.nanmean(squares)
        variance = share * refinement.variance(simulation) / self.steps.states.var()
        parameters = refinement.parameter_count(simulation.setting)
        again = len(rows) * math.log(variance) + parameters * math.log(len(rows))
        return refinement.criterion(simulation) - again

    @functools.cached_property
    def _one_step_penalty(self) -> float:
        """What is added to the criterion of a one-step fit, to make the two families comparable.

        A fit by simulation is charged for each parameter of its noise, while the poles of a
        one-step fit model the noise for free. So the one-step fit is charged too, by as much as
        Schwarz's penalty on those parameters exceeds Akaike's. It is also charged for the choice of
        its delay and its pole.

        That does not apply to an unstable plant, which the other family cannot describe at all.
        """
        if self._family is None or self.seems_unstable:
            return 0.0
        per_parameter = math.log(len(self.steps))
        return self._family.best.setting.whitening.size * (per_parameter - 2) + 2 * per_parameter

    @functools.cached_property
    def seems_unstable(self) -> bool:
        """Whether the best one-step fit is unstable, in a log that feedback kept bounded."""
        if not self.under_feedback or self._one_step_offset is None:
            return False
        return self.fit_of(self._ranking.candidates[0]).radius > _UNSTABLE

    @functools.cached_property
    def entries(self) -> list[OneStepTrial | SimulationTrial]:
        """The fits of both families on one scale, the best first, and late ones too."""
        found: list[OneStepTrial | SimulationTrial] = []
        if self._family is not None:
            found += self._family.representatives()
        if (offset := self._one_step_offset) is not None:
            offset += self._one_step_penalty
            found += [attrs.evolve(c, score=c.score + offset) for c in self._ranking.candidates]
        return sorted(found, key=lambda entry: round(entry.score, 6))

    @functools.cached_property
    def _best_entry(self) -> OneStepTrial | SimulationTrial:
        return next(entry for entry in self.entries if entry.delay >= 0)

    def fit_of(self, entry: OneStepTrial | SimulationTrial) -> Fit:
        """The plant of an entry."""
        if isinstance(entry, SimulationTrial):
            return entry.as_fit(self.stride)
        return entry.as_fit(self.steps, self.stride)

    @functools.cached_property
    def best(self) -> Fit:
        """The best fit in which the input is not logged late."""
        return self.fit_of(self._best_entry)

    @property
    def best_memory(self) -> Memory:
        """That of the best one-step fit."""
        return next(c for c in self._ranking.candidates if c.delay >= 0).memory(self.stride)

    @functools.cached_property
    def effect(self) -> float:
        """By how much the best fit beats noise alone, over the least that counts."""
        if self.known_effect >= 1:
            return self.known_effect
        return max(self._effect_over_noise(), float(self._is_clean_step()))

    @property
    def has_effect(self) -> bool:
        """Whether the log shows that the input acts on the outputs."""
        return self.effect >= 1

    def _is_clean_step(self) -> bool:
        """One smooth response could pass for smooth noise, but for coming right after the step."""
        if self._family is None or not self.has_simulation:
            return False
        if not all(map(output_error.is_step_from_rest, self._family.episodes)):
            return False
        error = self._family.simulation(self._family.best).error
        return bool(error.var() < (1 - _CLEAN_SHARE) * self.steps.next_states.var())

    def _effect_over_noise(self) -> float:
        """The lead of the best fit over the best model without an input, over the margin."""
        scores = []
        if self._family is not None:
            with np.errstate(all="ignore"):
                scores.append(self._family.noise_alone())
        first = self.entries[0]
        is_one_step = isinstance(first, OneStepTrial)
        offset = self._one_step_offset
        # A one-step model starts in any state, and so can pass a lone response off as noise. It is
        # asked only where it has to be: under feedback, or against its own family.
        if offset is not None and (is_one_step or self.under_feedback):
            scores.append(self._ranking.noise_alone + offset)
        lead = min(scores) - first.score
        if is_one_step:
            lead += self._one_step_penalty
        return lead / _EFFECT_MARGIN

    @functools.cached_property
    def lateness(self) -> float:
        """The evidence that the input is logged late, over the least that counts."""
        first = self.entries[0]
        if first.delay >= 0 or _is_still_fed_back(self.log, -first.delay):
            return 0.0
        margin = _LATENESS_MARGIN * self.data.n_states * self.data.n_inputs
        return (self._best_entry.score - first.score) / margin / max(1.0, len(self.data) / _LONG)

    @property
    def late(self) -> int:
        """The rows by which the input seems to be logged late; 0 if it does not."""
        return -self.entries[0].delay if self.lateness >= 1 else 0

    @property
    def has_simulation(self) -> bool:
        """Whether the best fit is one by simulation."""
        return self._family is not None and isinstance(self._best_entry, SimulationTrial)

    @functools.cached_property
    def lags(self) -> list[float]:
        """The time constants, in steps, of the best fit by simulation: the longest first.

        There are none unless that fit follows the log. An integrator's is as long as the log.
        """
        if self._family is None or not self.has_effect:
            return []
        best = self._family.best
        error = self._family.simulation(best).error
        if not self.has_simulation and error.var() > self.steps.next_states.var() / 2:
            return []
        rates = np.abs(1 - refinement.poles(best.setting.denominator))
        return sorted((1 / np.maximum(rates, 1 / len(self.steps))).tolist(), reverse=True)

    @property
    def time_scale(self) -> float:
        """The rows of the dead time and of all the `lags`."""
        return self.stride * (self.best.memory.delay + sum(self.lags))

    @property
    def contenders(self) -> list[OneStepTrial | SimulationTrial]:
        """The best entry, and those that the log cannot tell from it."""
        near = [e for e in self.entries if e.score <= self._best_entry.score + RIVAL_MARGIN]
        if not self.has_simulation:
            return near
        # The further poles and zeros of a one-step fit that does no better only fit the noise.
        return [e for e in near if isinstance(e, SimulationTrial) or e.order == 1]

    @functools.cached_property
    def rivals(self) -> list[Fit]:
        """The other plants that could be the rig as well as the best fit."""
        near = [entry for entry in self.contenders if entry is not self._best_entry]
        chosen: list[OneStepTrial | SimulationTrial] = [
            e for e in near if isinstance(e, SimulationTrial)
        ]
        chosen += [e for e in near if isinstance(e, OneStepTrial)][:_MOST_ONE_STEP_RIVALS]
        return [*map(self.fit_of, chosen), *self._plain_fits(), *self.aliases]

    def _plain_fits(self) -> list[Fit]:
        """Whitening stresses high frequencies, where a real rig is least like any fit.

        So where the noise is coloured, a plain fit is a rival too if it follows the log well.
        """
        if self._family is None or not self._family.best.setting.whitening.size:
            return []
        with np.errstate(all="ignore"):
            plain = self._family.plain_fit()
            error = self._family.simulation(self._family.best).error
        limit = min(_PLAIN_EXCESS * error.var(), (1 - _PLAIN_SHARE) * self.steps.next_states.var())
        return [SimulationTrial.of(plain).as_fit(self.stride)] if plain.error.var() < limit else []

    @functools.cached_property
    def half_period(self) -> int | None:
        """The steps between those of a square wave that could hide a longer dead time."""
        rows = self._square_wave
        if rows is None or self.best.memory.delay + 1 <= _COINCIDENCE * rows:
            return None
        return rows

    @property
    def began_at_rest(self) -> bool:
        return self._family is not None and self._family.best.setting.start != MOVING

    @functools.cached_property
    def aliases(self) -> list[Fit]:
        """The fits that a square wave cannot tell from the best one.

        Half a period later, a square wave is its own negative. So a plant with the opposite sign
        and that much more dead time gives the same log, unless the log began at rest.
        """
        if self.half_period is None or self.began_at_rest or self.under_feedback:
            return []
        later = attrs.evolve(self.best.memory, delay=self.best.memory.delay + self.half_period)
        return [Fit(later, np.where(self.best.on_inputs, -1, 1) * self.best.plant, self.best.score)]

    @property
    def leaves_sign_open(self) -> bool:
        """Whether the steady-state gain could have either sign, which no integrator allows.

        That is so if rivals differ in it, if there are `aliases`, or if the log has no slow part.
        """
        if self.aliases or self.is_narrow_band:
            return True
        if self.data.n_states != self.data.n_inputs:
            return False
        return len({fit.sign for fit in (self.best, *self.rivals)}) > 1

    @functools.cached_property
    def remainder(self) -> Remainder:
        """What the input still explains of the best fit's error."""
        best = self._best_entry
        if isinstance(best, OneStepTrial):
            return best.remainder(self.steps)
        assert self._family is not None
        return output_error.remainder_of(self._family.simulation(best))

    @property
    def sensor_noise(self) -> Array:
        """For each output, the standard deviation of the noise that changes from step to step."""
        return self.unexplained_change(1) / (math.sqrt(2) if self.has_simulation else 1)

    def unexplained_change(self, steps: int) -> Array:
        """For each output, how far the noise usually moves it in so many steps."""
        best = self._best_entry
        if isinstance(best, OneStepTrial):
            return math.sqrt(steps) * self.remainder.noise
        assert self._family is not None
        error = self._family.simulation(best).noise
        span = min(steps, len(error) // 2)
        return np.array([(error[span:] - error[:-span]).std()])


def _squared_residuals(simulation: Simulation) -> Array:
    """One for each logged transition, and NaN for those that were not fitted."""
    logged = np.concatenate([episode.logged for episode in simulation.episodes])
    squares = np.full(len(logged), np.nan)
    squares[simulation.rows[-len(simulation.residuals) :]] = simulation.residuals**2
    return squares[logged]


def _is_still_fed_back(log: Log, shift: int) -> bool:
    """Feedback with a white probe passes for a late input, but shows even after the shift.

    So, faintly, do long steps, whose age the output tells.
    """
    after = causality.feedback(log, shift)
    if not signals.is_held(log):
        return after.over_chance(3) > 1
    return after.is_notable() and after.gain > _REMNANT * causality.feedback(log).gain
