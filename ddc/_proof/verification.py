"""The inequalities of a certificate, decided without a solver and without trusting rounding."""

import math
from collections.abc import Sequence
from fractions import Fraction

import attrs
import numpy as np

from ddc._fitting.regression import Regression
from ddc._premise.stack import Stack, Widening
from ddc._support.linalg import CHUNK, EPS, chunks
from ddc._support.rational import Exact, is_positive, trace_of_quotient
from ddc._support.transitions import regressor_count, stacked
from ddc._support.values import Array


@attrs.frozen(eq=False)
class Claim:
    """The numbers of a certificate as rationals, beside the data that they speak of.

    Every condition has the form ``diag(G, 0) + M ≻ 0`` with ``G = Σ τ_i v_i v_iᵀ``. Only ``G``
    grows with the data, so ``M`` is always exact.

    Attributes
    ----------
    L
        ``[I; K]``.
    spent
        ``(Στ - tr(S⁻¹R)) S + R``, or ``Σ τ_j S_j`` without tightening.
    """

    stack: Stack
    multipliers: Array
    decay_rate: float
    P: Exact
    L: Exact
    R: Exact | None
    spent: Exact

    @classmethod
    def of(
        cls, stack: Stack, widening: Widening, gain: Array, lyapunov: Array,
        multipliers: Array, slack: Array, decay_rate: float,
    ) -> "Claim":  # fmt: skip
        """A nonzero ``slack`` needs a stack of single samples and a widening without a floor."""
        spent, R = stack.weighted_bound(multipliers, widening), None
        if slack.any():
            S, R = Exact.of(stack.bounds[0]), Exact.of(slack)
            # Rounding the trace down keeps the numbers short, and errs on the safe side.
            trace = math.nextafter(float(trace_of_quotient(S, R)), -math.inf)
            spent = spent - S * Fraction(trace) + R
        L = Exact.of(np.vstack([np.eye(len(lyapunov)), gain]))
        return cls(stack, multipliers, decay_rate, Exact.of(lyapunov), L, R, spent)

    @property
    def n(self) -> int:
        return len(self.P)

    @property
    def m(self) -> int:
        return len(self.L) - self.n

    def inequality(self, top: Exact, H: Exact | None = None, level: Fraction = Fraction()) -> Exact:
        """``M = diag(top - spent, 0, level I) - [0; L; H] P [0; L; H]ᵀ``."""
        data = self.stack.data
        rows = [Exact.of(np.zeros((self.n, self.n))), self.L]
        rows += [Exact.of(np.zeros((int(data.has_offset), self.n))), *([H] if H else [])]
        column = Exact.stack(rows)
        corner = Exact.of(np.eye(len(H) if H else 0)) * level
        diagonal = Exact.diagonal(top - self.spent, regressor_count(data), corner)
        return diagonal - column @ self.P @ column.T

    def holds(self, further: Sequence[Exact], exact: bool, hint: Regression | None) -> bool:
        """Whether the conditions for the decay rate hold, and the ``further`` ones.

        Unless ``exact``, ``G`` is first enclosed in floating point, and summed in rationals only
        if that leaves a condition undecided.
        """
        if not is_positive(self.P):
            return False
        p = regressor_count(self.stack.data)
        # A plant enters as [I Θ], so directions within the regressors alone need no strictness.
        regressors = range(self.n, self.n + p)
        decay = self.inequality(self.P * Fraction(self.decay_rate) ** 2)
        conditions = [(M, regressors) for M in (decay, *further)]
        if self.R is not None:
            conditions.append((Exact.diagonal(self.R * Fraction(-1), p), range(self.n + p)))
        weights = self.stack.spread(self.multipliers)
        enclosure = None if exact else _Enclosure.of(self.stack, weights, hint)
        undecided = []
        for M, singular in conditions:
            verdict = None if enclosure is None else enclosure.decides(M, singular)
            if verdict is None:
                undecided.append((M, singular))
            elif not verdict:
                return False
        if not undecided:
            return True
        G = _exact_moment(self.stack, weights)
        return all(is_positive(Exact.diagonal(G, len(M) - len(G)) + M, s) for M, s in undecided)


def _exact_moment(stack: Stack, weights: Array) -> Exact:
    used = np.flatnonzero(weights)
    G = Exact.diagonal(stack.data.n_states + regressor_count(stack.data))
    for part in chunks(len(used)):
        V = Exact.of(stacked(stack.data, used[part]))
        G = G + (V * Exact.of(weights[used[part]])) @ V.T
    return G


@attrs.frozen(eq=False)
class _Enclosure:
    """``C G Cᵀ`` lies within ``radius`` of ``moment``, entry by entry.

    ``C`` only keeps the radius small. It is invertible and block triangular by construction, so
    no verdict depends on its accuracy.
    """

    C: Array
    moment: Array
    radius: Array

    @classmethod
    def of(cls, stack: Stack, weights: Array, hint: Regression | None) -> "_Enclosure | None":
        data = stack.data
        try:
            # The error bounds assume that nothing overflows or underflows.
            with np.errstate(all="raise"):
                C = (hint or Regression.of(data)).congruence()
                moment, energy = np.zeros(C.shape), np.zeros(len(C))
                for part in chunks(len(data)):
                    V, root = stacked(data, part), np.sqrt(weights[part])
                    whitened = C @ V * root
                    moment += whitened @ whitened.T
                    energy += np.square(V * root).sum(axis=1)
                # A dot product of length k errs by at most k EPS times that of the magnitudes.
                slip = (len(C) + 2) * EPS * (np.abs(C) @ np.sqrt(energy))
                size = np.sqrt(np.diag(moment))
                summing = (min(len(data), CHUNK) + len(data) // CHUNK + 8) * EPS
                radius = np.outer(size + slip, slip) + np.outer(slip, size)
                radius += summing * np.outer(size, size)
        except (FloatingPointError, np.linalg.LinAlgError):
            return None
        return cls(C, np.triu(moment) + np.triu(moment, 1).T, 1.01 * radius)

    def decides(self, M: Exact, singular: range) -> bool | None:
        size, extra = len(self.C), len(M) - len(self.C)
        C = Exact.diagonal(Exact.of(self.C), Exact.of(np.eye(extra)))
        matrix = Exact.diagonal(Exact.of(self.moment), extra) + C @ M @ C.T
        try:
            with np.errstate(all="raise"):
                # Gershgorin's theorem, after any positive scaling, bounds the error by a diagonal.
                diagonal = Exact(np.diag(matrix.numerators)[:size], matrix.denominator).rounded()
                scale = np.sqrt(np.where(diagonal != 0, np.abs(diagonal), 1.0))
                bound = 1.01 * scale * (self.radius @ (1 / scale))
        except ArithmeticError:
            return None
        error = Exact.diagonal(Exact.of(np.diag(bound)), extra)
        if is_positive(matrix - error, singular):
            return True
        return None if is_positive(matrix + error, singular) else False
