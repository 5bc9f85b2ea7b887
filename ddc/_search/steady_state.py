"""Whether a consistent plant has no steady-state gain, which no integral action can control.

That is a common reason why `Tracking` has no certificate. One such plant settles the matter without
a solver, and lets the refusal name the experiment that is missing.
"""

import numpy as np

from ddc._search.problem import Problem
from ddc._support.linalg import inverse, upper_factor
from ddc._support.values import Array


def vanishes(problem: Problem) -> bool:
    """Whether such a plant was found. Its integrator keeps a pole at 1, whatever the gain."""
    conditioned = problem.conditioned
    correction = _nearest(problem)
    if correction is None or not _fits_on_average(problem, correction):
        return False
    return conditioned.level(conditioned.plant(correction)) <= 1


def may_vanish(problem: Problem) -> bool:
    """Whether such a plant meets the mean of each group."""
    correction = _nearest(problem)
    return correction is not None and _fits_on_average(problem, correction)


def _fits_on_average(problem: Problem, correction: Array) -> bool:
    terms = problem.conditioned.terms
    explain = np.hstack([np.eye(len(correction)), correction])
    size = explain.shape[1]
    means = (terms.grams - terms.bounds)[: terms.group_count, :size, :size]
    for group, mean in enumerate(means):
        rows = terms.selector(group) @ explain
        if np.linalg.eigvalsh(rows @ mean @ rows.T).max() > 0:
            return False
    return True


def _nearest(problem: Problem) -> Array | None:
    """A small ``Δ`` with which ``[A - I, B]`` loses rank, or None if the data leave too much open.

    Rank is lost if some ``w`` has ``wᵀ(F + noise Δ V) = 0``, for the nominal ``F`` and the whitened
    regressors ``V``. With ``u = noiseᵀ w`` that takes ``|Δ| ≥ |Δᵀu| / |u|``, so minimise this
    quotient.
    """
    dynamics = problem.dynamics
    regression = problem.conditioned.regression
    if regression.dependent:
        return None
    # Scale by the signals' spreads, so that the decisions on rank do not depend on units.
    spreads = regression.spreads[np.append(dynamics.sources, dynamics.p + np.arange(dynamics.m))]
    columns = np.diag(spreads)
    rows = spreads[: dynamics.n, None]
    F = (problem.nominal(columns) - columns[: dynamics.n]) / rows
    V = problem.excitation(columns)
    noise = problem.noise / rows
    # States that are no regressors leave their columns of F alone, which confines w.
    fixed = np.delete(F, dynamics.picks, axis=1)
    fixed = fixed[:, fixed.any(axis=0)]
    allowed = np.linalg.svd(fixed)[0][:, fixed.shape[1] :] if fixed.size else np.eye(dynamics.n)
    axes, upper = np.linalg.qr(V[:, dynamics.picks])
    needed = -axes @ inverse(upper.T) @ F[:, dynamics.picks].T @ allowed
    moved = noise.T @ allowed
    unit = np.linalg.pinv(upper_factor(np.vstack([needed, moved])))
    w = unit @ np.linalg.svd(moved @ unit)[2][0]
    return np.asarray(np.outer(moved @ w, needed @ w) / np.sum((moved @ w) ** 2))
