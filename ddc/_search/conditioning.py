"""Coordinates in which the bound is the unit ball and all data are of order one.

The inequalities as printed defeat solvers after a change of units, or once an unstable state has
grown. So the search works on the correction ``Δ`` in ``Θ = Θ₀ + noise_root Δ W``. Here ``Θ₀`` is
the least-squares plant, ``W`` whitens the regressors, and ``noise_root`` is a factor of the bound.
That is a congruence of every matrix inequality, so no verdict depends on it.

Of several groups, one is the *lead*: its bound becomes the unit ball. The others are multiplied by
factors that bring their bounds to the same size, and least squares is taken over them all. The
factors are powers of four, whose roots multiply the data without rounding.
"""

from collections.abc import Sequence

import attrs
import numpy as np

from ddc._fitting.regression import Regression, sort_signals
from ddc._premise.groups import Group, Samples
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
    squared_norms,
    triangular_factor,
)
from ddc._support.values import Array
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
        The position of a group, and a factor of its widened bound per transition.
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
        lead = _lead(members)
        noise_root = cholesky(members[lead].mean_bound(members[lead].regression.plant))
        whiten = inverse(noise_root)
        weights = _group_weights(members, lead, whiten)
        regression = _joint_regression(members, weights, order)
        vectors = _transitions(regression, whiten)
        vectors, remainders = _with_remainders(vectors, regression)
        builder = TermBuilder(members, regression, lead, weights, whiten, vectors)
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


def _lead(members: Sequence[WidenedGroup]) -> int:
    """The solver is quickest on the samples of the leading group, so it should have the most."""

    def precedence(j: int) -> tuple[bool, bool, bool, int]:
        group = members[j].group
        return not group.is_prior, isinstance(group, Samples), group.is_tightened, len(group.data)

    return max(range(len(members)), key=precedence)


def _group_weights(members: Sequence[WidenedGroup], lead: int, whiten: Array) -> Array:
    """Powers of four that make the sum of each group's bounds as large as the leading group's."""
    plant = members[lead].regression.plant
    sizes = np.zeros(len(members))
    for j, member in enumerate(members):
        sizes[j] = len(member.group.data) * np.trace(whiten @ member.mean_bound(plant) @ whiten.T)
    exponents = np.rint(np.log2(sizes[lead] / sizes) / 2)
    return np.asarray(4.0**exponents)


def _joint_regression(
    members: Sequence[WidenedGroup], weights: Array, order: list[int] | None
) -> Regression:
    """Weighted least squares on the transitions of all groups."""
    if len(members) == 1:
        return members[0].regression
    data = Dataset.concatenate([member.group.data for member in members])
    squares = [
        member.group.spread(weight * member.fit_weights)
        for member, weight in zip(members, weights, strict=True)
    ]
    return Regression.of(data, np.sqrt(np.concatenate(squares)), order)


def _transitions(regression: Regression, whiten: Array) -> Array:
    """A column for each transition: its residual in units of the bound, and its regressors."""
    vectors = regression.whitened()
    residuals = vectors[: len(whiten)]
    # In place and in pieces, since the data may fill much of the memory.
    for part in chunks(vectors.shape[1]):
        residuals[:, part] = whiten @ residuals[:, part]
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
