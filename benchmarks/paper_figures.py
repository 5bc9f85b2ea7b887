"""One function for each figure. It draws on an empty figure and prints what the docs quote."""

import itertools
from collections.abc import Callable

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from measure import HELD_OUT
from paper_studies import LOOSENESS, Example1, loose_label

import ddc
from ddc.benchmarks import BenchmarkResult

# The result of a study by its name, or None if its solver is not installed.
Results = Callable[[str], BenchmarkResult | None]

UNIT, UNIT_ENERGY = ddc.InstantaneousBound(1.0), ddc.EnergyBound.per_sample(1.0)
SHOWN_LENGTHS = (3, 250, 500, 750, 1000)
COLORS = {"energy": "tab:blue", "instantaneous": "tab:orange", "tightened": "tab:green"}


def example_1(figure: Figure, results: Results) -> None:
    """Figure 1: the third sample makes the energy set larger."""
    ax, data = figure.subplots(), Example1().experiment(3, UNIT, seed=0)
    for length, color in ((1, "0.6"), (2, "C0"), (3, "C1")):
        plants = ddc.ConsistentSet(data[:length], UNIT_ENERGY)
        view = [(-1.5, 2.5), (-1.5, 2.5)]
        ddc.plot.consistent_set(plants, ax, limits=view, label=f"$T$ = {length}", color=color)
        size = f"size {plants.ellipsoid().size:.4g}" if plants.is_bounded else "unbounded"
        print(f"T = {length}: {size}")
    _finish_plane(ax, "Energy bound")
    _legend(ax)


def energy_sets(figure: Figure, results: Results) -> None:
    """Figure 2: the energy set stops shrinking."""
    ax = figure.subplots()
    for data, color in _growing_data():
        ellipsoid = ddc.ConsistentSet(data, UNIT_ENERGY).ellipsoid()
        ddc.plot.ellipsoid(ellipsoid, ax, label=f"$T$ = {len(data)}", color=color)
        print(f"T = {len(data)}: size {ellipsoid.size:.3g}")
    _finish_plane(ax, "Energy bound")
    _legend(ax)


def instantaneous_sets(figure: Figure, results: Results) -> None:
    """Figure 3: the intersection and its outer ellipsoid, at three magnifications."""
    figure.set_size_inches(10.5, 3.4)
    axes = figure.subplots(1, 3)
    for data, color in _growing_data():
        plants = ddc.ConsistentSet(data, UNIT)
        ellipsoid = plants.ellipsoid()
        for ax, half in zip(axes, (1.1, 0.25, 0.04), strict=True):
            if len(data) == SHOWN_LENGTHS[0] and ax is not axes[0]:
                continue  # It would cover the whole view.
            view = [(0.5 - half, 0.5 + half)] * 2
            ddc.plot.consistent_set(plants, ax, limits=view, color=color)
            ddc.plot.ellipsoid(ellipsoid, ax, label=f"$T$ = {len(data)}", color=color)
        print(f"T = {len(data)}: size {ellipsoid.size:.3g}")
    for ax, title in zip(axes, ("Instantaneous bound", "Closer", "Closer still"), strict=True):
        _finish_plane(ax, title)
    _legend(axes[0])


def scalar_ratio(figure: Figure, results: Results) -> None:
    """Figure 4: how much smaller the outer ellipsoid is than the energy set."""
    result = results("scalar_ratio")
    _ratio(figure, result, "Scalar plant", claim=(200, np.log10(30)))
    ratios = 10 ** _values(result, "log10_ratio", model="instantaneous", length=200)
    low, median, high = np.quantile(ratios, [0.1, 0.5, 0.9])
    print(
        f"T = 200: ratio {median:.3g} [{low:.3g}, {high:.3g}], from {ratios.min():.3g} to "
        f"{ratios.max():.3g}, above 30 in {np.sum(ratios > 30)} of {len(ratios)} trials"
    )


def third_order_ratio(figure: Figure, results: Results) -> None:
    """Figure 5: the same for the third-order plant."""
    _ratio(figure, results("third_order_ratio"), r"Third-order plant, $\epsilon$ = 0.1", (100, 2))


def timing(figure: Figure, results: Results) -> None:
    """Figure 6: computation times, with the exponent of their growth over the last decade."""
    figure.set_size_inches(10.5, 3.8)
    titles = {
        "time_cvxopt": "The paper's LMI, PICOS and CVXOPT",
        "time_clarabel": "The paper's LMI, CVXPY and Clarabel",
        "time_design": "ddc's design, with its checks",
    }
    measured = {name: result for name in titles if (result := results(name)) is not None}
    axes = figure.subplots(1, len(measured), sharex=True, sharey=True)
    for ax, (name, result) in zip(axes, measured.items(), strict=True):
        result.plot(ax).set_title(titles[name])
        ax.label_outer()
        for model in result.benchmark.models:
            rows = [row for row in result.summary() if row["model"] == model and row["seconds"]]
            rows = [row for row in rows if 10 * row["length"] >= rows[-1]["length"]]
            if len(rows) > 1:
                lengths, seconds = ([row[key] for row in rows] for key in ("length", "seconds"))
                slope = np.polyfit(np.log(lengths), np.log(seconds), 1)[0]
                print(f"{name}, {model}: T^{slope:.2f} for T = {lengths[0]} to {lengths[-1]}")


