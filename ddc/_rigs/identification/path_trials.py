"""Which fit stands for each path, and the plant that their sum is.

A path has the verdict of a single loop. One that is weak beside the others shows its gain, but not
its poles, so it gets a simpler fit than its best.
"""

import math
from collections.abc import Callable, Sequence

import attrs
import numpy as np

from ddc._premise import path_region
from ddc._premise.path_region import PathFits, Transfer
from ddc._premise.prediction import MOST_DELAY, USUAL_DELAY
from ddc._premise.simulation import Linearisation, Simulation
from ddc._premise.simulation_region import ellipsoid
from ddc._rigs.identification import refinement
from ddc._rigs.identification.fit import Fit
from ddc._rigs.identification.output_error import SLOWEST_FILTER, SimulationTrial
from ddc._rigs.identification.plain import DECISIVE
from ddc._rigs.identification.verdict import Verdict
from ddc._support.linalg import inverse
from ddc._support.values import Array
from ddc.errors import DataError
from ddc.memory import Memory

# A path shows its poles if it beats noise alone by this much, which is 20 standard errors.
_FIRM = 400.0
# Its poles are loose if, at this confidence, a coefficient of A is open by this share.
_CONFIDENCE = 0.99
_LOOSE = 0.25
# A simulation that leaves this share of the variance is clearly worse than none.
_HARMFUL = 1.25
# Each rival of the whole plant takes another rival of every path. There are at most so many.
MOST_RIVALS = 5
# A path too faint to show its poles gets a lag of at most this share of the log.
_LONGEST_FAINT_LAG = 0.1
# The share of its value that an integrator loses in a step, which no log can show.
_LEAK = 1e-7

Row = tuple[SimulationTrial, ...]


@attrs.frozen
class PathsTrial:
    """``rows[i][j]`` is the fit of the path from signal ``j`` to output ``i``."""

    rows: tuple[Row, ...]

    @property
    def _delays(self) -> Array:
        """If the logger was late, a path starts to respond at once."""
        return np.array([[max(0, trial.delay) for trial in row] for row in self.rows])

    @property
    def delay(self) -> int:
        """The inputs that are on their way at any time."""
        return int(self._delays.max(axis=0).sum())

    def as_fit(self, stride: int) -> Fit:
        """The filters' pole is in the middle of the plant's, which keeps ``Θ`` well conditioned."""
        settings = PathFits(tuple(tuple(trial.setting for trial in row) for row in self.rows))
        order = max(map(path_region.order_for, settings.rows))
        poles = [refinement.poles(fit.denominator) for row in settings.rows for fit in row]
        rates = np.clip(np.abs(1 - np.concatenate(poles)), 1 - SLOWEST_FILTER, 1.0)
        least = int(self._delays.min())
        memory = Memory(
            order,
            pole=round(1 - math.exp(np.log(rates).mean()), 2) if order > 1 else 0,
            delay=least,
            stride=stride,
            further_delays=(self._delays - least).tolist(),
        )
        rows = [[Transfer.of(_stable(t.setting), t.numerator) for t in row] for row in self.rows]
        return Fit(memory, path_region.plant_of(rows, memory), 0.0, settings)


def _stable(setting: Linearisation) -> Array:
    """Its ``α``. An unstable integrator gets a leak, since the other loops cannot hold it."""
    alpha = np.array(setting.denominator)
    if alpha[0] <= 0:
        alpha[0] = _LEAK * np.append(alpha, 1.0)[1]
    return alpha


def shows(pair: Verdict) -> bool:
    """Beside other free paths, one can lead noise alone by little and yet follow the log."""
    return pair.has_effect or simulated_trials(pair)[0].misfit < DECISIVE


def simulated_trials(verdict: Verdict) -> list[SimulationTrial]:
    """The best first, and next those of other resolutions, which differ most from it."""
    best, *others = (trial for trial in verdict.trials if isinstance(trial, SimulationTrial))
    near = (trial for trial in others if trial.delay <= 2 * best.delay + MOST_DELAY)
    trials = [best, *sorted(near, key=lambda trial: trial not in verdict.views)]
    plain = verdict.experiment.plain
    if plain is None or verdict.is_exact or best.misfit <= min(plain.misfit / DECISIVE, _HARMFUL):
        return trials
    # Its model of the noise has swallowed the response, and it fits only the fastest detail.
    sound = (trial for trial in trials if trial.misfit <= _HARMFUL)
    return list(dict.fromkeys([plain.as_trial(), *sound]))


