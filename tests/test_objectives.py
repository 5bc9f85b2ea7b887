import attrs
import control
import numpy as np
import pytest
from oracles import full_optimum, is_certified, models, rescaled, spectral_radius
from sweeps import swept

import ddc
from ddc import H2, LQR, EnergyBound, HInfinity, InstantaneousBound, RobustStabilizer

PLANT = ddc.plants.third_order()
DATA = PLANT.experiment(150, InstantaneousBound(0.1), seed=0)
Q = np.array([[2, 0.5, 0], [0.5, 1, -0.3], [0, -0.3, 0.7]])
R = np.array([[1, 0.4], [0.4, 0.5]])
C = np.array([[1, 0, 0.5], [0, 1, 0], [0, 0.2, 1], [0, 0, 0]])
D = np.array([[0, 0], [0, 0.1], [0.5, 0], [0.3, 1]])
E = np.array([[1, 0], [0.5, 1], [0, -1]])

# From J. Lammers's BSc thesis, in JeroenLam/Matlab-Toolbox-for-Data-driven-Control.
H2_CASE = ddc.Dataset.from_trajectory(
    [0, 0.1533, 0.6281, 0.1956, -0.2466, -0.2571], [-0.1655, -0.9007, 0.8054, 0.8896, -0.0183]
)
H_INFINITY_CASE = ddc.Dataset.from_trajectory(
    [1, -0.242, -0.4828, -0.2222, 0.8866, 1.3996], [-0.8049, -0.443, 0.0938, 0.915, 0.9298]
)


def true_value(objective, plant, K):
    A = plant.A + plant.B @ K
    if isinstance(objective, LQR):
        weight = objective.Q + K.T @ objective.R @ K
        return np.trace(control.dlyap(A.T, (weight + weight.T) / 2))
    if isinstance(objective, H2):
        return control.norm(control.ss(A, E, C + D @ K, 0, True), 2, print_warning=False)
    if isinstance(objective, HInfinity):
        z = np.exp(1j * np.linspace(0, np.pi, 200))[:, None, None]
        response = (C + D @ K) @ np.linalg.inv(z * np.eye(3) - A) @ E
        return np.linalg.norm(response, 2, axis=(1, 2)).max()
    return spectral_radius(plant, K)


@pytest.mark.parametrize(
    ("data", "objective", "gain", "norm"),
    [
        (H2_CASE, H2(0.5, 0), 1.917417, 0.52865),
        (H_INFINITY_CASE, HInfinity(-0.5, 0), -0.5375, 0.57414),
    ],
)
def test_published_scalar_cases(data, objective, gain, norm):
    controller = RobustStabilizer(EnergyBound(0.05), objective).design(data)
    assert controller.guarantee == pytest.approx(norm, abs=1e-4)
    assert controller.gain[0, 0] == pytest.approx(gain, abs=5e-4)


@pytest.mark.parametrize("objective", [ddc.Stability(), H2(0.5, 0), HInfinity(0.5, 0), LQR(1, 1)])
def test_certify_accepts_exactly_the_interval_of_stabilising_gains(objective):
    stabilizer = RobustStabilizer(EnergyBound(0.05), objective)
    for gain in (0.5930, 1.5, 3.0002):
        assert stabilizer.certify(H2_CASE, gain).gain.tolist() == [[gain]]
    for gain in (0.0, 0.5928, 3.0004):
        with pytest.raises(ddc.InfeasibleError, match="no certificate that this gain"):
            stabilizer.certify(H2_CASE, gain)
    with pytest.raises(ddc.InfeasibleError, match="python-control"):
        stabilizer.certify(H2_CASE, -1.5)


@pytest.mark.parametrize("model", swept(models(0.1), quick=2))
@pytest.mark.parametrize(
    "objective", [ddc.FastestDecay(), LQR(Q, R), H2(C, D, E), HInfinity(C, D, E)]
)
def test_guarantees_hold_for_the_true_plant_and_for_consistent_ones(model, objective):
    stabilizer = RobustStabilizer(model, objective)
    controller = stabilizer.design(DATA)
    assert controller.stats.optimal
    assert controller.certificate.verify(DATA, exact=True)
    for plant in [PLANT, *ddc.ConsistentSet(DATA, model).sample(15, seed=0)]:
        assert true_value(objective, plant, controller.gain) <= controller.guarantee
        assert spectral_radius(plant, controller.gain) <= controller.decay_rate
    again = stabilizer.certify(DATA, controller.gain)
    assert again.guarantee == pytest.approx(controller.guarantee, abs=2e-3)
    boast = attrs.evolve(controller.certificate, guarantee=0.999 * controller.guarantee)
    assert not boast.verify(DATA)
    assert not boast.verify(DATA, exact=True)


