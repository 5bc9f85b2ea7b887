"""Memories, ranked by how well they explain the data."""

import math
from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from ddc._premise.filters import filtered, transients
from ddc._premise.runs import Run, runs_of
from ddc._support.linalg import chunks, triangular_factor
from ddc._support.values import Array, Indices
from ddc.dataset import Dataset
from ddc.errors import DataError

POLES = (0.0, 0.3, 0.5, 0.65, 0.8, 0.9, 0.95, 0.975)
_MOST_ORDER = 8
# Orders above 1 are tried while the regressors stay this few, and under a fifth of the rows.
_MOST_REGRESSORS = 50
# Every delay up to this is tried. A longer one has to show in a correlation first.
_USUAL_DELAY = 20
_MOST_DELAY = 180
# Residuals below this share of a signal's spread are rounding, so all such fits are equally good.
_EXACT = 1e-11
# Below this ratio of its diagonal entries, a Cholesky factor has lost too many digits.
_WELL_CONDITIONED = 1e-5


@attrs.frozen
class Candidate:
    """A memory, its information criterion, and the geometric mean of its residuals' variances."""

    order: int
    pole: float
    delay: int
    drift: bool
    score: float
    variance: float


def ranking(data: Dataset, delays: Sequence[int] | None = None) -> list[Candidate]:
    """The candidates, best first. All are judged on the same transitions.

    A negative delay pairs each transition with a later input.
    """
    log = Log.of(data)
    delays = log.delays() if delays is None else delays
    rows = log.rows(max(delays) + 1, max(0, -min(delays)))
    found = [
        candidate
        for drift in (False, True)
        for pole in POLES
        for candidate in _candidates(log, rows, delays, pole, drift)
    ]
    if not found:
        raise DataError(
            f"The runs are too short to choose a memory: there are {len(data)} transitions, and "
            f"the longest run has {max(log.lengths)}. Record longer runs."
        )
    return sorted(found, key=lambda candidate: round(candidate.score, 6))


@attrs.frozen(eq=False)
class Log:
    """The runs end to end, with each signal centred and of unit spread."""

    signals: Run
    lengths: Indices

    @classmethod
    def of(cls, data: Dataset) -> "Log":
        runs = runs_of(data)
        y, u, following = (np.hstack(rows) for rows in zip(*map(attrs.astuple, runs), strict=True))
        signals = Run(_standard(y, y), _standard(u, u), _standard(following, y))
        return cls(signals, np.array([len(run) for run in runs]))

    @property
    def typical_length(self) -> float:
        """That of the run to which a transition belongs, on average."""
        return float(self.lengths @ self.lengths / self.lengths.sum())

    def rows(self, before: int, after: int) -> list[Indices]:
        """For each run, the transitions that have so many others before and after them."""
        ends = np.cumsum(self.lengths)
        spans = (
            np.arange(e - n + before, e - after) for e, n in zip(ends, self.lengths, strict=True)
        )
        return [span for span in spans if len(span)]

    def delays(self) -> list[int]:
        longest = int(min(_MOST_DELAY, len(self.signals) / 10, self.typical_length / 3))
        usual = list(range(min(longest, _USUAL_DELAY) + 1))
        if longest <= _USUAL_DELAY or (peak := self._echo(longest)) <= _USUAL_DELAY:
            return usual
        # A lag makes the response peak some steps after it has begun.
        return sorted({*usual, *range(peak - _USUAL_DELAY, min(peak + 2, longest) + 1)})

    def _echo(self, longest: int) -> int:
        """The lag at which the input's surprises show most in the output's changes, or 0."""
        inputs, changes = self.signals.inputs, self.signals.following - self.signals.outputs
        likeness = np.mean(inputs[:, 1:] * inputs[:, :-1], axis=1, keepdims=True)
        surprises = np.diff(inputs, prepend=inputs[:, :1]) + (1 - likeness) * np.roll(inputs, 1, 1)
        changes = _standard(changes, changes)
        length = inputs.shape[1]
        lagged = (surprises[:, : length - d] @ changes[:, d:].T for d in range(longest + 1))
        sizes = np.array([np.sum(product**2) for product in lagged])
        # Take the first lag that comes near the peak, since a periodic input echoes again.
        first = int(np.argmax(sizes >= 0.5 * sizes.max()))
        return first if sizes.max() > 16 * np.sum(surprises**2) else 0


def _standard(signals: Array, like: Array) -> Array:
    centre = like.mean(axis=1, keepdims=True)
    peak = np.abs(like - centre).max(axis=1, keepdims=True)
    # A signal that varies only by rounding is constant.
    varies = peak > 1e-14 * np.abs(centre)
    spread = peak * np.std((like - centre) / np.where(varies, peak, 1.0), axis=1, keepdims=True)
    return np.asarray((signals - centre) / np.where(varies, spread, np.inf))


def _candidates(
    log: Log, rows: list[Indices], delays: Sequence[int], pole: float, drift: bool
) -> Iterator[Candidate]:
    """One factorisation for each delay gives every order."""
    y, u, following = attrs.astuple(log.signals)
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
        factor = _factor(fixed, forget(inputs.take(index - delay, axis=1)), columns, freedom)
        for order in range(2 if pole else 1, lags + 2):
            k = 1 + order * width
            sizes = np.linalg.svd(factor[k:, -p:], compute_uv=False) / math.sqrt(freedom)
            misfit = 2 * float(np.log(np.maximum(sizes, 10 * _EXACT)).sum())
            score = count * misfit + p * k * math.log(count)
            yield Candidate(order, pole, delay, drift, score, math.exp(misfit / p))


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


def _factor(fixed: Array, moved: Array, columns: Indices, freedom: int) -> Array:
    """The R of a QR factorisation of the signals in this order, from their products if that does.

    A slight ridge keeps a signal that adds nothing from seeming to explain its own rounding.
    """

    def pieces() -> Iterator[Array]:
        return (np.vstack([fixed[:, part], moved[:, part]]) for part in chunks(len(fixed.T)))

    gram = sum((piece @ piece.T for piece in pieces()), np.zeros(1))[np.ix_(columns, columns)]
    try:
        factor = np.linalg.cholesky(gram).T
        if (np.diag(factor) > _WELL_CONDITIONED * np.sqrt(np.diag(gram))).all():
            return np.asarray(factor, dtype=np.float64)
    except np.linalg.LinAlgError:
        pass
    ridge = 1e-3 * _EXACT * math.sqrt(freedom) * np.eye(len(columns))
    return triangular_factor([triangular_factor(pieces()).T[columns], ridge])
