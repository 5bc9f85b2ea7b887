"""Find the header and the data among the rows of a text file or a sheet."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Protocol

import attrs

from ddc.errors import DataError
from ddc.logs._cells import Cell, Kind, is_empty, kind, text
from ddc.logs._columns import Request, brief, describe, fold

# Not the error values of spreadsheets, which also begin with "#".
COMMENT = re.compile(r"\s*(?:#(?!N/A|[A-Z/0]+[!?])[#]*|%+|//)")
SPACES = " "
_MAX_PREAMBLE = 2000
_SAMPLE = 40
# LabVIEW and others name a last column that only the rows with a remark have.
_OPTIONAL = re.compile(r"(?:comment|note|remark|event|marker|annotation|message)s?|kommentar|")
_TIME_OF_DAY = re.compile(r"t|time|time of day|(?:uhr)?zeit")


class Grid(Protocol):
    """Rows of cells, which are split only when they are asked for."""

    @property
    def row_word(self) -> str: ...

    @property
    def delimiter(self) -> str | None:
        """None where cells have fixed places, so that a row cannot slip sideways."""

    def __len__(self) -> int: ...

    def cells(self, index: int) -> Sequence[Cell]: ...

    def labels(self, index: int, width: int) -> list[str]:
        """The row as a header for ``width`` columns, without a comment mark."""


@attrs.frozen
class Layout:
    names: list[str]
    units: list[str]
    data: range
    # A row with fewer cells has lost some, and the rest may not be in their places.
    least_width: int
    # The rows above the data, which a logger writes again when it restarts.
    preamble: set[tuple[Cell, ...]]
    sample: list[Sequence[Cell]]
    # The cells that continue the timestamp to their left, as a time of day follows its date.
    continued: list[int]
    notes: list[str]


def spread(length: int) -> list[int]:
    """Rows from the start, the end and all through, at uneven distances so as not to alias."""
    inside = (int(length * (k * 0.6180339887 % 1)) for k in range(2 * _SAMPLE))
    return sorted({*range(length)[:_SAMPLE], *range(length)[-_SAMPLE:], *inside} - {length})


def is_skipped(row: Sequence[Cell]) -> bool:
    """Whether a row is blank or a comment."""
    return not any(map(text, row)) or bool(COMMENT.match(text(row[0])))


def find(grid: Grid, request: Request) -> Layout:
    """Tell the data from what surrounds them by what most rows look like."""
    shape = _Shape.of(grid)
    head = range(min(len(grid), _MAX_PREAMBLE))
    start = next((i for i in head if shape.fits(grid.cells(i))), None)
    if start is None:
        raise DataError(f"no table of numbers begins in the first {len(head)} {grid.row_word}s.")
    header = None
    if request.header is not False:
        header = _named_header(grid, shape, start, request.names)
        if header is None:
            header = _likely_header(grid, shape, start, request.header)
    if header is not None and header >= start:
        start = header + 1
        while start < len(grid) and not shape.resembles(grid.cells(start)):
            start += 1
    # A first row with a bad cell is data, and must not pass for a row of units.
    top = -1 if header is None else header
    while start - 1 > top and shape.resembles(grid.cells(start - 1)):
        start -= 1
    data = range(start, _end(grid, shape, start))
    names = [] if header is None else _names(grid, shape, header)
    names += [""] * (shape.width - len(names))
    below = [] if header is None else [shape.labels(grid, i) for i in range(top + 1, start)]
    units = next((row for row in below if any(row) and len(row) <= len(names) + 1), [])
    if header is None and shape.width > max(20, 4 * len(data)):
        raise DataError(
            f"there are {shape.width} columns but only {len(data)} rows, so the table looks "
            "transposed. A log needs one row for each sample and one column for each signal."
        )
    for i in (data[0], data[-1]):
        # A row of totals or of gains must not pass for a sample, even if its label is not read.
        if 0 in shape.numeric and kind(label := (*grid.cells(i), "")[0]) is Kind.TEXT:
            raise DataError(
                f"{grid.row_word} {i + 1}, {describe(names[0], 0)}: {brief(text(label))} is not "
                "like the other cells there. Correct it, or remove the row if it is no sample."
            )
    sample = (grid.cells(data[i]) for i in spread(len(data)))
    return Layout(
        names,
        units + [""] * (len(names) - len(units)),
        data,
        shape.least_width,
        {tuple(grid.cells(i)) for i in range(start)},
        [row for row in sample if not is_skipped(row) and len(row) >= shape.least_width],
        [j for j in shape.continued if not names[j]],
        [] if header is None else _doubts(grid, shape, header),
    )


@attrs.frozen
class _Shape:
    """What a row of data looks like."""

    width: int
    widest: int
    least_width: int
    numeric: list[int]
    continued: list[int]
    # The width without the cells at the end that are always empty.
    filled: int

    @classmethod
    def of(cls, grid: Grid) -> "_Shape":
        sample = [row for i in spread(len(grid)) if not is_skipped(row := grid.cells(i))]
        rows = [[kind(cell) for cell in row] for row in sample]
        # Weights let a few rows of data outvote many lines of "setting, value".
        weights = [sum(k.is_data for k in row) ** 2 for row in rows]
        if not any(weights):
            raise DataError(
                "there are no rows of numbers."
                + (" If there should be, pass delimiter=." if grid.delimiter and rows[1:] else "")
            )
        widths: Counter[int] = Counter()
        for kinds, weight in zip(rows, weights, strict=True):
            widths[len(kinds)] += weight
        width = max(widths, key=widths.__getitem__)
        votes: Counter[int] = Counter()
        for kinds, weight in zip(rows, weights, strict=True):
            for j, found in enumerate(kinds if len(kinds) == width else ()):
                votes[j] += weight * (found.is_data - (found is Kind.TEXT))
        numeric = [j for j in range(width) if votes[j] > 0]
        widest = max(len(row) for row, weight in zip(rows, weights, strict=True) if weight)
        usual = [
            row for row, weight in zip(sample, weights, strict=True) if weight and len(row) == width
        ]
        filled = max(_used([text(cell) for cell in row]) for row in usual)
        # Spaces cannot mark an empty cell, so there every row must have the same length.
        if grid.delimiter == SPACES:
            return cls(width, width, width, numeric, _continued(usual), filled)
        return cls(width, widest, max(numeric, default=0) + 1, numeric, _continued(usual), filled)

    def labels(self, grid: Grid, index: int) -> list[str]:
        """A row as a header, in which one heading may stand for all the cells of a timestamp."""
        labels = grid.labels(index, self.width)
        if not grid.delimiter or len(labels) == self.width or not self.doubtful(labels):
            return labels
        spanned = grid.labels(index, self.width - len(self.continued))
        for j in self.continued:
            spanned.insert(j, "")
        misfit = not self.least_width <= _used(labels) <= self.widest
        return spanned if misfit and self.least_width <= _used(spanned) <= self.filled else labels

    def doubtful(self, labels: list[str]) -> list[str]:
        """The names above the later cells of a timestamp that may belong further right."""
        above = [labels[j] for j in self.continued if j < len(labels)]
        return [name for name in above if name and not _TIME_OF_DAY.fullmatch(fold(name))]

    def count(self, row: Sequence[Cell]) -> tuple[int, int]:
        """How many data and how many texts a row has where data belong."""
        if is_skipped(row):
            return 0, 0
        kinds = [kind(row[j]) for j in self.numeric if j < len(row)]
        return sum(k.is_data for k in kinds), kinds.count(Kind.TEXT)

    def fits(self, row: Sequence[Cell]) -> bool:
        data, texts = self.count(row)
        return len(row) >= self.least_width and data > 0 and not texts

    def resembles(self, row: Sequence[Cell]) -> bool:
        """Whether a row is data, but for some cells that are bad or missing."""
        data, texts = self.count(row)
        if len(row) < self.least_width:
            return data > 1 and not texts
        if not data and not texts:
            # Dashes are units, and "NaN" is a sample that is missing.
            return not is_skipped(row) and any(text(c).strip("-") and is_empty(c) for c in row)
        return data > texts or (data == texts and kind(row[self.numeric[0]]).is_data)


def _used(labels: list[str]) -> int:
    return max((j + 1 for j, label in enumerate(labels) if label), default=0)


def _continued(rows: list[Sequence[Cell]]) -> list[int]:
    """The columns that, in most rows, make one time with the cells before them."""
    votes: Counter[int] = Counter()
    for row in rows:
        stamp = ""
        for j, cell in enumerate(row):
            found = kind(cell)
            if stamp and found in (Kind.TIME, Kind.TEXT) and kind(f"{stamp} {cell}") is Kind.TIME:
                votes[j] += 1
                stamp = f"{stamp} {cell}"
            else:
                stamp = text(cell) if found is Kind.TIME else ""
    return sorted(j for j, count in votes.items() if count > len(rows) / 2)


def _doubts(grid: Grid, shape: _Shape, header: int) -> list[str]:
    """One name too few: a timestamp has one heading, or the last column of text has none."""
    labels = shape.labels(grid, header)
    named = shape.doubtful(labels)
    if not named or _used(labels) + len(named) != shape.filled:
        return []
    return [
        f"Took {brief(named[0])} for the heading of the time of day, and the last column "
        "as nameless. If the date and the time share one heading, add another to the file."
    ]


def _named_header(grid: Grid, shape: _Shape, start: int, names: set[str]) -> int | None:
    """The row that has most of the names asked for, and of several the nearest to the data."""
    if not names:
        return None

    def found(index: int) -> int:
        return len(names.intersection(map(fold, shape.labels(grid, index))))

    best = max(range(start + 1), key=lambda i: (found(i), i < start, i))
    if found(best) == len(names) or (found(best) and best < start):
        return best
    # Settings above the header can look like data.
    below = range(start + 1, min(len(grid), start + _SAMPLE))
    return next(
        (i for i in below if found(i) == len(names) and not shape.fits(grid.cells(i))), None
    )


def _likely_header(grid: Grid, shape: _Shape, start: int, stated: bool | None) -> int | None:
    """The row that names the columns, when no name tells which it is."""
    above = [i for i in range(start) if any(map(text, grid.cells(i)))]
    plain = [i for i in above if not is_skipped(grid.cells(i))]
    for candidates in (plain, above):
        run: list[int] = []
        for i in reversed(candidates):
            labels = shape.labels(grid, i)
            filled = sum(map(bool, labels))
            full = filled > len(shape.numeric) / 2 and filled >= min(2, shape.width)
            # Any title splits at spaces, so there only the exact count makes a header.
            if grid.delimiter == SPACES or candidates is not plain:
                full = full and shape.least_width <= len(labels) <= shape.widest
            elif grid.delimiter and not run:
                full = filled >= min(2, shape.width)
            if full and (not run or (i == run[-1] - 1 and len(labels) >= shape.least_width)):
                run.append(i)
            elif run:
                break
        if run:
            # Of two such rows, the lower holds units.
            header = run[:2][-1]
            if not stated and header == start - 1 and shape.resembles(grid.cells(header)):
                raise _undecided(grid, header)
            return header
    if stated:
        return start
    if _counts_columns(grid, shape, start):
        raise _undecided(grid, start)
    return None


def _counts_columns(grid: Grid, shape: _Shape, index: int) -> bool:
    """Whether a row is 0, 1, 2, ..., as pandas heads nameless columns, above other numbers."""
    labels = [label for label in map(text, grid.cells(index)) if label]
    following = (grid.cells(i) for i in range(len(grid))[index + 1 : index + _SAMPLE])
    return labels == [str(j) for j in range(max(2, len(labels)))] and any(
        re.search(r"\d[.,]\d", text(cell)) for row in following for cell in row
    )


def _undecided(grid: Grid, index: int) -> DataError:
    shown = brief(", ".join(map(text, grid.cells(index))))
    return DataError(
        f"{grid.row_word} {index + 1} ({shown}) could be a header or data. "
        "Pass header=True or header=False."
    )


def _names(grid: Grid, shape: _Shape, header: int) -> list[str]:
    names = shape.labels(grid, header)
    used = _used(names)
    too_many = not all(_OPTIONAL.fullmatch(fold(name)) for name in names[shape.widest :])
    too_few = used < shape.least_width and len(names) < shape.width
    if grid.delimiter and (too_few or too_many):
        cause = (
            "Names and times that contain spaces need quotes"
            if grid.delimiter == SPACES
            else f"A name or a number may contain the delimiter, {grid.delimiter!r}"
        )
        raise DataError(
            f"the header on line {header + 1} has {used} names, but the rows have {shape.width} "
            f"cells. {cause}. Correct the file or delimiter=, or pass header=False and choose the "
            "columns by position."
        )
    return names[: max(used, shape.width)]


def _end(grid: Grid, shape: _Shape, start: int) -> int:
    """Where the data stop and only blank rows and remarks follow."""
    for last in range(len(grid) - 1, start - 1, -1):
        row = grid.cells(last)
        data, texts = shape.count(row)
        is_remark = texts and (data < texts or len(row) < shape.least_width)
        if not is_skipped(row) and not (is_remark and kind(row[0]) is Kind.TEXT):
            return last + 1
    raise DataError("there are no rows of numbers below the header.")
