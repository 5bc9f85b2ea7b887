"""Which signals of a log help to predict which: feedback, an effect, a copy.

Each question compares two regressions on lagged signals, with and without the signal in question.
None needs a model of the plant, so they can tell whether a fit is to be trusted.

References
----------
Granger, "Investigating causal relations by econometric models and cross-spectral methods".
"""

import math

import numpy as np

from ddc._premise.prediction import Lagged, depth, evidence
from ddc._premise.simulation import delayed, least_squares
from ddc._premise.standardised import ROWS_EACH, Log
from ddc._premise.wilks import Evidence
from ddc._rigs.identification.signals import is_held, is_stepped
from ddc._support.values import Array
from ddc.dataset import Dataset

# A feedback law rarely remembers more outputs than this; more would only blunt the test.
_LAW_MEMORY = 6
# A copy may be delayed, or lag, by these many rows. It is judged on a few times this many means,
# to see past a sensor's noise. It has less than this share of its spread to itself.
_COPYING_DELAYS = (0, 1, 3)
_COPYING_LAGS = (3, 9, 27)
_LEAST_BLOCKS = 20
_COPY = 0.03
# A load that follows the outputs has less than this share.
_FOLLOWER = 0.4
# A law explains an input exactly if it leaves this share of its spread. A kick is this many times
# what nine moves in ten stay below, which normal noise reaches once in a billion.
_EXACT_LAW = 1e-4
_KICK = 3.7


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


def has_probe(log: Log) -> bool:
    """Whether a lone input under feedback has moves that the outputs and the loads did not cause.

    Without any, a load seems to excite the loop, and yet only the form of a fit separates the plant
    from the controller. Such moves come as kicks, as from a set point, or show in the output.
    """
    y = log.signals.outputs
    u = log.signals.inputs
    n = depth(log)
    rows = np.concatenate(log.rows(n, 0) or [np.arange(0)])
    if len(rows) < ROWS_EACH * n:
        return True
    lagged = [signal[:, rows - lag] for signal in (y, log.loads) for lag in range(n)]
    known = np.vstack([np.ones(len(rows)), *lagged, *(u[:, rows - 1 - lag] for lag in range(n))])
    own = np.zeros(u.shape)
    own[0, rows] = u[0, rows] - np.linalg.lstsq(known.T, u[0, rows], rcond=None)[0] @ known
    if np.abs(own).max() < _EXACT_LAW:
        return False
    if np.abs(own).max() > _KICK * np.quantile(np.abs(own[0, rows]), 0.9):
        return True
    given: list[Lagged] = [(y, range(n)), (log.loads, range(n))]
    return evidence(log, (log.signals.following, [0]), given, [(own, range(n))]).over_chance(3) > 1


def follows_outputs(log: Log, k: int) -> bool:
    """Whether load ``k`` is an effect of the outputs: they predict it, and their past explains it.

    A fit would explain the outputs by such a load, in place of the inputs.
    """
    y = log.signals.outputs
    load = log.loads[k : k + 1]
    n = depth(log)
    predicted = evidence(log, (load, [0]), [(load, range(1, n + 1))], [(y, range(n))])
    return predicted.is_notable() and _own_share(load[0], y) < _FOLLOWER


def copied(signal: Array, others: Array) -> list[int]:
    """The positions of those ``others`` that a signal copies: one if that will do, all, or none."""
    alone = [j for j, other in enumerate(others) if _own_share(signal, other[None]) < _COPY]
    if alone or len(others) < 2 or _own_share(signal, others) >= _COPY:
        return alone[:1]
    return list(range(len(others)))


def _own_share(signal: Array, others: Array) -> float:
    """The share of a signal's slow moves that the ``others`` and their past do not explain."""
    from scipy.signal import lfilter

    moves = others - others[:, :1]
    lagged = [lfilter([1 / span], [1, 1 / span - 1], moves) for span in _COPYING_LAGS]
    late = [delayed(move, rows) for move in moves for rows in _COPYING_DELAYS]
    signals = np.vstack([np.ones(len(signal)), *late, *lagged, signal])
    count = min(len(signal), ROWS_EACH * max(len(signals), _LEAST_BLOCKS))
    means = np.array([block.mean(axis=1) for block in np.array_split(signals, count, axis=1)]).T
    left = means[-1] - least_squares(means[:-1], means[-1]) @ means[:-1]
    is_telling = count >= ROWS_EACH * len(signals) and means[-1].std() > 0
    return float(left.std() / means[-1].std()) if is_telling else 1.0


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
