import logging

import numpy as np
import pytest
import rigs
import tuning
from laws import SINGLE as RIG
from sweeps import swept
from truth import Loop, Plant

import ddc
from ddc import Dataset, LinearSystem, tune

TRUE = Plant(RIG.A, RIG.B, RIG.C)
DATA = RIG.experiment(800, seed=0, sensor_noise=0.05, hold=8)
Y, U = DATA.states[0], DATA.inputs[0]


def logged(y=Y, u=U):
    return Dataset.from_trajectory(y, u, dt=0.5, input_names=["pump"])


def assert_true_of(plant, controller, data, tracked=(0,)):
    assert controller.certificate.verify(data)
    loop = Loop.of(plant, controller)
    assert loop.value(controller.certificate.objective, list(tracked)) <= controller.guarantee
    return loop


@pytest.mark.parametrize("form", ["optimal", "PI", "PID"])
def test_each_form_respects_the_peak_and_keeps_its_guarantee(form):
    controller, bold = (tune(DATA, form=form, peak=peak, confidence=0.95) for peak in (1.15, 2))
    calm, quick = (assert_true_of(TRUE, each, DATA) for each in (controller, bold))
    assert calm.sensitivity_peak == pytest.approx(1.15, abs=0.03)
    assert quick.sensitivity_peak < 2.1
    assert quick.load_error() < 0.8 * calm.load_error()
    assert controller.certificate.verify(DATA, exact=True)
    assert controller.certificate.disturbance.confidence == 0.95
    assert (controller.pid and bool(controller.pid.td)) == {"PI": False, "PID": True}.get(form)


def test_the_controller_shows_the_objects_that_give_it_again():
    controller = tune(DATA)
    proof = controller.certificate
    again = ddc.RobustStabilizer(proof.disturbance, proof.objective, memory=proof.memory).design(
        DATA
    )
    np.testing.assert_allclose(again.gain, controller.gain)
    assert again.guarantee <= controller.guarantee


@pytest.mark.parametrize("form", swept(["optimal", "PID"], quick=1))
def test_units_and_operating_points_change_nothing(form):
    plain, scaled = (
        tune(logged(), form=form),
        tune(logged(-1e5 * (Y + 300), 1e-4 * (U - 50)), form=form),
    )
    assert scaled.memory == plain.memory
    assert scaled.guarantee == pytest.approx(plain.guarantee, rel=1e-2)


@pytest.mark.parametrize("noise", [0, 1e-12, 1e-9, 1e-7, 1e-4])
@pytest.mark.sweep
def test_logs_with_little_or_no_noise(noise):
    data = RIG.experiment(300, seed=0, sensor_noise=noise, hold=4)
    assert_true_of(TRUE, tune(data), data)


@pytest.mark.parametrize("wild", swept([0.0, -999.0, 130.0], quick=1))
def test_spikes_are_left_out_and_named(wild):
    y = Y + 100
    y[[0, 100, 333, 334, 335, 600, 799]] = wild
    controller = tune(data := logged(y))
    touched, omitted = (
        {0, 99, 100, 332, 333, 334, 335, 599, 600, 798},
        controller.certificate.omitted,
    )
    assert touched <= set(omitted)
    assert len(omitted) <= len(touched) + 6
    assert "spikes" in str(controller)
    clean = Loop.of(TRUE, tune(logged())).load_error()
    assert assert_true_of(TRUE, controller, data).load_error() < 1.3 * clean


@pytest.mark.parametrize("share", [0.005, 0.03])
def test_dropped_samples_do_not_spoil_a_design(share):
    data = DATA[np.random.default_rng(0).random(800) > share]
    assert assert_true_of(TRUE, tune(data), data).sensitivity_peak < 2


def test_one_of_two_outputs_is_tracked():
    rig = LinearSystem(RIG.A, RIG.B, np.eye(2), output_names=["lower", "upper"])
    data = rig.experiment(600, seed=0, sensor_noise=0.03, hold=6)
    assert_true_of(Plant(rig.A, rig.B, rig.C), tune(data, track="upper"), data, [1])
    with pytest.raises(ddc.DataError, match=r"more tracked outputs.*track="):
        tune(data)
    pi = tune(data, track=[0], form="PI")
    assert pi.certificate.ignored == (1,)
    assert_true_of(Plant(rig.A, rig.B, rig.C), pi, data, [0])


def test_a_peak_that_is_out_of_reach_is_reported():
    """With a pole at 1.5, Bode's integral keeps every loop's peak at 1.5 or above."""
    data = LinearSystem(1.5, 1).experiment(
        400, ddc.InstantaneousBound(1e-3), seed=0, restart_every=8
    )
    controller = tune(data, peak=1.2)
    assert "out of reach" in controller.notes[0]
    assert "out of reach" in " ".join(str(controller).split())
    assert not any("out of reach" in note for note in tune(DATA).notes)


def under_feedback():
    rng, y, u, x = np.random.default_rng(0), np.zeros(800), np.zeros(800), np.zeros(2)
    for t in range(800):
        y[t] = x[0] + 0.02 * rng.standard_normal()
        u[t] = 0.6 * u[t - 1] - 0.2 * y[t]
        x = RIG.A @ x + RIG.B[:, 0] * (u[t] + rng.standard_normal())
    return logged(y, u)


