"""The plant that uses the least of several bounds, by a working set of small LMIs.

``_fitting.minimax`` does this far more quickly for one bound on every sample. This serves the other
premises: bounds on blocks of transitions, and several groups at once.
"""

import attrs
import numpy as np

from ddc._fitting.fit import MinimaxFit
from ddc._fitting.hinge import Bounded
from ddc._search.bounded import bounded_groups
from ddc._search.conditioning import Conditioned
from ddc._search.solvers.backends import picos
from ddc._search.solvers.program import PICOS_LOCK, Inequality, Program, constant
from ddc._search.solvers.runner import Runner, fits_lmi
from ddc._search.terms import Terms
from ddc._support.linalg import EPS, largest, power, triangular_factor
from ddc._support.values import Array

_ROUNDS = 60
# The solver's tolerance, and the relative gap between the bounds that can be had with it.
_TOLERANCE = 1e-8
_GAP = 1e-7
# A round that adds no constraint and gains less than this share is the last.
_STALLED = 1e-9
# The error of a projection, as a share of the largest residual.
_PROJECTION_ROUNDING = 1e-13
# Each entry of the plant is a variable of dense LMIs. With more, a round takes minutes.
_MOST_UNKNOWNS = 300


@attrs.frozen(eq=False)
class _Constraint:
    """``‖whiten [I Δ] factor‖ ≤ 1``."""

    whiten: Array
    factor: Array

    def residuals(self, plant: Array) -> Array:
        n = len(plant)
        return np.asarray(self.whiten @ (self.factor[:n] + plant @ self.factor[n:]))

    @property
    def effects(self) -> Array:
        """The derivatives of the flattened `residuals` by the flattened plant."""
        return np.asarray(
            np.kron(self.whiten, self.factor[self.whiten.shape[1] :].T), dtype=np.float64
        )


def suits_lmi(conditioned: Conditioned, runner: Runner) -> bool:
    """Whether the plant is small enough for `fit_blocks`."""
    unknowns = conditioned.n * len(conditioned.regression.independent)
    is_admitted = fits_lmi(runner.solver, conditioned.n, conditioned.data.n_inputs)
    return is_admitted and unknowns <= _MOST_UNKNOWNS


def _sum(kind: Bounded) -> _Constraint:
    """That of a group's constraints, which follows from them."""
    rows, n = kind.whiten.shape[1:]
    axes = np.eye(n) if rows == n else np.linalg.qr(kind.whiten[0].T)[0]
    roots = np.linalg.inv(kind.whiten @ axes)
    count = kind.vectors.shape[2] if kind.is_sampled else 1
    root = np.sqrt(count) * triangular_factor([np.hstack(list(roots))]).T
    factor = triangular_factor([np.hstack(list(kind.vectors))]).T
    return _Constraint(np.linalg.inv(root) @ axes.T, factor)


def _constraint(kinds: list[Bounded], position: int) -> _Constraint:
    for kind in kinds:
        count = kind.vectors.shape[2 if kind.is_sampled else 0]
        if position >= count:
            position -= count
        elif kind.is_sampled:
            return _Constraint(kind.whiten[0], kind.vectors[0, :, position, None])
        else:
            return _Constraint(kind.whiten[position], kind.vectors[position])
    raise IndexError(position)