def with_rivals(choices: Sequence[Sequence[list[SimulationTrial]]]) -> list[PathsTrial]:
    """From the trials of each path, the best first."""
    count = min(max(len(trials) for row in choices for trials in row), 1 + MOST_RIVALS)
    return [
        PathsTrial(tuple(tuple(trials[k % len(trials)] for trials in row) for row in choices))
        for k in range(count)
    ]


def choices_for(pair: Verdict, row: list[Verdict]) -> list[SimulationTrial]:
    """A path that does not show gets the times of the clearest path to its output."""
    trials = simulated_trials(pair)
    if not shows(pair):
        return [_faint(pair, _clearest(row))]
    if pair.resolution.lead >= _FIRM or trials[0].misfit < DECISIVE:
        return trials
    return [_faint(pair, pair), *trials]


def _clearest(row: list[Verdict]) -> Verdict:
    return max(row, key=lambda pair: (pair.has_effect, -simulated_trials(pair)[0].misfit))


def _faint(pair: Verdict, model: Verdict) -> SimulationTrial:
    """Only its gain is fitted. It has one lag and a dead time, which are those of the ``model``."""
    plain = _first_order(model)
    rate = max(plain.setting.denominator[0], 1 / (_LONGEST_FAINT_LAG * len(pair.experiment.steps)))
    setting = simulated_trials(pair)[0].setting
    setting = attrs.evolve(setting, denominator=(min(rate, 1.0),), terms=1, is_faint=True)
    # By the half rule, a second lag as long as the log would become an endless dead time.
    delay = min(plain.delay, simulated_trials(model)[0].delay + USUAL_DELAY)
    return SimulationTrial.of(Simulation.of(pair.experiment.episodes, setting, delay))


def stand_ins(pairs: list[list[Verdict]], best: PathsTrial) -> list[PathsTrial]:
    """The plants whose regions a proof may use: the best, and simpler ones."""
    simpler = [_simplified(pairs, best, way) for way in (_simplest, _plain, _first_order)]
    firm = (_with_firm_poles(pairs, each) for each in (best, *simpler))
    return list(dict.fromkeys([best, *firm]))


def _simplified(
    pairs: list[list[Verdict]], best: PathsTrial, way: Callable[[Verdict], SimulationTrial]
) -> PathsTrial:
    rows = (
        tuple(own if own.setting.is_faint else way(pair) for pair, own in zip(*both, strict=True))
        for both in zip(pairs, best.rows, strict=True)
    )
    return PathsTrial(tuple(rows))


def _with_firm_poles(pairs: list[list[Verdict]], given: PathsTrial) -> PathsTrial:
    """The region of a weak path can hold unstable poles, and so admit no proof."""

    def firm(pair: Verdict, trial: SimulationTrial) -> SimulationTrial:
        if trial.setting.is_faint or _has_firm_poles(trial.simulation(pair.experiment.episodes)):
            return trial
        if abs(refinement.poles(trial.setting.denominator)[0]) > 1 - 1 / len(pair.experiment.steps):
            return _faint(pair, pair)
        return attrs.evolve(trial, setting=attrs.evolve(trial.setting, is_faint=True))

    rows = (
        tuple(
            trial if pair is _clearest(row) else firm(pair, trial)
            for pair, trial in zip(row, trials, strict=True)
        )
        for row, trials in zip(pairs, given.rows, strict=True)
    )
    return PathsTrial(tuple(rows))


def _has_firm_poles(simulation: Simulation) -> bool:
    setting = simulation.setting
    try:
        _, factor = ellipsoid(simulation, max(setting.order, setting.terms), _CONFIDENCE)
    except DataError:
        return False
    widths = np.linalg.norm(inverse(factor), axis=0)[: setting.order]
    return bool((widths < _LOOSE * np.abs(setting.denominator)).all())


def _simplest(pair: Verdict) -> SimulationTrial:
    """Among the fits that the log cannot tell from the best."""
    timely = (trial for trial in simulated_trials(pair) if trial.delay >= 0)
    return min(timely, key=lambda trial: sum(trial.structure))


def _plain(pair: Verdict) -> SimulationTrial:
    assert pair.experiment.plain is not None
    return pair.experiment.plain.as_trial()


def _first_order(pair: Verdict) -> SimulationTrial:
    plain = pair.experiment.plain
    assert plain is not None
    return plain.first_order.as_trial()
