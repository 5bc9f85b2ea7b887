"""Which signals of a log help to predict which: feedback, a late input, a hidden state.

Each question compares two regressions on lagged signals, with and without the signal in question.
None needs a model of the plant, so they can tell whether a fit is to be trusted.

References
----------
Granger, "Investigating causal relations by econometric models and cross-spectral methods".
"""

import math
from collections.abc import Sequence

import numpy as np

from ddc._identification.log import ROWS_EACH, Log
from ddc._identification.one_step import USUAL_DELAY, likely_delays
from ddc._identification.signals import is_held, is_stepped
from ddc._identification.wilks import Evidence
from ddc._premise.simulation import delayed, least_squares
from ddc._support.values import Array
from ddc._transitions import loads_as_inputs, successors
from ddc.dataset import Dataset

# A history covers the usual delays. It has this many regressors at most.
_MOST_REGRESSORS = 160
# A feedback law rarely remembers more outputs than this; more would only blunt the test.
_LAW_MEMORY = 6
# So many transitions settle a test or a fit; more only take time.
ENOUGH_ROWS = 20_000
# A copy may be delayed, or lag, by these many rows. It is judged on a few times this many means,
# to see past a sensor's noise. It has less than this share of its spread to itself.
_COPYING_DELAYS = (0, 1, 3)
_COPYING_LAGS = (3, 9)
_LEAST_BLOCKS = 20
_OWN_SHARE = 0.03

# Signals, and the lags at which they are taken. A negative lag is in the future.
Lagged = tuple[Array, Sequence[int]]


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


def feedback(log: Log, shift: int = 0) -> Evidence:
    """Whether outputs predict the input ``shift`` rows later, beyond its past and the loads."""
    y = log.signals.outputs
    u = log.signals.inputs
    n = depth(log)
    own = range(1 - shift, n + 1 - shift)
    given: list[Lagged] = [(u, own), (log.loads, range(n))]
    return evidence(log, (u, [-shift]), given, [(y, range(min(n, _LAW_MEMORY)))])


def is_test_signal(log: Log) -> bool:
    """Whether the inputs are steps or white noise, as a test's are and feedback's are not."""
    u = log.signals.inputs
    if is_held(log) or all(map(is_stepped, u)):
        return True
    return evidence(log, (u, [0]), [], [(u, range(1, min(depth(log), 4) + 1))]).over_chance(3) < 1


def effect(log: Log, j: int, delay: int = 0) -> Evidence:
    """Whether input ``j`` predicts the outputs beyond a long history of them and the others.

    Under feedback, only a probe can.
    """
    y = log.signals.outputs
    u = log.signals.inputs
    n = depth(log)
    lags = range(delay, delay + math.ceil(n / 2))
    others = np.delete(u, j, axis=0)
    given: list[Lagged] = [(y, range(delay + n)), (others, lags), (log.loads, range(n))]
    return evidence(log, (log.signals.following, [0]), given, [(u[j : j + 1], lags)])


def copied(signal: Array, others: Array) -> list[int]:
    """The positions of those ``others`` that a signal copies: one if that will do, all, or none."""
    alone = [j for j, other in enumerate(others) if _copies(signal, other[None])]
    if alone or len(others) < 2 or not _copies(signal, others):
        return alone[:1]
    return list(range(len(others)))


def _copies(signal: Array, others: Array) -> bool:
    """Whether the ``others`` and their recent past explain all the slow moves of a signal."""
    from scipy.signal import lfilter

    moves = others - others[:, :1]
    lagged = [lfilter([1 / span], [1, 1 / span - 1], moves) for span in _COPYING_LAGS]
    late = [delayed(move, rows) for move in moves for rows in _COPYING_DELAYS]
    signals = np.vstack([np.ones(len(signal)), *late, *lagged, signal])
    count = min(len(signal), ROWS_EACH * max(len(signals), _LEAST_BLOCKS))
    means = np.array([block.mean(axis=1) for block in np.array_split(signals, count, axis=1)]).T
    left = means[-1] - least_squares(means[:-1], means[-1]) @ means[:-1]
    return count >= ROWS_EACH * len(signals) and bool(left.std() < _OWN_SHARE * means[-1].std())


def idle_loads(data: Dataset) -> dict[int, str]:
    """The loads that can add nothing to a fit, and why."""
    idle = {}
    for k, load in enumerate(data.loads):
        earlier = [j for j in range(k) if j not in idle]
        if not np.ptp(load):
            idle[k] = "it is constant in the log"
        elif found := copied(load, data.loads[earlier]):
            idle[k] = f"it moves with {' and '.join(data.load_names[earlier[j]] for j in found)}"
    return idle


def is_ordered(data: Dataset) -> bool:
    """Whether any transition is known to follow another."""
    return bool((successors(data) >= 0).any())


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
