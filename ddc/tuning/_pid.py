"""The settings of a PI or PID for one memory, by a search in the frequency domain."""

import math

import attrs
import numpy as np
from numpy.typing import NDArray

from ddc._analysis.feedback import ANGLES, Feedback
from ddc._analysis.law import Law
from ddc._analysis.state_space import StateSpace
from ddc._proof.dynamics import Dynamics
from ddc._search.gains import Gains
from ddc._search.nominal import guess
from ddc._search.problem import Problem
from ddc._search.riccati.game import EQUAL, Game
from ddc._support.values import Array, Complex
from ddc.memory import Memory
from ddc.objectives import Stability
from ddc.pid import PID
from ddc.tuning._judge import MOST_EXCESS, MOST_PEAK, NEAR_LEAST_PEAK, Judge, Marks
from ddc.tuning._model import Model
from ddc.tuning._optimal import Choice, step_game

# The first grid: integral times in samples, and derivative times as shares of them. Beyond the last
# share a PID's zeros are poorly damped, and its set-point response overshoots.
_INTEGRAL_TIMES = np.geomspace(0.1, 3e4, 19)
_DERIVATIVE_SHARES = np.array([0.0, 0.02, 0.06, 0.15, 0.3, 0.5])
_GAINS = 48
# Each zoom tries these steps around the best settings, at half the previous spacing.
_ZOOMS, _AROUND = 3, np.linspace(-1, 1, 5)
# A certificate exists while the uncertainty's loop gain is below 1. This keeps its bound useful.
_MOST_UNCERTAINTY = 0.7
# The weight on moves makes them cost this share of what the errors do, on the best-fitting model.
_MOVES_SHARE = 0.25
_FILTER = 8.0
# If the best-fitting model disowns the guarantee, the loop is slowed to these shares.
_RETREATS = (1.0, 0.9, 0.75, 0.6, 0.4)


@attrs.frozen(eq=False)
class _Spectrum:
    """A model as ``denominator y = numerator u + d / z``, where ``|d|`` is bounded by ``doubt``.

    ``doubt`` holds the quadratic form of that bound in ``[y, u]`` at each frequency.
    """

    numerator: Complex
    denominator: Complex
    doubt: Complex

    @classmethod
    def of(cls, model: Model) -> "_Spectrum":
        dynamics = Dynamics.of(attrs.evolve(model.memory, drift=False), Stability(), ("",), 1)
        J = dynamics.regressors(np.eye(dynamics.n + 1), model.centre.shape[1])
        known, ends = dynamics.known[1:], [0, -1]
        regressors = StateSpace(known[:, 1:-1], known[:, ends], J[:, 1:-1], J[:, ends]).at(ANGLES)
        from_y, from_u = (model.centre @ regressors)[:, 0].T * np.exp(-1j * ANGLES)
        spread = model.noise.item() * model.explored @ regressors
        return cls(from_u, 1 - from_y, spread.conj().transpose(0, 2, 1) @ spread)

    def characteristic(self, law: Complex) -> Complex:
        """For ``u = -law y``. Its zeros are the loop's poles, and its only other one is at 1."""
        return np.asarray(self.denominator + self.numerator * law)

    def is_stable(self, law: Complex) -> NDArray[np.bool_]:
        """Whether the characteristic function, less the integrator's pole, does not wind."""
        values = self.characteristic(law) * (1 - np.exp(-1j * ANGLES))
        turns = np.angle(values[..., 0]) + np.angle(values[..., 1:] / values[..., :-1]).sum(axis=-1)
        return np.asarray(np.abs(turns) < np.pi / 2)

    def uncertainty(self, law: Complex) -> Array:
        (yy, yu), (_, uu) = self.doubt.transpose(1, 2, 0)
        squares = yy.real - 2 * (yu * law).real + uu.real * np.abs(law) ** 2
        return np.asarray(np.sqrt((squares / np.abs(self.characteristic(law)) ** 2).max(axis=-1)))


