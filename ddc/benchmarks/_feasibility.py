"""How often a design succeeds.

This is the study behind the paper's maps of feasibility over the length of the data and the size of
the noise.

References
----------
Bisoffi, De Persis and Tesi, "Trade-offs in learning controllers from noisy data", section 5.3.
"""

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import attrs

from ddc._proof.dynamics import Dynamics
from ddc._proof.goals import Goal, Response, goals_of
from ddc.benchmarks._benchmark import Benchmark
from ddc.benchmarks._charts import curves, distinct, grid_map
from ddc.benchmarks._records import FAILURES, Record, attempt, spread
from ddc.dataset import Dataset
from ddc.disturbance import DisturbanceModel
from ddc.memory import Memory
from ddc.objectives import Objective, Stability, leading, short_name
from ddc.stabilizer import RobustStabilizer

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Costs soar near the limit of feasibility. Beyond this ratio a linear scale would flatten the rest.
_LINEAR_RANGE = 10


@attrs.frozen(eq=False, repr=False, slots=False)
class DesignBenchmark(Benchmark):
    """A study that designs controllers."""

    objective: Objective = attrs.field(default=Stability(), kw_only=True)

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        # A bad objective should be one error now, not one in every trial.
        for model in self._stated(self.epsilons[0]).values():
            self._stabilizer(model)
        goals_of(self.objective, self._dynamics)

    @property
    def _dynamics(self) -> Dynamics:
        return Dynamics.of(Memory(), self.objective, self.plant.state_names, self.plant.n_inputs)

    @property
    def _goal(self) -> Goal:
        """That which a controller's ``guarantee`` is for."""
        return goals_of(self.objective, self._dynamics)[leading(self.objective)]

    def _stabilizer(self, model: DisturbanceModel) -> RobustStabilizer:
        return RobustStabilizer(model, self.objective, solver=self.solver)


@attrs.frozen(eq=False, repr=False, slots=False)
class FeasibilityBenchmark(DesignBenchmark):
    """The share of experiments from which each model gives a certified controller.

    A record holds the controller's ``guarantee``. The summary's ``share`` counts only trials
    that reached a verdict: a solver failure or an error says nothing about feasibility. One
    model over several lengths and epsilons is plotted as a map, in which a red cross marks a
    cell with such a failure; anything else, as curves.

    A guarantee that is no decay rate or radius is a cost. The summary then also has the
    ``guarantee`` over the certified trials, and the plot shows it in place of the share. A hollow
    circle marks where only some trials were certified, and a gap where none was.

    Parameters
    ----------
    plant, models, lengths, epsilons, trials, seed, restart_every, solver
        As for `Benchmark`.
    objective
        As for `RobustStabilizer`.

    Examples
    --------
    >>> from ddc import benchmarks, plants
    >>> study = benchmarks.FeasibilityBenchmark(
    ...     plants.third_order(), lengths=[100], epsilons=[20.0], trials=2
    ... )
    >>> {row["model"]: row["share"] for row in study.run().summary()}
    {'energy': 0.0, 'instantaneous': 0.0, 'tightened': 1.0}
    """

    _QUANTITIES = ("guarantee",)

    @property
    def _has_cost(self) -> bool:
        return isinstance(self._goal, Response)

    def _measure(self, data: Dataset, models: Sequence[DisturbanceModel]) -> list[Record]:
        return [attempt(functools.partial(self._design, data, model)) for model in models]

    def _design(self, data: Dataset, model: DisturbanceModel) -> Record:
        return {"guarantee": self._stabilizer(model).design(data).guarantee}

    def _statistics(self, records: Sequence[Record]) -> Record:
        verdicts = [record["outcome"] for record in records if record["outcome"] not in FAILURES]
        share = {"share": verdicts.count("solved") / len(verdicts) if verdicts else None}
        return share | spread(records, "guarantee") if self._has_cost else share

    def _draw(self, rows: Sequence[Record], ax: "Axes | None") -> "Axes":
        is_map = (
            len(distinct(rows, "model")) == 1 and min(len(self.lengths), len(self.epsilons)) > 1
        )
        if not self._has_cost:
            if is_map:
                return grid_map(rows, "share", "share certified", ax, vmin=0, vmax=1)
            return curves(rows, "share", "share certified", ax, self.models, ylim=(-0.03, 1.03))
        title = f"guaranteed cost ({short_name(self.objective)})"
        costs = [row["guarantee"] for row in rows if row["guarantee"] is not None]
        scale = "log" if costs and max(costs) > _LINEAR_RANGE * min(costs) > 0 else "linear"
        if is_map:
            return grid_map(rows, "guarantee", title, ax, norm=scale)
        return curves(rows, "guarantee", title, ax, self.models, yscale=scale)
