"""For each objective, all that the proof says of it.

An `Objective` is what the user wrote, with numbers that may stand for matrices. Its `Goal` has been
checked against one loop, and states its own conditions. Start with ``decay``, which has the paper's
inequality. A combination is a list of goals.
"""

import attrs

from ddc._proof.dynamics import Dynamics
from ddc._proof.goals.decay import Decay, Disc, LeastDecay
from ddc._proof.goals.goal import Goal, Response
from ddc._proof.goals.limits import Limits
from ddc._proof.goals.norms import H2Norm, HInfinityNorm
from ddc._proof.goals.quadratic import ImpulseCost, StepCost
from ddc.errors import DataError
from ddc.objectives import (
    H2,
    LQR,
    FastestDecay,
    HInfinity,
    Objective,
    PolesWithin,
    Stability,
    Tracking,
    WithinLimits,
    demands,
    parts_of,
)

__all__ = [
    "Decay",
    "Disc",
    "Goal",
    "H2Norm",
    "HInfinityNorm",
    "ImpulseCost",
    "LeastDecay",
    "Limits",
    "Response",
    "StepCost",
    "goals_of",
]

_GOALS: dict[type[Objective], type[Goal]] = {
    Stability: Decay,
    FastestDecay: LeastDecay,
    PolesWithin: Disc,
    LQR: ImpulseCost,
    Tracking: StepCost,
    H2: H2Norm,
    HInfinity: HInfinityNorm,
    WithinLimits: Limits,
}


def goals_of(objective: Objective, dynamics: Dynamics) -> tuple[Goal, ...]:
    """One for each part, in the order written. Raises a DataError unless they suit the loop."""
    goals = []
    for part, demand in zip(parts_of(objective), demands(objective), strict=True):
        kinds = (_GOALS[base] for base in type(demand.objective).__mro__ if base in _GOALS)
        kind = next(kinds, None)
        if kind is None:
            name = type(demand.objective).__name__
            raise DataError(f"objective must be one of ddc's own, not {name}.")
        goal = kind.of(demand.objective, dynamics).at_most(demand.level)
        goals.append(attrs.evolve(goal, is_minimised=demand.is_minimised, name=repr(part)))
    return tuple(goals)
