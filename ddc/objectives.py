"""What a controller is to achieve for every consistent plant.

The paper asks for stability. The other objectives add a cost, of which a design minimises the worst
case, or a requirement, and ``&`` joins them. They are plain values: their proofs are in
``_proof/goals``, and their searches in ``_search/objectives``.
"""

import functools
import math
from collections.abc import Sequence
from typing import ClassVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ddc._premise.regressors import filter_gain, residual_in_words
from ddc._support import checks
from ddc._support.values import Array, Value
from ddc._support.wording import brief, rounded_up
from ddc.errors import DataError
from ddc.memory import Memory

__all__ = [
    "H2",
    "LQR",
    "FastestDecay",
    "HInfinity",
    "PolesWithin",
    "Stability",
    "Tracking",
    "WithinLimits",
]


class Objective(Value):
    """The base of the objectives. They are plain values; users cannot add kinds of their own.

    ``a & b`` asks for one gain with a proof of each part. At most one part is a cost, which is
    minimised, and the others are requirements.
    """

    _is_cost: ClassVar[bool] = False
    # Such an objective promises nothing of any signal's size.
    _is_on_poles: ClassVar[bool] = False

    def at_most(self, level: float) -> "Objective":
        """The requirement that the guarantee is at most ``level``.

        Parameters
        ----------
        level : float
            In the unit of the guarantee. Of a combination, it bounds the part that gives
            `Controller.guarantee`.

        Examples
        --------
        >>> LQR(1, 1).at_most(40) & Stability(0.6)
        LQR(Q=1, R=1).at_most(40) & Stability(decay_rate=0.6)
        """
        return AtMost(self, checks.number(level, "level", above=0))

    def __and__(self, other: "Objective") -> "Objective":
        if not isinstance(other, Objective):
            return NotImplemented
        return Combination((*parts_of(self), *parts_of(other)))

    def _promises(self, guarantee: float, memory: Memory) -> list[str]:
        """What a guarantee says beyond stability, in sentences."""
        return []

    def _prevents_saturation(self, guarantee: float) -> bool:
        return False


@attrs.frozen(eq=False, repr=False, slots=False, init=False)
class Stability(Objective):
    """Any gain with which ``xᵀ P⁻¹ x`` shrinks by ``decay_rate²`` at each step.

    The guarantee is the smallest rate that the returned certificate proves.

    Parameters
    ----------
    decay_rate : float
        Above 0 and at most 1. Every closed-loop pole lies inside the circle of this radius.
    """

    _is_on_poles = True

    decay_rate: float

    def __init__(self, decay_rate: float = 1.0) -> None:
        rate = checks.number(decay_rate, "decay_rate", above=0)
        if rate > 1:
            raise DataError(f"decay_rate must be at most 1 to mean stability, but is {rate:g}.")
        self._set(decay_rate=rate)


@attrs.frozen(eq=False, repr=False, slots=False)
class FastestDecay(Objective):
    """The smallest decay rate that can be certified, to within 0.002. That is the guarantee."""

    _is_on_poles = True
    _is_cost = True


@attrs.frozen(eq=False, repr=False, slots=False, init=False)
class PolesWithin(Objective):
    """Any gain that keeps every closed-loop pole in a disc. The guarantee is the radius proved.

    A disc right of the origin limits both how slow and how oscillatory a response can be.

    Parameters
    ----------
    center : float
        On the real axis.
    radius : float
        The disc must lie within the unit circle.

    Examples
    --------
    >>> LQR(1, 1) & PolesWithin(0.5, 0.3)
    LQR(Q=1, R=1) & PolesWithin(center=0.5, radius=0.3)
    """

    _is_on_poles = True

    center: float
    radius: float

    def __init__(self, center: float, radius: float) -> None:
        self._set(
            center=checks.number(center, "center"), radius=checks.number(radius, "radius", above=0)
        )
        if (reach := abs(self.center) + self.radius) > 1:
            raise DataError(
                f"The disc must lie within the unit circle to mean stability, but reaches "
                f"{reach:.9g} from the origin. Lower its radius, or move its center towards 0."
            )

    def _promises(self, guarantee: float, memory: Memory) -> list[str]:
        return [f"Guarantee: every pole is within {rounded_up(guarantee)} of {self.center!r}."]


