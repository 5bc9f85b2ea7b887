"""The choices of a design, applied to its data.

The memory, the objective and the disturbance model become the `Dynamics`, the `Goal` and the
`Premise` that both the search and the check work on. A problem that is too large is refused here,
before anything of its size is built.
"""

import attrs
import numpy as np

from ddc._premise.premise import Premise
from ddc._premise.regressors import filter_gain
from ddc._proof.dynamics import Dynamics, extended_size
from ddc._proof.goals import Decay, Goal, Limits, goal_of
from ddc._search.conditioning import Conditioned
from ddc._search.objectives import strategy_for
from ddc._search.solvers.runner import admit, admit_to_lmi, guarded
from ddc._support import checks
from ddc._transitions import regressor_count
from ddc.dataset import Dataset
from ddc.disturbance import DisturbanceModel, settled
from ddc.errors import DataError
from ddc.memory import Memory
from ddc.objectives import Objective
from ddc.pid import PID
from ddc.solver import Solver


@attrs.frozen(eq=False)
class Specification:
    """What is assumed and asked, and the loop and the constraints that follow from it."""

    data: Dataset
    disturbance: DisturbanceModel
    objective: Objective
    memory: Memory
    pid: PID | None
    dynamics: Dynamics
    goal: Goal
    premise: Premise

    @classmethod
    def of(
        cls,
        data: Dataset,
        disturbance: DisturbanceModel,
        objective: Objective,
        memory: Memory,
        solver: Solver,
        pid: PID | None = None,
    ) -> "Specification":
        """Raises a DataError if the choices do not suit the data or each other."""
        p = checks.instance(data, Dataset, "data").n_states
        m = data.n_inputs
        # A memory that is far too long must be refused before its matrices are built.
        admit(solver, data, extended_size(memory, p, m))
        dynamics = Dynamics.of(memory, objective, data.state_names, m, pid, data.dt)
        admit(solver, data, dynamics.n)
        goal = goal_of(objective, dynamics)
        if isinstance(goal, Limits) and filter_gain(memory) > 1:
            raise DataError(
                "WithinLimits bounds the plant's own disturbance, but a memory with a pole sees it "
                f"only through filters, which can make it {filter_gain(memory):.4g} times as "
                "large. Use a memory with pole=0."
            )
        regression = memory.regression(data)
        disturbance = settled(disturbance, regression)
        premise = Premise.of(disturbance, regression)
        if not solver.shortcut or strategy_for(goal).needs_lmi(premise):
            admit_to_lmi(solver, dynamics.n, m)
        return cls(data, disturbance, objective, memory, pid, dynamics, goal, premise)

    def for_stability(self) -> "Specification":
        """The same loop, of which only the decay rate is asked. Its certificates stay inside."""
        return attrs.evolve(self, goal=Decay(self.goal.rate))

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
