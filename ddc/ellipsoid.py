"""Matrix ellipsoids and their sizes.

The plants that meet an energy bound form such an ellipsoid, and those that meet a bound on every
step lie within one. Its size, which is in proportion to its volume, measures what the data leave
open.

References
----------
Bisoffi, De Persis and Tesi, "Trade-offs in learning controllers from noisy data", section 2.2 and
Lemma 1.
"""

import math

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ddc._support import checks
from ddc._support.linalg import EPS, cholesky, inverse, power, spectral_norm, symmetrised
from ddc._support.values import Array, Value, assembled

__all__ = ["MatrixEllipsoid"]


@attrs.frozen(eq=False, repr=False, slots=False, init=False)
class MatrixEllipsoid(Value):
    """The set ``{Z : (Z - center)ᵀ P⁻² (Z - center) ⪯ Q}``.

    Equivalently, ``{center + P Y Q^½ : ‖Y‖ ≤ 1}`` in the spectral norm. See section 2.2 of
    Bisoffi, De Persis and Tesi, "Trade-offs in learning controllers from noisy data".

    Parameters
    ----------
    center : (p, q) array_like
    P : (p, p) array_like
    Q : (q, q) array_like
        Both symmetric and positive definite.

    Examples
    --------
    >>> disc = MatrixEllipsoid([[0.0], [0.0]], [[2.0, 0.0], [0.0, 2.0]], [[1.0]])
    >>> round(disc.size, 6), round(disc.volume, 4), disc.contains([[1.0], [1.0]])
    (4.0, 12.5664, True)
    """

    center: Array
    P: Array
    Q: Array
    _left: Array = attrs.field(init=False, eq=False, repr=False)
    _right: Array = attrs.field(init=False, eq=False, repr=False)

    def __init__(self, center: ArrayLike, P: ArrayLike, Q: ArrayLike) -> None:
        middle = checks.matrix(center, "center")
        left = _definite(P, "P", middle.shape[0])
        shape = _definite(Q, "Q", middle.shape[1])
        self._set(center=middle, P=left, Q=shape, _left=left, _right=cholesky(shape))

    @classmethod
    def from_quadratic(cls, A: ArrayLike, B: ArrayLike, C: ArrayLike) -> "MatrixEllipsoid":
        """The set ``{Z : Zᵀ A Z + Zᵀ B + Bᵀ Z + C ⪯ 0}``.

        Parameters
        ----------
        A : (p, p) array_like
        B : (p, q) array_like
        C : (q, q) array_like

        Raises
        ------
        DataError
            Unless ``A`` and ``Bᵀ A⁻¹ B - C`` are positive definite.
        """
        linear = checks.matrix(B, "B")
        p, q = linear.shape
        left = inverse(cholesky(_definite(A, "A", p))).T
        constant = checks.symmetric(checks.matrix(C, "C", (q, q)), "C")
        half = left.T @ linear
        Q = _definite(half.T @ half - constant, "Bᵀ A⁻¹ B - C", q)
        return from_factors(cls, -left @ half, left, cholesky(Q))

    def to_quadratic(self) -> tuple[Array, Array, Array]:
        """The matrices ``A``, ``B``, ``C`` of `from_quadratic`."""
        root = inverse(self._left)
        half = root @ self.center
        return root.T @ root, -root.T @ half, symmetrised(half.T @ half - self.Q)

    def vectorized(self) -> tuple[Array, Array]:
        """The pair ``vec(center)``, ``Q^½ ⊗ P``, where ``vec`` stacks columns."""
        return self.center.flatten(order="F"), np.kron(power(self.Q, 0.5), self.P).astype(float)

    def contains(self, Z: ArrayLike) -> bool:
        """Whether a matrix is in the set, boundary included, up to rounding.

        Parameters
        ----------
        Z : (p, q) array_like
        """
        point = checks.matrix(Z, "Z", self.center.shape)
        left = inverse(self._left)
        right = inverse(self._right).T
        rounding = 2 * EPS * spectral_norm(np.abs(left) @ np.abs(self.center) @ np.abs(right))
        with np.errstate(over="ignore", invalid="ignore"):
            Y = left @ (point - self.center) @ right
        return bool(np.isfinite(Y).all()) and spectral_norm(Y) <= 1 + 1e-9 + rounding

    def sample(self, count: int, seed: checks.Seed = None) -> Array:
        """Draw matrices uniformly from the set, as a ``(count, p, q)`` array.

        Parameters
        ----------
        count : int
        seed : int or numpy.random.Generator, optional
        """
        count = checks.integer(count, "count", least=0)
        p, q = self.center.shape
        # The p×q corner of a random orthogonal matrix of order k has the density
        # det(I - YᵀY)^((k - p - q - 1)/2), which is flat for k = p + q + 1.
        Y, R = np.linalg.qr(checks.generator(seed).standard_normal((count, p + q + 1, q)))
        corners = Y[:, :p] * np.sign(np.diagonal(R, axis1=1, axis2=2))[:, None]
        return np.asarray(self.center + self._left @ corners @ self._right.T)

    @property
    def log_size(self) -> float:
        """The natural logarithm of `size`, which does not overflow."""
        p, q = self.center.shape
        return float(p * np.linalg.slogdet(self._right)[1] + q * np.linalg.slogdet(self._left)[1])

    @property
    def size(self) -> float:
        """The paper's size, ``det(Q)^(p/2) det(P)^q``."""
        return _exp(self.log_size)

    @property
    def log_volume(self) -> float:
        """The natural logarithm of `volume`, which does not overflow."""
        q, p = sorted(self.center.shape)
        gammas = sum(
            math.lgamma((q + 1 - j) / 2) - math.lgamma((p + q + 1 - j) / 2) for j in range(q)
        )
        return float(self.log_size + p * q / 2 * math.log(math.pi) + gammas)

    @property
    def volume(self) -> float:
        """The Lebesgue measure: `size` times the volume of the spectral norm's unit ball."""
        return _exp(self.log_volume)


def from_factors(
    kind: type[MatrixEllipsoid], center: Array, left: Array, right: Array
) -> MatrixEllipsoid:
    """The set ``{center + left Y rightᵀ : ‖Y‖ ≤ 1}``, as an instance of ``kind``."""
    vectors, values, _ = np.linalg.svd(left)
    P = symmetrised((vectors * values) @ vectors.T)
    Q = symmetrised(right @ right.T)
    return assembled(kind, center=center, P=P, Q=Q, _left=left, _right=right)


def factors(ellipsoid: MatrixEllipsoid) -> tuple[Array, Array]:
    """Square matrices with ``left leftᵀ = P²`` and ``right rightᵀ = Q``.

    Unlike symmetric roots, they stay accurate when the rows of ``Z`` have very different units.
    """
    return ellipsoid._left, ellipsoid._right


def _definite(value: ArrayLike, name: str, size: int) -> Array:
    square = checks.matrix(value, name, (size, size))
    return np.asarray(checks.semidefinite(square, name, definite=True))


def _exp(logarithm: float) -> float:
    with np.errstate(over="ignore"):
        return float(np.exp(logarithm))
