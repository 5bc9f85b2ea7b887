"""Design gains that work for every plant consistent with the data.

`RobustStabilizer` joins a disturbance model, an objective and a memory. It checks its arguments and
explains refusals, and leaves the search to ``_search/synthesis``.
"""

import contextlib
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from ddc._premise.prediction import has_memory
from ddc._search import combination
from ddc._search.conditioning import Conditioned
from ddc._search.consistency import Undecided, smallest_factor
from ddc._search.line_search import largest_passing
from ddc._search.lmi.paper import stabilisation_problem
from ddc._search.solvers.runner import OutOfTime, Runner, admit_to_lmi, guarded
from ddc._search.specification import Specification
from ddc._search.synthesis import Synthesis
from ddc._support import checks
from ddc._support.values import Array, Value
from ddc.controller import Controller
from ddc.dataset import Dataset
from ddc.disturbance import DisturbanceModel, parts_of
from ddc.errors import (
    DataError,
    DataWarning,
    DdcError,
    InconsistentDataError,
    InfeasibleError,
    SolverError,
)
from ddc.memory import Memory
from ddc.objectives import OBJECTIVES, Objective, Stability
from ddc.pid import PID, as_settings, pids_of
from ddc.prior import is_only_priors
from ddc.regions import ConfidenceRegion
from ddc.solver import Solver

__all__ = ["RobustStabilizer"]

# Half of the 1% that noise_margin promises.
_MARGIN_PRECISION = 0.005
# The smallest factor that a plant fits is known to 0.2%, so the search for a margin stays above.
_ABOVE_SMALLEST = 1.002
# It starts this much higher still, where the consistent set has an interior.
_ROOM_TO_START = 1.01
# Without noise, it goes down to the rounding errors of the data, and at least to this factor.
_LEAST_FACTOR = 1e-6
# A missed warning costs more than a needless one, so the test of a memory is this sensitive. Each
# of its few comparisons then gives a false alarm once in 2,000 logs.
_SIGMAS = 3.3


