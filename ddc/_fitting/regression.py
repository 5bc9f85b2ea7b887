"""Least squares on the data, and coordinates in which the regressors are of order one.

``numpy.linalg.lstsq`` would give the plant. A proof also needs to know which signals depend on
others, by what exact relation, and how large the rounding error of a residual can be. All of that
comes from one QR factorisation here.
"""

import functools

import attrs
import numpy as np

from ddc._support import rational
from ddc._support.linalg import (
    EPS,
    chunks,
    gram_factor,
    inverse,
    squared_norms,
    triangular_factor,
    upper_factor,
)
from ddc._support.values import Array
from ddc._transitions import loads_as_inputs, regressor_count, stacked
from ddc.dataset import Dataset
from ddc.errors import DataError

# A signal whose independent part is this small, against what cancels to leave it, is rounding.
_DEPENDENT = 50 * EPS
# Beyond this much cancellation, floating-point products are too coarse.
_DELICATE = 1e8
# Where signals are dependent, the true plant's terms may be this many times those of the fit.
_HIDDEN = 1e4
# A signal beyond this, or below its reciprocal, cannot be squared and summed safely.
_HUGE = 1e100
# A message spells out this many relations at most.
_LISTED = 4
# For so many samples, a factor from the signals' products is worth trying.
_LONG = 50_000
# It gives eight digits at this condition number.
_WELL_CONDITIONED = 1e4


@attrs.frozen(eq=False)
class Regression:
    """The regressors ``z`` of a dataset, sorted into independent and dependent signals.

    Signals are taken in the ``order`` given, by default constant, states, inputs. Each is
    dependent if the earlier ones explain it up to rounding.

    Attributes
    ----------
    independent, dependent
        Positions in ``z``.
    whitener
        ``W``, such that ``W z`` has unit sample covariance. It is lower triangular on the
        independent signals and zero on the others.
    colouring
        What turns ``W z`` back into ``z``.
    relations
        One row ``w`` per dependent signal, with ``w z ≈ 0``. It has a 1 at that signal, or an
        odd number if that makes the relation exact, as in ``3 u₁ - u₀ = 0``.
    plant
        The least-squares ``Θ``, zero on the dependent signals.
    scales
        The root mean square of each signal.
    peaks
        The largest magnitude of each state.
    rounding
        For each state, a bound on the rounding error of a residual.
    weights
        Powers of two, by which the transitions are multiplied throughout.
    """

    data: Dataset
    independent: list[int]
    dependent: list[int]
    whitener: Array
    colouring: Array
    relations: Array
    plant: Array
    scales: Array
    peaks: Array
    rounding: Array
    weights: Array | None

    @classmethod
    def of(
        cls, data: Dataset, weights: Array | None = None, order: list[int] | None = None
    ) -> "Regression":
        """Raises a DataError for signals that are too large or too small to square."""
        data = loads_as_inputs(data)
        n = data.n_states
        p = regressor_count(data)
        peaks = np.concatenate([_peaks(data, name) for name in ("next_states", "states", "inputs")])
        if data.has_offset:
            peaks = np.append(peaks, 1.0)
        # One QR factorisation compresses the data to a square matrix with the same geometry.
        columns = functools.partial(_weighted, data, weights)
        R = gram_factor(columns, len(data), _WELL_CONDITIONED) if len(data) > _LONG else None
        if R is None:
            R = triangular_factor(map(columns, chunks(len(data))))
        R /= np.sqrt(len(data))
        targets = R[:, :n]
        signals = -R[:, n:]
        independent, dependent = sort_signals(
            signals, order or [*range(n + data.n_inputs, p), *range(n + data.n_inputs)]
        )
        Q, upper = np.linalg.qr(signals[:, independent])
        whitener = np.zeros((len(independent), p))
        whitener[:, independent] = np.tril(inverse(upper.T))
        # Back substitution keeps residuals small where multiplying by an inverse would not.
        plant = np.zeros((n, p))
        plant[:, independent] = np.linalg.solve(upper, Q.T @ targets).T
        relations = np.eye(p)[dependent] - signals[:, dependent].T @ Q @ whitener
        scales = np.sqrt(squared_norms(signals))
        rounding = (p + 2) * EPS * (peaks[:n] + peaks[n : 2 * n] + np.abs(plant) @ peaks[n:])
        if scales[dependent].any():
            # The true plant can have large terms that cancel in these data, as A x + B K x does.
            rounding *= _HIDDEN
        rough = cls(
            data,
            independent,
            dependent,
            whitener,
            signals.T @ Q,
            relations,
            plant,
            scales,
            np.maximum(peaks[:n], peaks[n : 2 * n]),
            np.maximum(rounding, 1 / _HUGE),
            weights,
        )
        return attrs.evolve(rough, relations=rough._refined()) if dependent else rough

    @property
    def cancellation(self) -> float:
        """The factor by which whitening magnifies rounding errors: a condition number."""
        return float((np.abs(self.whitener) @ self.scales).max(initial=1.0))

    @property
    def spreads(self) -> Array:
        """The root mean square of each signal, about its mean if the data have an offset."""
        # With an offset, the first white regressor is the constant, which carries the means.
        varying = self.colouring.T[1:] if self.data.has_offset else self.colouring.T
        return np.sqrt(squared_norms(varying))

    def whiten(self, regressors: Array) -> Array:
        if self.cancellation > _DELICATE:
            return rational.product(self.whitener, regressors)
        return self.whitener @ regressors

    def congruence(self) -> Array:
        """An invertible matrix that turns ``[x⁺; -z]`` into residuals and uncorrelated signals."""
        n = self.data.n_states
        regressors = np.vstack([self.whitener, self.relations])
        return np.block([[np.eye(n), self.plant], [np.zeros((len(regressors), n)), regressors]])

    def whitened(self) -> Array:
        """Least-squares residuals ``r`` above the regressors ``-W z``, a column a transition."""
        n = self.data.n_states
        explain = np.hstack([np.eye(n), self.plant])
        result = np.empty((n + len(self.independent), len(self.data)))
        for part in chunks(len(self.data)):
            vectors = _weighted(self.data, self.weights, part)
            result[:n, part] = explain @ vectors
            result[n:, part] = self.whiten(vectors[n:])
        return result

    def remainders(self) -> Array:
        """What the relations leave of ``-z``: rounding errors, computed exactly."""
        n = self.data.n_states
        pieces = (_weighted(self.data, self.weights, part)[n:] for part in chunks(len(self.data)))
        return np.hstack([rational.product(self.relations, piece) for piece in pieces])

    def describe(self, direction: Array) -> str:
        """A combination of the regressors in words, without its negligible terms."""
        names = [*self.data.state_names, *self.data.input_names, ""]
        weights = np.abs(direction) * np.where(self.scales > 0, self.scales, 1.0)
        terms = np.flatnonzero(weights > 1e-3 * weights.max())[::-1]
        terms = np.array(sorted(terms, key=lambda j: not names[j]))
        text = ""
        for j, factor in zip(terms, direction[terms] / direction[terms[0]], strict=True):
            size = f"{abs(factor):.4g}"
            term = names[j] if size == "1" and names[j] else f"{size}*{names[j]}".rstrip("*")
            text += f" {'-' if factor < 0 else '+'} {term}"
        return text[3:]

    def unexcited(self) -> str:
        """The directions that the data never left, in words."""
        text = " and ".join(f"{self.describe(row)} = 0" for row in self.relations[:_LISTED])
        if len(self.relations) > _LISTED:
            text += f" (and {len(self.relations) - _LISTED} more)"
        return text

    def _refined(self) -> Array:
        """The relations to the last bit, since a gain has to obey them exactly."""
        n = self.data.n_states
        length = len(self.data)
        whitened = self.whitened()[n:]
        refined = self
        for _ in range(2):
            step = refined.remainders() @ whitened.T @ self.whitener / length
            relations = refined.relations - step
            sizes = np.abs(relations) * self.scales
            noise = sizes < 1e-3 * _DEPENDENT * sizes.sum(axis=1, keepdims=True)
            noise[:, self.dependent] = False
            refined = attrs.evolve(refined, relations=np.where(noise, 0.0, relations))
        whole = np.array([rational.without_denominators(row) for row in refined.relations])
        if np.array_equal(whole, refined.relations):
            return whole
        inexact = attrs.evolve(self, relations=whole).remainders().any(axis=1, keepdims=True)
        return np.where(inexact, refined.relations, whole)


