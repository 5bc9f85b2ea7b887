from fractions import Fraction

import numpy as np
import pytest

from ddc._proof.exact import Rational


@pytest.mark.parametrize("seed", range(20))
def test_definiteness_follows_sylvesters_law_of_inertia(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(2, 8)
    X = Rational.of(rng.standard_normal((size, size)) * 10 ** rng.uniform(-30, 30, size))
    for last in (1.0, 1e-20, 1e-200, 0.0, -1e-200, -1e-20):
        M = X.T @ Rational.of(np.diag([*np.ones(size - 1), last])) @ X
        assert M.is_positive() == (last > 0)
        assert M.is_positive(range(size)) == (last >= 0)


def test_singular_directions_must_lie_in_the_rows_named():
    M = Rational.of(np.array([[1.0, 0, 0], [0, 1, 1], [0, 1, 1]]))
    assert M.is_positive(range(1, 3))
    assert not M.is_positive(range(2, 3))
    assert not Rational.of(np.array([[1.0, 1], [1, 0]])).is_positive(range(2))


def test_trace_of_a_quotient():
    S, R = Rational.of(np.array([[2.0, 1], [1, 2]])), Rational.of(np.array([[0.5, 0], [0, 3]]))
    low, high = (Fraction(S.trace_of_quotient(R, side).rounded().item()) for side in (0, 9))
    assert low < Fraction(7, 3) < high < low + 2e-15
    with pytest.raises(ArithmeticError):
        (R - S).trace_of_quotient(R, 0)
