"""Where the poles lie: `Stability`, `FastestDecay` and `PolesWithin`.

References
----------
Bisoffi, De Persis and Tesi, "Trade-offs in learning controllers from noisy data", Proposition 1.
"""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any, Self

import attrs
import numpy as np

from ddc._proof.claim import PartProof
from ddc._proof.dynamics import Dynamics
from ddc._proof.exact import Matrix
from ddc._proof.goals.goal import Goal
from ddc._proof.symbols import Condition, Symbols
from ddc.objectives import PolesWithin


def decay(s: Symbols[Matrix]) -> Condition[Matrix]:
    """The paper's Proposition 1, for any decay rate ``ρ``::

        Λ + [ρ² P  0] - M P Mᵀ ≻ 0
            [0     0]

    For a measured state, ``M = [0; I; K]`` and ``Λ = -Σ τ_i N_i``. With ``ρ = 1`` and ``Y = K P``,
    a Schur complement then gives the matrix as the paper prints it.
    """
    P, M, rho = s.P, s.M, s.rho
    return s.for_all_plants("decay", s.Lambda + s.diag(rho * rho * P, s.k) - M @ P @ M.T)


class Decay(Goal):
    """The guarantee is a decay rate."""

    @classmethod
    def of(cls, objective: Any, dynamics: Dynamics) -> Self:
        return cls(radius=objective.decay_rate)

    def conditions(self, s: Symbols[Matrix]) -> Iterator[Condition[Matrix]]:
        yield decay(s)

    def facts(self, proof: PartProof, dynamics: Dynamics) -> Iterator[tuple[str, bool]]:
        yield from super().facts(proof, dynamics)
        yield "guarantee", proof.guarantee >= proof.decay_rate

    def at_most(self, level: float) -> Goal:
        return attrs.evolve(self, radius=min(self.radius, level), level=level)


class LeastDecay(Decay):
    """The same promise, at the least rate that can be found."""

    @classmethod
    def of(cls, objective: Any, dynamics: Dynamics) -> Self:
        return cls()

    def at_most(self, level: float) -> Goal:
        """With a level, any rate below it will do."""
        return self if np.isinf(level) else Decay(radius=self.radius).at_most(level)


class Disc(Goal):
    """The guarantee is a radius around ``center``: the decay rate of the loop less ``center I``."""

    @classmethod
    def of(cls, objective: PolesWithin, dynamics: Dynamics) -> Self:
        return cls(center=objective.center, radius=objective.radius)

    def conditions(self, s: Symbols[Matrix]) -> Iterator[Condition[Matrix]]:
        P, r = s.P, s.gamma
        M = s.M - s.of(self.center * np.eye(len(s.M), len(P)))
        yield s.for_all_plants("disc", s.Lambda + s.diag(r * r * P, s.k) - M @ P @ M.T)

    def facts(self, proof: PartProof, dynamics: Dynamics) -> Iterator[tuple[str, bool]]:
        yield from super().facts(proof, dynamics)
        center = Fraction(self.center)
        radius = Fraction(proof.guarantee)
        # By the triangle inequality, the same P proves that rate.
        yield "rate of the disc", proof.decay_rate >= abs(center) + radius
        distances = [abs(Fraction(pole) - center) for pole in dynamics.hidden_poles]
        yield "filters in the disc", all(distance <= radius for distance in distances)

    def at_most(self, level: float) -> Goal:
        radius = min(self.radius, level)
        return attrs.evolve(self, radius=radius, level=radius)
