import functools
import pickle
import re

import attrs
import numpy as np
import pytest
from sweeps import swept
from truth import Loop, Plant

import ddc
from ddc import Dataset, InstantaneousBound, LinearSystem

NOISE = InstantaneousBound(0.01)
DAMPED = LinearSystem([[0.6, 0.2], [-0.1, 0.5]], [[1.0], [0.4]], input_names=["valve"])


TOO_FEW = "Too few transitions to estimate the noise"


@functools.lru_cache(maxsize=1)
def _latest(data, disturbance):
    return ddc.diagnose(data, disturbance)


def diagnose(data, disturbance=None):
    """Many tests read a report and then follow it, which takes only one diagnosis."""
    return _latest(data, disturbance)


def findings(report):
    return re.findall(r"^\d+\. ([^.:]*)", str(report), re.MULTILINE)


def prose(report):
    return " ".join(str(report).split())


def follow(data, disturbance=None):
    """Run the printed calls, and return the names that they leave."""
    names = {"ddc": ddc, "data": data, "disturbance": disturbance, "print": lambda _: None}
    calls = re.findall(r"^ {6}(.*)", str(diagnose(data, disturbance)), re.MULTILINE)
    exec("\n".join(calls), names)
    return follow(names["data"], disturbance) if "print(" in "".join(calls) else names


def run(plant=DAMPED, *, length=300, radius=0.05, stretch=1, seed=0):
    """The states and inputs of a run whose input changes every ``stretch`` steps."""
    rng = np.random.default_rng(seed)
    inputs = np.repeat(rng.standard_normal((plant.n_inputs, length)), stretch, axis=1)[:, :length]
    noise = np.reshape(radius, (-1, 1)) * rng.uniform(-1, 1, (plant.n_states, length))
    data = plant.simulate(inputs, noise)
    return np.hstack([data.states, data.next_states[:, -1:]]), inputs


def closed_loop(dither, *, stretch=1, seed=0):
    rng, gain = np.random.default_rng(seed), np.array([[-0.3, 0.2]])
    added = dither * np.repeat(rng.standard_normal((1, 400)), stretch, axis=1)[:, :400]
    loop = LinearSystem(DAMPED.A + DAMPED.B @ gain, DAMPED.B)
    data = loop.simulate(added, rng.uniform(-1, 1, (2, 400)))
    states = np.hstack([data.states, data.next_states[:, -1:]])
    return Dataset.from_trajectory(states, gain @ data.states + added, input_names=["valve"])


@pytest.mark.parametrize("name", ddc.plants.__all__)
@pytest.mark.sweep
def test_clean_data_raise_no_alarm(name):
    plant, rng = getattr(ddc.plants, name)(), np.random.default_rng(0)
    for length, restart in [(15, None), (40, None), (100, 10), (400, 20)]:
        for epsilon in (0.0, 1e-6, 0.1, 100.0):
            noise = InstantaneousBound(epsilon)
            data = plant.experiment(length, noise, seed=rng, restart_every=restart)
            report = diagnose(data)
            allowed = [[]] if epsilon == 0 else [[], ["Too much noise"], [TOO_FEW]]
            assert findings(report) in allowed, (length, epsilon, str(report))
            assert ("No faults found" in str(report)) == ("controller" in follow(data))
            assert (report.suggested_shift, report.suggested_hold) == (0, 1)
            assert report.outliers.size == 0
            assert report.rank == plant.n_states + plant.n_inputs
            assert report.smallest_epsilon <= epsilon + 1e-15


