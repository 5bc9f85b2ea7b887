import itertools

import numpy as np
import pytest
from sweeps import swept

import ddc
from ddc.benchmarks import BenchmarkResult, FeasibilityBenchmark, SizeBenchmark, TimingBenchmark

Figure = pytest.importorskip("matplotlib.figure").Figure
to_hex = pytest.importorskip("matplotlib.colors").to_hex

SCALAR = ddc.plants.scalar()


def invented(kind, labels, lengths, epsilons=1, value=lambda *cell: 1.0, trials=1, **options):
    """A result in which every quantity is this function of the cell; None for infeasible."""
    models = dict.fromkeys(labels, ddc.InstantaneousBound)
    study = kind(SCALAR, models, lengths=lengths, epsilons=epsilons, trials=trials, **options)
    records = []
    for cell in itertools.product(labels, study.epsilons, study.lengths, range(trials)):
        record = dict(zip(("model", "epsilon", "length", "trial"), cell, strict=True))
        record |= {"outcome": "solved" if value(*cell) else "infeasible", "message": ""}
        quantities = ("guarantee", "seconds", "log10_size", "log10_ratio")
        records.append(record | dict.fromkeys(quantities, value(*cell)))
    return BenchmarkResult(study, records)


def drawn(result, layout="constrained", size=None, **options):
    ax = result.plot(Figure(size, layout=layout).subplots(), **options)
    ax.figure.draw_without_rendering()
    return ax


def colors(ax):
    return {line.get_label(): to_hex(line.get_color()) for line in ax.lines}


