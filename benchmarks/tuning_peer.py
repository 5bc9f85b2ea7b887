"""What tune is measured against: subspace identification with LQG, and the best true PI."""

import numpy as np
import pandas as pd
import scipy.linalg
from nfoursid.nfoursid import NFourSID
from truth import ANGLES, Loop, Plant

import ddc

BLOCK_ROWS, MOST_ORDER = 20, 10


def subspace_lqg(data: ddc.Dataset, peak: float = 1.7) -> tuple[np.ndarray, ...] | None:
    """N4SID from the package nfoursid, a Kalman filter and LQR with integral action.

    The order is at the largest gap in the singular values. The price on the input is the least
    whose sensitivity peak on the fitted model is within ``peak``, or else that of the least peak.
    Returns the law's A, B, C and D, or None if the method breaks down.
    """
    p, m, signals = data.n_states, data.n_inputs, np.vstack([data.states, data.inputs])
    spreads = signals.std(axis=1)
    frame = pd.DataFrame(((signals - signals.mean(axis=1)[:, None]) / spreads[:, None]).T)
    rows = min(BLOCK_ROWS, len(data) // (6 * (p + m)))
    try:
        method = NFourSID(frame, list(range(p)), list(range(p, p + m)), num_block_rows=rows)
        method.subspace_identification()
        values = np.diag(method.R32_decomposition.eigenvalues)[: MOST_ORDER + 1]
        model, noise = method.system_identification(int(np.argmax(values[:-1] / values[1:])) + 1)
        plant = Plant(model.a, model.b, model.c)
        laws = [_lqg(plant, noise, price) for price in np.logspace(-2, 6, 17)]
    except (np.linalg.LinAlgError, ValueError):
        return None
    peaks = np.array([Loop.around(plant, *law).sensitivity_peak for law in laws])
    A, B, C, D = laws[int(np.argmax(peaks <= max(peak, peaks.min())))]
    y, u = np.tile(spreads[:p], 2), spreads[p:, None]
    return A, B / y, u * C, u * D / y


def _lqg(plant: Plant, noise: np.ndarray, price: float) -> tuple[np.ndarray, ...]:
    A, B, C = plant.A, plant.B, plant.C
    (n, m), p = B.shape, len(C)
    noise = (noise + noise.T) / 2 + 1e-9 * np.eye(n + p)
    R, S, Q = noise[:p, :p], noise[p:, :p], noise[p:, p:]
    P = scipy.linalg.solve_discrete_are(A.T, C.T, Q, R, s=S)
    observer = (A @ P @ C.T + S) @ np.linalg.inv(C @ P @ C.T + R)
    F, G = np.block([[A, np.zeros((n, p))], [C, np.eye(p)]]), np.pad(B, ((0, p), (0, 0)))
    weight = scipy.linalg.block_diag(C.T @ C, 0.01 * np.eye(p))
    X = scipy.linalg.solve_discrete_are(F, G, weight, price * np.eye(m))
    K = -np.linalg.solve(price * np.eye(m) + G.T @ X @ G, G.T @ X @ F)
    own = scipy.linalg.block_diag(A - observer @ C, np.eye(p)) + G @ K
    heard = np.block([[observer, np.zeros((n, p))], [np.eye(p), -np.eye(p)]])
    return own, heard, K, np.zeros((m, 2 * p))


def best_pi_error(plant: Plant, peak: float = 1.7) -> float:
    """The least load error of any PI whose sensitivity peak on the plant is within ``peak``."""
    G, summed = plant.at(ANGLES)[:, 0, 0], 1 / (1 - np.exp(-1j * ANGLES))
    best, times = (np.inf, 1.0), np.geomspace(0.05, 1e4, 40)
    for _ in range(2):
        for ti in times:
            loop = G * (1 + summed / ti)
            # Raise the gain from nothing until the Nyquist curve first touches the peak's circle.
            reach = loop.real**2 - np.abs(loop) ** 2 * (1 - peak**-2)
            touches = (reach >= 0) & (loop.real < 0)
            sizes, middles = np.abs(loop[touches]) ** 2, -loop.real[touches]
            ends = [(middles + sign * np.sqrt(reach[touches])) / sizes for sign in (-1, 1)]
            for kp in _largest_gains(*ends):
                for gain in kp * np.array([1.0, 0.85]):
                    ki = gain / ti
                    law = np.eye(1), np.array([[1.0, -1]]), [[-ki]], np.array([[-gain - ki, ki]])
                    closed = Loop.around(plant, *map(np.array, law))
                    within = np.abs(1 + gain * loop).min() >= 0.999 / peak
                    if within and 1 / ki < best[0] and closed.radius < 1:
                        best = min(best, (closed.load_error(), ti))
        times = best[1] * np.geomspace(1 / 1.4, 1.4, 15)
    return best[0]


def _largest_gains(lows: np.ndarray, highs: np.ndarray) -> np.ndarray:
    """The gains at which a stretch that is free of all these intervals ends."""
    order = np.argsort(lows)
    covered = np.maximum.accumulate(np.append(0, highs[order]))[:-1]
    return lows[order][lows[order] > covered][:40]
