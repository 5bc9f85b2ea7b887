"""The proof that comes with a gain."""

import attrs
import numpy as np

from ddc._fitting.regression import Regression
from ddc._premise.stack import Stack, Widening
from ddc._proof.verification import Claim
from ddc._support import checks
from ddc._support.rational import Exact, is_positive
from ddc._support.transitions import regressor_count
from ddc._support.values import Array, Value, read_only
from ddc.dataset import Dataset
from ddc.disturbance import DisturbanceModel
from ddc.errors import DataError
from ddc.objectives import Objective

__all__ = ["Certificate"]


def _frozen(value: Array) -> Array:
    return read_only(np.array(value, dtype=np.float64))


@attrs.frozen(eq=False, repr=False, slots=False, kw_only=True)
class Certificate(Value):
    """Numbers which prove that a gain meets its objective for every consistent plant.

    Get one from `Controller.certificate`. All numbers are in the units of the data; the
    inequalities that they satisfy are stated in :doc:`method`.

    Attributes
    ----------
    gain : (m, n) ndarray
        ``K`` in ``u = K x``.
    lyapunov : (n, n) ndarray
        ``P``. Without disturbance, ``xᵀ P⁻¹ x`` shrinks by ``decay_rate²`` at each step.
    multipliers : ndarray
        ``τ``, one for each constraint of the disturbance model, in order.
    slack : (n, n) ndarray
        ``R``; zero without tightening.
    decay_rate : float
    guarantee : float
        The bound on the objective's worst case.
    objective
    disturbance : DisturbanceModel
    """

    gain: Array = attrs.field(converter=_frozen)
    lyapunov: Array = attrs.field(converter=_frozen, repr=False)
    multipliers: Array = attrs.field(converter=_frozen, repr=False)
    slack: Array = attrs.field(converter=_frozen, repr=False)
    decay_rate: float
    guarantee: float
    objective: Objective
    disturbance: DisturbanceModel
    # A plant that explains the data, without which the proof could be vacuous.
    _witness: Array = attrs.field(converter=_frozen, repr=False)
    # The proof covers a bound wider than stated, by the rounding error of the data.
    _bound_scale: float = attrs.field(repr=False)
    _bound_floor: Array = attrs.field(converter=_frozen, repr=False)

    def verify(self, data: Dataset, *, exact: bool = False) -> bool:
        """Whether this is a proof for ``data``. No solver is involved.

        Parameters
        ----------
        data : Dataset
            The data of the design, in the same order, with the same offset setting.
        exact : bool
            Sum over the samples in rational arithmetic. By default they are summed in floating
            point with a bound on the rounding error, which is faster and as safe.
        """
        exact = checks.flag(exact, "exact")
        if (checks.instance(data, Dataset, "data").n_inputs, data.n_states) != self.gain.shape:
            return False
        stack = Stack.of(self.disturbance, data)
        try:
            return self._proves(stack, exact, None)
        except (DataError, np.linalg.LinAlgError, ArithmeticError):
            return False

    def _proves(self, stack: Stack, exact: bool, hint: Regression | None) -> bool:
        if not self._is_well_formed(stack):
            return False
        widening = Widening(self._bound_scale, self._bound_floor)
        claim = Claim.of(
            stack, widening, self.gain, self.lyapunov, self.multipliers, self.slack, self.decay_rate
        )
        further = self.objective._conditions(claim, self.guarantee)
        if further is None or not claim.holds(further, exact, hint):
            return False
        with np.errstate(all="ignore"):
            return bool(stack.levels(self._witness, stack.widened(widening)).max() <= 1)

    def _is_well_formed(self, stack: Stack) -> bool:
        n, p = stack.data.n_states, regressor_count(stack.data)
        shapes = [
            (self.gain, (stack.data.n_inputs, n)),
            (self.lyapunov, (n, n)),
            (self.multipliers, (len(stack),)),
            (self.slack, (n, n)),
            (self._witness, (n, p)),
            (self._bound_floor, (n,)),
            (np.array([self.decay_rate, self.guarantee, self._bound_scale]), (3,)),
        ]
        if not all(array.shape == shape and np.isfinite(array).all() for array, shape in shapes):
            return False
        tightened = stack.tighten and stack.sizes is None and not self._bound_floor.any()
        return bool(
            0 <= self.decay_rate <= self.objective._rate
            and min(self.guarantee, self.multipliers.min(), self._bound_floor.min()) >= 0
            and self._bound_scale >= 1
            and (self.lyapunov == self.lyapunov.T).all()
            and (self.slack == self.slack.T).all()
            and (not self.slack.any() or (tightened and is_positive(Exact.of(stack.bounds[0]))))
        )
