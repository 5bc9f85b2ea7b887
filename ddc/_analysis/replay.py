"""A fitted plant, driven by the inputs of a log."""

import math

import attrs
import numpy as np

from ddc._analysis.state_space import StateSpace
from ddc._premise.runs import Run
from ddc._proof.dynamics import Dynamics
from ddc._support.linalg import spectral_radius
from ddc._support.values import Array
from ddc.memory import Memory
from ddc.objectives import Stability

# A simulation restarts from the log before its errors can have grown this much.
_MOST_GROWTH = 10.0
# One that never forgets its errors restarts this many times over the log.
_RESTARTS = 8


def stride(plant: StateSpace, memory: Memory, length: int) -> int | None:
    """After how many samples a simulation has to restart from the log, if at all."""
    radius = spectral_radius(plant.A)
    if not memory.drift and radius < _MOST_GROWTH ** (-2 / length):
        return None
    growing = math.log(_MOST_GROWTH) / math.log(radius) if radius > 1 else math.inf
    return max(2, int(min(length / _RESTARTS, growing)))


def replayed(plant: StateSpace, memory: Memory, run: Run, restart_every: int | None) -> Array:
    """The next outputs, simulated with the offset that fits the run. NaN while the memory fills."""
    (p, length), m = run.outputs.shape, len(run.inputs)
    known = Dynamics.of(attrs.evolve(memory, drift=False), Stability(), ("",) * p, m).known
    # In deviations from the first sample, a memory at rest is zero.
    y, u = run.following - run.outputs[:, :1], run.inputs - run.inputs[:, :1]
    logged = np.zeros((length + 1, len(known)))
    for t in range(length):
        logged[t + 1] = known @ np.append(logged[t], u[:, t])
        logged[t + 1, :p] = y[:, t]
    filling = (memory.order - 1) * (1 + 3 * memory.pole) / (1 - memory.pole) + memory.delay
    start, simulated = min(math.ceil(filling), length // 4), np.full(y.shape, np.nan)
    errors = y - plant.A[:p] @ logged[:-1].T - plant.B[:p] @ u
    state, span = logged[start], restart_every or length
    for t in range(start, length):
        if (t - start) % span == 0:
            state = logged[t]
            offset = errors[:, t : t + span if memory.drift else None].mean(axis=1)
        state = plant.A @ state + plant.B @ u[:, t]
        state[:p] += offset
        simulated[:, t] = state[:p]
    return np.asarray(simulated + run.outputs[:, :1])
