"""Loads in a dataset, in the reader, and in every model and design of the framework."""

import io
import pickle

import attrs
import numpy as np
import pandas as pd
import pytest
import scipy.io
from oracles import spectral_radius

import ddc
from ddc import ConsistentSet, Dataset, InstantaneousBound, Memory, RobustStabilizer

PLANT = ddc.LinearSystem([[1.05, 0.3], [0, 0.6]], [[0.2], [1.0]])
E = np.array([[2.0, 0.0], [-1.0, 0.5]])
NOISE = InstantaneousBound(1e-3)


def loaded(length=150, seed=0):
    """The loads move the state sixty times as far as the noise does."""
    both = ddc.LinearSystem(PLANT.A, np.hstack([PLANT.B, E]))
    data = both.experiment(length, NOISE, seed=seed, restart_every=15)
    return Dataset(data.states, data.inputs[:1], data.next_states, loads=data.inputs[1:])


DATA = loaded()
RUN = Dataset.from_trajectory(
    np.arange(7.0), [1, 1, 1, 2, 2, 2], loads=10 * np.arange(7.0), load_names=["wind"]
)


@pytest.mark.parametrize(
    ("operation", "expected"),
    [
        (lambda data: data, [0, 10, 20, 30, 40, 50]),
        (lambda data: data[[4, 1]], [40, 10]),
        (lambda data: data.with_offset(), [0, 10, 20, 30, 40, 50]),
        (lambda data: data[1:].after_rest(0), [10, 10, 20, 30, 40, 50]),
        (lambda data: data.shift_inputs(2), [0, 10, 20, 30]),
        (lambda data: data.shift_inputs(-1), [10, 20, 30, 40, 50]),
        (lambda data: data.hold(2), [5, 15, 35, 45]),
        (lambda data: Dataset.concatenate([data[4:], data[:1]]), [40, 50, 0]),
        (lambda data: pickle.loads(pickle.dumps(data[:2])), [0, 10]),
        (lambda data: attrs.evolve(data[:2], dt=2), [0, 10]),
    ],
)
def test_every_operation_keeps_the_loads(operation, expected):
    data = operation(RUN)
    assert (data.loads.tolist(), data.load_names, data.n_inputs) == ([expected], ("wind",), 1)
    assert not data.loads.flags.writeable


def test_data_without_loads_have_none():
    data = Dataset.from_trajectory([1, 2, 3], [0, 1])
    assert (data.loads.shape, data.load_names) == ((0, 2), ())
    assert Dataset.from_trajectory([1, 2, 3], [0, 1], loads=data.loads, load_names=()) == data
    assert Dataset.from_trajectory([1, 2, 3], [0, 1], loads=[0, 1]) != data


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Dataset.from_trajectory([1, 2, 3], [0, 1], loads=[1]), "loads must have 2 or 3"),
        (lambda: Dataset.from_trajectory([1, 2, 3], [0, 1], loads=[1, np.nan]), "loads"),
        (lambda: Dataset.from_trajectory([1, 2, 3], [0, 1], load_names=["a"]), "no loads"),
        (lambda: Dataset([1], [1], [1], loads=[1], load_names=["a", "b"]), "load_names"),
        (lambda: Dataset.concatenate([RUN, Dataset([1], [1], [1])]), "number of loads"),
        (lambda: read("a,b,c\n1,2,3\n4,5,6\n", loads="d"), "loads asks for 'd'"),
        (lambda: read("a,b,c\n1,2,3\n4,5,6\n", loads="b"), "chosen twice"),
        (lambda: Memory(further_delays=[[0, -1]]), "further_delays"),
        (lambda: Memory(further_delays=[[0, 1]]).regression(RUN), r"shape \(1, 1\)"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ddc.DataError, match=message):
        call()


def read(text, **options):
    return ddc.read_log(io.StringIO(text), outputs="a", inputs="b", **options)


def test_every_kind_of_source_gives_the_same_loads():
    frame = pd.DataFrame({"a": [1.0, 4, 7], "b": [2.0, 5, 8], "c": [3.0, 6, 9], "d": [0.0, 1, 0]})
    mat = io.BytesIO()
    scipy.io.savemat(mat, {"a": frame.a.values, "b": frame.b.values, "w": frame[["c", "d"]].values})
    found = [
        read(frame.to_csv(index=False), loads=["c", "d"]),
        read("a,c,d\n1,3,0\n4,6,1\n7,9,0\n", loads=[1, 2], input_source=io.StringIO("b\n2\n5\n")),
        ddc.read_log(frame, outputs="a", inputs="b", loads=["c", "d"]),
        ddc.read_log(io.BytesIO(mat.getvalue()), outputs="a", inputs="b", loads="w"),
    ]
    for data in found:
        assert (data.inputs.tolist(), data.loads.tolist()) == ([[2, 5]], [[3, 6], [0, 1]])
    assert [data.load_names for data in found[:3]] == [("c", "d")] * 3


