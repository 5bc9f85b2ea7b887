"""Whether a log can support a design at all, and which memories to believe."""

from collections.abc import Callable, Iterator

import attrs
import numpy as np

from ddc._premise import causality
from ddc._premise.log import Log
from ddc._premise.runs import regression
from ddc._premise.selection import Candidate, likely_delays, ranking
from ddc._support.transitions import linked
from ddc.dataset import Dataset

# Loggers are tested for writing the input up to this many rows late.
_LATEST = 5
# With fewer transitions for each signal, the criterion cannot tell lateness from luck.
_ROWS_EACH = 12
# What each row of lateness costs in the information criterion, and what must then be left.
_PER_ROW, _DECISIVE = 3.0, 3.5
# Criteria within this of each other do not tell two explanations apart.
_AS_WELL = 2.0
# In a longer log, the slight misfit of any memory adds up, so the evidence must grow with it.
_LONG = 5000
# More rows of lateness than this hardly ever go unseen.
_UNSEEN = 2
# A shift that leaves less than this share of a held input's predictability has explained it.
_REMNANT = 0.3


@attrs.frozen(eq=False)
class Scrutiny:
    """What a log shows before any design.

    Attributes
    ----------
    candidates
        The memories to believe, best first.
    is_test_signal
        Whether the inputs are steps or white noise. If not, lateness may be feedback.
    late
        The rows by which the input seems to be logged late; 0 if it does not.
    lateness
        The evidence for that, over the least that counts.
    may_be_late
        The most rows of lateness that explain an open-loop log about as well, as on a slow plant.
    effects
        For each input, the evidence that it moves the outputs, over what chance would give.
    """

    candidates: list[Candidate]
    under_feedback: bool
    is_test_signal: bool
    late: int
    lateness: float
    may_be_late: int
    effects: list[float]

    @classmethod
    def of(cls, data: Dataset, report: Callable[[], None] = lambda: None) -> "Scrutiny":
        log = Log.of(data)
        enough = len(data) >= _ROWS_EACH * (data.n_states + data.n_inputs)
        leads = range(-min(_LATEST, int(log.typical_length / 10)) * enough, 0)
        everything = ranking(log, [*leads, *likely_delays(log)], report)
        candidates = [candidate for candidate in everything if candidate.delay >= 0]
        # How much better the log is explained if the input is so many rows late.
        gains = {0: 0.0}
        for candidate in everything:
            gains.setdefault(max(0, -candidate.delay), candidates[0].score - candidate.score)
        is_held, late = causality.is_held(log), max(gains, key=lambda k: gains[k] - _PER_ROW * k)
        # Each pair of an input and an output is a chance to fit a later input by luck.
        lateness = (gains[late] - _PER_ROW * late) / (_DECISIVE * data.n_states * data.n_inputs)
        lateness /= max(1.0, len(data) / _LONG)
        if lateness < 1 or _is_still_fed_back(log, late):
            late, lateness = 0, 0.0
        under_feedback = not is_held and causality.feedback(log).is_notable
        if under_feedback:
            candidates = _cautious(candidates)
        delay = candidates[0].delay
        effects = [causality.effect(log, j, delay).over_chance() for j in range(data.n_inputs)]
        if not under_feedback:
            # A slow plant's response is spread over more rows than a history can hold.
            effects = list(map(max, effects, _effects_within(candidates[0], data)))
        plausible = (k for k in range(_UNSEEN + 1) if k in gains and gains[k] > -_AS_WELL)
        may_be_late = 0 if under_feedback else max(plausible)
        return cls(
            candidates,
            under_feedback,
            causality.is_test_signal(log),
            late,
            lateness,
            may_be_late,
            effects,
        )


def _is_still_fed_back(log: Log, shift: int) -> bool:
    """Feedback shows even after a shift. So, faintly, do long steps, whose age the output tells."""
    after = causality.feedback(log, shift)
    if not causality.is_held(log):
        return after.over_chance(3) > 1
    return after.is_notable and after.gain > _REMNANT * causality.feedback(log).gain


def _cautious(candidates: list[Candidate]) -> list[Candidate]:
    """Under feedback a delayed input, or a short memory's, can stand in for a past output."""
    prompt = [candidate for candidate in candidates if candidate.delay == 0]
    return [attrs.evolve(candidate, order=candidate.order + 1) for candidate in prompt]


def _effects_within(memory: Candidate, data: Dataset) -> Iterator[float]:
    """The evidence for each input, with its filters, in a memory's own regression."""
    is_static = (memory.order, memory.delay, memory.drift) == (1, 0, False)
    p, m, rows = data.n_states, data.n_inputs, data if is_static else regression(memory, data)
    log, lags = Log.of(linked(rows, np.append(np.arange(1, len(rows)), -1))), memory.order - 1
    y, z = log.signals.outputs, log.signals.inputs
    for j in range(m):
        own = np.append(j, m + p * lags + j + m * np.arange(lags))
        given: list[causality.Lagged] = [(y, [0]), (np.delete(z, own, axis=0), [0])]
        yield causality.evidence(
            log, (log.signals.following, [0]), given, [(z[own], [0])]
        ).over_chance()
