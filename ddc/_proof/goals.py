"""What each objective promises of a loop, as matrices on ``[ξ; u]``.

An `Objective` is what the user wrote, with numbers that may stand for matrices. Its `Goal` has been
checked against one loop, and is what both the conditions and the search read.
"""

import functools

import attrs
import numpy as np

from ddc._proof.dynamics import Dynamics
from ddc._support import checks
from ddc._support.linalg import block_diagonal
from ddc._support.values import Array
from ddc.errors import DataError
from ddc.objectives import (
    H2,
    LQR,
    FastestDecay,
    HInfinity,
    Objective,
    Stability,
    Tracking,
    WithinLimits,
)


@attrs.frozen(eq=False)
class Goal:
    """Every objective asks for a decay rate of at most ``rate``."""

    rate: float


class Decay(Goal):
    """The guarantee is a decay rate."""


class LeastDecay(Decay):
    """The same promise, at the least rate that can be found."""


@attrs.frozen(eq=False)
class Response(Goal):
    """The guarantee bounds how ``output [ξ; u]`` responds to ``w`` in ``ξ⁺ = … + E w``."""

    output: Array
    E: Array


class H2Norm(Response):
    """It bounds the H2 norm."""


class HInfinityNorm(Response):
    """It bounds the H∞ norm."""


@attrs.frozen(eq=False)
class ImpulseCost(Response):
    """It bounds ``Σ outputᵀ weight output`` over the initial states in the columns of ``E``."""

    weight: Array


@attrs.frozen(eq=False)
class StepCost(Response):
    """It bounds the same sum with column ``j`` of ``E`` divided by ``√weight[j, j]``."""

    weight: Array


@attrs.frozen(eq=False)
class Limits(Response):
    """It bounds each output over its limit for ever, from ``start``, if ``w wᵀ ⪯ disturbance``."""

    limits: Array
    disturbance: Array
    start: Array


@functools.singledispatch
def goal_of(objective: Objective, dynamics: Dynamics) -> Goal:
    """Raises a DataError unless the objective suits the loop."""
    raise DataError(f"objective must be one of ddc's own, not {type(objective).__name__}.")


@goal_of.register
def _stability(objective: Stability, dynamics: Dynamics) -> Goal:
    return Decay(objective.decay_rate)


@goal_of.register
def _fastest(objective: FastestDecay, dynamics: Dynamics) -> Goal:
    return LeastDecay(1.0)


@goal_of.register
def _lqr(objective: LQR, dynamics: Dynamics) -> Goal:
    output = dynamics.selection(np.arange(dynamics.p))
    return ImpulseCost(1.0, output, dynamics.H, _weight(objective, dynamics.p, dynamics.m))


@goal_of.register
def _tracking(objective: Tracking, dynamics: Dynamics) -> Goal:
    """In the differenced loop an integrator holds the error, so a step is an initial state."""
    errors = dynamics.integrators
    weight = _weight(objective, len(errors), dynamics.m)
    return StepCost(1.0, dynamics.selection(errors), np.eye(dynamics.n)[:, errors], weight)


@goal_of.register
def _h2(objective: H2, dynamics: Dynamics) -> Goal:
    return H2Norm(1.0, *_channel(objective, dynamics))


@goal_of.register
def _h_infinity(objective: HInfinity, dynamics: Dynamics) -> Goal:
    return HInfinityNorm(1.0, *_channel(objective, dynamics))


@goal_of.register
def _within_limits(objective: WithinLimits, dynamics: Dynamics) -> Goal:
    p = dynamics.p
    m = dynamics.m
    if dynamics.is_differenced or dynamics.stride > 1:
        raise DataError(
            "WithinLimits bounds every value of a signal, but a memory with drift sees only "
            "changes, and one with a stride only means. Use a memory without them."
        )
    start = np.zeros((dynamics.n, 1))
    if objective.start is not None:
        if dynamics.n > p:
            raise DataError(
                "start is a measured state, but this loop also has a memory or an integrator, "
                "whose values it would leave open. Leave start out, to start from rest."
            )
        start = checks.vector(objective.start, "start", p)[:, None]
    limits = np.append(_each(objective.states, p, "states"), _each(objective.inputs, m, "inputs"))
    is_limited = np.isfinite(limits)
    output = dynamics.selection(np.arange(p))[is_limited]
    disturbance = checks.expand(objective.disturbance, p, "disturbance")
    return Limits(1.0, output, dynamics.H, limits[is_limited], disturbance, start)


def _each(limit: float | Array, count: int, name: str) -> Array:
    if isinstance(limit, np.ndarray):
        checks.require_shape(limit, name, (count,), ", with a limit for each signal")
    return np.broadcast_to(limit, count)


def _weight(objective: LQR | Tracking, p: int, m: int) -> Array:
    return block_diagonal(checks.expand(objective.Q, p, "Q"), checks.expand(objective.R, m, "R"))


def _channel(norm: H2 | HInfinity, dynamics: Dynamics) -> tuple[Array, Array]:
    """Both products only copy entries, so they are exact."""
    p = dynamics.p
    m = dynamics.m
    rows = len(norm.C)
    D = norm.D if norm.D.size > 1 or norm.D.any() else np.zeros((rows, m))
    E = np.eye(p) if norm.E is None else norm.E
    checks.require_shape(norm.C, "C", (rows, p))
    checks.require_shape(D, "D", (rows, m))
    if len(E) != p:
        raise DataError(f"E must have {p} rows, one for each state, but has shape {E.shape}.")
    return np.hstack([norm.C, D]) @ dynamics.selection(np.arange(p)), dynamics.H @ E
