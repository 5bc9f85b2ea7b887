"""One gain with a proof of each part of an objective, and with the zeros of a pattern.

Only the search for the gain is joint. Each part then gets its proof from ``synthesis``, just as if
the user had brought that gain.
"""

import contextlib
import functools
import itertools
import math
from collections.abc import Mapping, Sequence

import attrs
import numpy as np
from numpy.typing import NDArray

from ddc._proof.check import Arithmetic
from ddc._proof.claim import PartProof
from ddc._proof.goals import Goal, ImpulseCost, Response
from ddc._search import conflicts
from ddc._search.lmi.joint import JointDescent, Task
from ddc._search.loop import Loop
from ddc._search.objectives import strategy_for
from ddc._search.solvers.runner import LOGGER, OutOfTime, admit_to_joint_lmi
from ddc._search.synthesis import Result, Synthesis
from ddc._support.linalg import BREAKDOWNS
from ddc._support.values import Array
from ddc.errors import DataError, InfeasibleError, SolverError
from ddc.objectives import LQR, leading


def certificate(synthesis: Synthesis, gain: Array | None) -> Result:
    """A checked certificate of the whole objective, for this ``gain`` or else the best found."""
    results = proofs(synthesis, gain)
    goals = synthesis.specification.goals
    lead = results.pop(leading(synthesis.specification.objective))
    if not results and math.isinf(goals[0].level):
        return lead
    others = tuple(PartProof.of(result.certificate) for result in results)
    whole = attrs.evolve(lead.certificate, others=others)
    if next(synthesis.check(goals).failures(whole, Arithmetic.MIXED), None) is not None:
        raise SolverError("The certificate did not verify, which says nothing about feasibility.")
    runner = synthesis.runner
    stats = attrs.evolve(lead.stats, rounds=runner.rounds, seconds=runner.seconds)
    return attrs.evolve(lead, certificate=whole, stats=stats)


def proofs(synthesis: Synthesis, gain: Array | None) -> list[Result]:
    """One for each goal, all for the same gain."""
    specification = synthesis.specification
    is_allowed = specification.is_allowed
    if gain is not None and is_allowed is not None and gain[~is_allowed].any():
        i, j = np.argwhere((gain != 0) & ~is_allowed)[0]
        raise DataError(f"gain[{i}, {j}] is {gain[i, j]:g}, but the pattern makes it zero.")
    search = _Search(synthesis, specification.goals)
    conflicts.require_common_poles(specification.goals)
    if gain is not None or (len(specification.goals) == 1 and is_allowed is None):
        return [search.required(j, gain) for j in range(len(specification.goals))]
    return search.designed()


