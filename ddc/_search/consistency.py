"""Whether any plant explains the data. If none does, every certificate is vacuous.

The *level* of a plant is the largest share of a bound that its residuals use. A fit gives a plant,
and a lower bound on the level of any. A plant with a level of at most 1 is a *witness*, and a lower
bound above 1 shows that there is none.
"""

import contextlib
import itertools
import math
from typing import NamedTuple

import attrs
import numpy as np

from ddc._fitting.fit import MinimaxFit
from ddc._fitting.hinge import descend
from ddc._fitting.minimax import ALL_ROUNDS, COARSE, QUICK_ROUNDS, minimax
from ddc._premise.groups import Group, Samples, rows_first
from ddc._premise.premise import Premise
from ddc._proof.widening import UNDECIDED
from ddc._search.bounded import bounded_groups
from ddc._search.conditioning import Conditioned
from ddc._search.line_search import least_passing
from ddc._search.lmi.block_fit import fit_blocks, suits_lmi
from ddc._search.lmi.outer import outer_ellipsoid
from ddc._search.solvers.runner import Runner
from ddc._support.linalg import (
    completed_square,
    inverse,
    largest_eigenvalue,
    schur_complement,
    spectral_norm,
)
from ddc._support.values import Array
from ddc._support.wording import rounded_up
from ddc.errors import DataError, InconsistentDataError, SolverError

# A proof that no plant fits data with errors is sought with this many relaxations.
_RELAXATIONS = 4
# Where the least factor on a bound must be found by bisection, it is found to this share.
_PRECISION = 2e-3


class Undecided(SolverError):
    """Neither a witness was found, nor a proof that there is none."""


def best_fit(conditioned: Conditioned, runner: Runner, *, enough: float = 0.0) -> MinimaxFit:
    """The plant that uses the least of the bounds, or any that uses at most ``enough``."""
    n = conditioned.n
    terms = conditioned.terms
    groups = conditioned.premise.groups
    size = n + len(conditioned.regression.independent)
    if conditioned.premise.has_errors:
        return _fit_with_errors(conditioned, runner, enough)
    if conditioned.premise.has_rows:
        fit, is_separable = _fit_by_cells(conditioned, runner, enough)
        if is_separable or fit.lower > enough > 0:
            return fit
        return _improved(conditioned, runner, fit, enough)
    if len(groups) == 1 and isinstance(groups[0], Samples):
        vectors = terms.last_batch.vectors[:size]
        return minimax(vectors, n, enough=enough, tick=runner.require_time)
    if len(groups) == 1 and len(terms) == 1:
        # Least squares is best in every direction at once; this step undoes its rounding.
        G = terms.grams[0, :size, :size]
        level = largest_eigenvalue(schur_complement(G, n))
        return MinimaxFit(-G[:n, n:] @ inverse(G[n:, n:]), level, level)
    return _improved(
        conditioned, runner, _fit_of(conditioned, conditioned.regression.plant), enough
    )


def _fit_by_cells(
    conditioned: Conditioned, runner: Runner, enough: float
) -> tuple[MinimaxFit, bool]:
    """Each cell's rows fitted to the groups on just those; and whether that leaves out no group."""
    plant = conditioned.regression.plant.copy()
    lower = 0.0
    fitted = []
    for rows, cell in conditioned.cells():
        if cell is not None:
            fit = best_fit(cell, runner, enough=enough)
            plant[np.ix_(rows, rows_first(rows, plant.shape[1]))] = cell.plant(fit.correction)
            lower = max(lower, fit.lower)
            fitted.append(tuple(rows))
    is_separable = all(group.rows in fitted for group in conditioned.premise.groups)
    return attrs.evolve(_fit_of(conditioned, plant), lower=lower), is_separable


def _improved(
    conditioned: Conditioned, runner: Runner, fit: MinimaxFit, enough: float
) -> MinimaxFit:
    """Gradients are quick, and the LMI is exact where it is small enough."""
    has_lmi = suits_lmi(conditioned, runner)
    if enough or not has_lmi:
        fit = _descended(conditioned, runner, fit, enough, QUICK_ROUNDS if has_lmi else ALL_ROUNDS)
    if fit.upper <= enough or fit.lower > enough > 0 or not has_lmi:
        return fit
    return fit_blocks(conditioned, runner, enough, fit.correction)


def _fit_of(conditioned: Conditioned, plant: Array) -> MinimaxFit:
    """A plant with its level, and no lower bound."""
    correction = conditioned.correction(plant)
    return MinimaxFit(correction, 0.0, conditioned.level(conditioned.plant(correction)))


