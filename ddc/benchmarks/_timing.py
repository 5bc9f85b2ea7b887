"""How long a design takes.

It times ddc's own design, the paper's LMI as printed, or any function of the user's, on the same
data.

References
----------
Bisoffi, De Persis and Tesi, "Trade-offs in learning controllers from noisy data", section 5.3.
"""

import functools
import time
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import attrs

from ddc._search.solvers.stock import solve_problem
from ddc.benchmarks._charts import curves
from ddc.benchmarks._feasibility import DesignBenchmark
from ddc.benchmarks._records import FAILURES, Record, attempt, spread
from ddc.dataset import Dataset
from ddc.disturbance import DisturbanceModel
from ddc.errors import DataError, InfeasibleError, SolverError
from ddc.stabilizer import RobustStabilizer

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Method = str | Callable[[Dataset, DisturbanceModel], object]


def _solve_as_printed(stabilizer: RobustStabilizer, data: Dataset) -> None:
    """Raises as a design would, but on the solver's word."""
    problem = stabilizer.to_picos(data)
    solver = stabilizer.solver
    options = {"solver": solver.name, "max_iterations": solver.max_iterations} | solver.options
    try:
        solution = solve_problem(problem, options)
    except Exception as error:  # Solvers fail with exceptions of every kind.
        raise SolverError(f"{solver.name} failed ({type(error).__name__}: {error}).") from error
    if solution.problemStatus != "feasible":
        kind = InfeasibleError if solution.problemStatus == "infeasible" else SolverError
        raise kind(f"{solver.name} reports the status '{solution.problemStatus}'.")


_METHODS: dict[str, Callable[[RobustStabilizer, Dataset], object]] = {
    "design": lambda stabilizer, data: stabilizer.design(data),
    "to_picos": _solve_as_printed,
}


def _method(value: Any) -> Method:
    if not callable(value) and not (isinstance(value, str) and value in _METHODS):
        raise DataError(
            f'method must be "design", "to_picos" or a function of the data and the disturbance '
            f"model, not {value!r}."
        )
    method: Method = value
    return method


@attrs.frozen(eq=False, repr=False, slots=False)
class TimingBenchmark(DesignBenchmark):
    """The wall-clock time from the data to a verdict, be it a controller or infeasibility.

    A record holds ``seconds``, unless the solver failed or an error occurred. Trials that run
    side by side slow each other down, so measure without an executor.

    Parameters
    ----------
    plant, models, lengths, epsilons, trials, seed, restart_every, solver
        As for `Benchmark`.
    objective
        As for `RobustStabilizer`.
    method : {"design", "to_picos"} or callable
        What to time. ``"design"`` is `RobustStabilizer.design`, with its checks. ``"to_picos"``
        builds and solves the paper's LMI as printed, and takes the solver's word for the outcome.
        A function is called as ``method(data, disturbance)``, and counts as solved unless it
        raises, for instance `InfeasibleError`.

    Examples
    --------
    >>> from ddc import benchmarks, plants
    >>> study = benchmarks.TimingBenchmark(
    ...     plants.third_order(), lengths=[50], epsilons=[0.1], trials=1, method="to_picos"
    ... )
    >>> [row["solved"] for row in study.run().summary()]
    [1, 1, 1]
    """

    method: Method = attrs.field(default="design", kw_only=True, converter=_method)

    _QUANTITIES = ("seconds",)

    def _measure(self, data: Dataset, models: Sequence[DisturbanceModel]) -> list[Record]:
        records = []
        for model in models:
            start = time.perf_counter()
            record = attempt(functools.partial(self._solve, data, model))
            if record["outcome"] not in FAILURES:
                record["seconds"] = time.perf_counter() - start
            records.append(record)
        return records

    def _solve(self, data: Dataset, model: DisturbanceModel) -> Record:
        if callable(self.method):
            self.method(data, model)
        else:
            _METHODS[self.method](self._stabilizer(model), data)
        return {}

    def _statistics(self, records: Sequence[Record]) -> Record:
        return spread(records, "seconds")

    def _draw(self, rows: Sequence[Record], ax: "Axes | None") -> "Axes":
        scale = "log" if any(row["seconds"] for row in rows) else "linear"
        return curves(rows, "seconds", "seconds", ax, self.models, yscale=scale)
