"""Design gains that work for every plant consistent with the data."""

import math
from collections.abc import Callable
from typing import Any

import attrs
from numpy.typing import ArrayLike

from ddc._premise.stack import Stack
from ddc._search.conditioning import Conditioned
from ddc._search.consistency import smallest_factor
from ddc._search.lmi.paper import stabilisation_problem
from ddc._search.solvers.run import OutOfTime, Run, admit, guarded
from ddc._search.synthesis import Synthesis
from ddc._support import checks
from ddc._support.values import Array, Value
from ddc.certificate import Certificate
from ddc.controller import Controller, Stats
from ddc.dataset import Dataset
from ddc.disturbance import DisturbanceModel
from ddc.errors import DataError, DdcError, InconsistentDataError, InfeasibleError, SolverError
from ddc.objectives import Objective, Stability
from ddc.solver import Solver

__all__ = ["RobustStabilizer"]


@attrs.frozen(eq=False, repr=False, slots=False, init=False)
class RobustStabilizer(Value):
    """Finds ``u = K x`` with a proof for every plant that the data and the bound allow.

    It implements, and extends, Proposition 1 of Bisoffi, De Persis and Tesi, "Trade-offs in
    learning controllers from noisy data". It keeps no state between calls.

    Parameters
    ----------
    disturbance : DisturbanceModel
        What is known about the noise in the data. Every guarantee assumes that this is true.
    objective : Stability, FastestDecay, LQR, H2 or HInfinity
    solver : Solver

    Examples
    --------
    >>> import ddc
    >>> noise = ddc.InstantaneousBound(1.0)
    >>> data = ddc.plants.third_order().experiment(200, noise, seed=0)
    >>> controller = ddc.RobustStabilizer(noise).design(data)
    >>> controller.decay_rate < 1, controller.certificate.verify(data, exact=True)
    (True, True)
    """

    disturbance: DisturbanceModel
    objective: Objective
    solver: Solver = attrs.field(repr=False)

    def __init__(
        self,
        disturbance: DisturbanceModel,
        objective: Objective = Stability(),
        *,
        solver: Solver = Solver(),
    ) -> None:
        if not isinstance(disturbance, DisturbanceModel):
            raise DataError(
                "disturbance must be a DisturbanceModel, such as InstantaneousBound(0.1), "
                f"not {type(disturbance).__name__}."
            )
        if not isinstance(objective, Objective):
            raise DataError(
                "objective must be Stability(), FastestDecay(), LQR(Q, R), H2(C, D) or "
                f"HInfinity(C, D), not {objective!r}."
            )
        self._set(
            disturbance=disturbance,
            objective=objective,
            solver=checks.instance(solver, Solver, "solver"),
        )

    def design(self, data: Dataset) -> Controller:
        """A controller whose certificate has passed its check.

        Parameters
        ----------
        data : Dataset

        Raises
        ------
        InconsistentDataError
            If no plant explains the data within the bound.
        InfeasibleError
            If no certificate exists.
        SolverError
            If the solver failed, which says nothing about feasibility.
        """
        return self._controller(data, None)

    def certify(self, data: Dataset, gain: ArrayLike) -> Controller:
        """Like `design`, for a gain that you already have.

        Parameters
        ----------
        data : Dataset
        gain : (m, n) array_like
            ``K`` in ``u = K x``: the negative of what ``control.dlqr`` returns.
        """
        return self._controller(data, _gain(data, gain))

    def noise_margin(self, data: Dataset, gain: ArrayLike | None = None) -> float:
        """The largest factor on the bound with which a certificate is still found, to 1%.

        The factor multiplies ``epsilon`` or ``energy``, which are squares. Below 1, it says how
        far the bound must shrink. A zero bound that has a certificate gives infinity. A factor at
        which the solver fails counts as having none, so the result can be too low, never too high.

        Parameters
        ----------
        data : Dataset
        gain : (m, n) array_like, optional
            The gain to certify. By default each bound may have a gain of its own.

        Raises
        ------
        InfeasibleError
            If no bound that the data allow will do.
        """
        fixed = None if gain is None else _gain(data, gain)
        run, goal = Run(self.solver), Stability(self.objective._rate)
        stated = self._conditioned(data)

        def synthesis(factor: float) -> Synthesis:
            stack = stated.stack.with_bounds(factor * stated.stack.bounds)
            return Synthesis.of(Conditioned.of(stack, stated.regression), self.disturbance, run)

        def passes(factor: float) -> bool:
            try:
                with guarded():
                    synthesis(factor).certificate(goal, fixed)
            except OutOfTime:
                raise
            except (InconsistentDataError, InfeasibleError, SolverError):
                return False
            return True

        with guarded():
            if not stated.stack.bounds.any():
                synthesis(1.0).certificate(goal, fixed)
                return math.inf
            least = smallest_factor(stated, run) * 1.002
            least = max(least, min(stated.rounding**2, 1e-6))
            start = max(1.0, least * 1.01)
            if passes(start):
                return _largest(passes, start, math.inf)
            try:
                _signed(synthesis(least), goal, fixed)
            except (InconsistentDataError, InfeasibleError) as error:
                raise InfeasibleError(
                    f"No bound that the data allow will do, not even {least:.4g} times the stated "
                    f"one. {error}"
                ) from None
            return _largest(passes, least, start)

    def to_picos(self, data: Dataset) -> Any:
        """The paper's stabilisation LMI as printed, as a ``picos.Problem`` for you to extend.

        Its variables are ``P``, ``Y``, ``beta`` and ``tau``, with one multiplier for each
        constraint, and ``K = Y P⁻¹``. Of the objective it takes only a required decay rate. It is
        neither tightened nor conditioned, and nothing verifies its solution: pass the gain to
        `certify`.

        Parameters
        ----------
        data : Dataset
        """
        admit(self.solver, data)
        return stabilisation_problem(Stack.of(self.disturbance, data), self.objective._rate)

    def _conditioned(self, data: Dataset) -> Conditioned:
        admit(self.solver, data)
        self.objective._require_sizes(data.n_states, data.n_inputs)
        stack = Stack.of(self.disturbance, data)
        with guarded():
            return Conditioned.of(stack)

    def _controller(self, data: Dataset, gain: Array | None) -> Controller:
        run, conditioned = Run(self.solver), self._conditioned(data)
        with guarded():
            synthesis = Synthesis.of(conditioned, self.disturbance, run)
            certificate, stats = _signed(synthesis, self.objective, gain)
        return Controller(
            certificate=certificate,
            dt=data.dt,
            state_names=data.state_names,
            input_names=data.input_names,
            stats=stats,
        )


def _gain(data: Dataset, gain: ArrayLike) -> Array:
    shape = checks.instance(data, Dataset, "data").n_inputs, data.n_states
    return checks.gain(gain, shape)


def _signed(
    synthesis: Synthesis, objective: Objective, gain: Array | None
) -> tuple[Certificate, Stats]:
    """A certificate, or an error that says so if only the gain's sign is wrong."""
    try:
        return synthesis.certificate(objective, gain)
    except InfeasibleError as error:
        if gain is None or not gain.any():
            raise
        try:
            with guarded():
                synthesis.certificate(Stability(objective._rate), -gain)
        except DdcError:
            raise error from None
        raise InfeasibleError(
            "This gain has no certificate, but its negative does. ddc's sign convention is "
            "u = K x, while python-control's is u = -K x: pass -K."
        ) from None


def _largest(passes: Callable[[float], bool], low: float, high: float) -> float:
    """Bisect between a factor that passes and one that does not, which may be infinite."""
    step = 4.0
    while high > low * 1.005:
        middle = low * step if math.isinf(high) else math.sqrt(low) * math.sqrt(high)
        low, high = (middle, high) if passes(middle) else (low, middle)
        step = min(step * step, 1e8)
    return low
