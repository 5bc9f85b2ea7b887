"""A controller, laid out for whatever runs, writes or describes it.

A certificate holds a gain and its proof. The law's parts, and the loop around the fitted plant, are
derived from it here once, so that the summary, the report and the C header agree.
"""

import functools

import attrs
import numpy as np

from ddc._analysis.feedback import Feedback
from ddc._analysis.feedforward import Feedforward, step_responses
from ddc._analysis.law import Law
from ddc._analysis.state_space import StateSpace
from ddc._export.running import Recipe
from ddc._export.running_loads import LoadRecipe
from ddc._premise.regressors import delay_line, remembered_name, taps
from ddc._proof.claim import part_proofs
from ddc._proof.dynamics import Dynamics
from ddc._support import checks
from ddc._support.linalg import block_diagonal, spectral_radius
from ddc._support.values import Array, Value
from ddc.certificate import Certificate
from ddc.memory import Memory
from ddc.pid import PID, pids_of

# A load's effect is followed for this many time constants, each of so many steps at most.
_TIME_CONSTANTS = 4
_SLOWEST_LOAD = 2000


def _matrix(plant: Array) -> Array:
    return checks.matrix(plant, "plant")


@attrs.frozen(eq=False, repr=False, slots=False)
class Fitted(Value):
    """The plant ``y(t+1) = plant z(t)``, for the regressors ``z`` of a memory."""

    memory: Memory
    plant: Array = attrs.field(converter=_matrix)


@attrs.frozen(eq=False, repr=False, slots=False)
class Forwarding(Value):
    """The ``filters`` of the loads, and any ``fit`` that has the loads as further inputs."""

    filters: Feedforward
    fit: Fitted | None


@attrs.frozen(eq=False, slots=False)
class Design:
    """The fields of a `Controller`. All that follows is for the measured signals that it uses."""

    certificate: Certificate
    dt: float | None
    state_names: tuple[str, ...]
    input_names: tuple[str, ...]
    has_offset: bool
    notes: tuple[str, ...]
    tuned_fits: tuple[Fitted, ...]
    forwarding: Forwarding | None

    @property
    def fits(self) -> tuple[Fitted, ...]:
        """The plant on which the law is described, and then any rivals of it.

        Without any from `tune`, it is the certificate's witness: least squares, or a plant near it.
        """
        return self.tuned_fits or (Fitted(self.certificate.memory, self.certificate.witness),)

    @functools.cached_property
    def dynamics(self) -> Dynamics:
        proof = self.certificate
        names = proof.state_names or self.state_names
        m = len(self.input_names)
        return Dynamics.of(proof.memory, proof.objective, names, m, proof.pid, proof.dt)

    @functools.cached_property
    def law(self) -> Law:
        return Law.of(self.dynamics, self.certificate.gain)

    @property
    def pids(self) -> tuple[PID, ...]:
        return pids_of(self.certificate.pid)

    @property
    def guarantees(self) -> tuple[float, ...]:
        return tuple(proof.guarantee for proof in part_proofs(self.certificate))

    @property
    def decay_rate(self) -> float:
        return min(proof.decay_rate for proof in part_proofs(self.certificate))

    @property
    def used(self) -> list[int]:
        """The positions of the measured signals that the law uses."""
        ignored = self.certificate.ignored
        return [j for j in range(len(self.state_names)) if j not in ignored]

    @property
    def output_names(self) -> tuple[str, ...]:
        return tuple(self.state_names[j] for j in self.used)

    @property
    def load_names(self) -> tuple[str, ...]:
        """Those that the law takes."""
        return self.certificate.load_names if self.forwarding else ()

    @property
    def period(self) -> float | None:
        """That of one step of the loop. Without a period in the data, a stride is given in rows."""
        stride = self.dynamics.stride
        if self.dt is None and stride == 1:
            return None
        return stride * (self.dt or 1.0)

    @property
    def state_labels(self) -> list[str]:
        """A name for each entry of the extended state of a law that is no PID."""
        memory = self.certificate.memory
        outputs = self.output_names
        inputs = self.input_names
        sizes = len(outputs), len(inputs)
        line = [(*each, 0) for each in delay_line(memory, *sizes)]
        line += [(*tap, lag) for lag in range(1, memory.order) for tap in taps(memory, *sizes)]
        return [
            *(remembered_name(memory, y, 0, lag) for lag in range(memory.order) for y in outputs),
            *(remembered_name(memory, inputs[j], steps, lag) for j, steps, lag in line),
            *(f"sum of {outputs[j]} - set point" for j in self.dynamics.tracked),
        ]

    def state_space(self) -> StateSpace:
        """The law, from all measured signals, the set points and the loads."""
        law = self.law.state_space()
        used = np.eye(len(self.state_names))[self.used]
        taken = block_diagonal(used, np.eye(len(self.law.tracked)))
        if self.forwarding is None:
            return StateSpace(law.A, law.B @ taken, law.C, law.D @ taken)
        loads = self.forwarding.filters.state_space()
        return StateSpace(
            block_diagonal(law.A, loads.A),
            block_diagonal(law.B @ taken, loads.B),
            np.hstack([law.C, loads.C]),
            np.hstack([law.D @ taken, loads.D]),
        )

    @functools.cached_property
    def fitted(self) -> Feedback:
        return self.around(self.fits[0])

    def around(self, fit: Fitted) -> Feedback:
        return Feedback(StateSpace.of_plant(fit.memory, fit.plant, self.dynamics.m), self.law)

    @functools.cached_property
    def recipe(self) -> Recipe:
        K = self.certificate.gain
        P = self.certificate.lyapunov
        sizes = np.sqrt(np.abs(np.diag(K @ P @ K.T)))
        recipe = Recipe.of(self.fitted, sizes, self.dynamics.stride)
        loads = None if self.forwarding is None else LoadRecipe.of(self.forwarding.filters, sizes)
        return attrs.evolve(recipe, ignored=self.certificate.ignored, loads=loads)

    @functools.cached_property
    def loaded(self) -> StateSpace | None:
        """The fitted plant from its inputs and loads, if it has any."""
        if self.forwarding is None or (fit := self.forwarding.fit) is None:
            return None
        return StateSpace.of_plant(fit.memory, fit.plant, self.dynamics.m + len(self.load_names))

    def after_load_steps(self, length: int) -> tuple[Array, Array]:
        """The outputs and inputs of the `loaded` plant, without feedforward and with it.

        The axes of each are time, signal and load.
        """
        assert self.forwarding is not None
        assert self.loaded is not None
        m = self.dynamics.m
        responses = step_responses(self.loaded, self.law, length)
        from_inputs, alone = np.split(responses, [m], axis=2)
        # What is fed forward moves the inputs too.
        from_inputs[:, -m:] += np.eye(m)
        added = [self.forwarding.filters.filtered(from_inputs, k) for k in range(alone.shape[2])]
        return alone, alone + np.stack(added, axis=2)

    @property
    def load_horizon(self) -> int:
        """The steps in which the effect of a step in a load dies out."""
        assert self.loaded is not None
        rate = max(1 - spectral_radius(self.loaded.A), 1 / _SLOWEST_LOAD)
        return self.fitted.horizon + len(self.loaded.A) + round(_TIME_CONSTANTS / rate)
