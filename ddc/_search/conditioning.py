"""Coordinates in which the bound is the unit ball and all data are of order one.

The inequalities as printed defeat solvers after a change of units, or once an unstable state has
grown. So the search works on the correction ``Δ`` in ``Θ = Θ₀ + noise_root Δ W``. Here ``Θ₀`` is
the least-squares plant, ``W`` whitens the regressors, and ``noise_root`` is a factor of the bound.
That is a congruence of every matrix inequality, so no verdict depends on it.

Of several groups, one is the *lead*: its bound becomes the unit ball. The others are multiplied by
factors that bring their bounds to the same size, and least squares is taken over them all. The
factors are powers of four, whose roots multiply the data without rounding. If the lead bounds only
some rows, each row takes its unit from the first group that bounds it.
"""

from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from ddc._fitting.regression import Regression, sort_signals
from ddc._premise.groups import Group, Samples
from ddc._premise.lift import Lift
from ddc._premise.premise import Part, Premise
from ddc._premise.regressors import residual_in_words
from ddc._proof.widening import Widening
from ddc._search.rounding import WidenedGroup
from ddc._search.term_builder import Conversion, TermBuilder
from ddc._search.terms import Terms, Weights
from ddc._support import rational
from ddc._support.linalg import (
    cholesky,
    chunks,
    inverse,
    spectral_norm,
    squared_norms,
    triangular_factor,
)
from ddc._support.values import Array, Indices
from ddc._transitions import origin
from ddc.dataset import Dataset

# A plant that meets a bound with equality is given this much room, for the rounding of its level.
_LEVEL_ROUNDING = 1e-10


