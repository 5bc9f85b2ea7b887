"""A random walk within a consistent set, by hit and run.

Each step draws a direction, finds the chord of the set along it, and moves to a uniform point of
that chord. Such a walk tends to the uniform distribution on the set.

References
----------
Smith, "Efficient Monte Carlo procedures for generating points uniformly distributed over bounded
regions".
Neal, "Slice sampling", for a set that is not convex.
"""

import attrs
import numpy as np

from ddc._search.conditioning import Conditioned
from ddc._support.linalg import cholesky, inverse, schur_complement, squared_norms
from ddc._support.values import Array

# Each rejection halves the chord on average, so after this many the point may as well stay.
_MOST_REJECTIONS = 40
# The walk takes this many steps for each entry of the plant before its first sample.
_BURN_IN = 10
# Between samples it takes one for each entry, up to this many.
_MOST_THINNING = 20


def hit_and_run(
    conditioned: Conditioned, start: Array, count: int, rng: np.random.Generator
) -> list[Array]:
    """Corrections ``Δ``, each reached by moving to uniform points of random chords."""
    point = start
    points = []
    # Stay clear of the boundary by what rounding can do to a plant.
    levels = 1 / (1 + conditioned.rounding + 1e-9) ** 2
    convex = _ConvexCover.of(conditioned, levels)
    burn_in = _BURN_IN * start.size
    between_samples = min(start.size, _MOST_THINNING)
    for steps in [burn_in] + [between_samples] * count:
        for _ in range(steps):
            direction = rng.standard_normal(point.shape)
            low, high = convex.chord(point, direction)
            for _ in range(_MOST_REJECTIONS):
                distance = rng.uniform(low, high)
                trial = point + distance * direction
                if convex.is_exact or conditioned.level(conditioned.plant(trial)) <= levels.max():
                    point = trial
                    break
                # Shrinking the chord towards the point keeps the walk uniform.
                if distance < 0:
                    low = distance
                else:
                    high = distance
        points.append(point)
    return points[1:]


@attrs.frozen(eq=False)
class _ConvexCover:
    """Convex constraints that hold the set. They are the set itself, unless it has errors.

    Attributes
    ----------
    factors, bounds
        Blocks ``[I Δ] F Fᵀ [I Δ]ᵀ ⪯ S``.
    batches
        Samples ``|whiten [I Δ] v| ≤ 1``, as pairs of ``whiten`` and the vectors.
    """

    factors: Array
    bounds: Array
    batches: list[tuple[Array, Array]]
    is_exact: bool

    @classmethod
    def of(cls, conditioned: Conditioned, levels: Array) -> "_ConvexCover":
        """``levels`` are the shares of each group's bound that may be used."""
        n = conditioned.n
        terms = conditioned.terms.scaled(levels)
        is_convex = np.array([group.errors is None for group in conditioned.premise.groups])
        batches = [
            (inverse(cholesky(batch.bound[:n, :n])), batch.vectors)
            for batch in terms.batches
            if is_convex[batch.group]
        ]
        # The mean of some samples adds nothing to them.
        is_kept = is_convex[terms.groups] & ~np.isin(terms.groups, [b.group for b in terms.batches])
        grams = terms.grams[is_kept]
        bounds = terms.bounds[is_kept, :n, :n]
        if not is_convex.all():
            Gamma, _ = terms.combine(terms.confining() or terms.means)
            Q = -schur_complement(Gamma, n)
            Gamma[:n, :n] += Q
            grams = np.concatenate([grams, [Gamma]])
            bounds = np.concatenate([bounds, [Q]])
        values, vectors = np.linalg.eigh(grams)
        factors = vectors * np.sqrt(np.maximum(values, 0))[:, None, :]
        return cls(factors, bounds, batches, bool(is_convex.all()))

    def chord(self, point: Array, direction: Array) -> tuple[float, float]:
        """The interval of ``s`` for which ``point + s direction`` meets every constraint.

        Each reads ``a s² + 2 b s ≤ room``, and the ends are given by the extreme roots in ``1/s``.
        """
        n = len(point)
        here = np.hstack([np.eye(n), point])
        step = np.hstack([np.zeros((n, n)), direction])
        try:
            roots = [_sample_roots(W @ here @ V, W @ step @ V) for W, V in self.batches]
            if len(self.bounds):
                roots.append(_block_roots(here @ self.factors, step @ self.factors, self.bounds))
        except np.linalg.LinAlgError:
            return 0.0, 0.0
        return 1 / min(float(r.min()) for r in roots), 1 / max(float(r.max()) for r in roots)


def _sample_roots(residuals: Array, moves: Array) -> Array:
    room = 1 - squared_norms(residuals)
    if room.min() <= 0:
        raise np.linalg.LinAlgError("the point is not inside")
    b = np.einsum("ij,ij->j", residuals, moves) / room
    spread = np.sqrt(b**2 + squared_norms(moves) / room)
    return np.array([(b - spread).min(), (b + spread).max()])


def _block_roots(residuals: Array, moves: Array, bounds: Array) -> Array:
    whiten = np.linalg.inv(np.linalg.cholesky(bounds - residuals @ residuals.transpose(0, 2, 1)))
    residuals = whiten @ residuals
    moves = whiten @ moves
    moved = moves.transpose(0, 2, 1)
    b = residuals @ moved
    zeros = np.zeros((len(b), moves.shape[2], moves.shape[2]))
    return np.linalg.eigvalsh(np.block([[b + b.transpose(0, 2, 1), moves], [moved, zeros]]))
