import itertools

import numpy as np
import pytest
import scipy.optimize

import ddc
from ddc import ConsistentSet, EnergyBound, InstantaneousBound

PLANT = ddc.plants.third_order()
DATA = PLANT.experiment(300, InstantaneousBound(0.1), seed=0)


def test_a_constraints_matrix_is_the_bound_less_the_residuals_energy():
    row = np.hstack([np.eye(3), PLANT.A, PLANT.B])
    residuals = DATA.next_states - PLANT.A @ DATA.states - PLANT.B @ DATA.inputs
    (whole,) = EnergyBound.per_sample(0.1).constraints(DATA)
    np.testing.assert_allclose(row @ whole.matrix @ row.T, 30 * np.eye(3) - residuals @ residuals.T)
    each = InstantaneousBound(0.1).constraints(DATA)
    np.testing.assert_allclose(sum(item.matrix for item in each), whole.matrix)


def test_a_box_has_its_corners_on_the_ellipsoid():
    limits = np.array([1, 0.1, 30])
    bound = InstantaneousBound.from_box(limits).epsilon
    for signs in itertools.product([-1, 1], repeat=3):
        assert (signs * limits) @ np.linalg.solve(bound, signs * limits) == pytest.approx(1)


@pytest.mark.parametrize("seed", range(5))
def test_the_fitted_bound_is_that_of_a_linear_program(seed):
    data = ddc.plants.scalar().experiment(500, InstantaneousBound(1), seed=seed)
    z, ones, y = np.vstack([data.states, data.inputs]).T, np.ones((500, 1)), data.next_states[0]
    program = scipy.optimize.linprog(
        [0, 0, 1], np.block([[z, -ones], [-z, -ones]]), np.append(y, -y), bounds=(None, None)
    )
    assert InstantaneousBound.fit(data, inflate=2).epsilon == pytest.approx(
        2 * program.fun**2, rel=1e-7
    )


@pytest.mark.parametrize("shaped", [False, True])
def test_the_fitted_bound_is_the_smallest_times_inflate(shaped):
    data = PLANT.experiment(300, InstantaneousBound(np.diag([1, 1e-2, 1e-4])), seed=0)
    smallest = InstantaneousBound.fit(data, inflate=1.5, shaped=shaped).epsilon / 1.5
    assert not ConsistentSet(data, InstantaneousBound(smallest)).is_empty
    assert ConsistentSet(data, InstantaneousBound(0.9999 * smallest)).is_empty
    if shaped:
        np.testing.assert_allclose(np.diag(smallest), [1, 1e-2, 1e-4], rtol=0.5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: InstantaneousBound(-1), "epsilon must not be negative"),
        (lambda: InstantaneousBound([[1, 2], [2, 1]]), "epsilon is indefinite"),
        (lambda: InstantaneousBound([1, 2]), "epsilon must be a square"),
        (lambda: EnergyBound(np.nan), "energy"),
        (lambda: InstantaneousBound.from_radius(-1), "radius"),
        (lambda: InstantaneousBound.from_box([1, 0]), "limits"),
        (lambda: InstantaneousBound.fit(DATA, inflate=1), "inflate"),
        (lambda: InstantaneousBound.fit(DATA[:5], inflate=2), "fits exactly"),
        (lambda: ddc.QuadraticConstraint(np.eye(2), DATA), "bound"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ddc.DataError, match=message):
        call()
