"""The bridge to python-control.

It joins systems by the names of their signals and by their periods. This module translates both, so
that a plant and its law connect without further arguments.
"""

from collections.abc import Sequence
from typing import Any

from ddc._support.extras import require
from ddc._support.values import Array
from ddc.errors import DataError


def state_space(*matrices: Array, dt: float | None, **signals: Sequence[str]) -> Any:
    """A discrete system; without a period, one that python-control joins to any period."""
    # Inputs and outputs are labelled together, so that a plant and its law agree on the labels.
    inputs = signals["inputs"]
    outputs = signals["outputs"]
    label = _labels([*inputs, *outputs])
    names = {kind: [label[name] for name in signals[kind]] for kind in ("inputs", "outputs")}
    if states := signals.get("states"):
        names["states"] = [*map((_labels(states) | label).get, states, states)]
    return require("control", "control").ss(*matrices, True if dt is None else dt, **names)


def _labels(names: Sequence[str]) -> dict[str, str]:
    """python-control reserves the dot for "system.signal", so it becomes an underscore."""
    labels = {name: name for name in names if "." not in name}
    for name in sorted(set(names) - set(labels)):
        label = name.replace(".", "_")
        while label in labels.values():
            label += "_"
        labels[name] = label
    return labels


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
