"""The plain fit: two lags and a dead time, fitted to the error of their simulation as it is.

Whitening weighs all frequencies alike, so the fastest detail decides, and that is where a real rig
is least like any fit. This fit is at the other extreme: it follows what the eye sees in a log.
Loads and wander bias it, so it counts only where it follows the log closely.

References
----------
Skogestad, "Simple analytic rules for model reduction and PID controller tuning", for the half rule.
"""

import math
from collections.abc import Callable

import attrs
import numpy as np

from ddc._premise.simulation import (
    AFTER_REST,
    AT_REST,
    MOST_GUESSED,
    MOVING,
    SWITCHED,
    WARM,
    Linearisation,
    Path,
    difference_coefficients,
    input_at_rest,
    least_squares,
)
from ddc._premise.timeline import Episode
from ddc._rigs.identification import scan
from ddc._rigs.identification.output_error import SimulationTrial, begins_at_rest, is_lone_step
from ddc._rigs.identification.refinement import poles
from ddc._support.values import Array

# The search runs on a copy of this many blocks at most, and only its result is refined on the log.
COARSE_ROWS = 800
# One fit follows a log decisively better than another if it leaves this share of its variance.
DECISIVE = 0.5
# Means over this many blocks of a log are about independent, so their scatter sizes a region.
BATCHES = 40
# A simulation follows a log closely if it leaves this share of the variance at most.
CLOSELY = 0.03
_SEARCH = {"ftol": 1e-4, "max_nfev": 30}