@pytest.mark.parametrize("seed", range(10))
def test_few_samples_are_not_said_to_support_no_design_if_the_true_bound_gives_one(seed):
    noise = InstantaneousBound(0.1)
    data = ddc.plants.third_order().experiment(15, noise, seed=seed)
    assert "RobustStabilizer(disturbance)" in str(diagnose(data, noise))
    text = " ".join(str(diagnose(data)).split())
    assert "controller =" in text or (TOO_FEW in text and "One that you know may well be" in text)
    assert "do not support" not in text


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.sweep
def test_gaussian_noise_steps_and_overlapping_windows_raise_no_alarm(seed):
    rng = np.random.default_rng(seed)
    gaussian = DAMPED.simulate(rng.standard_normal(2000), rng.standard_normal((2, 2000)))
    steps = Dataset.from_trajectory(*run(stretch=15, seed=seed))
    for data in (gaussian, gaussian.with_offset(), steps, steps.hold(5)):
        assert findings(diagnose(data)) == []


def test_a_large_state_is_no_fault_while_it_keeps_its_digits():
    data = ddc.plants.batch_reactor().experiment(110, InstantaneousBound(1e-4), seed=0)
    assert np.abs(data.states).max() > 1e8
    assert findings(diagnose(data)) == []


def test_the_smallest_bound_is_the_threshold_of_consistency():
    data = ddc.plants.third_order().experiment(100, NOISE, seed=1)
    smallest = diagnose(data).smallest_epsilon
    assert "is consistent" in prose(diagnose(data, InstantaneousBound(1.001 * smallest)))
    assert "is inconsistent" in prose(diagnose(data, InstantaneousBound(0.999 * smallest)))
    # With no regressor, the best plant leaves the largest state unexplained.
    assert diagnose(Dataset([0, 0, 0], [0, 0, 0], [1, -3, 2])).smallest_epsilon == pytest.approx(9)


def test_a_users_model_is_checked_and_kept_only_if_consistent():
    @attrs.frozen
    class Windows(ddc.DisturbanceModel):
        energy: float

        def constraints(self, data):
            starts = range(0, len(data), 50)
            return [ddc.QuadraticConstraint(self.energy, data[i : i + 50]) for i in starts]

    data = DAMPED.experiment(200, NOISE, seed=0)
    assert "bound" not in follow(data, Windows(0.5))
    assert "is inconsistent" in prose(diagnose(data, Windows(0.01)))
    assert follow(data, Windows(0.01))["bound"].epsilon == pytest.approx(0.012, rel=0.2)


@pytest.mark.parametrize("stretch", [1, 20])
@pytest.mark.parametrize("steps", swept([1, 2, 4], quick=1))
def test_a_shifted_input_is_found(steps, stretch):
    states, inputs = run(stretch=stretch)
    logged = Dataset.from_trajectory(states[:, 5:-5], np.roll(inputs, steps)[:, 5:-5])
    report = diagnose(logged)
    assert (report.suggested_shift, findings(report)) == (steps, ["Shifted input"])
    assert diagnose(follow(logged)["data"]).smallest_epsilon <= 2 * 0.05**2


@pytest.mark.parametrize("stretch", [1, 3, 10])
@pytest.mark.parametrize("dither", swept([0.0, 1e-3, 0.03, 0.3], quick=1))
def test_feedback_is_not_taken_for_a_late_input(dither, stretch):
    assert diagnose(closed_loop(dither, stretch=stretch)).suggested_shift == 0


@pytest.mark.parametrize(("dither", "rank"), [(0.0, 2), (1e-4, 3)])
def test_closed_loop_data_are_named_with_their_gain(dither, rank):
    report = diagnose(closed_loop(dither))
    assert (report.rank, findings(report)) == (rank, ["Closed-loop data"])
    assert "valve - 0.2*x[1] + 0.3*x[0] = 0" in prose(report)


@pytest.mark.parametrize(
    ("second", "expected"),
    [
        (lambda u: 0 * u, "input fan is constant at zero"),
        (lambda u: 0 * u + 7, "input fan is 7 in 200 of 200"),
        (lambda u: 7 + 1e-4 * u[::-1], "input fan stays within"),
        (lambda u: 2 * u, "Collinear inputs: fan - 2*pump = 0"),
    ],
)
def test_unexcited_inputs_are_named(second, expected):
    rng = np.random.default_rng(0)
    plant = LinearSystem(0.5, [[1.0, 0.1]], input_names=["pump", "fan"])
    pump = rng.standard_normal(200)
    report = diagnose(plant.simulate([pump, second(pump)], rng.uniform(-0.1, 0.1, 200)))
    assert expected in prose(report)
    assert len(findings(report)) == 1


