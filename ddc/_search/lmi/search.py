"""The search for candidates: any that is stable, the fastest, or the cheapest."""

import contextlib
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from ddc._search.conditioning import Conditioned
from ddc._search.gains import Gains
from ddc._search.lmi.sprocedure import CAP, Frame, Point
from ddc._search.lmi.working_set import WorkingSet
from ddc._search.loop import Loop
from ddc._search.nominal import guess
from ddc._search.solvers.program import PICOS_LOCK, Program
from ddc._search.solvers.run import ACCURATE, LOGGER, OutOfTime, Run
from ddc.errors import SolverError

_ROUNDS = 200
_FRAMES = 4
# A margin that cannot be shown to exceed this is none, once rescaling has not changed that.
_NO_MARGIN = 1e-6
# Rounds are solved roughly for as long as the working set is what limits them.
_TOLERANCES = (1e-3, 1e-6, 1e-8)
_GAP = 1e-4
_RATE_GAP = 1e-3
# A cost that has fallen by this factor is zero, and has no relative gap.
_ZERO = 1e-24
# Slower rates to try, by how much of the distance to 1 they keep.
_SLOWER = (1e-1, 1e-2, 1e-3)
_FAILURES = (SolverError, np.linalg.LinAlgError, ArithmeticError)


class NoCertificate(Exception):
    """A dual solution, checked without the solver, shows that the inequality has no solution."""


class NoMargin(NoCertificate):
    """It shows only that any solution is within the solver's precision of failing."""


class Cost(Protocol):
    def _cost(self, loop: Loop, caution: float) -> tuple[Loop, float]:
        """The loop at the scale that proves its lowest cost, and that cost."""

    def _program(self, frame: Frame, cost: float) -> Program:
        """The program whose optimum is the lowest cost, in units of ``cost``."""


class Search:
    """Candidates, best first. None of them is verified here."""

    def __init__(self, conditioned: Conditioned, gains: Gains, run: Run) -> None:
        self.conditioned, self.gains = conditioned, gains
        self.working_set = WorkingSet(conditioned.terms, run)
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
        root, gain = guess(self.conditioned, self.gains, rate)
        marginal = offered = False
        for _ in range(_FRAMES):
            with PICOS_LOCK:
                frame = Frame(self.conditioned, self.gains, root, gain, rate)
                program = frame.margin_program()
            # A marginal verdict stands only if a solve at better scales succeeds and agrees.
            tolerances, suspected, marginal = list(_TOLERANCES), marginal, False
            for _ in range(_ROUNDS):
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
                if found.shortfall < max(1e-2 * abs(solution.cost), 10 * tolerances[0]):
                    if len(tolerances) > 1:
                        del tolerances[0]
                    elif CAP * found.gain < _NO_MARGIN / 2:
                        agrees = solution.defect <= ACCURATE and -solution.cost < _NO_MARGIN
                        marginal = ceiling < _NO_MARGIN or (suspected and agrees)
                        break
            # The margin is lost in the solver's tolerance. Poor scales do that, so take better.
            values, vectors = np.linalg.eigh(point.P)
            if values[-1] <= 0 or values[0] > 0.03 * values[-1]:
                break
            P = (vectors * np.maximum(values, 1e-4 * values[-1])) @ vectors.T
            root, gain = frame.decode(P, point.Y)
        if marginal and not offered:
            raise NoMargin
        raise SolverError(
            "The solver found neither a certificate that verifies nor a proof that none exists. "
            "The bound may lie at the very threshold of feasibility, or the data may be "
            "ill-conditioned: see noise_margin(data) and ddc.diagnose(data)."
        )

    def fastest(self) -> Iterator[Loop]:
        """Bisect on the rate. A solution's own rate usually cuts the interval further."""
        slowest = self.stable(1.0)
        loops, low = [next(slowest)], 0.0
        with self._until_failure():
            while loops[-1].rate - low > _RATE_GAP:
                rate = (low + loops[-1].rate) / 2
                try:
                    loops.append(next(self._stable(rate)))
                except OutOfTime:
                    raise
                except (NoCertificate, *_FAILURES) as end:
                    self.finished &= isinstance(end, NoCertificate)
                    low = rate
        yield from reversed(loops)
        yield from slowest

    def cheapest(self, objective: Cost) -> Iterator[Loop]:
        """Minimise a cost, starting from a stable loop that sets the scales."""
        stable = self.stable(1.0)
        found = [objective._cost(next(stable), 1e-2)]
        with self._until_failure():
            self._descend(objective, found)
        yield from (loop for loop, _ in sorted(found, key=lambda pair: pair[1]))
        yield from stable

    def _descend(self, objective: Cost, found: list[tuple[Loop, float]]) -> None:
        (anchor, cost), frames, tolerances, frame = found[0], 0, list(_TOLERANCES), None
        self.working_set.include(anchor.weights)
        for _ in range(_ROUNDS):
            if frame is None:
                with PICOS_LOCK:
                    frame = Frame(self.conditioned, self.gains, anchor.root, anchor.gain, 1.0)
                    program = objective._program(frame, cost)
                frames += 1
            last = self.working_set.solve(program, tolerances[0])
            solution = last.solution
            point = frame.point(program, solution, last.weights)
            # An optimum lies on the boundary. A little of the anchor moves it inside.
            blends = {}
            for share in (1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1):
                P, weights = point.P + share * np.eye(len(point.P)), anchor.weights * share
                if (
                    loop := frame.loop(Point(P, point.Y, point.weights + weights))
                ) and loop.rate < 1:
                    with contextlib.suppress(np.linalg.LinAlgError):
                        blends[share] = objective._cost(loop, 1e-8)
            found.extend(blends.values())
            best = min(pair[1] for pair in found) / cost
            values = np.linalg.eigvalsh(point.P)
            drifted = values[0] < 0.01 or values[-1] > 100 or solution.cost < 0.03
            gap = max(last.shortfall, best - solution.bound + solution.error)
            if gap <= _GAP * best or best * cost <= _ZERO * found[0][1]:
                return
            if drifted and frames < 2 * _FRAMES and blends:
                anchor, cost = objective._cost(blends.get(1e-3, blends[max(blends)])[0], 1e-4)
                frame = None
            elif solution.is_poor:
                break
            elif last.shortfall <= max(_GAP * best / 2, 10 * tolerances[0]):
                del tolerances[0]
                if not tolerances:
                    break
        self.finished = gap <= 10 * _GAP * best

    @contextlib.contextmanager
    def _until_failure(self) -> Iterator[None]:
        """Keep what has been found if the solver fails or time runs out."""
        try:
            yield
        except _FAILURES as error:
            LOGGER.warning("The search for the optimum ended early: %s", error)
            self.finished = False
