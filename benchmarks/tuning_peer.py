"""What tune is measured against: subspace identification, a practitioner's PI, and the best PI."""

import numpy as np
import pandas as pd
import scipy.linalg
import scipy.optimize
import scipy.signal
from nfoursid.nfoursid import NFourSID
from rigs import sampled
from single_loops import Process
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
                    closed = Loop.around(plant, *pi_law(gain, ti))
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


def best_pi_on(process: Process) -> float:
    """`best_pi_error` for a process."""
    plant, period = _coarsely(process)
    return period * best_pi_error(Plant(plant.A, plant.B, np.sign(process.numerator[-1]) * plant.C))


def pi_on(process: Process, kp: float, ti: float) -> tuple[float, float]:
    """The sensitivity peak and the load error of a PI; both are infinite if it is unstable."""
    plant, period = _coarsely(process)
    # Over a longer step, backward differences add to the proportional gain.
    gain = kp * (1 - (period - 1) / (2 * ti))
    loop = Loop.around(plant, *pi_law(gain, ti * gain / kp / period))
    return (loop.sensitivity_peak, period * loop.load_error()) if loop.radius < 1 else (np.inf,) * 2


def _coarsely(process: Process) -> tuple[Plant, int]:
    """A long dead time is sampled with a longer period, and shortened by the lag that this adds."""
    period = max(1, int(process.delay / 20))
    delay = process.delay - (period - 1) / 2
    return sampled(process.numerator, process.denominator, period, delay), period


def first_order_simc(data: ddc.Dataset) -> tuple[float, float]:
    """``kp`` and ``ti`` as a practitioner finds them: a first-order fit, and Skogestad's SIMC rule.

    The fit is by simulation from rest, and the closed loop's time constant equals the dead time.
    See Skogestad, "Simple analytic rules for model reduction and PID controller tuning".
    """
    y, u = data.next_states[0], data.inputs[0] - data.inputs[0, 0]
    rows = np.arange(len(u))

    def fit(times: np.ndarray) -> tuple[float, np.ndarray]:
        pole = np.exp(-np.exp(-times[0]))
        late = np.interp(rows - np.exp(times[1]), rows, u, left=0.0)
        response = scipy.signal.lfilter([1 - pole], [1, -pole], late)
        columns = np.column_stack([response, np.ones(len(u))])
        weights = np.linalg.lstsq(columns, y)[0]
        return weights[0], (y - columns @ weights) / y.std()

    grid = [
        np.log([lag, delay])
        for lag in np.geomspace(2, 3 * len(u), 10)
        for delay in np.geomspace(0.5, len(u) / 3, 14)
    ]
    start = min(grid, key=lambda times: np.sum(fit(times)[1] ** 2))
    times = scipy.optimize.least_squares(lambda times: fit(times)[1], start, bounds=(-3, 16)).x
    # The hold adds half a row of dead time.
    lag, dead = np.exp(times[0]), np.exp(times[1]) + 0.5
    return lag / (2 * fit(times)[0] * dead), min(lag, 8 * dead)


def pi_law(kp: float, ti: float) -> list[np.ndarray]:
    """Its A, B, C and D, with ``ti`` in steps."""
    ki = kp / ti
    return [np.array(M) for M in ([[1.0]], [[1.0, -1]], [[-ki]], [[-kp - ki, ki]])]
