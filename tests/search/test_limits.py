"""WithinLimits, judged by the worst disturbance sequence."""

import functools

import cvxpy as cp
import numpy as np
import pytest
from truth import Loop, Plant, worst_peaks

import ddc
from ddc import RobustStabilizer, WithinLimits

PLANT = ddc.plants.third_order()
NOISE = ddc.InstantaneousBound(0.1)
DATA = PLANT.experiment(300, NOISE, seed=0)
LIMITS = np.array([1, 1, 1, 0.5, 0.5])


@functools.cache
def designed(disturbance=0.1, start=None):
    objective = WithinLimits(1, 0.5, disturbance=disturbance, start=start)
    return RobustStabilizer(NOISE, objective).design(DATA)


def worst_share(A, B, gain, disturbance=0.1, start=(0, 0, 0)):
    outputs = np.vstack([np.eye(3), gain])
    return (worst_peaks(A + B @ gain, outputs, disturbance * np.eye(3), start) / LIMITS).max()


def extreme_plants(count):
    """On the edge of the consistent set, as far as it reaches in random directions."""
    Z, rng = np.vstack([DATA.states, DATA.inputs]), np.random.default_rng(0)
    plant, direction = cp.Variable((3, 5)), cp.Parameter((3, 5))
    fits = cp.norm(DATA.next_states - plant @ Z, axis=0) <= (0.1 - 1e-7) ** 0.5
    problem = cp.Problem(cp.Maximize(cp.sum(cp.multiply(direction, plant))), [fits])
    for _ in range(count):
        direction.value = rng.standard_normal((3, 5))
        problem.solve(solver="CLARABEL")
        yield np.hsplit(plant.value, [3])


def test_the_worst_disturbance_stays_within_the_guarantee():
    controller = designed()
    assert controller.stats.optimal
    assert controller.certificate.verify(DATA, exact=True)
    assert 0.4 < worst_share(PLANT.A, PLANT.B, controller.gain) <= controller.guarantee <= 0.55
    for A, B in extreme_plants(8):
        assert ddc.ConsistentSet(DATA, NOISE).contains(A, B)
        assert worst_share(A, B, controller.gain) <= controller.guarantee


def test_the_running_law_never_saturates_under_the_worst_sequence():
    controller, steps = designed(), 40
    A = PLANT.A + PLANT.B @ controller.gain
    pushes = [controller.gain[0] @ np.linalg.matrix_power(A, k) for k in reversed(range(steps))]
    law, x = controller.start(0, limits=(-0.5, 0.5)), np.zeros(3)
    for push in pushes:
        x = PLANT.A @ x + PLANT.B @ law(x, 0) + 0.1**0.5 * push / np.linalg.norm(push)
    assert 0.3 < law(x, 0)[0] / 0.5 <= controller.guarantee


@pytest.mark.parametrize("disturbance", [0, 0.1])
def test_from_a_start(disturbance):
    start = (0.7, 0, -0.5)
    controller = designed(disturbance, start)
    found = worst_share(PLANT.A, PLANT.B, controller.gain, disturbance, start)
    assert 0.7 <= found <= controller.guarantee < 0.72


@pytest.mark.parametrize("pole", [0.0, 0.5, -0.9, 0.999])
def test_a_scalar_loop_has_the_closed_form(pole):
    """The disturbance d ≤ 2 takes x⁺ = pole x + d to 2 / (1 - |pole|)."""
    data = ddc.LinearSystem(0.5, 1).experiment(10, seed=0)
    stabilizer = RobustStabilizer(ddc.InstantaneousBound(0), WithinLimits(5, disturbance=4))
    found = stabilizer.certify(data, pole - 0.5).guarantee
    assert found == pytest.approx(2 / (1 - abs(pole)) / 5, rel=3e-3)