def energy_map(figure: Figure, results: Results) -> None:
    """Figure 7: feasibility with the energy bound."""
    _maps(figure, results("energy_map"))


def instantaneous_map(figure: Figure, results: Results) -> None:
    """Figure 8: feasibility with the instantaneous bound, as in the paper and tightened."""
    figure.set_size_inches(10.5, 4.6)
    _maps(figure, results("instantaneous_map"))


def loose_bound(figure: Figure, results: Results) -> None:
    """Not in the paper: the benefit of tightening when the stated bound exceeds the true one."""
    figure.set_size_inches(10.5, 3.8)
    left, right = figure.subplots(1, 2)
    sizes, feasibility = results("loose_size"), results("loose_feasibility")
    factors = [f for f in LOOSENESS if loose_label("tightened", f) in sizes.benchmark.models]
    (length,) = sizes.benchmark.lengths

    def draw(ax, title, model, spreads):
        low, median, high = np.transpose(spreads)
        ax.plot(factors, median, ".-", color=COLORS[model], label=model)
        ax.fill_between(factors, low, high, color=COLORS[model], alpha=0.2, linewidth=0)
        ax.set(xlabel="stated bound / true bound", ylabel=title, title=f"$T$ = {length}")
        for factor, spread in zip(factors, spreads, strict=True):
            print(f"{loose_label(model, factor)}: {title} {_spread(*spread)}")

    def benefit(factor):
        size = {
            (record["model"], record["trial"]): record["log10_size"]
            for record in sizes.to_records()
        }
        labels = [loose_label(model, factor) for model in ("instantaneous", "tightened")]
        pairs = [[size.get((label, t)) for label in labels] for t in range(sizes.benchmark.trials)]
        return np.quantile([a - b for a, b in pairs if None not in (a, b)], [0.1, 0.5, 0.9])

    draw(left, "orders of magnitude saved in size", "tightened", [benefit(f) for f in factors])
    for model in ("instantaneous", "tightened"):
        limits = [noise_limits(feasibility, loose_label(model, f), length) for f in factors]
        draw(right, "largest true bound certified", model, limits)
    left.set_ylim(bottom=0)
    right.set_yscale("log")
    right.legend(frameon=False)


FIGURES = {
    draw.__name__: draw
    for draw in (
        example_1, energy_sets, instantaneous_sets, scalar_ratio, third_order_ratio, timing,
        energy_map, instantaneous_map, loose_bound,
    )
}  # fmt: skip


def noise_limits(result: BenchmarkResult, model: str, length: int) -> list[float]:
    """The epsilons at which the share certified falls to 90%, 50% and 10%; NaN off the grid.

    They are the 10th percentile, the median and the 90th percentile of the noise that an
    experiment withstands, interpolated in the logarithm of epsilon.
    """
    rows = [row for row in result.summary() if (row["model"], row["length"]) == (model, length)]
    points = [(np.log(row["epsilon"]), row["share"]) for row in rows if row["share"] is not None]

    def crossing(level: float) -> float:
        for (x0, above), (x1, below) in itertools.pairwise(points):
            if above >= level > below:
                return float(np.exp(x0 + (x1 - x0) * (above - level) / (above - below)))
        return np.nan

    return [crossing(level) for level in (0.9, 0.5, 0.1)]


def _growing_data() -> list[tuple[ddc.Dataset, np.ndarray]]:
    data = Example1().experiment(SHOWN_LENGTHS[-1], UNIT, seed=HELD_OUT)
    colors = colormaps["viridis"](np.linspace(0.9, 0, len(SHOWN_LENGTHS)))
    return [(data[:length], color) for length, color in zip(SHOWN_LENGTHS, colors, strict=True)]


def _finish_plane(ax, title: str) -> None:
    ax.plot(0.5, 0.5, "+", color="red", label="true plant")
    ax.set(aspect="equal", title=title)


def _legend(ax) -> None:
    ax.figure.legend(*ax.get_legend_handles_labels(), frameon=False, loc="outside right upper")


def _ratio(figure: Figure, result: BenchmarkResult, title: str, claim: tuple[int, float]) -> None:
    ax = figure.subplots()
    ax.plot(*claim, "*", color="black", markersize=10, zorder=3, label="stated in the paper")
    result.plot(ax).set_title(title)
    # For one state the two curves coincide.
    ax.lines[-1].set_linestyle("--")
    ax.legend(frameon=False)


def _maps(figure: Figure, result: BenchmarkResult) -> None:
    models = result.benchmark.models
    for ax, model in zip(figure.subplots(1, len(models), squeeze=False)[0], models, strict=True):
        result.plot(ax, model=model)
        for length in result.benchmark.lengths:
            limits = _spread(*noise_limits(result, model, length))
            print(f"{model}, T = {length}: largest true bound certified {limits}")


def _values(result: BenchmarkResult, quantity: str, **where) -> np.ndarray:
    records = [record for record in result.to_records() if where.items() <= record.items()]
    return np.array([record[quantity] for record in records if record[quantity] is not None])


def _spread(low: float, median: float, high: float) -> str:
    return f"{median:.3g} [{low:.3g}, {high:.3g}]"
