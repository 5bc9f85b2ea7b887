"""The law as it runs on a rig: within limits, without windup, and from a bumpless start.

The certificate is for the linear law. All that is added here acts only once an input reaches a
limit, or a reading is far out of range.

References
----------
Åström and Hägglund, "Advanced PID control", on incremental algorithms and windup.
"""

import math
import sys
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ddc._analysis.feedback import Feedback
from ddc._analysis.law import Law
from ddc._support import checks
from ddc._support.values import Array
from ddc.errors import DataError

# Spare inputs return at the loop's own pace, kept within these shares of the way for each sample.
_SLOWEST_RETURN = 1e-3
_QUICKEST_RETURN = 0.1
# A reading's reach is the change that would move some input by this many of its spans. A wild
# reading is cut back to that, so it does what a mild spike does.
REACH = 2.0
# A reading that saturates nothing yet may do so through the memory. Past this many reaches, it
# is cut back all the same.
FAR = 1000.0
# An error is cut back where it would move an input by this many spans in one step. That saturates
# just as well, and leaves the other terms their digits.
ERROR_REACH = 100.0
# So many readings are needed before the first of them can be told from a wild one.
CONFIRMED = 3
# Without limits nothing tells a wild reading, but one that cannot be squared is no measurement.
_TOO_LARGE = math.sqrt(sys.float_info.max)
_OVERFLOW = "measurement or setpoint is so large that the law overflows."


@attrs.frozen(eq=False)
class Recipe:
    """A law, with what it needs to recover from saturation.

    With integral action the law runs on changes, ``Δu = on_output Δy + on_memory w + on_error e``,
    and remembers the change that was really applied. The integral term may take an input up to a
    limit but not past it, so nothing winds up. What the other terms ask beyond the limit is carried
    over, or else clipped noise would drain the integral and leave a steady error.

    If there are more inputs than set points, clipping can also shift the inputs against each other,
    which no error undoes.

    Attributes
    ----------
    spare
        The projection on such shifts: zero if there are none.
    pace
        The share of the shift that is undone at each sample, when the limits leave room for it.
    stride
        The law acts once in so many calls, on the mean of their measurements.
    influence : (m, p) ndarray
        The most that a unit spike in each measurement moves each input, at once or later. It is
        zero for a law that remembers nothing, which no reading can harm for more than a step.
    """

    law: Law
    spare: Array
    pace: float
    stride: int
    influence: Array

    @classmethod
    def of(cls, fitted: Feedback, sizes: Array, stride: int) -> "Recipe":
        """The ``sizes`` of the inputs make the projection independent of their units."""
        law = fitted.law
        m = len(sizes)
        spare = np.zeros((m, m))
        if 0 < len(law.tracked) < m:
            units = np.where(sizes > 0, sizes, 1.0)[:, None]
            axes = np.linalg.qr(law.on_error / units)[0]
            spare = units * (np.eye(m) - axes @ axes.T) / units.T
        pace = min(max(1 - fitted.radius, _SLOWEST_RETURN), _QUICKEST_RETURN)
        return cls(law, spare, pace, stride, _influence(law))


def _influence(law: Law) -> Array:
    """See `Recipe.influence`."""
    if not law.tracked and not len(law.recall):
        return np.zeros(law.on_output.shape)
    influence = np.abs(law.on_output) + np.abs(law.on_error) @ law.selection
    remembered = law.from_output
    # A spike has passed through every filter after this many steps.
    for _ in range(len(law.recall)):
        influence = np.maximum(influence, np.abs(law.on_memory @ remembered))
        remembered = law.recall @ remembered
    return np.asarray(influence)


