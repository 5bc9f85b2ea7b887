"""Whether further regressors improve a prediction by more than chance would.

This is the likelihood-ratio test for a regression with several targets. The tests for feedback, a
hidden state, an offset and the effect of an input are all of this kind.

References
----------
Wilks, "The large-sample distribution of the likelihood ratio for testing composite hypotheses".
"""

from collections.abc import Callable

import attrs

from ddc._premise.standardised import LEAST_RESIDUAL, compressed, misfit
from ddc._support.values import Array

# A prediction counts only if it lowers the logarithm of the residual variance this much.
_NOTABLE = 0.03


def chance(dimensions: int, sigmas: float = 5.0) -> float:
    """What a chi-squared variable exceeds as rarely as a normal one exceeds ``sigmas``."""
    from scipy.special import chdtri, ndtr

    return float(chdtri(dimensions, ndtr(-sigmas)))


@attrs.frozen
class Evidence:
    """How much further regressors improve a prediction.

    Attributes
    ----------
    gain
        The fall in the log-determinant of the residuals' covariance.
    freedom
        The degrees of freedom of the residuals. ``gain * freedom`` is Wilks's statistic.
    dimensions
        The number of further coefficients. If they are of no use, the statistic is chi-squared
        with so many degrees of freedom.
    """

    gain: float
    freedom: int
    dimensions: int

    @classmethod
    def of(
        cls,
        signals: Callable[[slice], Array],
        length: int,
        *,
        given: int,
        added: int,
        freedom: int,
        least_residual: float = LEAST_RESIDUAL,
    ) -> "Evidence":
        """For ``length`` samples of signals of order one, which come a slice at a time.

        The first rows are the ``given`` regressors, the next are the ``added`` ones, and the rest
        are the targets. A residual below ``least_residual`` counts as that, so that a difference
        between rounding errors is no evidence.
        """
        factor = compressed(signals, length)
        first_target = given + added
        before = misfit(factor[given:, first_target:], freedom, least_residual)
        after = misfit(factor[first_target:, first_target:], freedom, least_residual)
        targets = len(factor) - first_target
        return cls(before - after, freedom, added * targets)

    def over_chance(self, sigmas: float = 5.0) -> float:
        """The statistic over its critical value. Above 1, chance does not explain it."""
        return self.gain * self.freedom / chance(max(1, self.dimensions), sigmas)

    def is_notable(self, sigmas: float = 5.0) -> bool:
        """Whether it is both significant and large enough to matter."""
        return self.over_chance(sigmas) > 1 and self.gain > _NOTABLE
