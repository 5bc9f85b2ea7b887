"""Bounds on single rows: boxes, intervals and a user's own, against linear programs and the LMI."""

import functools
import pickle

import matplotlib.pyplot as plt
import numpy as np
import picos
import pytest
import scipy.linalg
from scipy.optimize import linprog

import ddc
from ddc import BoxBound, ConsistentSet, DataError, InstantaneousBound, Prior, RobustStabilizer

PLANT = ddc.plants.third_order()
COST = ddc.LQR(1, 1)
BOX = BoxBound([1.0, 1.0, 0.3])
DATA = PLANT.experiment(100, BOX, seed=0)
SPARSE = ddc.LinearSystem([[0.9, 0, 0], [0.3, 0.8, 0], [0, 0.3, 1.02]], [[1.0], [0], [0]])
TRUE = np.hstack([SPARSE.A, SPARSE.B])
ZEROS = Prior.from_intervals(np.where(TRUE, -np.inf, 0), np.where(TRUE, np.inf, 0))
sweep = pytest.mark.sweep


@functools.cache
def boxed():
    return RobustStabilizer(BOX, COST).design(DATA)


def true_cost(plant, K):
    A, B = np.hsplit(plant, [len(plant)])
    assert np.abs(np.linalg.eigvals(A + B @ K)).max() < 1
    gramian = scipy.linalg.solve_discrete_lyapunov(A + B @ K, np.eye(len(A)))
    return np.trace(gramian) + np.trace(K @ gramian @ K.T)


def corner(data, limits, rng):
    """Each row as far as the box lets it go in a random direction."""
    Z = np.vstack([data.states, data.inputs]).T
    rows = []
    for y, limit in zip(data.next_states, limits, strict=True):
        sides = np.vstack([Z, -Z]), np.append(limit + y, limit - y)
        rows.append(linprog(rng.standard_normal(len(Z.T)), *sides, bounds=(None, None)).x)
    return np.array(rows)


