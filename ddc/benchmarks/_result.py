"""The records of a study, as a table, a file or a picture."""

import collections
import csv
import io
import itertools
import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import attrs

from ddc._files import write_atomically
from ddc._values import Value
from ddc.benchmarks._records import OUTCOMES, Record
from ddc.errors import DataError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ddc.benchmarks._benchmark import Benchmark

_CELL = ("model", "epsilon", "length")
_DECILES = ("_p10", "_p90")


@attrs.frozen(eq=False, repr=False, slots=False, init=False)
class BenchmarkResult(Value):
    """What `Benchmark.run` measured. It prints as a table.

    Parameters
    ----------
    benchmark : Benchmark
        The study that was run.
    records : iterable of mappings
        As `to_records` gives them.

    Examples
    --------
    >>> from ddc import benchmarks, plants
    >>> study = benchmarks.FeasibilityBenchmark(
    ...     plants.third_order(), lengths=[100], epsilons=[1.5], trials=3
    ... )
    >>> print(study.run())
    model          epsilon  length  trials  solved  infeasible  share
    energy             1.5     100       3       0           3      0
    instantaneous      1.5     100       3       3           0      1
    tightened          1.5     100       3       3           0      1
    """

    benchmark: "Benchmark"
    _records: tuple[Record, ...]

    def __init__(self, benchmark: "Benchmark", records: Iterable[Mapping[str, Any]]) -> None:
        self._set(benchmark=benchmark)
        try:
            columns, cells = self._columns(), set(self._cells())
        except AttributeError:
            raise DataError(f"benchmark must be a Benchmark, not {benchmark!r}.") from None
        try:
            kept = tuple({name: record[name] for name in columns} for record in records)
            stray = [r for r in kept if _cell(r) not in cells or r["outcome"] not in OUTCOMES]
        except (LookupError, TypeError):
            raise DataError(f"records must be mappings with the keys {columns}.") from None
        if stray:
            raise DataError(f"records must come from this benchmark, unlike {stray[0]}.")
        self._set(_records=kept)

    @property
    def is_complete(self) -> bool:
        """Whether every trial ran, and none has the outcome ``"error"``."""
        return not self._shortfall()

    def to_records(self) -> list[dict[str, Any]]:
        """One dictionary for each model in each trial, ready for ``pandas.DataFrame``.

        The keys are ``model``, ``epsilon``, ``length``, ``trial``, ``outcome``, the benchmark's
        own quantities (None where there is no value) and ``message``, which explains an outcome
        other than ``"solved"``. The others are ``"infeasible"``, ``"inconsistent"``,
        ``"unbounded"``, ``"solver_failure"`` and, for any other exception, ``"error"``.
        """
        return [dict(record) for record in self._records]

    def summary(self) -> list[dict[str, Any]]:
        """The rows of the table: one dictionary for each model, epsilon and length.

        Each counts the trials and every outcome. A quantity appears as its median, with the
        10th and 90th percentiles under the suffixes ``_p10`` and ``_p90``.
        """
        groups: dict[tuple[Any, ...], list[Record]] = {cell: [] for cell in self._cells()}
        for record in self._records:
            groups[_cell(record)].append(record)
        rows = []
        for cell, records in groups.items():
            counts = collections.Counter(record["outcome"] for record in records)
            row = dict(zip(_CELL, cell, strict=True)) | {"trials": len(records)}
            row |= {outcome: counts[outcome] for outcome in OUTCOMES}
            rows.append(row | self.benchmark._statistics(records))
        return rows

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Save the records, with a header. A failure leaves an existing file as it was.

        Parameters
        ----------
        path : str or path-like
        """
        text = io.StringIO()
        writer = csv.DictWriter(text, self._columns(), lineterminator="\n")
        writer.writeheader()
        writer.writerows(self._records)
        write_atomically(path, text.getvalue())

    def plot(self, ax: "Axes | None" = None, *, model: str | None = None) -> "Axes":
        """Draw the summary, as the benchmark's class describes, and return the axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        model : str, optional
            The label of the only model to show.
        """
        labels = list(self.benchmark.models)
        if model is not None and model not in labels:
            raise DataError(f"model must be one of the labels {labels}, not {model!r}.")
        rows = [row for row in self.summary() if model in (None, row["model"])]
        return self.benchmark._draw(rows, ax)

    def __str__(self) -> str:
        rows = self.summary()
        absent = [name for name in OUTCOMES[1:] if not any(row[name] for row in rows)]
        names = [name for name in rows[0] if name not in absent and not name.endswith(_DECILES)]
        columns = [_column(name, rows) for name in names]
        lines = ["  ".join(line) for line in zip(*columns, strict=True)]
        return "\n".join([*lines, self._shortfall()]).rstrip()

    def __repr__(self) -> str:
        state = "" if self.is_complete else ", incomplete"
        return f"<{type(self.benchmark).__name__} result: {len(self._records)} records{state}>"

    def _columns(self) -> tuple[str, ...]:
        return (*_CELL, "trial", "outcome", *self.benchmark._QUANTITIES, "message")

    def _cells(self) -> list[tuple[str, float, int]]:
        study = self.benchmark
        return list(itertools.product(study.models, study.epsilons, study.lengths))

    def _shortfall(self) -> str:
        """Why the result is incomplete, or nothing."""
        planned = len(self._cells()) * self.benchmark.trials
        errors = [record["message"] for record in self._records if record["outcome"] == "error"]
        reasons = []
        if len(self._records) < planned:
            reasons.append(f"the run stopped after {len(self._records)} of {planned} records.")
        if errors:
            reasons.append(f"{len(errors)} of {planned} records are errors, first {errors[0]}")
        return " ".join(f"Incomplete: {reason}" for reason in reasons)


def _cell(record: Record) -> tuple[Any, ...]:
    return tuple(record[name] for name in _CELL)


def _column(name: str, rows: list[Record]) -> list[str]:
    """A heading and its entries, with any spread in brackets after the median."""
    has_spread = name + _DECILES[0] in rows[0]
    texts = [f"{name} [10%, 90%]" if has_spread else name]
    for row in rows:
        if row[name] is None:
            texts.append("-")
        elif has_spread:
            texts.append(
                "{:.3g} [{:.3g}, {:.3g}]".format(*(row[name + s] for s in ("", *_DECILES)))
            )
        else:
            texts.append(f"{row[name]:g}" if isinstance(row[name], float) else str(row[name]))
    width = max(map(len, texts))
    return [text.ljust(width) if name == "model" else text.rjust(width) for text in texts]
