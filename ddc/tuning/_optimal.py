"""The observer and the weights of an optimal law.

A robust design takes long behind a dead time, so the search runs on the fits' own optimal laws,
which a predictor gives at once. Only the last steps are taken on robust designs.
"""

import math
from collections.abc import Iterator

import attrs
import numpy as np

from ddc._analysis.frequency import LawResponses
from ddc._identification.fit import Fit
from ddc._identification.output_error import remembered_by
from ddc._proof.dynamics import Dynamics
from ddc._search.riccati import equation
from ddc._support.values import Array
from ddc.memory import Memory
from ddc.tuning._judge import Judge, Marks, Provable, always_provable
from ddc.tuning._prover import Certified, Prover, Tuned
from ddc.tuning._regions import Region

# The weight on moves is sought among these powers of ten, and then among finer and finer steps.
_DECADES = np.arange(-2.0, 11.0)
_FINER = (0.25, 0.0625)
# The observers that are tried on a fit by simulation. Each is 2.5 times as slow as the one before.
_OBSERVER_POLES = (0.0, 0.35, 0.65, 0.85, 0.935, 0.975, 0.99, 0.996)
# A fit that explains the log worse must promise a load error that is lower by this factor.
_CLEARLY = 1.05
# A robust design is sought from this step in decades, which grows until the guards are met.
_FIRST_STEP = 0.04
_LAST_STEP = 0.1
_GROWTH = 3.0
_MOST_RETREAT = 4.0
# One that is this much slower than promised is worth a search for a better one.
_DISAPPOINTING = 1.15
_MOST_PROOFS = 3


@attrs.frozen(eq=False)
class Plan:
    """A memory and a weight, and the marks of the fit's own law at the peak ``allowed``."""

    region: Region
    memory: Memory
    decade: float
    allowed: float
    marks: Marks
    must_exist: bool


def tuned_law(regions: list[Region], prover: Prover, peak: float) -> Tuned | None:
    """The robust design for the most promising plan, or for the next if that one disappoints."""
    found: list[Tuned] = []
    for plan in _ranked_plans(regions, peak):
        if found:
            best = min(found, key=lambda tuned: tuned.marks.merit(peak)).marks
            promised = attrs.evolve(plan.marks, load_error=_DISAPPOINTING * plan.marks.load_error)
            if len(found) >= _MOST_PROOFS or best.merit(peak) <= promised.merit(peak):
                break
        if tuned := _robust(plan, prover):
            found.append(tuned)
    return min(found, key=lambda tuned: tuned.marks.merit(peak), default=None)


def least_load_error(region: Region, judge: Judge, peak: float) -> float:
    """That of the fit's own optimal laws, if only this judge limited them."""
    plans = _plans(attrs.evolve(region, judge=judge), peak, always_provable)
    return min((plan.marks.load_error for plan in plans), default=math.inf)


def _ranked_plans(regions: list[Region], peak: float) -> Iterator[Plan]:
    """First those that the small-gain theorem backs. A robust design may still save the others."""
    backed = []
    others = []
    for region in regions:
        plans = list(_plans(region, peak, region.admits))
        backed += plans
        if not plans:
            others.append(region)
        elif region.fit.linearisation and _is_unhindered(min(plans, key=_load_error), peak):
            break
    first = backed[0].region if backed else None

    def rank(plan: Plan) -> tuple[int, float]:
        excess, load_error = plan.marks.merit(peak)
        return excess, load_error * (1 if plan.region is first else _CLEARLY)

    yield from sorted(backed, key=rank)
    for region in others:
        for plan in sorted(_plans(region, peak, region.resembles_best), key=_load_error)[:1]:
            yield attrs.evolve(plan, must_exist=False)


def _load_error(plan: Plan) -> float:
    return plan.marks.load_error


def _is_unhindered(plan: Plan, peak: float) -> bool:
    """Whether the peak asked for limits the law, so that a narrower region would gain nothing."""
    return plan.allowed == peak and plan.marks.peak * _CLEARLY >= peak


def _plans(region: Region, peak: float, provable: Provable) -> Iterator[Plan]:
    """One for each observer, from the quickest for as long as a slower one helps."""
    least = math.inf
    for fit in _observers(region.fit):
        plan = _plan(region, fit, peak, provable)
        if plan is None:
            continue
        yield plan
        if plan.allowed == peak:
            if plan.marks.load_error > least:
                return
            least = plan.marks.load_error


def _observers(fit: Fit) -> Iterator[Fit]:
    """The pole of a one-step fit is part of its model of the noise, so only the others can move."""
    if fit.linearisation is None:
        yield fit
        return
    for pole in _OBSERVER_POLES:
        yield remembered_by(
            fit, attrs.evolve(fit.memory, order=max(2, fit.memory.order), pole=pole)
        )


