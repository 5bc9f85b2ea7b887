"""Floating point with rigorous error bounds. It is quick, and may leave a question open.

The bounds hold for any order of summation, with or without fused multiply-add.

References
----------
Higham, "Accuracy and stability of numerical algorithms".
Rump, "Verification of positive definiteness".
"""

from collections.abc import Sequence
from typing import Self

import attrs
import numpy as np

from ddc._support.linalg import CHUNK, EPS, block_diagonal, chunks, copied
from ddc._support.values import Array

# Products of numbers within this range neither overflow nor underflow.
_LEAST = 2.0**-450
_MOST = 2.0**450
# A radius is computed from positive terms, so this factor covers its own rounding.
_OUTWARD = 1 + 2.0**-20
# An error bound that is itself computed in floating point is safe after this factor.
ROUNDING_OF_BOUND = 1.01


@attrs.frozen(eq=False)
class Interval:
    """Every matrix within ``radius`` of ``middle``, entry by entry.

    Operations raise ``ArithmeticError`` where their error bounds would not hold.
    """

    middle: Array
    radius: Array

    @classmethod
    def of(cls, array: Array) -> Self:
        return cls(array, np.zeros(array.shape))

    @classmethod
    def total(cls, values: Array) -> Self:
        """The sum of many numbers."""
        middle = sum(values[part].sum() for part in chunks(len(values)))
        radius = summing_error(len(values)) * np.abs(values).sum()
        return cls(np.array([[middle]]), np.array([[radius]]))

    @classmethod
    def diagonal(cls, *blocks: Self | int) -> Self:
        """A block diagonal matrix; an integer stands for a zero block of that size."""
        parts = [cls.of(np.zeros((b, b))) if isinstance(b, int) else b for b in blocks]
        middles = (part.middle for part in parts)
        radii = (part.radius for part in parts)
        return cls(block_diagonal(*middles), block_diagonal(*radii))

    @classmethod
    def stack(cls, parts: Sequence[Self]) -> Self:
        return cls(np.vstack([p.middle for p in parts]), np.vstack([p.radius for p in parts]))

    def __len__(self) -> int:
        return len(self.middle)

    @property
    def T(self) -> Self:
        return type(self)(self.middle.T, self.radius.T)

    def reshaped(self, rows: int) -> Self:
        return type(self)(self.middle.reshape(rows, -1), self.radius.reshape(rows, -1))

    def copied(self, E: Array) -> Self:
        """``E self Eᵀ``, for an ``E`` that only copies."""
        return type(self)(copied(self.middle, E), np.abs(copied(self.radius, E)))

    def __add__(self, other: Self) -> Self:
        middle = self.middle + other.middle
        return type(self)(middle, _OUTWARD * (self.radius + other.radius + EPS * np.abs(middle)))

    def __sub__(self, other: Self) -> Self:
        return self + type(self)(-other.middle, other.radius)

    def __matmul__(self, other: Self) -> Self:
        return self._product(other, np.matmul, len(other))

    def __mul__(self, other: Self) -> Self:
        """The entrywise product; a 1×1 matrix acts as a number."""
        return self._product(other, np.multiply, 1)

    def _product(self, other: Self, times: np.ufunc, terms: int) -> Self:
        """A sum of ``terms`` products errs by less than ``terms EPS`` times their magnitudes."""
        left = _in_range(np.abs(self.middle))
        right = _in_range(np.abs(other.middle))
        radius = times(left, _in_range(other.radius) + terms * EPS * right)
        if self.radius.any():
            radius += times(_in_range(self.radius), right + other.radius)
        return type(self)(times(self.middle, other.middle), _OUTWARD * radius)

    def sum(self) -> Self:
        return self.reshaped(1) @ self.of(np.ones((self.middle.size, 1)))

    def trace_of_quotient(self, R: Self, toward: float) -> Self:
        """``tr(S⁻¹ R)`` for this positive definite ``S``, and its roundings ``toward`` any side."""
        if not self.is_positive():
            raise ArithmeticError("the matrix may not be positive definite")
        scales = self._scales()
        S = self * scales
        R = R * scales
        X = np.asarray(np.linalg.inv(S.middle), dtype=np.float64)
        left = self.of(np.eye(len(X))) - self.of(X) @ S
        norm = _OUTWARD * (np.abs(left.middle) + left.radius).sum(axis=1).max()
        if not norm < 0.5:
            raise ArithmeticError("the matrix is too ill-conditioned to invert")
        # S⁻¹ = X + (I - left)⁻¹ left X, and the norm of (I - left)⁻¹ is below 2.
        inverse = type(self)(X, np.broadcast_to(2 * norm * np.abs(X).max(axis=0), X.shape))
        trace = (inverse * R.T).sum()
        return type(self)(trace.middle, trace.radius + 4 * EPS * np.abs(trace.middle))

    def is_positive(self, singular: range = range(0)) -> bool | None:
        """True if every symmetric member is positive definite, False if none is semidefinite.

        Floating point only proposes a factor or a direction; the verdict rests on intervals.
        """
        M = self * self._scales()
        # Leave more on the diagonal than all the errors of a row can add up to.
        shift = 2 * M.radius.sum(axis=1) + 8 * len(M) ** 2 * EPS
        try:
            factor = self.of(np.linalg.cholesky(M.middle - np.diag(shift)).astype(np.float64))
        except np.linalg.LinAlgError:
            direction = self.of(np.linalg.eigh(M.middle)[1][:, :1])
            value = direction.T @ M @ direction
            return False if value.middle[0, 0] < -value.radius[0, 0] else None
        rest = M - factor @ factor.T
        sizes = _OUTWARD * (np.abs(rest.middle) + rest.radius).sum(axis=1)
        return True if (2 * np.diag(rest.middle) > sizes).all() else None

    def is_positive_within(self, radius: Array, singular: range) -> bool | None:
        return (self + type(self)(np.zeros(radius.shape), radius)).is_positive()

    def _scales(self) -> Self:
        """The entrywise factors of a congruence that brings the diagonal near 1."""
        powers = np.ldexp(1.0, -(np.frexp(np.diag(self.middle))[1] // 2))
        return self.of(np.outer(powers, powers))


def summing_error(length: int) -> float:
    """The error of a sum taken chunk by chunk, as a share of the sum of the magnitudes."""
    return (min(length, CHUNK) + length // CHUNK + 8) * EPS


def _in_range(sizes: Array) -> Array:
    if not (sizes.max(initial=0.0) <= _MOST and sizes.min(where=sizes > 0, initial=1.0) >= _LEAST):
        raise ArithmeticError("a number is outside the range in which the error bounds hold")
    return sizes
