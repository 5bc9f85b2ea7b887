"""One inequality's share of the normal matrix of an interior-point iteration.

For the iteration's scaling ``M``, its entries are ``⟨A, M B M⟩`` for all pairs of coefficient
matrices ``A``, ``B``. A general solver multiplies those out. Here nearly all have rank one or
little more, so the entries are products of a few inner products:

- a sample's matrix is ``v vᵀ``, and ``⟨v vᵀ, M w wᵀ M⟩ = (vᵀ M w)²``;
- an entry of a matrix variable touches a few rows and columns, so its matrix is a short sum of
  *crosses* ``e_c wᵀ + w e_cᵀ``.

The remaining *wide* matrices are multiplied out.

References
----------
Benson, Ye and Zhang, "Solving large-scale sparse semidefinite programs for combinatorial
optimization", for coefficients of rank one.
"""

import numpy as np

from ddc._search.solvers.program import Affine
from ddc._support.linalg import chunks
from ddc._support.values import Array, Indices

_MOST_CROSSES = 4
# This many columns at a time stay in the cache.
_PANEL = 64


class Normal:
    """The coefficient matrices of one inequality, sorted by their structure.

    Parameters
    ----------
    affine
        Those of the PICOS variables.
    dense, places
        Further flattened matrices, and the positions of their variables.
    samples, first
        The vectors ``v``, and the position of the first one's multiplier.
    total
        The number of rows of the normal matrix.
    """

    def __init__(
        self, affine: Affine, dense: Array, places: Indices, samples: Array, first: int, total: int
    ) -> None:
        size = len(samples)
        self.samples = samples
        self.own = slice(first, first + samples.shape[1])
        variable = affine.variables
        i, j = np.divmod(affine.entries, size)
        # Each entry goes to the cross of whichever of its two rows is fuller.
        fill = np.bincount(variable * size + i, minlength=first * size)
        rank_i, rank_j = (fill[variable * size + k] * size + k for k in (i, j))
        keep = rank_i >= rank_j
        keys, cross = np.unique((variable * size + i)[keep], return_inverse=True)
        vectors = np.zeros((len(keys), size))
        vectors[cross, j[keep]] = np.where(i == j, affine.values / 2, affine.values)[keep]
        owners, starts, counts = np.unique(keys // size, return_index=True, return_counts=True)
        # Layer k holds the k-th cross of each variable, those with the most crosses first.
        order = np.argsort(-counts, kind="stable")
        narrow = order[counts[order] <= _MOST_CROSSES]
        wide = owners[counts > _MOST_CROSSES]
        layers = [starts[narrow[counts[narrow] > k]] + k for k in range(_MOST_CROSSES)]
        chosen = np.concatenate(layers)
        self.narrow = owners[narrow]
        self.layers = [len(layer) for layer in layers]
        self.rows = keys[chosen] % size
        self.vectors = vectors[chosen]
        self.wide = np.append(wide, places)
        self.matrices = np.vstack([affine.dense(wide), dense]).reshape(-1, size, size)
        used = np.append(self.narrow, self.wide)
        self._entries = (total * used[:, None] + used).ravel()

    def _summed(self, crosses: Array) -> Array:
        """Add up the rows of each variable's crosses, in place."""
        start = self.layers[0]
        for count in self.layers[1:]:
            crosses[:count] += crosses[start : start + count]
            start += count
        return crosses[: self.layers[0]]

    def add_to(self, H: Array, scaling: Array) -> None:
        """Add to the upper triangle of ``H``, for ``M = scaling scalingᵀ``. Samples come last."""
        narrow = self.narrow
        wide = self.wide
        first = self.own.start
        units = scaling[self.rows]
        vectors = self.vectors @ scaling
        v = self.samples.T @ scaling
        doubled = 2 * vectors
        half = np.empty((len(units), len(narrow)))
        # The matrix is symmetric, so form one triangle and add its transpose at the end.
        products = np.zeros((len(units), _PANEL))
        for part in chunks(len(units), _PANEL):
            left = units[part].T.copy()
            right = vectors[part].T.copy()
            above = slice(part.stop)
            panel = products[:, : left.shape[1]]
            np.multiply(units[above] @ left, doubled[above] @ right, out=panel[above])
            panel[above] += (doubled[above] @ left) * (units[above] @ right)
            panel[part] /= 2
            panel[part.stop :] = 0.0
            half[part] = self._summed(panel).T
        scaled = scaling.T @ self.matrices @ scaling
        flat = scaled.reshape(len(scaled), len(scaling) ** 2)
        split = len(narrow)
        corner = np.zeros((split + len(wide),) * 2)
        corner[:split, :split] = self._summed(half)
        corner[:split, split:] = self._summed(np.einsum("wak,ak->aw", units @ scaled, doubled))
        corner[split:, split:] = flat @ flat.T / 2
        np.add.at(H.reshape(-1), self._entries, (corner + corner.T).ravel())
        on_axes = scaling @ v.T
        for part in chunks(len(v), _PANEL):
            panel = v[part].T.copy()
            columns = H[:, self.own][:, part]
            inner = v[: part.stop] @ panel
            columns[first : first + len(inner)] += np.square(inner, out=inner)
            products = doubled @ panel
            products *= on_axes[self.rows, part]
            columns[narrow] += self._summed(products)
            columns[wide] += np.einsum("wkj,kj->wj", scaled @ panel, panel)
