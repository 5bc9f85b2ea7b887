"""The few constraints that a solution rests on, found by column generation.

The paper's LMI has a multiplier for each sample, but at an optimum nearly all of them are zero. So
a program is solved with a few. Its dual solution then tells, in one pass over the data, which of
the others would lower the cost, and those join the next round.

References
----------
Lübbecke and Desrosiers, "Selected topics in column generation".
"""

import attrs
import numpy as np

from ddc._search.solvers.program import Program, Solution
from ddc._search.solvers.runner import Runner
from ddc._search.terms import Terms, Weights
from ddc._support.linalg import largest
from ddc._support.values import Array, Indices

# The most solves of one program.
ROUNDS = 200
# Rounds are solved roughly for as long as the working set is what limits them.
TOLERANCES = (1e-3, 1e-6, 1e-8)
# A multiplier below this share of their mean is idle.
_IDLE = 1e-3
# A sample then bounds one row and not all, so a solution rests on about this many times as many.
_ROW_SURPLUS = 2


@attrs.frozen(eq=False)
class Round:
    """One solve. ``saving`` is the most that a unit of any absent multiplier would save."""

    solution: Solution
    weights: Weights
    saving: float

    @property
    def shortfall(self) -> float:
        """An estimate of how much lower the cost is with all the constraints."""
        return self.saving * (1 + float(self.weights.values.sum()))


class WorkingSet:
    """A set of terms that grows by those which would help, and sheds those that do not."""

    def __init__(self, terms: Terms, runner: Runner, start: Weights | None = None) -> None:
        """It starts from the largest residuals, or from the largest of the weights ``start``."""
        self.terms = terms
        self.runner = runner
        n = terms.n
        rank = terms.size - terms.n
        # A round adds up to this many terms: about half as many as the plant has entries.
        self._batch = 16 + n * rank // 2
        residuals = self._largest(terms.energies(slice(n)), self._batch)
        self.is_warm = False
        if start is not None and len(start.index) > terms.group_count:
            self.is_warm = True
            values = np.zeros(len(terms))
            np.add.at(values, start.index, start.values)
            residuals = self._largest(values, 5 * self._batch // 2)
            residuals = residuals[values[residuals] > 0]
        regressors = self._largest(terms.energies(slice(n, None)), rank)
        self.index = np.unique(np.concatenate([terms.means.index, residuals, regressors]))
        # A term is shed only once, so that the rounds cannot cycle.
        self._kept = terms.means.index

    def include(self, weights: Weights) -> None:
        """Add their terms, unless they are so many that they must have come from the shortcut."""
        if len(weights.index) <= 2 * len(self.index):
            self.index = np.union1d(self.index, weights.index)

    def solve(self, program: Program, tolerance: float) -> Round:
        """Solve on the current set, and then revise the set."""
        return self.revised(self.runner.solve(program, self.terms.take(self.index), tolerance))

    def revised(self, solution: Solution) -> Round:
        """Revise the set after this solution on it."""
        index = self.index
        savings = self.terms.savings(solution.on_grams, solution.on_bounds)
        savings -= solution.penalty
        idle = self._idle(solution.multipliers, -savings[index])
        savings[index] = 0.0
        best = self._largest(savings, self._batch)
        best = best[savings[best] > 0]
        if len(best):
            shed = np.setdiff1d(index[idle], self._kept)
            self._kept = np.append(self._kept, shed)
            self.index = np.union1d(np.setdiff1d(index, shed), best)
        return Round(solution, Weights(index, solution.multipliers), float(savings.max()))

    def _largest(self, values: Array, count: int) -> Indices:
        """Where so many of the largest are. In a lift, each row needs its own."""
        if self.terms.rows is None:
            return largest(values, count)
        places = [slice(0, len(self.terms.grams)), *(place for _, place in self.terms.places())]
        each = _ROW_SURPLUS * count // self.terms.n
        return np.concatenate([place.start + largest(values[place], each) for place in places])

    def _idle(self, multipliers: Array, losses: Array) -> Indices:
        """The worse half of the terms whose multiplier is negligible."""
        is_idle = multipliers < _IDLE * multipliers.mean()
        if is_idle.any():
            is_idle &= losses > np.median(losses[is_idle])
        return np.flatnonzero(is_idle)
