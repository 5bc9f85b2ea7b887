"""What all studies share: the grid of experiments, their seeds and their records.

A subclass says what to measure on one dataset, how to sum it up and how to draw it. Every model
gets the same data in a trial, so their differences are not due to chance in the data.
"""

import abc
import collections
import functools
import itertools
import logging
import os
import struct
import warnings
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any, ClassVar

import attrs
import numpy as np

from ddc._support import checks
from ddc._support.files import write_atomically
from ddc._support.values import Value
from ddc.benchmarks import _arguments
from ddc.benchmarks._csv import csv_text, escaped
from ddc.benchmarks._execution import execute
from ddc.benchmarks._models import STANDARD, Model, simulated, stated
from ddc.benchmarks._records import OUTCOMES, Record, failure
from ddc.benchmarks._runaway import Runaway, advice, find_runaway
from ddc.benchmarks._table import table
from ddc.dataset import Dataset
from ddc.disturbance import DisturbanceModel
from ddc.errors import DataError, DataWarning
from ddc.solver import Solver
from ddc.system import LinearSystem

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CELL = ("model", "epsilon", "length")


@attrs.frozen(eq=False, repr=False, slots=False)
class Benchmark(Value, abc.ABC):
    """A study of disturbance models on simulated experiments; the base of the other four.

    For each length, epsilon and trial it calls `LinearSystem.experiment` once and gives those
    data to every model. For other inputs or noise, override that method in a subclass of the
    plant. The data depend only on the seed, the length, the epsilon and the trial's number, so
    a larger grid or more trials leave the existing records as they are.

    Parameters
    ----------
    plant : LinearSystem
        The true plant.
    models : list or mapping from labels
        Each is a `DisturbanceModel`, or a function from the true epsilon to one, such as
        `InstantaneousBound`. By default they are ``"energy"`` and ``"instantaneous"``, the two
        of the paper, and ``"tightened"``.
    lengths : sequence of int
        The numbers of transitions.
    epsilons : sequence of float
        The true bounds on ``|d|²``, within which the noise is uniform. If some models are a
        `BoxBound` or a `MeasurementBound`, or have one as a part, the first of those is simulated
        instead.
    trials : int
        The number of experiments for each length and epsilon.
    seed : int
    restart_every : int, optional
        As in `LinearSystem.experiment`: it keeps an unstable plant's state bounded. `run` warns
        if it is needed, or too large.
    solver : Solver

    Examples
    --------
    >>> from ddc import benchmarks, plants
    >>> study = benchmarks.SizeBenchmark(plants.scalar(), lengths=[20], epsilons=[1.0], trials=2)
    >>> isinstance(study, benchmarks.Benchmark), len(study.run().to_records())
    (True, 6)
    """

    plant: LinearSystem = attrs.field(converter=_arguments.plant)
    models: Mapping[str, Model] = attrs.field(default=STANDARD, converter=_arguments.models)
    lengths: tuple[int, ...] = attrs.field(kw_only=True, converter=_arguments.lengths)
    epsilons: tuple[float, ...] = attrs.field(kw_only=True, converter=_arguments.epsilons)
    trials: int = attrs.field(default=20, kw_only=True, converter=_arguments.trials)
    seed: int = attrs.field(default=0, kw_only=True, converter=_arguments.seed)
    restart_every: int | None = attrs.field(
        default=None, kw_only=True, converter=_arguments.restart_every
    )
    solver: Solver = attrs.field(
        default=Solver(), kw_only=True, repr=False, converter=_arguments.solver
    )

    # The numbers in a record, each None where it could not be measured.
    _QUANTITIES: ClassVar[tuple[str, ...]]

    def __attrs_post_init__(self) -> None:
        for epsilon in self.epsilons:
            self._stated(epsilon)

    def run(
        self, executor: Executor | None = None, progress: bool | None = None
    ) -> "BenchmarkResult":
        """Run every trial.

        An interrupt, or an error in a trial or a worker, is not raised: the result keeps the
        finished trials and has ``is_complete`` false, and a warning is logged.

        Parameters
        ----------
        executor : concurrent.futures.Executor, optional
            Where the trials run; by default here, one after another. For Dask, pass
            ``Client(address).get_executor()``. It is left open.
        progress : bool, optional
            Whether to show a progress bar, which needs tqdm. By default there is one on a
            terminal or in a notebook, if tqdm is installed.

        Warns
        -----
        DataWarning
            If the state grew until rounding errors spoil the records. Set ``restart_every``.
        """
        if executor is not None and not isinstance(executor, Executor):
            raise DataError(
                "executor must be a concurrent.futures.Executor, such as ProcessPoolExecutor() "
                f"or a Dask client's get_executor(), not {executor!r}."
            )
        if progress is not None:
            progress = checks.flag(progress, "progress")
        # Workers get finished models, since the functions that make them may not pickle.
        studies = {
            epsilon: attrs.evolve(self, models=self._stated(epsilon), epsilons=epsilon)
            for epsilon in self.epsilons
        }
        # Trials vary slowest, so that an interrupted run has covered the grid evenly.
        cases = list(itertools.product(range(self.trials), self.epsilons, self.lengths))
        tasks = [functools.partial(studies[case[1]]._trial, *case) for case in cases]
        records = []
        runaways = []
        for index, found in execute(tasks, executor, progress, type(self).__name__).items():
            trial, epsilon, length = cases[index]
            if isinstance(found, Exception):
                found = [failure(found)] * len(self._labels), None
            parts, runaway = found
            if runaway is not None:
                runaways.append(runaway)
            for label, part in zip(self._labels, parts, strict=True):
                record = part | {"model": label, "epsilon": epsilon, "length": length}
                records.append(dict.fromkeys(self._QUANTITIES) | record | {"trial": trial})
        result = BenchmarkResult(self, records)
        if not result.is_complete:
            logging.getLogger("ddc").warning("%s", result._shortfall())
        # Here and not in the trial, since a worker's warnings do not reach the caller.
        if runaways:
            warnings.warn(advice(runaways, self.restart_every), DataWarning, stacklevel=2)
        return result

    @property
    def _labels(self) -> list[str]:
        """Those of the records of one trial."""
        return list(self.models)

    def _stated(self, epsilon: float) -> dict[str, DisturbanceModel]:
        return {label: stated(label, model, epsilon) for label, model in self.models.items()}

    def _trial(
        self, trial: int, epsilon: float, length: int
    ) -> tuple[list[Record], Runaway | None]:
        """One experiment, seeded by its place in the grid, and what each model makes of it."""
        key = (trial, length, *struct.unpack("<2I", struct.pack("<d", epsilon)))
        models = list(self._stated(epsilon).values())
        data = self.plant.experiment(
            length,
            simulated(models, epsilon),
            seed=np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key)),
            restart_every=self.restart_every,
        )
        records = self._measure(data, models)
        return records, find_runaway(self.plant, data, epsilon, self.restart_every)

    @abc.abstractmethod
    def _measure(self, data: Dataset, models: Sequence[DisturbanceModel]) -> list[Record]:
        """For each model, its outcome, a message and the quantities that could be measured."""

    @abc.abstractmethod
    def _statistics(self, records: Sequence[Record]) -> Record:
        """The summary of one model's trials at one length and epsilon."""

    @abc.abstractmethod
    def _draw(self, rows: Sequence[Record], ax: "Axes | None") -> "Axes":
        """Plot rows of the summary."""