class RunningLaw:
    """Call it once in each period with the measurement and the set point, and apply the result."""

    def __init__(self, recipe: Recipe, inputs: ArrayLike, limits: Any) -> None:
        law = recipe.law
        m, p = law.on_output.shape
        self._recipe = recipe
        self._low, self._high = _limits(limits, m)
        # What a move is added to: the last inputs, or without integral action those at rest.
        self._base = _spread(inputs, "inputs", m)
        self._applied = np.clip(self._base, self._low, self._high)
        if law.tracked:
            self._base = self._applied
        self._memory = np.zeros(len(law.recall))
        self._carried = np.zeros(m)
        self._shift = np.zeros(m)
        # The last reading as it was taken, how it had changed, and how many there have been.
        self._previous = np.zeros(p)
        self._trend = np.zeros(p)
        self._readings = 0 if law.tracked else CONFIRMED
        self._reach = REACH * self._least_change(recipe.influence)
        self._error_reach = ERROR_REACH * self._least_change(np.abs(law.on_error))
        # The measurements since the law last acted: their number and their mean.
        self._count = 0
        self._mean = np.zeros(p)

    def _least_change(self, gains: Array) -> Array:
        """For each column, the least change that moves some input across its span."""
        with np.errstate(all="ignore"):
            spans = self._high - self._low
            # An input that is pinned has no span to cross.
            changes = np.where(spans > 0, spans, np.inf)[:, None] / gains
        return np.asarray(changes.min(axis=0))

    def __call__(self, measurement: ArrayLike, setpoint: ArrayLike) -> Array:
        """The inputs, of shape ``(m,)``. After a `DataError` the law is as it was."""
        p = len(self._previous)
        y = checks.vector(measurement, "measurement", p)
        r = _spread(setpoint, "setpoint", len(self._recipe.law.tracked) or p)
        if (np.isinf(self._reach) & (np.abs(y) > _TOO_LARGE) & self._recipe.influence.any()).any():
            raise DataError(_OVERFLOW)
        count = self._count + 1
        mean = self._mean + (y / count - self._mean / count)
        if count == self._recipe.stride:
            with np.errstate(all="ignore"):
                self._act(mean, r)
            count = 0
            mean = np.zeros(p)
        self._count = count
        self._mean = mean
        return np.array(self._applied)

    def _act(self, y: Array, r: Array) -> None:
        """One step of the law, with a wild reading or a huge error cut back first."""
        law = self._recipe.law
        tracked = list(law.tracked)
        reading = y if tracked else y - r
        previous = self._previous if self._readings else reading
        error = y[tracked] - r if tracked else np.zeros(0)
        wanted = self._wanted(reading - previous if tracked else reading, error)
        is_within = ((self._low <= wanted) & (wanted <= self._high)).all()
        readings = CONFIRMED if self._readings else 1
        if not is_within or (np.abs(reading - previous) > FAR * self._reach).any():
            cut_back = self._cut_back(reading, previous)
            if self._readings < CONFIRMED and (cut_back != reading).any():
                # The earlier reading may be the wild one, so start again from this.
                previous = reading
                readings = self._readings + 1
            else:
                reading = cut_back
            if tracked:
                error = np.clip(reading[tracked] - r, -self._error_reach, self._error_reach)
        self._move(reading - previous if tracked else reading, error)
        self._trend = reading - previous
        self._previous = reading
        self._readings = readings

    def _cut_back(self, reading: Array, previous: Array) -> Array:
        """Within reach of staying where it was, or of going on as it was going."""
        least = previous + np.minimum(self._trend, 0) - self._reach
        most = previous + np.maximum(self._trend, 0) + self._reach
        return np.asarray(np.clip(reading, least, most))

    def _wanted(self, change: Array, error: Array) -> Array:
        law = self._recipe.law
        move = law.on_output @ change + law.on_memory @ self._memory + law.on_error @ error
        return np.asarray(self._base + (self._carried + move))

    def _move(self, change: Array, error: Array) -> None:
        """Set the inputs within their limits. On overflow it raises, and changes nothing."""
        law = self._recipe.law
        wanted = self._wanted(change, error)
        applied = np.clip(wanted, self._low, self._high)
        excess = wanted - applied
        withheld = np.clip(law.on_error @ error, np.minimum(excess, 0), np.maximum(excess, 0))
        eased = wanted - self._recipe.pace * self._shift
        if not excess.any() and ((self._low <= eased) & (eased <= self._high)).all():
            applied = eased
            withheld = wanted - eased
        shift = self._shift - self._recipe.spare @ withheld
        memory = law.recall @ self._memory + law.from_output @ change
        memory += law.from_input @ (applied - self._base)
        if not np.isfinite(np.concatenate([wanted, shift, memory])).all():
            raise DataError(_OVERFLOW)
        self._memory = memory
        self._shift = shift
        self._applied = applied
        if law.tracked:
            self._base = applied
            self._carried = wanted - applied - withheld


def _spread(value: ArrayLike, name: str, length: int) -> Array:
    """A vector; a lone number stands for all its entries."""
    array = checks.real_array(value, name)
    return checks.vector(np.full(length, array) if array.ndim == 0 else array, name, length)


def _limits(limits: Any, m: int) -> tuple[Array, Array]:
    """The low and the high limit of each of ``m`` inputs, infinite where there is none."""
    try:
        low, high = (None, None) if limits is None else limits
        low, high = (
            np.array(np.broadcast_to(np.asarray(none if side is None else side, dtype=float), m))
            for side, none in [(low, -np.inf), (high, np.inf)]
        )
    except (TypeError, ValueError):
        raise DataError(
            f"limits must be (low, high), each a number or {m} of them, not {limits!r}."
        ) from None
    if not ((low <= high) & (low < np.inf) & (high > -np.inf)).all():
        raise DataError(f"limits are crossed or not numbers: low is {low}, and high is {high}.")
    return low, high