@attrs.frozen(eq=False, repr=False, slots=False, init=False)
class RobustStabilizer(Value):
    """Finds a controller with a proof for every plant that the data and the premise allow.

    It implements, and extends, Proposition 1 of Bisoffi, De Persis and Tesi, "Trade-offs in
    learning controllers from noisy data". It keeps no state between calls.

    Parameters
    ----------
    disturbance : DisturbanceModel
        What is known about the noise in the data. Every guarantee assumes that this is true.
    objective : Stability, FastestDecay, PolesWithin, LQR, H2, HInfinity, Tracking or WithinLimits
        Or several, joined with ``&``.
    memory : Memory
        What the next measurement depends on. By default the whole state is measured.
    solver : Solver
    pattern : (m, p) array_like of bool, optional
        Where it is false, that input never depends on that measured signal: not through a filter,
        an integral or another input either. Those gains are exactly zero.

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
    memory: Memory = Memory()
    pattern: NDArray[np.bool_] | None = None

    def __init__(
        self,
        disturbance: DisturbanceModel,
        objective: Objective = Stability(),
        *,
        memory: Memory = Memory(),
        solver: Solver = Solver(),
        pattern: ArrayLike | None = None,
    ) -> None:
        if not isinstance(disturbance, DisturbanceModel):
            raise DataError(
                "disturbance must be a DisturbanceModel, such as InstantaneousBound(0.1), "
                f"not {type(disturbance).__name__}."
            )
        if not isinstance(objective, Objective):
            raise DataError(
                "objective must be an instance of one of "
                f"{', '.join(kind.__name__ for kind in OBJECTIVES)}, not {objective!r}."
            )
        self._set(
            disturbance=disturbance,
            objective=objective,
            memory=checks.instance(memory, Memory, "memory"),
            solver=checks.instance(solver, Solver, "solver"),
            pattern=None if pattern is None else checks.flags(pattern, "pattern"),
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
            If no certificate was found. The message says whether that is final.
        SolverError
            If the solver failed, which says nothing about feasibility.

        Warns
        -----
        DataWarning
            If a `ConfidenceRegion` is used, and the residuals contradict the memory. The
            controller's ``notes`` say so too.
        """
        return self._with_test_of_memory(data, controller_for(self, data, None))

    def certify(self, data: Dataset, gain: ArrayLike | PID | Sequence[PID]) -> Controller:
        """Like `design`, for a gain that you already have.

        Parameters
        ----------
        data : Dataset
        gain : (m, n) array_like, PID, or list of PID
            ``K`` in ``u = K x``: the negative of what ``control.dlqr`` returns. With a memory or
            integral action, ``x`` is the extended state of :doc:`conventions`. With several PIDs,
            input ``j`` controls tracked output ``j``.
        """
        if gain is None:
            raise DataError("gain must be a matrix or a PID, not None. To find one, use design.")
        return self._with_test_of_memory(data, controller_for(self, data, gain))

    def noise_margin(
        self, data: Dataset, gain: ArrayLike | PID | Sequence[PID] | None = None
    ) -> float:
        """The largest factor on the bound with which a certificate is still found, to 1%.

        The factor multiplies ``epsilon`` or ``energy``, which are squares. In ``a & b`` it
        multiplies the bounds of all parts at once, except that a `Prior` stays as it is. Of priors
        alone, it multiplies the squares of their radii, and of a `BoxBound` those of its limits.
        The requirements of the objective and the pattern must be met; a cost may be anything.

        Below 1, it says how far the bound must shrink. It is infinite for a zero bound that has a
        certificate, and if the priors have one by themselves. A factor at which the solver fails
        counts as having none, so the result can be too low, never too high.

        Parameters
        ----------
        data : Dataset
        gain : (m, n) array_like or PID, optional
            The gain to certify. By default each bound may have a gain of its own.

        Raises
        ------
        InfeasibleError
            If no bound that the data allow will do.
        """
        runner = Runner(self.solver)
        specification, fixed = _specification(self, data, gain)
        specification = specification.for_requirements()
        stated = specification.conditioned()

        def synthesis(factor: float) -> Synthesis:
            return Synthesis.of(specification, stated.scaled(factor), runner)

        def passes(factor: float) -> bool:
            try:
                with guarded():
                    combination.proofs(synthesis(factor), fixed)
            except OutOfTime:
                raise
            except (InconsistentDataError, InfeasibleError, SolverError):
                return False
            return True

        with guarded():
            if _ignores_noise(synthesis, stated, fixed):
                return math.inf
            least = smallest_factor(stated, runner) * _ABOVE_SMALLEST
            if math.isinf(least):
                # No bound on the noise mends this, so let the contradiction be named.
                synthesis(1.0)
            least = max(least, min(stated.rounding.max() ** 2, _LEAST_FACTOR))
            start = max(1.0, least * _ROOM_TO_START)
            if passes(start):
                return largest_passing(passes, start, math.inf, _MARGIN_PRECISION)
            try:
                with _hint_on_sign(synthesis(least), fixed):
                    combination.proofs(synthesis(least), fixed)
            except (InconsistentDataError, InfeasibleError) as error:
                raise InfeasibleError(
                    f"No bound that the data allow will do, not even {least:.4g} times the stated "
                    f"one. {error}"
                ) from None
            return largest_passing(passes, least, start, _MARGIN_PRECISION)

    def to_picos(self, data: Dataset) -> Any:
        """The paper's stabilisation LMI as printed, as a ``picos.Problem`` for you to extend.

        Its variables are ``P``, ``Y``, ``beta`` and ``tau``, with one multiplier for each
        constraint, and ``K = Y P⁻¹``. Of the objective it takes only a required decay rate. It is
        neither tightened nor conditioned, and nothing verifies its solution: pass the gain to
        `certify`. It is for a measured state, so it takes no memory and no `Tracking`.

        Parameters
        ----------
        data : Dataset
        """
        specification, _ = _specification(self, data, None)
        if specification.dynamics.n > data.n_states:
            raise DataError("to_picos gives the paper's LMI, which has no memory or integrator.")
        goals = specification.goals
        has_extras = specification.premise.has_rows or specification.is_allowed is not None
        if has_extras or any(goal.center for goal in goals):
            raise DataError(
                "to_picos gives the paper's LMI, which has no pattern, no disc off the origin and "
                "no bound on single rows."
            )
        admit_to_lmi(self.solver, data.n_states, data.n_inputs)
        rate = min(goal.radius for goal in goals)
        return stabilisation_problem(specification.premise, data.n_inputs, rate)

    def _with_test_of_memory(self, data: Dataset, controller: Controller) -> Controller:
        """A confidence region is centred on least squares, which coloured residuals bias."""
        is_statistical = any(isinstance(m, ConfidenceRegion) for m in parts_of(self.disturbance))
        if not is_statistical or not has_memory(self.memory.regression(data), _SIGMAS):
            return controller
        note = (
            f"Earlier rows help to predict the residuals, so {self.memory!r} does not describe "
            "these data: they have sensor noise, a hidden state or a delay. The confidence region "
            "may then miss the plant, which voids the guarantee. For sensor noise on a whole "
            "state, use a MeasurementBound. Otherwise pass memory=Memory.fit(data), or use "
            "ddc.tune(data)."
        )
        warnings.warn(note, DataWarning, stacklevel=3)
        return attrs.evolve(controller, notes=(*controller.notes, note))


