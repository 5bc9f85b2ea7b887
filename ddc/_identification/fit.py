"""A plant that explains a log, from either family of fits.

Both families end in this one type, as the coefficients of a `Memory`. So whatever judges, proves or
draws a fit need not know how it was found.
"""

import math

import attrs
import numpy as np
from numpy.typing import NDArray

from ddc._premise.filters import laguerre
from ddc._premise.simulation import Linearisation
from ddc._support.linalg import spectral_radius
from ddc._support.values import Array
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
    linearisation: Linearisation | None = None

    @property
    def n_inputs(self) -> int:
        return int(self.plant.shape[1]) // self.memory.order - len(self.plant)

    @property
    def on_inputs(self) -> NDArray[np.bool_]:
        """Which columns of ``plant`` act on the inputs and their filters."""
        p = len(self.plant)
        lags = self.memory.order - 1
        sizes = [p, self.n_inputs, lags * p, lags * self.n_inputs]
        return np.repeat([False, True, False, True], sizes)

    @property
    def radius(self) -> float:
        """The largest magnitude of the plant's poles."""
        p = len(self.plant)
        F, g = laguerre(self.memory.order, self.memory.pole)
        filters = np.kron(np.column_stack([g, F]), np.eye(p))
        return spectral_radius(np.vstack([self.plant[:, ~self.on_inputs], filters]))

    @property
    def sign(self) -> float:
        """That of the determinant of the numerator at rest, for as many inputs as outputs."""
        a = self.memory.pole
        at_rest = np.full(self.memory.order, math.sqrt((1 + a) / (1 - a)))
        at_rest[0] = 1.0
        blocks = self.plant[:, self.on_inputs].reshape(len(self.plant), self.memory.order, -1)
        return float(np.linalg.slogdet(np.einsum("j,pjm->pm", at_rest, blocks))[0])
