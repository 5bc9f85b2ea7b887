"""Designs from public logs, in the folder that DDC_LOGS names."""

import os
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
import real_loops
import real_rigs
import tuning
from truth import Loop

import ddc
from ddc import EnergyBound, FastestDecay, InstantaneousBound, RobustStabilizer

pytestmark = pytest.mark.skipif(not os.environ.get("DDC_LOGS"), reason="DDC_LOGS is not set")
LOGS = Path(os.environ.get("DDC_LOGS", ""))


@pytest.fixture(scope="module")
def heater():
    return ddc.read_log(
        LOGS / "tclab_apmonitor_mimo.txt",
        states=["Temperature 1", "Temperature 2"],
        inputs=["Heater 1", "Heater 2"],
        time="Time (sec)",
    )


@pytest.fixture(scope="module")
def motor():
    path = LOGS / "dc_motor_aalborg.mat"
    return ddc.read_log(path, states=["strom", "tacho"], inputs=["motor"], time="time")


def fitted(data, **options):
    """None of these logs is a full state, but their figures as one are known."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ddc.DataWarning)
        return InstantaneousBound.fit(data, inflate=1.2, **options)


def fastest(data, **options):
    bound = fitted(data, **options)
    controller = RobustStabilizer(bound, FastestDecay()).design(data)
    assert controller.certificate.verify(data, exact=True)
    return controller.decay_rate


def rate(figure, rounding=0.0005):
    """A printed figure, allowing for its rounding and for the 0.002 of the search."""
    return pytest.approx(figure, abs=0.002 + rounding)


def assert_no_certificate(data, disturbance):
    with pytest.raises(ddc.InfeasibleError):
        RobustStabilizer(disturbance).design(data)


def prose(report):
    return " ".join(str(report).split())


@pytest.mark.parametrize(("log", "smallest"), [("heater", "0.2763"), ("motor", "88.99")])
@pytest.mark.sweep
def test_neither_log_is_certified_as_recorded(request, log, smallest):
    data = request.getfixturevalue(log).with_offset()
    assert f"{ddc.diagnose(data).smallest_epsilon:.4g}" == smallest
    assert_no_certificate(data, fitted(data))


def test_the_heater_is_certified_after_a_hold(heater):
    data = heater.with_offset().hold(10)
    smallest = ddc.diagnose(data).smallest_epsilon
    assert (len(heater), len(data)) == (200, 55)
    assert smallest == pytest.approx(3.881, abs=5e-4)
    assert np.abs(np.linalg.eigvals(ddc.LinearSystem.fit(data).A)).max() == pytest.approx(
        0.920, abs=5e-4
    )
    assert fastest(data) == rate(0.834)
    assert fastest(data, shaped=True) == rate(0.79, rounding=0.005)
    assert_no_certificate(data, InstantaneousBound(1.2 * smallest, tighten=False))
    assert_no_certificate(data, EnergyBound.per_sample(1.2 * smallest))


def test_only_tightening_makes_the_heater_faster_than_it_is(heater):
    data, objective = heater.with_offset().hold(10), ddc.Stability(decay_rate=0.85)
    controller = RobustStabilizer(InstantaneousBound(4.66), objective).design(data)
    assert controller.certificate.verify(data, exact=True)
    assert controller.decay_rate <= 0.85
    assert controller.dt == pytest.approx(30, rel=0.02)
    with pytest.raises(ddc.InfeasibleError):
        RobustStabilizer(InstantaneousBound(4.66, tighten=False), objective).design(data)


@pytest.mark.sweep
def test_the_motor_is_certified_after_a_shift(motor):
    data = motor.with_offset().shift_inputs(1)
    smallest = ddc.diagnose(data).smallest_epsilon
    assert smallest == pytest.approx(1.613, abs=5e-4)
    assert fastest(data) == rate(0.858)
    assert fastest(data, shaped=True) == rate(0.40, rounding=0.005)
    assert fastest(data, tighten=False) == rate(0.895)
    assert_no_certificate(data, EnergyBound.per_sample(1.2 * smallest))


@pytest.mark.parametrize(("log", "shift"), [("heater", 0), ("motor", 1)])
@pytest.mark.sweep
def test_the_printed_diagnosis_leads_to_tune(request, log, shift):
    data = request.getfixturevalue(log)
    names, report = {"ddc": ddc, "data": data}, ddc.diagnose(data)
    assert (report.suggested_shift, report.suggested_hold) == (shift, 1)
    exec("\n".join(re.findall(r"^ {6}(.*)", str(report), re.MULTILINE)), names)
    assert names["data"] == data.shift_inputs(shift)
    assert isinstance(names["controller"].certificate.objective, ddc.Tracking)
    assert names["controller"].certificate.verify(names["data"], exact=True)


def test_the_hair_dryer_is_certified_by_hand_with_a_sharp_guarantee():
    data, _ = real_rigs.read(LOGS, "hair_dryer.dat")
    memory, objective = ddc.Memory.fit(data), ddc.Tracking(Q=1, R=10)
    controller = RobustStabilizer(ddc.ConfidenceRegion(), objective, memory=memory).design(data)
    assert controller.certificate.verify(data, exact=True)
    cost = Loop.of(real_rigs.fitted(data, memory), controller).value(objective, [0])
    assert cost < controller.guarantee < 1.15 * cost


@pytest.mark.parametrize("name", real_rigs.EXPECTED)
@pytest.mark.sweep
def test_real_rigs_are_tuned_and_a_first_half_controls_the_second(name):
    data, track = real_rigs.read(LOGS, name)
    assert ddc.tune(data, track=track).certificate.verify(data)
    assert (real_rigs.halves(data, track) or 0) < 1


@pytest.mark.sweep
def test_a_narrow_band_test_is_refused():
    with pytest.raises(ddc.InfeasibleError, match=r"no slow part.*record 30 random steps"):
        ddc.tune(real_rigs.read(LOGS, "wing_flutter.dat")[0])


@pytest.mark.sweep
def test_tune_names_the_motors_late_input(motor):
    with pytest.raises(ddc.InfeasibleError, match=r"shift_inputs\(1\)"):
        ddc.tune(motor, track="tacho")


@pytest.mark.sweep
def test_the_arm_needs_a_shaped_bound():
    data = ddc.read_log(
        LOGS / "schunk_arm_trajectory.csv",
        input_source=LOGS / "schunk_arm_input.csv",
        states=range(12),
        inputs=range(6),
        dt=0.004,
    ).with_offset()
    report = ddc.diagnose(data)
    assert (len(data), report.rank) == (936, 19)
    assert "No design is given" in prose(report)
    radii = np.sqrt(np.diag(fitted(data, shaped=True).epsilon))
    assert radii.max() > 100 * radii.min()


def test_a_single_step_has_an_almost_constant_input():
    path = LOGS / "tclab_kantor_step.csv"
    with pytest.warns(ddc.DataWarning):
        timed = ddc.read_log(path, states=["T1", "T2"], inputs=["Q1"], time="Time")
    untimed = ddc.read_log(path, states=["T1", "T2"], inputs=["Q1"])
    for data in (timed, timed.with_offset(), untimed):
        report = ddc.diagnose(data)
        assert "almost constant signal. The input Q1 is 50 in" in prose(report)
        assert (report.suggested_shift, report.suggested_hold) == (0, 1)


@pytest.mark.parametrize("name", [name for name in real_loops.LOOPS if "ee_motor" not in name])
@pytest.mark.sweep
def test_single_loops_as_people_log_them_get_a_good_pi(name):
    outcome = tuning.retold((name, "as logged"))
    assert outcome.is_good(real_loops.LOOPS[name].factor, tuning.REAL_PEAK)


@pytest.mark.sweep
def test_the_inputs_that_a_drive_cannot_have_given_are_named():
    data, reference = real_loops.retold(LOGS, "ee_motor_pi.txt", "as logged")
    controller = ddc.tune(data, form="PI")
    assert set(np.flatnonzero(data.inputs[0] > 30)) <= set(controller.certificate.omitted)
    assert Loop.of(reference.at_stride(1), controller).sensitivity_peak <= tuning.REAL_PEAK


@pytest.mark.sweep
def test_a_rig_that_is_far_from_linear_gets_a_note():
    data = ddc.read_log(LOGS / "ph_relay.csv", outputs="pH", inputs="%, Base")
    assert "follows the log poorly" in " ".join(ddc.tune(data, form="PI").notes)


@pytest.mark.parametrize("sign", [None, +1])
@pytest.mark.sweep
def test_a_house_without_its_weather_gets_no_loop_of_the_wrong_sign(sign):
    data = ddc.read_log(LOGS / "house_loughborough.csv", outputs="ti", inputs="Q")
    with pytest.raises(ddc.InfeasibleError, match="load that is not in the log"):
        ddc.tune(data, form="PI", sign=sign)


@pytest.mark.sweep
def test_a_house_with_its_weather_gets_no_loop_of_the_wrong_sign():
    """A thermostat ran it on a daily schedule, with further heating that is not in the log."""
    path = LOGS / "house_loughborough.csv"
    data = ddc.read_log(path, outputs="ti", inputs="Q", loads=["te", "isol"], time="datetime")
    with pytest.raises(ddc.InfeasibleError, match="load that is not in the log"):
        ddc.tune(data, form="PI")


@pytest.mark.sweep
@pytest.mark.parametrize("loads", [None, "Feed"])
def test_the_furnace_has_the_gains_that_its_steps_show(loads):
    """Without its feed, a late path from each input could mimic that."""
    path = LOGS / "furnace_two_by_two.csv"
    data = ddc.read_log(path, outputs=["Temp", "O2"], inputs=["Fuel", "Fan"], loads=loads)
    gains = ddc.tune(data, form="PI").plant.to_control().dcgain()
    steps = [(95, 0), (245, 1)]
    expected = [
        (data.states[:, t] - data.states[:, 0]) / np.ptp(data.inputs[j]) * 2 for t, j in steps
    ]
    np.testing.assert_allclose(gains, np.transpose(expected), rtol=0.1)


@pytest.mark.sweep
def test_each_heater_of_a_short_log_warms_its_own_sensor():
    data = ddc.read_log(LOGS / "tclab_hybrid.txt", outputs=[3, 4], inputs=[1, 2], time=0)
    assert all(pid.kp > 0 for pid in ddc.tune(data, form="PI").pids)
