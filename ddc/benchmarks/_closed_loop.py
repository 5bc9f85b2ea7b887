"""How controllers do on the true plant, whether they come with a proof or not."""

import contextlib
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

import attrs
from numpy.typing import ArrayLike

from ddc._proof.goals import Response
from ddc._support.axes import stacked_axes
from ddc.benchmarks._charts import curves
from ddc.benchmarks._feasibility import DesignBenchmark
from ddc.benchmarks._models import Labelled
from ddc.benchmarks._records import FAILURES, Record, attempt, spread
from ddc.benchmarks._true_loop import judged, optimal_gain
from ddc.controller import Controller
from ddc.dataset import Dataset
from ddc.disturbance import DisturbanceModel
from ddc.errors import DataError, DdcError
from ddc.objectives import LQR, Objective
from ddc.system import LinearSystem

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Method = Callable[[Dataset], ArrayLike | Controller]
_LEAST_SQUARES = "least squares"
_SHARES = (-0.05, 1.05)


def _designs(value: Mapping[str, Method] | None) -> Mapping[str, Method] | None:
    if value is None:
        return None
    if not isinstance(value, Mapping):
        raise DataError(f"designs must map labels to functions of a Dataset, not {value!r}.")
    for label, design in value.items():
        if not isinstance(label, str) or not callable(design):
            raise DataError(
                f"designs must map labels to functions of a Dataset, unlike {label!r}: {design!r}."
            )
    return Labelled(value)


@attrs.frozen(eq=False, repr=False, slots=False)
class ClosedLoopBenchmark(DesignBenchmark):
    """Each model's controller, and the gains of any other methods, on the true plant.

    A record holds ``stable``, the true ``cost`` in the unit of the objective's guarantee, and that
    ``guarantee``, which is None without a proof of this objective. An unstable loop has an infinite
    cost, unless that is a decay rate or a radius. A design that raises an exception, or returns no
    gain of the right shape, gets the outcome ``"error"``; an `InfeasibleError` is a refusal.

    The summary has the shares of the verdicts that were ``refused`` and ``unstable``. Over the
    stable loops it has the ``cost``, and the ``cost_ratio`` to the true plant's own optimum unless
    that is a rate or a radius. The plot divides its axes into three panels, and returns the first.

    Parameters
    ----------
    plant, models, lengths, epsilons, trials, seed, restart_every, solver
        As for `Benchmark`.
    objective
        As for `RobustStabilizer`; ``LQR(1, 1)`` by default.
    designs : mapping from labels, optional
        Functions from a `Dataset` to a gain ``K``, with ``u = K x``, or to a `Controller`. Each is
        a row beside the models. For a pool of processes they must pickle, which a lambda does not.
        By default there is ``"least squares"``: the optimum for `LinearSystem.fit`.

    Examples
    --------
    >>> from ddc import InstantaneousBound, benchmarks, plants
    >>> study = benchmarks.ClosedLoopBenchmark(
    ...     plants.batch_reactor(),
    ...     {"ddc": InstantaneousBound},
    ...     lengths=[8],
    ...     epsilons=[1.0],
    ...     trials=4,
    ...     restart_every=10,
    ... )
    >>> [(row["model"], row["refused"], row["unstable"] > 0) for row in study.run().summary()]
    [('ddc', 1.0, False), ('least squares', 0.0, True)]
    """

    objective: Objective = attrs.field(default=LQR(1, 1), kw_only=True)
    designs: Mapping[str, Method] | None = attrs.field(
        default=None, kw_only=True, converter=_designs
    )

    _QUANTITIES = ("stable", "cost", "guarantee")

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if shared := set(self.models) & set(self._methods):
            raise DataError(f"{shared.pop()!r} labels both a model and a design. Rename one.")

    @property
    def _labels(self) -> list[str]:
        return [*self.models, *self._methods]

    @property
    def _methods(self) -> Mapping[str, Method]:
        return {_LEAST_SQUARES: self._by_least_squares} if self.designs is None else self.designs

    def _by_least_squares(self, data: Dataset) -> ArrayLike:
        return optimal_gain(LinearSystem.fit(data), self.objective, self.solver)

    @functools.cached_property
    def _optimum(self) -> float | None:
        """The true plant's own, if the objective has a cost and the plant allows it."""
        if isinstance(self._goal, Response):
            with contextlib.suppress(DdcError):
                gain = optimal_gain(self.plant, self.objective, self.solver)
                return judged(self.plant, self.objective, gain)["cost"] or None
        return None

    def _measure(self, data: Dataset, models: Sequence[DisturbanceModel]) -> list[Record]:
        methods = [*(self._stabilizer(model).design for model in models), *self._methods.values()]
        return [attempt(functools.partial(self._judged, method, data)) for method in methods]

    def _judged(self, method: Method, data: Dataset) -> Record:
        return judged(self.plant, self.objective, method(data))

    def _statistics(self, records: Sequence[Record]) -> Record:
        verdicts = [record["stable"] for record in records if record["outcome"] not in FAILURES]
        stable = [record for record in records if record["stable"]]
        row = {
            "refused": verdicts.count(None) / len(verdicts) if verdicts else None,
            "unstable": verdicts.count(False) / len(verdicts) if verdicts else None,
        }
        row |= spread(stable, "cost")
        if self._optimum is not None:
            row |= spread([{"cost_ratio": r["cost"] / self._optimum} for r in stable], "cost_ratio")
        return row

    def _draw(self, rows: Sequence[Record], ax: "Axes | None") -> "Axes":
        top, middle, bottom = stacked_axes(ax, 3)
        cost = ("cost_ratio", "cost / optimum") if self._optimum else ("cost", "true value")
        curves(rows, "refused", "refused", top, self._labels, ylim=_SHARES)
        curves(rows, "unstable", "unstable", middle, self._labels, legend=False, ylim=_SHARES)
        curves(rows, *cost, bottom, self._labels, legend=False)
        for upper in (top, middle):
            upper.set_xlabel("")
            upper.tick_params(labelbottom=False)
        return top
