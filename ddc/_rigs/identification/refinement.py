"""One fit by simulation: Gauss-Newton steps for its poles, and the model of its noise.

For given poles all else is linear, so each step solves for the rest anew. That is variable
projection. The loop is written here because a step must keep the poles plausible, and because a
search makes hundreds of fits that start next to their optimum.

References
----------
Golub and Pereyra, "The differentiation of pseudo-inverses and nonlinear least squares problems
whose variables separate".
"""

import math
from collections.abc import Iterator

import attrs
import numpy as np

from ddc._premise.simulation import Linearisation, Simulation, least_squares, shift_polynomial
from ddc._premise.simulation_region import LEAST_NOISE
from ddc._premise.timeline import Episode
from ddc._premise.whitening import MOST_LAGS, SPANS, Whitening, running_mean
from ddc._rigs.identification import hum
from ddc._support.values import Array

_MOST_STEPS = 12
_STEP_SHARES = (1.0, 0.4, 0.1, 0.02)
# A step that would lower the criterion by less than this is not worth taking.
_SETTLED = 0.1
# An integrator may come out slightly unstable. Its response may grow by e to this power in the log.
_MOST_GROWTH = 2.0
# A pole with less damping, or further left, fits a hum or the noise and not the plant.
_LEAST_DAMPING = 0.004
_LEFTMOST_POLE = -0.6
_LAG_COUNTS = (0, 1, 2, 4, 8, MOST_LAGS)
_ROWS_FOR_EACH_LAG = 10
_MOST_MEANS = 4
# The share of the error's energy below which its predictors count as dependent.
_RIDGE = 1e-13


def criterion(simulation: Simulation) -> float:
    """Schwarz's Bayesian information criterion, for all the logged transitions."""
    setting = simulation.setting
    count = sum(int(episode.logged.sum()) for episode in simulation.episodes) // setting.block
    return count * math.log(variance(simulation)) + parameter_count(setting) * math.log(count)


def parameter_count(setting: Linearisation) -> int:
    """Those of the plant, with its delay, and those of the noise."""
    plant = setting.order + setting.terms + 1 if setting.terms else 0
    return plant + setting.whitening.size + 3 * len(setting.hums)


def variance(simulation: Simulation) -> float:
    """That of the whitened error. The unknowns of the start each use up a row."""
    starts = len(simulation.columns) - simulation.setting.terms
    spread = max(float(np.ptp(episode.outputs)) for episode in simulation.episodes)
    freedom = len(simulation.residuals) - starts
    if freedom <= parameter_count(simulation.setting) or not np.isfinite(simulation.squared_error):
        return math.inf
    return simulation.squared_error / freedom + (LEAST_NOISE * spread) ** 2


def refined(
    episodes: list[Episode], setting: Linearisation, delay: int, steps: int = _MOST_STEPS
) -> Simulation:
    """With the denominator that minimises the whitened error."""
    simulation = Simulation.of(episodes, setting, delay)
    for _ in range(steps):
        better = _stepped(simulation)
        if better is None:
            break
        simulation = better
    return simulation


def rewhitened(simulation: Simulation, rounds: int = 3) -> Simulation:
    """Fit the noise and the plant in turn, for as long as that helps."""
    for _ in range(rounds):
        whitening = _whitening_for(simulation.error)
        if whitening == simulation.setting.whitening:
            break
        setting = attrs.evolve(simulation.setting, whitening=whitening)
        other = refined(simulation.episodes, setting, simulation.delay)
        gain = criterion(simulation) - criterion(other)
        if gain > 0:
            simulation = other
        if not gain > 1:
            break
    return simulation


def settled(simulation: Simulation) -> Simulation:
    """With the best model of the noise: its hums, and its whitening."""
    best = _rewhitened_twice(simulation)
    frequencies = hum.frequencies(best)
    if frequencies == best.setting.hums:
        return best
    setting = attrs.evolve(best.setting, hums=frequencies)
    other = _rewhitened_twice(refined(best.episodes, setting, best.delay))
    return min(best, other, key=criterion)


