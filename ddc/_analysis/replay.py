"""A fitted plant, driven by the inputs of a log, for the top of the report.

A prediction of one step looks good for almost any fit, so the plant is simulated. An unstable or
drifting plant would leave the log, and is restarted from it at intervals.
"""

import math

import attrs
import numpy as np
from numpy.typing import NDArray

from ddc._analysis.state_space import StateSpace
from ddc._premise.regressors import delay_line, delays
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
_ROWS_FOR_EACH_STATE = 5


def restart_interval(plant: StateSpace, memory: Memory, length: int) -> int | None:
    """After how many samples a simulation has to restart from the log, if at all."""
    radius = spectral_radius(plant.A)
    # A short run would be fitted by its unknown start alone.
    on_the_way = len(delay_line(memory, len(plant.C), plant.B.shape[1]))
    is_long = length > _ROWS_FOR_EACH_STATE * (len(plant.A) - on_the_way)
    if is_long and not memory.drift and radius < _MOST_GROWTH ** (1 / length):
        return None
    growing = math.log(_MOST_GROWTH) / math.log(radius) if radius > 1 else math.inf
    return max(2, int(min(length / _RESTARTS, growing)))


def simulated(plant: StateSpace, memory: Memory, run: Run, is_sound: NDArray[np.bool_]) -> Array:
    """The next outputs, from the start and with the offset that fit the sound rows best."""
    p, length = run.outputs.shape
    m = len(run.inputs)
    n = len(plant.A)
    # The inputs on their way through the delay are taken to have been constant.
    line = np.arange(len(delay_line(memory, p, m))) + p * memory.order
    unknown = np.delete(np.eye(n), line, axis=1)
    # The columns follow the log's inputs, an unknown earlier input, and unknown initial states.
    states = np.hstack([np.zeros((n, 1 + m)), unknown])
    responses = np.empty((length, p, states.shape[1]))
    for t, move in enumerate((run.inputs - run.inputs[:, :1]).T):
        states = plant.A @ states
        states[:, : 1 + m] += plant.B @ np.column_stack([move, np.eye(m)])
        responses[t] = plant.C @ states
    spreads = np.ptp(run.following, axis=1)
    weights = np.tile(1 / np.where(spreads > 0, spreads, 1.0), length) * np.repeat(is_sound, p)
    forced = responses[:, :, 0].ravel()
    free = np.hstack([responses[:, :, 1:].reshape(length * p, -1), np.tile(np.eye(p), (length, 1))])
    free /= np.maximum(np.abs(free).max(axis=0), np.finfo(float).tiny)
    left = run.following.T.ravel() - forced
    sizes = np.linalg.lstsq(weights[:, None] * free, weights * left, rcond=1e-8)[0]
    return np.asarray((forced + free @ sizes).reshape(length, p).T)


def restarted(plant: StateSpace, memory: Memory, run: Run, span: int) -> Array:
    """The next outputs, simulated from the log every ``span`` rows. NaN while the memory fills."""
    p, length = run.outputs.shape
    m = len(run.inputs)
    known = Dynamics.of(attrs.evolve(memory, drift=False), Stability(), ("",) * p, m).known
    # In deviations from the first sample, a memory at rest is zero.
    y = run.following - run.outputs[:, :1]
    u = run.inputs - run.inputs[:, :1]
    logged = np.zeros((length + 1, len(known)))
    for t in range(length):
        logged[t + 1] = known @ np.append(logged[t], u[:, t])
        logged[t + 1, :p] = y[:, t]
    filling = (memory.order - 1) * (1 + 3 * memory.pole) / (1 - memory.pole)
    filling += delays(memory, p, m).max()
    start = min(math.ceil(filling), length // 4)
    outputs = np.full(y.shape, np.nan)
    errors = y - plant.A[:p] @ logged[:-1].T - plant.B[:p] @ u
    state = logged[start]
    for t in range(start, length):
        if (t - start) % span == 0:
            state = logged[t]
            offset = errors[:, t : t + span if memory.drift else None].mean(axis=1)
        state = plant.A @ state + plant.B @ u[:, t]
        state[:p] += offset
        outputs[:, t] = state[:p]
    return np.asarray(outputs + run.outputs[:, :1])
