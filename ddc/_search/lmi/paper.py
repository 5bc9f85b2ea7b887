"""The stabilisation LMI exactly as Bisoffi, De Persis and Tesi print it."""

from typing import Any

import numpy as np

from ddc._premise.stack import Stack
from ddc._search.solvers.backends import picos
from ddc._search.solvers.program import PICOS_LOCK, constant
from ddc._support.transitions import stacked


def stabilisation_problem(stack: Stack, rate: float) -> Any:
    data = stack.data
    n, m, extra = data.n_states, data.n_inputs, int(data.has_offset)
    V, size = stacked(data), 3 * n + m + extra
    N = np.zeros((len(stack), size, size))
    if stack.sizes is None:
        N[:, :-n, :-n] = -V.T[:, :, None] * V.T[:, None, :]
    else:
        N[:, :-n, :-n] = [-block @ block.T for block in stack.split(V)]
    N[:, :n, :n] += stack.bounds
    with PICOS_LOCK:
        P, Y = picos.SymmetricVariable("P", n), picos.RealVariable("Y", (m, n))
        beta, tau = picos.RealVariable("beta"), picos.RealVariable("tau", len(stack), lower=0)
        Z = Y // constant(np.zeros((1, n))) if extra else Y
        sizes = (n, n, m + extra, n)
        M = picos.block(
            [
                [rate**2 * P - beta * picos.I(n), 0, 0, 0],
                [0, -P, -Z.T, 0],
                [0, -Z, 0, Z],
                [0, 0, Z.T, P],
            ],
            shapes=(sizes, sizes),
        )
        weighted = (constant(N.reshape(len(N), -1).T) * tau).reshaped((size, size))
        problem = picos.Problem(solver="cvxopt", max_iterations=100)
        # The LMI is homogeneous, so P ⪰ I and β ≥ 1 say the same as P ≻ 0 and β > 0.
        problem.add_list_of_constraints([M - weighted >> 0, P >> picos.I(n), beta >= 1])
    return problem
