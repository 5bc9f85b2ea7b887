"""Coordinates in which the bound is the unit ball and all data are of order one.

The inequalities as printed defeat solvers after a change of units, or once an unstable state has
grown. So the search works on ``Δ`` in ``Θ = Θ₀ + root Δ W``. Here ``Θ₀`` is the least-squares
plant, ``W`` whitens the regressors, and ``root rootᵀ`` is the bound. That is a congruence of every
matrix inequality, so no verdict depends on it.

Of several groups, one *leads*: its bound becomes the unit ball. The others are multiplied by powers
of four that bring their bounds to the same size, and least squares is taken over them all.
"""

from collections.abc import Sequence

import attrs
import numpy as np

from ddc._fitting.regression import Regression, sort_signals
from ddc._premise.groups import Group, Samples
from ddc._premise.premise import Part, Premise
from ddc._proof.widening import Widening
from ddc._search.rounding import WidenedGroup
from ddc._search.terms import Batch, Terms, Weights
from ddc._support import rational
from ddc._support.linalg import (
    block_diagonal,
    cholesky,
    chunks,
    inverse,
    squared_norms,
    triangular_factor,
)
from ddc._support.values import Array
from ddc.dataset import Dataset


@attrs.frozen(eq=False)
class Conversion:
    """What a unit multiplier on a term adds to the multipliers of one group's constraints.

    Attributes
    ----------
    from_mean
        For the group's mean: an entry for each of its bounds.
    from_own, place
        For the term of a single constraint, likewise; and the positions of these terms.
    """

    from_mean: Array
    from_own: Array
    place: slice


