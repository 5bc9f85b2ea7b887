"""Notice experiments in which an unstable plant's state outgrew floating point.

Such data look uninformative under any model, so the study would report a false "infeasible".
"""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from ddc._search.refusals import HARMFUL_GROWTH
from ddc.dataset import Dataset
from ddc.system import LinearSystem

# Exponential growth over this share of the steps stays below a thousandfold.
_SAFE_SHARE = 1 / 4


@attrs.frozen
class Runaway:
    """An experiment of ``length`` transitions, whose state was too large after ``steps``."""

    length: int
    steps: int


def find_runaway(
    plant: LinearSystem, data: Dataset, epsilon: float, restart_every: int | None
) -> Runaway | None:
    """Judge the data and not the poles: a subclass's experiment may well be in closed loop."""
    drive = np.abs(plant.B).max() * np.abs(data.inputs).max() + math.sqrt(epsilon)
    (late,) = (np.abs(data.next_states).max(axis=0) / HARMFUL_GROWTH > drive).nonzero()
    if not drive or not late.size:
        return None
    return Runaway(len(data), int((late % (restart_every or len(data))).min()) + 1)


def advice(runaways: Sequence[Runaway], restart_every: int | None) -> str:
    """What went wrong in these experiments, and a value of ``restart_every`` that avoids it."""
    steps = min(runaway.steps for runaway in runaways)
    lengths = ", ".join(map(str, sorted({runaway.length for runaway in runaways})))
    instead = "" if restart_every is None else f" instead of {restart_every}"
    return (
        f"The plant is unstable, and its state ran away within {steps} steps in experiments of "
        f"length {lengths}. Rounding errors then swamp the input and the noise, so those trials "
        'can report "infeasible", or too large a set, whatever the model. '
        f"Pass restart_every={math.ceil(_SAFE_SHARE * steps)}{instead}."
    )
