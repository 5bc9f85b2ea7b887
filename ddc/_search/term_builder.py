"""From the groups of a premise to the `Terms` of the search, and back to their multipliers.

Each group gives one term for the mean of its constraints. A group of several constraints also gives
a term for each of them. Every term is scaled so that its multiplier is of order one, and a
`Conversion` records that scale, so that a certificate can be written in the user's units.
"""

import functools
from collections.abc import Sequence

import attrs
import numpy as np

from ddc._fitting.regression import Regression
from ddc._premise.groups import Samples
from ddc._premise.lift import Lift
from ddc._search.rounding import WidenedGroup
from ddc._search.terms import Batch, Rows, Terms, Weights
from ddc._support.linalg import block_diagonal, inverse
from ddc._support.values import Array


@attrs.frozen(eq=False)
class Conversion:
    """What a unit multiplier on a term adds to the multipliers of one group's constraints.

    Attributes
    ----------
    group, count
        The position of the group, which is also that of its mean among the terms, and the number
        of its constraints.
    from_mean
        For the term of the mean: an entry for each of the group's bounds.
    from_own
        The same for the term of a single constraint.
    place
        The positions of the terms of single constraints.
    """

    group: int
    count: int
    from_mean: Array
    from_own: Array
    place: slice

    def multipliers(self, weights: Weights) -> Array:
        """One for each of the group's constraints."""
        on_mean = weights.values[weights.index == self.group].sum()
        tau = np.full(self.count, self.from_mean * on_mean)
        is_own = (self.place.start <= weights.index) & (weights.index < self.place.stop)
        constraints = weights.index[is_own] - self.place.start
        factors = np.broadcast_to(self.from_own, self.count)[constraints]
        np.add.at(tau, constraints, factors * weights.values[is_own])
        return tau


@attrs.frozen(eq=False, slots=False)
class TermBuilder:
    """The change of coordinates that `Conditioned` has chosen.

    Attributes
    ----------
    members, regression, lead, group_weights, noise_root
        As in `Conditioned`.
    vectors
        The weighted transitions of all groups in the new coordinates, side by side.
    """

    members: Sequence[WidenedGroup]
    regression: Regression
    lead: int
    group_weights: Array
    noise_root: Array
    vectors: Array

    @functools.cached_property
    def whiten(self) -> Array:
        return inverse(self.noise_root)

    def build(self) -> tuple[Terms, tuple[Conversion, ...]]:
        """The terms, and a conversion for each group."""
        ends = np.cumsum([len(member.group.data) for member in self.members])
        columns = np.split(self.vectors, ends[:-1], axis=1)
        length = len(self.members[self.lead].group.data)
        # The dense terms begin with the mean of each group. Those of single blocks follow.
        grams = [own @ own.T / length for own in columns]
        bounds = [self._mean_bound(j, length) for j in range(len(self.members))]
        owners = list(range(len(self.members)))
        batches = []
        conversions = []
        for j, member in enumerate(self.members):
            group = member.group
            first_term = len(grams)
            sizes = np.ones(1)
            if isinstance(group, Samples):
                batches.append(Batch(columns[j], bounds[j] * (length / len(group)), j))
            elif len(group) > 1:
                block_grams = group.grams(columns[j])
                block_bounds = self._weighted_bounds(j)
                sizes = self._block_sizes(block_grams, block_bounds)
                grams.extend(block_grams / sizes[:, None, None])
                bounds.extend(block_bounds / sizes[:, None, None])
                owners += [j] * len(group)
            weights = self._weights(j)
            place = slice(first_term, len(grams))
            conversions.append(Conversion(j, len(group), weights / length, weights / sizes, place))
        terms = Terms(
            n=len(self.whiten),
            grams=np.array(grams),
            bounds=np.array(bounds),
            groups=np.array(owners),
            # The shortcut reweights the last batch, so that is the leading group's.
            batches=tuple(sorted(batches, key=lambda batch: batch.group == self.lead)),
            back_offs=tuple(self._back_off(member) for member in self.members),
            rows=self._rows((np.array(grams) + np.array(bounds))[: len(self.members)]),
        )
        # The terms of samples come after all the dense ones, so their places are known only now.
        for batch, place in terms.places():
            conversions[batch.group] = attrs.evolve(conversions[batch.group], place=place)
        return terms, tuple(conversions)

    def _rows(self, means: Array) -> Rows | None:
        groups = [member.group for member in self.members]
        if all(group.rows is None for group in groups):
            return None
        lift = Lift.of(groups)
        n = len(self.noise_root)
        return Rows(
            selectors=tuple(self.noise_root[group.bounded_rows] for group in groups),
            slots=np.array([lift.slots(group) for group in groups]),
            reaches=means[:, n:, n:],
        )

    def _weights(self, j: int) -> Array:
        """What each bound of group ``j``, and the transitions under it, are multiplied by."""
        return np.asarray(self.group_weights[j] * self.members[j].fit_weights)

    def _mean_bound(self, j: int, length: int) -> Array:
        """The sum of the bounds of all constraints of group ``j``, over ``length``."""
        group = self.members[j].group
        if j == self.lead and group.errors is None and group.rows is None:
            # It is the unit ball by the choice of coordinates, and rounding should not blur that.
            is_residual = np.arange(len(self.vectors)) < len(self.whiten)
            return np.diag(is_residual).astype(float)
        constraints_each = len(group) / len(group.bounds)
        return np.asarray(self._weighted_bounds(j).sum(axis=0) * (constraints_each / length))

    def _weighted_bounds(self, j: int) -> Array:
        """``diag(S, errors)`` for each widened bound of group ``j``, after the congruence."""
        member = self.members[j]
        group = member.group
        n = len(self.whiten)
        size = len(self.vectors)
        bounds = np.zeros((len(group.bounds), size, size))
        whiten = self.whiten[:, group.bounded_rows]
        bounds[:, :n, :n] = whiten @ member.widening.bounds(group) @ whiten.T
        if group.errors is not None:
            plant = self.regression.plant[group.bounded_rows]
            rows = np.vstack([whiten @ plant, self.regression.whitener])
            rows = block_diagonal(rows, np.zeros((size - len(rows), 0)))
            bounds += member.widening.scale * rows @ group.errors @ rows.T
        return np.asarray(self._weights(j)[:, None, None] * bounds)

    def _block_sizes(self, grams: Array, bounds: Array) -> Array:
        """What each block is divided by: the mean of the diagonals of its data and its bound."""
        n = len(self.whiten)
        bound_sizes = np.einsum("jkk->j", bounds[:, :n, :n]) / n
        data_sizes = np.einsum("jkk->j", grams) / len(self.vectors)
        return np.asarray((bound_sizes + data_sizes) / 2)

    def _back_off(self, member: WidenedGroup) -> float | None:
        """See `Terms.back_offs`."""
        if len(self.members) > 1 and member.regression.dependent:
            # Its samples lack a direction of these coordinates, so its slack has no interior.
            return None
        return member.back_off(max(self.regression.cancellation, member.regression.cancellation))
