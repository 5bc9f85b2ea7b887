"""One verdict over the fits at several resolutions: which plants could be the rig.

A real log is least like any fit in its fastest detail: a rounded or smoothed sensor, a reading that
is held, an input that is one sample of a faster controller. So a single loop is fitted three ways:
finely, on means of several steps, and by the plain fit. The best of each is a rival of the others,
and a refusal at one resolution is no verdict on the log.
"""

import math

import attrs
import numpy as np

from ddc._premise.simulation import AT_REST, MOVING, SWITCHED
from ddc._rigs.identification import causality, refinement, scan, signals
from ddc._rigs.identification.experiment import Experiment
from ddc._rigs.identification.fit import LATENESS_PENALTY, RIVAL_MARGIN, Fit
from ddc._rigs.identification.output_error import SimulationTrial, begins_at_rest
from ddc._rigs.identification.plain import BATCHES, CLOSELY, DECISIVE, PlainFit
from ddc._rigs.identification.resolution import Resolution, Trial, fits_at, plant_of
from ddc._support.values import Array

# A dead time holds this many blocks at the finest resolution. The next is so much coarser.
_BLOCKS_IN_DEAD_TIME = 8
_COARSER = 4
# A resolution has seen the plant if it beats noise alone by this much. It takes two that have, or
# one that has twice over, to show that the input has an effect.
_SEEN = 2 * RIVAL_MARGIN
# A simulation follows a log if it leaves this share of the variance at most.
FOLLOWS = 0.1
# A shift that leaves less than this share of a held input's predictability has explained it.
_REMNANT = 0.3
# A dead time within this share of a square wave's step would be a coincidence as an alias.
_COINCIDENCE = 0.05


@attrs.frozen(eq=False)
class LoadFits:
    """The best fit and some rivals, with the loads as further inputs; and which loads act."""

    fits: list[Fit]
    has_effect: list[bool]


