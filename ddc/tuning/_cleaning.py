"""The rows and the stride on which a log is fitted.

The log's own period comes first. A stride is for a dead time that is too long for a memory, or for
a plant so slow that its own period gives no design.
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


def comparisons(data: Dataset, known: Comparison | None = None) -> Iterator[Comparison]:
    """The comparisons to design on, for as long as the earlier ones give no design."""
    excerpt = data
    if len(data) > _LONG:
        rows = _EXCERPT
        if (data.n_states, data.n_inputs) == (1, 1):
            overview = Comparison(data, math.ceil(len(data) / _OVERVIEW))
            if overview.lags:
                if _needs_stride(overview) and overview.best.memory.delay >= _LEAST_BLOCKS:
                    yield Comparison(data, _stride(overview), overview.effect)
                    return
                rows = max(rows, round(_TIME_SCALES * min(overview.time_scale, len(data))))
        excerpt = _busiest(data, rows)
    own = known if known is not None and known.data == excerpt else Comparison(excerpt)
    is_slow = bool(own.lags) and _stride(own) > 1 and not own.aliases
    if not (is_slow and _needs_stride(own)):
        yield own
    if is_slow:
        yield Comparison(data, _stride(own), own.effect)
    elif excerpt is not data:
        yield Comparison(data)


def _needs_stride(comparison: Comparison) -> bool:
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
    pieces = 16
    size = rows // pieces
    moves = np.diff(data.inputs) ** 2
    activity = (moves / np.maximum(moves.sum(axis=1, keepdims=True), np.finfo(float).tiny)).sum(
        axis=0
    )
    by_piece = np.add.reduceat(activity, np.arange(0, len(activity), size))
    window = np.interp(np.arange(pieces), [0, pieces // 4, pieces], [0.5, 1.0, 0.5])
    start = size * int(np.argmax(np.correlate(by_piece, window)))
    return data[start : start + rows]
