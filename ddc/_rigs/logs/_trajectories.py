"""Decide which rows follow one another, and make those pairs the transitions.

A transition across a gap is no transition of the plant, and one is enough to spoil a bound. So two
rows are paired only if they are complete and one period apart. Whatever is left out is reported.
"""

import contextlib

import attrs
import numpy as np
from numpy.typing import NDArray

from ddc._rigs.logs import _clock, _period
from ddc._rigs.logs._columns import Column, Table, brief, stack
from ddc._rigs.logs._period import GAP, JITTER
from ddc._support.values import Array, Indices
from ddc.dataset import ANOTHER_EXPERIMENT, Dataset, linked
from ddc.errors import DataError

# A loop that sleeps for dt runs late by a few per cent; more than this is another period.
_DISAGREEMENT = 0.1
# A log that loses more than this share of its rows to its clock is better resampled.
_COSTLY = 0.1
_RESAMPLE = "Pass resample=True to put the log on an even grid."
_WITHOUT_TIME = "If the rows are evenly spaced all the same, leave out time and pass dt=."

Mask = NDArray[np.bool_]


def require_finite(table: Table) -> None:
    """Raise a DataError at the first infinite value. An empty cell is no error."""
    for column in table.states + table.inputs + ([table.time] if table.time else []):
        if column.values.dtype.kind == "f" and (bad := np.isinf(column.values)).any():
            name = f", column {brief(column.name)}" if column.name else ""
            raise DataError(
                f"{table.place(np.argmax(bad))}{name}: the value is infinite. "
                "Correct or empty the cell."
            )


def oldest_first(table: Table) -> Table:
    """Historians export the newest row first. Without ``time``, any other clock shows that."""
    if table.time is not None:
        return table.reversed() if _clock.direction(table, table.time) < 0 else table
    directions = {}
    for clock in table.other_clocks:
        with contextlib.suppress(DataError):
            directions[_clock.direction(table, clock)] = clock
    if -1 not in directions or 1 in directions:
        return table
    clock = directions[-1]
    # Plain numbers could also be counting down.
    if clock.values.dtype.kind in "if":
        note = f"Turned the log round, since {brief(clock.name)} runs backwards."
        table = attrs.evolve(table, notes=[*table.notes, note])
    return table.reversed()


def dataset(table: Table, dt: float | None) -> tuple[Dataset, list[str]]:
    """The transitions, and what the user should be told about them."""
    if len(table.rows) < 2:
        raise DataError(f"a transition needs two rows of data, but the log has {len(table.rows)}.")
    x = stack(table.states)
    u = stack(table.inputs)
    has_state, has_input = (np.asarray(~np.isnan(signals).any(axis=0)) for signals in (x, u))
    _require_shared_rows(table, has_state, has_input)
    # A transition needs no input in its second row.
    usable = has_state[:-1] & has_input[:-1] & has_state[1:]
    empty = ~has_state | np.append(~has_input[:-1], False)
    causes = {"an empty cell or an incomplete row": empty}
    notes = list(table.notes)
    seams = _seams(table)
    causes["the start of another run"] = seams
    usable &= ~seams[1:]
    # How many periods each step lasts, if that is known.
    periods = np.where(seams[1:], np.nan, 1.0)
    is_uneven = False
    if table.time is None:
        notes += skipped_rows(table)
    else:
        steps = np.where(seams[1:], np.nan, _clock.steps(table, table.time, dt))
        regular, period = _regular(steps, dt)
        if dt is None:
            notes += _clock.notes_on_unit(table.time)
        is_uneven = float(np.mean(usable & ~regular & (steps >= 0))) > _COSTLY
        usable &= regular
        dt = dt or period
        periods = np.where(regular, 1.0, steps / period)
        causes["an empty time"] = _clock.is_missing(table.time) & ~empty
        # Blame the later row of each step, and only once where that row is empty.
        for cause, found in {
            "a repeated time": steps == 0,
            "a step back in time": steps < 0,
            "a gap in time": ~regular & (steps > period),
            "a step shorter than the period": ~regular & (steps > 0) & (steps < period),
        }.items():
            causes[cause] = np.append(False, found) & ~empty
    found_causes = "; ".join(_places(table, c, rows) for c, rows in causes.items() if rows.any())
    first = np.flatnonzero(usable)
    if not len(first):
        raise DataError(f"no two rows make a transition, because of {found_causes}.")
    is_followed = np.append(np.diff(first) == 1, False)
    if not usable.all():
        count = int((~is_followed).sum())
        notes.append(
            f"Left out {len(usable) - len(first)} of {len(usable)} transitions, because of "
            f"{found_causes}. The rest form {count} trajector{'y' if count == 1 else 'ies'}."
        )
    if is_uneven:
        notes.append(_RESAMPLE)
    now, then = (slice(-1), slice(1, None)) if usable.all() else (first, first + 1)
    m = len(u) - table.loads
    data = Dataset(
        x[:, now],
        u[:m, now],
        x[:, then],
        dt=dt,
        state_names=_names(table.states),
        input_names=_names(table.inputs[:m]),
        loads=u[m:, now],
        load_names=_names(table.inputs[m:]),
    )
    # Linked in one go: a log with many empty cells has too many trajectories to concatenate.
    links = np.where(is_followed, np.arange(1, len(first) + 1), -1)
    ticks = None if usable.all() else _ticks(periods)[first]
    return linked(data, links, ticks=ticks), notes


