"""The room that a bound is given, so that rounding in the data cannot exclude the true plant.

A certificate is proved for a bound that is slightly wider than the stated one. That proves no less.
But a much wider bound would let a witness pass although no plant meets the stated one, so the room
is limited here.
"""

import attrs
import numpy as np

from ddc._fitting.regression import Regression
from ddc._premise.groups import Group
from ddc._support.linalg import EPS
from ddc._support.values import Array

# A singular bound gets a floor of this share of its diagonal, so that it can be factored.
RIDGE = 1e-11
# A bound that the best plant misses by less than this is met; widenings are never held tighter.
UNDECIDED = 1e-6
# A certificate's floor may be this many times the largest that a design would choose.
_FLOOR_TOLERANCE = 100.0
# Files of version 1 have floors of up to this many squared rounding errors.
_VERSION_1_FLOOR = 1.6e9


@attrs.frozen
class Widening:
    """A bound ``S`` on ``k`` transitions becomes ``scale * S + k * diag(floor)``.

    The errors of a constraint are multiplied by ``scale`` too.
    """

    scale: float
    floor: Array = attrs.field(eq=False)

    def bounds(self, group: Group) -> Array:
        floors = group.counts[:, None, None] * np.diag(self.floor)
        return np.asarray(self.scale * group.bounds + floors)

    def bounds_for(self, group: Group, plant: Array) -> Array:
        """With what errors in the regressors add to them for this plant."""
        return self.bounds(group) + self.scale * group.error_terms(plant)

    def is_modest_in_scale(self, group: Group, regression: Regression) -> bool:
        """A wider bound proves no less, but a much wider one hides that no plant meets this."""
        share = rounding_share(self.bounds(group) / group.counts[:, None, None], regression)
        return bool(self.scale <= (1 + 10 * UNDECIDED + 4 * share) ** 4)

    def is_modest_in_floor(self, group: Group, regression: Regression) -> bool:
        errors = regression.rounding
        sizes = np.maximum(_VERSION_1_FLOOR * errors, regression.peaks)
        ridge = RIDGE * full_diagonals(group, regression).max(axis=0)
        return bool((self.floor <= _FLOOR_TOLERANCE * (len(errors) * errors * sizes + ridge)).all())


def full_diagonals(group: Group, regression: Regression) -> Array:
    """Of each bound per transition, with what its errors add for the least-squares plant."""
    bounds = group.bounds + group.error_terms(regression.plant)
    return np.asarray(np.einsum("jkk->jk", bounds) / group.counts[:, None])


def rounding_share(bounds: Array, regression: Regression) -> float:
    """The largest share of a bound's radius by which rounding can move a residual."""
    n = len(regression.rounding)
    roots = np.linalg.cholesky(bounds)
    whiten = np.linalg.inv(roots)
    moved = np.linalg.norm(whiten * (np.sqrt(n) * regression.rounding), 2, axis=(1, 2))
    condition = np.linalg.norm(np.abs(whiten) @ np.abs(roots), 2, axis=(1, 2)) ** 2
    return float((moved + n * EPS * condition).max())
