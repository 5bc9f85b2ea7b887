"""Ticks at the values of a study's grid, as many as there is room to label.

A grid is unevenly spaced, so a reader cannot infer a value that has no label. matplotlib's
automatic locators label ten cells of a map at most, and their labels overlapped on two of the four
small curve charts in the tests. This locator measures the room instead.

This module needs matplotlib, so it is imported only once there are axes to draw on.
"""

import functools
import math
from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, Locator, NullLocator, StrMethodFormatter

# In units of the font size: the widest digit of common fonts, and a gap that parts two labels.
_DIGIT_WIDTH = 0.65
_GAP = 0.8
_POINTS_PER_INCH = 72


def tick_values(axis: Axis, values: Iterable[float], scale: str) -> None:
    """Give the horizontal axis this scale, and mark these values and those of earlier plots."""
    earlier = axis.get_major_locator()
    positions = {*values, *(earlier.positions if isinstance(earlier, _Spaced) else ())}
    axis.axes.set_xscale(scale)
    axis.set_major_locator(_Spaced(axis, sorted(positions)))
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(NullLocator())


def tick_cells(axis: Axis, values: Sequence[float]) -> None:
    """Label the rows or columns of an image with these values."""
    axis.set_major_locator(_Spaced(axis, range(len(values))))
    axis.set_major_formatter(FuncFormatter(functools.partial(_cell_label, values)))


class _Spaced(Locator):
    """Chooses at each drawing, since a layout or the user may yet resize the axes."""

    def __init__(self, axis: Axis, positions: Sequence[float]) -> None:
        self.positions = positions
        self._marked = axis

    def __call__(self) -> list[float]:
        axis = self._marked
        is_horizontal = axis is axis.axes.xaxis
        widest = max(map(len, axis.get_major_formatter().format_ticks(list(self.positions))))
        font = float(axis.get_major_ticks(1)[0].label1.get_fontsize())
        label_size = widest * _DIGIT_WIDTH if is_horizontal else 1
        room = (label_size + _GAP) * font * axis.figure.dpi / _POINTS_PER_INCH
        points = axis.axes.transData.transform(np.transpose([self.positions] * 2))
        pixels = points[:, 0] if is_horizontal else points[:, 1]
        kept = []
        last = math.inf
        for position, pixel in zip(self.positions, pixels, strict=True):
            if abs(pixel - last) >= room:
                kept.append(position)
                last = pixel
        return kept


def _cell_label(values: Sequence[float], position: float, tick_number: int | None) -> str:
    cell = round(position)
    return f"{values[cell]:g}" if 0 <= cell < len(values) else ""
