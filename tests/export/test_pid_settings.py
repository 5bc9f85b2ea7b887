"""The printed settings, typed into someone else's PID."""

import math
import re

import numpy as np
import pytest
import rigs
import simple_pid

import ddc

NUMBER = r"(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)"


def tuned(lags, delay, form, dt=2.0):
    plant = rigs.sampled([-3.0], rigs.lags(*lags), 1.0, delay)
    rig = ddc.LinearSystem(plant.A, plant.B, plant.C, dt=dt)
    data = rig.experiment(900, seed=0, sensor_noise=0.005, hold=round(lags[0]) + 2)
    return plant, " ".join(str(ddc.tune(data, form=form)).split())


def printed(text, pattern):
    return [float(number) for number in re.search(pattern.replace("#", NUMBER), text).groups()]


def overshoot(plant, law):
    """In per cent."""
    x, largest = np.zeros(len(plant.A)), 0.0
    for _ in range(1500):
        y = (plant.C @ x).item()
        x, largest = plant.A @ x + plant.B[:, 0] * law(y), max(largest, y)
    return max(0.0, 100 * (largest - 1))


def in_simple_pid(plant, gains, *, on_measurement, filter_share=1.0):
    pid = simple_pid.PID(*gains, sample_time=None, proportional_on_measurement=on_measurement)

    def law(y):
        pid.setpoint += filter_share * (1 - pid.setpoint)
        return pid(y, dt=2.0)

    return overshoot(plant, law)


@pytest.mark.parametrize(("lags", "delay"), [((30, 4), 2), ((8, 6, 5), 0), ((0.2,), 1)])
@pytest.mark.sweep
def test_simple_pid_gives_the_printed_overshoots_of_a_pi(lags, delay):
    plant, text = tuned(lags, delay, "PI")
    gains = printed(text, r"kp = #, ki = # \(parallel")
    calm, kicked = printed(text, r"overshoot is #%\. With P on the error.*?overshoot is #%")
    assert in_simple_pid(plant, gains, on_measurement=True) == pytest.approx(calm, abs=1)
    assert in_simple_pid(plant, gains, on_measurement=False) == pytest.approx(kicked, abs=1)
    [share] = printed(text, "add # of what")
    filtered = in_simple_pid(plant, gains, on_measurement=False, filter_share=share)
    assert filtered == pytest.approx(calm, abs=1)


def test_simple_pid_gives_the_overshoots_printed_for_an_unfiltered_derivative():
    plant, text = tuned((30, 8), 3, "PID")
    gains = printed(text, r"kp = #, ki = #, kd = # \(parallel")
    found = [in_simple_pid(plant, gains, on_measurement=place) for place in (True, False)]
    assert found == pytest.approx(printed(text, "the overshoots are #% and #%"), abs=1)


@pytest.mark.parametrize(("pattern", "share"), [("needs a kp of #", 0), ("trapezoidal one #", 0.5)])
def test_on_a_fast_plant_the_gain_is_given_for_each_way_to_integrate(pattern, share):
    plant, text = tuned((0.2,), 1, "PI")
    [kp], [ki] = printed(text, pattern), printed(text, "ki = #")
    errors = []

    def law(y):
        errors.append(1 - y)
        return kp * errors[-1] + ki * 2.0 * (sum(errors[:-1]) + share * errors[-1])

    [expected] = printed(text, "most blocks have it, the overshoot is #%")
    assert overshoot(plant, law) == pytest.approx(expected, abs=1)


def test_the_parallel_form():
    pid = ddc.PID.from_gains(-2, ki=-0.1, kd=-6, filter=5)
    assert pid == ddc.PID(-2, 20, 3, filter=5)
    assert (pid.ki, pid.kd) == (-0.1, -6)
    plain = ddc.PID.from_gains(3)
    assert (plain.ti, plain.ki, plain.kd) == (math.inf, 0, 0)


@pytest.mark.parametrize(
    ("gains", "name"), [((0, 1), "kp"), ((1, -1), "ki"), ((1, 1, -1), "kd"), ((1, np.nan), "ki")]
)
def test_bad_gains_are_named(gains, name):
    with pytest.raises(ddc.DataError, match=name):
        ddc.PID.from_gains(*gains)
