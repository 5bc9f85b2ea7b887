"""A first guess from the least-squares plant. It sets the scales of a design, not its verdict.

The LMI and the game are both stated in coordinates in which this guess is ``P = I`` and a zero
gain.
"""

import numpy as np

from ddc._search.problem import Problem
from ddc._search.riccati import equation
from ddc._support.linalg import spectral_radius, upper_factor
from ddc._support.values import Array

_DOUBLINGS = 40
# The data give an integrator no weight, so it gets this share of its signal's.
_INTEGRAL_WEIGHT = 0.02
# Noise never reaches some known states, so each gets this share of its unit.
_KNOWN_NOISE = 0.03
# A pole within this share of the rate asked for is too slow.
_ON_THE_CIRCLE = 1e-9
# A loop that is too slow is divided by this many times its spectral radius, to have a covariance.
_SHRINK = 1.1
# A covariance is summed until the transition matrix has decayed to the first, or swamps the digits.
_DECAYED = 1e-2
_SWAMPED = 1e15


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
        on_integrators = _INTEGRAL_WEIGHT * np.diag(units / spreads)[dynamics.integrators]
        C = np.vstack([problem.excitation(L), on_integrators, np.zeros(A.shape)])
        # A delayed input is no regressor, so it is weighted by the state that it moves.
        moved = dynamics.known @ steering / spreads[:, None]
        D = np.vstack(
            [problem.excitation(steering), np.zeros((len(on_integrators), B.shape[1])), moved]
        )
        gain = gains.nearest(gain + gains.directions @ _regulator(A, B, C, D, rate) / units)
    A = problem.nominal(dynamics.closure(gain)) * units / units[:, None]
    radius = spectral_radius(A)
    A /= rate if radius < rate * (1 - _ON_THE_CIRCLE) else _SHRINK * radius
    root = np.hstack(
        [problem.noise / units[:, None], _KNOWN_NOISE * np.eye(len(A))[:, dynamics.p :]]
    )
    return units[:, None] * _covariance_factor(A, root), gain


def _covariance_factor(A: Array, root: Array) -> Array:
    """A factor of ``Σ Aᵗ root rootᵀ Aᵗᵀ``, roughly.

    scipy's Lyapunov solver gives the sum itself, which squares the factor's condition number. That
    had no Cholesky factor in 5 of 600 designs of the campaign, each of which has a certificate.
    """
    for _ in range(_DOUBLINGS):
        root = upper_factor(np.hstack([root, A @ root]).T).T
        A = A @ A
        if not _DECAYED < np.abs(A).max() < _SWAMPED:
            break
    return root


def _units(problem: Problem) -> tuple[Array, Array]:
    """For each state, the size of its signal's noise, and that signal's spread in the data.

    An input has no noise, so it gets as much as the outputs have for their spread.
    """
    dynamics = problem.dynamics
    noise = np.linalg.norm(problem.conditioned.noise_root, axis=1)
    spreads = problem.conditioned.regression.spreads[: dynamics.p + dynamics.m]
    spreads = np.where(spreads > 0, spreads, 1.0)
    units = np.append(noise, spreads[dynamics.p :] * np.mean(noise / spreads[: dynamics.p]))
    return units[dynamics.sources], spreads[dynamics.sources]


def _regulator(A: Array, B: Array, C: Array, D: Array, rate: float) -> Array:
    """The gain that minimises ``Σ |C x + D u|² / rate^(2t)``, or a mild one if none does."""
    size = np.abs(C).max()
    found = equation.solve(A / rate, B / rate, C / size, D / size)
    if found is not None and spectral_radius(A + B @ found.gain) < rate:
        return found.gain
    return np.asarray(-np.linalg.lstsq(D, C, rcond=0)[0])
