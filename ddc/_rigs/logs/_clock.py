"""The seconds that pass between rows, from numbers, clock times or timestamps.

Written times are read a layout at a time: the cells that differ only in their digits are matched
once, and numpy takes the fields from all of them together. That keeps pace with the numbers.
"""

import re
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from ddc._rigs.logs._columns import Column, Table, brief, fold
from ddc._rigs.logs._period import DAY, if_days, typical_step
from ddc._support.values import Array
from ddc.errors import DataError

MAX_LENGTH = 64
_BLOCK = 2**15
# So many rows show which way a clock runs.
HEAD = 500
# Not "T", which is more often a temperature.
NAME = re.compile(r"(?:.*\.)?(?:t|(?i:time|timestamp))(?:[\W_]+\w{1,7}\W?)?")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*"
_TIME = re.compile(
    rf"""\s* (?=\w)
    (?: (?P<a>\d{{4}}|\d\d?|(?P<month_first>{_MONTH}))
        (?:[-/.]|[.,]?[ ](?=[a-z])|(?<=[a-z])[.,]?[ ])
        (?P<b>\d\d?|{_MONTH}) (?:[-/.]|(?<=[a-z])[.,]?[ ]|,[ ](?=\d{{4}})
            | (?(month_first)[ ](?=\d{{4}})|(?!)) )
        (?P<c>\d{{4}}|\d\d?) (?:[T_]|[.,]?[ ]+|$) )?
    (?: (?: (?P<days>\d{{1,4}}) [ ]days?,?[ ] )?
        (?P<hour>\d{{1,6}}) : (?P<minute>\d\d?) (?: : (?P<second>\d\d?) )?
        (?: (?:[.,]|:(?=\d{{3}}\b)) (?P<fraction>\d{{1,18}}) )?
        \s* (?P<half>[ap]m)? \s*
        (?: Z | UTC | GMT )?
        (?: (?P<sign>[+-]) (?P<zone_hour>\d\d) :? (?P<zone_minute>\d\d)? )? )?
    \s*""",
    re.ASCII | re.IGNORECASE | re.VERBOSE,
)
# Where the year, the month and the day stand among the three parts of a date.
_YEAR_FIRST = (0, 1, 2)
_MONTH_FIRST = (2, 0, 1)
_DAY_FIRST = (2, 1, 0)
# The years 2000 to 2099 as Excel and MATLAB count days.
_SERIAL_DAYS = ((36526, 73051), (730486, 767011))
# Beside such a date, a step of less than this many days (about a minute) is odd as seconds.
_SHORT_STEP = 8e-4
_UNITS = {
    1.0: "s|secs?|seconds?",
    1e-9: "ns|nsec|nanos|nanoseconds?",
    1e-6: "[uμ]s|[uμ]sec|micros|microseconds?",
    1e-3: "ms|msecs?|millis|milliseconds?",
    60.0: "mins?|minutes?",
    3600.0: "h|hrs?|hours?",
    DAY: r"days|(?<=[(\[])d(?:ay)?",
}


def is_time(cell: str) -> bool:
    return len(cell) < MAX_LENGTH and bool(_TIME.fullmatch(encode(cell).decode()))


def encode(cell: str) -> bytes:
    """A written time as a `Column` holds it."""
    return " ".join(cell.split()).encode("ascii", "replace")[:MAX_LENGTH]


def steps(table: Table, column: Column, dt: float | None) -> Array:
    """The time from each row to the next; NaN beside a row that has none."""
    readings = _written(table, column) if column.values.dtype.kind == "S" else _counted(column, dt)
    typical = [typical_step(reading) for reading in readings]
    if dt is not None:
        return readings[int(np.argmin([abs(step - dt) for step in typical]))]
    if len(readings) > 1 and max(typical) > min(typical):
        first = int(np.argmin(is_missing(column)))
        raise DataError(
            f"times such as {_shown(column, first)} ({table.place(first)}) are ambiguous: the rows "
            f"could be {' or '.join(f'{step:g}' for step in sorted(set(typical)))} seconds apart. "
            "Pass the period as dt=."
        )
    return readings[0]


