"""Pictures of a study's summary: curves along its grid, or a map over it.

A failed or uncertified trial must not vanish from a picture, since that flatters a model. So it
leaves a gap or a mark.
"""

import itertools
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ddc._support.axes import drawable, labelled_axes
from ddc._support.values import Array
from ddc.benchmarks._models import STANDARD
from ddc.benchmarks._records import FAILURES, Record

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TITLES = {"length": "transitions $T$", "epsilon": r"true bound $\epsilon$"}
_SYMBOLS = {"length": "$T$", "epsilon": r"$\epsilon$"}
_DASHES = ("-", "--", "-.", ":")
# Five, against four dashes, so that twenty levels differ in one or the other.
_MARKERS = ("o", "s", "^", "D", "v")
# Matplotlib's default cycle has this many colours. Further models take the pale ones of "tab20".
_CYCLE = 10
_PALE = (
    "#aec7e8",
    "#ffbb78",
    "#98df8a",
    "#ff9896",
    "#c5b0d5",
    "#c49c94",
    "#f7b6d2",
    "#c7c7c7",
    "#dbdb8d",
    "#9edae5",
)
_PARTIAL = "not all trials certified"
_HOLLOW: dict[str, Any] = {"linestyle": "", "marker": "o", "markerfacecolor": "white"}


def distinct(rows: Sequence[Record], name: str) -> list[Any]:
    return list(dict.fromkeys(row[name] for row in rows))


def curves(
    rows: Sequence[Record],
    quantity: str,
    title: str,
    ax: "Axes | None",
    models: Iterable[str],
    *,
    legend: bool = True,
    **settings: Any,
) -> "Axes":
    """A quantity along the longer side of the grid, with a band if it has a spread.

    The colour tells the model, among all the ``models`` of the study, and the dashes tell the
    place on the shorter side. The ``settings`` are those of ``Axes.set``.
    """
    along, across = sorted(_TITLES, key=lambda name: -len(distinct(rows, name)))
    ax = labelled_axes(ax, _TITLES[along], title)
    from ddc.benchmarks._legend import add_legend, entries, existing_entries
    from ddc.benchmarks._ticks import tick_values

    earlier = existing_entries(ax)
    colors = _colors(models)
    levels = distinct(rows, across)
    names = {level: f"{_SYMBOLS[across]} = {level:g}" for level in levels}
    strokes: dict[float, dict[str, Any]] = {
        level: {"linestyle": dashes, "marker": marker, "markersize": 3.5}
        for level, dashes, marker in zip(
            levels, itertools.cycle(_DASHES), itertools.cycle(_MARKERS)
        )
    }
    for model, level in itertools.product(distinct(rows, "model"), levels):
        points = [row for row in rows if (row["model"], row[across]) == (model, level)]
        label = f"{model}, {names[level]}" if len(levels) > 1 else model
        x = _numbers(points, along)
        y = _numbers(points, quantity)
        color = colors[model]
        ax.plot(x, y, color=color, label=drawable(label), **strokes[level])
        if f"{quantity}_p10" in points[0]:
            low, high = (_numbers(points, f"{quantity}_{end}") for end in ("p10", "p90"))
            ax.fill_between(x, low, high, color=color, alpha=0.2, linewidth=0)
        if any(partial := _is_partial(points, quantity)):
            ax.plot(x[partial], y[partial], color=color, **_HOLLOW)
    grid = distinct(rows, along)
    ax.update_datalim([(value, 1) for value in grid], updatey=False)  # Shows a gap at either end.
    tick_values(ax.xaxis, grid, "log" if min(grid) > 0 else "linear")
    ax.set(**settings)

    key: dict[str, dict[str, Any]] = {m: {"color": colors[m]} for m in distinct(rows, "model")}
    if len(levels) > 1:
        key |= {names[level]: {"color": "gray"} | strokes[level] for level in levels}
    if any(_is_partial(rows, quantity)):
        key[_PARTIAL] = {"color": "gray"} | _HOLLOW
    if legend:
        add_legend(ax, earlier + entries(key))
    return ax


def grid_map(
    rows: Sequence[Record], quantity: str, title: str, ax: "Axes | None", **scale: Any
) -> "Axes":
    """One model's quantity in colour, with a cross on each cell in which a trial failed.

    The ``scale`` is that of ``Axes.imshow``.
    """
    lengths = distinct(rows, "length")
    epsilons = distinct(rows, "epsilon")
    shape = len(epsilons), len(lengths)
    ax = labelled_axes(ax, _TITLES["length"], _TITLES["epsilon"])
    from ddc.benchmarks._ticks import tick_cells

    values = _numbers(rows, quantity).reshape(shape)
    image = ax.imshow(values, origin="lower", aspect="auto", cmap="viridis", **scale)
    failed = [any(row[name] for name in FAILURES) for row in rows]
    up, right = np.reshape(failed, shape).nonzero()
    ax.plot(right, up, "x", color="red", zorder=3)
    if any(partial := _is_partial(rows, quantity)):
        up, right = np.reshape(partial, shape).nonzero()
        ax.plot(right, up, color="black", **_HOLLOW)
        title += f"\n○ {_PARTIAL}"
    tick_cells(ax.xaxis, lengths)
    tick_cells(ax.yaxis, epsilons)
    ax.set_title(ax.get_title() or drawable(rows[0]["model"]))
    bar = ax.figure.colorbar(image, ax=ax, label=title)
    if np.isnan(values).all():
        bar.set_ticks([])
        ax.text(0.5, 0.5, "no trial certified", ha="center", transform=ax.transAxes)
    return ax


def _colors(models: Iterable[str]) -> dict[str, str]:
    """The default labels have their colours in every study; others take the free ones in turn."""
    palette = [*(f"C{index}" for index in range(_CYCLE)), *_PALE]
    labels = list(models)
    fixed = {label: palette[index] for index, label in enumerate(STANDARD) if label in labels}
    free = itertools.cycle(color for color in palette if color not in fixed.values())
    return {label: fixed.get(label) or next(free) for label in labels}


def _is_partial(rows: Sequence[Record], quantity: str) -> list[bool]:
    """Where a guarantee is the median of the certified trials only, which flatters the model."""
    return [quantity == "guarantee" and 0 < (row["share"] or 0) < 1 for row in rows]


def _numbers(rows: Sequence[Record], name: str) -> Array:
    """A column, with NaN for None so that a curve shows a gap."""
    return np.array([row[name] for row in rows], dtype=float)
