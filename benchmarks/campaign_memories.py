"""Seeded design problems with a memory, whose true plant is known and meets the premise."""

import attrs
import numpy as np
from campaign_cases import Windows
from truth import Loop, Plant

import ddc

KINDS = (
    "ARX",
    "delay",
    "Laguerre",
    "many runs",
    "drift",
    "under feedback",
    "units, offsets",
    "PID",
)
MODELS = ("tightened", "paper", "energy", "windows", "confidence")
OBJECTIVES = ("Stability", "FastestDecay", "LQR", "H2", "HInfinity", "Tracking", "Tracking")


@attrs.frozen(eq=False)
class Case:
    """A problem in plain units. The design sees its signals scaled and moved."""

    kind: str
    model_name: str
    objective_name: str
    plant: Plant
    memory: ddc.Memory
    radius: float
    runs: list[tuple[np.ndarray, np.ndarray]]
    weights: np.ndarray
    tracked: list[int]
    pid: ddc.PID | None
    units: np.ndarray
    origin: np.ndarray

    def plain(self) -> "Case":
        return attrs.evolve(self, units=np.ones_like(self.units), origin=0 * self.origin)

    def data(self) -> ddc.Dataset:
        p, parts = len(self.plant.C), []
        for run in self.runs:
            signals = self.units[:, None] * (np.vstack(run) + self.origin[:, None])
            parts.append(ddc.Dataset.from_trajectory(signals[:p], signals[p:]))
        data = ddc.Dataset.concatenate(parts)
        return data.with_offset() if self.kind == "units, offsets" else data

    def stabilizer(self, solver: ddc.Solver = ddc.Solver()) -> ddc.RobustStabilizer:
        p = len(self.plant.C)
        bound = np.diag(self.radius * self.units[:p]) ** 2
        model = {
            "tightened": ddc.InstantaneousBound(bound),
            "paper": ddc.InstantaneousBound(bound, tighten=False),
            "energy": ddc.EnergyBound.per_sample(bound),
            "windows": Windows(bound),
            "confidence": ddc.ConfidenceRegion(1 - 1e-9),
        }[self.model_name]
        return ddc.RobustStabilizer(model, self.objective(), memory=self.memory, solver=solver)

    def objective(self) -> object:
        p, name = len(self.plant.C), self.objective_name
        output = np.diag(self.weights / self.units)
        Q, R = output[:p, :p] ** 2, output[p:, p:] ** 2
        if name == "Tracking":
            return ddc.Tracking(Q[np.ix_(self.tracked, self.tracked)], R, outputs=self.tracked)
        if name in ("H2", "HInfinity"):
            return getattr(ddc, name)(output[:, :p], output[:, p:], np.diag(self.units[:p]))
        return ddc.LQR(Q, R) if name == "LQR" else getattr(ddc, name)()

    def design(self, solver: ddc.Solver = ddc.Solver()) -> ddc.Controller:
        stabilizer, data = self.stabilizer(solver), self.data()
        return stabilizer.design(data) if self.pid is None else stabilizer.certify(data, self.pid)

    def flaw(self, controller: ddc.Controller) -> str:
        """Why the controller breaks its promise, if it does."""
        y, u = np.split(self.units, [len(self.plant.C)])
        true = self.plant
        loop = Loop.of(Plant(true.A, true.B / u, y[:, None] * true.C, true.E / y), controller)
        # Repeated poles, such as a delay's, scatter when they are computed.
        scatter = 1e-13 ** (1 / len(loop.A))
        if not loop.radius <= max(controller.decay_rate, scatter) or loop.radius >= 1:
            return f"spectral radius {loop.radius}, certified {controller.decay_rate}"
        if self.objective_name not in ("Stability", "FastestDecay"):
            value = loop.value(self.objective(), self.tracked)
            if value > controller.guarantee * (1 + 1e-7):
                return f"true value {value}, guaranteed {controller.guarantee}"
        return "" if controller.certificate.verify(self.data(), exact=True) else "exact check fails"


def make(seed: int) -> Case:
    rng, kind = np.random.default_rng([seed, 1]), KINDS[seed % len(KINDS)]
    p, m = (1, 1) if kind == "PID" else rng.choice([1, 1, 2], 2)
    order = int(rng.integers(1 + (kind in ("ARX", "Laguerre", "many runs")), 5 - p))
    slow = kind in ("Laguerre", "many runs") or (kind != "ARX" and rng.random() < 0.3)
    delay = int(rng.integers(1, 5)) if kind == "delay" else int(rng.choice([0, 0, 1]))
    pole = float(rng.choice([0.3, 0.6, 0.8])) if slow else 0.0
    memory = ddc.Memory(order, pole=pole, delay=delay, drift=kind == "drift")
    plant = _plant(p, m, memory, 0.9 if kind == "PID" else rng.uniform(0.5, 1.02), rng)
    objective = "Tracking" if kind == "drift" else str(rng.choice(OBJECTIVES))
    radius, count = 10 ** rng.uniform(-4, -0.5), 12 if kind == "many runs" else rng.integers(1, 3)
    length = int(10 ** rng.uniform(2, 2.7) / count**0.7)
    runs = [record(kind, plant, radius, length, rng) for _ in range(count)]
    tracked = sorted(rng.permutation(p)[: rng.integers(1, min(p, m) + 1)].tolist())
    pid, units, origin = None, np.ones(p + m), np.zeros(p + m)
    if kind == "PID":
        size = np.abs(plant.at(np.linspace(0, np.pi, 50))).max()
        kp = np.sign(plant.at(np.zeros(1)).real.item()) * rng.uniform(0.1, 0.8) / size
        pid = ddc.PID(kp, rng.uniform(2, 20), rng.choice([0, rng.uniform(0, 1)]))
    if kind == "units, offsets":
        units, origin = 10 ** rng.uniform(-6, 6, p + m), 100 * rng.standard_normal(p + m)
    weights, model = 10 ** rng.uniform(-1, 1, p + m), str(rng.choice(MODELS))
    return Case(
        kind, model, objective, plant, memory, radius, runs, weights, tracked, pid, units, origin
    )


def _plant(p: int, m: int, memory: ddc.Memory, radius: float, rng: np.random.Generator) -> Plant:
    outputs = list(rng.standard_normal((memory.order, p, p)))
    inputs = list(rng.standard_normal((memory.order, p, m)))
    shrink = radius / np.abs(np.linalg.eigvals(Plant.of_lags(outputs, inputs).A)).max()
    outputs = [block * shrink ** (i + 1) for i, block in enumerate(outputs)]
    return Plant.of_lags(outputs, inputs, memory.pole).delayed(memory.delay)


def record(
    kind: str, plant: Plant, radius: float, length: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    (n, m), p = plant.B.shape, len(plant.C)
    noise = rng.standard_normal((p, length))
    noise *= radius * rng.random(length) ** (1 / p) / np.linalg.norm(noise, axis=0)
    noise = np.cumsum(noise, axis=1) if kind == "drift" else noise
    x, y, u = rng.standard_normal(n), np.empty((p, length)), rng.standard_normal((m, length))
    feedback = np.zeros((m, p))
    if kind == "under feedback":
        size = np.linalg.norm(plant.at(np.linspace(0.01, np.pi, 50)), 2, axis=(1, 2)).max()
        u, feedback = u * 10 ** rng.uniform(-3, 0), rng.uniform(-0.4, 0.4, (m, p)) / size
    for t in range(length):
        y[:, t] = plant.C @ x
        u[:, t] += feedback @ y[:, t]
        x = plant.A @ x + plant.B @ u[:, t] + plant.E @ noise[:, t]
    return y, u
