"""First guesses for a fit by simulation: a grid of simple plants, at every dead time at once.

The gain, the offset and a starting transient are linear, and a fast Fourier transform gives their
least-squares fit for all dead times. So the gain may have either sign.
"""

import math

import attrs
import numpy as np

from ddc._premise.simulation import MOVING, SWITCHED, Path, difference_coefficients, input_at_rest
from ddc._premise.timeline import Episode
from ddc._support.values import Array

# A longer log is averaged down to this many rows. A slow loop needs no more detail.
MOST_ROWS = 3000
# Neighbouring time constants differ by this factor, from which a refinement converges.
_LAG_RATIO = 2.5
# The second lag, as a share of the first.
_SECOND_LAGS = (0.03, 0.2, 0.8)
# A resonance is narrower, so its periods lie closer together.
_PERIOD_RATIO = 1.6
_DAMPING = 0.25
_GUESSES = 3
_MOST_ALIASES = 5


@attrs.frozen
class Guess:
    """The coefficients ``α`` of a denominator of order 2, a dead time in rows, and the start.

    ``others`` are the paths of any further signals.
    """

    denominator: tuple[float, ...]
    delay: int
    start: str = MOVING
    others: tuple[Path, ...] = ()


def guesses(episode: Episode, most_delay: int, half_period: int | None = None) -> list[Guess]:
    """The best few that differ in their dead time.

    If the input is a square wave, dead times that differ by its ``half_period`` fit alike but for
    the head of the log, so each of them is a guess.
    """
    block = math.ceil(len(episode) / MOST_ROWS)
    coarse = episode if block == 1 else episode.averaged(block)
    y = coarse.outputs[0, 1:] - coarse.outputs[0, 0]
    u = coarse.inputs[0] - coarse.inputs[0, 0]
    poles = _poles(len(y))
    responses = _responses(u, poles)
    transients: Array = np.power(np.abs(poles[:, :1]), np.arange(len(y), dtype=np.float64))
    # A later response would leave too little of itself in the log to guess from.
    delays = 1 + min(most_delay // block, len(y) // 2)
    tables = []
    # Wander misleads a plain fit, so the running mean is also taken out, slowly and quickly.
    for span in (None, max(4, len(y) // 30), 2):
        signals: list[Array] = [y, np.ones(len(y)), transients, responses]
        if span is not None:
            signals = [_less_mean(each, span) for each in signals]
        tables.append(_squared_errors(*signals, delays=delays))
    # The input may have been switched in the first row, from the other end of its range.
    switched = _responses(coarse.inputs[0] - input_at_rest(coarse, SWITCHED), poles)
    tables.append(_squared_errors(y, np.ones(len(y)), transients, switched, delays=delays))
    tables = sorted(tables, key=np.min)
    if not np.isfinite(tables).all():
        raise FloatingPointError("the signals are too large to scan")
    places = [*_valleys(tables[0])[: _GUESSES - 1], *(_valleys(each)[0] for each in tables[1:])]
    found: list[Guess] = []
    for shape, delay in places:
        if all(abs(delay * block - other.delay) > 2 * block + other.delay / 4 for other in found):
            A = np.asarray(np.poly(poles[shape] ** (1 / block)).real, dtype=np.float64)
            found.append(Guess(tuple(difference_coefficients(A)), delay * block))
    if half_period is not None:
        aliases = range(found[0].delay % half_period, delays * block, half_period)
        found += [attrs.evolve(found[0], delay=delay) for delay in aliases[:_MOST_ALIASES]]
    return found


def _less_mean(signals: Array, span: int) -> Array:
    """Less their exponential mean. That starts from zero, so that it commutes with a delay."""
    from scipy.signal import lfilter

    return np.asarray(lfilter([1.0, -1.0], [1.0, 1 / span - 1], signals))


def _poles(length: int) -> Array:
    """A pair in each row, the slower first."""
    lags = _geometric(0.5, 2.0 * length, _LAG_RATIO)
    real = [[-1 / lag, -1 / (share * lag)] for lag in lags for share in _SECOND_LAGS]
    turn = complex(-_DAMPING, math.sqrt(1 - _DAMPING**2))
    frequencies = 2 * math.pi / _geometric(4.0, max(5.0, length / 3), _PERIOD_RATIO)
    resonant = [[omega * turn, omega * turn.conjugate()] for omega in frequencies]
    return np.asarray(np.exp(np.array(real + resonant)))


def _geometric(first: float, last: float, ratio: float) -> Array:
    return np.asarray(first * ratio ** np.arange(math.log(last / first, ratio)))


def _responses(u: Array, poles: Array) -> Array:
    from scipy.signal import lfilter

    return np.array([lfilter([1.0], [1.0, -(a + b).real, (a * b).real], u) for a, b in poles])


def _squared_errors(
    y: Array, constant: Array, transients: Array, responses: Array, *, delays: int
) -> Array:
    """What each response leaves of ``y`` at each dead time, beside a constant and its transient."""
    from scipy.fft import irfft, next_fast_len, rfft

    length = len(y)
    size = next_fast_len(length + delays, real=True)
    spectra = rfft(responses, size).conj()

    def products(signals: Array) -> Array:
        return np.asarray(irfft(rfft(signals, size) * spectra, size)[:, :delays])

    constant = constant / np.linalg.norm(constant)
    transients = transients - np.outer(transients @ constant, constant)
    norms = np.linalg.norm(transients, axis=1, keepdims=True)
    transients = transients / np.where(norms > 0, norms, 1.0)
    y = y - (y @ constant) * constant
    shares = (transients @ y)[:, None]
    on_transients = products(transients)
    energies = np.cumsum(responses**2, axis=1)[:, ::-1][:, :delays]
    own = energies - products(constant) ** 2 - on_transients**2
    # A response that the transient nearly copies, or that the delay has pushed out, adds nothing.
    own = np.where(own > 1e-9 * energies[:, :1], own, np.inf)
    return np.asarray(y @ y - shares**2 - (products(y) - shares * on_transients) ** 2 / own)


def _valleys(errors: Array) -> list[tuple[int, int]]:
    """The shape and the dead time at each minimum along the dead times, the deepest first."""
    profile = errors.min(axis=0)
    padded = np.pad(profile, 1, constant_values=np.inf)
    minima = np.flatnonzero((profile <= padded[:-2]) & (profile <= padded[2:]))
    kept: list[int] = []
    for delay in minima[np.argsort(profile[minima], kind="stable")][:50].tolist():
        if all(abs(delay - other) > 2 + max(delay, other) / 2 for other in kept):
            kept.append(delay)
    return [(int(errors[:, delay].argmin()), delay) for delay in kept]
