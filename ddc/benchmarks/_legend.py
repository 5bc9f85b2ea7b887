"""A legend that leaves the curves visible.

matplotlib places the legend, and this module only chooses between inside and beside the axes.
``loc="best"`` alone never leaves the axes. With it, seven of the eight legends whose place the
tests check covered the plot.

This module needs matplotlib, so it is imported only once there are axes to draw on.
"""

import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.legend import Legend
from matplotlib.lines import Line2D

from ddc._support.axes import drawable

# A longer legend may fit between the curves now, but not once the axes are one panel of several.
_MOST_INSIDE = 4
# Characters in a line: about a third of the width of a figure of the default size.
_LINE_LENGTH = 28
# The share of their width that axes keep, however wide the legend.
_LEAST_WIDTH = 0.3

Entry = tuple[Artist, str]


def entries(styles: Mapping[str, Mapping[str, Any]]) -> list[Entry]:
    """A sample line for each label, drawn with these properties."""
    return [(Line2D([], [], **style), label) for label, style in styles.items()]


def existing_entries(ax: Axes) -> list[Entry]:
    """What the user, or an earlier plot, has labelled."""
    return list(zip(*ax.get_legend_handles_labels(), strict=True))


def add_legend(ax: Axes, listed: Sequence[Entry]) -> None:
    """Inside the axes if it is short and finds an empty place, otherwise to their right."""
    handles = [handle for handle, _ in listed]
    labels = [_wrapped(drawable(label)) for _, label in listed]
    look: dict[str, Any] = {"frameon": False, "fontsize": "small", "handlelength": 2.8}
    ax.autoscale_view()
    inside = ax.legend(handles, labels, loc="best", **look)
    if len(listed) <= _MOST_INSIDE and not _covers_a_curve(inside, ax):
        inside.set_in_layout(False)  # Or a narrow panel would shrink further to make room for it.
        return
    columns = math.ceil(inside.get_window_extent().height / ax.bbox.height)
    beside = ax.legend(
        handles, labels, loc="upper left", bbox_to_anchor=(1, 1), ncols=columns, **look
    )
    if ax.figure.get_layout_engine() is None:  # Nothing else will make room.
        share = 1 - (beside.get_window_extent().x1 - ax.bbox.x1) / ax.bbox.width
        ax.set_position(ax.get_position().shrunk(max(share, _LEAST_WIDTH), 1))


def _wrapped(label: str) -> str:
    """Broken at spaces and after a bracket, unless it holds mathematics, which a break spoils."""
    if "$" in label or len(label) <= _LINE_LENGTH:
        return label
    lines = textwrap.fill(label.replace("(", "( "), _LINE_LENGTH, break_long_words=False)
    return lines.replace("( ", "(")


def _covers_a_curve(legend: Legend, ax: Axes) -> bool:
    box = legend.get_window_extent()
    paths = (line.get_transform().transform_path(line.get_path()) for line in ax.lines)
    return any(
        path.intersects_bbox(box, filled=False) or box.count_contains(path.vertices)
        for path in paths
    )