@attrs.frozen(eq=False)
class Conditioned:
    """A premise in the coordinates of the search.

    Attributes
    ----------
    members
        Each group of the premise, with its room for rounding.
    regression
        ``Θ₀`` and ``W``.
    lead, noise_root
        The position of a group, and a factor of the widened bound per transition.
    group_weights
        What each group's inequalities were multiplied by.
    terms
        The constraints on ``Δ``.
    conversions
        For each group, the way back from multipliers on the terms to those of a certificate.
    remainders
        For each relation among the regressors, the factor that scales what rounding left of it
        to one more regressor of ``terms``. It is zero if that adds no direction.
    order
        The sequence in which every fit tests the regressors for dependence on earlier ones.
    slip
        For each group, the share by which its constraints may change: see `allowing_slip`.
    """

    premise: Premise
    members: tuple[WidenedGroup, ...]
    regression: Regression
    lead: int
    noise_root: Array
    group_weights: Array
    terms: Terms
    conversions: tuple[Conversion, ...]
    remainders: Array
    order: list[int] | None
    slip: Array

    @classmethod
    def of(cls, premise: Premise, order: list[int] | None = None) -> "Conditioned":
        members = [WidenedGroup.of(group, order) for group in premise.groups]
        return cls._of_members(members, premise.parts, order)

    @classmethod
    def _of_members(
        cls, members: Sequence[WidenedGroup], parts: tuple[Part, ...], order: list[int] | None
    ) -> "Conditioned":
        ranking = sorted(range(len(members)), key=lambda j: _precedence(members[j]), reverse=True)
        lead = ranking[0]
        noise_root = _noise_root([members[j] for j in ranking])
        whiten = inverse(noise_root)
        weights = _group_weights(members, lead, whiten)
        regression = _joint_regression(members, weights, order)
        vectors = _transitions(regression, whiten, members)
        vectors, remainders = _with_remainders(vectors, regression)
        builder = TermBuilder(members, regression, lead, weights, noise_root, vectors)
        terms, conversions = builder.build()
        return cls(
            premise=Premise(tuple(member.group for member in members), parts),
            members=tuple(members),
            regression=regression,
            lead=lead,
            noise_root=noise_root,
            group_weights=weights,
            terms=terms,
            conversions=conversions,
            remainders=remainders,
            order=order,
            slip=np.zeros(len(members)),
        )

    def only(self, positions: Sequence[int]) -> "Conditioned":
        """Some of the groups, in coordinates of their own."""
        return self._of_members([self.members[j] for j in positions], (), self.order)

    def cells(self) -> Iterator[tuple[Indices, "Conditioned | None"]]:
        """The rows of each cell of the lift, and the groups on just those, as a smaller plant's."""
        for rows in self.premise.lift.cells:
            own = [m for m in self.members if m.group.rows == tuple(rows)]
            restricted = [attrs.evolve(m, group=m.group.restricted) for m in own]
            yield rows, self._of_members(restricted, (), None) if own else None

    def with_groups(self, groups: Sequence[Group]) -> "Conditioned":
        """For other bounds on the same data."""
        members = [old.replaced(new) for old, new in zip(self.members, groups, strict=True)]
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
        on_noise = [j for j, group in enumerate(groups) if not group.is_prior]
        return on_noise or list(range(len(groups)))

    @property
    def n(self) -> int:
        """The number of measured signals, which a loop with a memory calls ``p``."""
        return len(self.noise_root)

    @property
    def unit_group(self) -> int | None:
        """The position of the group whose bound is the unit ball."""
        return self.lead if self.members[self.lead].group.rows is None else None

    @property
    def data(self) -> Dataset:
        """The transitions of the leading group. All groups have the same signals."""
        return self.premise.groups[self.lead].data

    @property
    def meaning_of_bound(self) -> str:
        """A sentence for a message, if the bound is on the residuals of a memory."""
        source = origin(self.data)
        return "" if source is None else residual_in_words(source[0])

    @property
    def rounding(self) -> Array:
        """For each group, how far rounding can move a residual, as a share of its bound."""
        return np.array([member.rounding for member in self.members])

    def covering(self, level: float) -> "Conditioned":
        """Widen the bounds so that a plant which uses ``level`` of them still fits once rounded.

        The terms get more room still, so that what holds for them holds for the exact data.
        """
        members = []
        factors_on_terms = []
        for member, back_off in zip(self.members, self.terms.back_offs, strict=True):
            factor = max(1.0, level * (1 + member.rounding) ** 2 + _LEVEL_ROUNDING)
            widening = Widening(factor * member.widening.scale, factor * member.widening.floor)
            members.append(attrs.evolve(member, widening=widening))
            with_rounding = factor * (1 + 2 * member.rounding) ** 2
            # A slack keeps a share of the bound for rounding (see Terms.back_offs), and so gains
            # less than the terms assume, in each of n directions.
            for_back_off = max(0.0, self.n * (back_off or 0.0) - member.rounding)
            factors_on_terms.append(with_rounding + for_back_off)
        terms = self.terms.scaled(np.array(factors_on_terms))
        return attrs.evolve(self, members=tuple(members), terms=terms)

    def allowing_slip(self, shares: Array) -> "Conditioned":
        """Make certificates hold even if each group's constraints change by a share of their size.

        The search sees a wider bound, and its multipliers are then raised.
        """
        return attrs.evolve(self, terms=self.terms.scaled((1 + shares) ** 2), slip=shares)

    def plant(self, correction: Array) -> Array:
        """The ``Θ`` that ``Δ`` stands for."""
        return self.regression.plant + self.noise_root @ correction @ self.regression.whitener

    def correction(self, plant: Array) -> Array:
        """The ``Δ`` of a plant with the same residuals."""
        return (
            inverse(self.noise_root) @ (plant - self.regression.plant) @ self.regression.colouring
        )

    def level(self, plant: Array) -> float:
        """The largest share of a widened bound that a plant uses: at most 1 if consistent."""
        return float(np.max([member.levels(plant).max() for member in self.members]))

    def regressors(self, values: Array) -> Array:
        """Columns of values of ``z``, as the terms measure them: whitened, and with remainders."""
        whitened = self.regression.whiten(values)
        is_used = self.remainders > 0
        if not is_used.any():
            return whitened
        left_over = rational.product(self.regression.relations[is_used], values)
        return np.vstack([whitened, self.remainders[is_used, None] * left_over])

    def multipliers(self, weights: Weights) -> list[Array]:
        """For each group, one multiplier for each of its constraints."""
        return [
            conversion.multipliers(weights) * (1 + slip)
            for conversion, slip in zip(self.conversions, self.slip, strict=True)
        ]


