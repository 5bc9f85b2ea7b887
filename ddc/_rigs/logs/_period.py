"""What the steps of a clock say about the sampling period.

Clocks jitter, and are written with few digits. The period is taken to be the roundest one that the
steps allow, so that two logs of one rig get the same ``dt``.
"""

import numpy as np
from numpy.typing import NDArray

from ddc._support.values import Array

# Well above the jitter of a desktop logger, and well below a missed sample.
JITTER = 0.25
# Halfway between one period and the two of a missed sample.
GAP = 1.5
DAY = 86400.0
# Further digits are the noise of subtracting floats.
_DIGITS = 9
# A mean step is off by about the clock's wander over the log, divided by the number of steps.
# Three times that covers jitter that adds up, as in a loop that sleeps, too.
_COVERAGE = 3
# However short the log, its period moves by no more than datasets may differ when they are joined.
_MAX_ROUNDING = 0.01
# A step that is rarer than this is a hiccup, not the rounding of the clock.
_RARE = 0.02
# Steps that are this close, relative to their length, differ only by the noise of floats.
_SAME = 1e-3
# One period in a thousand is this many digits shorter in another unit by chance.
_SHORTER = 3
# Seconds between rows that are commoner than the rates they would pass for: 720, 96, 48 and 24 Hz.
_SLOW_LOGGERS = (120, 900, 1800, 3600)


def typical_step(steps: Array) -> float:
    """The lower median of the forward steps, which is one of them; 0 if there is none."""
    forward = steps[steps > 0]
    return float(np.quantile(forward, 0.5, method="lower")) if len(forward) else 0.0


def regular(steps: Array, dt: float | None) -> NDArray[np.bool_]:
    """Which steps last one period."""
    nominal = dt or typical_step(steps)
    return np.asarray(np.abs(steps - nominal) <= JITTER * nominal) | _rounded_ticks(steps, nominal)


def estimate(steps: Array) -> float:
    """The roundest period, or whole rate, that these regular steps cannot tell from their mean."""
    mean, error = _mean(steps)
    for digits in range(1, _DIGITS):
        # A rate must be the shorter to write, or 0.0123 s would become 81 Hz.
        rate = _round(1 / mean, digits - 1) if digits > 1 else 0.0
        for period in (_round(mean, digits), 1 / rate if rate.is_integer() and rate else 0.0):
            if abs(period - mean) <= error:
                return period
    return _round(mean, _DIGITS)


def if_days(steps: Array) -> float | None:
    """The period in seconds, if the steps are odd as seconds and round as days."""
    if not 0 < typical_step(steps) < 1 or not (kept := regular(steps, None)).any():
        return None
    mean, error = _mean(steps[kept])
    digits = _digits(DAY * mean, DAY * error)
    seconds = _round(DAY * mean, digits)
    # 1/60 s is 24 minutes in days, but far more likely a camera's frame.
    is_rate = _digits(1 / mean, error / mean / mean) <= 2 and seconds not in _SLOW_LOGGERS
    return seconds if digits + _SHORTER <= _digits(mean, error) and not is_rate else None


def _rounded_ticks(steps: Array, nominal: float) -> NDArray[np.bool_]:
    """The steps of a clock with barely enough digits: 2.5 ms shows as 2 and 3 ms in turn."""
    near = np.asarray((steps > nominal / 2) & (steps <= (GAP + _SAME) * nominal))
    lengths = steps[near]
    if len(lengths) and (tick := np.ptp(lengths)) > _SAME * nominal:
        long = lengths > lengths.min() + tick / 2
        rarer = long if long.mean() < 0.5 else ~long
        if (
            np.allclose(lengths, lengths.min() + tick * long, rtol=_SAME, atol=0)
            and abs(np.log10(tick) - np.round(np.log10(tick))) < _SAME
            and rarer.sum() > max(2, _RARE * len(lengths))
            # Rounding spreads the rarer length evenly.
            and np.ptp(np.diff(np.flatnonzero(rarer))) <= 2
        ):
            return near
    return np.zeros(len(steps), np.bool_)


def _mean(steps: Array) -> tuple[float, float]:
    """The mean step, and how far the true period may be from it."""
    mean = float(steps.mean())
    error = _COVERAGE * float(np.ptp(np.cumsum(steps - mean))) / len(steps)
    return mean, min(max(error, mean * 10.0**-_DIGITS), _MAX_ROUNDING * mean)


def _digits(value: float, error: float) -> int:
    """How many significant digits it takes to write a value to within its error."""
    return next((n for n in range(1, _DIGITS) if abs(_round(value, n) - value) <= error), _DIGITS)


def _round(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")
