"""Pictures of a study's summary."""

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ddc._support.values import Array
from ddc.benchmarks._records import FAILURES, Record
from ddc.plot import _axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TITLES = {"length": "transitions $T$", "epsilon": r"true bound $\epsilon$"}
_SYMBOLS = {"length": "$T$", "epsilon": r"$\epsilon$"}
_DASHES = ("-", "--", "-.", ":")


def distinct(rows: Sequence[Record], name: str) -> list[object]:
    return list(dict.fromkeys(row[name] for row in rows))


def curves(rows: Sequence[Record], quantity: str, title: str, ax: "Axes | None") -> "Axes":
    """A quantity along the longer side of the grid, with a band if it has a spread."""
    along, across = sorted(_TITLES, key=lambda name: -len(distinct(rows, name)))
    ax = _axes(ax, _TITLES[along], title)
    levels = distinct(rows, across)
    for model in distinct(rows, "model"):
        color = None
        for level, dashes in zip(levels, itertools.cycle(_DASHES)):
            points = [row for row in rows if (row["model"], row[across]) == (model, level)]
            label = f"{model}, {_SYMBOLS[across]} = {level:g}" if len(levels) > 1 else model
            x, y = _numbers(points, along), _numbers(points, quantity)
            color = ax.plot(x, y, dashes, marker=".", color=color, label=label)[0].get_color()
            if f"{quantity}_p10" in points[0]:
                low, high = (_numbers(points, f"{quantity}_{end}") for end in ("p10", "p90"))
                ax.fill_between(x, low, high, color=color, alpha=0.2, linewidth=0)
    if _numbers(rows, along).min() > 0:
        ax.set_xscale("log")
    ax.legend(frameon=False, fontsize="small")
    return ax


def share_map(rows: Sequence[Record], title: str, ax: "Axes | None") -> "Axes":
    """One model's shares in colour, with a cross on each cell in which a trial failed."""
    lengths, epsilons = distinct(rows, "length"), distinct(rows, "epsilon")
    shape = len(epsilons), len(lengths)
    ax = _axes(ax, _TITLES["length"], _TITLES["epsilon"])
    shares = _numbers(rows, "share").reshape(shape)
    image = ax.imshow(shares, vmin=0, vmax=1, origin="lower", aspect="auto", cmap="viridis")
    failed = [any(row[name] for name in FAILURES) for row in rows]
    up, right = np.reshape(failed, shape).nonzero()
    ax.plot(right, up, "x", color="red")
    for axis, values in ((ax.xaxis, lengths), (ax.yaxis, epsilons)):
        step = -(-len(values) // 16)
        axis.set_ticks(range(0, len(values), step), [f"{value:g}" for value in values[::step]])
    ax.set_title(ax.get_title() or rows[0]["model"])
    ax.figure.colorbar(image, ax=ax, label=title)
    return ax


def _numbers(rows: Sequence[Record], name: str) -> Array:
    """A column, with NaN for None so that a curve shows a gap."""
    return np.array([row[name] for row in rows], dtype=float)
