"""Constraints in conditioned coordinates, and non-negative combinations of them."""

import attrs
import numpy as np

from ddc._support.linalg import chunks, schur_complement, squared_norms
from ddc._support.values import Array, Indices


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
class Terms:
    """Inequalities ``[I Δ] G [I Δ]ᵀ ⪯ level S`` that every consistent plant ``Δ`` meets.

    The first terms are ``G = grams[j]`` with ``S = bounds[j]``. Each column ``v`` of ``samples``
    is one more, with ``G = v vᵀ`` and ``S = I``. Term 0 is the average of all constraints: its
    multiplier is shared by them, which keeps any result as good as the energy bound's.
    """

    grams: Array
    bounds: Array
    samples: Array
    level: float = 1.0

    @classmethod
    def none(cls) -> "Terms":
        return cls(np.zeros((0, 0, 0)), np.zeros((0, 0, 0)), np.zeros((0, 0)))

    def __len__(self) -> int:
        return len(self.grams) + int(self.samples.shape[1])

    @property
    def n(self) -> int:
        return int(self.bounds.shape[1])

    @property
    def size(self) -> int:
        return len(self.samples)

    def take(self, index: Indices) -> "Terms":
        """The terms at ascending positions."""
        dense = index[index < len(self.grams)]
        samples = self.samples[:, index[len(dense) :] - len(self.grams)]
        return Terms(self.grams[dense], self.bounds[dense], samples, self.level)

    def dense(self) -> "Terms":
        """The same terms, each as a pair of matrices."""
        v = self.samples.T
        identities = np.broadcast_to(np.eye(self.n), (len(v), self.n, self.n))
        grams = np.concatenate([self.grams, v[:, :, None] * v[:, None, :]])
        return Terms(grams, np.concatenate([self.bounds, identities]), v.T[:, :0], self.level)

    def weighted(self, multipliers: Array) -> tuple[Array, Array]:
        """``Σ τ_j G_j`` and ``Σ τ_j S_j``."""
        first, rest = multipliers[: len(self.grams)], multipliers[len(self.grams) :]
        G = np.einsum("j,jkl->kl", first, self.grams) + (self.samples * rest) @ self.samples.T
        return G, np.einsum("j,jkl->kl", first, self.bounds) + rest.sum() * np.eye(self.n)

    def combine(self, weights: Weights, back_off: float | None) -> tuple[Array, Array]:
        """The matrix ``Γ`` with ``[I Δ] Γ [I Δ]ᵀ ⪯ 0``, and the slack ``R`` that went into it.

        Without ``back_off`` there is no tightening. With it, ``R`` is the largest that
        ``G ⪰ diag(R, 0)`` allows, less that share of the bound as room for rounding. What this
        costs ``Γ`` is already in ``level``.
        """
        n, order = self.n, np.argsort(weights.index)
        G, S = self.take(weights.index[order]).weighted(weights.values[order])
        R = np.zeros((n, n)) if back_off is None else schur_complement(G, n)
        G[:n, :n] -= self.level * S - np.trace(R) * np.eye(n) + R
        return G, R - (back_off or 0.0) * S

    def prices(self, on_gram: Array, on_bound: Array) -> Array:
        """``⟨on_gram, G⟩ - ⟨on_bound, level S⟩`` for every term."""
        prices, dense = np.empty(len(self)), len(self.grams)
        prices[:dense] = np.tensordot(self.grams, on_gram, 2)
        prices[:dense] -= self.level * np.tensordot(self.bounds, on_bound, 2)
        for part in chunks(self.samples.shape[1]):
            v = self.samples[:, part]
            prices[dense:][part] = np.einsum("ij,ij->j", on_gram @ v, v)
        prices[dense:] -= self.level * np.trace(on_bound)
        return prices

    def energies(self, rows: slice) -> Array:
        """The trace of a diagonal block of every ``G``."""
        dense = np.einsum("jkk->j", self.grams[:, rows, rows])
        return np.append(dense, squared_norms(self.samples[rows]))
