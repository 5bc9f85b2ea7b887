"""The regions of plants on which a design may be proved.

The best fit often has a pole and a zero that nearly cancel. Its region is then wide in a direction
that does not matter, and admits no proof. A simpler fit may stand in, if it closes the loop nearly
as the best one does. The rivals still judge the law.

Each region is one ellipsoid of plants. So the small-gain theorem tells from frequency responses
alone whether a law has a certificate, far sooner than a proof does.
"""

import functools
import math
from collections.abc import Iterator

import attrs
import numpy as np
from numpy.typing import NDArray

from ddc._analysis.frequency import LawResponses, Loops, PlantResponse, largest_gain, product
from ddc._premise.path_region import PathFits
from ddc._premise.prediction import MOST_DELAY
from ddc._premise.regressors import delays
from ddc._premise.simulation import MOVING, Linearisation
from ddc._rigs.identification.fit import Fit
from ddc._rigs.identification.one_step import POLES, OneStepTrial
from ddc._rigs.identification.output_error import SimulationTrial
from ddc._rigs.identification.paths import PathsVerdict
from ddc._rigs.identification.resolution import Trial, plant_of
from ddc._rigs.identification.verdict import Verdict
from ddc._rigs.tuning._judge import Judge
from ddc._support.linalg import cholesky
from ddc._support.values import Array, Complex
from ddc.consistent_set import ConsistentSet
from ddc.dataset import Dataset
from ddc.disturbance import DisturbanceModel
from ddc.errors import DataError
from ddc.regions import ConfidenceRegion, FreshRegion

# A certificate exists while the uncertainty's loop gain is below 1. This keeps its bound useful.
_MOST_UNCERTAINTY = 0.95
# A fit stands in for the best one if their sensitivities differ by this share of its peak at most.
_MOST_MISMATCH = 0.35
# If the best fit is a one-step fit, so does another with up to this many times its variance.
_MOST_VARIANCE = 2.0
# Regions are tried for so many of the best fits by simulation, and so many of the simplest.
_BEST_SIMULATED = 4
_SIMPLEST = 2
# As a last resort, so many further one-step fits are tried.
_MOST_FURTHER = 24


@attrs.frozen(eq=False, slots=False)
class Region:
    """A fit, and the disturbance model whose plants lie around it.

    ``predicts_well`` is true of a one-step fit whose residuals are not much above the best fit's.
    """

    fit: Fit
    model: DisturbanceModel
    data: Dataset
    judge: Judge
    predicts_well: bool

    @functools.cached_property
    def centre(self) -> PlantResponse:
        return PlantResponse.of(self.judge.grid, self.fit.memory, self.fit.plant)

    @functools.cached_property
    def _shape(self) -> tuple[Complex, Array] | None:
        """``V`` and ``E`` of the error ``E Δ V [y; u]``, ``‖Δ‖ ≤ 1``; None if it is unbounded."""
        memory = self.fit.memory
        try:
            ellipsoid = ConsistentSet(memory.regression(self.data), self.model).ellipsoid()
        except DataError:
            return None
        regressors = self.judge.grid.regressors(memory, self.data.n_states, self.data.n_inputs)
        spread = ellipsoid.P[:, : regressors.shape[1]] @ regressors
        # Only the norm of V [y; u] matters, so a square factor can stand for V.
        return np.asarray(np.linalg.qr(spread, "r")), cholesky(ellipsoid.Q)

    def resembles_best(self, laws: LawResponses) -> NDArray[np.bool_]:
        if self.predicts_well:
            return np.ones(len(laws), dtype=bool)
        ours = Loops(self.centre, laws).at_inputs
        best = Loops(self.judge.best, laws).at_inputs
        return self.judge.input_gain(ours - best) <= _MOST_MISMATCH * self.judge.input_gain(best)

    def admits(self, laws: LawResponses) -> NDArray[np.bool_]:
        """For which laws the small-gain theorem promises a certificate, and this fit may serve."""
        loops = Loops(self.centre, laws)
        passes = self.resembles_best(laws) & loops.is_stable
        if not passes.any() or self._shape is None:
            return np.zeros(len(laws), dtype=bool)
        spread, noise = self._shape
        errors = self.centre.from_errors @ noise
        signals = np.concatenate([loops.at_outputs, -loops.from_noise], axis=2)
        return passes & (largest_gain(spread @ product(signals, errors)) <= _MOST_UNCERTAINTY)


