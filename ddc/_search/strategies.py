"""For each goal: how to look for candidates, and what to claim for one."""

import abc
import functools
import math
from collections.abc import Iterable, Iterator

import attrs

from ddc._premise.premise import Premise
from ddc._proof import goals
from ddc._search.costs import Cost, CostToGo, GramianCost, PeakCost
from ddc._search.lmi.search import Search
from ddc._search.loop import Loop
from ddc._search.nominal import guess
from ddc._search.problem import Problem
from ddc._search.riccati import cheap, stable
from ddc._search.riccati.game import Game
from ddc._search.riccati.warm_start import warm_start
from ddc._search.solvers.run import Run
from ddc._search.terms import Weights

# From this many states on, the LMI is slow enough to try the shortcut first.
_LARGE = 6
# A guarantee within this of the best candidate's, relative for a cost, counts as optimal.
_NEAR = 1e-3


@attrs.frozen(eq=False)
class Proposal:
    """What the shortcut found.

    Attributes
    ----------
    loops
        Best first.
    optimum
        The best guarantee that any certificate has. It is infinite if any will do, and zero if
        it is unknown.
    weights, start
        Multipliers, and a stable loop, from which the LMI may start.
    """

    loops: Iterable[Loop] = ()
    optimum: float = 0.0
    weights: Weights | None = None
    start: Loop | None = None


class Strategy(abc.ABC):
    def needs_lmi(self, premise: Premise) -> bool:
        """Whether the shortcut cannot reach a design by itself."""
        return len(premise) > 1

    def suits_shortcut(self, problem: Problem) -> bool:
        return problem.dynamics.n >= _LARGE

    @abc.abstractmethod
    def shortcut(self, problem: Problem, run: Run) -> Proposal:
        """Candidates from Riccati equations."""

    @abc.abstractmethod
    def candidates(self, search: Search, start: Loop | None) -> Iterator[Loop]:
        """Candidates from the LMI, best first."""

    def promise(self, loop: Loop, rate: float, back_off: float) -> tuple[Loop, float]:
        """The loop at the scale of its certificate, and the guarantee to claim."""
        return loop, rate

    def is_near(self, guarantee: float, best: float) -> bool:
        """Whether backing off from the best candidate has cost next to nothing."""
        return guarantee <= best + _NEAR


@attrs.frozen
class AnyStable(Strategy):
    rate: float

    def needs_lmi(self, premise: Premise) -> bool:
        return False

    def shortcut(self, problem: Problem, run: Run) -> Proposal:
        loop, weights = stable.stable(problem, self.rate, run)
        return Proposal([loop] if loop else [], math.inf, weights)

    def candidates(self, search: Search, start: Loop | None) -> Iterator[Loop]:
        return search.stable(self.rate)


class Fastest(Strategy):
    def shortcut(self, problem: Problem, run: Run) -> Proposal:
        if self.needs_lmi(problem.conditioned.premise):
            return Proposal()
        loops, finished = stable.fastest(problem, run)
        optimum = max(loops[-1].rate, problem.dynamics.hidden_pole) if finished else 0.0
        return Proposal(reversed(loops), optimum)

    def candidates(self, search: Search, start: Loop | None) -> Iterator[Loop]:
        return search.fastest()


@attrs.frozen
class Cheapest(Strategy):
    cost: Cost

    def shortcut(self, problem: Problem, run: Run) -> Proposal:
        """No optimum, but a stable loop from which the LMI can start."""
        loop, weights = stable.stable(problem, 1.0, run)
        if loop and problem.conditioned.terms.batches:
            loop, weights = warm_start(loop, self.cost)
        return Proposal(weights=weights, start=loop)

    def candidates(self, search: Search, start: Loop | None) -> Iterator[Loop]:
        return search.cheapest(self.cost, start)

    def promise(self, loop: Loop, rate: float, back_off: float) -> tuple[Loop, float]:
        loop, cost = self.cost.least(loop, back_off)
        return loop, (cost * (1 + back_off)) ** self.cost.power

    def is_near(self, guarantee: float, best: float) -> bool:
        return guarantee <= best * (1 + _NEAR)


class CheapestGramian(Cheapest):
    def needs_lmi(self, premise: Premise) -> bool:
        return True


@attrs.frozen
class CheapestPeak(Cheapest):
    cost: PeakCost

    def shortcut(self, problem: Problem, run: Run) -> Proposal:
        if self.needs_lmi(problem.conditioned.premise):
            return Proposal()
        first, _ = stable.stable(problem, 1.0, run)
        if first is None:
            return Proposal()
        first, known = self.cost.least(first, 1e-2)
        # Scale the weights too, so that the known loop has a price of 1.
        game = Game.of(problem, first.weights, first.root, first.gain)
        loops, square = cheap.peak_loops(game, self.cost, known)
        return Proposal(loops, math.sqrt(square))


@attrs.frozen
class CheapestSteps(Cheapest):
    cost: CostToGo

    def suits_shortcut(self, problem: Problem) -> bool:
        """The paper has no such design, and tuning tries many, so size does not matter."""
        return True

    def shortcut(self, problem: Problem, run: Run) -> Proposal:
        if self.needs_lmi(problem.conditioned.premise):
            return super().shortcut(problem, run) if super().suits_shortcut(problem) else Proposal()
        game = cheap.StepGame(
            Game.of(problem, problem.conditioned.terms.means, *guess(problem, 1.0)), self.cost
        )
        optimum = game.optimum()
        return Proposal() if optimum is None else Proposal(game.loops(optimum), game.value(optimum))


@functools.singledispatch
def strategy_for(goal: goals.Goal) -> Strategy:
    return AnyStable(goal.rate)


strategy_for.register(goals.LeastDecay, lambda goal: Fastest())
strategy_for.register(goals.Response, lambda goal: CheapestGramian(GramianCost.of(goal)))
strategy_for.register(goals.PeakGain, lambda goal: CheapestPeak(PeakCost.of(goal)))
strategy_for.register(goals.StepCost, lambda goal: CheapestSteps(CostToGo.of(goal)))
