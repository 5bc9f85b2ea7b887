"""One gain for several goals, or with a pattern: a descent by sequential semidefinite programs.

Each goal keeps a loop with its own ``P``, multipliers and gain, which is a convex problem. That the
gains are equal is not, since a gain is ``Y P⁻¹``. So that is linearised around the present loops,
and each ``P`` may move only within a trust region. What is left between the gains, and what a goal
exceeds its level by, are penalised. The penalty grows until both vanish.

The search is local, so its failure proves nothing.

References
----------
Fletcher, "Practical methods of optimization", on exact penalties with a trust region.
"""

import contextlib
import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from ddc._search.costs import Measured, Quantity
from ddc._search.lmi.consensus import Consensus
from ddc._search.lmi.sprocedure import CAP, PENALTY, Frame, Point
from ddc._search.lmi.working_set import WorkingSet
from ddc._search.loop import Loop
from ddc._search.solvers.backends import picos
from ddc._search.solvers.program import PICOS_LOCK, Inequality, Program, Solution, constant
from ddc._search.solvers.runner import Runner
from ddc._search.terms import Terms
from ddc._support.linalg import BREAKDOWNS, spectral_radius
from ddc._support.values import Array

_MOST_STEPS = 150
_TOLERANCE = 1e-6
# The descent ends once a step promises less than this share of the cost.
_SETTLED = 2e-4
# A quantity is aimed this share below its level, so that a separate search proves the level too.
_MARGIN = 2e-3
# P may grow or shrink by 1 plus the reach, which starts at the first and stays within the others.
_FIRST_REACH = 1.0
_LEAST_REACH = 1e-3
_MOST_REACH = 4.0
# The reach is halved if the error of the linearisation undoes the first share of what a step
# removes of the violation, plus the second share of what it gains in cost. It doubles at half that.
_SHARE_OF_VIOLATION = 0.3
_SHARE_OF_COST = 2.0
# These shares of a step are tried. A solution lies on the boundary, so even the first stops short.
_SHARES = (0.999, 0.6, 0.3, 0.1)
# A step must beat the worst of this many earlier merits, since the next corrects its error.
_REMEMBERED = 3
# The penalty grows by this factor whenever the cost outweighs it.
_FIRST_PENALTY = 0.3
_GROWTH = 3.0
_MOST_PENALTY = 1e4
# The goals are taken to conflict if the violation falls by less than this share in so many steps.
_HEADWAY = 0.05
_PATIENCE = 10
# A multiplier below this share of the largest is dropped.
_NEGLIGIBLE = 1e-9
# A cost at this share of another is nothing beside it.
_FAR_BELOW = 1e-3


@attrs.frozen(eq=False)
class Task:
    """A quantity that must not exceed ``level``, and a loop from which to start."""

    quantity: Quantity
    level: float
    start: Loop

    def measured(self, loop: Loop) -> Measured:
        """A cost far below its level counts as a share of that, which keeps it a usable unit."""
        found = self.quantity.measured(loop)
        if self.quantity.is_on_poles or math.isinf(self.level):
            return found
        return attrs.evolve(found, value=max(found.value, _FAR_BELOW * self.level))


@attrs.frozen(eq=False)
class Found:
    """A gain, and perhaps a loop with it for each task."""

    gain: Array
    loops: list[Loop] | None


@attrs.frozen(eq=False)
class _Step:
    """Where a program would take each task, and the cost and the violation that it promises."""

    frames: list[Frame]
    consensus: Consensus
    points: list[Point]
    cost: float
    violation: float
    shortfall: float


