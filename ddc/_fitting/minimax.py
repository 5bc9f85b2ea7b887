"""The plant whose largest residual is smallest.

This is a second-order cone program with a cone for each sample, of which few decide the answer.
Small plants get an interior-point method on a working set of samples. Large ones get the gradient
steps of ``hinge``.

References
----------
Mehrotra, "On the implementation of a primal-dual interior point method".
"""

import functools
from collections.abc import Callable

import attrs
import numpy as np

from ddc._fitting import hinge
from ddc._fitting.fit import MinimaxFit, residual_levels
from ddc._support.linalg import largest, squared_norms
from ddc._support.values import Array

# From this many unknowns on, gradients find a plant that is good enough sooner than Newton steps.
_MANY = 100
QUICK_ROUNDS = 4
# Past this many, Newton's matrix is too large, so gradients must do, to a coarser tolerance.
_TOO_MANY = 2600
ALL_ROUNDS = 12
COARSE = 1e-3
# A long log is first tried on this fraction of its samples.
_POOL = 32
# Limits that only a stalled search reaches. Its bounds are true all the same.
_MOST_ROUNDS = 60
_MOST_ITERATIONS = 80
# A step goes this share of the way to the boundary at most.
_TO_BOUNDARY = 0.99
# Near the optimum few weights are left, so diagonals are raised by this share to stay definite.
_RIDGE = 1e-14


def minimax(
    vectors: Array,
    n: int,
    *,
    enough: float = 0.0,
    tolerance: float = 1e-9,
    tick: Callable[[], None] = lambda: None,
) -> MinimaxFit:
    """Minimise ``max |[I Δ] v|²`` over ``Δ``, for least-squares residuals over white regressors.

    Stops as soon as the maximum is at most ``enough``, or within ``tolerance`` of the minimum.
    Few samples decide the answer, so it is sought on a working set that grows by the worst ones.
    ``tick`` is called at every iteration, and may raise to end the search.
    """
    rank = len(vectors) - n
    levels = squared_norms(vectors[:n])
    best = MinimaxFit(np.zeros((n, rank)), 0.0, float(levels.max()))
    if rank == 0:
        return attrs.evolve(best, lower=best.upper)
    samples = [hinge.Bounded.samples(vectors, n)]
    descend = functools.partial(hinge.descend, samples, best, enough=enough, tick=tick)
    if n * rank > _TOO_MANY:
        return descend(tolerance=max(tolerance, COARSE), rounds=ALL_ROUNDS)
    if n * rank >= _MANY and enough:
        quick = descend(tolerance=tolerance, rounds=QUICK_ROUNDS)
        if quick.upper <= enough or quick.lower > enough:
            return quick
    batch = 2 * n * rank + 20
    if enough and best.upper > enough and len(levels) > _POOL * _POOL * batch:
        # The samples that decide are almost surely among those with the largest residuals.
        pool = np.flatnonzero(levels >= np.quantile(levels[::_POOL], 1 - 1 / _POOL))
        if len(pool) < len(levels) / 2:
            pooled = vectors.take(pool, axis=1)
            local = minimax(pooled, n, enough=enough, tolerance=tolerance, tick=tick)
            upper = float(residual_levels(vectors, local.correction).max())
            if upper <= enough:
                return MinimaxFit(local.correction, 0.0, upper)
    active = np.union1d(largest(levels, 2 * batch), largest(squared_norms(vectors[n:]), 2 * rank))
    for _ in range(_MOST_ROUNDS):
        if best.upper <= max(enough, best.lower * (1 + tolerance)):
            break
        local = _interior_point(vectors[:, active], best, tolerance / 2, enough, tick)
        levels = residual_levels(vectors, local.correction)
        reached = MinimaxFit(local.correction, max(best.lower, local.lower), float(levels.max()))
        best = reached if reached.upper < best.upper else attrs.evolve(best, lower=reached.lower)
        if reached.upper <= local.upper * (1 + tolerance / 4):
            break
        levels[active] = -1.0
        active = np.union1d(active, largest(levels, batch))
    return best


def _interior_point(
    vectors: Array, start: MinimaxFit, tolerance: float, enough: float, tick: Callable[[], None]
) -> MinimaxFit:
    """Mehrotra's method for: minimise ``s`` subject to ``|[I Δ] v_i|² + slack_i = s``.

    The multipliers are weights on the samples, and weighted least squares turns any weights
    into a lower bound. A general cone solver takes a hundred times as long over this.
    """
    n = len(start.correction)
    count = vectors.shape[1]
    unit = np.sqrt(start.upper)
    r = vectors[:n] / unit
    z = vectors[n:]
    delta = start.correction / unit
    weights = np.full(count, 1 / count)
    level = 1.1
    slack = level - squared_norms(r + delta @ z)
    best = delta
    lower = 0.0
    upper = np.inf
    for _ in range(_MOST_ITERATIONS):
        tick()
        residuals = r + delta @ z
        levels = squared_norms(residuals)
        if levels.max() < upper:
            best = delta
            upper = float(levels.max())
        moment = (z * weights) @ z.T
        moment += _RIDGE * np.trace(moment) * np.eye(len(z))
        pull = (residuals * weights) @ z.T
        weighted = weights @ levels - np.sum(pull.T * np.linalg.solve(moment, pull.T))
        lower = max(lower, float(weighted / weights.sum()))
        # Well below the target, precision on the working set says nothing about the others.
        wanted = max(tolerance * upper, 0.1 * (enough / start.upper - upper))
        if upper - lower <= wanted or weights @ slack < 1e-15 * upper:
            break
        jacobian = np.empty((count, delta.size + 1))
        jacobian[:, :-1] = 2 * (residuals.T[:, :, None] * z.T[:, None, :]).reshape(count, -1)
        jacobian[:, -1] = -1
        scaled = jacobian * np.sqrt(weights / slack)[:, None]
        normal = scaled.T @ scaled
        normal[:-1, :-1] += 2 * np.kron(np.eye(n), moment)
        normal.flat[:: len(normal) + 1] *= 1 + _RIDGE
        gradient = np.append(2 * pull, 1 - weights.sum())
        excess = levels + slack - level
        target = -weights * slack
        for corrector in (False, True):
            push = (target + weights * excess) / slack
            step = np.linalg.solve(normal, -gradient - push @ jacobian)
            d_delta = step[:-1].reshape(delta.shape)
            d_slack = -excess - jacobian @ step
            d_weights = (target - weights * d_slack) / slack
            steepest_fall = -min((d_slack / slack).min(), (d_weights / weights).min())
            length = 1 / max(1.0, steepest_fall / _TO_BOUNDARY)
            if not corrector:
                gap = weights @ slack
                shrink = (weights + length * d_weights) @ (slack + length * d_slack) / gap
                target = target + shrink**2 * gap / count - length * d_weights * d_slack
                excess = excess + length**2 * squared_norms(d_delta @ z)
        delta = delta + length * d_delta
        level = level + length * step[-1]
        weights = weights + length * d_weights
        slack = slack + length * d_slack
    return MinimaxFit(best * unit, lower * start.upper, upper * start.upper)
