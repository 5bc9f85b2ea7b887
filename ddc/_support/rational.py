"""Matrices of rational numbers, and tests of definiteness that make no rounding error."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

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
    def of(cls, array: Array) -> "Exact":
        """The rational numbers that finite floats are."""
        fractions, exponents = np.frexp(array)
        mantissas = np.ldexp(fractions, 53).astype(np.int64)
        exponents = np.where(mantissas == 0, 0, exponents - 53)
        lowest = int(exponents.min(initial=0))
        return cls(mantissas.astype(object) << (exponents - lowest).astype(object), 1 << -lowest)

    @classmethod
    def diagonal(cls, *blocks: "Exact | int") -> "Exact":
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
    def stack(cls, parts: Sequence["Exact"]) -> "Exact":
        common = math.lcm(*(part.denominator for part in parts))
        return cls(np.vstack([part._over(common) for part in parts]), common)

    def _over(self, denominator: int) -> NDArray[Any]:
        return np.asarray(self.numerators * (denominator // self.denominator))

    def __len__(self) -> int:
        return len(self.numerators)

    @property
    def T(self) -> "Exact":
        return Exact(self.numerators.T, self.denominator)

    def __add__(self, other: "Exact") -> "Exact":
        common = math.lcm(self.denominator, other.denominator)
        return Exact(self._over(common) + other._over(common), common)

    def __sub__(self, other: "Exact") -> "Exact":
        return self + Exact(-other.numerators, other.denominator)

    def __matmul__(self, other: "Exact") -> "Exact":
        return Exact(self.numerators @ other.numerators, self.denominator * other.denominator)

    def __mul__(self, other: "Exact | Fraction") -> "Exact":
        """The entrywise product."""
        factor = other.numerators if isinstance(other, Exact) else other.numerator
        return Exact(self.numerators * factor, self.denominator * other.denominator)

    def sum(self) -> Fraction:
        return Fraction(self.numerators.sum(), self.denominator)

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


def trace_of_quotient(S: Exact, R: Exact) -> Fraction:
    """``tr(S⁻¹ R)`` for a positive definite ``S``, by fraction-free Gauss-Jordan elimination."""
    size = len(S)
    rows, previous = np.hstack([S.numerators, R.numerators]), 1
    for k in range(size):
        pivot = rows[k].copy()
        rows = (rows * pivot[k] - np.outer(rows[:, k], pivot)) // previous
        rows[k], previous = pivot, pivot[k]
    return Fraction(np.trace(rows[:, size:]) * S.denominator, previous * R.denominator)


def is_positive(matrix: Exact, singular: range = range(0)) -> bool:
    """Whether a symmetric matrix is positive definite.

    It may be merely semidefinite along vectors that vanish outside the rows ``singular``.
    """
    verdict = _by_congruence(matrix.numerators)
    return _by_elimination(matrix.numerators, singular) if verdict is None else verdict


def _by_congruence(integers: NDArray[Any]) -> bool | None:
    """Decide quickly, unless the matrix is singular or nearly so.

    Floating point only proposes a congruence ``Xᵀ M X``. It is applied in integers, and the
    verdict rests on the result alone: a negative diagonal entry, or strict diagonal dominance.
    """
    for _ in range(4):
        diagonal = np.diag(integers)
        if any(diagonal < 0):
            return False
        if any(diagonal == 0):
            return None
        halves = np.array([entry.bit_length() // 2 for entry in diagonal], dtype=object)
        shifts = halves.max() - halves
        integers = integers << (shifts[:, None] + shifts)
        diagonal, sizes = np.diag(integers), np.abs(integers)
        if all(2 * diagonal > sizes.sum(axis=1)):
            return True
        if sizes.max() > diagonal.max():
            return False
        values, vectors = np.linalg.eigh((integers / diagonal.max()).astype(np.float64))
        proposal = np.rint(2.0**50 * vectors / np.sqrt(np.maximum(np.abs(values), 1e-16)))
        X = np.frompyfunc(int, 1, 1)(proposal)
        integers = X.T @ integers @ X
    return None


def _by_elimination(integers: NDArray[Any], singular: range) -> bool:
    """Bareiss's elimination, starting with the rows whose pivots may be zero."""
    order = [*singular, *(i for i in range(len(integers)) if i not in singular)]
    rest, previous = integers[np.ix_(order, order)], 1
    for k in range(len(order)):
        pivot, row = rest[0, 0], rest[0, 1:]
        if pivot > 0:
            rest, previous = (rest[1:, 1:] * pivot - np.outer(row, row)) // previous, pivot
        elif pivot == 0 and k < len(singular) and not any(row):
            rest = rest[1:, 1:]
        else:
            return False
    return True
