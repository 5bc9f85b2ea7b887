"""The best settings of a PI or PID, by a search on grids.

The aim is the least error after a load, under a limit on the sensitivity peak. That problem is not
convex, and the `Judge` adds guards that have no gradient. So a coarse grid covers all sensible
settings, and finer grids then zoom in on its best point.

A *setting* is a row ``[kp, ti, td]``, with the times in steps of the loop.

References
----------
Åström, Panagopoulos and Hägglund, "Design of PI controllers based on non-convex optimization".
"""

import itertools
import math

import attrs
import numpy as np

from ddc._analysis.frequency import FrequencyGrid, LawResponses
from ddc._rigs.tuning._judge import MOST_PEAK, Judge, Performance, Provable
from ddc._support.values import Array, Complex
from ddc.pid import PID

# The first grid: integral times in steps, and derivative times as shares of them. Beyond the last
# share a PID's zeros are poorly damped, and its set-point response overshoots.
_INTEGRAL_TIMES = np.geomspace(0.1, 3e4, 19)
MOST_SHARE = 0.5
_DERIVATIVE_SHARES = np.array([0.0, 0.02, 0.06, 0.15, 0.3, MOST_SHARE])
# Neighbouring gains of that grid differ by this factor.
_GAIN_RATIO = 1.4
# Its slowest loop crosses over at this many radians per step.
_SLOWEST = 2e-5
# Its highest gain leaves the loop gain below 1 at this share of the frequencies. The very lowest
# loop gain could be at a zero of the plant, and would call for an endless grid.
_BELOW_CROSSOVER = 0.02
# There are this many finer grids, each half as wide as the one before.
_ZOOMS = 3
# The first spans these powers of two around the best point.
_TIME_POWERS = np.linspace(-1, 1, 5)
_GAIN_POWERS = np.linspace(-1, 1, 17)
# Settings are judged in batches, which limits the memory that their responses take.
_BATCH = 128
_FILTER = PID(1).filter


@attrs.frozen(eq=False)
class Choice:
    """One setting, and how it does."""

    setting: Array
    performance: Performance


def best_settings(
    judge: Judge, provable: Provable, peak: float, *, derivative: bool
) -> Choice | None:
    """The least load error at this peak, or else near the least peak that can be had."""
    shares = _DERIVATIVE_SHARES if derivative else _DERIVATIVE_SHARES[:1]
    settings = _first_grid(judge, shares)
    choice = _best_among(settings, judge, peak, provable)
    if choice is None:
        settings = settings[_rough_peaks(judge, settings) <= MOST_PEAK]
        peak = _reachable_peak(settings, judge, provable)
        if peak > MOST_PEAK:
            return None
        choice = _best_among(settings, judge, peak, provable)
    if choice is None:
        return None
    for zoom in range(_ZOOMS):
        nearby = _grid_around(choice.setting, width=0.5**zoom)
        # The finer grid holds the old point, so its best is no worse.
        finer = _best_among(nearby, judge, peak, provable)
        if finer is not None:
            choice = finer
    return choice


def responses(grid: FrequencyGrid, settings: Array, filter: float = _FILTER) -> LawResponses:
    """The laws of several settings, each with a set point and the pole of an integrator."""
    kp, ti, _ = settings.T[:, :, None]
    feedback = _feedback(grid, settings, filter)
    from_set_points = kp / ti / grid.difference
    # The derivative's filter is stable, so it does not wind and can be left out of the poles.
    poles = np.broadcast_to(grid.difference, feedback.shape)
    return LawResponses(feedback[..., None, None], from_set_points[..., None, None], poles)


def _first_grid(judge: Judge, shares: Array) -> Array:
    """For each pair of times, the gains with which the loop crosses over at any frequency."""
    plant = judge.best.from_inputs[:, 0, 0]
    # The numerator at rest has the sign that kp needs, also for an unstable plant.
    numerator = plant * judge.best.characteristic
    sign = math.copysign(1, numerator[0].real)
    is_fast_enough = judge.grid.angles > _SLOWEST
    settings = []
    for ti, share in itertools.product(_INTEGRAL_TIMES, shares):
        td = ti * share
        with_unit_gain = _feedback(judge.grid, np.array([[1.0, ti, td]]))[0]
        loop_gains = np.abs(with_unit_gain * plant)[is_fast_enough]
        lowest_gain = 1 / loop_gains.max()
        highest_gain = 1 / np.quantile(loop_gains, _BELOW_CROSSOVER)
        steps = math.ceil(math.log(highest_gain / lowest_gain, _GAIN_RATIO))
        settings += [[sign * lowest_gain * _GAIN_RATIO**j, ti, td] for j in range(steps + 1)]
    return np.array(settings)


def _grid_around(setting: Array, width: float) -> Array:
    """Up to ``width`` octaves from each number. A ``td`` of 0 stays, so a PID can be a PI."""
    kp, ti, td = setting
    gains = kp * 2.0 ** (width * _GAIN_POWERS)
    time_factors = 2.0 ** (width * _TIME_POWERS)
    shares = np.unique(np.minimum(td / ti * time_factors, MOST_SHARE))
    grid = itertools.product(gains, ti * time_factors, shares)
    return np.array([[gain, time, time * share] for gain, time, share in grid])


def _best_among(settings: Array, judge: Judge, peak: float, provable: Provable) -> Choice | None:
    """The most promising are judged first, and those that cannot beat the best are never judged."""
    lower_bounds = _load_error_bounds(judge, settings)
    ranked = np.argsort(lower_bounds)
    best = None
    for start in range(0, len(ranked), _BATCH):
        positions = ranked[start : start + _BATCH]
        if best is not None:
            positions = positions[lower_bounds[positions] < best.performance.load_error]
        if not len(positions):
            break
        batch = settings[positions]
        batch = batch[_rough_peaks(judge, batch) <= peak]
        if not len(batch):
            continue
        found = judge.best_of(responses(judge.grid, batch), peak, provable)
        if found is not None and (best is None or found.load_error < best.performance.load_error):
            best = Choice(batch[found.index], found)
    return best


def _load_error_bounds(judge: Judge, settings: Array) -> Array:
    """After a load, the error adds up to ``ti / kp``. The sum of its magnitudes is no less."""
    kp, ti, _ = settings.T
    unit = (judge.input_spreads / judge.output_spreads).item()
    return np.asarray(unit * ti / np.abs(kp))


def _reachable_peak(settings: Array, judge: Judge, provable: Provable) -> float:
    batches = np.array_split(settings, len(settings) // _BATCH + 1)
    return min(judge.reachable_peak(responses(judge.grid, batch), provable) for batch in batches)


def _rough_peaks(judge: Judge, settings: Array) -> Array:
    """The sensitivity peaks on the best fit, quickly: it does not ask whether a loop is stable."""
    plant = judge.best.from_inputs[:, 0, 0]
    batches = np.array_split(settings, len(settings) // _BATCH + 1)
    distances = [np.abs(1 + _feedback(judge.grid, batch) * plant).min(axis=1) for batch in batches]
    return np.asarray(1 / np.concatenate(distances))


def _feedback(grid: FrequencyGrid, settings: Array, filter: float = _FILTER) -> Complex:
    """From the measurement to the input, with the sign reversed: a row for each setting."""
    kp, ti, td = settings.T[:, :, None]
    running_sum = 1 / grid.difference
    terms = 1 + (1 / ti) * running_sum
    if td.any():
        terms += td / (running_sum + td / filter)
    return np.asarray(kp * terms)
