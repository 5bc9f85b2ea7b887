"""The last step: a certificate from `RobustStabilizer`, for the region of one fit.

The earlier steps work in the frequency domain, on a part of the log or on its means, and prove
nothing. This hands their choice to the same design and the same check as any other controller gets.
"""

import attrs

from ddc._analysis.frequency import LawResponses
from ddc._proof.dynamics import Dynamics, extended_size
from ddc._rigs.tuning._judge import Performance
from ddc._rigs.tuning._progress import Progress
from ddc._rigs.tuning._regions import Region
from ddc._search.solvers.runner import NeedsLmi
from ddc.controller import Controller
from ddc.dataset import Dataset
from ddc.errors import DataError, InfeasibleError, SolverError
from ddc.memory import Memory
from ddc.objectives import Objective
from ddc.pid import Settings
from ddc.solver import Solver
from ddc.stabilizer import RobustStabilizer, controller_for

# Up to this many states, the LMI takes a second or two.
_QUICK_LMI = 16
# That leaves room for the filters of several paths beside the longest delay that is tried.
_MOST_STATES = 260


@attrs.frozen(eq=False)
class Certified:
    """A verified controller, the region of its proof, and its frequency response."""

    controller: Controller
    region: Region
    law: LawResponses


@attrs.frozen(eq=False)
class Tuned:
    """A certified law that has passed the guards, and how it does on the fits."""

    certified: Certified
    performance: Performance


@attrs.frozen(eq=False)
class Prover:
    """Proves on the whole log.

    Attributes
    ----------
    breakdowns
        Failures of the arithmetic, and limits of size. They say nothing about the log.
    """

    data: Dataset
    report: Progress
    breakdowns: list[Exception] = attrs.Factory(list)

    def certified(
        self,
        region: Region,
        memory: Memory,
        objective: Objective,
        pid: Settings | None = None,
        *,
        must_exist: bool,
    ) -> Certified | None:
        """For the settings ``pid``, or else for the optimal gain. None if there is no proof.

        ``must_exist`` says that the small-gain test has promised one, so that finding none is one
        of the ``breakdowns``.
        """
        self.report(f"proving for {memory}")
        # For one constraint the Riccati equations are exact, unless rounding defeats them.
        solver = Solver(max_size=_MOST_STATES, max_lmi_size=_QUICK_LMI if must_exist else 1)
        stabilizer = RobustStabilizer(region.model, objective, memory=memory, solver=solver)
        data = self.data
        try:
            controller = controller_for(stabilizer, data, pid)
        except InfeasibleError:
            return None
        except NeedsLmi:
            if must_exist:
                size = extended_size(memory, data.n_states, data.n_inputs)
                cause = (
                    f"Its Riccati equation could not be solved, and its {size} states are past "
                    f"the size limit of {_QUICK_LMI} for the slower LMI."
                )
                self.breakdowns.append(SolverError(cause))
            return None
        except (DataError, SolverError) as error:
            self.breakdowns.append(error)
            return None
        grid = region.judge.grid
        dynamics = Dynamics.of(memory, objective, data.state_names, data.n_inputs, pid, data.dt)
        law = LawResponses.of_gains(grid, dynamics, grid.states(dynamics), controller.gain[None])
        return Certified(controller, region, law)
