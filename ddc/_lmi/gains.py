"""The gains that a design may choose from."""

import attrs
import numpy as np

from ddc import _exact
from ddc._regression import Regression
from ddc._values import Array


@attrs.frozen(eq=False)
class Gains:
    """The gains ``base + directions F`` for any ``F``, which is their rows ``free``.

    Data say nothing about a direction that they never excited, so the closed loop must not
    enter it: an input that followed other signals in the data has to go on following them.
    """

    base: Array
    directions: Array
    free: list[int]
    has_offset: bool

    @classmethod
    def only(cls, gain: Array, has_offset: bool) -> "Gains":
        return cls(gain, np.zeros((len(gain), 0)), [], has_offset)

    @classmethod
    def excited(cls, regression: Regression) -> "Gains":
        """Those that obey the relations in data whose states are independent."""
        n, m = regression.data.n_states, regression.data.n_inputs
        bound = [j - n for j in regression.dependent]
        free = [j for j in range(m) if j not in bound]
        base, directions = np.zeros((m, n)), np.eye(m)[:, free]
        base[bound] -= regression.relations[:, :n]
        directions[bound] -= regression.relations[:, n : n + m][:, free]
        return cls(base, directions, free, regression.data.has_offset)

    def nearest(self, gain: Array) -> Array:
        """The member with the same free rows, shortened so that simple relations hold exactly."""
        if len(self.free) == len(gain):
            return gain
        fractions, exponents = np.frexp(gain[self.free])
        rows = np.vstack(
            [np.eye(gain.shape[1]), np.ldexp(np.rint(fractions * 2**36), exponents - 36)]
        )
        return _exact.product(np.hstack([self.base, self.directions]), rows)

    def regressors(self, states: Array, inputs: Array) -> Array:
        """``[x; u]``, and a zero row for the offset, which no gain acts on."""
        return np.vstack([states, inputs, np.zeros((int(self.has_offset), states.shape[1]))])

    def closure(self, gain: Array) -> Array:
        """``L = [I; K]``."""
        return self.regressors(np.eye(gain.shape[1]), gain)

    @property
    def steering(self) -> Array:
        """The change of ``L`` with ``F``."""
        return self.regressors(np.zeros((self.base.shape[1], len(self.free))), self.directions)
