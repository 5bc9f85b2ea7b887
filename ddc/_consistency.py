"""Whether any plant explains the data. If none does, every certificate is vacuous."""

import math

import attrs
import numpy as np
import picos

from ddc._conditioning import Conditioned
from ddc._linalg import largest, largest_eigenvalue
from ddc._lmi.program import PICOS_LOCK, Inequality, Program, constant
from ddc._lmi.run import Run
from ddc._minimax import Fit, minimax
from ddc._terms import Terms
from ddc._values import Array
from ddc.errors import InconsistentDataError, SolverError

# A bound that is missed by less than this, without proof that it must be, is met.
_UNDECIDED = 1e-6


def best_fit(conditioned: Conditioned, run: Run, *, enough: float = 0.0) -> Fit:
    """The plant that uses the least of the bound, or any that uses at most ``enough``."""
    n, terms = conditioned.n, conditioned.terms
    size = n + len(conditioned.regression.independent)
    if conditioned.stack.sizes is None:
        return minimax(terms.samples[:size], n, enough=enough)
    if len(terms) == 1:
        level = largest_eigenvalue(terms.grams[0, :n, :n])
        return Fit(np.zeros((n, size - n)), level, level)
    return _fit_blocks(terms.grams[1:, :size, :size], terms.bounds[1:], run, enough)


def witness(conditioned: Conditioned, run: Run) -> Fit | None:
    """A plant that explains the data, or None if provably there is none."""
    fit = best_fit(conditioned, run, enough=1.0)
    if fit.lower > 1:
        return None
    if fit.upper > 1 + _UNDECIDED:
        raise SolverError(
            "Could not decide whether any plant explains these data: that takes between "
            f"{fit.lower:.6g} and {fit.upper:.6g} times the bound. Raise the bound a little."
        )
    return fit


def require_witness(conditioned: Conditioned, run: Run) -> tuple[Conditioned, Array]:
    """The constraints with room for a plant that meets them, and that plant's ``Δ``."""
    fit = witness(conditioned, run)
    if fit is None:
        raise InconsistentDataError(_complaint(conditioned, run))
    return conditioned.covering(fit.upper), fit.correction


def smallest_factor(conditioned: Conditioned, run: Run) -> float:
    """The least multiple of the stated bound that some plant meets."""
    return best_fit(conditioned, run).upper * conditioned.widening.scale


def _complaint(conditioned: Conditioned, run: Run) -> str:
    stack, data = conditioned.stack, conditioned.stack.data
    stated = stack.scalar_bound
    if stated is None and not conditioned.widening.floor.any():
        factor = _rounded_up(smallest_factor(conditioned, run))
        claim, smallest = "within the bound", f"{factor} times the stated one"
    else:
        unit = stack.with_bounds(
            np.eye(data.n_states) * conditioned.regression.rounding.max() ** 2 * 1e20
        )
        value = (
            smallest_factor(Conditioned.of(unit, conditioned.regression), run)
            * unit.bounds[0, 0, 0]
        )
        quantity = "|d|²" if stack.sizes is None else "Σ d dᵀ"
        claim = "within the bound" if stated is None else f"with {quantity} ≤ {stated:.6g}"
        smallest = _rounded_up(value)
        if stack.sizes is not None and len(stack) == 1:
            smallest += f", or {_rounded_up(value / len(data))} per sample"
    advice = "" if data.has_offset else ", or call with_offset() if the log is not centred on zero"
    return (
        f"No plant explains these data {claim}; the smallest bound that fits is {smallest}. "
        f"Raise the bound{advice}. ddc.diagnose(data) looks for other causes."
    )


def _rounded_up(value: float) -> str:
    step = 10.0 ** (math.floor(math.log10(value)) - 3)
    return f"{math.ceil(value / step * (1 - 1e-10)) * step:.4g}"


def _fit_blocks(grams: Array, bounds: Array, run: Run, enough: float) -> Fit:
    """Minimise the largest ``s`` with ``[I Δ] G_j [I Δ]ᵀ ⪯ s S_j``, on the worst blocks first."""
    n = bounds.shape[1]
    rank, whiten = grams.shape[1] - n, np.linalg.inv(np.linalg.cholesky(bounds))

    def levels(correction: Array) -> Array:
        explain = whiten @ np.hstack([np.eye(n), correction])
        return np.asarray(np.linalg.eigvalsh(explain @ grams @ explain.transpose(0, 2, 1))[:, -1])

    current = levels(np.zeros((n, rank)))
    best = Fit(np.zeros((n, rank)), 0.0 if rank else current.max(), current.max())
    batch, active = n * rank + 10, np.zeros(0, dtype=np.intp)
    while best.upper > max(enough, best.lower * (1 + 1e-7)):
        if len(active) and current.argmax() in active:
            break
        current[active] = -1.0
        active = np.union1d(active, largest(current, batch))
        local = _solve_blocks(grams[active], whiten[active], best.upper, run)
        current, lower = levels(local.correction), max(best.lower, local.lower)
        if current.max() < best.upper:
            best = Fit(local.correction, lower, current.max())
        best = attrs.evolve(best, lower=lower)
    return best


def _solve_blocks(grams: Array, whiten: Array, level: float, run: Run) -> Fit:
    n, unit = whiten.shape[1], math.sqrt(level)
    values, vectors = np.linalg.eigh(
        grams / np.outer(*[np.r_[[unit] * n, np.ones(grams.shape[1] - n)]] * 2)
    )
    factors = vectors * np.sqrt(np.maximum(values, 0))[:, None, :]
    with PICOS_LOCK:
        s, delta = picos.RealVariable("s"), picos.RealVariable("delta", (n, grams.shape[1] - n))
        inequalities = []
        for W, V in zip(whiten, factors, strict=True):
            D = constant(W @ V[:n]) + constant(W) * delta * constant(V[n:])
            inequalities.append(
                Inequality(picos.block([[s * picos.I(n), D], [D.T, picos.I(len(V))]]))
            )
        program = Program(s, inequalities)
    solution = run.solve(program, Terms.none(), 1e-9)
    # Any matrix weights on the blocks give a lower bound, by weighted least squares.
    duals = np.array([Z[:n, :n] for Z in solution.duals])
    weights = whiten.transpose(0, 2, 1) @ duals @ whiten
    normal = np.einsum("jab,jcd->acbd", weights, grams[:, n:, n:]).reshape(delta.dim, -1)
    pull = np.einsum("jab,jbc->ac", weights, grams[:, :n, n:]).ravel()
    least = np.sum(weights * grams[:, :n, :n]) - pull @ np.linalg.lstsq(normal, pull, rcond=None)[0]
    lower = float(least / max(np.einsum("jkk->", duals), 1e-300))
    return Fit(unit * program.value(delta, solution), lower, np.inf)