@pytest.mark.parametrize("decimals", [4, 17])
def test_a_state_computed_from_another_is_named(decimals):
    states, inputs = run()
    states = np.vstack([states, np.round(1.8 * states[0] + 32, decimals)])
    data = Dataset.from_trajectory(states, inputs, state_names=["celsius", "flow", "fahrenheit"])
    assert "Collinear states: fahrenheit - 1.8*celsius" in prose(diagnose(data.with_offset()))


def test_a_missing_offset_is_found():
    states, inputs = run()
    data = Dataset.from_trajectory(states + np.array([[20.0], [5.0]]), inputs + 3)
    assert findings(diagnose(data)) == ["Missing offset"]
    assert findings(diagnose(follow(data)["data"])) == []
    assert not data.has_offset


@pytest.mark.sweep
def test_a_slow_plant_under_sensor_noise_needs_no_hold():
    plant = LinearSystem(0.99, 0.01, dt=0.5)
    states, inputs = run(plant, length=2000, radius=0.0, stretch=50)
    states += np.random.default_rng(1).uniform(-0.03, 0.03, states.shape)
    controller = follow(Dataset.from_trajectory(states, inputs, dt=0.5))["controller"]
    assert controller.dt == 0.5
    assert Loop.of(Plant(plant.A, plant.B, np.eye(1)), controller).radius < 1


def test_no_hold_is_advised_for_long_steps():
    rng = np.random.default_rng(0)
    data = LinearSystem(0.8, 4).simulate(np.repeat(rng.random(8), 200), rng.standard_normal(1600))
    assert (diagnose(data).suggested_hold, "controller" in follow(data)) == (1, True)


def test_no_hold_is_advised_for_inputs_that_are_equal_by_chance():
    rng, x, u = np.random.default_rng(0), np.zeros(1500), np.zeros(1500)
    for t in range(1499):
        u[t] = np.round(-3 * x[t] + 0.5 * rng.standard_normal(), 1)
        x[t + 1] = 1.05 * x[t] + 0.05 * u[t] + 0.1 * rng.standard_normal()
    assert diagnose(Dataset.from_trajectory(x, u)).suggested_hold == 1


def judged(plant, data):
    """The slowest pole of the loop that the printed lines give, and the rate that they claim."""
    controller = follow(data)["controller"]
    return Loop.of(plant, controller).radius, controller.decay_rate


@pytest.mark.parametrize(
    ("A", "gain"), [([[1, 0.1], [0.3, 1]], [-8.0, -3.0]), ([[1, 0.1], [0, 0.99]], [0.0, 0.0])]
)
@pytest.mark.sweep
def test_a_hidden_state_leads_to_tune_and_to_no_shift(A, gain):
    plant, rng = (
        Plant(np.array(A), np.array([[0.005], [0.1]]), np.eye(1, 2)),
        np.random.default_rng(0),
    )
    probe = np.repeat(rng.standard_normal(60), 5)
    loop = LinearSystem(plant.A + plant.B @ [gain], plant.B).simulate(
        probe, 1e-4 * rng.standard_normal((2, 300))
    )
    data = Dataset.from_trajectory(loop.states[0], probe + gain @ loop.states)
    report = diagnose(data)
    assert (findings(report), report.suggested_shift) == (["Hidden state or sensor noise"], 0)
    assert "controller = ddc.tune(data)" in str(report)
    radius, claimed = judged(plant, data)
    assert radius < claimed
    with pytest.warns(ddc.DataWarning, match="hidden state.*tune"):
        InstantaneousBound.fit(data, inflate=1.2)


