"""The proof that comes with a gain.

It holds every number that the proof needs but the data. So anyone who has those can check it,
without a solver and without trusting the search that found it.
"""

from typing import Any

import attrs
import numpy as np

from ddc._proof.check import Arithmetic, verify
from ddc._proof.claim import PartProof
from ddc._support import checks
from ddc._support.values import Array, Value, frozen
from ddc.dataset import Dataset
from ddc.disturbance import DisturbanceModel
from ddc.memory import Memory
from ddc.objectives import Objective
from ddc.pid import Settings

__all__ = ["Certificate"]


def _scales(value: float | Array) -> float | Array:
    return frozen(np.asarray(value)) if np.ndim(value) else value


@attrs.frozen(eq=False, repr=False, slots=False, kw_only=True)
class Certificate(Value):
    """Numbers which prove that a gain meets its objective for every consistent plant.

    Get one from `Controller.certificate`. All numbers are in the units of the data; the
    inequalities that they satisfy are stated in :doc:`method`.

    Attributes
    ----------
    gain : (m, n) ndarray
        ``K`` in ``u = K x``, where ``x`` is the extended state.
    lyapunov : (n, n) ndarray
        ``P``. Without disturbance, ``xᵀ P⁻¹ x`` shrinks by ``decay_rate²`` at each step.
    multipliers : ndarray
        ``τ``, one for each constraint of the disturbance model, in order.
    slack : (p, p) ndarray
        ``R``; zero without tightening. For a premise of several groups, such as ``a & b``, this and
        ``bound_scale`` and ``bound_floor`` have a further first axis, with an entry for each group.
    decay_rate : float
    guarantee : float
        The bound on the objective's worst case.
    by_cost_to_go : bool
        Whether an `LQR` or `H2` guarantee rests on the cost to go, and not on a Gramian.
    objective
    disturbance : DisturbanceModel
    memory : Memory
    pid : PID, tuple of PID, or None
        For several loops, one for each input.
    dt : float or None
        The period of the data, at which the law must run.
    state_names, input_names : tuple of str, or None
        The signals on which the gain acts, and those that it gives, in order.
    omitted : tuple of int
        The positions of transitions that are no part of the premise, as `tune` leaves out spikes.
    ignored : tuple of int
        The positions of measured signals that neither the premise nor the law uses. All other
        fields are for the data without them.
    load_names : tuple of str
        The loads of the data. No gain acts on them.
    witness : ndarray
        A plant that explains the data, without which the proof could be vacuous.
    bound_scale, bound_floor
        The proof covers a bound that is wider than stated, by the rounding error of the data.
    others : tuple
        For an objective ``a & b``, the fields from ``lyapunov`` to ``by_cost_to_go`` prove its
        cost, or else its first part. Each other part has an entry here with those fields, in order.
    """

    gain: Array = attrs.field(converter=frozen)
    lyapunov: Array = attrs.field(converter=frozen, repr=False)
    multipliers: Array = attrs.field(converter=frozen, repr=False)
    slack: Array = attrs.field(converter=frozen, repr=False)
    decay_rate: float
    guarantee: float
    objective: Objective
    disturbance: DisturbanceModel
    witness: Array = attrs.field(converter=frozen, repr=False)
    bound_scale: float | Array = attrs.field(converter=_scales, repr=False)
    bound_floor: Array = attrs.field(converter=frozen, repr=False)
    by_cost_to_go: bool = attrs.field(default=False, repr=False)
    memory: Memory = attrs.field(default=Memory(), repr=False)
    pid: Settings | None = None
    dt: float | None = attrs.field(default=None, repr=False)
    omitted: tuple[int, ...] = attrs.field(default=(), repr=False)
    state_names: tuple[str, ...] | None = attrs.field(default=None, repr=False)
    input_names: tuple[str, ...] | None = attrs.field(default=None, repr=False)
    others: tuple[PartProof, ...] = attrs.field(default=(), repr=False)
    ignored: tuple[int, ...] = attrs.field(default=(), repr=False)
    load_names: tuple[str, ...] = attrs.field(default=(), repr=False)

    def verify(self, data: Dataset, *, exact: bool = False) -> bool:
        """Whether this is a proof for ``data``. No solver is involved.

        Parameters
        ----------
        data : Dataset
            The data of the design, in the same order, with the same offset setting. Their period
            must be the certificate's, and a signal that has kept its name must keep its place.
        exact : bool
            Decide the matrix inequalities in rational arithmetic. By default floating point with
            bounds on its rounding errors comes first, which is faster and as safe.

        Raises
        ------
        DataError
            If the certificate's memory is larger than any that could have been designed for.
        """
        arithmetic = Arithmetic.EXACT if checks.flag(exact, "exact") else Arithmetic.MIXED
        return verify(self, checks.instance(data, Dataset, "data"), arithmetic)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Pickles from release 0.1 have underscores before the witness and the widening.
        super().__setstate__({name.removeprefix("_"): value for name, value in state.items()})
