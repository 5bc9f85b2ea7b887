"""Coordinates in which the bound is the unit ball and all data are of order one."""

import attrs
import numpy as np
from numpy.typing import NDArray

from ddc._fitting.regression import Regression, sort_signals
from ddc._premise.stack import Stack, Widening
from ddc._search.terms import Terms, Weights
from ddc._support import rational
from ddc._support.linalg import (
    EPS,
    cholesky,
    chunks,
    inverse,
    spectral_norm,
    squared_norms,
    triangular_factor,
)
from ddc._support.transitions import regressor_count
from ddc._support.values import Array
from ddc.errors import DataError

# A bound is treated as sharp while rounding moves a residual by less than this share of it.
_SHARP = 0.1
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
    emphasis
        The weight of each constraint in the least-squares fit, in ``root`` and in term 0.
    shares
        The factor by which each constraint was divided to become a term.
    remainders
        For each relation among the regressors, the factor that scales what rounding left of it
        to one more regressor of ``terms``. It is zero if that adds no direction.
    """

    stack: Stack
    regression: Regression
    widening: Widening
    root: Array
    rounding: float
    terms: Terms
    emphasis: Array
    shares: Array
    remainders: Array

    @classmethod
    def of(cls, stack: Stack, regression: Regression | None = None) -> "Conditioned":
        """Pass the ``regression`` of a stack with proportional bounds, to save repeating it."""
        emphasis = _emphasis(stack)
        weights = None if emphasis.min() == 1 else stack.spread(np.sqrt(emphasis))
        regression = regression or Regression.of(stack.data, weights)
        n, length = stack.data.n_states, len(stack.data)
        errors = n * regression.rounding**2
        widening = _widening(stack, errors)
        bounds = stack.widened(widening)
        root = cholesky(np.tensordot(emphasis, bounds, 1) / stack.counts.sum())
        whiten = inverse(root)
        rounding = _share(bounds / stack.counts[:, None, None], errors)
        rounding += n * EPS * spectral_norm(np.abs(whiten) @ np.abs(root)) ** 2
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
            bounds = emphasis[:, None, None] * (whiten @ bounds @ whiten.T)
            blocks = np.array([V @ V.T for V in stack.split(vectors)])
            shares = np.einsum("jkk->j", bounds) / n + np.einsum("jkk->j", blocks) / len(vectors)
            shares /= 2
            terms = Terms(
                np.concatenate([grams, blocks / shares[:, None, None]]),
                np.concatenate([unit, bounds / shares[:, None, None]]),
                vectors[:, :0].copy(),
            )
        return cls(stack, regression, widening, root, rounding, terms, emphasis, shares, remainders)

    @property
    def n(self) -> int:
        return len(self.root)

    @property
    def caution(self) -> float | None:
        """The share of the bound that tightening leaves for rounding; None without tightening."""
        if not self.stack.tighten or self.n == 1 or self.widening.floor.any():
            return None
        rounding = self.rounding + EPS * min(self.regression.cancellation, 1e8)
        return max(rounding / self.n, min(100 * rounding, 1e-6), 1e-9)

    def covering(self, level: float) -> "Conditioned":
        """Widen the bound so that a plant which uses ``level`` of it still fits once rounded.

        The terms get more room still, so that what holds for them holds for the exact data.
        """
        level = max(1.0, level * (1 + self.rounding) ** 2 + 1e-10)
        room = level * (1 + 2 * self.rounding) ** 2
        room += max(0.0, self.n * (self.caution or 0.0) - self.rounding)
        widening = Widening(level * self.widening.scale, level * self.widening.floor)
        return attrs.evolve(self, widening=widening, terms=attrs.evolve(self.terms, level=room))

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
        multipliers *= self.emphasis
        return multipliers


def _emphasis(stack: Stack) -> Array:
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


def _share(bounds: Array, errors: Array) -> float:
    """The largest share of a bound's radius that the ellipsoid ``diag(errors)`` takes up."""
    whiten = np.linalg.inv(np.linalg.cholesky(bounds))
    return float(np.linalg.norm(whiten * np.sqrt(errors), 2, axis=(1, 2)).max())


def _widening(stack: Stack, errors: Array) -> Widening:
    """Room for ``d + e``, where ``d`` meets the bound and ``e eᵀ ⪯ diag(errors)``."""
    if stack.bounds.max() > _LARGEST_BOUND:
        raise DataError(f"The bound reaches {stack.bounds.max():.3g}, too large to compute with.")
    bounds = stack.bounds / stack.counts[:, None, None]
    singular = _are_singular(bounds)
    if not singular.any() and (share := _share(bounds, errors)) <= _SHARP:
        return Widening((1 + share + 1e-8) ** 2, np.zeros(len(errors)))
    # The bound is singular or drowns in rounding. For any θ > 0,
    # (d + e)(d + e)ᵀ ⪯ (1 + θ) d dᵀ + (1 + 1/θ) e eᵀ.
    diagonals = np.einsum("jkk->jk", bounds)
    theta = max(1e-8, 1 / max(1.0, float((diagonals**0.25 / errors**0.25).max())))
    ridge = 1e-11 * diagonals[singular].max(axis=0, initial=0.0)
    return Widening(1 + theta, np.maximum(16 * (1 + 1 / theta) * errors, ridge))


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
