"""What is known about the disturbance.

The paper compares the energy bound and the instantaneous one. Each model is only a list of
quadratic constraints, so any can take the place of another. There are more in ``regions``,
``prior`` and ``measurement``.

References
----------
Bisoffi, De Persis and Tesi, "Trade-offs in learning controllers from noisy data".
"""

import abc
import warnings
from collections.abc import Sequence

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ddc._fitting.minimax import minimax
from ddc._fitting.regression import Regression
from ddc._premise.groups import Samples
from ddc._premise.prediction import has_memory
from ddc._premise.premise import Premise
from ddc._premise.regressors import residual_in_words
from ddc._support import checks
from ddc._support.linalg import cholesky, inverse
from ddc._support.values import Array, Value
from ddc._support.wording import brief, named
from ddc._transitions import regressor_count
from ddc.constraints import QuadraticConstraint
from ddc.dataset import Dataset
from ddc.errors import DataError, DataWarning
from ddc.memory import Memory, as_regression

__all__ = [
    "BoxBound",
    "DisturbanceModel",
    "EnergyBound",
    "InstantaneousBound",
]

# A limit must be safe to square.
_LARGEST_LIMIT = 1e100


class DisturbanceModel(abc.ABC):
    """Prior knowledge of ``d`` in ``x⁺ = A x + B u + d``.

    A subclass needs only `constraints`, and then works with every other class. For any two models,
    ``a & b`` is the model of the plants that meet both. Each part keeps its tightening.
    """

    @abc.abstractmethod
    def constraints(self, data: Dataset) -> Sequence[QuadraticConstraint]:
        """The constraints that the true plant's residuals meet, in a repeatable order.

        Parameters
        ----------
        data : Dataset
        """

    def __and__(self, other: "DisturbanceModel") -> "DisturbanceModel":
        if not isinstance(other, DisturbanceModel):
            return NotImplemented
        return Intersection((*parts_of(self), *parts_of(other)))

    def _settled(self, data: Dataset) -> "DisturbanceModel":
        """See `settled`."""
        return self

    def _assumption(self, memory: Memory) -> str:
        """What a proof takes as true, in a sentence."""
        return bound_was_met(f"of the model {type(self).__qualname__}", memory)


class Bound(Value, DisturbanceModel):
    """A bound on the residuals, which its repr states in full."""

    def _assumption(self, memory: Memory) -> str:
        return bound_was_met(repr(self), memory)


@attrs.frozen(eq=False, repr=False, slots=False)
class Intersection(Value, DisturbanceModel):
    """What ``a & b`` gives: the plants that meet all the ``parts``."""

    parts: tuple[DisturbanceModel, ...]

    def constraints(self, data: Dataset) -> Sequence[QuadraticConstraint]:
        """Those of each part in turn."""
        data = as_regression(data)
        premises = [Premise.of(part, data) for part in self.parts]
        return Premise.joined(premises, [named(part) for part in self.parts])

    def _settled(self, data: Dataset) -> DisturbanceModel:
        return Intersection(tuple(settled(part, data) for part in self.parts))

    def __repr__(self) -> str:
        return " & ".join(map(named, self.parts))


def parts_of(model: DisturbanceModel) -> tuple[DisturbanceModel, ...]:
    """The models that ``&`` has joined, or the model itself."""
    return model.parts if isinstance(model, Intersection) else (model,)


def settled(model: DisturbanceModel, data: Dataset) -> DisturbanceModel:
    """The model as a certificate stores it: with every search that it needs already done."""
    return model._settled(data)


def assumptions(model: DisturbanceModel, memory: Memory) -> list[str]:
    """A sentence for each part of the model."""
    return [part._assumption(memory) for part in parts_of(model)]


def bound_was_met(bound: str, memory: Memory) -> str:
    subject = "The disturbance's change from row to row" if memory.drift else "The disturbance"
    return f"{subject} in the data met the bound {bound}. {residual_in_words(memory)}".strip()


