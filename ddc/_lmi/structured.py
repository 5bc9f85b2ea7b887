"""CVXOPT's cone solver, with linear algebra that exploits the rank-one columns of samples."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import cvxopt
import cvxopt.lapack
import cvxopt.solvers
import numpy as np

from ddc._lmi.program import Answer, Program
from ddc._terms import Terms
from ddc._values import Array, Indices

# Below this many entries in the constraint matrix, Python's overhead outweighs the structure.
_SMALL = 40_000
_BATCH = 128


def solve(program: Program, terms: Terms, options: Mapping[str, Any]) -> Answer:
    """Call ``conelp`` with its own options, so that the global ones play no part."""
    entries = (program.length + len(terms)) * sum(item.size**2 for item in program.inequalities)
    small = entries < _SMALL
    cone = _Cone(program, terms.dense() if small else terms)
    cost, budget = program.gradients
    count, equality = len(terms), {}
    if program.budget is not None:
        cone.budget = np.append(budget, np.full(count, 1 / program.cap))
        equality = {"A": cvxopt.matrix(cone.budget[None]), "b": cvxopt.matrix(1.0)}
    result = cvxopt.solvers.conelp(
        cvxopt.matrix(np.append(cost, np.full(count, program.toll))),
        cone.matrix() if small else cone.multiply,
        cvxopt.matrix(np.concatenate([np.zeros(count), *(b.offset for b in program.blocks)])),
        {"l": count, "q": [], "s": [item.size for item in program.inequalities]},
        kktsolver="chol" if small else cone.factor,
        options=dict(options),
        **equality,
    )
    if result["x"] is None or result["z"] is None:
        raise ArithmeticError(f"CVXOPT reports '{result['status']}' for a solvable problem")
    x = _view(result["x"]).copy()
    return Answer(x[: program.length], x[program.length :], cone.matrices(_view(result["z"])))


def _view(vector: Any) -> Array:
    return np.asarray(vector).reshape(-1)


@functools.cache
def _triangle(size: int) -> tuple[Indices, Indices, Array, Indices]:
    """Rows, columns and weights that pack a symmetric matrix, and the way to fill one.

    CVXOPT maintains only the lower triangle in column-major order: numpy's upper one.
    """
    rows, columns = np.triu_indices(size)
    i, j = np.indices((size, size))
    fill = np.minimum(i, j) * size + np.maximum(i, j)
    return rows, columns, np.where(rows == columns, 1.0, np.sqrt(2)), fill


class _Block:
    """One matrix inequality, as a linear map of dense variables and of samples' multipliers.

    The dense variables are those of PICOS, the multipliers of the dense terms, and the sum of
    the samples' multipliers, which carries the bound that they all share.
    """

    def __init__(self, program: Program, position: int, terms: Terms) -> None:
        item, affine = program.inequalities[position], program.blocks[position]
        self.size, self.used, self.dense = item.size, affine.used, affine.coefficients
        self.samples = np.zeros((item.size, 0))
        if item.lift is not None:
            grams = np.concatenate([terms.grams, np.zeros((1, terms.size, terms.size))])
            bounds = terms.level * np.concatenate([terms.bounds, np.eye(terms.n)[None]])
            self.dense = np.vstack([self.dense, item.lifted(grams, bounds)])
            self.used = np.append(self.used, program.length + np.arange(len(grams)))
            self.samples = item.full_lift @ terms.samples

    def forward(self, dense: Array, tau: Array) -> Array:
        matrix = (dense[self.used] @ self.dense).reshape(self.size, self.size)
        return matrix + (self.samples * tau) @ self.samples.T if self.samples.size else matrix

    def backward(self, Z: Array, dense: Array, tau: Array) -> None:
        dense[self.used] += self.dense @ Z.ravel()
        if self.samples.size:
            tau += np.einsum("ij,ij->j", Z @ self.samples, self.samples)

    def add_normal(self, scaling: Array, H: Array, split: int) -> None:
        """Add the inner products ``⟨sᵀ A s, sᵀ B s⟩`` of all pairs of columns ``A``, ``B``."""
        size = self.size
        rows, columns, weights, _ = _triangle(size)
        packed = np.empty((len(self.dense), len(rows)))
        for start in range(0, len(packed), _BATCH):
            half = self.dense[start : start + _BATCH].reshape(-1, size) @ scaling
            scaled = (scaling.T @ half.reshape(-1, size, size)).reshape(-1, size * size)
            packed[start : start + _BATCH] = scaled.take(rows * size + columns, axis=1) * weights
        H[np.ix_(self.used, self.used)] += packed @ packed.T
        if self.samples.size:
            v = scaling.T @ self.samples
            # ⟨v vᵀ, w wᵀ⟩ = (vᵀ w)², so the samples' block is an elementwise square.
            H[split:, split:] += np.square(v.T @ v)
            mixed = (packed * weights) @ (v[rows] * v[columns])
            H[self.used, split:] += mixed
            H[split:, self.used] += mixed.T


class _Cone:
    """The map ``-G`` from ``x = [variables; τ]`` to ``[τ; matrices]``, and its KKT systems."""

    def __init__(self, program: Program, terms: Terms) -> None:
        self.blocks = [_Block(program, k, terms) for k in range(len(program.inequalities))]
        self.first, self.count = program.length, len(terms)
        self.split = program.length + len(terms.grams)
        self.budget: Array | None = None
        stops = (self.count + np.cumsum([block.size**2 for block in self.blocks])).tolist()
        self.places = list(map(slice, [self.count, *stops], stops))

    def matrix(self) -> Any:
        """``G`` itself, when all terms are dense."""
        G = np.zeros((self.split + 1, self.places[-1].stop))
        G[self.first : self.split, : self.count] = -np.eye(self.count)
        for block, place in zip(self.blocks, self.places, strict=True):
            G[block.used, place] = -block.dense
        return cvxopt.matrix(G[:-1].T)

    def matrices(self, z: Array) -> list[Array]:
        pairs = zip(self.blocks, self.places, strict=True)
        return [z[place][_triangle(block.size)[3]] for block, place in pairs]

    def _forward(self, x: Array) -> list[Array]:
        tau = x[self.split :]
        dense = np.append(x[: self.split], tau.sum())
        return [block.forward(dense, tau) for block in self.blocks]

    def _backward(self, linear: Array, matrices: list[Array]) -> Array:
        dense, tau = np.zeros(self.split + 1), np.zeros(self.first + self.count - self.split)
        for block, Z in zip(self.blocks, matrices, strict=True):
            block.backward(Z, dense, tau)
        x = np.append(dense[:-1], tau + dense[-1])
        x[self.first :] += linear
        return x

    def multiply(
        self, x: Any, y: Any, alpha: float = 1.0, beta: float = 0.0, trans: str = "N"
    ) -> None:
        """``y := alpha G x + beta y``, or the same with ``Gᵀ``."""
        source, target = _view(x), _view(y)
        if trans == "N":
            image = np.concatenate([source[self.first :], *map(np.ravel, self._forward(source))])
        else:
            image = self._backward(source[: self.count], self.matrices(source))
        target[:] = beta * target - alpha * image

    def _normal(self, linear: Array, scalings: list[Array]) -> Array:
        """``Gᵀ W⁻¹ W⁻ᵀ G``."""
        split, length = self.split, self.first + self.count
        H = np.zeros((length + 1, length + 1))
        for block, scaling in zip(self.blocks, scalings, strict=True):
            block.add_normal(scaling, H, split + 1)
        # Hand the row and column of the sum to the multipliers that it stands for.
        H[split + 1 :] += H[split]
        H[:, split + 1 :] += H[:, split, None]
        H[split:-1] = H[split + 1 :]
        H[:, split:-1] = H[:, split + 1 :]
        own = np.arange(self.first, length)
        H[own, own] += linear**2
        return H[:-1, :-1]

    def factor(self, W: Mapping[str, Any]) -> Callable[[Any, Any, Any], None]:
        """The ``kktsolver`` of ``conelp``."""
        linear, scalings = _view(W["di"]).copy(), [np.array(rti) for rti in W["rti"]]
        H, a = self._normal(linear, scalings), self.budget
        # The budget's row makes H definite along the ray of a homogeneous program.
        weight = 0.0 if a is None else 1 / float(a**2 @ (1 / np.diag(H)))
        invert = _inverter(H if a is None else H + np.outer(weight * a, a))
        along = None if a is None else invert(a)

        def solve_kkt(x: Any, y: Any, z: Any) -> None:
            bx, by, bz = _view(x), _view(y), _view(z)
            scaled = [s.T @ Z @ s for s, Z in zip(scalings, self.matrices(bz), strict=True)]
            twice = [s @ Z @ s.T for s, Z in zip(scalings, scaled, strict=True)]
            step = invert(bx - self._backward(linear**2 * bz[: self.count], twice))
            if a is not None and along is not None:
                excess = (a @ step - by[0]) / (a @ along)
                step -= excess * along
                by[0] = excess + weight * by[0]
            bx[:] = step
            bz[: self.count] = -linear * (step[self.first :] + bz[: self.count])
            for place, s, image, Z in zip(
                self.places, scalings, self._forward(step), scaled, strict=True
            ):
                bz[place] = -(s.T @ image @ s + Z).ravel()

        return solve_kkt


def _inverter(H: Array) -> Callable[[Array], Array]:
    """Solve with ``H``, whose diagonal is raised slightly if rounding has made it indefinite."""
    for lift in (1e-15, 1e-13, 1e-11):
        np.fill_diagonal(H, H.diagonal() * (1 + lift))
        try:
            factor = cvxopt.matrix(np.linalg.cholesky(H).T)
            break
        except np.linalg.LinAlgError:
            continue
    else:
        raise ArithmeticError("singular KKT matrix")

    def invert(vector: Array) -> Array:
        result = cvxopt.matrix(vector)
        cvxopt.lapack.potrs(factor, result, uplo="U")
        return _view(result)

    return invert
