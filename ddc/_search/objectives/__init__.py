"""For each goal, one class with all that the search needs of it.

That is its shortcut by Riccati equations, its semidefinite program, and what to claim for a
candidate. ``strategy`` says what such a class must provide, and the table here finds it.
"""

from collections.abc import Callable
from typing import Any

from ddc._proof import goals
from ddc._search.objectives.cost_to_go import CostToGo
from ddc._search.objectives.decay import AnyStable, Fastest, InDisc
from ddc._search.objectives.h2 import H2Cost
from ddc._search.objectives.h_infinity import HInfinityCost
from ddc._search.objectives.limits import LimitCost
from ddc._search.objectives.strategy import Strategy

_STRATEGIES: dict[type[goals.Goal], Callable[[Any], Strategy]] = {
    goals.Decay: AnyStable.of,
    goals.LeastDecay: Fastest.of,
    goals.Disc: InDisc.of,
    goals.ImpulseCost: H2Cost.of,
    goals.H2Norm: H2Cost.of,
    goals.HInfinityNorm: HInfinityCost.of,
    goals.StepCost: CostToGo.of,
    goals.Limits: LimitCost.of,
}


def strategy_for(goal: goals.Goal) -> Strategy:
    return _STRATEGIES[type(goal)](goal)