@attrs.frozen(eq=False)
class Verdict:
    """What an experiment shows.

    Attributes
    ----------
    resolution
        The one that has the best fit, or else the finest.
    trials, fits
        The plants that could be the rig: the best, and then its rivals.
    views
        Those rivals that are the best at a resolution of their own.
    misfit
        The least share of the output's variance that a simulation leaves; None if there is none.
    has_effect
        Whether the log shows that the inputs act on the outputs.
    late, lateness
        The rows by which the input seems to be logged late, and the evidence for that over the
        least that counts.
    half_period
        The steps between those of a square wave that could hide a longer dead time.
    has_aliases
        Whether it may. Half a period later, a square wave is its own negative. So a plant with the
        opposite sign and that much more dead time gives the same log, unless that began at rest.
    loads
        What the loads do, if their paths were fitted by simulation.
    """

    experiment: Experiment
    resolution: Resolution
    trials: list[Trial]
    fits: list[Fit]
    views: list[Trial]
    misfit: float | None
    has_effect: bool
    late: int
    lateness: float
    half_period: int | None
    has_aliases: bool
    loads: LoadFits | None = None

    @property
    def best(self) -> Fit:
        return self.fits[0]

    @property
    def is_simulated(self) -> bool:
        """Whether the best fit is one by simulation."""
        return self.best.linearisation is not None

    @property
    def lags(self) -> list[float]:
        """The time constants in steps, the longest first. An integrator's is as long as the log.

        There are none unless a simulation describes the log.
        """
        settings = [trial.setting for trial in self.trials if isinstance(trial, SimulationTrial)]
        if not settings or not self.has_effect:
            return []
        rates = np.abs(1 - refinement.poles(settings[0].denominator))
        return sorted(
            (1 / np.maximum(rates, 1 / len(self.experiment.steps))).tolist(), reverse=True
        )

    @property
    def dead_time(self) -> float:
        """In steps. By Skogestad's half rule, the shorter lags count with half their length."""
        return self.best.memory.delay + sum(self.lags[1:]) / 2

    @property
    def shortest_line(self) -> int:
        """The fewest inputs that a memory of these fits has on their way."""
        return min(trial.delay for trial in self.trials)

    @property
    def misfits_of_views(self) -> list[float | None]:
        """For each rival that is one of the ``views``, its misfit over that of the best fit."""
        best = misfit_of(self.trials[0])
        return [
            (misfit_of(trial) / best if best else 1.0) if trial in self.views else None
            for trial in self.trials[1:]
        ]

    @property
    def is_exact(self) -> bool:
        """Whether a simulation leaves white noise, so that a one-step fit could only add bias."""
        simulation = self.resolution.simulation
        return (
            self.is_simulated and simulation is not None and not simulation.setting.whitening.size
        )

    def keeping(self, kept: list[int]) -> "Verdict":
        """With only the fits at these positions."""
        trials = [self.trials[k] for k in kept]
        return attrs.evolve(self, trials=trials, fits=[self.fits[k] for k in kept])

    def model_error(self, angles: Array) -> Array:
        """The gain from each input to each residual that the best fit visibly lacks."""
        return self.resolution.remainder.least_size(angles)

    def unexplained_change(self, steps: int) -> Array:
        """For each output, how far the noise usually moves it in so many steps."""
        simulation = self.resolution.simulation
        if simulation is None or not self.is_simulated:
            return math.sqrt(steps) * self.resolution.remainder.noise
        span = min(steps, len(simulation.noise) // 2)
        return np.array([(simulation.noise[span:] - simulation.noise[:-span]).std()])

    @property
    def sensor_noise(self) -> Array:
        """For each output, the standard deviation of the noise that changes from step to step."""
        return self.unexplained_change(1) / (math.sqrt(2) if self.is_simulated else 1)


def verdict_on(experiment: Experiment, *, one_step: bool = True) -> Verdict:
    """Raises a DataError if the runs are too short for any fit.

    Without ``one_step``, such fits are made only if there is none by simulation.
    """
    resolutions = _resolutions(experiment, one_step)
    finest = resolutions[0]
    contenders, views = _contenders(experiment, resolutions)
    trials = [*contenders, *views]
    fits = [plant_of(trial, experiment) for trial in trials]
    kept = _credible(experiment, trials, fits)
    best = trials[kept[0]]

    lead = sum(max(resolution.lead, 0.0) for resolution in resolutions)
    is_seen = lead >= 2 * _SEEN or _is_clean(experiment)
    late, lateness = _lateness(experiment, finest, [trials[j] for j in kept])
    half_period = experiment.half_period
    if half_period and max(best.delay, late * (lateness >= 1)) + 1 <= _COINCIDENCE * half_period:
        half_period = None
    start = MOVING if finest.simulation is None else finest.simulation.setting.start
    is_cycling = start == MOVING or (lateness >= 1 and start != AT_REST)
    return Verdict(
        experiment,
        next((r for r in resolutions if best in r.contenders), finest),
        [trials[j] for j in kept],
        [fits[j] for j in kept],
        views,
        misfit=min((t.misfit for t in trials if isinstance(t, SimulationTrial)), default=None),
        has_effect=is_seen and not _shows_only_the_controller(experiment, best),
        late=late,
        lateness=lateness,
        half_period=half_period,
        has_aliases=bool(half_period) and is_cycling and not experiment.under_feedback,
    )


def finest_block(experiment: Experiment) -> int:
    """Single steps, unless the sensor is slower, or the log is long and the loop slow."""
    plain = experiment.plain
    if plain is None or plain.misfit > FOLLOWS:
        return 1
    most = math.ceil(len(experiment.steps) / scan.MOST_ROWS)
    unseen = (plain.dead_time + plain.blur) / _BLOCKS_IN_DEAD_TIME
    readings = np.flatnonzero(np.diff(experiment.steps.states[0]))
    held = np.median(np.diff(readings)) if len(readings) > BATCHES else 1
    if experiment.under_feedback:
        held = 1
    return int(max(1, min(most, unseen), min(held, plain.dead_time)))


def _resolutions(experiment: Experiment, one_step: bool) -> list[Resolution]:
    """The finest first."""
    plain = experiment.plain
    guesses = experiment.guesses
    if plain is not None and plain.misfit <= FOLLOWS:
        guesses = [plain.guess, *_unlike(guesses, plain)]
    if experiment.least_delay and guesses and guesses[0].delay <= -experiment.least_delay:
        # A zero can mimic a late logger, which then lies in a valley of its own.
        guesses = [*guesses, attrs.evolve(guesses[0], delay=-1)]
    block = finest_block(experiment)
    # Where a simulation follows the steps of a test, one-step fits only add their bias.
    one_step = one_step and block == 1 and not _is_clean(experiment)
    finest = fits_at(experiment, block, guesses, one_step=one_step)
    finest = finest or fits_at(experiment, 1, [], one_step=True)
    assert finest is not None
    is_long = len(experiment.steps) >= BATCHES * _COARSER * block
    # Under feedback, a mean of several steps mixes later noise with the inputs that answered it.
    if experiment.under_feedback or _is_exact(finest) or not is_long:
        return [finest]
    coarse = fits_at(experiment, _COARSER * block, guesses[:1], one_step=False)
    return [finest] if coarse is None else [finest, coarse]


def _is_exact(resolution: Resolution) -> bool:
    """Whether the plant is beyond doubt, and leaves white noise. No other view can add to that."""
    best = resolution.contenders[0]
    is_white = isinstance(best, SimulationTrial) and not best.setting.whitening.size
    return is_white and resolution.lead >= 2 * _SEEN


def _unlike(guesses: list[scan.Guess], plain: PlainFit) -> list[scan.Guess]:
    """The guesses that are still worth a search beside the plain fit."""
    if plain.start == SWITCHED:
        return []
    unlike = (
        guess for guess in guesses if abs(guess.delay - plain.delay) > 2 + plain.dead_time / 2
    )
    return [attrs.evolve(guess, start=plain.start) for guess in unlike]


def _contenders(
    experiment: Experiment, resolutions: list[Resolution]
) -> tuple[list[Trial], list[Trial]]:
    """Those of the finest resolution that has seen the plant, and the best of each other view."""
    plain = experiment.plain
    # No simulation can follow an unstable plant.
    if plain is None or resolutions[0].seems_unstable or _is_exact(resolutions[0]):
        return resolutions[0].contenders, []
    seeing = [resolution for resolution in resolutions if resolution.lead >= _SEEN]
    if not seeing and _is_clean(experiment):
        # Their models of the noise have swallowed the response, so they cannot time it.
        later = attrs.evolve(plain, delay=plain.delay + plain.blur)
        return [plain.as_trial(), later.as_trial()], []
    first, *others = seeing or resolutions
    # Blocks that are long against the dead time cannot time it.
    others = [r for r in others if r.block <= 1 + 2 * plain.dead_time]
    views = [*(resolution.contenders[0] for resolution in others), plain.as_trial()]
    own = misfit_of(first.contenders[0])
    # Under feedback a fit is unbiased only if its model of the noise is right, which is rare.
    is_doubtful = FOLLOWS < own < math.inf or (
        experiment.under_feedback and own > DECISIVE**2 * plain.misfit
    )
    if plain.misfit <= CLOSELY and is_doubtful:
        return [plain.as_trial(), *first.contenders], []
    return first.contenders, [view for view in views if misfit_of(view) <= FOLLOWS]


def misfit_of(trial: Trial) -> float:
    """The share of the variance that its simulation leaves. A one-step fit has no simulation."""
    return trial.misfit if isinstance(trial, SimulationTrial) else math.inf


def _credible(experiment: Experiment, trials: list[Trial], fits: list[Fit]) -> list[int]:
    """A fit that follows the log rules out far worse ones that have an odd story to tell.

    That is a late logger, or if it follows closely, the other sign. Feedback makes both fit the
    fast detail of a log. But the inverse of a linear controller can follow a log too.
    """
    misfits = list(map(misfit_of, trials))
    closest = int(np.argmin(misfits))
    may_be_inverse = experiment.under_feedback and not experiment.is_held
    kept = []
    for j, (trial, fit) in enumerate(zip(trials, fits, strict=True)):
        is_worse = misfits[closest] <= min(FOLLOWS, DECISIVE * misfits[j])
        is_opposed = misfits[closest] <= CLOSELY and fit.sign != fits[closest].sign
        if not (is_worse and (trial.delay < 0 or (is_opposed and not may_be_inverse))):
            kept.append(j)
    # A late trial is no best fit, since no proof could rest on it.
    return sorted(kept, key=lambda j: trials[j].delay < 0)


def _shows_only_the_controller(experiment: Experiment, best: Trial) -> bool:
    """Whether a single loop under feedback had nothing but noise to move it.

    The controller's inverse can then beat noise alone, as a late trial. A set point that moves
    smoothly leaves no trace of a probe either, but then the best fit follows the log.
    """
    if experiment.plain is None or not experiment.under_feedback:
        return False
    return misfit_of(best) > FOLLOWS and not causality.has_probe(experiment.log)


def _is_clean(experiment: Experiment) -> bool:
    """Whether the plain fit shows the effect by itself.

    Smooth responses could pass for smooth noise, but for coming right after a step from rest, or
    after each of several steps.
    """
    plain = experiment.plain
    if plain is None or plain.slow_misfit > CLOSELY or not experiment.is_held:
        return False
    return signals.has_several_steps(experiment.log.signals.inputs[0]) or all(
        map(begins_at_rest, experiment.episodes)
    )


def _lateness(experiment: Experiment, finest: Resolution, kept: list[Trial]) -> tuple[int, float]:
    """The rows, and by how much that beats a timely input."""
    late = [trial for trial in kept if trial.delay < 0]
    first = min(late, key=lambda trial: trial.score, default=None)
    if first is None or _is_still_fed_back(experiment, -first.delay):
        return 0, 0.0
    # It must pay the penalty once more, for each pair of an input and an output.
    margin = LATENESS_PENALTY * experiment.data.n_states * experiment.data.n_inputs
    return -first.delay, (finest.contenders[0].score - first.score) / margin


def _is_still_fed_back(experiment: Experiment, shift: int) -> bool:
    """Feedback with a white probe passes for a late input, but shows even after the shift.

    So, faintly, do long steps, whose age the output tells.
    """
    after = causality.feedback(experiment.log, shift)
    if not experiment.is_held:
        return after.over_chance(3) > 1
    return after.is_notable() and after.gain > _REMNANT * causality.feedback(experiment.log).gain
