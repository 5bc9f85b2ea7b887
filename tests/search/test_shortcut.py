"""The Riccati route, against the LMI."""

import campaign_memories
import numpy as np
import pytest
from oracles import is_certified, models, spectral_radius
from sweeps import swept

import ddc
from ddc import EnergyBound, InstantaneousBound, RobustStabilizer, Solver
from ddc._search.riccati import equation

OFF = Solver(shortcut=False)


def record(n, m, length, epsilon, seed=0):
    rng = np.random.default_rng([seed, n])
    A = rng.standard_normal((n, n))
    plant = ddc.LinearSystem(1.05 * A / max(abs(np.linalg.eigvals(A))), rng.standard_normal((n, m)))
    return plant, plant.experiment(length, InstantaneousBound(epsilon), seed=rng, restart_every=10)


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.sweep
def test_tracking_by_riccati_and_by_the_lmi_agree(seed):
    case = campaign_memories.make(seed)
    model = ("energy", "confidence")[seed // 8 % 2]
    case = campaign_memories.attrs.evolve(case, model_name=model, objective_name="Tracking")
    try:
        quick = case.design()
    except ddc.InfeasibleError:
        with pytest.raises(ddc.InfeasibleError):
            case.design(OFF)
        return
    slow = case.design(OFF)
    assert (quick.stats.rounds, quick.stats.optimal, slow.stats.rounds > 0) == (0, True, True)
    assert quick.guarantee == pytest.approx(slow.guarantee, rel=1e-3)


@pytest.mark.parametrize("seed", swept(range(4), quick=1))
@pytest.mark.parametrize("name", ["FastestDecay", "HInfinity"])
def test_optima_under_one_constraint_agree(name, seed):
    n, epsilon = 6 + seed, 10.0 ** (-1 - seed)
    objective = ddc.FastestDecay()
    if name == "HInfinity":
        objective = ddc.HInfinity(np.eye(n + 1, n), np.eye(n + 1, 3, -n) * (seed % 2))
    data, model = record(n, 3, 300, epsilon, seed)[1], EnergyBound.per_sample(epsilon)
    quick, slow = (
        RobustStabilizer(model, objective, solver=s).design(data) for s in (Solver(), OFF)
    )
    assert (quick.stats.rounds, quick.stats.optimal) == (0, True)
    assert quick.certificate.verify(data, exact=True)
    assert quick.guarantee == pytest.approx(slow.guarantee, rel=1e-3, abs=2e-3)


@pytest.mark.parametrize("model", range(3), ids=["tightened", "paper", "energy"])
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.sweep
def test_verdicts_agree_on_both_sides_of_the_threshold(model, seed):
    _, data = record(6 + seed, 2, 200, 0.01, seed)
    margin = RobustStabilizer(models(0.01)[model], solver=OFF).noise_margin(data)
    for factor, expected in [(0.5, True), (0.9, True), (0.99, True), (1.02, False), (2, False)]:
        bound = models(0.01 * margin * factor)[model]
        assert (is_certified(bound, data), is_certified(bound, data, solver=OFF)) == (expected,) * 2


def test_small_plants_go_to_the_lmi_and_large_ones_do_not():
    for n, uses_lmi in [(3, True), (12, False)]:
        controller = RobustStabilizer(InstantaneousBound(1e-3)).design(record(n, 3, 500, 1e-3)[1])
        assert (controller.stats.rounds > 0) == uses_lmi


@pytest.mark.parametrize("lie", ["nothing", "nonsense"])
def test_a_shortcut_that_fails_is_no_verdict(monkeypatch, lie):
    def solve(A, B, C, D, E=None):
        return None if lie == "nothing" else equation.Optimum(np.eye(len(A)), np.ones(B.T.shape))

    monkeypatch.setattr(equation, "solve", solve)
    plant, data = record(6, 2, 200, 1e-3)
    controller = RobustStabilizer(InstantaneousBound(1e-3)).design(data)
    assert controller.stats.rounds > 0
    assert spectral_radius(plant, controller.gain) < controller.decay_rate


class TestPastTheLimitOfTheLmi:
    plant, data = record(60, 15, 3000, 1e-4)

    def test_a_stabilising_design_is_verified(self):
        controller = RobustStabilizer(InstantaneousBound(1e-4)).design(self.data)
        assert controller.certificate.verify(self.data)
        assert spectral_radius(self.plant, controller.gain) < controller.decay_rate < 1
        assert "shape (15, 60)" in str(controller)

    @pytest.mark.parametrize(
        ("epsilon", "objective", "solver"),
        [
            (1e-4, ddc.LQR(1, 1), OFF),
            (1e-4, ddc.FastestDecay(), Solver()),
            (1e-4, ddc.Stability(), OFF),
            (1e3, ddc.Stability(), Solver()),
        ],
    )
    def test_a_design_that_needs_the_lmi_is_refused(self, epsilon, objective, solver):
        stabilizer = RobustStabilizer(InstantaneousBound(epsilon), objective, solver=solver)
        with pytest.raises(
            ddc.DataError, match=r"nothing about feasibility.*Solver\(max_size=60\)"
        ):
            stabilizer.design(self.data)

    def test_a_bound_that_is_too_small_is_found_out(self):
        with pytest.raises(
            ddc.InconsistentDataError, match=r"smallest bound that fits is 9\.\d+e-05"
        ):
            RobustStabilizer(InstantaneousBound(8e-5)).design(self.data)


def test_the_limit_on_any_design_is_200_states():
    data = ddc.Dataset(np.eye(201, 300), np.ones((1, 300)), np.eye(201, 300))
    with pytest.raises(ddc.DataError, match=r"Solver\(max_size=201\)"):
        RobustStabilizer(InstantaneousBound(1)).design(data)
