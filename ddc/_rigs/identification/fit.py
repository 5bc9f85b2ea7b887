"""A plant that explains a log, from either family of fits.

Both families end in this one type, as the coefficients of a `Memory`. So whatever judges, proves or
draws a fit need not know how it was found.
"""

import math

import attrs
import numpy as np

from ddc._premise.filters import laguerre
from ddc._premise.path_region import PathFits
from ddc._premise.regressors import columns_of, input_count, taps
from ddc._premise.simulation import Linearisation
from ddc._premise.simulation_region import polynomial_map
from ddc._support.linalg import spectral_radius
from ddc._support.values import Array, Indices
from ddc.memory import Memory

# Fits whose criteria are within this of the best are its rivals. For one parameter, that is about
# three standard errors.
RIVAL_MARGIN = 10.0
# Loggers are tested for writing the input up to this many rows late.
MOST_LATENESS = 5
# What each row of lateness adds to a criterion. A late fit with a further term can copy any fit,
# and this keeps such copies from being rivals.
LATENESS_PENALTY = 4.0


@attrs.frozen(eq=False)
class Fit:
    """``y(t+1) = plant z(t)``, for the regressors ``z`` of a memory.

    Attributes
    ----------
    score
        The Bayesian information criterion, on a scale that all fits of one log share.
    linearisation
        For a fit by simulation, what its `OutputErrorRegion` stores.
    """

    memory: Memory
    plant: Array
    score: float
    linearisation: Linearisation | PathFits | None = None

    @property
    def n_inputs(self) -> int:
        return input_count(self.memory, self.plant)

    @property
    def _columns(self) -> Indices:
        return columns_of(self.memory, len(self.plant), self.n_inputs)

    @property
    def radius(self) -> float:
        """The largest magnitude of the plant's poles."""
        p = len(self.plant)
        F, g = laguerre(self.memory.order, self.memory.pole)
        filters = np.kron(np.column_stack([g, F]), np.eye(p))
        return spectral_radius(np.vstack([self.plant[:, self._columns[:p].T.ravel()], filters]))

    @property
    def sign(self) -> float:
        """That of the determinant of the numerator at rest, for as many inputs as outputs."""
        p = len(self.plant)
        a = self.memory.pole
        at_rest = np.full(self.memory.order, math.sqrt((1 + a) / (1 - a)))
        at_rest[0] = 1.0
        inputs = [j for j, _ in taps(self.memory, p, self.n_inputs)]
        by_tap = self.plant[:, self._columns[p:]] @ at_rest
        return float(np.linalg.slogdet(by_tap @ np.eye(self.n_inputs)[inputs])[0])

    def remembered_by(self, memory: Memory) -> "Fit":
        """The same fit by simulation, in a memory with another pole or a higher order."""
        p = len(self.plant)
        old_shift, old_weights = polynomial_map(self.memory.order, self.memory)
        shift, weights = polynomial_map(self.memory.order, memory)
        own = np.eye(p, len(self._columns))[:, :, None]
        changed = weights[:, : self.memory.order] @ np.linalg.inv(old_weights)
        blocks = (self.plant[:, self._columns] - own * old_shift) @ changed.T + own * shift
        plant = np.zeros((p, blocks[0].size))
        plant[:, columns_of(memory, p, self.n_inputs)] = blocks
        return attrs.evolve(self, memory=memory, plant=plant)
