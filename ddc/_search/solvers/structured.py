"""CVXOPT's cone solver, with a KKT solver that exploits the structure of the programs.

Most of an interior-point iteration goes into the normal matrix, which ``normal`` forms from
low-rank factors. docs/performance.rst gives the gain over CVXOPT's own KKT solvers.

References
----------
Vandenberghe, "The CVXOPT linear and quadratic cone program solvers".
"""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ddc._search.solvers.backends import cvxopt
from ddc._search.solvers.normal import Normal
from ddc._search.solvers.program import Answer, Program
from ddc._search.terms import Terms
from ddc._support.values import Array, Indices

# Below this many entries in the constraint matrix, Python's overhead outweighs the structure.
# That overhead is for each inequality, so the limit is higher for a fit, which has dozens.
_SMALL = 40_000
_USUAL_INEQUALITIES = 4
# Near the optimum, rounding can make the normal matrix indefinite. Its diagonal is raised by the
# first of these shares with which it has a Cholesky factor.
_RIDGES = (1e-15, 1e-13, 1e-11)


def solve(
    program: Program,
    terms: Terms,
    options: Mapping[str, Any],
    tick: Callable[[], None] = lambda: None,
) -> Answer:
    """Call ``conelp`` with its own options, so that the global ones play no part.

    ``tick`` is called at every iteration, and may raise to end the search.
    """
    sizes = [item.size for item in program.inequalities]
    count = len(terms)
    cost, budget = program.gradients
    row = None if program.budget is None else np.append(budget, np.full(count, 1 / program.cap))
    equality = {} if row is None else {"A": cvxopt.matrix(row[None]), "b": cvxopt.matrix(1.0)}
    dims = {"l": count, "q": [], "s": sizes}
    G: Any
    factor: Any
    entries = (program.length + count) * sum(size**2 for size in sizes)
    if entries < _SMALL * (1 if count else max(1, len(sizes) / _USUAL_INEQUALITIES)):
        G = _matrix(program, terms)
        no_equality = cvxopt.spmatrix([], [], [], (0, G.size[1]))
        factor = cvxopt.misc.kkt_chol(G, dims, equality.get("A", no_equality))
    else:
        cone = _Cone(program, terms, row)
        G = cone.multiply
        factor = cone.factor

    def kktsolver(scaling: Mapping[str, Any]) -> Any:
        tick()
        return factor(scaling)

    result = cvxopt.solvers.conelp(
        cvxopt.matrix(np.append(cost, np.full(count, program.penalty))),
        G,
        cvxopt.matrix(np.concatenate([np.zeros(count), *(b.offset for b in program.blocks)])),
        dims,
        kktsolver=kktsolver,
        options=dict(options),
        **equality,
    )
    if result["x"] is None or result["z"] is None:
        raise ArithmeticError(f"CVXOPT reports '{result['status']}' for a solvable problem")
    x = _view(result["x"]).copy()
    duals = _unpacked(_view(result["z"])[count:], sizes)
    return Answer(x[: program.length], x[program.length :], duals)


def _view(vector: Any) -> Array:
    return np.asarray(vector).reshape(-1)


def _matrix(program: Program, terms: Terms) -> Any:
    """``G`` itself, with ``-G [variables; τ] = [τ; matrices]``."""
    dense = terms.dense()
    variables = np.arange(program.length)
    parts = [np.eye(program.length + len(terms))[:, program.length :]]
    for item, block in zip(program.inequalities, program.blocks, strict=True):
        lifted = item.lifted(dense.grams, dense.bounds, dense.groups)
        parts.append(np.vstack([block.dense(variables), lifted]))
    return cvxopt.matrix(-np.hstack(parts).T)


@functools.cache
def _mirror(size: int) -> Indices:
    """CVXOPT maintains only the lower triangle in column-major order: numpy's upper one."""
    i, j = np.indices((size, size))
    return np.asarray(np.minimum(i, j) * size + np.maximum(i, j))


