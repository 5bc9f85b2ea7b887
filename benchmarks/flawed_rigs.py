"""Seeded logs of rigs that are not linear, each with its linearisation. Times are in rows."""

import math

import numpy as np
import scipy.signal
import single_loops
from single_loops import Process, Simulator, SingleLoop, lagging

import ddc

FLAWS = ("curved gain", "backlash", "smoothed sensor", "slow sensor", "warm start", "loads")
TESTS = ("one step", "a bump", "stairs", "set points", "relay")


def flawed(seed: int) -> SingleLoop:
    """The input is about 1 in size, and the linearisation is for the middle of its range."""
    rng = np.random.default_rng([seed, 7])
    flaw, test = FLAWS[seed % len(FLAWS)], TESTS[seed // len(FLAWS) % len(TESTS)]
    lag = 15 * 10 ** rng.uniform(0, 1.2)
    lags, delay = [lag, lag * rng.uniform(0.02, 0.3)], lag * 10 ** rng.uniform(-1.3, -0.1)
    process = lagging(lags, delay)
    dead, span = delay + lags[1] / 2, process.span
    levels = {"one step": [1], "a bump": [1, 0], "stairs": [0.3, 1, 0.6, 0]}.get(
        test, [1, 0.3, 0.8]
    )
    lengths = [int(span * rng.uniform(0.8, 1.6)) for _ in levels]
    lead = int(span * rng.uniform(0.1, 0.5)) + 5
    pattern = np.repeat([0, *levels], [lead, *lengths])
    law = _law(test, pattern, lead, lag, dead, rng)

    curve = rng.uniform(0.3, 0.8) * rng.choice([-1, 1]) * (flaw == "curved gain")
    play = rng.uniform(0.02, 0.08) * (flaw == "backlash")
    smoothing = dead * rng.uniform(0.3, 1) * (flaw == "smoothed sensor")
    held = max(2, round(dead * rng.uniform(0.2, 0.7))) if flaw == "slow sensor" else 1
    rows = np.arange(len(pattern))
    errors = 10 ** rng.uniform(-3, -2) * rng.standard_normal(len(rows))
    resolution = 10 ** rng.uniform(-3, -1.8)
    warmth = rng.uniform(0.1, 0.4) * rng.choice([-1, 1]) * np.exp(-rows / lag)
    load = _load(rng, len(rows), lag) * (flaw == "loads")

    rig, valve, smooth, reading = Simulator(process), 0.0, 0.0, 0.0
    y, u = np.empty((2, len(rows)))
    for t in rows:
        raw = rig.output + errors[t] + warmth[t] * (flaw == "warm start")
        smooth += (raw - smooth) / (1 + smoothing)
        reading = resolution * round(smooth / resolution) if t % held == 0 else reading
        y[t], u[t] = reading, law(t, reading)
        valve = min(max(valve, u[t] - play), u[t] + play)
        rig.advance(valve + curve * valve * (valve - 1) / 2 + load[t])
    seen = lagging([*lags, *[smoothing] * bool(smoothing)], delay + (held - 1) / 2)
    gain = 10 ** rng.uniform(-2, 2) * rng.choice([-1, 1])
    linear = Process(np.array([gain]), seen.denominator, seen.delay, seen.span)
    return SingleLoop(f"{flaw}, {test}", linear, ddc.Dataset.from_trajectory(gain * (y + 3), u + 2))


def _law(test: str, pattern: np.ndarray, lead: int, lag: float, dead: float, rng):
    """From the row and the reading to the input."""
    if test == "relay":
        return single_loops.relay(lead, 0.5, 0.04, (0, 1))
    if test != "set points":
        return lambda row, y: pattern[row]
    closed = dead * rng.uniform(1.5, 4) + 0.1 * lag
    pi = single_loops.pid_law(lag / (closed + dead), min(lag, 4 * (closed + dead)), 0, pattern)
    return lambda row, y: min(max(pi(row, y), -0.5), 1.5)


def _load(rng: np.random.Generator, length: int, lag: float) -> np.ndarray:
    """Wander, and a step or two, of about a tenth of the input."""
    pole = math.exp(-1 / (lag * rng.uniform(1, 5)))
    load = scipy.signal.lfilter([1], [1, -pole], rng.standard_normal(length))
    load *= rng.uniform(0.02, 0.08) / load.std()
    for row in rng.integers(0, length, rng.integers(1, 3)):
        load[row:] += rng.choice([-1, 1]) * rng.uniform(0.05, 0.15)
    return load
