"""Constraints in conditioned coordinates, and non-negative combinations of them.

A *term* is one quadratic inequality on the plant, to which the S-procedure gives a multiplier.
Those of single samples have rank one and may number millions, so they are kept as the columns of a
`Batch`.
"""

import contextlib
import functools
import itertools
from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from ddc._support.linalg import chunks, schur_complement, squared_norms
from ddc._support.values import Array, Indices

# Samples are weighted by these powers of their regressors' size, until they outweigh their errors.
_EMPHASES = (1, 2, 4)
# On a unit diagonal, no constraint reaches a direction with an eigenvalue below this.
_UNREACHED = 1e-12


@attrs.frozen(eq=False)
class Weights:
    """Multipliers on a few terms. A term may be listed more than once."""

    index: Indices
    values: Array

    def __add__(self, other: "Weights") -> "Weights":
        return Weights(np.append(self.index, other.index), np.append(self.values, other.values))

    def __mul__(self, factor: float) -> "Weights":
        return Weights(self.index, self.values * factor)

    def larger_than(self, share: float) -> "Weights":
        """Those that exceed this share of the largest."""
        is_kept = self.values > share * self.values.max()
        return Weights(self.index[is_kept], self.values[is_kept])

    def merged(self) -> "Weights":
        """With each term listed once."""
        index, places = np.unique(self.index, return_inverse=True)
        return Weights(index, np.bincount(places, self.values).astype(np.float64))


@attrs.frozen(eq=False)
class Batch:
    """A term for each column ``v`` of ``vectors``, with ``G = v vᵀ`` and the one ``bound``."""

    vectors: Array
    bound: Array
    group: int

    def __len__(self) -> int:
        return int(self.vectors.shape[1])


@attrs.frozen(eq=False, slots=False)
class Rows:
    """How the terms of groups on some rows join the others, in the lift of ``_premise/lift``.

    Attributes
    ----------
    selectors
        For each group, the matrix that takes its rows from a residual. Its terms are inequalities
        only after that.
    slots
        For each group, the factor with which its regressors go into each slot.
    reaches
        For each group, the regressors' block of its mean ``G + S``.
    """

    selectors: tuple[Array, ...]
    slots: Array
    reaches: Array

    @functools.cached_property
    def hidden(self) -> Array:
        """For each group, the map from its regressors to the slots on which no gain acts.

        Those are whitened together, and directions that no group reaches are left out.
        """
        maps = np.array(
            [np.kron(own[1:, None], np.eye(len(self.reaches[0]))) for own in self.slots]
        )
        reach = (maps @ self.reaches @ maps.transpose(0, 2, 1)).sum(axis=0)
        sizes = np.sqrt(np.where(np.diag(reach) > 0, np.diag(reach), 1.0))
        values, vectors = np.linalg.eigh(reach / sizes / sizes[:, None])
        is_reached = values > _UNREACHED
        whiten = (vectors[:, is_reached] / np.sqrt(values[is_reached])).T / sizes
        return np.asarray(whiten @ maps)


