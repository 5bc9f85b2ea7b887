"""Searches along one number, for functions that fail or are infinite on part of the line.

scipy's scalar minimisers fit parabolas, which an infinite value turns into NaN.
"""

import math
from collections.abc import Callable

# A search looks this many strides away from its start at most.
_STRIDES = 16
_GOLDEN = (3 - math.sqrt(5)) / 2
# No factor on a bound is sought outside this range, or its reciprocal.
_LARGEST_FACTOR = 1e100
# The steps of a search for a factor begin at this and are squared, up to the second.
_FIRST_STEP = 4.0
_LARGEST_STEP = 1e8


def first_finite(function: Callable[[float], float], start: float, stride: float) -> float | None:
    """The first point from ``start`` upward at which the function is finite."""
    points = (start + k * stride for k in range(_STRIDES))
    return next((x for x in points if math.isfinite(function(x))), None)


def minimum(
    function: Callable[[float], float], start: float, *, stride: float, flat: float, narrow: float
) -> float:
    """Golden section for a positive function with one valley. The function should be cached.

    It stops once the values in its bracket differ by the share ``flat``, or the points by
    ``narrow``.
    """
    low, middle, high = start - stride, start, start + stride
    for _ in range(_STRIDES):
        if function(low) < function(middle) * (1 - flat / 10):
            low, middle, high = low - stride, low, middle
        elif function(high) < function(middle) * (1 - flat / 10):
            low, middle, high = middle, high, high + stride
        else:
            break
    while high - low > narrow:
        if max(function(low), function(high)) <= function(middle) * (1 + flat):
            break
        far = low if middle - low > high - middle else high
        trial = middle + _GOLDEN * (far - middle)
        if function(trial) < function(middle):
            low, middle, high = (low, trial, middle) if trial < middle else (middle, trial, high)
        elif trial < middle:
            low = trial
        else:
            high = trial
    return middle


def largest_passing(
    passes: Callable[[float], bool], low: float, high: float, precision: float
) -> float:
    """Bisect between a factor that passes and one that does not, which may be infinite."""
    return _bracket(passes, low, high, precision)[0]


def least_passing(passes: Callable[[float], bool], precision: float) -> float:
    """The least factor that passes, where all larger ones do. It is infinite if none does."""
    if passes(1.0):
        return 1 / min(
            largest_passing(lambda x: passes(1 / x), 1.0, math.inf, precision), _LARGEST_FACTOR
        )
    return _bracket(lambda x: not passes(x), 1.0, math.inf, precision)[1]


def _bracket(
    holds: Callable[[float], bool], low: float, high: float, precision: float
) -> tuple[float, float]:
    step = _FIRST_STEP
    while high > low * (1 + precision):
        if low > _LARGEST_FACTOR:
            return math.inf, math.inf
        middle = low * step if math.isinf(high) else math.sqrt(low) * math.sqrt(high)
        if holds(middle):
            low = middle
        else:
            high = middle
        step = min(step * step, _LARGEST_STEP)
    return low, high
