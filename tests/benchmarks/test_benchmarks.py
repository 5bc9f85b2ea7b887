import csv
import functools
import io
import itertools
import math
import multiprocessing
import os
import pickle
import sys
import threading
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import attrs
import numpy as np
import pytest

import ddc
from ddc import DataError, EnergyBound, InstantaneousBound
from ddc.benchmarks import (
    Benchmark,
    BenchmarkResult,
    FeasibilityBenchmark,
    SizeBenchmark,
    TimingBenchmark,
)

SCALAR, THIRD = ddc.plants.scalar(), ddc.plants.third_order()
KINDS = [SizeBenchmark, FeasibilityBenchmark, TimingBenchmark]
SPAWN = multiprocessing.get_context("spawn")


class Windows(ddc.DisturbanceModel):
    def __init__(self, epsilon):
        self.epsilon = epsilon

    def constraints(self, data):
        starts = range(0, len(data), 5)
        return [ddc.QuadraticConstraint(5 * self.epsilon, data[i : i + 5]) for i in starts]


class Spy(ddc.DisturbanceModel):
    """An energy bound that remembers its data, and raises on one of its calls."""

    def __init__(self, error=None, on_call=None):
        self.seen, self.error, self.on_call = [], error, on_call

    def constraints(self, data):
        self.seen.append(data)
        if len(self.seen) == self.on_call:
            raise self.error
        return EnergyBound.per_sample(0.1).constraints(data)


class Crash(ddc.DisturbanceModel):
    def constraints(self, data):
        if len(data) == 30:
            os._exit(1)
        return EnergyBound.per_sample(0.1).constraints(data)


def small(kind=FeasibilityBenchmark, **changes):
    fields = {"models": [EnergyBound.per_sample], "lengths": [20], "epsilons": [0.1], "trials": 3}
    return kind(**{"plant": SCALAR} | fields | changes)


def column(result, name):
    return [record[name] for record in result.to_records()]


@pytest.fixture
def ax():
    return pytest.importorskip("matplotlib.figure").Figure().subplots()


@pytest.fixture(scope="module")
def sizes():
    # A lambda cannot be pickled, yet must work with every executor.
    models = {
        "energy": EnergyBound.per_sample,
        "paper": lambda epsilon: InstantaneousBound(epsilon, tighten=False),
        "tightened": InstantaneousBound,
    }
    return SizeBenchmark(THIRD, models, lengths=[15, 30], epsilons=[0.1], trials=2, seed=7).run()


@pytest.fixture(scope="module")
def shares():
    return FeasibilityBenchmark(THIRD, lengths=[6, 200], epsilons=[1e-4, 2, 1e6], trials=2).run()


# What is measured


def test_sizes_match_the_closed_form_for_an_energy_bound():
    spy = Spy()
    result = small(SizeBenchmark, models=[spy]).run()
    for data, found in zip(spy.seen, column(result, "log10_size"), strict=True):
        Z = np.vstack([data.states, data.inputs])
        (residual,) = np.linalg.lstsq(Z.T, data.next_states[0], rcond=None)[1]
        size = (0.1 * len(data) - residual) / math.sqrt(np.linalg.det(Z @ Z.T))
        assert 10**found == pytest.approx(size, rel=1e-4)


def test_ratios_compare_with_the_first_model_on_the_same_data(sizes):
    size, ratio = (
        np.reshape(column(sizes, name), (-1, 3)) for name in ("log10_size", "log10_ratio")
    )
    assert ratio == pytest.approx(size[:, :1] - size)
    assert (np.diff(ratio) > 0).all()


def test_summary_has_the_median_and_the_deciles():
    result = small(SizeBenchmark, trials=11).run()
    ranked, (row,) = sorted(column(result, "log10_size")), result.summary()
    found = [row[f"log10_size{suffix}"] for suffix in ("_p10", "", "_p90")]
    assert found == pytest.approx(ranked[1::4])


def test_feasibility_follows_the_order_of_the_models(shares):
    solved = (np.array(column(shares, "outcome")) == "solved").reshape(-1, 3).astype(int)
    assert (np.diff(solved) >= 0).all()
    cells = [row for row in shares.summary() if (row["epsilon"], row["length"]) == (2, 200)]
    assert [row["share"] for row in cells] == [0, 1, 1]


def test_the_guarantee_is_that_of_the_objective():
    spy, cost = Spy(), ddc.LQR(1.0, 1.0)
    result = small(models=[spy], objective=cost, trials=1).run()
    controller = ddc.RobustStabilizer(EnergyBound.per_sample(0.1), cost).design(spy.seen[0])
    assert column(result, "guarantee") == [pytest.approx(controller.guarantee)]


