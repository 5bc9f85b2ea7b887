"""What a gain does to a plant that is known, and the best gain for such a plant."""

import math

import numpy as np

from ddc._proof.dynamics import Dynamics
from ddc._proof.goals import goals_of
from ddc._search.objectives import strategy_for
from ddc._support import checks
from ddc._support.linalg import spectral_radius
from ddc._support.values import Array
from ddc.benchmarks._records import Record
from ddc.controller import Controller, design_of
from ddc.dataset import Dataset
from ddc.disturbance import EnergyBound
from ddc.errors import DataError
from ddc.memory import Memory
from ddc.objectives import Objective, leading
from ddc.solver import Solver
from ddc.stabilizer import RobustStabilizer
from ddc.system import LinearSystem


def judged(plant: LinearSystem, objective: Objective, answer: object) -> Record:
    """Whether a gain or a controller is stable on the plant, its cost there, and its guarantee."""
    dynamics = needed = _plain_dynamics(plant, objective)
    guarantee = None
    if isinstance(answer, Controller):
        dynamics = design_of(answer).dynamics
        if (dynamics.p, dynamics.m, dynamics.stride) != (needed.p, needed.m, 1):
            raise DataError("The controller is for other signals, or has a stride.")
        if needed.tracked and dynamics.tracked != needed.tracked:
            raise DataError("The controller does not track the outputs of the objective.")
        # That of another objective would be in another unit.
        guarantee = answer.guarantee if answer.certificate.objective == objective else None
        answer = answer.gain
    L = dynamics.closure(checks.gain(answer, (dynamics.m, dynamics.n)))
    A = _next_state(plant, dynamics) @ L
    goal = goals_of(objective, dynamics)[leading(objective)]
    is_stable = spectral_radius(A) < 1
    strategy = strategy_for(goal)
    cost = strategy.value_on(A, L) if is_stable or strategy.is_on_poles else math.inf
    return {"stable": is_stable, "cost": cost, "guarantee": guarantee}


def optimal_gain(plant: LinearSystem, objective: Objective, solver: Solver) -> Array:
    """From a Riccati equation if there is one, or else from data that leave only this plant."""
    dynamics = _plain_dynamics(plant, objective)
    goal, *others = goals_of(objective, dynamics)
    if goal.is_minimised and not others:
        gain = strategy_for(goal).gain_for(*np.hsplit(_next_state(plant, dynamics), [dynamics.n]))
        if gain is not None:
            return gain
    states, inputs = np.vsplit(np.eye(dynamics.p + dynamics.m), [dynamics.p])
    exact = Dataset(states, inputs, np.hstack([plant.A, plant.B]), state_names=plant.state_names)
    return RobustStabilizer(EnergyBound(0), objective, solver=solver).design(exact).gain


def _plain_dynamics(plant: LinearSystem, objective: Objective) -> Dynamics:
    return Dynamics.of(Memory(), objective, plant.state_names, plant.n_inputs)


def _next_state(plant: LinearSystem, dynamics: Dynamics) -> Array:
    """The next extended state, as a matrix on ``[ξ; u]``."""
    measured = np.hstack([plant.A, plant.B]) @ dynamics.selection(np.arange(dynamics.p))
    return np.asarray(dynamics.known + dynamics.H @ measured)
