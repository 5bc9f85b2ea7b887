"""From constraints to a verified certificate, or to the reason why there is none."""

import contextlib
import itertools
import math
from collections.abc import Iterable, Iterator

import attrs
import numpy as np

from ddc._proof.check import Arithmetic, Check
from ddc._search import refusals
from ddc._search.conditioning import Conditioned
from ddc._search.consistency import require_witness
from ddc._search.gains import Gains
from ddc._search.lmi.search import NoCertificate, NoMargin, Search
from ddc._search.loop import Loop
from ddc._search.premises import Premises
from ddc._search.problem import Problem
from ddc._search.solvers.run import LOGGER, Run, admit_to_lmi
from ddc._search.strategies import Proposal, Strategy, strategy_for
from ddc._support import rational
from ddc._support.linalg import EPS, symmetrised
from ddc._support.values import Array
from ddc.certificate import Certificate
from ddc.controller import Stats
from ddc.errors import DdcError, SolverError

# How far a claim backs off from what floating point promises, until it verifies.
_BACK_OFFS = (1e-7, 1e-5, 1e-3, 1e-1)
_MOST_CANDIDATES = 40
# A certificate withstands a change of this share, and rounding, in constraints that were computed.
_SPARE = 1e-5
# The filters' pole is a repeated one, which the least error scatters. A rate stays this far above.
_ABOVE_FILTERS = 5e-4
# Past this many states, a candidate that floating point cannot decide is not worth rationals.
_MOST_RATIONAL = 50
# A relation holds for a gain if it leaves no more than this share of its terms.
_OBEYED = 1e-13

Result = tuple[Certificate, Stats]


