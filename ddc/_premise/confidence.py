"""The plants that least squares cannot reject, as one constraint on made-up transitions.

A confidence ellipsoid has the form of an energy bound on a few transitions that the least-squares
plant fits exactly. Written so, it needs no proof or search of its own. It is widened where the
residuals are not white.

References
----------
Newey and West, "A simple, positive semi-definite, heteroskedasticity and autocorrelation consistent
covariance matrix".
"""

import math

import numpy as np

from ddc._fitting.regression import Regression
from ddc._support.linalg import cholesky, chunks, inverse, power
from ddc._support.values import Array, replaced
from ddc.constraints import QuadraticConstraint
from ddc.dataset import Dataset, linked
from ddc.errors import DataError

# This share of the variances keeps a combination of outputs without noise from being magnified.
_RIDGE = 1e-12


def region(data: Dataset, confidence: float) -> QuadraticConstraint:
    """``(Θ - Θ̂) G (Θ - Θ̂)ᵀ ⪯ λ Σ``: the regressors are a factor of ``G``, and ``Θ̂`` fits them."""
    regression = Regression.of(data.with_offset())
    p = data.n_states
    m = data.n_inputs
    k = len(regression.independent)
    if len(data) < k + p:
        raise DataError(
            f"data has {len(data)} transitions, which a plant fits exactly whatever the noise "
            f"was. A confidence region takes many more than {k}: record a longer run."
        )
    residuals, regressors = np.split(regression.whitened(), [p])
    rounding = p * np.diag(regression.rounding**2)
    covariance = residuals @ residuals.T / (len(data) - k)
    white = inverse(cholesky(covariance + rounding + _RIDGE * np.diag(np.diag(covariance))))
    values, vectors = np.linalg.eigh(long_run_covariance(regressors, white @ residuals))
    # The first white regressor is the constant, so only the factor's first column has an offset.
    factor = regression.colouring @ cholesky((vectors / np.maximum(values, 1.0)) @ vectors.T)
    bound = quantile(confidence, p, k, len(data) - k) * covariance / len(data) + rounding
    if data.has_offset:
        stretch = math.sqrt(k) / factor[-1, 0]
        Z = stretch * factor[:-1] @ spreading(k)
        bound = stretch**2 * bound
    else:
        Z = factor[:-1, 1:] if k > 1 else np.zeros((p + m, 1))
    # A signal that followed others must go on doing so, and not follow their rounding errors.
    offsets = np.full((1, Z.shape[1]), float(data.has_offset))
    for j, relation in zip(regression.dependent, regression.relations, strict=True):
        Z[j] = 0.0
        Z[j] = -relation @ np.vstack([Z, offsets]) / relation[j]
    following = regression.plant[:, :-1] @ Z
    if data.has_offset:
        following += regression.plant[:, -1:]
    return QuadraticConstraint(bound, made_up(data, Z, following))


def made_up(like: Dataset, regressors: Array, following: Array) -> Dataset:
    """Transitions in no order, with the signals' names and the offset setting of ``like``."""
    p = like.n_states
    data = replaced(like, states=regressors[:p], inputs=regressors[p:], next_states=following)
    return linked(data, np.full(len(data), -1))


def long_run_covariance(regressors: Array, residuals: Array) -> Array:
    """Of the products of white regressors and residuals: the identity if the noise is white.

    It is the mean over the outputs of Newey and West's estimate, as a sum over moving windows.
    """
    k, length = regressors.shape
    window = max(1, round(math.sqrt(length) / 1.5))
    total = np.zeros((k, k))
    for residual in residuals:
        sums = np.zeros((k, length + 2 * window))
        np.multiply(regressors, residual, out=sums[:, window:-window])
        np.cumsum(sums, axis=1, out=sums)
        for part in chunks(length + window):
            moving = sums[:, window:][:, part] - sums[:, :-window][:, part]
            total += moving @ moving.T
    return power(total / (length * window * len(residuals)), 1)


def quantile(confidence: float, p: int, k: int, freedom: int) -> float:
    """A bound on the squared norm of a ``p×k`` normal matrix, whitened by an estimate.

    The trace has a chi-squared law and the norm a Gaussian tail, and the smaller bound is taken.
    The F law then allows for the estimate, which is exact for one output.
    """
    from scipy.special import chdtri, fdtri

    trace = chdtri(p * k, 1 - confidence)
    norm = (math.sqrt(k) + math.sqrt(p) + math.sqrt(-2 * math.log(1 - confidence))) ** 2
    denominator_freedom = freedom - p + 1
    f_quantile = fdtri(p * k, denominator_freedom, confidence)
    share_of_trace = min(1, norm / trace)
    return float(share_of_trace * p * k * f_quantile * freedom / denominator_freedom)


def spreading(size: int) -> Array:
    """An orthogonal matrix whose first row is constant: it gives each transition the offset."""
    normal = np.eye(size)[0] + 1 / math.sqrt(size)
    return np.asarray(np.outer(normal, normal) / normal[0] - np.eye(size))
