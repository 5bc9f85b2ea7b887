"""What a law must do on the fits of a log, beyond having a certificate.

A certificate covers the region of one fit, and a log can leave more open than that. So a law must
also pass these guards, each of which has its reason beside its threshold:

- Its *sensitivity peak* is within the limit on the best fit, and nearly so on every rival.
- It withstands the dynamics that the best fit visibly lacks.
- Its *effort*, which is how far noise or a step in a set point moves the input, suits the log.

Of the laws that pass, the best has the least *load error*: the summed absolute error after a step
in a load on the input.

References
----------
Åström and Hägglund, "Advanced PID control", for the peak and the load error.
"""

import math
from collections.abc import Callable

import attrs
import numpy as np
from numpy.typing import NDArray

from ddc._analysis.frequency import (
    FrequencyGrid,
    LawResponses,
    Loops,
    PlantResponse,
    largest_gain,
    product,
)
from ddc._analysis.state_space import StateSpace
from ddc._premise.regressors import delay_line
from ddc._premise.runs import runs_of
from ddc._rigs.identification.fit import Fit
from ddc._rigs.identification.plain import DECISIVE
from ddc._rigs.identification.verdict import Verdict
from ddc._support import checks
from ddc._support.linalg import semidefinite_factor
from ddc._support.values import Array, Complex, Indices
from ddc.objectives import Tracking

# A loop with a higher sensitivity peak is no use on hardware, whatever is proved of it.
MOST_PEAK = 5.0
# The rig may as well be a rival as the best fit. On each, the peak may be this much higher.
RIVAL_TOLERANCE = 1.3
# Where the peak asked for is out of reach, the least peak may be exceeded by this factor.
_NEAR_LEAST_PEAK = 1.1
# What the best fit lacks would destabilise the loop at a loop gain of 1. It may have half of that.
_MOST_MODEL_ERROR = 0.5
# On a clean log, nothing else limits the gain. So sensor noise may move an input by this share of
# its range in the log, at root mean square, and a usual step in a set point by that whole range.
MOST_NOISE = 0.25
# A usual step is as large as the output's usual change in this many samples.
_STEP_SAMPLES = 16
# The guarantee covers each rival with the room that the proof gives its own fit, in these limits.
_LEAST_ROOM = 1.02
_MOST_ROOM = 1.15

# The grid has so many frequencies in a decade, and a dead time turns by this many radians at most
# between two of them.
_PER_DECADE = 45
_MOST_TURN = 0.5
# It is dense from the frequency that turns by so many radians in the log, or in this many steps.
_LOWEST_TURN = 0.03
_SHORT_LOG = 1000
# Further frequencies around a resonance, in units of its half width.
_AROUND_RESONANCE = np.sinh(np.linspace(-2.8, 2.8, 17))
# A pole is a resonance if its half width is below this share of its frequency.
_RESONANT = 0.15
# Laws are tried on the rivals in batches of this size, the best first.
_BATCH = 24

# Tells which of some laws can be proved.
Provable = Callable[[LawResponses], NDArray[np.bool_]]


def always_provable(laws: LawResponses) -> NDArray[np.bool_]:
    """For asking what could be done, if no proof were needed."""
    return np.ones(len(laws), dtype=bool)


@attrs.frozen
class Performance:
    """How the law at ``index`` does. Its ``peak`` allows for the rivals."""

    index: int
    peak: float
    load_error: float

    def rank_key(self, peak: float) -> tuple[int, float]:
        """Less is better: first roughly how far it exceeds ``peak``, then its load error."""
        excess = math.log(max(self.peak / peak, 1.0), _NEAR_LEAST_PEAK)
        return math.ceil(excess), self.load_error


