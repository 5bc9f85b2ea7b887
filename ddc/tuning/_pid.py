"""The settings of a PI or PID: a grid, and then finer grids around its best point."""

import itertools
import math

import attrs
import numpy as np
from numpy.typing import NDArray

from ddc._analysis.frequency import FrequencyGrid, LawResponses, Loops
from ddc._support.values import Array, Complex
from ddc.objectives import Objective, Stability
from ddc.pid import PID
from ddc.tuning._judge import MOST_PEAK, Judge, Marks, Provable, always_provable
from ddc.tuning._prover import Prover, Tuned
from ddc.tuning._regions import Region

# The first grid: integral times in steps, and derivative times as shares of them. Beyond the last
# share a PID's zeros are poorly damped, and its set-point response overshoots.
_INTEGRAL_TIMES = np.geomspace(0.1, 3e4, 19)
_DERIVATIVE_SHARES = np.array([0.0, 0.02, 0.06, 0.15, 0.3, 0.5])
_GAIN_RATIO = 1.4
# The slowest loop of that grid crosses over at this many radians per step.
_SLOWEST = 2e-5
# Each finer grid spans these powers of two around the best point, half as wide as the one before.
_ZOOMS = 3
_TIME_POWERS = np.linspace(-1, 1, 5)
_GAIN_POWERS = np.linspace(-1, 1, 17)
# Settings are judged in batches of this size, the most promising first.
_BATCH = 128
_FILTER = 8.0
# The weight on moves makes them cost this share of what the errors do, on the best fit.
_MOVES_SHARE = 0.25


@attrs.frozen(eq=False)
class Choice:
    """``settings`` holds ``kp``, ``ti`` and ``td``, with the times in steps."""

    settings: Array
    marks: Marks


def tuned_pid(
    regions: list[Region], prover: Prover, peak: float, *, derivative: bool
) -> Tuned | None:
    """If a proof fails, the search is repeated for the other regions."""
    remaining = list(regions)
    while remaining:
        choice = best_settings(remaining[0].judge, _any_of(remaining), peak, derivative=derivative)
        if choice is None:
            return None
        kp, ti, td = choice.settings
        step = (prover.data.dt or 1.0) * remaining[0].fit.memory.stride
        law = _responses(remaining[0].judge.grid, choice.settings[None])
        region = next(region for region in remaining if region.admits(law)[0])
        if found := _proved(region, prover, PID(kp, ti * step, td * step), law, choice.marks):
            return found
        remaining.remove(region)
    return None


def given_pid(regions: list[Region], prover: Prover, pid: PID) -> Tuned | None:
    """The user's own settings, whose peak and effort are theirs to choose."""
    regions = [r for r in regions if math.isfinite(pid.ti) or not r.fit.memory.drift]
    for region in regions:
        law = response_of(
            pid, region.judge.grid, (prover.data.dt or 1.0) * region.fit.memory.stride
        )
        marks = judge_for(pid, region.judge).best_of(law, MOST_PEAK, region.admits)
        if marks and (found := _proved(region, prover, pid, law, marks)):
            return found
    return None


def judge_for(pid: PID, judge: Judge) -> Judge:
    return attrs.evolve(judge.without_effort(), tracked=(0,) if math.isfinite(pid.ti) else ())


def response_of(pid: PID, grid: FrequencyGrid, step: float) -> LawResponses:
    law = _responses(grid, np.array([[pid.kp, pid.ti / step, pid.td / step]]), pid.filter)
    if math.isfinite(pid.ti):
        return law
    return LawResponses(
        law.feedback, law.from_set_points[..., :0], law.characteristic / grid.difference
    )


