"""The law as it runs on a rig: within limits, without windup, and from a bumpless start.

The certificate is for the linear law. All that is added here acts only once that law would
take an input to a limit.

References
----------
Åström and Hägglund, "Advanced PID control", on incremental algorithms and windup.
"""

from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ddc._analysis.feedback import Feedback
from ddc._analysis.law import Law
from ddc._export.reach import PATIENCE, TOO_LARGE, answer_table, reach_table
from ddc._export.running_loads import LoadRecipe, LoadState
from ddc._support import checks
from ddc._support.values import Array
from ddc.errors import DataError

# Spare inputs return at the loop's own pace, kept within these shares of the way for each sample.
_SLOWEST_RETURN = 1e-3
_QUICKEST_RETURN = 0.1
_OVERFLOW = "measurement or setpoint is so large that the law overflows."


@attrs.frozen(eq=False, slots=False)
class Recipe:
    """A law, with what it needs to recover from saturation and from a sensor's faults.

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
    reach : (p, m) ndarray or None
        Times the spans of the inputs, the largest jump of each signal that is believed at once.
        Without it there is no guard.
    ignored
        The positions of measured signals that the law takes, but does not use.
    loads
        For a law that takes loads.
    """

    law: Law
    spare: Array
    pace: float
    stride: int
    reach: Array | None
    ignored: tuple[int, ...] = ()
    loads: LoadRecipe | None = None

    @classmethod
    def of(cls, fitted: Feedback, sizes: Array, stride: int) -> "Recipe":
        """The ``sizes`` of the inputs make the projection independent of their units."""
        law = fitted.law
        m = len(sizes)
        sizes = np.where(sizes > 0, sizes, 1.0)
        spare = np.zeros((m, m))
        if 0 < len(law.tracked) < m:
            units = sizes[:, None]
            axes = np.linalg.qr(law.on_error / units)[0]
            spare = units * (np.eye(m) - axes @ axes.T) / units.T
        pace = min(max(1 - fitted.radius, _SLOWEST_RETURN), _QUICKEST_RETURN)
        return cls(law, spare, pace, stride, reach_table(fitted, sizes))

    def __setstate__(self, stored: dict[str, Any]) -> None:
        # Release 0.2 had no stride and no guard. Release 0.3 had a guard, but kept no plant.
        fields = {"stride": 1, "reach": None, "ignored": (), "loads": None} | stored
        if np.any(fields.pop("influence", False)):
            fields["reach"] = answer_table(stored["law"], np.ones(len(stored["spare"])))
        vars(self).update(fields)


@attrs.frozen(eq=False)
class State:
    """What the linear law and its limits keep from one step to the next.

    Attributes
    ----------
    applied
        The last inputs.
    excess
        How far past its limits each was asked to go.
    carried
        What is still asked of them: past a limit, or below the last digit.
    shift
        How far clipping has moved the inputs against each other.
    memory
        The filters of the past.
    reading
        The last one that the law acted on, or None before the first.
    """

    applied: Array
    excess: Array
    carried: Array
    shift: Array
    memory: Array
    reading: Array | None


