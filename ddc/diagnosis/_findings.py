"""The faults that a diagnosis looks for, one function each.

A fault is reported only if it is too large to be chance and large enough to matter.
"""

import math
from collections.abc import Iterator

import attrs
import numpy as np

from ddc._fitting.regression import Regression
from ddc._identification.comparison import Comparison
from ddc._identification.wilks import chance
from ddc._premise.runs import without
from ddc._support.linalg import largest, spectral_norm, squared_norms
from ddc._support.values import Array, Indices, replaced
from ddc._transitions import regressor_count, stacked
from ddc.dataset import Dataset
from ddc.diagnosis._evidence import (
    effects,
    evidence_for,
    noise_whitener,
    smallest_epsilon,
    spare,
)
from ddc.errors import DataError

# With fewer transitions to spare, the large-sample tests below do not hold.
_ENOUGH = 10
# Noise that is this many times larger in one direction than in another needs a shaped bound.
_WASTEFUL = 2.5
# To advise a shift takes this many times the evidence on which tune refuses a log.
_CERTAIN = 3.0
_SHAPED = "The bound must be shaped, as InstantaneousBound.fit(..., shaped=True) does below."


@attrs.frozen
class Finding:
    """A fault in words, and the lines of Python that act on it."""

    text: str
    calls: tuple[str, ...] = ()


def runaway(data: Dataset) -> Finding | None:
    """A state that grew until its rounding errors rival the signals it started from."""
    before = np.abs(data.states).max(axis=0)
    after = np.abs(data.next_states).max(axis=0)
    moving = (before > 0) & (after > 0)
    sizes = np.sort(np.maximum(before, after)[moving])
    if len(sizes) <= 2 * regressor_count(data):
        return None
    start = float(sizes[2 * regressor_count(data)])
    large = moving & (before > 1e8 * start)
    # A decaying response or a wild sample spans as many digits, but does not keep growing.
    if before.max() <= 1e12 * start or np.sum(after[large] > before[large]) <= large.sum() / 2:
        return None
    return Finding(
        f"Runaway state. It grows from about {start:.2g} to {sizes[-1]:.2g}, where rounding "
        "errors swamp the input and the noise. Keep the transitions before that:",
        (f"data = data[abs(data.next_states).max(axis=0) < {1e8 * start:.0e}]",),
    )


def excitation(regression: Regression) -> Iterator[Finding]:
    """Signals that do not vary by themselves, for a regression with an offset."""
    data = regression.data
    n = data.n_states
    signals = np.vstack([data.states, data.inputs])
    names = data.state_names + data.input_names
    relations = dict(zip(regression.dependent, regression.relations, strict=True))
    # An input that varies little is no fault while its effect still stands out from the noise.
    faint = [j for j, effect in effects(regression).items() if np.linalg.norm(effect) < 1]
    for j in sorted([*relations, *faint]):
        signal = signals[j]
        name = f"{'state' if j < n else 'input'} {names[j]}"
        usual = float(np.median(signal))
        spread = float(signal.std())
        count = int(np.sum(signal == usual))
        if not signal.any():
            yield _unexcited(f"Unexcited signal. The {name} is constant at zero.", "it varies")
        elif count >= 0.98 * len(data) or spread <= (0.01 if j >= n else 1e-12) * abs(usual):
            how = f"is {usual:.6g} in {count} of {len(data)} transitions"
            if count < 0.98 * len(data):
                how = f"stays within {np.abs(signal - usual).max():.2g} of {usual:.6g}"
            yield _unexcited(
                f"Constant or almost constant signal. The {name} {how}, so its effect cannot be "
                "told from an offset.",
                "it varies",
            )
        elif j in relations:
            yield _collinear(regression, j, relations[j], "= 0")
        else:
            row = regression.whitener[regression.independent.index(j)]
            if abs(row[j]) * spread > 20:
                yield _collinear(
                    regression, j, row / row[j], f"= 0 to within {1 / abs(row[j]):.2g}"
                )
    if all(j >= n for j in relations) and (relation := _twin_states(data)) is not None:
        yield _collinear(regression, 0, relation, "is almost constant")


def _twin_states(data: Dataset) -> Array | None:
    """A combination of states that hardly moves, as when one column is computed from another."""
    sizes = np.abs(data.states)
    # The states of an unstable plant line up as they grow, through no fault of the data.
    if (sizes.max(axis=1) > 30 * np.median(sizes, axis=1)).any() or len(data) < 10 * len(sizes):
        return None
    steps = data.next_states - data.states
    scales = np.sqrt(squared_norms(steps.T))
    if not scales.all():
        return None
    vectors, values, _ = np.linalg.svd(steps / scales[:, None], full_matrices=False)
    if values[-1] > 1e-3:
        return None
    return np.pad(vectors[:, -1] / scales, (0, regressor_count(data) - data.n_states))


