"""The faults that a diagnosis looks for.

Most functions return a `Finding` if they see their fault. `late_rows` and `needs_offset` only test,
since ``_plan`` words those findings as it repairs the data. `memory` only words one. Two kinds of
fault have modules of their own, ``_excitation`` and ``_outliers``.

A fault is reported only if it is too large to be chance and large enough to matter.
"""

import math

import attrs
import numpy as np

from ddc._fitting.regression import Regression
from ddc._premise.wilks import chance
from ddc._rigs.diagnosis._evidence import (
    LEAST_FREEDOM,
    degrees_of_freedom,
    evidence_for,
    noise_whitener,
)
from ddc._rigs.identification.verdict import Verdict
from ddc._support.linalg import largest, squared_norms
from ddc._support.wording import counted
from ddc._transitions import regressor_count
from ddc.dataset import Dataset

# A state has run away once it has grown by this factor, which leaves its noise four digits.
_RUNAWAY = 1e12
# Up to this factor it leaves them eight, so those transitions are kept.
_STILL_USABLE = 1e8
# A diagnosis asks for this many times the evidence of lateness that tune does.
_CERTAIN = 3.0
# An offset matters if it lowers the logarithm of the residual variance this much.
_NOTABLE_OFFSET = 0.02
# A state whose mean is this many times its spread makes an operating point likely,
_FAR_FROM_ZERO = 4
# so that an offset then needs only the evidence of this many standard deviations.
_SIGMAS_IF_LIKELY = 3.5
# Noise that is this many times larger in one direction than in another needs a shaped bound.
_WASTEFUL = 2.5
# That ratio is an estimate, so it must be exceeded by this many standard errors.
_STANDARD_ERRORS = 3
# Residuals below this many rounding errors are no noise, and have no shape.
_ABOVE_ROUNDING = 100
_SHAPED = "The bound must be shaped, as InstantaneousBound.fit(..., shaped=True) does below."


@attrs.frozen
class Finding:
    """A fault in words, and the lines of Python that act on it."""

    text: str
    calls: tuple[str, ...] = ()


NEEDS_SHAPE = Finding(f"Uneven noise. One radius for all states leaves no certificate. {_SHAPED}")


def asking_for_a_run(fact: str, remedy: str) -> Finding:
    """A fault that only further data can mend."""
    return Finding(
        f"{fact} Record a run in which {remedy}, and add it with "
        "ddc.Dataset.concatenate([data, run])."
    )


def runaway(data: Dataset) -> Finding | None:
    """A state that grew until its rounding errors rival the signals it started from."""
    before = np.abs(data.states).max(axis=0)
    after = np.abs(data.next_states).max(axis=0)
    is_moving = (before > 0) & (after > 0)
    sizes = np.sort(np.maximum(before, after)[is_moving])
    # It starts from the size below which there are enough transitions for a fit.
    enough = 2 * regressor_count(data)
    if len(sizes) <= enough:
        return None
    start = float(sizes[enough])
    if before.max() <= _RUNAWAY * start:
        return None
    # A decaying response or a wild sample spans as many digits, but does not keep growing.
    is_large = is_moving & (before > _STILL_USABLE * start)
    growing = np.sum(after[is_large] > before[is_large])
    if growing <= is_large.sum() / 2:
        return None
    return Finding(
        f"Runaway state. It grows from about {start:.2g} to {sizes[-1]:.2g}, where rounding "
        "errors swamp the input and the noise. Keep the transitions before that:",
        (f"data = data[abs(data.next_states).max(axis=0) < {_STILL_USABLE * start:.0e}]",),
    )


def late_rows(verdict: Verdict | None) -> int:
    """The rows by which the input is logged late, if no memory or feedback explains it as well."""
    if verdict is None or verdict.has_aliases or verdict.lateness < _CERTAIN:
        return 0
    data = verdict.experiment.data
    # An input that is exactly a function of the state in its own row is feedback.
    if any(j >= data.n_states for j in Regression.of(data.with_offset()).dependent):
        return 0
    return verdict.late


