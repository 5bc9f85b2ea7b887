"""The few transitions that set the bound on their own.

One wild sample makes the smallest bound that fits, and so the whole consistent set, far too large.
It also drags a fit towards itself. So each suspect is judged by a fit that leaves all suspects out:
its *miss* is its squared residual there, in units of the variance of that prediction.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ddc._fitting.regression import Regression
from ddc._premise.runs import without
from ddc._premise.wilks import chance
from ddc._rigs.diagnosis._evidence import (
    LEAST_FREEDOM,
    degrees_of_freedom,
    effects,
    noise_whitener,
    smallest_epsilon,
)
from ddc._support.linalg import largest, spectral_norm, squared_norms
from ddc._support.values import Array, Indices
from ddc._transitions import stacked
from ddc.dataset import Dataset

# One transition in this many is a suspect by its residual, and as many by its regressors.
_ONE_IN = 50
_LEAST_SUSPECTS = 3
# A miss stands apart from another if it is this many times as large: twice the residual.
_APART = 4
# Normal noise gives an outlier in about one log of this many.
_LOGS_PER_FALSE_ALARM = 1e4
# A transition breaks a relation if it leaves more than this share of the relation's terms.
_ROUNDING = 1e-9
# Dropping transitions must keep this share of the inputs' effect over the noise.
_KEPT_EFFECT = 0.8
# Outliers are worth a mention if they raise the smallest bound by this factor,
_SETS_BOUND = 1.5
# or if they miss by this much. In a state with little noise, that leaves a scalar bound alone.
_GROSS_MISS = 1e3


def outliers(data: Dataset) -> Indices:
    """The sorted positions of the few transitions that a fit to all the others misses by far."""
    data = data.with_offset()
    suspects = _suspects(Regression.of(data))
    # Leaving suspects out flatters the others, so those cleared rejoin them for the next round.
    while len(suspects):
        misses, is_wild = _judged(data, suspects)
        if is_wild.all():
            worst_first = np.argsort(-misses)
            return np.sort(_worth_dropping(data, suspects[worst_first], misses[worst_first]))
        suspects = suspects[is_wild]
    return suspects


def _suspects(regression: Regression) -> Indices:
    """Those with the largest residuals or regressors; none if too few others would be left."""
    data = regression.data
    count = max(_LEAST_SUSPECTS, len(data) // _ONE_IN)
    residuals, regressors = np.vsplit(regression.whitened(), [data.n_states])
    white_residuals = noise_whitener(regression, residuals) @ residuals
    by_residual = largest(squared_norms(white_residuals), count)
    # A wild state drags the fit towards itself, and so may have a small residual.
    by_leverage = largest(squared_norms(regressors), count)
    suspects = np.union1d(by_residual, by_leverage)
    if degrees_of_freedom(regression) - len(suspects) < LEAST_FREEDOM:
        return suspects[:0]
    return suspects


def _judged(data: Dataset, suspects: Indices) -> tuple[Array, NDArray[np.bool_]]:
    """The miss of each suspect, and whether that makes it wild."""
    n = data.n_states
    others = Regression.of(without(data, suspects))
    residuals = others.whitened()[:n]
    whiten = noise_whitener(others, residuals)
    next_states, negated_regressors = np.vsplit(stacked(data, suspects), [n])
    errors = next_states + others.plant @ negated_regressors
    leverages = squared_norms(others.whiten(negated_regressors)) / len(others.data)
    misses = squared_norms(whiten @ errors) / (1 + leverages)

    stands_apart = misses > _APART * squared_norms(whiten @ residuals).max()
    freedom = degrees_of_freedom(others)
    sigmas = math.sqrt(2 * math.log(_LOGS_PER_FALSE_ALARM * len(data)))
    is_significant = freedom * np.log1p(misses / freedom) > chance(n, sigmas)
    # The others cannot speak for a transition in a direction that they never excited.
    left_over = np.abs(others.relations @ negated_regressors)
    terms = np.abs(others.relations) @ np.abs(negated_regressors)
    is_novel = (left_over > _ROUNDING * terms).any(axis=0)
    return misses, stands_apart & is_significant & ~is_novel


def _worth_dropping(data: Dataset, wild: Indices, misses: Array) -> Indices:
    """As many of the wildest transitions as can go without hiding the input.

    In a log of a few steps between long rests, the rests miss the steps by far. Yet the steps
    are all that shows what the input does.
    """
    gaps = np.flatnonzero(misses[:-1] > _APART * misses[1:]) + 1
    counts = np.array([0, *gaps, len(wild)])
    strengths = np.array([_input_strength(without(data, wild[:count])) for count in counts])
    dropped = wild[: counts[strengths >= _KEPT_EFFECT * strengths.max()].max()]
    if not len(dropped) or misses[0] >= _GROSS_MISS:
        return dropped
    sets_bound = smallest_epsilon(data) > _SETS_BOUND * smallest_epsilon(without(data, dropped))
    return dropped if sets_bound else dropped[:0]


def _input_strength(data: Dataset) -> float:
    """How far the inputs move the state in one step, in units of the largest residual."""
    return spectral_norm(np.array(list(effects(Regression.of(data)).values())))