@attrs.frozen(eq=False)
class PlainFit:
    """Times are in steps. A lag is the mean delay ``a / (1 - a)`` of its pole ``a``.

    Attributes
    ----------
    errors
        The logged output less the simulated one, on every row of the episode.
    misfit, slow_misfit
        The share of the output's variance that those leave on its logged rows, and on the means
        of a few dozen batches of them.
    blur
        The time in which its quickest response rises by as much as its errors wander. The log does
        not fix the dead time more finely than that.
    others
        The paths whose responses were taken out of the output first.
    """

    gain: float
    lags: tuple[float, ...]
    delay: float
    start: str
    errors: Array
    misfit: float
    slow_misfit: float
    blur: float
    others: tuple[Path, ...] = ()

    @property
    def dead_time(self) -> float:
        """By the half rule, the shorter lag counts with half its length."""
        return self.delay + min(self.lags) / 2

    @property
    def guess(self) -> scan.Guess:
        return attrs.evolve(guess_of(self.lags, self.delay), start=self.start, others=self.others)

    @property
    def first_order(self) -> "PlainFit":
        """Its approximation by the half rule."""
        lag = max(self.lags) + min(self.lags) / 2
        return attrs.evolve(self, lags=(lag,), delay=self.dead_time)

    def as_trial(self) -> SimulationTrial:
        """With its delay in whole steps. Its score is on no scale, and so the worst."""
        guess = self.guess
        block = max(1, len(self.errors) // BATCHES)
        setting = Linearisation(
            guess.denominator, 1, start=self.start, block=block, bridged=True, others=self.others
        )
        numerator = (self.gain * guess.denominator[0],)
        return SimulationTrial(setting, round(self.delay), numerator, math.inf, self.misfit)


def plain_fit(episode: Episode, guesses: list[scan.Guess], most_delay: int) -> PlainFit:
    """The best from these ``guesses``. The rig was at rest, unless the log says otherwise."""
    block = math.ceil(len(episode) / COARSE_ROWS)
    coarse = episode if block == 1 else episode.averaged(block)
    is_resting = begins_at_rest(episode)
    starts = [AT_REST, SWITCHED] if is_resting else [AT_REST]
    if not is_lone_step(episode):
        starts += [AFTER_REST, MOVING]
    elif not is_resting:
        starts += [WARM]
    # An unknown start absorbs much. It takes more still to overrule what the log's first rows show.
    share = DECISIVE**3 if is_resting else DECISIVE**2
    found: list[PlainFit] = []
    for start in starts:
        # A pulse into an integrator mimics any step, with the opposite sign. So a step that
        # explains the log is taken for what it is.
        if start == SWITCHED and found[0].misfit <= CLOSELY:
            continue
        times = promising(coarse, [times_of(guess) / block for guess in guesses], start)
        fits = [_refined(coarse, each, start, most_delay / block) for each in times]
        fit = min(fits, key=lambda fit: fit.misfit)
        if not found or fit.misfit < share * found[-1].misfit:
            found.append(fit)
    best = found[-1]
    if block == 1:
        return best
    return _refined(episode, block * np.array([*best.lags, best.delay]), best.start, most_delay)


def guess_of(lags: tuple[float, ...], delay: float) -> scan.Guess:
    """A search begins with two terms, which share the fraction of a step that is left."""
    A = np.asarray(np.poly([lag / (1 + lag) for lag in lags]), dtype=np.float64)
    return scan.Guess(tuple(difference_coefficients(A)), int(delay))


def times_of(guess: scan.Guess) -> Array:
    """Its two lags and its dead time."""
    sizes = np.abs(poles(guess.denominator))
    return np.append(sizes / (1 - sizes), guess.delay)


def promising(episode: Episode, guesses: list[Array], start: str) -> list[Array]:
    """Those that the best does not beat decisively twice over, even before they are refined."""
    sizes = [np.sum(_errors(episode, times, start)[0][episode.logged] ** 2) for times in guesses]
    return [
        g for g, size in zip(guesses, sizes, strict=True) if not DECISIVE**2 * size > min(sizes)
    ]


def _errors(episode: Episode, times: Array, start: str) -> tuple[Array, float]:
    """The errors and the best gain, for the two lags and the delay in ``times``."""
    y = episode.outputs[0, 1:] - episode.outputs[0, 0]
    signals = columns(episode, times, start)
    weights = least_squares(signals * episode.logged, y)
    return y - weights @ signals, float(weights[0])


def best_times(
    errors: Callable[[Array], Array], times: Array, length: int, most_delay: float
) -> Array:
    """By nonlinear least squares, on the logarithms of one plus each time, for a log's length."""
    from scipy import optimize

    # A lag of many times the log is an integrator.
    longest = np.broadcast_to(np.log1p([length**2, length**2, max(most_delay, 1)]), times.shape)
    found = optimize.least_squares(
        lambda logs: errors(np.expm1(logs).reshape(times.shape)),
        np.minimum(np.log1p(times + 0.5), longest).ravel(),
        bounds=(0, longest.ravel()),
        **_SEARCH,
    )
    return np.asarray(np.expm1(found.x).reshape(times.shape))


def _refined(episode: Episode, times: Array, start: str, most_delay: float) -> PlainFit:
    length = len(episode)
    y = episode.outputs[0, 1:]
    logged = episode.logged
    times = best_times(lambda t: _errors(episode, t, start)[0] * logged, times, length, most_delay)
    slow, quick, delay = times
    errors, gain = _errors(episode, times, start)
    batches = np.array_split(np.array([errors, y])[:, logged], min(BATCHES, logged.sum()), axis=1)
    wander, swing = np.std([batch.mean(axis=1) for batch in batches], axis=0)
    slope = abs(gain) * np.ptp(episode.inputs[0]) / (1 + slow + quick)
    return PlainFit(
        gain=gain,
        lags=(float(slow), float(quick)),
        delay=float(delay),
        start=start,
        errors=errors,
        misfit=float(np.mean(errors[logged] ** 2) / y[logged].var()) if swing else 1.0,
        slow_misfit=float(wander / swing) ** 2 if swing else 1.0,
        blur=float(wander / slope) if wander < slope * length else length,
    )


def columns(episode: Episode, times: Array, start: str) -> Array:
    """The response to the input, and signals that span what came before the log, or in its gaps."""
    from scipy.signal import lfilter

    rows = np.arange(-1.0, len(episode))
    signals = [episode.inputs[0] - input_at_rest(episode, start)]
    if start in (AFTER_REST, MOVING):
        signals.append(np.ones(len(episode)))
    if len(episode.guessed) <= MOST_GUESSED:
        signals += [1.0 * (rows[1:] == row) for row in episode.guessed]
    late = np.array([np.interp(rows[1:] - times[2], rows, np.append(0, s)) for s in signals])
    decays = []
    for pole in times[:2] / (1 + times[:2]):
        late = lfilter([1 - pole], [1, -pole], late)
        if start in (WARM, MOVING):
            decays.append(pole ** rows[1:])
    return np.vstack([late, np.ones(len(episode)), *decays])
