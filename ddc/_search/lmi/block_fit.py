"""The plant that uses the least of several bounds, by a working set of small LMIs.

``_fitting.minimax`` does this far more quickly for one bound on every sample. This serves the other
premises: bounds on blocks of transitions, and several groups at once.
"""

import attrs
import numpy as np

from ddc._fitting.fit import MinimaxFit
from ddc._premise.groups import Blocks
from ddc._search.conditioning import Conditioned
from ddc._search.solvers.backends import picos
from ddc._search.solvers.program import PICOS_LOCK, Inequality, Program, constant
from ddc._search.solvers.runner import Runner, admit_to_lmi
from ddc._search.terms import Terms
from ddc._support.linalg import inverse, largest, power, triangular_factor
from ddc._support.values import Array, Indices

_ROUNDS = 60
# The solver's tolerance, and the relative gap between the bounds that can be had with it.
_TOLERANCE = 1e-8
_GAP = 1e-7
# A round that adds no constraint and gains less than this share is the last.
_STALLED = 1e-9
# The error of a projection, as a share of the largest residual.
_PROJECTION_ROUNDING = 1e-13


@attrs.frozen(eq=False)
class _Constraints:
    """Constraint ``j`` reads ``‖whiten[j] [I plant] factors[j]‖ ≤ 1``.

    Here ``plant`` is ``noise_root Δ``. Bounds can differ by many orders of magnitude, or be
    singular up to rounding, so nothing is squared.
    """

    whiten: Array
    factors: Array

    def residuals(self, plant: Array, index: Indices | slice = slice(None)) -> Array:
        factors = self.factors[index]
        n = len(plant)
        return np.asarray(self.whiten[index] @ (factors[:, :n] + plant @ factors[:, n:]))

    def levels(self, plant: Array) -> Array:
        residuals = self.residuals(plant)
        if residuals.shape[2] == 1:
            return np.asarray((residuals**2).sum(axis=(1, 2)))
        return np.asarray(np.linalg.norm(residuals, 2, axis=(1, 2)) ** 2)

    def effects(self, index: Indices) -> Array:
        """The derivatives of these `residuals` by the entries of the plant."""
        n = self.whiten.shape[1]
        return np.asarray(np.einsum("jab,jcd->jadbc", self.whiten[index], self.factors[index, n:]))


def _constraints(conditioned: Conditioned) -> list[_Constraints]:
    """First the sum of each group, which keeps a round fully excited. Then the groups' own."""
    ends = np.cumsum([len(group.data) for group in conditioned.premise.groups])
    columns = np.split(conditioned.regression.whitened(), ends[:-1], axis=1)
    sums = []
    sum_bounds = []
    own = []
    for member, weight, V in zip(
        conditioned.members, conditioned.group_weights, columns, strict=True
    ):
        group = member.group
        bounds = weight * member.fit_weights[:, None, None] * member.widening.bounds(group)
        sums.append(triangular_factor([V]).T)
        sum_bounds.append(bounds.sum(axis=0) * len(group) / len(bounds))
        if len(group) == 1:
            continue
        factors = V.T[:, :, None]
        if isinstance(group, Blocks):
            factors = np.array([triangular_factor([block]).T for block in group.split(V)])
        whiten = np.broadcast_to(_whiteners(bounds), (len(group), *bounds.shape[1:]))
        own.append(_Constraints(whiten, factors))
    return [_Constraints(_whiteners(np.array(sum_bounds)), np.array(sums)), *own]


def _whiteners(bounds: Array) -> Array:
    return np.asarray(np.linalg.inv(np.linalg.cholesky(bounds)))


