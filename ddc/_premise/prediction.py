"""Whether the past of a log predicts what a memory leaves, which would make its premise false.

Each test compares two regressions on lagged signals, with and without the signals in question.

References
----------
Granger, "Investigating causal relations by econometric models and cross-spectral methods".
"""

from collections.abc import Sequence

import numpy as np

from ddc._premise.runs import is_ordered
from ddc._premise.standardised import ROWS_EACH, Log, standardised
from ddc._premise.wilks import Evidence
from ddc._support.values import Array
from ddc._transitions import loads_as_inputs
from ddc.dataset import Dataset

# Every delay up to this is tried. A longer one has to show in a correlation first.
USUAL_DELAY = 20
# With this delay, the extended state is near the most that a `Solver` accepts.
MOST_DELAY = 180
# A history covers the usual delays. It has this many regressors at most.
_MOST_REGRESSORS = 160
# So many transitions settle a test or a fit; more only take time.
ENOUGH_ROWS = 20_000
# A squared correlation is near its peak at this share of it.
_NEAR_PEAK = 0.5
# The peak counts if it is this many times what chance gives: four standard errors.
_SIGNIFICANT = 16

# Signals, and the lags at which they are taken. A negative lag is in the future.
Lagged = tuple[Array, Sequence[int]]


def has_memory(data: Dataset, sigmas: float = 5.0) -> bool:
    """Whether earlier rows predict the next one, as they do not if the whole state is logged."""
    data = loads_as_inputs(data[:ENOUGH_ROWS])
    if not is_ordered(data):
        return False
    log = Log.of(data)
    y = log.signals.outputs
    u = log.signals.inputs
    lags = range(1, depth(log) + 1)
    # Few regressors give a sharp test, so short histories and single delays are tried apart.
    pasts: list[list[Lagged]] = [[(y, some), (u, some)] for some in (lags[:1], lags[:4], lags)]
    pasts += [[(u, [delay])] for delay in likely_delays(log)[1:]]
    target = (log.signals.following, [0])
    present = [(y, [0]), (u, [0])]
    return any(evidence(log, target, [*present], past).is_notable(sigmas) for past in pasts)


def evidence(log: Log, target: Lagged, given: list[Lagged], extra: list[Lagged]) -> Evidence:
    """What ``extra`` adds to ``given`` and a constant in predicting ``target``."""
    groups = [*given, *extra, target]
    reach = [lag for _, lags in groups for lag in lags]
    rows = log.rows(max(0, *reach), -min(0, *reach))
    known = _count(given)
    added = _count(extra)
    freedom = sum(map(len, rows)) - 1 - known - added
    if freedom <= 2 * _count([target]):
        return Evidence(0.0, 0, 0)
    index = np.concatenate(rows)

    def columns(part: slice) -> Array:
        taken = (signal.take(index[part] - lag, axis=1) for signal, lags in groups for lag in lags)
        return np.vstack([np.ones(len(index[part])), *taken])

    return Evidence.of(columns, len(index), given=1 + known, added=added, freedom=freedom)


def _count(group: list[Lagged]) -> int:
    return sum(len(signal) * len(lags) for signal, lags in group)


def depth(log: Log) -> int:
    """The longest history that the log can support."""
    width = len(log.signals.outputs) + len(log.signals.inputs) + len(log.loads)
    regressors = min(_MOST_REGRESSORS, len(log.signals) / ROWS_EACH)
    return int(max(1, min(USUAL_DELAY, log.typical_length / 4, regressors / width)))


def likely_delays(log: Log) -> list[int]:
    """The usual delays, and those just before a later peak in the correlation."""
    longest = int(min(MOST_DELAY, len(log.signals) / 10, log.typical_length / 3))
    usual = list(range(min(longest, USUAL_DELAY) + 1))
    if longest <= USUAL_DELAY or (peak := _correlation_peak(log, longest)) <= USUAL_DELAY:
        return usual
    # A lag makes the response peak some steps after it has begun.
    return sorted({*usual, *range(peak - USUAL_DELAY, min(peak + 2, longest) + 1)})


def _correlation_peak(log: Log, longest: int) -> int:
    """The lag at which the input's innovations show most in the output's changes, or 0."""
    inputs = log.signals.inputs
    changes = log.signals.following - log.signals.outputs
    autocorrelation = np.mean(inputs[:, 1:] * inputs[:, :-1], axis=1, keepdims=True)
    steps = np.diff(inputs, prepend=inputs[:, :1])
    previous = np.roll(inputs, 1, axis=1)
    innovations = steps + (1 - autocorrelation) * previous
    changes = standardised(changes, changes)
    length = inputs.shape[1]
    lagged = (innovations[:, : length - d] @ changes[:, d:].T for d in range(longest + 1))
    sizes = np.array([np.sum(product**2) for product in lagged])
    # Take the first lag that comes near the peak, since a periodic input has further peaks.
    first = int(np.argmax(sizes >= _NEAR_PEAK * sizes.max()))
    return first if sizes.max() > _SIGNIFICANT * np.sum(innovations**2) else 0
