"""The solver calls of one design: their fallbacks, their clock and their log.

Solvers fail in many ways, and one route often succeeds where another breaks down. So a `Runner`
tries them in turn until an answer is accurate. The limits on a problem's size are here too, since
they exist to limit its time.
"""

import contextlib
import functools
import logging
import math
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from ddc._premise.premise import Premise
from ddc._search.solvers import stock, structured
from ddc._search.solvers.program import Answer, Program, Solution
from ddc._search.terms import Terms
from ddc._support import checks
from ddc._support.linalg import BREAKDOWNS
from ddc.dataset import Dataset
from ddc.errors import DataError, DdcError, SolverError
from ddc.solver import Solver

LOGGER = logging.getLogger("ddc")
# A solve whose defect is at most this has succeeded.
ACCURATE = 1e-4
# Work that takes less time than this is logged at the level DEBUG only.
QUIET_SECONDS = 2.0
# A solve that breaks down is tried again with this many times its tolerance.
_RELAXED = 30
# Iterative refinement makes each step dearer, and pays only below this tolerance.
_NEEDS_REFINEMENT = 1e-7
# A lift may have this many rows for each state that the LMI admits, which takes about as long.
_LIFTED_EACH = 5
# A joint descent takes about as long as one design with this many times the states.
_JOINT_FACTOR = 2

_Route = tuple[Callable[[Program, Terms, Mapping[str, Any]], Answer], dict[str, Any]]


class OutOfTime(SolverError):
    """The time limit has passed."""


class NeedsLmi(DataError):
    """The shortcut has no certificate, and the LMI is past its size limit."""


@contextlib.contextmanager
def guarded() -> Iterator[None]:
    """Turn a breakdown of floating-point arithmetic into a `SolverError`."""
    try:
        with np.errstate(over="raise", divide="raise", invalid="raise"):
            yield
    except BREAKDOWNS as error:
        raise SolverError(
            f"The computation broke down ({error}), which says nothing about feasibility. "
            "ddc.diagnose(data) shows whether the data are ill-conditioned."
        ) from error


def log_level(seconds: float) -> int:
    """Progress is worth reporting once the work has taken a while."""
    return logging.INFO if seconds > QUIET_SECONDS else logging.DEBUG


def admit(solver: Solver, data: Dataset, extended: int = 0) -> None:
    """Raise a DataError if the data, or the ``extended`` state, are past the size limit."""
    n = checks.instance(data, Dataset, "data").n_states
    m = data.n_inputs
    if (size := max(n, m, extended)) > solver.max_size:
        subject = f"data has {n} states and {m} inputs"
        hint = ""
        if size > max(n, m):
            subject = f"The extended state has {size} entries"
            hint = " Or shorten the memory."
        elif len(data) < size:
            hint = " Are the arrays transposed?"
        raise DataError(
            f"{subject}, but the size limit is {solver.max_size}, since time grows steeply with "
            f"it. To lift it, pass solver=Solver(max_size={size}).{hint}"
        )


def fits_lmi(solver: Solver, n: int, m: int) -> bool:
    return max(n, m) <= solver.max_lmi_size


def admit_to_lmi(solver: Solver, n: int, m: int) -> None:
    """Raise a DataError if so many states or inputs are past the size limit of the LMI."""
    if not fits_lmi(solver, n, m):
        raise NeedsLmi(
            f"This needs the LMI, with {n} states and {m} inputs, but its size limit is "
            f"{solver.max_lmi_size}, since its time grows like the sixth power. That says nothing "
            f"about feasibility. To lift the limit, pass solver=Solver(max_size={max(n, m)})."
        )


def admit_to_joint_lmi(solver: Solver, n: int, m: int) -> None:
    """The same for the descent of a combination or a pattern, which solves dozens of LMIs."""
    needed = _JOINT_FACTOR * max(n, m)
    if needed > solver.max_lmi_size:
        raise NeedsLmi(
            f"This combination or pattern needs a descent, with {n} states and {m} inputs, but its "
            f"size limit is {solver.max_lmi_size // _JOINT_FACTOR}. That says nothing about "
            f"feasibility. To lift it, pass solver=Solver(max_lmi_size={needed})."
        )


