"""Seeded logs of simulated rigs, each with its true plant."""

import math

import attrs
import numpy as np
import scipy.linalg
import scipy.signal
from truth import Plant

import ddc

INFORMATIVE = (
    "finely sampled", "quantised", "delayed", "resonant", "integrating", "inverse response",
    "drifting", "120 samples", "unstable", "two by two", "nonlinear", "spikes",
)  # fmt: skip
UNINFORMATIVE = ("drowned", "no probe", "faint probe", "one step amid drift", "idle input")


@attrs.frozen(eq=False)
class Rig:
    kind: str
    plant: Plant
    data: ddc.Dataset


def sampled(numerator: list, denominator: list, dt: float, delay: float = 0.0) -> Plant:
    """A transfer function with a dead time, behind a zero-order hold."""
    A, B, C, _ = scipy.signal.tf2ss(numerator, denominator)
    n, whole = len(A), int(delay / dt + 1e-9)
    part = max(0.0, delay - whole * dt)
    late, early = (
        scipy.linalg.expm(t * np.block([[A, B], [np.zeros(n + 1)]])) for t in (dt - part, part)
    )
    if part < 1e-9 * dt:
        return Plant(late[:n, :n], late[:n, n:], C).delayed(whole)
    # For the first part of each period the previous input still acts.
    A = np.vstack([late[:n, :n] @ early[:n], np.zeros(n + 1)])
    return Plant(A, late[:, n:], np.pad(C, ((0, 0), (0, 1)))).delayed(whole)


def lags(*constants: float) -> np.ndarray:
    """``Π (1 + s T)``."""
    product = np.ones(1)
    for constant in constants:
        product = np.polymul(product, [constant, 1])
    return product


def processes() -> list[tuple[str, list, list, float]]:
    """The 133 processes of Åström and Hägglund, as name, numerator, denominator and dead time.

    They are from "Revisiting the Ziegler-Nichols step response method for PID control" (2004).
    """
    times = [
        0.02,
        0.05,
        0.1,
        0.2,
        0.3,
        0.5,
        0.7,
        1,
        1.3,
        1.5,
        2,
        4,
        6,
        8,
        10,
        20,
        50,
        100,
        200,
        500,
    ]
    dead, tenths = [0.01, 0.02, 0.05, 0.1, 0.3, 0.5, 0.7, 0.9, 1], np.arange(1, 12) / 10
    short = [0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 2, 5, 10]
    return [
        *((f"P1 T={T}", [1], lags(T), 1) for T in [*times, 1000]),
        *((f"P2 T={T}", [1], lags(T, T), 1) for T in [0.01, *times]),
        *((f"P3 T={T}", [1], lags(1, T, T), 0) for T in short),
        *((f"P4 n={n}", [1], lags(*[1] * n), 0) for n in range(3, 9)),
        *((f"P5 a={a}", [1], lags(1, a, a**2, a**3), 0) for a in tenths[:9]),
        *((f"P6 L={L}", [1], np.polymul(lags(1 - L), [1, 0]), L) for L in dead),
        *((f"P7 T={T} L={L}", [T], lags(T, 1 - L), L) for T in (1, 2, 5, 10) for L in dead),
        *((f"P8 a={a}", [-a, 1], lags(1, 1, 1), 0) for a in tenths),
        *((f"P9 T={T}", [1], np.polymul(lags(1), [T**2, 1.4 * T, 1]), 0) for T in tenths[:10]),
    ]


def process(index: int, seed: int) -> Rig:
    """Sampled at 0.3 radians of the frequency at which it lags by 135°, with 10% sensor noise."""
    name, numerator, denominator, delay = processes()[index]
    omega, rng = np.geomspace(1e-4, 1e4, 4000), np.random.default_rng([seed, index])
    response = np.polyval(numerator, 1j * omega) / np.polyval(denominator, 1j * omega)
    phase = np.unwrap(np.angle(response)) - omega * delay
    dt = 0.3 / omega[np.argmax(phase < -0.75 * np.pi)]
    plant, u = sampled(numerator, denominator, dt, delay), _binary(rng, 1000, 8)
    y = _response(plant, u)
    return Rig(name, plant, ddc.Dataset.from_trajectory(y + _noise(rng, y, 0.1), u, dt=dt))


