"""Whether any plant explains the data. If none does, every certificate is vacuous."""

import math

import numpy as np

from ddc._fitting.fit import Fit
from ddc._fitting.minimax import minimax
from ddc._proof.widening import UNDECIDED
from ddc._search.conditioning import Conditioned
from ddc._search.lmi.block_fit import fit_blocks
from ddc._search.solvers.run import Run
from ddc._support.linalg import inverse, largest_eigenvalue, schur_complement
from ddc._support.values import Array
from ddc.errors import InconsistentDataError, SolverError


def best_fit(conditioned: Conditioned, run: Run, *, enough: float = 0.0) -> Fit:
    """The plant that uses the least of the bound, or any that uses at most ``enough``."""
    n, terms = conditioned.n, conditioned.terms
    size = n + len(conditioned.regression.independent)
    if conditioned.stack.sizes is None:
        return minimax(terms.samples[:size], n, enough=enough)
    if len(terms) == 1:
        # Least squares is best in every direction at once; this step undoes its rounding.
        G = terms.grams[0, :size, :size]
        level = largest_eigenvalue(schur_complement(G, n))
        return Fit(-G[:n, n:] @ inverse(G[n:, n:]), level, level)
    return fit_blocks(conditioned, run, enough)


def witness(conditioned: Conditioned, run: Run) -> Fit | None:
    """A plant that explains the data, or None if provably there is none."""
    fit = best_fit(conditioned, run, enough=1.0)
    if fit.lower > 1:
        return None
    if fit.upper > 1 + UNDECIDED:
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
        probe = (1e10 * conditioned.regression.rounding.max()) ** 2
        ball = Conditioned.of(stack.with_bounds(probe * np.eye(data.n_states)))
        value = probe * smallest_factor(ball, run)
        quantity = "|d|²" if stack.sizes is None else "Σ d dᵀ"
        claim = "within the bound" if stated is None else f"with {quantity} ≤ {stated:.6g}"
        smallest = _rounded_up(value) + (" times the identity" if stated is None else "")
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
