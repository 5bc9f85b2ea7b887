"""The numbers of a certificate."""

import attrs
import numpy as np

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
    bound_scale: float = attrs.field(repr=False)
    bound_floor: Array = attrs.field(converter=_frozen, repr=False)
    memory: Memory = attrs.field(default=Memory(), repr=False)
    pid: PID | None = None
    dt: float | None = attrs.field(default=None, repr=False)
    omitted: tuple[int, ...] = attrs.field(default=(), repr=False)
    state_names: tuple[str, ...] | None = attrs.field(default=None, repr=False)
    input_names: tuple[str, ...] | None = attrs.field(default=None, repr=False)