@attrs.frozen(eq=False)
class Conditioned:
    """A premise in the coordinates of the search.

    Attributes
    ----------
    members
        Each group of the premise, with its room for rounding.
    regression
        ``Θ₀`` and ``W``.
    lead
        The position of the group whose widened bound per transition is ``root rootᵀ``.
    group_weights
        What each group's inequalities were multiplied by.
    remainders
        For each relation among the regressors, the factor that scales what rounding left of it
        to one more regressor of ``terms``. It is zero if that adds no direction.
    order
        That of the regressors in every fit.
    spare
        See `sparing`.
    """

    premise: Premise
    members: tuple[WidenedGroup, ...]
    regression: Regression
    lead: int
    root: Array
    group_weights: Array
    terms: Terms
    conversions: tuple[Conversion, ...]
    remainders: Array
    order: list[int] | None
    spare: Array

    @classmethod
    def of(cls, premise: Premise, order: list[int] | None = None) -> "Conditioned":
        members = [WidenedGroup.of(group, order) for group in premise.groups]
        return cls._of_members(members, premise.parts, order)

    @classmethod
    def _of_members(
        cls, members: Sequence[WidenedGroup], parts: tuple[Part, ...], order: list[int] | None
    ) -> "Conditioned":
        premise = Premise(tuple(member.group for member in members), parts)
        lead = max(range(len(members)), key=lambda j: _precedence(members[j].group))
        root = cholesky(members[lead].mean_bound(members[lead].regression.plant))
        whiten = inverse(root)
        weights = _group_weights(members, lead, whiten)
        regression = members[0].regression
        if len(members) > 1:
            regression = _joint_regression(members, weights, order)
        vectors = regression.whitened()
        for part in chunks(vectors.shape[1]):
            vectors[: len(root), part] = whiten @ vectors[: len(root), part]
        vectors, remainders = _with_remainders(vectors, regression)
        builder = _TermBuilder(members, regression, lead, whiten, weights, len(vectors))
        terms, conversions = builder.terms(vectors)
        return cls(
            premise=premise,
            members=tuple(members),
            regression=regression,
            lead=lead,
            root=root,
            group_weights=weights,
            terms=terms,
            conversions=conversions,
            remainders=remainders,
            order=order,
            spare=np.zeros(len(members)),
        )

    def only(self, positions: Sequence[int]) -> "Conditioned":
        """Some of the groups, in coordinates of their own."""
        return self._of_members([self.members[j] for j in positions], (), self.order)

    def with_groups(self, groups: Sequence[Group]) -> "Conditioned":
        """For other bounds on the same data."""
        members = list(map(WidenedGroup.replaced, self.members, groups))
        return self._of_members(members, self.premise.parts, self.order)

    def scaled(self, factor: float) -> "Conditioned":
        """With the bounds of the `noise_groups` multiplied by a factor."""
        groups = list(self.premise.groups)
        for j in self.noise_groups:
            groups[j] = groups[j].scaled(factor)
        return self.with_groups(groups)

    @property
    def noise_groups(self) -> list[int]:
        """The positions of the groups that are no priors, or of all if there are only priors."""
        groups = self.premise.groups
        return [j for j, group in enumerate(groups) if not group.is_prior] or [*range(len(groups))]

    @property
    def n(self) -> int:
        return len(self.root)

    @property
    def data(self) -> Dataset:
        """The transitions of the leading group. All groups have the same signals."""
        return self.premise.groups[self.lead].data

    @property
    def rounding(self) -> Array:
        """For each group, how far rounding can move a residual, as a share of its bound."""
        return np.array([member.rounding for member in self.members])

    def covering(self, level: float) -> "Conditioned":
        """Widen the bounds so that a plant which uses ``level`` of them still fits once rounded.

        The terms get more room still, so that what holds for them holds for the exact data.
        """
        members = []
        rooms = []
        for member, back_off in zip(self.members, self.terms.back_offs, strict=True):
            factor = max(1.0, level * (1 + member.rounding) ** 2 + 1e-10)
            widening = Widening(factor * member.widening.scale, factor * member.widening.floor)
            members.append(attrs.evolve(member, widening=widening))
            for_slack = max(0.0, self.n * (back_off or 0.0) - member.rounding)
            rooms.append(factor * (1 + 2 * member.rounding) ** 2 + for_slack)
        return attrs.evolve(self, members=tuple(members), terms=self.terms.scaled(np.array(rooms)))

    def sparing(self, shares: Array) -> "Conditioned":
        """Make certificates hold even if each group's constraints change by a share of their size.

        The search sees a wider bound, and its multipliers are then raised.
        """
        return attrs.evolve(self, terms=self.terms.scaled((1 + shares) ** 2), spare=shares)

    def plant(self, correction: Array) -> Array:
        """The ``Θ`` that ``Δ`` stands for."""
        return self.regression.plant + self.root @ correction @ self.regression.whitener

    def correction(self, plant: Array) -> Array:
        """The ``Δ`` of a plant with the same residuals."""
        return inverse(self.root) @ (plant - self.regression.plant) @ self.regression.colouring

    def level(self, plant: Array) -> float:
        """The largest share of a widened bound that a plant uses: at most 1 if consistent."""
        return float(np.max([member.levels(plant).max() for member in self.members]))

    def regressors(self, L: Array) -> Array:
        """The columns of ``L``, which are values of ``z``, as the terms measure them."""
        whitened = self.regression.whiten(L)
        used = self.remainders > 0
        if not used.any():
            return whitened
        left = rational.product(self.regression.relations[used], L)
        return np.vstack([whitened, self.remainders[used, None] * left])

    def multipliers(self, weights: Weights) -> list[Array]:
        """For each group, one multiplier for each of its constraints."""
        found = []
        for j, (group, conversion) in enumerate(
            zip(self.premise.groups, self.conversions, strict=True)
        ):
            tau = np.full(
                len(group), conversion.from_mean * weights.values[weights.index == j].sum()
            )
            place = conversion.place
            is_own = (place.start <= weights.index) & (weights.index < place.stop)
            own = weights.index[is_own] - place.start
            factors = np.broadcast_to(conversion.from_own, tau.shape)[own]
            np.add.at(tau, own, factors * weights.values[is_own])
            tau *= 1 + self.spare[j]
            found.append(tau)
        return found


def _precedence(group: Group) -> tuple[bool, bool, bool, int]:
    """The solver is quickest on the samples of the leading group, so it should have the most."""
    return not group.is_prior, isinstance(group, Samples), group.is_tightened, len(group.data)


def _group_weights(members: Sequence[WidenedGroup], lead: int, whiten: Array) -> Array:
    """Powers of four that make the sum of each group's bounds as large as the leading group's."""
    plant = members[lead].regression.plant
    sizes = np.array(
        [len(m.group.data) * np.trace(whiten @ m.mean_bound(plant) @ whiten.T) for m in members]
    )
    return np.asarray(4.0 ** np.rint(np.log2(sizes[lead] / sizes) / 2))


def _joint_regression(
    members: Sequence[WidenedGroup], weights: Array, order: list[int] | None
) -> Regression:
    data = Dataset.concatenate([member.group.data for member in members])
    squares = [m.group.spread(w * m.fit_weights) for m, w in zip(members, weights, strict=True)]
    return Regression.of(data, np.sqrt(np.concatenate(squares)), order)


