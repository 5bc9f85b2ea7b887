"""A law closed around one plant, in state space.

It gives the responses that an engineer looks at: to a set point, to a load on the inputs, and to
sensor noise.
"""

import functools
import math

import attrs
import numpy as np

from ddc._analysis.law import Law
from ddc._analysis.state_space import StateSpace
from ddc._support.linalg import spectral_radius
from ddc._support.values import Array, Complex

# Radians per sample: dense enough for a sensitivity peak, from a time constant of 100,000 samples.
ANGLES = np.union1d(np.geomspace(1e-5, np.pi, 260), np.linspace(0.02, np.pi, 120))
# A response is followed for this many of its slowest time constants, which leave a thousandth.
_TIME_CONSTANTS = 7
# That is at least enough to draw, and at most what can be simulated at once.
_SHORTEST = 32
_LONGEST = 2**15


@attrs.frozen(eq=False, slots=False)
class Feedback:
    """The ``plant`` under the ``law``, without limits."""

    plant: StateSpace
    law: Law

    @functools.cached_property
    def closed(self) -> StateSpace:
        """From the set points, loads on the inputs and sensor noise, to ``y`` and ``u``."""
        plant = self.plant
        law = self.law.state_space()
        n_states = len(plant.A) + len(law.A)
        # Each signal is a matrix that takes it from the loop's states and inputs, side by side.
        sizes = [len(plant.A), len(law.A), len(self.law.tracked), plant.B.shape[1], len(plant.C)]
        x, memory, set_points, loads, noise = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
        y = plant.C @ x
        law_inputs = np.vstack([y + noise, set_points])
        u = law.D @ law_inputs + law.C @ memory
        next_x = plant.A @ x + plant.B @ (u + loads)
        next_memory = law.A @ memory + law.B @ law_inputs
        A, B = np.hsplit(np.vstack([next_x, next_memory]), [n_states])
        C, D = np.hsplit(np.vstack([y, u]), [n_states])
        return StateSpace(A, B, C, D)

    @functools.cached_property
    def radius(self) -> float:
        """The magnitude of the slowest pole."""
        return spectral_radius(self.closed.A)

    @property
    def horizon(self) -> int:
        """The samples in which a stable loop's responses die out."""
        steps = len(self.closed.A) + _TIME_CONSTANTS / max(1 - self.radius, 1 / _LONGEST)
        return min(max(math.ceil(steps), _SHORTEST), _LONGEST)

    def _part(self, which: int) -> StateSpace:
        edges = np.cumsum([len(self.law.tracked), self.plant.B.shape[1]])
        closed = self.closed
        B = np.hsplit(closed.B, edges)[which]
        D = np.hsplit(closed.D, edges)[which]
        return StateSpace(closed.A, B, closed.C, D)

    @property
    def from_set_points(self) -> StateSpace:
        return self._part(0)

    @property
    def from_loads(self) -> StateSpace:
        return self._part(1)

    @property
    def from_noise(self) -> StateSpace:
        return self._part(2)

    def sensitivity(self, angles: Array = ANGLES) -> Complex:
        """From a load on the inputs to the inputs that the plant gets."""
        loads = self.from_loads
        p = len(self.plant.C)
        return StateSpace(loads.A, loads.B, loads.C[p:], np.eye(len(loads.B.T))).at(angles)