def _collinear(regression: Regression, j: int, relation: Array, value: str) -> Finding:
    data = regression.data
    n = data.n_states
    sizes = np.abs(relation[:-1])
    sizes *= np.vstack([data.states, data.inputs]).std(axis=1)
    involved = np.append(sizes > 0.02 * sizes.max(), False)
    involved[-1] = abs(relation[-1]) > 0.1 * sizes.max()
    fact = f"{regression.describe(np.where(involved, relation, 0.0))} {value}"
    if j >= n and involved[:n].any():
        return _unexcited(
            f"Closed-loop data. The input {data.input_names[j - n]} is collinear with the state "
            f"({fact}), so the data say little about any other gain.",
            "a random signal is added to that input",
        )
    if j < n:
        return Finding(
            f"Collinear states: {fact}. If one is computed from the others, leave it out of "
            "read_log(..., states=[...]). Otherwise record a run in which they move apart."
        )
    return _unexcited(f"Collinear inputs: {fact}.", "they vary independently")


def _unexcited(fact: str, remedy: str) -> Finding:
    return Finding(
        f"{fact} Record a run in which {remedy}, and add it with "
        "ddc.Dataset.concatenate([data, run])."
    )


def kept_by_shift(data: Dataset, steps: int) -> Indices:
    """Where ``data.shift_inputs(steps)`` takes its states from."""
    positions = np.arange(len(data), dtype=np.float64)[None]
    kept = replaced(data, states=positions).shift_inputs(steps).states[0]
    return np.asarray(kept, dtype=np.intp)


def lateness(comparison: Comparison) -> int:
    """The rows by which the input is logged late, if no memory or feedback explains it as well."""
    if not _can_compare(comparison) or comparison.lateness < _CERTAIN:
        return 0
    # An input that is exactly a function of the state in its own row is feedback.
    data = comparison.data
    dependent = Regression.of(data.with_offset()).dependent
    return 0 if any(j >= data.n_states for j in dependent) else comparison.late


def _can_compare(comparison: Comparison) -> bool:
    """Not for data without order, or with runs too short to say."""
    try:
        return bool(comparison.entries)
    except DataError:
        return False


def feedback_alone(comparison: Comparison) -> Finding | None:
    """A law with memory makes its input carry the past, which can pass for a full state's fit."""
    if not _can_compare(comparison) or not comparison.under_feedback or comparison.has_effect:
        return None
    return _unexcited(
        "Closed-loop data. The states predict the input, which adds nothing to their own history, "
        "so the data seem to show the controller and not the plant.",
        "a random signal is added to the input",
    )


def memory(comparison: Comparison) -> Finding:
    """What it may mean that the past predicts the residuals."""
    title = "Hidden state or sensor noise"
    delay = ""
    if _can_compare(comparison) and (rows := comparison.best.memory.delay):
        if comparison.best.memory.order == 1 and not comparison.has_simulation:
            title = "Delay"
        delay = (
            f" The input seems to act {rows} row{'s' * (rows > 1)} after it is logged. "
            f"Do not shift it: Memory(delay={rows}) takes a delay."
        )
    return Finding(
        f"{title}. Earlier rows help to predict the next one, so these signals are not the whole "
        f"state. A gain on them alone can have a proof and yet destabilise the plant.{delay}"
    )


