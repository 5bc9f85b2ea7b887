"""Seeded design problems whose true plant is known and whose bound is true."""

from collections.abc import Sequence
from fractions import Fraction

import attrs
import numpy as np

import ddc

KINDS = (
    "random plant",
    "published plant",
    "noise on the bound",
    "near the threshold",
    "wild units",
    "fast sampling",
    "nearly collinear",
    "closed loop",
    "unstabilisable",
    "few samples",
    "no noise",
    "runaway state",
)
MODELS = ("tightened", "paper", "energy", "shaped", "windows")
OBJECTIVES = ("Stability", "decay rate", "FastestDecay", "LQR", "H2", "HInfinity")


@attrs.frozen
class Windows(ddc.DisturbanceModel):
    """An energy bound on each window of ten samples."""

    per_sample: np.ndarray

    def constraints(self, data: ddc.Dataset) -> Sequence[ddc.QuadraticConstraint]:
        parts = [data[start : start + 10] for start in range(0, len(data), 10)]
        return [ddc.QuadraticConstraint(len(part) * self.per_sample, part) for part in parts]


@attrs.frozen
class Case:
    """A problem in plain units, and the factors by which the design sees its signals."""

    kind: str
    model_name: str
    objective_name: str
    A: np.ndarray
    B: np.ndarray
    plain_data: ddc.Dataset
    bound: np.ndarray
    rate: float
    output: np.ndarray
    E: np.ndarray
    state_units: np.ndarray
    input_units: np.ndarray
    nearness: float

    def plain(self) -> "Case":
        ones = {name: np.ones_like(getattr(self, name)) for name in ("state_units", "input_units")}
        return attrs.evolve(self, **ones)

    def data(self) -> ddc.Dataset:
        x, u, data = self.state_units[:, None], self.input_units[:, None], self.plain_data
        return ddc.Dataset(
            x * data.states, u * data.inputs, x * data.next_states, has_offset=data.has_offset
        )

    def model(self, factor: float = 1.0) -> ddc.DisturbanceModel:
        bound = factor * self.bound * np.outer(self.state_units, self.state_units)
        if self.model_name == "windows":
            return Windows(bound)
        if self.model_name == "energy":
            return ddc.EnergyBound.per_sample(bound)
        return ddc.InstantaneousBound(
            bound if bound.any() else 0, tighten=self.model_name != "paper"
        )

    def objective(self) -> object:
        n, name = len(self.A), self.objective_name
        output = self.output / np.append(self.state_units, self.input_units)
        C, D = output[:, :n], output[:, n:]
        if name == "LQR":
            return ddc.LQR(C.T @ C, D.T @ D)
        if name in ("H2", "HInfinity"):
            return getattr(ddc, name)(C, D, self.state_units[:, None] * self.E)
        return ddc.FastestDecay() if name == "FastestDecay" else ddc.Stability(self.rate)

    def design(self) -> ddc.Controller:
        data, model = self.data(), self.model()
        if self.kind == "near the threshold":
            margin = ddc.RobustStabilizer(model, self.objective()).noise_margin(data)
            model = self.model(max(1.0, margin * self.nearness))
        return ddc.RobustStabilizer(model, self.objective()).design(data)

    def true_value(self, K: np.ndarray) -> float:
        """The objective on the true plant, by eigenvalues, a sum of the response or a sweep."""
        A, n = self.A + self.B @ K, len(self.A)
        if self.objective_name not in ("LQR", "H2", "HInfinity"):
            return float(np.abs(np.linalg.eigvals(A)).max())
        # A large gain can cancel the output almost wholly, which floating point would get wrong.
        exact = np.vectorize(Fraction, otypes=[object])
        H = (exact(self.output) @ exact(np.vstack([np.eye(n), K]))).astype(float)
        if self.objective_name == "HInfinity":
            angles = [*np.linspace(0, np.pi, 300), *np.geomspace(1e-7, 0.1, 100)]
            z = np.exp(1j * np.append(angles, np.angle(np.linalg.eigvals(A))))[:, None, None]
            response = H @ np.linalg.solve(z * np.eye(n) - A, self.E[None])
            return float(np.linalg.norm(response, 2, axis=(1, 2)).max())
        factor = np.diag(1 / self.state_units) if self.objective_name == "LQR" else self.E
        for _ in range(40):
            factor, A = np.linalg.qr(np.hstack([factor, A @ factor]).T, "r").T, A @ A
        if self.objective_name == "LQR":
            C, D = self.output[:, :n], self.output[:, n:]
            return float(np.sum((C @ factor) ** 2) + np.sum((D @ K @ factor) ** 2))
        return float(np.linalg.norm(H @ factor))

    def flaw(self, controller: ddc.Controller, data: ddc.Dataset | None = None) -> str:
        """Why the controller breaks its promise, if it does."""
        K = controller.gain * self.state_units / self.input_units[:, None]
        radius = np.abs(np.linalg.eigvals(self.A + self.B @ K)).max()
        if not radius <= controller.decay_rate <= self.rate or radius >= 1:
            return f"spectral radius {radius}, certified {controller.decay_rate}"
        if (value := self.true_value(K)) > controller.guarantee * (1 + 1e-9) + 1e-13:
            return f"true value {value}, guaranteed {controller.guarantee}"
        data = self.data() if data is None else data
        return "" if controller.certificate.verify(data, exact=True) else "exact check fails"


