import hashlib
import json
import os
import tracemalloc
from pathlib import Path

import attrs
import control
import laws
import numpy as np
import pytest
from oracles import Windows

import ddc
from ddc import Controller, InstantaneousBound, RobustStabilizer
from ddc._export import storage

BASE = ddc.plants.third_order()
PLANT = ddc.LinearSystem(
    BASE.A, BASE.B, dt=0.1, state_names=["a", "b", "θ"], input_names=["p", "q"]
)
DATA = PLANT.experiment(120, InstantaneousBound(0.1), seed=0)
CONTROLLER = RobustStabilizer(InstantaneousBound(0.1), ddc.LQR(1, 1)).design(DATA)
FIXTURES = Path(__file__).parents[1] / "fixtures"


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
        (lambda text: text.replace('"version": 3', '"version": 5'), "newer.*Upgrade"),
        (lambda text: text.replace('"version": 3', '"version": "3"'), "damaged"),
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


@pytest.mark.parametrize("kind", laws.KINDS)
def test_every_kind_of_law_round_trips(tmp_path, kind):
    _, data, controller = laws.designed(kind)
    controller.save(path := tmp_path / "k.json")
    loaded = Controller.load(path)
    assert (loaded, str(loaded)) == (controller, str(controller))
    assert loaded.certificate.verify(data)


def as_javascript_writes(text):
    """1.0 becomes 1, and -0.0 becomes 0."""
    number = json.loads(
        text, parse_float=lambda s: int(float(s)) if float(s).is_integer() else float(s)
    )
    return json.dumps(number, sort_keys=True)


@pytest.mark.parametrize("name", ["controller_v1.json", "controller_v2.json"])
@pytest.mark.parametrize(
    "rewrite", [as_javascript_writes, lambda text: json.dumps(json.loads(text, parse_int=float))]
)
def test_the_checksum_survives_a_tool_that_rewrites_numbers(tmp_path, name, rewrite):
    text = (FIXTURES / name).read_text()
    (path := tmp_path / "k.json").write_text(rewrite(text))
    assert path.read_text() != json.dumps(
        json.loads(text), sort_keys=rewrite is as_javascript_writes
    )
    assert Controller.load(path) == Controller.load(FIXTURES / name)


def test_a_version_2_file_opens_and_verifies():
    controller = Controller.load(FIXTURES / "controller_v2.json")
    data = ddc.Dataset.from_trajectory(
        **json.loads((FIXTURES / "controller_v2_data.json").read_text())
    )
    assert (controller.memory.order, controller.dt, controller.certificate.omitted) == (
        2,
        0.5,
        (59, 60),
    )
    assert controller.pid.td > 0
    assert controller.notes
    assert controller.certificate.verify(data, exact=True)


def test_a_version_3_file_opens_and_verifies():
    controller = Controller.load(FIXTURES / "controller_v3.json")
    data = ddc.Dataset.from_trajectory(
        **json.loads((FIXTURES / "controller_v3_data.json").read_text())
    )
    assert isinstance(controller.certificate.disturbance, ddc.OutputErrorRegion)
    assert controller.plant.to_control().dcgain() == pytest.approx(2, rel=0.05)
    assert controller.certificate.verify(data, exact=True)


def test_a_version_4_file_opens_and_verifies():
    controller = Controller.load(FIXTURES / "controller_v4.json")
    data = ddc.Dataset(**json.loads((FIXTURES / "controller_v4_data.json").read_text()))
    radius, cost, norm = controller.guarantees
    assert (radius <= 0.4, cost, norm <= 9) == (True, controller.guarantee, True)
    assert controller.certificate.verify(data, exact=True)


