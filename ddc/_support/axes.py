"""The axes that a plot draws on.

Every plot takes the user's axes or makes its own. matplotlib is an extra, so it is imported only
then.
"""

from typing import TYPE_CHECKING

from ddc._support import extras
from ddc.errors import DataError

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def labelled_axes(ax: "Axes | None", xlabel: str, ylabel: str) -> "Axes":
    """The axes to draw on, labelled unless the user has done that."""
    if ax is None:
        axes: Axes = extras.require("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
    elif isinstance(ax, extras.require("matplotlib.axes", "plot").Axes):
        axes = ax
    else:
        raise DataError(f"ax must be matplotlib axes, not {type(ax).__name__}.")
    axes.set(xlabel=axes.get_xlabel() or xlabel, ylabel=axes.get_ylabel() or ylabel)
    return axes


def drawable(label: str) -> str:
    """The label as it is, or as plain text if its dollar signs enclose no valid mathematics."""
    # matplotlib reads a label as mathematics if its dollar signs come in pairs.
    dollars = label.count("$") - label.count("\\$")
    if dollars and dollars % 2 == 0:
        try:
            extras.require("matplotlib.mathtext", "plot").MathTextParser("path").parse(label)
        except ValueError:
            return label.replace("\\$", "$").replace("$", "\\$")
    return label


def stacked_axes(ax: "Axes | None", count: int) -> list["Axes"]:
    """The place of these axes, or of new ones, divided into panels. They become the first."""
    first = labelled_axes(ax, "", "")
    place = first.get_subplotspec()
    if place is None:
        raise DataError("ax must be one of a figure's subplots, since it is divided into panels.")
    grid = place.subgridspec(count, 1)
    first.set_subplotspec(grid[0])
    return [first, *(first.figure.add_subplot(grid[j]) for j in range(1, count))]