def direction(table: Table, column: Column) -> int:
    """1 if most steps at the head of a log go forward in time, -1 if they go back, or else 0."""
    head = attrs.evolve(column, values=column.values[:HEAD])
    if len(head.values) < 2:
        return 0
    passed = (_written(table, head) if head.values.dtype.kind == "S" else _counted(head, None))[0]
    return int(np.sign(np.count_nonzero(passed > 0) - np.count_nonzero(passed < 0)))


def notes_on_unit(column: Column) -> list[str]:
    """A warning for numbers that were taken as seconds, but look like days."""
    if column.values.dtype.kind != "f" or _unit(column):
        return []
    with np.errstate(over="ignore"):
        seconds = if_days(np.diff(column.values))
    if seconds is None:
        return []
    return [
        "Took the times as seconds, but their unit may be days, as spreadsheets count them. If so, "
        f"pass dt={seconds:g}; if not, pass the period that you expect."
    ]


def offset(table: Table, ours: Column, theirs: Column, period: float) -> float:
    """The seconds from the start of one clock to that of another; 0 if they cannot be compared."""
    if ours.values.dtype.kind != theirs.values.dtype.kind:
        return 0.0
    if ours.values.dtype.kind == "f":
        # The period shows which unit was taken for a clock that states none.
        step = typical_step(np.diff(ours.values))
        scale = _unit(ours) or (period / step if step else 1.0)
        return float(theirs.values[0] * (_unit(theirs) or scale) - ours.values[0] * scale)
    starts = attrs.evolve(ours, values=np.append(ours.values[:1], theirs.values[:1]))
    return float(steps(table, starts, period)[0])


def is_missing(column: Column) -> NDArray[np.bool_]:
    values = column.values
    return np.asarray(values == b"" if values.dtype.kind == "S" else np.isnan(values))


def _counted(column: Column, dt: float | None) -> list[Array]:
    """The steps under each reading of times that are not text."""
    with np.errstate(over="ignore"):
        passed = np.diff(column.values)
        if passed.dtype.kind == "m":
            return [passed.astype("m8[ns]") / np.timedelta64(1, "ns") / 1e9]
        if unit := _unit(column):
            return [passed * unit]
        # A date that has lost its format is a number of days.
        is_date = any(
            ((low < column.values) & (column.values < high)).any()
            and not (column.values < low).any()
            for low, high in _SERIAL_DAYS
        )
        if dt or (is_date and (0 < typical_step(passed) < _SHORT_STEP or if_days(passed))):
            return [passed, passed * DAY]
    return [passed]


def _unit(column: Column) -> float | None:
    """Seconds per unit, as a units row or the end of the name states it."""
    for label in (column.unit, column.name):
        for seconds, spellings in _UNITS.items():
            if re.search(rf"(?:^|[\W_])(?:{spellings})\W*$", fold(label)):
                return seconds
    return None


def _written(table: Table, column: Column) -> list[Array]:
    """The steps under each reading of the times that the file itself cannot rule out."""
    cells = np.ascontiguousarray(column.values)
    dates = np.zeros((3, len(cells)), np.int32)
    seconds = np.full(len(cells), np.nan)
    matches = []
    for start in range(0, len(cells), _BLOCK):
        codes = cells[start : start + _BLOCK].view(np.uint8).reshape(-1, cells.itemsize)
        digits = codes - np.uint8(ord("0"))
        # With every digit replaced by 0, cells of one layout are equal.
        layouts = (codes - digits * (digits < 10)).view(cells.dtype).ravel()
        for group in _groups(layouts):
            rows = start + group
            if not cells[rows[0]].strip():
                continue
            match = _TIME.fullmatch(cells[rows[0]].decode("latin-1"))
            if not match:
                raise _bad_time(table, column, rows[0])
            matches.append(match)
            dates[:, rows], seconds[rows], valid = _fields(match, digits[group])
            if not valid.all():
                raise _bad_time(table, column, rows[np.argmin(valid)])
    if any(match["a"] for match in matches):
        return _dated(table, column, dates, seconds, matches)
    as_hours = _wrap(np.diff(seconds), DAY)
    if any(match["second"] or match["half"] for match in matches):
        return [as_hours]
    # 12:30 is hours and minutes, or minutes and seconds; 12:30.5 can only be the second.
    as_minutes = _wrap(np.diff(_as_minutes(seconds)), 3600.0)
    if any(match["fraction"] for match in matches):
        return [as_minutes]
    return [as_minutes, as_hours]


