"""The numbers of a certificate."""

import attrs
import numpy as np

from ddc._premise.groups import Group
from ddc._premise.premise import Premise
from ddc._proof.widening import Widening
from ddc._support.values import Array, Value, read_only
from ddc.disturbance import DisturbanceModel
from ddc.memory import Memory
from ddc.objectives import Objective
from ddc.pid import PID


def _frozen(value: Array) -> Array:
    is_locked = isinstance(value, np.ndarray) and value.base is None and not value.flags.writeable
    if is_locked and value.dtype == np.float64:
        return value
    return read_only(np.array(value, dtype=np.float64))


def _scales(value: float | Array) -> float | Array:
    return _frozen(np.asarray(value)) if np.ndim(value) else value


@attrs.frozen(eq=False, repr=False, slots=False, kw_only=True)
class Claim(Value):
    """The fields of a `Certificate`, which documents them."""

    gain: Array = attrs.field(converter=_frozen)
    lyapunov: Array = attrs.field(converter=_frozen, repr=False)
    multipliers: Array = attrs.field(converter=_frozen, repr=False)
    slack: Array = attrs.field(converter=_frozen, repr=False)
    decay_rate: float
    guarantee: float
    objective: Objective
    disturbance: DisturbanceModel
    witness: Array = attrs.field(converter=_frozen, repr=False)
    bound_scale: float | Array = attrs.field(converter=_scales, repr=False)
    bound_floor: Array = attrs.field(converter=_frozen, repr=False)
    by_cost_to_go: bool = attrs.field(default=False, repr=False)
    memory: Memory = attrs.field(default=Memory(), repr=False)
    pid: PID | None = None
    dt: float | None = attrs.field(default=None, repr=False)
    omitted: tuple[int, ...] = attrs.field(default=(), repr=False)
    state_names: tuple[str, ...] | None = attrs.field(default=None, repr=False)
    input_names: tuple[str, ...] | None = attrs.field(default=None, repr=False)


@attrs.frozen(eq=False)
class GroupClaim:
    """One group of the premise, and the numbers that a claim has for it."""

    group: Group
    multipliers: Array
    slack: Array
    widening: Widening


def group_claims(claim: Claim, premise: Premise) -> list[GroupClaim]:
    """For a premise of several groups, the slack and the widening have a further first axis."""
    count, p = len(premise.groups), claim.slack.shape[-1]
    scales = np.reshape(claim.bound_scale, count)
    widenings = map(Widening, scales.tolist(), claim.bound_floor.reshape(count, p))
    slacks = claim.slack.reshape(count, p, p)
    return list(
        map(GroupClaim, premise.groups, premise.split(claim.multipliers), slacks, widenings)
    )
