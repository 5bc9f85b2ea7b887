"""How large the consistent sets are.

Sizes span hundreds of orders of magnitude, so records hold their logarithms.

References
----------
Bisoffi, De Persis and Tesi, "Trade-offs in learning controllers from noisy data", section 5.
"""

import functools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import attrs

from ddc.benchmarks._benchmark import Benchmark
from ddc.benchmarks._charts import curves
from ddc.benchmarks._records import Record, UnboundedError, attempt, spread
from ddc.consistent_set import ConsistentSet
from ddc.dataset import Dataset
from ddc.disturbance import DisturbanceModel

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@attrs.frozen(eq=False, repr=False, slots=False)
class SizeBenchmark(Benchmark):
    """The size of each model's `ConsistentSet.ellipsoid`, compared with the first model's.

    A record holds ``log10_size``, and ``log10_ratio``: by how many orders of magnitude the
    ellipsoid is smaller than the first model's on the same data. The plot shows the ratios, or
    the sizes if the first model is the only one.

    Parameters
    ----------
    plant, models, lengths, epsilons, trials, seed, restart_every, solver
        As for `Benchmark`.

    Examples
    --------
    >>> from ddc import benchmarks, plants
    >>> study = benchmarks.SizeBenchmark(
    ...     plants.third_order(), lengths=[100], epsilons=[0.1], trials=2
    ... )
    >>> energy, instantaneous, tightened = study.run().summary()
    >>> energy["log10_ratio"] < instantaneous["log10_ratio"] < tightened["log10_ratio"]
    True
    """

    _QUANTITIES = ("log10_size", "log10_ratio")

    def _measure(self, data: Dataset, models: Sequence[DisturbanceModel]) -> list[Record]:
        records = [attempt(functools.partial(self._size, data, model)) for model in models]
        reference = records[0].get("log10_size")
        for record in records:
            if reference is not None and "log10_size" in record:
                record["log10_ratio"] = reference - record["log10_size"]
        return records

    def _size(self, data: Dataset, model: DisturbanceModel) -> Record:
        plants = ConsistentSet(data, model, solver=self.solver)
        if not plants.is_bounded:
            raise UnboundedError("The set is unbounded: the data never excited some direction.")
        return {"log10_size": plants.ellipsoid().log_size / math.log(10)}

    def _statistics(self, records: Sequence[Record]) -> Record:
        return spread(records, "log10_size") | spread(records, "log10_ratio")

    def _draw(self, rows: Sequence[Record], ax: "Axes | None") -> "Axes":
        reference = next(iter(self.models))
        if others := [row for row in rows if row["model"] != reference]:
            title = rf"$\log_{{10}}$ (size of {reference} / size)"
            return curves(others, "log10_ratio", title, ax, self.models)
        return curves(rows, "log10_size", r"$\log_{10}$ size", ax, self.models)
