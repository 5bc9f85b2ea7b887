"""Data and models at the edge of what floating point can hold."""

import attrs
import control
import numpy as np
import pytest
from oracles import rescaled, spectral_radius
from sweeps import swept

import ddc
from ddc import ConsistentSet, EnergyBound, InstantaneousBound, RobustStabilizer

PLANT = ddc.plants.third_order()


@attrs.frozen
class Pieces(ddc.DisturbanceModel):
    bounds: object
    parts: list

    def constraints(self, data):
        pairs = zip(self.bounds, self.parts, strict=True)
        return [ddc.QuadraticConstraint(bound, data[part]) for bound, part in pairs]


def record(noise, seed=0):
    rng = np.random.default_rng(seed)
    x, u = rng.standard_normal((3, noise.shape[1])), rng.standard_normal((2, noise.shape[1]))
    return ddc.Dataset(x, u, PLANT.A @ x + PLANT.B @ u + noise)


@pytest.mark.parametrize("tight", [0, 1e-20, 1e-12])
@pytest.mark.parametrize("count", [1, 3, 30])
def test_exact_samples_beside_noisy_ones(tight, count):
    noise = np.random.default_rng(count).uniform(-0.1, 0.1, (3, 100))
    noise[:, :count] = 0
    data, parts = record(noise), [slice(count), slice(count, None)]
    model = Pieces([tight, 1.0], parts)
    assert not ConsistentSet(data, model).is_empty
    assert ConsistentSet(data, Pieces([tight, 0.01], parts)).is_empty
    controller = RobustStabilizer(model).design(data)
    assert controller.certificate.verify(data, exact=True)
    assert spectral_radius(PLANT, controller.gain) < controller.decay_rate


@pytest.mark.parametrize("loose", [1, 1e12, 1e20])
def test_a_loose_constraint_does_not_spoil_a_sharp_one(loose):
    model = Pieces([0, loose], [slice(30), slice(30, None)])
    controller = RobustStabilizer(model, ddc.LQR(1, 1)).design(record(np.zeros((3, 100))))
    best = np.trace(control.dlqr(PLANT.A, PLANT.B, np.eye(3), np.eye(2))[1])
    assert controller.guarantee == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_exact_closed_loop_data_are_consistent_though_large_terms_cancel(seed):
    rng = np.random.default_rng(seed)
    A, B, x = 300 * rng.standard_normal((2, 2)), rng.standard_normal((2, 2)), rng.random((2, 50))
    u = np.linalg.solve(B, 0.5 * np.eye(2) - A) @ x
    plants = ConsistentSet(ddc.Dataset(x, u, A @ x + B @ u), InstantaneousBound(0))
    assert plants.contains(A, B)
    assert not plants.is_empty


def test_noise_margin_of_a_singular_bound_scales_with_it():
    E = np.array([[1.0], [2.0], [0.0]])
    data = record(E * np.random.default_rng(1).uniform(-0.1, 0.1, 100))
    fitting, small = (
        RobustStabilizer(EnergyBound.per_sample(size * E @ E.T)).noise_margin(data)
        for size in (1e-2, 1e-4)
    )
    assert small == pytest.approx(100 * fitting, rel=0.01)
    with pytest.raises(ddc.InfeasibleError, match="No bound"):
        RobustStabilizer(EnergyBound(np.diag([1.0, 0, 0]))).noise_margin(data)


@pytest.mark.parametrize("epsilon", swept([1e6, 1e12, 1e16, 1e60], quick=1))
@pytest.mark.parametrize("model", [InstantaneousBound, EnergyBound])
def test_a_huge_bound_is_infeasible(model, epsilon):
    with pytest.raises(ddc.InfeasibleError):
        RobustStabilizer(model(epsilon)).design(record(np.zeros((3, 100))))


@pytest.mark.parametrize("length", [170, 200])
def test_a_runaway_state_is_named_as_the_cause(length):
    data = ddc.plants.batch_reactor().experiment(length, InstantaneousBound(0), seed=0)
    with pytest.raises(ddc.InfeasibleError, match="ran away") as caught:
        RobustStabilizer(EnergyBound(0)).design(data)
    assert "final" not in str(caught.value)


def test_a_verdict_at_the_limit_of_precision_says_so():
    plant = ddc.LinearSystem(np.diag([1.0, 1.5]), [[0], [1]])
    data = plant.experiment(60, InstantaneousBound(0), seed=0, restart_every=1)
    with pytest.raises(ddc.InfeasibleError, match="up to numerical precision"):
        RobustStabilizer(EnergyBound(0)).design(data)


@pytest.mark.parametrize("factor", [1e-170, 1e170])
def test_signals_that_cannot_be_squared_are_refused(factor):
    with pytest.raises(ddc.DataError, match=r"inputs.*Rescale"):
        RobustStabilizer(EnergyBound(1)).design(rescaled(record(np.zeros((3, 20))), inputs=factor))


def test_equality_survives_a_users_model_that_holds_arrays():
    first, second = (RobustStabilizer(Pieces(np.ones(2), [0, 1])) for _ in range(2))
    assert first != second
    assert first == RobustStabilizer(first.disturbance)
