"""The few constraints that a solution rests on, found by pricing all the others."""

import attrs
import numpy as np

from ddc._search.solvers.program import Program, Solution
from ddc._search.solvers.runner import Runner
from ddc._search.terms import Terms, Weights
from ddc._support.linalg import largest
from ddc._support.values import Array, Indices

ROUNDS = 200
# Rounds are solved roughly for as long as the working set is what limits them.
TOLERANCES = (1e-3, 1e-6, 1e-8)


@attrs.frozen(eq=False)
class Round:
    """One solve. ``gain`` is the most that a unit of any absent multiplier would save."""

    solution: Solution
    weights: Weights
    gain: float

    @property
    def shortfall(self) -> float:
        """An estimate of how much lower the cost is with all the constraints."""
        return self.gain * (1 + float(self.weights.values.sum()))


class WorkingSet:
    """A set of terms that grows by those which would help, and sheds those that do not."""

    def __init__(self, terms: Terms, runner: Runner, start: Weights | None = None) -> None:
        """It starts from the largest residuals, or from the largest of the weights ``start``."""
        self.terms = terms
        self.runner = runner
        n = terms.n
        rank = terms.size - terms.n
        self._batch = 16 + n * rank // 2
        residuals = largest(terms.energies(slice(n)), self._batch)
        self.is_warm = False
        if start is not None and len(start.index) > terms.group_count:
            self.is_warm = True
            residuals = start.index[largest(start.values, 5 * self._batch // 2)]
        regressors = largest(terms.energies(slice(n, None)), rank)
        self.index = np.unique(np.concatenate([terms.means.index, residuals, regressors]))
        # A term is shed only once, so that the rounds cannot cycle.
        self._kept = terms.means.index

    def include(self, weights: Weights) -> None:
        """Add their terms, unless they are so many that they must have come from the shortcut."""
        if len(weights.index) <= 2 * len(self.index):
            self.index = np.union1d(self.index, weights.index)

    def solve(self, program: Program, tolerance: float) -> Round:
        """Solve on the current set, and then revise the set."""
        index = self.index
        solution = self.runner.solve(program, self.terms.take(index), tolerance)
        gains = self.terms.prices(solution.on_grams, solution.on_bound)
        gains -= solution.penalty
        idle = self._idle(solution.multipliers, -gains[index])
        gains[index] = 0.0
        best = largest(gains, self._batch)
        best = best[gains[best] > 0]
        if len(best):
            shed = np.setdiff1d(index[idle], self._kept)
            self._kept = np.append(self._kept, shed)
            self.index = np.union1d(np.setdiff1d(index, shed), best)
        return Round(solution, Weights(index, solution.multipliers), float(gains.max()))

    def _idle(self, multipliers: Array, losses: Array) -> Indices:
        """The worse half of the terms whose multiplier is negligible."""
        idle = multipliers < 1e-3 * multipliers.mean()
        return np.flatnonzero(idle & (losses > np.median(losses[idle])) if idle.any() else idle)
