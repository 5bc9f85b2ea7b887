"""A controller, laid out for whatever runs, writes or describes it."""

import functools
from typing import Protocol

import attrs
import numpy as np

from ddc._analysis.feedback import Feedback
from ddc._analysis.law import Law
from ddc._analysis.state_space import StateSpace
from ddc._export.running import Recipe
from ddc._premise.runs import remembered_name
from ddc._proof.dynamics import Dynamics
from ddc.certificate import Certificate


class Labelled(Protocol):
    """Stands for `Controller`."""

    @property
    def certificate(self) -> Certificate: ...
    @property
    def dt(self) -> float | None: ...
    @property
    def state_names(self) -> tuple[str, ...]: ...
    @property
    def input_names(self) -> tuple[str, ...]: ...
    @property
    def has_offset(self) -> bool: ...
    @property
    def notes(self) -> tuple[str, ...]: ...


@attrs.frozen(eq=False, slots=False)
class Design:
    controller: Labelled
    dynamics: Dynamics
    law: Law

    @classmethod
    def of(cls, controller: Labelled) -> "Design":
        proof, names, m = (
            controller.certificate,
            controller.state_names,
            len(controller.input_names),
        )
        dynamics = Dynamics.of(proof.memory, proof.objective, names, m, proof.pid, proof.dt)
        return cls(controller, dynamics, Law.of(dynamics, proof.gain))

    @property
    def state_labels(self) -> list[str]:
        """A name for each entry of the extended state of a law that is no PID."""
        memory, outputs = self.controller.certificate.memory, self.controller.state_names
        line = [(steps, 0) for steps in range(1, memory.delay + 1)]
        line += [(memory.delay, lag) for lag in range(1, memory.order)]
        return [
            *(remembered_name(memory, y, 0, lag) for lag in range(memory.order) for y in outputs),
            *(remembered_name(memory, u, *at) for at in line for u in self.controller.input_names),
            *(f"sum of {outputs[j]} - set point" for j in self.dynamics.tracked),
        ]

    @functools.cached_property
    def fitted(self) -> Feedback:
        """The loop around the certificate's witness: least squares, or a plant near it."""
        proof = self.controller.certificate
        return Feedback(StateSpace.of_plant(proof.memory, proof.witness, self.dynamics.m), self.law)

    @functools.cached_property
    def recipe(self) -> Recipe:
        K, P = self.controller.certificate.gain, self.controller.certificate.lyapunov
        return Recipe.of(self.fitted, np.sqrt(np.abs(np.diag(K @ P @ K.T))))
