"""What is printed is true of the rig, and a true premise never costs a design."""

import itertools
import tracemalloc
import warnings

import attrs
import numpy as np
import pytest
import scipy.signal

import ddc
from ddc import InstantaneousBound, Memory, Prior, RobustStabilizer
from ddc._premise.regressors import filter_gain
from ddc._search import consistency
from ddc._search.solvers.runner import Runner


def random_plant(rng, n, m):
    A = rng.standard_normal((n, n))
    A *= 0.9 / np.abs(np.linalg.eigvals(A)).max()
    return ddc.LinearSystem(A, rng.standard_normal((n, m)))


def prior_at_its_edge(rng, plant, radius):
    n, m = plant.B.shape
    left, _, right = np.linalg.svd(rng.standard_normal((n, n + m)), full_matrices=False)
    change = 0.999999 * radius * left @ right
    return Prior(plant.A + change[:, :n], plant.B + change[:, n:], radius)


@pytest.mark.parametrize("pole", [0.88, 0.95])
def test_a_region_from_another_rig_is_fitted_again(pole):
    def log(pole, seed):
        return ddc.LinearSystem(pole, 0.2).experiment(500, seed=seed, sensor_noise=0.003, hold=10)

    first = RobustStabilizer(ddc.OutputErrorRegion(), ddc.FastestDecay()).design(log(0.9, 0))
    stored = first.certificate.disturbance
    again = RobustStabilizer(stored, ddc.FastestDecay())
    assert again.design(log(0.9, 0)).certificate.disturbance == stored
    for seed in range(1, 5):
        assert ddc.ConsistentSet(log(pole, seed), stored).contains(pole, 0.2)
        controller = again.design(log(pole, seed))
        assert abs(pole + 0.2 * controller.gain.item()) <= controller.decay_rate


def second_order_log(disturbance, seed=0):
    rng = np.random.default_rng(seed)
    u = rng.uniform(-1, 1, 300)
    y = scipy.signal.lfilter([0, 1], [1, -1.5, 0.56], np.append(0.1 * u + disturbance, 0))
    return ddc.Dataset.from_trajectory(y, u)


def test_limits_are_for_the_plants_own_disturbance():
    data, limits = second_order_log(0), ddc.WithinLimits(0.05, 0.2, disturbance=1e-4)
    bound = InstantaneousBound(1e-10)
    with pytest.raises(ddc.DataError, match=r"5 times as large.*pole=0"):
        RobustStabilizer(bound, limits, memory=Memory(2, pole=0.8)).design(data)
    controller = RobustStabilizer(bound, limits, memory=Memory(2)).design(data)
    law, y = controller.start(0), [0, 0]
    for _ in range(200):
        u = law(y[-1], 0).item()
        y.append(1.5 * y[-1] - 0.56 * y[-2] + 0.1 * u + 0.01)
        assert max(abs(y[-1]) / 0.05, abs(u) / 0.2) <= controller.guarantee
    # One that an earlier release stored claims only what it proves.
    stored = attrs.evolve(controller.certificate, memory=Memory(2, pole=0.8))
    assert "at most 4e-06 at" in " ".join(str(attrs.evolve(controller, certificate=stored)).split())


def test_the_filter_gain_is_what_a_steady_disturbance_becomes():
    memory = Memory(2, pole=0.8)
    clean = ddc.LinearSystem.fit(memory.regression(second_order_log(0)))
    data = memory.regression(second_order_log(0.01))
    residuals = data.next_states - clean.A @ data.states - clean.B @ data.inputs
    assert residuals[0, -1] == pytest.approx(0.01 * filter_gain(memory))


@pytest.mark.parametrize(
    ("memory", "words"),
    [
        (Memory(2, pole=0.8), "can make it 5 times as large"),
        (Memory(2, drift=True), "the change in the next measurement"),
        (Memory(stride=5), "a bound for one row is too small"),
    ],
    ids=["pole", "drift", "stride"],
)
def test_print_the_header_and_errors_say_what_a_bound_is_on(tmp_path, memory, words):
    plant = ddc.LinearSystem(0.5, 0.5) if memory.stride > 1 else None
    noise = np.random.default_rng(1).uniform(-1e-4, 1e-4, 300)
    data = second_order_log(noise) if plant is None else plant.experiment(600, seed=0, hold=5)
    with warnings.catch_warnings(action="ignore"):
        fitting = InstantaneousBound.fit(memory.regression(data), inflate=1.01)
    controller = RobustStabilizer(fitting, ddc.Tracking(R=50), memory=memory).design(data)
    controller.to_c(tmp_path / "law.h")
    with pytest.raises(ddc.InconsistentDataError) as refusal:
        RobustStabilizer(InstantaneousBound(1e-12), ddc.Tracking(), memory=memory).design(data)
    for text in (str(controller), (tmp_path / "law.h").read_text(), str(refusal.value)):
        assert words in " ".join(text.replace(" * ", " ").split())


def test_a_whole_state_needs_no_such_words():
    data = ddc.plants.third_order().experiment(50, InstantaneousBound(0.1), seed=0)
    assert "residual" not in str(RobustStabilizer(InstantaneousBound(0.1)).design(data))


