"""Small floating-point helpers that do not care how signals are scaled.

One state may be in nanometres and the next in kelvin. Where numpy or scipy would lose digits to
that, these scale the matrix first. The others only give a common expression its name and its type.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ddc._support.values import Array, Indices

EPS = float(np.finfo(np.float64).eps)
CHUNK = 4096
# On a unit diagonal, for each row of the matrix.
_ROUNDING_OF_EIGENVALUE = 1e-15
# What numerical code raises when floating point fails it. That says nothing about the problem.
BREAKDOWNS = (np.linalg.LinAlgError, ArithmeticError)


def chunks(length: int, size: int = CHUNK) -> Iterator[slice]:
    """Cut a pass over the samples into pieces that stay in the cache."""
    return (slice(start, start + size) for start in range(0, length, size))


def upper_factor(matrix: Array) -> Array:
    """The R of a QR factorisation."""
    return np.asarray(np.linalg.qr(matrix, "r"))


def triangular_factor(pieces: Iterable[Array]) -> Array:
    """The square R of a QR factorisation of the side-by-side pieces, transposed."""
    factor = upper_factor(np.vstack([upper_factor(piece.T) for piece in pieces]))
    return np.pad(factor, ((0, factor.shape[1] - len(factor)), (0, 0)))


def gram_factor(rows: Callable[[slice], Array], length: int, most_condition: float) -> Array | None:
    """The same R from the rows' products, which is quicker; None if that loses too many digits."""
    gram = sum((piece @ piece.T for piece in map(rows, chunks(length))), np.zeros(1))
    try:
        factor = cholesky(gram).T
    except np.linalg.LinAlgError:
        return None
    return factor if np.linalg.cond(factor / np.sqrt(np.diag(gram)), 1) < most_condition else None


def inverse(matrix: Array) -> Array:
    """The inverse, with rows equilibrated so that pivoting ignores their units."""
    scale = np.abs(matrix).max(axis=1, initial=0.0)
    return np.asarray(np.linalg.inv(matrix / scale[:, None]) / scale)


def cholesky(matrix: Array) -> Array:
    return np.asarray(np.linalg.cholesky(matrix), dtype=np.float64)


def symmetrised(matrix: Array) -> Array:
    return (matrix + matrix.T) / 2


def power(matrix: Array, exponent: float) -> Array:
    """A power of a positive semidefinite matrix."""
    values, vectors = np.linalg.eigh(matrix)
    return symmetrised((vectors * np.maximum(values, 0) ** exponent) @ vectors.T)


def largest_eigenvalue(matrix: Array) -> float:
    return float(np.linalg.eigvalsh(symmetrised(matrix))[-1])


def spectral_norm(matrix: Array) -> float:
    return float(np.linalg.norm(matrix, 2)) if matrix.size else 0.0


def schur_complement(matrix: Array, size: int) -> Array:
    """What remains of the leading block; the trailing one must be positive definite."""
    coupling = inverse(cholesky(matrix[size:, size:])) @ matrix[size:, :size]
    return symmetrised(matrix[:size, :size] - coupling.T @ coupling)


class CompletedSquare(NamedTuple):
    """``(Z - center) (left leftᵀ)⁻¹ (Z - center)ᵀ - room``."""

    center: Array
    left: Array
    room: Array


def completed_square(matrix: Array, size: int) -> CompletedSquare:
    """The form ``[I, Z] matrix [I, Z]ᵀ``, where ``Z`` has ``size`` rows.

    Raises ``LinAlgError`` unless the block that ``Z`` meets on both sides is positive definite.
    """
    left = inverse(cholesky(matrix[size:, size:])).T
    center = -matrix[:size, size:] @ left @ left.T
    return CompletedSquare(center, left, -schur_complement(matrix, size))


def block_diagonal(*blocks: Array) -> Array:
    """As ``scipy.linalg.block_diag``, whose overhead made a small check a quarter slower."""
    result = np.zeros(np.sum([block.shape for block in blocks], axis=0))
    row = 0
    column = 0
    for block in blocks:
        height, width = block.shape
        result[row : row + height, column : column + width] = block
        row += height
        column += width
    return result


def copied(matrix: NDArray[Any], E: Array) -> NDArray[Any]:
    """``E matrix Eᵀ`` without rounding, where each row of ``E`` has a single 1 or -1 at most."""
    sources = np.abs(E).argmax(axis=1)
    signs = E.sum(axis=1).astype(int)
    return np.asarray(
        matrix[np.ix_(sources, sources)] * np.outer(signs, signs).astype(matrix.dtype)
    )


def spectral_radius(matrix: Array) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max(initial=0.0))


def gramian(A: Array, E: Array) -> Array:
    """``Σ Aᵗ E Eᵀ Aᵗᵀ``, by a Lyapunov equation. Raises ``LinAlgError`` unless ``A`` is stable."""
    from scipy.linalg import solve_discrete_lyapunov

    if not spectral_radius(A) < 1:
        raise np.linalg.LinAlgError("the loop is not stable")
    unit_free, scales = balanced(A)
    inputs = E / scales[:, None]
    # scipy's default for small matrices is a Kronecker product, which squares their condition.
    solution = solve_discrete_lyapunov(unit_free, inputs @ inputs.T, method="bilinear")
    return symmetrised(solution * np.outer(scales, scales))


def balanced(A: Array) -> tuple[Array, Array]:
    """``D⁻¹ A D`` and the diagonal of ``D``, with which rows and columns have similar norms."""
    from scipy.linalg import matrix_balance

    # scipy casts the scales to integers for a permutation, which is not used.
    with np.errstate(invalid="ignore"):
        matrix, (scales, _) = matrix_balance(A, permute=False, separate=True)
    return matrix, scales


def squared_norms(columns: Array) -> Array:
    return np.asarray(np.einsum("ij,ij->j", columns, columns))


def largest(values: Array, count: int) -> Indices:
    """Where the ``count`` largest values are, in linear time and in no particular order."""
    if not 0 < count < len(values):
        return np.arange(min(count, len(values)))
    candidates = np.arange(len(values)) if len(values) < 256 * count else _contenders(values, count)
    return candidates[np.argpartition(values[candidates], -count)[-count:]]


def _contenders(values: Array, count: int) -> Indices:
    """The values that reach the ``count``-th largest of a subsample: few, if there are no ties."""
    return np.flatnonzero(values >= np.partition(values[::64], -count)[-count])


def _on_unit_diagonal(matrix: Array) -> tuple[Array, Array]:
    """A semidefinite matrix in units of the roots of its diagonal, and those roots."""
    scale = np.sqrt(np.diag(matrix))
    unit = np.where(scale > 0, scale, 1.0)
    return matrix / unit / unit[:, None], scale


def semidefinite_factor(matrix: Array) -> Array:
    """A square ``F`` with ``F Fᵀ = matrix``, accurate whatever the units of its rows."""
    unit_free, scale = _on_unit_diagonal(matrix)
    return scale[:, None] * power(unit_free, 0.5)


def thin_factor(matrix: Array) -> Array:
    """An ``F`` with ``F Fᵀ = matrix`` and independent columns: Cholesky's, if it is definite."""
    unit_free, scale = _on_unit_diagonal(matrix)
    values, vectors = np.linalg.eigh(unit_free)
    is_kept = values > _ROUNDING_OF_EIGENVALUE * len(matrix)
    if is_kept.all():
        return cholesky(matrix)
    return np.asarray(scale[:, None] * vectors[:, is_kept] * np.sqrt(values[is_kept]))
