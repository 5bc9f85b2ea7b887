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

from ddc._fitting.hinge import Bounded
from ddc._search.bounded import bounded_groups
from ddc._search.conditioning import Conditioned
from ddc._support.linalg import (
    cholesky,
    inverse,
    power,
    schur_complement,
    squared_norms,
    triangular_factor,
)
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
    stretch = _stretch(convex.kinds, len(start)) if conditioned.premise.has_rows else None
    burn_in = _BURN_IN * start.size
    between_samples = min(start.size, _MOST_THINNING)
    for steps in [burn_in] + [between_samples] * count:
        for _ in range(steps):
            direction = rng.standard_normal(point.shape)
            if stretch is not None:
                direction = (stretch @ direction.ravel()).reshape(point.shape)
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


def _stretch(kinds: list[Bounded], n: int) -> Array:
    """What shapes the directions like the set, which a known entry makes very thin."""
    effects = []
    for kind in kinds:
        count = kind.vectors.shape[2] if kind.is_sampled else 1
        for whiten, vectors in zip(kind.whiten, kind.vectors, strict=True):
            effects.append(np.kron(whiten.T, triangular_factor([vectors[n:]]).T) / np.sqrt(count))
    return inverse(triangular_factor(effects))


@attrs.frozen(eq=False)
class _ConvexCover:
    """Convex constraints that hold the set. They are the set itself, unless it has errors."""

    kinds: list[Bounded]
    is_exact: bool

    @classmethod
    def of(cls, conditioned: Conditioned, levels: Array) -> "_ConvexCover":
        """``levels`` are the shares of each group's bound that may be used."""
        kinds = [
            attrs.evolve(kind, whiten=kind.whiten / np.sqrt(level))
            for kind, level in zip(bounded_groups(conditioned), levels, strict=True)
            if kind.errors is None
        ]
        if not conditioned.premise.has_errors:
            return cls(kinds, True)
        n = conditioned.n
        terms = conditioned.terms.scaled(levels)
        Gamma, _ = terms.combine(terms.confining() or terms.means)
        Q = -schur_complement(Gamma, n)
        Gamma[:n, :n] += Q
        return cls([*kinds, Bounded(power(Gamma, 0.5)[None], inverse(cholesky(Q))[None])], False)

    def chord(self, point: Array, direction: Array) -> tuple[float, float]:
        """The interval of ``s`` for which ``point + s direction`` meets every constraint.

        Each reads ``a s² + 2 b s ≤ room``, and the ends are given by the extreme roots in ``1/s``.
        """
        n = len(point)
        here = np.hstack([np.eye(n), point])
        step = np.hstack([np.zeros((n, n)), direction])
        roots = []
        try:
            for kind in self.kinds:
                residuals, moves = (kind.whiten @ each @ kind.vectors for each in (here, step))
                if kind.is_sampled:
                    roots.append(_sample_roots(residuals[0], moves[0]))
                else:
                    roots.append(_block_roots(residuals, moves))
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


def _block_roots(residuals: Array, moves: Array) -> Array:
    room = np.eye(residuals.shape[1]) - residuals @ residuals.transpose(0, 2, 1)
    whiten = np.linalg.inv(np.linalg.cholesky(room))
    residuals = whiten @ residuals
    moves = whiten @ moves
    moved = moves.transpose(0, 2, 1)
    b = residuals @ moved
    zeros = np.zeros((len(b), moves.shape[2], moves.shape[2]))
    return np.linalg.eigvalsh(np.block([[b + b.transpose(0, 2, 1), moves], [moved, zeros]]))
