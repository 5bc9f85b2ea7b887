"""Rows of cells, as a text file and a sheet both offer them.

A log can have millions of rows. So its layout is judged from a sample of them, and a row is split
into cells only when it is asked for.
"""

import re
from collections.abc import Sequence
from typing import Protocol

from ddc._rigs.logs._cells import Cell, text

# Not the error values of spreadsheets, which also begin with "#".
COMMENT = re.compile(r"\s*(?:#(?!N/A|[A-Z/0]+[!?])[#]*|%+|//)")
# The delimiter that stands for any run of spaces and tabs.
SPACES = " "
# A sample has this many rows from each end, and twice as many from in between.
SAMPLE = 40
# Multiples of the golden ratio spread evenly, and never fall in step with a pattern in the rows.
_GOLDEN = 0.6180339887


class Grid(Protocol):
    """The rows of a text file or a sheet."""

    @property
    def row_word(self) -> str:
        """What a message calls a row."""

    @property
    def delimiter(self) -> str | None:
        """None where cells have fixed places, so that a row cannot slip sideways."""

    def __len__(self) -> int: ...

    def cells(self, index: int) -> Sequence[Cell]: ...

    def labels(self, index: int, width: int) -> list[str]:
        """The row as a header for ``width`` columns, without a comment mark."""


def spread(length: int) -> list[int]:
    """The positions of a sample of so many rows, in order."""
    rows = range(length)
    inside = (int(length * (k * _GOLDEN % 1)) for k in range(2 * SAMPLE))
    return sorted({*rows[:SAMPLE], *rows[-SAMPLE:], *inside} - {length})


def is_blank(row: Sequence[Cell]) -> bool:
    return not any(map(text, row))


def is_skipped(row: Sequence[Cell]) -> bool:
    """Whether a row is blank or a comment."""
    return is_blank(row) or bool(COMMENT.match(text(row[0])))


def used_width(labels: list[str]) -> int:
    """The number of cells up to the last that is not empty."""
    return max((j + 1 for j, label in enumerate(labels) if label), default=0)
