"""Where the LMI for an H2 cost should start, if every sample has a multiplier.

To first order in the uncertainty, the gain is the least-squares plant's own optimum, and the
guarantee is a smooth convex function of the multipliers. Its minimum picks the samples that matter.
"""

import contextlib

import numpy as np

from ddc._fitting.lbfgs import minimise
from ddc._search.costs import Cost
from ddc._search.loop import Loop
from ddc._search.riccati import equation
from ddc._search.riccati.game import Game
from ddc._search.terms import Terms, Weights
from ddc._support.linalg import cholesky, gramian, inverse, largest, spectral_norm, squared_norms
from ddc._support.values import Array

# Keeps the Riccati and Lyapunov solutions definite, as a share of the weights' size.
_RIDGE = 1e-3
_ITERATIONS = 200
# Only this many samples for each entry of the plant are considered: those nearest their bound.
_SAMPLES_EACH = 12


def warm_start(stable: Loop, cost: Cost) -> tuple[Loop, Weights]:
    """A loop near the optimum if that is stable, or else the one given, and its multipliers."""
    problem = stable.problem
    n = len(stable.root)
    terms = problem.conditioned.terms
    game = Game.of(problem, terms.means, stable.root, stable.gain)
    output, E = game.channel(cost)
    output = np.vstack([output, _RIDGE * spectral_norm(output) * np.eye(len(output.T))])
    optimum = equation.solve(game.A, game.B, output[:, :n], output[:, n:])
    if optimum is None:
        raise np.linalg.LinAlgError("the least-squares plant has no optimal gain")
    X, change = optimum
    A = game.A + game.B @ change
    noise = inverse(game.root) @ problem.noise
    gain = problem.gains.nearest(game.gain + game.steer @ change @ inverse(game.root))
    P = gramian(A, np.hstack([E, _RIDGE * spectral_norm(E) * np.eye(n)]))
    moved = A @ P @ (problem.excitation(problem.dynamics.closure(gain)) @ game.root).T
    N = noise.T @ X @ noise
    N = N if terms.back_offs[terms.last_batch.group] is None else np.trace(N) * np.eye(len(N))
    weights = _multipliers(
        terms, N, 2 * noise.T @ X @ moved, moved.T @ X @ moved, np.trace(noise.T @ X @ noise)
    )
    with contextlib.suppress(np.linalg.LinAlgError):
        if (loop := Loop.of(problem, game.root @ cholesky(P), gain, weights)).rate < 1:
            return loop, weights
    return stable, weights


def _multipliers(terms: Terms, N: Array, slope: Array, M: Array, noise_cost: float) -> Weights:
    """Minimise ``⟨slope, Δ⟩ + Σ τ_i (noise_cost level - r_iᵀ N r_i) + tr(M G⁻¹)``.

    ``Δ``, its residuals ``r`` and ``G`` are those of least squares with the weights ``τ``.
    """
    p = terms.n
    batch = terms.last_batch
    index = largest(squared_norms(batch.vectors[:p]), _SAMPLES_EACH * slope.size)
    r, z = np.vsplit(batch.vectors.take(index, axis=1), [p])
    # In these units the last two terms are both about 1 for equal weights that add up to 1.
    unit = np.sqrt(np.trace(M) / noise_cost)
    N = N / noise_cost
    slope = slope / (noise_cost * unit)
    M = M / np.trace(M)

    def excess(roots: Array) -> tuple[float, Array]:
        tau = roots**2
        weighted = z * tau
        spread = np.linalg.inv(weighted @ z.T)
        correction = -(r @ weighted.T) @ spread
        residuals = r + correction @ z
        left = spread @ M @ spread
        room = batch.bound[0, 0] - np.einsum("ij,ij->j", N @ residuals, residuals)
        pull = np.einsum("ij,ij->j", left @ z + (slope @ spread).T @ residuals, z)
        value = np.sum(slope * correction) + tau @ room + np.sum(M * spread)
        return float(value), 2 * roots * (room - pull)

    start = np.full(len(index), len(index) ** -0.5)
    roots = minimise(excess, start, _ITERATIONS)
    return Weights(len(terms) - len(batch) + index, unit * roots**2)
