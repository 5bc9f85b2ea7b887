"""What a gain, a Lyapunov matrix and multipliers promise, in floating point.

The LMI and the shortcut both end in a `Loop`. Its rate is computed from these values alone, so it
is right however inaccurate the solver was. It is not yet a proof: ``synthesis`` backs off from it,
and has the result checked.
"""

import attrs
import numpy as np

from ddc._search.problem import Problem
from ddc._search.terms import Weights
from ddc._support.linalg import block_diagonal, inverse, largest_eigenvalue, schur_complement
from ddc._support.values import Array

# A search for the fastest loop ends once it knows the least rate this closely.
RATE_GAP = 1e-3


@attrs.frozen(eq=False)
class Loop:
    """A candidate for a certificate, seen in the coordinates that make ``P = root rootᵀ`` unit.

    Attributes
    ----------
    slack
        Each group's ``R``, in conditioned coordinates.
    response
        The column ``M`` of the certificate's inequality.
    matrix
        That inequality without its ``ρ² P``, so ``Γ - response responseᵀ``.
    growth
        ``(A + B K) P (A + B K)ᵀ ⪯ growth`` for every consistent plant.
    """

    problem: Problem
    root: Array
    gain: Array
    weights: Weights
    slack: Array
    response: Array
    matrix: Array
    growth: Array

    @classmethod
    def of(
        cls,
        problem: Problem,
        root: Array,
        gain: Array,
        weights: Weights,
        combined: tuple[Array, Array] | None = None,
    ) -> "Loop":
        """Raises ``LinAlgError`` if these values promise nothing.

        ``combined`` is what `Terms.combine` makes of the weights, if that is at hand.
        """
        conditioned = problem.conditioned
        L = problem.dynamics.closure(gain)
        whiten_state = inverse(root)
        Gamma, slack = combined or conditioned.terms.combine(weights)
        lift = block_diagonal(whiten_state @ problem.noise, np.eye(len(Gamma) - conditioned.n))
        response = np.vstack([whiten_state @ problem.nominal(L), problem.excitation(L)]) @ root
        matrix = lift @ Gamma @ lift.T - response @ response.T
        growth = -schur_complement(matrix, len(root))
        return cls(problem, root, gain, weights, slack, response, matrix, growth)

    @property
    def rate(self) -> float:
        """The least decay rate that these values prove."""
        return float(np.sqrt(max(largest_eigenvalue(self.growth), 0.0)))

    def scaled(self, factor: float) -> "Loop":
        """The same promise with ``P``, ``τ`` and ``R`` multiplied by ``factor``."""
        n = len(self.root)
        rows = np.where(np.arange(len(self.matrix)) < n, 1.0, np.sqrt(factor))[:, None]
        return Loop(
            self.problem,
            self.root * np.sqrt(factor),
            self.gain,
            self.weights * factor,
            self.slack * factor,
            rows * self.response,
            rows * self.matrix * rows.T,
            self.growth,
        )
