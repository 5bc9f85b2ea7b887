"""The loops that a design chooses among: known dynamics, uncertain plants and allowed gains.

The plants are written as a linear fractional model. The least-squares plant is the nominal part.
The unknown ``Δ`` acts on the whitened regressors, and enters where the noise does.
"""

import attrs
import numpy as np

from ddc._proof.dynamics import Dynamics
from ddc._search.conditioning import Conditioned
from ddc._search.gains import Gains
from ddc._support.values import Array
from ddc._transitions import regressor_count


@attrs.frozen(eq=False)
class Problem:
    """Values ``v`` of ``[ξ; u]`` lead to ``ξ⁺ = nominal(v) + noise Δ excitation(v)``.

    The ``witness`` is one consistent plant.
    """

    conditioned: Conditioned
    dynamics: Dynamics
    gains: Gains
    witness: Array

    @property
    def noise(self) -> Array:
        return self.dynamics.H @ self.conditioned.noise_root

    @property
    def steering(self) -> Array:
        """The change of ``[I; K]`` with the free part of the gain."""
        return np.vstack([np.zeros((self.dynamics.n, len(self.gains.free))), self.gains.directions])

    def regressors(self, columns: Array) -> Array:
        return self.dynamics.regressors(columns, regressor_count(self.conditioned.data))

    def nominal(self, columns: Array) -> Array:
        """The next state of the least-squares plant."""
        return self.response(self.conditioned.regression.plant, columns)

    def response(self, plant: Array, columns: Array) -> Array:
        """The next state of any plant."""
        measured = plant @ self.regressors(columns)
        return self.dynamics.known @ columns + self.dynamics.H @ measured

    def excitation(self, columns: Array) -> Array:
        """The regressors in conditioned coordinates: large where the data say little."""
        return self.conditioned.regressors(self.regressors(columns))