def _unpacked(z: Array, sizes: list[int]) -> list[Array]:
    matrices = []
    start = 0
    for size in sizes:
        matrices.append(z[start:][_mirror(size)])
        start += size**2
    return matrices


class _Block:
    """One matrix inequality, as a linear map of ``[variables; dense terms' τ; sums; samples' τ]``.

    The sum of a batch's multipliers carries the bound that they all share, which leaves each
    sample a matrix of rank one.
    """

    def __init__(self, program: Program, position: int, terms: Terms) -> None:
        item = program.inequalities[position]
        self.affine = program.blocks[position]
        self.size = item.size
        sums = len(terms.batches)
        grams = np.concatenate([terms.grams, np.zeros((sums, terms.size, terms.size))])
        bounds = np.concatenate([terms.bounds, *(batch.bound[None] for batch in terms.batches)])
        groups = np.array([*terms.groups, *(batch.group for batch in terms.batches)])
        own = np.flatnonzero(np.isin(groups, list(item.lifts)))
        self.dense = item.lifted(grams[own], bounds[own], groups[own])
        self.places = program.length + own
        # The batches of one inequality are neighbours: a group's, or all those of one proof.
        places = [(batch, place) for batch, place in terms.places() if batch.group in item.lifts]
        lifted = (item.lifts[batch.group] @ batch.vectors for batch, _ in places)
        self.samples = np.hstack([np.zeros((item.size, 0)), *lifted])
        first = program.length + sums + (places[0][1].start if places else len(terms))
        total = program.length + sums + len(terms)
        self.normal = Normal(self.affine, self.dense, self.places, self.samples, first, total)

    def forward(self, x: Array) -> Array:
        matrix = (self.affine.linear(x) + x[self.places] @ self.dense).reshape(self.size, -1)
        return np.asarray(matrix + (self.samples * x[self.normal.own]) @ self.samples.T)

    def backward(self, Z: Array, x: Array) -> None:
        x += self.affine.adjoint(Z.ravel(), len(x))
        x[self.places] += self.dense @ Z.ravel()
        x[self.normal.own] += np.einsum("ij,ij->j", Z @ self.samples, self.samples)


