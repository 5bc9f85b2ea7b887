"""The best settings of a PI or PID in each of several loops.

Each loop is first tuned by itself. Those settings are scaled back together until the loops get on
with each other. From there, clouds of nearby settings are judged, ever closer around the best.

A *setting* here has a row ``[kp, ti, td]`` for each loop, with the times in steps.

References
----------
Luyben, "Simple method for tuning SISO controllers in multivariable systems", for scaling back.
"""

import attrs
import numpy as np

from ddc._analysis.frequency import LawResponses
from ddc._rigs.tuning import _pid_search
from ddc._rigs.tuning._judge import Judge, Provable, always_provable
from ddc._rigs.tuning._pid_search import Choice
from ddc._support.values import Array

# The gains are scaled back by these factors, each with these factors on the integral times. A loop
# on an integrator also needs the reciprocal of the first.
_GAIN_FACTORS = 0.6 ** np.arange(12)
_TIME_FACTORS = (0.4, 1.0, 2.5)
# Loops also get on if one is far quicker, so each in turn is spared this share of the scaling.
_FAVOUR = 0.7
# A cloud has so many settings for each loop.
_CLOUD = 12
# The logarithms of its numbers scatter by the first of these, and shrink by the second whenever
# a cloud brings less than the third share. The search ends at the fourth.
_FIRST_SCATTER = 0.6
_SHRINKING = 0.7
_HEADWAY = 0.02
_LEAST_SCATTER = 0.08


def best_settings(
    judge: Judge, provable: Provable, peak: float, *, derivative: bool
) -> Choice | None:
    """The least load error at this peak, or else near the least peak that can be had."""
    if len(judge.tracked) == 1:
        choice = _pid_search.best_settings(judge, provable, peak, derivative=derivative)
        return choice and attrs.evolve(choice, setting=choice.setting[None])
    alone = []
    for j in range(len(judge.tracked)):
        own = _pid_search.best_settings(
            judge.of_loop(j), always_provable, peak, derivative=derivative
        )
        if own is None:
            return None
        alone.append(own.setting)
    factors = np.array(
        [[gain, time, 1.0] for gain in _GAIN_FACTORS for time in (*_TIME_FACTORS, 1 / gain)]
    )
    powers = np.vstack([np.ones(len(alone)), 1 - _FAVOUR * np.eye(len(alone))])
    settings = np.concatenate([factors[:, None] ** each[:, None] for each in powers]) * alone
    found = judge.best_or_nearest(responses(judge, settings), peak, provable)
    if found is None:
        return None
    performance, peak = found
    return _improved(Choice(settings[performance.index], performance), judge, provable, peak)


def least_load_error(judge: Judge, peak: float, *, derivative: bool = False) -> float:
    """That of the best settings which this judge accepts, with no regard for a proof."""
    choice = best_settings(judge, always_provable, peak, derivative=derivative)
    return np.inf if choice is None else choice.performance.load_error


def responses(judge: Judge, settings: Array) -> LawResponses:
    """The laws of several settings."""
    loops = [_pid_search.responses(judge.grid, own) for own in settings.swapaxes(0, 1)]
    return LawResponses.side_by_side(loops, judge.tracked)


def _improved(choice: Choice, judge: Judge, provable: Provable, peak: float) -> Choice:
    """The clouds are the same on every call, so a design can be repeated."""
    rng = np.random.default_rng(0)
    scatter = _FIRST_SCATTER
    while scatter > _LEAST_SCATTER:
        loops = len(choice.setting)
        gain, integral, derivative = scatter * rng.standard_normal((3, _CLOUD * loops, loops))
        # The load error follows kp / ti, so that scatters by itself.
        settings = choice.setting * np.exp(np.stack([gain, gain - integral / 2, derivative], -1))
        settings[..., 2] = np.minimum(settings[..., 2], _pid_search.MOST_SHARE * settings[..., 1])
        before = choice.performance.load_error
        found = judge.best_of(responses(judge, settings), peak, provable, below=before)
        if found is not None:
            choice = Choice(settings[found.index], found)
        if choice.performance.load_error > (1 - _HEADWAY) * before:
            scatter *= _SHRINKING
    return choice
