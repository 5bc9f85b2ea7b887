"""What a controller is to achieve for every consistent plant."""

import abc
import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ddc._proof.verification import Claim
from ddc._search.lmi.search import Search
from ddc._search.lmi.sprocedure import CAP, Frame
from ddc._search.loop import Loop
from ddc._search.solvers.backends import picos
from ddc._search.solvers.program import Inequality, Program, constant
from ddc._support import checks
from ddc._support.linalg import (
    block_diagonal,
    cholesky,
    inverse,
    semidefinite_factor,
    spectral_norm,
    upper_factor,
)
from ddc._support.rational import Exact
from ddc._support.values import Array, Value
from ddc.errors import DataError

__all__ = ["H2", "LQR", "FastestDecay", "HInfinity", "Stability"]

# A slight price on the size of a solution keeps it bounded where the optimum is not attained.
_PRICE = 1e-7
_TINY = 1e-200


class Objective(Value, abc.ABC):
    """The part of a design that differs between objectives: its search, and its claim."""

    @property
    def _rate(self) -> float:
        """The decay rate without which there is no certificate."""
        return 1.0

    def _require_sizes(self, n: int, m: int) -> None:
        """Raise a DataError unless the objective suits ``n`` states and ``m`` inputs."""

    @abc.abstractmethod
    def _candidates(self, search: Search) -> Iterator[Loop]:
        """Loops that may give a certificate, best first."""

    def _promise(self, loop: Loop, rate: float, caution: float) -> tuple[Loop, float]:
        """The loop at the scale of its certificate, and the guarantee to claim."""
        return loop, rate

    def _is_near(self, guarantee: float, best: float) -> bool:
        """Whether backing off from the best candidate has cost next to nothing."""
        return guarantee <= best + 1e-3

    def _conditions(self, claim: Claim, guarantee: float) -> list[Exact] | None:
        """What must hold beside the decay rate, as for `Claim.holds`; None if the claim fails."""
        return [] if guarantee >= claim.decay_rate else None


@attrs.frozen(eq=False, repr=False, slots=False, init=False)
class Stability(Objective):
    """Any gain with which ``xᵀ P⁻¹ x`` shrinks by ``decay_rate²`` at each step.

    The guarantee is the smallest rate that the returned certificate proves.

    Parameters
    ----------
    decay_rate : float
        Above 0 and at most 1. Every closed-loop pole lies inside the circle of this radius.
    """

    decay_rate: float

    def __init__(self, decay_rate: float = 1.0) -> None:
        rate = checks.number(decay_rate, "decay_rate", above=0)
        if rate > 1:
            raise DataError(f"decay_rate must be at most 1 to mean stability, but is {rate:g}.")
        self._set(decay_rate=rate)

    @property
    def _rate(self) -> float:
        return self.decay_rate

    def _candidates(self, search: Search) -> Iterator[Loop]:
        return search.stable(self.decay_rate)


@attrs.frozen(eq=False, repr=False, slots=False)
class FastestDecay(Objective):
    """The smallest decay rate that can be certified, to within 0.002. That is the guarantee."""

    def _candidates(self, search: Search) -> Iterator[Loop]:
        return search.fastest()


