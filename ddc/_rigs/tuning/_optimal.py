"""The observer and the weights of an optimal law.

Two things are chosen: the pole of the memory, which acts as the observer, and the weight on the
input's moves. A robust design takes long behind a dead time, so the search runs on *nominal*
designs: the linear-quadratic laws of the fits themselves, which a predictor gives at once. Only the
last steps are taken on robust designs.
"""

import math
from collections.abc import Iterator

import attrs
import numpy as np

from ddc._analysis.frequency import LawResponses
from ddc._premise.path_region import PathFits
from ddc._proof.dynamics import Dynamics
from ddc._rigs.identification.fit import Fit
from ddc._rigs.tuning._judge import Judge, Performance, Provable, always_provable
from ddc._rigs.tuning._prover import Certified, Prover, Tuned
from ddc._rigs.tuning._regions import Region
from ddc._search.riccati import equation
from ddc._support.values import Array
from ddc.memory import Memory

# The weight on moves is sought among these powers of ten, and then among finer and finer steps.
_LOG_WEIGHTS = np.arange(-2.0, 11.0)
_FINER = (0.25, 0.0625)
# The observers that are tried on a fit by simulation. Each is 2.5 times as slow as the one before.
_OBSERVER_POLES = (0.0, 0.35, 0.65, 0.85, 0.935, 0.975, 0.99, 0.996)
# On several paths, the filters together may be this many times as quick as the plant, and each
# this many times as slow.
_QUICKEST = 30.0
_SLOWEST = 2.5
# A fit that explains the log worse must promise a load error that is lower by this factor.
_CLEARLY = 1.05
# A robust design is sought from this step in decades, which grows until the guards are met.
_FIRST_STEP = 0.04
_GROWTH = 3.0
_MOST_RETREAT = 4.0
# It is then made bolder again, by steps that halve down to this.
_LAST_STEP = 0.1
# One that is this much slower than promised is worth a search for a better one.
_DISAPPOINTING = 1.15
# Each robust design takes long, so at most this many are compared.
_MOST_PROOFS = 3


@attrs.frozen(eq=False)
class NominalDesign:
    """A choice of observer and weight, and how the fit's own optimal law does with it.

    Attributes
    ----------
    log_weight
        The decimal logarithm of the weight on moves.
    allowed
        The sensitivity peak that was asked for, or the nearest that is in reach.
    must_exist
        Whether the small-gain theorem promises that the region has a certificate.
    """

    region: Region
    memory: Memory
    log_weight: float
    allowed: float
    performance: Performance
    must_exist: bool


def tuned_law(regions: list[Region], prover: Prover, peak: float) -> Tuned | None:
    """The robust version of the best nominal design, or of the next if that one disappoints."""
    found: list[Tuned] = []
    for nominal in _ranked_designs(regions, peak):
        if found:
            best = min(found, key=lambda tuned: tuned.performance.rank_key(peak)).performance
            promised = attrs.evolve(
                nominal.performance, load_error=_DISAPPOINTING * nominal.performance.load_error
            )
            if len(found) >= _MOST_PROOFS or best.rank_key(peak) <= promised.rank_key(peak):
                break
        if tuned := _RobustDesigns(nominal, prover).best():
            found.append(tuned)
    return min(found, key=lambda tuned: tuned.performance.rank_key(peak), default=None)


def least_load_error(region: Region, judge: Judge, peak: float) -> float:
    """That of the fit's own optimal laws, if only this judge limited them."""
    nominals = _nominal_designs(attrs.evolve(region, judge=judge), peak, always_provable)
    return min((nominal.performance.load_error for nominal in nominals), default=math.inf)