def make(seed: int) -> Case:
    rng = np.random.default_rng(seed)
    kind, model, objective = KINDS[seed % len(KINDS)], rng.choice(MODELS), rng.choice(OBJECTIVES)
    return _case(seed, kind, model, objective, *_plant(kind, rng), rng)


def make_large(seed: int) -> Case:
    """6 to 20 states, mostly with the models and objectives that the Riccati shortcut takes."""
    rng = np.random.default_rng([seed, 2])
    model = rng.choice([*MODELS, "energy", "energy"])
    objective = rng.choice(OBJECTIVES if model == "energy" else ("Stability", "decay rate"))
    n = rng.integers(6, 21)
    A, B = rng.standard_normal((n, n)), rng.standard_normal((n, rng.integers(2, 6)))
    A *= rng.uniform(0.7, 1.2) / np.abs(np.linalg.eigvals(A)).max()
    return _case(seed, "6 to 20 states", model, objective, A, B, rng)


def _case(
    seed: int, kind: str, model: str, objective: str, A: np.ndarray, B: np.ndarray,
    rng: np.random.Generator,
) -> Case:  # fmt: skip
    n, m = B.shape
    radius = 0.0 if kind == "no noise" else 10 ** rng.uniform(-4, -0.3)
    radius *= np.linalg.norm(B) if kind == "fast sampling" else 1.0
    shape = np.eye(n)
    if model == "shaped":
        shape = np.linalg.qr(rng.standard_normal((n, n)))[0] * 10 ** rng.uniform(-2, 0, n)
    data = _record(kind, A, B, radius * shape, rng)
    units = 10 ** rng.uniform(-7, 7, n + m) if kind == "wild units" else np.ones(n + m)
    output = rng.standard_normal((rng.integers(1, n + m + 1), n + m))
    if rng.random() < 0.5:
        output = np.diag(10 ** rng.uniform(-2, 2, n + m))
    E = np.eye(n) if rng.random() < 0.6 else rng.standard_normal((n, rng.integers(1, n + 1)))
    rate = rng.uniform(0.5, 1) if objective == "decay rate" else 1.0
    bound = radius**2 * shape @ shape.T
    nearness = np.random.default_rng(seed).uniform(0.999, 1.006)
    return Case(
        kind, str(model), str(objective), A, B, data, bound, rate, output, E, units[:n], units[n:],
        nearness,
    )  # fmt: skip


def _plant(kind: str, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    if kind == "published plant" or (kind in ("wild units", "no noise") and rng.random() < 0.5):
        plant = getattr(ddc.plants, rng.choice(ddc.plants.__all__))()
        return plant.A, plant.B
    n, m = rng.integers(1, 6), rng.integers(1, 4)
    A, B = rng.standard_normal((n, n)), rng.standard_normal((n, m))
    spectral_radius = rng.uniform(1.1, 1.3) if kind == "runaway state" else rng.uniform(0.5, 1.3)
    A *= spectral_radius / np.abs(np.linalg.eigvals(A)).max()
    if kind == "fast sampling":
        dt = 10 ** rng.uniform(-5, -2)
        return np.eye(n) + dt * A, dt * B
    if kind == "unstabilisable":
        A[0], B[0] = 0, 0
        A[0, 0] = rng.choice([1.0, -1.0, 1.0001, 1.2])
    return A, B


def _record(
    kind: str, A: np.ndarray, B: np.ndarray, shape: np.ndarray, rng: np.random.Generator
) -> ddc.Dataset:
    n, m = B.shape
    length, run = int(10 ** rng.uniform(1.3, 3)), int(rng.choice([1, 10, 20]))
    if kind == "6 to 20 states":
        length += 4 * (n + m)
    if kind == "few samples":
        length = int(rng.choice([1, 1, 2, n + m, n + m + 1]))
    if kind == "runaway state":
        length = run = int(rng.integers(50, 150))
    noise = rng.standard_normal((n, length))
    noise /= np.linalg.norm(noise, axis=0)
    if kind != "noise on the bound":
        noise *= rng.random(length) ** (1 / n)
    inputs, feedback = rng.standard_normal((m, length)), np.zeros((m, n))
    faint = rng.choice([0.0, 10 ** rng.uniform(-12, -1)], p=[0.3, 0.7])
    if kind == "nearly collinear":
        inputs = np.outer(rng.standard_normal(m), inputs[0]) + faint * inputs
    if kind == "closed loop":
        inputs, feedback = faint * inputs, -rng.uniform(0.3, 1) * np.linalg.pinv(B) @ A
    has_offset = bool(rng.random() < 0.2)
    offset = has_offset * rng.standard_normal(n)
    before, after = np.empty((2, n, length))
    for t in range(length):
        before[:, t] = after[:, t - 1] if t % run else rng.standard_normal(n)
        inputs[:, t] += feedback @ before[:, t]
        after[:, t] = A @ before[:, t] + B @ inputs[:, t] + offset + shape @ noise[:, t]
    return ddc.Dataset(before, inputs, after, has_offset=has_offset)