@pytest.mark.parametrize("method", ["design", "to_picos"])
def test_timing_covers_both_verdicts(method):
    study = small(TimingBenchmark, plant=THIRD, epsilons=[0.01, 50], trials=1, method=method)
    result = study.run()
    assert column(result, "outcome") == ["solved", "infeasible"]
    assert None not in column(result, "seconds")


def test_an_unfinished_solve_of_the_printed_lmi_is_a_solver_failure():
    solver = ddc.Solver(max_iterations=1)
    result = small(TimingBenchmark, plant=THIRD, method="to_picos", solver=solver, trials=1).run()
    assert (column(result, "outcome"), column(result, "seconds")) == (["solver_failure"], [None])


def test_timing_calls_a_function_with_the_data_and_the_model():
    calls = []
    small(TimingBenchmark, method=lambda data, model: calls.append((len(data), model))).run()
    assert calls == [(20, EnergyBound.per_sample(0.1))] * 3


@pytest.mark.parametrize("kind", KINDS)
def test_every_model_gets_the_same_data_and_every_trial_its_own(kind):
    first, second = Spy(), Spy()
    small(kind, models=[first, second]).run()
    assert len(first.seen) == 3
    assert first.seen == second.seen
    assert all(a != b for a, b in itertools.combinations(first.seen, 2))


@pytest.mark.parametrize("kind", KINDS)
def test_a_users_model_works_as_a_class_and_as_an_instance(kind):
    result = small(kind, models=[Windows, Windows(0.1)], trials=1).run()
    assert column(result, "model") == ["Windows", "Windows [1]"]
    assert column(result, "outcome") == ["solved", "solved"]


def test_labels_describe_the_models():
    untightened = functools.partial(InstantaneousBound, tighten=False)
    assert list(small(models=[EnergyBound.per_sample, untightened, EnergyBound(2)]).models) == [
        "EnergyBound.per_sample",
        "InstantaneousBound(tighten=False)",
        "EnergyBound(2)",
    ]


def test_a_subclass_of_the_plant_supplies_the_experiment():
    class Disc(ddc.LinearSystem):
        def experiment(self, length, disturbance, *, seed, restart_every=None):
            return self.simulate([1, -1, 0], initial_state=1)

    result = small(SizeBenchmark, plant=Disc(0.5, 0.5), lengths=3, epsilons=1, trials=1).run()
    assert 10 ** column(result, "log10_size")[0] == pytest.approx(1.5, rel=1e-4)


# Seeds and executors


def test_records_depend_on_the_seed_but_not_on_the_grid():
    study = small(SizeBenchmark)
    records = study.run().to_records()
    wider = attrs.evolve(study, lengths=[10, 20], epsilons=[0.01, 0.1], trials=4).run()
    assert all(record in wider.to_records() for record in records)
    assert not any(r in records for r in attrs.evolve(study, seed=1).run().to_records())


def assert_same(found, expected):
    # Workers may use another number of BLAS threads, which can change the last digits.
    assert found.to_records() == [pytest.approx(record) for record in expected.to_records()]


@pytest.mark.parametrize(
    "pool",
    [
        functools.partial(ThreadPoolExecutor, 1),
        functools.partial(ThreadPoolExecutor, 4),
        pytest.param(functools.partial(ProcessPoolExecutor, 2, SPAWN), marks=pytest.mark.sweep),
    ],
    ids=["one thread", "four threads", "processes"],
)
def test_results_do_not_depend_on_the_executor(sizes, pool):
    with pool() as executor:
        assert_same(sizes.benchmark.run(executor), sizes)
        assert executor.submit(abs, -1).result() == 1


@pytest.mark.sweep
def test_results_are_the_same_on_a_dask_cluster(sizes):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert_same(sizes.benchmark.run(client.get_executor()), sizes)
        with pytest.raises(DataError, match="get_executor"):
            sizes.benchmark.run(client)


# Failures


def test_outcomes_are_counted_apart():
    models = {
        "good": InstantaneousBound,
        "loose": EnergyBound(1e9),
        "false": InstantaneousBound(1e-6),
        "failing": Spy(ddc.SolverError("stalled"), on_call=2),
    }
    result = small(plant=ddc.LinearSystem(1.05, 1), models=models).run()
    names = ("solved", "infeasible", "inconsistent", "solver_failure", "share")
    assert [[row[name] for name in names] for row in result.summary()] == [
        [3, 0, 0, 0, 1],
        [0, 3, 0, 0, 0],
        [0, 0, 3, 0, 0],
        [2, 0, 0, 1, 1],
    ]
    assert result.is_complete
    assert "solver_failure" in str(result)


