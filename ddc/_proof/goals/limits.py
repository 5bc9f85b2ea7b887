"""An ellipsoid that the state never leaves: `WithinLimits`."""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Self

import attrs
import numpy as np

from ddc._proof.dynamics import Dynamics
from ddc._proof.exact import Matrix
from ddc._proof.goals.decay import decay
from ddc._proof.goals.goal import Response
from ddc._proof.symbols import Condition, Symbols
from ddc._support import checks
from ddc._support.values import Array
from ddc.errors import DataError
from ddc.objectives import WithinLimits


@attrs.frozen(eq=False, kw_only=True)
class Limits(Response):
    """It bounds each output over its limit for ever, from ``start``, if ``w wᵀ ⪯ disturbance``."""

    limits: Array
    disturbance: Array
    start: Array

    @classmethod
    def of(cls, objective: WithinLimits, dynamics: Dynamics) -> Self:
        p = dynamics.p
        if dynamics.is_differenced or dynamics.stride > 1:
            raise DataError(
                "WithinLimits bounds every value of a signal, but a memory with drift sees only "
                "changes, and one with a stride only means. Use a memory without them."
            )
        start = np.zeros((dynamics.n, 1))
        if objective.start is not None:
            if dynamics.n > p:
                raise DataError(
                    "start is a measured state, but this loop also has a memory or an integrator, "
                    "whose values it would leave open. Leave start out, to start from rest."
                )
            start = checks.vector(objective.start, "start", p)[:, None]
        limits = np.append(
            checks.each(objective.states, p, "states"),
            checks.each(objective.inputs, dynamics.m, "inputs"),
        )
        is_limited = np.isfinite(limits)
        return cls(
            output=dynamics.selection(np.arange(p))[is_limited],
            E=dynamics.H,
            limits=limits[is_limited],
            disturbance=checks.expand(objective.disturbance, p, "disturbance"),
            start=start,
        )

    def conditions(self, s: Symbols[Matrix]) -> Iterator[Condition[Matrix]]:
        P, M, E, rho = s.P, s.M, s.of(self.E), s.rho
        Z = s.of(self.output) @ s.L
        pushed = s.number(_odds(s.decay_rate)) * (E @ s.of(self.disturbance) @ E.T)
        start = s.of(self.start)
        peaks = s.gamma * s.of(np.diag(self.limits))
        yield decay(s)
        yield s.for_all_plants(
            "invariance", s.Lambda + s.diag(rho * rho * P - pushed, s.k) - M @ P @ M.T
        )
        yield s.at_most("start", start @ start.T, P)
        yield s.at_most("limits", (Z @ P @ Z.T) * s.identity(len(Z)), peaks * peaks)


def _odds(rate: float) -> float:
    """At least ``ρ² / (1 - ρ²)``. A rate of 1 raises ``ZeroDivisionError``, and so fails."""
    square = Fraction(rate) ** 2
    return math.nextafter(float(square / (1 - square)), math.inf)