class _Performance(Objective):
    """A bound on the response of ``y = [C D] [x; u]`` to ``w`` in ``x⁺ = A x + B u + E w``."""

    @abc.abstractmethod
    def _channel(self, n: int, m: int) -> tuple[Array, Array]:
        """``[C D]`` and ``E``."""

    def _require_sizes(self, n: int, m: int) -> None:
        self._channel(n, m)

    def _candidates(self, search: Search) -> Iterator[Loop]:
        return search.cheapest(self)

    def _promise(self, loop: Loop, rate: float, caution: float) -> tuple[Loop, float]:
        loop, cost = self._cost(loop, caution)
        return loop, self._guarantee(cost * (1 + caution))

    def _is_near(self, guarantee: float, best: float) -> bool:
        return guarantee <= best * (1 + 1e-3)

    def _guarantee(self, cost: float) -> float:
        return math.sqrt(cost)

    def _seen(self, root: Array, gain: Array) -> tuple[Array, Array]:
        """``C + D K`` and ``E``, in the coordinates that make ``P = root rootᵀ`` unit."""
        output, E = self._channel(len(root), len(gain))
        return output @ np.vstack([np.eye(len(root)), gain]) @ root, inverse(root) @ E

    def _least_scale(self, loop: Loop, caution: float) -> float:
        """The factor on ``P`` that makes it exceed its own growth by ``E Eᵀ``."""
        room = (1 - caution * (1 - loop.rate**2)) * np.eye(len(loop.root)) - loop.growth
        return spectral_norm(inverse(cholesky(room)) @ self._seen(loop.root, loop.gain)[1]) ** 2

    def _cost(self, loop: Loop, caution: float) -> tuple[Loop, float]:
        """The H2 cost, ``tr((C + D K) P (C + D K)ᵀ)``."""
        loop = loop.scaled(self._least_scale(loop, caution) * (1 + caution))
        return loop, float(np.sum(self._seen(loop.root, loop.gain)[0] ** 2)) + _TINY

    def _parts(self, frame: Frame, cost: float) -> tuple[Any, Array, Array]:
        """``P - E Eᵀ``, and ``C``, ``D`` with ``y = (C P + D Y) P⁻¹ x`` and ``D`` triangular."""
        n, m = len(frame.root), len(frame.gain)
        C, E = self._seen(frame.root, frame.gain)
        D = self._channel(n, m)[0][:, n:] @ frame.steer
        upper = upper_factor(np.hstack([D, C])) / math.sqrt(cost)
        return frame.P - constant(E @ E.T), upper[:, D.shape[1] :], upper[:, : D.shape[1]]

    def _program(self, frame: Frame, cost: float) -> Program:
        top, C, D = self._parts(frame, cost)
        P, steered = frame.P, min(D.shape)
        inequalities = list(frame.inequalities(top, P))
        # Outputs that the gain does not reach need no variable of their own.
        total = P | constant(C[steered:].T @ C[steered:] + _PRICE * np.eye(len(C.T)))
        if steered:
            X = picos.SymmetricVariable("X", steered)
            H = constant(C[:steered]) * P + constant(D[:steered]) * frame.Y
            inequalities.append(Inequality(picos.block([[X, H], [H.T, P]])))
            total += picos.trace(X)
        return Program(total, inequalities, toll=_PRICE / CAP)

    def _exact_channel(self, claim: Claim) -> tuple[Exact, Exact]:
        """``C + D K`` and ``P - E Eᵀ``."""
        output, E = map(Exact.of, self._channel(claim.n, claim.m))
        return output @ claim.L, claim.P - E @ E.T


@attrs.frozen(eq=False, repr=False, slots=False, init=False)
class LQR(_Performance):
    """Minimise the worst case of ``Σ xᵀ Q x + uᵀ R u``, summed over the ``n`` unit initial states.

    The guarantee bounds that cost for every consistent plant. For one known plant its least
    value is the trace of the solution of the Riccati equation.

    Parameters
    ----------
    Q : float or (n, n) array_like
    R : float or (m, m) array_like
        Symmetric and positive semidefinite. A number stands for that multiple of the identity.
    """

    Q: float | Array
    R: float | Array

    def __init__(self, Q: ArrayLike, R: ArrayLike) -> None:
        self._set(Q=checks.semidefinite(Q, "Q"), R=checks.semidefinite(R, "R"))
        if not (np.any(self.Q) or np.any(self.R)):
            raise DataError("Q and R are both zero, so there is no cost. Use Stability().")

    def _weight(self, n: int, m: int) -> Array:
        return block_diagonal(checks.expand(self.Q, n, "Q"), checks.expand(self.R, m, "R"))

    def _channel(self, n: int, m: int) -> tuple[Array, Array]:
        return semidefinite_factor(self._weight(n, m)).T, np.eye(n)

    def _guarantee(self, cost: float) -> float:
        return cost

    def _conditions(self, claim: Claim, guarantee: float) -> list[Exact] | None:
        weight = Exact.of(self._weight(claim.n, claim.m))
        cost = (weight * (claim.L @ claim.P @ claim.L.T)).sum()
        top = claim.P - Exact.of(np.eye(claim.n))
        return [claim.inequality(top)] if cost <= Fraction(guarantee) else None


