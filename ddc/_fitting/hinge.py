"""The minimax fit by gradients alone, for plants with too many entries for Newton's method.

Each round minimises the squares of what the residuals' levels exceed a target by. Those excesses
are weights, which give a lower bound and with it the next target.
"""

import attrs
import numpy as np

from ddc._fitting.fit import MinimaxFit, residual_levels
from ddc._fitting.lbfgs import minimise
from ddc._support.linalg import largest, squared_norms
from ddc._support.values import Array

# A round looks at this many samples for each unknown,
_SAMPLES_EACH = 6
# and at this many more.
_LEAST_SAMPLES = 1000
_ITERATIONS = 150


def descend(
    vectors: Array, best: MinimaxFit, enough: float, tolerance: float, rounds: int
) -> MinimaxFit:
    """Improve on ``best`` until its upper bound is ``enough``, or its two bounds meet."""
    n, rank = best.correction.shape
    length = vectors.shape[1]
    # With noise that fills its bound, the best plant stays about this far below it.
    room = min(0.1, rank / length)
    correction = best.correction
    levels = residual_levels(vectors, correction)
    for _ in range(rounds):
        if best.upper <= max(enough, best.lower * (1 + tolerance)) or best.lower > enough > 0:
            break
        active = vectors.take(largest(levels, _SAMPLES_EACH * n * rank + _LEAST_SAMPLES), axis=1)
        target = max(best.lower, enough * (1 - room))
        if not target:
            target = float(levels.mean())
        correction = _minimised(active, correction, target, enough)
        levels = residual_levels(vectors, correction)
        if levels.max() < best.upper:
            best = MinimaxFit(correction, best.lower, float(levels.max()))
        excess = np.maximum(residual_levels(active, correction) - target, 0)
        if excess.max() + target > enough:
            best = attrs.evolve(best, lower=max(best.lower, _lower_bound(active, excess, n)))
            room /= 4
    return best


def _minimised(vectors: Array, start: Array, target: float, enough: float) -> Array:
    """The plant whose levels exceed ``target`` least, or the first that is good ``enough``."""
    n = len(start)
    unit = np.sqrt(target)
    highest = np.inf
    r = vectors[:n] / unit
    z = vectors[n:]

    def hinge(flat: Array) -> tuple[float, Array]:
        nonlocal highest
        residuals = flat.reshape(start.shape) @ z
        residuals += r
        excess = squared_norms(residuals) - 1
        highest = (excess.max() + 1) * target
        over = np.flatnonzero(excess > 0)
        excess = excess[over]
        return float(excess @ excess), 4 * ((residuals[:, over] * excess) @ z[:, over].T).ravel()

    found = minimise(hinge, start.ravel() / unit, _ITERATIONS, lambda: highest <= enough)
    return np.asarray(unit * found.reshape(start.shape))


def _lower_bound(vectors: Array, weights: Array, n: int) -> float:
    """No plant's largest level is below the least weighted mean."""
    used = vectors[:, weights > 0] * np.sqrt(weights[weights > 0])
    if used.shape[1] <= len(vectors) - n:
        return 0.0
    axes = np.linalg.qr(used[n:].T)[0]
    return float(np.sum((used[:n] - used[:n] @ axes @ axes.T) ** 2) / weights.sum())
