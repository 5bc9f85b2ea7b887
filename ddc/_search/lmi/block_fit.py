"""The plant that uses the least of several energy bounds."""

import attrs
import numpy as np

from ddc._fitting.fit import Fit
from ddc._search.conditioning import Conditioned
from ddc._search.solvers.backends import picos
from ddc._search.solvers.program import PICOS_LOCK, Inequality, Program, constant
from ddc._search.solvers.run import Run, admit_to_lmi
from ddc._search.terms import Terms
from ddc._support.linalg import inverse, largest, power, triangular_factor
from ddc._support.values import Array

_ROUNDS = 60


def fit_blocks(conditioned: Conditioned, run: Run, enough: float) -> Fit:
    """Minimise the largest ``s`` with ``D_j D_jᵀ ⪯ s S_j``, or stop once ``s ≤ enough``.

    Bounds can differ by many orders of magnitude, or be singular up to rounding. So nothing is
    squared, and each round starts afresh from the best plant so far, on the worst blocks.
    """
    n, stack = conditioned.n, conditioned.stack
    bounds = conditioned.fit_weights[:, None, None] * conditioned.widening.bounds(stack)
    vectors = conditioned.regression.whitened()
    # The sum of all constraints is one too. It keeps the blocks of a round fully excited.
    factors = np.array([triangular_factor([V]).T for V in (vectors, *stack.split(vectors))])
    whiten = np.linalg.inv(np.linalg.cholesky(np.concatenate([bounds.sum(0)[None], bounds])))

    def residuals(plant: Array) -> Array:
        return np.asarray(whiten @ (factors[:, :n] + plant @ factors[:, n:]))

    def levels(plant: Array) -> Array:
        return np.asarray(np.linalg.norm(residuals(plant), 2, axis=(1, 2)) ** 2)

    plant = np.zeros((n, len(vectors) - n))
    current = levels(plant)
    best = Fit(plant, 0.0 if plant.size else current.max(), current.max())
    active = np.zeros(1, dtype=np.intp)
    for _ in range(_ROUNDS):
        if best.upper <= max(enough, best.lower * (1 + 1e-7)):
            break
        admit_to_lmi(run.solver, n, stack.data.n_inputs)
        before, known = best.upper, current.argmax() in active
        if not known:
            current[active] = -1.0
            active = np.union1d(active, largest(current, 10 + len(vectors)))
        effects = np.einsum("jab,jcd->jadbc", whiten[active], factors[active, n:])
        step, lower = _round(residuals(best.correction)[active], effects, run)
        plant = best.correction + step
        current, best = levels(plant), attrs.evolve(best, lower=max(best.lower, lower))
        if current.max() < best.upper:
            best = Fit(plant, best.lower, current.max())
        if known and current.argmax() in active and best.upper > before * (1 - 1e-9):
            break
    lower = min(best.lower, best.upper)
    return Fit(inverse(conditioned.root) @ best.correction, float(lower), float(best.upper))


def _round(residuals: Array, effects: Array, run: Run) -> tuple[Array, float]:
    """The step that minimises the largest ``‖residuals[j] + effects[j] step‖²``; a lower bound."""
    count, n, size = residuals.shape
    axes, upper = np.linalg.qr(effects.reshape(residuals.size, -1))
    start = -axes.T @ residuals.ravel()
    left = residuals + (axes @ start).reshape(residuals.shape)
    unit = max(float(np.linalg.norm(left, 2, axis=(1, 2)).max()), 1e-100)
    moves = axes.reshape(count, n, size, -1)
    with PICOS_LOCK:
        s, y = picos.RealVariable("s"), picos.RealVariable("y", len(start))
        inequalities = []
        for fixed, move in zip(left / unit, moves, strict=True):
            change = constant(move.reshape(n * size, -1, order="F")) * y
            D = constant(fixed) + change.reshaped((n, size))
            matrix = picos.block([[s * picos.I(n), D], [D.T, picos.I(size)]])
            inequalities.append(Inequality(matrix))
        program = Program(s, inequalities)
    solution = run.solve(program, Terms.none(), 1e-8)
    # Any matrix weights on the blocks give a lower bound, by weighted least squares.
    roots = np.array([power(Z[:n, :n], 0.5) for Z in solution.duals])
    weighted = np.einsum("jab,jbdk->jadk", roots, moves).reshape(axes.shape)
    span, target = np.linalg.qr(weighted)[0], (roots @ left).ravel()
    lower = np.linalg.norm(target - span @ (span.T @ target)) / (np.linalg.norm(roots) + 1e-100)
    # Rounding in the projection must not pass for proof that no plant fits.
    lower = max(0.0, lower - 1e-13 * np.abs(residuals).max())
    step = np.linalg.solve(upper, start + unit * program.value(y, solution)[:, 0])
    return step.reshape(n, -1), float(lower**2)
