"""The proof that comes with a gain."""

from typing import Any

import attrs

from ddc._proof.check import Arithmetic, verify
from ddc._proof.claim import Claim
from ddc._support import checks
from ddc.dataset import Dataset

__all__ = ["Certificate"]


@attrs.frozen(eq=False, repr=False, slots=False, kw_only=True)
class Certificate(Claim):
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
    pid : PID or None
    dt : float or None
        The period of the data, at which the law must run.
    state_names, input_names : tuple of str, or None
        The signals on which the gain acts, and those that it gives, in order.
    omitted : tuple of int
        The positions of transitions that are no part of the premise, as `tune` leaves out spikes.
    witness : ndarray
        A plant that explains the data, without which the proof could be vacuous.
    bound_scale, bound_floor
        The proof covers a bound that is wider than stated, by the rounding error of the data.
    """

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
