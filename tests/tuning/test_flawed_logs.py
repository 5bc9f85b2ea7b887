"""Logs with the flaws of real ones, judged on the true process."""

import re

import flawed_rigs
import matplotlib.pyplot as plt
import numpy as np
import pytest
import single_loops
import tuning
import tuning_peer
from single_loops import lagging
from truth import Loop

import ddc
from ddc import Dataset, tune
from ddc._rigs.identification.faults import faults, omitted

PROCESS = lagging([60, 8], 6.0)
STEP = np.repeat([0.0, 1.0], [60, 440])
STAIRS = np.repeat([0.0, 1.0, 0.4, 0.8], [40, 200, 180, 180])


def response(u, process=PROCESS, noise=0.004, seed=0):
    return 20 + process.response(u) + noise * np.random.default_rng(seed).standard_normal(len(u))


def logged(y, u):
    return Dataset.from_trajectory(y, u, state_names=["room"], input_names=["heater"])


def assert_good(controller, data, process=PROCESS):
    assert controller.certificate.verify(data)
    loop = Loop.of(process.at_stride(controller.memory.stride), controller)
    assert loop.radius < 1
    assert loop.sensitivity_peak <= tuning.REAL_PEAK
    assert loop.load_error() <= tuning.REAL_FACTOR * tuning_peer.best_pi_on(process)


def slow_unless(is_quick):
    return [] if is_quick else [pytest.mark.sweep]


@pytest.mark.parametrize(
    ("first", "length", "reading"),
    [
        pytest.param(first, length, reading, marks=slow_unless((first, length) == (75, 100)))
        for first, length in [(20, 100), (75, 100), (110, 30), (300, 100), (420, 80), (90, 8)]
        for reading in (None, -127.0, 1e300)
        # A sensor that sticks on a level stretch says nothing wrong.
        if reading is not None or first < 200
    ],
)
def test_a_sensor_that_sticks_or_reads_a_code_is_left_out_and_named(first, length, reading):
    y = response(STEP)
    y[first : first + length] = y[first] if reading is None else reading
    controller = tune(data := logged(y, STEP), form="PI")
    left_out = set(controller.certificate.omitted)
    assert set(range(first, min(first + length, 499))) <= left_out
    assert len(left_out) <= length + 4
    assert re.search(rf"Rows {first - 1} to \d+ were left out", " ".join(controller.notes))
    assert_good(controller, data)


def test_an_upset_at_the_end_is_left_out_and_shaded(tmp_path):
    load = -3.0 * (np.arange(len(STAIRS)) > 540)
    controller = tune(data := logged(response(STAIRS + load), STAIRS), form="PI")
    assert 520 < controller.certificate.omitted[0] < 560
    assert controller.certificate.omitted[-1] == len(data) - 1
    assert_good(controller, data)
    figure = ddc.plot.report(controller, data)
    (shade,) = figure.axes[0].patches
    left, right = figure.axes[0].transData.inverted().transform(shade.get_extents())[:, 0]
    assert (left, right) == pytest.approx((controller.certificate.omitted[0], len(data)))
    assert figure.subfigs[0].get_suptitle().startswith("Raising heater raises room: by")
    plt.close(figure)
    controller.save(tmp_path / "pi.json")
    assert ddc.Controller.load(tmp_path / "pi.json").certificate.verify(data, exact=True)


def test_an_input_that_the_rig_never_got_is_left_out():
    u = STAIRS.copy()
    u[[100, 101, 300]] = 40
    controller = tune(data := logged(response(STAIRS), u), form="PI")
    assert controller.certificate.omitted == (100, 101, 300)
    assert "Rows 100 to 101, 300 were left out, for an input far" in " ".join(controller.notes)
    assert_good(controller, data)


def kicked():
    u = STAIRS.copy()
    u[[100, 101, 300]] = 10
    return logged(response(u), u)


@pytest.mark.parametrize(
    "data",
    [
        logged(response(STEP, noise=0), STEP),
        logged(np.round(response(STAIRS) * 20) / 20, STAIRS),
        logged(np.repeat(response(STAIRS)[::10], 10), STAIRS),
        logged(np.round(response(STAIRS, lagging([0.5], 3.0), noise=0), 2), STAIRS),
        logged(response(STAIRS + 0.4 * STAIRS**2), STAIRS),
        logged(response(STEP[::-1]), STEP[::-1]),
        kicked(),
    ],
    ids=["exact", "rounded", "slow sensor", "quick plant", "curved", "late step", "true kicks"],
)
def test_a_sound_log_keeps_all_its_rows(data):
    assert faults(data) == []


@pytest.mark.sweep
def test_random_sound_logs_keep_nearly_all_their_rows():
    logs = [single_loops.everyday(seed).data for seed in range(40)]
    assert max(len(omitted(faults(data))) / len(data) for data in logs) < 0.01


def test_a_pulse_from_the_first_row_has_the_right_sign():
    process, u = lagging([800, 20], 15.0), np.repeat([1.0, 0.0], [16, 1000])
    data = logged(response(u, process, noise=2e-4), u)
    controller = tune(data, form="PI")
    assert_good(controller, data, process)
    assert "after_rest" in " ".join(controller.notes)


