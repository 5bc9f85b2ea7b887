"""A controller, laid out for whatever runs, writes or describes it.

A certificate holds a gain and its proof. The law's parts, and the loop around the fitted plant, are
derived from it here once, so that the summary, the report and the C header agree.
"""

import functools
from typing import TYPE_CHECKING

import attrs
import numpy as np

from ddc._analysis.feedback import Feedback
from ddc._analysis.law import Law
from ddc._analysis.state_space import StateSpace
from ddc._export.running import Recipe
from ddc._premise.regressors import remembered_name
from ddc._proof.dynamics import Dynamics
from ddc._support import checks
from ddc._support.values import Array, Value
from ddc.memory import Memory

if TYPE_CHECKING:
    from ddc.controller import Controller


def _matrix(plant: Array) -> Array:
    return checks.matrix(plant, "plant")


@attrs.frozen(eq=False, repr=False, slots=False)
class Fitted(Value):
    """The plant ``y(t+1) = plant z(t)``, for the regressors ``z`` of a memory."""

    memory: Memory
    plant: Array = attrs.field(converter=_matrix)


@attrs.frozen(eq=False, slots=False)
class Design:
    """``fits`` holds the plant on which the law is described, and then any rivals of it."""

    controller: "Controller"
    dynamics: Dynamics
    law: Law
    fits: tuple[Fitted, ...]

    @classmethod
    def of(cls, controller: "Controller", fits: tuple[Fitted, ...]) -> "Design":
        """Without fits, it takes the certificate's witness: least squares, or a plant near it."""
        proof = controller.certificate
        names = proof.state_names or controller.state_names
        m = len(controller.input_names)
        fits = fits or (Fitted(proof.memory, proof.witness),)
        dynamics = Dynamics.of(proof.memory, proof.objective, names, m, proof.pid, proof.dt)
        return cls(controller, dynamics, Law.of(dynamics, proof.gain), fits)

    @property
    def period(self) -> float | None:
        """That of one step of the loop. Without a period in the data, a stride is given in rows."""
        stride = self.dynamics.stride
        if self.controller.dt is None and stride == 1:
            return None
        return stride * (self.controller.dt or 1.0)

    @property
    def state_labels(self) -> list[str]:
        """A name for each entry of the extended state of a law that is no PID."""
        memory = self.controller.certificate.memory
        outputs = self.controller.state_names
        line = [(steps, 0) for steps in range(1, memory.delay + 1)]
        line += [(memory.delay, lag) for lag in range(1, memory.order)]
        return [
            *(remembered_name(memory, y, 0, lag) for lag in range(memory.order) for y in outputs),
            *(remembered_name(memory, u, *at) for at in line for u in self.controller.input_names),
            *(f"sum of {outputs[j]} - set point" for j in self.dynamics.tracked),
        ]

    @functools.cached_property
    def fitted(self) -> Feedback:
        return self.around(self.fits[0])

    def around(self, fit: Fitted) -> Feedback:
        return Feedback(StateSpace.of_plant(fit.memory, fit.plant, self.dynamics.m), self.law)

    @functools.cached_property
    def recipe(self) -> Recipe:
        K = self.controller.certificate.gain
        P = self.controller.certificate.lyapunov
        return Recipe.of(self.fitted, np.sqrt(np.abs(np.diag(K @ P @ K.T))), self.dynamics.stride)
