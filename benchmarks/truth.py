"""A true plant under a controller, judged with plain numpy and none of ddc's analysis."""

import attrs
import numpy as np
import scipy.linalg

import ddc

ANGLES = np.union1d(np.geomspace(1e-5, np.pi, 500), np.linspace(0.01, np.pi, 300))


def worst_peaks(
    A: np.ndarray, outputs: np.ndarray, bound: np.ndarray, start: np.ndarray, steps: int = 2**13
) -> np.ndarray:
    """For each output, the most that any ``d dᵀ ⪯ bound`` makes of it, in ``x⁺ = A x + d``."""
    responses = outputs[None]
    while len(responses) < steps:
        responses, A = np.concatenate([responses, responses @ A]), A @ A
    pushes = np.sqrt(np.maximum(((responses @ bound) * responses).sum(axis=2), 0))
    return (np.abs(responses @ start) + np.cumsum(pushes, axis=0) - pushes).max(axis=0)


@attrs.frozen(eq=False)
class Plant:
    """``x⁺ = A x + B u + E w`` and ``y = C x``."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    E: np.ndarray = attrs.Factory(lambda self: np.zeros((len(self.A), 0)), takes_self=True)

    @classmethod
    def of_lags(cls, outputs: list, inputs: list, pole: float = 0.0) -> "Plant":
        """``y(t+1) = Σ outputs[i] y(t-i) + inputs[i] u(t-i) + (1 - pole q⁻¹)^(order-1) w(t)``."""
        p, size = len(outputs[0]), max(len(outputs), len(inputs))

        def column(blocks: list) -> np.ndarray:
            return np.pad(np.vstack(blocks), ((0, p * (size - len(blocks))), (0, 0)))

        A = np.eye(p * size, k=p)
        A[:, :p] = column(outputs)
        colour = np.atleast_1d(np.poly([pole] * (len(outputs) - 1)))
        return cls(A, column(inputs), np.eye(p, len(A)), column([c * np.eye(p) for c in colour]))

    def delayed(self, steps: int) -> "Plant":
        if not steps:
            return self
        (n, m), size = self.B.shape, self.B.shape[1] * steps
        A = np.block([[self.A, self.B @ np.eye(m, size)], [np.zeros((size, n)), np.eye(size, k=m)]])
        C, E = np.pad(self.C, ((0, 0), (0, size))), np.pad(self.E, ((0, size), (0, 0)))
        return Plant(A, np.eye(n + size)[:, -m:], C, E)

    def strided(self, stride: int) -> "Plant":
        """From inputs that are held for a stride, to the mean of the last outputs."""
        if stride == 1:
            return self
        (n, m), p = self.B.shape, len(self.C)
        state, mean = np.eye(n, n + p + m), np.zeros((p, n + p + m))
        for _ in range(stride):
            state = self.A @ state + self.B @ np.eye(m, n + p + m, n + p)
            mean += self.C @ state / stride
        return Plant(*np.hsplit(np.vstack([state, mean]), [n + p]), np.eye(p, n + p, n))

    def at(self, angles: np.ndarray) -> np.ndarray:
        z = np.exp(1j * angles)[:, None, None]
        if len(self.A) > 30:
            # Behind a long dead time, one triangular form is far quicker than many solves.
            A, (scales, _) = scipy.linalg.matrix_balance(self.A, permute=False, separate=True)
            T, U = scipy.linalg.schur(A, output="complex")
            pushed = U.conj().T @ (self.B / scales[:, None])
            states = np.zeros((len(T), len(z), self.B.shape[1]), dtype=complex)
            for i in reversed(range(len(T))):
                later = np.tensordot(T[i, i + 1 :], states[i + 1 :], 1)
                states[i] = (pushed[i] + later) / (z[:, 0] - T[i, i])
            return self.C * scales @ U @ states.transpose(1, 0, 2)
        return self.C @ np.linalg.solve(z * np.eye(len(self.A)) - self.A, self.B[None])


@attrs.frozen(eq=False)
class Loop:
    """``x⁺ = A x + R r + L load + E w``, with ``y = Y x`` and ``u = U x + F r``."""

    A: np.ndarray
    R: np.ndarray
    L: np.ndarray
    E: np.ndarray
    Y: np.ndarray
    U: np.ndarray
    F: np.ndarray

    @classmethod
    def of(cls, plant: Plant, controller: ddc.Controller) -> "Loop":
        law = controller.to_control()
        return cls.around(plant, law.A, law.B, law.C, law.D)

    @classmethod
    def around(cls, plant: Plant, *law: np.ndarray) -> "Loop":
        """For a law's ``A``, ``B``, ``C``, ``D``, whose inputs are ``y`` and the set points."""
        (A, B, C, D), p, size = law, len(plant.C), len(law[0])
        U, F = np.hstack([D[:, :p] @ plant.C, C]), D[:, p:]
        L, E = (np.pad(M, ((0, size), (0, 0))) for M in (plant.B, plant.E))
        free = np.block([[plant.A, np.zeros((len(plant.A), size))], [B[:, :p] @ plant.C, A]])
        R = np.vstack([plant.B @ F, B[:, p:]])
        return cls(free + L @ U, R, L, E, np.pad(plant.C, ((0, 0), (0, size))), U, F)

    @property
    def radius(self) -> float:
        return float(np.abs(np.linalg.eigvals(self.A)).max())

    def energy(self, output: np.ndarray, starts: np.ndarray) -> float:
        """``Σ |output x|²`` from each of the initial states."""
        A = self.A
        for _ in range(40):
            starts, A = np.linalg.qr(np.hstack([starts, A @ starts]).T, "r").T, A @ A
        return float(np.sum((output @ starts) ** 2))

    def tracking_cost(self, objective: ddc.Tracking, tracked: list[int]) -> float:
        """Steps from rest, seen from the state at which each ends."""
        t, m, unit = len(tracked), len(self.U), np.eye(len(self.A))
        Q, R = (np.dot(W, np.eye(k)) for W, k in [(objective.Q, t), (objective.R, m)])
        steps = np.diag(np.diag(Q) ** -0.5)
        starts = -np.linalg.solve(unit - self.A, self.R @ steps)
        error, move = scipy.linalg.cholesky(Q), scipy.linalg.cholesky(R)
        output = np.vstack([error @ self.Y[tracked], move @ self.U @ (self.A - unit)])
        return self.energy(output, starts) + float(np.sum((move @ self.F @ steps) ** 2))

    def peak_gain(self, output: np.ndarray, entry: np.ndarray, direct: float = 0.0) -> float:
        angles = np.append(ANGLES, np.abs(np.angle(np.linalg.eigvals(self.A))))
        response = Plant(self.A, entry, output).at(angles)
        return float(
            np.linalg.norm(response + direct * np.eye(*response.shape[1:]), 2, (1, 2)).max()
        )

    @property
    def sensitivity_peak(self) -> float:
        return self.peak_gain(self.U, self.L, 1.0)

    def load_error(self) -> float:
        """The sum of ``|y|`` after a unit step in the load, for one input."""
        states, A = np.linalg.solve(self.A - np.eye(len(self.A)), self.L), self.A
        while np.abs(A).max() > 1e-4 and states.shape[1] < 2**17:
            states, A = np.hstack([states, A @ states]), A @ A
        return float(np.abs(self.Y @ states).sum())

    def value(self, objective: object, tracked: list[int]) -> float:
        """What the objective's guarantee bounds."""
        if isinstance(objective, ddc.Stability | ddc.FastestDecay):
            return self.radius
        if not self.radius < 1:
            return np.inf
        if isinstance(objective, ddc.Tracking):
            return self.tracking_cost(objective, tracked)
        if isinstance(objective, ddc.LQR):
            pairs = [(objective.Q, self.Y), (objective.R, self.U)]
            rows = [scipy.linalg.cholesky(np.dot(W, np.eye(len(M)))) @ M for W, M in pairs]
            return self.energy(np.vstack(rows), self.E)
        output = objective.C @ self.Y + (objective.D @ self.U if objective.D.any() else 0)
        entry = self.E if objective.E is None else self.E @ objective.E
        if isinstance(objective, ddc.H2):
            return self.energy(output, entry) ** 0.5
        return self.peak_gain(output, entry)