def best_settings(
    judge: Judge, provable: Provable, peak: float, *, derivative: bool
) -> Choice | None:
    """The least load error at this peak, or else near the least peak that can be had."""
    shares = _DERIVATIVE_SHARES if derivative else _DERIVATIVE_SHARES[:1]
    settings = _first_grid(judge, shares)
    choice = _best_among(settings, judge, peak, provable)
    if choice is None:
        settings = settings[_peaks_on_best(judge, settings) <= MOST_PEAK]
        batches = np.array_split(settings, len(settings) // (4 * _BATCH) + 1)
        peak = min(judge.reachable_peak(_responses(judge.grid, b), provable) for b in batches)
        if peak > MOST_PEAK or (choice := _best_among(settings, judge, peak, provable)) is None:
            return None
    for zoom in range(_ZOOMS):
        choice = _best_among(_around(choice.settings, 0.5**zoom), judge, peak, provable) or choice
    return choice


def least_load_error(judge: Judge, peak: float, *, derivative: bool = False) -> float:
    """That of the best settings which this judge accepts, with no regard for a proof."""
    choice = best_settings(judge, always_provable, peak, derivative=derivative)
    return math.inf if choice is None else choice.marks.load_error


def _any_of(regions: list[Region]) -> Provable:
    def provable(laws: LawResponses) -> NDArray[np.bool_]:
        passes = np.zeros(len(laws), dtype=bool)
        for region in regions:
            open_ = np.flatnonzero(~passes)
            if len(open_):
                passes[open_] = region.admits(laws[open_])
        return passes

    return provable


def _first_grid(judge: Judge, shares: Array) -> Array:
    """For each pair of times, the gains with which the loop crosses over at any frequency."""
    plant = judge.best.from_inputs[:, 0, 0]
    sign = math.copysign(1, (plant * judge.best.characteristic)[0].real)
    visible = judge.grid.angles > _SLOWEST
    rows = []
    for ti, share in itertools.product(_INTEGRAL_TIMES, shares):
        shape = _feedback(judge.grid, np.array([[1.0, ti, ti * share]]))[0]
        loop = np.abs(shape * plant)[visible]
        least = 1 / loop.max()
        count = math.log(1 / np.quantile(loop, 0.02) / least, _GAIN_RATIO)
        rows += [
            [sign * least * _GAIN_RATIO**j, ti, ti * share] for j in range(math.ceil(count) + 1)
        ]
    return np.array(rows)


def _around(settings: Array, width: float) -> Array:
    kp, ti, td = settings
    factors = 2.0 ** (width * _TIME_POWERS)
    shares = np.unique(np.minimum(td / ti * factors, _DERIVATIVE_SHARES[-1]))
    grid = itertools.product(kp * 2.0 ** (width * _GAIN_POWERS), ti * factors, shares)
    return np.array([[gain, time, time * share] for gain, time, share in grid])


def _best_among(settings: Array, judge: Judge, peak: float, provable: Provable) -> Choice | None:
    # After a load the plain sum of the error is ti / kp, and the absolute one is no less.
    unit = (judge.input_spreads / judge.output_spreads).item()
    least_errors = unit * settings[:, 1] / np.abs(settings[:, 0])
    ranked = np.argsort(least_errors)
    best = None
    for start in range(0, len(ranked), _BATCH):
        index = ranked[start : start + _BATCH]
        if best is not None:
            index = index[least_errors[index] < best.marks.load_error]
            if not len(index):
                break
        batch = settings[index][_peaks_on_best(judge, settings[index]) <= peak]
        marks = judge.best_of(_responses(judge.grid, batch), peak, provable) if len(batch) else None
        if marks and (best is None or marks.load_error < best.marks.load_error):
            best = Choice(batch[marks.index], marks)
    return best


def _peaks_on_best(judge: Judge, settings: Array) -> Array:
    """A quick sieve, which does not ask whether a loop is stable."""
    plant = judge.best.from_inputs[:, 0, 0]
    parts = np.array_split(settings, len(settings) // _BATCH + 1)
    distances = [np.abs(1 + _feedback(judge.grid, part) * plant).min(axis=1) for part in parts]
    return np.asarray(1 / np.concatenate(distances))


def _feedback(grid: FrequencyGrid, settings: Array, filter: float = _FILTER) -> Complex:
    kp, ti, td = settings.T[:, :, None]
    terms = 1 + (1 / ti) * (1 / grid.difference)
    if td.any():
        terms += td / (1 / grid.difference + td / filter)
    return np.asarray(kp * terms)


def _responses(grid: FrequencyGrid, settings: Array, filter: float = _FILTER) -> LawResponses:
    kp, ti, _ = settings.T[:, :, None]
    feedback = _feedback(grid, settings, filter)
    from_set_points = kp / ti / grid.difference
    # The derivative's filter is stable, so it does not wind and can be left out of the poles.
    poles = np.broadcast_to(grid.difference, feedback.shape)
    return LawResponses(feedback[..., None, None], from_set_points[..., None, None], poles)


def _proved(
    region: Region, prover: Prover, pid: PID, law: LawResponses, marks: Marks
) -> Tuned | None:
    judge = region.judge
    objective: Objective = Stability()
    if math.isfinite(pid.ti):
        errors, moves = judge.tracking_costs(Loops(judge.best, law), judge.objective(1.0))
        objective = judge.objective(_MOVES_SHARE * errors / moves)
    certified = prover.certified(region, region.fit.memory, objective, pid, must_exist=True)
    return None if certified is None else Tuned(certified, marks)
