"""Many laws on one plant at once, in the frequency domain.

A dead time costs nothing here, while a state-space loop grows with it. Arrays have the axes law,
frequency, row and column; a plant's have no axis for the law.
"""

import functools
import math

import attrs
import numpy as np
from numpy.typing import NDArray

from ddc._premise.regressors import input_count, taps
from ddc._proof.dynamics import Dynamics
from ddc._support.values import Array, Complex, Indices
from ddc.memory import Memory

# The times at which a response is followed, between which it is taken not to change sign.
_TIMES = 150


@attrs.frozen(eq=False, slots=False)
class FrequencyGrid:
    """Frequencies in radians per step, ascending from near 0 to π."""

    angles: Array

    @functools.cached_property
    def delay(self) -> Complex:
        """``q⁻¹``."""
        return np.asarray(np.exp(-1j * self.angles))

    @functools.cached_property
    def difference(self) -> Complex:
        """``1 - q⁻¹``."""
        return np.asarray(-np.expm1(-1j * self.angles))

    def energy(self, responses: Complex) -> Array:
        """The sum of the squared pulse responses, by Parseval's theorem."""
        squares = (np.abs(responses) ** 2).sum(axis=(-2, -1))
        edges = np.r_[0.0, (self.angles[1:] + self.angles[:-1]) / 2, np.pi]
        return np.asarray(squares @ np.diff(edges) / np.pi)

    def absolute_sum(self, responses: Complex) -> Array:
        """The sum of the magnitudes of each pulse response, which must start at zero."""
        running = np.moveaxis(responses.real, -3, -1) @ self._running_sums
        return np.asarray(np.abs(np.diff(running, prepend=0.0)).sum(axis=-1))

    @functools.cached_property
    def _running_sums(self) -> Array:
        """The matrix from the real part of a response to its pulse response's sum up to each time.

        That sum is ``(2/π) ∫ Re G sin((t + ½) ω) / (2 sin(ω/2)) dω``. As in Filon's method, the
        slow factor is taken to be piecewise linear, and the oscillating one is integrated exactly.
        """
        from scipy.special import sici

        omega = self.angles[:, None]
        times = np.unique(np.rint(np.geomspace(1, 0.1 / self.angles[0], _TIMES))) + 0.5
        sine_integral = sici(omega * times)[0]
        antiderivative = omega * sine_integral - 2 * np.sin(omega * times / 2) ** 2 / times
        means = np.diff(antiderivative, axis=0) / np.diff(omega, axis=0)
        weights = np.diff(np.vstack([0 * times, means, sine_integral[-1]]), axis=0)
        return np.asarray(2 / np.pi * weights * (omega / 2) / np.sin(omega / 2))

    def regressors(self, memory: Memory, p: int, m: int) -> Complex:
        """From ``[y; u]`` to the regressors of a memory."""
        a = memory.pole
        filters = [np.ones(len(self.angles), dtype=complex)]
        stage = math.sqrt(1 - a * a) * self.delay / (1 - a * self.delay)
        for _ in range(memory.order - 1):
            filters.append(stage)
            stage = stage * (self.delay - a) / (1 - a * self.delay)
        positions, delays = np.transpose(taps(memory, p, m))
        late = np.exp(-1j * np.outer(self.angles, delays))[..., None] * np.eye(p + m)[p + positions]
        outputs = [each[:, None, None] * np.eye(p, p + m) for each in filters]
        inputs = [each[:, None, None] * late for each in filters]
        return np.concatenate([outputs[0], inputs[0], *outputs[1:], *inputs[1:]], axis=1)

    def states(self, dynamics: Dynamics) -> Complex:
        """From ``[y; u]`` to the extended state, each entry of which follows earlier ones."""
        n = dynamics.n
        p = dynamics.p
        m = dynamics.m
        signals = np.zeros((n + m, len(self.angles), p + m), dtype=complex)
        signals[:p] = np.eye(p, p + m)[:, None]
        signals[n:] = np.eye(m, p + m, p)[:, None]
        for i in range(p, n - len(dynamics.tracked)):
            others = [j for j in np.flatnonzero(dynamics.known[i]) if j != i]
            pushed = np.tensordot(dynamics.known[i, others], signals[others], 1)
            signals[i] = pushed / (1 / self.delay - dynamics.known[i, i])[:, None]
        signals[dynamics.integrators] = signals[list(dynamics.tracked)] / self.difference[:, None]
        return signals[:n].transpose(1, 0, 2)


@attrs.frozen(eq=False)
class PlantResponse:
    """``y = from_inputs u + from_errors d``. The zeros of ``characteristic`` are its poles."""

    from_inputs: Complex
    from_errors: Complex
    characteristic: Complex

    @classmethod
    def of(cls, grid: FrequencyGrid, memory: Memory, plant: Array) -> "PlantResponse":
        p = len(plant)
        m = input_count(memory, plant)
        predicted = grid.delay[:, None, None] * (plant @ grid.regressors(memory, p, m))
        denominator = np.eye(p) - predicted[:, :, :p]
        from_errors = _inverse(denominator)
        return cls(from_errors @ predicted[:, :, p:], from_errors, _determinant(denominator))


