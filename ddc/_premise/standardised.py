"""A dataset as signals in time, for the many regressions that judge a premise.

The signals are standardised, so that no threshold depends on their units. Each regression is
compressed to a small triangular factor, from which the residuals of all its nested models can be
read.
"""

import math
from collections.abc import Callable

import attrs
import numpy as np

from ddc._premise.runs import Run, positions, runs_of
from ddc._support.linalg import chunks, gram_factor, triangular_factor
from ddc._support.values import Array, Indices
from ddc.dataset import Dataset

# Fits with residuals below this share of a signal's spread are all exact. A longer memory for so
# little noise would need a Lyapunov matrix that floating point cannot hold.
LEAST_RESIDUAL = 3e-8
# A regression needs this many transitions for each regressor.
ROWS_EACH = 5
# Up to this condition number, products give a residual's variance to five digits.
_WELL_CONDITIONED = 3e5


@attrs.frozen(eq=False)
class Log:
    """The runs end to end, with each signal centred and of unit spread."""

    signals: Run
    lengths: Indices
    loads: Array

    @classmethod
    def of(cls, data: Dataset) -> "Log":
        runs = runs_of(data)
        names = attrs.fields_dict(Run)
        y, u, following = (np.hstack([getattr(run, name) for run in runs]) for name in names)
        signals = Run(standardised(y, y), standardised(u, u), standardised(following, y))
        loads = data.loads[:, np.concatenate(positions(data))] if data.load_names else data.loads
        return cls(signals, np.array([len(run) for run in runs]), standardised(loads, loads))

    @property
    def typical_length(self) -> float:
        """That of the run to which a transition belongs, on average."""
        return float(self.lengths @ self.lengths / self.lengths.sum())

    def rows(self, before: int, after: int) -> list[Indices]:
        """For each run, the transitions that have so many others before and after them."""
        ends = np.cumsum(self.lengths)
        spans = (
            np.arange(e - n + before, e - after) for e, n in zip(ends, self.lengths, strict=True)
        )
        return [span for span in spans if len(span)]


def standardised(signals: Array, like: Array) -> Array:
    """Less the means of ``like``, and over its spreads. A constant signal becomes zero."""
    centre = like.mean(axis=1, keepdims=True)
    peak = np.abs(like - centre).max(axis=1, keepdims=True)
    # A signal that varies only by rounding is constant.
    varies = peak > 1e-14 * np.abs(centre)
    spread = peak * np.std((like - centre) / np.where(varies, peak, 1.0), axis=1, keepdims=True)
    return np.asarray((signals - centre) / np.where(varies, spread, np.inf))


def compressed(signals: Callable[[slice], Array], length: int) -> Array:
    """The R of a QR factorisation of standardised signals, which come a few samples at a time.

    Their products give it quickly, unless they are nearly dependent. A slight ridge then keeps a
    signal that adds nothing from seeming to explain its own rounding.
    """
    if (factor := gram_factor(signals, length, _WELL_CONDITIONED)) is not None:
        return factor
    factor = triangular_factor(map(signals, chunks(length)))
    ridge = 1e-6 * LEAST_RESIDUAL * math.sqrt(length) * np.eye(len(factor))
    return triangular_factor([factor.T, ridge])


def misfit(residuals: Array, freedom: int, least: float = LEAST_RESIDUAL) -> float:
    """The log-determinant of the covariance of the columns, with no deviation below ``least``."""
    sizes = np.linalg.svd(residuals, compute_uv=False) / math.sqrt(freedom)
    return 2 * float(np.log(np.maximum(sizes, least)).sum())
