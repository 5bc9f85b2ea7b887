"""The letters of docs/method.rst, in which every objective states its conditions.

``Λ`` and ``M`` come in the coordinates that the check has chosen. Those are a congruence that keeps
the leading block, so a condition reads here as it does in the manual.
"""

from typing import Generic

import attrs
import numpy as np

from ddc._proof.exact import Matrix
from ddc._support.values import Array


@attrs.frozen(eq=False)
class Condition(Generic[Matrix]):
    """``matrix ≻ 0``, where it may be singular along the rows ``singular``.

    With a ``radius``, the leading entries of the matrix are known only to within that.
    """

    name: str
    matrix: Matrix
    singular: range = range(0)
    radius: Array | None = None

    def verdict(self) -> bool | None:
        """None if the arithmetic, or the radius, leaves it open."""
        if self.radius is None:
            return self.matrix.is_positive(self.singular)
        radius = np.pad(self.radius, (0, len(self.matrix) - len(self.radius)))
        return self.matrix.is_positive_within(radius, self.singular)


@attrs.frozen(eq=False)
class Symbols(Generic[Matrix]):
    """The numbers of one certificate, in one arithmetic.

    Attributes
    ----------
    P, L
        The Lyapunov matrix, and ``[I; K]``.
    Lambda, radius
        ``Λ = Ĥ Γ Ĥᵀ``, all that the premise adds to an inequality, and how far off it may be.
    M
        ``[A₀ + B₀ K; J L]``.
    """

    P: Matrix
    L: Matrix
    Lambda: Matrix
    radius: Array | None
    M: Matrix
    decay_rate: float
    guarantee: float
    by_cost_to_go: bool

    @property
    def rho(self) -> Matrix:
        return self.number(self.decay_rate)

    @property
    def gamma(self) -> Matrix:
        return self.number(self.guarantee)

    @property
    def k(self) -> int:
        """The number of regressors. In `diag`, a number stands for a zero block of that size."""
        return len(self.M) - len(self.P)

    def of(self, array: Array) -> Matrix:
        return self.P.of(array)

    def number(self, value: float) -> Matrix:
        return self.of(np.array([[value]]))

    def identity(self, size: int) -> Matrix:
        return self.of(np.eye(size))

    def diag(self, *blocks: Matrix | int) -> Matrix:
        return self.P.diagonal(*blocks)

    def column(self, *blocks: Matrix) -> Matrix:
        return self.P.stack(blocks)

    def for_all_plants(self, name: str, matrix: Matrix) -> Condition[Matrix]:
        """``matrix ≻ 0``, for one that begins with ``Λ``.

        A plant enters as ``[I, HΘ]``, so directions within the regressors alone need no strictness.
        """
        return Condition(name, matrix, range(len(self.P), len(self.M)), self.radius)

    def at_most(self, name: str, value: Matrix, bound: Matrix) -> Condition[Matrix]:
        """``value ⪯ bound``."""
        return Condition(name, bound - value, range(len(bound)))
