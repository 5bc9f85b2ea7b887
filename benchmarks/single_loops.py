"""Seeded logs of single loops as people record them, each with its true process.

Times are in rows. The everyday logs are steps, bumps, set-point changes and relay tests. The
awkward ones each have one trap, such as a hum or a mode behind a slow lag.
"""

import math

import attrs
import numpy as np
import scipy.signal
from rigs import lags, sampled
from truth import Plant

import ddc

TESTS = ("one step", "a bump", "three bumps", "set points", "relay")
PLANTS = ("lag-dominant", "dead-time-dominant", "high-order", "integrating")
AWKWARD = (
    "fast mode",
    "square wave",
    "wandering load",
    "hum",
    "step at once",
    "long dead time",
    "set-point steps",
    "thermostat",
    "load steps",
)


@attrs.frozen(eq=False)
class Process:
    """A transfer function in ``s``, with a dead time. ``span`` is the time it takes to respond."""

    numerator: np.ndarray
    denominator: np.ndarray
    delay: float
    span: float

    def at_stride(self, stride: int) -> Plant:
        """From an input that is held for a stride, to the mean of the last outputs."""
        if stride == 1:
            return sampled(self.numerator, self.denominator, 1.0, self.delay)
        whole, rest = divmod(int(self.delay), stride)
        fast = sampled(self.numerator, self.denominator, 1.0, self.delay % 1)
        n = len(fast.A)
        # The columns are the state, the last mean, the previous input and the present one.
        state, mean = np.eye(n, n + 3), np.zeros((1, n + 3))
        for row in range(stride):
            state = fast.A @ state + fast.B @ np.eye(n + 3)[[n + 1 if row < rest else n + 2]]
            mean += fast.C @ state / stride
        A, B = np.hsplit(np.vstack([state, mean, np.eye(n + 3)[-1]]), [n + 2])
        return Plant(A, B, np.eye(n + 2)[[n]]).delayed(whole)

    def response(self, u: np.ndarray) -> np.ndarray:
        """From rest under an input of 0."""
        simulator = Simulator(self)
        return np.array([simulator.advance(value) for value in u])


class Simulator:
    """``output`` is the present one, and `advance` returns it before it applies an input."""

    def __init__(self, process: Process) -> None:
        self.plant = sampled(process.numerator, process.denominator, 1.0, process.delay % 1)
        self.state = np.zeros(len(self.plant.A))
        self.inputs = [0.0] * int(process.delay)
        self.row = 0
        self.output = 0.0

    def advance(self, u: float) -> float:
        present = self.output
        self.inputs.append(u)
        self.state = self.plant.A @ self.state + self.plant.B[:, 0] * self.inputs[self.row]
        self.row += 1
        self.output = float(self.plant.C[0] @ self.state)
        return present


@attrs.frozen(eq=False)
class SingleLoop:
    kind: str
    process: Process
    data: ddc.Dataset