@pytest.mark.parametrize("model", models(0.1)[:3])
def test_fastest_decay_is_within_its_tolerance(model):
    rate = RobustStabilizer(model, ddc.FastestDecay()).design(DATA).guarantee
    assert not is_certified(model, DATA, ddc.Stability(rate - 0.002))


@pytest.mark.parametrize(
    "plant", [PLANT, ddc.plants.batch_reactor(), ddc.plants.fighter_aircraft()]
)
@pytest.mark.parametrize(("epsilon", "tolerance"), [(1e-10, 3e-3), (0.0, 2e-4)])
def test_lqr_tends_to_the_model_based_one(plant, epsilon, tolerance):
    noise, n, m = InstantaneousBound(epsilon), plant.n_states, plant.n_inputs
    data = plant.experiment(100, noise, seed=0, restart_every=10)
    controller = RobustStabilizer(noise, LQR(np.eye(n), np.eye(m))).design(data)
    K, X, _ = control.dlqr(plant.A, plant.B, np.eye(n), np.eye(m))
    assert np.trace(X) <= controller.guarantee <= np.trace(X) * (1 + tolerance)
    assert np.abs(controller.gain + K).max() <= 10 * tolerance * np.abs(K).max()


def test_lqr_is_within_three_percent_on_noisy_data():
    data = PLANT.experiment(1000, InstantaneousBound(0.1), seed=0)
    best = np.trace(control.dlqr(PLANT.A, PLANT.B, np.eye(3), np.eye(2))[1])
    costs = [RobustStabilizer(m, LQR(1, 1)).design(data).guarantee for m in models(0.1)[:3]]
    assert best < costs[0] < 1.03 * best < costs[1] < costs[2]


@pytest.mark.parametrize("norm", [H2, HInfinity])
@pytest.mark.parametrize("tighten", [True, False])
@pytest.mark.sweep
def test_the_working_set_reaches_the_full_optimum(norm, tighten):
    data = PLANT.experiment(400, InstantaneousBound(0.5), seed=1)
    controller = RobustStabilizer(InstantaneousBound(0.5, tighten=tighten), norm(C, D)).design(data)
    assert controller.stats.samples < 200
    assert controller.guarantee == pytest.approx(
        full_optimum(data, 0.5, tighten, C, D, norm), rel=5e-4
    )


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_rescaling_weights_or_data_rescales_the_cost(factor):
    def cost(data, epsilon, Q, R):
        return RobustStabilizer(InstantaneousBound(epsilon), LQR(Q, R)).design(data).guarantee

    plain = pytest.approx(cost(DATA, 0.1, Q, R), rel=1e-3)
    assert cost(DATA, 0.1, factor * Q, factor * R) / factor == plain
    assert cost(rescaled(DATA, factor, factor), 0.1 * factor**2, Q, R) == plain
    assert cost(rescaled(DATA, inputs=factor), 0.1, Q, R / factor**2) == plain
    assert cost(rescaled(DATA, states=factor), 0.1 * factor**2, Q, R * factor**2) == plain


@pytest.mark.parametrize(
    "weights", [(1e6 * Q, R), (1e-6 * Q, R), (1e6 * Q, 1e-6 * R), (1e-6 * Q, 1e6 * R)]
)
def test_lopsided_weights_reach_their_optimum(weights):
    noise = InstantaneousBound(1e-12)
    plant = ddc.LinearSystem(0.9 * PLANT.A, PLANT.B)
    controller = RobustStabilizer(noise, LQR(*weights)).design(plant.experiment(50, noise, seed=0))
    best = true_value(LQR(*weights), plant, -control.dlqr(plant.A, plant.B, *weights)[0])
    assert controller.guarantee == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: LQR(np.eye(2), R), "Q must have shape"),
        (lambda: LQR(Q, np.eye(3)), "R must have shape"),
        (lambda: LQR(np.triu(Q), R), "Q must be symmetric"),
        (lambda: LQR(Q, [[1, 2], [2, 1]]), "R is indefinite"),
        (lambda: LQR(-1, R), "Q must not be negative"),
        (lambda: LQR(0, 0), "both zero"),
        (lambda: H2(C.T, D), "D must have 3 rows"),
        (lambda: H2(C[:, :2], D), "C must have shape"),
        (lambda: HInfinity(C, C), "D must have shape"),
        (lambda: HInfinity(C, D, E.T), "E must have 3 rows"),
        (lambda: H2(C, D, 0 * E), "zero"),
        (lambda: ddc.Stability(1.5), "decay_rate"),
        (lambda: ddc.Stability(0), "decay_rate"),
    ],
)
def test_bad_objectives_are_named(make, message):
    with pytest.raises(ddc.DataError, match=message):
        RobustStabilizer(InstantaneousBound(0.1), make()).design(DATA)
