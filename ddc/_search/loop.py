"""What a gain, a Lyapunov matrix and multipliers promise, in floating point."""

import attrs
import numpy as np

from ddc._search.conditioning import Conditioned
from ddc._search.gains import Gains
from ddc._search.terms import Weights
from ddc._support.linalg import block_diagonal, inverse, largest_eigenvalue, schur_complement
from ddc._support.values import Array


@attrs.frozen(eq=False)
class Loop:
    """A candidate for a certificate, seen in the coordinates that make ``P = root rootᵀ`` unit.

    Attributes
    ----------
    slack
        ``R``, in conditioned coordinates.
    response
        The column ``[0; L]`` of the certificate's inequality.
    matrix
        That inequality without its ``ρ² P``, so ``Γ - response responseᵀ``.
    growth
        ``(A + B K) P (A + B K)ᵀ ⪯ growth`` for every consistent plant.
    """

    root: Array
    gain: Array
    weights: Weights
    slack: Array
    response: Array
    matrix: Array
    growth: Array

    @classmethod
    def of(
        cls, conditioned: Conditioned, gains: Gains, root: Array, gain: Array, weights: Weights
    ) -> "Loop":
        """Raises ``LinAlgError`` if these values promise nothing."""
        n, L, into = conditioned.n, gains.closure(gain), inverse(root)
        Gamma, slack = conditioned.terms.combine(weights, conditioned.caution)
        lift = block_diagonal(into @ conditioned.root, np.eye(len(Gamma) - n))
        nominal = into @ (conditioned.regression.plant @ L)
        response = np.vstack([nominal, conditioned.regressors(L)]) @ root
        matrix = lift @ Gamma @ lift.T - response @ response.T
        return cls(root, gain, weights, slack, response, matrix, -schur_complement(matrix, n))

    @property
    def rate(self) -> float:
        return float(np.sqrt(max(largest_eigenvalue(self.growth), 0.0)))

    def scaled(self, factor: float) -> "Loop":
        """The same promise with ``P``, ``τ`` and ``R`` multiplied by ``factor``."""
        n = len(self.root)
        rows = np.where(np.arange(len(self.matrix)) < n, 1.0, np.sqrt(factor))[:, None]
        return Loop(
            self.root * np.sqrt(factor), self.gain, self.weights * factor, self.slack * factor,
            rows * self.response, rows * self.matrix * rows.T, self.growth,
        )  # fmt: skip
