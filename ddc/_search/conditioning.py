"""Coordinates in which the bound is the unit ball and all data are of order one."""

import attrs
import numpy as np
from numpy.typing import NDArray

from ddc._fitting.regression import Regression, sort_signals
from ddc._premise.stack import Stack
from ddc._proof.widening import RIDGE, Widening, rounding_share
from ddc._search.terms import Terms, Weights
from ddc._support import rational
from ddc._support.linalg import (
    EPS,
    cholesky,
    chunks,
    inverse,
    squared_norms,
    triangular_factor,
)
from ddc._support.transitions import regressor_count
from ddc._support.values import Array
from ddc.errors import DataError

# Rounding may take up this share of a bound's radius at most. A sharper bound gets a floor.
_DROWNED = 0.2
# Every bound is widened by this share of its radius, and less rounding than that is ignored.
_SPARE = 1e-8
_LARGEST_BOUND = 1e200


@attrs.frozen(eq=False)
class Conditioned:
    """Constraints after the change of variables ``Θ = Θ₀ + root Δ W``.

    ``Θ₀`` and ``W`` come from least squares. The change is a congruence of every matrix
    inequality, so no verdict depends on it, or on the units of the data.

    Attributes
    ----------
    widening
        What a certificate adds to the stated bound for rounding.
    root
        The Cholesky factor of the widened bound per transition.
    rounding
        How far rounding can move a residual, as a share of the bound's radius.
    fit_weights
        The weight of each constraint in the least-squares fit, in ``root`` and in term 0.
    shares
        The factor by which each constraint was divided to become a term.
    remainders
        For each relation among the regressors, the factor that scales what rounding left of it
        to one more regressor of ``terms``. It is zero if that adds no direction.
    spare
        See `sparing`.
    """

    stack: Stack
    regression: Regression
    widening: Widening
    root: Array
    rounding: float
    terms: Terms
    fit_weights: Array
    shares: Array
    remainders: Array
    spare: float = 0.0

    @classmethod
    def of(
        cls, stack: Stack, regression: Regression | None = None, order: list[int] | None = None
    ) -> "Conditioned":
        """Pass the ``regression`` of a stack with proportional bounds, to save repeating it.

        Otherwise ``order`` is passed on to it.
        """
        fit_weights = _fit_weights(stack)
        weights = None if fit_weights.min() == 1 else stack.spread(np.sqrt(fit_weights))
        regression = regression or Regression.of(stack.data, weights, order)
        n, length = stack.data.n_states, len(stack.data)
        widening = _widening(stack, regression)
        bounds = widening.bounds(stack)
        root = cholesky(np.tensordot(fit_weights, bounds, 1) / stack.counts.sum())
        whiten, rounding = (
            inverse(root),
            rounding_share(bounds / stack.counts[:, None, None], regression),
        )
        vectors = regression.whitened()
        for part in chunks(length):
            vectors[:n, part] = whiten @ vectors[:n, part]
        vectors, remainders = _with_remainders(vectors, regression)
        grams, unit, shares = (vectors @ vectors.T / length)[None], np.eye(n)[None], np.ones(1)
        if stack.sizes is None:
            terms = Terms(grams, unit, vectors)
        elif len(stack) == 1:
            terms = Terms(grams, unit, vectors[:, :0].copy())
        else:
            bounds = fit_weights[:, None, None] * (whiten @ bounds @ whiten.T)
            blocks = np.array([V @ V.T for V in stack.split(vectors)])
            shares = np.einsum("jkk->j", bounds) / n + np.einsum("jkk->j", blocks) / len(vectors)
            shares /= 2
            terms = Terms(
                np.concatenate([grams, blocks / shares[:, None, None]]),
                np.concatenate([unit, bounds / shares[:, None, None]]),
                vectors[:, :0].copy(),
            )
        return cls(
            stack, regression, widening, root, rounding, terms, fit_weights, shares, remainders
        )

    @property
    def n(self) -> int:
        return len(self.root)

    @property
    def back_off(self) -> float | None:
        """The share of the bound that tightening leaves for rounding; None without tightening."""
        if not self.stack.tighten or self.n == 1 or self.rounding > _DROWNED / 2:
            return None
        rounding = self.rounding + EPS * min(self.regression.cancellation, 1e8)
        return max(rounding / self.n, min(100 * rounding, 1e-6), 1e-9)

    def covering(self, level: float) -> "Conditioned":
        """Widen the bound so that a plant which uses ``level`` of it still fits once rounded.

        The terms get more room still, so that what holds for them holds for the exact data.
        """
        level = max(1.0, level * (1 + self.rounding) ** 2 + 1e-10)
        room = level * (1 + 2 * self.rounding) ** 2
        room += max(0.0, self.n * (self.back_off or 0.0) - self.rounding)
        widening = Widening(level * self.widening.scale, level * self.widening.floor)
        return attrs.evolve(self, widening=widening, terms=attrs.evolve(self.terms, level=room))

    def sparing(self, share: float) -> "Conditioned":
        """Make certificates hold even if every constraint changes by this share of its size.

        The search sees a wider bound, and its multipliers are then raised.
        """
        terms = attrs.evolve(self.terms, level=self.terms.level * (1 + share) ** 2)
        return attrs.evolve(self, terms=terms, spare=(1 + self.spare) * (1 + share) - 1)

    def plant(self, correction: Array) -> Array:
        """The ``Θ`` that ``Δ`` stands for."""
        return self.regression.plant + self.root @ correction @ self.regression.whitener

    def regressors(self, L: Array) -> Array:
        """The columns of ``L``, which are values of ``z``, as the terms measure them."""
        whitened, used = self.regression.whiten(L), self.remainders > 0
        if not used.any():
            return whitened
        left = rational.product(self.regression.relations[used], L)
        return np.vstack([whitened, self.remainders[used, None] * left])

    def multipliers(self, weights: Weights) -> Array:
        """One multiplier for each constraint of the stack."""
        shared = weights.index == 0
        multipliers = np.full(len(self.stack), weights.values[shared].sum() / len(self.stack.data))
        own = weights.index[~shared] - 1
        shares = np.broadcast_to(self.shares, multipliers.shape)[own]
        np.add.at(multipliers, own, weights.values[~shared] / shares)
        multipliers *= self.fit_weights * (1 + self.spare)
        return multipliers


