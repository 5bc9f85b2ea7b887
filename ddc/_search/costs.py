"""The guarantee that a candidate promises for each goal, in floating point."""

import abc
import math
from typing import Self

import attrs
import numpy as np

from ddc._proof.goals import ImpulseCost, Response, StepCost
from ddc._search.loop import Loop
from ddc._support.linalg import cholesky, inverse, semidefinite_factor, spectral_norm
from ddc._support.values import Array

# Keeps a cost of zero from being a divisor.
_TINY = 1e-200


@attrs.frozen(eq=False)
class Cost(abc.ABC):
    """A squared norm of the response of ``output [ξ; u]`` to ``w`` in ``ξ⁺ = … + E w``.

    The guarantee is the cost to the ``power``.
    """

    output: Array
    E: Array
    power: float

    @classmethod
    def of(cls, goal: Response) -> Self:
        if not isinstance(goal, ImpulseCost | StepCost):
            return cls(goal.output, goal.E, 0.5)
        output, E = semidefinite_factor(goal.weight).T @ goal.output, goal.E
        if isinstance(goal, StepCost):
            E = E / np.sqrt(np.diag(goal.weight)[: E.shape[1]])
        return cls(output, E, 1.0)

    @abc.abstractmethod
    def least(self, loop: Loop, back_off: float) -> tuple[Loop, float]:
        """The loop at the scale that proves its lowest cost, and that cost."""

    def seen(self, root: Array, gain: Array) -> tuple[Array, Array]:
        """The closed loop's output matrix and ``E``, where ``P = root rootᵀ`` is the identity."""
        return self.output @ np.vstack([np.eye(len(root)), gain]) @ root, inverse(root) @ self.E

    def _least_scale(self, loop: Loop, back_off: float) -> float:
        """The factor on ``P`` that makes it exceed its own growth by ``E Eᵀ``."""
        room = _share(loop, back_off) * np.eye(len(loop.root)) - loop.growth
        return spectral_norm(inverse(cholesky(room)) @ self.seen(loop.root, loop.gain)[1]) ** 2


class GramianCost(Cost):
    """The H2 cost, with ``P`` above the controllability Gramian."""

    def least(self, loop: Loop, back_off: float) -> tuple[Loop, float]:
        loop = loop.scaled(self._least_scale(loop, back_off) * (1 + back_off))
        return loop, float(np.sum(self.seen(loop.root, loop.gain)[0] ** 2)) + _TINY


class CostToGo(Cost):
    """The H2 cost, with ``P⁻¹`` above the observability Gramian."""

    def least(self, loop: Loop, back_off: float) -> tuple[Loop, float]:
        H, E = self.seen(loop.root, loop.gain)
        coupled = _whitener(loop, back_off) @ loop.response @ H.T
        excess = spectral_norm(np.vstack([H.T, coupled])) ** 2 * (1 + back_off)
        return loop.scaled(1 / excess), excess * float(np.sum(E**2))


class PeakCost(Cost):
    """The squared H∞ norm."""

    def least(self, loop: Loop, back_off: float) -> tuple[Loop, float]:
        n, least = len(loop.root), self._least_scale(loop, back_off)
        (H, E), whiten = self.seen(loop.root, loop.gain), _whitener(loop, back_off)
        axes, radii, _ = np.linalg.svd(whiten[:, :n] @ E)
        coupled = axes.T @ whiten @ loop.response @ H.T
        radii = np.pad(radii**2, (0, len(axes) - len(radii)))

        def costs(scales: Array) -> Array:
            squeezed = coupled / (1 - radii / scales[:, None])[:, :, None]
            return np.asarray(scales * np.linalg.eigvalsh(H @ H.T + coupled.T @ squeezed)[:, -1])

        # The cost is convex in the scale, so zoom in on the best of a grid.
        logs = np.linspace(math.log(max(back_off, 1e-9)), 25, 16)
        for _ in range(7):
            values = costs(max(least, radii[0]) * (1 + np.exp(logs)))
            best = int(values.argmin())
            scale = max(least, radii[0]) * (1 + math.exp(logs[best]))
            logs = np.linspace(logs[max(best - 1, 0)], logs[min(best + 1, 15)], 16)
        return loop.scaled(scale), float(values[best]) + _TINY


def _share(loop: Loop, back_off: float) -> float:
    """How much of ``P`` a cost may use; the rest keeps its inequality strict."""
    return 1 - back_off * (1 - loop.rate**2)


def _whitener(loop: Loop, back_off: float) -> Array:
    """The inverse factor of the inequality for stability."""
    matrix, n = loop.matrix.copy(), len(loop.root)
    matrix[:n, :n] += _share(loop, back_off) * np.eye(n)
    return inverse(cholesky(matrix))
