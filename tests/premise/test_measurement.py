"""Errors of the sensors."""

import cvxpy as cp
import numpy as np
import oracles
import pytest

import ddc
from ddc import ConsistentSet, MeasurementBound, RobustStabilizer

PLANT = ddc.plants.third_order()


def literal_margin(data, epsilon, energy):
    """The largest margin of the printed LMI at tr P = 1, in CVXPY. Positive means feasible."""
    n, m, T = data.n_states, data.n_inputs, len(data)
    V = np.vstack([data.next_states, -data.states, -data.inputs, np.zeros((n, T))])
    bound = np.diag([2 * epsilon] * 2 * n + [0] * (m + n))
    P, Y = cp.Variable((n, n), symmetric=True), cp.Variable((m, n))
    tau = cp.Variable(1 if energy else T, nonneg=True)
    weights = tau[0] * np.ones(T) if energy else tau
    bound = bound * (T + energy) / T  # An average is over T + 1 recorded states.
    O, o = np.zeros((n, n)), np.zeros((n, m))
    M = cp.bmat(
        [
            [P, O, o, O],
            [O, -P, -Y.T, O],
            [o.T, -Y, np.zeros((m, m)), Y],
            [O, O, Y.T, P],
        ]
    )
    outer = np.einsum("it,jt->ijt", V, V).reshape(-1, T)
    M += cp.reshape(outer @ weights, bound.shape, order="C") - cp.sum(weights) * bound
    margin = cp.Variable()
    constraints = [(M + M.T) / 2 >> margin * np.eye(len(V)), cp.trace(P) == 1]
    return cp.Problem(cp.Maximize(margin), constraints).solve(solver="CLARABEL")


@pytest.mark.parametrize(
    ("epsilon", "energy", "verdict"),
    [(0.3, False, True), (0.3, True, False), (0.03, True, True), (0.8, False, False)],
)
def test_verdicts_agree_with_the_literal_lmi(epsilon, energy, verdict):
    model = MeasurementBound(epsilon, energy=energy)
    data = PLANT.experiment(300, model, seed=0)
    assert oracles.is_certified(model, data) == verdict
    assert (literal_margin(data, epsilon, energy) > 0) == verdict
    if energy:
        status = RobustStabilizer(model).to_picos(data).solve(primals=None).problemStatus
        assert status == ("feasible" if verdict else "infeasible")


