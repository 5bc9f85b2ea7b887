"""Find the header and the data among the rows of a text file or a sheet.

From the top, a log may have a preamble, a header, a row of units, the data, and closing remarks.
``_shape`` learns what a row of data looks like, and ``_header`` finds the names. This module sets
the first and the last row of the data. It errs towards taking a damaged row for data, since that
gives an error or a warning later, while a row that is passed over is lost in silence.
"""

from collections.abc import Sequence

import attrs

from ddc._rigs.logs import _header
from ddc._rigs.logs._cells import Cell, Kind, kind, text
from ddc._rigs.logs._columns import Request, brief, describe
from ddc._rigs.logs._rows import Grid, is_skipped, spread
from ddc._rigs.logs._shape import Shape
from ddc.errors import DataError

_MAX_PREAMBLE = 2000
# A table without names looks transposed if it has more columns than this,
_WIDE = 20
# and more than this many for each row.
_COLUMNS_PER_ROW = 4


@attrs.frozen
class Layout:
    """Where the table lies, and what its columns are called.

    Attributes
    ----------
    names, units
        One for each column, which is empty where the file gives none.
    data
        The positions of the rows, among which may be blank ones and comments.
    least_width
        A row with fewer cells has lost some, and the rest may not be in their places.
    rows_above
        The preamble, the header and the units, which a logger writes again when it restarts.
    sample
        Whole rows from all over the data.
    continued
        The nameless columns that continue the timestamp to their left.
    notes
        What the user should be warned of.
    """

    names: list[str]
    units: list[str]
    data: range
    least_width: int
    rows_above: set[tuple[Cell, ...]]
    sample: list[Sequence[Cell]]
    continued: list[int]
    notes: list[str]


def find(grid: Grid, request: Request) -> Layout:
    """Raises a DataError if there is no table, or if it could be read in two ways."""
    shape = Shape.of(grid)
    first_fit = _first_fitting_row(grid, shape)
    header = _header.find(grid, shape, first_fit, request)
    start = _start(grid, shape, first_fit, header)
    data = range(start, _end(grid, shape, start))
    if header is None:
        _refuse_transposed(shape, data)
        names = [""] * shape.width
        units = []
        notes = []
    else:
        names = _padded(_header.names(grid, shape, header), shape.width)
        units = _units(grid, shape, range(header + 1, start), len(names))
        notes = _header.notes(grid, shape, header)
    _refuse_labelled_ends(grid, shape, data, names[0])
    sample = (grid.cells(data[i]) for i in spread(len(data)))
    return Layout(
        names=names,
        units=_padded(units, len(names)),
        data=data,
        least_width=shape.least_width,
        rows_above={tuple(grid.cells(i)) for i in range(start)},
        sample=[row for row in sample if not is_skipped(row) and len(row) >= shape.least_width],
        continued=[j for j in shape.continued if not names[j]],
        notes=notes,
    )


def _first_fitting_row(grid: Grid, shape: Shape) -> int:
    searched = min(len(grid), _MAX_PREAMBLE)
    for i in range(searched):
        if shape.fits(grid.cells(i)):
            return i
    raise DataError(f"no table of numbers begins in the first {searched} {grid.row_word}s.")


def _start(grid: Grid, shape: Shape, first_fit: int, header: int | None) -> int:
    """The first row of the data."""
    below_header = 0 if header is None else header + 1
    start = first_fit
    if start < below_header:
        # What looked like data was the header itself, or a setting above it.
        start = below_header
        while start < len(grid) and not shape.resembles(grid.cells(start)):
            start += 1
    # A first row with a bad cell is data, and must not pass for a row of units.
    while start > below_header and shape.resembles(grid.cells(start - 1)):
        start -= 1
    return start


def _end(grid: Grid, shape: Shape, start: int) -> int:
    """Where the data stop and only blank rows and remarks follow."""
    for last in reversed(range(start, len(grid))):
        row = grid.cells(last)
        if not is_skipped(row) and not _is_remark(row, shape):
            return last + 1
    raise DataError("there are no rows of numbers below the header.")


def _is_remark(row: Sequence[Cell], shape: Shape) -> bool:
    """Whether a row begins with text, and is mostly text or too short for a sample."""
    numbers, texts = shape.count(row)
    if not texts or kind(row[0]) is not Kind.TEXT:
        return False
    return numbers < texts or len(row) < shape.least_width


def _units(grid: Grid, shape: Shape, rows: range, width: int) -> list[str]:
    """The first of the rows between the header and the data that could hold units."""
    for i in rows:
        labels = shape.labels(grid, i)
        # A delimiter at its end adds one empty label.
        if any(labels) and len(labels) <= width + 1:
            return labels
    return []


def _padded(labels: list[str], width: int) -> list[str]:
    return labels + [""] * (width - len(labels))


def _refuse_transposed(shape: Shape, data: range) -> None:
    if shape.width > max(_WIDE, _COLUMNS_PER_ROW * len(data)):
        raise DataError(
            f"there are {shape.width} columns but only {len(data)} rows, so the table looks "
            "transposed. A log needs one row for each sample and one column for each signal."
        )


def _refuse_labelled_ends(grid: Grid, shape: Shape, data: range, first_name: str) -> None:
    """A row of totals or of gains must not pass for a sample, even if its label is not read."""
    if 0 not in shape.numeric:
        return
    for i in (data[0], data[-1]):
        row = grid.cells(i)
        if row and kind(row[0]) is Kind.TEXT:
            raise DataError(
                f"{grid.row_word} {i + 1}, {describe(first_name, 0)}: {brief(text(row[0]))} is not "
                "like the other cells there. Correct it, or remove the row if it is no sample."
            )