@pytest.mark.parametrize("stretch", [1, 20])
@pytest.mark.parametrize("delay", [1, 3, 30])
@pytest.mark.sweep
def test_an_early_input_is_a_delay(delay, stretch):
    plant = Plant(DAMPED.A, DAMPED.B, np.eye(2)).delayed(delay)
    states, inputs = run(length=700, stretch=stretch)
    data = Dataset.from_trajectory(states[:, :-delay], inputs[:, delay:])
    report = diagnose(data)
    assert (findings(report), report.suggested_shift) == (["Delay"], 0)
    assert f"Memory(delay={delay})" in prose(report)
    assert judged(plant, data)[0] < 1
    with pytest.warns(ddc.DataWarning, match="delay"):
        InstantaneousBound.fit(data, inflate=1.2)


@pytest.mark.parametrize("dither", [0, 1e-7, 1e-4])
def test_a_transient_under_feedback_is_no_late_input(dither):
    plant, gain = ddc.plants.inverted_pendulum_euler(), np.array([[-20.0, -6.0]])
    rng = np.random.default_rng(0)
    added, noise = dither * rng.standard_normal((1, 600)), 1e-4 * rng.standard_normal((2, 600))
    loop = LinearSystem(plant.A + plant.B @ gain, plant.B).simulate(added, noise, [0.1, 0])
    data = Dataset.from_trajectory(loop.states, gain @ loop.states + added)
    assert (findings(diagnose(data)), diagnose(data).suggested_shift) == (["Closed-loop data"], 0)
    assert "controller" not in follow(data)


def test_no_design_is_printed_for_a_constant_input():
    rig = LinearSystem(0.99, -0.02, offset=1.5)
    run = rig.simulate(np.full(200, 30), np.random.default_rng(0).uniform(-0.05, 0.05, 200), 20)
    assert "controller" not in follow(Dataset.from_trajectory(run.states, run.inputs))


def test_noise_that_the_states_share_calls_for_a_shaped_bound():
    rng, plant = np.random.default_rng(0), LinearSystem([[1.0, 0.05], [0.05, 0.9]], 0.1 * np.eye(2))
    noise = rng.uniform(-1, 1, 150) + 0.01 * rng.uniform(-1, 1, (2, 150))
    data = plant.simulate(rng.standard_normal((2, 150)), 0.1 * noise)
    assert findings(diagnose(data)) == ["Shared noise"]
    assert follow(data)["bound"].epsilon.shape == (2, 2)


def test_a_true_bound_without_a_certificate_is_not_replaced_by_a_fitted_one():
    data = ddc.plants.third_order().experiment(200, NOISE, seed=0)
    assert "controller" not in follow(data, InstantaneousBound(1e4))
    assert "noise_margin" in prose(diagnose(data, InstantaneousBound(1e4)))


@pytest.mark.parametrize("size", [1.0, 1e3, 1e9])
def test_wild_samples_are_found_even_where_they_drag_the_fit(size):
    states, inputs = run()
    states[0, [100, 200]] += size
    data = Dataset.from_trajectory(states, inputs)
    report = diagnose(data)
    assert (report.outliers.tolist(), findings(report)) == ([99, 100, 199, 200], ["Outliers"])
    assert len(follow(data)["data"]) == 296


@pytest.mark.sweep
def test_many_wild_samples_are_dropped_without_being_listed():
    states, inputs = run(length=2000)
    states[1, 50::200] = -999
    data = Dataset.from_trajectory(states, inputs)
    assert len(diagnose(data).outliers) == 20
    assert diagnose(follow(data)["data"]).smallest_epsilon <= 2 * 0.05**2


def test_outliers_keep_their_positions_when_they_hide_a_shift():
    states, inputs = run()
    states[:, 150] = 1e4
    data = Dataset.from_trajectory(states, np.roll(inputs, 2))
    report = diagnose(data)
    assert (report.suggested_shift, report.outliers.tolist()) == (2, [149, 150])
    assert findings(diagnose(follow(data)["data"])) == []


