"""The model of the noise in a fit by simulation: a filter that turns the error into white noise.

A few lags of the error predict what is quick in it, and its running means predict wander.
"""

import functools

import attrs
import numpy as np

from ddc._support import checks
from ddc._support.values import Array

# The rows over which the running means forget, an octave apart.
SPANS = (2, 4, 8, 16, 32, 64, 128, 256, 512)
# Enough for the notch against a hum that is not steady.
MOST_LAGS = 12
# After this many spans, what a running mean has left of its start is below rounding.
_FORGOTTEN = 37


def _weights(values: object) -> tuple[float, ...]:
    return tuple(checks.real_array(values, "The weights of a fit").ravel().tolist())


@attrs.frozen
class Whitening:
    """``e(t) - Σ lags[i] e(t-1-i) - Σ means[j] mean_j(t-1)``, where ``mean_j`` has ``SPANS[j]``."""

    lags: tuple[float, ...] = attrs.field(
        default=(), converter=_weights, validator=attrs.validators.max_len(MOST_LAGS)
    )
    means: tuple[float, ...] = attrs.field(
        default=(), converter=_weights, validator=attrs.validators.max_len(len(SPANS))
    )

    @property
    def size(self) -> int:
        """The number of its parameters."""
        return len(self.lags) + int(np.count_nonzero(self.means))

    def __call__(self, signals: Array) -> Array:
        """Filter along the last axis. The first samples, whose past is unknown, are dropped."""
        from scipy.signal import lfilter

        if not self.size:
            return signals
        white = lfilter([1.0, *(-weight for weight in self.lags)], [1.0, 0.0], signals)
        for weight, span in zip(self.means, SPANS, strict=False):
            if weight:
                white -= running_mean(signals, span, weight)
        return np.asarray(white[..., max(1, len(self.lags)) :])


def running_mean(signals: Array, span: int, weight: float = 1.0) -> Array:
    """``weight`` times the exponential mean of the samples before each one.

    Near the start it is the mean of those that there are, so a constant stays a constant.
    """
    from scipy.signal import lfilter

    sums = lfilter([0.0, weight / span], [1.0, 1 / span - 1], signals)
    coverage = _coverage(span)[: signals.shape[-1] - 1]
    sums[..., 1 : 1 + len(coverage)] /= coverage
    return np.asarray(sums)


@functools.cache
def _coverage(span: int) -> Array:
    """The share of a running mean's weight that 1, 2, 3, ... samples hold, until it is all."""
    return np.asarray(1 - np.cumprod(np.full(_FORGOTTEN * span, 1 - 1 / span)))
