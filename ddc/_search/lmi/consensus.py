"""The one gain that is nearest to the gains of several loops, and how far they are from it.

Each loop measures a change of the gain in its own `Frame`, where a unit change moves its closed
loop by about as much as the Lyapunov matrix allows. Entries that a pattern forbids stay at zero.
"""

from collections.abc import Sequence

import attrs
import numpy as np
from numpy.typing import NDArray

from ddc._search.gains import Gains
from ddc._search.lmi.sprocedure import Frame
from ddc._support.linalg import inverse
from ddc._support.values import Array


@attrs.frozen(eq=False)
class Consensus:
    """Least squares on the frames' ``Y``, flattened by columns and stacked.

    Attributes
    ----------
    scales
        For each frame, the map from a change in the gain's free rows to its ``Y`` at ``P = I``.
    to_entries
        From all ``Y`` to the change in the allowed entries that explains them best.
    conflicts
        From all ``Y`` to what no such change explains, in orthonormal axes.
    reference
        The free rows of a gain near all the frames' own.
    """

    gains: Gains
    is_allowed: NDArray[np.bool_]
    scales: list[Array]
    to_entries: Array
    conflicts: Array
    reference: Array

    @classmethod
    def of(cls, frames: Sequence[Frame], is_allowed: NDArray[np.bool_]) -> "Consensus":
        """``is_allowed`` is for the free rows."""
        gains = frames[0].problem.gains
        scales = [np.kron(frame.root.T, inverse(frame.steer[gains.free])) for frame in frames]
        effects = np.vstack(scales)[:, is_allowed.ravel("F")]
        axes, upper = np.linalg.qr(effects, "complete")
        count = effects.shape[1]
        to_entries = np.linalg.solve(upper[:count], axes[:, :count].T)
        reference = np.where(is_allowed, frames[0].gain[gains.free], 0.0)
        return cls(gains, is_allowed, scales, to_entries, axes[:, count:].T, reference)

    def gap(self, own_gains: Sequence[Array]) -> Array:
        """What keeps these gains, one for each frame, from being one that the pattern allows."""
        return self.conflicts @ self._changes(own_gains)

    def gain(self, own_gains: Sequence[Array]) -> Array:
        rows = self.reference.copy()
        rows.T[self.is_allowed.T] += self.to_entries @ self._changes(own_gains)
        return self.gains.with_rows(rows)

    def _changes(self, own_gains: Sequence[Array]) -> Array:
        changes = ((gain[self.gains.free] - self.reference).ravel("F") for gain in own_gains)
        return np.concatenate([T @ each for T, each in zip(self.scales, changes, strict=True)])
