"""`HInfinity`, by the bounded real lemma.

The LMI has the squared norm as a variable. The shortcut treats the disturbance as a second opponent
in the game, and bisects on the norm for each scaling.

References
----------
Boyd, El Ghaoui, Feron and Balakrishnan, "Linear matrix inequalities in system and control theory".
"""

import functools
import itertools
import math
from collections.abc import Iterator

import numpy as np

from ddc._search.costs import TINY, whitener
from ddc._search.lmi.sprocedure import CAP, Frame
from ddc._search.loop import Loop
from ddc._search.objectives.strategy import Cheapest, Proposal
from ddc._search.problem import Problem
from ddc._search.riccati import stable
from ddc._search.riccati.game import BACK_OFFS, FLAT, LEAST_RIDGE, Game, GameSolution, best_scaling
from ddc._search.solvers.backends import picos
from ddc._search.solvers.program import Program, constant, unique
from ddc._search.solvers.runner import Runner
from ddc._support.linalg import largest_eigenvalue
from ddc._support.values import Array

# A norm is bracketed by these factors on the best so far, and then found to a share of its excess.
_BRACKETS = (1.0, 1.002, 1.05, 2.0, 30.0, 1e4, 1e12)
_ROUGH = 0.05
# The ridge grows with the back-off. If the norm cannot afford the whole of it, a share is tried.
_RIDGE_PER_BACK_OFF = 1e-3
_RIDGE_SHARES = (1.0, 1e-2)
# A known loop's norm is read at so many frequencies from the slowest on, then on finer grids.
_ANGLES = 500
_SLOWEST = 1e-6
_ZOOMS = 3


class HInfinityCost(Cheapest):
    """The squared H∞ norm."""

    def shortcut(self, problem: Problem, runner: Runner) -> Proposal:
        """Exact for one constraint, and not used for more."""
        if len(problem.conditioned.premise) > 1:
            return Proposal()
        first, _ = stable.stable(problem, 1.0, runner)
        if first is None:
            return Proposal()
        first, known = self.least(first, 1e-2)
        # Scale the weights too, so that the known loop has a scaling of 1.
        game = Game.of(problem, first.weights, first.root, first.gain)
        norm_game = _NormGame(game, self, known)
        least_square = functools.cache(norm_game.least_square)
        log_scaling = best_scaling(least_square, 0.0)
        square = least_square(log_scaling)
        return Proposal(norm_game.loops(log_scaling, square), math.sqrt(square))

    def program(self, frame: Frame, unit: float, penalty: float) -> Program:
        C, D, E = self.triangular_channel(frame, unit)
        P = frame.P
        H = frame.output(C, D)
        square = picos.RealVariable(unique("gamma"))
        corner = picos.block([[P, H.T], [H, square * picos.I(len(C))]])
        inequalities = frame.inequalities(P - constant(E @ E.T), corner)
        return Program(square + penalty * picos.trace(P), inequalities, penalty=penalty / CAP)

    def value_on(self, A: Array, L: Array) -> float:
        """On a grid with the poles' own frequencies, which then closes in on the highest point."""
        poles = np.abs(np.angle(np.linalg.eigvals(A)))
        angles = np.union1d(poles, np.append(0, np.geomspace(_SLOWEST, np.pi, _ANGLES)))
        peak = 0.0
        for _ in range(_ZOOMS):
            shifted = np.exp(1j * angles)[:, None, None] * np.eye(len(A)) - A
            responses = self.output @ L @ np.linalg.solve(shifted, self.E[None])
            sizes = np.linalg.norm(responses, 2, axis=(1, 2))
            peak = max(peak, float(sizes.max()))
            low, high = angles.take(sizes.argmax() + np.array([-1, 1]), mode="clip")
            angles = np.linspace(low, high, _ANGLES // 10)
        return peak

    def least(self, loop: Loop, back_off: float) -> tuple[Loop, float]:
        """A larger ``P`` leaves more room for the disturbance, but makes the output larger."""
        n = len(loop.root)
        least = self.least_scale(loop, back_off)
        H, E = self.whitened_channel(loop.root, loop.gain)
        whiten = whitener(loop, back_off)
        axes, radii, _ = np.linalg.svd(whiten[:, :n] @ E)
        coupled = axes.T @ whiten @ loop.response @ H.T
        radii = np.pad(radii**2, (0, len(axes) - len(radii)))

        def costs(scales: Array) -> Array:
            squeezed = coupled / (1 - radii / scales[:, None])[:, :, None]
            return np.asarray(scales * np.linalg.eigvalsh(H @ H.T + coupled.T @ squeezed)[:, -1])

        # The cost is convex in the scale, so zoom in on the best of a grid.
        logs = np.linspace(math.log(max(back_off, 1e-9)), 25, 16)
        for _ in range(7):
            values = costs(max(least, radii[0]) * (1 + np.exp(logs)))
            best = int(values.argmin())
            scale = max(least, radii[0]) * (1 + math.exp(logs[best]))
            logs = np.linspace(logs[max(best - 1, 0)], logs[min(best + 1, 15)], 16)
        return loop.scaled(scale), float(values[best]) + TINY


class _NormGame:
    """The game that has a solution if the squared H∞ norm is below a given value."""

    def __init__(self, game: Game, cost: HInfinityCost, known: float) -> None:
        """``known`` is a squared norm that the game is known to reach."""
        self._game = game
        self._output, self._disturbance = game.channel(cost)
        self._size = largest_eigenvalue(self._disturbance.T @ self._disturbance)
        self._best = 2 * known

    def solve(
        self, log_scaling: float, square: float, ridge: float = LEAST_RIDGE
    ) -> GameSolution | None:
        return self._game.solve(
            math.exp(log_scaling),
            ridge / self._size,
            output=self._output / math.sqrt(square),
            disturbance=self._disturbance,
        )

    def least_square(self, log_scaling: float) -> float:
        """Bisect for the squared norm at this scaling, in steps that widen from the best so far."""
        low = 0.0
        high = math.inf
        for factor in _BRACKETS:
            square = self._best / factor if high < math.inf else self._best * factor
            if self.solve(log_scaling, square):
                high = square
            else:
                low = square
            if low > 0 and high < math.inf:
                break
        while low > 0 and low * (1 + self._precision(low)) < high < math.inf:
            square = math.sqrt(low * high)
            if self.solve(log_scaling, square):
                high = square
            else:
                low = square
        self._best = min(self._best, high)
        return high

    def _precision(self, square: float) -> float:
        """A scaling that is clearly worse than the best needs only a rough value."""
        return max(FLAT, _ROUGH * (square / self._best - 1))

    def loops(self, log_scaling: float, square: float) -> Iterator[Loop]:
        """Loops near this squared norm, with ever larger margins."""
        if math.isinf(square):
            return
        for back_off, share in itertools.product(BACK_OFFS, _RIDGE_SHARES):
            ridge = _RIDGE_PER_BACK_OFF * back_off * share
            solution = self.solve(log_scaling, square * (1 + 2 * back_off), ridge)
            if loop := self._game.loop(solution):
                yield loop
