import numpy as np
import pytest

import ddc
from ddc import MatrixEllipsoid


def random_ellipsoid(p, q):
    rng = np.random.default_rng(p + 10 * q)
    F, G = rng.standard_normal((p, p)), rng.standard_normal((q, q))
    return MatrixEllipsoid(rng.standard_normal((p, q)), F @ F.T + np.eye(p), G @ G.T + np.eye(q))


@pytest.mark.parametrize(("p", "q"), [(1, 1), (2, 1), (2, 2), (3, 2), (2, 3)])
def test_volume_and_samples_agree_with_rejection_sampling(p, q):
    ellipsoid = random_ellipsoid(p, q)
    Y = np.random.default_rng(0).uniform(-1, 1, (100_000, p, q))
    norms = np.linalg.norm(Y, 2, axis=(1, 2))
    center, stretch = ellipsoid.vectorized()
    cube = 2 ** (p * q) * np.linalg.det(stretch)
    assert ellipsoid.volume == pytest.approx(cube * np.mean(norms <= 1), rel=0.04)
    drawn = ellipsoid.sample(4000, seed=0).transpose(0, 2, 1).reshape(4000, -1)
    unit = np.linalg.solve(stretch, (drawn - center).T).T
    assert np.mean(unit**2) == pytest.approx(np.mean(Y[norms <= 1] ** 2), rel=0.04)


def test_the_two_forms_describe_one_set():
    ellipsoid = random_ellipsoid(3, 2)
    A, B, C = ellipsoid.to_quadratic()
    again = MatrixEllipsoid.from_quadratic(A, B, C)
    for name in ("center", "P", "Q"):
        np.testing.assert_allclose(getattr(again, name), getattr(ellipsoid, name), atol=1e-10)
    points = ellipsoid.center + 1.2 * (ellipsoid.sample(100, seed=0) - ellipsoid.center)
    inside = [np.linalg.eigvalsh(Z.T @ A @ Z + Z.T @ B + B.T @ Z + C).max() <= 0 for Z in points]
    assert [ellipsoid.contains(Z) for Z in points] == inside
    assert 0 < sum(inside) < 100


def test_sizes_have_closed_forms_and_logarithms_do_not_overflow():
    assert MatrixEllipsoid(np.zeros((2, 2)), np.eye(2), np.eye(2)).volume == pytest.approx(
        2 * np.pi**2 / 3
    )
    huge = MatrixEllipsoid(np.zeros((40, 30)), 10 * np.eye(40), 4 * np.eye(30))
    assert huge.log_size == pytest.approx(1200 * np.log(20))
    assert huge.size == np.inf


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda: MatrixEllipsoid(np.zeros((2, 1)), np.eye(3), 1), "P"),
        (lambda: MatrixEllipsoid(np.zeros((2, 1)), np.eye(2), -1), "Q"),
        (lambda: MatrixEllipsoid.from_quadratic(1, 0, 1), "C"),
        (lambda: random_ellipsoid(3, 2).contains(np.zeros((2, 3))), "transposed"),
    ],
)
def test_bad_arguments_are_named(call, name):
    with pytest.raises(ddc.DataError, match=name):
        call()
