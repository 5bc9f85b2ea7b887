"""Delimited text.

The delimiter is found by a vote among some lines. Blocks of lines go to ``numpy.loadtxt``, and one
that it cannot parse is read cell by cell.
"""

import csv
import itertools
import re
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from ddc._rigs.logs import _clock, _files, _grid, _labelled
from ddc._rigs.logs._cells import kind
from ddc._rigs.logs._columns import RECIPE, MissingColumnError, Request, Table, listing
from ddc._rigs.logs._grid import Block, ReadingPlan
from ddc._rigs.logs._rows import COMMENT, SPACES, spread
from ddc.errors import DataError

# In order of preference. Spaces come last, since they also pad the others.
_DELIMITERS = ("\t", ";", "|", ",", SPACES)
_MAX_LINE = 2**18
# Quotes that are further apart than this are strays, and not the ends of one cell.
_MAX_QUOTED_LINES = 20
_JSON = re.compile(r'\s*(?:\{\s*"|\[\s*[\[{])')
_IS_JSON = f"the file is JSON, which has no one layout. {RECIPE}"
_SWAP_MARKS = str.maketrans(",.", ".,")
_CONTROL = re.compile(r"[\0-\x08\x0e-\x1a]")
_SPACED_CELL = re.compile(r'"([^"]*)"(?!\S)|(\S+)')
_OPENS_QUOTE = re.compile(r'(?:^|[,;\t|]) ?"(?:[^"]|"")*+$')
_CLOSES_QUOTE = re.compile(r'(?:[^"]|"")*+"(?:[,;\t|]|$)')


def read(content: bytes | str, request: Request) -> Table:
    """Labelled values, or else a delimited table."""
    lines, assumed = _lines(content, request.encoding)
    try:
        if _labelled.is_labelled(lines):
            return _labelled.read(lines, request)
        return _delimited(lines, assumed, request)
    except DataError:
        # A table may have a line of JSON above it, so only a failure shows that it is none.
        if _JSON.match("".join(lines[:3])) and "".join(lines[-3:]).rstrip().endswith(("}", "]")):
            raise DataError(_IS_JSON) from None
        raise


def _delimited(lines: list[str], assumed: bool, request: Request) -> Table:
    """``assumed`` tells whether the code page had to be assumed."""
    grid = _Lines(lines, request.delimiter or _delimiter(lines, request.decimal))
    advice = (
        "The file is not UTF-8, and was read as Windows-1252; if that is wrong, pass encoding=."
    )
    try:
        plan = ReadingPlan.make(grid, request)
    except MissingColumnError as error:
        raise MissingColumnError(f"{error} {advice}" if assumed else str(error)) from None
    _refuse_split_column(grid, plan, request)
    table = _grid.read(grid, plan, grid.in_bulk)
    # A name that the caller spelled out confirms the code page.
    names = [column.name for column in table.states + table.inputs if not column.name.isascii()]
    if assumed and names and all(name.isascii() for name in request.names):
        table.notes.append(f"Check the names {listing(names)}. {advice}")
    if _ends_mid_number(grid, plan):
        table.notes.append(
            f"Line {len(lines)}, the last, has fewer decimals than those before it and no line "
            "ending. If the logger was cut off there, delete that line."
        )
    return table


@attrs.frozen
class _Lines:
    """A `Grid` over the lines of a file."""

    lines: list[str]
    delimiter: str
    row_word = "line"

    def __len__(self) -> int:
        return len(self.lines)

    def cells(self, index: int) -> list[str]:
        return _split(self.lines[index], self.delimiter)

    def labels(self, index: int, width: int) -> list[str]:
        line = self.lines[index]
        labels = _split(line, self.delimiter)
        # A mark that stands alone in its cell, as in "#,t,x", is the name of a counter.
        mark = COMMENT.match(line)
        if mark and not (labels[0].strip() == mark[0].strip() and len(labels) == width):
            line = line[mark.end() :]
            labels = _split(line, self.delimiter)
        if self.delimiter == SPACES and len(labels) != width:
            aligned = re.split(r"\s{2,}|\t", line.strip())
            labels = aligned if len(aligned) == width else labels
        return [label.strip() for label in labels]

    def in_bulk(self, plan: ReadingPlan, span: range) -> Block | None:
        """Read rows with numpy's parser, or give None if one of them needs a closer look."""
        lines = self.lines[span.start : span.stop]
        indices = np.arange(span.start, span.stop)
        joined = "\n".join(lines)
        commented = "#" in joined or "%" in joined or ("/" in joined and "//" in joined)
        if not commented and (values := self._load(plan, lines)):
            return indices, values
        blank = self.delimiter + ' \t"'
        kept = [k for k, line in enumerate(lines) if line.strip(blank)]
        if commented:
            kept = [k for k in kept if not COMMENT.match(lines[k].lstrip('"'))]
        lines = [lines[k] for k in kept]
        if lines and self.delimiter != SPACES and not plan.written_time:
            lines = _fill_empty_cells(lines, self.delimiter)
        values = self._load(plan, lines) if lines else None
        return (indices[kept], values) if values else None

    def _load(self, plan: ReadingPlan, lines: list[str]) -> list[NDArray[Any]] | None:
        """The chosen columns of these lines, or None if numpy cannot parse them all."""
        positions = plan.positions
        width = len(_split(lines[0], self.delimiter))
        if not max(plan.layout.least_width, max(positions) + 1) <= width <= len(plan.layout.names):
            return None
        # A field for every cell makes numpy check the length of each row, which usecols does not.
        types = ["f8" if j in positions else "U1" for j in range(width)]
        for j in plan.written_time:
            types[j] = f"S{_clock.MAX_LENGTH}"
        delimiter = self.delimiter
        if plan.numbers.decimal == ",":
            # Swapped, not replaced: a stray point must not be read as a decimal mark.
            lines = "\n".join(lines).translate(_SWAP_MARKS).split("\n")
            delimiter = delimiter.translate(_SWAP_MARKS)
        try:
            records = np.loadtxt(
                lines,
                dtype=np.dtype([(str(j), code) for j, code in enumerate(types)]),
                delimiter=None if delimiter == SPACES else delimiter,
                comments=None,
                quotechar='"',
                ndmin=1,
            )
        except ValueError:
            return None
        if len(records) != len(lines):
            return None
        values = {j: records[str(j)].copy() for j in positions}
        for j in plan.written_time:
            lengths = np.char.str_len(values[j])
            values[j] = values[j].astype(f"S{max(lengths.max(), 1)}")
            # A cell that fills the field may be cut off, and one without a digit may be empty.
            codes = values[j].view(np.uint8).reshape(len(lines), -1)
            has_digit = (codes - np.uint8(ord("0")) < 10).any(axis=1)
            if ((lengths == _clock.MAX_LENGTH) | ~has_digit).any():
                return None
            if plan.numbers.decimal == ",":
                swapped = values[j].tobytes().translate(bytes.maketrans(b",.", b".,"))
                values[j] = np.frombuffer(swapped, values[j].dtype)
        return list(values.values())


