"""The error of simulating a plant on a log, and its derivatives.

The model is that of Box and Jenkins, ``y(t+1) = (B / A) u(t - delay) + start + noise``. With the
difference ``δ = 1 - q⁻¹``, its polynomials are::

    A = δⁿ + q⁻¹ Σ α_j δʲ        B = Σ β_j δʲ

In this basis a plant stays well conditioned even if a time constant spans thousands of rows, and
``α_0 = 0`` is an integrator. For a given ``A`` all else is linear, and is found by least squares.

Loads and further inputs reach the output by *paths* of their own, of the same form. Those are left
free: each is linearised around a fit of it, and so adds only linear unknowns.

References
----------
Box and Jenkins, "Time series analysis: forecasting and control".
"""

import functools
import itertools
from typing import Any

import attrs
import numpy as np
from numpy.polynomial import polynomial

from ddc._premise.timeline import Episode
from ddc._premise.whitening import Whitening
from ddc._support import checks
from ddc._support.linalg import block_diagonal
from ddc._support.values import Array, Indices

# How each experiment began, from the fewest unknowns to the most.
AT_REST = "at rest"  # under the first input of the log
SWITCHED = "switched"  # at rest until the first row, under the input that is furthest from that one
AFTER_REST = "after rest"  # at rest under an unknown input until the first row
WARM = "warm"  # in any state, under the first input of the log
MOVING = "moving"  # in any state, under an unknown but constant input
STARTS = (AT_REST, SWITCHED, AFTER_REST, WARM, MOVING)

# The mains and a harmonic or two.
MOST_HUMS = 3
# Each row whose input is guessed gets an unknown. If there are more, their errors count as noise.
MOST_GUESSED = 40
# The share of the diagonal that is added to normal equations, since columns may be dependent.
_RIDGE = 1e-14


def _coefficients(values: object) -> tuple[float, ...]:
    return tuple(checks.matrix(values, "denominator").ravel().tolist())


def _frequencies(values: object) -> tuple[float, ...]:
    return tuple(checks.real_array(values, "hums").ravel().tolist()[:MOST_HUMS])


@attrs.frozen
class Path:
    """The fit of a further signal's path: ``α``, the number of ``β``, dead time and start."""

    denominator: tuple[float, ...] = attrs.field(converter=_coefficients)
    terms: int
    delay: int
    start: str = attrs.field(
        default=AT_REST, validator=attrs.validators.in_((AT_REST, AFTER_REST, MOVING))
    )


@attrs.frozen(slots=False)
class Linearisation:
    """What a search has settled of a fit by simulation. The rest follows by linear algebra.

    Attributes
    ----------
    denominator
        The coefficients ``α``.
    terms
        The number of coefficients ``β``.
    start
        One of ``STARTS``.
    skipped
        The rows that are not fitted at the head of each experiment, because inputs from before
        the log act on them.
    hums
        The frequencies of steady sines on the output, in radians per step.
    block
        The resolution: the error is averaged over so many rows before it is whitened.
    bridged
        Whether the simulation runs on through transitions that were left out.
    others
        The path of each further signal of the episodes.
    is_faint
        Whether the response is too weak to show its poles, which are then taken as known.
    """

    denominator: tuple[float, ...] = attrs.field(converter=_coefficients)
    terms: int
    whitening: Whitening = attrs.Factory(Whitening)
    start: str = attrs.field(default=MOVING, validator=attrs.validators.in_(STARTS))
    skipped: int = 0
    hums: tuple[float, ...] = attrs.field(default=(), converter=_frequencies)
    block: int = 1
    bridged: bool = False
    others: tuple[Path, ...] = ()
    is_faint: bool = False

    def __setstate__(self, stored: dict[str, Any]) -> None:
        # Release 0.3 had none of the last four fields.
        vars(self).update({"block": 1, "bridged": False, "others": (), "is_faint": False} | stored)

    @property
    def order(self) -> int:
        return len(self.denominator)


def shift_polynomial(alpha: Array | tuple[float, ...]) -> Array:
    """The coefficients of ``A`` in powers of ``q⁻¹``."""
    powers = _difference_powers(len(alpha))
    result = np.array(powers[-1])
    result[1:] += np.asarray(alpha) @ powers[:-1, :-1]
    return result


def difference_coefficients(A: Array) -> Array:
    """The inverse of `shift_polynomial`."""
    powers = _difference_powers(len(A) - 1)
    return np.asarray(np.linalg.solve(powers[:-1, :-1].T, (A - powers[-1])[1:]))


@functools.cache
def _difference_powers(order: int) -> Array:
    """Row ``j`` holds ``δʲ`` in powers of ``q⁻¹``."""
    rows = [polynomial.polypow([1.0, -1.0], j) for j in range(order + 1)]
    return np.array([np.pad(row, (0, order + 1 - len(row))) for row in rows])


