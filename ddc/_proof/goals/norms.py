"""Norms of the response to a disturbance: `H2` and `HInfinity`."""

from collections.abc import Iterator
from typing import Self

import numpy as np

from ddc._proof.dynamics import Dynamics
from ddc._proof.exact import Matrix
from ddc._proof.goals.decay import decay
from ddc._proof.goals.goal import Response
from ddc._proof.goals.quadratic import cost_to_go, gramian, initial_cost
from ddc._proof.symbols import Condition, Symbols
from ddc._support import checks
from ddc.errors import DataError
from ddc.objectives import H2, HInfinity


class _Norm(Response):
    @classmethod
    def of(cls, objective: H2 | HInfinity, dynamics: Dynamics) -> Self:
        """Both products only copy entries, so they are exact."""
        p = dynamics.p
        m = dynamics.m
        C = objective.C
        D = objective.D if objective.D.size > 1 or objective.D.any() else np.zeros((len(C), m))
        E = np.eye(p) if objective.E is None else objective.E
        checks.require_shape(C, "C", (len(C), p))
        checks.require_shape(D, "D", (len(C), m))
        if len(E) != p:
            raise DataError(f"E must have {p} rows, one for each state, but has shape {E.shape}.")
        return cls(output=np.hstack([C, D]) @ dynamics.selection(np.arange(p)), E=dynamics.H @ E)


class H2Norm(_Norm):
    """It bounds the H2 norm."""

    def conditions(self, s: Symbols[Matrix]) -> Iterator[Condition[Matrix]]:
        P, E, gamma = s.P, s.of(self.E), s.gamma
        Z = s.of(self.output) @ s.L
        yield decay(s)
        if s.by_cost_to_go:
            yield cost_to_go(s, s.identity(len(Z)), Z)
            yield s.at_most("initial cost", initial_cost(s, E @ E.T), gamma * gamma)
        else:
            yield gramian(s, E)
            yield s.at_most("H2 norm", ((Z @ P) * Z).sum(), gamma * gamma)


class HInfinityNorm(_Norm):
    """It bounds the H∞ norm, by the bounded real lemma."""

    def conditions(self, s: Symbols[Matrix]) -> Iterator[Condition[Matrix]]:
        P, E, gamma = s.P, s.of(self.E), s.gamma
        Z = s.of(self.output) @ s.L
        N = s.column(s.M, Z)
        diagonal = s.diag(P - E @ E.T, s.k, gamma * gamma * s.identity(len(Z)))
        yield decay(s)
        yield s.for_all_plants("bounded real", s.diag(s.Lambda, len(Z)) + diagonal - N @ P @ N.T)
