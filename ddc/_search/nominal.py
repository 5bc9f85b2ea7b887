"""A first guess from the least-squares plant. It sets the scales of a design, not its verdict."""

import numpy as np

from ddc._search.conditioning import Conditioned
from ddc._search.gains import Gains
from ddc._support.linalg import symmetrised, upper_factor
from ddc._support.values import Array

_DOUBLINGS = 40


def guess(conditioned: Conditioned, gains: Gains, rate: float) -> tuple[Array, Array]:
    """A factor of a Lyapunov matrix, and a gain.

    The gain is the LQR that keeps the loop where the data say most. The Lyapunov matrix is the
    covariance which the noise gives the state under it.
    """
    plant, units = conditioned.regression.plant, np.linalg.norm(conditioned.root, axis=1)
    gain = gains.base
    if gains.free:
        L = gains.closure(gain) * units
        A, B = plant @ L / units[:, None], plant @ gains.steering / units[:, None]
        C, D = conditioned.regressors(L), conditioned.regressors(gains.steering)
        gain = gains.nearest(gain + gains.directions @ _regulator(A, B, C, D, rate) / units)
    A = plant @ gains.closure(gain) * units / units[:, None]
    radius = _radius(A)
    A /= rate if radius < rate * (1 - 1e-9) else 1.1 * radius
    root = conditioned.root / units[:, None]
    for _ in range(_DOUBLINGS):
        root, A = upper_factor(np.hstack([root, A @ root]).T).T, A @ A
        if not 1e-2 < np.abs(A).max() < 1e15:
            break
    return units[:, None] * root, gain


def _radius(A: Array) -> float:
    return float(np.abs(np.linalg.eigvals(A)).max())


def _regulator(A: Array, B: Array, C: Array, D: Array, rate: float) -> Array:
    """The gain that minimises ``Σ |C x + D u|² / rate^(2t)``, or a mild one if none does."""
    Q, upper = np.linalg.qr(D)
    unit = np.linalg.inv(upper)
    direct = -unit @ Q.T @ C
    A, B, C = (A + B @ direct) / rate, B @ unit / rate, C + D @ direct
    size = np.abs(C).max()
    try:
        X = _riccati(A, size**2 * B @ B.T, (C / size).T @ (C / size)) * size**2
        gain = -np.linalg.solve(np.eye(B.shape[1]) + B.T @ X @ B, B.T @ X @ A)
        return np.asarray(direct + unit @ gain if _radius(A + B @ gain) < 1 else direct)
    except (np.linalg.LinAlgError, FloatingPointError):
        return np.asarray(direct)


def _riccati(A: Array, G: Array, H: Array) -> Array:
    """Solve ``X = Aᵀ X (I + G X)⁻¹ A + H`` by doubling."""
    n = len(A)
    for _ in range(_DOUBLINGS):
        step = np.linalg.solve(np.eye(n) + G @ H, np.hstack([A, G]))
        H = symmetrised(H + A.T @ H @ step[:, :n])
        G, A = symmetrised(G + A @ step[:, n:] @ A.T), A @ step[:, :n]
        if np.abs(A).max() < 1e-4:
            break
    return H
