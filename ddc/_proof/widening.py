"""The room that a bound is given, so that rounding in the data cannot exclude the true plant."""

import attrs
import numpy as np

from ddc._fitting.regression import Regression
from ddc._premise.stack import Stack
from ddc._support.linalg import EPS, chunks, squared_norms
from ddc._support.transitions import stacked
from ddc._support.values import Array

# A singular bound gets a floor of this share of its diagonal, so that it can be factored.
RIDGE = 1e-11
# A bound that the best plant misses by less than this is met; widenings are never held tighter.
UNDECIDED = 1e-6
# How far beyond the widening of an honest design a certificate may go.
_GENEROSITY = 100.0
# Files of version 1 have floors of up to this many squared rounding errors.
_VERSION_1_FLOOR = 1.6e9


@attrs.frozen
class Widening:
    """A bound ``S`` on ``k`` transitions becomes ``scale * S + k * diag(floor)``."""

    scale: float
    floor: Array = attrs.field(eq=False)

    def bounds(self, stack: Stack) -> Array:
        floors = stack.counts[:, None, None] * np.diag(self.floor)
        return np.asarray(self.scale * stack.bounds + floors)

    def is_modest_in_scale(self, stack: Stack, regression: Regression) -> bool:
        """A wider bound proves no less, but a much wider one hides that no plant meets this."""
        share = rounding_share(self.bounds(stack) / stack.counts[:, None, None], regression)
        return bool(self.scale <= (1 + 10 * UNDECIDED + 4 * share) ** 4)

    def is_modest_in_floor(self, stack: Stack, regression: Regression) -> bool:
        errors = regression.rounding
        sizes = np.maximum(_VERSION_1_FLOOR * errors, regression.peaks)
        ridge = RIDGE * (np.einsum("jkk->jk", stack.bounds) / stack.counts[:, None]).max(axis=0)
        return bool((self.floor <= _GENEROSITY * (len(errors) * errors * sizes + ridge)).all())


def rounding_share(bounds: Array, regression: Regression) -> float:
    """The largest share of a bound's radius by which rounding can move a residual."""
    n, roots = len(regression.rounding), np.linalg.cholesky(bounds)
    whiten = np.linalg.inv(roots)
    moved = np.linalg.norm(whiten * (np.sqrt(n) * regression.rounding), 2, axis=(1, 2))
    condition = np.linalg.norm(np.abs(whiten) @ np.abs(roots), 2, axis=(1, 2)) ** 2
    return float((moved + n * EPS * condition).max())


def levels(stack: Stack, plant: Array, bounds: Array) -> Array:
    """The share of each of the positive definite ``bounds`` that the plant's residuals use."""
    whiten = np.linalg.inv(np.linalg.cholesky(bounds))
    explain = np.hstack([np.eye(len(plant)), plant])
    residuals = (explain @ stacked(stack.data, part) for part in chunks(len(stack.data)))
    if stack.sizes is None:
        return np.concatenate([squared_norms(whiten[0] @ piece) for piece in residuals])
    blocks = zip(whiten, stack.split(np.hstack(list(residuals))), strict=True)
    scaled = (W @ D for W, D in blocks)
    return np.asarray(np.linalg.eigvalsh([D @ D.T for D in scaled])[:, -1], dtype=np.float64)
