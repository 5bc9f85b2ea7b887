"""Measures of what explains the data, and of what chance alone would.

Several findings rest on the same few quantities: the size of the noise, and the effect of the
inputs over it. They are defined once here, in a way that does not depend on the signals' units.
"""

import math

import numpy as np

from ddc._fitting.minimax import minimax
from ddc._fitting.regression import Regression
from ddc._premise.wilks import Evidence
from ddc._support.linalg import cholesky, inverse, squared_norms
from ddc._support.values import Array
from ddc._transitions import regressor_count
from ddc.dataset import Dataset

# With fewer degrees of freedom, the large-sample tests of a diagnosis do not hold.
LEAST_FREEDOM = 10
# A residual below this share of its signal's peak is rounding. It is that small because the state
# of an unstable plant can outgrow its noise by many digits.
_LEAST_RESIDUAL = 1e-11


def evidence_for(added: Array, given: Array, data: Dataset, freedom: int) -> Evidence:
    """What the ``added`` signals tell of the next states, beyond the ``given`` ones."""
    signals = np.vstack([given, added, data.next_states])
    peaks = np.abs(signals).max(axis=1, keepdims=True)
    signals /= np.where(peaks > 0, peaks, 1.0)
    return Evidence.of(
        lambda part: signals[:, part],
        len(data),
        given=len(given),
        added=len(added),
        freedom=freedom,
        least_residual=_LEAST_RESIDUAL,
    )


def degrees_of_freedom(regression: Regression) -> int:
    """The transitions that are left to judge a fit by."""
    return len(regression.data) - len(regression.independent) - regression.data.n_states


def smallest_epsilon(data: Dataset, tolerance: float = 1e-4) -> float:
    """The smallest bound on every ``|d|²`` that some plant meets."""
    return minimax(Regression.of(data).whitened(), data.n_states, tolerance=tolerance).upper


def noise_whitener(regression: Regression, residuals: Array) -> Array:
    """The matrix that gives least-squares residuals unit covariance, rounding errors apart."""
    covariance = residuals @ residuals.T / max(1, residuals.shape[1] - len(regression.independent))
    floor = np.maximum(1e-10 * np.diag(covariance), (100 * regression.rounding) ** 2)
    return inverse(cholesky(covariance + np.diag(floor)))


def effects(regression: Regression) -> dict[int, Array]:
    """What each input does to the next state, in units of the largest residual.

    Only the part of an input that the earlier regressors do not explain counts, at its root mean
    square. Keys are positions in ``z``; a dependent input has none.
    """
    data = regression.data
    vectors = regression.whitened()
    n = data.n_states
    whiten = noise_whitener(regression, vectors[:n])
    radius = math.sqrt(max(1.0, squared_norms(whiten @ vectors[:n]).max()))
    kept = regression.independent
    moves = whiten @ regression.plant[:, kept] @ inverse(regression.whitener[:, kept]) / radius
    return {j: moves[:, i] for i, j in enumerate(kept) if n <= j < n + data.n_inputs}


def input_stands_out(data: Dataset) -> bool:
    """Whether the inputs explain the next states better than chance, or an offset, would."""
    given = np.vstack([np.ones(len(data)), data.states, data.loads])
    freedom = len(data) - regressor_count(data)
    return evidence_for(data.inputs, given, data, freedom).over_chance() > 1
