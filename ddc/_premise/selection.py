"""Memories, ranked by how well they explain the data."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence

import attrs
import numpy as np

from ddc._premise.filters import filtered, transients
from ddc._premise.log import Log, compressed, misfit, standardised
from ddc._support.values import Array, Indices
from ddc.errors import DataError

POLES = (0.0, 0.3, 0.5, 0.65, 0.8, 0.9, 0.95, 0.975)
_MOST_ORDER = 8
# Orders above 1 are tried while the regressors stay this few, and under a fifth of the rows.
_MOST_REGRESSORS = 50
# Every delay up to this is tried. A longer one has to show in a correlation first.
_USUAL_DELAY = 20
_MOST_DELAY = 180


@attrs.frozen
class Candidate:
    """A memory, its information criterion, and the geometric mean of its residuals' variances."""

    order: int
    pole: float
    delay: int
    drift: bool
    score: float
    variance: float


def ranking(
    log: Log, delays: Sequence[int] | None = None, report: Callable[[], None] = lambda: None
) -> list[Candidate]:
    """The candidates, best first, all judged on the same transitions.

    A negative delay pairs each transition with a later input. ``report`` hears of progress.
    """
    delays = likely_delays(log) if delays is None else delays
    rows = log.rows(max(delays) + 1, max(0, -min(delays)))
    found = list[Candidate]()
    for drift, pole in itertools.product((False, True), POLES):
        found += _candidates(log, rows, delays, pole, drift)
        report()
    if not found:
        raise DataError(
            f"The runs are too short to choose a memory: of {len(log.signals)} transitions, "
            f"the longest run has {max(log.lengths)}. Record longer runs."
        )
    return sorted(found, key=lambda candidate: round(candidate.score, 6))


def likely_delays(log: Log) -> list[int]:
    longest = int(min(_MOST_DELAY, len(log.signals) / 10, log.typical_length / 3))
    usual = list(range(min(longest, _USUAL_DELAY) + 1))
    if longest <= _USUAL_DELAY or (peak := _echo(log, longest)) <= _USUAL_DELAY:
        return usual
    # A lag makes the response peak some steps after it has begun.
    return sorted({*usual, *range(peak - _USUAL_DELAY, min(peak + 2, longest) + 1)})


def _echo(log: Log, longest: int) -> int:
    """The lag at which the input's surprises show most in the output's changes, or 0."""
    inputs, changes = log.signals.inputs, log.signals.following - log.signals.outputs
    likeness = np.mean(inputs[:, 1:] * inputs[:, :-1], axis=1, keepdims=True)
    surprises = np.diff(inputs, prepend=inputs[:, :1]) + (1 - likeness) * np.roll(inputs, 1, 1)
    changes = standardised(changes, changes)
    length = inputs.shape[1]
    lagged = (surprises[:, : length - d] @ changes[:, d:].T for d in range(longest + 1))
    sizes = np.array([np.sum(product**2) for product in lagged])
    # Take the first lag that comes near the peak, since a periodic input echoes again.
    first = int(np.argmax(sizes >= 0.5 * sizes.max()))
    return first if sizes.max() > 16 * np.sum(surprises**2) else 0


def _candidates(
    log: Log, rows: list[Indices], delays: Sequence[int], pole: float, drift: bool
) -> Iterator[Candidate]:
    """One factorisation for each delay gives every order."""
    y, u, following = log.signals.outputs, log.signals.inputs, log.signals.following
    p, width, count = len(y), len(y) + len(u), sum(map(len, rows))
    # A memory longer than a fifth of a run fits the noise.
    lags = int(log.typical_length / 5 * (1 - pole) / (1 + pole))
    lags = max(0, min(lags, _MOST_ORDER - 1, min(_MOST_REGRESSORS, count // 5) // width - 1))
    rows = [run for run in rows if len(run) > lags]
    freedom = sum(len(run) - lags for run in rows)
    if (pole and not lags) or freedom <= (lags + 1) * width + p + 1:
        return
    if drift:
        y, u, following = (np.diff(s, prepend=s[:, :1]) for s in (y, u, following))
    index, forget = np.concatenate(rows), _Forgetting(rows, lags, pole)
    # Filters may run across the seams, since that only changes their initial states.
    outputs, inputs = (np.vstack([s, *filtered(s, lags + 1, pole)]) for s in (y, u))
    fixed = forget(np.vstack([np.ones(len(y.T)), outputs, following]).take(index, axis=1))
    own = np.arange(len(fixed) + len(inputs))
    levels = own[1 : len(fixed) - p].reshape(lags + 1, -1), own[len(fixed) :].reshape(lags + 1, -1)
    columns = np.concatenate([[0], np.hstack(levels).ravel(), own[len(fixed) - p : len(fixed)]])
    for delay in delays:
        moved = forget(inputs.take(index - delay, axis=1))
        factor = compressed(functools.partial(_columns, fixed, moved, columns), len(index))
        for order in range(2 if pole else 1, lags + 2):
            k = 1 + order * width
            left = misfit(factor[k:, -p:], freedom)
            score = count * left + p * k * math.log(count)
            yield Candidate(order, pole, delay, drift, score, math.exp(left / p))


def _columns(fixed: Array, moved: Array, order: Indices, part: slice) -> Array:
    return np.vstack([fixed[:, part], moved[:, part]])[order]


class _Forgetting:
    """Projects out of each run what the filters' initial states could add to it."""

    def __init__(self, rows: list[Indices], lags: int, pole: float) -> None:
        lengths = np.array([len(run) for run in rows])
        starts, self.groups = np.cumsum(lengths) - lengths, list[tuple[Indices, Array]]()
        if lags:
            signals = transients(lengths.max(), lags + 1, pole)
            heads = np.minimum(lengths, np.flatnonzero(signals.any(axis=0))[-1] + 1)
            for head in np.unique(heads):
                places = starts[heads == head, None] + np.arange(head)
                self.groups.append((places, np.linalg.qr(signals[:, :head].T)[0]))

    def __call__(self, signals: Array) -> Array:
        for places, basis in self.groups:
            signals[:, places] -= signals[:, places] @ basis @ basis.T
        return signals