def _descended(
    conditioned: Conditioned, runner: Runner, start: MinimaxFit, enough: float, rounds: int
) -> MinimaxFit:
    if start.upper <= enough or not start.correction.size:
        return start
    kinds = bounded_groups(conditioned)
    tick = runner.require_time
    fit = descend(kinds, start, enough=enough, tolerance=COARSE, rounds=rounds, tick=tick)
    # What counts is the level of the plant as it is stored.
    return attrs.evolve(fit, upper=conditioned.level(conditioned.plant(fit.correction)))


def _fit_with_errors(conditioned: Conditioned, runner: Runner, enough: float) -> MinimaxFit:
    """The lower bound exceeds 1 only if no plant meets the stated bounds."""
    best = _local_fit(conditioned, runner, enough or 1.0)
    if best.upper <= max(enough, 1.0) or not enough:
        return best
    return MinimaxFit(best.correction, _least_level_with_errors(conditioned, runner), best.upper)


def _local_fit(conditioned: Conditioned, runner: Runner, enough: float) -> MinimaxFit:
    """With errors the bounds grow with the plant, so the set is not convex."""
    starts = [_fit_of(conditioned, conditioned.regression.plant)]
    if conditioned.premise.has_rows:
        starts.append(attrs.evolve(_fit_by_cells(conditioned, runner, enough)[0], lower=0.0))
    if starts[0].upper > enough:
        # Least squares is biased by such errors, and this centre is not.
        with contextlib.suppress(np.linalg.LinAlgError):
            starts.append(_fit_of(conditioned, _first_ellipsoid(conditioned).centre))
    start = min(starts, key=lambda fit: fit.upper)
    return _descended(conditioned, runner, start, enough, ALL_ROUNDS)


class _Enclosing(NamedTuple):
    """Every consistent plant is ``centre + Q^½ Y spread``, with ``‖Y‖ ≤ 1``, in the data's units.

    If ``Q`` is indefinite, no plant is consistent.
    """

    centre: Array
    Q: Array
    spread: Array

    @classmethod
    def of(cls, conditioned: Conditioned, centre: Array, left: Array, room: Array) -> "_Enclosing":
        """From an ellipsoid in conditioned coordinates."""
        root = conditioned.noise_root
        spread = left.T @ conditioned.regression.whitener
        return cls(conditioned.plant(centre), root @ room @ root.T, spread)


def _first_ellipsoid(conditioned: Conditioned) -> _Enclosing:
    """Raises ``LinAlgError`` if the constraints give none."""
    n = conditioned.n
    terms = conditioned.terms
    size = n + len(conditioned.regression.independent)
    weights = terms.confining()
    if weights is None:
        raise np.linalg.LinAlgError("the constraints do not confine the plant")
    Gamma = terms.combine(weights)[0][:size, :size]
    square = completed_square(Gamma, n)
    return _Enclosing.of(conditioned, square.center, square.left, square.room)


def _least_level_with_errors(conditioned: Conditioned, runner: Runner) -> float:
    """That of a convex relaxation, in which ``Θ E Θᵀ`` is bounded over an outer ellipsoid.

    The relaxation has a smaller outer ellipsoid in turn, so this is repeated.
    """
    if conditioned.regression.dependent:
        return 0.0
    level = 0.0
    with contextlib.suppress(np.linalg.LinAlgError, DataError):
        around = _first_ellipsoid(conditioned)
        whiten = inverse(conditioned.noise_root)
        if largest_eigenvalue(-whiten @ around.Q @ whiten.T) > UNDECIDED:
            return math.inf
        for _ in range(_RELAXATIONS):
            groups = [_relaxed(g, around, whiten) for g in conditioned.premise.groups]
            relaxed = conditioned.with_groups(groups)
            fit = best_fit(relaxed, runner, enough=1.0)
            level = max(level, fit.lower)
            if fit.upper > 1:
                break
            found = outer_ellipsoid(relaxed.covering(fit.upper), runner)
            around = _Enclosing.of(relaxed, found.center, found.left, found.right @ found.right.T)
    return level


def _relaxed(group: Group, around: _Enclosing, whiten: Array) -> Group:
    """Constraints without errors, which follow from the group's for plants of the ellipsoid."""
    if group.errors is None:
        return group
    centre, Q, spread = around
    added = [
        _bound_on_sum(centre @ E @ centre.T, spectral_norm(spread @ E @ spread.T) * Q, whiten)
        for E in group.errors
    ]
    rows = group.bounded_rows
    relaxed = group.with_bounds(group.bounds + np.array(added)[:, rows][..., rows])
    return attrs.evolve(relaxed, tighten=True) if isinstance(relaxed, Samples) else relaxed


def _bound_on_sum(first: Array, second: Array, whiten: Array) -> Array:
    """Young's inequality: a bound on ``(X + Y)(X + Y)ᵀ``, given those on ``X Xᵀ`` and ``Y Yᵀ``."""
    sizes = [math.sqrt(max(np.trace(whiten @ S @ whiten.T), UNDECIDED)) for S in (first, second)]
    return np.asarray(sum(sizes) * (first / sizes[0] + second / sizes[1]))


