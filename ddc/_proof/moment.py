"""``G = Σ τ_i v_i v_iᵀ``, the only part of a proof that grows with the data.

Here ``v_i`` is a transition and ``τ_i`` its multiplier. A million of them are summed in floating
point, with a bound on the error, and in rationals only if that leaves a condition open.

References
----------
Higham, "Accuracy and stability of numerical algorithms".
"""

import functools
import operator
from typing import Generic

import attrs
import numpy as np

from ddc._fitting.regression import Regression
from ddc._premise.lift import Lift
from ddc._proof.claim import GroupClaim
from ddc._proof.exact import Matrix, Rational, exact_moment
from ddc._proof.interval import ROUNDING_OF_BOUND, Interval, summing_error
from ddc._support.linalg import EPS, block_diagonal, chunks
from ddc._support.values import Array
from ddc._transitions import stacked
from ddc.dataset import Dataset


@attrs.frozen(eq=False)
class Enclosure(Generic[Matrix]):
    """``C G Cᵀ`` lies within ``radius`` of ``middle``, entry by entry. None stands for zero.

    ``C = [[I, Θ₀], [0, W]]`` only keeps the radius small. ``W`` is invertible by construction, so
    no verdict depends on its accuracy.
    """

    C: Array
    middle: Matrix
    radius: Array | None


@attrs.frozen(eq=False, slots=False)
class Moment:
    """``G`` for some groups, on the lifted plant. Each form is computed once, when it is needed.

    ``regressions`` are those of the groups' restricted data.
    """

    claims: list[GroupClaim]
    regressions: list[Regression]
    witness: Array

    @classmethod
    def of(
        cls, claims: list[GroupClaim], regressions: list[Regression], witness: Array
    ) -> "Moment":
        """Groups for which all numbers are zero add nothing, and so need no lift."""
        used = [j for j, own in enumerate(claims) if own.multipliers.any() or own.slack.any()] or [
            0
        ]
        return cls([claims[j] for j in used], [regressions[j] for j in used], witness)

    @functools.cached_property
    def lift(self) -> Lift:
        return Lift.of(own.group for own in self.claims)

    @functools.cached_property
    def exact(self) -> Enclosure[Rational]:
        parts = (
            exact_moment(own.group.data, own.weights).copied(self.lift.embedding(own.group))
            for own in self.claims
        )
        G = functools.reduce(operator.add, parts)
        return Enclosure(np.eye(len(G)), G, None)

    def enclosed(self, kind: type[Matrix]) -> Enclosure[Matrix]:
        """Summed in floating point. Raises ``ArithmeticError`` if that has no error bounds."""
        C, G = self._summed
        return Enclosure(C, kind.of(G.middle), G.radius)

    @functools.cached_property
    def _summed(self) -> tuple[Array, Interval]:
        """With the same ``W`` in each slot, the lifted ``C`` times ``E`` is ``E`` times ``C``."""
        C = self._congruence()
        parts = (
            _sum_of(own.group.data, own.weights, C).copied(self.lift.embedding(own.group))
            for own in self.claims
        )
        p = len(self.witness)
        lifted = block_diagonal(np.eye(p), *[C[p:, p:]] * len(self.lift.cells))
        lifted[:p, p:] = self.lift.plant(C[:p, p:])
        return lifted, functools.reduce(operator.add, parts)

    def _congruence(self) -> Array:
        is_on_all_rows = all(own.group.rows is None for own in self.claims)
        if len(self.claims) == 1 and is_on_all_rows:
            return self.regressions[0].congruence()
        data = Dataset.concatenate([own.group.data for own in self.claims])
        # Least squares must weigh each group about as G does, or it would not whiten G.
        means = np.array([np.abs(own.weights).mean() for own in self.claims])
        powers = np.ldexp(1.0, np.frexp(means / means.max())[1] // 2)
        lengths = [len(own.group.data) for own in self.claims]
        regression = Regression.of(data, np.repeat(powers, lengths))
        if is_on_all_rows:
            return regression.congruence()
        # Least squares would also fit the rows that a group says nothing of.
        return attrs.evolve(regression, plant=self.witness).congruence()


def _sum_of(data: Dataset, weights: Array, C: Array) -> Interval:
    """``C G Cᵀ``. Raises ``ArithmeticError`` on overflow or underflow, which void the bounds."""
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
    if not np.isfinite(radius).all() or (energy[energy > 0] < np.sqrt(np.finfo(float).tiny)).any():
        raise ArithmeticError("the samples are outside the range of the error bounds")
    return Interval(np.triu(middle) + np.triu(middle, 1).T, ROUNDING_OF_BOUND * radius)
