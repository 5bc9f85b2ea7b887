"""Knowledge of the plant itself, from physics or from an earlier experiment.

An ellipsoid of plants is an energy bound on a few made-up transitions. Written so, a prior is a
disturbance model, and joins any other with ``&``.
"""

from collections.abc import Sequence

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from ddc._premise.confidence import made_up
from ddc._premise.groups import Blocks
from ddc._premise.premise import Premise
from ddc._premise.regressors import load_count, require_measured_state
from ddc._support import checks
from ddc._support.linalg import inverse
from ddc._support.values import Array, Value, assembled, replaced
from ddc._support.wording import brief
from ddc._transitions import successors, with_constants
from ddc.constraints import QuadraticConstraint
from ddc.dataset import Dataset, linked
from ddc.disturbance import DisturbanceModel, parts_of
from ddc.ellipsoid import MatrixEllipsoid, factors
from ddc.errors import DataError
from ddc.memory import Memory, as_regression

__all__ = ["Prior"]

# An exact column may still be off by this share, since floating point cannot keep a bound of zero.
_EXACT = 1e-9
# The made-up transitions are divided by a radius, and must be safe to square.
_LARGEST_RADIUS = 1e90


@attrs.frozen(eq=False, repr=False, slots=False, init=False)
class Prior(Value, DisturbanceModel):
    """The true plant is near a known one: ``‖([A★ B★] - [A B]) diag(1 / radius)‖ ≤ 1``.

    The norm is the spectral one. A prior says nothing of the noise or of an offset, so combine it
    with a model of the noise, as in ``InstantaneousBound(0.1) & Prior(A, B, 0.2)``. It leaves the
    effect of loads open, unless ``B`` ends with a column for each.

    Parameters
    ----------
    A : (n, n) array_like
    B : (n, m) array_like
    radius : float or (n + m,) array_like
        One for all columns of ``[A B]``, or one for each. A column with 0 is known to nine digits,
        and one with ``inf`` is unknown.

    Attributes
    ----------
    ellipsoid : MatrixEllipsoid or None
        What `from_ellipsoid` was given. ``A`` and ``B`` are then its centre, with no ``radius``.
    low, high : (n, n + m) ndarray or None
        The same for `from_intervals`. An unknown entry of the centre is 0.

    Examples
    --------
    >>> import ddc
    >>> data = ddc.plants.scalar().experiment(5, seed=0)
    >>> plants = ddc.ConsistentSet(data, Prior(0.5, 0.5, radius=[0.2, float("inf")]))
    >>> plants.contains(0.6, 9.0), plants.contains(0.8, 0.5)
    (True, False)
    """

    A: Array
    B: Array
    radius: float | Array | None
    ellipsoid: MatrixEllipsoid | None
    low: Array | None = None
    high: Array | None = None

    def __init__(self, A: ArrayLike, B: ArrayLike, radius: ArrayLike) -> None:
        square = checks.matrix(A, "A")
        n = len(square)
        checks.require_shape(square, "A", (n, n))
        inputs = checks.matrix(B, "B")
        checks.require_shape(inputs, "B", (n, inputs.size // n or 1), ", with a row for each state")
        radii = checks.sizes(radius, "radius")
        if isinstance(radii, np.ndarray):
            why = ", with an entry for each column of [A B]"
            checks.require_shape(radii, "radius", (n + inputs.shape[1],), why)
        if np.isinf(radii).all():
            raise DataError("Every radius is infinite, so this prior says nothing. Leave it out.")
        self._set(A=square, B=inputs, radius=radii, ellipsoid=None, low=None, high=None)

    @classmethod
    def from_ellipsoid(cls, ellipsoid: MatrixEllipsoid) -> "Prior":
        """The true ``[A B]ᵀ`` lies in an ellipsoid, such as that of an earlier experiment.

        Parameters
        ----------
        ellipsoid : MatrixEllipsoid
            As `ConsistentSet.ellipsoid` gives it. If that experiment had an offset, the ellipsoid
            bounds it too, and it is the last column of the prior's ``B``.
        """
        centre = checks.instance(ellipsoid, MatrixEllipsoid, "ellipsoid").center.T
        n = len(centre)
        if centre.shape[1] <= n:
            raise DataError(
                "ellipsoid must hold matrices [A B]ᵀ, which have more rows than columns, but they "
                f"have shape {centre.T.shape}."
            )
        A, B = (np.array(part) for part in np.hsplit(centre, [n]))
        return assembled(cls, A=A, B=B, radius=None, ellipsoid=ellipsoid, low=None, high=None)

    @classmethod
    def from_intervals(cls, low: ArrayLike, high: ArrayLike) -> "Prior":
        """Each entry of the true ``[A B]`` lies between its two bounds.

        Equal bounds mean an entry that is known to nine digits, such as a structural zero. If a
        bound is infinite, the entry counts as unknown: a sign alone is not used.

        Parameters
        ----------
        low, high : (n, n + m) array_like

        Examples
        --------
        >>> import ddc
        >>> data = ddc.plants.scalar().experiment(5, seed=0)
        >>> plants = ddc.ConsistentSet(data, Prior.from_intervals([[0.4, 0.5]], [[0.9, 0.5]]))
        >>> plants.contains(0.8, 0.5), plants.contains(0.8, 0.6)
        (True, False)
        """
        lows = checks.matrix(low, "low", may_be_infinite=True)
        highs = checks.matrix(high, "high", may_be_infinite=True)
        n, width = lows.shape
        if width <= n:
            raise DataError(
                f"low must bound [A B], which has more columns than rows, but has shape "
                f"{lows.shape}."
            )
        checks.require_shape(highs, "high", lows.shape, ", like low")
        is_crossed = (lows > highs) | (lows == np.inf) | (highs == -np.inf)
        if is_crossed.any():
            i, j = np.argwhere(is_crossed)[0]
            raise DataError(
                f"The interval of entry [{i}, {j}] is crossed: no number lies between low = "
                f"{lows[i, j]:g} and high = {highs[i, j]:g}."
            )
        is_bounded = np.isfinite(lows) & np.isfinite(highs)
        if not is_bounded.any():
            raise DataError("No entry has two finite bounds, so this prior says nothing.")
        centre = np.where(is_bounded, lows, 0) / 2 + np.where(is_bounded, highs, 0) / 2
        A, B = (np.array(part) for part in np.hsplit(centre, [n]))
        return assembled(cls, A=A, B=B, radius=None, ellipsoid=None, low=lows, high=highs)

    def constraints(self, data: Dataset) -> Sequence[QuadraticConstraint]:
        """On made-up transitions like those of ``data``. Exact columns get their own."""
        data = as_regression(data)
        require_measured_state(data, "Prior")
        if (loads := load_count(data)) and self.B.shape[1] == data.n_inputs - loads:
            return self._with_unknown_loads(data, loads)
        self._require_fit(data)
        if self.ellipsoid is not None:
            left, _ = factors(self.ellipsoid)
            return self._group(data, inverse(left).T, self.ellipsoid.Q)
        if self.radius is None:
            return Premise.grouped(self._intervals(data), is_prior=True)
        unit = np.eye(data.n_states + data.n_inputs)
        radii = np.broadcast_to(self.radius, len(unit))
        uncertain = (radii > 0) & np.isfinite(radii)
        for radius in radii[uncertain]:
            if not 1 / _LARGEST_RADIUS <= radius <= _LARGEST_RADIUS:
                raise DataError(
                    f"The Prior's radius of {radius:g} is too {'small' if radius < 1 else 'large'} "
                    "to compute with. Use 0 for a column that is known, and inf for an unknown one."
                )
        groups = []
        if uncertain.any():
            groups.append(self._group(data, unit[:, uncertain] / radii[uncertain], 1.0))
        if not radii.all():
            groups.append(self._exact_group(data, radii == 0))
        return Premise(tuple(groups))

    def _with_unknown_loads(self, data: Dataset, count: int) -> Premise:
        """On made-up transitions in which the loads are zero, so that nothing is said of them."""
        m = self.B.shape[1]
        plain = replaced(data, inputs=data.inputs[:m], input_names=data.input_names[:m])
        groups = []
        for group in Premise.of(self, linked(plain, successors(data))).groups:
            inputs = np.pad(group.data.inputs, ((0, count), (0, 0)))
            wider = replaced(group.data, inputs=inputs, input_names=data.input_names)
            groups.append(attrs.evolve(group, data=wider))
        return Premise(tuple(groups))

    def _exact_group(self, data: Dataset, is_exact: NDArray[np.bool_]) -> Blocks:
        """In units of the signals' usual sizes, so that the room for rounding suits any units."""
        sizes = _usual_sizes(np.vstack([data.states, data.inputs]))
        regressors = np.diag(sizes)[:, is_exact]
        effects = np.abs(np.hstack([self.A, self.B]) @ regressors).max(axis=1)
        room = _EXACT * np.maximum(sizes[: data.n_states], effects)
        return self._group(data, regressors, np.diag(room**2))

    def _intervals(self, data: Dataset) -> list[QuadraticConstraint]:
        """A made-up transition for each bounded entry, whose residual is about its state's size."""
        assert self.low is not None
        assert self.high is not None
        sizes = _usual_sizes(np.vstack([data.states, data.inputs]))
        centre = np.hstack([self.A, self.B])
        constraints = []
        for i, j in np.argwhere(np.isfinite(self.low) & np.isfinite(self.high)).tolist():
            room = _EXACT * max(sizes[i] / sizes[j], abs(centre[i, j]))
            radius = max(self.high[i, j] - centre[i, j], centre[i, j] - self.low[i, j], room)
            if radius > _LARGEST_RADIUS:
                raise DataError(
                    f"The Prior's interval of entry [{i}, {j}] is too wide to compute with. Use "
                    "inf for an entry that is unknown."
                )
            # A power of two multiplies the centre without rounding.
            size = np.ldexp(1.0, np.frexp(sizes[i] / radius)[1])
            transition = self._transitions(data, size * np.eye(len(sizes))[:, [j]])
            constraints.append(QuadraticConstraint((size * radius) ** 2, transition, rows=[i]))
        return constraints

    def _require_fit(self, data: Dataset) -> None:
        """Raise a DataError unless the data have the prior's states and inputs."""
        n, m = self.B.shape
        may_have_offset = data.has_offset and self.ellipsoid is not None
        if n == data.n_states and 0 <= m - data.n_inputs <= may_have_offset:
            return
        hint = ""
        if self.ellipsoid is not None and (n, m - 1) == (data.n_states, data.n_inputs):
            hint = " If its last column is an offset, use data.with_offset()."
        raise DataError(
            f"The prior is for {n} states and {m} inputs, but the data have {data.n_states} and "
            f"{data.n_inputs}.{hint}"
        )

    def _group(self, data: Dataset, regressors: Array, bound: float | Array) -> Blocks:
        constraint = QuadraticConstraint(bound, self._transitions(data, regressors))
        return Blocks.of([constraint], is_prior=True)

    def _transitions(self, data: Dataset, regressors: Array) -> Dataset:
        """The residuals of a plant ``Θ`` on these transitions are ``([A B] - Θ) regressors``."""
        following = np.hstack([self.A, self.B]) @ regressors
        signals, constants = np.vsplit(regressors, [data.n_states + data.n_inputs])
        transitions = made_up(data, signals, following)
        if data.has_offset:
            transitions = with_constants(transitions, constants.sum(axis=0))
        return transitions

    def _assumption(self, memory: Memory) -> str:
        if self.low is not None:
            return "Each entry of the plant that its Prior bounds on both sides lies within them."
        if self.radius is None:
            return "The plant lies in the ellipsoid of its Prior."
        return f"The plant is within the radius {brief(self.radius)} of its Prior's A and B."

    def __repr__(self) -> str:
        if self.ellipsoid is not None:
            return f"Prior.from_ellipsoid({self.ellipsoid!r})"
        if self.low is not None:
            return f"Prior.from_intervals(<two {'x'.join(map(str, self.low.shape))} arrays>)"
        return super().__repr__()


def is_only_priors(model: DisturbanceModel) -> bool:
    """Such a model says nothing of the noise, so no data can confirm or contradict it."""
    return all(isinstance(part, Prior) for part in parts_of(model))


def _usual_sizes(signals: Array) -> Array:
    """The power of two just above each signal's median magnitude; 1 if that is zero."""
    return np.asarray(np.ldexp(1.0, np.frexp(np.median(np.abs(signals), axis=1))[1]))
