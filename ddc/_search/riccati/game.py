"""The certificate's inequality for fixed multipliers, as a game against the uncertainty.

The input minimises a quadratic cost, and the uncertainty maximises it. Only one number is left to
choose: the *scaling*, which weighs the uncertainty's size in that cost. It is the reciprocal of a
common factor on all multipliers.

References
----------
Petersen and McFarlane, "Optimal guaranteed cost control and filtering for uncertain linear
systems".
"""

import math
from collections.abc import Callable

import attrs
import numpy as np

from ddc._search.costs import Cost
from ddc._search.line_search import minimum
from ddc._search.loop import Loop
from ddc._search.problem import Problem
from ddc._search.riccati import equation
from ddc._search.terms import Weights
from ddc._support.linalg import cholesky, inverse, power, schur_complement, spectral_norm
from ddc._support.values import Array

# The search for a scaling stops once its values, or the logarithms of its scalings, are this close.
FLAT = 5e-5
_NARROW = 2e-4
# Each of its strides is a factor of 8 on the scaling.
STRIDE = math.log(8)
# A ridge of this share of the stage cost only keeps the equation solvable.
LEAST_RIDGE = 1e-11
# The shares of a cost that are given up for strictness, until a certificate verifies.
BACK_OFFS = (5e-5, 5e-4, 1e-2, 3e-1)


@attrs.frozen(eq=False)
class GameSolution:
    """``X = P⁻¹`` and the change of the gain, with the game's multipliers over ``scaling``."""

    X: Array
    change: Array
    scaling: float


@attrs.frozen(eq=False)
class Game:
    """The weighted constraints leave ``x⁺ = A x + B v + E Δ (C x + D v)`` with ``‖Δ‖ ≤ 1``.

    Here ``ξ = root x`` and ``u = gain ξ + steer v``, so that a good guess makes all of order one.
    """

    problem: Problem
    weights: Weights
    combined: tuple[Array, Array]
    root: Array
    gain: Array
    steer: Array
    A: Array
    B: Array
    C: Array
    D: Array
    E: Array

    @classmethod
    def of(cls, problem: Problem, weights: Weights, root: Array, gain: Array) -> "Game":
        """Raises ``LinAlgError`` if the weighted constraints leave the plants unbounded."""
        conditioned = problem.conditioned
        p = problem.dynamics.p
        combined = conditioned.terms.combine(weights)
        Gamma, _ = combined
        whiten = inverse(cholesky(Gamma[p:, p:]))
        whiten_state = inverse(root)
        noise = whiten_state @ problem.noise
        centre = -Gamma[:p, p:] @ whiten.T

        def response(columns: Array) -> tuple[Array, Array]:
            excitation = whiten @ problem.excitation(columns)
            return whiten_state @ problem.nominal(columns) + noise @ centre @ excitation, excitation

        A, C = response(problem.dynamics.closure(gain) @ root)
        B, D = response(problem.steering)
        E = noise @ power(-schur_complement(Gamma, p), 0.5)
        # Scale the free inputs so that their effects are orthonormal.
        effects = np.vstack([B, D * spectral_norm(E)]) if D.size else B
        unit = np.linalg.inv(np.linalg.qr(effects)[1])
        steer = problem.gains.directions @ unit
        return cls(problem, weights, combined, root, gain, steer, A, B @ unit, C, D @ unit, E)

    def channel(self, cost: Cost) -> tuple[Array, Array]:
        """A cost's ``[C D]`` and ``E`` in the game's coordinates."""
        C, E = cost.whitened_channel(self.root, self.gain)
        return np.hstack([C, cost.output[:, len(self.root) :] @ self.steer]), E

    def solve(
        self,
        scaling: float,
        ridge: float,
        *,
        rate: float = 1.0,
        output: Array | None = None,
        disturbance: Array | None = None,
    ) -> GameSolution | None:
        """The solution, if there is one, for the stage cost::

            scaling (|C x + D v|² - |w|²) + ridge |[x; v]|² + |output [x; v]|²

        The ridge makes the inequality strict. A further ``disturbance`` has a scaling of 1.
        """
        n = len(self.A)
        weight = math.sqrt(scaling)
        rows = [weight * np.hstack([self.C, self.D]), math.sqrt(ridge) * np.eye(n + len(self.B.T))]
        stage = np.vstack(rows if output is None else [*rows, output])
        E = self.E / weight if disturbance is None else np.hstack([self.E / weight, disturbance])
        found = equation.solve(self.A / rate, self.B / rate, stage[:, :n], stage[:, n:], E / rate)
        return GameSolution(*found, scaling) if found and _is_definite(found.X) else None

    def gain_of(self, solution: GameSolution) -> Array:
        change = self.steer @ solution.change @ inverse(self.root)
        return self.problem.gains.nearest(self.gain + change) if change.any() else self.gain

    def loop(self, solution: GameSolution | None) -> Loop | None:
        """What a solution promises, if anything."""
        if solution is None:
            return None
        try:
            root = self.root @ inverse(cholesky(solution.X)).T
            scaling = solution.scaling
            combined = self.combined[0] / scaling, self.combined[1] / scaling
            weights = self.weights * (1 / scaling)
            return Loop.of(self.problem, root, self.gain_of(solution), weights, combined)
        except (np.linalg.LinAlgError, FloatingPointError):
            return None


def best_scaling(value: Callable[[float], float], start: float) -> float:
    """The logarithm of the scaling with the least value, which is convex in the multiplier."""
    return minimum(value, start, stride=STRIDE, flat=FLAT, narrow=_NARROW)


def _is_definite(matrix: Array) -> bool:
    try:
        cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return True