def everyday(seed: int) -> SingleLoop:
    rng = np.random.default_rng([seed, 4])
    test, family = TESTS[seed % 5], PLANTS[seed // 5 % 4]
    process, lag, dead = _process(family, rng)
    span = process.span
    lead = int(rng.uniform(0.1, 1) * span) + 5
    hold = int(rng.uniform(1, 2) * span)
    pulses = {"one step": [1], "a bump": [1, 0], "three bumps": [1, 0] * 3}.get(test, [1, -1, 1, 0])
    lengths = [int(hold * rng.uniform(0.7, 1.3)) if seed // 20 % 2 else hold for _ in pulses]
    pattern = np.append(np.zeros(lead), np.repeat(pulses, lengths))
    swing = np.ptp(process.response(pattern)) if test in TESTS[:3] else 1.0
    if test == "relay":
        swing = np.ptp(process.response(np.ones(int(3 * dead + 0.3 * lag))))
    noise = swing * 10 ** rng.uniform(-2.5, -1.5)
    errors = noise * rng.standard_normal(len(pattern))
    if seed // 40 % 2:
        errors += _wander(rng, len(pattern), swing * rng.uniform(0.01, 0.05))
    resolution = noise * rng.uniform(0.1, 2)
    if test == "set points":
        # Skogestad's rule, detuned as a rig's old settings would be.
        closed = dead * rng.uniform(1.5, 4) + 0.1 * lag
        ti = 6 * (closed + dead) if family == "integrating" else min(lag, 4 * (closed + dead))
        law = pid_law(lag / (closed + dead), ti, 0, pattern)
        y, u = closed_loop(process, law, errors, resolution)
    elif test == "relay":
        y, u = closed_loop(process, relay(lead, 0.0, 3 * noise, (-1, 1)), errors, resolution)
    else:
        y, u = _rounded(process.response(pattern) + errors, resolution), pattern
    return _logged(f"{test}, {family}", process, y, u, rng)


def awkward(seed: int) -> SingleLoop:
    rng = np.random.default_rng([seed, 5])
    kind = AWKWARD[seed % len(AWKWARD)]
    lag = rng.uniform(15, 80)
    process = lagging([lag, lag * rng.uniform(0.05, 0.3)], rng.uniform(1, 8))
    noise = 10 ** rng.uniform(-2.3, -1.5)
    if kind == "fast mode":
        omega, damping = rng.uniform(0.5, 2), rng.uniform(0.01, 0.05)
        mode = [omega**-2, 2 * damping / omega, 1]
        lag = rng.uniform(30, 100)
        process = Process(np.ones(1), np.polymul(lags(lag), mode), 0.0, 3 * lag)
    if kind == "long dead time":
        delay = 200 * 15 ** rng.random()
        lag = delay * rng.uniform(0.1, 1.5)
        process = lagging([lag, lag * rng.uniform(0.02, 0.2)], delay)
    if kind == "step at once":
        process = lagging([lag], lag * rng.uniform(0.05, 0.3))
    u = _random_steps(rng, 30, lag)
    if kind == "long dead time":
        u = _random_steps(rng, 8, lag + process.delay / 2)
        if rng.random() < 0.5:
            u = np.repeat([0.0, 1.0], [int(rng.uniform(0.2, 2) * delay), int(2 * process.span)])
    if kind == "square wave":
        hold = int(rng.uniform(15, 60))
        process = lagging([hold * rng.uniform(0.3, 1.5)], hold * rng.uniform(1.05, 2.5))
        u = np.repeat([1.0, -1.0] * 15, hold)
    if kind == "step at once":
        u = np.repeat([0.0, 1.0], [rng.integers(1, 8), int(rng.uniform(1.5, 2.5) * process.span)])
    if kind == "set-point steps":
        dead = process.delay + 0.15 * lag
        stairs = np.repeat(np.arange(1.0, 5), int(process.span))
        law = pid_law(
            lag / dead * rng.uniform(0.15, 0.4), lag * rng.uniform(0.5, 1), dead / 2, stairs
        )
        y, u = closed_loop(process, law, noise / 3 * rng.standard_normal(len(stairs)), 0.0)
        return _logged(kind, process, y, u, rng)
    if kind == "thermostat":
        lag = rng.uniform(1000, 5000)
        process = lagging([lag, lag * rng.uniform(0.01, 0.05)], 0.0)
        law = relay(0, rng.uniform(0.1, 0.3), rng.uniform(0.002, 0.006), (0, 1))
        errors = 10 ** rng.uniform(-4.3, -3.5) * rng.standard_normal(int(rng.uniform(1, 1.5) * lag))
        return _logged(kind, process, *closed_loop(process, law, errors, 0.0), rng)
    load = np.zeros(len(u))
    if kind == "wandering load":
        pole = math.exp(-1 / (lag * rng.uniform(2, 10)))
        load = scipy.signal.lfilter([1], [1, -pole], rng.standard_normal(len(u)))
        load *= rng.uniform(0.3, 1.2) / load.std()
    if kind == "load steps":
        for row in rng.integers(0, len(u), rng.integers(1, 5)):
            load[row:] += rng.choice([-1, 1]) * rng.uniform(0.3, 1.5)
    y = process.response(u + load) + noise * rng.standard_normal(len(u))
    if kind == "hum":
        y += rng.uniform(0.03, 0.3) * np.sin(10 ** rng.uniform(-0.8, 0.4) * np.arange(len(u)) + 1)
    return _logged(kind, process, y, u, rng)


def _process(family: str, rng: np.random.Generator) -> tuple[Process, float, float]:
    """With the lag and the dead time of its first-order approximation."""
    lag = 15 * 10 ** rng.random()
    if family == "high-order":
        constants = lag * np.append(1, rng.uniform(0.3, 1, rng.integers(2, 5)))
        return lagging(constants, 0.0), 1.3 * lag, constants[1:].sum() - 0.3 * lag
    second = lag * rng.uniform(0.01, 0.2)
    delay = lag * (rng.uniform(1, 3) if family == "dead-time-dominant" else rng.uniform(0.03, 0.3))
    if family == "integrating":
        denominator = np.polymul([lag, 0], lags(second))
        return Process(np.ones(1), denominator, delay, 2 * lag + delay), lag, delay + second
    return lagging([lag, second], delay), lag, delay + second / 2


def lagging(constants: list[float], delay: float) -> Process:
    return Process(np.ones(1), lags(*constants), delay, delay + 2 * max(constants) + sum(constants))


def _random_steps(rng: np.random.Generator, count: int, hold: float) -> np.ndarray:
    lengths = np.ceil(hold * rng.uniform(0.4, 2.5, count)).astype(int)
    return np.repeat([1.0, -1.0] * (count // 2), lengths)


def _wander(rng: np.random.Generator, length: int, size: float) -> np.ndarray:
    """A random walk that goes about ``size`` far."""
    return size * np.cumsum(rng.standard_normal(length)) / math.sqrt(length)


def pid_law(kp: float, ti: float, td: float, set_points: np.ndarray):
    total = smooth = 0.0

    def law(row: int, y: float) -> float:
        nonlocal total, smooth
        total += set_points[row] - y
        slope = (y - smooth) / (1 + td / 8)
        smooth += slope
        return kp * (set_points[row] - y + total / ti - td * slope)

    return law


def relay(lead: int, level: float, hysteresis: float, levels: tuple[float, float]):
    u = levels[1]

    def law(row: int, y: float) -> float:
        nonlocal u
        if row >= lead and abs(y - level) > hysteresis:
            u = levels[int(y < level)]
        return u if row >= lead else 0.0

    return law


def closed_loop(
    process: Process, law, errors: np.ndarray, resolution: float
) -> tuple[np.ndarray, ...]:
    simulator = Simulator(process)
    y, u = np.empty((2, len(errors)))
    for row, error in enumerate(errors):
        y[row] = _rounded(simulator.output + error, resolution)
        u[row] = law(row, y[row])
        simulator.advance(u[row])
    return y, u


def _rounded(y, resolution: float):
    return resolution * np.round(y / resolution) if resolution else y


def _logged(kind: str, process: Process, y, u, rng: np.random.Generator) -> SingleLoop:
    """In the rig's own units, of either sign, and around an operating point."""
    out, into = 10 ** rng.uniform(-2, 2, 2)
    out *= rng.choice([-1, 1])
    data = ddc.Dataset.from_trajectory(
        *(s * (v + rng.uniform(-20, 20)) for s, v in [(out, y), (into, u)])
    )
    return SingleLoop(kind, attrs.evolve(process, numerator=process.numerator * out / into), data)