def test_a_load_that_is_logged_seldom_is_held():
    text = "t,a,b,c\n0,1,0,7\n1,2,1,\n2,3,0,9\n3,4,1,\n4,5,0,\n"
    assert read(text, time="t", loads="c", resample=True).loads.tolist() == [[7, 7, 9, 9]]


@pytest.mark.parametrize(
    "model",
    [
        NOISE,
        ddc.EnergyBound.per_sample(1e-3),
        ddc.BoxBound(0.04),
        ddc.ConfidenceRegion(),
        ddc.MeasurementBound(1e-8, inputs=[[1e-8]], disturbance=1e-3),
        NOISE & ddc.Prior(PLANT.A, PLANT.B, [0.1, 0.1, 0]),
        NOISE & ddc.Prior.from_intervals([[1, 0, 0], [0, 0, 0]], [[2, 1, 1], [0, 1, 2]]),
        NOISE & ddc.Prior.from_ellipsoid(ConsistentSet(loaded(40, 1), NOISE).ellipsoid()),
    ],
    ids=str,
)
def test_every_model_leaves_the_loads_out_of_its_bound(model, tmp_path):
    controller = RobustStabilizer(model, ddc.Stability(0.7)).design(DATA)
    assert controller.gain.shape == (1, 2)
    assert spectral_radius(PLANT, controller.gain) < controller.decay_rate
    assert ConsistentSet(DATA, model).contains(PLANT.A, np.hstack([PLANT.B, E]))
    controller.save(tmp_path / "k.json")
    again = ddc.Controller.load(tmp_path / "k.json")
    assert again == controller
    assert again.certificate.verify(DATA, exact=True)
    assert not again.certificate.verify(Dataset(DATA.states, DATA.inputs, DATA.next_states))
    assert not again.certificate.verify(attrs.evolve(DATA, loads=DATA.loads[::-1, ::-1]))


def test_a_design_of_the_framework_is_feedback_alone():
    controller = RobustStabilizer(NOISE, ddc.LQR(1, 1)).design(DATA)
    assert controller.to_control().ninputs == 2
    assert "It does not use load[0], load[1]." in str(controller)
    assert len(ddc.plot.report(controller, DATA).axes) == 12
    with pytest.raises(ddc.DataError, match="takes no loads"):
        controller.start(0)([0, 0], 0, loads=[1, 1])
    assert RobustStabilizer(NOISE).noise_margin(DATA) > 1
    assert RobustStabilizer(NOISE).to_picos(DATA[:20]).variables["Y"].shape == (1, 2)


def test_the_set_holds_the_plants_that_some_effect_of_the_loads_completes():
    plants = ConsistentSet(DATA, NOISE)
    assert plants.contains(PLANT)
    assert not plants.contains(PLANT.A, 1.1 * PLANT.B)
    assert not plants.contains(PLANT.A, np.hstack([PLANT.B, 0 * E]))
    assert plants.contains(plants.sample(1, seed=0)[0])
    np.testing.assert_allclose(ddc.LinearSystem.fit(DATA).B, PLANT.B, atol=0.01)
    assert InstantaneousBound.fit(DATA, inflate=1.2).epsilon == pytest.approx(1.2e-3, rel=0.2)


def test_diagnose_allows_for_the_loads():
    report = ddc.diagnose(loaded(400))
    assert report.smallest_epsilon <= 1e-3
    assert "No faults found" in str(report)


@pytest.mark.parametrize("model", [ddc.ConfidenceRegion(), ddc.OutputErrorRegion()], ids=str)
def test_a_region_with_a_memory_holds_the_path_of_the_input(model):
    rng = np.random.default_rng(0)
    w = np.repeat(rng.standard_normal(60), 10)
    u = -w + 0.3 * np.repeat(rng.standard_normal(75), 8)
    y = np.zeros(601)
    for t in range(2, 600):
        y[t + 1] = 0.8 * y[t] + 0.2 * u[t - 2] + 0.5 * w[t] + 1e-3 * rng.standard_normal()
    data = Dataset.from_trajectory(y, u, loads=1e-6 * w)
    controller = RobustStabilizer(model, ddc.Tracking(), memory=Memory(delay=2)).design(data)
    np.testing.assert_allclose(controller.certificate.witness[0, :2], [0.8, 0.2], atol=0.005)
    assert controller.certificate.verify(data)
