"""The family of one-step fits: memories, ranked by how well least squares predicts with them.

These are ARX models, or their like with Laguerre filters in place of delays. They are linear in
their coefficients, so hundreds of orders, poles and delays can be tried. They are biased by
coloured noise, which the fits by simulation are not.

References
----------
Ljung, "System identification: theory for the user".
"""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from ddc._fitting.regression import Regression
from ddc._premise.filters import filtered, transients
from ddc._premise.prediction import likely_delays
from ddc._premise.standardised import ROWS_EACH, Log, compressed, misfit
from ddc._rigs.identification.fit import LATENESS_PENALTY, Fit
from ddc._rigs.identification.remainder import Remainder
from ddc._support.values import Array, Indices
from ddc.dataset import Dataset
from ddc.errors import DataError
from ddc.memory import Memory, with_loads

POLES = (0.0, 0.3, 0.5, 0.65, 0.8, 0.9, 0.95, 0.975)
_MOST_ORDER = 8
# Orders above 1 are tried while the regressors stay this few, and the rows suffice.
_MOST_REGRESSORS = 50
# These poles are tried with every delay, and the others with the delays that then did best.
_SURVEYED_POLES = (0.0, 0.65, 0.9)
_BEST_DELAYS = 3


@attrs.frozen
class OneStepTrial:
    """A memory, its information criterion, and the geometric mean of its residuals' variances.

    A negative delay pairs each transition with a later input, as a late logger calls for.
    """

    order: int
    pole: float
    delay: int
    drift: bool
    score: float
    variance: float

    def memory(self, stride: int) -> Memory:
        """If the logger was late, the plant starts to respond at once."""
        delay = max(0, self.delay)
        return Memory(self.order, pole=self.pole, delay=delay, drift=self.drift, stride=stride)

    def regression(self, data: Dataset) -> Regression:
        """For data that are already averaged over the stride."""
        timely = data.shift_inputs(-self.delay) if self.delay < 0 else data
        return Regression.of(self.memory(1).regression(timely).with_offset())

    def as_fit(self, data: Dataset, stride: int) -> Fit:
        width = self.order * (data.n_states + data.n_inputs)
        return Fit(self.memory(stride), self.regression(data).plant[:, :width], self.score)

    def as_loaded_fit(self, data: Dataset, stride: int) -> Fit:
        """With the loads as further inputs."""
        plant = self.regression(data).plant
        return Fit(
            *with_loads(self.memory(stride), plant, data.n_inputs, len(data.loads)), self.score
        )

    def remainder(self, data: Dataset) -> Remainder:
        regression = self.regression(data)
        inputs = regression.data.inputs[: data.n_inputs]
        residuals = regression.whitened()[: data.n_states]
        return Remainder.of(residuals, np.diff(inputs, prepend=inputs[:, :1]))


@attrs.frozen(eq=False)
class Ranking:
    """Candidates, the best first, all judged on the same ``rows`` of a `Log`.

    ``noise_alone`` is the criterion of the best memory without any input.
    """

    candidates: list[OneStepTrial]
    noise_alone: float
    rows: Indices

    @classmethod
    def of(cls, log: Log, least_delay: int = 0) -> "Ranking":
        """Raises a DataError if the runs are too short for any memory."""
        delays = [*range(least_delay, 0), *likely_delays(log)]
        rows = log.rows(max(delays) + 1, -least_delay)
        without_inputs = attrs.evolve(log.signals, inputs=log.signals.inputs[:0])
        found = list[OneStepTrial]()
        noise = list[OneStepTrial]()
        for drift, pole in itertools.product((False, True), _SURVEYED_POLES):
            found += _candidates(log, rows, delays, pole, drift)
        promising = _promising_delays(found)
        for drift, pole in itertools.product((False, True), POLES):
            noise += _candidates(attrs.evolve(log, signals=without_inputs), rows, [0], pole, drift)
            if pole not in _SURVEYED_POLES:
                found += _candidates(log, rows, promising, pole, drift)
        if not found:
            raise DataError(
                f"The runs are too short to choose a memory: of {len(log.signals)} transitions, "
                f"the longest run has {max(log.lengths)}. Record longer runs."
            )
        found.sort(key=lambda candidate: round(candidate.score, 6))
        return cls(found, min(candidate.score for candidate in noise), np.concatenate(rows))


