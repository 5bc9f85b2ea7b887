"""Sums of weighted squares: `LQR` and `Tracking`."""

import math
from collections.abc import Iterator
from typing import Self

import attrs
import numpy as np

from ddc._proof.dynamics import Dynamics
from ddc._proof.exact import Matrix
from ddc._proof.goals.decay import decay
from ddc._proof.goals.goal import Response
from ddc._proof.symbols import Condition, Symbols
from ddc._support import checks
from ddc._support.linalg import EPS, block_diagonal, cholesky
from ddc._support.values import Array
from ddc.objectives import LQR, Tracking

# The diagonal of a weight is raised by this many times the error of its factor, and by at least the
# second share, which covers a weight that rounding has made slightly indefinite.
_RAISE_OVER_ERROR = 10
_LEAST_RAISE = 1e-9


def gramian(s: Symbols[Matrix], E: Matrix) -> Condition[Matrix]:
    """``P`` exceeds the controllability Gramian of ``E``."""
    P, M = s.P, s.M
    return s.for_all_plants("Gramian", s.Lambda + s.diag(P - E @ E.T, s.k) - M @ P @ M.T)


def cost_to_go(s: Symbols[Matrix], W: Matrix, WZ: Matrix) -> Condition[Matrix]:
    """``ξᵀ P⁻¹ ξ`` exceeds the sum of ``(Z ξ)ᵀ W (Z ξ)`` from ``ξ`` on."""
    P = s.P
    N = s.column(s.M, WZ)
    matrix = s.diag(s.Lambda, len(W)) + s.diag(P, s.k, W) - N @ P @ N.T
    return s.for_all_plants("cost to go", matrix)


def initial_cost(s: Symbols[Matrix], starts: Matrix) -> Matrix:
    """``tr(P⁻¹ starts)``, rounded up."""
    return s.P.trace_of_quotient(starts, math.inf)


@attrs.frozen(eq=False, kw_only=True)
class ImpulseCost(Response):
    """It bounds ``Σ outputᵀ weight output`` over the initial states in the columns of ``E``."""

    weight: Array

    @classmethod
    def of(cls, objective: LQR, dynamics: Dynamics) -> Self:
        output = dynamics.selection(np.arange(dynamics.p))
        return cls(output=output, E=dynamics.H, weight=_weight(objective, dynamics.p, dynamics.m))

    def conditions(self, s: Symbols[Matrix]) -> Iterator[Condition[Matrix]]:
        P, E, W = s.P, s.of(self.E), s.of(self.weight)
        Z = s.of(self.output) @ s.L
        yield decay(s)
        if s.by_cost_to_go:
            F = s.of(_root_above(self.weight))
            yield cost_to_go(s, s.identity(len(F)), F @ Z)
            yield s.at_most("initial cost", initial_cost(s, E @ E.T), s.gamma)
        else:
            yield gramian(s, E)
            yield s.at_most("impulse cost", (W * (Z @ P @ Z.T)).sum(), s.gamma)


@attrs.frozen(eq=False, kw_only=True)
class StepCost(Response):
    """It bounds the same sum with column ``j`` of ``E`` divided by ``√weight[j, j]``.

    In the differenced loop an integrator holds the error, so a step is an initial state.
    """

    weight: Array

    @classmethod
    def of(cls, objective: Tracking, dynamics: Dynamics) -> Self:
        errors = dynamics.integrators
        weight = _weight(objective, len(errors), dynamics.m)
        E = np.eye(dynamics.n)[:, errors]
        return cls(output=dynamics.selection(errors), E=E, weight=weight)

    def conditions(self, s: Symbols[Matrix]) -> Iterator[Condition[Matrix]]:
        E, W = s.of(self.E), s.of(self.weight)
        Z = s.of(self.output) @ s.L
        squared_steps = np.nextafter(1 / np.diag(self.weight)[: self.E.shape[1]], math.inf)
        starts = E @ s.of(np.diag(squared_steps)) @ E.T
        yield decay(s)
        yield cost_to_go(s, W, W @ Z)
        yield s.at_most("step cost", initial_cost(s, starts), s.gamma)


def _weight(objective: LQR | Tracking, p: int, m: int) -> Array:
    return block_diagonal(checks.expand(objective.Q, p, "Q"), checks.expand(objective.R, m, "R"))


def _root_above(weight: Array) -> Array:
    """An ``F`` with ``FᵀF ⪰ weight``, for a weight that may be singular.

    On a unit diagonal, a Cholesky factor of order ``n`` errs by about ``n² EPS`` at most (Higham,
    "Accuracy and stability of numerical algorithms"). The diagonal is first raised by far more.
    """
    used = np.diag(weight) > 0
    block = weight[np.ix_(used, used)]
    share = max(_LEAST_RAISE, _RAISE_OVER_ERROR * len(block) ** 2 * EPS)
    return cholesky(block + share * np.diag(np.diag(block))).T @ np.eye(len(weight))[used]
