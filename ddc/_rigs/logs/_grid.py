"""Turn the rows of a text file or a sheet into the requested columns.

A `ReadingPlan` settles the layout and the spelling of numbers from a sample. The rows are then read
in blocks: quickly if the format has a way, and else cell by cell, so that an error can name its
cell.
"""

import contextlib
import math
from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from ddc._rigs.logs import _clock, _files, _layout
from ddc._rigs.logs._cells import Cell, Kind, Numbers, is_empty, kind, text
from ddc._rigs.logs._columns import (
    Column,
    MissingColumnError,
    Request,
    Rows,
    Selection,
    Table,
    describe,
    refuse_long_layout,
    select,
)
from ddc._rigs.logs._layout import Layout
from ddc._rigs.logs._rows import Grid, is_skipped, spread
from ddc.errors import DataError

_BLOCK = 4096
_SEVERAL_TIMES = "time may be several columns only for a written date and a time of day."

# The indices of the rows that hold data, and the values of each selected column.
Block = tuple[Rows, list[NDArray[Any]]]


@attrs.frozen
class ReadingPlan:
    """All that has been settled before the bulk of the rows is read."""

    layout: Layout
    selection: Selection
    numbers: Numbers
    # The time column and those that continue it, if it holds clock times or timestamps.
    written_time: list[int]

    @property
    def positions(self) -> list[int]:
        """The cells to read from each row, with those of a written time last."""
        return self.selection.positions + self.written_time[1:]

    @classmethod
    def make(cls, grid: Grid, request: Request) -> "ReadingPlan":
        """Raises a DataError if the table, a column or the decimal mark cannot be settled."""
        layout = _layout.find(grid, request)
        try:
            selection = select(request, layout.names)
        except MissingColumnError:
            refuse_long_layout(request, (cell for row in layout.sample for cell in row))
            raise
        _files.require_shape(len(layout.data), len(layout.data) * len(selection.positions))

        def sampled(j: int | None) -> list[Cell]:
            return [row[j] for row in layout.sample if j is not None and j < len(row)]

        numbers = Numbers.detect(
            request.decimal,
            [cell for j in selection.positions for cell in sampled(j)],
            (cell for row in layout.sample for cell in row),
            # Semicolons come from the countries that group thousands with a point.
            usual=None if grid.delimiter == ";" else ".",
        )
        written = []
        if selection.time is not None and holds_written_times(sampled(selection.time)):
            written = [selection.time, *selection.time_parts]
            while (j := written[-1] + 1) in layout.continued and j not in selection.positions:
                written.append(j)
        elif selection.time_parts:
            raise DataError(_SEVERAL_TIMES)
        return cls(layout, selection, numbers, written)


def holds_written_times(sample: Sequence[Cell]) -> bool:
    kinds = [kind(cell) for cell in sample]
    return kinds.count(Kind.NUMBER) < kinds.count(Kind.TIME) + kinds.count(Kind.TEXT)


def written_times(cells: Sequence[Cell]) -> NDArray[np.bytes_]:
    return np.array([b"" if is_empty(c) else _clock.encode(text(c)) for c in cells], np.bytes_)


def read(
    grid: Grid,
    plan: ReadingPlan,
    shortcut: Callable[[ReadingPlan, range], Block | None] | None = None,
) -> Table:
    """Read block by block, so that an odd row costs the shortcut only its own block."""
    data = plan.layout.data
    blocks = []
    for start in range(0, len(data), _BLOCK):
        span = data[start : start + _BLOCK]
        block = None if shortcut is None else shortcut(plan, span)
        if block is None:
            block = _by_cell(grid, plan, span)
        blocks.append(block)
    values = {
        j: np.concatenate([block[k] for _, block in blocks]) for k, j in enumerate(plan.positions)
    }
    if len(plan.written_time) > 1:
        values[plan.written_time[0]] = joined([values[j] for j in plan.written_time])
    names = plan.layout.names
    units = plan.layout.units
    columns = {j: Column(names[j], values[j], units[j]) for j in plan.selection.positions}
    rows = np.concatenate([indices for indices, _ in blocks]) + 1
    table = plan.selection.table(columns, grid.row_word, rows)
    clocks = [] if table.time else _other_clocks(grid, plan)
    return attrs.evolve(table, notes=list(plan.layout.notes), other_clocks=clocks)