@attrs.frozen(eq=False)
class Synthesis:
    """One question: is there a certificate for these constraints, which some plant meets?"""

    premises: Premises
    conditioned: Conditioned
    witness: Array
    run: Run

    @classmethod
    def of(cls, premises: Premises, conditioned: Conditioned, run: Run) -> "Synthesis":
        conditioned, correction = require_witness(conditioned, run)
        if premises.is_computed:
            noise = conditioned.rounding + EPS * min(conditioned.regression.cancellation, 1e12)
            conditioned = conditioned.sparing(_SPARE + noise)
        return cls(premises, conditioned, conditioned.plant(correction), run)

    def problem(self, gain: Array | None = None) -> Problem:
        """The loops to choose among. Raises ``InfeasibleError`` if the data allow none."""
        dynamics, regression = self.premises.dynamics, self.conditioned.regression
        # A relation among regressors that no gain acts on is one that no loop can break.
        rows = [row for row, j in enumerate(regression.dependent) if j < len(dynamics.picks)]
        bound = [int(dynamics.picks[regression.dependent[row]]) - dynamics.n for row in rows]
        J = dynamics.regressors(np.eye(dynamics.n + dynamics.m), len(regression.scales))
        relations = regression.relations[rows] @ J
        states = [dynamics.n + j for j in bound if j < 0]
        if states and (dynamics.sources[states] >= dynamics.p).all():
            reason = "the controller's memory holds it"
            raise refusals.unexcited(self.premises, self.conditioned, reason, final=False)
        if states:
            raise refusals.unexcited(
                self.premises, self.conditioned, "no gain can keep the state out of it"
            )
        if gain is None:
            return Problem(self.conditioned, dynamics, Gains.excited(relations, bound, dynamics.n))
        L = dynamics.closure(gain)
        if (np.abs(relations @ L) > _OBEYED * (np.abs(relations) @ np.abs(L))).any():
            raise refusals.unexcited(self.premises, self.conditioned, "this gain leads into it")
        return Problem(self.conditioned, dynamics, Gains.only(gain))

    def certificate(self, gain: Array | None) -> Result:
        """The only way to a certificate; it returns none that has not passed its check."""
        problem, strategy = self.problem(gain), strategy_for(self.premises.goal)
        refusals.require_possible(self.premises, problem)
        proposal, found = Proposal(), None
        too_large = max(problem.dynamics.n, problem.dynamics.m) > self.run.solver.max_lmi_size
        if self.run.solver.shortcut and (too_large or strategy.suits_shortcut(problem)):
            with contextlib.suppress(np.linalg.LinAlgError, ArithmeticError):
                proposal = strategy.shortcut(problem, self.run)
                found = _best(
                    self._proved(proposal.loops, strategy, proposal.optimum, by_lmi=False)
                )
        if found is None:
            return self._by_lmi(problem, strategy, proposal, gain)
        if not found[1].optimal and not too_large:
            with contextlib.suppress(DdcError, np.linalg.LinAlgError, ArithmeticError):
                other = self._by_lmi(problem, strategy, proposal, gain)
                return other if strategy.is_near(other[0].guarantee, found[0].guarantee) else found
            LOGGER.info("The LMI did not improve on the shortcut's certificate.")
        return found

    def _by_lmi(
        self, problem: Problem, strategy: Strategy, proposal: Proposal, gain: Array | None
    ) -> Result:
        admit_to_lmi(self.run.solver, problem.dynamics.n, problem.dynamics.m)
        search = Search(problem, self.run, proposal.weights)
        try:
            loops = strategy.candidates(search, proposal.start)
            found = next(self._proved(loops, strategy, math.inf, by_lmi=True), None)
        except NoCertificate as end:
            marginal = isinstance(end, NoMargin)
            raise refusals.no_certificate(self.premises, problem, gain, marginal) from None
        except (SolverError, np.linalg.LinAlgError, FloatingPointError):
            refusals.require_hope(self.premises, self.conditioned, self.witness)
            raise
        if found is None:
            raise SolverError(
                "The solver's answers did not verify, which says nothing about feasibility. "
                "ddc.diagnose(data) shows whether the data are ill-conditioned."
            )
        return found[0], attrs.evolve(found[1], optimal=found[1].optimal and search.finished)

    def _proved(
        self, loops: Iterable[Loop], strategy: Strategy, best: float, *, by_lmi: bool
    ) -> Iterator[Result]:
        """Those that pass the check; optimal if near ``best`` and near the loops before them."""
        premises, conditioned = self.premises, self.conditioned
        check = Check(conditioned.stack, premises.dynamics, premises.goal, conditioned.regression)
        patient = by_lmi or premises.dynamics.n <= _MOST_RATIONAL
        arithmetic = Arithmetic.MIXED if patient else Arithmetic.FLOATING
        for loop in itertools.islice(loops, _MOST_CANDIDATES):
            for back_off in _BACK_OFFS:
                try:
                    candidate = self._written(loop, strategy, back_off)
                except np.linalg.LinAlgError:
                    continue
                best = min(best, candidate.guarantee)
                if next(check.failures(candidate, arithmetic), None) is None:
                    own = np.count_nonzero(np.bincount(loop.weights.index)[1:])
                    optimal = strategy.is_near(candidate.guarantee, best)
                    yield candidate, Stats(self.run.rounds, int(own), self.run.seconds, optimal)
                    break
            if by_lmi and not conditioned.remainders.all() and not self._obeys(loop):
                reason = "in floating point the gain does not stay out of it exactly"
                raise refusals.unexcited(premises, conditioned, reason, final=False)

    def _written(self, loop: Loop, strategy: Strategy, back_off: float) -> Certificate:
        """A loop in the user's units, with what it claims."""
        premises, conditioned = self.premises, self.conditioned
        least, most, pole = loop.rate**2, premises.goal.rate, premises.dynamics.hidden_pole
        rate = math.sqrt(max(0, least + min(back_off * (least + 1e-3), (most**2 - least) / 2)))
        rate = max(rate, pole and min(pole + _ABOVE_FILTERS, (pole + most) / 2))
        loop, guarantee = strategy.promise(loop, rate, back_off)
        return Certificate(
            gain=loop.gain,
            lyapunov=symmetrised(loop.root @ loop.root.T),
            multipliers=conditioned.multipliers(loop.weights),
            slack=symmetrised(conditioned.root @ loop.slack @ conditioned.root.T),
            decay_rate=rate,
            guarantee=guarantee,
            objective=premises.objective,
            disturbance=premises.disturbance,
            witness=self.witness,
            bound_scale=conditioned.widening.scale,
            bound_floor=conditioned.widening.floor,
            memory=premises.memory,
            pid=premises.pid,
            dt=premises.data.dt,
            state_names=premises.data.state_names,
            input_names=premises.data.input_names,
        )

    def _obeys(self, loop: Loop) -> bool:
        """Whether the gain stays out of every direction that the data lack altogether."""
        regression, lacking = self.conditioned.regression, self.conditioned.remainders == 0
        L = loop.problem.regressors(loop.problem.dynamics.closure(loop.gain))
        strays = rational.product(regression.relations[lacking], L)
        return not (strays.any() or regression.remainders()[lacking].any())


def _best(results: Iterator[Result]) -> Result | None:
    """The first that is optimal, or else the best of the first few."""
    found = []
    for result in itertools.islice(results, len(_BACK_OFFS)):
        if result[1].optimal:
            return result
        found.append(result)
    return min(found, key=lambda result: result[0].guarantee, default=None)