@attrs.frozen(eq=False, slots=False)
class Simulation:
    """The least-squares fit for one `Linearisation` and one delay.

    Attributes
    ----------
    rows
        The fitted transitions, as positions in the episodes laid end to end.
    columns
        The whitened regressors: those of ``β``, and then those of the starts, the gaps, the
        other paths and the hums.
    simulated
        The model's next output, on every row, without the other paths.
    levels
        The coefficient of each episode's first start column.
    noise, error, residuals
        The logged output less that of all paths; that less the hums, and averaged over each block;
        and that after whitening.
    """

    episodes: list[Episode]
    setting: Linearisation
    delay: int
    rows: Indices
    columns: Array
    coefficients: Array
    simulated: Array
    levels: Array
    noise: Array
    error: Array
    residuals: Array

    @classmethod
    def of(cls, episodes: list[Episode], setting: Linearisation, delay: int) -> "Simulation":
        """Simulate each linear part through ``1 / A``, and fit their sum to the log."""
        A = shift_polynomial(setting.denominator)
        starts = _side_by_side([_start_columns(A, setting, delay, len(e)) for e in episodes])
        gaps = _side_by_side([_gap_columns(A, setting, delay, e) for e in episodes])
        hums = _side_by_side([_hum_columns(setting.hums, len(e)) for e in episodes])
        own = _input_columns(episodes, A, delay, setting.terms, setting.start)
        others = own[:0]
        if setting.others:
            others = _other_columns(tuple(episodes), setting.others)
        columns = np.vstack([own, starts, gaps, others, hums])
        rows = np.flatnonzero(np.concatenate([_fitted(e, setting.skipped) for e in episodes]))
        target = np.concatenate([e.outputs[0, 1:] - e.outputs[0, 0] for e in episodes])
        pooled = _pooled(_taken(np.vstack([columns, target]), rows), setting.block)
        whitened = setting.whitening(pooled)
        coefficients = least_squares(whitened[:-1], whitened[-1])
        first_other = len(columns) - len(hums) - len(others)
        simulated = coefficients[:first_other] @ columns[:first_other]
        noise = target - simulated
        if len(others):
            noise -= coefficients[first_other:][: len(others)] @ others
        on_starts = coefficients[setting.terms :][: len(starts)]
        return cls(
            episodes,
            setting,
            delay,
            rows,
            whitened[:-1],
            coefficients,
            simulated,
            levels=on_starts.reshape(len(episodes), -1)[:, 0],
            noise=_taken(noise, rows),
            error=pooled[-1] - coefficients @ pooled[:-1],
            residuals=whitened[-1] - coefficients @ whitened[:-1],
        )

    @property
    def numerator(self) -> Array:
        return self.coefficients[: self.setting.terms]

    @functools.cached_property
    def squared_error(self) -> float:
        return float(self.residuals @ self.residuals)

    def whitened(self, signals: Array) -> Array:
        """Signals on every row, treated as the error is."""
        return self.setting.whitening(_pooled(_taken(signals, self.rows), self.setting.block))

    def denominator_columns(self, count: int) -> Array:
        """The derivatives of the whitened simulation by the first ``count`` of ``α``."""
        A = shift_polynomial(self.setting.denominator)
        ends = np.cumsum([len(episode) for episode in self.episodes])
        parts = []
        for simulated, level in zip(np.split(self.simulated, ends[:-1]), self.levels, strict=True):
            # A rig at rest has a level that does not pass through A.
            moving = simulated if self.setting.start in (WARM, MOVING) else simulated - level
            parts.append(_differences(-_divided(delayed(moving, 1), A), count))
        return self.whitened(np.hstack(parts))

    def numerator_columns(self, count: int) -> Array:
        """The derivatives of the whitened simulation by the first ``count`` of ``β``."""
        A = shift_polynomial(self.setting.denominator)
        return self.whitened(
            _input_columns(self.episodes, A, self.delay, count, self.setting.start)
        )


def least_squares(columns: Array, target: Array) -> Array:
    """By the normal equations, since a search makes hundreds of fits.

    ``lstsq`` took three times as long.
    """
    gram = columns @ columns.T
    norms = np.sqrt(np.diag(gram))
    norms = np.where(norms > 0, norms, 1.0)
    scaled = gram / norms / norms[:, None] + _RIDGE * np.eye(len(gram))
    return np.asarray(np.linalg.solve(scaled, columns @ target / norms) / norms)


def delayed(signal: Array, rows: int) -> Array:
    """It is zero before its start. With a negative delay, it keeps its last value."""
    result = np.zeros(len(signal))
    if rows >= 0:
        result[rows:] = signal[: max(0, len(signal) - rows)]
    else:
        result[:rows] = signal[-rows:]
        result[rows:] = signal[-1]
    return result


def input_at_rest(episode: Episode, start: str) -> float:
    """The input before an experiment. Other columns take up a difference that is not known."""
    u = episode.inputs[0]
    return float(u[np.abs(u - u[0]).argmax()] if start == SWITCHED else u[0])


