from fractions import Fraction

import numpy as np
import pytest

from ddc._support.rational import Exact, is_positive, trace_of_quotient


@pytest.mark.parametrize("seed", range(20))
def test_definiteness_follows_sylvesters_law_of_inertia(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(2, 8)
    X = Exact.of(rng.standard_normal((size, size)) * 10 ** rng.uniform(-30, 30, size))
    for last in (1.0, 1e-20, 1e-200, 0.0, -1e-200, -1e-20):
        M = X.T @ Exact.of(np.diag([*np.ones(size - 1), last])) @ X
        assert is_positive(M) == (last > 0)
        assert is_positive(M, range(size)) == (last >= 0)


def test_singular_directions_must_lie_in_the_rows_named():
    M = Exact.of(np.array([[1.0, 0, 0], [0, 1, 1], [0, 1, 1]]))
    assert is_positive(M, range(1, 3))
    assert not is_positive(M, range(2, 3))
    assert not is_positive(Exact.of(np.array([[1.0, 1], [1, 0]])), range(2))


def test_trace_of_a_quotient():
    S, R = Exact.of(np.array([[2.0, 1], [1, 2]])), Exact.of(np.array([[0.5, 0], [0, 3]]))
    assert trace_of_quotient(S, R) == Fraction(7, 3)