def controller_for(
    stabilizer: RobustStabilizer, data: Dataset, gain: ArrayLike | PID | Sequence[PID] | None
) -> Controller:
    """Without a test of the memory, for callers that have judged the premise themselves."""
    runner = Runner(stabilizer.solver)
    specification, fixed = _specification(stabilizer, data, gain)
    conditioned = specification.conditioned()
    with guarded():
        try:
            synthesis = Synthesis.of(specification, conditioned, runner)
        except Undecided as error:
            return _on_one_part(stabilizer, data, gain, error)
        with _hint_on_sign(synthesis, fixed):
            result = combination.certificate(synthesis, fixed)
    return Controller(
        certificate=result.certificate,
        dt=data.dt,
        state_names=data.state_names,
        input_names=data.input_names,
        stats=result.stats,
        has_offset=data.has_offset,
    )


def _on_one_part(
    stabilizer: RobustStabilizer,
    data: Dataset,
    gain: ArrayLike | PID | Sequence[PID] | None,
    error: Undecided,
) -> Controller:
    """For parts that leave so few plants that none is found. A proof for one part covers them."""
    parts = parts_of(stabilizer.disturbance)
    for part in sorted(parts, key=is_only_priors) if len(parts) > 1 else []:
        with contextlib.suppress(InfeasibleError, Undecided):
            controller = controller_for(attrs.evolve(stabilizer, disturbance=part), data, gain)
            note = (
                f"The proof rests on {part!r} alone. No plant was found that meets all parts of "
                "the premise, so they barely agree, or one is slightly wrong."
            )
            return attrs.evolve(controller, notes=(note,))
    raise error


def _specification(
    stabilizer: RobustStabilizer, data: Dataset, gain: ArrayLike | PID | Sequence[PID] | None
) -> tuple[Specification, Array | None]:
    """And the gain as a matrix on the extended state."""
    pid = as_settings(gain)
    specification = Specification.of(
        data,
        stabilizer.disturbance,
        stabilizer.objective,
        stabilizer.memory,
        stabilizer.solver,
        pid,
        stabilizer.pattern,
    )
    dynamics = specification.dynamics
    if pid is not None:
        return specification, dynamics.gain_of(pid, data.dt)
    return specification, None if gain is None else checks.gain(gain, (dynamics.m, dynamics.n))


def _ignores_noise(
    synthesis: Callable[[float], Synthesis], stated: Conditioned, gain: Array | None
) -> bool:
    """Whether there is a certificate that no factor on the bounds can spoil."""
    groups = stated.premise.groups
    noisy = [groups[j] for j in stated.noise_groups]
    if not any(group.bounds.any() or group.errors is not None for group in noisy):
        combination.proofs(synthesis(1.0), gain)
        return True
    priors = tuple(j for j in range(len(groups)) if j not in stated.noise_groups)
    if not priors:
        return False
    try:
        combination.proofs(synthesis(1.0).using(priors), gain)
    except (InconsistentDataError, InfeasibleError, SolverError):
        return False
    return True


@contextlib.contextmanager
def _hint_on_sign(synthesis: Synthesis, gain: Array | None) -> Iterator[None]:
    """Let a refusal say so if only the gain's sign is wrong."""
    try:
        yield
    except InfeasibleError as error:
        if gain is None or not gain.any():
            raise
        pid = synthesis.specification.pid
        negated = synthesis.specification.for_requirements()
        if pid is not None:
            opposite = [attrs.evolve(each, kp=-each.kp) for each in pids_of(pid)]
            negated = attrs.evolve(negated, pid=as_settings(opposite))
        try:
            with guarded():
                combination.proofs(attrs.evolve(synthesis, specification=negated), -gain)
        except DdcError:
            raise error from None
        convention = "u = K x, while python-control's is u = -K x: pass -K."
        if pid is not None:
            convention = "that kp is positive if a larger input raises the output: pass -kp."
        raise InfeasibleError(
            "This gain has no certificate, but its negative does. ddc's sign convention is "
            + convention
        ) from None
