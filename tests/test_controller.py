import json
import os
from pathlib import Path

import control
import numpy as np
import pytest
from oracles import Windows

import ddc
from ddc import Controller, InstantaneousBound, RobustStabilizer

BASE = ddc.plants.third_order()
PLANT = ddc.LinearSystem(
    BASE.A, BASE.B, dt=0.1, state_names=["a", "b", "θ"], input_names=["p", "q"]
)
DATA = PLANT.experiment(120, InstantaneousBound(0.1), seed=0)
CONTROLLER = RobustStabilizer(InstantaneousBound(0.1), ddc.LQR(1, 1)).design(DATA)
FIXTURES = Path(__file__).parent / "fixtures"


def test_calling_applies_the_gain():
    np.testing.assert_array_equal(CONTROLLER([0, 1, 0]), CONTROLLER.gain[:, 1])
    np.testing.assert_array_equal(CONTROLLER(np.eye(3)), CONTROLLER.gain)
    with pytest.raises(ddc.DataError, match="shape"):
        CONTROLLER([1, 2])


def test_interconnect_closes_the_loop_with_the_right_sign():
    law = CONTROLLER.to_control()
    assert (law.dt, law.input_labels, law.output_labels) == (0.1, ["a", "b", "θ"], ["p", "q"])
    loop = control.interconnect([PLANT.to_control(), law], inputs=["p", "q"], outputs=["a"])
    np.testing.assert_allclose(loop.A, PLANT.A + PLANT.B @ CONTROLLER.gain)


@pytest.mark.parametrize(
    ("model", "objective"),
    [
        (InstantaneousBound(0.1), ddc.Stability(0.9)),
        (InstantaneousBound(0.1 * np.eye(3), tighten=False), ddc.FastestDecay()),
        (ddc.EnergyBound(8), ddc.LQR(np.eye(3), 2)),
        (ddc.EnergyBound.per_sample(0.1), ddc.H2(np.eye(3), 0)),
        (InstantaneousBound(0.1), ddc.HInfinity(np.eye(3), np.ones((3, 2)), np.ones((3, 1)))),
    ],
)
def test_saving_round_trips_exactly(tmp_path, model, objective):
    data = DATA.with_offset()
    controller = RobustStabilizer(model, objective).design(data)
    controller.save(tmp_path / "k.json")
    loaded = Controller.load(tmp_path / "k.json")
    assert loaded == controller
    assert loaded.stats == controller.stats
    assert loaded.certificate.verify(data, exact=True)


def test_a_users_model_is_given_again_to_verify(tmp_path):
    controller = RobustStabilizer(Windows(5.0)).design(DATA)
    controller.save(path := tmp_path / "k.json")
    np.testing.assert_array_equal(Controller.load(path).gain, controller.gain)
    with pytest.raises(ddc.DataError, match=r"Windows.*disturbance="):
        Controller.load(path).certificate.verify(DATA)
    assert Controller.load(path, disturbance=Windows(5.0)).certificate.verify(DATA)
    assert not Controller.load(path, disturbance=Windows(500.0)).certificate.verify(DATA)


def test_a_version_1_file_opens_and_verifies():
    controller = Controller.load(FIXTURES / "controller_v1.json")
    data = ddc.Dataset(**json.loads((FIXTURES / "controller_v1_data.json").read_text()))
    stored = json.loads((FIXTURES / "controller_v1.json").read_text())
    assert stored["version"] == 1
    assert controller.gain.tolist() == stored["gain"]
    assert controller.certificate.objective == ddc.LQR(np.eye(2), 0.5)
    assert controller.certificate.verify(data, exact=True)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[: len(text) // 2], "damaged"),
        (lambda text: "", "damaged"),
        (lambda text: "[1]", "not a controller"),
        (lambda text: text.replace('"version": 2', '"version": 3'), "newer.*Upgrade"),
        (lambda text: text.replace('"version": 2', '"version": "2"'), "damaged"),
        (lambda text: text.replace('"dt": 0.1', '"dt": 0.2'), "checksum"),
        (lambda text: text.replace('"sha256"', '"other"'), "lacks 'sha256'"),
    ],
)
def test_a_damaged_or_newer_file_is_refused(tmp_path, damage, message):
    CONTROLLER.save(path := tmp_path / "k.json")
    path.write_text(damage(path.read_text()))
    with pytest.raises(ddc.DataError, match=message):
        Controller.load(path)


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "k.json").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(ddc.DataError, match="No space"):
        CONTROLLER.save(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
    with pytest.raises(ddc.DataError, match="Cannot read"):
        Controller.load(tmp_path / "missing.json")
