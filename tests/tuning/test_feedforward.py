"""A single loop with a measured load: its fit, its feedforward, and the law that runs."""

import functools
import pickle

import control
import coupled
import numpy as np
import pytest
import several_loops
from coupled import Coupled, path
from sweeps import swept

import ddc
from ddc import Dataset, tune
from ddc._rigs.tuning._feedforward import _Search

# The load acts five rows after the input, so a perfect filter exists.
PLANT = Coupled([[path(2, 20, 3), path(-1.5, 12, 8)]], loads=1)
DATA = PLANT.steps(0.005, 0)
Y = np.append(DATA.states, DATA.next_states[:, -1])
LIMITS = (15, 25)


@functools.cache
def tuned(form="PI"):
    return tune(DATA, form=form)


def run(law, loads, sensor=None, limits=(-np.inf, np.inf)):
    """The errors and inputs of the true loop, from the operating point of the log."""
    plant = PLANT.at_stride(1)
    x = np.zeros(len(plant.A))
    errors, inputs = [], []
    for t, w in enumerate(loads):
        errors.append((plant.C @ x).item())
        inputs.append(law(50 + errors[-1], 50, loads=5 + w if sensor is None else sensor(t, 5 + w)))
        x = plant.A @ x + plant.B @ [inputs[-1].item() - 20, w]
    assert limits[0] <= np.min(inputs) <= np.max(inputs) <= limits[1]
    return np.array(errors), np.ravel(inputs)


STEP = np.repeat([0.0, 1.0], [20, 280])


@pytest.mark.parametrize("form", swept(["PI", "optimal"], quick=1))
def test_feedforward_removes_the_error_of_a_load_that_acts_later(form):
    controller = tuned(form)
    fed, inputs = run(controller.start(20, limits=LIMITS), STEP)
    alone, _ = run(controller.start(20, limits=LIMITS), STEP, sensor=lambda t, w: None)
    assert np.abs(fed).sum() < 0.1 * np.abs(alone).sum()
    np.testing.assert_array_equal(inputs[:20], 20)
    assert inputs[-1] == pytest.approx(20.75, abs=1e-3)
    found = coupled.figures(PLANT, controller, [0])
    assert found.left == pytest.approx(np.abs(fed).sum() / np.abs(alone).sum(), rel=0.01)
    assert found.cost <= 1


@pytest.mark.parametrize(("rival", "gain"), [(1.0, -1.0), (0.3, -0.5), (-1.0, None)])
def test_feedforward_does_no_harm_on_a_rival_on_which_the_load_acts_otherwise(rival, gain):
    """The load acts as the input does on two fits, and ``rival`` times as much on a third."""
    t = np.arange(200.0)
    error = np.tile((t * np.exp(-t / 10))[:, None, None], (1, 3, 1))
    search = _Search(error[..., None], error * [[1], [1], [rival]], np.ones_like)
    found = search.best(np.zeros(1))
    assert (found and found.gain.item()) == pytest.approx(gain, abs=0.02)


def test_the_filter_is_the_quotient_of_the_paths_and_is_not_said_to_be_proved():
    text = " ".join(str(tuned()).split())
    proved, feedforward = (text.split(title)[1] for title in ("Proved", "Feedforward (not proved)"))
    assert "load[0] to u[0]: gain = 0.7" in feedforward
    assert "The guarantee is for loads that stay constant" in proved
    law = tuned().to_control()
    assert law.input_labels == ["x[0]", "x[0]_setpoint", "load[0]"]
    angles = np.array([0.01, 0.05, 0.2])
    own, load = PLANT.at(angles)[:, 0].T
    np.testing.assert_allclose(law(np.exp(1j * angles))[0, 2], -load / own, rtol=0.06)


@pytest.mark.parametrize("form", ["PI", "optimal"])
def test_the_running_law_is_the_exported_one(form):
    signals = np.random.default_rng(0).standard_normal((3, 60)) * (np.arange(60) > 0)
    law = tuned(form).start(0)
    expected = control.forced_response(tuned(form).to_control(), U=signals).outputs
    np.testing.assert_allclose([law(*row).item() for row in signals.T], expected[0], atol=1e-9)


