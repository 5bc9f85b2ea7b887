"""The law as it runs on a rig: within limits, without windup, and from a bumpless start."""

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
_SLOWEST_RETURN, _QUICKEST_RETURN = 1e-3, 0.1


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
    """

    law: Law
    spare: Array
    pace: float
    stride: int

    @classmethod
    def of(cls, fitted: Feedback, sizes: Array, stride: int) -> "Recipe":
        """The ``sizes`` of the inputs make the projection independent of their units."""
        law, m = fitted.law, len(sizes)
        spare, sizes = np.zeros((m, m)), np.where(sizes > 0, sizes, 1.0)[:, None]
        if 0 < len(law.tracked) < m:
            axes = np.linalg.qr(law.on_error / sizes)[0]
            spare = sizes * (np.eye(m) - axes @ axes.T) / sizes.T
        return cls(
            law, spare, min(max(1 - fitted.radius, _SLOWEST_RETURN), _QUICKEST_RETURN), stride
        )


class RunningLaw:
    """Call it once in each period with the measurement and the set point, and apply the result."""

    def __init__(self, recipe: Recipe, inputs: ArrayLike, limits: Any) -> None:
        m = len(recipe.spare)
        self._recipe, self._base = recipe, _spread(inputs, "inputs", m)
        self._low, self._high = _limits(limits, m)
        if recipe.law.tracked:
            self._base = np.clip(self._base, self._low, self._high)
        self._memory = np.zeros(len(recipe.law.recall))
        self._carried, self._shift = np.zeros(m), np.zeros(m)
        self._previous: Array | None = None
        self._applied = self._base
        # The measurements since the law last acted: their number and their mean.
        self._count = 0
        self._mean = np.zeros(recipe.law.on_output.shape[1])

    def __call__(self, measurement: ArrayLike, setpoint: ArrayLike) -> Array:
        """The inputs, of shape ``(m,)``. After a `DataError` the law is as it was."""
        law, p = self._recipe.law, self._recipe.law.on_output.shape[1]
        y = checks.vector(measurement, "measurement", p)
        r = _spread(setpoint, "setpoint", len(law.tracked) or p)
        count = self._count + 1
        mean = self._mean + (y / count - self._mean / count)
        if count == self._recipe.stride:
            self._act(mean, r)
            count = 0
            mean = np.zeros(p)
        self._count = count
        self._mean = mean
        return np.array(self._applied)

    def _act(self, y: Array, r: Array) -> None:
        law = self._recipe.law
        with np.errstate(all="ignore"):
            if law.tracked:
                change = y - (y if self._previous is None else self._previous)
                integral = law.on_error @ (y[list(law.tracked)] - r)
            else:
                change, integral = y - r, np.zeros(len(self._base))
            move = law.on_output @ change + law.on_memory @ self._memory + integral
            wanted = self._base + (self._carried + move)
            applied = np.clip(wanted, self._low, self._high)
            excess, eased = wanted - applied, wanted - self._recipe.pace * self._shift
            withheld = np.clip(integral, np.minimum(excess, 0), np.maximum(excess, 0))
            if not excess.any() and ((self._low <= eased) & (eased <= self._high)).all():
                applied, withheld = eased, wanted - eased
            shift = self._shift - self._recipe.spare @ withheld
            memory = law.recall @ self._memory + law.from_output @ change
            memory += law.from_input @ (applied - self._base)
        if not np.isfinite(np.concatenate([wanted, shift, memory])).all():
            raise DataError("measurement or setpoint is so large that the law overflows.")
        self._memory, self._shift, self._previous = memory, shift, y
        if law.tracked:
            self._base, self._carried = applied, wanted - applied - withheld
        self._applied = applied


def _spread(value: ArrayLike, name: str, length: int) -> Array:
    """A vector; a lone number stands for all its entries."""
    array = checks.real_array(value, name)
    return checks.vector(np.full(length, array) if array.ndim == 0 else array, name, length)


def _limits(limits: Any, m: int) -> tuple[Array, Array]:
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
