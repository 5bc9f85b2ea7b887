"""Feedforward as it runs on a rig: on the changes of the loads, so that it starts without a bump.

A load's reading is never trusted further than the inputs could answer. Whatever is not fed forward
is left to feedback, so this guard cannot hold the loop open.
"""

import attrs
import numpy as np

from ddc._analysis.feedforward import Feedforward
from ddc._export.reach import PATIENCE, throwing_table
from ddc._support.values import Array


@attrs.frozen(eq=False)
class LoadRecipe:
    """Times the spans of the inputs, ``reach`` is the largest jump that is fed forward."""

    filters: Feedforward
    reach: Array

    @classmethod
    def of(cls, filters: Feedforward, sizes: Array) -> "LoadRecipe":
        return cls(filters, throwing_table(np.abs(filters.gain), np.where(sizes > 0, sizes, 1.0)))

    @property
    def depth(self) -> int:
        """How many changes of each load the filters need."""
        return int(self.filters.steps.max()) + 2


@attrs.frozen(eq=False)
class LoadState:
    """What feedforward keeps from one step to the next.

    Attributes
    ----------
    reading
        The last one of each load.
    missed
        For how many steps it has had none. Past `PATIENCE`, feedback has taken over, and its next
        reading is a new start.
    changes : (l, depth) ndarray
        Those that were fed forward, the latest first.
    moves : (m, l) ndarray
        What each load added to the last move of each input.
    """

    reading: Array
    missed: Array
    changes: Array
    moves: Array

    @classmethod
    def at_start(cls, recipe: LoadRecipe) -> "LoadState":
        m, count = recipe.filters.gain.shape
        missed = np.full(count, PATIENCE + 1)
        return cls(np.zeros(count), missed, np.zeros((count, recipe.depth)), np.zeros((m, count)))

    def after(self, loads: Array, recipe: LoadRecipe, reach: Array) -> "LoadState":
        """A load that is NaN is missing."""
        is_read = ~np.isnan(loads)
        change = loads - self.reading
        is_fed = is_read & (self.missed <= PATIENCE) & (np.abs(change) <= reach)
        changes = np.column_stack([np.where(is_fed, change, 0.0), self.changes[:, :-1]])
        filters = recipe.filters
        own = np.arange(len(loads))
        moves = filters.pole * self.moves + filters.on_present * changes[own, filters.steps]
        moves += filters.on_previous * changes[own, filters.steps + 1]
        missed = np.where(is_read, 0, np.minimum(self.missed, PATIENCE) + 1)
        return LoadState(np.where(is_read, loads, self.reading), missed, changes, moves)