@attrs.frozen(eq=False)
class Judge:
    """The fits' responses, and the sizes of the log's signals.

    Attributes
    ----------
    tolerances
        The factor by which the peak may be higher on each rival.
    model_error
        A bound on the gain from each input to each output that the best fit lacks.
    sensor_noise, usual_steps
        For each output. Both are zero if the effort is not limited.
    """

    grid: FrequencyGrid
    best: PlantResponse
    rivals: list[PlantResponse]
    tolerances: list[float]
    model_error: Array
    tracked: tuple[int, ...]
    output_spreads: Array
    input_spreads: Array
    input_ranges: Array
    sensor_noise: Array
    usual_steps: Array

    @classmethod
    def of(cls, verdict: Verdict, tracked: tuple[int, ...]) -> "Judge":
        """For the outputs at the positions ``tracked``."""
        data = verdict.experiment.steps
        fits = verdict.fits
        grid = _grid_for(fits, len(data))
        best, *rivals = (PlantResponse.of(grid, fit.memory, fit.plant) for fit in fits)
        tolerances = list(map(_tolerance, verdict.misfits_of_views))
        if verdict.is_simulated:
            # A logger can write a step up to a row after it was made, and half a row on average.
            later = best.from_inputs * (1 + grid.delay[:, None, None]) / 2
            rivals.append(attrs.evolve(best, from_inputs=later))
            tolerances.append(RIVAL_TOLERANCE)
        model_error = verdict.model_error(grid.angles)
        if verdict.best.linearisation is None:
            # The residuals of a one-step fit reach the outputs through its poles.
            model_error = np.abs(best.from_errors) @ model_error
        return cls(
            grid,
            best,
            rivals,
            tolerances,
            model_error,
            tracked,
            output_spreads=data.states.std(axis=1),
            input_spreads=data.inputs.std(axis=1),
            input_ranges=np.ptp(data.inputs, axis=1),
            sensor_noise=verdict.sensor_noise,
            usual_steps=_usual_steps(verdict),
        )

    def without_effort(self) -> "Judge":
        """The same judge, with no limit on the effort."""
        nothing = np.zeros(len(self.usual_steps))
        return attrs.evolve(self, sensor_noise=nothing, usual_steps=nothing)

    def without_uncertainty(self) -> "Judge":
        """The same judge, as if the best fit were the rig."""
        return attrs.evolve(self, rivals=[], tolerances=[], model_error=0 * self.model_error)

    @property
    def has_loops(self) -> bool:
        """Whether each output is tracked, and has an input of its own."""
        return len(self.output_spreads) == len(self.input_spreads) == len(self.tracked)

    def of_loop(self, j: int) -> "Judge":
        """For input ``j`` and its tracked output, with the other loops open."""
        i = self.tracked[j]
        own = (slice(None), slice(i, i + 1), slice(j, j + 1))
        plants = (self.best, *self.rivals)
        best, *rivals = (attrs.evolve(each, from_inputs=each.from_inputs[own]) for each in plants)
        return attrs.evolve(
            self,
            best=best,
            rivals=rivals,
            model_error=self.model_error[own],
            tracked=(0,),
            output_spreads=self.output_spreads[[i]],
            input_spreads=self.input_spreads[[j]],
            input_ranges=self.input_ranges[[j]],
            sensor_noise=self.sensor_noise[[i]],
            usual_steps=self.usual_steps[[i]],
        )

    def best_of(
        self, laws: LawResponses, peak: float, provable: Provable, below: float = math.inf
    ) -> Performance | None:
        """The law with the least load error ``below`` a level, of those that pass every guard."""
        own = self._own_peaks(laws, peak)
        kept = np.flatnonzero(own <= peak)
        errors = self.load_errors(laws[kept])
        ranked = np.argsort(errors)[: np.count_nonzero(~(errors > below))]
        for start in range(0, len(ranked), _BATCH):
            batch = ranked[start : start + _BATCH]
            peaks = self._with_rivals(laws[kept[batch]], own[kept[batch]], peak, provable)
            if (peaks <= peak).any():
                first = int(np.argmax(peaks <= peak))
                return Performance(int(kept[batch[first]]), peaks[first], errors[batch[first]])
        return None

    def best_or_nearest(
        self, laws: LawResponses, peak: float, provable: Provable
    ) -> tuple[Performance, float] | None:
        """The best law at this peak, or else at the `reachable_peak`; and the peak that it was."""
        performance = self.best_of(laws, peak, provable)
        if performance is None:
            peak = self.reachable_peak(laws, provable)
            if peak <= MOST_PEAK:
                performance = self.best_of(laws, peak, provable)
        return None if performance is None else (performance, peak)

    def reachable_peak(self, laws: LawResponses, provable: Provable) -> float:
        """A peak near the least that any of the laws has; infinite if none passes the guards."""
        own = self._own_peaks(laws, MOST_PEAK)
        least = math.inf
        ranked = np.argsort(own)
        for start in range(0, len(laws), _BATCH):
            limit = min(least, MOST_PEAK)
            batch = ranked[start : start + _BATCH]
            if own[batch[0]] > limit:
                break
            least = min(least, self._with_rivals(laws[batch], own[batch], limit, provable).min())
        return min(_NEAR_LEAST_PEAK * least, MOST_PEAK) if least <= MOST_PEAK else math.inf

    def peaks(self, loops: Loops) -> Array:
        """The largest sensitivity, at the inputs and at the tracked outputs; inf if unstable."""
        peaks = self.input_gain(loops.at_inputs)
        if len(self.input_spreads) > 1:
            at_outputs = _scaled(loops.at_outputs, self.output_spreads, self.output_spreads)
            chosen = list(self.tracked)
            peaks = np.maximum(peaks, largest_gain(at_outputs[..., chosen, :][..., chosen]))
        return np.where(loops.is_stable, peaks, np.inf)

    def input_gain(self, responses: Complex | Array) -> Array:
        """The largest gain of responses from the inputs to themselves, whatever their units."""
        return largest_gain(_scaled(responses, self.input_spreads, self.input_spreads))

    def efforts(self, loops: Loops) -> Array:
        """The noise on an input, or its first move after a step, over what is allowed."""
        noisy = loops.from_noise * self.sensor_noise
        jitter = np.sqrt(self.grid.energy(np.moveaxis(noisy, 2, 1)[..., None]))
        # The first sample of a pulse response is the mean of its frequency response.
        moves = loops.laws.from_set_points * self.usual_steps[list(self.tracked)]
        changes = (moves * self.grid.difference[:, None, None]).real
        first = np.abs(np.tensordot(np.gradient(self.grid.angles) / np.pi, changes, (0, 1)))
        first = first.max(axis=-1, initial=0.0)
        return np.asarray((np.maximum(first, jitter / MOST_NOISE) / self.input_ranges).max(axis=1))

    def load_errors(self, laws: LawResponses) -> Array:
        """The summed absolute error on the best fit, after a step in the load on each input."""
        loads = _scaled(Loops(self.best, laws).from_loads, self.output_spreads, self.input_spreads)
        errors = loads[..., list(self.tracked), :] / self.grid.difference[:, None, None]
        return np.asarray(self.grid.absolute_sum(errors).sum(axis=(1, 2)))

    def objective(self, move_weight: float) -> Tracking:
        """Errors and moves in units of their spreads in the log, with this weight on the moves."""
        Q = self.output_spreads[list(self.tracked)] ** -2.0
        R = move_weight / self.input_spreads**2
        weights = (np.diag(weight) if len(weight) > 1 else weight[0] for weight in (Q, R))
        return Tracking(*weights, outputs=self.tracked)

    def tracking_costs(self, loop: Loops, objective: Tracking) -> tuple[float, float]:
        """The two parts of what `Tracking` bounds, for one stable loop: errors, and moves."""
        Q = checks.expand(objective.Q, len(self.tracked), "Q")
        R = checks.expand(objective.R, len(self.input_spreads), "R")
        sizes = np.diag(Q) ** -0.5
        moves = product(loop.at_inputs, loop.laws.from_set_points)
        outputs = product(loop.plant.from_inputs, moves)[..., list(self.tracked), :]
        errors = (outputs - np.eye(len(Q))) / self.grid.difference[:, None, None]
        return (
            self.grid.energy(semidefinite_factor(Q).T @ errors * sizes).item(),
            self.grid.energy(semidefinite_factor(R).T @ moves * sizes).item(),
        )

    def guarantee(
        self, law: LawResponses, objective: Tracking, proved: float, centre: PlantResponse
    ) -> float:
        """What to claim, if the cost is ``proved`` for a region around the plant ``centre``."""
        plants = (centre, self.best, *self.rivals)
        own, *others = (sum(self.tracking_costs(Loops(plant, law), objective)) for plant in plants)
        room = min(max(proved / own, _LEAST_ROOM), _MOST_ROOM)
        return max(proved, room * max(others))

    def _own_peaks(self, laws: LawResponses, limit: float) -> Array:
        """On the best fit; infinite for a law that fails a guard there, or exceeds the limit."""
        peaks = self.peaks(Loops(self.best, laws))
        kept = np.flatnonzero(peaks <= limit)
        loops = Loops(self.best, laws[kept])
        passes = self.efforts(loops) <= 1
        if self.model_error.any():
            returned = np.abs(loops.from_noise) @ self.model_error
            passes &= self.input_gain(returned) <= _MOST_MODEL_ERROR
        return _only(peaks, kept[passes])

    def _with_rivals(
        self, laws: LawResponses, own: Array, limit: float, provable: Provable
    ) -> Array:
        """The ``own`` peaks, raised for the rivals; infinite if too high or not provable."""
        peaks = np.array(own)
        kept = np.flatnonzero(peaks <= limit)
        for rival, tolerance in zip(self.rivals, self.tolerances, strict=True):
            theirs = self.peaks(Loops(rival, laws[kept])) / tolerance
            peaks[kept] = np.maximum(peaks[kept], theirs)
            kept = kept[peaks[kept] <= limit]
            if not len(kept):
                return _only(peaks, kept)
        return _only(peaks, kept[provable(laws[kept])])


