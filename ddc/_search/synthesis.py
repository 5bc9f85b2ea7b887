"""From constraints to a verified certificate, or to the reason why there is none.

The objective's `Strategy` offers loops, by the shortcut or the LMI. Each is written as a
`Certificate` that claims a little less than the loop promises, and is handed to the `Check`. Only
one that passes is returned. If it fails, the claim backs off further, and then the next loop is
tried.
"""

import contextlib
import itertools
import math
from collections.abc import Iterable, Iterator

import attrs
import numpy as np

from ddc._proof.check import Arithmetic, Check
from ddc._proof.goals import Goal
from ddc._search import refusals
from ddc._search.conditioning import Conditioned
from ddc._search.consistency import require_witness
from ddc._search.gains import Gains
from ddc._search.lmi.margin import NoCertificate, NoMargin
from ddc._search.lmi.search import LmiSearch
from ddc._search.loop import Loop
from ddc._search.objectives import strategy_for
from ddc._search.objectives.decay import AnyStable
from ddc._search.objectives.strategy import Proposal, Strategy
from ddc._search.problem import Problem
from ddc._search.solvers.runner import LOGGER, OutOfTime, Runner, admit_to_lmi, fits_lmi
from ddc._search.specification import Specification
from ddc._support import rational
from ddc._support.linalg import BREAKDOWNS, EPS, symmetrised
from ddc._support.values import Array
from ddc.certificate import Certificate
from ddc.controller import Stats
from ddc.errors import DdcError, SolverError

# How far a claim backs off from what floating point promises, until it verifies.
_BACK_OFFS = (1e-7, 1e-5, 1e-3, 1e-1)
_MOST_CANDIDATES = 40
# The shortcut's later loops only back off further, so this many certificates are compared at most.
_MOST_COMPARED = 4
# A squared rate backs off as if it were larger by this, so that a deadbeat loop gets room too.
_DEADBEAT = 1e-3
# A certificate withstands a change of this share, and rounding, in constraints that were computed.
_SLIP = 1e-5
# The filters' pole is a repeated one, which the least error scatters. A rate stays this far above.
_ABOVE_FILTERS = 5e-4
# Past this many states, a candidate that floating point cannot decide is not worth rationals.
_MOST_RATIONAL = 50
# A further premise may cost this share of a guarantee at most.
_NOTICEABLE = 0.005
# A relation holds for a gain if it leaves no more than this share of its terms.
_OBEYED = 1e-13


@attrs.frozen(eq=False)
class Result:
    """A certificate that has passed its check, and how the search for it went.

    The ``loop`` behind it uses the groups of the premise at these ``positions``.
    """

    certificate: Certificate
    stats: Stats
    loop: Loop
    positions: tuple[int, ...]

    @property
    def guarantee(self) -> float:
        return self.certificate.guarantee

    def with_optimal(self, optimal: bool) -> "Result":
        return attrs.evolve(self, stats=attrs.evolve(self.stats, optimal=optimal))


