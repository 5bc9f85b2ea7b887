"""Statistical regions: disturbance models for data that come without a bound.

Each is the set of plants that a fit to the log cannot reject. A proof for it is as exact as any
other, but that it holds the rig is only probable.
"""

from collections.abc import Sequence

import attrs

from ddc import _released
from ddc._premise.confidence import region
from ddc._premise.path_region import PathFits, path_region
from ddc._premise.simulation import Linearisation
from ddc._premise.simulation_region import simulation_region
from ddc._support import checks
from ddc._support.values import Value
from ddc.constraints import QuadraticConstraint
from ddc.dataset import Dataset
from ddc.disturbance import DisturbanceModel
from ddc.errors import DataError
from ddc.memory import Memory, as_regression

__all__ = ["ConfidenceRegion", "OutputErrorRegion"]


@attrs.frozen(eq=False, repr=False, slots=False, init=False)
class ConfidenceRegion(Value, DisturbanceModel):
    """The plants that least squares cannot reject. It needs no bound, and allows for an offset.

    A certificate is exact for every plant in the region. That the region holds the rig is
    statistical: it is so with about this ``confidence`` if the `Memory` is right and the log
    is long. The region shrinks like ``1/√T``, and grows where the residuals come in bursts.

    Parameters
    ----------
    confidence : float
        Between 0 and 1.

    Examples
    --------
    >>> import ddc
    >>> plant = ddc.plants.third_order()
    >>> data = plant.experiment(500, ddc.InstantaneousBound(1.0), seed=0)
    >>> ddc.ConsistentSet(data, ConfidenceRegion()).contains(plant.A, plant.B)
    True
    """

    confidence: float

    def __init__(self, confidence: float = 0.99) -> None:
        self._set(confidence=_confidence(confidence))

    def constraints(self, data: Dataset) -> Sequence[QuadraticConstraint]:
        """One constraint, on a few made-up transitions that sum up ``data``."""
        return [region(as_regression(data), self.confidence)]

    def _assumption(self, memory: Memory) -> str:
        return _holds_the_rig(self.confidence)


@attrs.frozen(eq=False, repr=False, slots=False, init=False)
class OutputErrorRegion(Value, DisturbanceModel):
    """The plants that a fit by simulation cannot reject, whatever the colour of the noise.

    It is for one input and one output of a stable or integrating plant, and allows for an offset.
    The noise has a model of its own, so hum or wander does not bias the plant, as it does in a
    `ConfidenceRegion`. The `Memory` gives the order, the delay and the stride. Its pole changes
    only the controller's observer, and not the plants of the region. Each load gets a path of its
    own, which the region leaves free. `tune` also makes such regions for several loops.

    A certificate is exact for every plant in the region. That the region holds the rig is
    statistical: it is so with about this ``confidence`` if the order and the delay are right and
    the log is long.

    Parameters
    ----------
    confidence : float
        Between 0 and 1.
    fit : optional
        The ``fit`` of a certificate's region, to use that fit again. A design or a
        `ConsistentSet` keeps it only if it suits their log, and otherwise fits anew. A design
        stores its fit in its certificate, so that verification needs no search.

    References
    ----------
    Box and Jenkins, "Time series analysis: forecasting and control", on transfer function models.

    Examples
    --------
    >>> import ddc
    >>> data = ddc.LinearSystem(0.9, 0.2).experiment(500, seed=0, sensor_noise=0.3, hold=10)
    >>> ddc.ConsistentSet(data, OutputErrorRegion()).contains(0.9, 0.2)
    True
    >>> ddc.ConsistentSet(data, ConfidenceRegion()).contains(0.9, 0.2)
    False
    """

    confidence: float
    fit: Linearisation | PathFits | None = attrs.field(repr=False)

    def __init__(
        self, confidence: float = 0.99, *, fit: Linearisation | PathFits | None = None
    ) -> None:
        if fit is not None and not isinstance(fit, Linearisation | PathFits):
            raise DataError("fit must be the fit of another OutputErrorRegion, or None.")
        self._set(confidence=_confidence(confidence), fit=fit)

    def constraints(self, data: Dataset) -> Sequence[QuadraticConstraint]:
        """One constraint, on a few made-up transitions that sum up ``data``."""
        data = as_regression(data)
        fit = self.fit or _released.region_fit(data, None)
        if isinstance(fit, PathFits):
            return [path_region(data, fit, self.confidence)]
        return [simulation_region(data, fit, self.confidence)]

    def _assumption(self, memory: Memory) -> str:
        return _holds_the_rig(self.confidence)

    def _settled(self, data: Dataset) -> DisturbanceModel:
        if type(self) is not OutputErrorRegion:
            return self
        return OutputErrorRegion(self.confidence, fit=_released.region_fit(data, self.fit))


class FreshRegion(OutputErrorRegion):
    """One whose fit has just been made on the log, so that a design need not check it."""

    def _settled(self, data: Dataset) -> DisturbanceModel:
        return OutputErrorRegion(self.confidence, fit=self.fit)


def _holds_the_rig(confidence: float) -> str:
    return (
        f"The {100 * confidence:.10g}% confidence region holds the rig. That is statistical, not "
        "proved: it needs the right memory and a long log."
    )


def _confidence(value: float) -> float:
    confidence = checks.number(value, "confidence", above=0)
    if confidence >= 1:
        raise DataError(f"confidence must be below 1, such as 0.99, but is {confidence:g}.")
    return confidence
