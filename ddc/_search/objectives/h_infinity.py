"""`HInfinity`, by the bounded real lemma."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from ddc._search.costs import TINY, whitener
from ddc._search.lmi.sprocedure import CAP, Frame
from ddc._search.loop import Loop
from ddc._search.objectives.strategy import Cheapest, Proposal
from ddc._search.problem import Problem
from ddc._search.riccati import stable
from ddc._search.riccati.game import CONCESSIONS, FLAT, LEAST_RIDGE, Game, GameSolution, best_price
from ddc._search.solvers.backends import picos
from ddc._search.solvers.program import Program, constant
from ddc._search.solvers.runner import Runner
from ddc._support.linalg import largest_eigenvalue
from ddc._support.values import Array

# A norm is bracketed by these factors on the best so far, and then found to a share of its excess.
_BRACKETS = (1.0, 1.002, 1.05, 2.0, 30.0, 1e4, 1e12)
_ROUGH = 0.05


class PeakCost(Cheapest):
    """The squared H∞ norm."""

    def shortcut(self, problem: Problem, runner: Runner) -> Proposal:
        if len(problem.conditioned.premise) > 1:
            return Proposal()
        first, _ = stable.stable(problem, 1.0, runner)
        if first is None:
            return Proposal()
        first, known = self.least(first, 1e-2)
        # Scale the weights too, so that the known loop has a price of 1.
        game = Game.of(problem, first.weights, first.root, first.gain)
        loops, square = _peak_loops(game, self, known)
        return Proposal(loops, math.sqrt(square))

    def program(self, frame: Frame, unit: float, penalty: float) -> Program:
        C, D, E = self.triangular_channel(frame, unit)
        P = frame.P
        H = frame.output(C, D)
        square = picos.RealVariable("gamma")
        corner = picos.block([[P, H.T], [H, square * picos.I(len(C))]])
        inequalities = frame.inequalities(P - constant(E @ E.T), corner)
        return Program(square + penalty * picos.trace(P), inequalities, penalty=penalty / CAP)

    def least(self, loop: Loop, back_off: float) -> tuple[Loop, float]:
        n = len(loop.root)
        least = self.least_scale(loop, back_off)
        H, E = self.seen(loop.root, loop.gain)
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


def _peak_loops(game: Game, cost: PeakCost, known: float) -> tuple[Iterator[Loop], float]:
    """Loops near the least squared H∞ norm, and that norm. The game reaches the norm ``known``."""
    output, disturbance = game.channel(cost)
    size = largest_eigenvalue(disturbance.T @ disturbance)
    best = [2 * known]

    def solve(log_price: float, square: float, ridge: float = LEAST_RIDGE) -> GameSolution | None:
        scaled = output / math.sqrt(square)
        return game.solve(math.exp(log_price), ridge / size, output=scaled, disturbance=disturbance)

    @functools.cache
    def least(log_price: float) -> float:
        """Bisect for the norm at this price, in steps that widen from the best norm so far."""
        low = 0.0
        high = math.inf
        for factor in _BRACKETS:
            square = best[0] / factor if high < math.inf else best[0] * factor
            low, high = (low, square) if solve(log_price, square) else (square, high)
            if low > 0 and high < math.inf:
                break
        # A price that is clearly worse than the best needs only a rough value.
        while low > 0 and low * (1 + max(FLAT, _ROUGH * (low / best[0] - 1))) < high < math.inf:
            square = math.sqrt(low * high)
            low, high = (low, square) if solve(log_price, square) else (square, high)
        best[0] = min(best[0], high)
        return high

    log_price = best_price(least, 0.0)
    square = least(log_price)
    ridges = (1e-3 * concession for concession in CONCESSIONS)
    found = (
        game.loop(solve(log_price, square * (1 + 2 * concession), ridge * share))
        for concession, ridge in zip(CONCESSIONS, ridges, strict=True)
        for share in (1.0, 1e-2)
    )
    return filter(None, found if math.isfinite(square) else ()), square