def test_an_unbounded_set_has_no_size():
    result = small(SizeBenchmark, lengths=[1], trials=1).run()
    assert (column(result, "outcome"), column(result, "log10_size")) == (["unbounded"], [None])
    assert result.is_complete


def test_an_error_costs_one_record(caplog):
    result = small(models=[Spy(KeyError("typo"), on_call=2), Spy()]).run()
    assert column(result, "outcome") == ["solved"] * 2 + ["error"] + ["solved"] * 3
    assert not result.is_complete
    assert "KeyError: 'typo'" in str(result)
    assert "KeyError: 'typo'" in caplog.text


def test_an_unstable_plant_needs_restarts():
    study = small(plant=ddc.LinearSystem(3, 1), lengths=[5, 1000], trials=1)
    result = study.run()
    assert column(result, "outcome") == ["solved", "error"]
    assert "restart_every" in str(result)
    assert column(attrs.evolve(study, restart_every=5).run(), "outcome") == ["solved"] * 2


@pytest.mark.parametrize("threaded", [False, True])
def test_an_interrupt_keeps_the_finished_trials(threaded, ax):
    expected = small(models=[Spy()], lengths=[10, 20, 30]).run().to_records()
    study = small(models=[Spy(KeyboardInterrupt(), on_call=3)], lengths=[10, 20, 30])
    with ThreadPoolExecutor(1) as executor:
        result = study.run(executor if threaded else None)
    assert result.to_records()[:2] == expected[:2]
    assert expected[2] not in result.to_records()
    assert not result.is_complete
    assert "Incomplete" in str(result)
    assert "incomplete" in repr(result)
    assert result.plot(ax).lines[0].get_ydata()[0] == 1


def test_an_interrupt_cancels_the_waiting_trials():
    class Stuck(Executor):
        def submit(self, task):
            if len(futures) == 3:
                raise KeyboardInterrupt
            futures.append(Future())
            if len(futures) == 1:
                futures[0].set_result(task())
            return futures[-1]

    futures = []
    assert column(small(trials=5).run(Stuck()), "trial") == [0]
    assert [future.cancelled() for future in futures] == [False, True, True]


def test_an_executor_that_closes_does_not_hang_the_run():
    submitted = threading.Semaphore(0)

    class Closing(ThreadPoolExecutor):
        def submit(self, task):
            future = super().submit(task)
            submitted.release()
            return future

    def close(data, model):
        for _ in range(3):
            submitted.acquire(timeout=30)
        executor.shutdown(wait=False, cancel_futures=True)

    with Closing(1) as executor:
        result = small(TimingBenchmark, method=close).run(executor)
    assert column(result, "outcome") == ["solved", "error", "error"]


@pytest.mark.sweep
def test_a_dead_worker_keeps_the_finished_trials():
    with ProcessPoolExecutor(1, SPAWN) as executor:
        result = small(models=[Crash()], lengths=[20, 30], trials=2).run(executor)
    assert column(result, "outcome") == ["solved", "error", "error", "error"]
    assert "BrokenProcessPool" in str(result)


# Progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "progress", "shown"),
    [
        (Terminal, None, True),
        (Terminal, False, False),
        (io.StringIO, None, False),
        (io.StringIO, True, True),
    ],
)
@pytest.mark.parametrize("threaded", [False, True])
def test_progress_bar(monkeypatch, stream, progress, shown, threaded):
    pytest.importorskip("tqdm")
    monkeypatch.setattr(sys, "stderr", stream())
    with ThreadPoolExecutor(1) as executor:
        small().run(executor if threaded else None, progress)
    assert ("3/3" in sys.stderr.getvalue()) == shown


def test_a_notebook_gets_a_progress_bar(monkeypatch, capsys):
    pytest.importorskip("tqdm.auto")
    monkeypatch.setitem(sys.modules, "ipykernel", None)
    small().run()
    assert "3/3" in capsys.readouterr().err


def test_tqdm_is_needed_only_when_asked_for(monkeypatch):
    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    assert small().run().is_complete
    with pytest.raises(ImportError, match="pip install tqdm"):
        small().run(progress=True)


# Results


def test_the_table_has_a_line_for_each_cell(sizes):
    heading, *lines = str(sizes).splitlines()
    assert heading.split()[:6] == ["model", "epsilon", "length", "trials", "solved", "log10_size"]
    assert [line.split()[0] for line in lines[::2]] == ["energy", "paper", "tightened"]
    assert {len(line) for line in lines} == {len(heading)}


def test_csv_holds_the_records_exactly(shares, tmp_path):
    shares.to_csv(tmp_path / "shares.csv")
    with (tmp_path / "shares.csv").open(encoding="utf-8", newline="") as file:
        assert list(csv.DictReader(file)) == [
            {name: "" if value is None else str(value) for name, value in record.items()}
            for record in shares.to_records()
        ]
    with pytest.raises(DataError, match="Cannot write"):
        shares.to_csv(tmp_path / "missing" / "shares.csv")