@attrs.frozen(eq=False)
class _TermBuilder:
    """Turns groups into terms with ``size`` rows. ``whiten`` is the inverse of ``root``."""

    members: Sequence[WidenedGroup]
    regression: Regression
    lead: int
    whiten: Array
    group_weights: Array
    size: int

    def terms(self, vectors: Array) -> tuple[Terms, tuple[Conversion, ...]]:
        """``vectors`` are the weighted transitions of all groups, in the new coordinates."""
        ends = np.cumsum([len(member.group.data) for member in self.members])
        columns = np.split(vectors, ends[:-1], axis=1)
        length = len(self.members[self.lead].group.data)
        mean_bounds = []
        grams = []
        bounds = []
        groups = []
        batches = []
        conversions = []
        start = len(self.members)
        for j, (member, own) in enumerate(zip(self.members, columns, strict=True)):
            group = member.group
            weights = self.group_weights[j] * member.fit_weights
            own_bounds = weights[:, None, None] * self._bounds(member)
            repeats = len(group) / len(own_bounds)
            mean_bounds.append(own_bounds.sum(axis=0) * (repeats / length))
            if j == self.lead and group.errors is None:
                # That is so by the choice of root, and rounding should not blur it.
                mean_bounds[j] = np.diag(np.arange(self.size) < len(self.whiten)).astype(float)
            shares = np.ones(1)
            count = 0
            if isinstance(group, Samples):
                batches.append(Batch(own, mean_bounds[j] * (length / repeats), j))
            elif len(group) > 1:
                blocks = group.grams(own)
                shares = self._sizes(blocks, own_bounds)
                count = len(group)
                grams.append(blocks / shares[:, None, None])
                bounds.append(own_bounds / shares[:, None, None])
                groups.append(np.full(count, j))
            conversions.append(
                Conversion(weights / length, weights / shares, slice(start, start + count))
            )
            start += count
        terms = Terms(
            n=len(self.whiten),
            grams=np.concatenate([[own @ own.T / length for own in columns], *grams]),
            bounds=np.concatenate([mean_bounds, *bounds]),
            groups=np.concatenate([np.arange(len(self.members)), *groups]),
            batches=tuple(sorted(batches, key=lambda batch: batch.group == self.lead)),
            back_offs=tuple(map(self._back_off, self.members)),
        )
        for batch, place in terms.places():
            conversions[batch.group] = attrs.evolve(conversions[batch.group], place=place)
        return terms, tuple(conversions)

    def _bounds(self, member: WidenedGroup) -> Array:
        """``diag(S, errors)`` for each widened bound, after the congruence."""
        n = len(self.whiten)
        group = member.group
        bounds = np.zeros((len(group.bounds), self.size, self.size))
        bounds[:, :n, :n] = self.whiten @ member.widening.bounds(group) @ self.whiten.T
        if group.errors is not None:
            rows = np.vstack([self.whiten @ self.regression.plant, self.regression.whitener])
            rows = block_diagonal(rows, np.zeros((self.size - len(rows), 0)))
            bounds += member.widening.scale * rows @ group.errors @ rows.T
        return bounds

    def _sizes(self, grams: Array, bounds: Array) -> Array:
        """What each block is divided by, so that its multiplier is of order one."""
        n = len(self.whiten)
        bound_sizes = np.einsum("jkk->j", bounds[:, :n, :n]) / n
        return np.asarray((bound_sizes + np.einsum("jkk->j", grams) / self.size) / 2)

    def _back_off(self, member: WidenedGroup) -> float | None:
        if len(self.members) > 1 and member.regression.dependent:
            # Its samples lack a direction of these coordinates, so its slack has no interior.
            return None
        return member.back_off(max(self.regression.cancellation, member.regression.cancellation))


def _with_remainders(vectors: Array, regression: Regression) -> tuple[Array, Array]:
    """Add what rounding left of the relations, since a huge plant could explain noise by it."""
    if not regression.dependent:
        return vectors, np.zeros(0)
    n = regression.data.n_states
    rank = len(regression.independent)
    left = regression.remainders()
    norms = np.sqrt(squared_norms(left.T) / left.shape[1])
    factors = 1 / np.where(norms > 0, norms, np.inf)
    left *= factors[:, None]
    signals = triangular_factor([np.vstack([vectors[n:], left])])
    _, idle = sort_signals(signals, list(range(len(signals))))
    factors[[j - rank for j in idle if j >= rank]] = 0.0
    return np.vstack([vectors, left[factors > 0]]), factors