def _groups(layouts: NDArray[Any]) -> list[NDArray[np.intp]]:
    """The positions of each distinct layout, in the order of first appearance."""
    if (layouts == layouts[0]).all():
        return [np.arange(len(layouts))]
    order = np.argsort(layouts, kind="stable")
    ordered = layouts[order]
    groups = np.split(order, np.flatnonzero(ordered[1:] != ordered[:-1]) + 1)
    return sorted(groups, key=lambda group: int(group[0]))


def _fields(match: re.Match[str], digits: NDArray[Any]) -> tuple[Array, Array, NDArray[np.bool_]]:
    """The three parts of the date, the time of day, and whether that is a possible one."""

    def field(name: str) -> Array:
        value = np.zeros(len(digits))
        if (match[name] or "").isalpha():
            return value + _MONTHS.index(match[name][:3].lower()) + 1
        for j in range(*match.span(name)):
            value = 10 * value + digits[:, j]
        return value

    hour = field("hour")
    minute = field("minute")
    second = field("second")
    valid = (minute < 60) & (second <= 60)
    if match["half"]:
        valid &= hour <= 12
        hour = hour % 12 + (12 if match["half"].lower() == "pm" else 0)
    seconds = DAY * field("days") + 3600 * hour + 60 * minute + second
    seconds += field("fraction") / 10.0 ** len(match["fraction"] or "")
    if match["sign"]:
        zone = 3600 * field("zone_hour") + 60 * field("zone_minute")
        seconds += zone if match["sign"] == "-" else -zone
    return np.array([field("a"), field("b"), field("c")]), seconds, valid


def _as_minutes(seconds: Array) -> Array:
    """Read again as minutes and seconds what was read as hours and minutes."""
    whole = np.floor(seconds)
    return np.asarray(whole / 60 + (seconds - whole))


def _wrap(passed: Array, cycle: float) -> Array:
    """A clock without a date starts again at midnight."""
    return np.where(passed < -cycle / 2, passed + cycle, passed)


def _dated(
    table: Table, column: Column, dates: NDArray[Any], seconds: Array, matches: list[re.Match[str]]
) -> list[Array]:
    """The steps for each order of year, month and day under which all the dates exist."""
    first = next(match for match in matches if match["a"])
    if first["a"].isalpha():
        orders = [_MONTH_FIRST]
    elif len(first["a"]) == 4:
        orders = [_YEAR_FIRST]
    else:
        orders = [_DAY_FIRST]
        if first["b"].isdigit():
            orders.append(_MONTH_FIRST)
        if len(first["c"]) < 4:
            orders.append(_YEAR_FIRST)
    # A date lasts for many rows, so the calendar is consulted only where it changes.
    changes = np.flatnonzero(np.append(True, (dates[:, 1:] != dates[:, :-1]).any(axis=0)))
    readings = []
    worst = 0
    for order in orders:
        year, month, day = dates[:, changes][list(order)].astype(np.int64)
        months = (12 * (np.where(year < 100, year + 2000, year) - 1970) + month - 1).astype("M8[M]")
        days = months.astype("M8[D]") + (day - 1).astype("m8[D]")
        valid = (month >= 1) & (month <= 12) & (days.astype("M8[M]") == months)
        valid |= np.isnan(seconds[changes])
        if valid.all():
            readings.append(np.diff(seconds))
            readings[-1][changes[1:] - 1] += DAY * np.diff(days.astype(np.int64))
        else:
            worst = max(worst, changes[np.argmin(valid)])
    if not readings:
        raise _bad_time(table, column, worst)
    # When a log runs through midnight, the wrong order of day and month jumps by weeks.
    return sorted(readings, key=lambda reading: float(np.nansum(np.abs(reading))))


def _shown(column: Column, index: int) -> str:
    value = column.values[index]
    return brief(value.decode("latin-1").strip()) if isinstance(value, bytes) else f"{value:.12g}"


def _bad_time(table: Table, column: Column, index: int) -> DataError:
    name = f"column {brief(column.name)}" if column.name else "the time column"
    return DataError(
        f"{table.place(index)}, {name}: {_shown(column, index)} is not a time. Use seconds, a "
        "clock time such as 13:05:00.25 or a timestamp such as 2024-01-31 13:05:00, or leave out "
        "time and pass dt=."
    )
