"""Whether a plant meets every constraint, without trusting rounding.

A witness with huge entries can explain anything in floating point, where they swallow the data.
So the residuals get error bounds, and rationals decide the constraints that those leave open.
"""

import contextlib
import math
from collections.abc import Iterable, Iterator

import numpy as np

from ddc._premise.groups import Group, Samples
from ddc._proof.exact import Matrix, Rational, exact_moment
from ddc._proof.interval import ROUNDING_OF_BOUND, Interval, summing_error
from ddc._proof.widening import Widening
from ddc._support.linalg import BREAKDOWNS, EPS, cholesky, chunks, squared_norms
from ddc._support.values import Array
from ddc._transitions import stacked
from ddc.dataset import Dataset

# What underflow can take from a whitened residual is far below this.
_UNDERFLOW = 1e-100


def explains(group: Group, plant: Array, widening: Widening) -> bool:
    """Whether the residuals ``D`` of each constraint have ``D Dᵀ ⪯`` its widened bound."""
    explain = np.hstack([np.eye(len(plant)), plant])
    is_per_sample = isinstance(group, Samples)
    for j, data in enumerate(_covered(group)):
        undecided: Iterable[Dataset] = iter(data) if is_per_sample else [data]
        with contextlib.suppress(*BREAKDOWNS):
            enclosed = _widened(Interval, group, j, plant, widening)
            if is_per_sample:
                undecided = (data[t] for t in _undecided_samples(data, explain, enclosed))
            elif _is_clearly_within(data, explain, enclosed):
                undecided = []
        for part in undecided:
            if not _is_within(part, explain, _widened(Rational, group, j, plant, widening)):
                return False
    return True


def _covered(group: Group) -> Iterator[Dataset]:
    """The transitions to which each of the group's bounds applies."""
    if len(group.bounds) == 1:
        return iter([group.data])
    ends = np.cumsum(group.counts)
    return (group.data[end - size : end] for end, size in zip(ends, group.counts, strict=True))


def _widened(kind: type[Matrix], group: Group, j: int, plant: Array, widening: Widening) -> Matrix:
    scale, size = (kind.of(np.array([[float(x)]])) for x in (widening.scale, group.counts[j]))
    stated = kind.of(group.bounds[j])
    if group.errors is not None:
        stated = stated + kind.of(plant) @ kind.of(group.errors[j]) @ kind.of(plant).T
    return stated * scale + kind.of(np.diag(widening.floor)) * size


def _whitener(bound: Interval) -> tuple[Array, float]:
    """``W`` and a ``room`` with ``W bound Wᵀ ⪰ room I``, by Gershgorin's theorem."""
    W = Interval.of(np.linalg.inv(cholesky(bound.middle)).astype(np.float64))
    left = W @ bound @ W.T - Interval.of(np.eye(len(bound)))
    shortfall = ROUNDING_OF_BOUND * (np.abs(left.middle) + left.radius).sum(axis=1).max()
    return W.middle, max(0.0, 1 - float(shortfall) - 4 * EPS)


def _whitened(data: Dataset, explain: Array, W: Array) -> Iterator[tuple[Array, float]]:
    """``W`` times the residuals, a few at a time, and a bound on the error of any one column."""
    for part in chunks(len(data)):
        V = stacked(data, part)
        # A dot product of length k errs by at most k EPS times that of the magnitudes.
        magnitudes = np.abs(W) @ (np.abs(explain) @ np.abs(V).max(axis=1))
        error = (len(V) + len(W) + 2) * EPS * float(np.linalg.norm(magnitudes))
        yield W @ (explain @ V), ROUNDING_OF_BOUND * error + _UNDERFLOW


def _undecided_samples(data: Dataset, explain: Array, bound: Interval) -> list[int]:
    """The transitions that may exceed the bound, the worst first."""
    W, room = _whitener(bound)
    parts = _whitened(data, explain, W)
    sizes = np.concatenate([np.sqrt(squared_norms(white)) + error for white, error in parts])
    undecided = np.flatnonzero(~(sizes * (1 + (len(W) + 4) * EPS) <= math.sqrt(room)))
    return [int(t) for t in undecided[np.argsort(-sizes[undecided])]]


def _is_clearly_within(data: Dataset, explain: Array, bound: Interval) -> bool:
    """Whether floating point proves ``D Dᵀ ⪯ bound``. False leaves it open."""
    W, room = _whitener(bound)
    gram = np.zeros(W.shape)
    squared_error = 0.0
    for white, error in _whitened(data, explain, W):
        gram += white @ white.T
        squared_error += white.shape[1] * error**2
    # The spectral norm of the whitened residuals must leave room for that of their errors.
    limit = math.sqrt(room) - ROUNDING_OF_BOUND * math.sqrt(squared_error)
    if not limit > 0:
        return False
    # The sum's rounding is at most this share of the trace, in the spectral norm too.
    slip = ROUNDING_OF_BOUND * summing_error(len(data)) * float(np.trace(gram))
    left = Interval.of((limit**2 * (1 - 8 * EPS) - slip) * np.eye(len(W)))
    return bool((left - Interval.of(np.where(np.abs(gram) < _UNDERFLOW, 0.0, gram))).is_positive())


def _is_within(data: Dataset, explain: Array, bound: Rational) -> bool:
    E = Rational.of(explain)
    energy = E @ exact_moment(data, np.ones(len(data))) @ E.T
    return (bound - energy).is_positive(range(len(bound)))
