"""Put a log with an uneven clock on an even grid: outputs are interpolated, and inputs held."""

import attrs
import numpy as np

from ddc._rigs.logs import _clock, _period
from ddc._rigs.logs._columns import Column, Table, stack
from ddc._support.values import Array, Indices
from ddc.errors import DataError

# Across more periods than this, a straight line says too little of what the rig did.
_LONG_GAP = 10
# If this share of the steps last one period, the others are hiccups and do not change it.
_MOSTLY = 0.9
# As many rows as a log may have.
_MOST_ROWS = 20_000_000


def resampled(table: Table, dt: float | None) -> tuple[Table, float]:
    """The table on a grid, and the period of that: ``dt``, or else the mean step."""
    assert table.time is not None
    steps = _clock.steps(table, table.time, dt)
    steps[table.seams[table.seams > 0] - 1] = np.nan
    is_break = ~(steps >= 0)
    times = np.append(0.0, np.cumsum(np.where(is_break, 0.0, steps)))
    has_output = ~np.isnan(stack(table.states)[0])
    own = _usual_step(np.diff(times[has_output]))
    period = dt or own
    longest = _LONG_GAP * max(period, own)
    runs = np.split(np.arange(len(times)), np.flatnonzero(is_break | (steps > longest)) + 1)
    if sum(np.ptp(times[run]) for run in runs) > _MOST_ROWS * period:
        raise DataError(f"a grid with dt={period:g} would have more than {_MOST_ROWS} rows.")
    grids = [_grid(times[run], period) for run in runs]

    def on_grid(column: Column, *, is_held: bool) -> Column:
        parts = []
        for run, grid in zip(runs, grids, strict=True):
            known = run[~np.isnan(column.values[run])]
            logged = (times[known], column.values[known])
            parts.append(_held(grid, *logged, period) if is_held else _line(grid, *logged, longest))
        return attrs.evolve(column, values=np.concatenate(parts))

    sources = [
        run[_latest(grid, times[run], period)] for run, grid in zip(runs, grids, strict=True)
    ]
    starts = np.cumsum([len(grid) for grid in grids[:-1]], dtype=np.int64)
    even = attrs.evolve(
        table,
        states=[on_grid(column, is_held=False) for column in table.states],
        inputs=[on_grid(column, is_held=True) for column in table.inputs],
        time=Column(table.time.name, np.concatenate(grids), "s"),
        rows=table.rows[np.concatenate(sources)],
        index=None,
        seams=starts[is_break[[run[0] - 1 for run in runs[1:]]]],
    )
    return even, period


def _usual_step(steps: Array) -> float:
    forward = steps[steps > 0]
    if not len(forward) or not np.isfinite(forward).all():
        raise DataError("the clock never moves forward, so there is nothing to resample.")
    is_regular = _period.regular(forward, None)
    if is_regular.mean() >= _MOSTLY:
        return _period.estimate(forward[is_regular])
    # Rows may come in bursts, so a gap is measured against the longer of the usual steps.
    return _period.estimate(forward[forward <= _LONG_GAP * np.quantile(forward, 0.75)])


def _grid(times: Array, period: float) -> Array:
    count = int((times[-1] - times[0]) / period + _period.JITTER) + 1
    return np.asarray(times[0] + period * np.arange(count))


def _latest(grid: Array, times: Array, period: float) -> Indices:
    """The last row at each time. One that is late by mere jitter counts, or inputs would lag."""
    return np.searchsorted(times, grid + _period.JITTER * period, side="right") - 1


def _held(grid: Array, times: Array, values: Array, period: float) -> Array:
    """NaN before the first value."""
    return np.append(values, np.nan)[_latest(grid, times, period)]


def _line(grid: Array, times: Array, values: Array, longest: float) -> Array:
    """NaN far from the values. Half a step beyond the first and the last, they still stand."""
    if not len(times):
        return np.full(len(grid), np.nan)
    edge = longest / _LONG_GAP / 2
    bounds = np.concatenate([[-np.inf, times[0] - edge], times, [times[-1] + edge, np.inf]])
    widths = np.diff(bounds)[np.searchsorted(bounds, grid) - 1]
    is_known = (widths <= longest) | np.isin(grid, times)
    return np.where(is_known, np.interp(grid, times, values), np.nan)
