"""Random loops with limits, on which the running law is judged against the true plant."""

import contextlib
import functools
import warnings

import attrs
import numpy as np

import ddc
from ddc._export.running import RunningLaw
from ddc.controller import design_of

KINDS = ["tracking", "memory", "delay", "stride", "PID", "tracking", "LQR", "LQR with a delay"]


@attrs.frozen(eq=False)
class Loop:
    """A plant that rests at zero, and its controller."""

    plant: ddc.LinearSystem
    controller: ddc.Controller
    tracked: list

    @property
    def stride(self):
        return self.controller.memory.stride

    @property
    def integrates(self):
        return bool(design_of(self.controller).law.tracked)

    @property
    def gains(self):
        plant = self.plant
        return self.C @ np.linalg.solve(np.eye(plant.n_states) - plant.A, plant.B)

    @property
    def C(self):
        return np.eye(self.plant.n_states) if self.plant.C is None else self.plant.C

    def guarded(self, limits):
        return self.controller.start(0, limits=limits)

    def unguarded(self, limits):
        return RunningLaw(attrs.evolve(design_of(self.controller).recipe, reach=None), 0, limits)

    def saturating_step(self, signal, limits):
        """The step in a reading that at once moves every input that answers it by its span."""
        gains = np.abs(self.controller.to_control().D[:, signal])
        return (np.ptp(limits, axis=0) @ gains) / (gains @ gains)

    def run(self, law, steps, start=0.0, setpoint=0.0, sensor=lambda t, y: y):
        """The errors and the inputs, until the loop has come to rest or has run away."""
        x = np.zeros(self.plant.n_states) + start
        errors, inputs, C = [], [], self.C
        for t in range(steps):
            y = C @ x
            errors.append(np.abs(y[self.tracked] - setpoint).max())
            if not np.abs(x).max() < 1e15:
                errors[-1] = np.inf
                break
            inputs.append(law(sensor(t, y), setpoint))
            x = self.plant.A @ x + self.plant.B @ inputs[-1]
            if t > 100 and t % 50 == 0 and max(errors[-50:]) <= 1e-4 * max(errors):
                break
        return np.array(errors), np.array(inputs)


def settling(errors, band):
    """The steps until the errors stay within the band, or infinity if they never do."""
    last = np.flatnonzero(errors > band).max(initial=-1) + 1
    return last if last < len(errors) - 20 else np.inf


@functools.cache
def random_loop(seed, stable=False):
    """One to three inputs. Unless it must be stable, every third plant has an unstable pole."""
    rng = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    while True:
        # The sensor's noise is too small to matter, though the test of the memory sees it.
        with contextlib.suppress(ddc.InfeasibleError), warnings.catch_warnings(action="ignore"):
            return _draw(rng, kind, is_stable=stable or seed % 3 > 0 or kind == "PID")


def _draw(rng, kind, is_stable):
    m = 1 if kind == "PID" else rng.integers(1, 4)
    n = 2 if kind in ("memory", "PID") else rng.integers(1, 4)
    poles = rng.uniform(0.3, 0.95, n) * rng.choice([1, 1, 1, -1], n)
    if not is_stable:
        poles[0] = rng.choice([1, 1, -1]) * rng.uniform(1.01, 1.08)
    axes = np.linalg.qr(rng.standard_normal((n, n)))[0]
    B = rng.standard_normal((n, m)) * 10 ** rng.uniform(-1.5, 0)
    is_measured = kind not in ("memory", "PID")
    C = None if is_measured else rng.standard_normal((1, n))
    plant = ddc.LinearSystem(axes @ np.diag(poles) @ axes.T, B, C)
    p = n if is_measured else 1
    memory = {"memory": ddc.Memory(2, pole=0.5), "PID": ddc.Memory(2, pole=0.5)}.get(kind)
    if "delay" in kind:
        memory = ddc.Memory(delay=rng.integers(1, 4))
        plant = _delayed(plant, memory.delay)
    if kind == "stride":
        memory = ddc.Memory(2, stride=3)
    memory = memory or ddc.Memory()
    size = np.abs(B).max()
    options = {"hold": memory.stride, "restart_every": 60, "sensor_noise": 1e-4 * size}
    data = plant.experiment(600 * memory.stride, seed=rng, **options)
    weights = (size**-2, 10 ** rng.uniform(-1, 3))
    tracked = list(range(p if "LQR" in kind else rng.integers(1, min(m, p) + 1)))
    objective = ddc.LQR(*weights) if "LQR" in kind else ddc.Tracking(*weights, outputs=tracked)
    stabilizer = ddc.RobustStabilizer(ddc.ConfidenceRegion(), objective, memory=memory)
    if kind != "PID":
        return Loop(plant, stabilizer.design(data), tracked)
    gain = Loop(plant, None, tracked).gains.item()
    pid = ddc.PID(rng.uniform(0.2, 1.5) / gain, rng.uniform(4, 15), rng.choice([0, 0.3]))
    return Loop(plant, stabilizer.certify(data, pid), tracked)


def _delayed(plant, steps):
    n, m = plant.B.shape
    A = np.eye(n + steps * m, k=m)
    A[:n] = np.hstack([plant.A, plant.B, np.zeros((n, (steps - 1) * m))])
    return ddc.LinearSystem(A, np.eye(len(A))[:, -m:], np.eye(n, len(A)))


def random_limits(rng, m, decades):
    """Around zero. The first span is near 1, and the others up to so many decades narrower."""
    spans = rng.permutation([1, *10 ** -rng.uniform(0, decades, m - 1)])
    return -spans * rng.uniform(0.1, 1, m), spans * rng.uniform(0.1, 1, m)