def informative(seed: int) -> Rig:
    kind, rng = INFORMATIVE[seed % len(INFORMATIVE)], np.random.default_rng([seed, 1])
    if kind == "unstable":
        return _logged(kind, *_under_feedback(rng, unstable=True, probe=rng.uniform(2, 6)), rng)
    plant, tau = _plant(kind, rng)
    length = 120 if kind == "120 samples" else int(rng.integers(600, 1500))
    length *= 3 if kind == "finely sampled" else 1
    u = _binary(rng, length, max(2, round(tau * rng.uniform(0.5, 1.5))), plant.B.shape[1])
    if kind == "nonlinear":
        u *= np.repeat(rng.uniform(0.3, 1, length // 20 + 1), 20)[:length]
    y = _response(plant, u + 0.15 * u**2 * (kind == "nonlinear"))
    spread = y.std()
    if kind == "nonlinear":
        y = 4 * spread * np.tanh(y / (4 * spread))
    y += _noise(rng, y, rng.uniform(0.01, 0.1), span=max(16, round(tau)))
    if kind == "drifting":
        y += rng.uniform(0.01, 0.05) * spread * np.cumsum(rng.standard_normal(length))
    if kind == "quantised":
        step = spread * rng.uniform(0.1, 0.4)
        y = step * np.round(y / step)
    if kind == "spikes":
        hit = rng.choice(length, rng.integers(2, 12), replace=False)
        y[0, hit] += spread * rng.choice([-1, 1], len(hit)) * rng.uniform(2, 30, len(hit))
        dropped = rng.choice(np.arange(1, length - 1), rng.integers(0, 8), replace=False)
        rig = _logged(kind, plant, y, u, rng)
        kept = np.setdiff1d(np.arange(length - 1), [dropped - 1, dropped])
        return attrs.evolve(rig, data=rig.data[kept])
    return _logged(kind, plant, y, u, rng)


def uninformative(seed: int) -> Rig:
    kind, rng = UNINFORMATIVE[seed % len(UNINFORMATIVE)], np.random.default_rng([seed, 2])
    if "probe" in kind:
        probe = 10 ** rng.uniform(-3, -1) * (kind == "faint probe")
        return _logged(kind, *_under_feedback(rng, unstable=rng.random() < 0.4, probe=probe), rng)
    plant, tau = _plant(rng.choice(["plain", "delayed", "resonant", "inverse response"]), rng)
    length = int(rng.integers(200, 1200))
    u = _binary(rng, length, max(2, round(tau)))
    if kind == "one step amid drift":
        u = np.where(np.arange(length) > length * rng.uniform(0.1, 0.6), 1.0, 0.0)[None]
    y = _response(plant, u)
    size, noise = np.abs(y).max(), rng.standard_normal((2, length))
    if kind == "one step amid drift":
        y += size * (rng.uniform(0.2, 1) * np.cumsum(noise[0]) + 0.1 * noise[1])
    else:
        coloured = scipy.signal.lfilter([1], [1, -rng.choice([0, 0.7, 0.95, 0.995])], noise[0])
        y = y * (kind == "drowned") + size * rng.uniform(5, 30) * (coloured + 0.3 * noise[1])
    return _logged(kind, plant, y, u, rng)


def late(seed: int) -> tuple[Rig, int]:
    """An open-loop log whose input is written some rows late, and that number."""
    rng, rows = np.random.default_rng([seed, 3]), 1 + seed % 3
    kind = rng.choice(["plain", "resonant", "integrating", "inverse response"])
    (plant, tau), length = _plant(kind, rng), int(rng.integers(600, 1500))
    u = _binary(rng, length, max(2, round(tau * rng.uniform(0.5, 1.5))))
    y = _response(plant, u)
    y += _noise(rng, y, rng.uniform(0.01, 0.1))
    return _logged(f"late, {kind}", plant, y[:, rows:], u[:, :-rows], rng), rows


def _plant(kind: str, rng: np.random.Generator) -> tuple[Plant, float]:
    """A plant with a period of 1, and its time scale."""
    tau = {"finely sampled": rng.uniform(40, 150), "120 samples": rng.uniform(2, 6)}.get(
        kind, rng.uniform(4, 20)
    )
    second, delay = tau * rng.uniform(0.05, 0.6), 0.0
    numerator, denominator = [1], lags(tau, second)
    if kind == "two by two":
        gains = np.eye(2) + rng.uniform(-0.5, 0.5, (2, 2)) * (1 - np.eye(2))
        poles = np.exp(-1 / (tau * rng.uniform(0.4, 1.5, 4)))
        B = (1 - poles)[:, None] * gains.reshape(4, 1) * np.tile(np.eye(2), (2, 1))
        return Plant(np.diag(poles), B, np.kron(np.eye(2), np.ones(2))), tau
    if kind == "delayed":
        delay = rng.uniform(3, 18)
    if kind == "resonant":
        tau /= 2
        denominator = np.array([tau**2, 2 * rng.uniform(0.03, 0.25) * tau, 1])
    if kind == "integrating":
        denominator = np.polymul([tau, 0], lags(second))
    if kind == "inverse response":
        numerator = [-tau * rng.uniform(0.2, 1), 1]
    return sampled(numerator, denominator, 1.0, delay), tau


def _under_feedback(
    rng: np.random.Generator, *, unstable: bool, probe: float
) -> tuple[Plant, np.ndarray, np.ndarray]:
    """A log under a lead, PI or proportional law, with a probe relative to the law's own input."""
    while True:
        tau, length = rng.uniform(5, 20), int(rng.integers(600, 1500))
        poles = [tau**2, 0, -1] if rng.random() < 0.5 else np.polymul([tau, -1], lags(tau / 6))
        plant = sampled([1], poles, 1.0) if unstable else _plant("plain", rng)[0]
        kp, slope = (
            rng.uniform(1.5, 4),
            tau * rng.uniform(0.2, 1) * (unstable or rng.random() < 0.3),
        )
        integral = (not unstable and rng.random() < 0.6) / (3 * tau)
        # The law's states are the previous measurement and the sum of all before.
        gain = -kp * np.append((1 + slope + integral) * plant.C, [-slope, integral])[None]
        A = scipy.linalg.block_diag(plant.A, 0, bool(integral))
        B, C = np.pad(plant.B, ((0, 2), (0, 0))), np.pad(plant.C, ((0, 0), (0, 2)))
        heard = np.eye(len(A))[:, -2:].sum(axis=1, keepdims=True)
        A = A + heard @ C + B @ gain
        if np.abs(np.linalg.eigvals(A)).max() < 0.99:
            break
    direct = -kp * (1 + slope + integral)
    loop = Plant(A, np.hstack([B, heard + direct * B]), np.vstack([C, gain]))
    load = 0.3 * scipy.signal.lfilter([1], [1, -rng.choice([0, 0.8])], rng.standard_normal(length))
    noise = 10 ** rng.uniform(-2.7, -1.7) * rng.standard_normal(length)
    quiet = _response(loop, np.array([load, noise]))[1] + direct * noise
    added = probe * quiet.std() * _binary(rng, length, round(tau / 2))[0]
    y, u = _response(loop, np.array([load + added, noise]))
    return plant, (y + noise)[None], (u + direct * noise + added)[None]


def _binary(rng: np.random.Generator, length: int, hold: int, inputs: int = 1) -> np.ndarray:
    levels = rng.choice([-1.0, 1.0], (inputs, math.ceil(length / hold)))
    return np.repeat(levels, hold, axis=1)[:, :length]


def _response(plant: Plant, u: np.ndarray) -> np.ndarray:
    x, states = np.zeros(len(plant.A)), np.empty((u.shape[1], len(plant.A)))
    for t, push in enumerate((plant.B @ u).T):
        states[t], x = x, plant.A @ x + push
    return plant.C @ states.T


def _noise(rng: np.random.Generator, y: np.ndarray, share: float, span: int = 16) -> np.ndarray:
    """A share of how far each output moves in ``span`` samples."""
    moves = (y[:, span:] - y[:, :-span]).std(axis=1, keepdims=True)
    return share * moves * rng.standard_normal(y.shape)


def _logged(kind: str, plant: Plant, y: np.ndarray, u: np.ndarray, rng: np.random.Generator) -> Rig:
    """In the rig's own units, of either sign, and around an operating point."""
    out, into = (10 ** rng.uniform(-2, 2, (len(s), 1)) for s in (y, u))
    out *= rng.choice([-1, 1], out.shape)
    y, u = (unit * (s + rng.uniform(-20, 20, unit.shape)) for unit, s in [(out, y), (into, u)])
    scaled = Plant(plant.A, plant.B / into.T, out * plant.C)
    return Rig(str(kind), scaled, ddc.Dataset.from_trajectory(y, u))