@attrs.frozen(eq=False, repr=False, slots=False, init=False)
class LQR(Objective):
    """Minimise the worst case of ``Σ xᵀ Q x + uᵀ R u``, summed over the ``n`` unit initial states.

    The guarantee bounds that cost for every consistent plant. For one known plant its least
    value is the trace of the solution of the Riccati equation. With a `Memory`, ``x`` is the
    measured signals, and all that is remembered starts at zero.

    Parameters
    ----------
    Q : float or (n, n) array_like
    R : float or (m, m) array_like
        Symmetric and positive semidefinite. A number stands for that multiple of the identity.
    """

    Q: float | Array
    R: float | Array
    _is_cost = True

    def __init__(self, Q: ArrayLike, R: ArrayLike) -> None:
        self._set(Q=checks.semidefinite(Q, "Q"), R=checks.semidefinite(R, "R"))
        if not (np.any(self.Q) or np.any(self.R)):
            raise DataError("Q and R are both zero, so there is no cost. Use Stability().")

    def _promises(self, guarantee: float, memory: Memory) -> list[str]:
        return [f"Guarantee: the LQR cost is {_weighted_cost(self, guarantee)}."]


@attrs.frozen(eq=False, repr=False, slots=False, init=False)
class Tracking(Objective):
    """Follow set points with integral action, at the least worst-case cost.

    The guarantee bounds ``Σ eᵀ Q e + Δuᵀ R Δu``, where ``e`` is the error and ``Δu`` the change
    of the input. It is summed over one step from rest in each set point, of size ``1/√Q_jj``. So
    for one output it is roughly the number of samples that the response takes.

    Parameters
    ----------
    Q : float or square array_like
        With a row for each of ``outputs``.
    R : float or (m, m) array_like
        Both symmetric and positive definite. A number stands for that multiple of the identity.
    outputs : list of str or int, optional
        The names or positions of the measured signals that follow a set point: at most as many
        as there are inputs. By default, all.

    Examples
    --------
    >>> Tracking(R=10, outputs="level")
    Tracking(Q=1, R=10, outputs=('level',))
    """

    Q: float | Array
    R: float | Array
    outputs: tuple[str | int, ...] | None
    _is_cost = True

    def __init__(
        self,
        Q: ArrayLike = 1,
        R: ArrayLike = 1,
        *,
        outputs: Sequence[str | int] | str | int | None = None,
    ) -> None:
        for name, weight in [("Q", Q), ("R", R)]:
            self._set(**{name: checks.semidefinite(weight, name, definite=True)})
            if not np.any(getattr(self, name)):
                raise DataError(f"{name} must be above 0.")
        self._set(outputs=None if outputs is None else checks.keys(outputs, "outputs"))

    def _promises(self, guarantee: float, memory: Memory) -> list[str]:
        return [
            f"Guarantee: the Tracking cost is {_weighted_cost(self, guarantee)}. It sums the "
            "squared errors and moves of the input after a step of 1/sqrt(Q) in each set point."
        ]


def _weighted_cost(objective: LQR | Tracking, guarantee: float) -> str:
    weights = f"Q = {brief(objective.Q)} and R = {brief(objective.R)}"
    return f"at most {rounded_up(guarantee)}, for {weights}"


@attrs.frozen(eq=False, repr=False, slots=False, init=False)
class _Norm(Objective):
    C: Array
    D: Array
    E: Array | None
    _is_cost = True

    def __init__(self, C: ArrayLike, D: ArrayLike, E: ArrayLike | None = None) -> None:
        self._set(
            C=checks.matrix(C, "C"),
            D=checks.matrix(D, "D"),
            E=None if E is None else checks.matrix(E, "E"),
        )
        # A lone 0 stands for zeros of any shape.
        if len(self.D) != len(self.C) and (self.D.size > 1 or self.D.any()):
            raise DataError(
                f"D must have {len(self.C)} rows, like C, but has shape {self.D.shape}."
            )
        if not (self.C.any() or self.D.any()) or (self.E is not None and not self.E.any()):
            raise DataError("E, or both C and D, are zero, so the norm is too. Use Stability().")


def _norm_in_words(name: str, guarantee: float, memory: Memory) -> str:
    promise = f"Guarantee: the {name} norm is at most {rounded_up(guarantee)}."
    return f"{promise} {residual_in_words(memory)}".strip()