@attrs.frozen(eq=False, repr=False, slots=False, init=False)
class _Norm(_Performance):
    C: Array
    D: Array
    E: Array | None

    def __init__(self, C: ArrayLike, D: ArrayLike, E: ArrayLike | None = None) -> None:
        self._set(
            C=checks.matrix(C, "C"),
            D=checks.matrix(D, "D"),
            E=None if E is None else checks.matrix(E, "E"),
        )
        if len(self.D) != len(self.C) and not self._is_strict:
            raise DataError(
                f"D must have {len(self.C)} rows, like C, but has shape {self.D.shape}."
            )
        if not (self.C.any() or self.D.any()) or (self.E is not None and not self.E.any()):
            raise DataError("E, or both C and D, are zero, so the norm is too. Use Stability().")

    @property
    def _is_strict(self) -> bool:
        """Whether ``D`` is a lone 0, which stands for zeros of any shape."""
        return self.D.size == 1 and not self.D.any()

    def _channel(self, n: int, m: int) -> tuple[Array, Array]:
        D = np.zeros((len(self.C), m)) if self._is_strict else self.D
        E = np.eye(n) if self.E is None else self.E
        checks.require_shape(self.C, "C", (len(self.C), n))
        checks.require_shape(D, "D", (len(self.C), m))
        if len(E) != n:
            raise DataError(f"E must have {n} rows, one for each state, but has shape {E.shape}.")
        return np.hstack([self.C, D]), E


class H2(_Norm):
    """Minimise the worst-case H2 norm from ``w`` to ``y = C x + D u``. That is the guarantee.

    Parameters
    ----------
    C : (p, n) array_like
    D : (p, m) array_like, or 0
    E : (n, q) array_like, optional
        How ``w`` enters, in ``x⁺ = A x + B u + E w``; the identity by default.
    """

    def _conditions(self, claim: Claim, guarantee: float) -> list[Exact] | None:
        H, top = self._exact_channel(claim)
        cost = ((H @ claim.P) * H).sum()
        return [claim.inequality(top)] if cost <= Fraction(guarantee) ** 2 else None


class HInfinity(_Norm):
    """Minimise the worst-case H∞ norm from ``w`` to ``y = C x + D u``. That is the guarantee.

    Parameters
    ----------
    C : (p, n) array_like
    D : (p, m) array_like, or 0
    E : (n, q) array_like, optional
        How ``w`` enters, in ``x⁺ = A x + B u + E w``; the identity by default.
    """

    def _cost(self, loop: Loop, caution: float) -> tuple[Loop, float]:
        """The least ``γ²`` over all scales of the loop."""
        n, least = len(loop.root), self._least_scale(loop, caution)
        H, E = self._seen(loop.root, loop.gain)
        matrix = loop.matrix.copy()
        matrix[:n, :n] += (1 - caution * (1 - loop.rate**2)) * np.eye(n)
        whiten = inverse(cholesky(matrix))
        axes, radii, _ = np.linalg.svd(whiten[:, :n] @ E)
        coupled = axes.T @ whiten @ loop.response @ H.T
        radii = np.pad(radii**2, (0, len(axes) - len(radii)))

        def costs(scales: Array) -> Array:
            squeezed = coupled / (1 - radii / scales[:, None])[:, :, None]
            return np.asarray(scales * np.linalg.eigvalsh(H @ H.T + coupled.T @ squeezed)[:, -1])

        # The cost is convex in the scale, so zoom in on the best of a grid.
        logs = np.linspace(math.log(max(caution, 1e-9)), 25, 16)
        for _ in range(7):
            values = costs(max(least, radii[0]) * (1 + np.exp(logs)))
            best = int(values.argmin())
            scale = max(least, radii[0]) * (1 + math.exp(logs[best]))
            logs = np.linspace(logs[max(best - 1, 0)], logs[min(best + 1, 15)], 16)
        return loop.scaled(scale), float(values[best]) + _TINY

    def _program(self, frame: Frame, cost: float) -> Program:
        top, C, D = self._parts(frame, cost)
        P, square = frame.P, picos.RealVariable("gamma")
        H = constant(C) * P if frame.Y is None else constant(C) * P + constant(D) * frame.Y
        corner = picos.block([[P, H.T], [H, square * picos.I(len(C))]])
        total = square + _PRICE * picos.trace(P)
        return Program(total, frame.inequalities(top, corner), toll=_PRICE / CAP)

    def _conditions(self, claim: Claim, guarantee: float) -> list[Exact] | None:
        H, top = self._exact_channel(claim)
        return [claim.inequality(top, H, Fraction(guarantee) ** 2)]