@pytest.mark.parametrize("wild", [65535, -127, 1e300, np.inf, np.nan, None])
@pytest.mark.parametrize("rows", swept([range(1), range(60, 61), range(60, 200)], quick=1))
def test_a_wild_or_missing_load_does_not_move_the_input(wild, rows):
    def sensor(t, w):
        return wild if t in rows else w

    errors, _ = run(tuned().start(20, limits=LIMITS), STEP, sensor, LIMITS)
    np.testing.assert_array_equal(errors, run(tuned().start(20, limits=LIMITS), STEP)[0])


def test_a_load_that_changed_during_a_long_gap_returns_without_a_bump():
    def sensor(t, w):
        return None if 10 <= t < 250 else w

    _, inputs = run(tuned().start(20, limits=LIMITS), STEP, sensor)
    assert np.abs(np.diff(inputs[240:])).max() < 1e-3


@pytest.mark.parametrize("size", [0.5, 3, 6, 20])
def test_the_guard_leaves_true_loads_alone_and_the_limits_hold(size):
    """The input can hold a load of 6.7. Beyond that, the loop must come back when the load does."""
    loads = size * np.repeat([0.0, 1.0, 0.0], [10, 150, 340])
    errors, _ = run(tuned().start(20, limits=LIMITS), loads, limits=LIMITS)
    alone, _ = run(tuned().start(20, limits=LIMITS), loads, sensor=lambda t, w: None)
    assert np.abs(errors).sum() < (0.35 if size < 6.7 else 1.05) * np.abs(alone).sum()
    assert abs(errors[-1]) < 1e-3


def test_a_bad_call_leaves_the_law_as_it_was():
    law = tuned().start(20)
    law(50, 50, loads=5)
    twin = pickle.loads(pickle.dumps(law))
    for call in ({"measurement": 50, "loads": [1, 2]}, {"measurement": np.nan, "loads": 9}):
        with pytest.raises(ddc.DataError, match=r"loads|measurement"):
            law(setpoint=50, **call)
    assert [law(50, 50, loads=6) for _ in range(9)] == [twin(50, 50, loads=6) for _ in range(9)]


def test_it_is_saved_and_drawn(tmp_path):
    tuned().save(tmp_path / "k.json")
    loaded = ddc.Controller.load(tmp_path / "k.json")
    assert (loaded, str(loaded)) == (tuned(), str(tuned()))
    assert loaded.certificate.verify(DATA, exact=True)
    titles = [ax.get_title() for ax in ddc.plot.report(loaded, DATA).axes]
    assert any("without feedforward" in title for title in titles)


@pytest.mark.sweep
def test_a_load_without_an_effect_of_its_own_gets_a_note():
    idle = coupled.random_steps(np.random.default_rng(1), 9, len(DATA))
    loads = [DATA.loads[0], idle, np.ones(len(DATA)), 2 * DATA.loads[0] + 1]
    names = ["feed", "wind", "spare", "twin"]
    controller = tune(
        Dataset.from_trajectory(Y, DATA.inputs, loads=loads, load_names=names), form="PI"
    )
    assert controller.notes == (
        "wind gets no feedforward: it shows no effect in the log.",
        "spare gets no feedforward: it is constant in the log.",
        "twin gets no feedforward: it moves with feed.",
    )
    gains = np.abs(controller.to_control()(np.exp(0.01j))[0, 2:])
    np.testing.assert_allclose(gains, [0.75, 0, 0, 0], rtol=0.05)


@pytest.mark.parametrize("lag", [1e-3, 2])
def test_a_load_that_copies_the_input_is_refused(lag):
    noise = 0.005 * np.random.default_rng(0).standard_normal(len(DATA))
    copy = path(3, lag, 0).response(DATA.inputs[0] - 20) + noise
    with pytest.raises(ddc.InfeasibleError, match="always moves with valve"):
        tune(Dataset.from_trajectory(Y, DATA.inputs, loads=copy, load_names=["valve"]))


def test_a_load_that_follows_the_output_is_refused():
    downstream = path(1, 3, 0).response(Y - 50)
    data = Dataset.from_trajectory(Y, DATA.inputs, loads=downstream, load_names=["outlet"])
    with pytest.raises(ddc.InfeasibleError, match=r"outlet follows x\[0\]"):
        tune(data)


