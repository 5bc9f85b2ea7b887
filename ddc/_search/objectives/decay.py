"""`Stability`, `FastestDecay` and `PolesWithin`.

Their guarantee is the decay rate itself, so they need only the inequality that every certificate
has. The fastest rate is found by bisection on it. A disc is a decay rate of the shifted loop.
"""

import math
from collections.abc import Iterator
from typing import Self

import attrs
import numpy as np

from ddc._premise.premise import Premise
from ddc._proof.goals import Goal
from ddc._search.costs import Measured
from ddc._search.lmi.search import LmiSearch
from ddc._search.lmi.sprocedure import Frame
from ddc._search.loop import Loop
from ddc._search.objectives.strategy import Promise, Proposal, Strategy
from ddc._search.problem import Problem
from ddc._search.riccati import stable
from ddc._search.solvers.backends import picos
from ddc._search.solvers.program import Inequality, Program, unique
from ddc._search.solvers.runner import Runner
from ddc._support.linalg import spectral_radius
from ddc._support.values import Array

# A frame is scaled for at least this rate, which a deadbeat loop has nearly reached.
_LEAST_RATE = 1e-3


class _OnPoles(Strategy):
    """In a joint descent, the quantity is the squared rate."""

    is_on_poles = True

    def limit(self, goal: Goal) -> float:
        return goal.radius**2

    def value_on(self, A: Array, L: Array) -> float:
        return spectral_radius(A)

    def measured(self, loop: Loop) -> Measured:
        rate = max(loop.rate, loop.problem.dynamics.hidden_pole, _LEAST_RATE)
        return Measured(loop, rate**2, rate)

    def program_near(self, frame: Frame, here: Measured, reach: float) -> Program:
        """``s`` times the frame's squared rate gives ``s P``, which is about ``P + (s - 1) I``."""
        s = picos.RealVariable(unique("s"))
        top = frame.P + (s - 1) * picos.I(len(frame.root))
        least = max(frame.problem.dynamics.hidden_pole, _LEAST_RATE) ** 2 / here.value
        return Program(s, [*frame.inequalities(top, frame.P), Inequality(s - least)])


@attrs.frozen
class AnyStable(_OnPoles):
    """The first loop that is faster than ``rate``."""

    rate: float

    @classmethod
    def of(cls, goal: Goal) -> Self:
        return cls(goal.radius)

    def needs_lmi(self, premise: Premise) -> bool:
        return False

    def shortcut(self, problem: Problem, runner: Runner) -> Proposal:
        loop, weights = stable.stable(problem, self.rate, runner)
        return Proposal([loop] if loop else [], math.inf, weights=weights)

    def candidates(self, search: LmiSearch, start: Loop | None) -> Iterator[Loop]:
        return search.stable(self.rate)


@attrs.frozen
class InDisc(AnyStable):
    """The first loop whose poles are within ``rate`` of ``center``."""

    center: float

    @classmethod
    def of(cls, goal: Goal) -> Self:
        return cls(goal.radius, goal.center)

    def value_on(self, A: Array, L: Array) -> float:
        return spectral_radius(A - self.center * np.eye(len(A)))

    def promise(self, loop: Loop, rate: float, back_off: float) -> Promise:
        return Promise(loop, math.nextafter(abs(self.center) + rate, math.inf), rate)


class Fastest(_OnPoles):
    """The least decay rate. The shortcut is exact for one constraint, and not used for more."""

    @classmethod
    def of(cls, goal: Goal) -> Self:
        return cls()

    def shortcut(self, problem: Problem, runner: Runner) -> Proposal:
        if len(problem.conditioned.premise) > 1:
            return Proposal()
        loops, finished = stable.fastest(problem, runner)
        optimum = max(loops[-1].rate, problem.dynamics.hidden_pole) if finished else 0.0
        return Proposal(reversed(loops), optimum)

    def candidates(self, search: LmiSearch, start: Loop | None) -> Iterator[Loop]:
        return search.fastest()
