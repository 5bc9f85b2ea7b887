import concurrent.futures
import logging
import time

import campaign_cases
import cvxopt
import cvxopt.solvers
import numpy as np
import pytest
from oracles import is_certified, models, spectral_radius
from sweeps import swept

import ddc
from ddc import InstantaneousBound, RobustStabilizer, Solver
from ddc._search.solvers import stock, structured
from ddc._search.synthesis import Synthesis

PLANT = ddc.plants.third_order()
NOISE = InstantaneousBound(1.0)
DATA = PLANT.experiment(200, NOISE, seed=0)
OBJECTIVES = [ddc.Stability(), ddc.FastestDecay(), ddc.LQR(1, 1), ddc.HInfinity(np.eye(3), 0)]
CONELP = cvxopt.solvers.conelp


def crash(result):
    raise ZeroDivisionError("float division by zero")


def replacing(make, keys="xyzs"):
    def tamper(result):
        changed = {key: cvxopt.matrix(make(np.array(result[key]))) for key in keys if result[key]}
        return result | changed | {"status": "optimal"}

    return tamper


LIES = {
    "crash": crash,
    "infeasible": lambda result: result | {"status": "primal infeasible", "x": None, "s": None},
    "zeros": replacing(np.zeros_like),
    "nan": replacing(lambda v: v * np.nan),
    "huge": replacing(lambda v: v * 1e200),
    "negated": replacing(np.negative),
    "negated primal": replacing(np.negative, "x"),
    "zero dual": replacing(np.zeros_like, "yz"),
    "random": replacing(lambda v: np.random.default_rng(0).standard_normal(v.shape)),
}


def assert_verified_or_solver_error(stabilizer):
    try:
        controller = stabilizer.design(DATA)
    except ddc.SolverError:
        return
    assert controller.certificate.verify(DATA, exact=True)
    assert spectral_radius(PLANT, controller.gain) < controller.decay_rate


@pytest.mark.parametrize("lie", LIES)
@pytest.mark.parametrize(("objective", "honest_calls"), [(0, 0), (1, 2), (2, 1), (3, 1)])
@pytest.mark.sweep
def test_a_faulty_solver_gives_an_error_or_a_verified_controller(
    monkeypatch, lie, objective, honest_calls
):
    calls = []

    def conelp(*args, **kwargs):
        calls.append(result := CONELP(*args, **kwargs))
        return result if len(calls) <= honest_calls else LIES[lie](result)

    monkeypatch.setattr(cvxopt.solvers, "conelp", conelp)
    assert_verified_or_solver_error(RobustStabilizer(NOISE, OBJECTIVES[objective]))
    assert len(calls) > honest_calls


@pytest.mark.parametrize(
    "objective",
    [
        ddc.LQR(1, 1) & ddc.PolesWithin(0.3, 0.5),
        ddc.Stability(0.7) & ddc.PolesWithin(0.3, 0.5),
    ],
)
@pytest.mark.sweep
def test_failed_proofs_for_a_common_gain_are_no_conflict(monkeypatch, objective):
    stabilizer = RobustStabilizer(NOISE, objective)
    assert stabilizer.design(DATA).certificate.verify(DATA)
    honest = Synthesis.certificate

    def failing(self, gain):
        if gain is not None:
            raise ddc.SolverError("The solver's answers did not verify.")
        return honest(self, gain)

    monkeypatch.setattr(Synthesis, "certificate", failing)
    monkeypatch.setattr(Synthesis, "proved", lambda self, loop: None)
    with pytest.raises(ddc.SolverError, match="says nothing about feasibility"):
        stabilizer.design(DATA)


@pytest.mark.parametrize("iterations", [1, 3, 5])
@pytest.mark.parametrize("objective", OBJECTIVES[::2])
def test_a_stalled_solver_gives_an_error_or_a_verified_controller(iterations, objective):
    solver = Solver(max_iterations=iterations)
    assert_verified_or_solver_error(RobustStabilizer(NOISE, objective, solver=solver))


def test_the_stock_solver_takes_over_from_the_structured_one(monkeypatch):
    expected = RobustStabilizer(NOISE, ddc.LQR(1, 1)).design(DATA).guarantee
    monkeypatch.setattr(structured, "solve", lambda *args: crash(None))
    found = RobustStabilizer(NOISE, ddc.LQR(1, 1)).design(DATA).guarantee
    assert found == pytest.approx(expected, rel=2e-4)


