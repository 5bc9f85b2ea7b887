"""After one wild reading, a law with limits recovers as it does after a mild spike."""

import functools

import numpy as np
import pytest
from laws import designed
from test_c_header import Compiled, pytestmark  # noqa: F401

import ddc

STEPS = 1200
WILD = [32767, -65535, 2**32 - 1, 9.9e37, -1e308]


@functools.cache
def random_case(seed):
    """A stable plant, a law for it, limits, and set points that those allow."""
    rng = np.random.default_rng(seed)
    p, m = [(1, 1), (2, 2), (1, 2), (2, 2), (1, 1), (1, 1)][seed % 6]
    poles = rng.uniform(0.5, 0.92, p * m)
    gains = (np.eye(p, m) + rng.uniform(0.2, 0.5, (p, m))).ravel() * 10 ** rng.uniform(-1, 1)
    B = ((1 - poles) * gains)[:, None] * np.tile(np.eye(m), (p, 1))
    plant = ddc.LinearSystem(np.diag(poles), B, np.kron(np.eye(p), np.ones(m)))
    stride = 3 if seed % 12 == 4 else 1
    data = plant.experiment(1500, seed=rng, sensor_noise=1e-3 * gains.max(), hold=3)
    memory = ddc.Memory(3, pole=rng.choice([0.3, 0.7]), stride=stride)
    objective = ddc.Tracking(gains.max() ** -2, 10 ** rng.uniform(-0.5, 1.5))
    if seed % 12 == 11:
        objective = ddc.LQR(gains.max() ** -2, 1)
    stabilizer = ddc.RobustStabilizer(ddc.ConfidenceRegion(), objective, memory=memory)
    pid = ddc.PID(0.8 / gains[0], 6, 0.3)
    controller = stabilizer.certify(data, pid) if seed % 12 == 5 else stabilizer.design(data)
    return plant, controller, (-rng.uniform(0.5, 2), rng.uniform(0.5, 2)), gains.max()


def inputs_after(plant, law, reading, signal, at):
    """At rest at zero, with one reading replaced."""
    x, inputs = np.zeros(plant.n_states), np.empty((STEPS, plant.n_inputs))
    for t in range(STEPS):
        y = plant.C @ x
        y[signal] = reading if t == at else y[signal]
        inputs[t] = law(y, 0.0)
        x = plant.A @ x + plant.B @ inputs[t]
        is_still = t > at + 20 and np.ptp(inputs[t - 20 : t], axis=0).max() < 1e-3
        if is_still and np.abs(effect(plant) @ inputs[t]).max() < 1e-3:
            return inputs[:t]
    return inputs


def effect(plant):
    """The steady outputs for each input, relative to the largest."""
    gains = plant.C @ np.linalg.solve(np.eye(plant.n_states) - plant.A, plant.B)
    return gains / np.abs(gains).max()


def recovery(plant, inputs, at):
    """A law learns where it started from its first readings. If one of those is wrong, by much
    or by little, spare inputs settle at another split with the same effect."""
    away = inputs @ effect(plant).T if at < 2 else inputs
    return np.flatnonzero(np.abs(away).max(axis=1) > 0.02).max(initial=at) - at


def mild_recovery(plant, controller, limits, size, signal, at):
    """The worst of the spikes of up to a few times the output's range."""
    spikes = size * np.array([-5, -2, 2, 5])
    runs = (inputs_after(plant, controller.start(0, limits=limits), y, signal, at) for y in spikes)
    return max(recovery(plant, inputs, at) for inputs in runs)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.sweep
def test_the_time_to_recover_is_bounded_in_python_and_in_c(tmp_path, seed):
    plant, controller, limits, size = random_case(seed)
    rng = np.random.default_rng(seed)
    real, tolerance = [("double", 1e-8), ("float", 2e-3)][seed // 6 ^ seed % 2]
    compiled = Compiled(controller, tmp_path, real)
    for at in (0, 1, 10):
        signal = rng.integers(len(plant.C))
        mild = max(mild_recovery(plant, controller, limits, size, signal, t) for t in (at, 10))
        for reading in [*rng.choice(WILD, 2), rng.choice([-1, 1]) * size * 10 ** rng.uniform(1, 4)]:
            expected = inputs_after(plant, controller.start(0, limits=limits), reading, signal, at)
            assert recovery(plant, expected, at) <= 1.5 * mild + 20 < STEPS / 2
            if abs(reading) < np.finfo(compiled.type).max.item():
                compiled.start(0, *limits)
                found = inputs_after(plant, compiled, reading, signal, at)
                shared = min(len(found), len(expected))
                np.testing.assert_allclose(found[:shared], expected[:shared], atol=tolerance)


def test_a_burst_of_wild_readings_and_a_true_jump_are_both_survived():
    plant, controller, limits, size = random_case(1)
    law, x = controller.start(0, limits=limits), np.zeros(plant.n_states)
    for t in range(900):
        # The sensor sticks for a while. Later its zero moves, and the set point with it.
        zero = 1e4 * size * (t > 400)
        y = plant.C @ x + zero + [65535 * (20 < t < 30), 0]
        x = plant.A @ x + plant.B @ law(y, zero)
        assert t != 400 or np.abs(plant.C @ x).max() < 0.02 * size
    assert np.isfinite(x).all()


def test_nothing_is_cut_back_while_no_input_saturates():
    """Two sensors move together by far more than either could alone."""
    data = ddc.LinearSystem(0.5 * np.eye(2), [[1], [0.5]]).experiment(
        30, ddc.InstantaneousBound(1e-9), seed=0
    )
    stabilizer = ddc.RobustStabilizer(ddc.InstantaneousBound(1e-9), ddc.Tracking(R=99, outputs=0))
    controller = stabilizer.design(data)
    first, second = controller.gain[0, :2]
    limited, free = controller.start(0, limits=(-1, 1)), controller.start(0)
    for size in [0, 0, 0, 50, -80, 0]:
        y = size * np.array([1 / first, -1 / second])
        assert limited(y, y[0]) == free(y, y[0])


def test_without_limits_a_reading_that_would_overflow_later_is_refused_at_once():
    law, twin = (designed("PID")[2].start(0) for _ in range(2))
    with pytest.raises(ddc.DataError, match="overflows"):
        law(1e308, 0)
    assert law(1, 0) == twin(1, 0)


def test_in_float_a_slow_integral_still_acts(tmp_path):
    data = ddc.LinearSystem(0.5, 0.5).experiment(50, ddc.InstantaneousBound(1e-6), seed=0)
    controller = ddc.RobustStabilizer(ddc.InstantaneousBound(1e-6)).certify(data, ddc.PID(0.5, 1e4))
    law = Compiled(controller, tmp_path, "float")
    law.start(300, 0, 500)
    assert [law([300], 300.2) for _ in range(2000)][-1] - 300 == pytest.approx(0.02, rel=0.01)
