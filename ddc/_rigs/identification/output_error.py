"""The family of fits by simulation: a search over orders and dead times.

A *structure* is a number of poles and of terms in the numerator. The search moves from the best
structure to its neighbours, and finds the dead time of each by a pattern search. All fits of one
search share a model of the noise and of the start, so that their criteria differ only by the plant.

References
----------
Box and Jenkins, "Time series analysis: forecasting and control", on transfer function models.
"""

import collections
import math
from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from ddc._premise.simulation import (
    AFTER_REST,
    AT_REST,
    MOVING,
    SWITCHED,
    WARM,
    Linearisation,
    Path,
    Simulation,
    delayed,
    difference_coefficients,
)
from ddc._premise.simulation_region import to_memory
from ddc._premise.timeline import Episode
from ddc._premise.whitening import Whitening
from ddc._rigs.identification import scan
from ddc._rigs.identification.fit import LATENESS_PENALTY, RIVAL_MARGIN, Fit
from ddc._rigs.identification.refinement import criterion, poles, refined, rewhitened, settled
from ddc._rigs.identification.remainder import Remainder
from ddc.memory import Memory

_MOST_ORDER = 5
# Beside a settled fit, a few Gauss-Newton steps settle the fit for another dead time.
_STEPS_NEARBY = 4
# The noise, the start and the structure are chosen in turn, at most this often.
_ROUNDS = 3
# A fit whose criterion is within this of the best may beat it after a search.
_WITHIN_REACH = 100.0
# A lone step holds this share of the energy of the input's changes, within so many rows of itself.
_LONE_STEP = 0.9
_RAMP = 5
# The output is still if it drifts by less than this share of its range. A while is this share
# of the log.
_STILL = 0.03
# The damping with which the fit of a new mode starts.
_MODE_DAMPING = 0.04
# A fit's filters only have to keep it well conditioned.
SLOWEST_FILTER = 0.99


@attrs.frozen
class SimulationTrial:
    """A fit by simulation, without its signals. A negative delay means a late logger.

    ``misfit`` is the share of the output's variance that its simulation leaves.
    """

    setting: Linearisation
    delay: int
    numerator: tuple[float, ...]
    score: float
    misfit: float

    @classmethod
    def of(cls, simulation: Simulation) -> "SimulationTrial":
        score = criterion(simulation) + LATENESS_PENALTY * max(0, -simulation.delay)
        if _has_spurious_zero(simulation):
            score = math.inf
        misfit = (
            simulation.noise.var()
            / (simulation.noise + simulation.simulated[simulation.rows]).var()
        )
        numerator = tuple(simulation.numerator)
        return cls(simulation.setting, simulation.delay, numerator, score, float(misfit))

    @property
    def structure(self) -> tuple[int, int]:
        return self.setting.order, self.setting.terms

    def simulation(self, episodes: list[Episode]) -> Simulation:
        return Simulation.of(episodes, self.setting, self.delay)

    @property
    def path(self) -> Path:
        """As the fits of other signals see it."""
        start = {SWITCHED: AFTER_REST, WARM: MOVING}.get(self.setting.start, self.setting.start)
        return Path(self.setting.denominator, self.setting.terms, self.delay, start)

    def as_fit(self, stride: int) -> Fit:
        """If the logger was late, the plant is the same but starts to respond at once."""
        size = max(self.structure)
        fastest = float(np.abs(poles(self.setting.denominator)).min())
        pole = min(round(fastest, 2), SLOWEST_FILTER)
        memory = Memory(size, pole=pole if size > 1 else 0, delay=max(0, self.delay), stride=stride)
        parts = (self.setting.denominator, self.numerator)
        coefficients = np.concatenate([np.pad(part, (0, size - len(part))) for part in parts])
        shift, matrix = to_memory(self.setting.order, memory)
        return Fit(memory, (shift + matrix @ coefficients)[None], self.score, self.setting)


