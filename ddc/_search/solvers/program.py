"""Semidefinite programs in which some inequalities hold a weighted sum of constraints.

The variables of a design are PICOS expressions. The multipliers are kept out of them, since their
number changes from round to round while the rest of the program stays. `Program.judge` measures a
solver's answer by weak duality, so that no status code is ever believed.
"""

import functools
import itertools
import threading
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from ddc._search.solvers.backends import cvxopt, picos
from ddc._search.terms import Terms
from ddc._support.linalg import power, symmetrised
from ddc._support.values import Array, Indices

# PICOS numbers its objects with global counters, and rewrites CVXOPT's global options.
PICOS_LOCK = threading.RLock()
# An answer is poor if its defect is this share of its cost.
_POOR = 0.3
_VARIABLES = itertools.count()


def constant(array: Array) -> Any:
    """A PICOS constant. Naming it spares PICOS from printing the array."""
    return picos.Constant("C", cvxopt.matrix(np.asfortranarray(array, dtype=np.float64)))


def unique(name: str) -> str:
    """A name for a variable. PICOS wants no two alike, and programs may be joined."""
    return f"{name}_{next(_VARIABLES)}"


def padded(block: Any, extra: int) -> Any:
    """``diag(block, 0)``."""
    n = block.shape[0]
    return picos.block([[block, 0], [0, 0]], shapes=((n, extra), (n, extra))) if extra else block


@attrs.frozen(eq=False)
class Inequality:
    """``expression + Σ τ_j lift G_j liftᵀ ⪰ 0``, with a symmetric PICOS ``expression``.

    ``lifts`` has one for each group whose multipliers take part. If ``bounded``, each ``G_j`` comes
    less its bound, as ``G_j - S_j``.
    """

    expression: Any
    lifts: Mapping[int, Array] = attrs.Factory(dict)
    bounded: bool = False

    @classmethod
    def on_all(cls, expression: Any, terms: Terms, lift: Array, *, bounded: bool) -> "Inequality":
        """With the multipliers of all groups, and a ``lift`` that reaches the leading rows."""
        size = expression.shape[0]
        lifts = terms.lifts(np.pad(lift, ((0, size - len(lift)), (0, 0))))
        return cls(padded(expression, len(lifts[0]) - size), dict(enumerate(lifts)), bounded)

    @property
    def size(self) -> int:
        return int(self.expression.shape[0])

    def renumbered(self, first: int) -> "Inequality":
        """For terms whose groups are numbered from ``first``."""
        return attrs.evolve(self, lifts={first + j: lift for j, lift in self.lifts.items()})

    def lifted(self, grams: Array, bounds: Array, groups: Indices) -> Array:
        """What each multiplier is multiplied by: one flattened matrix in each row."""
        matrices = np.zeros((len(grams), self.size, self.size))
        for group, lift in self.lifts.items():
            own = groups == group
            half = lift @ (grams[own] - self.bounded * bounds[own]) @ (lift.T / 2)
            matrices[own] = half + half.transpose(0, 2, 1)
        return matrices.reshape(len(grams), self.size**2)


@attrs.frozen(eq=False)
class Affine:
    """A flattened expression: ``offset``, plus ``values * x[variables]`` added at ``entries``."""

    offset: Array
    entries: Indices
    variables: Indices
    values: Array

    def linear(self, x: Array) -> Array:
        parts = self.values * x[self.variables]
        return np.asarray(np.bincount(self.entries, parts, len(self.offset)), dtype=np.float64)

    def adjoint(self, z: Array, length: int) -> Array:
        parts = self.values * z[self.entries]
        return np.asarray(np.bincount(self.variables, parts, length), dtype=np.float64)

    def dense(self, variables: Indices) -> Array:
        """The coefficients of some variables, given in ascending order, one in each row."""
        used = np.isin(self.variables, variables)
        places = np.searchsorted(variables, self.variables[used])
        rows = np.zeros((len(variables), len(self.offset)))
        rows[places, self.entries[used]] = self.values[used]
        return rows


@attrs.frozen(eq=False)
class Answer:
    """What a solver claims: the variables, the multipliers and each inequality's dual matrix."""

    x: Array
    multipliers: Array
    duals: list[Array]


@attrs.frozen(eq=False)
class Solution:
    """An answer, with what can be said of it without a solver.

    Attributes
    ----------
    cost
        The cost at the answer.
    bound
        The dual cost. Up to ``error``, nothing does better with the terms that were offered.
    on_grams, on_bounds, penalty
        The dual matrices, as they act on a term. It would lower the cost if its `Terms.savings`
        exceeds ``penalty``.
    defect
        The largest of ``error``, the duality gap and the violation of an inequality.
    """

    x: Array
    multipliers: Array
    duals: list[Array]
    cost: float
    bound: float
    error: float
    defect: float
    on_grams: Array
    on_bounds: Array
    penalty: float

    @property
    def is_poor(self) -> bool:
        """Whether its dual matrices are too wrong to be worth another round."""
        return self.defect > _POOR * max(1.0, abs(self.cost))


