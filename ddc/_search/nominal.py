"""A first guess from the least-squares plant. It sets the scales of a design, not its verdict."""

import numpy as np

from ddc._search.problem import Problem
from ddc._search.riccati import equation
from ddc._support.linalg import spectral_radius, upper_factor
from ddc._support.values import Array

_DOUBLINGS = 40
# The data put no price on an integrator, so it gets this share of its signal's.
_INTEGRAL_WEIGHT = 0.02
# Noise never reaches some known states, so each gets this share of its unit.
_KNOWN_NOISE = 0.03


def guess(problem: Problem, rate: float) -> tuple[Array, Array]:
    """A factor of a Lyapunov matrix, and a gain.

    The gain is the LQR that keeps the loop where the data say most. The Lyapunov matrix is the
    covariance which the noise gives the state under it.
    """
    dynamics = problem.dynamics
    gains = problem.gains
    units, spreads = _units(problem)
    gain = gains.base
    if gains.free:
        L = dynamics.closure(gain) * units
        steering = problem.steering
        A = problem.nominal(L) / units[:, None]
        B = problem.nominal(steering) / units[:, None]
        priced = _INTEGRAL_WEIGHT * np.diag(units / spreads)[dynamics.integrators]
        C = np.vstack([problem.explored(L), priced, np.zeros(A.shape)])
        # A delayed input is no regressor, so it is priced by the state that it moves.
        moved = dynamics.known @ steering / spreads[:, None]
        D = np.vstack([problem.explored(steering), np.zeros((len(priced), B.shape[1])), moved])
        gain = gains.nearest(gain + gains.directions @ _regulator(A, B, C, D, rate) / units)
    A = problem.nominal(dynamics.closure(gain)) * units / units[:, None]
    radius = spectral_radius(A)
    A /= rate if radius < rate * (1 - 1e-9) else 1.1 * radius
    root = np.hstack(
        [problem.noise / units[:, None], _KNOWN_NOISE * np.eye(len(A))[:, dynamics.p :]]
    )
    for _ in range(_DOUBLINGS):
        root = upper_factor(np.hstack([root, A @ root]).T).T
        A = A @ A
        if not 1e-2 < np.abs(A).max() < 1e15:
            break
    return units[:, None] * root, gain


def _units(problem: Problem) -> tuple[Array, Array]:
    """For each state, the size of its signal's noise, and that signal's spread in the data.

    An input has no noise, so it gets as much as the outputs have for their spread.
    """
    dynamics = problem.dynamics
    noise = np.linalg.norm(problem.conditioned.root, axis=1)
    spreads = problem.conditioned.regression.spreads[: dynamics.p + dynamics.m]
    spreads = np.where(spreads > 0, spreads, 1.0)
    units = np.append(noise, spreads[dynamics.p :] * np.mean(noise / spreads[: dynamics.p]))
    return units[dynamics.sources], spreads[dynamics.sources]


def _regulator(A: Array, B: Array, C: Array, D: Array, rate: float) -> Array:
    """The gain that minimises ``Σ |C x + D u|² / rate^(2t)``, or a mild one if none does."""
    size = np.abs(C).max()
    found = equation.solve(A / rate, B / rate, C / size, D / size, np.zeros((len(A), 0)))
    if found is not None and spectral_radius(A + B @ found[1]) < rate:
        return found[1]
    return np.asarray(-np.linalg.lstsq(D, C, rcond=0)[0])