class H2(_Norm):
    """Minimise the worst-case H2 norm from ``w`` to ``y = C x + D u``. That is the guarantee.

    Parameters
    ----------
    C : (p, n) array_like
    D : (p, m) array_like, or 0
    E : (n, q) array_like, optional
        How ``w`` enters, in ``x⁺ = A x + B u + E w``; the identity by default.
        With a `Memory`, ``x`` is the measured signals, and ``E w`` is the memory's residual.
    """

    def _promises(self, guarantee: float, memory: Memory) -> list[str]:
        return [_norm_in_words("H2", guarantee, memory)]


class HInfinity(_Norm):
    """Minimise the worst-case H∞ norm from ``w`` to ``y = C x + D u``. That is the guarantee.

    Parameters
    ----------
    C : (p, n) array_like
    D : (p, m) array_like, or 0
    E : (n, q) array_like, optional
        How ``w`` enters, in ``x⁺ = A x + B u + E w``; the identity by default.
        With a `Memory`, ``x`` is the measured signals, and ``E w`` is the memory's residual.
    """

    def _promises(self, guarantee: float, memory: Memory) -> list[str]:
        return [_norm_in_words("H-infinity", guarantee, memory)]


@attrs.frozen(eq=False, repr=False, slots=False, init=False)
class WithinLimits(Objective):
    """Keep the signals as far within their limits as can be proved, under a bounded disturbance.

    While ``d dᵀ ⪯ disturbance`` at every step, no signal ever exceeds the guarantee times its
    limit. So a guarantee of at most 1 proves that the limits are kept. Beside a cost, or beside
    other limits, that is what it requires.

    Parameters
    ----------
    states : float or (n,) array_like
    inputs : float or (m,) array_like
        The largest distance from the equilibrium, for all the signals or for each. ``inf`` means
        no limit. With a `Memory`, the states are the measured signals.
    disturbance : float or (n, n) array_like
        The bound *in operation*, which need not be that of the data. It is positive semidefinite,
        and a number bounds the squared norm. With a `Memory`, ``d`` adds to the next measurement
        in the plant's difference equation. That memory must have no pole, drift or stride.
    start : (n,) array_like, optional
        The initial state, as a distance from the equilibrium. By default the loop starts at rest.

    Examples
    --------
    >>> import ddc
    >>> noise = ddc.InstantaneousBound(0.1)
    >>> data = ddc.plants.third_order().experiment(300, noise, seed=0)
    >>> limits = WithinLimits(states=1, inputs=0.5, disturbance=0.1)
    >>> print(f"{ddc.RobustStabilizer(noise, limits).design(data).guarantee:.1f}")
    0.5
    """

    states: float | Array
    inputs: float | Array
    disturbance: float | Array
    start: Array | None

    def __init__(
        self,
        states: ArrayLike = math.inf,
        inputs: ArrayLike = math.inf,
        *,
        disturbance: ArrayLike,
        start: ArrayLike | None = None,
    ) -> None:
        self._set(
            states=checks.sizes(states, "states"),
            inputs=checks.sizes(inputs, "inputs"),
            disturbance=checks.semidefinite(disturbance, "disturbance"),
            start=None if start is None else checks.vector(start, "start", np.size(start)),
        )
        limits = np.append(self.states, self.inputs)
        if not limits.all():
            raise DataError(
                "A limit is 0, which no signal can be proved to keep. Use inf for none."
            )
        if np.isinf(limits).all():
            raise DataError("No limit is finite. Give one for the states or the inputs.")
        if not np.any(self.disturbance) and (self.start is None or not self.start.any()):
            raise DataError(
                "Without a disturbance or a start, nothing ever moves. Give one of them, or use "
                "Stability()."
            )

    def _promises(self, guarantee: float, memory: Memory) -> list[str]:
        # The claim must hold for the numbers as they are printed, so they keep all their digits.
        stated = functools.partial(brief, digits=15)
        bound = "d d^T" if isinstance(self.disturbance, np.ndarray) else "|d|^2"
        start = "rest" if self.start is None else f"the state {stated(self.start)}"
        # Release 0.3 proved this for a memory with a pole, and so for a smaller disturbance.
        most = self.disturbance / filter_gain(memory) ** 2
        condition = f"from {start}, while {bound} is at most {stated(most)} at every step"
        sentences = [
            f"Guarantee: no signal ever exceeds {rounded_up(guarantee)} times its limit, "
            f"{condition}. The limits are on the distance from the equilibrium: "
            f"{stated(self.states)} for the states and {stated(self.inputs)} for the inputs."
        ]
        if memory.order > 1:
            sentences.append("d is what the plant's own equation adds to the next measurement.")
        if self._prevents_saturation(guarantee):
            sentences.append(f"So no input saturates at those limits, {condition}.")
        return sentences

    def _prevents_saturation(self, guarantee: float) -> bool:
        return guarantee <= 1 and bool(np.isfinite(self.inputs).all())