@attrs.frozen(eq=False, slots=False)
class _Search:
    """The ``goals`` may be only some of the specification's.

    After any of the ``breakdowns``, finding no gain says nothing. A search that `attrs.evolve`
    derives from this one adds to the same list.
    """

    synthesis: Synthesis
    goals: tuple[Goal, ...]
    has_pattern: bool = True
    breakdowns: list[Exception] = attrs.Factory(list)

    @functools.cached_property
    def lead(self) -> int:
        """The goal from whose own gain the search starts, and which it lowers."""
        ranks = [(goal.is_minimised, isinstance(goal, Response)) for goal in self.goals]
        return ranks.index(max(ranks))

    @property
    def is_allowed(self) -> NDArray[np.bool_]:
        specification = self.synthesis.specification
        if self.has_pattern and specification.is_allowed is not None:
            return specification.is_allowed
        return np.ones((specification.dynamics.m, specification.dynamics.n), dtype=bool)

    def _of(self, j: int) -> Synthesis:
        """The question of one goal by itself."""
        own = self.synthesis.specification.only(self.goals[j])
        return attrs.evolve(self.synthesis, specification=own)

    def required(self, j: int, gain: Array | None) -> Result:
        """A proof of one goal within its level, or else an error that names it."""
        try:
            result = self._of(j).certificate(gain)
        except InfeasibleError as error:
            if len(self.goals) == 1:
                raise
            raise conflicts.of_one_part(self.goals[j], error, gain) from None
        if result.guarantee > self.goals[j].level:
            raise conflicts.above_level(self.goals[j], result.guarantee, gain)
        return result

    def designed(self) -> list[Result]:
        """Raises an InfeasibleError that blames as few parts as it can."""
        if found := self._found():
            return found
        if self.breakdowns:
            raise SolverError(
                f"The search for a common gain broke down ({self.breakdowns[0]}), which says "
                "nothing about feasibility."
            )
        has_pattern = not self.is_allowed.all()
        subsets: list[tuple[tuple[Goal, ...], bool]] = []
        subsets += [(pair, False) for pair in itertools.combinations(self.goals, 2)]
        subsets += [((goal,), True) for goal in self.goals if has_pattern]
        fewer = (
            _Search(self.synthesis, *subset)
            for subset in subsets
            if subset != (self.goals, has_pattern)
        )
        blamed = next((search for search in fewer if search._has_conflict()), self)
        raise conflicts.between(blamed.goals, has_pattern=not blamed.is_allowed.all())

    @property
    def _relaxed(self) -> tuple[Goal, ...]:
        """The goals, of which none is minimised."""
        return tuple(attrs.evolve(goal, is_minimised=False) for goal in self.goals)

    def _has_conflict(self) -> bool:
        return not attrs.evolve(self, goals=self._relaxed)._found() and not self.breakdowns

    def _found(self) -> list[Result] | None:
        """From the lead's own gain, or failing that from another goal's."""
        owns = {self.lead: self.required(self.lead, None)}
        gain = owns[self.lead].certificate.gain
        start = self._at(gain, owns)
        if not gain[~self.is_allowed].any() and (met := self._if_met(start)):
            return met
        # A goal that fails by itself spares the descent.
        for j, goal in enumerate(self.goals):
            if not isinstance(goal, Response) and start[j] is None:
                owns[j] = self.required(j, None)
        found = self._descended(start)
        if gain[~self.is_allowed].any():
            found = self._no_worse_than(np.where(self.is_allowed, gain, 0.0), found)
        for j in range(len(self.goals)):
            if found is None and j != self.lead:
                own = owns.get(j) or self.required(j, None)
                found = self._from(self._at(own.certificate.gain, {j: own}))
        return found or self._by_way_of_a_cost()

    def _by_way_of_a_cost(self) -> list[Result] | None:
        """Goals on the poles alone can start from a deadbeat loop, which is hard to move."""
        if any(isinstance(goal, Response) for goal in self.goals):
            return None
        cost = ImpulseCost.of(LQR(1, 1), self.synthesis.specification.dynamics)
        found = attrs.evolve(self, goals=(*self._relaxed, cost))._found()
        return found and self._from(found[:-1])

    def _no_worse_than(self, gain: Array, found: list[Result] | None) -> list[Result] | None:
        if found is None:
            return self._from(self._at(gain, {}))
        with contextlib.suppress(OutOfTime):
            start = self._at(gain, {})
            if self._better(found, self._if_met(start)) is not found:
                return self._from(start)
        return found

    def _from(self, start: Sequence[Result | None]) -> list[Result] | None:
        """The better of some proofs for one gain, and what a descent makes of them."""
        first = start[self.lead]
        if first is None:
            return None
        is_patterned = not first.certificate.gain[~self.is_allowed].any()
        met = self._if_met(start) if is_patterned else None
        if met is None:
            return self._descended(start)
        if not self.goals[self.lead].is_minimised:
            return met
        met = [result.with_optimal(False) for result in met]
        with contextlib.suppress(SolverError):
            return self._better(self._descended(start), met)
        return met

    def _at(self, gain: Array, known: Mapping[int, Result | None]) -> list[Result | None]:
        """Each goal's proof for this gain, if any. A ``known`` one serves if within its level."""
        results: list[Result | None] = []
        for j, goal in enumerate(self.goals):
            result = known.get(j)
            if result is None or result.guarantee > goal.level:
                result = self._if_any(self._of(j), gain)
            results.append(result)
        return results

    def _if_any(self, synthesis: Synthesis, gain: Array) -> Result | None:
        try:
            return synthesis.certificate(gain)
        except OutOfTime:
            raise
        except InfeasibleError:
            return None
        except (SolverError, *BREAKDOWNS) as error:
            self.breakdowns.append(error)
            return None

    def _if_met(self, results: Sequence[Result | None]) -> list[Result] | None:
        pairs = zip(results, self.goals, strict=True)
        met = [result for result, goal in pairs if result and result.guarantee <= goal.level]
        return met if len(met) == len(results) else None

    def _better(self, *found: list[Result] | None) -> list[Result] | None:
        return min(filter(None, found), key=lambda each: each[self.lead].guarantee, default=None)

    def _descended(self, start: Sequence[Result | None]) -> list[Result] | None:
        """From these proofs for one gain. A goal that has none starts from the lead's numbers."""
        first = start[self.lead]
        assert first is not None
        runner = self.synthesis.runner
        dynamics = self.synthesis.specification.dynamics
        admit_to_joint_lmi(runner.solver, dynamics.n, dynamics.m)
        order = sorted(range(len(self.goals)), key=lambda j: j != self.lead)
        narrowed = attrs.evolve(self, synthesis=self.synthesis.using(first.positions))
        alike = [own if own and own.positions == first.positions else first for own in start]
        tasks = [narrowed._task(j, alike[j].loop) for j in order]
        is_allowed = tasks[0].start.problem.gains.allowed_rows(self.is_allowed)
        if is_allowed is None:
            return None
        descent = JointDescent(tasks, is_allowed, runner)
        is_optimal = False
        try:
            is_optimal = descent.run(first_will_do=not self.goals[self.lead].is_minimised)
        except (SolverError, *BREAKDOWNS) as error:
            LOGGER.warning("The search for a common gain ended early: %s", error)
            if isinstance(error, OutOfTime) and not descent.found:
                raise
            self.breakdowns.append(error)
        for found in descent.found:
            loops = dict(zip(order, found.loops or [], strict=False))
            known = {j: narrowed._of(j).proved(loop) for j, loop in loops.items()}
            if met := self._if_met(self._at(found.gain, known)):
                return [result.with_optimal(is_optimal) for result in self._polished(met)]
        return None

    def _polished(self, met: list[Result]) -> list[Result]:
        """The descent's numbers were for a slightly different gain, so new ones may beat them."""
        if not self.goals[self.lead].is_minimised:
            return met
        others = {j: result for j, result in enumerate(met) if j != self.lead}
        with contextlib.suppress(OutOfTime):
            again = self._if_met(self._at(met[0].certificate.gain, others))
            return self._better(met, again) or met
        return met

    def _task(self, j: int, start: Loop) -> Task:
        strategy = strategy_for(self.goals[j])
        return Task(strategy, strategy.limit(self.goals[j]), self._of(j).loop_like(start))