@pytest.mark.parametrize("seed", range(8))
def test_the_set_holds_the_true_plant_under_the_worst_errors(seed):
    """Every error is on its bound and pushes the residual the same way."""
    rng = np.random.default_rng(seed)
    A, B = rng.normal(size=(2, 2)), rng.normal(size=(2, 1))
    radii = 10 ** rng.uniform(-3, -1, 3) * [1, seed % 2, seed // 2 % 2]
    x, u, push = rng.normal(size=(2, 200)), rng.normal(size=(1, 200)), rng.normal(size=(2, 200))

    def along(vectors, radius):
        return radius * vectors / np.linalg.norm(vectors, axis=0)

    following = A @ x + B @ u + along(push, radii[0] + radii[2])
    data = ddc.Dataset(x - along(A.T @ push, radii[0]), u - along(B.T @ push, radii[1]), following)
    states, inputs, process = radii**2
    model = MeasurementBound(states, inputs=inputs, disturbance=process, energy=seed > 3)
    plants = ConsistentSet(data, model)
    assert plants.contains(A, B)
    assert plants.ellipsoid().contains(np.hstack([A, B]).T)
    assert not plants.contains(A + 1, B)
    assert all(plants.contains(drawn.A, drawn.B) for drawn in plants.sample(3, seed=0))


@pytest.mark.parametrize("delay", [0, 3])
def test_an_average_is_over_every_recorded_state(delay):
    """All the error is in the rows that count twice, and alternates to do the most harm."""
    u = np.random.default_rng(0).standard_normal(20)
    x = np.append(0, np.cumsum(np.roll(u, delay)))
    errors = (-1.0) ** np.arange(21)
    errors[: delay + 1] = errors[-1] = 0
    errors *= np.sqrt(0.00999 / np.mean(errors**2))
    data = ddc.Memory(delay=delay).regression(ddc.Dataset.from_trajectory(x + errors, u))
    assert ConsistentSet(data, MeasurementBound(0.01, energy=True)).contains(1, 1)


@pytest.mark.parametrize("seed", range(4))
def test_errors_in_the_inputs_alone_leave_a_singular_bound(seed):
    model = MeasurementBound(0, inputs=1e-3)
    data = PLANT.experiment(40, model, seed=seed)
    assert ConsistentSet(data, model).contains(PLANT.A, PLANT.B)
    controller = RobustStabilizer(model).design(data)
    assert oracles.spectral_radius(PLANT, controller.gain) < controller.decay_rate


def test_an_experiment_records_each_signal_within_its_bound():
    model = MeasurementBound(np.diag([0.01, 0, 0.04]), inputs=0.09)
    clean, noisy = PLANT.experiment(500, seed=3), PLANT.experiment(500, model, seed=3)
    errors = (noisy.states - clean.states) / [[0.1], [1], [0.2]]
    assert 0.95 < np.linalg.norm(errors, axis=0).max() <= 1
    assert not errors[1].any()
    assert 0.29 < np.linalg.norm(noisy.inputs - clean.inputs, axis=0).max() <= 0.3
    assert (noisy.states[:, 1:] == noisy.next_states[:, :-1]).all()


def test_a_guarantee_holds_on_the_true_plant_and_survives_a_file(tmp_path):
    model = MeasurementBound(0.02, inputs=0.01, disturbance=0.01)
    data = PLANT.experiment(200, model, seed=0)
    controller = RobustStabilizer(model, ddc.FastestDecay()).design(data)
    assert oracles.spectral_radius(PLANT, controller.gain) < controller.guarantee
    controller.save(path := tmp_path / "k.json")
    assert ddc.Controller.load(path) == controller
    assert controller.certificate.verify(data, exact=True)
    assert "measurements and inputs are exact" in " ".join(str(controller).split())


def test_the_benchmark_classes_simulate_the_sensor():
    models = {"each": MeasurementBound, "energy": lambda e: MeasurementBound(e, energy=True)}
    study = ddc.benchmarks.FeasibilityBenchmark(
        PLANT, models, lengths=[300], epsilons=[0.01, 0.2], trials=2
    )
    shares = {(row["model"], row["epsilon"]): row["share"] for row in study.run().summary()}
    assert shares == {("each", 0.01): 1, ("each", 0.2): 1, ("energy", 0.01): 1, ("energy", 0.2): 0}


def test_noise_margin_scales_the_errors_too():
    data = PLANT.experiment(100, MeasurementBound(0.05), seed=0)
    margin = RobustStabilizer(MeasurementBound(0.05)).noise_margin(data)
    assert oracles.is_certified(MeasurementBound(0.0499 * margin), data)
    assert not oracles.is_certified(MeasurementBound(0.051 * margin), data)


@pytest.mark.parametrize("energy", [False, True])
def test_a_bound_that_is_too_small_is_inconsistent(energy):
    data = PLANT.experiment(100, MeasurementBound(0.05), seed=0)
    with pytest.raises(ddc.InconsistentDataError, match="times the stated one"):
        RobustStabilizer(MeasurementBound(0.001, energy=energy)).design(data)


def test_a_bound_that_only_a_relaxation_rules_out_is_inconsistent_too():
    data = PLANT.experiment(100, MeasurementBound(0.05), seed=0)
    assert ConsistentSet(data, MeasurementBound(0.01)).is_empty
    assert not ConsistentSet(data, MeasurementBound(0.05)).is_empty


def test_a_constraint_with_errors_has_the_stated_matrix():
    data = PLANT.experiment(4, seed=0).with_offset()
    errors = np.diag([1.0, 2, 3, 4, 5])
    plain, blurred = (ddc.QuadraticConstraint(1, data, errors=e) for e in (None, errors))
    np.testing.assert_allclose(
        blurred.matrix - plain.matrix, np.diag([0, 0, 0, 1, 2, 3, 4, 5, 0]), atol=1e-12
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda data: MeasurementBound(-1), "negative"),
        (lambda data: MeasurementBound(1, energy=1), "True or False"),
        (lambda data: MeasurementBound(np.eye(2)).constraints(data), "states must have shape"),
        (lambda data: PLANT.experiment(9, MeasurementBound(1, inputs=np.eye(3)), seed=0), "inputs"),
        (lambda data: ddc.QuadraticConstraint(1, data, errors=np.eye(3)), "errors must have shape"),
        (lambda data: ddc.QuadraticConstraint(1, data, errors=-1), "negative"),
        (
            lambda data: MeasurementBound(1).constraints(ddc.Memory(drift=True).regression(data)),
            "drift",
        ),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(ddc.DataError, match=message):
        make(PLANT.experiment(20, seed=0))
