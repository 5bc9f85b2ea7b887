"""The matrix S-procedure: the one inequality behind every model and every objective.

A Lyapunov inequality holds for all plants that meet some quadratic constraints, if it still holds
after a non-negative combination of them is subtracted. For one constraint the converse is true too.
docs/method.rst derives the inequality. Here it is written in the coordinates of the search, where
``Γ`` is the combination of the `Terms`.

References
----------
Bisoffi, De Persis and Tesi, "Trade-offs in learning controllers from noisy data", Lemma 2 and
Proposition 1.
van Waarde, Camlibel and Mesbahi, "From noisy data to feedback controllers: nonconservative design
via a matrix S-lemma".
"""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from ddc._search.conditioning import Conditioned
from ddc._search.loop import Loop
from ddc._search.problem import Problem
from ddc._search.solvers.backends import picos
from ddc._search.solvers.program import Inequality, Program, Solution, constant, padded, unique
from ddc._search.terms import Weights
from ddc._support.linalg import block_diagonal, cholesky, inverse, spectral_norm, symmetrised
from ddc._support.values import Array

# The sum of the multipliers that weighs as much as a unit Lyapunov matrix.
CAP = 1e4
# A penalty on the size of a solution keeps it bounded where the optimum is not attained.
PENALTY = 1e-7
# A loop is scaled as if the noise closed it with at least this gain, to keep multipliers finite.
_LEAST_LOOP_GAIN = 1e-6


def tightening(
    conditioned: Conditioned, lift: Array, scales: Array
) -> tuple[Any, list[Inequality]]:
    """What the slacks add to the leading block of ``Γ``, and the inequalities that limit them.

    The leading block of ``lift`` must be orthogonal. In ``Γ``, its rows are then multiplied by
    ``scales``.
    """
    n = conditioned.n
    terms = conditioned.terms
    gained: Any = 0
    limits: list[Inequality] = []
    for group, back_off in enumerate(terms.back_offs):
        if back_off is None:
            continue
        if terms.group_count > 1:
            lift = _whitening(terms.grams[group], lift[:n, :n])
        if group == conditioned.unit_group:
            own, limit = _slack(group, lift, scales)
        else:
            # Turn to axes in which this group's bound is the unit ball, and its effect diagonal.
            root = cholesky(lift[:n, :n] @ terms.bounds[group, :n, :n] @ lift[:n, :n].T)
            left, radii, right = np.linalg.svd(scales[:, None] * root)
            own_lift = np.vstack([right @ inverse(root) @ lift[:n], lift[n:]])
            own, limit = _slack(group, own_lift, radii)
            own = constant(left) * own * constant(left.T)
        gained = gained + own if limits else own
        limits.append(limit)
    return gained, limits


def _whitening(gram: Array, turn: Array) -> Array:
    """A lift in which one group has white regressors and its own residuals, turned by ``turn``.

    The coordinates suit all groups together, and one alone can be very poorly scaled in them.
    """
    n = len(turn)
    whiten = inverse(cholesky(gram[n:, n:]))
    own_fit = -gram[:n, n:] @ whiten.T @ whiten
    return np.block([[turn, turn @ own_fit], [np.zeros((len(whiten), n)), whiten]])


def _slack(group: int, lift: Array, scales: Array) -> tuple[Any, Inequality]:
    """``scales (tr(R) I - R) scales`` and ``G ⪰ diag(R, 0)``, if ``lift`` makes the bound ``I``."""
    n = len(scales)
    # In this basis only one variable changes the trace, so the others touch few rows.
    V = picos.SymmetricVariable(unique("R"), n)
    last = np.diag(np.eye(n)[-1])
    share = V[n - 1, n - 1]
    R = V - picos.trace(V) * constant(last) + share * constant(np.eye(n))
    gained = share * constant(n * np.diag(scales**2)) - (R ^ constant(np.outer(scales, scales)))
    return gained, Inequality(padded(-R, len(lift) - n), {group: lift})


@attrs.frozen(eq=False)
class Point:
    """Values of the variables of a frame. The sum of two solutions is a solution."""

    P: Array
    Y: Array
    weights: Weights


