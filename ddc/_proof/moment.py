"""``G = Σ τ_i v_i v_iᵀ``, the only part of a proof that grows with the data."""

import attrs
import numpy as np

from ddc._proof.exact import Rational
from ddc._proof.interval import summing_error
from ddc._support.linalg import EPS, chunks
from ddc._support.transitions import regressor_count, stacked
from ddc._support.values import Array
from ddc.dataset import Dataset

# An error bound that is itself computed in floating point is safe after this factor.
_ROUNDING_OF_BOUND = 1.01


def exact_moment(data: Dataset, weights: Array) -> Rational:
    used = np.flatnonzero(weights)
    G = Rational.diagonal(data.n_states + regressor_count(data))
    for part in chunks(len(used)):
        V = Rational.of(stacked(data, used[part]))
        G = G + (V * Rational.of(weights[used[part]])) @ V.T
    return G


@attrs.frozen(eq=False)
class Enclosure:
    """``C G Cᵀ`` lies within ``radius`` of ``middle``, entry by entry.

    ``C = [[I, Θ₀], [0, W]]`` only keeps the radius small. ``W`` is invertible by construction, so
    no verdict depends on its accuracy.
    """

    C: Array
    middle: Array
    radius: Array

    @classmethod
    def of(cls, data: Dataset, weights: Array, C: Array) -> "Enclosure":
        """Raises ``ArithmeticError`` on overflow or underflow, which the bounds do not allow."""
        with np.errstate(all="raise"):
            middle, energy = np.zeros(C.shape), np.zeros(len(C))
            for part in chunks(len(data)):
                V = stacked(data, part)
                V *= np.sqrt(weights[part])
                whitened = C @ V
                middle += whitened @ whitened.T
                energy += np.einsum("ij,ij->i", V, V)
            # A dot product of length k errs by at most k EPS times that of the magnitudes.
            slip = (len(C) + 2) * EPS * (np.abs(C) @ np.sqrt(energy))
            size = np.sqrt(np.diag(middle))
            radius = np.outer(size + slip, slip) + np.outer(slip, size)
            radius += summing_error(len(data)) * np.outer(size, size)
        # Sums inside BLAS and einsum do not report their exceptions.
        if (
            not np.isfinite(radius).all()
            or (energy[energy > 0] < np.sqrt(np.finfo(float).tiny)).any()
        ):
            raise ArithmeticError("the samples are outside the range of the error bounds")
        return cls(C, np.triu(middle) + np.triu(middle, 1).T, _ROUNDING_OF_BOUND * radius)