@attrs.frozen(eq=False, repr=False, slots=False)
class AtMost(Objective):
    """What ``objective.at_most(level)`` gives."""

    objective: Objective
    level: float

    def at_most(self, level: float) -> Objective:
        return self.objective.at_most(min(self.level, checks.number(level, "level", above=0)))

    def __repr__(self) -> str:
        return f"{self.objective!r}.at_most({self.level:.6g})"


@attrs.frozen(eq=False, repr=False, slots=False)
class Combination(Objective):
    """What ``a & b`` gives: one gain that meets all the ``parts``."""

    parts: tuple[Objective, ...]

    def __attrs_post_init__(self) -> None:
        costs = [part for part in self.parts if part._is_cost]
        if len(costs) > 1:
            raise DataError(
                f"Only one cost can be minimised, but {costs[0]!r} and {costs[1]!r} are both "
                f"costs. Make one of them a requirement, as in {costs[1]!r}.at_most(level)."
            )

    def at_most(self, level: float) -> Objective:
        parts = list(self.parts)
        parts[leading(self)] = parts[leading(self)].at_most(level)
        return Combination(tuple(parts))

    def __repr__(self) -> str:
        return " & ".join(map(repr, self.parts))


OBJECTIVES = (Stability, FastestDecay, PolesWithin, LQR, H2, HInfinity, Tracking, WithinLimits)


@attrs.frozen
class Demand:
    """One part in its role: a plain ``objective`` whose guarantee is at most ``level``."""

    objective: Objective
    level: float
    is_minimised: bool


def parts_of(objective: Objective) -> tuple[Objective, ...]:
    """The objectives that ``&`` has joined, or the objective itself."""
    return objective.parts if isinstance(objective, Combination) else (objective,)


def leading(objective: Objective) -> int:
    """The position of the part whose guarantee stands for all: the cost, or else the first."""
    return next((j for j, part in enumerate(parts_of(objective)) if part._is_cost), 0)


def demands(objective: Objective) -> list[Demand]:
    """What each part asks for. Limits are minimised only if all other parts are on the poles."""
    parts = parts_of(objective)
    plain = [part.objective if isinstance(part, AtMost) else part for part in parts]
    rivals = sum(each._is_cost or isinstance(each, WithinLimits) for each in plain)
    found = []
    for part in parts:
        if isinstance(part, AtMost):
            found.append(Demand(part.objective, part.level, False))
        elif isinstance(part, WithinLimits):
            found.append(Demand(part, 1.0, False) if rivals > 1 else Demand(part, math.inf, True))
        else:
            found.append(Demand(part, math.inf, part._is_cost))
    return found


def short_name(objective: Objective) -> str:
    """The class of each part."""
    return " & ".join(type(each.objective).__name__ for each in demands(objective))


def promises(objective: Objective, guarantees: Sequence[float], memory: Memory) -> list[str]:
    """What the guarantees say beyond stability, in sentences. A decay rate says nothing more."""
    plain = [each.objective for each in demands(objective)]
    kinds = list(map(type, plain))
    sentences = []
    for number, (part, guarantee) in enumerate(zip(plain, guarantees, strict=True), 1):
        title = f"Guarantee of part {number}:" if kinds.count(type(part)) > 1 else "Guarantee:"
        sentences += [s.replace("Guarantee:", title) for s in part._promises(guarantee, memory)]
        if isinstance(part, WithinLimits) and Tracking in kinds:
            sentences.append("That is for set points that stay where they are.")
    return sentences


def prevents_saturation(objective: Objective, guarantees: Sequence[float]) -> bool:
    """Whether that is proved for all that is promised. A cost has other starts than limits have."""
    pairs = zip(demands(objective), guarantees, strict=True)
    verdicts = [
        each.objective._prevents_saturation(guarantee)
        for each, guarantee in pairs
        if not each.objective._is_on_poles
    ]
    return len(verdicts) == 1 and verdicts[0]
