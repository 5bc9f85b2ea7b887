"""The filters that remember a signal's past.

Laguerre filters are a chain of one low-pass and several all-pass stages with the same pole. A few
of them cover a long past, where plain delays would need many, and they average out the sensor's
noise.

References
----------
Wahlberg, "System identification using Laguerre models".
"""

import math

import numpy as np

from ddc._support.values import Array

# A value this far below its signal's peak is zero. Left alone, it would decay until it underflows.
_NEGLIGIBLE = 1e-24


def laguerre(order: int, pole: float) -> tuple[Array, Array]:
    """``F`` and ``g`` of the ``order - 1`` filters ``f⁺ = F f + g s``. A zero pole only shifts."""
    size = order - 1
    gain = 1 - pole * pole
    # Repeated products, unlike pow, round in the same way on every machine.
    powers = np.cumprod(np.append(1.0, np.full(size, -pole)))[:size]
    below = np.subtract.outer(np.arange(size), np.arange(size)) - 1
    F = np.where(below >= 0, gain * powers[np.maximum(below, 0)], 0.0) + pole * np.eye(size)
    return F, math.sqrt(gain) * powers


def filtered(signals: Array, order: int, pole: float) -> Array:
    """The filters' states, of shape ``(order - 1, *signals.shape)``.

    They start as if the signals had always been at their first values.
    """
    from scipy.signal import lfilter

    first = signals[:, :1]
    states = np.empty((order - 1, *signals.shape))
    stage = signals - first
    numerator = [0.0, math.sqrt(1 - pole * pole)]
    least = _NEGLIGIBLE * np.abs(stage).max(axis=1, keepdims=True, initial=0.0)
    for state in states:
        stage = lfilter(numerator, [1.0, -pole], stage)
        numerator = [-pole, 1.0]
        stage[np.abs(stage) < least] = 0.0
        np.add(stage, math.sqrt((1 + pole) / (1 - pole)) * first, out=state)
    return states


def transients(length: int, order: int, pole: float) -> Array:
    """Rows that span whatever a wrong initial state adds to the filters' states."""
    impulse = np.eye(1, length + 2, 1)
    return filtered(impulse, order, pole)[:, 0, 2:]
