"""The part of a loop that is known: memory, integrators and a PID's derivative filter.

With these as further states, output feedback and a PID are static gains on an *extended state*. So
one inequality serves them all, and only the plant's own equation is uncertain in it.
"""

import math

import attrs
import numpy as np

from ddc._premise.filters import laguerre
from ddc._support import checks
from ddc._support.values import Array, Indices
from ddc.errors import DataError
from ddc.memory import Memory
from ddc.objectives import Objective, Tracking, demands
from ddc.pid import PID


@attrs.frozen(eq=False)
class Dynamics:
    """``ξ⁺ = A₀ ξ + B₀ u + H y⁺``, where ``y⁺ = Θ J [ξ; u] + d``.

    The extended state ``ξ`` holds ``y``, its filters, the inputs on their way through the delay,
    the filters of the delayed inputs, a PID's low-pass filter, and the integrators.

    Attributes
    ----------
    known
        ``[A₀ B₀]``.
    picks
        For each remembered regressor, its position in ``[ξ; u]``: the nonzero rows of ``J``.
    sources
        For each entry of ``ξ``, the position in ``[y; u]`` of the signal that it follows.
    tracked
        The positions in ``y`` of the signals that have an integrator.
    hidden_poles
        Any filters forget their initial state at this rate, whatever the gain. That mode is in
        the real loop, though not in ``ξ``.
    stride
        The rows of the log in one step of the loop.
    is_differenced
        Whether ``ξ`` and ``u`` stand for the changes of the signals, as with a memory's drift.
    """

    known: Array
    H: Array
    picks: Indices
    sources: Indices
    tracked: tuple[int, ...]
    hidden_poles: tuple[float, ...]
    stride: int
    is_differenced: bool

    @classmethod
    def of(
        cls,
        memory: Memory,
        objective: Objective,
        names: tuple[str, ...],
        m: int,
        pid: PID | None = None,
        dt: float | None = None,
    ) -> "Dynamics":
        """For measured signals with these ``names``, and ``m`` inputs."""
        p = len(names)
        tracked = _tracked(objective, names, m, pid)
        if memory.drift and not tracked:
            raise DataError(
                "A memory with drift=True needs integral action, since nothing else holds a "
                "wandering plant in place. Use Tracking, a PID with a finite ti, or drift=False."
            )
        F, g = laguerre(memory.order, memory.pole)
        lags = memory.order - 1
        outputs = np.arange(p)
        inputs = p + np.arange(m)
        smoothed = [0] if pid is not None and pid.td else []
        parts = [np.tile(outputs, memory.order), np.tile(inputs, memory.delay + lags)]
        sources = np.concatenate([*parts, smoothed, tracked]).astype(np.intp)
        n = len(sources)
        sizes = np.cumsum([p, p * lags, m * memory.delay, m * lags, len(smoothed), len(tracked)])
        y, y_filters, line, u_filters, low_pass, sums, u = np.split(np.arange(n + m), sizes)
        known = np.zeros((n, n + m))
        H = np.eye(n, p)
        queue = np.append(u, line)
        known[line, queue[:-m]] = 1.0
        for states, signal in [(y_filters, y), (u_filters, queue[-m:])]:
            known[np.ix_(states, states)] = np.kron(F, np.eye(len(signal)))
            known[np.ix_(states, signal)] = np.kron(g[:, None], np.eye(len(signal)))
        if pid is not None and smoothed:
            lag = _derivative_lag(pid, (dt or 1.0) * memory.stride)
            known[low_pass, low_pass] = lag
            known[low_pass, y] = 1 - lag
        known[sums, sums] = H[sums, list(tracked)] = 1.0
        picks = np.concatenate([y, queue[-m:], y_filters, u_filters])
        hidden = (memory.pole,) if lags else ()
        return cls(known, H, picks, sources, tracked, hidden, memory.stride, memory.drift)

    def shifted(self, center: float) -> "Dynamics":
        """The loop less ``center I``, which has every pole that much further left."""
        known = self.known - center * np.eye(*self.known.shape)
        hidden = tuple(pole - center for pole in self.hidden_poles)
        return attrs.evolve(self, known=known, hidden_poles=hidden)

    @property
    def hidden_pole(self) -> float:
        """The magnitude below which no decay rate can lie."""
        return max(map(abs, self.hidden_poles), default=0.0)

    @property
    def n(self) -> int:
        return len(self.H)

    @property
    def p(self) -> int:
        return int(self.H.shape[1])

    @property
    def m(self) -> int:
        return int(self.known.shape[1]) - self.n

    @property
    def integrators(self) -> Indices:
        return np.arange(self.n - len(self.tracked), self.n)

    def closure(self, gain: Array) -> Array:
        """``L = [I; K]``."""
        return np.vstack([np.eye(self.n), gain])

    def regressors(self, columns: Array, count: int) -> Array:
        """``J`` times values of ``[ξ; u]``. No gain acts on the last of the ``count`` rows.

        Those are the offset, and the signals that stand for the filters' initial states.
        """
        return np.vstack([columns[self.picks], np.zeros((count - len(self.picks), len(columns.T)))])

    def selection(self, states: Indices) -> Array:
        """The matrix that takes these states, and the inputs, from ``[ξ; u]``."""
        return np.eye(self.n + self.m)[np.append(states, self.n + np.arange(self.m))]

    def gain_of(self, pid: PID, dt: float | None) -> Array:
        """``u = -kp (y + (dt / ti) q + (td / dt) (1 - lag) (y - w))``, with ``w`` the low pass."""
        step = (dt or 1.0) * self.stride
        gain = np.zeros((1, self.n))
        slope = pid.td / step * (1 - _derivative_lag(pid, step))
        gain[0, 0] = -pid.kp * (1 + slope)
        gain[0, self.integrators] = -pid.kp * step / pid.ti
        if pid.td:
            gain[0, self.n - len(self.tracked) - 1] = pid.kp * slope
        return gain