def _plan(region: Region, fit: Fit, peak: float, provable: Provable) -> Plan | None:
    judge = region.judge
    regulators = _Regulators(fit, judge)
    decades, laws = regulators.laws(_DECADES)
    found = judge.best_or_nearest(laws, peak, provable)
    if found is None:
        return None
    marks, peak = found
    decade = decades[marks.index]
    for step in _FINER:
        decades, laws = regulators.laws(decade - step * np.arange(1, 4))
        finer = judge.best_of(laws, peak, provable)
        if finer is not None and finer.load_error < marks.load_error:
            marks = finer
            decade = decades[finer.index]
    return Plan(region, fit.memory, float(decade), peak, marks, must_exist=True)


class _Regulators:
    """The linear-quadratic laws of one fit. Its delay is left out, and then a predictor added."""

    def __init__(self, fit: Fit, judge: Judge) -> None:
        names = ("",) * len(judge.output_spreads)
        m = len(judge.input_spreads)
        objective = judge.objective(1.0)
        prompt = Dynamics.of(attrs.evolve(fit.memory, delay=0), objective, names, m)
        self._judge = judge
        self._memory = fit.memory
        self._dynamics = Dynamics.of(fit.memory, objective, names, m)
        self._states = judge.grid.states(self._dynamics)
        J = prompt.regressors(np.eye(prompt.n + m), fit.plant.shape[1])
        # In units of the signals' spreads, the weights are 1 and the price on moves.
        self._units = np.append(judge.output_spreads, judge.input_spreads)[prompt.sources]
        scaled = (prompt.known + prompt.H @ fit.plant @ J) / self._units[:, None]
        self._A = scaled[:, : prompt.n] * self._units
        self._B = scaled[:, prompt.n :] * judge.input_spreads
        self._cost = prompt.selection(prompt.integrators)

    def laws(self, decades: Array) -> tuple[Array, LawResponses]:
        """Those of the decades that have a law, and these laws."""
        gains = {decade: self._gain(10.0**decade) for decade in decades}
        found = {decade: gain for decade, gain in gains.items() if gain is not None}
        stack = np.array(list(found.values())).reshape(
            len(found), self._dynamics.m, self._dynamics.n
        )
        laws = LawResponses.of_gains(self._judge.grid, self._dynamics, self._states, stack)
        return np.array(list(found)), laws

    def _gain(self, price: float) -> Array | None:
        A = self._A
        B = self._B
        n = len(A)
        C = self._cost[:, :n]
        D = math.sqrt(price) * self._cost[:, n:]
        solution = equation.solve(A, B, C, D, np.zeros((n, 0)))
        if solution is None:
            return None
        # The law acts on the state as it will be once the inputs on their way have arrived.
        gain = solution[1]
        on_the_way = []
        for _ in range(self._memory.delay):
            on_the_way.append(gain @ B / self._judge.input_spreads)
            gain = gain @ A
        outputs, rest = np.hsplit(gain / self._units, [self._dynamics.p * self._memory.order])
        return np.asarray(
            self._judge.input_spreads[:, None] * np.hstack([outputs, *on_the_way, rest])
        )


def _robust(plan: Plan, prover: Prover) -> Tuned | None:
    """The robust design at the plan's weight, or at a nearby one that passes the guards."""
    region = plan.region
    designs: list[Certified] = []

    def marks_at(decade: float) -> Marks | None:
        objective = region.judge.objective(10.0**decade)
        certified = prover.certified(region, plan.memory, objective, must_exist=plan.must_exist)
        if certified is None:
            return None
        designs.append(certified)
        return region.judge.best_of(certified.law, plan.allowed, region.resembles_best)

    # The plan is at the edge of what the guards allow, so start a little inside.
    first = plan.decade + _FIRST_STEP / 2
    decade = first
    step = _FIRST_STEP
    marks = marks_at(decade)
    if not designs:
        # The weights do not decide whether a region has a certificate.
        return None
    while marks is None and step < _MOST_RETREAT:
        decade += step
        step *= _GROWTH
        marks = marks_at(decade)
    # The robust law is the more cautious one, so it may have room for a lower weight.
    step = 1.0 if decade == first else step / _GROWTH / 2
    while marks and marks.load_error > _CLEARLY * plan.marks.load_error and step > _LAST_STEP:
        bolder = marks_at(decade - step)
        if bolder and bolder.load_error < marks.load_error:
            marks = bolder
            decade -= step
        step /= 2
    laws = LawResponses.joined([design.law for design in designs])
    best = region.judge.best_or_nearest(laws, plan.allowed, region.resembles_best)
    return None if best is None else Tuned(designs[best[0].index], best[0])