class RunningLaw:
    """Call it once in each period with the measurement and the set point, and apply the result.

    The guard treats a reading as missing if it jumps out of reach, and would throw the inputs that
    matter for its signal a whole span past their limits. If the jump lasts, the law restarts from
    it, in the last state that it *trusted*. It trusts its states from the first reading within
    reach of the set point until the next restart. So when a failed sensor comes back, the law goes
    on from where it was before the fault.
    """

    def __init__(self, recipe: Recipe, inputs: ArrayLike, limits: Any) -> None:
        m, p = recipe.law.on_output.shape
        self._recipe = recipe
        self._low, self._high = _limits(limits, m)
        # Without integral action, the inputs of the equilibrium.
        self._rest = _spread(inputs, "inputs", m)
        applied = np.clip(self._rest, self._low, self._high)
        memory = np.zeros(len(recipe.law.recall))
        self._now = State(applied, np.zeros(m), np.zeros(m), np.zeros(m), memory, None)
        self._trusted = self._now
        self._is_trusting = False
        self._missed = 0
        with np.errstate(over="ignore"):
            spans = self._high - self._low
        self._is_limited = bool(np.isfinite(spans).all())
        self._reach = np.full(p, np.inf)
        if self._is_limited and recipe.reach is not None:
            self._reach = recipe.reach @ spans
        # The measurements since the law last acted: their number and their mean.
        self._count = 0
        self._mean = np.zeros(p)
        self._loads = None if recipe.loads is None else LoadState.at_start(recipe.loads)
        count = 0 if recipe.loads is None else len(recipe.loads.reach)
        self._mean_loads = np.zeros(count)
        self._load_reach = np.full(count, np.inf)
        if self._is_limited and recipe.loads is not None:
            self._load_reach = recipe.loads.reach @ spans

    def __setstate__(self, stored: dict[str, Any]) -> None:
        if "_now" in stored:
            vars(self).update(stored)
            return
        # Releases 0.2 and 0.3 kept the parts of the state side by side.
        limits = (stored["_low"], stored["_high"])
        vars(self).update(vars(RunningLaw(stored["_recipe"], stored["_base"], limits)))
        has_read = stored.get("_readings", True) and self._recipe.law.tracked
        self._now = self._trusted = State(
            stored.get("_applied", self._now.applied),
            self._now.excess,
            stored["_carried"],
            stored["_shift"],
            stored["_memory"],
            stored["_previous"] if has_read else None,
        )
        self._count = stored.get("_count", self._count)
        self._mean = stored.get("_mean", self._mean)

    def __call__(
        self, measurement: ArrayLike, setpoint: ArrayLike, loads: ArrayLike | None = None
    ) -> Array:
        """The inputs, of shape ``(m,)``. After a `DataError` the law is as it was."""
        p = len(self._mean)
        if ignored := self._recipe.ignored:
            measurement = np.delete(
                _readings(measurement, "measurement", p + len(ignored)), ignored
            )
        y = checks.vector(measurement, "measurement", p)
        w = self._checked_loads(loads)
        r = _spread(setpoint, "setpoint", len(self._recipe.law.tracked) or p)
        if not self._is_limited and (np.abs(y) > TOO_LARGE).any():
            raise DataError(_OVERFLOW)
        count = self._count + 1
        mean = self._mean + (np.clip(y, -TOO_LARGE, TOO_LARGE) - self._mean) / count
        mean_loads = self._mean_loads + (w - self._mean_loads) / count
        if count == self._recipe.stride:
            with np.errstate(all="ignore"):
                self._step(mean, r, mean_loads)
            count = 0
            mean = np.zeros(p)
            mean_loads = np.zeros(len(w))
        self._count = count
        self._mean = mean
        self._mean_loads = mean_loads
        return np.array(self._now.applied)

    def _checked_loads(self, loads: ArrayLike | None) -> Array:
        """With NaN for those that are missing."""
        count = len(self._mean_loads)
        if loads is None:
            return np.full(count, np.nan)
        if not count:
            raise DataError(
                "This law takes no loads. Only a law from tune with integral action feeds them "
                "forward, and only if its log has them: see read_log(..., loads=...)."
            )
        w = _readings(loads, "loads", count)
        return np.where(np.abs(w) <= TOO_LARGE, w, np.nan)

    def _step(self, y: Array, r: Array, w: Array) -> None:
        if self._loads is None or self._recipe.loads is None:
            self._act(y, r, np.zeros(len(self._rest)))
            return
        loads = self._loads.after(w, self._recipe.loads, self._load_reach)
        self._act(y, r, loads.moves.sum(axis=1))
        self._loads = loads

    def _act(self, y: Array, r: Array, forward: Array) -> None:
        """One step of the law, behind the guard. ``forward`` is what the loads add to its move."""
        aimed = list(self._recipe.law.tracked or range(len(y)))
        state = self._now
        previous = y if state.reading is None else state.reading
        has_jumped = np.abs(y - previous) > self._reach
        if has_jumped.any():
            excess = self._moved(state, y, y - previous, y[aimed] - r, forward).excess
            has_jumped &= (self._recipe.reach @ np.abs(excess) > self._reach)[has_jumped].any()
        is_nearer = np.abs(y[aimed] - r) < np.abs(previous[aimed] - r)
        is_back = not self._is_trusting and (has_jumped[aimed] & is_nearer).any()
        restarts = has_jumped.any() and (is_back or self._missed == PATIENCE)
        if restarts:
            state = self._trusted
            before = y if state.reading is None else state.reading
            previous = np.where(np.abs(y - before) > self._reach, y, before)
        else:
            y = np.where(has_jumped, previous, y)
        self._now = self._moved(state, y, y - previous, y[aimed] - r, forward)

        self._missed = self._missed + 1 if has_jumped.any() and not restarts else 0
        is_near = bool((np.abs(y[aimed] - r) <= self._reach[aimed]).all())
        self._is_trusting = is_near or (self._is_trusting and not restarts)
        if self._is_trusting:
            self._trusted = self._now

    def _moved(self, state: State, y: Array, change: Array, error: Array, forward: Array) -> State:
        """The next state of the law within its limits. Raises a DataError on overflow."""
        law = self._recipe.law
        if law.tracked:
            base = state.applied
            integral = law.on_error @ error
        else:
            base = self._rest
            change = error
            integral = np.zeros(len(base))
        # Moves are from the base. The integral is added last, since it may dwarf the rest.
        others = state.carried + law.on_output @ change + law.on_memory @ state.memory + forward
        wanted = base + (others + integral)
        least = np.minimum(self._low - base, others)
        most = np.maximum(self._high - base, others)
        move = np.clip(others + integral, least, most)

        easing = self._recipe.pace * state.shift
        if self._is_within(wanted) and self._is_within(wanted - easing):
            wanted = wanted - easing
            move = move - easing
        applied = np.clip(wanted, self._low, self._high)
        carried = move - (applied - base) if law.tracked else state.carried
        shift = state.shift + self._recipe.spare @ (move - others)
        memory = law.recall @ state.memory + law.from_output @ change
        # Feedforward only cancels a load, of which the memory knows nothing either.
        memory += law.from_input @ (applied - base - forward)
        if not np.isfinite(np.concatenate([wanted, shift, memory])).all():
            raise DataError(_OVERFLOW)
        return State(applied, wanted - applied, carried, shift, memory, y)

    def _is_within(self, inputs: Array) -> bool:
        return bool(((self._low <= inputs) & (inputs <= self._high)).all())


def _spread(value: ArrayLike, name: str, length: int) -> Array:
    """A vector; a lone number stands for all its entries."""
    array = checks.real_array(value, name)
    return checks.vector(np.full(length, array) if array.ndim == 0 else array, name, length)


def _readings(value: ArrayLike, name: str, length: int) -> Array:
    """A vector in which a reading may be missing, as None or NaN, or infinite."""
    try:
        array = np.array(value, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise DataError(f"{name} must be real numbers, not {value!r}.") from None
    checks.vector(np.zeros(array.shape), name, length)
    return array.ravel()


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
