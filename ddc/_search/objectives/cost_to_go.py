"""A quadratic cost that ``ξᵀP⁻¹ξ`` bounds from any state on.

That proves `Tracking`. It is also the form in which Riccati equations prove `LQR` and `H2`.
"""

import functools
import math
from collections.abc import Iterator

import numpy as np

from ddc._search.costs import whitener
from ddc._search.line_search import first_finite
from ddc._search.lmi.sprocedure import CAP, Frame
from ddc._search.loop import Loop
from ddc._search.nominal import guess
from ddc._search.objectives.strategy import Proposal, Quadratic
from ddc._search.problem import Problem
from ddc._search.riccati.game import (
    BACK_OFFS,
    LEAST_RIDGE,
    STRIDE,
    Game,
    GameSolution,
    best_scaling,
)
from ddc._search.solvers.backends import picos
from ddc._search.solvers.program import Inequality, Program, constant, unique
from ddc._search.solvers.runner import Runner
from ddc._support.linalg import spectral_norm

# A change in the decay rate that is small enough to show what it costs.
_PROBE = 1e-7


class CostToGo(Quadratic):
    """The H2 cost, with ``P⁻¹`` above the observability Gramian."""

    def suits_shortcut(self, problem: Problem) -> bool:
        """The paper has no such design, and tuning tries many, so size does not matter."""
        return True

    def shortcut(self, problem: Problem, runner: Runner) -> Proposal:
        """Exact for one constraint. For more, it only gives the LMI a start."""
        if len(problem.conditioned.premise) > 1:
            return (
                self.lmi_start(problem, runner) if super().suits_shortcut(problem) else Proposal()
            )
        game = CostGame(
            Game.of(problem, problem.conditioned.terms.means, *guess(problem, 1.0)), self
        )
        optimum = game.optimum()
        return Proposal() if optimum is None else Proposal(game.loops(optimum), game.value(optimum))

    def least(self, loop: Loop, back_off: float) -> tuple[Loop, float]:
        H, E = self.whitened_channel(loop.root, loop.gain)
        coupled = whitener(loop, back_off) @ loop.response @ H.T
        excess = spectral_norm(np.vstack([H.T, coupled])) ** 2 * (1 + back_off)
        return loop.scaled(1 / excess), excess * float(np.sum(E**2))

    def program(self, frame: Frame, unit: float, penalty: float) -> Program:
        """Minimise ``tr U``, where ``U ⪰ Eᵀ P⁻¹ E``."""
        C, D, E = self.triangular_channel(frame, 1.0)
        P = frame.P
        H = frame.output(C, D)
        steps = constant(E / math.sqrt(unit))
        U = picos.SymmetricVariable(unique("U"), E.shape[1])
        inequalities = [
            *frame.inequalities(P, picos.block([[P, H.T], [H, picos.I(len(C))]])),
            Inequality(picos.block([[U, steps.T], [steps, P]])),
        ]
        total = picos.trace(U) + penalty * picos.trace(P)
        return Program(total, inequalities, penalty=penalty / CAP)


class CostGame:
    """The game whose value is a `CostToGo`."""

    def __init__(self, game: Game, cost: CostToGo) -> None:
        self.game = game
        self.output, self.steps = game.channel(cost)
        self._size = spectral_norm(self.output) ** 2

    def solve(
        self, log_scaling: float, ridge: float = LEAST_RIDGE, rate: float = 1.0
    ) -> GameSolution | None:
        return self.game.solve(
            math.exp(log_scaling), ridge * self._size, rate=rate, output=self.output
        )

    def value(self, solution: GameSolution | None) -> float:
        return (
            math.inf if solution is None else float(np.sum(self.steps * (solution.X @ self.steps)))
        )

    def optimum(self) -> GameSolution | None:
        """The solution at the best scaling."""
        game = self.game
        solve = functools.cache(self.solve)
        # Balance the scaling against the size of the value, as if the guess were the solution.
        scaling = self._size * spectral_norm(game.E) / spectral_norm(game.C)
        start = first_finite(lambda x: self.value(solve(x)), math.log(scaling), STRIDE)
        return None if start is None else solve(best_scaling(lambda x: self.value(solve(x)), start))

    def loops(self, optimum: GameSolution) -> Iterator[Loop]:
        """Loops near the optimum, with ever larger margins.

        A ridge keeps ``P`` well conditioned. A decay rate below 1 gives a margin in proportion to
        ``P`` itself, which a ridge cannot do where a delay makes ``P⁻¹`` nearly singular.
        """
        least = self.value(optimum)
        ridge = LEAST_RIDGE
        # What a faster rate costs: about twice the samples that a response takes.
        faster = self.solve(math.log(optimum.scaling), rate=1 - _PROBE)
        slope = (self.value(faster) / least - 1) / _PROBE
        for back_off in BACK_OFFS:
            # Take the largest ridge that costs no more; the scaling moves off the edge with it.
            moved = math.log(optimum.scaling) + back_off
            while self.value(self.solve(moved, 10 * ridge)) <= least * (1 + back_off):
                ridge *= 10
            rate = 1 - back_off / 2 / max(slope, 1.0)
            if loop := self.game.loop(self.solve(moved, ridge, rate) or self.solve(moved, ridge)):
                yield loop
