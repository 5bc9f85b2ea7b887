"""What the proof asks of every objective."""

import abc
import math
from collections.abc import Iterator
from typing import Any, Self

import attrs

from ddc._proof.claim import PartProof
from ddc._proof.dynamics import Dynamics
from ddc._proof.exact import Matrix
from ddc._proof.symbols import Condition, Symbols
from ddc._support.values import Array


@attrs.frozen(eq=False, kw_only=True)
class Goal(abc.ABC):
    """What an objective promises of one loop, in matrices on ``[ξ; u]``.

    Attributes
    ----------
    center, radius
        Every pole lies in this disc.
    level
        The guarantee is at most this.
    is_minimised, name
        Whether a design seeks the least guarantee, and the part as the user wrote it. Neither is
        part of the proof.
    """

    center: float = 0.0
    radius: float = 1.0
    level: float = math.inf
    is_minimised: bool = False
    name: str = "Stability()"

    @classmethod
    @abc.abstractmethod
    def of(cls, objective: Any, dynamics: Dynamics) -> Self:
        """Raises a DataError unless the objective suits the loop."""

    @abc.abstractmethod
    def conditions(self, s: Symbols[Matrix]) -> Iterator[Condition[Matrix]]:
        """Every matrix inequality that the promise rests on."""

    def facts(self, proof: PartProof, dynamics: Dynamics) -> Iterator[tuple[str, bool]]:
        """The conditions on single numbers."""
        yield "rate asked for", proof.decay_rate <= abs(self.center) + self.radius
        yield "rate of the filters", proof.decay_rate >= dynamics.hidden_pole
        yield "guarantee", proof.guarantee >= 0
        yield "level", proof.guarantee <= self.level

    def at_most(self, level: float) -> "Goal":
        return attrs.evolve(self, level=level)


@attrs.frozen(eq=False, kw_only=True)
class Response(Goal):
    """The guarantee bounds how ``output [ξ; u]`` responds to ``w`` in ``ξ⁺ = … + E w``."""

    output: Array
    E: Array