def test_the_direction_is_said_first_and_a_given_sign_is_checked():
    data = logged(40 - 11 * response(STEP), STEP)
    controller = tune(data, form="PI", sign=-1)
    assert re.match(
        r"  Raising heater lowers room: by 11(\.\d)? for each", str(controller).split("\n")[1]
    )
    with pytest.raises(ddc.InfeasibleError, match=r"raising heater lowers room.*contradicts.*load"):
        tune(data, form="PI", sign=+1)


@pytest.mark.sweep
def test_heating_that_follows_the_weather_is_not_taken_to_cool():
    rng, room = np.random.default_rng(0), lagging([17], 2.0)
    weather = 4 * lagging([60], 0.0).response(rng.standard_normal(1500))
    u = -0.7 * weather + 0.01 * rng.standard_normal(1500)
    data = logged(response(u, room) + lagging([15], 8.0).response(weather), u)
    with pytest.raises(ddc.InfeasibleError, match="load"):
        tune(data, form="PI", sign=+1)


@pytest.mark.sweep
def test_signs_are_given_for_each_loop():
    rig = ddc.LinearSystem(0.8 * np.eye(2), [[0.2, 0.05], [0.03, -0.3]])
    data = rig.experiment(300, seed=0, sensor_noise=0.01, hold=5)
    assert "lowers x[1]: by 1.5" in str(tune(data, sign=[0, -1]))
    with pytest.raises(ddc.InfeasibleError, match=r"raising u\[1\] lowers x\[1\]"):
        tune(data, sign=[1, 1])


@pytest.mark.parametrize("sign", [2, [1, 1], "up", True, np.nan])
def test_a_bad_sign_is_named(sign):
    with pytest.raises(ddc.DataError, match="sign"):
        tune(logged(response(STEP), STEP), sign=sign)


def test_a_late_row_that_the_eye_cannot_see_is_no_refusal():
    process = lagging([30, 6], 0.0)
    data = logged(response(STAIRS, process, noise=0.002)[1:], STAIRS[:-1])
    assert Loop.of(process.at_stride(1), tune(data, form="PI")).sensitivity_peak <= tuning.REAL_PEAK


@pytest.mark.sweep
def test_a_square_wave_whose_dead_time_passes_for_lateness_is_not_shifted():
    process, u = lagging([8], 22.0), np.repeat([1.0, -1.0] * 25, 12)
    with pytest.raises(ddc.InfeasibleError, match="uneven"):
        tune(logged(response(u, process, noise=0.01)[150:], u[150:]))


@pytest.mark.sweep
def test_a_fit_that_follows_poorly_gets_a_note():
    u = np.tile(STAIRS, 3)
    load = np.repeat(np.random.default_rng(0).normal(0, 0.5, 12), 150)
    assert "follows the log poorly" in " ".join(
        tune(logged(response(u + load), u), form="PI").notes
    )
    assert "poorly" not in " ".join(tune(logged(response(STEP), STEP), form="PI").notes)


@pytest.mark.parametrize("seed", [*range(0, 30, 3), 34, 51])
@pytest.mark.sweep
def test_a_slice_of_the_rigs_that_are_not_linear(seed):
    rig = flawed_rigs.flawed(seed)
    assert_good(tune(rig.data, form="PI"), rig.data, rig.process)


@pytest.mark.parametrize("seed", [2, 3, 9])
@pytest.mark.sweep
def test_the_default_law_is_never_much_worse_than_the_pi(seed):
    rig = flawed_rigs.flawed(18 + seed)
    optimal, pi = (tuning.on_process("", rig.process, rig.data, form) for form in ("optimal", "PI"))
    assert optimal.load_error <= 1.6 * pi.load_error


@pytest.mark.parametrize("rest", [1, 3])
@pytest.mark.sweep
def test_a_step_that_droops_is_not_taken_for_a_pulse_of_the_other_sign(rest):
    u = np.repeat([0.0, 1.0], [rest, 450])
    y = response(u, noise=0.001) - 0.1 * np.linspace(0, 1, len(u))
    assert tune(logged(y, u), form="PI").pid.kp > 0


def test_a_controllers_kicks_are_kept_beside_inputs_that_are_wild():
    u = np.repeat([1.0, 2.0, 1.0, 2.0], 150)
    u[150:154] = u[450:454] = [6.0, 5.5, 4.0, 3.0]
    y = response(u, lagging([15, 2], 0.0), noise=0.002)
    u[300:302] = 100.0
    assert set(omitted(faults(logged(y, u)))) == {300, 301}


@pytest.mark.sweep
def test_a_square_wave_from_rest_is_not_taken_for_its_alias():
    """The dead time ends more than halfway through a row."""
    process = lagging([18], 35.6)
    u = np.repeat([1.0, -1.0] * 15, 31)
    assert_good(tune(data := logged(response(u, process), u), form="PI"), data, process)
