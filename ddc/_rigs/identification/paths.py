"""The verdict on a log with loads or several loops: a path from each signal to each output.

Each path is a single loop whose other signals count as loads, and gets the verdict that any single
loop gets. The plant is then the sum of those paths, and each has its own dead time.
"""

import contextlib
import math

import attrs
import numpy as np

from ddc._premise.path_region import pair_of
from ddc._premise.simulation import Linearisation, Path
from ddc._premise.standardised import Log
from ddc._rigs.identification import causality, refinement
from ddc._rigs.identification.experiment import Experiment, longest_delay, simulable_episodes
from ddc._rigs.identification.one_step import OneStepTrial
from ddc._rigs.identification.output_error import SLOWEST_FILTER, SimulationTrial
from ddc._rigs.identification.path_trials import (
    MOST_RIVALS,
    PathsTrial,
    choices_for,
    shows,
    simulated_trials,
    stand_ins,
    with_rivals,
)
from ddc._rigs.identification.superposition import superposition
from ddc._rigs.identification.verdict import LoadFits, Verdict, verdict_on
from ddc._support.linalg import BREAKDOWNS
from ddc._support.values import Array
from ddc._transitions import loads_as_inputs

# The order of a memory, and the work on its region, grow with the paths to one output.
_MOST_INPUTS = 4
# Two fits of a path are far apart from this factor on. There are so many sweeps over the paths.
_FAR = 1.6
_SWEEPS = 2
# A load is no test signal, and yet its dead time may take this share of an open-loop log.
_LONGEST_OF_LOAD = 0.3
# What stands for a load that is constant, or that copies others.
_IDLE = Path((1.0,), 0, 0)
_NO_EFFECT = SimulationTrial(Linearisation((1.0,), 1), 0, (0.0,), math.inf, 1.0)


@attrs.frozen(eq=False)
class PathsVerdict(Verdict):
    """For several inputs or outputs. Its ``resolution`` and ``trials`` are its slowest path's.

    Attributes
    ----------
    pairs
        The verdict on each path, from input ``j`` to output ``i``.
    stand_ins
        The plants whose regions a proof may use: the best, and simpler ones.
    """

    pairs: list[list[Verdict]] = attrs.field(kw_only=True)
    stand_ins: list[PathsTrial] = attrs.field(kw_only=True)

    @property
    def dead_time(self) -> float:
        return max(pair.dead_time for row in self.pairs for pair in row if shows(pair))

    @property
    def shortest_line(self) -> int:
        return min(trial.delay for trial in self.stand_ins)

    @property
    def misfits_of_views(self) -> list[float | None]:
        return [None] * len(self.fits[1:])

    @property
    def is_exact(self) -> bool:
        return all(any(pair.is_exact for pair in row) for row in self.pairs)

    def keeping(self, kept: list[int]) -> Verdict:
        return attrs.evolve(self, fits=[self.fits[k] for k in kept])

    def model_error(self, angles: Array) -> Array:
        return np.block([[pair.model_error(angles) for pair in row] for row in self.pairs])

    def unexplained_change(self, steps: int) -> Array:
        return np.array(
            [min(pair.unexplained_change(steps)[0] for pair in row) for row in self.pairs]
        )