def admit_lift(solver: Solver, premise: Premise) -> None:
    """Raise a DataError if bounds on single rows make the inequality too large."""
    size = premise.lift.size
    most = _LIFTED_EACH * solver.max_lmi_size
    if premise.has_rows and size > most:
        raise DataError(
            f"Bounds on single rows, as of a BoxBound or of intervals, add {size} rows to the LMI "
            f"here, but the size limit is {most}. That says nothing about feasibility. Use an "
            "ellipsoid around them, such as InstantaneousBound.from_box(limits), or lift the limit "
            f"with solver=Solver(max_lmi_size={math.ceil(size / _LIFTED_EACH)})."
        )


class Runner:
    """Solves the programs of one design. ``rounds`` counts them."""

    def __init__(self, solver: Solver) -> None:
        self.solver = solver
        self.rounds = 0
        self._start = time.perf_counter()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._start

    def require_time(self) -> None:
        limit = self.solver.time_limit
        if limit is not None and self.seconds > limit:
            raise OutOfTime(
                f"The time limit of {limit:g} s passed after {self.rounds} rounds, with no "
                "verdict. Raise Solver(time_limit=...)."
            )

    def solve(self, program: Program, terms: Terms, tolerance: float) -> Solution:
        """The first answer that is accurate enough, or else the most accurate."""
        self.require_time()
        self.rounds += 1
        solutions = []
        failure = None
        for route, options in self._routes(tolerance):
            try:
                with np.errstate(all="ignore"):
                    answer = route(program, terms, options)
                with np.errstate(over="raise", invalid="raise"):
                    solution = program.judge(answer, terms)
                if not np.isfinite([solution.cost, solution.error, solution.defect]).all():
                    raise ArithmeticError("its answer is not finite")
            except DdcError:
                raise
            except Exception as error:  # Solvers fail with exceptions of every kind.
                failure = error
                self.require_time()
                continue
            solutions.append(solution)
            if solution.defect <= max(ACCURATE, 1e3 * tolerance) * max(1.0, abs(solution.cost)):
                break
            self.require_time()
        if not solutions:
            raise SolverError(
                f"The solver {self.solver.name} failed ({type(failure).__name__}: {failure}), "
                "which says nothing about feasibility. ddc.diagnose(data) shows whether the data "
                "are ill-conditioned; Solver(name=...) selects another solver."
            ) from failure
        best = min(solutions, key=lambda solution: solution.defect)
        LOGGER.log(
            log_level(self.seconds),
            "round %d: %d multipliers, objective %.6g, %.1f s in all",
            *(self.rounds, len(terms), best.cost, self.seconds),
        )
        return best

    def _routes(self, tolerance: float) -> Iterator[_Route]:
        """The ways to solve a program, each with its options, the quickest first."""
        solver = self.solver
        if solver.structured:
            # CVXOPT loses its iterates if it breaks down short of an accuracy out of reach.
            for target in (tolerance, _RELAXED * tolerance):
                refines = tolerance < _NEEDS_REFINEMENT or target > tolerance
                settings = {
                    "abstol": target,
                    "reltol": target,
                    "feastol": target,
                    "maxiters": solver.max_iterations,
                    "show_progress": False,
                    "refinement": int(refines),
                }
                yield functools.partial(structured.solve, tick=self.require_time), settings
        names = ("abs_ipm_opt_tol", "rel_ipm_opt_tol", "rel_prim_fsb_tol", "rel_dual_fsb_tol")
        options: dict[str, Any] = dict.fromkeys(names, tolerance)
        options |= {"solver": solver.name, "max_iterations": solver.max_iterations}
        if solver.name != "cvxopt":
            yield stock.solve, options | solver.options
            return
        for kkt in ("chol", "qr", "ldl"):
            yield stock.solve, options | {"cvxopt_kktsolver": kkt} | solver.options