def _rewhitened_twice(simulation: Simulation) -> Simulation:
    """Also from white noise, since a filter can hide the misfit that called for it."""
    setting = attrs.evolve(simulation.setting, whitening=Whitening())
    plain = refined(simulation.episodes, setting, simulation.delay)
    return min(rewhitened(simulation), rewhitened(plain), key=criterion)


def poles(denominator: Array | tuple[float, ...]) -> Array:
    """The slowest first."""
    roots = np.roots(shift_polynomial(denominator))
    return np.asarray(roots[np.argsort(-np.abs(roots))])


def _stepped(simulation: Simulation) -> Simulation | None:
    """After one Gauss-Newton step, or None if no step helps."""
    setting = simulation.setting
    columns = np.vstack([simulation.denominator_columns(setting.order), simulation.columns])
    step = least_squares(columns, simulation.residuals)
    expected = step @ (columns @ simulation.residuals)
    if not expected > _SETTLED * variance(simulation):
        return None
    length = max(map(len, simulation.episodes))
    for share in _STEP_SHARES:
        denominator = np.array(setting.denominator) + share * step[: setting.order]
        if _is_plausible(denominator, length):
            moved = attrs.evolve(setting, denominator=denominator)
            trial = Simulation.of(simulation.episodes, moved, simulation.delay)
            if trial.squared_error < simulation.squared_error:
                return trial
    return None


def _is_plausible(denominator: Array, length: int) -> bool:
    if not np.isfinite(denominator).all():
        return False
    for pole in np.roots(shift_polynomial(denominator)).tolist():
        angle = abs(math.atan2(pole.imag, pole.real))
        limit = math.exp(_MOST_GROWTH / length) if angle == 0 else 1 - _LEAST_DAMPING * angle
        if abs(pole) > limit or (pole.imag == 0 and pole.real < _LEFTMOST_POLE):
            return False
    return True


def _whitening_for(error: Array) -> Whitening:
    """The lags and running means that predict the error best, by the information criterion."""
    counts = [count for count in _LAG_COUNTS if _ROWS_FOR_EACH_LAG * count <= len(error)]
    spans = [span for span in SPANS if 4 * span <= len(error)]
    most = max(1, counts[-1])
    lagged = [error[most - lag : len(error) - lag] for lag in range(most + 1)]
    columns = np.array(lagged + [running_mean(error, span)[most:] for span in spans])
    # A filter that stops a constant leaves the error's level to chance, so that is taken out.
    columns -= columns.mean(axis=1, keepdims=True)
    gram = columns @ columns.T
    if not gram[0, 0] > 0:
        return Whitening()
    gram = gram / gram[0, 0] + _RIDGE * np.eye(len(gram))
    rows = columns.shape[1]
    scored = []
    for lags in counts:
        for chosen, left in _forward_selection(gram, list(range(1, 1 + lags)), first=1 + most):
            scored.append((rows * math.log(left) + len(chosen) * math.log(rows), lags, chosen))
    for _, lags, chosen in sorted(scored):
        weights = np.zeros(len(gram))
        weights[chosen] = np.linalg.solve(gram[np.ix_(chosen, chosen)], gram[chosen, 0])
        # The fit itself has taken the slow part out of the error. Running means that say so
        # describe the fit, and would make the log seem to know more than it does.
        if len(chosen) == lags or weights.sum() > 0:
            break
    return Whitening(weights[1 : 1 + lags], np.trim_zeros(weights[1 + most :], "b"))


def _forward_selection(
    gram: Array, given: list[int], first: int
) -> Iterator[tuple[list[int], float]]:
    """Add the best of the columns from ``first`` on, in turn. Yields what is left of column 0."""
    chosen = list(given)
    left = gram - gram[:, chosen] @ np.linalg.solve(gram[np.ix_(chosen, chosen)], gram[chosen])
    yield chosen, max(left[0, 0], _RIDGE)
    for _ in range(min(_MOST_MEANS, len(gram) - first)):
        unused = [j for j in range(first, len(gram)) if j not in chosen]
        sizes = np.maximum(left[unused, unused], _RIDGE)
        best = unused[int(np.argmax(left[0, unused] ** 2 / sizes))]
        left = left - np.outer(left[best], left[best]) / max(left[best, best], _RIDGE)
        chosen = [*chosen, best]
        yield chosen, max(left[0, 0], _RIDGE)