@attrs.frozen(eq=False)
class Terms:
    """Inequalities ``[I Δ] (G - S) [I Δ]ᵀ ⪯ 0`` that every consistent plant ``Δ`` meets.

    ``S`` has the size of ``G``, and is zero outside its leading ``n`` rows and columns unless the
    regressors have errors. The *dense* terms come first, and then those of the ``batches``.

    The very first terms are the means of the groups. The multiplier of a mean is shared by the
    group's constraints, which keeps any result as good as the energy bound's.

    Attributes
    ----------
    grams, bounds, groups
        For each dense term ``G``, ``S`` and the position of its group in the premise.
    back_offs
        For each group, the share of its bound that tightening leaves for rounding, or None if it
        is not tightened.
    rows
        None if every group bounds all rows.
    """

    n: int
    grams: Array
    bounds: Array
    groups: Indices
    batches: tuple[Batch, ...]
    back_offs: tuple[float | None, ...]
    rows: Rows | None = None

    @classmethod
    def none(cls) -> "Terms":
        """For a program without multipliers."""
        empty = np.zeros((0, 0, 0))
        return cls(0, empty, empty, np.zeros(0, dtype=np.intp), (), ())

    @classmethod
    def side_by_side(cls, parts: Sequence["Terms"]) -> tuple["Terms", list[Indices]]:
        """For one program with several proofs, and the positions of each part's terms in it.

        The groups of each part are numbered after those of the parts before.
        """
        count = parts[0].group_count
        batches = (
            attrs.evolve(batch, group=batch.group + j * count)
            for j, part in enumerate(parts)
            for batch in part.batches
        )
        joined = cls(
            parts[0].n,
            np.concatenate([part.grams for part in parts]),
            np.concatenate([part.bounds for part in parts]),
            np.concatenate([part.groups + j * count for j, part in enumerate(parts)]),
            tuple(batches),
            parts[0].back_offs * len(parts),
        )
        owners = joined.owners // count
        return joined, [np.flatnonzero(owners == j) for j in range(len(parts))]

    @property
    def owners(self) -> Indices:
        """The group of each term."""
        return np.concatenate([self.groups, *(np.full(len(b), b.group) for b in self.batches)])

    def __len__(self) -> int:
        return len(self.grams) + sum(map(len, self.batches))

    @property
    def size(self) -> int:
        return int(self.grams.shape[1])

    @property
    def group_count(self) -> int:
        return len(self.back_offs)

    @property
    def means(self) -> Weights:
        """A multiplier of 1 on the mean of each group."""
        return Weights(np.arange(self.group_count), np.ones(self.group_count))

    @property
    def last_batch(self) -> Batch:
        """The samples that the coordinates were chosen for. It is empty if there are none."""
        if self.batches:
            return self.batches[-1]
        return Batch(np.zeros((self.size, 0)), np.zeros((self.size, self.size)), 0)

    def leading_places(self) -> list[tuple[Batch, slice]]:
        """The `places` of the last batch, or in a lift those of all."""
        places = list(self.places())
        return places[-1:] if self.rows is None else places

    def selector(self, group: int) -> Array:
        return np.eye(self.n) if self.rows is None else self.rows.selectors[group]

    def lifts(self, lift: Array) -> list[Array]:
        """For each group, a ``lift`` of ``Γ`` above any further rows for the hidden slots."""
        if self.rows is None:
            return [lift] * self.group_count
        n = self.n
        return [
            np.block([[lift[:, :n], slots[0] * lift[:, n:]], [np.zeros((len(hidden), n)), hidden]])
            for slots, hidden in zip(self.rows.slots, self.rows.hidden, strict=True)
        ]

    def summed(self, matrices: Array) -> Array:
        """The sum of a matrix for each group. A Schur complement removes any hidden slots."""
        if self.rows is None:
            return np.asarray(matrices.sum(axis=0))
        pairs = zip(self.lifts(np.eye(self.size)), matrices, strict=True)
        return schur_complement(np.sum([E @ own @ E.T for E, own in pairs], axis=0), self.size)

    def places(self) -> Iterator[tuple[Batch, slice]]:
        """Each batch, and the positions of its terms."""
        start = len(self.grams)
        for batch in self.batches:
            yield batch, slice(start, start + len(batch))
            start += len(batch)

    def scaled(self, factors: Array) -> "Terms":
        """With the bounds of each group multiplied by its factor."""
        batches = (attrs.evolve(b, bound=factors[b.group] * b.bound) for b in self.batches)
        bounds = factors[self.groups, None, None] * self.bounds
        return attrs.evolve(self, bounds=bounds, batches=tuple(batches))

    def take(self, index: Indices) -> "Terms":
        """The terms at ascending positions."""
        batches = []
        for batch, place in self.places():
            own = index[(place.start <= index) & (index < place.stop)] - place.start
            batches.append(attrs.evolve(batch, vectors=batch.vectors[:, own]))
        dense = index[index < len(self.grams)]
        return attrs.evolve(
            self,
            grams=self.grams[dense],
            bounds=self.bounds[dense],
            groups=self.groups[dense],
            batches=tuple(batches),
        )

    def dense(self) -> "Terms":
        """The same terms in the same order, with the batches multiplied out."""
        grams = [self.grams]
        bounds = [self.bounds]
        groups = [self.groups]
        for batch in self.batches:
            v = batch.vectors.T
            grams.append(v[:, :, None] * v[:, None, :])
            bounds.append(np.broadcast_to(batch.bound, grams[-1].shape))
            groups.append(np.full(len(batch), batch.group))
        return attrs.evolve(
            self,
            grams=np.concatenate(grams),
            bounds=np.concatenate(bounds),
            groups=np.concatenate(groups),
            batches=(),
        )

    def weighted(self, multipliers: Array) -> tuple[Array, Array]:
        """``Σ τ_j G_j`` and ``Σ τ_j S_j`` for each group."""
        members = self.groups == np.arange(self.group_count)[:, None]
        dense = members * multipliers[: len(self.grams)]
        G = np.tensordot(dense, self.grams, 1)
        S = np.tensordot(dense, self.bounds, 1)
        for batch, place in self.places():
            G[batch.group] += (batch.vectors * multipliers[place]) @ batch.vectors.T
            S[batch.group] += multipliers[place].sum() * batch.bound
        return G, S

    def combine(self, weights: Weights) -> tuple[Array, Array]:
        """The matrix ``Γ`` with ``[I Δ] Γ [I Δ]ᵀ ⪯ 0``, and each group's slack ``R`` within it.

        In a tightened group, ``R`` is the largest that ``G ⪰ diag(R, 0)`` allows, less the share
        ``back_off`` of the bound as room for rounding. What this costs ``Γ`` is already in the
        bounds.
        """
        n = self.n
        order = np.argsort(weights.index)
        G, S = self.take(weights.index[order]).weighted(weights.values[order])
        Gamma = self.summed(G - S)
        slacks = np.zeros((self.group_count, n, n))
        for group, back_off in enumerate(self.back_offs):
            if back_off is None:
                continue
            try:
                R = schur_complement(G[group], n)
            except np.linalg.LinAlgError:
                # The weighted samples leave a direction out, which only another group can bound.
                continue
            shape = self.bounds[group, :n, :n]
            Gamma[:n, :n] += np.trace(np.linalg.solve(shape, R)) * shape - R
            slacks[group] = R - back_off * S[group, :n, :n]
        return Gamma, slacks

    def confining(self) -> Weights | None:
        """Multipliers whose ``Γ`` confines the plants to an ellipsoid, if any are found.

        The means do, unless the errors of the regressors outweigh them in some direction. Then
        the largest regressors may still stand out from their errors.
        """
        n = self.n
        batch = self.last_batch
        samples = np.arange(len(self) - len(batch), len(self))
        sizes = squared_norms(batch.vectors[n:])
        emphases = ((sizes / sizes.max()) ** exponent for exponent in _EMPHASES if sizes.any())
        emphasised = (Weights(samples, each / each.sum()) for each in emphases)
        for weights in itertools.chain([self.means], emphasised):
            G, S = self.take(weights.index).weighted(weights.values)
            with contextlib.suppress(np.linalg.LinAlgError):
                if np.linalg.eigvalsh(self.summed(G - S)[n:, n:]).min(initial=1.0) > 0:
                    return weights
        return None

    def savings(self, on_grams: Array, on_bounds: Array) -> Array:
        """For every term, what a unit multiplier would save: ``⟨on_grams, G⟩ - ⟨on_bounds, S⟩``.

        Both have a matrix for each group.
        """
        savings = np.empty(len(self))
        savings[: len(self.grams)] = np.einsum("jkl,jkl->j", self.grams, on_grams[self.groups])
        savings[: len(self.grams)] -= np.einsum("jkl,jkl->j", self.bounds, on_bounds[self.groups])
        for batch, place in self.places():
            for part in chunks(len(batch)):
                v = batch.vectors[:, part]
                savings[place][part] = np.einsum("ij,ij->j", on_grams[batch.group] @ v, v)
            savings[place] -= np.sum(on_bounds[batch.group] * batch.bound)
        return savings

    def energies(self, rows: slice) -> Array:
        """The trace of a diagonal block of every ``G``."""
        dense = np.einsum("jkk->j", self.grams[:, rows, rows])
        return np.concatenate([dense, *(squared_norms(b.vectors[rows]) for b in self.batches)])
