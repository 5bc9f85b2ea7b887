"""Samples in which a sensor, and not the plant, jumped.

One such sample can ruin a least-squares fit. A sample is a spike if it stands out from its
neighbours, and the inputs do not explain it either. It is then an additive outlier of an
autoregression.

References
----------
Fox, "Outliers in time series".
"""

from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from ddc._premise.prediction import depth, likely_delays
from ddc._premise.runs import positions
from ddc._premise.standardised import Log, compressed
from ddc._rigs.identification.causality import is_test_signal
from ddc._rigs.identification.fit import MOST_LATENESS
from ddc._support.linalg import chunks
from ddc._support.values import Array, Indices
from ddc.dataset import Dataset

# A spike stands this many standard deviations out; normal noise does so once in a billion.
SIGMAS = 6.0
# The output's own past that predicts it.
_ORDER = 6
# Each pass mends the largest spikes and fits again, which uncovers the smaller ones.
_PASSES = 12
# More wild samples in a row than this are an excursion of the plant.
LONGEST_BURST = 3
# More than this share of the samples are a kind of noise, and not spikes.
_MOST_SHARE = 0.08
# Spikes that add less than this share to the residuals' energy do less harm than broken runs.
_HARMLESS = 0.15
# A signal's range is that of all but this share of its rows at either end. A reading is no
# measurement if it lies this many such ranges away.
RARE = 0.05
_GROSS = 1e3


def usual_size(errors: Array, share: float = 0.9) -> float:
    """Their standard deviation if they are normal, judged by the smallest ``share`` of them."""
    return float(np.quantile(np.abs(errors), share)) / NormalDist().inv_cdf((1 + share) / 2)


def gross(data: Dataset) -> Indices:
    """The few transitions with a reading, such as 1e20, beside which all others would vanish."""
    wild = np.zeros(len(data), dtype=bool)
    for signal in (*data.states, *data.next_states, *data.inputs, *data.loads):
        low, high = np.quantile(signal, [RARE, 1 - RARE], method="nearest")
        if low < high:
            wild |= np.abs(signal - (low + high) / 2) > _GROSS * (high - low)
    return np.flatnonzero(wild)


def in_loads(data: Dataset) -> Indices:
    """The transitions at which a load is far outside its range, for a few rows at most."""
    from scipy.ndimage import median_filter

    order = np.concatenate(positions(data))
    wild = np.zeros(len(data), dtype=bool)
    for load in data.loads[:, order]:
        smooth = median_filter(load, 2 * LONGEST_BURST + 1, mode="mirror")
        beyond = np.abs(load - np.clip(load, smooth.min(), smooth.max()))
        # A load that only ever comes in short pulses has no range to compare with.
        if np.ptp(smooth) > SIGMAS * usual_size(load - smooth):
            wild |= beyond > np.ptp(smooth)
    return np.sort(order[wild]) if wild.mean() <= _MOST_SHARE else order[:0]


def unexplained(data: Dataset) -> Indices:
    """The transitions at which some output has a spike that the inputs do not explain."""
    log = Log.of(data)
    order = np.concatenate(positions(data))
    # With its last sample, each run is one longer. The input after it is never used.
    ends = np.cumsum(log.lengths)
    outputs = np.insert(log.signals.outputs, ends, log.signals.following[:, ends - 1], axis=1)
    inputs = np.insert(np.vstack([log.signals.inputs, log.loads]), ends, 0.0, axis=1)
    rows = np.insert(np.arange(len(order)), ends, -1)
    starts = np.repeat(ends - log.lengths + np.arange(len(ends)), log.lengths + 1)
    delays = likely_delays(log)
    lags = sorted({*range(1, depth(log) + 1), *(d + 1 for d in delays[depth(log) :])})
    if is_test_signal(log):
        # If the input is logged late, the response to each step would look wild.
        lags = [*range(1 - min(MOST_LATENESS, depth(log)), 1), *lags]
    wild = np.zeros(len(rows), dtype=bool)
    for y in outputs:
        wild |= _spikes(y, inputs, starts, min(_ORDER, depth(log)), lags)
    touched = np.append(rows[wild], rows[np.flatnonzero(wild[1:])])
    return np.unique(order[touched[touched >= 0]])


def _standing_out(y: Array) -> NDArray[np.bool_]:
    """Samples far from the median of their neighbours. An edge is not, since it stays."""
    from scipy.ndimage import median_filter

    distances = np.abs(y - median_filter(y, 2 * LONGEST_BURST + 1, mode="mirror"))
    usual = SIGMAS * usual_size(distances)
    # An output that jumps all the time hides spikes below its own spread, but not larger ones.
    spread = np.subtract(*np.quantile(y, [0.9, 0.1])) / 2
    return np.asarray(distances > min(usual, spread))


def _spikes(
    y: Array, inputs: Array, starts: Indices, order: int, lags: list[int]
) -> NDArray[np.bool_]:
    """Those samples that stand out, and that the inputs do not explain either.

    A spike leaves its mark in the residuals of an ARX fit, shaped like the fit's polynomial.
    """
    index = np.arange(len(y))
    mended = y.copy()
    suspects = _standing_out(y)
    rows = np.flatnonzero(index - starts >= max(order, *lags))
    if not suspects.any() or len(rows) < 3 * (order + len(inputs) * len(lags)):
        return np.zeros(len(y), dtype=bool)

    def columns(at: Indices) -> Array:
        """Before a run's start, its signals are taken to have rested."""
        pushes = (
            inputs.take(np.maximum(at - lag, starts[at]), axis=1, mode="clip") for lag in lags
        )
        past = mended[np.maximum(at - np.arange(order, -1, -1)[:, None], starts[at])]
        return np.vstack([np.ones(len(at)), *pushes, past])

    resolution = np.diff(np.unique(y)).min()
    energies = list[float]()
    for _ in range(_PASSES):
        factor = compressed(lambda part: columns(rows[part]), len(rows))
        weights = np.append(-np.linalg.solve(factor[:-1, :-1], factor[:-1, -1]), 1.0)
        residuals = np.concatenate([weights @ columns(index[part]) for part in chunks(len(y))])
        energies.append(float(residuals @ residuals))
        shape = weights[: -order - 2 : -1]
        heights = np.correlate(np.append(residuals, np.zeros(order)), shape) / (shape @ shape)
        noise = max(usual_size(heights[rows], 0.75), resolution / 2)
        sizes = np.abs(heights) * suspects
        nearby = np.lib.stride_tricks.sliding_window_view(np.pad(sizes, order), 2 * order + 1)
        found = (sizes > noise * np.where(mended != y, 1, SIGMAS)) & (sizes == nearby.max(axis=1))
        if not found.any():
            break
        mended[found] -= heights[found]
    wild = np.abs(y - mended) > SIGMAS * noise
    matters = energies[0] > (1 + _HARMLESS) * energies[-1] and wild.mean() <= _MOST_SHARE
    # The samples of a burst blur each other's heights, so they go together.
    bursts = np.cumsum(np.diff(suspects, prepend=False))
    return np.asarray(np.isin(bursts, bursts[wild]) & matters)
