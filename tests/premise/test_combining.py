"""Premises joined by &, and priors."""

import pickle

import numpy as np
import oracles
import pytest
import scipy.linalg
from sweeps import swept

import ddc
from ddc import ConsistentSet, EnergyBound, InstantaneousBound, Prior, RobustStabilizer

PLANT = ddc.plants.third_order()
NOISE = InstantaneousBound(0.1)
DATA = PLANT.experiment(100, NOISE, seed=0)
INF = np.inf


def true_cost(plant, gain):
    A = plant.A + plant.B @ gain
    assert oracles.spectral_radius(plant, gain) < 1
    return np.trace(scipy.linalg.solve_discrete_lyapunov(A.T, np.eye(len(A)) + gain.T @ gain))


def true_premises(plant, data, epsilon, rng):
    """Statements that hold for this plant, from barely to by far."""
    n, m = plant.B.shape
    D = data.next_states - plant.A @ data.states - plant.B @ data.inputs
    looseness = 1 + 10 ** rng.uniform(-3, 3)
    radii = 10 ** rng.uniform(-3, 1) * rng.choice([0, 1, 1, 3, INF], n + m)
    radii[0] = min(radii[0], 1)
    change = rng.standard_normal((n, n + m))
    change *= 0.99 / np.linalg.norm(change, 2) * np.where(np.isinf(radii), 1, radii)
    earlier = plant.experiment(30, InstantaneousBound(epsilon), seed=rng)
    return [
        EnergyBound(looseness * D @ D.T),
        Prior(plant.A + change[:, :n], plant.B + change[:, n:], radii),
        InstantaneousBound(np.diag(epsilon * (1 + 10 ** rng.uniform(-2, 2, n)))),
        Prior.from_ellipsoid(ConsistentSet(earlier, EnergyBound.per_sample(epsilon)).ellipsoid()),
        oracles.Windows(50 * epsilon * looseness),
        ddc.MeasurementBound(1e-4 * epsilon, disturbance=epsilon * looseness),
    ]


