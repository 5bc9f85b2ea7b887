"""Stable and fast loops by the shortcut.

Equal multipliers are tried first, which is the energy bound. If they give no loop, the samples are
reweighted towards the smallest outer ellipsoid, by multiplicative steps like those that find a
D-optimal design of experiments.

References
----------
Silvey, Titterington and Torsney, "An algorithm for optimal designs on a finite design space".
"""

import itertools
from collections.abc import Iterator

import numpy as np

from ddc._search.loop import RATE_GAP, Loop
from ddc._search.nominal import guess
from ddc._search.problem import Problem
from ddc._search.riccati.game import Game
from ddc._search.solvers.runner import Runner
from ddc._search.terms import Batch, Terms, Weights
from ddc._support.linalg import cholesky, inverse, spectral_norm, squared_norms
from ddc._support.values import Array

# Ridges as shares of the weight of the uncertainty. A larger one leaves a larger margin.
_RIDGES = (0.3, 1e-2, 1e-4)
_LEAST_RIDGE = 1e-7
# Passes of reweighting, after which the LMI is the better bet.
_PASSES = 9
# Reweighting raises each sample's merit to this power: higher is quicker, until it overshoots.
_STEP = 4
# A weight this far below the largest has no effect, and must not underflow.
_LEAST_WEIGHT = 1e-9
# This weight on a group costs next to nothing, and still settles what the group knows exactly.
_TRACE = 1e-5


def stable(problem: Problem, rate: float, runner: Runner) -> tuple[Loop | None, Weights]:
    """A loop faster than ``rate`` if one is found, and the last multipliers that were tried."""
    root, gain = guess(problem, rate)
    terms = problem.conditioned.terms
    weights = terms.means
    for weights in itertools.chain(mean_weights(terms), reweighted(terms, _PASSES)):
        runner.require_time()
        try:
            game = Game.of(problem, weights, root, gain)
        except np.linalg.LinAlgError:
            continue
        if loop := within(game, rate):
            for ridge in _RIDGES:
                if with_margin := within(game, rate, ridge):
                    return with_margin, weights
            return loop, weights
    return None, weights


def mean_weights(terms: Terms) -> Iterator[Weights]:
    """The mean of each group with only a trace of the others, and then all of them alike."""
    for j in range(terms.group_count if terms.group_count > 1 and terms.rows is None else 0):
        yield terms.means * _TRACE + Weights(np.array([j]), np.ones(1))
    yield terms.means


def reweighted(terms: Terms, passes: int) -> Iterator[Weights]:
    """Multipliers on the leading samples, each a step towards the smallest ellipsoid."""
    places = terms.leading_places()
    taus = [np.ones(len(batch)) for batch, _ in places]
    for _ in range(passes if places else 0):
        pairs = zip(places, taus, strict=True)
        taus = [_reweighted(batch, terms.n, tau) for (batch, _), tau in pairs]
        weights = Weights(np.arange(places[0][1].start, len(terms)), np.concatenate(taus))
        # In a lift, a row may have no samples.
        yield weights if terms.rows is None else (weights + terms.means * _TRACE).merged()


def most_reweighted(terms: Terms) -> Weights:
    return [terms.means, *reweighted(terms, _PASSES)][-1]


def within(game: Game, rate: float, ridge: float = _LEAST_RIDGE) -> Loop | None:
    """The game's loop, if it is faster than ``rate``."""
    loop = game.loop(game.solve(1.0, ridge * spectral_norm(game.C) ** 2, rate=rate))
    return loop if loop and loop.rate < rate else None


def _reweighted(batch: Batch, p: int, tau: Array) -> Array:
    """A step towards the multipliers whose ellipsoid is smallest.

    A sample gains weight if it lies near its bound, or where the weighted data say little.
    """
    tau = tau / tau.sum()
    residuals = batch.vectors[:p]
    regressors = batch.vectors[p:]
    white = inverse(cholesky((regressors * tau) @ regressors.T)) @ regressors
    radius_squared = spectral_norm(batch.bound[:p, :p])
    levels = squared_norms(residuals - (residuals * tau) @ white.T @ white) / radius_squared
    merit = max(1 - tau @ levels, 0) * squared_norms(white) / len(white) + levels
    tau = tau * (merit / merit.max()) ** _STEP
    tau = np.maximum(tau, _LEAST_WEIGHT * tau.max())
    return np.asarray(tau / tau.sum())


def fastest(problem: Problem, runner: Runner) -> tuple[list[Loop], bool]:
    """Ever faster loops for one constraint, and whether the last is the fastest.

    That is so unless rounding, and not the game, has stopped the bisection.
    """
    first, _ = stable(problem, 1.0, runner)
    if first is None:
        return [], False
    loops = [first]
    too_fast = problem.dynamics.hidden_pole
    is_fastest = True
    game = Game.of(problem, problem.conditioned.terms.means, first.root, first.gain)
    while loops[-1].rate - too_fast > RATE_GAP:
        runner.require_time()
        rate = (too_fast + loops[-1].rate) / 2
        solution = game.solve(1.0, _LEAST_RIDGE * spectral_norm(game.C) ** 2, rate=rate)
        if (loop := game.loop(solution)) and loop.rate < rate:
            loops.append(loop)
        else:
            too_fast = rate
            is_fastest = solution is None
    return loops, is_fastest
