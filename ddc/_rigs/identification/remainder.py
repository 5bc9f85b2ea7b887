"""What the input still explains of a fit's residuals: dynamics that the fit lacks.

This is what finds a fast mode behind a slow lag. The search adds poles where it stands out, and a
design keeps its loop gain low there.

References
----------
Ljung, "System identification: theory for the user", on models of the model's error.
"""

import attrs
import numpy as np

from ddc._premise.standardised import ROWS_EACH
from ddc._support.values import Array

# The residuals are regressed on this many past changes of the inputs, in a log that is long enough.
_MOST_LAGS = 60
# By chance, a squared ratio to the standard error is exponential. It exceeds this at some
# frequency in about one log of a thousand.
_SIGNIFICANT = 12.0
# So many standard errors of an estimate are put down to chance.
_STANDARD_ERRORS = 2.5
_TEST_ANGLES = np.linspace(0.0, np.pi, 4 * _MOST_LAGS + 1)[1:-1]


@attrs.frozen(eq=False)
class Remainder:
    """``residuals = Σ weights[:, :, lag] δu(t - lag)``, with the covariance of each weight.

    Attributes
    ----------
    weights : (p, m, lags) ndarray
    covariances : (m, lags, lags) ndarray
        For residuals of unit variance.
    noise : (p,) ndarray
        The standard deviation of what is left of the residuals.
    block
        The steps over which the residuals and the changes were averaged.
    """

    weights: Array
    covariances: Array
    noise: Array
    block: int

    @classmethod
    def of(cls, residuals: Array, changes: Array, block: int = 1) -> "Remainder":
        """From residuals and changes of the inputs, both filtered in the same way."""
        m, length = changes.shape
        lags = max(1, min(_MOST_LAGS, length // (ROWS_EACH * m)))
        sizes = np.linalg.norm(changes, axis=1)
        sizes = np.where(sizes > 0, sizes, 1.0)
        padded = np.pad(changes / sizes[:, None], ((0, 0), (lags - 1, 0)))
        windows = np.lib.stride_tricks.sliding_window_view(padded, length, axis=1)
        columns = windows[:, ::-1].reshape(m * lags, length)
        # The ridge gives a large standard error to what a periodic input cannot show.
        covariance = np.linalg.inv(columns @ columns.T + 1e-9 * np.eye(m * lags))
        weights = residuals @ columns.T @ covariance
        left = residuals - weights @ columns
        noise = np.sqrt((left**2).sum(axis=1) / max(1, length - m * lags))
        blocks = np.einsum("iaib->iab", covariance.reshape(m, lags, m, lags))
        weights = weights.reshape(-1, m, lags) / sizes[:, None]
        return cls(weights, blocks / sizes[:, None, None] ** 2, noise, block)

    @property
    def frequency(self) -> float | None:
        """In radians per step, where the remainder stands out most; None if it is chance."""
        sizes, errors = self._estimates(_TEST_ANGLES)
        ratios = (sizes / np.where(errors > 0, errors, np.inf)).max(axis=(1, 2))
        if ratios.max() ** 2 < _SIGNIFICANT + np.log(sizes[0].size):
            return None
        return float(_TEST_ANGLES[ratios.argmax()]) / self.block

    def least_size(self, angles: Array) -> Array:
        """The gain from each input to each residual that chance does not explain."""
        sizes, errors = self._estimates(angles * self.block)
        if self.frequency is None:
            return np.zeros(sizes.shape)
        is_seen = angles * self.block <= np.pi
        difference = (2 * np.sin(angles / 2) * is_seen)[:, None, None]
        return np.asarray(difference * np.maximum(sizes - _STANDARD_ERRORS * errors, 0.0))

    def _estimates(self, angles: Array) -> tuple[Array, Array]:
        """The gain at each frequency and its standard error, of shape ``(len(angles), p, m)``."""
        waves = np.exp(-1j * np.outer(np.arange(self.weights.shape[2]), angles))
        sizes = np.abs(self.weights @ waves).transpose(2, 0, 1)
        variances = np.abs(((self.covariances @ waves) * waves.conj()).sum(axis=1))
        return sizes, self.noise[:, None] * np.sqrt(variances.T)[:, None, :]