def _lines(content: bytes | str, encoding: str | None) -> tuple[list[str], bool]:
    """The lines, and whether their code page had to be assumed."""
    text, assumed = (
        (content, False) if isinstance(content, str) else _files.decode(content, encoding)
    )
    # Loggers that lose power leave zeros at the end, and DOS left a Ctrl-Z.
    text = text.rstrip("\0\x1a")
    if len(_CONTROL.findall(text, 0, 4096)) > max(2, min(len(text), 4096) / 50):
        raise DataError(
            "the file holds binary data: it is not text, a workbook, .mat, .npz or .npy. "
            "If it is text, pass its encoding=."
        )
    # Files that were joined end to end have a byte-order mark at each seam.
    text = text.replace("\ufeff", "")
    # numpy would take a zero for the end of a cell.
    text = text.replace("\0", "\ufffd")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    _files.require_shape(text.count("\n"))
    lines = text.split("\n")
    if max(map(len, lines)) > _MAX_LINE:
        if _JSON.match(text):
            raise DataError(_IS_JSON)
        raise DataError(
            f"a line has more than {_MAX_LINE:,} characters, the limit. A log needs one row for "
            "each sample and one column for each signal."
        )
    if '"' in text:
        _join_quoted(lines)
    return lines, assumed


def _join_quoted(lines: list[str]) -> None:
    """Move each quoted cell that spans lines on to its first, so that line numbers stay."""
    odd = [i for i, line in enumerate(lines) if line.count('"') % 2]
    for first, last in itertools.pairwise(odd):
        opens = last - first < _MAX_QUOTED_LINES and _OPENS_QUOTE.search(lines[first])
        if opens and not COMMENT.match(lines[first]) and _CLOSES_QUOTE.match(lines[last]):
            lines[first : last + 1] = [" ".join(lines[first : last + 1])] + [""] * (last - first)


def _split(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return line.split(None if delimiter == SPACES else delimiter)
    if delimiter == SPACES:
        return [quoted or bare for quoted, bare in _SPACED_CELL.findall(line)]
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise DataError(f"a line cannot be split into cells ({error}).") from None


def _delimiter(lines: list[str], decimal: str | None) -> str:
    """Each line votes for the delimiter that leaves most of its digits in numbers and times."""
    votes = dict.fromkeys(_DELIMITERS, 0)
    for line in (lines[i][:2000] for i in spread(len(lines)) if not COMMENT.match(lines[i])):
        scores = {}
        for delimiter in _DELIMITERS:
            cells = _split(line, delimiter)
            data = "".join(cell for cell in cells if kind(cell).is_data)
            digits = sum(map(data.count, "0123456789"))
            scores[delimiter] = digits, len(cells) > 1 and delimiter != decimal
        best = max(scores, key=scores.__getitem__)
        votes[best] += scores[best][0]
    return max(votes, key=votes.__getitem__)


def _fill_empty_cells(lines: list[str], delimiter: str) -> list[str]:
    text = "\n".join(["", *lines, ""])
    # Twice, since each pass takes only every other cell of a run.
    for before, after in [(delimiter, delimiter)] * 2 + [("\n", delimiter), (delimiter, "\n")]:
        text = text.replace(before + after, f"{before}nan{after}")
    return text.split("\n")[1:-1]


def _ends_mid_number(grid: _Lines, plan: ReadingPlan) -> bool:
    """Whether a chosen column with a fixed number of decimals loses some at the end of the file."""
    *rows, last = (grid.cells(i) for i in range(max(0, len(grid) - 11), len(grid)))
    j = len(last) - 1
    if len(rows) < 10 or j not in plan.selection.positions or not kind(last[j]).is_data:
        return False
    *usual, final = (
        len("".join(row[j : j + 1]).strip().partition(plan.numbers.decimal)[2])
        for row in (*rows, last)
    )
    return final < min(usual) == max(usual)


def _refuse_split_column(grid: _Lines, plan: ReadingPlan, request: Request) -> None:
    """One column with decimal commas looks like two of integers, of which the first is chosen."""
    if request.delimiter or request.decimal or grid.delimiter != "," or any(plan.layout.names):
        return
    lines = [",".join(map(str, row)) for row in plan.layout.sample]
    if plan.selection.positions == [0] and all(re.fullmatch(r"\s*[+-]?\d+,\d+", s) for s in lines):
        raise DataError(
            f"{lines[0]!r} could be one number or two. Pass decimal=',' or delimiter=','."
        )
