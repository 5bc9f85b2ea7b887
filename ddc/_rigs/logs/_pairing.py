"""Join the inputs of a second log to the states of the first.

Rows are paired in order. A shift between the two logs would pass for a delay or a late input, so
their clocks are compared wherever both have one.
"""

import contextlib
import re
from collections.abc import Callable

import attrs
import numpy as np

from ddc._rigs.logs import _clock, _period, _trajectories
from ddc._rigs.logs._columns import Column, Table, fold
from ddc.errors import DataError


def with_likely_clock(
    table: Table, other: Table, read: Callable[[str], Table], dt: float | None
) -> Table:
    """The second log, indexed by a column that holds times though the caller did not name it."""
    if other.time or not _clock_of(table):
        return other
    ours = fold(table.time.name) if table.time and table.time.name[:1].isalpha() else None
    # Signals of a matrix share their names across files, whatever they hold.
    same = [name for name in other.names if fold(name) == ours and not re.search(r"\d\]$", name)]
    for name in [*same, *filter(_clock.NAME.fullmatch, other.names)]:
        # A column that only has the name of a clock is no reason to refuse the log.
        with contextlib.suppress(DataError):
            times = read(name).time
            if times and _period.typical_step(_clock.steps(other, times, dt)):
                return attrs.evolve(other, index=times)
    return other


def pair(table: Table, other: Table, dt: float | None) -> Table:
    """Add the inputs row by row. Clocks that differ are refused if both were named."""
    length = len(table.rows)
    found = len(other.rows)
    if not found or found not in (length, length - 1):
        raise DataError(
            f"input_source has {found} rows, but to go with {length} rows of states it must have "
            f"{length - 1} or {length}."
        )
    if table.was_reversed != other.was_reversed:
        raise DataError(
            "one of the two logs has its newest row first, and the other does not or has no clock. "
            "Rows are paired in order, so give both their times, or put the oldest row first."
        )
    notes = table.notes + [f"In input_source: {note}" for note in other.notes]
    ours = _clock_of(table)
    theirs = _clock_of(other)
    if ours and theirs:
        try:
            _require_one_clock(table, ours, other, theirs, dt)
        except DataError as error:
            if table.time and other.time:
                raise
            notes.append(f"Check the pairing: {error}")
    if not other.time:
        notes += [f"In input_source: {note}" for note in _trajectories.skipped_rows(other)]
    padding = np.full(length - found, np.nan)
    inputs = [attrs.evolve(c, values=np.append(c.values, padding)) for c in other.inputs]
    seams = np.union1d(table.seams, other.seams)
    return attrs.evolve(table, inputs=inputs + table.inputs, notes=notes, seams=seams)


def _clock_of(table: Table) -> Column | None:
    """An index of integers may only count rows, so it is no clock."""
    index = table.index if table.index and table.index.values.dtype.kind != "i" else None
    return table.time or index


def _require_one_clock(
    table: Table, ours: Column, other: Table, theirs: Column, dt: float | None
) -> None:
    """Raise a DataError at the first row in which the two clocks differ by more than jitter."""
    steps = _clock.steps(table, ours, dt)
    other_steps = _clock.steps(other, theirs, dt)
    period = _period.typical_step(steps)
    offset = _clock.offset(table, ours, theirs, period)
    apart = np.nancumsum(np.append(offset, other_steps - steps[: len(other_steps)]))
    if (differs := np.abs(apart) > _period.JITTER * period).any():
        raise DataError(
            f"the times in input_source part from these at {table.place(np.argmax(differs))}. "
            "Rows are paired in order, so put both logs on one clock first."
        )
