"""A certified PI or PID, with settings that are searched for or that the user gave.

The settings are fixed before the proof, which only has to confirm them. The small-gain test of a
`Region` tells in advance whether it will, so the search keeps to settings that some region admits.
"""

import math

import attrs
import numpy as np
from numpy.typing import NDArray

from ddc._analysis.frequency import LawResponses, Loops
from ddc._rigs.tuning import _loop_search, _pid_search
from ddc._rigs.tuning._judge import MOST_PEAK, Judge, Performance, Provable
from ddc._rigs.tuning._prover import Prover, Tuned
from ddc._rigs.tuning._regions import Region
from ddc.objectives import Objective, Stability
from ddc.pid import PID, as_settings

# The weight on moves makes them cost this share of what the errors do, on the best fit.
_MOVES_SHARE = 0.25


def tuned_pid(
    regions: list[Region], prover: Prover, peak: float, *, derivative: bool
) -> Tuned | None:
    """The best settings that can be proved. If a proof fails, the other regions are searched."""
    remaining = list(regions)
    while remaining:
        judge = remaining[0].judge
        choice = _loop_search.best_settings(
            judge, _admitted_by_any(remaining), peak, derivative=derivative
        )
        if choice is None:
            return None
        law = _loop_search.responses(judge, choice.setting[None])
        region = next(region for region in remaining if region.admits(law)[0])
        step = _step(region, prover)
        pids = tuple(PID(kp, ti * step, td * step) for kp, ti, td in choice.setting)
        tuned = _proved(region, prover, pids, law, choice.performance)
        if tuned is not None:
            return tuned
        remaining.remove(region)
    return None


def given_pid(regions: list[Region], prover: Prover, pids: tuple[PID, ...]) -> Tuned | None:
    """The user's own settings, whose peak and effort are theirs to choose."""
    integrates = math.isfinite(pids[0].ti)
    for region in regions:
        if region.fit.memory.drift and not integrates:
            continue
        tracked = region.judge.tracked if integrates else ()
        judge = attrs.evolve(region.judge.without_effort(), tracked=tracked)
        law = response_of(pids, judge, _step(region, prover))
        performance = judge.best_of(law, MOST_PEAK, region.admits)
        if performance is None:
            continue
        tuned = _proved(region, prover, pids, law, performance)
        if tuned is not None:
            return tuned
    return None


def response_of(pids: tuple[PID, ...], judge: Judge, step: float) -> LawResponses:
    """The law of a `PID` in each loop, if one step takes the time ``step``."""
    grid = judge.grid
    loops = [
        _pid_search.responses(grid, np.array([[pid.kp, pid.ti / step, pid.td / step]]), pid.filter)
        for pid in pids
    ]
    if math.isfinite(pids[0].ti):
        return LawResponses.side_by_side(loops, judge.tracked)
    (law,) = loops
    # Without an integral there is neither a set point nor a pole at 1.
    no_set_points = law.from_set_points[..., :0]
    return LawResponses(law.feedback, no_set_points, law.characteristic / grid.difference)


def _step(region: Region, prover: Prover) -> float:
    """The time that one step of the loop takes."""
    return (prover.data.dt or 1.0) * region.fit.memory.stride


def _admitted_by_any(regions: list[Region]) -> Provable:
    """The test that some region passes, which asks each only of the laws still open."""

    def provable(laws: LawResponses) -> NDArray[np.bool_]:
        is_admitted = np.zeros(len(laws), dtype=bool)
        for region in regions:
            undecided = np.flatnonzero(~is_admitted)
            if len(undecided):
                is_admitted[undecided] = region.admits(laws[undecided])
        return is_admitted

    return provable


def _proved(
    region: Region,
    prover: Prover,
    pids: tuple[PID, ...],
    law: LawResponses,
    performance: Performance,
) -> Tuned | None:
    """With integral action a `Tracking` cost is proved, and otherwise stability alone."""
    judge = region.judge
    objective: Objective = Stability()
    if math.isfinite(pids[0].ti):
        errors, moves = judge.tracking_costs(Loops(judge.best, law), judge.objective(1.0))
        objective = judge.objective(_MOVES_SHARE * errors / moves)
    certified = prover.certified(
        region, region.fit.memory, objective, as_settings(pids), must_exist=True
    )
    return None if certified is None else Tuned(certified, performance)
