"""Which row names the columns.

The names that the caller asks for usually tell. Otherwise the header is the full row of text
nearest above the data. Where a row could be either a header or data, the caller has to say, since
a wrong guess would lose a sample or read a label as one.
"""

import re

from ddc._rigs.logs._cells import text
from ddc._rigs.logs._columns import Request, brief, fold
from ddc._rigs.logs._rows import SAMPLE, SPACES, Grid, is_blank, is_skipped, used_width
from ddc._rigs.logs._shape import Shape
from ddc.errors import DataError

# LabVIEW and others name a last column that only the rows with a remark have.
_OPTIONAL = re.compile(r"(?:comment|note|remark|event|marker|annotation|message)s?|kommentar|")
_DECIMAL_NUMBER = re.compile(r"\d[.,]\d")


def find(grid: Grid, shape: Shape, start: int, request: Request) -> int | None:
    """The position of the header, if any. ``start`` is the first row that looks like data."""
    if request.header is False:
        return None
    header = _by_names(grid, shape, start, request.names)
    if header is not None:
        return header
    header = _by_appearance(grid, shape, start)
    if request.header:
        return start if header is None else header
    if header is None and _numbers_the_columns(grid, start):
        raise _undecided(grid, start)
    if header == start - 1 and shape.resembles(grid.cells(start - 1)):
        raise _undecided(grid, start - 1)
    return header


def names(grid: Grid, shape: Shape, header: int) -> list[str]:
    """The header's names. Raises a DataError if they cannot be matched with the columns."""
    labels = shape.labels(grid, header)
    used = used_width(labels)
    too_many = not all(_OPTIONAL.fullmatch(fold(name)) for name in labels[shape.widest :])
    too_few = used < shape.least_width and len(labels) < shape.width
    if grid.delimiter and (too_few or too_many):
        cause = f"A name or a number may contain the delimiter, {grid.delimiter!r}"
        if grid.delimiter == SPACES:
            cause = "Names and times that contain spaces need quotes"
        raise DataError(
            f"the header on line {header + 1} has {used} names, but the rows have {shape.width} "
            f"cells. {cause}. Correct the file or delimiter=, or pass header=False and choose the "
            "columns by position."
        )
    return labels[: max(used, shape.width)]


def notes(grid: Grid, shape: Shape, header: int) -> list[str]:
    """For one name too few: a timestamp has one heading, or the last column of text has none."""
    labels = shape.labels(grid, header)
    misplaced = shape.misplaced_names(labels)
    if not misplaced or used_width(labels) + len(misplaced) != shape.filled:
        return []
    return [
        f"Took {brief(misplaced[0])} for the heading of the time of day, and the last column "
        "as nameless. If the date and the time share one heading, add another to the file."
    ]


def _by_names(grid: Grid, shape: Shape, start: int, asked: set[str]) -> int | None:
    """The row that has most of the names asked for, and of several the nearest above the data."""
    if not asked:
        return None

    def matches(index: int) -> int:
        return len(asked.intersection(map(fold, shape.labels(grid, index))))

    best = max(range(start + 1), key=lambda i: (matches(i), i < start, i))
    if matches(best) == len(asked) or (matches(best) and best < start):
        return best
    # Settings above the header can look like data, so it may come later.
    for i in range(start + 1, min(len(grid), start + SAMPLE)):
        if matches(i) == len(asked) and not shape.fits(grid.cells(i)):
            return i
    return None


def _by_appearance(grid: Grid, shape: Shape, start: int) -> int | None:
    """A plain row if there is one that will do, or else one that is written as a comment."""
    above = [i for i in range(start) if not is_blank(grid.cells(i))]
    plain = [i for i in above if not is_skipped(grid.cells(i))]
    header = _lowest_header(grid, shape, plain, is_strict=grid.delimiter == SPACES)
    if header is None:
        header = _lowest_header(grid, shape, above, is_strict=True)
    return header


def _lowest_header(grid: Grid, shape: Shape, rows: list[int], *, is_strict: bool) -> int | None:
    """The last of these rows that is full of labels. Of two such rows, the lower holds units.

    A title splits at spaces, and a comment at any delimiter that it happens to contain. Among
    those, only a row with the right number of cells counts, which ``is_strict`` asks for.
    """

    def is_full(labels: list[str], *, most_columns: bool) -> bool:
        filled = sum(map(bool, labels))
        if filled < min(2, shape.width):
            return False
        if is_strict and not shape.least_width <= len(labels) <= shape.widest:
            return False
        return not most_columns or filled > len(shape.numeric) / 2

    # In a sheet, a title or a setting has as many cells as a header, so there most must be filled.
    needs_most = is_strict or not grid.delimiter
    for lowest in reversed(rows):
        if not is_full(shape.labels(grid, lowest), most_columns=needs_most):
            continue
        if lowest - 1 in rows:
            upper = shape.labels(grid, lowest - 1)
            if is_full(upper, most_columns=True) and len(upper) >= shape.least_width:
                return lowest - 1
        return lowest
    return None


def _numbers_the_columns(grid: Grid, index: int) -> bool:
    """Whether a row is 0, 1, 2, ..., as pandas heads nameless columns, above other numbers."""
    labels = [label for label in map(text, grid.cells(index)) if label]
    if len(labels) < 2 or labels != [str(j) for j in range(len(labels))]:
        return False
    following = (grid.cells(i) for i in range(index + 1, min(len(grid), index + SAMPLE)))
    return any(_DECIMAL_NUMBER.search(text(cell)) for row in following for cell in row)


def _undecided(grid: Grid, index: int) -> DataError:
    shown = brief(", ".join(map(text, grid.cells(index))))
    return DataError(
        f"{grid.row_word} {index + 1} ({shown}) could be a header or data. "
        "Pass header=True or header=False."
    )
