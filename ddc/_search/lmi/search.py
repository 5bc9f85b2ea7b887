"""The search for candidates by the LMI: any stable loop, the fastest one, or the cheapest one.

The searches are generators, and `LmiSearch.fastest` and `LmiSearch.cheapest` offer their best loop
first. The caller checks a loop, and asks for the next only if the check fails. So a loop that is
too close to the boundary to verify is followed by one that is further inside.

``margin`` finds stable loops, and ``descent`` lowers a cost from one of them.
"""

import contextlib
from collections.abc import Iterator

from ddc._search.costs import Cost
from ddc._search.lmi.descent import Descent
from ddc._search.lmi.margin import NoCertificate, NoMargin, stable_loops
from ddc._search.lmi.working_set import WorkingSet
from ddc._search.loop import RATE_GAP, Loop
from ddc._search.problem import Problem
from ddc._search.solvers.runner import LOGGER, OutOfTime, Runner
from ddc._search.terms import Weights
from ddc._support.linalg import BREAKDOWNS
from ddc.errors import SolverError

# Slower rates to try, by how much of the distance to 1 they keep.
_SLOWER = (1e-1, 1e-2, 1e-3)
# These say nothing about feasibility. OutOfTime is among them, and is let through where it must end
# the whole search.
_FAILURES = (SolverError, *BREAKDOWNS)


class LmiSearch:
    """The searches for one problem, which share a working set. Nothing is verified here.

    Attributes
    ----------
    reached_optimum
        False once a failure or the time limit has cut a search for an optimum short.
    """

    def __init__(self, problem: Problem, runner: Runner, start: Weights | None = None) -> None:
        self.problem = problem
        self.working_set = WorkingSet(problem.conditioned.terms, runner, start)
        self.reached_optimum = True

    def stable(self, rate: float) -> Iterator[Loop]:
        """Loops faster than ``rate``. It ends by raising `NoCertificate` or `SolverError`."""
        try:
            yield from stable_loops(self.problem, self.working_set, rate)
        except OutOfTime:
            raise
        except _FAILURES:
            if rate < 1:
                self._require_slower_rate(rate)
            raise

    def _require_slower_rate(self, rate: float) -> None:
        """Raise `NoCertificate` if a slower rate has none, for then this one has none either.

        A rate far beyond a finely sampled plant needs gains and scales that floating point
        cannot hold. A slower one does not.
        """
        for share in _SLOWER:
            slower = 1 - share * (1 - rate)
            try:
                # A NoCertificate from here is the verdict, and is not caught.
                next(stable_loops(self.problem, self.working_set, slower))
            except OutOfTime:
                raise
            except (NoMargin, *_FAILURES):
                continue
            return

    def faster(self, rate: float) -> Loop | None:
        """A loop faster than ``rate``, if one is found."""
        try:
            return next(stable_loops(self.problem, self.working_set, rate))
        except OutOfTime:
            raise
        except NoCertificate:
            return None
        except _FAILURES:
            self.reached_optimum = False
            return None

    def fastest(self) -> Iterator[Loop]:
        """Bisect on the rate. A solution's own rate usually cuts the interval further."""
        any_stable = self.stable(1.0)
        loops = [next(any_stable)]
        too_fast = self.problem.dynamics.hidden_pole
        with self.until_failure():
            while loops[-1].rate - too_fast > RATE_GAP:
                rate = (too_fast + loops[-1].rate) / 2
                loop = self.faster(rate)
                if loop is None:
                    too_fast = rate
                else:
                    loops.append(loop)
        yield from reversed(loops)
        yield from any_stable

    def cheapest(self, cost: Cost, start: Loop | None) -> Iterator[Loop]:
        """Minimise a cost, starting from a stable loop that sets the scales."""
        any_stable = self.stable(1.0)
        if start is None:
            start = next(any_stable)
        descent = Descent(cost, self.working_set, start)
        with self.until_failure():
            self.reached_optimum = descent.run()
        yield from descent.loops()
        yield from any_stable

    @contextlib.contextmanager
    def until_failure(self) -> Iterator[None]:
        """Keep what has been found if the solver fails or time runs out."""
        try:
            yield
        except _FAILURES as error:
            LOGGER.warning("The search for the optimum ended early: %s", error)
            self.reached_optimum = False
