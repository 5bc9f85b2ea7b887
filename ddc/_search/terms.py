"""Constraints in conditioned coordinates, and non-negative combinations of them.

A *term* is one quadratic inequality on the plant, to which the S-procedure gives a multiplier.
Those of single samples have rank one and may number millions, so they are kept as the columns of a
`Batch`.
"""

import itertools
from collections.abc import Iterator

import attrs
import numpy as np

from ddc._support.linalg import chunks, schur_complement, squared_norms
from ddc._support.values import Array, Indices

# Samples are weighted by these powers of their regressors' size, until they outweigh their errors.
_EMPHASES = (1, 2, 4)


@attrs.frozen(eq=False)
class Weights:
    """Multipliers on a few terms. A term may be listed more than once."""

    index: Indices
    values: Array

    def __add__(self, other: "Weights") -> "Weights":
        return Weights(np.append(self.index, other.index), np.append(self.values, other.values))

    def __mul__(self, factor: float) -> "Weights":
        return Weights(self.index, self.values * factor)


@attrs.frozen(eq=False)
class Batch:
    """A term for each column ``v`` of ``vectors``, with ``G = v vᵀ`` and the one ``bound``."""

    vectors: Array
    bound: Array
    group: int

    def __len__(self) -> int:
        return int(self.vectors.shape[1])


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
    """

    n: int
    grams: Array
    bounds: Array
    groups: Indices
    batches: tuple[Batch, ...]
    back_offs: tuple[float | None, ...]

    @classmethod
    def none(cls) -> "Terms":
        """For a program without multipliers."""
        empty = np.zeros((0, 0, 0))
        return cls(0, empty, empty, np.zeros(0, dtype=np.intp), (), ())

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

    def dense(self, *, keep_last: bool = False) -> "Terms":
        """The same terms in the same order, with the batches multiplied out."""
        kept = self.batches[-1:] if keep_last else ()
        grams = [self.grams]
        bounds = [self.bounds]
        groups = [self.groups]
        for batch in self.batches[: len(self.batches) - len(kept)]:
            v = batch.vectors.T
            grams.append(v[:, :, None] * v[:, None, :])
            bounds.append(np.broadcast_to(batch.bound, grams[-1].shape))
            groups.append(np.full(len(batch), batch.group))
        return attrs.evolve(
            self,
            grams=np.concatenate(grams),
            bounds=np.concatenate(bounds),
            groups=np.concatenate(groups),
            batches=kept,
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
        Gamma = (G - S).sum(axis=0)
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
            if np.linalg.eigvalsh((G - S).sum(axis=0)[n:, n:]).min(initial=1.0) > 0:
                return weights
        return None

    def savings(self, on_grams: Array, on_bound: Array) -> Array:
        """For every term, what a unit multiplier would save: ``⟨on_grams, G⟩ - ⟨on_bound, S⟩``."""
        savings = np.empty(len(self))
        savings[: len(self.grams)] = np.einsum("jkl,jkl->j", self.grams, on_grams[self.groups])
        savings[: len(self.grams)] -= np.tensordot(self.bounds, on_bound, 2)
        for batch, place in self.places():
            for part in chunks(len(batch)):
                v = batch.vectors[:, part]
                savings[place][part] = np.einsum("ij,ij->j", on_grams[batch.group] @ v, v)
            savings[place] -= np.sum(on_bound * batch.bound)
        return savings

    def energies(self, rows: slice) -> Array:
        """The trace of a diagonal block of every ``G``."""
        dense = np.einsum("jkk->j", self.grams[:, rows, rows])
        return np.concatenate([dense, *(squared_norms(b.vectors[rows]) for b in self.batches)])
