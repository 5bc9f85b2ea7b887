"""The factors behind a `MatrixEllipsoid`.

They are any square matrices with ``left leftᵀ = P²`` and ``right rightᵀ = Q``. Unlike symmetric
roots, they stay accurate when the rows of ``Z`` have very different units.
"""

from typing import TypeVar

import numpy as np

from ddc._support.linalg import symmetrised
from ddc._support.values import Array, Value, assembled


class Factored(Value):
    """The set ``{center + left Y rightᵀ : ‖Y‖ ≤ 1}``."""

    _left: Array
    _right: Array


T = TypeVar("T", bound=Factored)


def from_factors(kind: type[T], center: Array, left: Array, right: Array) -> T:
    vectors, values, _ = np.linalg.svd(left)
    P, Q = symmetrised((vectors * values) @ vectors.T), symmetrised(right @ right.T)
    return assembled(kind, center=center, P=P, Q=Q, _left=left, _right=right)


def factors(ellipsoid: Factored) -> tuple[Array, Array]:
    return ellipsoid._left, ellipsoid._right