@attrs.frozen(eq=False, repr=False, slots=False, init=False)
class EnergyBound(Bound):
    """``Σ d dᵀ ⪯ energy``, summed over all the data.

    Parameters
    ----------
    energy : float or (n, n) array_like
        Positive semidefinite. A number stands for that multiple of the identity.
    is_per_sample : bool
        Whether ``energy`` is multiplied by the number of transitions; see `per_sample`.
    """

    energy: float | Array
    is_per_sample: bool

    def __init__(self, energy: ArrayLike, *, is_per_sample: bool = False) -> None:
        self._set(
            energy=checks.semidefinite(energy, "energy"),
            is_per_sample=checks.flag(is_per_sample, "is_per_sample"),
        )

    @classmethod
    def per_sample(cls, epsilon: ArrayLike) -> "EnergyBound":
        """The bound ``energy = T * epsilon``, for whichever data it meets.

        Parameters
        ----------
        epsilon : float or (n, n) array_like
        """
        return cls(checks.semidefinite(epsilon, "epsilon"), is_per_sample=True)

    def constraints(self, data: Dataset) -> Sequence[QuadraticConstraint]:
        """One constraint on all of ``data``."""
        data = as_regression(data)
        checks.expand(self.energy, data.n_states, "epsilon" if self.is_per_sample else "energy")
        return [QuadraticConstraint(self.energy * (len(data) if self.is_per_sample else 1), data)]

    def __repr__(self) -> str:
        energy = f"{self.energy:.6g}" if isinstance(self.energy, float) else "<matrix>"
        return f"EnergyBound{'.per_sample' if self.is_per_sample else ''}({energy})"