def _ranked_designs(regions: list[Region], peak: float) -> Iterator[NominalDesign]:
    """First those that the small-gain theorem backs. A robust design may still save the others."""
    admitted = []
    others = []
    for region in regions:
        nominals = list(_nominal_designs(region, peak, region.admits))
        admitted += nominals
        if not nominals:
            others.append(region)
        elif region.fit.linearisation and _is_unhindered(min(nominals, key=_load_error), peak):
            break
    first = admitted[0].region if admitted else None

    def rank(nominal: NominalDesign) -> tuple[int, float]:
        excess, load_error = nominal.performance.rank_key(peak)
        return excess, load_error * (1 if nominal.region is first else _CLEARLY)

    yield from sorted(admitted, key=rank)
    for region in others:
        nominals = list(_nominal_designs(region, peak, region.resembles_best))
        if nominals:
            yield attrs.evolve(min(nominals, key=_load_error), must_exist=False)


def _load_error(nominal: NominalDesign) -> float:
    return nominal.performance.load_error


def _is_unhindered(nominal: NominalDesign, peak: float) -> bool:
    """Whether the peak asked for limits the law, so that a narrower region would gain nothing."""
    return nominal.allowed == peak and nominal.performance.peak * _CLEARLY >= peak


def _nominal_designs(region: Region, peak: float, provable: Provable) -> Iterator[NominalDesign]:
    """One for each observer, from the quickest for as long as a slower one helps."""
    least = math.inf
    for fit in _observers(region.fit):
        nominal = _nominal_design(region, fit, peak, provable)
        if nominal is None:
            continue
        yield nominal
        if nominal.allowed == peak:
            if nominal.performance.load_error > least:
                return
            least = nominal.performance.load_error


def _observers(fit: Fit) -> Iterator[Fit]:
    """The pole of a one-step fit is part of its model of the noise, so only the others can move."""
    if fit.linearisation is None:
        yield fit
        return
    poles = list(_OBSERVER_POLES)
    if isinstance(fit.linearisation, PathFits):
        # All the filters share one pole, so a long memory works only near the plant's own.
        own = fit.memory.pole
        quickest = _QUICKEST ** (1 / max(1, fit.memory.order - 1))
        near = (pole for pole in poles if 1 / _SLOWEST < (1 - pole) / (1 - own) < quickest)
        poles = sorted(near) or [own]
    for pole in poles:
        yield fit.remembered_by(attrs.evolve(fit.memory, order=max(2, fit.memory.order), pole=pole))


def _nominal_design(
    region: Region, fit: Fit, peak: float, provable: Provable
) -> NominalDesign | None:
    """The best weight for one observer: on a grid of decades, and then on finer steps below."""
    judge = region.judge
    regulators = _Regulators(fit, judge)
    log_weights, laws = regulators.laws(_LOG_WEIGHTS)
    found = judge.best_or_nearest(laws, peak, provable)
    if found is None:
        return None
    performance, peak = found
    log_weight = log_weights[performance.index]
    for step in _FINER:
        log_weights, laws = regulators.laws(log_weight - step * np.arange(1, 4))
        finer = judge.best_of(laws, peak, provable)
        if finer is not None and finer.load_error < performance.load_error:
            performance = finer
            log_weight = log_weights[finer.index]
    return NominalDesign(region, fit.memory, float(log_weight), peak, performance, must_exist=True)


