"""pandas DataFrames.

A frame's index says more than its rows do. Holes in it show rows that were filtered out, and an
outer level shows where joined runs meet. No transition may cross either.
"""

import contextlib
import numbers
import sys
from typing import Any

import attrs
import numpy as np

from ddc._rigs.logs import _clock, _grid
from ddc._rigs.logs._cells import Cell
from ddc._rigs.logs._columns import (
    Column,
    MissingColumnError,
    Request,
    Rows,
    Table,
    describe,
    refuse_long_layout,
    select,
)
from ddc._rigs.logs._rows import spread
from ddc.errors import DataError


def is_frame(source: object) -> bool:
    # Whoever holds a DataFrame has imported pandas, so nobody else needs to.
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(source, pandas.DataFrame)


def read(frame: Any, request: Request) -> Table:
    """The requested columns, which may be levels of the index."""
    labels = list(frame.columns)
    index = frame.index
    _refuse_ambiguous_positions(labels, request)
    names = [str(label[0] if isinstance(label, tuple) else label).strip() for label in labels]
    levels = [_as_times(index.get_level_values(k)) for k in range(index.nlevels)]
    inner = _row_level(levels)
    kind = levels[inner].dtype.kind
    # The index can be asked for like a column, after the real ones.
    offered = [
        k
        for k, name in enumerate(index.names)
        if str(name) not in names and (name is not None or (k == inner and kind in "fmM"))
    ]
    names += ["index" if index.names[k] is None else str(index.names[k]) for k in offered]
    try:
        selection = select(request, names)
    except MissingColumnError:
        refuse_long_layout(request, frame.iloc[spread(len(frame))].to_numpy(object).ravel())
        raise
    unclocked = request.time is None and request.dt is None and request.states
    if unclocked and inner in offered and kind in "mM":
        selection = attrs.evolve(selection, time=len(labels) + offered.index(inner))
    counted = len(levels) == 1 and _counts_rows(levels[0])
    rows = index.to_numpy(np.int64) if counted else np.arange(len(frame))

    def series(j: int) -> Any:
        return frame.iloc[:, j] if j < len(labels) else levels[offered[j - len(labels)]]

    def column(j: int, values: Any, is_time: bool) -> Column:
        return _column(values, names[j], j, rows, is_time, request.decimal)

    columns = {j: column(j, series(j), False) for j in selection.states + selection.inputs}
    clocks = []
    if selection.time is None:
        for j in (j for j in range(len(names) if len(frame) else 0) if j not in columns):
            head = series(j).take(range(min(len(frame), _clock.HEAD)))
            if _grid.may_be_clock(names[j], str(next(iter(head)))):
                with contextlib.suppress(DataError):
                    clocks.append(column(j, head, True))
    else:
        parts = [selection.time, *selection.time_parts]
        written = [_as_text(series(j)) if len(parts) > 1 else series(j) for j in parts]
        columns[selection.time] = _grid.clock_of(
            list(map(column, parts, written, [True] * len(parts)))
        )
    # A level that is a signal says nothing about the order of the rows.
    signals = [
        offered[j - len(labels)] for j in selection.states + selection.inputs if j >= len(labels)
    ]
    table = selection.table(columns, "row", rows)
    runs = [_changes(levels[k]) for k in range(inner) if k not in signals]
    return attrs.evolve(
        table,
        index=None if inner in signals else _order(levels[inner], rows),
        seams=np.unique(np.concatenate([table.seams, *runs])),
        other_clocks=clocks,
    )


def _row_level(levels: list[Any]) -> int:
    """The level that tells rows apart. Those outside it, as from concat(keys=), tell runs apart."""
    if len(levels) == 1:
        return 0
    ordered = [k for k, level in enumerate(levels) if level.dtype.kind in "iufmM"]
    return max(ordered or range(len(levels)), key=lambda k: (len(_changes(levels[k])), k))


def _changes(level: Any) -> Rows:
    return np.flatnonzero(np.diff(level.factorize()[0])) + 1


def _counts_rows(level: Any) -> bool:
    return level.dtype.kind in "iu" and not level.hasnans


def _order(level: Any, rows: Rows) -> Column | None:
    """The counts or times of an index, in which rows that were filtered out leave holes."""
    if _counts_rows(level):
        return Column("", level.to_numpy(np.int64))
    if level.dtype.kind in "iufmM":
        return _column(level, str(level.name or ""), 0, rows, True, None)
    return None


def _as_times(values: Any) -> Any:
    """Periods as their starts, and objects as the numbers or times that they are."""
    if isinstance(values.dtype, sys.modules["pandas"].PeriodDtype):
        return sys.modules["pandas"].PeriodIndex(values).to_timestamp()
    return values.infer_objects()


def _as_text(series: Any) -> Any:
    """A date or a time of day as it would be written, whatever type holds it."""
    return series.astype(str).where(~series.isna()) if series.dtype.kind in "mM" else series


def _refuse_ambiguous_positions(labels: list[Any], request: Request) -> None:
    numbered = {label: j for j, label in enumerate(labels) if isinstance(label, numbers.Integral)}
    for key in (*request.states, *request.inputs, *request.clock):
        if isinstance(key, int) and (j := numbered.get(key, key)) != key:  # type: ignore[call-overload]
            raise DataError(
                f"{key} is ambiguous: integers are positions, but the column labelled {key} is "
                f"at position {j}. Give labels as strings, such as '{key}'."
            )


def _column(
    series: Any, name: str, position: int, rows: Rows, is_time: bool, decimal: str | None
) -> Column:
    """Numbers and times as they are. Anything else is read like the cells of a text file."""
    series = _as_times(series) if is_time else series
    kind = series.dtype.kind
    if kind in "biuf":
        return Column(name, series.to_numpy(np.float64, na_value=np.nan))
    if kind in "mM" and is_time:
        return Column(name, series.to_numpy(f"{kind}8[ns]"))
    if kind in "cmM":
        raise DataError(f"{describe(name, position)} must hold real numbers, not {series.dtype}.")
    cells: list[Cell] = [
        "" if missing else float(value) if isinstance(value, float) else str(value)
        for value, missing in zip(series, series.isna(), strict=True)
    ]
    return _grid.column_of(name, position, cells, "row", rows, is_time, decimal)
