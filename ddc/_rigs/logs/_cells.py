"""What a single cell means: a number, a time, nothing, or text.

The trap is ``1,234``, which is a little over one in some countries and over a thousand in others.
The decimal mark is settled once for each source, and a cell that stays ambiguous is refused.
"""

import enum
import math
import re
from collections.abc import Iterable, Sequence

import attrs

from ddc._rigs.logs import _clock
from ddc._rigs.logs._columns import brief
from ddc.errors import DataError

Cell = str | float

_EMPTY = {"", "nan", "+nan", "-nan", "na", "n/a", "#n/a", "<na>", "nat", "null", "none", "-", "--"}
_FLAGS = {"true": 1.0, "false": 0.0, "on": 1.0, "off": 0.0}
_OTHER = {".": ",", ",": "."}
_PLAIN = {
    mark: re.compile(rf"[+-]?(?:\d++[{mark}]?\d*+|[{mark}]\d++)(?:[eE][+-]?\d++)?", re.ASCII)
    for mark in _OTHER
}
_GROUPED = {
    mark: re.compile(
        rf"[+-]?[1-9]\d{{0,2}}([{other} '’\xa0\u202f])\d{{3}}(?:\1\d{{3}})*(?:[{mark}]\d*)?",
        re.ASCII,
    )
    for mark, other in _OTHER.items()
}
# One thousand two hundred and thirty-four, or a little more than one.
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)


class Kind(enum.Enum):
    """What a cell holds. Numbers and times are *data*."""

    EMPTY = enum.auto()
    NUMBER = enum.auto()
    TIME = enum.auto()
    TEXT = enum.auto()

    @property
    def is_data(self) -> bool:
        return self in (Kind.NUMBER, Kind.TIME)


def text(cell: Cell) -> str:
    return cell.strip() if isinstance(cell, str) else f"{cell:.15g}"


def is_empty(cell: Cell) -> bool:
    return cell.strip().lower() in _EMPTY if isinstance(cell, str) else math.isnan(cell)


def kind(cell: Cell) -> Kind:
    """What a cell holds, whichever decimal mark the file turns out to use."""
    if is_empty(cell):
        return Kind.EMPTY
    if not isinstance(cell, str) or _marks(cell):
        return Kind.NUMBER
    return Kind.TIME if _clock.is_time(cell) else Kind.TEXT


@attrs.frozen
class Numbers:
    """The way that one source spells numbers."""

    decimal: str
    # Only the caller's word makes the other mark in "1,234" a separator of thousands.
    stated: bool

    @classmethod
    def detect(
        cls, stated: str | None, chosen: Sequence[Cell], others: Iterable[Cell], usual: str | None
    ) -> "Numbers":
        """Judge by the chosen cells, or failing that by the others.

        A cell such as ``1.234`` proves nothing, and passes only if its mark is the ``usual`` one.
        """
        if stated:
            return cls(stated, True)
        ambiguous = [text(c) for c in chosen if isinstance(c, str) and _EITHER.fullmatch(text(c))]
        for cells in (chosen, others if ambiguous else ()):
            votes = [m for c in cells if isinstance(c, str) and len(m := _marks(c)) == 1]
            if votes:
                return cls(max(_OTHER, key=votes.count), False)
        for cell in ambiguous:
            if cell[-4] != usual:
                raise DataError(_either(cell))
        return cls(".", False)

    def read(self, cell: Cell) -> float:
        """The value, NaN for an empty cell, or a `DataError` that the caller gives a place."""
        if not isinstance(cell, str):
            return cell
        cell = cell.strip()
        value = _value(cell, self.decimal)
        if value is None:
            if is_empty(cell):
                return math.nan
            if _marks(cell):
                raise DataError(
                    f"{brief(cell)} is not a number with the decimal mark {self.decimal!r}. "
                    f"Correct the cell, or pass decimal={_OTHER[self.decimal]!r}."
                )
            raise DataError(
                f"{brief(cell)} is not a finite number. Correct or empty it, or use another column."
            )
        if not self.stated and self.decimal not in cell and _EITHER.fullmatch(cell):
            raise DataError(_either(cell))
        return value


def _value(cell: str, decimal: str) -> float | None:
    cell = cell.replace("−", "-")
    if not _PLAIN[decimal].fullmatch(cell):
        grouped = _GROUPED[decimal].fullmatch(cell)
        if not grouped:
            return _FLAGS.get(cell.lower())
        cell = cell.replace(grouped[1], "")
    return float(cell.replace(",", "."))


def _marks(cell: str) -> str:
    """The decimal marks with which a cell is a number."""
    return "".join(mark for mark in _OTHER if _value(cell.strip(), mark) is not None)


def _either(cell: str) -> str:
    mark = cell[-4]
    return (
        f"{cell!r} is ambiguous. Pass decimal={mark!r} if it means {cell.replace(',', '.')}, or "
        f"decimal={_OTHER[mark]!r} if it means {cell.replace(mark, '')}."
    )
