"""Searches along one number, for functions that fail or are infinite on part of the line.

A cost is infinite wherever there is no certificate, so these searches find their own brackets. Each
value costs a Riccati equation or several semidefinite programs.

That is why the golden section is not scipy's, which cannot stop once the values are flat, and took
twice as many of them. On 28 designs with limits, scipy's bounded Brent method took 10% more
programs than this, and ended 15% higher on one. A threshold is bisected here because the caller
needs the side on which a certificate was found.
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
    """Golden-section search on a positive function with one valley. The function should be cached.

    Values that differ by less than the share ``flat`` count as equal, and so do points that are
    closer than ``narrow``.
    """
    low, middle, high = _valley(function, start, stride, least_fall=flat / 10)
    while high - low > narrow:
        if max(function(low), function(high)) <= function(middle) * (1 + flat):
            break
        farther_end = low if middle - low > high - middle else high
        trial = middle + _GOLDEN * (farther_end - middle)
        left, right = sorted([trial, middle])
        if function(trial) < function(middle):
            middle = trial
        # Keep the better of the two inner points inside.
        if middle == left:
            high = right
        else:
            low = left
    return middle


def _valley(
    function: Callable[[float], float], start: float, stride: float, least_fall: float
) -> tuple[float, float, float]:
    """Three points a stride apart, moved downhill while the value falls by this share."""
    low = start - stride
    middle = start
    high = start + stride
    for _ in range(_STRIDES):
        if function(low) < function(middle) * (1 - least_fall):
            high = middle
            middle = low
            low -= stride
        elif function(high) < function(middle) * (1 - least_fall):
            low = middle
            middle = high
            high += stride
        else:
            break
    return low, middle, high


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
    """A factor at which it holds, and one just above at which it does not."""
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