def feedback_alone(verdict: Verdict | None) -> Finding | None:
    """A law with memory makes its input carry the past, which can pass for a full state's fit."""
    if verdict is None or not verdict.experiment.under_feedback or verdict.has_effect:
        return None
    return asking_for_a_run(
        "Closed-loop data. The states predict the input, which adds nothing to their own history, "
        "so the data seem to show the controller and not the plant.",
        "a random signal is added to the input",
    )


def memory(verdict: Verdict | None) -> Finding:
    """What it may mean that the past predicts the residuals."""
    title = "Hidden state or sensor noise"
    advice = ""
    delay = 0 if verdict is None else verdict.best.memory.delay
    if verdict is not None and delay:
        advice = (
            f" The input seems to act {counted(delay, 'row')} after it is logged. "
            f"Do not shift it: Memory(delay={delay}) takes a delay."
        )
        if verdict.best.memory.order == 1 and not verdict.is_simulated:
            title = "Delay"
    return Finding(
        f"{title}. Earlier rows help to predict the next one, so these signals are not the whole "
        f"state. A gain on them alone can have a proof and yet destabilise the plant.{advice}"
    )


def needs_offset(data: Dataset) -> bool:
    """Whether a constant term explains the states better than chance would."""
    regression = Regression.of(data.with_offset())
    freedom = degrees_of_freedom(regression)
    if data.has_offset or freedom < LEAST_FREEDOM:
        return False
    constant = np.ones((1, len(data)))
    signals = np.vstack([data.states, data.inputs, data.loads])
    gain = evidence_for(constant, signals, data, freedom).gain
    if not gain > _NOTABLE_OFFSET:
        return False
    statistic = freedom * gain
    means = np.abs(data.states.mean(axis=1))
    if (means > _FAR_FROM_ZERO * data.states.std(axis=1)).any():
        return statistic > chance(data.n_states, _SIGMAS_IF_LIKELY)
    return statistic * _independent_share(regression) > chance(data.n_states)


def _independent_share(regression: Regression) -> float:
    """Residuals that resemble their neighbours, as overlapping windows do, count as fewer."""
    residuals = regression.whitened()[: regression.data.n_states]
    white = noise_whitener(regression, residuals) @ residuals
    autocorrelation = float(np.clip(np.sum(white[:, 1:] * white[:, :-1]) / white.size, 0, 1))
    return (1 - autocorrelation) / (1 + autocorrelation)


def shaped_noise(regression: Regression) -> Finding | None:
    """Noise that differs so much between states, or is so shared, that one radius is wasteful."""
    data = regression.data
    freedom = degrees_of_freedom(regression)
    residuals = regression.whitened()[: data.n_states]
    noise = np.maximum(np.sqrt(squared_norms(residuals.T) / len(data)), regression.rounding)
    if freedom < LEAST_FREEDOM or noise.max() < _ABOVE_ROUNDING * regression.rounding.max():
        return None
    # That of the logarithm of a ratio between two directions, which grows with their number.
    standard_error = math.sqrt(max(1, data.n_states / 2) / freedom)
    wasteful = _WASTEFUL * math.exp(_STANDARD_ERRORS * standard_error)
    if noise.max() >= wasteful * noise.min():
        noisiest = data.state_names[noise.argmax()]
        quietest = data.state_names[noise.argmin()]
        return Finding(
            f"Uneven noise. The residuals of {noisiest} are {noise.max() / noise.min():,.0f} times "
            f"those of {quietest}, so one radius for all states is wasteful. {_SHAPED}"
        )
    axes, sizes, _ = np.linalg.svd(residuals / noise[:, None], full_matrices=False)
    if sizes[0] < wasteful * sizes[-1]:
        return None
    # The states that cancel each other in the direction with the least noise.
    first, second = sorted(largest(np.abs(axes[:, -1]), 2))
    return Finding(
        f"Shared noise. The residuals of {data.state_names[first]} and {data.state_names[second]} "
        f"move together, so one radius in all directions is wasteful. {_SHAPED}"
    )
