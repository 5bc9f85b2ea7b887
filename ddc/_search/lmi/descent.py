"""From a stable loop down to the least cost, by the LMI.

A solver is accurate only near the scales that it is given. So each program is stated in a `Frame`
around a known loop, the *anchor*. If the solution lies far from it, the anchor moves there and the
program is solved again.
"""

import contextlib
import math

import numpy as np

from ddc._search.costs import Cost
from ddc._search.lmi.sprocedure import CAP, PENALTY, Frame, Point
from ddc._search.lmi.working_set import ROUNDS, TOLERANCES, WorkingSet
from ddc._search.loop import Loop
from ddc._search.solvers.program import PICOS_LOCK

_FRAMES = 14
# The relative gap that is aimed at.
_GAP = 1e-4
# The one that still counts as optimal.
_FAIR_GAP = 1e-3
# The first anchor keeps this share of its room, so that it is well inside.
_FIRST_BACK_OFF = 1e-2
# A cost that has fallen by this factor is zero, and has no relative gap.
_ZERO = 1e-24
# A solution has left its frame if P differs from the anchor's by this factor,
_DRIFT = 100.0
# or if the cost has fallen to this share of the anchor's.
_FALL = 0.03
# An optimum lies on the boundary. These shares of the anchor move it inside.
_BLENDS = (1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1)
# The next anchor is this blend, which is well inside and yet near the optimum.
_ANCHOR_BLEND = 1e-3


class Descent:
    """Solves in a frame around an anchor, and moves the anchor until the optimum is in reach.

    A program's dual bound is for the cost with the penalty, in a frame outside which the solver
    sees little. So it speaks of the user's cost only if the solution has stayed in the frame and
    pays next to no penalty, or if a new frame around it finds nothing better.
    """

    def __init__(self, cost: Cost, working_set: WorkingSet, start: Loop) -> None:
        self.cost = cost
        self.working_set = working_set
        self.found = [cost.least(start, _FIRST_BACK_OFF)]

    @property
    def least(self) -> float:
        """The lowest cost so far."""
        return min(cost for _, cost in self.found)

    def loops(self) -> list[Loop]:
        """Those found so far, the cheapest first."""
        return [loop for loop, _ in sorted(self.found, key=lambda pair: pair[1])]

    def run(self) -> bool:
        """Whether the least cost was reached."""
        anchor, unit = self.found[0]
        tolerances = list(TOLERANCES)
        # Rough rounds serve to grow the working set, which a warm start has done already.
        if self.working_set.is_warm:
            del tolerances[0]
        self.working_set.include(anchor.weights)
        for _ in range(_FRAMES):
            outcome = self._in_frame(anchor, unit, tolerances)
            if not isinstance(outcome, Loop):
                return bool(outcome)
            anchor, unit = self.cost.least(outcome, _GAP)
        return False

    def _in_frame(self, anchor: Loop, unit: float, tolerances: list[float]) -> Loop | bool:
        """The next anchor, or else whether the least cost was reached."""
        before = self.least
        gap = math.inf
        with PICOS_LOCK:
            frame = Frame(anchor.problem, anchor.root, anchor.gain, self.cost.rate)
            program = self.cost.program(frame, unit, PENALTY)
        for _ in range(ROUNDS):
            last = self.working_set.solve(program, tolerances[0])
            solution = last.solution
            point = frame.point(program, solution, last.weights)
            blends = self._blends(frame, point, anchor)
            if self.least <= _ZERO * self.found[0][1]:
                return True
            best = self.least / unit
            sizes = np.linalg.eigvalsh(point.P)
            penalty = PENALTY * (sizes.sum() + solution.multipliers.sum() / CAP)
            gap = max(last.shortfall, best - solution.bound + solution.error + penalty) / best
            has_left_frame = sizes[0] < 1 / _DRIFT or sizes[-1] > _DRIFT or solution.cost < _FALL
            has_improved = self.least < before * (1 - _FAIR_GAP)
            if has_left_frame and has_improved and blends:
                return blends.get(_ANCHOR_BLEND, blends[max(blends)])
            if gap <= _GAP:
                return True
            if solution.is_poor:
                break
            if last.shortfall <= max(_GAP * best / 2, 10 * tolerances[0]):
                if len(tolerances) == 1:
                    break
                del tolerances[0]
        return gap <= _FAIR_GAP

    def _blends(self, frame: Frame, point: Point, anchor: Loop) -> dict[float, Loop]:
        """The solution plus each share of the anchor, where that is a loop. They join ``found``."""
        blends = {}
        for share in _BLENDS:
            P = point.P + share * np.eye(len(point.P))
            weights = anchor.weights * share
            loop = frame.loop(Point(P, point.Y, point.weights + weights))
            if loop and loop.rate < self.cost.rate:
                with contextlib.suppress(np.linalg.LinAlgError):
                    self.found.append(self.cost.least(loop, _BLENDS[0]))
                    blends[share] = self.found[-1][0]
        return blends