def test_a_result_is_a_value(shares):
    shares.to_records()[0]["outcome"] = "error"
    assert shares.is_complete
    assert pickle.loads(pickle.dumps(shares)) == shares
    assert BenchmarkResult(shares.benchmark, shares.to_records()) == shares
    with pytest.raises(attrs.exceptions.FrozenInstanceError):
        shares.benchmark.trials = 1
    with pytest.raises(TypeError):
        shares.benchmark.models["other"] = InstantaneousBound


def test_records_must_belong_to_the_benchmark(shares):
    with pytest.raises(DataError, match="records must come from"):
        BenchmarkResult(small(), shares.to_records())
    with pytest.raises(DataError, match="records must be mappings"):
        BenchmarkResult(small(SizeBenchmark), shares.to_records())
    with pytest.raises(DataError, match="benchmark must be"):
        BenchmarkResult("sizes", [])


@pytest.mark.parametrize("kind", KINDS)
def test_a_result_without_records_prints_and_plots(kind, ax):
    result = BenchmarkResult(small(kind), [])
    assert "0 of 3" in str(result)
    assert np.isnan(result.plot(ax).lines[0].get_ydata()).all()


def test_the_size_plot_shows_the_median_ratios(sizes, ax):
    assert sizes.plot(ax) is ax
    assert [line.get_label() for line in ax.lines] == ["paper", "tightened"]
    medians = [row["log10_ratio"] for row in sizes.summary()[2:]]
    assert np.concatenate([line.get_ydata() for line in ax.lines]).tolist() == medians
    assert len(ax.collections) == 2


def test_feasibility_is_a_map_for_one_model_and_curves_for_several(shares, ax):
    failed = [r | {"outcome": "solver_failure"} for r in shares.to_records()[3:4]]
    result = BenchmarkResult(shares.benchmark, failed + shares.to_records()[4:])
    result.plot(ax, model="energy")
    assert ax.images[0].get_array().tolist() == [[1, 1], [0, 0], [0, 0]]
    assert ax.lines[0].get_xydata().tolist() == [[1, 0]]
    assert len(shares.plot(ax.figure.add_subplot()).lines) == 6
    with pytest.raises(DataError, match="model must be one of"):
        shares.plot(ax, model="enrgy")


# Arguments


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("plant", ddc.plants.scalar),
        ("models", []),
        ("models", "energy"),
        ("models", [0.1]),
        ("models", {1: InstantaneousBound}),
        ("models", [lambda epsilon: epsilon]),
        ("models", [Crash]),
        ("lengths", []),
        ("lengths", [0]),
        ("lengths", [2.5]),
        ("epsilons", [-1]),
        ("epsilons", [math.nan]),
        ("epsilons", "0.1"),
        ("trials", 0),
        ("seed", None),
        ("seed", -1),
        ("restart_every", 0),
        ("solver", "cvxopt"),
        ("objective", "lqr"),
        ("method", "paper"),
    ],
)
def test_a_bad_argument_is_named(name, value):
    with pytest.raises(DataError, match=name):
        small(TimingBenchmark, **{name: value})


@pytest.mark.parametrize(("name", "value"), [("executor", 4), ("progress", "yes")])
def test_a_bad_argument_of_run_is_named(name, value):
    with pytest.raises(DataError, match=name):
        small().run(**{name: value})


def test_grids_may_be_arrays_or_single_values():
    study = small(lengths=np.array([30, 10, 30]), epsilons=np.float64(0.5), models=EnergyBound(1))
    assert (study.lengths, study.epsilons, len(study.models)) == ((10, 30), (0.5,), 1)


def test_the_base_class_is_abstract():
    with pytest.raises(TypeError, match="abstract"):
        small(Benchmark)


@pytest.mark.parametrize("label", [r"$\frac{$", r"$\epsilon$", "5$"])
@pytest.mark.parametrize("grid", [[0.1], [0.1, 0.2]])
def test_any_label_can_be_drawn(label, grid):
    import matplotlib.pyplot as plt

    models = {label: ddc.EnergyBound.per_sample}
    study = ddc.benchmarks.FeasibilityBenchmark(
        ddc.plants.scalar(), models, lengths=[5, 9], epsilons=grid, trials=1
    )
    axes = np.ravel(study.run().plot())[0]
    axes.figure.canvas.draw()
    legend = axes.get_legend()
    shown = axes.get_title() if legend is None else legend.get_texts()[0].get_text()
    assert shown == (r"\$\frac{\$" if "frac" in label else label)
    plt.close("all")
