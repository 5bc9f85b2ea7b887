"""The room that one group of constraints is given for the rounding errors of its data.

Data are floats, so the true plant can miss a sharp bound by a rounding error. Each bound is widened
to allow for that. The widening is chosen here, and ``_proof/widening`` limits what a certificate
may claim.
"""

import attrs
import numpy as np
from numpy.typing import NDArray

from ddc._fitting.regression import Regression
from ddc._premise.groups import Group
from ddc._proof.widening import RIDGE, Widening, full_diagonals, rounding_share
from ddc._support.linalg import EPS
from ddc._support.values import Array
from ddc._transitions import regressor_count
from ddc.errors import DataError

# Rounding may take up this share of a bound's radius at most. A sharper bound gets a floor.
_MOST_ROUNDING = 0.2
# Every bound is widened by this share of its radius, and less rounding than that is ignored.
_SPARE = 1e-8
_LARGEST_BOUND = 1e200
# The usual bound is the sharpest that covers this many transitions for each regressor.
_TRANSITIONS_EACH = 4
# A bound that is this many times the usual one is weighted down, but not to underflow.
_LOOSE = 256
_LEAST_WEIGHT = 4.0**-30
# On a unit diagonal, a bound with an eigenvalue below this is singular.
_SINGULAR = 1e-12


@attrs.frozen(eq=False)
class WidenedGroup:
    """A group, the least squares of its restricted data, and what a certificate adds to its bounds.

    Attributes
    ----------
    fit_weights
        For each bound, the weight of its constraints in that fit and in the group's mean.
    rounding
        How far rounding can move a residual, as a share of the bound's radius.
    """

    group: Group
    regression: Regression
    fit_weights: Array
    widening: Widening
    rounding: float

    @classmethod
    def of(cls, group: Group, order: list[int] | None) -> "WidenedGroup":
        """``order`` is that of the regressors in the fit."""
        fit_weights = _fit_weights(group)
        weights = None if fit_weights.min() == 1 else group.spread(np.sqrt(fit_weights))
        own_order = order if group.rows is None else None
        regression = Regression.of(group.restricted.data, weights, own_order)
        return cls._widened(group, regression, fit_weights)

    @classmethod
    def _widened(cls, group: Group, regression: Regression, fit_weights: Array) -> "WidenedGroup":
        widening = _widening(group.restricted, regression)
        per_transition = widening.bounds(group) / group.counts[:, None, None]
        rounding = rounding_share(per_transition, regression)
        return cls(group, regression, fit_weights, widening, rounding)

    def replaced(self, group: Group) -> "WidenedGroup":
        """For other bounds on the same data, which need no new fit."""
        return self._widened(group, self.regression, self.fit_weights)

    @property
    def mean_bound(self) -> Array:
        """The widened bound per transition, for its least-squares plant."""
        bounds = self.widening.bounds_for(self.group.restricted, self.regression.plant)
        return np.asarray(np.tensordot(self.fit_weights, bounds, 1) / self.group.counts.sum())

    def levels(self, plant: Array) -> Array:
        """The share of each widened bound that a plant uses."""
        return self.group.levels(plant, self.widening.bounds_for(self.group, plant))

    def back_off(self, cancellation: float) -> float | None:
        """The share of the bound that tightening leaves for rounding; None without tightening.

        ``cancellation`` is that of the coordinates in which the slack is computed.
        """
        n = self.group.data.n_states
        if not self.group.is_tightened or n == 1 or self.rounding > _MOST_ROUNDING / 2:
            return None
        rounding = self.rounding + EPS * min(cancellation, 1e8)
        return max(rounding / n, min(100 * rounding, 1e-6), 1e-9)


def _fit_weights(group: Group) -> Array:
    """Powers of four that keep far looser constraints from outweighing the sharp ones."""
    sizes = np.einsum("jkk->j", group.bounds) / group.counts
    sharpest_first = np.argsort(sizes)
    covered = np.cumsum(group.counts[sharpest_first])
    enough = min(_TRANSITIONS_EACH * regressor_count(group.data), covered[-1])
    usual = sizes[sharpest_first[np.searchsorted(covered, enough)]]
    is_loose = sizes > _LOOSE * usual
    ratios = np.maximum(usual / sizes[is_loose], _LEAST_WEIGHT)
    exponents = np.zeros(len(sizes))
    exponents[is_loose] = np.rint(np.log2(ratios) / 2)
    return 4.0**exponents


def _are_singular(bounds: Array) -> NDArray[np.bool_]:
    radii = np.sqrt(np.einsum("jkk->jk", bounds))
    radii = np.where(radii > 0, radii, 1.0)
    lowest = np.linalg.eigvalsh(bounds / radii[:, :, None] / radii[:, None, :])[:, 0]
    return np.asarray(lowest < _SINGULAR)


def _widening(group: Group, regression: Regression) -> Widening:
    """Room for ``d + e``, where ``d`` meets the bound and ``e`` is the rounding of a residual.

    The whole bound grows by the share of it that rounding takes up. So a state whose own bound
    is below its rounding first gets a floor, which keeps that share small for the others.
    """
    if group.bounds.max() > _LARGEST_BOUND:
        raise DataError(f"The bound reaches {group.bounds.max():.3g}, too large to compute with.")
    bounds = group.bounds / group.counts[:, None, None]
    diagonals = np.einsum("jkk->jk", bounds)
    errors = len(regression.rounding) * regression.rounding**2
    singular = full_diagonals(group, regression)[_are_singular(bounds)]
    floor = RIDGE * singular.max(axis=0, initial=0.0)
    # What the bound leaves to each state when the others use none of theirs.
    roots = np.linalg.cholesky(bounds + np.diag(floor + errors))
    shares = np.sqrt(errors * (np.linalg.inv(roots) ** 2).sum(axis=1).max(axis=0))
    if shares.max() > _SPARE:
        # A floor blurs a state by errors / share, so balance that against the share itself.
        balanced = np.minimum(shares, np.sqrt(np.sqrt(errors) / _detail(regression)))
        least = np.sqrt(errors / (diagonals.max(axis=0) + errors)).min()
        share = min(_MOST_ROUNDING, max(_SPARE, least, balanced.max()))
        floor = np.where(shares > share * (1 + 1e-3), np.maximum(floor, errors / share**2), floor)
    scale = (1 + rounding_share(bounds + np.diag(floor), regression) + _SPARE) ** 2
    return Widening(scale, scale * floor)


def _detail(regression: Regression) -> Array:
    """For each state, the least that it varies: apart from the other signals, or in a step."""
    n = regression.data.n_states
    steps = (regression.plant - np.eye(*regression.plant.shape)) @ regression.colouring
    alone = 1 / np.maximum(np.linalg.norm(regression.whitener[:, :n], axis=0), 1 / _LARGEST_BOUND)
    moving = np.linalg.norm(steps, axis=1)
    # A state that never moves by itself has no detail in its steps to lose.
    detail = np.where(moving > 100 * regression.rounding, np.minimum(alone, moving), alone)
    return np.asarray(np.maximum(np.minimum(detail, regression.peaks), regression.rounding))
