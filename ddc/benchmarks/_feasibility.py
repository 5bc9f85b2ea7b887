"""How often a design succeeds."""

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import attrs

from ddc.benchmarks._benchmark import Benchmark
from ddc.benchmarks._charts import curves, distinct, share_map
from ddc.benchmarks._records import FAILURES, Record, attempt
from ddc.dataset import Dataset
from ddc.disturbance import DisturbanceModel
from ddc.objectives import Objective, Stability
from ddc.stabilizer import RobustStabilizer

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@attrs.frozen(eq=False, repr=False, slots=False)
class DesignBenchmark(Benchmark):
    """A study that designs controllers."""

    objective: Objective = attrs.field(default=Stability(), kw_only=True)

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        # A bad objective should be one error now, not one in every trial.
        for model in self._stated(self.epsilons[0]).values():
            self._stabilizer(model)
        self.objective._require_sizes(self.plant.n_states, self.plant.n_inputs)

    def _stabilizer(self, model: DisturbanceModel) -> RobustStabilizer:
        return RobustStabilizer(model, self.objective, solver=self.solver)


@attrs.frozen(eq=False, repr=False, slots=False)
class FeasibilityBenchmark(DesignBenchmark):
    """The share of experiments from which each model gives a certified controller.

    A record holds the controller's ``guarantee``. The summary's ``share`` counts only trials
    that reached a verdict: a solver failure or an error says nothing about feasibility. One
    model over several lengths and epsilons is plotted as a map, in which a red cross marks a
    cell with such a failure; anything else, as curves.

    Parameters
    ----------
    plant, models, lengths, epsilons, trials, seed, restart_every, solver
        As for `Benchmark`.
    objective : Stability, FastestDecay, LQR, H2 or HInfinity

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

    def _measure(self, data: Dataset, models: Sequence[DisturbanceModel]) -> list[Record]:
        return [attempt(functools.partial(self._design, data, model)) for model in models]

    def _design(self, data: Dataset, model: DisturbanceModel) -> Record:
        return {"guarantee": self._stabilizer(model).design(data).guarantee}

    def _statistics(self, records: Sequence[Record]) -> Record:
        verdicts = [record["outcome"] for record in records if record["outcome"] not in FAILURES]
        return {"share": verdicts.count("solved") / len(verdicts) if verdicts else None}

    def _draw(self, rows: Sequence[Record], ax: "Axes | None") -> "Axes":
        if len(distinct(rows, "model")) == 1 and min(len(self.lengths), len(self.epsilons)) > 1:
            return share_map(rows, "share certified", ax)
        ax = curves(rows, "share", "share certified", ax)
        ax.set_ylim(-0.03, 1.03)
        return ax