def test_uneven_noise_calls_for_a_shaped_bound():
    data = Dataset.from_trajectory(*run(radius=[0.5, 0.005]), state_names=["speed", "angle"])
    assert findings(diagnose(data)) == ["Uneven noise"]
    assert re.search(r"speed are \d+ times those of angle", prose(diagnose(data)))
    assert follow(data)["bound"].epsilon.shape == (2, 2)
    assert findings(diagnose(data, InstantaneousBound.from_box([0.5, 0.005]))) == []


def test_a_runaway_state_is_cut_off():
    plant, noise = ddc.plants.batch_reactor(), InstantaneousBound(1e-4)
    data = plant.experiment(400, noise, seed=0)
    assert findings(diagnose(data)) == ["Runaway state"]
    gain = follow(data, noise)["controller"].gain
    assert np.abs(np.linalg.eigvals(plant.A + plant.B @ gain)).max() < 1


def test_a_state_too_large_to_square_is_explained():
    with pytest.raises(ddc.DataError, match="where the plant ran away"):
        diagnose(ddc.plants.batch_reactor().experiment(2000, NOISE, seed=0))


def test_a_decaying_state_is_no_runaway():
    assert "Runaway" not in str(diagnose(DAMPED.simulate(np.eye(1, 200))))


@pytest.mark.parametrize(("state_unit", "input_unit"), [(1e-7, 1e7), (1e7, 1e-7), (1e-40, 1e40)])
@pytest.mark.sweep
def test_findings_do_not_depend_on_units(state_unit, input_unit):
    states, inputs = run()
    states[0, 100] += 10
    states, inputs = states + 20, np.roll(inputs, 1)
    plain = diagnose(Dataset.from_trajectory(states, inputs))
    scaled = diagnose(Dataset.from_trajectory(state_unit * states, input_unit * inputs))
    assert findings(scaled) == findings(plain) == ["Missing offset", "Outliers", "Shifted input"]
    assert scaled.smallest_epsilon / state_unit**2 == pytest.approx(plain.smallest_epsilon)


@pytest.mark.parametrize("length", [1, 2, 4, 5, 7, 20, 60])
@pytest.mark.parametrize("kind", ["zero", "one", "sparse", "binary", "wild"])
def test_degenerate_data_get_a_report(kind, length):
    rng, shape = np.random.default_rng(length), (3, length + 1)
    rows = {
        "zero": np.zeros(shape),
        "one": np.ones(shape),
        "sparse": rng.standard_normal(shape) * (rng.random(shape) < 0.1),
        "binary": rng.integers(0, 2, shape),
        "wild": rng.standard_normal(shape) * 10.0 ** rng.integers(-30, 30, shape),
    }[kind]
    linked = Dataset.from_trajectory(rows[:2], rows[2])
    for data in (linked.with_offset(), Dataset(linked.states, linked.inputs, linked.next_states)):
        report = diagnose(data)
        assert str(report).startswith(f"{length} transition")
        assert 0 <= report.smallest_epsilon < np.inf
        assert len(data.shift_inputs(report.suggested_shift).hold(report.suggested_hold)) > 0


@pytest.mark.sweep
def test_a_long_clean_log_raises_no_alarm():
    data = ddc.plants.third_order().experiment(100_000, NOISE, seed=0, restart_every=500)
    assert findings(diagnose(data)) == []


def test_the_report_is_a_frozen_value():
    report = diagnose(DAMPED.experiment(50, NOISE, seed=0))
    assert pickle.loads(pickle.dumps(report)) == report
    assert not report.outliers.flags.writeable
    with pytest.raises(AttributeError):
        report.rank = 0


def test_wrong_arguments_are_named():
    with pytest.raises(ddc.DataError, match="data must be"):
        ddc.diagnose(np.zeros((2, 5)))
    with pytest.raises(ddc.DataError, match="disturbance must be"):
        diagnose(DAMPED.experiment(50, NOISE, seed=0), 0.1)
