"""What the caller asks of a log, and what the reader of every format gives back.

A `Request` goes in and a `Table` comes out, whatever the format. So names are matched, and missing
ones reported, in one way for all.
"""

import difflib
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from ddc._support.values import Array
from ddc.errors import DataError

Key = str | int
RECIPE = (
    "Make a table of it with pandas, and pass the DataFrame: see the recipe under 'Long layouts "
    "and JSON' in docs/log_formats.rst."
)
Rows = NDArray[np.int64]


@attrs.frozen
class Request:
    """The validated arguments of `read_log`, for one source."""

    states: tuple[Key, ...]
    inputs: tuple[Key, ...]
    time: Key | None
    dt: float | None
    header: bool | None
    delimiter: str | None
    decimal: str | None
    encoding: str | None
    sheet: Key | None
    # A file of inputs may lack the time column of the file of states.
    time_is_optional: bool = False
    # What the caller called the measured signals.
    measured: str = "states"
    # Further columns that continue the time, as a time of day follows its date.
    time_parts: tuple[Key, ...] = ()
    time_unit: str | None = None
    # So many of the last inputs are loads, which are read just as inputs are.
    loads: int = 0

    @property
    def clock(self) -> tuple[Key, ...]:
        return () if self.time is None else (self.time, *self.time_parts)

    @property
    def names(self) -> set[str]:
        """The names asked for, folded."""
        keys = (*self.states, *self.inputs, *(() if self.time_is_optional else self.clock))
        return {fold(key) for key in keys if isinstance(key, str)}

    @property
    def has_positions(self) -> bool:
        return any(isinstance(key, int) for key in (*self.states, *self.inputs, *self.clock))


@attrs.frozen(eq=False)
class Column:
    """One signal as floats, NaN where empty. Time may also be datetimes or byte strings."""

    name: str
    values: NDArray[Any]
    unit: str = ""


@attrs.frozen(eq=False)
class Table:
    """The requested columns of one source, all of one length."""

    states: list[Column]
    inputs: list[Column]
    time: Column | None
    # How the user finds each row in the source: "line" or "row", and its number.
    row_word: str
    rows: Rows
    # Every column or variable that the source has.
    names: Sequence[str]
    notes: list[str] = attrs.Factory(list)
    # Times or counts that were not asked for, but that show where rows are missing.
    index: Column | None = None
    # The rows at which another run begins.
    seams: Rows = attrs.Factory(lambda: np.zeros(0, np.int64))
    # The heads of columns that were not asked for, but that may show which way time runs.
    other_clocks: list[Column] = attrs.Factory(list)
    was_reversed: bool = False
    # So many of the last inputs are loads. It has no default, since a law would command them.
    loads: int = attrs.field(kw_only=True)

    def reversed(self) -> "Table":
        """With the last row first. Each row keeps its number."""

        def flipped(column: Column) -> Column:
            return attrs.evolve(column, values=column.values[::-1])

        return attrs.evolve(
            self,
            states=list(map(flipped, self.states)),
            inputs=list(map(flipped, self.inputs)),
            time=self.time and flipped(self.time),
            rows=self.rows[::-1],
            index=self.index and flipped(self.index),
            seams=np.sort(len(self.rows) - self.seams[self.seams > 0]),
            was_reversed=True,
        )

    def place(self, index: int | np.integer[Any]) -> str:
        return f"{self.row_word} {self.rows[index]}"


@attrs.frozen
class Selection:
    """The positions of the requested columns."""

    states: list[int]
    inputs: list[int]
    time: int | None
    names: Sequence[str]
    time_parts: list[int] = attrs.Factory(list)
    loads: int = 0

    @property
    def positions(self) -> list[int]:
        return self.states + self.inputs + ([] if self.time is None else [self.time])

    def table(self, columns: dict[int, Column], row_word: str, rows: Rows) -> Table:
        return Table(
            [columns[j] for j in self.states],
            [columns[j] for j in self.inputs],
            None if self.time is None else columns[self.time],
            row_word,
            rows,
            self.names,
            loads=self.loads,
        )


class MissingColumnError(DataError):
    """A requested column does not exist."""


def select(request: Request, names: Sequence[str]) -> Selection:
    """Find the requested columns among ``names``, in which a nameless column is ``""``."""
    time = request.time
    if request.time_is_optional and fold(str(time)) not in map(fold, names):
        time = None
    roles = ["inputs"] * (len(request.inputs) - request.loads) + ["loads"] * request.loads
    selection = Selection(
        [_position(key, names, request.measured) for key in request.states],
        [_position(key, names, role) for key, role in zip(request.inputs, roles, strict=True)],
        None if time is None else _position(time, names, "time"),
        names,
        [] if time is None else [_position(key, names, "time") for key in request.time_parts],
        request.loads,
    )
    chosen = selection.positions + selection.time_parts
    for j in chosen:
        if chosen.count(j) > 1:
            raise DataError(
                f"{describe(names[j], j)} is chosen twice among states, inputs, loads and time; "
                "a column can be only one signal."
            )
    return selection


def refuse_long_layout(request: Request, cells: Iterable[object]) -> None:
    """For a log that lacks a column, whose name may stand in the cells instead."""
    found = sorted(
        request.names.intersection(fold(cell) for cell in cells if isinstance(cell, str))
    )
    if found:
        raise MissingColumnError(
            f"{brief(found[0])} is no column but a value in one, so this log has the long layout: "
            f"a row for each reading of each signal. {RECIPE}"
        )


def matches(key: str, names: Sequence[str]) -> list[int]:
    """The positions of a name. Exact spelling comes first, so that "t" and "T" can differ."""
    found = [j for j, name in enumerate(names) if name == key.strip()]
    return found or [j for j, name in enumerate(names) if fold(name) == fold(key)]


def fold(name: str) -> str:
    """A name without its letter case, its padding and the way its accents are encoded."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def describe(name: str, position: int) -> str:
    return f"column {brief(name)}" if name else f"column {position} (counted from 0)"


def brief(text: str) -> str:
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listing(names: Iterable[str]) -> str:
    shown = [brief(name) for name in names]
    return ", ".join(shown[:60]) + (f" and {len(shown) - 60} more" if len(shown) > 60 else "")


def stack(columns: list[Column]) -> Array:
    return np.array([column.values for column in columns], dtype=np.float64)


def _position(key: Key, names: Sequence[str], argument: str) -> int:
    """That of a column which is asked for by name or by position."""
    if isinstance(key, int):
        if key < len(names):
            return key
        raise MissingColumnError(
            f"{argument} asks for position {key}, but positions count from 0 and there are only "
            f"{len(names)} columns" + (f": {listing(names)}." if any(names) else ".")
        )
    found = matches(key, names)
    if len(found) == 1:
        return found[0]
    if found:
        raise DataError(
            f"{key!r} in {argument} is ambiguous: the columns at positions {found} are called "
            f"{listing(names[j] for j in found)}. Give its position instead."
        )
    if not any(names):
        raise MissingColumnError(
            f"{argument} asks for {key!r}, but no header names the {len(names)} columns. "
            f"Give their positions, as integers from 0 to {len(names) - 1}."
        )
    close = difflib.get_close_matches(key, names, n=1)
    raise MissingColumnError(
        f"{argument} asks for {key!r}, but the columns are {listing(names)}."
        + (f" Did you mean {brief(close[0])}?" if close else "")
    )
