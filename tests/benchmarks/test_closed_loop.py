"""Any method on the true plant, against python-control and closed forms."""

import functools
from concurrent.futures import ProcessPoolExecutor

import control
import matplotlib.pyplot as plt
import numpy as np
import pytest
from truth import Loop, Plant, worst_peaks

import ddc
from ddc.benchmarks import BenchmarkResult, ClosedLoopBenchmark, FeasibilityBenchmark

PLANT = ddc.LinearSystem([[1.1, 0.3], [0, 0.7]], [[0.2], [1.0]])
GAIN = np.array([[-0.8, -0.7]])
MODELS = {"ddc": ddc.EnergyBound.per_sample}


def study(models=MODELS, **changes):
    settings = {"lengths": [20], "epsilons": [0.01], "trials": 2, "restart_every": 10}
    return ClosedLoopBenchmark(PLANT, models, **settings | changes)


def fixed(gain, data):
    return gain


def by_control(data):
    fit = ddc.LinearSystem.fit(data)
    return -control.dlqr(fit.A, fit.B, np.eye(2), np.eye(1))[0]


def records_of(result, label):
    return [record for record in result.to_records() if record["model"] == label]


def test_the_default_is_least_squares_with_the_riccati_gain():
    result = study().run()
    own = study(designs={"least squares": by_control}).run()
    optimum = np.trace(control.dlqr(PLANT.A, PLANT.B, np.eye(2), np.eye(1))[1])
    for a, b in zip(result.to_records(), own.to_records(), strict=True):
        assert a["cost"] == pytest.approx(b["cost"], rel=1e-9)
        assert a["stable"] is True
    assert all(optimum < r["cost"] <= r["guarantee"] for r in records_of(result, "ddc"))
    assert all(r["guarantee"] is None for r in records_of(result, "least squares"))
    for row in result.summary():
        assert (row["refused"], row["unstable"]) == (0, 0)
        assert row["cost_ratio"] == pytest.approx(row["cost"] / optimum)
    assert "cost_ratio" in str(result)


@pytest.mark.parametrize(
    "objective",
    [
        ddc.H2([[1, 0]], [[0.5]], [[0], [1]]),
        ddc.HInfinity([[1, 0]], [[0.5]]),
        ddc.Stability(),
        ddc.Tracking(outputs=0),
    ],
    ids=lambda objective: type(objective).__name__,
)
def test_the_cost_is_in_the_unit_of_the_guarantee(objective):
    data = PLANT.experiment(40, seed=0, restart_every=10)
    controller = ddc.RobustStabilizer(ddc.EnergyBound(0.01), objective).design(data)
    designs = {
        "gain": functools.partial(fixed, controller.gain),
        "law": functools.partial(fixed, controller),
    }
    _, gain, law = study(objective=objective, designs=designs, trials=1).run().to_records()
    loop = Loop.of(Plant(PLANT.A, PLANT.B, np.eye(2), np.eye(2)), controller)
    assert gain["cost"] == law["cost"] == pytest.approx(loop.value(objective, [0]), rel=1e-3)
    assert (gain["guarantee"], law["guarantee"]) == (None, controller.guarantee)


def test_limits_and_discs_are_judged_too():
    A = PLANT.A + PLANT.B @ GAIN
    limits = ddc.WithinLimits(2, 3, disturbance=0.1, start=[1, 0])
    peaks = worst_peaks(A, np.vstack([np.eye(2), GAIN]), 0.1 * np.eye(2), np.array([1.0, 0]))
    radius = np.abs(np.linalg.eigvals(A) - 0.5).max()
    hopeless = {"none": ddc.EnergyBound(1e9)}
    for objective, value in [
        (limits, (peaks / [2, 2, 3]).max()),
        (ddc.PolesWithin(0.5, 0.4) & ddc.LQR(1, 1).at_most(99), radius),
    ]:
        designs = {"own": functools.partial(fixed, GAIN)}
        refused, own = (
            study(hopeless, objective=objective, designs=designs, trials=1).run().to_records()
        )
        assert own["cost"] == pytest.approx(value)
        assert (refused["outcome"], refused["stable"]) == ("infeasible", None)


