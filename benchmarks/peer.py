"""The paper's LMI as a capable user would write it: vectorised CVXPY."""

import warnings

import cvxpy as cp
import numpy as np

import ddc


def solve(
    data: ddc.Dataset, epsilon: float, solver: str = "CLARABEL", time_limit: float = 600.0
) -> np.ndarray | None:
    """The gain from the instantaneous-bound LMI, or None if the solver reports no solution."""
    n, m, T = data.n_states, data.n_inputs, len(data)
    V = np.vstack([data.next_states, -data.states, -data.inputs])
    N = -(V[:, None, :] * V[None, :, :])
    N[np.arange(n), np.arange(n)] += epsilon
    P, Y = cp.Variable((n, n), symmetric=True), cp.Variable((m, n))
    beta, tau = cp.Variable(), cp.Variable(T, nonneg=True)
    weighted = cp.reshape(N.reshape(-1, T) @ tau, (len(V), len(V)), order="C")
    zero = np.zeros
    corner = cp.bmat(
        [
            [P - beta * np.eye(n), zero((n, n)), zero((n, m))],
            [zero((n, n)), -P, -Y.T],
            [zero((m, n)), -Y, zero((m, m))],
        ]
    )
    column = cp.vstack([zero((2 * n, n)), Y])
    lmi = cp.bmat([[corner - weighted, column], [column.T, P]])
    problem = cp.Problem(cp.Minimize(0), [lmi >> 0, P >> np.eye(n), beta >= 1])
    limit = {"time_limit_secs" if solver == "SCS" else "time_limit": time_limit}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            problem.solve(solver=solver, **limit)
    except cp.SolverError:
        return None
    return np.linalg.solve(P.value, Y.value.T).T if problem.status == cp.OPTIMAL else None
