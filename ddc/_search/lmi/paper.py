"""The stabilisation LMI exactly as the paper prints it.

No design uses it. It is what `RobustStabilizer.to_picos` gives a researcher to extend, and what the
tests and the timings compare the conditioned form with.

References
----------
Bisoffi, De Persis and Tesi, "Trade-offs in learning controllers from noisy data", Proposition 1.
"""

from typing import Any

import numpy as np

from ddc._premise.premise import Premise
from ddc._search.solvers.backends import picos
from ddc._search.solvers.program import PICOS_LOCK, constant
from ddc._transitions import regressor_count, stacked


def stabilisation_problem(premise: Premise, m: int, rate: float) -> Any:
    """Proposition 1, as a ``picos.Problem`` in ``P``, ``Y``, ``beta`` and ``tau``::

        [ρ² P - β I   0    0    0]
        [0           -P   -Yᵀ   0]  -  Σ τ_i [N_i  0]  ⪰  0,     P ≻ 0,  β > 0,  τ ≥ 0
        [0           -Y    0    Y]           [0    0]
        [0            0    Yᵀ   P]

    Then ``K = Y P⁻¹``. The paper has ``ρ = 1``, and ``N_i`` is `QuadraticConstraint.matrix`.
    """
    data = premise.groups[0].data
    n = data.n_states
    # No gain acts on the loads or on the offset.
    extra = regressor_count(data) - n - m
    size = 3 * n + m + extra
    N = np.zeros((len(premise), size, size))
    for group, own in zip(premise.groups, premise.split(N), strict=True):
        own[:, :-n, :-n] = -group.grams(stacked(group.data))
        own[:, :n, :n] += group.bounds
        if group.errors is not None:
            own[:, n:-n, n:-n] += group.errors
    with PICOS_LOCK:
        P = picos.SymmetricVariable("P", n)
        Y = picos.RealVariable("Y", (m, n))
        beta = picos.RealVariable("beta")
        tau = picos.RealVariable("tau", len(premise), lower=0)
        Z = Y // constant(np.zeros((extra, n))) if extra else Y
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