def best_memory(data: Dataset) -> Memory:
    """That of the best one-step fit."""
    return Ranking.of(Log.of(data)).candidates[0].memory(1)


def _promising_delays(candidates: list[OneStepTrial]) -> list[int]:
    """No delay, the best few, and the best few that are not negative."""
    ranked = sorted(candidates, key=lambda candidate: round(candidate.score, 6))
    delays = list(dict.fromkeys(candidate.delay for candidate in ranked))
    timely = [delay for delay in delays if delay >= 0]
    return sorted({0, *delays[:_BEST_DELAYS], *timely[:_BEST_DELAYS]})


def _candidates(
    log: Log, rows: list[Indices], delays: Sequence[int], pole: float, drift: bool
) -> Iterator[OneStepTrial]:
    """One factorisation for each delay gives every order."""
    y = log.signals.outputs
    u = log.signals.inputs
    following = log.signals.following
    p = len(y)
    loads = log.loads
    width = len(y) + len(u) + len(loads)
    count = sum(map(len, rows))
    # A memory longer than a fifth of a run fits the noise.
    lags = int(log.typical_length / 5 * (1 - pole) / (1 + pole))
    lags = max(
        0, min(lags, _MOST_ORDER - 1, min(_MOST_REGRESSORS, count // ROWS_EACH) // width - 1)
    )
    rows = [run for run in rows if len(run) > lags]
    freedom = sum(len(run) - lags for run in rows)
    if (pole and not lags) or freedom <= (lags + 1) * width + p + 1:
        return
    if drift:
        y, u, loads, following = (np.diff(s, prepend=s[:, :1]) for s in (y, u, loads, following))
    index = np.concatenate(rows)
    without_transients = _TransientRemover(rows, lags, pole)
    # Filters may run across the seams, since that only changes their initial states.
    undelayed = np.vstack([y, loads])
    outputs, inputs = (np.vstack([s, *filtered(s, lags + 1, pole)]) for s in (undelayed, u))
    fixed = without_transients(
        np.vstack([np.ones(len(y.T)), outputs, following]).take(index, axis=1)
    )
    own = np.arange(len(fixed) + len(inputs))
    levels = (
        own[1 : len(fixed) - p].reshape(lags + 1, len(undelayed)),
        own[len(fixed) :].reshape(lags + 1, len(u)),
    )
    columns = np.concatenate([[0], np.hstack(levels).ravel(), own[len(fixed) - p : len(fixed)]])
    for delay in delays:
        moved = without_transients(inputs.take(index - delay, axis=1))
        factor = compressed(functools.partial(_columns, fixed, moved, columns), len(index))
        for order in range(2 if pole else 1, lags + 2):
            k = 1 + order * width
            left = misfit(factor[k:, -p:], freedom)
            score = count * left + p * k * math.log(count)
            score += LATENESS_PENALTY * max(0, -delay)
            yield OneStepTrial(order, pole, delay, drift, score, math.exp(left / p))


def _columns(fixed: Array, moved: Array, order: Indices, part: slice) -> Array:
    return np.vstack([fixed[:, part], moved[:, part]])[order]


class _TransientRemover:
    """Projects out of each run what the filters' initial states could add to it."""

    def __init__(self, rows: list[Indices], lags: int, pole: float) -> None:
        lengths = np.array([len(run) for run in rows])
        starts = np.cumsum(lengths) - lengths
        self.groups = list[tuple[Indices, Array]]()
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
