"""The Riccati equation of a game between an input and a disturbance.

A design solves dozens of these. ``scipy.linalg.solve_discrete_are`` took 2, 4 and 15 times as long
as this doubling algorithm, at 3, 20 and 100 states.

References
----------
Chu, Fan, Lin and Wang, "Structure-preserving algorithms for periodic discrete-time algebraic
Riccati equations".
"""

from typing import NamedTuple

import numpy as np

from ddc._support.linalg import symmetrised
from ddc._support.values import Array

# Each doubling doubles the horizon, so this many cover any loop that floating point can hold.
_DOUBLINGS = 40
# The solution's error is about the square of what is left of the transition matrix.
_DECAYED = 1e-7
# The value of a longer horizon is never lower, except by this much rounding.
_ROUNDING = 1e-7


class Optimum(NamedTuple):
    """The value of a state ``x`` is ``xᵀ X x``."""

    X: Array
    gain: Array


def solve(A: Array, B: Array, C: Array, D: Array, E: Array | None = None) -> Optimum | None:
    """The value ``X`` and gain of ``min_u max_w Σ |C x + D u|² - |w|²``; None if it has none.

    The plant is ``x⁺ = A x + B u + E w``, and ``D`` must have full column rank. The structured
    doubling algorithm gives the value over horizons of 1, 2, 4, ... steps. A game without a value
    shows itself early, and nothing that is returned has been checked.
    """
    n = len(A)
    E = np.zeros((n, 0)) if E is None else E
    unit = np.eye(len(A))
    try:
        axes, upper = np.linalg.qr(D)
        scale = np.linalg.inv(upper)
        direct = -scale @ (axes.T @ C)
        A = A + B @ direct
        B = B @ scale
        C = C + D @ direct
        X = C.T @ C
        G = B @ B.T - E @ E.T
        left = A
        for _ in range(_DOUBLINGS):
            step = np.linalg.solve(unit + G @ X, np.concatenate([left, G], axis=1))
            growth = left.T @ X @ step[:, :n]
            X = symmetrised(X + growth)
            G = G + left @ step[:, n:] @ left.T
            left = left @ step[:, :n]
            if (growth.diagonal() < -_ROUNDING * X.diagonal()).any():
                return None
            if np.abs(left).max() < _DECAYED:
                break
        else:
            return None
        # The disturbance's best move exists only while I - Eᵀ X E is positive definite.
        pushed = np.linalg.solve(np.linalg.cholesky(np.eye(len(E.T)) - E.T @ X @ E), E.T @ X)
        worst = B.T @ (X + pushed.T @ pushed)
        change = np.linalg.solve(np.eye(len(B.T)) + worst @ B, worst @ A)
        return Optimum(X, direct - scale @ change)
    except (np.linalg.LinAlgError, FloatingPointError):
        return None