def outliers(data: Dataset) -> Indices:
    """The few transitions that a fit to all the others misses by far."""
    regression = Regression.of(data := data.with_offset())
    vectors = regression.whitened()
    n = data.n_states
    few = max(3, len(data) // 50)
    # A wild state drags the fit towards itself, so large regressors are suspects too.
    suspects = np.union1d(
        largest(squared_norms(noise_whitener(regression, vectors[:n]) @ vectors[:n]), few),
        largest(squared_norms(vectors[n:]), few),
    )
    if spare(regression) - len(suspects) < _ENOUGH:
        return suspects[:0]
    # Leaving suspects out flatters the others, so those cleared rejoin them for the next round.
    while len(suspects):
        others = Regression.of(without(data, suspects))
        residuals = others.whitened()[:n]
        tried = stacked(data, suspects)
        whiten = noise_whitener(others, residuals)
        misses = squared_norms(whiten @ (tried[:n] + others.plant @ tried[n:]))
        misses /= 1 + squared_norms(others.whiten(tried[n:])) / len(others.data)
        # The others cannot speak for a transition in a direction that they never excited.
        novel = np.abs(others.relations @ tried[n:]) > 1e-9 * (
            np.abs(others.relations) @ np.abs(tried[n:])
        )
        sigmas = math.sqrt(2 * math.log(1e4 * len(data)))
        wild = (
            (misses > 4 * squared_norms(whiten @ residuals).max())
            & (spare(others) * np.log1p(misses / spare(others)) > chance(n, sigmas))
            & ~novel.any(axis=0)
        )
        if wild.all():
            order = np.argsort(-misses)
            return np.sort(_worth_dropping(data, suspects[order], misses[order]))
        suspects = suspects[wild]
    return suspects


def _worth_dropping(data: Dataset, wild: Indices, misses: Array) -> Indices:
    """As many of the wildest transitions as can go without hiding the input.

    In a log of a few steps between long rests, the rests miss the steps by far. Yet the steps
    are all that shows what the input does.
    """
    counts = [0, *(np.flatnonzero(misses[:-1] > 4 * misses[1:]) + 1), len(wild)]
    strengths = [strength(Regression.of(without(data, wild[:count]))) for count in counts]
    wild = wild[: counts[np.flatnonzero(np.array(strengths) >= 0.8 * max(strengths))[-1]]]
    # Only a gross miss is worth a mention if it leaves the plain bound alone, in a quiet state.
    if len(wild) and misses[0] < 1e3:
        sets_bound = smallest_epsilon(data) > 1.5 * smallest_epsilon(without(data, wild))
        return wild if sets_bound else wild[:0]
    return wild


def needs_offset(data: Dataset) -> bool:
    """Whether a constant term explains the states better than chance would."""
    regression = Regression.of(data.with_offset())
    if data.has_offset or spare(regression) < _ENOUGH:
        return False
    given = np.vstack([data.states, data.inputs])
    gain = evidence_for(np.ones((1, len(data))), given, data, spare(regression)).gain
    evidence = spare(regression) * gain
    # A state that stays far from zero makes an operating point likely, so less evidence will do.
    if (np.abs(data.states.mean(axis=1)) > 4 * data.states.std(axis=1)).any():
        return gain > 0.02 and evidence > chance(data.n_states, 3.5)
    # Residuals that resemble their neighbours, as overlapping windows do, count as fewer.
    residuals = regression.whitened()[: data.n_states]
    white = noise_whitener(regression, residuals) @ residuals
    likeness = float(np.clip(np.sum(white[:, 1:] * white[:, :-1]) / white.size, 0, 1))
    return gain > 0.02 and evidence * (1 - likeness) / (1 + likeness) > chance(data.n_states)


def strength(regression: Regression) -> float:
    """How far the inputs move the state in one step, in units of the largest residual."""
    return spectral_norm(np.array(list(effects(regression).values())))


def shaped_noise(regression: Regression) -> Finding | None:
    """Noise that differs so much between states, or is so shared, that one radius is wasteful."""
    data = regression.data
    residuals = regression.whitened()[: data.n_states]
    noise = np.maximum(np.sqrt(squared_norms(residuals.T) / len(data)), regression.rounding)
    loud = noise.argmax()
    quiet = noise.argmin()
    if spare(regression) < _ENOUGH or noise[loud] < 100 * regression.rounding.max():
        return None
    ratio = _WASTEFUL * math.exp(3 * math.sqrt(max(1, data.n_states / 2) / spare(regression)))
    if noise[loud] >= ratio * noise[quiet]:
        return Finding(
            f"Uneven noise. The residuals of {data.state_names[loud]} are "
            f"{noise[loud] / noise[quiet]:,.0f} times those of {data.state_names[quiet]}, so one "
            f"radius for all states is wasteful. {_SHAPED}"
        )
    axes, sizes, _ = np.linalg.svd(residuals / noise[:, None], full_matrices=False)
    if sizes[0] < ratio * sizes[-1]:
        return None
    first, second = (data.state_names[j] for j in sorted(largest(np.abs(axes[:, -1]), 2)))
    return Finding(
        f"Shared noise. The residuals of {first} and {second} move together, so one radius in "
        f"all directions is wasteful. {_SHAPED}"
    )


NEEDS_SHAPE = Finding(f"Uneven noise. One radius for all states leaves no certificate. {_SHAPED}")
