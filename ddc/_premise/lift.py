"""Constraints on some rows of the plant, as constraints on a wider one.

The groups of a premise cut the rows into *cells*, so that each bounds a union of cells. With the
projection ``Π_c`` on cell ``c``, the *lifted* plant is ``Θ̃ = [Θ, Π₁Θ, Π₂Θ, …]``. It has a further
*slot* of regressors for each cell but the first. No gain acts on those, as none acts on an offset.

A group on the rows ``Π`` has an *embedding* ``E``, with ``[I Θ̃] E = Π [I Θ]``. So its transitions
``E v`` are ordinary ones of the lifted plant. If every group is on all rows, nothing changes.
"""

from collections.abc import Iterable

import attrs
import numpy as np
from numpy.typing import NDArray

from ddc._premise.groups import Group
from ddc._support.linalg import block_diagonal
from ddc._support.values import Array, Indices
from ddc._transitions import regressor_count


@attrs.frozen(eq=False)
class Lift:
    """For a plant of ``k`` regressors. ``cell_of`` numbers the cell of each row."""

    cell_of: Indices
    k: int

    @classmethod
    def of(cls, groups: Iterable[Group]) -> "Lift":
        """Rows share a cell if the same groups bound them."""
        groups = list(groups)
        members = np.array([_mask(group) for group in groups])
        _, cell_of = np.unique(~members, axis=1, return_inverse=True)
        return cls(cell_of.ravel(), regressor_count(groups[0].data))

    @property
    def cells(self) -> list[Indices]:
        """The rows of each."""
        return [np.flatnonzero(self.cell_of == c) for c in range(self.cell_of.max() + 1)]

    @property
    def size(self) -> int:
        """The number of lifted regressors."""
        return self.k * len(self.cells)

    def plant(self, plant: Array) -> Array:
        """``Θ̃``."""
        in_cells = [self.cell_of[:, None] == c for c in range(1, len(self.cells))]
        return np.hstack([plant, *(np.where(is_in, plant, 0.0) for is_in in in_cells)])

    def slots(self, group: Group) -> Array:
        """The 0, 1 or -1 with which a group's regressors go into each slot."""
        first, *others = (float(_mask(group)[rows[0]]) for rows in self.cells)
        # The first cell is the whole plant less the others.
        return np.array([first, *(is_in - first for is_in in others)])

    def regressors(self, group: Group) -> Array:
        """The part of its embedding that acts on the regressors."""
        return np.asarray(np.kron(self.slots(group)[:, None], np.eye(self.k)), dtype=np.float64)

    def embedding(self, group: Group) -> Array:
        """``E``. Each row holds a single 1 or -1 at most, so it only copies."""
        return block_diagonal(np.diag(_mask(group)), self.regressors(group))


def _mask(group: Group) -> NDArray[np.bool_]:
    return np.isin(np.arange(group.data.n_states), group.bounded_rows)