def fit_blocks(conditioned: Conditioned, runner: Runner, enough: float, start: Array) -> MinimaxFit:
    """Minimise the largest ``s`` with ``D_j D_jᵀ ⪯ s S_j``, or stop once ``s ≤ enough``.

    Each round starts afresh from the best plant so far, on the worst constraints. The sum of each
    group keeps it fully excited.
    """
    kinds = bounded_groups(conditioned)
    sums = [_sum(kind) for kind in kinds]
    # A group of one is its own sum.
    is_alone = np.concatenate([[len(g) == 1] * len(g) for g in conditioned.premise.groups])

    def levels(plant: Array) -> Array:
        return np.concatenate([kind.levels(plant) for kind in kinds])

    current = levels(start)
    best = MinimaxFit(start, 0.0 if start.size else current.max(), current.max())
    active = np.flatnonzero(is_alone)
    for _ in range(_ROUNDS):
        if best.upper <= max(enough, best.lower * (1 + _GAP)) or best.lower > enough > 0:
            break
        before = best.upper
        has_worst = current.argmax() in active
        if not has_worst:
            current[active] = -1.0
            active = np.union1d(active, largest(current, 10 + sum(start.shape)))
        chosen = [_constraint(kinds, j) for j in active.tolist() if not is_alone[j]]
        step, lower = _round([*sums, *chosen], best.correction, runner)
        plant = best.correction + step
        current = levels(plant)
        best = attrs.evolve(best, lower=max(best.lower, lower))
        if current.max() < best.upper:
            best = MinimaxFit(plant, best.lower, current.max())
        if has_worst and current.argmax() in active and best.upper > before * (1 - _STALLED):
            break
    return MinimaxFit(best.correction, float(min(best.lower, best.upper)), float(best.upper))


def _round(constraints: list[_Constraint], plant: Array, runner: Runner) -> tuple[Array, float]:
    """The step from a plant that minimises the largest level, and a lower bound on that."""
    n = len(plant)
    residuals = np.concatenate([item.residuals(plant).ravel() for item in constraints])
    shapes = [(len(item.whiten), item.factor.shape[1]) for item in constraints]
    ends = np.cumsum(np.prod(shapes, axis=1))[:-1]
    axes, to_step = _orthonormal(np.vstack([item.effects for item in constraints]))
    start = -axes.T @ residuals
    left = list(map(np.reshape, np.split(residuals + axes @ start, ends), shapes))
    unit = max(*(float(np.linalg.norm(part, 2)) for part in left), 1e-100)
    moves = [
        part.reshape(*shape, -1) for part, shape in zip(np.split(axes, ends), shapes, strict=True)
    ]
    with PICOS_LOCK:
        s = picos.RealVariable("s")
        y = picos.RealVariable("y", len(start))
        inequalities = []
        for fixed, move in zip(left, moves, strict=True):
            change = constant(move.reshape(fixed.size, -1, order="F")) * y
            D = constant(fixed / unit) + change.reshaped(fixed.shape)
            matrix = picos.block([[s * picos.I(len(fixed)), D], [D.T, picos.I(fixed.shape[1])]])
            inequalities.append(Inequality(matrix))
        program = Program(s, inequalities)
    solution = runner.solve(program, Terms.none(), _TOLERANCE)
    # Any matrix weights on the blocks give a lower bound, by weighted least squares.
    roots = [power(Z[:r, :r], 0.5) for Z, (r, _) in zip(solution.duals, shapes, strict=True)]
    size = np.sqrt(sum(np.sum(root**2) for root in roots))
    weighted = [np.tensordot(root, move, 1) for root, move in zip(roots, moves, strict=True)]
    span = np.linalg.qr(np.vstack([part.reshape(-1, len(start)) for part in weighted]))[0]
    target = np.concatenate([(R @ part).ravel() for R, part in zip(roots, left, strict=True)])
    lower = np.linalg.norm(target - span @ (span.T @ target)) / (size + 1e-100)
    # Rounding in the projection must not pass for proof that no plant fits.
    lower = max(0.0, lower - _PROJECTION_ROUNDING * np.abs(residuals).max())
    step = to_step @ (start + unit * program.value(y, solution)[:, 0])
    return step.reshape(n, -1), float(lower**2)


def _orthonormal(effects: Array) -> tuple[Array, Array]:
    """Axes that span the effects, and the steps that have them. Some rows may have no bound."""
    norms = np.linalg.norm(effects, axis=0)
    norms[norms == 0] = 1.0
    axes, sizes, turn = np.linalg.svd(effects / norms, full_matrices=False)
    has_effect = sizes > len(sizes) * EPS
    return axes[:, has_effect], (turn[has_effect] / sizes[has_effect, None]).T / norms[:, None]
