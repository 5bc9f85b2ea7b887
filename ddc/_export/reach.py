"""How far a true reading can move in one step.

The guard of the running law is a nonlinearity that no proof covers, so it must leave true readings
alone. It doubts only a jump that the inputs cannot have caused, and that the law could not answer
within its limits either. Both grow in proportion to the spans of the inputs, which are known only
at the start. So a design keeps a table, and the *reach* of the signals is ``table @ spans``.
"""

import math
import sys

import numpy as np

from ddc._analysis.feedback import Feedback
from ddc._analysis.law import Law
from ddc._analysis.state_space import StateSpace
from ddc._support.values import Array

# The rig may answer its inputs this much more strongly than the fitted plant does.
_ROOM = 2.0
# A pulse response is followed for this many steps. What lasts longer changes little in one step.
_STEPS = 1024
# A jump counts as missing for so many steps in a row. That outlasts a glitch, and is the longest
# that the loop stays open if the jump is true.
PATIENCE = 3
# A reading that cannot be squared is no measurement. Below that, no product with a gain overflows.
TOO_LARGE = math.sqrt(sys.float_info.max)


def reach_table(loop: Feedback, sizes: Array) -> Array | None:
    """Of shape ``(p, m)``. None for a law that forgets a reading at once, and needs no guard.

    The ``sizes`` of the inputs make it independent of their units.
    """
    law = loop.law
    if not law.tracked and not law.from_output.any():
        return None
    return _ROOM * _largest_effect(loop.plant) + answer_table(law, sizes)


def _largest_effect(plant: StateSpace) -> Array:
    """The most that an input within a unit span can change each output in one step.

    That is the sum of the magnitudes of the changes in the pulse response. Taken from the frequency
    response, the response of an unstable mode runs backwards in time and dies out. The sum then
    holds for every motion that the inputs can still bring back.
    """
    # Half a step off the usual grid, no angle falls on an integrator's pole.
    angles = 2 * np.pi * (np.arange(_STEPS) + 0.5) / _STEPS
    change = 1 - np.exp(-1j * angles)
    pulse_response = np.fft.ifft(change[:, None, None] * plant.at(angles), axis=0)
    return np.asarray(np.abs(pulse_response).sum(axis=0))


def answer_table(law: Law, sizes: Array) -> Array:
    """The jumps that throw the inputs twice across unit spans, in the sense of least squares.

    So of the inputs that answer a signal, the widest decides.
    """
    return throwing_table(_influence(law), sizes)


def throwing_table(influence: Array, sizes: Array) -> Array:
    """The same for any signals, from how far a unit jump in each moves each input."""
    gains = influence.T / sizes
    total = (gains**2).sum(axis=1, keepdims=True)
    return np.asarray(_ROOM * gains / sizes / np.where(total > 0, total, 1.0))


def _influence(law: Law) -> Array:
    """The most that a unit spike in each measurement moves each input, at once or later."""
    influence = np.abs(law.on_output) + np.abs(law.on_error) @ law.selection
    remembered = law.from_output
    # A spike has passed through every filter after this many steps.
    for _ in range(len(law.recall)):
        influence = np.maximum(influence, np.abs(law.on_memory @ remembered))
        remembered = law.recall @ remembered
    return np.asarray(influence)
