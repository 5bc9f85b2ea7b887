"""The rows and the stride on which a log is fitted.

The log's own period comes first. A stride is for a dead time that is too long for a memory, or for
a plant so slow that its own period gives no design.
"""

from collections.abc import Iterator

import numpy as np

from ddc._premise.prediction import ENOUGH_ROWS, MOST_DELAY
from ddc._rigs.identification.experiment import Experiment
from ddc._rigs.identification.paths import Paths
from ddc._rigs.identification.verdict import FOLLOWS, Verdict, finest_block, verdict_on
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
    last = None
    for own in _verdicts_on(whole if excerpt is data else Experiment.of(excerpt), known):
        stride = _stride(own.dead_time) if own.lags and not own.has_aliases else 1
        if stride == 1 and own.shortest_line > MOST_DELAY and own.lags and not own.has_aliases:
            # The dead times of several inputs add up.
            stride = 2
        if stride == 1 or own.shortest_line <= MOST_DELAY:
            yield own
        if stride > 1:
            yield next(_verdicts_on(Experiment.of(data, stride)))
        elif excerpt is not data:
            last = whole
    if last is not None:
        yield next(_verdicts_on(last))


def _verdicts_on(experiment: Experiment, known: Verdict | None = None) -> Iterator[Verdict]:
    """With loads or several loops, the more promising of the two families comes first."""
    data = experiment.data
    is_single = (data.n_states, data.n_inputs) == (1, 1)
    # Several loops under feedback may be unstable. A spare sensor shows what the paths cannot.
    suits_paths = bool(data.load_names) if is_single else not experiment.under_feedback
    paths = Paths.of(experiment) if suits_paths and data.n_states <= data.n_inputs else None
    is_first = paths is not None and (is_single or experiment.is_held or paths.misfit <= FOLLOWS)
    if paths is not None and is_first and (verdict := paths.verdict()) is not None:
        yield verdict
        if is_single or (verdict.is_exact and not paths.has_twin_integrators):
            return
    yield known or verdict_on(experiment)
    if paths is not None and not is_first and (verdict := paths.verdict()) is not None:
        yield verdict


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
