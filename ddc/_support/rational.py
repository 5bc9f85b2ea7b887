"""Matrices of rational numbers.

They are numpy arrays of Python integers over one denominator. An array of ``fractions.Fraction``
would reduce every entry after every operation, which a proof does not need.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import NDArray

from ddc._support.values import Array

_MOST_DENOMINATOR = 2**16


@attrs.frozen(eq=False)
class Exact:
    """A matrix of Python integers over one positive denominator."""

    numerators: NDArray[Any]
    denominator: int = 1

    @classmethod
    def of(cls, array: Array) -> Self:
        """The rational numbers that finite floats are."""
        fractions, exponents = np.frexp(array)
        mantissas = np.ldexp(fractions, 53).astype(np.int64)
        exponents = np.where(mantissas == 0, 0, exponents - 53)
        lowest = int(exponents.min(initial=0))
        return cls(mantissas.astype(object) << (exponents - lowest).astype(object), 1 << -lowest)

    @classmethod
    def diagonal(cls, *blocks: Self | int) -> Self:
        """A block diagonal matrix; an integer stands for a zero block of that size."""
        parts = [cls(np.zeros((b, b), dtype=object)) if isinstance(b, int) else b for b in blocks]
        common = math.lcm(*(part.denominator for part in parts))
        result = np.zeros((sum(map(len, parts)),) * 2, dtype=object)
        start = 0
        for part in parts:
            stop = start + len(part)
            result[start:stop, start:stop] = part._over(common)
            start = stop
        return cls(result, common)

    @classmethod
    def stack(cls, parts: Sequence[Self]) -> Self:
        common = math.lcm(*(part.denominator for part in parts))
        return cls(np.vstack([part._over(common) for part in parts]), common)

    def _over(self, denominator: int) -> NDArray[Any]:
        return np.asarray(self.numerators * (denominator // self.denominator))

    def __len__(self) -> int:
        return len(self.numerators)

    @property
    def T(self) -> Self:
        return type(self)(self.numerators.T, self.denominator)

    def __add__(self, other: Self) -> Self:
        common = math.lcm(self.denominator, other.denominator)
        return type(self)(self._over(common) + other._over(common), common)

    def __sub__(self, other: Self) -> Self:
        return self + type(self)(-other.numerators, other.denominator)

    def __matmul__(self, other: Self) -> Self:
        return type(self)(self.numerators @ other.numerators, self.denominator * other.denominator)

    def __mul__(self, other: Self) -> Self:
        """The entrywise product; a 1×1 matrix acts as a number."""
        return type(self)(self.numerators * other.numerators, self.denominator * other.denominator)

    def sum(self) -> Self:
        return type(self)(self.numerators.sum(keepdims=True), self.denominator)

    def reshaped(self, rows: int) -> Self:
        return type(self)(self.numerators.reshape(rows, -1), self.denominator)

    def rounded(self) -> Array:
        return np.asarray(self.numerators / self.denominator, dtype=np.float64)


def product(left: Array, right: Array) -> Array:
    """``left @ right``, rounded once."""
    return (Exact.of(left) @ Exact.of(right)).rounded()


def without_denominators(row: Array) -> Array:
    """The least odd multiple of a row that floats hold exactly, if it looks like small fractions.

    This is a guess from rounded entries, for the caller to test. Other rows come back as is.
    """
    mantissas, exponents = np.frexp(row)
    ratios = [Fraction(mantissa).limit_denominator(_MOST_DENOMINATOR) for mantissa in mantissas]
    multiple = math.lcm(*(ratio.denominator for ratio in ratios))
    multiple //= multiple & -multiple
    errors = np.abs(np.array(ratios, dtype=np.float64) - mantissas)
    if multiple > _MOST_DENOMINATOR or errors.max() > 2.0**-50:
        return row
    return np.asarray(np.ldexp([float(ratio * multiple) for ratio in ratios], exponents))
