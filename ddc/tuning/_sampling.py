"""The rows and the stride on which a log is fitted.

The log's own period comes first. A stride is for a dead time that is too long for a memory, or for
a plant so slow that its own period gives no design.
"""

from collections.abc import Iterator

import numpy as np

from ddc._identification.causality import ENOUGH_ROWS
from ddc._identification.experiment import Experiment
from ddc._identification.one_step import MOST_DELAY
from ddc._identification.verdict import FOLLOWS, Verdict, finest_block, verdict_on
from ddc.dataset import Dataset

# A stride adds about one step of delay. With this many in the dead time, that costs little.
_STRIDES_IN_DEAD_TIME = 25
# An excerpt is placed to within one of this many pieces of its length.
_PIECES = 16


def verdicts(data: Dataset, known: Verdict | None = None) -> Iterator[Verdict]:
    """Those to design on, for as long as the earlier ones give no design.

    ``known`` is used in place of a new verdict, if it is one on the same rows.
    """
    if known is not None and known.experiment.data != data:
        known = None
    whole = Experiment.of(data) if known is None else known.experiment
    plain = whole.plain
    # Fits at the log's own period could not bring so long a delay within a memory.
    if plain is not None and plain.misfit <= FOLLOWS and plain.delay > 2 * MOST_DELAY:
        yield verdict_on(Experiment.of(data, _stride(plain.dead_time)))
        return
    excerpt = _busiest(data, ENOUGH_ROWS * finest_block(whole))
    own = known or verdict_on(whole if excerpt is data else Experiment.of(excerpt))
    # By Skogestad's half rule, the shorter lags count as dead time with half their length.
    stride = _stride(own.best.memory.delay + sum(own.lags[1:]) / 2)
    is_slow = bool(own.lags) and stride > 1 and not own.has_aliases
    if not is_slow or min(trial.delay for trial in own.trials) <= MOST_DELAY:
        yield own
    if is_slow:
        yield verdict_on(Experiment.of(data, stride))
    elif excerpt is not data:
        yield verdict_on(whole)


def _stride(dead_time: float) -> int:
    return max(1, int(dead_time / _STRIDES_IN_DEAD_TIME))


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
