"""Every model and objective with a memory, judged on true and on extreme plants."""

import attrs
import campaign_memories
import control
import numpy as np
import pytest
from campaign_memories import MODELS, OBJECTIVES
from truth import Loop, Plant

import ddc
from ddc import PID, ConfidenceRegion, Memory, RobustStabilizer, Tracking


def arx(delay, **changes):
    plant = Plant.of_lags([[[1.5]], [[-0.56]]], [[[0.4]], [[0.2]]]).delayed(delay)
    runs = [campaign_memories.record("ARX", plant, 0.03, 120, np.random.default_rng(delay))]
    fields = {"plant": plant, "memory": Memory(2, delay=delay), "radius": 0.03, "runs": runs}
    ones = {"weights": np.ones(2), "units": np.ones(2), "origin": np.zeros(2), "tracked": [0]}
    return attrs.evolve(campaign_memories.make(0), **fields, **ones, **changes)


def extremes(plants, count=8):
    """Plants on the boundary of a set, along random rays from inside it."""
    inside, rng = plants.sample(1, seed=0)[0], np.random.default_rng(0)
    start, shape = np.hstack([inside.A, inside.B]), plants.ellipsoid().P
    for ray in rng.standard_normal((count, 1, len(shape))) @ shape:
        low, high = 0.0, 1e3
        for _ in range(40):
            middle = (low + high) / 2
            is_in = plants.contains(*np.hsplit(start + middle * ray, [1]))
            low, high = (middle, high) if is_in else (low, middle)
        yield (start + low * ray)[0]


@pytest.mark.parametrize("delay", [0, 2])
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("objective", sorted(set(OBJECTIVES)))
@pytest.mark.sweep
def test_guarantees_hold_on_the_true_plant_and_on_extreme_ones(objective, model, delay):
    case = arx(delay, model_name=model, objective_name=objective)
    stabilizer, data = case.stabilizer(), case.data()
    controller = stabilizer.design(data)
    assert case.flaw(controller) == ""
    plants = ddc.ConsistentSet(case.memory.regression(data), stabilizer.disturbance)
    for a0, b0, a1, b1 in extremes(plants):
        loop = Loop.of(Plant.of_lags([[[a0]], [[a1]]], [[[b0]], [[b1]]]).delayed(delay), controller)
        assert loop.value(stabilizer.objective, [0]) <= controller.guarantee
    boast = attrs.evolve(controller.certificate, guarantee=0.99 * controller.guarantee)
    assert not boast.verify(data, exact=True)
    assert stabilizer.certify(data, controller.gain).decay_rate < 1


@pytest.mark.parametrize("model", ["tightened", "energy", "windows"])
@pytest.mark.sweep
def test_noise_margin_honours_the_memory(model):
    case = arx(1, model_name=model, objective_name="Tracking")
    margin = case.stabilizer().noise_margin(case.data())
    assert attrs.evolve(case, radius=0.03 * (0.98 * margin) ** 0.5).design().decay_rate < 1
    with pytest.raises(ddc.InfeasibleError):
        attrs.evolve(case, radius=0.03 * (1.03 * margin) ** 0.5).design()


@pytest.mark.parametrize("shortcut", [True, False])
@pytest.mark.parametrize("memory", [Memory(2), Memory(2, pole=0.7), Memory(2, drift=True)])
def test_for_a_known_plant_the_tracking_guarantee_is_the_simulated_cost(memory, shortcut):
    rig = ddc.LinearSystem([[0.9, 0.2], [0, 0.7]], [[0.1], [0.5]], C=[[1, 0]])
    solver, exact = ddc.Solver(shortcut=shortcut), ddc.EnergyBound(0)
    stabilizer = RobustStabilizer(exact, Tracking(4, 3), memory=memory, solver=solver)
    controller = stabilizer.design(rig.experiment(60, seed=0))
    law, x, previous, cost = controller.start(0), np.zeros(2), 0, 0
    for _ in range(300):
        u = law(x[0], 0.5)
        cost += 4 * (x[0] - 0.5) ** 2 + 3 * (u[0] - previous) ** 2
        x, previous = rig.A @ x + rig.B @ u, u[0]
    assert cost <= controller.guarantee <= 1.001 * cost


def test_two_set_points_of_three_states_reach_the_cost_of_the_lqr():
    plant, Q, R = ddc.plants.third_order(), np.array([[2, 0.5], [0.5, 1]]), np.diag([1, 3.0])
    objective = Tracking(Q, R, outputs=["x[2]", 0])
    controller = RobustStabilizer(ddc.EnergyBound(0), objective).design(
        plant.experiment(30, seed=0)
    )
    S = np.eye(3)[[2, 0]]
    A, B = (
        np.block([[plant.A, 0 * S.T], [S @ plant.A, np.eye(2)]]),
        np.vstack([plant.B, S @ plant.B]),
    )
    X = control.dlqr(A, B, np.pad(Q, (3, 0)), R)[1]
    assert controller.guarantee == pytest.approx(np.diag(X)[3:] @ (1 / np.diag(Q)), rel=1e-3)


class TestPid:
    rig = ddc.LinearSystem([[0.9, 0.2], [0, 0.7]], [[0.1], [0.5]], C=[[1, 0]], dt=0.5)
    data = rig.experiment(300, seed=0, sensor_noise=0.01)

    def certify(self, pid, objective=ddc.Stability(), data=data):
        memory = Memory(3, pole=0.6)
        return RobustStabilizer(ConfidenceRegion(), objective, memory=memory).certify(data, pid)

    @pytest.mark.parametrize(
        "pid", [PID(0.5), PID(0.5, td=1), PID(0.5, 4), PID(1, 4, 0.7, filter=5)]
    )
    def test_the_law_is_the_standard_form_under_backward_differences(self, pid):
        controller, z = self.certify(pid), np.exp(1j * np.linspace(0.01, 3, 9))
        s, law = (1 - 1 / z) / 0.5, controller.to_control()
        expected = -pid.kp * (1 + 1 / pid.ti / s + pid.td * s / (1 + pid.td * s / pid.filter))
        np.testing.assert_allclose(law(z, squeeze=False)[0, 0], expected)
        assert (controller.pid, law.nstates) == (pid, bool(pid.td) + (pid.ti < np.inf))

    def test_a_tracking_guarantee_holds_on_the_rig(self):
        controller = self.certify(PID(0.5, 4, 0.2), objective := Tracking(R=10))
        cost = Loop.of(Plant(self.rig.A, self.rig.B, self.rig.C), controller).value(objective, [0])
        assert 0.9 * controller.guarantee < cost < controller.guarantee

    @pytest.mark.parametrize(
        ("pid", "message"), [(PID(30, 1), "no certificate"), (PID(-0.5, 4), "pass -kp")]
    )
    def test_a_bad_pid_has_no_certificate(self, pid, message):
        with pytest.raises(ddc.InfeasibleError, match=message):
            self.certify(pid)

    def test_bad_input_is_named(self):
        with pytest.raises(ddc.DataError, match="its ti is inf"):
            self.certify(PID(1), Tracking())
        with pytest.raises(ddc.DataError, match="one input and one output"):
            self.certify(PID(1), data=ddc.plants.third_order().experiment(99, seed=0))
        for name, value in [("kp", 0), ("ti", 0), ("td", -1), ("filter", np.nan)]:
            with pytest.raises(ddc.DataError, match=name):
                PID(**{"kp": 1, name: value})
