"""The choices of a design, applied to its data.

The memory, the objective and the disturbance model become the `Dynamics`, the `Goal` and the
`Premise` that both the search and the check work on. A problem that is too large is refused here,
before anything of its size is built.
"""

import attrs
import numpy as np
from numpy.typing import NDArray

from ddc._premise.premise import Premise
from ddc._premise.regressors import filter_gain
from ddc._proof.dynamics import Dynamics, extended_size
from ddc._proof.goals import Decay, Goal, Limits, goals_of
from ddc._search.conditioning import Conditioned
from ddc._search.objectives import strategy_for
from ddc._search.solvers.runner import admit, admit_lift, admit_to_lmi, guarded
from ddc._support import checks
from ddc._transitions import regressor_count
from ddc.dataset import Dataset
from ddc.disturbance import DisturbanceModel, settled
from ddc.errors import DataError
from ddc.memory import Memory
from ddc.objectives import Objective
from ddc.pid import Settings
from ddc.solver import Solver


@attrs.frozen(eq=False)
class Specification:
    """What is assumed and asked, and the loop and the constraints that follow from it.

    There is a goal for each part of the objective. ``is_allowed`` marks the entries of the gain
    that a pattern leaves free, and is None without one.
    """

    data: Dataset
    disturbance: DisturbanceModel
    objective: Objective
    memory: Memory
    pid: Settings | None
    dynamics: Dynamics
    goals: tuple[Goal, ...]
    premise: Premise
    is_allowed: NDArray[np.bool_] | None

    @classmethod
    def of(
        cls,
        data: Dataset,
        disturbance: DisturbanceModel,
        objective: Objective,
        memory: Memory,
        solver: Solver,
        pid: Settings | None = None,
        pattern: NDArray[np.bool_] | None = None,
    ) -> "Specification":
        """Raises a DataError if the choices do not suit the data or each other."""
        p = checks.instance(data, Dataset, "data").n_states
        m = data.n_inputs
        # A memory that is far too long must be refused before its matrices are built.
        admit(solver, data, extended_size(memory, p, m))
        dynamics = Dynamics.of(memory, objective, data.state_names, m, pid, data.dt)
        admit(solver, data, dynamics.n)
        goals = goals_of(objective, dynamics)
        is_allowed = None if pattern is None else _allowed_gains(pattern, dynamics)
        if any(isinstance(goal, Limits) for goal in goals) and filter_gain(memory) > 1:
            raise DataError(
                "WithinLimits bounds the plant's own disturbance, but a memory with a pole sees it "
                f"only through filters, which can make it {filter_gain(memory):.4g} times as "
                "large. Use a memory with pole=0."
            )
        regression = memory.regression(data)
        disturbance = settled(disturbance, regression)
        premise = Premise.of(disturbance, regression).with_implied_rows()
        admit_lift(solver, premise)
        if not solver.shortcut or any(strategy_for(goal).needs_lmi(premise) for goal in goals):
            admit_to_lmi(solver, dynamics.n, m)
        return cls(data, disturbance, objective, memory, pid, dynamics, goals, premise, is_allowed)

    @property
    def goal(self) -> Goal:
        """The only one."""
        (goal,) = self.goals
        return goal

    def only(self, goal: Goal) -> "Specification":
        """The same loop with one goal and no pattern. Its certificates stay inside."""
        return attrs.evolve(self, goals=(goal,), is_allowed=None)

    def for_requirements(self) -> "Specification":
        """The same without the wish to minimise. Its certificates stay inside."""
        required = tuple(goal for goal in self.goals if not goal.is_minimised)
        return attrs.evolve(self, goals=required or (Decay(),))

    @property
    def is_computed(self) -> bool:
        """Whether the constraints are on computed numbers, whose last bits vary by machine."""
        is_recorded = all(group.data is self.data for group in self.premise.groups)
        return self.premise.has_errors or not is_recorded

    def conditioned(self) -> Conditioned:
        """With the regressors in the order that puts the blame for a relation on an input."""
        picks = self.dynamics.picks
        unreached = range(len(picks), regressor_count(self.premise.groups[0].data))
        order = [
            *reversed(unreached),
            *np.argsort(picks >= self.dynamics.n, kind="stable").tolist(),
        ]
        with guarded():
            return Conditioned.of(self.premise, order)


def _allowed_gains(pattern: NDArray[np.bool_], dynamics: Dynamics) -> NDArray[np.bool_] | None:
    """An input may use the past of another only if that sees nothing which it must not."""
    why = ", with a row for each input and a column for each measured signal"
    checks.require_shape(pattern, "pattern", (dynamics.m, dynamics.p), why)
    sees_more = (pattern[None] & ~pattern[:, None]).any(axis=2)
    is_allowed = np.hstack([pattern, ~sees_more])[:, dynamics.sources]
    return None if is_allowed.all() else is_allowed
