"""The rows and the stride on which a log is fitted.

The log's own period comes first. A stride is for a dead time that is too long for a memory, or for
a plant so slow that its own period gives no design.

References
----------
Skogestad, "Simple analytic rules for model reduction and PID controller tuning", for the half rule.
"""

import math
from collections.abc import Iterator

import numpy as np

from ddc._identification.comparison import Comparison
from ddc._identification.one_step import MOST_DELAY
from ddc.dataset import Dataset

# A longer log is first looked at in this many blocks, which show how slow the plant is.
_LONG = 8000
_OVERVIEW = 1000
# It is then fitted on an excerpt of this many rows, or of this many of the plant's time scales.
_EXCERPT = 20_000
_TIME_SCALES = 20
# A stride adds about one step of delay. With this many in the dead time, that costs little.
_STRIDES_IN_DEAD_TIME = 25
# A dead time is measured in an overview only if it spans this many blocks.
_LEAST_BLOCKS = 3
# An excerpt is placed to within one of this many pieces of its length.
_PIECES = 16


def comparisons(data: Dataset, known: Comparison | None = None) -> Iterator[Comparison]:
    """The comparisons to design on, for as long as the earlier ones give no design."""
    excerpt = data
    if len(data) > _LONG:
        overview = _overview(data)
        if overview is not None and _shows_long_dead_time(overview):
            yield Comparison(data, _stride(overview), overview.effect)
            return
        excerpt = _busiest(data, _excerpt_rows(overview))
    own = known if known is not None and known.data == excerpt else Comparison(excerpt)
    is_slow = bool(own.lags) and _stride(own) > 1 and not own.aliases
    if not (is_slow and _needs_stride(own)):
        yield own
    if is_slow:
        yield Comparison(data, _stride(own), own.effect)
    elif excerpt is not data:
        yield Comparison(data)


def _overview(data: Dataset) -> Comparison | None:
    """A long log in a few blocks, if those show the plant's time constants."""
    if (data.n_states, data.n_inputs) != (1, 1):
        return None
    overview = Comparison(data, math.ceil(len(data) / _OVERVIEW))
    return overview if overview.lags else None


def _shows_long_dead_time(overview: Comparison) -> bool:
    return _needs_stride(overview) and overview.best.memory.delay >= _LEAST_BLOCKS


def _excerpt_rows(overview: Comparison | None) -> int:
    if overview is None:
        return _EXCERPT
    time_scale = min(overview.time_scale, len(overview.data))
    return max(_EXCERPT, round(_TIME_SCALES * time_scale))


def _needs_stride(comparison: Comparison) -> bool:
    """Whether every fit that could be the rig has too long a delay for a memory."""
    delays = [entry.delay for entry in comparison.contenders]
    return min(delays) * comparison.stride > MOST_DELAY


def _stride(comparison: Comparison) -> int:
    """By Skogestad's half rule, the smaller lags count as dead time with half their length."""
    dead_time = comparison.best.memory.delay + sum(comparison.lags[1:]) / 2
    return max(1, int(comparison.stride * dead_time / _STRIDES_IN_DEAD_TIME))


def _busiest(data: Dataset, rows: int) -> Dataset:
    """The stretch in which the inputs move most, with a lone step a quarter of the way in."""
    if len(data) <= rows:
        return data
    size = rows // _PIECES
    moves = np.diff(data.inputs) ** 2
    totals = np.maximum(moves.sum(axis=1, keepdims=True), np.finfo(float).tiny)
    activity = (moves / totals).sum(axis=0)
    by_piece = np.add.reduceat(activity, np.arange(0, len(activity), size))
    window = np.interp(np.arange(_PIECES), [0, _PIECES // 4, _PIECES], [0.5, 1.0, 0.5])
    start = size * int(np.argmax(np.correlate(by_piece, window)))
    return data[start : start + rows]