@pytest.mark.parametrize("seed", range(18))
@pytest.mark.sweep
def test_a_true_further_premise_costs_no_certificate_and_no_guarantee(seed):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(1, 4), rng.integers(1, 3)
    A = rng.standard_normal((n, n))
    plant = ddc.LinearSystem(0.95 * A / np.abs(np.linalg.eigvals(A)).max(), rng.normal(size=(n, m)))
    epsilon = 10 ** rng.uniform(-4, -1.5)
    data = plant.experiment(60, InstantaneousBound(epsilon), seed=rng)
    first = oracles.models(epsilon)[seed // 6]
    further = true_premises(plant, data, epsilon, rng)[seed % 6]
    both = first & further if seed % 2 else further & first
    alone = RobustStabilizer(first, ddc.LQR(1, 1)).design(data)
    joined = RobustStabilizer(both, ddc.LQR(1, 1)).design(data)
    assert true_cost(plant, joined.gain) <= joined.guarantee <= 1.01 * alone.guarantee
    assert joined.certificate.verify(data, exact=True)
    assert ConsistentSet(data, both).contains(plant.A, plant.B)
    assert RobustStabilizer(both).certify(data, alone.gain).decay_rate < 1


def test_each_part_keeps_its_tightening():
    sharp = InstantaneousBound(200)
    data = PLANT.experiment(1000, sharp, seed=0)
    assert not oracles.is_certified(InstantaneousBound(200, tighten=False), data)
    assert oracles.is_certified(EnergyBound.per_sample(200) & sharp, data)
    assert oracles.is_certified(InstantaneousBound(900) & sharp, data)
    assert oracles.is_certified(sharp & InstantaneousBound(900), data)


def test_two_parts_certify_what_neither_does():
    few = DATA[:3]
    prior = Prior(PLANT.A, 0 * PLANT.B, [0.05, 0.05, 0.05, INF, INF])
    unstable = ddc.Stability(0.6)
    assert oracles.spectral_radius(PLANT, np.zeros((2, 3))) > 0.6
    assert not oracles.is_certified(NOISE, few, unstable)
    assert not oracles.is_certified(prior, few, unstable)
    data = PLANT.experiment(3, InstantaneousBound(1e-3), seed=0)
    controller = RobustStabilizer(InstantaneousBound(1e-3) & prior, unstable).design(data)
    assert oracles.spectral_radius(PLANT, controller.gain) < controller.decay_rate


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_units_of_the_data_do_not_matter_to_a_prior(unit):
    prior, objective = Prior(PLANT.A + 0.005, PLANT.B, [0.02, 0.02, 0.02, 0, 0]), ddc.LQR(1, 1)
    plain = RobustStabilizer(NOISE & prior, objective).design(DATA)
    scaled = RobustStabilizer(InstantaneousBound(0.1 * unit**2) & prior, objective)
    found = scaled.design(oracles.rescaled(DATA, unit, unit))
    assert found.guarantee == pytest.approx(plain.guarantee, rel=2e-3)


def test_a_scalar_prior_has_the_closed_form_verdict():
    """The best gain leaves the pole 1.5 + k a reach of radius √(1 + k²)."""
    data = ddc.LinearSystem(1.5, 1).experiment(2, seed=0)
    k = np.linspace(-3, 0, 30_001)
    limit = ((1 - np.abs(1.5 + k)) / np.hypot(1, k)).max()
    assert oracles.is_certified(Prior(1.5, 1, 0.99 * limit), data)
    assert not oracles.is_certified(Prior(1.5, 1, 1.01 * limit), data)
    margin = RobustStabilizer(Prior(1.5, 1, 0.1)).noise_margin(data)
    assert margin == pytest.approx((limit / 0.1) ** 2, rel=0.01)


def test_a_prior_is_the_set_that_it_states_and_leaves_an_offset_free():
    rng = np.random.default_rng(0)
    radii = np.array([0.1, 0, 2, INF, 0.5])
    plants = ConsistentSet(DATA.with_offset(), Prior(PLANT.A, PLANT.B, radii))
    for size in (0.999, 1.001):
        change = rng.standard_normal((3, 5)) * [1, 0, 1, 0, 1]
        change *= size / np.linalg.norm(change, 2) * np.where(np.isinf(radii), 0, radii)
        change[:, 3] = 1e3
        found = plants.contains(PLANT.A + change[:, :3], PLANT.B + change[:, 3:], [1e4, 0, -7])
        assert found == (size < 1)
    assert not plants.contains(PLANT.A + np.outer([1e-5, 0, 0], [0, 1, 0]), PLANT.B)


@pytest.mark.parametrize("offset", swept([None, [3.0, -1, 2]], quick=1))
def test_one_experiment_is_the_prior_of_the_next(offset):
    plant = ddc.LinearSystem(PLANT.A, PLANT.B, offset=offset)
    earlier = ConsistentSet(plant.experiment(40, NOISE, seed=1), NOISE).ellipsoid()
    later = plant.experiment(40, NOISE, seed=2)
    prior = Prior.from_ellipsoid(earlier)
    assert ConsistentSet(later, prior).ellipsoid().log_size == pytest.approx(earlier.log_size)
    both = ConsistentSet(later, NOISE & prior)
    assert both.contains(plant.A, plant.B, offset)
    alone = ConsistentSet(later, NOISE)
    assert both.ellipsoid().log_size < min(earlier.log_size, alone.ellipsoid().log_size)
    for drawn in both.sample(10, seed=0):
        assert alone.contains(drawn.A, drawn.B, drawn.offset)
        columns = [drawn.A, drawn.B] + ([] if offset is None else [drawn.offset[:, None]])
        assert earlier.contains(np.hstack(columns).T)


@pytest.mark.sweep
def test_noise_margin_scales_the_noise_and_not_the_prior():
    prior, fast = Prior(PLANT.A, PLANT.B, [0.01, 0.01, 0.01, INF, INF]), ddc.Stability(0.6)
    margin = RobustStabilizer(NOISE & prior, fast).noise_margin(DATA)
    assert oracles.is_certified(InstantaneousBound(0.0999 * margin) & prior, DATA, fast)
    assert not oracles.is_certified(InstantaneousBound(0.102 * margin) & prior, DATA, fast)
    assert RobustStabilizer(NOISE & Prior(PLANT.A, PLANT.B, 0.05)).noise_margin(DATA) == INF


def test_to_picos_has_a_multiplier_for_each_constraint_of_each_part():
    both = InstantaneousBound(0.1, tighten=False) & Prior(PLANT.A, PLANT.B, 0.1)
    problem = RobustStabilizer(both).to_picos(DATA[:3])
    problem.solve()
    assert problem.variables["tau"].shape == (4, 1) == (len(both.constraints(DATA[:3])), 1)
    gain = problem.variables["Y"].np2d @ np.linalg.inv(problem.variables["P"].np2d)
    assert oracles.spectral_radius(PLANT, gain) < 1


def test_the_constraints_of_an_intersection_are_those_of_its_parts_in_order():
    data = DATA[:3]
    both = (InstantaneousBound(0.1) & EnergyBound(1)).constraints(data)
    assert [constraint.data for constraint in both] == [data[:1], data[1:2], data[2:], data]
    np.testing.assert_array_equal([c.bound[0, 0] for c in both[2:]], [0.1, 1])


def test_files_pickles_and_print(tmp_path):
    earlier = ConsistentSet(PLANT.experiment(30, NOISE, seed=1), NOISE).ellipsoid()
    model = NOISE & Prior(PLANT.A, PLANT.B, [0, 1, 1, INF, 1]) & Prior.from_ellipsoid(earlier)
    controller = RobustStabilizer(model).design(DATA)
    controller.save(path := tmp_path / "k.json")
    loaded = ddc.Controller.load(path)
    assert loaded == controller == pickle.loads(pickle.dumps(controller))
    assert loaded.certificate.verify(DATA)
    assumed = str(loaded).split("Assumed")[1]
    assert (assumed.count("Prior"), assumed.count("InstantaneousBound")) == (2, 1)


def test_a_prior_alone_does_not_claim_to_agree_with_the_data():
    prior = Prior(-PLANT.A, PLANT.B, 0.1)
    printed = " ".join(str(RobustStabilizer(prior).design(DATA)).split())
    assert "The data play no part" in printed
    assert "consistent with" not in printed + " ".join(str(ddc.diagnose(DATA, prior)).split())
    with pytest.raises(ddc.DataError, match="leaves an offset open"):
        ConsistentSet(DATA.with_offset(), prior).ellipsoid()


def test_a_users_part_is_passed_again_when_a_file_is_loaded(tmp_path):
    model = NOISE & oracles.Windows(5)
    RobustStabilizer(model).design(DATA).save(path := tmp_path / "k.json")
    with pytest.raises(ddc.DataError, match="Windows"):
        ddc.Controller.load(path).certificate.verify(DATA)
    assert ddc.Controller.load(path, disturbance=model).certificate.verify(DATA)
    with pytest.raises(ddc.DataError, match="its own disturbance"):
        ddc.Controller.load(path, disturbance=InstantaneousBound(9) & oracles.Windows(5))


def test_the_benchmark_classes_compare_intersections():
    prior = Prior(PLANT.A, PLANT.B, 0.05)
    models = {"bound": InstantaneousBound, "both": lambda e: InstantaneousBound(e) & prior}
    study = ddc.benchmarks.FeasibilityBenchmark(PLANT, models, lengths=[4], epsilons=[1], trials=2)
    assert [row["share"] for row in study.run().summary()] == [0, 1]


def test_contradictions_name_the_parts_at_fault():
    wrong, loose = Prior(PLANT.A + 0.5, PLANT.B, 0.1), EnergyBound(1e4)
    with pytest.raises(ddc.InconsistentDataError, match=r"^Inst.* and Prior.* contradict") as error:
        RobustStabilizer(NOISE & loose & wrong).design(DATA)
    assert "EnergyBound" not in str(error.value)
    with pytest.raises(
        ddc.InconsistentDataError, match=r"^EnergyBound\(0.1\) contradicts the data"
    ):
        RobustStabilizer(NOISE & EnergyBound(0.1)).design(DATA)
    priors = NOISE & wrong & Prior(PLANT.A, PLANT.B, 0.1)
    assert ConsistentSet(DATA, priors).is_empty
    with pytest.raises(ddc.InconsistentDataError, match="contradict"):
        RobustStabilizer(priors).noise_margin(DATA)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Prior(PLANT.A, PLANT.B, -1), "negative"),
        (lambda: Prior(PLANT.A, PLANT.B, np.nan), "NaN"),
        (lambda: Prior(PLANT.A, PLANT.B, INF), "says nothing"),
        (lambda: Prior(PLANT.A, PLANT.B, [1, 1]), "each column"),
        (lambda: Prior(PLANT.A, PLANT.B, "wide"), "radius"),
        (lambda: Prior(PLANT.A, PLANT.B.T, 1), "transposed"),
        (lambda: Prior(PLANT.B, PLANT.B, 1), "A must have shape"),
        (lambda: Prior.from_ellipsoid(np.eye(2)), "MatrixEllipsoid"),
        (lambda: Prior.from_ellipsoid(ddc.MatrixEllipsoid(0, 1, 1)), "more rows"),
        (lambda: RobustStabilizer(Prior(1, 1, 1)).design(DATA), "1 states and 1 inputs"),
    ],
)
def test_bad_priors(make, message):
    with pytest.raises(ddc.DataError, match=message):
        make()


@pytest.mark.parametrize("model", [Prior(PLANT.A, PLANT.B, 1), ddc.MeasurementBound(0.1)], ids=repr)
@pytest.mark.parametrize("memory", [ddc.Memory(2), ddc.Memory(stride=2)], ids=repr)
def test_a_memory_that_the_model_does_not_suit(model, memory):
    with pytest.raises(ddc.DataError, match="does not suit"):
        RobustStabilizer(NOISE & model, memory=memory).design(DATA)


def test_only_models_can_be_joined():
    with pytest.raises(TypeError):
        NOISE & 0.1
