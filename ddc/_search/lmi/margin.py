"""Whether the LMI has a solution for one decay rate, decided by maximising its margin.

The margin is the largest ``t`` for which the inequality holds with ``t I`` to spare. That program
is always feasible, so the solver never has to detect infeasibility. A positive margin gives a loop,
and a dual bound below zero shows that there is none.

A margin near zero is lost in the solver's tolerance. Poor scales cause that too, so the program is
then solved again in a `Frame` that fits the last solution.
"""

from collections.abc import Iterator

import numpy as np

from ddc._search.lmi.sprocedure import CAP, Frame
from ddc._search.lmi.working_set import ROUNDS, TOLERANCES, Round, WorkingSet
from ddc._search.loop import Loop
from ddc._search.nominal import guess
from ddc._search.problem import Problem
from ddc._search.solvers.program import PICOS_LOCK, Program
from ddc._search.solvers.runner import ACCURATE
from ddc._support.values import Array
from ddc.errors import SolverError

_MOST_FRAMES = 4
# A margin that is shown to be below this counts as none.
_NO_MARGIN = 1e-6
# The working set is complete once more terms would change the margin by less than this share.
_COMPLETE = 1e-2
# A frame whose P has no eigenvalue below this share of its largest needs no rescaling.
_WELL_SCALED = 0.03
# One rescaling shrinks a direction by this factor at most.
_MOST_SHRINKING = 1e-4


class NoCertificate(Exception):
    """A dual solution, checked without the solver, shows that the inequality has no solution."""


class NoMargin(NoCertificate):
    """It shows only that any solution is within the solver's precision of failing."""


def stable_loops(problem: Problem, working_set: WorkingSet, rate: float) -> Iterator[Loop]:
    """Loops faster than ``rate``, for as long as the caller asks for another.

    It never just ends: it raises `NoCertificate`, or `SolverError` if it has no verdict or the
    caller has rejected every loop.
    """
    root, gain = guess(problem, rate)
    has_found_a_loop = False
    is_marginal = False
    for _ in range(_MOST_FRAMES):
        with PICOS_LOCK:
            frame = Frame(problem, root, gain, rate)
            program = frame.margin_program()
        # The last frame decides, by its own dual bound or by agreeing with the one before.
        was_marginal = is_marginal
        for found, has_converged in _rounds(working_set, program):
            point = frame.point(program, found.solution, found.weights)
            loop = frame.loop(point)
            if loop is not None and loop.rate < rate:
                has_found_a_loop = True
                yield loop
            if _is_infeasible(found):
                raise NoCertificate
            is_marginal = has_converged and _is_marginal(found, was_marginal)
        if _cannot_be_rescaled(point.P):
            break
        root, gain = frame.decode(_with_limited_condition(point.P), point.Y)
    if is_marginal and not has_found_a_loop:
        raise NoMargin
    raise SolverError(
        "The solver found neither a certificate that verifies nor a proof that none exists. "
        "The bound may lie at the very threshold of feasibility, or the data may be "
        "ill-conditioned: see noise_margin(data) and ddc.diagnose(data)."
    )


def _rounds(working_set: WorkingSet, program: Program) -> Iterator[tuple[Round, bool]]:
    """Each solve, and whether the margin has converged with it.

    The tolerance is tightened whenever the working set is complete at the present one.
    """
    tolerance, *finer = TOLERANCES
    for _ in range(ROUNDS):
        found = working_set.solve(program, tolerance)
        if found.solution.is_poor:
            yield found, False
            return
        is_complete = found.shortfall < max(_COMPLETE * abs(found.solution.cost), 10 * tolerance)
        has_converged = is_complete and not finer and CAP * found.saving < _NO_MARGIN / 2
        yield found, has_converged
        if has_converged:
            return
        if is_complete and finer:
            tolerance = finer.pop(0)


def _largest_margin(found: Round) -> float:
    """An upper bound on the margin, whichever constraints get a multiplier."""
    # The program minimises the negative of the margin.
    return found.solution.error - found.solution.bound + CAP * found.saving


def _is_infeasible(found: Round) -> bool:
    is_accurate = found.solution.error < _NO_MARGIN * max(1.0, found.solution.cost)
    return is_accurate and _largest_margin(found) < -_NO_MARGIN


def _is_marginal(found: Round, was_marginal: bool) -> bool:
    """By its own dual bound, or by agreeing with the frame before."""
    if _largest_margin(found) < _NO_MARGIN:
        return True
    margin = -found.solution.cost
    return was_marginal and found.solution.defect <= ACCURATE and margin < _NO_MARGIN


def _cannot_be_rescaled(P: Array) -> bool:
    """Whether it gives no scales at all, or none that are better than the frame's."""
    values, _ = np.linalg.eigh(P)
    return bool(values[-1] <= 0 or values[0] > _WELL_SCALED * values[-1])


def _with_limited_condition(P: Array) -> Array:
    values, vectors = np.linalg.eigh(P)
    return np.asarray((vectors * np.maximum(values, _MOST_SHRINKING * values[-1])) @ vectors.T)
