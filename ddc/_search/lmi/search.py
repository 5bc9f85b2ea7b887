"""The search for candidates: any that is stable, the fastest, or the cheapest."""

import contextlib
from collections.abc import Iterator

import numpy as np

from ddc._search.costs import Cost
from ddc._search.lmi.descent import Descent
from ddc._search.lmi.sprocedure import CAP, Frame
from ddc._search.lmi.working_set import ROUNDS, TOLERANCES, WorkingSet
from ddc._search.loop import RATE_GAP, Loop
from ddc._search.nominal import guess
from ddc._search.problem import Problem
from ddc._search.solvers.program import PICOS_LOCK
from ddc._search.solvers.runner import ACCURATE, LOGGER, OutOfTime, Runner
from ddc._search.terms import Weights
from ddc.errors import SolverError

_FRAMES = 4
# A margin that cannot be shown to exceed this is none, once rescaling has not changed that.
_NO_MARGIN = 1e-6
# The working set is complete once more terms would change the margin by less than this share.
_COMPLETE = 1e-2
# A frame whose P has no eigenvalue below this share of its largest needs no rescaling.
_WELL_SCALED = 0.03
# One rescaling shrinks a direction by this factor at most.
_MOST_SHRINKING = 1e-4
# Slower rates to try, by how much of the distance to 1 they keep.
_SLOWER = (1e-1, 1e-2, 1e-3)
_FAILURES = (SolverError, np.linalg.LinAlgError, ArithmeticError)


class NoCertificate(Exception):
    """A dual solution, checked without the solver, shows that the inequality has no solution."""


class NoMargin(NoCertificate):
    """It shows only that any solution is within the solver's precision of failing."""


class LmiSearch:
    """Candidates, best first. None of them is verified here."""

    def __init__(self, problem: Problem, runner: Runner, start: Weights | None = None) -> None:
        self.problem = problem
        self.working_set = WorkingSet(problem.conditioned.terms, runner, start)
        self.finished = True

    def stable(self, rate: float) -> Iterator[Loop]:
        """Loops faster than ``rate``, for as long as the caller asks for another.

        Ends with `NoCertificate` or `SolverError`.
        """
        try:
            yield from self._stable(rate)
        except OutOfTime:
            raise
        except _FAILURES:
            self._refute(rate)
            raise

    def _refute(self, rate: float) -> None:
        """Raise `NoCertificate` if a slower rate has none, for then this one has none either.

        A rate far beyond a finely sampled plant needs gains and scales that floating point
        cannot hold. A slower one does not.
        """
        for share in _SLOWER if rate < 1 else ():
            try:
                next(self._stable(1 - share * (1 - rate)))
            except OutOfTime:
                raise
            except (NoMargin, *_FAILURES):
                continue
            return

    def _stable(self, rate: float) -> Iterator[Loop]:
        root, gain = guess(self.problem, rate)
        marginal = offered = False
        for _ in range(_FRAMES):
            with PICOS_LOCK:
                frame = Frame(self.problem, root, gain, rate)
                program = frame.margin_program()
            # A marginal verdict stands only if a solve at better scales succeeds and agrees.
            tolerances = list(TOLERANCES)
            suspected = marginal
            marginal = False
            for _ in range(ROUNDS):
                found = self.working_set.solve(program, tolerances[0])
                solution = found.solution
                point = frame.point(program, solution, found.weights)
                if (loop := frame.loop(point)) and loop.rate < rate:
                    offered = True
                    yield loop
                # No margin exceeds the ceiling, whichever constraints get a multiplier.
                ceiling = solution.error - solution.bound + CAP * found.gain
                if solution.error < _NO_MARGIN * max(1.0, solution.cost) and ceiling < -_NO_MARGIN:
                    raise NoCertificate
                if solution.is_poor:
                    break
                if found.shortfall < max(_COMPLETE * abs(solution.cost), 10 * tolerances[0]):
                    if len(tolerances) > 1:
                        del tolerances[0]
                    elif CAP * found.gain < _NO_MARGIN / 2:
                        agrees = solution.defect <= ACCURATE and -solution.cost < _NO_MARGIN
                        marginal = ceiling < _NO_MARGIN or (suspected and agrees)
                        break
            # The margin is lost in the solver's tolerance. Poor scales do that, so take better.
            values, vectors = np.linalg.eigh(point.P)
            if values[-1] <= 0 or values[0] > _WELL_SCALED * values[-1]:
                break
            P = (vectors * np.maximum(values, _MOST_SHRINKING * values[-1])) @ vectors.T
            root, gain = frame.decode(P, point.Y)
        if marginal and not offered:
            raise NoMargin
        raise SolverError(
            "The solver found neither a certificate that verifies nor a proof that none exists. "
            "The bound may lie at the very threshold of feasibility, or the data may be "
            "ill-conditioned: see noise_margin(data) and ddc.diagnose(data)."
        )

    def faster(self, rate: float) -> Loop | None:
        """A loop faster than ``rate``, if one is found. A failure leaves the search unfinished."""
        try:
            return next(self._stable(rate))
        except OutOfTime:
            raise
        except (NoCertificate, *_FAILURES) as end:
            self.finished &= isinstance(end, NoCertificate)
            return None

    def fastest(self) -> Iterator[Loop]:
        """Bisect on the rate. A solution's own rate usually cuts the interval further."""
        slowest = self.stable(1.0)
        loops = [next(slowest)]
        low = self.problem.dynamics.hidden_pole
        with self.until_failure():
            while loops[-1].rate - low > RATE_GAP:
                rate = (low + loops[-1].rate) / 2
                if loop := self.faster(rate):
                    loops.append(loop)
                else:
                    low = rate
        yield from reversed(loops)
        yield from slowest

    def cheapest(self, cost: Cost, start: Loop | None) -> Iterator[Loop]:
        """Minimise a cost, starting from a stable loop that sets the scales."""
        stable = self.stable(1.0)
        descent = Descent(cost, self.working_set, start or next(stable))
        self.finished = False
        with self.until_failure():
            self.finished = descent.run()
        yield from descent.loops()
        yield from stable

    @contextlib.contextmanager
    def until_failure(self) -> Iterator[None]:
        """Keep what has been found if the solver fails or time runs out."""
        try:
            yield
        except _FAILURES as error:
            LOGGER.warning("The search for the optimum ended early: %s", error)
            self.finished = False