def _tolerance(worse: float | None) -> float:
    """The best fit at another resolution is as good a guess as the best, if it follows as well.

    The worse it follows the log, the more tolerance it gets: up to twice the usual.
    """
    if worse is None:
        return RIVAL_TOLERANCE
    return min(max(DECISIVE * worse, 1.0) ** 0.25, RIVAL_TOLERANCE**2)


def _only(peaks: Array, kept: Indices) -> Array:
    """These peaks, and infinity in place of the others."""
    result = np.full(len(peaks), np.inf)
    result[kept] = peaks[kept]
    return result


def _scaled(responses: Complex | Array, rows: Array, columns: Array) -> Complex:
    """With each signal in units of its spread."""
    return np.asarray(responses * (columns / rows[:, None]))


def _usual_steps(verdict: Verdict) -> Array:
    """For each output, the step in its set point that the log makes likely."""
    runs = runs_of(verdict.experiment.steps)
    span = min(_STEP_SAMPLES, max(map(len, runs)))
    moves = [
        run.following[:, span - 1 :] - run.outputs[:, : len(run) - span + 1]
        for run in runs
        if len(run) >= span
    ]
    return np.asarray(
        np.minimum(verdict.experiment.steps.states.std(axis=1), np.hstack(moves).std(axis=1))
    )