class JointDescent:
    """Lowers the quantity of the first task, with one gain that meets the levels of all.

    Attributes
    ----------
    found
        The gains that seem to meet the levels, the best first. Nothing is verified here.
    """

    def __init__(
        self, tasks: Sequence[Task], is_allowed: NDArray[np.bool_], runner: Runner
    ) -> None:
        self._tasks = tasks
        self._is_allowed = is_allowed
        self._runner = runner
        self._here = [task.measured(task.start) for task in tasks]
        terms = tasks[0].start.problem.conditioned.terms
        self._sets = [WorkingSet(terms, runner, task.start.weights) for task in tasks]
        # A slow loop has little room, so a change of its poles counts in units of that.
        self._room = max(1 - _nominal_radius(tasks[0].start) ** 2, _TOLERANCE)
        self._penalty = _FIRST_PENALTY
        self._reach = _FIRST_REACH
        self._least = math.inf
        # The cost and the violation after each step.
        self._history: list[tuple[float, float]] = []
        self.found: list[Found] = []

    def run(self, *, first_will_do: bool) -> bool:
        """Whether it ended at a local optimum, or with ``first_will_do`` at any gain."""
        for _ in range(_MOST_STEPS):
            step = self._planned()
            before = self._violation(self._here, step.consensus)
            if step.cost < _FAR_BELOW and step.violation > _MARGIN and not first_will_do:
                # The cost's own optimum is zero, and no penalty outweighs a share of that.
                break
            if step.violation > max(before, _MARGIN) and self._penalty < _MOST_PENALTY:
                self._penalty *= _GROWTH
                continue
            self._take(step, before)
            violation = self._history[-1][1]
            gain = step.consensus.gain([each.loop.gain for each in self._here])
            if self._is_kept(gain) and first_will_do:
                return True
            is_settled = (
                abs(1 - step.cost) + step.shortfall < _SETTLED or self._reach < _LEAST_REACH
            )
            if violation < _MARGIN / 2 and is_settled:
                self.found.insert(0, Found(gain, self._loops_at(gain)))
                return True
            # The step buys less than it could, since the cost holds it back.
            removed = before - step.violation
            is_outweighed = step.cost - 1 > self._penalty * removed / 2 or is_settled
            if step.violation > max(_MARGIN / 4, before / 2) and is_outweighed:
                self._penalty *= _GROWTH
            if self._penalty > _MOST_PENALTY or self._has_stalled():
                break
        return False

    def _has_stalled(self) -> bool:
        violations = [violation for _, violation in self._history]
        if len(violations) <= _PATIENCE or self.found:
            return False
        return min(violations[-_PATIENCE:]) > (1 - _HEADWAY) * min(violations[:-_PATIENCE])

    def _planned(self) -> _Step:
        """Solve the linearised problem around the present loops."""
        for working_set, here in zip(self._sets, self._here, strict=True):
            working_set.include(here.loop.weights.larger_than(_TOLERANCE))
        with PICOS_LOCK:
            frames = [Frame(m.loop.problem, m.loop.root, m.loop.gain, m.rate) for m in self._here]
            consensus = Consensus.of(frames, self._is_allowed)
            program, cost, violation = self._program(frames, consensus)
        terms, places = Terms.side_by_side([own.terms.take(own.index) for own in self._sets])
        solution = self._runner.solve(program, terms, _TOLERANCE)
        rounds = [
            own.revised(_share_of(solution, j, place, len(places)))
            for j, (own, place) in enumerate(zip(self._sets, places, strict=True))
        ]
        pairs = zip(frames, rounds, strict=True)
        return _Step(
            frames,
            consensus,
            [frame.point(program, solution, found.weights) for frame, found in pairs],
            cost=program.evaluated(cost, solution),
            violation=program.evaluated(violation, solution),
            shortfall=sum(found.shortfall for found in rounds),
        )

    def _program(self, frames: list[Frame], consensus: Consensus) -> tuple[Program, Any, Any]:
        """With the two parts of its merit: the cost over the present one, and the violation."""
        inequalities = []
        costs = []
        violation = picos.RealVariable("gap")
        changes = picos.block([[frame.Y.vec] for frame in frames if frame.Y is not None])
        gap = constant(consensus.conflicts / self._room) * changes
        gap += constant(consensus.gap([frame.gain for frame in frames])[:, None] / self._room)
        norm = picos.block([[violation, gap.T], [gap, violation * picos.I(len(gap))]])
        inequalities.append(Inequality(norm))
        for j, (task, here, frame) in enumerate(zip(self._tasks, self._here, frames, strict=True)):
            own = task.quantity.program_near(frame, here, self._reach)
            first_group = j * frame.problem.conditioned.terms.group_count
            inequalities += [item.renumbered(first_group) for item in own.inequalities]
            inequalities += _trust_region(frame, self._reach)
            costs.append(own.cost)
            if task.level < math.inf:
                excess = picos.RealVariable(f"excess{j}")
                least = self._excess(task, here.value * own.cost)
                inequalities += [Inequality(excess), Inequality(excess - least)]
                violation = violation + excess
        merit = costs[0] + self._penalty * violation
        with_terms = [item for item in inequalities if item.lifts]
        plain = _as_one([item.expression for item in inequalities if not item.lifts])
        return Program(merit, [*with_terms, plain], penalty=PENALTY / CAP), costs[0], violation

    def _excess(self, task: Task, value: Any) -> Any:
        """How far a value, or an expression for one, lies above its aim."""
        unit = self._room if task.quantity.is_on_poles else 1.0
        return (value / task.level - 1) / unit + _MARGIN

    def _violation(self, loops: Sequence[Measured], consensus: Consensus) -> float:
        gap = np.linalg.norm(consensus.gap([each.loop.gain for each in loops])) / self._room
        return float(gap + sum(max(excess, 0.0) for excess in self._excesses(loops)))

    def _excesses(self, loops: Sequence[Measured]) -> list[float]:
        pairs = zip(self._tasks, loops, strict=True)
        return [self._excess(task, each.value) for task, each in pairs if task.level < math.inf]

    def _take(self, step: _Step, before: float) -> None:
        """Go as far as the merit allows, and fit the reach to the error of the linearisation."""
        cost = self._here[0].value
        earlier = [(cost, before), *self._history[-_REMEMBERED:]]
        limit = max(value / cost + self._penalty * violation for value, violation in earlier)
        error = math.inf
        reached = earlier[0]
        for share in _SHARES:
            try:
                moved = self._moved(step, share)
            except BREAKDOWNS:
                continue
            violation = self._violation(moved, step.consensus)
            merit = moved[0].value / cost + self._penalty * violation
            if share == _SHARES[0]:
                error = merit - step.cost - self._penalty * step.violation
            if merit < limit:
                self._here = moved
                reached = moved[0].value, violation
                break
        self._history.append(reached)
        allowed = _SHARE_OF_VIOLATION * self._penalty * max(before - step.violation, 0.0)
        allowed += _SHARE_OF_COST * max(1 - step.cost, 0.0)
        if error > allowed:
            self._reach /= 2
        elif error < allowed / 2:
            self._reach = min(2 * self._reach, _MOST_REACH)

    def _moved(self, step: _Step, share: float) -> list[Measured]:
        """Raises ``LinAlgError`` if some loop then promises nothing."""
        moved = []
        for task, here, frame, point in zip(
            self._tasks, self._here, step.frames, step.points, strict=True
        ):
            P = share * point.P + (1 - share) * np.eye(len(point.P))
            weights = (point.weights * share + here.loop.weights * (1 - share)).merged()
            root, gain = frame.decode(P, share * point.Y)
            loop = Loop.of(frame.problem, root, gain, weights.larger_than(_NEGLIGIBLE))
            moved.append(task.measured(loop))
        return moved

    def _loops_at(self, gain: Array) -> list[Loop] | None:
        """The present numbers with one gain, unless they promise nothing for it."""
        with contextlib.suppress(*BREAKDOWNS):
            return [Loop.of(m.loop.problem, m.loop.root, gain, m.loop.weights) for m in self._here]
        return None

    def _is_kept(self, gain: Array) -> bool:
        """Keep a gain if the present numbers prove all levels for it, and it is the best so far."""
        if (loops := self._loops_at(gain)) is None:
            return False
        try:
            measured = [t.measured(loop) for t, loop in zip(self._tasks, loops, strict=True)]
        except BREAKDOWNS:
            return False
        if (
            measured[0].value >= self._least
            or max(self._excesses(measured), default=0) > _MARGIN / 2
        ):
            return False
        self._least = measured[0].value
        self.found = [Found(gain, loops)]
        return True


def _as_one(expressions: list[Any]) -> Inequality:
    """On one diagonal, since a solver's overhead for a small inequality outweighs its work."""
    sizes = [expression.shape[0] for expression in expressions]
    rows = [[e if i == j else 0 for j in range(len(sizes))] for i, e in enumerate(expressions)]
    return Inequality(picos.block(rows, shapes=(sizes, sizes)))


def _nominal_radius(loop: Loop) -> float:
    return spectral_radius(loop.problem.nominal(loop.problem.dynamics.closure(loop.gain)))


def _trust_region(frame: Frame, reach: float) -> list[Inequality]:
    identity = picos.I(len(frame.root))
    return [
        Inequality((1 + reach) * identity - frame.P),
        Inequality(frame.P - identity / (1 + reach)),
    ]


def _share_of(solution: Solution, position: int, place: NDArray[np.intp], count: int) -> Solution:
    """What a solution says of the terms of one of ``count`` tasks."""
    return attrs.evolve(
        solution,
        multipliers=solution.multipliers[place],
        on_grams=np.split(solution.on_grams, count)[position],
        on_bounds=np.split(solution.on_bounds, count)[position],
    )