NOISE = np.random.default_rng(1).standard_normal(800)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (logged(u=0 * U + 3), "pump is constant.*steps"),
        (logged(y=0 * Y), "output .* is constant"),
        (logged(y=NOISE), r"pump has no effect.*\d+ times larger.*\d+ times longer"),
        (logged(Y + 400 * NOISE), r"pump.*times larger"),
        (under_feedback(), "feedback.*add a probe to pump"),
        (logged(Y[2:], U[:-2]), r"2 rows late.*shift_inputs\(2\)"),
    ],
    ids=["constant input", "constant output", "idle input", "drowned", "no probe", "late"],
)
def test_a_refusal_names_the_cause_and_the_experiment(data, message):
    with pytest.raises(ddc.InfeasibleError, match=message):
        tune(data)


@pytest.mark.sweep
def test_the_weak_one_of_two_inputs_is_named():
    rig = LinearSystem(0.8 * np.eye(2), np.diag([1, 1e-3]), input_names=["heater", "fan"])
    with pytest.raises(
        ddc.InfeasibleError, match=r"input fan has no effect.*each of heater and fan"
    ):
        tune(rig.experiment(500, seed=0, sensor_noise=0.1, hold=5))


@pytest.mark.parametrize(
    "options",
    [
        {"form": "pid"},
        {"peak": 1},
        {"confidence": 1},
        {"track": "flow"},
        {"track": []},
        {"data": Y},
    ],
)
def test_bad_arguments_are_named(options):
    with pytest.raises(ddc.DataError, match=next(iter(options))):
        tune(**{"data": DATA} | options)


@pytest.mark.parametrize("length", [1, 2, 5, 12, 30])
@pytest.mark.parametrize("form", ["optimal", "PI"])
def test_a_short_log_gets_a_true_answer_or_a_clear_one(length, form):
    data = RIG.experiment(length, seed=length, sensor_noise=0.05)
    try:
        controller = tune(data, form=form)
    except (ddc.InfeasibleError, ddc.DataError) as error:
        message = str(error)
    else:
        assert Loop.of(TRUE, controller).radius < 1
        return
    assert "ecord" in message


def test_progress_is_logged(caplog):
    with caplog.at_level(logging.DEBUG, "ddc"):
        tune(DATA[:200])
    assert all(
        step in caplog.text for step in ("comparing fits", "designing", "proving for Memory")
    )


@pytest.mark.parametrize("seed", range(len(rigs.INFORMATIVE)), ids=rigs.INFORMATIVE)
@pytest.mark.sweep
def test_a_slice_of_the_informative_logs(seed):
    assert tuning.informative(seed, peer=False).cost <= 1


def test_feedback_without_a_probe_is_refused_though_its_input_looks_like_white_noise():
    with pytest.raises(ddc.InfeasibleError, match="little or no probe"):
        ddc.tune(rigs.uninformative(1_200_416).data)


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.sweep
def test_a_slice_of_the_uninformative_logs(seed):
    assert tuning.uninformative(seed, peer=False).cost != np.inf


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.sweep
def test_a_slice_of_the_late_logs(seed):
    logged, shifted, _ = tuning.late(seed)
    assert (shifted or logged).cost <= 1


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.sweep
def test_a_slice_of_the_advice_of_diagnose(seed):
    outcome = tuning.advised(seed)
    assert not outcome.is_false
    assert bool(outcome.refusal) == bool(seed % 2)


@pytest.mark.parametrize("index", [5, 45, 75, 120])
@pytest.mark.parametrize("form", ["optimal", "PID"])
@pytest.mark.sweep
def test_a_slice_of_the_processes(index, form):
    assert len(rigs.processes()) == 133
    assert tuning.judged(rigs.process(index, 0), 0, form).cost <= 1


@pytest.mark.parametrize("delay", swept([0, 2, 7], quick=1))
def test_a_pure_delay_without_noise(delay):
    plant = Plant(np.zeros((1, 1)), np.eye(1), np.eye(1)).delayed(delay)
    data = LinearSystem(plant.A, plant.B, plant.C).experiment(300, seed=0, hold=8)
    assert_true_of(plant, tune(data), data)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.sweep
def test_a_slow_noisy_plant_is_not_said_to_ignore_its_input(seed):
    plant = rigs.sampled([1], rigs.lags(50, 40), 1.0)
    rig = LinearSystem(plant.A, plant.B, plant.C)
    data = rig.experiment(600, seed=seed, sensor_noise=0.06, hold=60)
    assert_true_of(plant, tune(data, form="PI"), data)


@pytest.mark.parametrize("seed", [100_066, 100_086])
@pytest.mark.sweep
def test_a_late_input_of_long_steps_is_not_taken_for_feedback(seed):
    logged, shifted, _ = tuning.late(seed)
    assert not (shifted or logged).is_false


@pytest.mark.sweep
def test_lateness_that_only_a_one_step_fit_shows_is_named():
    """With an inverse response, no timely simulation follows the log."""
    _, shifted, is_exact = tuning.late(900_035)
    assert is_exact
    assert not shifted.is_false


@pytest.mark.parametrize("seed", swept([100_001, 100_022, 100_074, 100_100], quick=1))
def test_diagnose_prints_no_state_feedback_for_a_law_with_memory_or_an_idle_input(seed):
    assert tuning.advised(2 * seed + 1).refusal


@pytest.mark.sweep
def test_the_slight_misfit_of_a_long_log_is_not_taken_for_lateness():
    rig = LinearSystem([[0.9, 0.1], [0, 0.8]], [[0], [0.2]], C=[[1, 0]])
    data = rig.experiment(100_000, seed=100_000, sensor_noise=0.03, hold=10)
    assert_true_of(Plant(rig.A, rig.B, rig.C), tune(data, form="PI"), data)