def _fit_weights(stack: Stack) -> Array:
    """Powers of four that keep far looser constraints from drowning those that settle the plant."""
    sizes = np.einsum("jkk->j", stack.bounds) / stack.counts
    order = np.argsort(sizes)
    covered = np.cumsum(stack.counts[order])
    usual = sizes[
        order[np.searchsorted(covered, min(4 * regressor_count(stack.data), covered[-1]))]
    ]
    loose = sizes > 256 * usual
    exponents = np.zeros(len(sizes))
    exponents[loose] = np.rint(np.log2(np.maximum(usual / sizes[loose], 4.0**-30)) / 2)
    return 4.0**exponents


def _are_singular(bounds: Array) -> NDArray[np.bool_]:
    radii = np.sqrt(np.einsum("jkk->jk", bounds))
    radii = np.where(radii > 0, radii, 1.0)
    lowest = np.linalg.eigvalsh(bounds / radii[:, :, None] / radii[:, None, :])[:, 0]
    return np.asarray(lowest < 1e-12)


def _widening(stack: Stack, regression: Regression) -> Widening:
    """Room for ``d + e``, where ``d`` meets the bound and ``e`` is the rounding of a residual.

    The whole bound grows by the share of it that rounding takes up. So a state whose own bound
    drowns in rounding first gets a floor, which keeps that share small for the others.
    """
    if stack.bounds.max() > _LARGEST_BOUND:
        raise DataError(f"The bound reaches {stack.bounds.max():.3g}, too large to compute with.")
    bounds = stack.bounds / stack.counts[:, None, None]
    diagonals, errors = (
        np.einsum("jkk->jk", bounds),
        len(regression.rounding) * regression.rounding**2,
    )
    floor = RIDGE * diagonals[_are_singular(bounds)].max(axis=0, initial=0.0)
    # What the bound leaves to each state when the others use none of theirs.
    roots = np.linalg.cholesky(bounds + np.diag(floor + errors))
    shares = np.sqrt(errors * (np.linalg.inv(roots) ** 2).sum(axis=1).max(axis=0))
    if shares.max() > _SPARE:
        # A floor blurs a state by errors / share, so balance that against the share itself.
        balanced = np.minimum(shares, np.sqrt(np.sqrt(errors) / _detail(regression)))
        least = np.sqrt(errors / (diagonals.max(axis=0) + errors)).min()
        share = min(_DROWNED, max(_SPARE, least, balanced.max()))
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


def _with_remainders(vectors: Array, regression: Regression) -> tuple[Array, Array]:
    """Add what rounding left of the relations, since a huge plant could explain noise by it."""
    if not regression.dependent:
        return vectors, np.zeros(0)
    n, rank, left = regression.data.n_states, len(regression.independent), regression.remainders()
    norms = np.sqrt(squared_norms(left.T) / left.shape[1])
    factors = 1 / np.where(norms > 0, norms, np.inf)
    left *= factors[:, None]
    signals = triangular_factor([np.vstack([vectors[n:], left])])
    _, idle = sort_signals(signals, list(range(len(signals))))
    factors[[j - rank for j in idle if j >= rank]] = 0.0
    return np.vstack([vectors, left[factors > 0]]), factors
