"""The shape of a log's input: held steps, a square wave, or the switching of a relay.

The shape tells what a log can show. Held steps were not made by linear feedback, a relay's were
made by the output, and an even square wave cannot tell one dead time from another half a period
longer.
"""

import itertools

import numpy as np

from ddc._premise.standardised import Log
from ddc._support.values import Array, Indices

# An input that changes in fewer than this share of the samples is held, not fed back.
_HELD = 0.6
# Changes below this share of its range are no steps: the last digit of a controller flickers so.
_FLICKER = 0.06
# Steps are this rare, and all else holds this share of the energy of the input's changes.
_RARE = 0.1
_JITTER = 0.02
# So many separate steps show a pattern. Jumps closer than this many rows are one step.
_LEAST_STEPS = 3
_ONE_STEP = 20
# A switch between two levels jumps by at least this share of the range.
_WHOLE_JUMP = 0.8
# The steps of a square wave may differ in length by a row and by this share.
_EVEN = 0.03
# The lowest frequencies are this share of all, and at least so many lines of a spectrum. They are
# empty if their density is below this share of the mean.
_SLOW = 0.02
_LEAST_LINES = 5
_EMPTY = 0.002
# An input repeats if its autocorrelation returns to this.
_REPEATING = 0.5
# At a switch, the output may be past a relay's threshold by this share of its swing, and by this
# many of its largest moves in a row.
_SAME_THRESHOLD = 0.02
_PASSING = 2


def is_held(log: Log) -> bool:
    """Whether every input rests for most of the time and then steps, as no linear feedback does."""
    for signal in log.signals.inputs:
        changes = np.abs(np.diff(signal))
        moves = changes[changes > 0]
        # A controller rests too while it saturates, so its limits do not count.
        is_free = (signal.min() < signal[1:]) & (signal[1:] < signal.max())
        counted = changes[is_free] if is_free.sum() > _RARE * len(changes) else changes
        if np.count_nonzero(counted) >= _HELD * len(counted) > 0:
            return False
        if len(moves) and np.median(moves) < _FLICKER * np.ptp(signal):
            return False
    return True


def is_stepped(signal: Array) -> bool:
    """A measured step only jitters, while an input that answers to noise moves all the time."""
    changes = np.diff(signal) ** 2
    jitter = np.sort(changes)[: int((1 - _RARE) * len(changes))].sum()
    # A loop that is released once is quiet afterwards too.
    return bool(jitter <= _JITTER * changes.sum() and has_several_steps(signal))


def has_kicks(signal: Array) -> bool:
    """Whether it jumps now and then, and at once leaves most of each jump again."""
    low, high = np.quantile(signal, [_RARE, 1 - _RARE])
    return is_stepped(signal) and bool(high - low < np.ptp(signal) / 2)


def has_several_steps(signal: Array) -> bool:
    """Whether it makes enough separate jumps to show a pattern."""
    changes = np.diff(signal) ** 2
    jumps = np.flatnonzero(changes > _RARE * changes.max())
    return bool(1 + np.count_nonzero(np.diff(jumps) > _ONE_STEP) >= _LEAST_STEPS)


def is_narrow_band(log: Log) -> bool:
    """Whether no signal has any slow part, as in a sweep around a resonance."""
    every = np.vstack([log.signals.outputs, log.signals.inputs])
    densities = np.abs(np.fft.rfft(every)[:, 1:]) ** 2
    slowest = densities[:, : max(_LEAST_LINES, round(_SLOW * densities.shape[1]))]
    return bool((slowest.mean(axis=1) < _EMPTY * densities.mean(axis=1)).all())


def repeats(log: Log) -> bool:
    """Whether an input swings away and comes back in a steady rhythm, as on a daily schedule."""
    length = len(log.signals)
    spectra = np.abs(np.fft.rfft(log.signals.inputs, 2 * length)) ** 2
    for products in np.fft.irfft(spectra)[:, : length // _LEAST_STEPS]:
        has_swung = np.minimum.accumulate(products) < 0
        if (products[has_swung] > _REPEATING * products[0]).any():
            return True
    return False


def half_period(log: Log) -> int | None:
    """The rows between the steps of a lone input that is a square wave, or None."""
    switches = _switches(log)
    if len(switches) <= _LEAST_STEPS:
        return None
    lengths = np.diff(switches)
    usual = int(np.median(lengths))
    return usual if np.abs(lengths - usual).max() <= 1 + _EVEN * usual else None


def is_relay(log: Log) -> bool:
    """Whether a lone input switches just when an output first passes one of two thresholds."""
    switches = _switches(log)
    # Steps of exactly one length come from a clock, whatever the output does.
    if len(switches) < _LEAST_STEPS or not np.ptp(np.diff(switches)):
        return False
    # The controller may act on the reading of its own row or of the one before.
    choices = itertools.product(log.signals.outputs, (0, 1), (1, -1))
    return any(_passes_thresholds(sign * y, switches - age) for y, age, sign in choices)


def _switches(log: Log) -> Indices:
    """The first row after each crossing of the middle, if a lone input only jumps across it."""
    u = log.signals.inputs[0]
    switches = np.flatnonzero(np.diff(u > (u.min() + u.max()) / 2)) + 1
    is_whole = np.abs(u[switches] - u[switches - 1]) > _WHOLE_JUMP * np.ptp(u)
    # A test may begin and end halfway between its two levels.
    is_two_level = len(log.signals.inputs) == 1 and is_whole[1:-1].all()
    return switches[is_whole] if is_two_level else switches[:0]


def _passes_thresholds(y: Array, switches: Indices) -> bool:
    """Whether ``y`` rises through one level at every other switch, and falls through another."""
    swing = np.ptp(y[switches[0] : switches[-1] + 1])
    for parity, signal in enumerate([y, -y]):
        levels = signal[switches[parity::2]]
        for at in switches[parity::2]:
            earlier = switches[switches < at]
            # Just after the previous switch, the output is still near the other threshold.
            approach = signal[(earlier.max(initial=0) + at) // 2 : at]
            if len(approach) < 2:
                continue
            # It passes the threshold by no more than it moves in a row. A response jumps further.
            reach = _SAME_THRESHOLD * swing + _PASSING * np.abs(np.diff(approach)).max()
            if approach.max() >= levels.min() or signal[at] > approach.max() + reach:
                return False
    return True