def test_with_a_memory_and_a_pid():
    rig = ddc.LinearSystem([[0.9, 1], [-0.1, 0]], [[1], [0.3]], C=[[1, 0]])
    data = rig.experiment(200, ddc.InstantaneousBound(np.diag([1e-3, 1e-30])), seed=0)
    objective = WithinLimits(1, 2, disturbance=0.01)
    stabilizer = RobustStabilizer(ddc.InstantaneousBound(1e-3), objective, memory=ddc.Memory(2))
    for controller in (stabilizer.design(data), stabilizer.certify(data, ddc.PID(0.3, 5))):
        loop = Loop.of(Plant(rig.A, rig.B, rig.C, np.eye(2, 1)), controller)
        outputs = np.vstack([loop.Y, loop.U / 2])
        peaks = worst_peaks(loop.A, outputs, 0.01 * loop.E @ loop.E.T, np.zeros(len(loop.A)))
        assert 0.7 * controller.guarantee < peaks.max() <= controller.guarantee


def sections(controller):
    return " ".join(str(controller).lower().split()).split("assumed")


@pytest.mark.sweep
def test_print_moves_saturation_to_what_is_proved_only_if_it_is():
    proved, assumed = sections(designed(0.1, (0.7, 0, -0.5)))
    assert (
        "no input saturates at those limits, from the state [0.7, 0, -0.5], while |d|^2" in proved
    )
    assert "saturates" not in assumed
    gain = designed().gain
    odd = RobustStabilizer(NOISE, WithinLimits(1.00049, disturbance=0.099999)).certify(DATA, gain)
    assert "at most 0.099999 at every step" in sections(odd)[0]
    assert "1.00049 for the states" in sections(odd)[0]
    for inputs in (0.01, np.inf, [0.5, np.inf]):
        stabilizer = RobustStabilizer(NOISE, WithinLimits(1, inputs, disturbance=0.1))
        proved, assumed = sections(stabilizer.certify(DATA, gain))
        assert "saturates" not in proved
        assert "no input saturates" in assumed


def test_a_file_keeps_infinite_limits(tmp_path):
    objective = WithinLimits([1, np.inf, 2], disturbance=np.diag([0.1, 0, 0]), start=[0, 1, 0])
    controller = RobustStabilizer(NOISE, objective).certify(DATA, designed().gain)
    controller.save(path := tmp_path / "k.json")
    assert ddc.Controller.load(path) == controller
    assert ddc.Controller.load(path).certificate.verify(DATA)


@pytest.mark.parametrize(
    ("arguments", "memory", "message"),
    [
        ({"states": -1}, {}, "negative"),
        ({"states": [1, 0, 1]}, {}, "limit is 0"),
        ({}, {}, "No limit is finite"),
        ({"states": 1, "disturbance": 0}, {}, "nothing ever moves"),
        ({"states": 1, "disturbance": -1}, {}, "negative"),
        ({"states": 1, "disturbance": np.eye(2)}, {}, "disturbance must have shape"),
        ({"inputs": [1, 1, 1]}, {}, "a limit for each signal"),
        ({"states": 1, "start": [1, 2]}, {}, "start must have shape"),
        ({"states": 1, "start": [1, 2, 3]}, {"order": 2}, "start from rest"),
        ({"states": 1}, {"stride": 2}, "stride"),
    ],
)
def test_bad_input(arguments, memory, message):
    def design():
        objective = WithinLimits(**{"disturbance": 0.1} | arguments)
        RobustStabilizer(NOISE, objective, memory=ddc.Memory(**memory)).design(DATA)

    with pytest.raises(ddc.DataError, match=message):
        design()


def test_a_memory_with_drift_bounds_no_signal():
    data = ddc.plants.scalar().experiment(50, NOISE, seed=0)
    stabilizer = RobustStabilizer(
        NOISE, WithinLimits(1, disturbance=1), memory=ddc.Memory(drift=True)
    )
    with pytest.raises(ddc.DataError, match="only changes"):
        stabilizer.certify(data, ddc.PID(0.5, 5))
