"""Any PICOS solver, called the ordinary way.

It is the fallback for the structured route, and the only route to a solver other than CVXOPT.
"""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from ddc._search.solvers.backends import cvxopt
from ddc._search.solvers.program import PICOS_LOCK, Answer, Program
from ddc._search.terms import Terms
from ddc._support.values import Array


def solve_problem(problem: Any, options: Mapping[str, Any]) -> Any:
    """PICOS's solution, whatever its status, with CVXOPT's global options left as they were."""
    with PICOS_LOCK:
        saved = dict(cvxopt.solvers.options)
        try:
            return problem.solve(**{**options, "primals": None, "duals": None})
        finally:
            cvxopt.solvers.options.clear()
            cvxopt.solvers.options.update(saved)


def solve(program: Program, terms: Terms, options: Mapping[str, Any]) -> Answer:
    """Raises ``ArithmeticError`` if the solver gives no values to judge."""
    with PICOS_LOCK:
        problem, tau, constraints = program.to_picos(terms)
        for variable in program.variables:
            variable.value = None
        with warnings.catch_warnings():
            # The answer is judged on its own merits, whatever the solver grumbles about.
            warnings.simplefilter("ignore")
            solution = solve_problem(problem, options)
        values = [v.internal_value if v.valued else None for v in program.variables]
        duals = [constraint.dual for constraint in constraints]
        if any(part is None for part in (*values, *duals)):
            raise ArithmeticError(f"the solver reports '{solution.claimedStatus}' and no answer")
        return Answer(
            np.concatenate([_array(value).ravel() for value in values]),
            np.zeros(0) if tau is None else _array(tau.internal_value).ravel(),
            [_array(dual) for dual in duals],
        )


def _array(value: Any) -> Array:
    return np.array(cvxopt.matrix(value), dtype=np.float64)