def extended_size(memory: Memory, p: int, m: int) -> int:
    """The entries of ``ξ``, apart from integrators and a PID's filter."""
    return p + (p + m) * (memory.order - 1) + m * memory.delay


def _derivative_lag(pid: PID, step: float) -> float:
    """The pole of ``1 / (1 + s td / filter)`` under backward differences."""
    return pid.td / (pid.td + pid.filter * step)


def tracked_positions(
    outputs: tuple[str | int, ...] | None, names: tuple[str, ...], m: int, argument: str
) -> tuple[int, ...]:
    """The positions of the signals that get integral action; all by default."""
    positions = checks.positions(range(len(names)) if outputs is None else outputs, names, argument)
    if len(positions) > m:
        raise DataError(
            f"There are more tracked outputs ({len(positions)}) than inputs ({m}), and each set "
            f"point needs an input. Choose at most {m} of {list(names)} with {argument}=[...]."
        )
    return positions


def require_single_loop(p: int, m: int) -> None:
    """Raise a DataError unless there is one output and one input."""
    if (p, m) != (1, 1):
        raise DataError(
            f"A PI or PID has one input and one output, but the data have {m} inputs and {p} "
            "outputs. Read one of each from the log, or design an optimal law."
        )


def _tracked(
    objective: Objective, names: tuple[str, ...], m: int, pid: PID | None
) -> tuple[int, ...]:
    """The outputs that get an integrator, from the objective or from a PID."""
    integrates = pid is not None and math.isfinite(pid.ti)
    if pid is not None:
        require_single_loop(len(names), m)
    tracking = [d.objective for d in demands(objective) if isinstance(d.objective, Tracking)]
    if not tracking:
        return (0,) if integrates else ()
    if pid is not None and not integrates:
        raise DataError("Tracking needs integral action, but this PID has none: its ti is inf.")
    first, *others = (tracked_positions(each.outputs, names, m, "outputs") for each in tracking)
    if any(other != first for other in others):
        raise DataError("Every Tracking in a combination must have the same outputs, in order.")
    return first