@attrs.frozen(eq=False)
class Synthesis:
    """One question: is there a certificate for these constraints, which some plant meets?

    Attributes
    ----------
    stated
        The whole premise.
    widened
        The same with room for the ``witness``, which uses the share ``level`` of the bounds.
    in_use, positions
        The groups that the search uses, with that room, and where they stand in the whole.
    """

    specification: Specification
    stated: Conditioned
    widened: Conditioned
    in_use: Conditioned
    positions: tuple[int, ...]
    witness: Array
    level: float
    runner: Runner

    @classmethod
    def of(cls, specification: Specification, stated: Conditioned, runner: Runner) -> "Synthesis":
        fit = require_witness(stated, runner)
        widened = _with_room(stated, fit.upper, specification)
        positions = tuple(range(len(stated.members)))
        witness = stated.plant(fit.correction)
        return cls(specification, stated, widened, widened, positions, witness, fit.upper, runner)

    def using(self, positions: tuple[int, ...]) -> "Synthesis":
        """The same question, with zero multipliers on all other groups."""
        if positions == self.positions:
            return self
        conditioned = _with_room(self.stated.only(positions), self.level, self.specification)
        return attrs.evolve(self, in_use=conditioned, positions=positions)

    def problem(self, gain: Array | None = None) -> Problem:
        """The loops to choose among. Raises ``InfeasibleError`` if the data allow none."""
        dynamics = self.specification.dynamics.shifted(self.specification.goal.center)
        regression = self.in_use.regression
        # A relation among regressors that no gain acts on is one that no loop can break.
        rows = [row for row, j in enumerate(regression.dependent) if j < len(dynamics.picks)]
        # The signal that each relation settles: an input by its position, or if negative a state.
        dependent = [int(dynamics.picks[regression.dependent[row]]) - dynamics.n for row in rows]
        J = dynamics.regressors(np.eye(dynamics.n + dynamics.m), len(regression.scales))
        relations = regression.relations[rows] @ J
        states = [dynamics.n + j for j in dependent if j < 0]
        if states and (dynamics.sources[states] >= dynamics.p).all():
            reason = "the controller's memory holds it"
            raise refusals.unexcited(self.specification, self.in_use, reason, final=False)
        if states:
            raise refusals.unexcited(
                self.specification, self.in_use, "no gain can keep the state out of it"
            )
        if gain is None:
            gains = Gains.excited(relations, dependent, dynamics.n)
            return Problem(self.in_use, dynamics, gains, self.witness)
        L = dynamics.closure(gain)
        if (np.abs(relations @ L) > _OBEYED * (np.abs(relations) @ np.abs(L))).any():
            raise refusals.unexcited(self.specification, self.in_use, "this gain leads into it")
        return Problem(self.in_use, dynamics, Gains.only(gain), self.witness)

    def loop_like(self, other: Loop) -> Loop:
        """The numbers of a loop for another goal or a given gain, as a loop of this question."""
        return Loop.of(self.problem(), other.root, other.gain, other.weights)

    def proved(self, loop: Loop) -> Result | None:
        """A checked certificate from a loop that was found elsewhere, if it makes one."""
        goal = self.specification.goal
        if not loop.rate < goal.radius:
            return None
        with contextlib.suppress(DdcError, *BREAKDOWNS):
            return next(self._verified([loop], strategy_for(goal), math.inf, by_lmi=True), None)
        return None

    def check(self, goals: tuple[Goal, ...]) -> Check:
        regressions = [member.regression for member in self.widened.members]
        return Check(self.widened.premise, self.specification.dynamics, goals, regressions)

    def certificate(self, gain: Array | None) -> Result:
        """A checked certificate for this ``gain``, or if that is None for the best one.

        In exact arithmetic, the whole premise is at least as good as any part. Where the search
        may have fallen short of that, each part is tried by itself as well.
        """
        parts = self.in_use.premise.parts
        if not parts:
            return self.searched(gain)
        found = []
        failure = None
        try:
            found.append(self.searched(gain))
        except OutOfTime:
            raise
        except (DdcError, *BREAKDOWNS) as error:
            failure = error
        strategy = strategy_for(self.specification.goal)
        # The best for one part need not be the best for them all.
        is_optimal = found[0].stats.optimal if found else isinstance(strategy, AnyStable)
        if found and is_optimal and not self._may_fall_short(strategy, found[0].guarantee):
            return found[0]
        for part in parts:
            with contextlib.suppress(DdcError, *BREAKDOWNS):
                found.append(self.using(part.positions).searched(gain).with_optimal(is_optimal))
        if not found:
            assert failure is not None
            raise failure
        return min(found, key=lambda result: result.guarantee)

    def _may_fall_short(self, strategy: Strategy, guarantee: float) -> bool:
        """Whether a part may be noticeably better than an optimum for the whole."""
        # The tolerance on a decay rate is absolute, and so is a large share of a small one.
        is_coarse = strategy.is_near((1 + _NOTICEABLE) * guarantee, guarantee)
        # A group that lacks a direction is tightened by itself, but not among others.
        members = self.stated.members
        return is_coarse or any(m.group.is_tightened and m.regression.dependent for m in members)

    def searched(self, gain: Array | None) -> Result:
        """By the shortcut, the LMI or both, on the groups in use."""
        problem = self.problem(gain)
        strategy = strategy_for(self.specification.goal)
        refusals.require_possible(self.specification, problem)
        proposal = Proposal()
        found = None
        too_large = not fits_lmi(self.runner.solver, problem.dynamics.n, problem.dynamics.m)
        if self.runner.solver.shortcut and (too_large or strategy.suits_shortcut(problem)):
            with contextlib.suppress(*BREAKDOWNS):
                proposal = strategy.shortcut(problem, self.runner)
                enough = min(proposal.enough, self.specification.goal.level)
                proposal = attrs.evolve(proposal, enough=enough)
                claiming_strategy = proposal.claimed_by or strategy
                proved = self._verified(
                    proposal.loops, claiming_strategy, proposal.optimum, by_lmi=False
                )
                found = _best(proved, proposal.enough)
        if found is None:
            return self._by_lmi(problem, strategy, proposal, gain)
        if not (found.stats.optimal or found.guarantee <= proposal.enough or too_large):
            with contextlib.suppress(DdcError, *BREAKDOWNS):
                other = self._by_lmi(problem, strategy, proposal, gain)
                return other if strategy.is_near(other.guarantee, found.guarantee) else found
            LOGGER.info("The LMI did not improve on the shortcut's certificate.")
        return found

    def _by_lmi(
        self, problem: Problem, strategy: Strategy, proposal: Proposal, gain: Array | None
    ) -> Result:
        """Raises ``InfeasibleError`` or ``SolverError`` if it has no certificate."""
        admit_to_lmi(self.runner.solver, problem.dynamics.n, problem.dynamics.m)
        search = LmiSearch(problem, self.runner, proposal.weights)
        try:
            loops = strategy.candidates(search, proposal.start)
            found = next(self._verified(loops, strategy, math.inf, by_lmi=True), None)
        except NoCertificate as end:
            marginal = isinstance(end, NoMargin)
            raise refusals.no_certificate(self.specification, problem, gain, marginal) from None
        except (SolverError, np.linalg.LinAlgError, FloatingPointError):
            refusals.require_moderate_bound(self.specification, self.in_use, self.witness)
            raise
        if found is None:
            raise SolverError(
                "The solver's answers did not verify, which says nothing about feasibility. "
                "ddc.diagnose(data) shows whether the data are ill-conditioned."
            )
        return found.with_optimal(found.stats.optimal and search.reached_optimum)

    def _verified(
        self, loops: Iterable[Loop], strategy: Strategy, best: float, *, by_lmi: bool
    ) -> Iterator[Result]:
        """Those that pass the check; optimal if near ``best`` and near the loops before them."""
        specification = self.specification
        conditioned = self.in_use
        # Whoever asked for a level is told by how much it was missed.
        check = self.check((attrs.evolve(specification.goal, level=math.inf),))
        may_use_rationals = by_lmi or specification.dynamics.n <= _MOST_RATIONAL
        arithmetic = Arithmetic.MIXED if may_use_rationals else Arithmetic.FLOATING
        for loop in itertools.islice(loops, _MOST_CANDIDATES):
            for back_off in _BACK_OFFS:
                try:
                    candidate = self._certificate_of(loop, strategy, back_off)
                except np.linalg.LinAlgError:
                    continue
                best = min(best, candidate.guarantee)
                if next(check.failures(candidate, arithmetic), None) is None:
                    uses = np.bincount(loop.weights.index)[len(self.positions) :]
                    samples_used = int(np.count_nonzero(uses))
                    optimal = strategy.is_near(candidate.guarantee, best)
                    stats = Stats(self.runner.rounds, samples_used, self.runner.seconds, optimal)
                    yield Result(candidate, stats, loop, self.positions)
                    break
            if by_lmi and not conditioned.remainders.all() and not self._obeys(loop):
                reason = "in floating point the gain does not stay out of it exactly"
                raise refusals.unexcited(specification, conditioned, reason, final=False)

    def _certificate_of(self, loop: Loop, strategy: Strategy, back_off: float) -> Certificate:
        """A loop in the user's units, with what it claims."""
        specification = self.specification
        conditioned = self.in_use
        rate = _claimed_rate(loop, back_off, specification)
        promise = strategy.promise(loop, rate, back_off)
        loop = promise.loop
        members = self.widened.members
        multipliers = [np.zeros(len(member.group)) for member in members]
        slacks = np.zeros((len(members), conditioned.n, conditioned.n))
        for j, tau, R in zip(
            self.positions, conditioned.multipliers(loop.weights), loop.slack, strict=True
        ):
            multipliers[j] = tau
            slacks[j] = symmetrised(conditioned.noise_root @ R @ conditioned.noise_root.T)
        scales = np.array([member.widening.scale for member in members])
        floors = np.zeros((len(members), conditioned.n))
        for floor, member in zip(floors, members, strict=True):
            floor[member.group.bounded_rows] = member.widening.floor
        return Certificate(
            gain=loop.gain,
            lyapunov=symmetrised(loop.root @ loop.root.T),
            multipliers=np.concatenate(multipliers),
            slack=slacks if len(slacks) > 1 else slacks[0],
            decay_rate=promise.rate,
            guarantee=promise.guarantee,
            by_cost_to_go=promise.by_cost_to_go,
            objective=specification.objective,
            disturbance=specification.disturbance,
            witness=self.witness,
            bound_scale=scales if len(scales) > 1 else float(scales[0]),
            bound_floor=floors if len(floors) > 1 else floors[0],
            memory=specification.memory,
            pid=specification.pid,
            dt=specification.data.dt,
            state_names=specification.data.state_names,
            input_names=specification.data.input_names,
            load_names=specification.data.load_names,
        )

    def _obeys(self, loop: Loop) -> bool:
        """Whether the gain stays out of every direction that the data lack altogether."""
        regression = self.in_use.regression
        lacking = self.in_use.remainders == 0
        L = loop.problem.regressors(loop.problem.dynamics.closure(loop.gain))
        strays = rational.product(regression.relations[lacking], L)
        return not (strays.any() or regression.remainders()[lacking].any())


