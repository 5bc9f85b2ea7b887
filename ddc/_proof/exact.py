"""Arithmetic without rounding. It decides every question, at a cost in time.

Every float is a rational number, so the inequalities of a certificate have an exact answer.
Elimination on integers gives it. Its numbers grow long, so a congruence that floating point
proposes is tried first.

References
----------
Bareiss, "Sylvester's identity and multistep integer-preserving Gaussian elimination".
"""

import math
from fractions import Fraction
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from ddc._proof.interval import ROUNDING_OF_BOUND, Interval
from ddc._support.linalg import chunks, copied
from ddc._support.rational import Exact
from ddc._support.values import Array
from ddc._transitions import regressor_count, stacked
from ddc.dataset import Dataset


class Rational(Exact):
    """Exact matrices, with the questions that a proof asks of them."""

    @classmethod
    def total(cls, values: Array) -> Self:
        """The sum of many numbers, of which few are distinct."""
        distinct, repeats = np.unique(values, return_counts=True)
        return (cls.of(distinct[None]) * cls(repeats[None].astype(object))).sum()

    def copied(self, E: Array) -> Self:
        """``E self Eᵀ``, for an ``E`` that only copies."""
        return type(self)(copied(self.numerators, E), self.denominator)

    def trace_of_quotient(self, R: Self, toward: float) -> Self:
        """``tr(S⁻¹ R)`` for this ``S``, rounded ``toward`` the safe side to keep it short.

        Raises ``ArithmeticError`` unless ``S`` is positive definite: the pivots of fraction-free
        Gauss-Jordan elimination are its leading minors.
        """
        size = len(self)
        rows = np.hstack([self.numerators, R.numerators])
        previous = 1
        for k in range(size):
            pivot = rows[k].copy()
            if pivot[k] <= 0:
                raise ArithmeticError("the matrix is not positive definite")
            rows = (rows * pivot[k] - np.outer(rows[:, k], pivot)) // previous
            rows[k] = pivot
            previous = pivot[k]
        trace = Fraction(np.trace(rows[:, size:]) * self.denominator, previous * R.denominator)
        return self.of(np.array([[math.nextafter(float(trace), toward)]]))

    def is_positive(self, singular: range = range(0)) -> bool:
        """Whether this symmetric matrix is positive definite.

        It may be merely semidefinite along vectors that vanish outside the rows ``singular``.
        """
        verdict = _by_congruence(self.numerators)
        return _by_elimination(self.numerators, singular) if verdict is None else verdict

    def is_positive_within(self, radius: Array, singular: range) -> bool | None:
        """The verdict on all matrices within ``radius`` of this one, entry by entry, if any."""
        # Gershgorin's theorem, after any positive scaling, bounds the error by a diagonal.
        diagonal = Exact(np.diag(self.numerators), self.denominator).rounded()
        scale = np.sqrt(np.where(diagonal != 0, np.abs(diagonal), 1.0))
        with np.errstate(all="raise"):
            error = self.of(np.diag(ROUNDING_OF_BOUND * scale * (radius @ (1 / scale))))
        if (self - error).is_positive(singular):
            return True
        return None if (self + error).is_positive(singular) else False


# A matrix in either arithmetic.
Matrix = TypeVar("Matrix", Interval, Rational)


def exact_moment(data: Dataset, weights: Array) -> Rational:
    """``Σ weights[i] v_i v_iᵀ`` without rounding."""
    used = np.flatnonzero(weights)
    G = Rational.diagonal(data.n_states + regressor_count(data))
    for part in chunks(len(used)):
        V = Rational.of(stacked(data, used[part]))
        G = G + (V * Rational.of(weights[used[part]])) @ V.T
    return G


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
        diagonal = np.diag(integers)
        sizes = np.abs(integers)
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
    rest = integers[np.ix_(order, order)]
    previous = 1
    for k in range(len(order)):
        pivot = rest[0, 0]
        row = rest[0, 1:]
        if pivot > 0:
            rest = (rest[1:, 1:] * pivot - np.outer(row, row)) // previous
            previous = pivot
        elif pivot == 0 and k < len(singular) and not any(row):
            rest = rest[1:, 1:]
        else:
            return False
    return True