def _precedence(member: WidenedGroup) -> tuple[int, ...]:
    """The shortcut works on the samples of the leading group, so it should have the most."""
    group = member.group
    is_sampled = isinstance(group, Samples)
    return not group.is_prior, not group.is_implied, is_sampled, group.is_tightened, len(group.data)


def _noise_root(ranked: Sequence[WidenedGroup]) -> Array:
    if ranked[0].group.rows is None:
        return cholesky(ranked[0].mean_bound)
    squares = np.ones(ranked[0].group.data.n_states)
    for member in reversed(ranked):
        squares[member.group.bounded_rows] = np.diag(member.mean_bound)
    return np.diag(np.sqrt(squares))


def _group_weights(members: Sequence[WidenedGroup], lead: int, whiten: Array) -> Array:
    """Powers of four that make the sum of each group's bounds as large as the leading group's.

    In a lift all rows share ``W``, so what is known of one row must not outweigh the data in it.
    """
    has_rows = any(member.group.rows is not None for member in members)
    reference = members[lead]
    sizes = np.zeros(len(members))
    for j, member in enumerate(members):
        group = member.group
        on_rows = whiten[:, group.bounded_rows]
        size = np.trace(on_rows @ member.mean_bound @ on_rows.T)
        if has_rows:
            order = np.argsort(group.columns)[reference.group.columns]
            white = reference.regression.whitener @ member.regression.colouring[order]
            size = max(size / len(group.bounded_rows), spectral_norm(white) ** 2)
        sizes[j] = len(group.data) * size
    exponents = np.rint(np.log2(sizes[lead] / sizes) / 2)
    return np.asarray(4.0**exponents)


def _joint_regression(
    members: Sequence[WidenedGroup], weights: Array, order: list[int] | None
) -> Regression:
    """Weighted least squares on the transitions of all groups, each for the rows that it bounds."""
    groups = [member.group for member in members]
    if len(members) == 1 and groups[0].rows is None:
        return members[0].regression

    def fitted(positions: Sequence[int]) -> Regression:
        data = Dataset.concatenate([groups[j].data for j in positions])
        squares = [groups[j].spread(weights[j] * members[j].fit_weights) for j in positions]
        return Regression.of(data, np.sqrt(np.concatenate(squares)), order)

    joint = fitted(range(len(members)))
    if all(group.rows is None for group in groups):
        return joint
    plant = np.zeros(joint.plant.shape)
    for rows in Lift.of(groups).cells:
        if positions := [j for j, group in enumerate(groups) if rows[0] in group.bounded_rows]:
            plant[rows] = fitted(positions).plant[rows]
    return attrs.evolve(joint, plant=plant)


def _transitions(regression: Regression, whiten: Array, members: Sequence[WidenedGroup]) -> Array:
    """A column for each transition: its residual in units of the bound, and its regressors."""
    vectors = regression.whitened()
    ends = np.cumsum([len(member.group.data) for member in members])
    by_group = np.split(vectors[: len(whiten)], ends[:-1], axis=1)
    for member, residuals in zip(members, by_group, strict=True):
        rows = member.group.bounded_rows
        # In place and in pieces, since the data may fill much of the memory.
        for part in chunks(residuals.shape[1]):
            residuals[:, part] = whiten[:, rows] @ residuals[rows, part]
    return vectors


def _with_remainders(vectors: Array, regression: Regression) -> tuple[Array, Array]:
    """The transitions with further regressors, and `Conditioned.remainders`.

    Signals that depend on each other do so only up to rounding. A huge plant could explain noise by
    what is left of such a relation, so that remainder has to be a regressor too.
    """
    if not regression.dependent:
        return vectors, np.zeros(0)
    remainders = regression.remainders()
    sizes = np.sqrt(squared_norms(remainders.T) / remainders.shape[1])
    factors = 1 / np.where(sizes > 0, sizes, np.inf)
    remainders *= factors[:, None]
    regressors = vectors[regression.data.n_states :]
    signals = triangular_factor([np.vstack([regressors, remainders])])
    _, dependent = sort_signals(signals, list(range(len(signals))))
    redundant = [j - len(regressors) for j in dependent if j >= len(regressors)]
    factors[redundant] = 0.0
    return np.vstack([vectors, remainders[factors > 0]]), factors