@attrs.frozen(eq=False, repr=False, slots=False, init=False)
class InstantaneousBound(Bound):
    """``d dᵀ ⪯ epsilon`` at every step.

    Parameters
    ----------
    epsilon : float or (n, n) array_like
        A number bounds the *squared* norm, ``|d|² ≤ epsilon``; zero means exact up to rounding.
        A positive definite matrix means ``dᵀ epsilon⁻¹ d ≤ 1``. A singular ``E @ E.T`` means
        ``d = E w`` with ``|w| ≤ 1``.
    tighten : bool
        Use the fact that one sample can exhaust the bound in one direction only. That never
        loses a certificate, but leans harder on the bound being true. ``False`` gives exactly
        the conditions of Bisoffi, De Persis and Tesi.

    Examples
    --------
    >>> InstantaneousBound.from_radius(0.5)
    InstantaneousBound(epsilon=0.25, tighten=True)
    """

    epsilon: float | Array
    tighten: bool

    def __init__(self, epsilon: ArrayLike, *, tighten: bool = True) -> None:
        self._set(
            epsilon=checks.semidefinite(epsilon, "epsilon"),
            tighten=checks.flag(tighten, "tighten"),
        )

    @classmethod
    def from_radius(cls, r: float, *, tighten: bool = True) -> "InstantaneousBound":
        """The bound ``|d| ≤ r``.

        Parameters
        ----------
        r : float
        tighten : bool
        """
        radius = checks.number(r, "r")
        if radius < 0:
            raise DataError(f"The radius r must not be negative, but is {radius:g}.")
        return cls(radius * radius, tighten=tighten)

    @classmethod
    def from_box(cls, limits: ArrayLike, *, tighten: bool = True) -> "InstantaneousBound":
        """The ellipsoid of least volume around the box ``|d_j| ≤ limits[j]``.

        It allows more plants than the box itself, which is a `BoxBound`, but is quicker.

        Parameters
        ----------
        limits : (n,) array_like
        tighten : bool
        """
        sides = np.atleast_1d(checks.real_array(limits, "limits"))
        if sides.ndim != 1 or not sides.size or (sides <= 0).any():
            raise DataError("limits must be a list of positive numbers, one for each state.")
        return cls(len(sides) * np.diag(sides**2), tighten=tighten)

    @classmethod
    def fit(
        cls, data: Dataset, *, inflate: float, shaped: bool = False, tighten: bool = True
    ) -> "InstantaneousBound":
        """Estimate a bound: the smallest that some plant can meet on these data, inflated.

        This is an estimate from below. The true bound can be larger, above all with few
        samples, and a certificate says nothing about a plant that breaks its bound.

        Parameters
        ----------
        data : Dataset
        inflate : float
            The safety factor on ``epsilon``, above 1.
        shaped : bool
            Make the bound a multiple of the covariance of the least-squares residuals, for
            states whose noise differs.
        tighten : bool

        Raises
        ------
        DataError
            If the data are so few that some plant fits them whatever the noise was.

        Warns
        -----
        DataWarning
            If earlier rows predict the residuals, so that the data are no full state.
        """
        inflate = checks.number(inflate, "inflate", above=1)
        data = as_regression(data)
        regression = Regression.of(data)
        if len(data) <= len(regression.independent):
            raise DataError(
                f"data has {len(data)} transitions, which a plant fits exactly whatever the noise "
                f"was. Estimating a bound takes many more than {regressor_count(data)}."
            )
        if has_memory(data):
            warnings.warn(
                "Earlier rows help to predict the next one, so these data have a hidden state, a "
                "delay or sensor noise. A gain designed with this bound can have a proof and yet "
                "destabilise the plant. Use ddc.tune(data), or fit on memory.regression(data).",
                DataWarning,
                stacklevel=2,
            )
        n = data.n_states
        vectors = regression.whitened()
        shape: float | Array = 1.0
        if checks.flag(shaped, "shaped"):
            covariance = vectors[:n] @ vectors[:n].T / len(data)
            # A state or direction without noise would make the bound singular.
            floor = np.maximum(1e-10 * np.diag(covariance), (1e4 * regression.rounding) ** 2)
            shape = covariance + np.diag(floor)
            vectors[:n] = inverse(cholesky(shape)) @ vectors[:n]
        return cls(inflate * minimax(vectors, n).upper * shape, tighten=tighten)

    def constraints(self, data: Dataset) -> Sequence[QuadraticConstraint]:
        """One constraint for each transition of ``data``, built only when it is asked for."""
        data = as_regression(data)
        bound = checks.expand(self.epsilon, data.n_states, "epsilon")
        return Samples(data=data, bounds=bound[None], tighten=self.tighten)


@attrs.frozen(eq=False, repr=False, slots=False, init=False)
class BoxBound(Bound):
    """``|d_j| ≤ limits[j]`` at every step, for each state ``j``.

    Parameters
    ----------
    limits : float or (n,) array_like
        One for all states, or one for each. They are not squared. With 0, that state's equation
        is exact up to rounding.

    Examples
    --------
    >>> import ddc
    >>> box = BoxBound([2, 2, 0.5])
    >>> plant = ddc.plants.third_order()
    >>> ddc.ConsistentSet(plant.experiment(100, box, seed=0), box).contains(plant)
    True
    """

    limits: float | Array

    def __init__(self, limits: ArrayLike) -> None:
        self._set(limits=checks.sizes(limits, "limits"))
        if np.max(self.limits) > _LARGEST_LIMIT:
            raise DataError(
                f"limits reaches {np.max(self.limits):g}, too large to compute with. Every state "
                "needs a limit."
            )

    def constraints(self, data: Dataset) -> Sequence[QuadraticConstraint]:
        """For each state in turn, one constraint on its row for each transition of ``data``."""
        data = as_regression(data)
        n = data.n_states
        squares = checks.each(self.limits, n, "limits") ** 2
        groups = (
            Samples(data=data, bounds=np.full((1, 1, 1), square), rows=(j,) if n > 1 else None)
            for j, square in enumerate(squares)
        )
        return Premise(tuple(groups))

    def __repr__(self) -> str:
        return f"BoxBound({brief(self.limits, digits=6)})"