@attrs.frozen(eq=False)
class Paths:
    """The first fits of all paths: ``parts[i][j]``, from input or load ``j`` to output ``i``.

    ``misfit`` is the largest share of an output's variance that they leave.
    """

    experiment: Experiment
    parts: list[list[Path]]
    misfit: float

    @classmethod
    def of(cls, experiment: Experiment) -> "Paths | None":
        """None if the log does not suit fits by simulation."""
        data = experiment.data
        episodes = simulable_episodes(data, experiment.stride)
        if not episodes or data.n_inputs > _MOST_INPUTS:
            return None
        episode = max(episodes, key=len)
        idle = [data.n_inputs + k for k in causality.idle_loads(data)]
        used = [j for j in range(len(episode.inputs)) if j not in idle]
        is_test = experiment.is_held and not experiment.under_feedback
        most_delay = min(longest_delay(episode, is_test=is_test), len(episode) // 2)
        if not experiment.under_feedback:
            most_delay = max(most_delay, int(_LONGEST_OF_LOAD * len(episode)))
        with contextlib.suppress(*BREAKDOWNS), np.errstate(all="ignore"):
            rows = (
                attrs.evolve(episode, outputs=y[None], inputs=episode.inputs[used])
                for y in episode.outputs
            )
            sums = [superposition(row, most_delay) for row in rows]
            by_signal = [dict(zip(used, each.paths, strict=True)) for each in sums]
            parts = [[row.get(j, _IDLE) for j in range(len(episode.inputs))] for row in by_signal]
            return cls(experiment, parts, max(each.misfit for each in sums))
        return None

    @property
    def has_twin_integrators(self) -> bool:
        """No input can move the difference of two in one output, so their sum has no proof."""
        slowest = 1 - 1 / len(self.experiment.steps)
        return any(
            sum(abs(refinement.poles(part.denominator)[0]) > slowest for part in row) > 1
            for row in (own[: self.experiment.data.n_inputs] for own in self.parts)
        )

    def verdict(self) -> Verdict | None:
        """None if a path among several loops has no fit by simulation."""
        data = self.experiment.data
        m = data.n_inputs
        rows = [self._verdicts_on_output(i) for i in range(data.n_states)]
        pairs = [[pair for pair in row[:m] if pair is not None] for row in rows]
        if (data.n_states, m) == (1, 1):
            verdict = pairs[0][0]
        elif all(pair.is_simulated and pair.experiment.plain for row in pairs for pair in row):
            verdict = _joined(self.experiment, pairs)
        else:
            return None
        # Even a fit that follows the log needs a probe here, since a load alone can move the loop.
        if self.experiment.under_feedback and not causality.has_probe(self.experiment.log):
            return attrs.evolve(verdict, has_effect=False)
        if not data.load_names or not verdict.is_simulated:
            return verdict
        return attrs.evolve(verdict, loads=_load_fits(rows, m, self.experiment.stride))

    def _verdicts_on_output(self, i: int) -> list[Verdict | None]:
        """The loads come first. Each path then sees the others as well as they are known by now.

        The others are free only near their fits. So if one moves far, those before it go again.
        """
        data = self.experiment.data
        is_single = (data.n_states, data.n_inputs) == (1, 1)
        parts = list(self.parts[i])
        verdicts: list[Verdict | None] = [None] * len(parts)
        order = [j for j in reversed(range(len(parts))) if parts[j] is not _IDLE]
        for _ in range(_SWEEPS):
            stale = 0
            for done, j in enumerate(order):
                is_whole = is_single and j == 0
                pair = data if is_whole else pair_of(data, i, j)
                paths = [parts[j], *parts[:j], *parts[j + 1 :]]
                experiment = Experiment.of(pair, self.experiment.stride, paths)
                verdicts[j] = verdict = verdict_on(experiment, one_step=is_whole)
                if verdict.is_simulated and shows(verdict):
                    found = simulated_trials(verdict)[0].path
                    stale = done if _is_far(found, parts[j]) else stale
                    parts[j] = found
            order = order[: stale + 1] if stale else []
        return verdicts


def _is_far(ours: Path, theirs: Path) -> bool:
    """Whether their mean delays differ by more than a linearisation covers."""
    rates = (np.abs(1 - refinement.poles(path.denominator)) for path in (ours, theirs))
    a, b = (float(np.sum(1 / np.maximum(own, 1 - SLOWEST_FILTER))) for own in rates)
    return max(ours.delay + a, theirs.delay + b) > _FAR * min(ours.delay + a, theirs.delay + b)


def load_fits(verdict: Verdict) -> LoadFits:
    """Those of the verdict's paths, or else those of its one-step fits."""
    if verdict.loads is not None:
        return verdict.loads
    experiment = verdict.experiment
    steps = experiment.steps
    trials = [trial for trial in verdict.trials if isinstance(trial, OneStepTrial)]
    log = Log.of(loads_as_inputs(steps))
    signals = range(steps.n_inputs, len(log.signals.inputs))
    return LoadFits(
        [trial.as_loaded_fit(steps, experiment.stride) for trial in trials[: 1 + MOST_RIVALS]],
        [causality.effect(log, j).is_notable() for j in signals],
    )


def _load_fits(rows: list[list[Verdict | None]], m: int, stride: int) -> LoadFits:
    def trials(pair: Verdict | None) -> list[SimulationTrial]:
        acts = pair is not None and pair.has_effect and pair.is_simulated
        return simulated_trials(pair) if pair is not None and acts else [_NO_EFFECT]

    choices = [list(map(trials, row)) for row in rows]
    has_effect = [
        any(row[j][0] is not _NO_EFFECT for row in choices) for j in range(m, len(rows[0]))
    ]
    return LoadFits([trial.as_fit(stride) for trial in with_rivals(choices)], has_effect)


def _joined(experiment: Experiment, pairs: list[list[Verdict]]) -> PathsVerdict:
    trials = with_rivals([[choices_for(pair, row) for pair in row] for row in pairs])
    acts = np.array([[pair.has_effect for pair in row] for row in pairs])
    acting = [pair for row in pairs for pair in row if pair.has_effect] or pairs[0]
    slowest = max(acting, key=lambda pair: pair.dead_time + sum(pair.lags[:1]))
    latest = max(acting, key=lambda pair: pair.lateness)
    aliased = max(acting, key=lambda pair: pair.has_aliases)

    return PathsVerdict(
        experiment,
        latest.resolution if latest.lateness >= 1 else slowest.resolution,
        slowest.trials,
        [trial.as_fit(experiment.stride) for trial in trials],
        views=[],
        misfit=max(min(pair.misfit or 0.0 for pair in row) for row in pairs),
        has_effect=bool(acts.any(axis=0).all() and acts.any(axis=1).all()),
        late=latest.late,
        lateness=latest.lateness,
        half_period=aliased.half_period,
        has_aliases=aliased.has_aliases,
        pairs=pairs,
        stand_ins=stand_ins(pairs, trials[0]),
    )