def fit_blocks(conditioned: Conditioned, runner: Runner, enough: float, start: Array) -> MinimaxFit:
    """Minimise the largest ``s`` with ``D_j D_jᵀ ⪯ s S_j``, or stop once ``s ≤ enough``.

    Each round starts afresh from the best plant so far, on the worst constraints.
    """
    kinds = _constraints(conditioned)

    def levels(plant: Array) -> Array:
        return np.concatenate([kind.levels(plant) for kind in kinds])

    plant = conditioned.noise_root @ start
    current = levels(plant)
    best = MinimaxFit(plant, 0.0 if plant.size else current.max(), current.max())
    active = np.arange(len(conditioned.members))
    for _ in range(_ROUNDS):
        if best.upper <= max(enough, best.lower * (1 + _GAP)) or best.lower > enough > 0:
            break
        admit_to_lmi(runner.solver, conditioned.n, conditioned.data.n_inputs)
        before = best.upper
        has_worst = current.argmax() in active
        if not has_worst:
            current[active] = -1.0
            active = np.union1d(active, largest(current, 10 + sum(plant.shape)))
        step, lower = _round(*_linearised(kinds, active, best.correction), runner)
        plant = best.correction + step
        current = levels(plant)
        best = attrs.evolve(best, lower=max(best.lower, lower))
        if current.max() < best.upper:
            best = MinimaxFit(plant, best.lower, current.max())
        if has_worst and current.argmax() in active and best.upper > before * (1 - _STALLED):
            break
    lower = min(best.lower, best.upper)
    return MinimaxFit(
        inverse(conditioned.noise_root) @ best.correction, float(lower), float(best.upper)
    )


def _linearised(
    kinds: list[_Constraints], active: Indices, plant: Array
) -> tuple[Array, Array, Indices]:
    """The residuals and effects of the active constraints, padded with zeros, and their widths."""
    n = len(plant)
    size = sum(plant.shape)
    residuals = np.zeros((len(active), n, size))
    effects = np.zeros((*residuals.shape, *plant.shape))
    widths = np.zeros(len(active), dtype=np.intp)
    start = 0
    for kind in kinds:
        count, _, width = kind.factors.shape
        is_own = (start <= active) & (active < start + count)
        residuals[is_own, :, :width] = kind.residuals(plant, active[is_own] - start)
        effects[is_own, :, :width] = kind.effects(active[is_own] - start)
        widths[is_own] = width
        start += count
    return residuals, effects, widths


def _round(
    residuals: Array, effects: Array, widths: Indices, runner: Runner
) -> tuple[Array, float]:
    """The step that minimises the largest ``‖residuals[j] + effects[j] step‖²``; a lower bound."""
    count, n, size = residuals.shape
    axes, upper = np.linalg.qr(effects.reshape(residuals.size, -1))
    start = -axes.T @ residuals.ravel()
    left = residuals + (axes @ start).reshape(residuals.shape)
    unit = max(float(np.linalg.norm(left, 2, axis=(1, 2)).max()), 1e-100)
    moves = axes.reshape(count, n, size, -1)
    with PICOS_LOCK:
        s = picos.RealVariable("s")
        y = picos.RealVariable("y", len(start))
        inequalities = []
        for fixed, move, width in zip(left / unit, moves, widths.tolist(), strict=True):
            change = constant(move[:, :width].reshape(n * width, -1, order="F")) * y
            D = constant(fixed[:, :width]) + change.reshaped((n, width))
            matrix = picos.block([[s * picos.I(n), D], [D.T, picos.I(width)]])
            inequalities.append(Inequality(matrix))
        program = Program(s, inequalities)
    solution = runner.solve(program, Terms.none(), _TOLERANCE)
    # Any matrix weights on the blocks give a lower bound, by weighted least squares.
    roots = np.array([power(Z[:n, :n], 0.5) for Z in solution.duals])
    weighted = np.einsum("jab,jbdk->jadk", roots, moves).reshape(axes.shape)
    span = np.linalg.qr(weighted)[0]
    target = (roots @ left).ravel()
    lower = np.linalg.norm(target - span @ (span.T @ target)) / (np.linalg.norm(roots) + 1e-100)
    # Rounding in the projection must not pass for proof that no plant fits.
    lower = max(0.0, lower - _PROJECTION_ROUNDING * np.abs(residuals).max())
    step = np.linalg.solve(upper, start + unit * program.value(y, solution)[:, 0])
    return step.reshape(n, -1), float(lower**2)