def _ticks(periods: Array) -> Indices:
    """The place of each row on an even clock. A step of unknown length starts a new experiment."""
    far = ANOTHER_EXPERIMENT
    rows = np.where(periods >= 0, np.clip(np.rint(periods), 1, far), far)
    return np.append(0, np.cumsum(rows.astype(np.intp)))


def _require_shared_rows(table: Table, has_state: Mask, has_input: Mask) -> None:
    """Raise a DataError unless some row has all the signals."""
    if (has_state & has_input).any():
        return
    for column in table.states + table.inputs:
        if np.isnan(column.values).all():
            name = f"column {brief(column.name)}" if column.name else "a chosen column"
            raise DataError(
                f"{name} is empty. If it holds formulas, open and save the workbook in a "
                "spreadsheet program, so that they get values."
            )
    who = "the inputs and the states" if has_state.any() and has_input.any() else "the signals"
    raise DataError(
        f"{who} never share a row, as when each is logged on a clock of its own. With time=, "
        "resample=True puts them on one grid, and holds each input until its next value."
    )


def _regular(steps: Array, dt: float | None) -> tuple[Mask, float]:
    """Which steps last one period, and that period."""
    typical = _period.typical_step(steps)
    known = np.count_nonzero(~np.isnan(steps))
    repeated = np.count_nonzero(steps == 0)
    if not known:
        raise DataError(f"no two rows in succession have a time. {_WITHOUT_TIME}")
    if np.count_nonzero(steps < 0) > known / 2:
        raise DataError("time runs forwards at first, and then mostly backwards. Check time=.")
    if not typical or repeated > max(2, known / 4):
        raise DataError(
            f"the time repeats in {repeated} of {known} steps, so the clock is too coarse to "
            f"give the period. {_WITHOUT_TIME}"
        )
    if not np.isfinite(typical):
        raise DataError(f"the times are too large to subtract. {_WITHOUT_TIME}")
    regular = _period.regular(steps, dt)
    if dt is None and regular.sum() < (known - repeated) / 2:
        raise DataError(
            f"the rows are not evenly spaced: most steps differ by more than {JITTER:.0%} from "
            f"their median, {typical:g}. {_RESAMPLE} Or pass dt= to keep only the steps of that "
            f"length. {_WITHOUT_TIME}"
        )
    period = _period.estimate(steps[regular]) if regular.any() else typical
    if dt is not None and abs(period - dt) > _DISAGREEMENT * dt:
        raise DataError(
            f"dt={dt:g} contradicts the time column, whose rows are {period:g} apart. "
            "Leave out one of time and dt."
        )
    return regular, period


def _seams(table: Table) -> Mask:
    seams = np.zeros(len(table.rows), np.bool_)
    seams[table.seams] = True
    return seams


def skipped_rows(table: Table) -> list[str]:
    """Without a clock, nothing shows whether a skipped row stood for a sample."""
    values = table.rows if table.index is None else table.index.values
    if values.dtype.kind == "S":
        return []
    within = ~_seams(table)[1:]
    with np.errstate(invalid="ignore", over="ignore"):
        distances = np.diff(values)
    if values.dtype.kind == "i":
        usual = np.quantile(distances[within], 0.5, method="lower") if within.any() else 0
        skipped = within & (distances != usual)
    else:
        # Times may jitter or repeat.
        lengths = distances / np.timedelta64(1, "s") if values.dtype.kind in "mM" else distances
        skipped = within & ((lengths < 0) | (lengths > GAP * _period.typical_step(lengths)))
    if not skipped.any():
        return []
    before = _places(table, "a skipped row", np.append(False, skipped), "before")
    return [
        f"Took the samples as consecutive across {before}. If samples are missing there, pass "
        "time=, or write NaN in a row to end the trajectory."
    ]


def _places(table: Table, cause: str, rows: Mask, preposition: str = "at") -> str:
    found = np.flatnonzero(rows)
    more = f" and {len(found) - 3} more" if len(found) > 3 else ""
    return f"{cause} {preposition} {', '.join(table.place(i) for i in found[:3])}{more}"


def _names(columns: list[Column]) -> list[str] | None:
    names = [column.name for column in columns]
    return names if all(names) and len(set(names)) == len(names) else None