def _claimed_rate(loop: Loop, back_off: float, specification: Specification) -> float:
    """A little slower than the loop's rate, and at most halfway to the one that was asked for."""
    asked = specification.goal.radius
    square = loop.rate**2
    room = min(back_off * (square + _DEADBEAT), (asked**2 - square) / 2)
    rate = math.sqrt(max(0, square + room))
    pole = loop.problem.dynamics.hidden_pole
    if not pole:
        return rate
    return max(rate, min(pole + _ABOVE_FILTERS, (pole + asked) / 2))


def _with_room(conditioned: Conditioned, level: float, specification: Specification) -> Conditioned:
    """Room for a witness at this ``level``, and for the last bits of computed constraints."""
    conditioned = conditioned.covering(level)
    if not specification.is_computed:
        return conditioned
    noise = conditioned.rounding + EPS * min(conditioned.regression.cancellation, 1e12)
    return conditioned.allowing_slip(_SLIP + noise)


def _best(results: Iterator[Result], enough: float) -> Result | None:
    """The first that is optimal or good ``enough``, or else the best of the first few."""
    found = []
    for result in itertools.islice(results, _MOST_COMPARED):
        if result.stats.optimal or result.guarantee <= enough:
            return result
        found.append(result)
    return min(found, key=lambda result: result.guarantee, default=None)