@pytest.mark.parametrize("model", swept(models(0.01), quick=1))
@pytest.mark.parametrize("objective", [ddc.LQR(1, 1), ddc.HInfinity(np.eye(6), 0)])
def test_structured_and_stock_solvers_agree(monkeypatch, model, objective):
    rng = np.random.default_rng(0)
    plant = ddc.LinearSystem(rng.standard_normal((6, 6)) / 2.6, rng.standard_normal((6, 2)))
    data = plant.experiment(300, InstantaneousBound(0.01), seed=0, restart_every=10)
    plain = RobustStabilizer(model, objective, solver=Solver(structured=False)).design(data)
    monkeypatch.setattr(stock, "solve", lambda *args: pytest.fail("fell back"))
    fast = RobustStabilizer(model, objective).design(data)
    assert fast.guarantee == pytest.approx(plain.guarantee, rel=3e-4)


@pytest.mark.sweep
def test_qics_gives_the_same_verdicts():
    verdicts = []
    for epsilon in (0.1, 1.0, 20.0):
        data = PLANT.experiment(100, InstantaneousBound(epsilon), seed=0)
        for model in models(epsilon):
            verdicts.append(is_certified(model, data))
            assert is_certified(model, data, solver=Solver("qics")) == verdicts[-1]
    assert set(verdicts) == {True, False}


@pytest.mark.parametrize("structured", [True, False])
@pytest.mark.sweep
def test_threads_agree_with_serial_designs_and_leave_global_options_alone(monkeypatch, structured):
    monkeypatch.setitem(cvxopt.solvers.options, "maxiters", 1)
    before = dict(cvxopt.solvers.options)
    stabilizer = RobustStabilizer(NOISE, ddc.LQR(1, 1), solver=Solver(structured=structured))
    sets = [PLANT.experiment(150, NOISE, seed=seed) for seed in range(6)]
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        parallel = list(pool.map(stabilizer.design, sets))
    for data, controller in zip(sets, parallel, strict=True):
        np.testing.assert_allclose(controller.gain, stabilizer.design(data).gain, rtol=1e-9)
    assert cvxopt.solvers.options == before


@pytest.fixture
def minute_per_round(monkeypatch):
    """A clock that only the solver moves."""
    calls = []
    monkeypatch.setattr(time, "perf_counter", lambda: 60.0 * len(calls))
    monkeypatch.setattr(
        cvxopt.solvers, "conelp", lambda *a, **k: calls.append(1) or CONELP(*a, **k)
    )


@pytest.mark.usefixtures("minute_per_round")
def test_at_the_time_limit_the_best_so_far_is_returned(caplog):
    solver = Solver(time_limit=90)
    with caplog.at_level(logging.INFO, "ddc"):
        controller = RobustStabilizer(NOISE, ddc.FastestDecay(), solver=solver).design(DATA)
    assert (controller.stats.rounds, controller.stats.optimal) == (2, False)
    assert controller.certificate.verify(DATA)
    assert "round 1" in caplog.text
    assert "passed after 2 rounds" in caplog.text
    with pytest.raises(ddc.SolverError, match="time limit"):
        RobustStabilizer(NOISE, solver=solver).noise_margin(DATA)


@pytest.mark.parametrize(
    "arguments",
    [
        {"name": "nobody"},
        {"name": "osqp"},
        {"shortcut": 1},
        {"max_lmi_size": 0},
        {"time_limit": 0},
        {"max_iterations": 0.5},
        {"options": {"nothing": 1}},
    ],
)
def test_bad_settings_are_named(arguments):
    with pytest.raises(ddc.DataError, match=next(iter(arguments))):
        Solver(**arguments)


@pytest.mark.parametrize("lie", swept(["crash", "zeros", "random"], quick=1))
def test_a_failure_at_any_round_is_not_reported_as_infeasibility(monkeypatch, lie):
    """This verdict is marginal at first, so it takes further rounds at other scales."""
    case, calls, honest = campaign_cases.make(139), [], np.inf
    stabilizer, data = RobustStabilizer(case.model()), case.data()

    def conelp(*args, **kwargs):
        calls.append(result := CONELP(*args, **kwargs))
        return result if len(calls) <= honest else LIES[lie](result)

    monkeypatch.setattr(cvxopt.solvers, "conelp", conelp)
    with pytest.raises(ddc.InfeasibleError):
        stabilizer.design(data)
    for count in range(len(calls)):
        honest = count
        calls.clear()
        with pytest.raises(ddc.SolverError):
            stabilizer.design(data)