def legend_texts(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize("size", [(3, 2.5), (6.4, 4.8)])
@pytest.mark.parametrize("labels", ["a", "ab"], ids=["map", "curves"])
@pytest.mark.parametrize(
    ("lengths", "epsilons"),
    [
        (range(1000, 17_000, 1000), [1, 2]),
        ([100, 110, 120, 150, 190], [1, 2]),
        ([10, 20], np.geomspace(1e-3, 1e-2, 40)),
        ([10, 20], np.linspace(0, 1e-3, 8)),
    ],
)
@pytest.mark.sweep
def test_tick_labels_do_not_overlap(lengths, epsilons, labels, size):
    ax = drawn(invented(FeasibilityBenchmark, labels, lengths, epsilons), size=size)
    for axis in (ax.xaxis, ax.yaxis):
        texts = [text for text in axis.get_ticklabels(which="both") if text.get_text()]
        boxes = [text.get_window_extent() for text in texts]
        assert boxes
        assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


def test_a_map_labels_each_cell_where_there_is_room():
    ax = drawn(invented(FeasibilityBenchmark, "a", [10, 200, 3000], [0.5, 2]))
    assert [text.get_text() for text in ax.get_xticklabels()] == ["10", "200", "3000"]
    assert [text.get_text() for text in ax.get_yticklabels()] == ["0.5", "2"]


@pytest.mark.parametrize("layout", ["constrained", None])
@pytest.mark.parametrize(
    ("labels", "epsilons"),
    [("abc", [1, 2, 3, 4, 5]), ([f"m{i}" for i in range(30)], 1), (["word " * 15, *"bcde"], 1)],
    ids=["many levels", "many models", "long label"],
)
@pytest.mark.sweep
def test_a_long_legend_is_beside_the_curves_and_within_the_figure(labels, epsilons, layout):
    ax = drawn(invented(TimingBenchmark, labels, range(10, 70, 10), epsilons), layout)
    box = ax.get_legend().get_window_extent()
    assert not box.overlaps(ax.bbox)
    assert ax.figure.bbox.count_contains(box.corners()) == 4


def test_a_short_legend_stays_inside_only_if_it_covers_nothing():
    def zigzag(label, epsilon, length, trial):
        return 1 + length % 2

    for value, is_inside in ((lambda *cell: cell[2], True), (zigzag, False)):
        ax = drawn(invented(TimingBenchmark, "ab", range(100, 140), value=value))
        assert ax.get_legend().get_window_extent().overlaps(ax.bbox) == is_inside


def test_the_legend_lists_models_and_levels_once_and_keeps_the_users_entries():
    ax = Figure().subplots()
    ax.plot(10, 1, "*", label="mine")
    invented(TimingBenchmark, "ab", range(10, 70, 10), [1, 2, 3, 4, 5]).plot(ax)
    assert legend_texts(ax) == ["mine", "a", "b", *(rf"$\epsilon$ = {e}" for e in range(1, 6))]
    styles = {(line.get_color(), line.get_linestyle(), line.get_marker()) for line in ax.lines}
    assert len(styles) == len(ax.lines)


@pytest.mark.parametrize(
    "labels", swept(["abc", ["a", "tightened", "energy"], "abcdefghijkl"], quick=1)
)
def test_a_model_has_its_own_colour_in_every_figure(labels):
    times = invented(TimingBenchmark, labels, [10, 20])
    expected = colors(drawn(times))
    assert len(set(expected.values())) == len(labels)
    sizes = invented(SizeBenchmark, labels, [10, 20])
    for ax in (drawn(sizes), drawn(times, model=labels[-1])):
        assert colors(ax).items() < expected.items()


def test_a_default_model_keeps_its_colour_among_other_models():
    first = colors(drawn(invented(TimingBenchmark, ["energy", "instantaneous", "tightened"], 10)))
    second = colors(drawn(invented(TimingBenchmark, ["tightened", "mine"], 10)))
    assert first["tightened"] == second["tightened"]


@pytest.mark.parametrize("objective", [ddc.LQR(1, 1), ddc.H2(1, 1), ddc.HInfinity(1, 1)], ids=repr)
def test_a_cost_is_tabulated_and_plotted(objective):
    models, grid = [ddc.EnergyBound.per_sample], {"lengths": 20, "epsilons": 0.1}
    result = FeasibilityBenchmark(SCALAR, models, **grid, trials=3, objective=objective).run()
    median = np.median([record["guarantee"] for record in result.to_records()])
    ax = drawn(result)
    assert ax.lines[0].get_ydata().tolist() == [pytest.approx(median)]
    assert type(objective).__name__ in ax.get_ylabel()
    assert f"{median:.3g} [" in str(result)


@pytest.mark.parametrize(
    ("objective", "shown"), [(ddc.Stability(), 1), (ddc.FastestDecay(), 1), (ddc.Tracking(), 7)]
)
def test_every_objective_but_the_two_rates_is_a_cost(objective, shown):
    result = invented(FeasibilityBenchmark, "a", 10, value=lambda *cell: 7, objective=objective)
    assert drawn(result).lines[0].get_ydata().tolist() == [shown]


def test_a_cost_is_marked_where_only_some_trials_were_certified():
    def cost(label, epsilon, length, trial):
        return length if trial < 3 - epsilon else None

    options = {"value": cost, "trials": 2, "objective": ddc.LQR(1, 1)}
    ax = drawn(invented(FeasibilityBenchmark, "a", 10, [1, 2, 3], **options))
    assert np.array_equal(ax.lines[0].get_ydata(), [10, 10, np.nan], equal_nan=True)
    assert ax.lines[1].get_xydata().tolist() == [[2, 10]]
    assert "not all trials certified" in legend_texts(ax)
    assert ax.get_xlim()[1] > 3
    ax = drawn(invented(FeasibilityBenchmark, "a", [10, 500], [1, 2, 3], **options))
    assert ax.images[0].get_array().tolist() == [[10, 500], [10, 500], [None, None]]
    assert ax.lines[1].get_xydata().tolist() == [[0, 1], [1, 1]]


def test_a_map_without_any_cost_says_so():
    options = {"value": lambda *cell: None, "objective": ddc.LQR(1, 1)}
    ax = drawn(invented(FeasibilityBenchmark, "a", [10, 20], [1, 2], **options))
    assert [text.get_text() for text in ax.texts] == ["no trial certified"]
