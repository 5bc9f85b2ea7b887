"""LQR and H2 by Riccati equations."""

import numpy as np
import pytest
import scipy.linalg
from sweeps import swept

import ddc
from ddc import RobustStabilizer, Solver


def case(n, m, length, epsilon, seed=0):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((n, n))
    plant = ddc.LinearSystem(1.05 * A / np.abs(np.linalg.eigvals(A)).max(), rng.normal(size=(n, m)))
    noise = ddc.InstantaneousBound(epsilon)
    return plant, plant.experiment(length, noise, seed=rng, restart_every=20)


def true_cost(plant, gain, Q, R):
    A = plant.A + plant.B @ gain
    assert np.abs(np.linalg.eigvals(A)).max() < 1
    return np.trace(scipy.linalg.solve_discrete_lyapunov(A.T, Q + gain.T @ R @ gain))


@pytest.mark.parametrize("rank", [60, 5])
@pytest.mark.sweep
def test_past_the_reach_of_the_lmi(tmp_path, rank):
    plant, data = case(60, 15, 3000, 1e-4)
    C, R = np.random.default_rng(1).standard_normal((rank, 60)), np.eye(15)
    controller = RobustStabilizer(ddc.InstantaneousBound(1e-4), ddc.LQR(C.T @ C, R)).design(data)
    best = np.trace(scipy.linalg.solve_discrete_are(plant.A, plant.B, C.T @ C, R))
    assert true_cost(plant, controller.gain, C.T @ C, R) <= controller.guarantee <= 1.03 * best
    controller.save(path := tmp_path / "k.json")
    assert ddc.Controller.load(path).certificate.verify(data)


@pytest.mark.parametrize("epsilon", swept([1e-7, 1e-4, 0.05], quick=1))
@pytest.mark.parametrize("model", [ddc.InstantaneousBound, ddc.EnergyBound.per_sample])
def test_within_one_percent_of_the_lmi_and_optimal_only_if_it_is(model, epsilon):
    plant, data = case(6, 2, 300, epsilon)
    output = np.eye(8)
    objective = ddc.H2(output[:, :6], output[:, 6:])
    quick, slow = (
        RobustStabilizer(model(epsilon), objective, solver=Solver(shortcut=shortcut)).design(data)
        for shortcut in (True, False)
    )
    assert true_cost(plant, quick.gain, np.eye(6), np.eye(2)) ** 0.5 <= quick.guarantee
    assert quick.guarantee <= (1.0011 if quick.stats.optimal else 1.01) * slow.guarantee
    if epsilon < 0.05:
        assert (quick.certificate.by_cost_to_go, quick.stats.rounds) == (True, 0)


def test_a_given_gain_with_no_weight_on_the_input():
    plant, data = case(7, 2, 200, 1e-8)
    noise, objective = ddc.InstantaneousBound(1e-8), ddc.LQR(1, 0)
    gain = RobustStabilizer(noise).design(data).gain
    controller = RobustStabilizer(noise, objective).certify(data, gain)
    true = true_cost(plant, gain, np.eye(7), np.zeros((2, 2)))
    assert true <= controller.guarantee <= 1.01 * true
    assert controller.certificate.by_cost_to_go
    assert controller.certificate.verify(data, exact=True)
