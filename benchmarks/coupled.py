"""Seeded logs of plants with a measured load or several loops, and how a law does on each.

A plant is a matrix of `Process` paths, with a row for each output. Times are in rows.

References
----------
Wood and Berry, "Terminal composition control of a binary distillation column".
Vinante and Luyben, "Experimental studies of distillation decoupling".
"""

import itertools

import attrs
import numpy as np
import scipy.linalg
import scipy.optimize
from single_loops import Process, lagging
from truth import Loop, Plant

import ddc

# Uniform, so that a transform gives responses in time. None falls on an integrator's pole.
_LENGTH = 2**13
_ANGLES = 2 * np.pi * (np.arange(_LENGTH // 2) + 0.5) / _LENGTH
_PEAK_ANGLES = np.geomspace(1e-4, np.pi, 400)
# For the best PIs: gains over the plant's own, and integral times over a fifth of a path's span.
_STARTS = [(kp, share) for kp in (0.1, 0.3, 1, 2.5) for share in (0.3, 1)]


def path(gain: float, lags: float | list[float], delay: float, period: float = 1.0) -> Process:
    unit = lagging([lag / period for lag in np.atleast_1d(lags)], delay / period)
    return attrs.evolve(unit, numerator=gain * unit.numerator)


@attrs.frozen(eq=False)
class Coupled:
    """The last ``loads`` columns of ``paths`` are those of loads."""

    paths: list[list[Process]]
    loads: int = 0

    @property
    def n_inputs(self) -> int:
        return len(self.paths[0]) - self.loads

    @property
    def span(self) -> float:
        return max(each.span for row in self.paths for each in row)

    def at_stride(self, stride: int) -> Plant:
        """From the inputs and the loads."""
        parts = [each.at_stride(stride) for row in self.paths for each in row]
        p, m = len(self.paths), len(self.paths[0])
        A, B, C = (scipy.linalg.block_diag(*(getattr(x, name) for x in parts)) for name in "ABC")
        return Plant(A, B @ np.tile(np.eye(m), (p, 1)), np.kron(np.eye(p), np.ones(m)) @ C)

    def at(self, angles: np.ndarray) -> np.ndarray:
        def response(each: Process) -> np.ndarray:
            undelayed = attrs.evolve(each, delay=each.delay % 1).at_stride(1).at(angles)
            return undelayed[:, 0, 0] * np.exp(-1j * angles * int(each.delay))

        return np.moveaxis([[response(each) for each in row] for row in self.paths], -1, 0)

    def log(self, signals: np.ndarray, noise: float, rng: np.random.Generator) -> ddc.Dataset:
        """``noise`` is a share of each output's range."""
        y = np.array([sum(map(Process.response, row, signals)) for row in self.paths])
        y += noise * np.ptp(y, axis=1, keepdims=True) * rng.standard_normal(y.shape)
        u, loads = np.vsplit(signals, [self.n_inputs])
        return ddc.Dataset.from_trajectory(y + 50, u + 20, loads=loads + 5)

    def bumps(self, noise: float, seed: int) -> ddc.Dataset:
        """One in each input, in turn."""
        rng = np.random.default_rng([seed, 21])
        lengths = (self.span * rng.uniform(0.9, 1.3, 2 * self.n_inputs)).astype(int)
        levels = np.kron(np.eye(self.n_inputs), [1, 0])
        signals = np.pad(np.repeat(levels, lengths, axis=1), ((0, 0), (int(self.span / 3), 0)))
        return self.log(signals, noise, rng)

    def steps(self, noise: float, seed: int, count: int = 12) -> ddc.Dataset:
        rng = np.random.default_rng([seed, 22])
        length = int(count * self.span / 2)
        signals = np.array([random_steps(rng, count, length) for _ in self.paths[0]])
        return self.log(signals, noise, rng)


WOOD_BERRY = Coupled(
    [[path(12.8, 16.7, 1), path(-18.9, 21, 3)], [path(6.6, 10.9, 7), path(-19.4, 14.4, 3)]]
)
VINANTE_LUYBEN = Coupled(
    [
        [path(-2.2, 7, 1, 0.25), path(1.3, 7, 0.3, 0.25)],
        [path(-2.8, 9.5, 1.8, 0.25), path(4.3, 9.2, 0.35, 0.25)],
    ]
)


def random_steps(rng: np.random.Generator, count: int, length: int) -> np.ndarray:
    """From a rest at 0."""
    times = np.sort(rng.integers(length // 30, length, count))
    levels = np.append(0.0, rng.uniform(-1, 1, count))
    return levels[np.searchsorted(times, np.arange(length), side="right")]


def random_plant(seed: int, size: int = 2, apart: float = 0.0) -> Coupled:
    """Each input acts most on its own output. The last one acts ``apart`` rows later."""
    rng = np.random.default_rng([seed, 20, size])
    signs = rng.choice([-1, 1], size)

    def drawn(i: int, j: int) -> Process:
        gain = rng.uniform(0.7, 1.5) if i == j else rng.uniform(-1.2, 1.2) / size
        lag = rng.uniform(8, 40)
        lags = [lag, lag * rng.uniform(0.05, 0.4)] if rng.random() < 0.5 else lag
        return path(gain * signs[j], lags, rng.uniform(1, 10) + apart * (j == size - 1))

    return Coupled([[drawn(i, j) for j in range(size)] for i in range(size)])


def with_load(seed: int) -> tuple[Coupled, ddc.Dataset]:
    """On odd seeds the input follows the load. The load steps, or wanders like the weather."""
    rng = np.random.default_rng([seed, 23])
    lag, delay = rng.uniform(10, 40), rng.uniform(2, 12)
    own = path(
        rng.choice([-1, 1]) * rng.uniform(0.5, 2), [lag, lag * rng.uniform(0.02, 0.3)], delay
    )
    load_delay = delay + rng.uniform(1, 12) if seed // 2 % 2 else delay * rng.uniform(0.3, 1)
    load = path(rng.choice([-1, 1]) * rng.uniform(0.5, 2), lag * rng.uniform(0.6, 2), load_delay)
    length = int(rng.uniform(8, 14) * own.span)
    w = random_steps(rng, 14, length)
    if seed // 4 % 2:
        w = path(1, [lag, lag / 3], 0).response(rng.standard_normal(length + 200))[200:]
        w /= 2 * w.std()
    u = random_steps(rng, 12, length)
    if seed % 2:
        curve = -load.numerator[-1] / own.numerator[-1] * rng.uniform(0.7, 1.2)
        u = curve * (w + rng.uniform(0.15, 0.4) * u)
    plant = Coupled([[own, load]], loads=1)
    data = plant.log(np.array([u, w]), 10 ** rng.uniform(-2.3, -1.6), rng)
    sensed = data.loads + 0.005 * rng.standard_normal(data.loads.shape)
    y = np.append(data.states, data.next_states[:, -1:], axis=1)
    return plant, ddc.Dataset.from_trajectory(y, data.inputs, loads=sensed)


def with_spare_sensor(seed: int) -> tuple[Coupled, ddc.Dataset]:
    """The first output is tracked. The second is inside the plant, or beside it, or only noise."""
    rng = np.random.default_rng([seed, 24])
    quick, slow, delay = rng.uniform(1, 6), rng.uniform(20, 70), rng.uniform(1, 12)
    spare = [path(1, quick, 0), path(-0.7, 2 * slow, 2 * delay), path(1e-9, quick, 0)][seed % 3]
    plant = Coupled([[path(1, [slow, slow / 6, quick], delay)], [spare]])
    data = plant.steps(10 ** rng.uniform(-2.3, -1.5), seed)
    y = np.append(data.states, data.next_states[:, -1:], axis=1)
    y[1] += 0.01 * rng.standard_normal(y.shape[1])
    return plant, ddc.Dataset.from_trajectory(y, data.inputs)


@attrs.frozen
class Figures:
    """The error sums over all outputs, after a unit step on each input in turn.

    ``left`` is the share of the error after a step in a load that feedforward leaves.
    """

    peak: float
    load_error: float = np.inf
    cost: float = np.inf
    left: float = np.nan


def figures(plant: Coupled, controller: ddc.Controller, tracked: list[int]) -> Figures:
    """``cost`` is the true one over the guarantee."""
    stride, m = controller.memory.stride, plant.n_inputs
    whole = plant.at_stride(stride)
    law = controller.to_control()
    kept = law.B.shape[1] - plant.loads
    own = Plant(whole.A, whole.B[:, :m], whole.C)
    loop = Loop.around(own, law.A, law.B[:, :kept], law.C, law.D[:, :kept])
    if not loop.radius < 1:
        return Figures(np.inf)
    cost = loop.value(controller.certificate.objective, tracked) / controller.guarantee
    error = stride * _summed(loop, loop.L, tracked)
    left = np.nan
    if plant.loads:
        alone = np.pad(whole.B[:, m:], ((0, len(law.A)), (0, 0)))
        fed = alone + np.vstack([own.B @ law.D[:, kept:], law.B[:, kept:]])
        left = _summed(loop, fed, tracked) / _summed(loop, alone, tracked)
    at_outputs = Plant(loop.A, np.vstack([own.B @ law.D, law.B])[:, : len(own.C)], loop.Y)
    outputs = np.linalg.norm(np.eye(len(own.C)) + at_outputs.at(_PEAK_ANGLES), 2, (1, 2)).max()
    return Figures(max(loop.sensitivity_peak, outputs if len(own.C) == m else 0), error, cost, left)


def _summed(loop: Loop, entry: np.ndarray, tracked: list[int]) -> float:
    parts = (attrs.evolve(loop, L=column[:, None], Y=loop.Y[tracked]) for column in entry.T)
    return sum(part.load_error() for part in parts)


def best_pis(plant: Coupled, peak: float = 1.7) -> float:
    """The least load error of a PI in each loop by Nelder and Mead's search.

    Only the peak at the outputs is limited, while `figures` counts that at the inputs too.
    """
    m = plant.n_inputs
    G, coarse = (plant.at(angles)[..., :m] for angles in (_ANGLES, _PEAK_ANGLES))
    gains = np.diag(coarse[0].real)

    def merit(logs: np.ndarray) -> float:
        kp, ti = np.exp(logs.reshape(2, m))
        C, fine = (
            (kp / gains * (1 + 1 / ti / (1 - np.exp(-1j * a))[:, None]))[..., None] * np.eye(m)
            for a in (_PEAK_ANGLES, _ANGLES)
        )
        turned = np.unwrap(np.angle(np.linalg.det(np.eye(m) + C @ coarse)))
        # By Nyquist's test, the phase of a stable loop only undoes that of its integrators.
        if abs(turned[-1] - turned[0] - m * np.pi / 2) > np.pi:
            return 1e12
        own = 1 / np.linalg.svd(np.eye(m) + coarse @ C, compute_uv=False).min()
        errors = (
            np.linalg.solve(np.eye(m) + G @ fine, G) / (1 - np.exp(-1j * _ANGLES))[:, None, None]
        )
        spectrum = np.concatenate([errors, errors[::-1].conj()])
        return np.abs(np.fft.ifft(spectrum, axis=0)).sum() * (1 + 30 * max(0, own - peak))

    lags = [plant.paths[j][j].span / 5 for j in range(m)]
    choices = (np.transpose(each) for each in itertools.product(_STARTS, repeat=m))
    starts = [np.log([*kp, *(share * lags)]) for kp, share in choices]
    options = {"xatol": 0.02, "fatol": 0.01, "maxfev": 150 * m}
    best = np.inf
    for start in sorted(starts, key=merit)[:3]:
        simplex = {"initial_simplex": np.vstack([start, start + 0.5 * np.eye(2 * m)])}
        found = scipy.optimize.minimize(
            merit, start, method="Nelder-Mead", options=options | simplex
        )
        best = min(best, found.fun)
    return best
