"""Bounded errors of the sensors, which blur the regressors as well as the next state.

A bound on the disturbance alone does not describe them, because the residual that they leave grows
with the plant. So these constraints have a term in the plant on their right-hand side.
"""

from collections.abc import Sequence

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ddc._fitting.regression import Regression
from ddc._premise.groups import Blocks, Samples
from ddc._premise.regressors import load_count, require_measured_state
from ddc._support import checks
from ddc._support.linalg import block_diagonal
from ddc._support.values import Array, Value
from ddc._transitions import origin, padded_errors
from ddc.constraints import QuadraticConstraint
from ddc.dataset import Dataset
from ddc.disturbance import DisturbanceModel
from ddc.errors import DataError
from ddc.memory import Memory, as_regression

__all__ = ["MeasurementBound"]

# A term's size comes from an estimate of the plant, and dividing by a tiny weight would make the
# bound huge for plants that differ from it. So each size is at least this share of the largest.
_LEAST_SIZE = 0.1


@attrs.frozen(eq=False, repr=False, slots=False, init=False)
class MeasurementBound(Value, DisturbanceModel):
    """Each recorded state is off by an error ``e`` with ``e eᵀ ⪯ states``.

    A residual is then ``d + e⁺ - A e - B e_u``. Young's inequality bounds it by a sum over these
    terms, so the set of this model holds every plant that explains the data, and some more. The
    guarantee is for the loop with exact measurements.

    Parameters
    ----------
    states : float or (n, n) array_like
    inputs : float or (m, m) array_like
        The same bound on the error ``e_u`` of each recorded input.
    disturbance : float or (n, n) array_like
        The same bound on ``d``. Each of the three is positive semidefinite, and a number bounds
        the *squared* norm.
    energy : bool
        Whether the bounds hold only on average over all recorded values, and not for each.

    References
    ----------
    Bisoffi, Li, De Persis and Monshizadeh, "Controller synthesis for input-state data with
    measurement errors".

    Examples
    --------
    >>> import ddc
    >>> sensor = MeasurementBound(0.1)
    >>> data = ddc.plants.third_order().experiment(300, sensor, seed=0)
    >>> ddc.RobustStabilizer(sensor).design(data).decay_rate < 1
    True
    """

    states: float | Array
    inputs: float | Array
    disturbance: float | Array
    energy: bool

    def __init__(
        self,
        states: ArrayLike,
        *,
        inputs: ArrayLike = 0,
        disturbance: ArrayLike = 0,
        energy: bool = False,
    ) -> None:
        self._set(
            states=checks.semidefinite(states, "states"),
            inputs=checks.semidefinite(inputs, "inputs"),
            disturbance=checks.semidefinite(disturbance, "disturbance"),
            energy=checks.flag(energy, "energy"),
        )

    def constraints(self, data: Dataset) -> Sequence[QuadraticConstraint]:
        """One constraint for each transition of ``data``, or with ``energy`` one on them all."""
        data = as_regression(data)
        n = data.n_states
        require_measured_state(data, "MeasurementBound")
        if (source := origin(data)) is not None and source[0].drift:
            raise DataError(
                "A MeasurementBound is on each recorded value, but a memory with drift=True works "
                "on their changes. Use drift=False."
            )
        states = checks.expand(self.states, n, "states")
        loads = load_count(data)
        inputs = np.pad(checks.expand(self.inputs, data.n_inputs - loads, "inputs"), (0, loads))
        process = checks.expand(self.disturbance, n, "disturbance")
        if self.energy:
            # A memory's delay leaves out rows, which may have had no share in the average.
            log = data if source is None else source[1]
            states = _recorded_states(log) * states
            inputs = len(log) * inputs
            process = len(log) * process
        weights = _weights(data, process, states, inputs)
        bound = process / weights[0] + states / weights[1]
        errors = block_diagonal(states / weights[2], inputs / weights[3])
        if self.energy:
            return Blocks.of([QuadraticConstraint(bound, data, errors=errors)])
        all_errors = padded_errors(data, errors)[None] if errors.any() else None
        return Samples(data=data, bounds=bound[None], errors=all_errors)

    def _assumption(self, memory: Memory) -> str:
        return (
            f"The errors in the data met {self!r}. The guarantee is for a loop whose "
            "measurements and inputs are exact."
        )


def _recorded_states(log: Dataset) -> int:
    """One for each transition, and one more wherever the next does not begin at its end."""
    shared = (log.next_states[:, :-1] == log.states[:, 1:]).all(axis=0)
    return 2 * len(log) - int(shared.sum())


def _weights(data: Dataset, process: Array, states: Array, inputs: Array) -> Array:
    """Those of ``d``, ``e⁺``, ``A e`` and ``B e_u`` in Young's inequality.

    The weights of the terms that are present add up to 1, and any such choice gives a true bound.
    For errors in the states alone they are equal, as in the reference. Otherwise each is in
    proportion to its term's size on the least-squares plant.
    """
    is_present = np.array([bound.any() for bound in (process, states, states, inputs)])
    sizes = is_present.astype(float)
    if process.any() or inputs.any():
        n = data.n_states
        A, B, _ = np.hsplit(Regression.of(data).plant, [n, n + data.n_inputs])
        terms = (process, states, A @ states @ A.T, B @ inputs @ B.T)
        variances = np.abs([np.diag(term) for term in terms])
        # Each state counts by its share of the total, so that its unit does not matter.
        totals = variances.sum(axis=0)
        sizes = np.sqrt((variances / np.where(totals > 0, totals, 1.0)).sum(axis=1))
        sizes = is_present * np.maximum(sizes, _LEAST_SIZE * (sizes.max() or 1.0))
    return np.where(is_present, sizes / (sizes.sum() or 1.0), 1.0)
