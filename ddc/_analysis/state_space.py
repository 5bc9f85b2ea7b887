"""Known linear systems, and their responses.

``scipy.signal`` has a frequency response only for one input and one output, and its step response
took 50 times as long as the doubling here.

References
----------
Laub, "Efficient multivariable frequency response computations", for triangularising once.
"""

import attrs
import numpy as np

from ddc._proof.dynamics import Dynamics
from ddc._support.linalg import balanced, gramian
from ddc._support.values import Array, Complex
from ddc.memory import Memory
from ddc.objectives import Stability

# Well above the rounding of a pole, and below the rate of any lag that a log can show.
_BEYOND = 1e-9


@attrs.frozen(eq=False)
class StateSpace:
    """``x⁺ = A x + B u`` and ``y = C x + D u``."""

    A: Array
    B: Array
    C: Array
    D: Array

    @classmethod
    def of_plant(cls, memory: Memory, plant: Array, m: int) -> "StateSpace":
        """The plant ``Θ`` of a memory's regression, from its ``m`` inputs to its outputs."""
        p = len(plant)
        dynamics = Dynamics.of(attrs.evolve(memory, drift=False), Stability(), ("",) * p, m)
        n = dynamics.n
        J = dynamics.regressors(np.eye(dynamics.n + m), plant.shape[1])
        A, B = np.hsplit(dynamics.known + dynamics.H @ plant @ J, [n])
        return cls(A, B, np.eye(p, n), np.zeros((p, m)))

    def at(self, angles: Array) -> Complex:
        """The frequency response, of shape ``(len(angles), outputs, inputs)``."""
        from scipy.linalg import schur

        z = np.exp(1j * angles)[:, None]
        n = len(self.A)
        if not n:
            return np.broadcast_to(self.D + 0j, (len(z), *self.D.shape))
        A, scales = balanced(self.A)
        T, U = schur(A, output="complex")
        pushed = U.conj().T @ (self.B / scales[:, None])
        x = np.zeros((n, len(z), self.B.shape[1]), dtype=complex)
        for i in reversed(range(n)):
            x[i] = (pushed[i] + np.tensordot(T[i, i + 1 :], x[i + 1 :], 1)) / (z - T[i, i])
        return np.asarray(np.einsum("yi,iwu->wyu", (self.C * scales) @ U, x) + self.D)

    def lasting_gain(self, rate: float = 0.0) -> Array:
        """The steady-state gain. If a step has no steady state, the direction in which it runs off.

        That is the gain at a real ``z`` just beyond the fastest real growth, and ``rate`` beyond 1.
        """
        poles = np.linalg.eigvals(self.A)
        z = max(1.0 + rate, poles.real[poles.imag == 0].max(initial=0.0) + _BEYOND)
        return np.asarray(
            self.C @ np.linalg.solve(z * np.eye(len(self.A)) - self.A, self.B) + self.D
        )

    def step(self, length: int) -> Array:
        """The responses to unit steps from rest, of shape ``(length, outputs, inputs)``."""
        n, m = self.B.shape
        # With the step as a state, each doubling gives as many samples again.
        A = np.block([[self.A, self.B], [np.zeros((m, n)), np.eye(m)]])
        states = np.eye(n + m)[:, n:]
        while states.shape[1] < length * m:
            states = np.hstack([states, A @ states])
            A = A @ A
        outputs = np.hstack([self.C, self.D]) @ states[:, : length * m]
        return outputs.reshape(len(self.C), length, m).transpose(1, 0, 2)

    def energy(self) -> Array:
        """For each input, the sum of the squared outputs after a unit pulse. It must be stable."""
        X = gramian(self.A.T, self.C.T)
        return np.asarray(np.diag(self.B.T @ X @ self.B + self.D.T @ self.D))