def _other_clocks(grid: Grid, plan: ReadingPlan) -> list[Column]:
    """The heads of the columns that were not chosen, and hold times or are named like a clock."""
    layout = plan.layout
    first = layout.sample[0] if layout.sample else []
    unchosen = [j for j in range(min(len(first), len(layout.names))) if j not in plan.positions]
    likely = [j for j in unchosen if may_be_clock(layout.names[j], first[j])]
    if not likely:
        return []
    rows = [grid.cells(i) for i in layout.data[: _clock.HEAD]]
    rows = [row for row in rows if len(row) > max(likely) and not is_skipped(row)]
    clocks = []
    for j in likely:
        with contextlib.suppress(DataError):
            cells = [row[j] for row in rows]
            clocks.append(column_of(layout.names[j], j, cells, "", range(len(cells)), True, None))
    return clocks


def may_be_clock(name: str, first: Cell) -> bool:
    return kind(first) is Kind.TIME or bool(_clock.NAME.fullmatch(name))


def column_of(
    name: str,
    position: int,
    cells: Sequence[Cell],
    row_word: str,
    rows: Sequence[int] | Rows,
    is_time: bool,
    decimal: str | None,
) -> Column:
    """Cells that come as a whole column, as numbers or as written times."""
    sample = [cells[i] for i in spread(len(cells))]
    if is_time and holds_written_times(sample):
        return Column(name, written_times(cells))
    spelling = Numbers.detect(decimal, sample, (), usual=".")
    values = np.empty(len(cells))
    for i, cell in enumerate(cells):
        try:
            values[i] = spelling.read(cell)
        except DataError as error:
            raise DataError(f"{row_word} {rows[i]}, {describe(name, position)}: {error}") from None
    return Column(name, values)


def clock_of(parts: list[Column]) -> Column:
    """One clock from its columns: a lone one, or a date and a time of day."""
    if len(parts) == 1:
        return parts[0]
    if any(part.values.dtype.kind != "S" for part in parts):
        raise DataError(_SEVERAL_TIMES)
    return attrs.evolve(parts[0], values=joined([part.values for part in parts]))


def joined(parts: list[NDArray[np.bytes_]]) -> NDArray[np.bytes_]:
    """The cells of each timestamp as one, which is empty if any of them is."""
    whole = np.char.strip(parts[0])
    for part in map(np.char.strip, parts[1:]):
        joined = np.char.add(np.char.add(whole, b" "), part)
        whole = np.where((whole == b"") | (part == b""), b"", joined)
    return whole


def _by_cell(grid: Grid, plan: ReadingPlan, span: range) -> Block:
    """The slow way to read some rows, which can say where a cell is bad."""
    names = plan.layout.names
    positions = plan.positions
    indices: list[int] = []
    columns: list[list[Cell]] = [[] for _ in positions]
    for i in span:
        row = grid.cells(i)
        if is_skipped(row):
            continue
        if len(row) < plan.layout.least_width or tuple(row) in plan.layout.rows_above:
            row = ()  # Nothing in it can be trusted, so it counts as empty cells.
        elif len(row) > len(names) and _has_slipped(row, plan.layout):
            raise DataError(
                f"line {i + 1} has {len(row)} cells, but the table has {len(names)} columns. A "
                f"cell may contain the delimiter, {grid.delimiter!r}, or two lines may have run "
                "together. Correct the line, or pass delimiter=."
            )
        indices.append(i)
        for j, column in zip(positions, columns, strict=True):
            cell = row[j] if j < len(row) else math.nan
            try:
                column.append(cell if j in plan.written_time else plan.numbers.read(cell))
            except DataError as error:
                place = f"{grid.row_word} {i + 1}, {describe(names[j], j)}"
                raise DataError(f"{place}: {error}") from None
    return np.array(indices, np.int64), [
        written_times(column) if j in plan.written_time else np.array(column, np.float64)
        for j, column in zip(positions, columns, strict=True)
    ]


def _has_slipped(row: Sequence[Cell], layout: Layout) -> bool:
    """Whether a row is too long for another reason than separators at its end."""
    beyond_numbers = row[layout.least_width :]
    return any(map(text, row[len(layout.names) :])) or Kind.NUMBER in map(kind, beyond_numbers)