class _Cone:
    """``G`` as an operator, and its KKT systems with the equality ``budget x = 1``, if any."""

    def __init__(self, program: Program, terms: Terms, budget: Array | None) -> None:
        self.blocks = [_Block(program, k, terms) for k in range(len(program.inequalities))]
        self.sizes = [block.size for block in self.blocks]
        self.budget = budget
        self.first = program.length
        self.count = len(terms)
        dense = program.length + len(terms.grams)
        self.sums = slice(dense, dense + len(terms.batches))
        # For each batch, 1 at the multipliers of its samples.
        self.members = np.zeros((len(terms.batches), self.first + self.count))
        for row, (_, place) in zip(self.members, terms.places(), strict=True):
            row[self.first :][place] = 1.0
        self.storage = cvxopt.matrix(0.0, (self.first + self.count + len(terms.batches),) * 2)

    def _extended(self, x: Array, sums: Array | None = None) -> Array:
        """With entries for the sums, which are zero by default."""
        sums = np.zeros(len(self.members)) if sums is None else sums
        return np.concatenate([x[: self.sums.start], sums, x[self.sums.start :]])

    def _without_sums(self, extended: Array) -> Array:
        return np.concatenate([extended[: self.sums.start], extended[self.sums.stop :]])

    def _forward(self, x: Array) -> list[Array]:
        extended = self._extended(x, self.members @ x)
        return [block.forward(extended) for block in self.blocks]

    def _backward(self, linear: Array, matrices: list[Array]) -> Array:
        extended = np.zeros(self.storage.size[0])
        for block, Z in zip(self.blocks, matrices, strict=True):
            block.backward(Z, extended)
        x = self._without_sums(extended) + extended[self.sums] @ self.members
        x[self.first :] += linear
        return np.asarray(x)

    def multiply(
        self, x: Any, y: Any, alpha: float = 1.0, beta: float = 0.0, trans: str = "N"
    ) -> None:
        """``y := alpha G x + beta y``, or the same with ``Gᵀ``."""
        source = _view(x)
        target = _view(y)
        if trans == "N":
            image = np.concatenate([source[self.first :], *map(np.ravel, self._forward(source))])
        else:
            matrices = _unpacked(source[self.count :], self.sizes)
            image = self._backward(source[: self.count], matrices)
        target[:] = beta * target - alpha * image

    def _assemble(self, linear: Array, scalings: list[Array], ridge: float) -> float:
        """Store ``Gᵀ W⁻¹ W⁻ᵀ G + weight budgetᵀ budget``, and return the weight."""
        H = np.asarray(self.storage).T
        sums = self.sums
        weight = 0.0
        H[:] = 0.0
        for block, scaling in zip(self.blocks, scalings, strict=True):
            block.normal.add_to(H, scaling)
        # Hand the row of each sum to the multipliers that it stands for, and leave a unit row.
        members = np.insert(self.members, [sums.start] * len(self.members), 0.0, axis=1)
        shared = H[sums] + H[sums, sums] @ members / 2
        shared[:, sums] = 0.0
        H[sums] = 0.0
        H[:, sums] = 0.0
        H[sums, sums] = np.eye(len(members))
        if len(members):
            cvxopt.blas.syr2k(
                cvxopt.matrix(shared.T), cvxopt.matrix(members.T), self.storage, beta=1.0
            )
        diagonal = H.diagonal() + self._extended(np.append(np.zeros(self.first), linear**2))
        np.fill_diagonal(H, diagonal * (1 + ridge))
        if self.budget is not None:
            # This makes the matrix definite along the ray of a homogeneous program.
            row = self._extended(self.budget)
            weight = 1 / float(row**2 @ (1 / diagonal))
            cvxopt.blas.syr(cvxopt.matrix(row), self.storage, alpha=weight)
        return weight

    def _invert(self, vector: Array) -> Array:
        result = cvxopt.matrix(self._extended(vector))
        cvxopt.blas.trsv(self.storage, result)
        cvxopt.blas.trsv(self.storage, result, trans="T")
        return self._without_sums(_view(result))

    def factor(self, W: Mapping[str, Any]) -> Callable[[Any, Any, Any], None]:
        """The ``kktsolver`` of ``conelp``. It supersedes the function that it returned before."""
        linear = _view(W["di"]).copy()
        scalings = [np.array(rti) for rti in W["rti"]]
        for ridge in _RIDGES:
            weight = self._assemble(linear, scalings, ridge)
            try:
                cvxopt.lapack.potrf(self.storage)
                break
            except ArithmeticError:
                continue
        else:
            raise ArithmeticError("singular KKT matrix")
        a = self.budget
        along = None if a is None else self._invert(a)

        def solve_kkt(x: Any, y: Any, z: Any) -> None:
            bx = _view(x)
            by = _view(y)
            bz = _view(z)
            count = self.count
            given = zip(scalings, _unpacked(bz[count:], self.sizes), strict=True)
            scaled = [s.T @ Z @ s for s, Z in given]
            twice = [s @ Z @ s.T for s, Z in zip(scalings, scaled, strict=True)]
            step = self._invert(bx - self._backward(linear**2 * bz[:count], twice))
            if a is not None and along is not None:
                excess = (a @ step - by[0]) / (a @ along)
                step -= excess * along
                by[0] = excess + weight * by[0]
            bx[:] = step
            bz[:count] = -linear * (step[self.first :] + bz[:count])
            parts = zip(scalings, self._forward(step), scaled, strict=True)
            bz[count:] = np.concatenate([-(s.T @ image @ s + Z).ravel() for s, image, Z in parts])

        return solve_kkt
