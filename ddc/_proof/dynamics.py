"""The part of a loop that is known: memory, integrators and a PID's derivative filter.

With these as further states, output feedback and a PID are static gains on an *extended state*. So
one inequality serves them all, and only the plant's own equation is uncertain in it.
"""

import math

import attrs
import numpy as np

from ddc._premise.filters import laguerre
from ddc._premise.regressors import delay_line, delays, taps
from ddc._support import checks
from ddc._support.values import Array, Indices
from ddc._support.wording import counted
from ddc.errors import DataError
from ddc.memory import Memory
from ddc.objectives import Objective, Tracking, demands
from ddc.pid import PID, Settings, pids_of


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
        pid: Settings | None = None,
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
        on_the_way = delay_line(memory, p, m)
        tapped = taps(memory, p, m)
        inputs = [p + j for j, _ in on_the_way + lags * tapped]
        derivatives = [(i, each) for i, each in _loops(pid, tracked) if each.td]
        smoothed = [i for i, _ in derivatives]
        remembered = np.tile(outputs, memory.order)
        sources = np.array([*remembered, *inputs, *smoothed, *tracked], dtype=np.intp)
        n = len(sources)
        sizes = [p, p * lags, len(on_the_way), len(tapped) * lags, len(smoothed), len(tracked)]
        blocks = np.split(np.arange(n + m), np.cumsum(sizes))
        y, y_filters, line, u_filters, low_pass, sums, u = blocks
        known = np.zeros((n, n + m))
        H = np.eye(n, p)
        place = {(j, 0): u[j] for j in range(m)} | dict(zip(on_the_way, line, strict=True))
        known[line, [place[j, steps - 1] for j, steps in on_the_way]] = 1.0
        arrived = np.array([place[tap] for tap in tapped])
        for states, signal in [(y_filters, y), (u_filters, arrived)]:
            known[np.ix_(states, states)] = np.kron(F, np.eye(len(signal)))
            known[np.ix_(states, signal)] = np.kron(g[:, None], np.eye(len(signal)))
        for state, (i, each) in zip(low_pass, derivatives, strict=True):
            lag = _derivative_lag(each, (dt or 1.0) * memory.stride)
            known[state, state] = lag
            known[state, i] = 1 - lag
        known[sums, sums] = H[sums, list(tracked)] = 1.0
        picks = np.concatenate([y, arrived, y_filters, u_filters])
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

    def gain_of(self, pid: Settings, dt: float | None) -> Array:
        """``u = -kp (y + (dt / ti) q + (td / dt) (1 - lag) (y - w))``, with ``w`` the low pass."""
        step = (dt or 1.0) * self.stride
        gain = np.zeros((self.m, self.n))
        loops = _loops(pid, self.tracked)
        low_pass = self.n - len(self.tracked) - sum(each.td > 0 for _, each in loops)
        for j, (i, each) in enumerate(loops):
            slope = each.td / step * (1 - _derivative_lag(each, step))
            gain[j, i] = -each.kp * (1 + slope)
            gain[j, self.integrators[j : j + 1]] = -each.kp * step / each.ti
            if each.td:
                gain[j, low_pass] = each.kp * slope
                low_pass += 1
        return gain


def extended_size(memory: Memory, p: int, m: int) -> int:
    """The entries of ``ξ``, apart from integrators and the filters of PIDs."""
    if memory.further_delays is None:
        return p + (p + m) * (memory.order - 1) + m * memory.delay
    on_the_way = sum(delays(memory, p, m).max(axis=0).tolist())
    return int(p + (p + len(taps(memory, p, m))) * (memory.order - 1) + on_the_way)


def _loops(pid: Settings | None, tracked: tuple[int, ...]) -> list[tuple[int, PID]]:
    """For each input, the measured signal that it controls, and the settings."""
    return list(zip(tracked or (0,), pids_of(pid), strict=False))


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


def require_loops(pid: Settings | None, p: int, m: int) -> None:
    """Raise a DataError unless there is an input for each output, and any settings suit them."""
    if p != m:
        raise DataError(
            f"A PI or PID has one input and one output, but there are {counted(m, 'input')} for "
            f"{counted(p, 'output')}. Read as many of each from the log, or design an optimal law."
        )
    pids = pids_of(pid)
    if pids and len(pids) != m:
        raise DataError(
            f"A PID has one input and one output, but there are {m} of each. Give a list with one "
            f"PID for each loop, not {len(pids)}."
        )
    if len(pids) > 1 and not all(math.isfinite(each.ti) for each in pids):
        raise DataError("With several loops, each PID needs integral action: a finite ti.")


def _tracked(
    objective: Objective, names: tuple[str, ...], m: int, pid: Settings | None
) -> tuple[int, ...]:
    """The outputs that get an integrator, from the objective or from PIDs."""
    integrates = any(math.isfinite(each.ti) for each in pids_of(pid))
    if pid is not None:
        require_loops(pid, len(names), m)
    tracking = [d.objective for d in demands(objective) if isinstance(d.objective, Tracking)]
    if not tracking:
        return tuple(range(m)) if integrates else ()
    if pid is not None and not integrates:
        raise DataError("Tracking needs integral action, but this PID has none: its ti is inf.")
    first, *others = (tracked_positions(each.outputs, names, m, "outputs") for each in tracking)
    if any(other != first for other in others):
        raise DataError("Every Tracking in a combination must have the same outputs, in order.")
    if pid is not None:
        require_loops(pid, len(first), m)
    return first