def _grid_for(fits: list[Fit], length: int) -> FrequencyGrid:
    """Dense wherever a fit changes quickly, and from far below what the log can show."""
    lowest = _LOWEST_TURN / max(length, _SHORT_LOG)
    parts = [
        np.geomspace(1e-3 * lowest, lowest, 16),
        np.geomspace(lowest, np.pi, round(_PER_DECADE * math.log10(np.pi / lowest))),
    ]
    # In a determinant, the dead times of several loops add up.
    lines = (len(delay_line(fit.memory, len(fit.plant), fit.n_inputs)) for fit in fits)
    turns = max(lines) * np.pi / _MOST_TURN
    parts.append(np.linspace(0, np.pi, max(80, math.ceil(turns)))[1:])
    for fit in fits:
        undelayed = attrs.evolve(fit.memory, delay=0)
        poles = np.linalg.eigvals(StateSpace.of_plant(undelayed, fit.plant, fit.n_inputs).A)
        for pole in poles[poles.imag > 0]:
            angle = np.angle(pole)
            width = abs(math.log(abs(pole)))
            if width < _RESONANT * angle:
                parts.append(angle + width * _AROUND_RESONANCE)
    angles = np.concatenate(parts)
    angles = angles[(angles > 0) & (angles < np.pi)]
    # Frequencies that nearly coincide would only cost time and digits.
    distinct = np.unique(np.round(np.log(angles), 9), return_index=True)[1]
    return FrequencyGrid(np.append(angles[distinct], np.pi))
