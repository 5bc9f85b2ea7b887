"""The smallest ellipsoid around a consistent set that the S-procedure can prove.

Any non-negative combination of the constraints is an ellipsoid that holds the set. A log-det
program chooses the combination of least size. The determinant is written as a geometric mean of 2×2
inequalities, so that the program has only the cones that the structured solver knows.

References
----------
Bisoffi, De Persis and Tesi, "Trade-offs in learning controllers from noisy data", section 5.1.
Ben-Tal and Nemirovski, "Lectures on modern convex optimization", for the determinant.
"""

from typing import Any

import attrs
import numpy as np

from ddc._search.conditioning import Conditioned
from ddc._search.lmi.sprocedure import tightening
from ddc._search.lmi.working_set import WorkingSet
from ddc._search.solvers.backends import picos
from ddc._search.solvers.program import PICOS_LOCK, Inequality, Program, constant, padded
from ddc._search.solvers.runner import Runner, admit_to_lmi
from ddc._search.terms import Weights
from ddc._support.linalg import cholesky, completed_square
from ddc._support.values import Array
from ddc.errors import SolverError

_ROUNDS = 100
# How much one round may shrink the ellipsoid's square, so that it stays well scaled.
_GROWTH = 1e3
# Multipliers this large mean that the set is a point, up to the room left for rounding.
_FINEST = 1e7
# Rounds are solved roughly until the working set is complete, and then finely.
_ROUGH_TOLERANCE = 1e-5
_FINE_TOLERANCE = 1e-7
# An answer whose defect is this share of its cost gives no useful next round.
_MOST_DEFECT = 1e-2
# A lift ends once a round would shrink the ellipsoid's square by less than this share, which is
# less than a plot can show.
_NEARLY = 1e-3
# A penalty on the multipliers keeps them bounded where constraints repeat each other.
_PENALTY = 1e-9
# That of a known entry would grow for ever, each time for less gain.
_PENALTY_IN_LIFT = 1e-6


@attrs.frozen(eq=False)
class OuterEllipsoid:
    """The plants ``center + right Y leftᵀ`` with ``‖Y‖ ≤ 1``, in conditioned coordinates."""

    center: Array
    left: Array
    right: Array

    @classmethod
    def of(cls, conditioned: Conditioned, weights: Weights) -> "OuterEllipsoid":
        """Read off the inequality that the multipliers give, however inaccurate they are."""
        Gamma, _ = conditioned.terms.combine(weights)
        square = completed_square(Gamma, conditioned.n)
        return cls(square.center, square.left, cholesky(square.room))

    @property
    def log_size(self) -> float:
        logs = [np.linalg.slogdet(factor)[1] for factor in (self.left, self.right)]
        return float(len(self.right) * logs[0] + len(self.left) * logs[1])


def outer_ellipsoid(conditioned: Conditioned, runner: Runner) -> OuterEllipsoid:
    """Maximise ``det Γ_zz`` subject to ``Γ + diag(I, 0) ⪰ 0``: the paper's log-det problem."""
    terms = conditioned.terms
    weights = (terms.confining() or terms.means) * len(conditioned.data)
    best = latest = OuterEllipsoid.of(conditioned, weights)
    if len(conditioned.premise) == 1:
        return best
    admit_to_lmi(runner.solver, conditioned.n, conditioned.data.n_inputs)
    working_set = WorkingSet(terms, runner, weights)
    tolerance = _ROUGH_TOLERANCE
    for _ in range(_ROUNDS):
        # Each round is scaled so that the last ellipsoid is the unit ball.
        radius = np.linalg.norm(latest.right, 2)
        unit = float(weights.values.sum() / radius**2)
        if unit > _FINEST:
            return best
        with PICOS_LOCK:
            program = _program(conditioned, latest.center, latest.left.T * radius, unit)
        found = working_set.solve(program, tolerance)
        weights = found.weights * unit
        latest = OuterEllipsoid.of(conditioned, weights)
        best = min(best, latest, key=lambda enclosure: enclosure.log_size)
        growth = -found.solution.cost
        is_poor = found.solution.defect > _MOST_DEFECT * growth
        # With a known entry the least size is not attained, so a lift settles for nearly that.
        if terms.rows is not None and (is_poor or abs(growth - 1) + found.shortfall < _NEARLY):
            return best
        if is_poor:
            break
        if growth < _GROWTH / 2 and found.shortfall <= 10 * tolerance * growth:
            if tolerance == _FINE_TOLERANCE:
                return best
            tolerance = _FINE_TOLERANCE
    raise SolverError("The solver did not converge on the smallest ellipsoid.")


def _program(conditioned: Conditioned, center: Array, whiten: Array, unit: float) -> Program:
    """In coordinates in which the last ellipsoid is the unit ball."""
    n, p = center.shape
    terms = conditioned.terms
    scale = np.sqrt(unit)
    zeros = np.zeros((p, n))
    centred = np.block([[np.eye(n), center], [zeros, scale * whiten]])
    gained, limits = tightening(conditioned, centred, np.full(n, scale))
    lift = np.block([[scale * np.eye(n), scale * center], [zeros, scale * whiten]])
    # det(A)^(1/p) is the largest geometric mean of the diagonal of a triangular Z with
    # [[A, Z], [Zᵀ, diag Z]] ⪰ 0.
    Z = picos.LowerTriangularVariable("Z", p)
    corner = picos.block([[0, Z], [Z.T, picos.diag(picos.maindiag(Z))]], shapes=((p, p), (p, p)))
    mean, means = _geometric_mean([Z[i, i] for i in range(p)])
    inequalities = [
        Inequality.on_all(padded(constant(np.eye(n)) + gained, p), terms, lift, bounded=True),
        Inequality.on_all(corner, terms, lift[n:], bounded=False),
        Inequality(_GROWTH - mean),
    ]
    penalty = _PENALTY if terms.rows is None else _PENALTY_IN_LIFT
    return Program(-mean, [*inequalities, *limits, *means], penalty=penalty)


def _geometric_mean(leaves: list[Any]) -> tuple[Any, list[Inequality]]:
    """A variable, and 2×2 inequalities that keep it below the geometric mean of ``leaves``."""
    mean = picos.RealVariable("mean")
    inequalities = []
    level = leaves + [mean] * (2 ** (len(leaves) - 1).bit_length() - len(leaves))
    while len(level) > 1:
        a, b, *level = level
        parent = picos.RealVariable(f"mean{len(level)}") if level else mean
        inequalities.append(Inequality(picos.block([[a, parent], [parent, b]])))
        level.append(parent)
    return mean, inequalities
