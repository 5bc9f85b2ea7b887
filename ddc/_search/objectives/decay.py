"""`Stability` and `FastestDecay`.

Their guarantee is the decay rate itself, so they need only the inequality that every certificate
has. The fastest rate is found by bisection on it.
"""

import math
from collections.abc import Iterator

import attrs

from ddc._premise.premise import Premise
from ddc._proof.goals import Decay
from ddc._search.lmi.search import LmiSearch
from ddc._search.loop import Loop
from ddc._search.objectives.strategy import Proposal, Strategy
from ddc._search.problem import Problem
from ddc._search.riccati import stable
from ddc._search.solvers.runner import Runner


@attrs.frozen
class AnyStable(Strategy):
    """The first loop that is faster than ``rate``."""

    rate: float

    @classmethod
    def of(cls, goal: Decay) -> "AnyStable":
        return cls(goal.rate)

    def needs_lmi(self, premise: Premise) -> bool:
        return False

    def shortcut(self, problem: Problem, runner: Runner) -> Proposal:
        loop, weights = stable.stable(problem, self.rate, runner)
        return Proposal([loop] if loop else [], math.inf, weights=weights)

    def candidates(self, search: LmiSearch, start: Loop | None) -> Iterator[Loop]:
        return search.stable(self.rate)


class Fastest(Strategy):
    """The least decay rate. The shortcut is exact for one constraint, and not used for more."""

    @classmethod
    def of(cls, goal: Decay) -> "Fastest":
        return cls()

    def shortcut(self, problem: Problem, runner: Runner) -> Proposal:
        if len(problem.conditioned.premise) > 1:
            return Proposal()
        loops, finished = stable.fastest(problem, runner)
        optimum = max(loops[-1].rate, problem.dynamics.hidden_pole) if finished else 0.0
        return Proposal(reversed(loops), optimum)

    def candidates(self, search: LmiSearch, start: Loop | None) -> Iterator[Loop]:
        return search.fastest()