def witness(conditioned: Conditioned, runner: Runner) -> MinimaxFit | None:
    """A plant that explains the data, or None if provably there is none."""
    fit = best_fit(conditioned, runner, enough=1.0)
    if fit.lower > 1:
        return None
    if fit.upper > 1 + UNDECIDED:
        raise Undecided(
            "Could not decide whether any plant explains these data: that takes between "
            f"{fit.lower:.6g} and {fit.upper:.6g} times the bound. Raise the bound."
        )
    return fit


def require_witness(conditioned: Conditioned, runner: Runner) -> MinimaxFit:
    """A plant that explains the data. Raises ``InconsistentDataError`` if there is none."""
    fit = witness(conditioned, runner)
    if fit is None:
        message = _contradiction(conditioned, runner)
        raise InconsistentDataError(f"{message} {conditioned.meaning_of_bound}".strip())
    return fit


def smallest_factor(conditioned: Conditioned, runner: Runner) -> float:
    """The least factor for `Conditioned.scaled` with which a plant is found to fit."""
    has_priors = len(conditioned.noise_groups) < len(conditioned.members)
    if not (has_priors or conditioned.premise.has_errors):
        scale = max(member.widening.scale for member in conditioned.members)
        return best_fit(conditioned, runner).upper * scale

    def fits(factor: float) -> bool:
        scaled = conditioned.scaled(factor)
        if scaled.premise.has_errors:
            return _local_fit(scaled, runner, 1.0).upper <= 1
        return best_fit(scaled, runner, enough=1.0).upper <= 1

    return least_passing(fits, _PRECISION)


def _contradiction(conditioned: Conditioned, runner: Runner) -> str:
    """The message for data that no plant explains."""
    parts = conditioned.premise.parts
    if not parts:
        return _too_small(conditioned, runner)
    # Blame as few parts as possible.
    blamed = parts
    for chosen in (*itertools.combinations(parts, 1), *itertools.combinations(parts, 2)):
        if len(chosen) == len(parts):
            break
        fewer = conditioned.only([j for part in chosen for j in part.positions])
        if best_fit(fewer, runner, enough=1.0).lower > 1:
            if len(chosen) == 1:
                return (
                    f"{chosen[0].name} contradicts the data by itself. {_too_small(fewer, runner)}"
                )
            blamed = chosen
            break
    *others, last = (part.name for part in blamed)
    return (
        f"{', '.join(others)} and {last} contradict each other on these data: each allows some "
        "plants, but no plant meets them all. At least one of them is wrong, so loosen or drop it."
    )


def _too_small(conditioned: Conditioned, runner: Runner) -> str:
    """That for one model, with the smallest bound that would fit."""
    group = conditioned.premise.groups[0]
    data = conditioned.data
    stated = group.scalar_bound
    is_floored = conditioned.members[0].widening.floor.any() and group.errors is None
    if (
        len(conditioned.members) > 1
        or group.rows is not None
        or (stated is None and not is_floored)
    ):
        factor = _in_words(smallest_factor(conditioned, runner))
        claim = "within the bound"
        smallest = f"{factor} times the stated one"
        if conditioned.premise.has_rows:
            smallest += f", in squares. That on {_worst_rows(conditioned, runner)} is missed most"
    else:
        probe = (1e10 * conditioned.regression.rounding.max()) ** 2
        ball = Conditioned.of(Premise((group.with_bounds(probe * np.eye(data.n_states)),)))
        value = probe * smallest_factor(ball, runner)
        quantity = "|d|²" if isinstance(group, Samples) else "Σ d dᵀ"
        claim = "within the bound" if stated is None else f"with {quantity} ≤ {stated:.6g}"
        smallest = _in_words(value) + (" times the identity" if stated is None else "")
        if not isinstance(group, Samples) and len(group) == 1:
            smallest += f", or {_in_words(value / len(data))} per sample"
    advice = "" if data.has_offset else ", or call with_offset() if the log is not centred on zero"
    return (
        f"No plant explains these data {claim}; the smallest bound that fits is {smallest}. "
        f"Raise the bound{advice}. ddc.diagnose(data) looks for other causes."
    )


def _worst_rows(conditioned: Conditioned, runner: Runner) -> str:
    plant = conditioned.plant(best_fit(conditioned, runner).correction)
    worst = max(conditioned.members, key=lambda member: member.levels(plant).max())
    return ", ".join(conditioned.data.state_names[j] for j in worst.group.bounded_rows)


def _in_words(smallest: float) -> str:
    """Rounded up, so that it fits, but not for the error of its last bits."""
    if math.isinf(smallest):
        return "infinitely many"
    return f"{float(rounded_up(smallest * (1 - 1e-10))):.4g}"
