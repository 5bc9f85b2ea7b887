"""``G = Σ τ_i v_i v_iᵀ``, the only part of a proof that grows with the data.

Here ``v_i`` is a transition and ``τ_i`` its multiplier. A million of them are summed in floating
point, with a bound on the error, and in rationals only if that leaves a condition open.

References
----------
Higham, "Accuracy and stability of numerical algorithms".
"""

import functools
import operator

import attrs
import numpy as np

from ddc._fitting.regression import Regression
from ddc._proof.claim import GroupClaim
from ddc._proof.exact import Rational
from ddc._proof.interval import ROUNDING_OF_BOUND, summing_error
from ddc._support.linalg import EPS, chunks
from ddc._support.values import Array
from ddc._transitions import regressor_count, stacked
from ddc.dataset import Dataset


def exact_moment(data: Dataset, weights: Array) -> Rational:
    """``Σ weights[i] v_i v_iᵀ`` without rounding."""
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
            middle = np.zeros(C.shape)
            energy = np.zeros(len(C))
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
        return cls(C, np.triu(middle) + np.triu(middle, 1).T, ROUNDING_OF_BOUND * radius)


@attrs.frozen(eq=False, slots=False)
class Moment:
    """``G`` for some groups, in either arithmetic. Each is computed once, when it is needed.

    ``regressions`` are those of the groups' own data.
    """

    claims: list[GroupClaim]
    regressions: list[Regression]

    @functools.cached_property
    def exact(self) -> Rational:
        parts = (exact_moment(c.group.data, c.group.spread(c.multipliers)) for c in self.claims)
        return functools.reduce(operator.add, parts)

    @functools.cached_property
    def enclosure(self) -> Enclosure:
        """Raises ``ArithmeticError`` if there is none."""
        used = [j for j, own in enumerate(self.claims) if own.multipliers.any()] or [0]
        claims = [self.claims[j] for j in used]
        weights = [own.group.spread(own.multipliers) for own in claims]
        if len(used) == 1:
            congruence = self.regressions[used[0]].congruence()
            return Enclosure.of(claims[0].group.data, weights[0], congruence)
        data = Dataset.concatenate([own.group.data for own in claims])
        # Least squares must weigh each group about as G does, or it would not whiten G.
        means = np.array([np.abs(each).mean() for each in weights])
        powers = np.ldexp(1.0, np.frexp(means / means.max())[1] // 2)
        regression = Regression.of(data, np.repeat(powers, list(map(len, weights))))
        return Enclosure.of(data, np.concatenate(weights), regression.congruence())
