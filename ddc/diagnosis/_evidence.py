"""Measures of what explains the data, and of what chance alone would."""

import math

import numpy as np

from ddc._fitting.minimax import minimax
from ddc._fitting.regression import Regression
from ddc._identification.causality import chance
from ddc._support.linalg import cholesky, chunks, inverse, squared_norms, triangular_factor
from ddc._support.transitions import regressor_count
from ddc._support.values import Array
from ddc.dataset import Dataset


class Signals:
    """Named groups of signals, compressed once for several regressions with an offset."""

    def __init__(self, **groups: Array) -> None:
        self.length = next(iter(groups.values())).shape[1]
        groups["constant"] = np.ones((1, self.length))
        rows = np.vstack(list(groups.values()))
        peaks = np.abs(rows).max(axis=1, keepdims=True)
        rows /= np.where(peaks > 0, peaks, 1.0)
        factor = triangular_factor(rows[:, part] for part in chunks(self.length))
        ends = np.cumsum([len(group) for group in groups.values()])
        self._columns = dict(zip(groups, np.split(factor, ends[:-1], axis=1), strict=True))

    def gain(self, target: str, extra: str, *given: str) -> float:
        """How much better ``target`` is predicted with ``extra`` than from ``given`` alone.

        This is the fall in the log-determinant of the residuals' covariance: Wilks's statistic
        for each degree of freedom. ``extra`` may name several groups, separated by spaces.
        """
        return self._misfit(target, *given) - self._misfit(target, *given, *extra.split())

    def _misfit(self, target: str, *given: str) -> float:
        Y, Z = self._columns[target], np.hstack([self._columns[name] for name in given])
        left = Y - Z @ np.linalg.lstsq(Z, Y, rcond=1e-14)[0]
        # The floor keeps differences in rounding from counting as evidence.
        floor = 1e-11 * math.sqrt(self.length) * np.eye(Y.shape[1])
        return float(2 * np.log(np.abs(np.diag(np.linalg.qr(np.vstack([left, floor]), "r")))).sum())


def spare(regression: Regression) -> int:
    """The transitions that are left to judge a fit by."""
    return len(regression.data) - len(regression.independent) - regression.data.n_states


def smallest_epsilon(data: Dataset, tolerance: float = 1e-4) -> float:
    return minimax(Regression.of(data).whitened(), data.n_states, tolerance=tolerance).upper


def noise_whitener(regression: Regression, residuals: Array) -> Array:
    """The matrix that gives least-squares residuals unit covariance, rounding errors apart."""
    covariance = residuals @ residuals.T / max(1, residuals.shape[1] - len(regression.independent))
    floor = np.maximum(1e-10 * np.diag(covariance), (100 * regression.rounding) ** 2)
    return inverse(cholesky(covariance + np.diag(floor)))


def effects(regression: Regression) -> dict[int, Array]:
    """What each input does to the next state, in units of the largest residual.

    Only the part of an input that the earlier regressors do not explain counts, at its root mean
    square. Keys are positions in ``z``; a dependent input has none.
    """
    data, vectors = regression.data, regression.whitened()
    n = data.n_states
    whiten = noise_whitener(regression, vectors[:n])
    radius = math.sqrt(max(1.0, squared_norms(whiten @ vectors[:n]).max()))
    kept = regression.independent
    moves = whiten @ regression.plant[:, kept] @ inverse(regression.whitener[:, kept]) / radius
    return {j: moves[:, i] for i, j in enumerate(kept) if n <= j < n + data.n_inputs}


def input_stands_out(data: Dataset) -> bool:
    """Whether the inputs explain the next states better than chance, or an offset, would."""
    signals = Signals(x=data.states, u=data.inputs, after=data.next_states)
    gain = signals.gain("after", "u", "x", "constant")
    return gain * (len(data) - regressor_count(data)) > chance(data.n_states * data.n_inputs)