class _Search:
    """The settings with the least load error on the best-fitting model, among those provable."""

    def __init__(self, model: Model, judge: Judge, dt: float | None) -> None:
        self.model, self.judge, self.dt = model, judge, dt
        self.own, self.best = _Spectrum.of(model), _Spectrum.of(judge.best)
        self.sign = math.copysign(1, self.own.numerator[0].real)
        self.least_peak = math.inf
        self.choice: Choice | None = None

    def grid(self, times: Array, shares: Array, gains: Array | None, peak: float) -> None:
        """Try every combination; without ``gains``, those that cross over at any frequency."""
        change, found = 1 - np.exp(-1j * ANGLES), []
        for ti in times:
            for td in ti * shares:
                shape = 1 + 1 / (ti * change) + td * change / (1 + td * change / _FILTER)
                sizes = gains
                if sizes is None:
                    loop = np.abs(shape * self.best.numerator / self.best.denominator)[
                        ANGLES > 1e-4
                    ]
                    sizes = np.geomspace(1 / loop.max(), 1 / np.quantile(loop, 0.05), _GAINS)
                laws = self.sign * sizes[:, None] * shape
                peaks = np.abs(self.best.denominator / self.best.characteristic(laws)).max(axis=1)
                kept = np.flatnonzero(peaks <= min(MOST_PEAK, max(peak, self.least_peak)))
                kept = kept[self.own.uncertainty(laws[kept]) <= _MOST_UNCERTAINTY]
                kept = kept[self.best.is_stable(laws[kept]) & self.own.is_stable(laws[kept])]
                self.least_peak = peaks[kept].min(initial=self.least_peak)
                found += [
                    (ti / sizes[i], sizes[i], ti, td, peaks[i]) for i in kept if peaks[i] <= peak
                ]
        # The plain sum of the error is ti / kp, and the absolute one is no less.
        unit = (self.judge.input_spreads / self.judge.output_spreads).item()
        for least, kp, ti, td, own_peak in sorted(found):
            if self.choice is not None and least * unit >= self.choice.marks.load_error:
                break
            self._try(PID(self.sign * kp, ti * (self.dt or 1), td * (self.dt or 1)), own_peak)

    def _try(self, pid: PID, peak: float) -> None:
        judge, objective = self.judge, self.judge.objective(1.0)
        dynamics = Dynamics.of(Memory(), objective, ("",), 1, pid, self.dt)
        loop = Feedback(judge.best.plant, Law.of(dynamics, dynamics.gain_of(pid, self.dt)))
        if not loop.radius < 1:
            return
        error = judge.load_error(loop)
        if self.choice is not None and error >= self.choice.marks.load_error:
            return
        if (effort := judge.effort(loop)) <= 1:
            marks = Marks(peak, effort, error)
            self.choice = Choice(self.model, objective, loop.law, marks, math.inf, pid=pid)


def pid_law(model: Model, judge: Judge, dt: float | None, *, derivative: bool) -> Choice | None:
    search, peak = _Search(model, judge, dt), judge.peak
    shares = _DERIVATIVE_SHARES if derivative else _DERIVATIVE_SHARES[:1]
    search.grid(_INTEGRAL_TIMES, shares, None, peak)
    while search.choice is None and max(peak, search.least_peak) < MOST_PEAK:
        peak = min(MOST_PEAK, NEAR_LEAST_PEAK * max(peak, search.least_peak))
        search.grid(_INTEGRAL_TIMES, shares, None, peak)
    if search.choice is None:
        return None
    for zoom in range(_ZOOMS):
        pid, factors = search.choice.pid, 2.0 ** (_AROUND / 2**zoom)
        assert pid is not None
        gains = abs(pid.kp) * 2.0 ** (np.linspace(-1.5, 1.5, 31) / 2**zoom)
        search.grid(
            pid.ti / (dt or 1) * factors,
            np.unique(np.minimum(pid.td / pid.ti * factors, _DERIVATIVE_SHARES[-1])),
            gains,
            peak,
        )
    pid = search.choice.pid
    assert pid is not None
    for share in _RETREATS:
        search.choice = None
        search.grid(
            np.array([pid.ti / share / (dt or 1)]),
            np.array([share * pid.td / pid.ti]),
            np.array([share * abs(pid.kp)]),
            peak,
        )
        choice = search.choice and _with_guarantee(search.choice, judge, dt)
        if choice := choice and choice.judged(judge):
            return choice
    return None


def _with_guarantee(choice: Choice, judge: Judge, dt: float | None) -> Choice | None:
    loop, model, pid = Feedback(judge.best.plant, choice.law), choice.model, choice.pid
    assert pid is not None
    Q, R = np.diag(judge.output_spreads**-2.0), np.diag(judge.input_spreads**-2.0)
    errors = loop.tracking_cost(Q, 0 * R)
    moves = float(np.sum(np.diff(loop.from_set_points.step(loop.horizon)[:, 1, 0], prepend=0) ** 2))
    objective = judge.objective(_MOVES_SHARE * errors / (moves * (R / Q).item()))
    dynamics = Dynamics.of(model.memory, objective, ("",), 1, pid, dt)
    problem = Problem(model.synthesis.conditioned, dynamics, Gains.only(dynamics.gain_of(pid, dt)))
    game = step_game(Game.of(problem, EQUAL, *guess(problem, 1.0)), objective)
    guarantee = game.value(game.optimum())
    if guarantee > MOST_EXCESS * (1 + _MOVES_SHARE) * errors:
        return None
    return attrs.evolve(choice, objective=objective, guarantee=guarantee)
