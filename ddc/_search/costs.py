"""The base of the costs: what a candidate promises in floating point, and the program for it.

A `Loop` fixes ``P`` only up to a factor. Each cost chooses the factor that proves its lowest value,
and states the semidefinite program that minimises it.
"""

import abc
import math
from typing import ClassVar, Self

import attrs
import numpy as np

from ddc._proof.goals import Goal, ImpulseCost, Response, StepCost
from ddc._search.lmi.sprocedure import PENALTY, Frame
from ddc._search.loop import Loop
from ddc._search.solvers.program import Program
from ddc._support.linalg import cholesky, inverse, semidefinite_factor, spectral_norm, upper_factor
from ddc._support.values import Array

# Keeps a cost of zero from being a divisor.
TINY = 1e-200
# A loop that is measured keeps this share of its room.
SLIGHT = 1e-7


@attrs.frozen(eq=False)
class Measured:
    """A loop at the scale at which it proves this ``value``, with the decay ``rate``."""

    loop: Loop
    value: float
    rate: float


class Quantity(abc.ABC):
    """A number that a joint descent can lower or limit: a cost, or a squared rate."""

    is_on_poles: ClassVar[bool] = False

    @abc.abstractmethod
    def limit(self, goal: Goal) -> float:
        """The largest value that the goal allows."""

    @abc.abstractmethod
    def measured(self, loop: Loop) -> Measured:
        """Raises ``LinAlgError`` if the loop proves no value."""

    @abc.abstractmethod
    def program_near(self, frame: Frame, here: Measured, reach: float) -> Program:
        """One whose cost is the value over that ``here``, to first order in the rate."""


@attrs.frozen(eq=False)
class Cost(Quantity):
    """A squared norm of the response of ``output [ξ; u]`` to ``w`` in ``ξ⁺ = … + E w``.

    The guarantee is the cost to the ``power``. A loop must be faster than ``rate`` to have one.
    """

    output: Array
    E: Array
    power: float
    rate: float = 1.0

    @classmethod
    def of(cls, goal: Response) -> Self:
        """With the goal's weights moved into the output, which leaves a plain squared norm."""
        if not isinstance(goal, ImpulseCost | StepCost):
            return cls(goal.output, goal.E, 0.5)
        output = semidefinite_factor(goal.weight).T @ goal.output
        E = goal.E
        if isinstance(goal, StepCost):
            E = E / np.sqrt(np.diag(goal.weight)[: E.shape[1]])
        return cls(output, E, 1.0)

    @abc.abstractmethod
    def least(self, loop: Loop, back_off: float) -> tuple[Loop, float]:
        """The loop at the scale that proves its lowest cost, and that cost."""

    @abc.abstractmethod
    def program(self, frame: Frame, unit: float, penalty: float) -> Program:
        """The program whose optimum is the lowest cost, as a multiple of ``unit``.

        A ``penalty`` on the size of a solution bounds it where the optimum is not attained.
        """

    def limit(self, goal: Goal) -> float:
        return float(goal.level ** (1 / self.power))

    def measured(self, loop: Loop) -> Measured:
        return Measured(*self.least(loop, SLIGHT), self.rate)

    def program_near(self, frame: Frame, here: Measured, reach: float) -> Program:
        return self.program(frame, here.value, PENALTY)

    def channel(self, frame: Frame, unit: float) -> tuple[Array, Array, Array]:
        """``C``, ``D`` and ``E`` in a frame, with the output ``(C P + D Y) P⁻¹ ξ``."""
        C, E = self.whitened_channel(frame.root, frame.gain)
        D = self.output[:, len(frame.root) :] @ frame.steer
        return C / math.sqrt(unit), D / math.sqrt(unit), E

    def triangular_channel(self, frame: Frame, unit: float) -> tuple[Array, Array, Array]:
        """The same with the outputs rotated, so that few of them depend on ``Y``."""
        C, D, E = self.channel(frame, unit)
        upper = upper_factor(np.hstack([D, C]))
        return upper[:, D.shape[1] :], upper[:, : D.shape[1]], E

    def whitened_channel(self, root: Array, gain: Array) -> tuple[Array, Array]:
        """The closed loop's output matrix and ``E``, where ``P = root rootᵀ`` is the identity."""
        return self.output @ np.vstack([np.eye(len(root)), gain]) @ root, inverse(root) @ self.E

    def least_scale(self, loop: Loop, back_off: float) -> float:
        """The factor on ``P`` that makes it exceed its own growth by ``E Eᵀ``."""
        room = _share(loop, back_off) * np.eye(len(loop.root)) - loop.growth
        _, E = self.whitened_channel(loop.root, loop.gain)
        return spectral_norm(inverse(cholesky(room)) @ E) ** 2


def _share(loop: Loop, back_off: float) -> float:
    """How much of ``P`` a cost may use; the rest keeps its inequality strict."""
    return 1 - back_off * (1 - loop.rate**2)


def whitener(loop: Loop, back_off: float) -> Array:
    """The inverse factor of the inequality for stability."""
    matrix = loop.matrix.copy()
    n = len(loop.root)
    matrix[:n, :n] += _share(loop, back_off) * np.eye(n)
    return inverse(cholesky(matrix))