@attrs.frozen(eq=False, repr=False, slots=False, init=False)
class BenchmarkResult(Value):
    """What `Benchmark.run` measured. It prints as a table.

    Parameters
    ----------
    benchmark : Benchmark
        The study that was run.
    records : iterable of mappings
        As `to_records` gives them. A label may also be spelt as `to_csv` saves it.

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

    benchmark: Benchmark
    _records: tuple[Record, ...]

    def __init__(self, benchmark: Benchmark, records: Iterable[Mapping[str, Any]]) -> None:
        if not isinstance(benchmark, Benchmark):
            raise DataError(f"benchmark must be a Benchmark, not {benchmark!r}.")
        self._set(benchmark=benchmark)
        columns = self._columns()
        cells = set(self._cells())
        labels = {escaped(label): label for label in benchmark._labels}
        try:
            kept = tuple({name: record[name] for name in columns} for record in records)
            for record in kept:
                if record["model"] not in benchmark._labels:
                    record["model"] = labels.get(record["model"], record["model"])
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

        A label or message that a spreadsheet would take for a formula, such as ``=1+1``, is saved
        with an apostrophe in front. Numbers are saved as they are.

        Parameters
        ----------
        path : str or path-like
        """
        write_atomically(path, csv_text(self._columns(), self._records))

    def plot(self, ax: "Axes | None" = None, *, model: str | None = None) -> "Axes":
        """Draw the summary, as the benchmark's class describes, and return the axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        model : str, optional
            The label of the only model to show.
        """
        labels = self.benchmark._labels
        if model is not None and model not in labels:
            raise DataError(f"model must be one of the labels {labels}, not {model!r}.")
        rows = [row for row in self.summary() if model in (None, row["model"])]
        return self.benchmark._draw(rows, ax)

    def __str__(self) -> str:
        return f"{table(self.summary())}\n{self._shortfall()}".rstrip()

    def __repr__(self) -> str:
        state = "" if self.is_complete else ", incomplete"
        return f"<{type(self.benchmark).__name__} result: {len(self._records)} records{state}>"

    def _columns(self) -> tuple[str, ...]:
        return (*_CELL, "trial", "outcome", *self.benchmark._QUANTITIES, "message")

    def _cells(self) -> list[tuple[str, float, int]]:
        study = self.benchmark
        return list(itertools.product(study._labels, study.epsilons, study.lengths))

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
