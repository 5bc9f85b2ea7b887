"""A random walk within a consistent set."""

import numpy as np

from ddc._search.conditioning import Conditioned
from ddc._search.terms import Terms
from ddc._support.linalg import squared_norms
from ddc._support.values import Array


def hit_and_run(
    conditioned: Conditioned, start: Array, count: int, rng: np.random.Generator
) -> list[Array]:
    """Corrections ``Δ``, each reached by moving to uniform points of random chords."""
    point, points = start, []
    # Stay clear of the boundary by what rounding can do to a plant.
    level = 1 / (1 + conditioned.rounding + 1e-9) ** 2
    values, vectors = np.linalg.eigh(conditioned.terms.grams)
    factors = vectors * np.sqrt(np.maximum(values, 0))[:, None, :]
    for steps in [10 * start.size, *[min(start.size, 20)] * count]:
        for _ in range(steps):
            direction = rng.standard_normal(point.shape)
            low, high = _chord(conditioned.terms, factors, point, direction, level)
            point = point + rng.uniform(low, high) * direction
        points.append(point)
    return points[1:]


def _chord(
    terms: Terms, factors: Array, point: Array, direction: Array, level: float
) -> tuple[float, float]:
    """The interval of ``s`` for which ``point + s direction`` meets every term.

    ``factors`` are square roots of the terms' ``grams``.
    """
    n = terms.n
    here, step = np.hstack([np.eye(n), point]), np.hstack([np.zeros((n, n)), direction])
    # Each term reads a s² + 2 b s ≤ room. The ends are reciprocals of the extreme roots in 1/s.
    if terms.samples.size:
        residuals, moves = here @ terms.samples, step @ terms.samples
        room = level - squared_norms(residuals)
        if room.min() <= 0:
            return 0.0, 0.0
        b = np.einsum("ij,ij->j", residuals, moves) / room
        spread = np.sqrt(b**2 + squared_norms(moves) / room)
        return 1 / float((b - spread).min()), 1 / float((b + spread).max())
    try:
        room = level * terms.bounds - here @ terms.grams @ here.T
        whiten = np.linalg.inv(np.linalg.cholesky(room))
    except np.linalg.LinAlgError:
        return 0.0, 0.0
    residuals, moves = whiten @ here @ factors, whiten @ step @ factors
    b, moved = residuals @ moves.transpose(0, 2, 1), moves.transpose(0, 2, 1)
    zeros = np.zeros((len(b), terms.size, terms.size))
    roots = np.linalg.eigvalsh(np.block([[b + b.transpose(0, 2, 1), moves], [moved, zeros]]))
    return 1 / float(roots.min()), 1 / float(roots.max())