@pytest.mark.parametrize("radius", [0, 0.002], ids=["B exact", "all at its edge"])
def test_a_prior_on_a_large_plant_needs_little_memory(radius):
    rng, bound = np.random.default_rng(0), InstantaneousBound(0.01)
    plant = random_plant(rng, 50, 20)
    data = plant.experiment(600, bound, seed=rng)
    prior = Prior(plant.A, plant.B, [np.inf] * 50 + [0] * 20)
    model = bound & (prior_at_its_edge(rng, plant, radius) if radius else prior)
    tracemalloc.start()
    controller = RobustStabilizer(model).design(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e8
    assert controller.certificate.disturbance == model
    poles = np.linalg.eigvals(plant.A + plant.B @ controller.gain)
    assert np.abs(poles).max() <= controller.decay_rate


def test_a_wrong_prior_on_a_large_plant_is_found_out():
    rng, bound = np.random.default_rng(0), InstantaneousBound(0.01)
    plant = random_plant(rng, 20, 5)
    wrong = Prior(plant.A, 1.05 * plant.B, [np.inf] * 20 + [0] * 5)
    with pytest.raises(ddc.InconsistentDataError, match="contradict each other"):
        RobustStabilizer(bound & wrong).design(plant.experiment(600, bound, seed=rng))


@pytest.mark.parametrize("seed", range(4))
def test_gradients_bracket_the_level_that_the_lmi_finds(seed):
    rng, bound = np.random.default_rng(seed), InstantaneousBound(0.01)
    plant = random_plant(rng, 3, 2)
    prior = Prior(plant.A + 0.02 * seed, plant.B, [0.03, 0.03, 0.1, 0, np.inf])
    conditioned = ddc.ConsistentSet(
        plant.experiment(80, bound, seed=rng), bound & prior
    )._conditioned
    exact = consistency.best_fit(conditioned, Runner(ddc.Solver()))
    rough = consistency.best_fit(conditioned, Runner(ddc.Solver(max_lmi_size=1)))
    assert rough.lower <= exact.upper
    assert exact.lower <= rough.upper <= 1.05 * rough.lower


@pytest.mark.parametrize("seed", range(10))
def test_errors_of_the_sensors_and_a_prior_at_their_edges_give_a_design(seed):
    rng = np.random.default_rng(seed)
    plant = random_plant(rng, 3, 2)
    clean = plant.experiment(1000, seed=rng)
    errors = rng.standard_normal((3, 1001))
    errors *= np.sqrt(0.1) / np.linalg.norm(errors, axis=0)
    data = ddc.Dataset(
        clean.states + errors[:, :-1], clean.inputs, clean.next_states + errors[:, 1:]
    )
    model = ddc.MeasurementBound(0.1) & prior_at_its_edge(rng, plant, 0.1)
    controller = RobustStabilizer(model).design(data)
    assert controller.certificate.disturbance == model
    assert np.abs(np.linalg.eigvals(plant.A + plant.B @ controller.gain)).max() < 1


def test_parts_that_leave_next_to_no_plant_give_the_design_of_one():
    """The noise is on the sphere, and so is the plant."""
    rng, bound = np.random.default_rng(0), InstantaneousBound(1e-4)
    plant = random_plant(rng, 3, 2)
    x, u, d = (rng.standard_normal((rows, 300)) for rows in (3, 2, 3))
    d *= 0.00999999 / np.linalg.norm(d, axis=0)
    data = ddc.Dataset(x, u, plant.A @ x + plant.B @ u + d)
    model = bound & prior_at_its_edge(rng, plant, 0.01)
    solver = ddc.Solver(max_lmi_size=1)
    controller = RobustStabilizer(model, solver=solver).design(data)
    assert controller.certificate.disturbance == bound
    assert "alone" in controller.notes[0]
    assert controller.certificate.verify(data)


@pytest.mark.parametrize("n", [3, 30])
@pytest.mark.parametrize("has_prior", [False, True])
def test_the_time_limit_is_checked_at_every_iteration_of_the_search_for_a_witness(
    monkeypatch, n, has_prior
):
    """Each look at this clock takes a second."""
    rng, bound = np.random.default_rng(0), InstantaneousBound(0.01)
    plant = random_plant(rng, n, 2)
    data = plant.experiment(600, bound, seed=rng)
    clock = itertools.count()
    monkeypatch.setattr(Runner, "seconds", property(lambda _: next(clock)))
    model = bound & prior_at_its_edge(rng, plant, 0.002) if has_prior else bound
    with pytest.raises(ddc.SolverError, match="time limit of 2 s passed after 0 rounds"):
        RobustStabilizer(model, solver=ddc.Solver(time_limit=2)).design(data)
    assert next(clock) == 4


def test_the_time_limit_ends_a_solve_in_its_middle(monkeypatch):
    data = ddc.plants.third_order().experiment(50, seed=0)
    clock = itertools.count()
    monkeypatch.setattr(Runner, "seconds", property(lambda _: next(clock)))
    with pytest.raises(ddc.SolverError, match="after 1 rounds"):
        RobustStabilizer(ddc.EnergyBound(1), solver=ddc.Solver(time_limit=2)).design(data)


@pytest.mark.parametrize(("radius", "words"), [(1e-300, "too small"), (1e300, "too large")])
def test_an_absurd_radius_is_named(radius, words):
    data = ddc.plants.scalar().experiment(9, seed=0)
    with pytest.raises(ddc.DataError, match=f"Prior's radius .* {words}"):
        RobustStabilizer(InstantaneousBound(1) & Prior(0.5, 0.5, radius)).design(data)


def test_an_ellipsoid_blames_a_state_that_ran_away():
    data = ddc.plants.batch_reactor().experiment(300, InstantaneousBound(0.01), seed=0)
    with pytest.raises(ddc.DataError, match="ran away"):
        ddc.ConsistentSet(data, InstantaneousBound(0.01)).ellipsoid()