@attrs.frozen(eq=False, slots=False)
class Program:
    """Minimise ``cost + penalty Στ`` over PICOS variables and multipliers ``τ ≥ 0``.

    A homogeneous program also has the constraint ``budget + Στ / cap = 1``.
    """

    cost: Any
    inequalities: Sequence[Inequality]
    penalty: float = 0.0
    budget: Any = None
    cap: float = np.inf

    @functools.cached_property
    def variables(self) -> dict[Any, slice]:
        """Where each variable lies in ``x``."""
        expressions = [self.cost, *(item.expression for item in self.inequalities)]
        found = sorted({v for item in expressions for v in item.variables}, key=lambda v: v.id)
        stops = np.cumsum([variable.dim for variable in found]).tolist()
        return {v: slice(stop - v.dim, stop) for v, stop in zip(found, stops, strict=True)}

    @property
    def length(self) -> int:
        return sum(variable.dim for variable in self.variables)

    @functools.cached_property
    def blocks(self) -> list[Affine]:
        return [self._export(item.expression) for item in self.inequalities]

    @functools.cached_property
    def gradients(self) -> tuple[Array, Array]:
        """Those of the cost and of the budget."""
        cost = self._export(self.cost).adjoint(np.ones(1), self.length)
        if self.budget is None:
            return cost, np.zeros(self.length)
        return cost, self._export(self.budget).adjoint(np.ones(1), self.length)

    def _export(self, expression: Any) -> Affine:
        offsets = {variable: place.start for variable, place in self.variables.items()}
        with PICOS_LOCK:
            linear, offset = expression.sparse_matrix_form(offsets, dense_b=True)
        values = np.array(linear.V).ravel()
        entries, variables = (np.array(k, dtype=np.intp).ravel() for k in (linear.I, linear.J))
        used = values != 0
        return Affine(np.array(offset).ravel(), entries[used], variables[used], values[used])

    def value(self, variable: Any, solution: Solution) -> Array:
        with PICOS_LOCK:
            variable.internal_value = cvxopt.matrix(solution.x[self.variables[variable]])
            return np.array(variable.np2d, dtype=np.float64)

    def evaluated(self, expression: Any, solution: Solution) -> float:
        """A scalar expression in the program's variables."""
        affine = self._export(expression)
        return float((affine.offset + affine.linear(solution.x))[0])

    def to_picos(self, terms: Terms) -> tuple[Any, Any, list[Any]]:
        """The whole problem, its multipliers (None without terms) and its matrix inequalities."""
        problem = picos.Problem()
        dense = terms.dense()
        constraints = []
        tau = picos.RealVariable("tau", len(terms), lower=0) if len(terms) else None
        total = 0.0 if tau is None else picos.sum(tau)
        for item in self.inequalities:
            matrix = item.expression
            if item.lifts:
                columns = item.lifted(dense.grams, dense.bounds, dense.groups)
                matrix = matrix + (constant(columns.T) * tau).reshaped(matrix.shape)
            constraints.append(problem.add_constraint(matrix >> 0))
        if self.budget is not None:
            problem.add_constraint(self.budget + total / self.cap == 1)
        problem.set_objective("min", self.cost + self.penalty * total)
        return problem, tau, constraints

    def judge(self, answer: Answer, terms: Terms) -> Solution:
        """Measure an answer by weak duality, trusting nothing that the solver said."""
        x = answer.x
        tau = np.maximum(answer.multipliers, 0)
        duals = [power(symmetrised(Z), 1) for Z in answer.duals]
        cost, budget = self.gradients
        residual = cost.copy()
        bound = 0.0
        violation = 0.0
        G, S = terms.weighted(tau)
        groups = np.arange(terms.group_count)
        on_grams = np.zeros(G.shape)
        on_bounds = np.zeros(G.shape)
        for item, block, Z in zip(self.inequalities, self.blocks, duals, strict=True):
            residual -= block.adjoint(Z.ravel(), len(x))
            bound -= float(block.offset @ Z.ravel())
            matrix = block.offset + block.linear(x)
            for group, lift in item.lifts.items():
                lifted_dual = lift.T @ Z @ lift
                on_grams[group] += lifted_dual
                on_bounds[group] += item.bounded * lifted_dual
            matrix += item.lifted(G, S, groups).sum(axis=0)
            violation = max(violation, -np.linalg.eigvalsh(matrix.reshape(Z.shape))[0])
        budget_dual = 0.0
        if self.budget is not None:
            budget_dual = -float(budget @ residual / (budget @ budget))
            violation = max(violation, abs(budget @ x + tau.sum() / self.cap - 1))
        penalty = self.penalty + budget_dual / self.cap
        excess = np.maximum(terms.savings(on_grams, on_bounds) - penalty, 0)
        error = float(
            np.abs(residual + budget_dual * budget) @ (1 + np.abs(x)) + excess @ (1 + tau)
        )
        reached = float(cost @ x + self.penalty * tau.sum())
        bound = bound - budget_dual
        defect = max(error, violation, abs(reached - bound))
        return Solution(x, tau, duals, reached, bound, error, defect, on_grams, on_bounds, penalty)
