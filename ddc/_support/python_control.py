"""The bridge to python-control."""

from collections.abc import Sequence
from typing import Any

from ddc._support.extras import require
from ddc._support.values import Array
from ddc.errors import DataError


def state_space(*matrices: Array, dt: float | None, **signals: Sequence[str]) -> Any:
    """A discrete system; without a period, one that python-control joins to any period."""
    # python-control reserves the dot for "system.signal".
    names = {kind: [name.replace(".", "_") for name in given] for kind, given in signals.items()}
    return require("control", "control").ss(*matrices, True if dt is None else dt, **names)


def discrete_period(system: Any) -> float | None:
    """The period of a discrete state-space system, if it has one."""
    if not isinstance(system, require("control", "control").StateSpace):
        raise DataError(
            f"system must be a control.StateSpace, not {type(system).__name__}. "
            "Convert it with control.ss(system), choosing the states that you measure."
        )
    if not system.isdtime(strict=True):
        raise DataError(
            "system is continuous or has no time base, but ddc works in discrete time. "
            "Discretise it first, with system.sample(dt) or control.c2d(system, dt)."
        )
    return None if system.dt is True else float(system.dt)