def test_least_squares_meets_a_requirement_that_no_riccati_equation_has():
    objective = ddc.LQR(1, 1) & ddc.PolesWithin(0.3, 0.2)
    result = study({"none": ddc.EnergyBound(1e9)}, objective=objective, epsilons=[1e-12], trials=1)
    (found,) = records_of(result.run(), "least squares")
    optimum = np.trace(control.dlqr(PLANT.A, PLANT.B, np.eye(2), np.eye(1))[1])
    placed = -control.place(PLANT.A, PLANT.B, [0.3, 0.45])
    by_hand = control.dlyap((PLANT.A + PLANT.B @ placed).T, np.eye(2) + placed.T @ placed)
    assert 1.01 * optimum < found["cost"] < np.trace(by_hand)


def refusing(data):
    raise ddc.InfeasibleError("not today")


def test_a_design_that_fails_becomes_a_record(tmp_path):
    answers = {"none": None, "text": "K", "nan": [[np.nan, 0]], "shape": np.eye(3), "idle": [0, 0]}
    designs = {label: functools.partial(fixed, answer) for label, answer in answers.items()}
    result = study(designs=designs | {"raises": lambda data: 1 / 0, "refuses": refusing}).run()
    rows = {row["model"]: row for row in result.summary()}
    assert [rows[label]["error"] for label in rows] == [0, 2, 2, 2, 2, 0, 2, 0]
    assert (rows["ddc"]["solved"], rows["idle"]["unstable"], rows["refuses"]["refused"]) == (
        2,
        1,
        1,
    )
    assert records_of(result, "idle")[0]["cost"] == np.inf
    assert "ZeroDivisionError" in records_of(result, "raises")[0]["message"]
    assert not result.is_complete
    assert BenchmarkResult(result.benchmark, result.to_records()).summary() == result.summary()
    result.to_csv(tmp_path / "study.csv")
    assert "stable,cost,guarantee" in (tmp_path / "study.csv").read_text()


def test_the_plot_has_a_panel_for_each_figure():
    result = study(lengths=[10, 20]).run()
    axes = result.plot().figure.axes
    assert [ax.get_ylabel() for ax in axes] == ["refused", "unstable", "cost / optimum"]
    ratios = [row["cost_ratio"] for row in result.summary() if row["model"] == "least squares"]
    assert list(axes[2].lines[1].get_ydata()) == ratios
    plt.close("all")


def test_a_box_is_what_gets_simulated():
    """Noise in the ball of epsilon would break this box, and the data would be inconsistent."""
    models = {"box": ddc.BoxBound([0.01, 0.02])}
    result = FeasibilityBenchmark(PLANT, models, lengths=[20], epsilons=[9.0], trials=2).run()
    assert result.summary()[0]["solved"] == 2


@pytest.mark.sweep
def test_results_do_not_depend_on_the_executor():
    from distributed import Client

    expected = study().run().to_records()
    with ProcessPoolExecutor(1) as pool:
        assert study().run(pool).to_records() == expected
    own = study(designs={"own": functools.partial(fixed, GAIN)})
    with Client(processes=False, n_workers=1, dashboard_address=None) as client:
        assert study().run(client.get_executor()).to_records() == expected
        assert own.run(client.get_executor()).to_records() == own.run().to_records()


@pytest.mark.parametrize(
    ("designs", "message"),
    [
        ([by_control], "must map labels"),
        ({"own": GAIN}, "unlike 'own'"),
        ({"ddc": by_control}, "both a model and a design"),
    ],
)
def test_bad_designs_are_named(designs, message):
    with pytest.raises(ddc.DataError, match=message):
        study(designs=designs)
