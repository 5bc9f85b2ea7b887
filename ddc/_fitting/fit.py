"""A plant, and how far its residuals reach.

A minimax fit seldom has to be exact. It is enough to know that it is below a bound, or that no
plant is. So a fit carries an upper and a lower bound on the optimum.
"""

import attrs
import numpy as np

from ddc._support.linalg import chunks, squared_norms
from ddc._support.values import Array


@attrs.frozen(eq=False)
class MinimaxFit:
    """A plant ``Δ`` whose largest squared residual is ``upper``. None gets below ``lower``."""

    correction: Array
    lower: float
    upper: float


def residual_levels(vectors: Array, correction: Array, whiten: Array | None = None) -> Array:
    """The squared norm of ``whiten [I Δ] v`` for each column ``v``."""
    explain = np.hstack([np.eye(len(correction)), correction])
    if whiten is not None:
        explain = whiten @ explain
    parts = chunks(vectors.shape[1])
    return np.concatenate([squared_norms(explain @ vectors[:, part]) for part in parts])