@attrs.frozen(eq=False)
class LawResponses:
    """``u = -feedback y + from_set_points r``. The zeros of ``characteristic`` are the poles."""

    feedback: Complex
    from_set_points: Complex
    characteristic: Complex

    @classmethod
    def of_gains(
        cls, grid: FrequencyGrid, dynamics: Dynamics, states: Complex, gains: Array
    ) -> "LawResponses":
        """For a stack of gains, and the `FrequencyGrid.states` of their dynamics."""
        p = dynamics.p
        inputs = np.einsum("lmn,wns->lwms", gains, states, optimize=True)
        denominator = np.eye(dynamics.m) - inputs[..., p:]
        recursion = _inverse(denominator)
        summed = gains[:, None, :, dynamics.integrators] / grid.difference[:, None, None]
        return cls(
            -product(recursion, inputs[..., :p]),
            -product(recursion, summed),
            _determinant(denominator) * grid.difference ** len(dynamics.tracked),
        )

    @classmethod
    def joined(cls, parts: list["LawResponses"]) -> "LawResponses":
        fields = zip(*(attrs.astuple(part, recurse=False) for part in parts), strict=True)
        return cls(*map(np.concatenate, fields))

    @classmethod
    def side_by_side(cls, loops: list["LawResponses"], tracked: tuple[int, ...]) -> "LawResponses":
        """Single loops, of which number ``j`` takes output ``tracked[j]`` to input ``j``."""
        feedback = np.concatenate([loop.feedback for loop in loops], axis=2)
        from_set_points = np.concatenate([loop.from_set_points for loop in loops], axis=2)
        unit = np.eye(len(loops))
        characteristic = np.prod([loop.characteristic for loop in loops], axis=0)
        return cls(feedback * unit[list(tracked)], from_set_points * unit, characteristic)

    def __len__(self) -> int:
        return len(self.feedback)

    def __getitem__(self, index: Indices) -> "LawResponses":
        return LawResponses(
            self.feedback[index], self.from_set_points[index], self.characteristic[index]
        )


@attrs.frozen(eq=False, slots=False)
class Loops:
    """Each of the laws, closed around one plant."""

    plant: PlantResponse
    laws: LawResponses

    @functools.cached_property
    def _return_difference(self) -> Complex:
        loop = product(self.laws.feedback, self.plant.from_inputs)
        return np.asarray(loop + np.eye(loop.shape[-1]))

    @functools.cached_property
    def at_inputs(self) -> Complex:
        """The sensitivity: from a load to the inputs that the plant gets."""
        return _inverse(self._return_difference)

    @functools.cached_property
    def from_noise(self) -> Complex:
        """From noise on the outputs to the inputs, with the sign reversed."""
        return product(self.at_inputs, self.laws.feedback)

    @functools.cached_property
    def from_loads(self) -> Complex:
        """From a load to the outputs."""
        return product(self.plant.from_inputs, self.at_inputs)

    @property
    def at_outputs(self) -> Complex:
        """The sensitivity: from noise on the outputs to what is measured."""
        returned = product(self.plant.from_inputs, self.from_noise)
        return np.asarray(np.eye(returned.shape[-1]) - returned)

    @property
    def is_stable(self) -> NDArray[np.bool_]:
        """Nyquist's test: the characteristic function starts positive, and does not wind."""
        values = _determinant(self._return_difference)
        values = values * self.plant.characteristic * self.laws.characteristic
        start = np.angle(values[:, 0])
        turns = np.angle(values[:, 1:] * values[:, :-1].conj()).sum(axis=1)
        return np.asarray((np.abs(start) < np.pi / 2) & (np.abs(start + turns) < np.pi / 2))


# numpy's routines take about a microsecond for each matrix of a stack, so the matrices of one or
# two loops have closed forms.


def product(left: Complex, right: Complex) -> Complex:
    """Of stacks of matrices."""
    if left.shape[-1] > 2:
        return np.asarray(left @ right)
    result = left[..., :1] * right[..., :1, :]
    return result if left.shape[-1] == 1 else result + left[..., 1:] * right[..., 1:, :]


def largest_gain(responses: Complex | Array) -> Array:
    """The largest singular value over all frequencies."""
    if min(responses.shape[-2:]) == 1:
        squares = (responses.real**2 + responses.imag**2).sum(axis=(-2, -1))
        return np.asarray(np.sqrt(squares.max(axis=-1)))
    matrices = np.asarray(responses, dtype=complex)
    gram = product(matrices.conj().swapaxes(-2, -1), matrices)
    if gram.shape[-1] > 2:
        return np.asarray(np.sqrt(np.linalg.eigvalsh(gram)[..., -1].max(axis=-1)))
    a, b, d = gram[..., 0, 0].real, np.abs(gram[..., 0, 1]), gram[..., 1, 1].real
    return np.asarray(np.sqrt(((a + d) / 2 + np.hypot((a - d) / 2, b)).max(axis=-1)))


def _inverse(matrices: Complex) -> Complex:
    if matrices.shape[-1] != 2:
        return np.asarray(1 / matrices if matrices.shape[-1] == 1 else np.linalg.inv(matrices))
    adjugate = matrices[..., ::-1, ::-1].swapaxes(-2, -1) * [[1, -1], [-1, 1]]
    return np.asarray(adjugate / _determinant(matrices)[..., None, None])


def _determinant(M: Complex) -> Complex:
    if M.shape[-1] == 2:
        return np.asarray(M[..., 0, 0] * M[..., 1, 1] - M[..., 0, 1] * M[..., 1, 0])
    return np.asarray(M[..., 0, 0] if M.shape[-1] == 1 else np.linalg.det(M))