class Family:
    """The fits of one log, with the noise and the start of the simulation ``seed``."""

    def __init__(self, seed: Simulation, delays: range) -> None:
        self.episodes = seed.episodes
        self._least_delay = delays[0]
        # A dead time is found to this many rows, since a block blurs it.
        self._finest = max(1, seed.setting.block // 2)
        self._most_delay = delays[-1]
        self._trials = {
            (seed.setting.order, seed.setting.terms, seed.delay): SimulationTrial.of(seed)
        }
        self._starts: set[tuple[tuple[int, int, int], tuple[float, ...]]] = set()
        self._searches = collections.Counter[tuple[int, int]]()
        self._explored: set[tuple[int, int]] = set()

    @classmethod
    def search(
        cls, episodes: list[Episode], guesses: Sequence[scan.Guess], block: int, delays: range
    ) -> "Family":
        """With negative ``delays``, it also tries inputs that are logged late."""
        starts = [first_fit(episodes, guess, block) for guess in dict.fromkeys(guesses)]
        seed = min(starts, key=_penalised_for_start)
        family = cls._searched(seed, starts, delays)
        best = family.simulation(family.best)
        if best.setting.start not in (AT_REST, SWITCHED):
            # An unknown start can stand in for a pole, so a rig at rest gets a search of its own.
            setting = attrs.evolve(best.setting, start=AT_REST, skipped=0)
            resting = settled(refined(episodes, setting, best.delay))
            if criterion(resting) < criterion(best) + _WITHIN_REACH:
                other = cls._searched(resting, starts, delays, until=best.setting.start)
                family = min(
                    family, other, key=lambda f: _penalised_for_start(f.simulation(f.best))
                )
        family._bracket_delays()
        return family

    @classmethod
    def _searched(
        cls, seed: Simulation, starts: list[Simulation], delays: range, until: str | None = None
    ) -> "Family":
        """Choose the structure, the noise and the start in turn, until they stay.

        It also ends on reaching the start ``until``, which has had its search.
        """
        for _ in range(_ROUNDS):
            family = cls(seed, delays)
            family._search_delay(seed.setting, seed.delay)
            for start in starts:
                setting = attrs.evolve(seed.setting, denominator=start.setting.denominator, terms=2)
                if family._tried(setting, start.delay).score < family.best.score + _WITHIN_REACH:
                    family._search_delay(setting, start.delay)
            family._explore_neighbours()
            family._look_for_mode()
            before = family.simulation(family.best)
            seed = with_best_start(settled(before))
            is_alike = seed.setting.start == before.setting.start
            has_settled = is_alike and criterion(seed) > criterion(before) - RIVAL_MARGIN
            if has_settled or seed.setting.start == until:
                break
        return family

    @property
    def trials(self) -> list[SimulationTrial]:
        """The best first."""
        return sorted(self._trials.values(), key=lambda trial: trial.score)

    @property
    def best(self) -> SimulationTrial:
        return min(self._trials.values(), key=lambda trial: trial.score)

    def representatives(self) -> list[SimulationTrial]:
        """For each structure its best fits, late or not, and the rivals that differ most in delay.

        With more terms than one, a wrong delay is offset by large terms of opposite signs. Such a
        plant is an artefact, so only the best delay stands for it.
        """
        chosen = set()
        limit = self.best.score + RIVAL_MARGIN
        for structure in {trial.structure for trial in self._trials.values()}:
            own = [trial for trial in self.trials if trial.structure == structure]
            chosen.add(own[0])
            chosen.update([trial for trial in own if trial.delay >= 0][:1])
            near = [trial for trial in own if trial.score <= limit]
            # One row more of lateness often leaves no trace, and the true plant is then slower.
            chosen.update(trial for trial in near if trial.delay == own[0].delay - 1 < 0)
            if near and structure[1] == 1:
                chosen.update(edge(near, key=lambda trial: trial.delay) for edge in (min, max))
        return [
            trial for trial in self.trials if trial in chosen and not self._is_overfitted(trial)
        ]

    def _is_overfitted(self, trial: SimulationTrial) -> bool:
        """Whether it has zeros, although a simpler fit does better. They then fit the noise."""
        order, terms = trial.structure
        return any(
            other.score < trial.score
            and other.setting.order <= order
            and other.setting.terms < terms
            and (other.delay >= 0 or trial.delay < 0)
            for other in self._trials.values()
        )

    def simulation(self, trial: SimulationTrial) -> Simulation:
        return trial.simulation(self.episodes)

    def _tried(
        self, setting: Linearisation, delay: int, *, nearby: bool = False
    ) -> SimulationTrial:
        """The best fit so far for this structure and delay, after one more from this start."""
        key = (setting.order, setting.terms, delay)
        known = self._trials.get(key)
        # A fit that is far off may have stuck in a wrong valley, so each new start gets a chance.
        is_new = (key, setting.denominator) not in self._starts
        if known is not None and nearby:
            is_far_off = known.score > self.best.score + _WITHIN_REACH
            if not (is_new and is_far_off):
                return known
        self._starts.add((key, setting.denominator))
        steps = {"steps": _STEPS_NEARBY} if nearby else {}
        trial = SimulationTrial.of(refined(self.episodes, setting, delay, **steps))
        if known is None or trial.score < known.score:
            self._trials[key] = trial
        return self._trials[key]

    def _search_delay(self, setting: Linearisation, delay: int) -> SimulationTrial:
        """A pattern search for the dead time: its step grows on success, and shrinks on failure."""
        self._searches[setting.order, setting.terms] += 1
        here = self._tried(setting, min(max(delay, self._least_delay), self._most_delay))
        step = max(self._finest, here.delay // 8)
        direction = -1
        while step:
            rise = 0.0
            for sign in (direction, -direction):
                delay = min(max(here.delay + sign * step, self._least_delay), self._most_delay)
                there = self._tried(here.setting, delay, nearby=True)
                rise = max(rise, there.score - here.score)
                if there.score < here.score:
                    if sign == direction:
                        step *= 2
                    here = there
                    direction = sign
                    break
            else:
                # In a convex valley, a finer step gains no more than its sides rise.
                may_rival = here.score - rise <= self.best.score + RIVAL_MARGIN
                step = self._shrunk(step) if may_rival else 0
        if here.delay < 0:
            self._tried(here.setting, 0)
        return self._tried(here.setting, here.delay)

    def _explore_neighbours(self) -> None:
        """Try the neighbours of each structure that rivals the best, until there are no more."""
        while True:
            limit = self.best.score + RIVAL_MARGIN
            waiting = [
                t for t in self.trials if t.score <= limit and t.structure not in self._explored
            ]
            if not waiting:
                return
            self._explored.add(waiting[0].structure)
            for setting, delay in _neighbours(waiting[0], may_grow=waiting[0] == self.best):
                if self._is_open((setting.order, setting.terms)):
                    self._search_delay(setting, delay)

    def _is_open(self, structure: tuple[int, int]) -> bool:
        """A structure whose search ended far from the best gets a second start."""
        if self._searches[structure] != 1:
            return not self._searches[structure]
        own = min(trial.score for trial in self._trials.values() if trial.structure == structure)
        return own > self.best.score + _WITHIN_REACH

    def _look_for_mode(self) -> None:
        """Add a pair of poles where the input still explains the error."""
        best = self.best
        frequency = remainder_of(self.simulation(best)).frequency
        if frequency is None:
            return
        mode = np.exp(frequency * complex(-_MODE_DAMPING, 1))
        for order in (1, 2, 3):
            base = next((trial for trial in self.trials if trial.setting.order == order), None)
            if base is not None and order <= best.setting.order:
                roots = [*poles(base.setting.denominator), mode, mode.conjugate()]
                self._search_delay(with_poles(base.setting, roots, terms=3), base.delay)
        if self.best != best:
            self._explored.clear()
            self._explore_neighbours()

    def _bracket_delays(self) -> None:
        """Find how far the dead time can move, each way, before a fit is no longer a rival."""
        limit = self.best.score + RIVAL_MARGIN
        near = [t for t in self.trials if t.score <= limit and t.setting.terms == 1]
        for order in {trial.setting.order for trial in near}:
            for sign in (1, -1):
                own = (trial for trial in near if trial.setting.order == order)
                edge = max(own, key=lambda trial: sign * trial.delay)
                step = max(self._finest, edge.delay // 8)
                while step and 0 <= edge.delay + sign * step <= self._most_delay:
                    beyond = self._tried(edge.setting, edge.delay + sign * step, nearby=True)
                    if beyond.score <= limit:
                        edge = beyond
                        step *= 2
                    else:
                        step = self._shrunk(step)

    def _shrunk(self, step: int) -> int:
        """A third of a step that has failed. It ends with the finest, and then with zero."""
        return max(step // 3, self._finest) if step > self._finest else 0


def noise_alone(simulation: Simulation) -> float:
    """The criterion of the best model like this one in which the input does nothing."""
    setting = attrs.evolve(simulation.setting, terms=0)
    settings = (setting, attrs.evolve(setting, whitening=Whitening()))
    with np.errstate(all="ignore"):
        return min(
            criterion(rewhitened(Simulation.of(simulation.episodes, s, 0))) for s in settings
        )


def remainder_of(simulation: Simulation) -> Remainder:
    """What the input explains of the error, from a few rows before it is thought to act."""
    early = max(0, simulation.delay - 3)
    moves = (np.diff(e.inputs[0], prepend=e.inputs[0, 0]) for e in simulation.episodes)
    changes = np.concatenate([delayed(move, early) for move in moves])
    return Remainder.of(
        simulation.residuals[None], simulation.whitened(changes[None]), simulation.setting.block
    )


def _has_spurious_zero(simulation: Simulation) -> bool:
    """Whether a zero only hides a pole, with which the fit then follows a trend in the noise.

    It does if it is too slow to show in the log, or is within a factor 2 of an unstable pole.
    """
    if len(simulation.numerator) < 2 or not np.isfinite(simulation.numerator).all():
        return False
    # In terms of δ, a slow root is its rate of growth.
    zeros = np.roots(simulation.numerator[::-1])
    growth = max(poles(simulation.setting.denominator).real) - 1
    is_too_slow = np.abs(zeros) < 2 / len(simulation.simulated)
    is_beside_pole = np.abs(zeros - 1.25 * growth) < 0.75 * growth
    return bool((is_too_slow | is_beside_pole).any())


def first_fit(episodes: list[Episode], guess: scan.Guess, block: int) -> Simulation:
    setting = Linearisation(
        guess.denominator, 2, start=guess.start, block=block, bridged=True, others=guess.others
    )
    return with_best_start(settled(Simulation.of(episodes, setting, guess.delay)))


def with_best_start(simulation: Simulation) -> Simulation:
    """Take the rig to have been at rest, unless the log says otherwise."""
    episodes = simulation.episodes
    delay = simulation.delay
    start = simulation.setting.start
    is_resting = all(map(begins_at_rest, episodes))
    if is_resting and start in (AT_REST, SWITCHED):
        starts = [(start, 0)]
    elif all(map(is_lone_step, episodes)):
        # A step from an unknown earlier input could take the place of the logged one.
        starts = [(AT_REST, 0)] if is_resting else [(AT_REST, 0), (WARM, 0)]
    else:
        starts = [(AT_REST, 0), (AFTER_REST, 0), (MOVING, 0)]
        # The other fits of the family may have a somewhat longer delay.
        skipped = delay + delay // 4 + 2
        if delay > 0 and 2 * skipped < max(map(len, episodes)):
            starts.append((MOVING, skipped))
    settings = (
        attrs.evolve(simulation.setting, start=start, skipped=rows) for start, rows in starts
    )
    found = (rewhitened(refined(episodes, setting, delay), rounds=1) for setting in settings)
    return min(found, key=_penalised_for_start)


def is_lone_step(episode: Episode) -> bool:
    """Whether the input moves only once."""
    moves = np.diff(episode.inputs[0]) ** 2
    step = int(moves.argmax()) + 1
    return bool(moves[max(0, step - _RAMP) : step + _RAMP].sum() > _LONE_STEP * moves.sum())


def begins_at_rest(episode: Episode) -> bool:
    """Whether the output is still until the input first moves: for a while, or before a lone step.

    An unknown start could otherwise take the place of the response to that move, or of a load.
    """
    u = episode.inputs[0]
    first = int(np.argmax(np.abs(u - u[0]) > (1 - _LONE_STEP) * np.ptp(u)))
    if not is_lone_step(episode) and first < _STILL * len(u):
        return False
    parts = np.array_split(episode.outputs[0, : first + 1], min(3, first + 1))
    return bool(np.ptp([part.mean() for part in parts]) < _STILL * np.ptp(episode.outputs))


def _penalised_for_start(simulation: Simulation) -> float:
    """The criterion, with a penalty on what is unknown of the start."""
    setting = simulation.setting
    episodes = simulation.episodes
    penalty = 0.0 if setting.start in (AT_REST, SWITCHED) else RIVAL_MARGIN
    if setting.start in (WARM, MOVING):
        penalty += setting.order * len(episodes) * math.log(sum(map(len, episodes)))
    # Leaving rows out changes a criterion by chance too: by the root of twice their number.
    return criterion(simulation) + penalty + 3 * math.sqrt(2 * setting.skipped * len(episodes))


def _neighbours(trial: SimulationTrial, *, may_grow: bool) -> Iterator[tuple[Linearisation, int]]:
    """The structures with a pole or a term less or more, and the dead time to start each from."""
    setting = trial.setting
    order, terms = trial.structure
    roots = poles(setting.denominator)
    if terms > 1:
        yield attrs.evolve(setting, terms=terms - 1), trial.delay
    if order > 1:
        # The fastest pole becomes dead time. Of a complex pair, a real pole is left.
        kept = [*roots[:-2], abs(roots[-2]) if roots[-1].imag else roots[-2]]
        size = min(abs(roots[-1]), 1 - 1 / max(2, trial.delay + 200))
        lag = round(size / (1 - size) / 2)
        yield with_poles(setting, kept, terms=min(terms, order)), trial.delay + lag
    if order > 1 and terms > 1 and not roots[0].imag:
        # A zero may only be there to cancel the slowest pole.
        yield with_poles(setting, list(roots[1:]), terms=terms - 1), trial.delay
    if order < _MOST_ORDER and may_grow:
        lag = max(1.0, trial.delay / 3)
        more = [*roots, lag / (1 + lag)]
        yield with_poles(setting, more, terms=terms), max(0, trial.delay - round(lag))
    if terms <= min(order, _MOST_ORDER - 1) and may_grow:
        yield attrs.evolve(setting, terms=terms + 1), trial.delay


def with_poles(setting: Linearisation, roots: list[complex], *, terms: int) -> Linearisation:
    A = np.asarray(np.poly(roots).real, dtype=np.float64)
    return attrs.evolve(setting, denominator=difference_coefficients(A), terms=terms)