def _input_columns(episodes: list[Episode], A: Array, delay: int, terms: int, start: str) -> Array:
    """The input before an experiment is taken to be constant, so a delay costs no rows."""
    moves = (delayed(e.inputs[0] - input_at_rest(e, start), delay) for e in episodes)
    return np.hstack([_differences(_divided(move, A), terms) for move in moves])


def _start_columns(A: Array, setting: Linearisation, delay: int, length: int) -> Array:
    """The signals that span what came before an experiment. The first sets its level."""
    if setting.start in (AT_REST, SWITCHED):
        return np.ones((1, length))
    step = _divided(np.ones(length), A)
    if setting.start == WARM:
        return _differences(step, len(A))
    parts = [np.ones((1, length))]
    if setting.start == MOVING:
        parts = [_differences(delayed(step, setting.skipped), len(A))]
    is_spanned = setting.start == MOVING and delay <= setting.skipped
    if not is_spanned:
        # The step from the unknown earlier input to the first logged one.
        parts.append(_differences(delayed(step, max(delay, 0)), max(setting.terms, 1)))
    return np.vstack(parts)


def path_columns(episode: Episode, j: int, path: Path) -> Array:
    """Those whose sum is the response to signal ``j``: of ``β``, and then of its start."""
    A = shift_polynomial(path.denominator)
    move = delayed(episode.inputs[j] - episode.inputs[j, 0], path.delay)
    setting = Linearisation(path.denominator, 1, start=path.start)
    start = _start_columns(A, setting, path.delay, len(episode))
    if path.start != MOVING:
        # The first is a constant, which belongs to the whole output.
        start = start[1:]
    return np.vstack([_differences(_divided(move, A), path.terms), start])


@functools.lru_cache(maxsize=1)
def _other_columns(episodes: tuple[Episode, ...], paths: tuple[Path, ...]) -> Array:
    """They span each path's response, its derivatives by ``α`` and ``β``, and its start."""
    parts = []
    for j, path in enumerate(paths, 1):
        A = shift_polynomial(path.denominator)
        moves = (delayed(e.inputs[j] - e.inputs[j, 0], path.delay) for e in episodes)
        count = len(path.denominator) + path.terms
        parts.append(np.hstack([_differences(_divided(_divided(u, A), A), count) for u in moves]))
        parts.append(_side_by_side([path_columns(e, j, path)[path.terms :] for e in episodes]))
    return np.vstack(parts)


def _gap_columns(A: Array, setting: Linearisation, delay: int, episode: Episode) -> Array:
    """The responses to whatever the input did in the rows in which it had to be guessed."""
    if not 0 < len(episode.guessed) <= MOST_GUESSED:
        return np.zeros((0, len(episode)))
    rows = np.unique(episode.guessed[:, None] + delay + np.arange(max(setting.terms, 1)))
    # Responses that are seen only after a gap span no more than the order of the plant.
    seen = np.append(np.flatnonzero(episode.logged), len(episode))
    rows = rows[rows < len(episode)]
    rows = rows[seen[np.searchsorted(seen, rows)] - rows < max(len(A) - 1, setting.terms)]
    pulse = _divided(np.eye(1, len(episode))[0], A)
    return np.array([delayed(pulse, max(row, 0)) for row in rows]).reshape(-1, len(episode))


@functools.lru_cache(maxsize=1)
def _hum_columns(frequencies: tuple[float, ...], length: int) -> Array:
    """Sines whose size and phase may change evenly, which takes up an error in the frequency."""
    rows = np.arange(length)
    phases = np.outer(frequencies, rows)
    waves = np.vstack([np.cos(phases), np.sin(phases)])
    return np.vstack([waves, waves * (rows / length - 0.5)])


def _fitted(episode: Episode, skipped: int) -> Array:
    return np.asarray(episode.logged & (np.arange(len(episode)) >= skipped))


def _taken(signals: Array, rows: Indices) -> Array:
    return signals if len(rows) == signals.shape[-1] else signals.take(rows, axis=-1)


def _pooled(signals: Array, block: int) -> Array:
    """The means of whole blocks."""
    if block == 1:
        return signals
    count = signals.shape[1] // block
    blocks = signals[:, : count * block].reshape(len(signals), count, block)
    return np.asarray(blocks @ np.full(block, 1 / block))


def _divided(signal: Array, A: Array) -> Array:
    from scipy.signal import lfilter

    return np.asarray(lfilter([1.0], A, signal))


def _differences(signal: Array, count: int) -> Array:
    """The rows ``δʲ signal``, for ``j`` below ``count``."""
    rows = np.empty((count, len(signal)))
    rows[:1] = signal
    for previous, row in itertools.pairwise(rows):
        row[0] = previous[0]
        np.subtract(previous[1:], previous[:-1], out=row[1:])
    return rows


def _side_by_side(blocks: list[Array]) -> Array:
    return blocks[0] if len(blocks) == 1 else block_diagonal(*blocks)
