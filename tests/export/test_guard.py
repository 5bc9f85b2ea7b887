"""The guard of the running law leaves true readings alone, and recovers from wild ones."""

import pickle
import warnings
from pathlib import Path

import numpy as np
import pytest
from laws import designed
from loops import Loop, random_limits, random_loop, settling
from sweeps import swept
from test_c_header import Compiled, pytestmark  # noqa: F401

import ddc

FIXTURES = Path(__file__).parents[1] / "fixtures"
SEEDS = swept(range(24), quick=1)
STEPS = 1500


def in_c(loop, folder):
    """The header in each type, and how closely it follows Python as a share of the widest span."""
    for real, tolerance in [("double", 1e-8), ("float", 5e-3)]:
        (folder / real).mkdir()
        yield Compiled(loop.controller, folder / real, real), tolerance


def assert_c_agrees(loop, compiled, limits, expected, **run):
    for law, tolerance in compiled:
        law.start(0, *limits)
        found = loop.run(law, len(expected), **run)[1]
        widest = np.ptp(limits, axis=0).max()
        np.testing.assert_allclose(found, expected[: len(found)], atol=tolerance * widest)


@pytest.mark.parametrize("seed", SEEDS)
def test_with_exact_sensors_the_guard_does_no_harm(tmp_path, seed):
    loop, rng = random_loop(seed), np.random.default_rng(seed)
    compiled, settled = list(in_c(loop, tmp_path)), 0
    for _ in range(60):
        limits = random_limits(rng, loop.plant.n_inputs, decades=6)
        size = np.abs(loop.gains * np.ptp(limits, axis=0)).max()
        start = size * 10 ** rng.uniform(-2, 0.5) * rng.standard_normal(loop.plant.n_states)
        within_limits = (loop.gains @ rng.uniform(*limits))[loop.tracked]
        run = {"start": start, "setpoint": 0.8 * within_limits * loop.integrates}
        errors = loop.run(loop.unguarded(limits), STEPS // 2, **run)[0]
        band = 0.02 * errors[:60].max()
        if settling(errors, band) < np.inf:
            guarded, inputs = loop.run(loop.guarded(limits), STEPS, **run)
            assert settling(guarded, band) <= 1.5 * settling(errors, band)
            # At rest on a limit, rounding decides when spare inputs begin to return.
            moving = inputs[: settling(guarded, band) + 20]
            assert_c_agrees(loop, compiled, limits, moving, **run)
            settled += 1
        if settled == 4:
            break
    assert settled


def burst(signal, at, readings):
    def sensor(t, y):
        y = y.copy()
        y[signal] = readings[t - at] if 0 <= t - at < len(readings) else y[signal]
        return y

    return sensor


@pytest.mark.parametrize("seed", SEEDS)
def test_a_wild_burst_is_recovered_from_as_soon_as_a_mild_one(tmp_path, seed):
    loop, rng = random_loop(seed, stable=True), np.random.default_rng(seed)
    compiled = list(in_c(loop, tmp_path))
    for at in (0, rng.integers(1, 4), rng.integers(4, 20)):
        limits = random_limits(rng, loop.plant.n_inputs, decades=1)
        ranges = np.abs(loop.gains) @ np.ptp(limits, axis=0)
        band = 0.02 * ranges[loop.tracked].max()
        signal, length = rng.integers(len(ranges)), rng.integers(1, 21)

        def recovery(readings, limits=limits, band=band, signal=signal, at=at):
            sensor = burst(signal, at, readings)
            errors, inputs = loop.run(loop.guarded(limits), STEPS, sensor=sensor)
            return max(settling(errors, band) - at, len(readings)), inputs

        # A mild fault is about as large as the signal's range, or as it takes to saturate.
        mild = max(ranges[signal], loop.saturating_step(signal, limits))
        longest = max(recovery(np.full(length, k * mild))[0] for k in (-3, -1, 1, 3))
        signs = rng.choice([-1, 1], length)
        wild = [np.full(length, signs[0] * mild * 10 ** rng.uniform(1, 4))]
        wild += [signs * 10 ** rng.uniform(6, top, length) for top in (38, 308)]
        for readings in wild:
            steps, inputs = recovery(readings)
            assert steps <= 1.5 * longest + 10 * loop.stride
            # Where rounding decides whether two wild readings differ, so it does in C.
            fitting = [c for c in compiled if np.abs(readings).max() < np.sqrt(c[0].largest)]
            sensor = burst(signal, at, readings)
            assert_c_agrees(loop, fitting, limits, inputs, sensor=sensor)


def exact(plant, objective, delay=0):
    memory = ddc.Memory(delay=delay)
    data = plant.experiment(60, ddc.InstantaneousBound(1e-10), seed=0, restart_every=20)
    stabilizer = ddc.RobustStabilizer(ddc.InstantaneousBound(1e-10), objective, memory=memory)
    return Loop(plant, stabilizer.design(data), [0])


@pytest.mark.parametrize("pole", [0.9, 1.05])
def test_a_narrow_input_does_not_make_true_readings_wild(pole):
    loop = exact(ddc.LinearSystem([[pole]], [[0.1, 0.1]]), ddc.Tracking(1, 1))
    limits = ([-100, 0], [100, 0.1])
    errors, inputs = loop.run(loop.guarded(limits), 300, setpoint=10.0)
    assert settling(errors, 0.2) < 40
    assert (inputs == loop.run(loop.unguarded(limits), 300, setpoint=10.0)[1]).all()


@pytest.mark.parametrize("objective", [ddc.LQR(1, 1), ddc.Tracking(1, 1)], ids=["LQR", "Tracking"])
@pytest.mark.sweep
def test_every_start_of_a_ringing_plant_that_can_be_recovered_is(objective):
    plant = ddc.LinearSystem([[-1.03, 0.5], [0, 0]], [[0], [1]], [[1, 0]])
    loop, limits = exact(plant, objective, delay=1), (-1, 1)
    for start in np.linspace(-16, 16, 9):
        run = {"steps": 400, "start": np.array([start, 0])}
        guarded = loop.run(loop.guarded(limits), **run)[1]
        assert (guarded == loop.run(loop.unguarded(limits), **run)[1]).all()


@pytest.mark.parametrize("code", swept([65535, 850, -127], quick=1))
@pytest.mark.parametrize("length", [1, 2, 20])
def test_an_error_code_at_power_up_does_no_more_than_the_actuator_can_in_that_time(code, length):
    heater = ddc.LinearSystem(0.989, 0.0066)
    data = heater.experiment(200, ddc.InstantaneousBound(1e-10), seed=0)
    controller = ddc.RobustStabilizer(ddc.InstantaneousBound(1e-10)).certify(data, ddc.PID(4, 60))
    loop = Loop(heater, controller, [0])
    errors = loop.run(loop.guarded((-50, 50)), STEPS, sensor=burst(0, 0, [code] * length))[0]
    assert errors.max() <= 50 * 0.0066 * length


def test_a_true_jump_of_the_signal_is_followed():
    """The sensor's zero moves for good, and the set point with it."""
    plant, _, controller = designed("two inputs")
    law, x = controller.start(0, limits=(-1, 1)), np.zeros(2)
    for t in range(200):
        zero = 1e4 * (t > 50)
        x = plant.A @ x + plant.B @ law(x + zero, zero + 0.3)
    np.testing.assert_allclose(x, 0.3, atol=1e-6)


@pytest.mark.parametrize("limits", [(-1, 1), (None, None)])
@pytest.mark.parametrize("real", ["python", "double", "float"])
def test_the_largest_number_in_mid_stride_is_forgotten(tmp_path, real, limits):
    data = ddc.LinearSystem(0.01, 1).experiment(90, seed=0, hold=3)
    stabilizer = ddc.RobustStabilizer(ddc.ConfidenceRegion(), memory=ddc.Memory(stride=3))
    with warnings.catch_warnings(action="ignore"):
        controller = stabilizer.certify(data, -0.1)
    law, largest = controller.start(0, limits=limits), 1.7e308
    if real != "python":
        law = Compiled(controller, tmp_path, real)
        law.start(0, *limits)
        largest = law.largest
    law([0.5], 0)
    if real == "python" and limits[0] is None:
        with pytest.raises(ddc.DataError, match="overflows"):
            law([largest], 0)
    else:
        law([largest], 0)
    assert [law([0.5], 0) for _ in range(6)][-1] == pytest.approx(-0.05)


@pytest.mark.parametrize("release", ["0_2", "0_3"])
def test_a_law_pickled_by_an_earlier_release_goes_on_as_it_would_have(release):
    stored = pickle.loads((FIXTURES / f"helpers_{release}.pickle").read_bytes())
    for law, readings, inputs in stored["laws"]:
        again = pickle.loads(pickle.dumps(law))
        for running in (law, again):
            np.testing.assert_allclose([running(y, 0.2) for y in readings], inputs, atol=1e-12)


def test_the_guard_is_idle_while_no_input_saturates():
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
