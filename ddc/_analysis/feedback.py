"""A law closed around one plant."""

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
# A response is followed for this many of its slowest time constants, within these lengths.
_TIME_CONSTANTS, _SHORTEST, _LONGEST = 7, 32, 2**15


@attrs.frozen(eq=False, slots=False)
class Feedback:
    plant: StateSpace
    law: Law

    @functools.cached_property
    def closed(self) -> StateSpace:
        """From the set points, loads on the inputs and sensor noise, to ``y`` and ``u``."""
        plant = self.plant
        law = self.law.state_space()
        n, m = plant.B.shape
        p = len(plant.C)
        w = len(law.A)
        t = len(self.law.tracked)
        heard = np.hstack([plant.C, np.zeros((p, w + t + m)), np.eye(p)])
        heard = np.vstack([heard, np.eye(t, len(heard.T), n + w)])
        u = law.D @ heard + law.C @ np.eye(w, len(heard.T), n)
        x = plant.A @ np.eye(n, len(u.T)) + plant.B @ (u + np.eye(m, len(u.T), n + w + t))
        states = np.vstack([x, law.A @ np.eye(w, len(u.T), n) + law.B @ heard])
        outputs = np.vstack([plant.C @ np.eye(n, len(u.T)), u])
        return StateSpace(*np.hsplit(states, [n + w]), *np.hsplit(outputs, [n + w]))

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