def under_feedback(seed, set_point_size):
    """A PI holds the output against the load and an unlogged drift."""
    rng = np.random.default_rng(seed)
    loads, set_points = (coupled.random_steps(rng, 14, 1200) for _ in range(2))
    errors = 0.01 * rng.standard_normal(1200) + path(2, 200, 0).response(rng.standard_normal(1200))
    plant = PLANT.at_stride(1)
    x, total, y, u = np.zeros(len(plant.A)), 0.0, [], []
    for w, r, e in zip(loads, set_point_size * set_points, errors, strict=True):
        y.append((plant.C @ x).item() + e)
        total += (r - y[-1]) / 15
        u.append(r - y[-1] + total)
        x = plant.A @ x + plant.B @ [u[-1], w]
    return Dataset.from_trajectory(y, u, loads=loads)


@pytest.mark.sweep
@pytest.mark.parametrize("seed", range(2))
def test_under_feedback_a_load_is_no_probe_but_a_set_point_is(seed):
    with pytest.raises(ddc.InfeasibleError, match="little or no probe"):
        tune(under_feedback(seed, 0))
    found = coupled.figures(PLANT, tune(under_feedback(seed, 1), form="PI"), [0])
    assert (found.peak < 2.2, found.cost <= 1) == (True, True)


@pytest.mark.sweep
def test_spikes_in_a_load_are_left_out():
    loads = np.array(DATA.loads)
    loads[0, [50, 200, 300]] = [999, -9999, 20]
    controller = tune(Dataset.from_trajectory(Y, DATA.inputs, loads=loads), form="PI")
    assert controller.certificate.omitted == (50, 200, 300)
    assert coupled.figures(PLANT, controller, [0]).left < 0.1


@pytest.mark.sweep
def test_a_late_load_is_found_although_its_steps_coincide_with_the_inputs():
    plant = Coupled([[path(2, 10, 1), path(1.5, 10, 200)]], loads=1)
    rng = np.random.default_rng(0)
    signals = [np.repeat(np.append(0, rng.uniform(-1, 1, 1200 // h - 1)), h) for h in (60, 80)]
    controller = tune(plant.log(np.array(signals), 0.005, rng), form="PI")
    assert coupled.figures(plant, controller, [0]).left < 0.25


@pytest.mark.sweep
@pytest.mark.parametrize("seed", range(4))
def test_a_slice_of_the_logs_with_a_load(seed):
    outcome = several_loops.loaded(seed)
    assert outcome.is_good
    assert outcome.figures.cost <= 1
    assert outcome.figures.left <= (0.25 if "later" in outcome.case else 0.5)


@pytest.mark.sweep
def test_an_unstable_plant_under_feedback_gets_feedforward():
    rng = np.random.default_rng(0)
    w, probe = (np.repeat(rng.standard_normal(600 // hold), hold) for hold in (20, 6))
    y, u = np.zeros(601), np.zeros(600)
    for t in range(600):
        u[t] = -2 * y[t] + probe[t]
        y[t + 1] = 1.08 * y[t] + 0.2 * u[t] + 0.3 * w[t] + 0.01 * rng.standard_normal()
    law = tune(Dataset.from_trajectory(y, u, loads=w)).to_control()
    np.testing.assert_allclose(law(np.exp(0.05j))[0, 2], -1.5, rtol=0.1)


@pytest.mark.sweep
def test_a_faulty_stretch_is_left_out_but_a_late_load_is_no_upset():
    loads = np.array(DATA.loads[0] - 5)
    loads[-60:] += 3
    data = PLANT.log(np.array([DATA.inputs[0] - 20, loads]), 0.005, np.random.default_rng(0))
    y = np.append(data.states, data.next_states[:, -1])
    y[150:170] = 0
    controller = tune(Dataset.from_trajectory(y, data.inputs, loads=data.loads), form="PI")
    assert set(controller.certificate.omitted) == set(range(149, 170))
    assert coupled.figures(PLANT, controller, [0]).left < 0.25
