"""Loops of least cost by the shortcut, for one constraint.

The inequality is convex in the multiplier, so its best value is found by a search along a line.
"""

import functools
import math
from collections.abc import Callable, Iterator

import numpy as np

from ddc._search.costs import CostToGo, PeakCost
from ddc._search.line_search import first_finite, minimum
from ddc._search.loop import Loop
from ddc._search.riccati.game import Game, Solution
from ddc._support.linalg import largest_eigenvalue, spectral_norm

# The line search stops once its values, or the logarithms of its prices, are this close.
_FLAT, _NARROW = 5e-5, 2e-4
# Each of its strides is a factor of 8 on the price.
_STRIDE = math.log(8)
# A norm is bracketed by these factors on the best so far, and then found to a share of its excess.
_BRACKETS, _ROUGH = (1.0, 1.002, 1.05, 2.0, 30.0, 1e4, 1e12), 0.05
# A ridge of this share of the stage cost only keeps the equation solvable.
_LEAST_RIDGE = 1e-11
# The shares of the cost that are given up for strictness, until a certificate verifies.
_CONCESSIONS = (5e-5, 5e-4, 1e-2, 3e-1)
# A change in the decay rate that is small enough to show what it costs.
_PROBE = 1e-7


class StepGame:
    """The game whose value is a `CostToGo`."""

    def __init__(self, game: Game, cost: CostToGo) -> None:
        self.game, (self.output, self.steps) = game, game.channel(cost)
        self._size = spectral_norm(self.output) ** 2

    def solve(
        self, log_price: float, ridge: float = _LEAST_RIDGE, rate: float = 1.0
    ) -> Solution | None:
        return self.game.solve(
            math.exp(log_price), ridge * self._size, rate=rate, output=self.output
        )

    def value(self, solution: Solution | None) -> float:
        return (
            math.inf if solution is None else float(np.sum(self.steps * (solution.X @ self.steps)))
        )

    def optimum(self) -> Solution | None:
        """The solution at the best price."""
        game, solve = self.game, functools.cache(self.solve)
        # Balance the price against the size of the value, as if the guess were the solution.
        price = self._size * spectral_norm(game.E) / spectral_norm(game.C)
        start = first_finite(lambda x: self.value(solve(x)), math.log(price), _STRIDE)
        return None if start is None else solve(_best_price(lambda x: self.value(solve(x)), start))

    def loops(self, optimum: Solution) -> Iterator[Loop]:
        """Loops near the optimum, with ever larger margins.

        A ridge keeps ``P`` well conditioned. A decay rate below 1 gives a margin in proportion to
        ``P`` itself, which a ridge cannot do where a delay makes ``P⁻¹`` nearly singular.
        """
        least = self.value(optimum)
        ridge = _LEAST_RIDGE
        # What a faster rate costs: about twice the samples that a response takes.
        slope = (
            self.value(self.solve(math.log(optimum.price), rate=1 - _PROBE)) / least - 1
        ) / _PROBE
        for concession in _CONCESSIONS:
            # Take the largest ridge that costs no more; the price moves off the edge with it.
            moved = math.log(optimum.price) + concession
            while self.value(self.solve(moved, 10 * ridge)) <= least * (1 + concession):
                ridge *= 10
            rate = 1 - concession / 2 / max(slope, 1.0)
            if loop := self.game.loop(self.solve(moved, ridge, rate) or self.solve(moved, ridge)):
                yield loop


def peak_loops(game: Game, cost: PeakCost, known: float) -> tuple[Iterator[Loop], float]:
    """Loops near the least squared H∞ norm, and that norm. The game reaches the norm ``known``."""
    output, disturbance = game.channel(cost)
    size = largest_eigenvalue(disturbance.T @ disturbance)
    best = [2 * known]

    def solve(log_price: float, square: float, ridge: float = _LEAST_RIDGE) -> Solution | None:
        scaled = output / math.sqrt(square)
        return game.solve(math.exp(log_price), ridge / size, output=scaled, disturbance=disturbance)

    @functools.cache
    def least(log_price: float) -> float:
        """Bisect for the norm at this price, in steps that widen from the best norm so far."""
        low, high = 0.0, math.inf
        for factor in _BRACKETS:
            square = best[0] / factor if high < math.inf else best[0] * factor
            low, high = (low, square) if solve(log_price, square) else (square, high)
            if low > 0 and high < math.inf:
                break
        # A price that is clearly worse than the best needs only a rough value.
        while low > 0 and low * (1 + max(_FLAT, _ROUGH * (low / best[0] - 1))) < high < math.inf:
            square = math.sqrt(low * high)
            low, high = (low, square) if solve(log_price, square) else (square, high)
        best[0] = min(best[0], high)
        return high

    log_price = _best_price(least, 0.0)
    square = least(log_price)
    ridges = (1e-3 * concession for concession in _CONCESSIONS)
    found = (
        game.loop(solve(log_price, square * (1 + 2 * concession), ridge * share))
        for concession, ridge in zip(_CONCESSIONS, ridges, strict=True)
        for share in (1.0, 1e-2)
    )
    return filter(None, found if math.isfinite(square) else ()), square


def _best_price(function: Callable[[float], float], start: float) -> float:
    return minimum(function, start, stride=_STRIDE, flat=_FLAT, narrow=_NARROW)