@pytest.mark.parametrize("offset", [False, True])
def test_a_controller_knows_of_an_offset_even_from_a_version_1_file(tmp_path, offset):
    data = DATA.with_offset() if offset else DATA
    controller = RobustStabilizer(InstantaneousBound(0.1)).design(data)
    controller.save(path := tmp_path / "k.json")
    document = json.loads(path.read_text()) | {"version": 1}
    for key in ("memory", "pid", "has_offset", "notes", "sha256"):
        del document[key]
    del document["certificate"]["omitted"]
    text = json.dumps(document, sort_keys=True, separators=(",", ":"))
    path.write_text(json.dumps(document | {"sha256": hashlib.sha256(text.encode()).hexdigest()}))
    assert Controller.load(path) == controller
    assert controller.has_offset == offset


def forged(path, change):
    """A file that was edited, with its checksum redone."""
    document = json.loads(path.read_text())
    change(document)
    del document["sha256"]
    text = json.dumps(
        storage._retyped(document, keep_sign=False), sort_keys=True, separators=(",", ":")
    )
    path.write_text(json.dumps(document | {"sha256": hashlib.sha256(text.encode()).hexdigest()}))
    return path


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.update(dt=60), "its dt is 60"),
        (
            lambda d: d["certificate"].update(multipliers={"values": [1], "repeats": [10**9]}),
            "claims",
        ),
        (lambda d: d["certificate"].update(witness=[[1.0]]), "witness"),
        (lambda d: d["certificate"].update(witness=np.ones((2, 9)).tolist()), "witness"),
        (lambda d: d["memory"].update(order=10**6), "memory"),
        (lambda d: d["memory"].update(delay=10**9), "memory"),
        (lambda d: d["memory"].update(stride=10**12), "stride"),
        (lambda d: d["objective"].update(Q=np.eye(3).tolist()), "Q"),
        (lambda d: d.update(fits=[{"memory": {"delay": 10**8}, "plant": [[1, 1]]}]), "impossible"),
    ],
)
def test_an_impossible_file_is_refused_at_once(tmp_path, change, message):
    laws.designed("PID")[2].save(path := tmp_path / "k.json")
    tracemalloc.start()
    with pytest.raises(ddc.DataError, match=message):
        Controller.load(forged(path, change))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**7


@pytest.mark.parametrize("key", ["dt", "state_names", "input_names"])
def test_a_file_with_another_period_or_order_does_not_verify(tmp_path, key):
    rig = ddc.LinearSystem(np.diag([0.5, 0.8]), np.eye(2), dt=2.0, state_names=["a", "b"])
    data, objective = (
        rig.experiment(50, InstantaneousBound(1e-4), seed=0),
        ddc.Tracking(outputs=["a", "b"]),
    )
    controller = RobustStabilizer(InstantaneousBound(1e-4), objective).design(data)
    controller.save(path := tmp_path / "k.json")
    other = 60.0 if key == "dt" else getattr(controller, key)[::-1]
    assert Controller.load(forged(path, lambda d: None)).certificate.verify(data)
    assert not Controller.load(forged(path, lambda d: d.update({key: other}))).certificate.verify(
        data
    )
    with pytest.raises(ddc.DataError, match="is proved for"):
        attrs.evolve(controller, **{key: other})


@pytest.mark.parametrize("offset", [False, True])
def test_a_pickle_of_release_0_1_knows_of_an_offset(offset):
    controller = RobustStabilizer(InstantaneousBound(0.1)).design(
        DATA.with_offset() if offset else DATA
    )
    state = controller.__getstate__()
    del state["has_offset"], state["notes"], state["_fits"]
    old = object.__new__(Controller)
    old.__setstate__(state)
    assert old == controller


@pytest.mark.parametrize("version", [1, 2])
def test_stored_controllers_give_the_inputs_that_their_release_gave(version):
    recorded = json.loads((FIXTURES / "inputs_0_2.json").read_text())[f"controller_v{version}.json"]
    law = Controller.load(FIXTURES / f"controller_v{version}.json").start(
        0.5, limits=recorded["limits"]
    )
    found = [law(y, 0.1) for y in recorded["measurements"]]
    np.testing.assert_allclose(found, recorded["inputs"], rtol=1e-13)