def region_groups(
    verdict: Verdict, judge: Judge, confidence: float, *, is_excerpt: bool
) -> Iterator[list[Region]]:
    """The regions of each family of fits, best first. The best fit's family comes first."""
    data = verdict.experiment.data
    if isinstance(verdict, PathsVerdict):
        fits = (
            trial.as_fit(verdict.experiment.stride)
            for trial in verdict.stand_ins
            if trial.delay <= MOST_DELAY
        )
        regions = [Region(f, _model(f, confidence, is_excerpt), data, judge, False) for f in fits]
        yield from filter(None, [regions])
        return
    usable = [entry for entry in verdict.resolution.trials if 0 <= entry.delay <= MOST_DELAY]
    simulated = _simulated([entry for entry in usable if isinstance(entry, SimulationTrial)])
    candidates = [entry for entry in usable if isinstance(entry, OneStepTrial)]
    one_step = _one_step(candidates)
    groups = [simulated, one_step]
    most_variance = 0.0
    if not verdict.is_simulated:
        if verdict.resolution.seems_unstable:
            # No fit by simulation is unstable, so the region of one is far from the rig.
            simulated = []
        most_variance = _MOST_VARIANCE * candidates[0].variance if candidates else 0.0
        further = [c for c in candidates if c.variance <= most_variance and c not in one_step]
        groups = [one_step, simulated, _varied(further)]
    # The best fits at the other resolutions.
    others = [trial for trial in verdict.trials if trial not in usable]
    if (plain := verdict.experiment.plain) is not None and plain.as_trial() in others:
        others.append(plain.first_order.as_trial())
    others = [trial for trial in others if 0 <= trial.delay <= MOST_DELAY]
    groups[0 if verdict.is_simulated else 1].extend(others)
    for group in filter(None, groups):
        regions = []
        for entry in group:
            fit = plant_of(entry, verdict.experiment)
            predicts_well = isinstance(entry, OneStepTrial) and entry.variance <= most_variance
            model = _model(fit, confidence, is_excerpt)
            regions.append(Region(fit, model, data, judge, predicts_well))
        yield regions


def _model(fit: Fit, confidence: float, is_excerpt: bool) -> DisturbanceModel:
    """How an excerpt began says nothing of how the log did."""
    setting = fit.linearisation
    if setting is None:
        return ConfidenceRegion(confidence)
    if is_excerpt and isinstance(setting, PathFits):
        longest = int(delays(fit.memory, len(fit.plant), fit.n_inputs).max())
        rows = (
            tuple(attrs.evolve(each, start=MOVING, skipped=longest) for each in row)
            for row in setting.rows
        )
        setting = PathFits(tuple(rows))
    elif is_excerpt and isinstance(setting, Linearisation):
        setting = attrs.evolve(setting, start=MOVING, skipped=fit.memory.delay)
    return FreshRegion(confidence, fit=setting)


def _simulated(trials: list[SimulationTrial]) -> list[Trial]:
    """The best of each structure: the best few, and the simplest."""
    firsts = {trial.structure: trial for trial in reversed(trials) if math.isfinite(trial.score)}
    ranked = sorted(firsts.values(), key=lambda trial: trial.score)
    simplest = sorted(ranked, key=lambda trial: sum(trial.structure))[:_SIMPLEST]
    return [t for i, t in enumerate(ranked) if i < _BEST_SIMULATED or t in simplest]


def _one_step(candidates: list[OneStepTrial]) -> list[Trial]:
    """The best of each order, and some that forget sooner.

    The pole of such a memory is also its observer, so a quicker one sees a load sooner.
    """
    if not candidates:
        return []
    halfway = POLES[POLES.index(candidates[0].pole) * 2 // 3]
    worst_first = candidates[::-1]
    by_order = {(c.order, c.drift): c for c in worst_first}
    chosen = [c for c in by_order.values() if not c.drift or c.drift == candidates[0].drift]
    chosen += {c.pole: c for c in worst_first if c.pole in (0.0, halfway)}.values()
    short = [c for c in worst_first if c.order in (2, 3) and c.pole in (0.0, 0.5) and not c.drift]
    chosen += {(c.order, c.pole): c for c in short}.values()
    return [*sorted(dict.fromkeys(chosen), key=lambda candidate: candidate.score)]


def _varied(candidates: list[OneStepTrial]) -> list[Trial]:
    """A last resort: the best delay for each order, pole and drift, or some of them."""
    firsts = {(c.order, c.pole, c.drift): c for c in reversed(candidates)}
    ranked = sorted(firsts.values(), key=lambda candidate: candidate.score)
    return [*ranked[:: max(1, math.ceil(len(ranked) / _MOST_FURTHER))]]