class _Regulators:
    """The linear-quadratic laws of one fit. Its delay is left out, and then a predictor added."""

    def __init__(self, fit: Fit, judge: Judge) -> None:
        names = ("",) * len(judge.output_spreads)
        m = len(judge.input_spreads)
        objective = judge.objective(1.0)
        undelayed = Dynamics.of(attrs.evolve(fit.memory, delay=0), objective, names, m)
        self._judge = judge
        self._memory = fit.memory
        self._dynamics = Dynamics.of(fit.memory, objective, names, m)
        self._states = judge.grid.states(self._dynamics)
        J = undelayed.regressors(np.eye(undelayed.n + m), fit.plant.shape[1])
        # Signals are in units of their spreads, so that only the moves need a weight other than 1.
        self._units = np.append(judge.output_spreads, judge.input_spreads)[undelayed.sources]
        scaled = (undelayed.known + undelayed.H @ fit.plant @ J) / self._units[:, None]
        self._A = scaled[:, : undelayed.n] * self._units
        self._B = scaled[:, undelayed.n :] * judge.input_spreads
        self._cost = undelayed.selection(undelayed.integrators)

    def laws(self, log_weights: Array) -> tuple[Array, LawResponses]:
        """Those of the weights that have a law, and these laws."""
        gains = {log_weight: self._gain(10.0**log_weight) for log_weight in log_weights}
        found = {log_weight: gain for log_weight, gain in gains.items() if gain is not None}
        stack = np.array(list(found.values())).reshape(
            len(found), self._dynamics.m, self._dynamics.n
        )
        laws = LawResponses.of_gains(self._judge.grid, self._dynamics, self._states, stack)
        return np.array(list(found)), laws

    def _gain(self, move_weight: float) -> Array | None:
        """On the extended state, in the user's units. None if the equation has no solution."""
        A = self._A
        B = self._B
        n = len(A)
        C = self._cost[:, :n]
        D = math.sqrt(move_weight) * self._cost[:, n:]
        solution = equation.solve(A, B, C, D)
        if solution is None:
            return None
        # The law acts on the state as it will be once the inputs on their way have arrived.
        gain = solution.gain
        on_the_way = []
        for _ in range(self._memory.delay):
            on_the_way.append(gain @ B / self._judge.input_spreads)
            gain = gain @ A
        outputs, rest = np.hsplit(gain / self._units, [self._dynamics.p * self._memory.order])
        return np.asarray(
            self._judge.input_spreads[:, None] * np.hstack([outputs, *on_the_way, rest])
        )


class _RobustDesigns:
    """The robust designs for the observer of a nominal design, at weights near its own."""

    def __init__(self, nominal: NominalDesign, prover: Prover) -> None:
        self._nominal = nominal
        self._prover = prover
        self._region = nominal.region
        self._designs: list[Certified] = []

    def best(self) -> Tuned | None:
        """The best that passes the guards, of those that a search along the weight has met."""
        self._search()
        if not self._designs:
            return None
        laws = LawResponses.joined([design.law for design in self._designs])
        found = self._region.judge.best_or_nearest(
            laws, self._nominal.allowed, self._region.resembles_best
        )
        if found is None:
            return None
        performance, _ = found
        return Tuned(self._designs[performance.index], performance)

    def _search(self) -> None:
        """Raise the weight until a design passes the guards, and then see if a lower one does."""
        # The nominal design is at the edge of what the guards allow, so start a little inside.
        log_weight = self._nominal.log_weight + _FIRST_STEP / 2
        performance = self._design(log_weight)
        if not self._designs:
            # The weights do not decide whether a region has a certificate.
            return
        if performance is not None:
            # The robust law is the more cautious one, so it may have room for a lower weight.
            self._lower_the_weight(log_weight, performance, step=1.0)
            return
        step = _FIRST_STEP
        while performance is None and step < _MOST_RETREAT:
            log_weight += step
            step *= _GROWTH
            performance = self._design(log_weight)
        if performance is not None:
            last_step = step / _GROWTH
            self._lower_the_weight(log_weight, performance, step=last_step / 2)

    def _lower_the_weight(self, log_weight: float, performance: Performance, step: float) -> None:
        good_enough = _CLEARLY * self._nominal.performance.load_error
        while performance.load_error > good_enough and step > _LAST_STEP:
            bolder = self._design(log_weight - step)
            if bolder is not None and bolder.load_error < performance.load_error:
                performance = bolder
                log_weight -= step
            step /= 2

    def _design(self, log_weight: float) -> Performance | None:
        """Keep the design for this weight, if any. Returns how it does, if it passes the guards."""
        judge = self._region.judge
        certified = self._prover.certified(
            self._region,
            self._nominal.memory,
            judge.objective(10.0**log_weight),
            must_exist=self._nominal.must_exist,
        )
        if certified is None:
            return None
        self._designs.append(certified)
        return judge.best_of(certified.law, self._nominal.allowed, self._region.resembles_best)
