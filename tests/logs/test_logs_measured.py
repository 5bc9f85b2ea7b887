"""Recordings of real rigs, from the folder that the environment variable DDC_LOGS names."""

import os
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from ddc import DataError, DataWarning, read_log


@pytest.fixture
def logs():
    if not os.environ.get("DDC_LOGS"):
        pytest.skip("DDC_LOGS does not name a folder of measured logs")
    return Path(os.environ["DDC_LOGS"])


def test_heaters_with_a_jittery_clock(logs):
    path = logs / "tclab_apmonitor_mimo.txt"
    states, inputs = ("Temperature 1", "Temperature 2"), ("Heater 1", "Heater 2")
    data = read_log(path, states=states, inputs=inputs, time="Time (sec)")
    table = np.loadtxt(path, delimiter=",", skiprows=1).T
    np.testing.assert_array_equal(data.next_states, table[3:, 1:])
    np.testing.assert_array_equal(data.inputs, table[1:3, :-1])
    assert (data.state_names, data.input_names) == (states, inputs)
    assert (len(data), len(data.hold(10))) == (200, 55)
    assert data.dt == pytest.approx(3, rel=0.01)


def test_motor_in_a_whole_workspace(logs):
    path = logs / "dc_motor_aalborg.mat"
    data = read_log(path, states=["strom", "tacho"], inputs=["motor"], time="time")
    workspace = scipy.io.loadmat(path, squeeze_me=True)
    np.testing.assert_array_equal(data.states[1], workspace["tacho"][:-1])
    np.testing.assert_array_equal(data.shift_inputs(1).inputs[0], workspace["motor"][1:-1])
    assert data.dt == 0.01


def test_arm_in_two_files_without_headers(logs):
    states, inputs = logs / "schunk_arm_trajectory.csv", logs / "schunk_arm_input.csv"
    data = read_log(states, states=range(12), inputs=range(6), input_source=inputs, dt=0.004)
    np.testing.assert_array_equal(data.next_states, np.loadtxt(states, delimiter=",")[1:].T)
    np.testing.assert_array_equal(data.inputs, np.loadtxt(inputs, delimiter=",").T)
    assert len(data) == 936


def test_heater_step_with_a_repeated_time(logs):
    with pytest.warns(DataWarning, match="a repeated time at line 3") as caught:
        data = read_log(
            logs / "tclab_kantor_step.csv", states=["T1", "T2"], inputs="Q1", time="Time"
        )
    assert (len(caught), len(data)) == (1, 799)


def test_oscilloscope_with_numbers_for_names(logs):
    path = logs / "scope_motor_inertia_test.CSV"
    data = read_log(path, states=["2"], inputs=["1"], time="x-axis")
    assert data == read_log(path, states=[2], inputs=[1], time=0)
    assert (len(data), data.dt, data.state_names) == (1999, 0.005, ("2",))


@pytest.mark.parametrize("time", ["__time", None])
def test_topics_that_never_share_a_row(logs, time):
    states = [f"/joint_states/joint{j}/{part}" for j in (0, 1) for part in ("position", "velocity")]
    with pytest.raises(DataError, match="the inputs and the states never share a row"):
        read_log(
            logs / "furuta_ros_sine.csv", states=states, inputs="/effort_control/data.0", time=time
        )


# The columns, then the transitions and the period that the file holds.
RIGS = {
    "hair_dryer.dat": ({"outputs": 1, "inputs": 0, "dt": 0.08}, 999, 0.08),
    "lamp_and_plate.dat": ({"outputs": 2, "inputs": 1, "time": 0}, 800, 2),
    "gas_furnace.csv": ({"outputs": "CO2", "inputs": "InputGasRate", "dt": 9}, 295, 9),
    "dc_motor_unal.csv": ({"outputs": "y", "inputs": "u", "time": "t"}, 4092, 0.02),
    "laser_beam.mat": ({"outputs": "y", "inputs": "u"}, 499, None),
    "two_tanks.dat": ({"outputs": [1, 2], "inputs": 0, "dt": 5}, 2499, 5),
    "ball_and_beam.csv": ({"outputs": "y", "inputs": "u", "dt": 0.1}, 999, 0.1),
    "propeller_pendulum.mat": ({"outputs": "yrad", "inputs": "u", "dt": 0.01}, 4811, 0.01),
    "levitator.mat": ({"outputs": [0, 2], "inputs": 1, "dt": 0.00325}, 7499, 0.00325),
    "rotary_pendulum.csv": (
        {"outputs": ["theta", "alpha"], "inputs": "plant_input", "time": "t"},
        9999,
        0.002,
    ),
    "tclab_students.xlsx": ({"outputs": [2, 3], "inputs": [0, 1], "time": 4}, 5399, 5401 / 5399),
    "industrial_dryer.dat": ({"outputs": [4, 5, 6], "inputs": [1, 2, 3], "dt": 10}, 866, 10),
    "wing_flutter.dat": ({"outputs": 1, "inputs": 0}, 1023, None),
}


@pytest.mark.parametrize("name", RIGS)
def test_logs_of_inputs_and_outputs_are_read_whole(logs, name):
    columns, transitions, period = RIGS[name]
    data = read_log(logs / name, **columns)
    assert (len(data), data.dt) == (transitions, pytest.approx(period))