def literal_optimum(data, limits):
    """The lifted LMI on ``[η; w_1; …; w_n]``, with a multiplier for each row of each sample."""
    n, m = data.n_states, data.n_inputs
    k, Z = n + m, np.vstack([data.states, data.inputs])
    P, X = picos.SymmetricVariable("P", n), picos.SymmetricVariable("X", m)
    Y, tau = picos.RealVariable("Y", (m, n)), picos.RealVariable("tau", n * len(data), lower=0)
    terms = []
    for j, t in np.ndindex(n, len(data)):
        unit = np.eye(n + n * k)[j]
        v = unit * data.next_states[j, t] - np.pad(Z[:, t], (n + j * k, (n - 1 - j) * k))
        terms.append((np.outer(v, v) - limits[j] ** 2 * np.outer(unit, unit)).ravel())
    top = picos.Constant(np.eye(n + n * k, n))
    Gamma = (picos.Constant(np.array(terms).T) * tau).reshaped((n + n * k,) * 2)
    MP = picos.Constant(np.vstack([np.zeros((n, k)), *[np.eye(k)] * n])) * (P // Y)
    problem = picos.Problem(solver="cvxopt")
    problem += picos.block([[Gamma + top * (P - np.eye(n)) * top.T, MP], [MP.T, P]]) >> 0
    problem += picos.block([[X, Y], [Y.T, P]]) >> 0
    problem.minimize = picos.trace(P) + picos.trace(X)
    problem.solve(
        **dict.fromkeys(
            ["abs_ipm_opt_tol", "rel_ipm_opt_tol", "rel_prim_fsb_tol", "rel_dual_fsb_tol"], 1e-5
        )
    )
    return problem.value


def test_a_box_reaches_the_optimum_of_the_literal_lifted_lmi():
    limits = [0.3, 0.1]
    data = ddc.LinearSystem([[0.9, 0.3], [0, 0.8]], [[0.2], [1]]).experiment(
        25, BoxBound(limits), seed=0
    )
    guarantee = RobustStabilizer(BoxBound(limits), COST).design(data).guarantee
    assert guarantee == pytest.approx(literal_optimum(data, limits), rel=2e-3)


def test_the_guarantee_holds_on_corners_of_the_true_set():
    rng = np.random.default_rng(0)
    costs = [true_cost(corner(DATA, BOX.limits, rng), boxed().gain) for _ in range(20)]
    assert max(costs) <= boxed().guarantee


@pytest.mark.parametrize("limit", [0.01, 0.3])
def test_a_box_is_never_worse_than_the_ellipsoid_around_it(limit):
    data = PLANT.experiment(100, BoxBound(limit), seed=1)
    models = BoxBound(limit), InstantaneousBound.from_box([limit] * 3)
    exact, around = (RobustStabilizer(model, COST).design(data).guarantee for model in models)
    assert exact <= around


def test_a_box_certifies_where_its_ellipsoid_does_not():
    data = PLANT.experiment(300, BoxBound(5), seed=0)
    assert RobustStabilizer(BoxBound(5)).design(data).certificate.verify(data)
    with pytest.raises(ddc.InfeasibleError):
        RobustStabilizer(InstantaneousBound.from_box([5] * 3)).design(data)


def test_experiments_and_samples_keep_to_the_box():
    plants = ConsistentSet(DATA, BOX)
    drawn = plants.sample(20, seed=0)
    for plant in [PLANT, *drawn]:
        residuals = DATA.next_states - plant.A @ DATA.states - plant.B @ DATA.inputs
        shares = np.abs(residuals).max(axis=1) / BOX.limits
        assert 0.9 < shares.min() <= shares.max() <= 1
        assert plants.contains(plant)
    assert np.std([plant.A for plant in drawn], axis=0).min() > 1e-4
    edge, middle = corner(DATA, BOX.limits, np.random.default_rng(0)), np.hstack([PLANT.A, PLANT.B])
    for share, is_inside in [(0.999, True), (1.001, False)]:
        assert plants.contains(*np.hsplit(middle + share * (edge - middle), [3])) == is_inside
    assert plants.ellipsoid().contains((middle + 0.999 * (edge - middle)).T)


def test_a_limit_may_be_zero():
    box = BoxBound([0.3, 0, 0.1])
    data = PLANT.experiment(50, box, seed=0)
    controller = RobustStabilizer(box, COST).design(data)
    assert true_cost(np.hstack([PLANT.A, PLANT.B]), controller.gain) <= controller.guarantee
    assert controller.certificate.verify(data, exact=True)
    assert not ConsistentSet(data, box).contains(PLANT.A + np.diag([0, 1e-6, 0]), PLANT.B)


def test_a_box_that_is_too_small_is_inconsistent():
    with pytest.raises(ddc.InconsistentDataError, match=r"3\.\d+ times .* in squares.* x\[1\] is"):
        RobustStabilizer(BoxBound(BOX.limits / [1, 2, 1])).design(DATA)


@sweep
def test_the_noise_margin_of_a_box_is_a_factor_on_its_squares():
    factor = RobustStabilizer(BOX).noise_margin(DATA)
    RobustStabilizer(BoxBound(BOX.limits * np.sqrt(0.99 * factor))).design(DATA)
    with pytest.raises(ddc.InfeasibleError):
        RobustStabilizer(BoxBound(BOX.limits * np.sqrt(1.02 * factor))).design(DATA)


@pytest.mark.parametrize(
    "noise", [BoxBound(0.05), pytest.param(InstantaneousBound(0.01), marks=sweep)], ids=repr
)
def test_known_zeros_lower_the_guarantee_on_a_sparse_plant(noise, tmp_path):
    data = SPARSE.experiment(30, noise, seed=0, restart_every=10)
    alone, known = (RobustStabilizer(m, COST).design(data) for m in (noise, noise & ZEROS))
    assert true_cost(TRUE, known.gain) <= known.guarantee < 0.99 * alone.guarantee
    known.save(tmp_path / "law.json")
    loaded = ddc.Controller.load(tmp_path / "law.json")
    assert loaded == known == pickle.loads(pickle.dumps(known))
    assert loaded.certificate.verify(data, exact=True)
    drawn = ConsistentSet(data, noise & ZEROS).sample(5, seed=0)
    spread = np.std([np.hstack([plant.A, plant.B]) for plant in drawn], axis=0)
    assert spread[TRUE == 0].max() < 1e-8 < 1e-5 < spread[TRUE != 0].min()


def test_intervals_alone_prove_a_gain_for_each_of_their_corners():
    prior = Prior.from_intervals(TRUE - 0.005, TRUE + 0.005)
    controller = RobustStabilizer(prior, COST).design(SPARSE.experiment(3, seed=0))
    signs = np.random.default_rng(0).choice([-1, 1], (50, 3, 4))
    assert max(true_cost(TRUE + 0.005 * s, controller.gain) for s in signs) <= controller.guarantee


def test_a_wrong_zero_contradicts_the_data():
    low, high = np.full((3, 5), -np.inf), np.full((3, 5), np.inf)
    low[2, 0] = high[2, 0] = 0
    with pytest.raises(ddc.InconsistentDataError, match=r"BoxBound.* and Prior.from_intervals"):
        RobustStabilizer(BOX & Prior.from_intervals(low, high)).design(DATA)


@pytest.mark.parametrize(
    "other",
    [
        ddc.EnergyBound.per_sample(np.diag([1, 1, 0.1]) / 2),
        pytest.param(Prior(PLANT.A, PLANT.B, [1, 1, 1, 0, 0]), marks=sweep),
        pytest.param(ddc.MeasurementBound(1e-8, disturbance=3), marks=sweep),
    ],
    ids=lambda model: type(model).__name__,
)
def test_a_further_premise_never_costs_a_box_anything(other):
    controller = RobustStabilizer(BOX & other, COST).design(DATA)
    assert controller.guarantee <= 1.005 * boxed().guarantee
    assert controller.certificate.verify(DATA, exact=True)


class OnRows(ddc.DisturbanceModel):
    def __init__(self, *bounds):
        self.bounds = bounds

    def constraints(self, data):
        return [ddc.QuadraticConstraint(bound, data, rows=rows) for rows, bound in self.bounds]


def test_a_matrix_bound_follows_the_order_of_its_rows():
    model = OnRows((["x[2]", 0], np.diag([4.0, 45])), ([1], 45.0))
    assert ConsistentSet(DATA, model).contains(PLANT)
    assert ConsistentSet(DATA, OnRows(([0, 2], np.diag([4.0, 45])), ([1], 45.0))).is_empty
    N = model.constraints(DATA)[0].matrix
    rows = np.hstack([np.eye(3), PLANT.A, PLANT.B])[[0, 2]]
    assert np.linalg.eigvalsh(rows @ N @ rows.T).min() > 0


def test_sets_of_rows_may_overlap():
    data = PLANT.experiment(60, BoxBound(0.1), seed=0)
    model = OnRows(([0, 1], 1.2), ([1, 2], 1.2))
    assert RobustStabilizer(model).design(data).certificate.verify(data, exact=True)
    assert ConsistentSet(data, model).ellipsoid().contains(np.hstack([PLANT.A, PLANT.B]).T)
    assert 0 < ddc.plot.residuals(data, model).lines[0].get_ydata().mean() <= 1
    plt.close("all")


def test_a_row_without_a_bound_is_named():
    model = OnRows(([0, 2], 45.0))
    assert not ConsistentSet(DATA, model).is_bounded
    with pytest.raises(ddc.InfeasibleError, match=r"bounds the equation of x\[1\].* final"):
        RobustStabilizer(model).design(DATA)


def test_noise_through_a_few_directions(tmp_path):
    E = np.array([[0.3], [0.6], [0.0]])
    noise = InstantaneousBound(E @ E.T)
    data = PLANT.experiment(50, noise, seed=0)
    residuals = data.next_states - PLANT.A @ data.states - PLANT.B @ data.inputs
    w = np.linalg.pinv(E) @ residuals
    assert np.allclose(E @ w, residuals)
    assert 0.9 < np.abs(w).max() <= 1
    thin, full = (RobustStabilizer(m, COST).design(data) for m in (noise, InstantaneousBound(0.45)))
    assert true_cost(np.hstack([PLANT.A, PLANT.B]), thin.gain) <= thin.guarantee < full.guarantee
    thin.save(tmp_path / "law.json")
    assert ddc.Controller.load(tmp_path / "law.json").certificate.verify(data, exact=True)


def test_plots_take_a_box():
    figure, (left, right) = plt.subplots(1, 2)
    ddc.plot.residuals(DATA, BOX, left)
    assert [0.8 < line.get_ydata().max() <= 1 for line in left.lines[:3]] == [True] * 3
    ddc.plot.closed_loop_poles(ConsistentSet(DATA, BOX), boxed().gain, right, count=5)
    assert np.hypot(*right.collections[0].get_offsets().T).max() <= boxed().decay_rate
    plt.close(figure)


def test_a_large_box_is_refused_at_once_but_still_holds_its_plants():
    plant = ddc.LinearSystem(0.5 * np.eye(20), np.ones((20, 2)))
    data = plant.experiment(60, BoxBound(0.1), seed=0)
    assert ConsistentSet(data, BoxBound(0.1)).contains(plant)
    with pytest.raises(DataError, match=r"size limit is 250.*from_box.*max_lmi_size=88"):
        RobustStabilizer(BoxBound(0.1)).design(data)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: BoxBound([1, -1]), "must not be negative"),
        (lambda: BoxBound([1, np.inf]), "Every state needs a limit"),
        (lambda: BoxBound([1, 1]).constraints(DATA), r"limits must have shape \(3,\)"),
        (lambda: Prior.from_intervals([[0, 2]], [[1, 1]]), r"entry \[0, 1\] is crossed"),
        (lambda: Prior.from_intervals([[0, np.inf]], [[1, np.inf]]), "crossed"),
        (lambda: Prior.from_intervals([[0, np.nan]], [[1, 1]]), "low has a NaN"),
        (lambda: Prior.from_intervals([[0, 0]], [[1, 1, 1]]), "like low"),
        (lambda: Prior.from_intervals(np.eye(2), np.eye(2)), "more columns than rows"),
        (lambda: Prior.from_intervals([[0, 0]], [[np.inf] * 2]), "says nothing"),
        (lambda: ZEROS.constraints(DATA), "for 3 states and 1 inputs"),
        (lambda: ddc.QuadraticConstraint(1, DATA, rows=[3]), "rows has 3"),
        (lambda: ddc.QuadraticConstraint(1, DATA, rows=[0, "x[0]"]), "twice"),
        (lambda: ddc.QuadraticConstraint(np.eye(3), DATA, rows=[0, 1]), r"shape \(2, 2\)"),
        (lambda: ConsistentSet(DATA, BOX).contains(PLANT, PLANT.B), "pass it alone"),
        (lambda: ConsistentSet(DATA, BOX).contains(PLANT.A), "B is missing"),
        (lambda: RobustStabilizer(BOX).to_picos(DATA), "no bound on single rows"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(DataError, match=message):
        call()