def _weighted(data: Dataset, weights: Array | None, part: slice) -> Array:
    return stacked(data, part) if weights is None else stacked(data, part) * weights[part]


def sort_signals(signals: Array, order: list[int]) -> tuple[list[int], list[int]]:
    """Split columns into those that add a direction to the earlier ones, and the rest."""
    norms = np.sqrt(squared_norms(signals))
    unit = signals / np.where(norms > 0, norms, 1.0)
    # One factorisation settles the usual case, in which every column adds a direction.
    R = upper_factor(unit[:, order])
    if np.abs(np.diag(R)).min() > _DEPENDENT:
        with np.errstate(all="ignore"):
            if np.abs(np.linalg.inv(R)).sum(axis=0).max() * _DEPENDENT < 0.5:
                return order, []
    independent: list[int] = []
    dependent: list[int] = []
    for j in order:
        R = upper_factor(unit[:, [*independent, j]])
        cancelled = 1 + np.abs(np.linalg.solve(R[:-1, :-1], R[:-1, -1])).sum()
        if abs(R[-1, -1]) > _DEPENDENT * cancelled:
            independent.append(j)
        else:
            dependent.append(j)
    return independent, dependent


def _peaks(data: Dataset, name: str) -> Array:
    """The largest magnitude of each signal in the array of this ``name``."""
    signals: Array = getattr(data, name)
    peaks = np.maximum(signals.max(axis=1), -signals.min(axis=1))
    if peaks.max() > _HUGE:
        raise DataError(
            f"{name} reaches {peaks.max():.3g}, too large to square in floating point. "
            "Rescale it, or drop the samples where the plant ran away."
        )
    if (least := peaks[peaks > 0].min(initial=1.0)) < 1 / _HUGE:
        raise DataError(
            f"{name} has a signal that stays below {least:.3g}, too small to square in floating "
            "point. Rescale it."
        )
    return np.asarray(peaks)