class Frame:
    """The inequality for one decay rate, scaled so that a guess is ``P = I`` and ``Y = 0``.

    In the user's units the Lyapunov matrix is ``root P rootᵀ``, the gain is
    ``gain + steer Y P⁻¹ root⁻¹``, and the multipliers are ``unit`` times the solver's.
    Build it, and programs from it, under ``PICOS_LOCK``.
    """

    def __init__(self, problem: Problem, root: Array, gain: Array, rate: float) -> None:
        n = problem.dynamics.n
        p = problem.dynamics.p
        gains = problem.gains
        self.problem = problem
        self.gain = gain
        # Turn the axes until the bound is diagonal, which keeps the expressions sparse.
        left, radii, right = np.linalg.svd(inverse(root) @ problem.noise / rate)
        self.root = root @ left
        whiten_state = inverse(self.root) / rate
        L = problem.dynamics.closure(gain)
        excitation = problem.excitation(L) @ self.root
        # Balance the noise against how far the loop strays from the data.
        self.unit = max(radii[0] * spectral_norm(excitation), _LEAST_LOOP_GAIN) / radii[0] ** 2
        scale = np.sqrt(self.unit)
        self.P = picos.SymmetricVariable(unique("P"), n)
        response = np.vstack([whiten_state @ problem.nominal(L) @ self.root, excitation / scale])
        self.F = constant(response) * self.P
        self.Y = None
        self.steer = gains.directions
        if gains.free:
            on_state = whiten_state @ problem.nominal(problem.steering)
            on_regressors = problem.excitation(problem.steering) / scale
            axes, upper = np.linalg.qr(np.vstack([on_state, on_regressors]))
            self.Y = picos.RealVariable(unique("Y"), (len(gains.free), n))
            self.steer = gains.directions @ np.linalg.inv(upper)
            self.F += constant(axes) * self.Y
        rest = np.eye(len(excitation))
        self._lift = block_diagonal(np.eye(n, p) @ (scale * radii[:, None] * right), rest)
        gained, self._limits = tightening(
            problem.conditioned, block_diagonal(right, rest), scale * radii
        )
        self._gained = padded(gained, n - p) if self._limits else gained

    def inequalities(self, top: Any, corner: Any, margin: Any = None) -> Sequence[Inequality]:
        """``[[Γ + diag(top, 0), [F 0]], [·, corner]] ⪰ margin I``, and the limit on the slack.

        ``corner`` is ``P``, with any further rows and columns that an objective adds.
        """
        n = len(self.root)
        size = len(self._lift)
        width = corner.shape[0]
        F = self.F if width == n else picos.block([[self.F, 0]], shapes=((size,), (n, width - n)))
        matrix = picos.block([[padded(top + self._gained, size - n), F], [F.T, corner]])
        terms = self.problem.conditioned.terms
        if margin is not None:
            matrix -= margin * picos.I(size + width)
        return [Inequality.on_all(matrix, terms, self._lift, bounded=True), *self._limits]

    def output(self, C: Array, D: Array) -> Any:
        """``C P + D Y``."""
        H = constant(C) * self.P
        return H if self.Y is None else H + constant(D) * self.Y

    def margin_program(self) -> Program:
        """Maximise the margin at a fixed scale. It is always feasible; the sign is the verdict."""
        t = picos.RealVariable(unique("t"))
        n = len(self.root)
        inequalities = self.inequalities(self.P, self.P, t)
        return Program(-t, inequalities, budget=picos.trace(self.P) / n, cap=CAP)

    def point(self, program: Program, solution: Solution, weights: Weights) -> Point:
        """The values of a solution, with its multipliers in the units of the terms."""
        P = symmetrised(program.value(self.P, solution))
        Y = np.zeros((0, len(P))) if self.Y is None else program.value(self.Y, solution)
        return Point(P, Y, weights * self.unit)

    def decode(self, P: Array, Y: Array) -> tuple[Array, Array]:
        """A factor of the Lyapunov matrix and the gain, in the user's units."""
        root = self.root @ cholesky(P)
        if self.Y is None:
            return root, self.gain
        change = self.steer @ np.linalg.solve(P, Y.T).T @ inverse(self.root)
        return root, self.problem.gains.nearest(self.gain + change)

    def loop(self, point: Point) -> Loop | None:
        """What a point promises, if anything."""
        try:
            root, gain = self.decode(point.P, point.Y)
            return Loop.of(self.problem, root, gain, point.weights)
        except (np.linalg.LinAlgError, FloatingPointError):
            return None
