"""What kind of experiment a log is. That tells what its fits can show, and where they start."""

import contextlib
from collections.abc import Sequence

import attrs
import numpy as np

from ddc._premise import timeline
from ddc._premise.prediction import USUAL_DELAY
from ddc._premise.simulation import Path
from ddc._premise.standardised import Log
from ddc._premise.timeline import Episode
from ddc._rigs.identification import causality, scan, signals
from ddc._rigs.identification.fit import MOST_LATENESS
from ddc._rigs.identification.plain import PlainFit, plain_fit
from ddc._rigs.identification.refinement import poles
from ddc._rigs.identification.superposition import alone, dithered
from ddc._support.linalg import BREAKDOWNS
from ddc.dataset import Dataset

# A fit by simulation needs this many rows, and has unknowns for each of at most so many runs.
_LEAST_ROWS = 16
_MOST_EXPERIMENTS = 12
# With fewer transitions for each signal, the criterion cannot tell lateness from chance.
_ROWS_FOR_LATENESS = 12
# A dead time takes this share of a test at most. A loop that was running has seen several, and a
# longer one would only let a fit skip what it cannot explain.
_LONGEST_IN_TEST = 0.75
_LONGEST_IN_LOOP = 0.15


@attrs.frozen(eq=False)
class Experiment:
    """The ``data`` of a law that acts once in ``stride`` rows. A *step* is one such stride.

    Attributes
    ----------
    steps, log
        The transitions from one step to the next, and the same as standardised signals.
    episodes
        The same on an even clock; none if the log does not suit fits by simulation. What the
        fits of any loads explain has been taken out of their output.
    is_held
        Whether the inputs rest for most of the time.
    under_feedback
        Whether the outputs seem to have driven the inputs.
    is_narrow_band
        Whether no signal has a slow part. A fit then has a steady-state gain only by extrapolation.
    half_period
        The steps between the switches of the input, if it is an even square wave from a clock.
    least_delay, most_delay
        The first is negative if lateness can be tested. Under feedback a later input explains
        the outputs too.
    guesses, plain
        For the longest episode, if there is one: the starts of a search, and the plain fit.
    """

    data: Dataset
    stride: int
    steps: Dataset
    log: Log
    episodes: list[Episode]
    is_held: bool
    under_feedback: bool
    is_narrow_band: bool
    half_period: int | None
    least_delay: int
    most_delay: int
    guesses: list[scan.Guess]
    plain: PlainFit | None

    @classmethod
    def of(cls, data: Dataset, stride: int = 1, paths: Sequence[Path] = ()) -> "Experiment":
        """Raises a DataError if the transitions have lost their order.

        A single loop with loads has fits by simulation only if ``paths`` has a first fit for its
        input and for each load.
        """
        steps = timeline.averaged(data, stride, bridged=True)
        log = Log.of(steps)
        is_held = signals.is_held(log)
        is_relay = signals.is_relay(log)
        is_long = len(data) >= _ROWS_FOR_LATENESS * (data.n_states + data.n_inputs)
        least_delay = 0
        if stride == 1 and is_long and not is_relay and causality.is_test_signal(log):
            least_delay = -min(MOST_LATENESS, int(log.typical_length / 10))
        half_period = None if is_relay else signals.half_period(log)
        episodes = []
        if (data.n_states, data.n_inputs, len(data.loads)) == (1, 1, len(paths[1:])):
            episodes = simulable_episodes(data, stride)
        if paths:
            episodes = [alone(dithered(episode), paths) for episode in episodes]
        under_feedback = is_relay if is_held else causality.feedback(log).is_notable()
        is_test = is_held and not is_relay
        most_delay = max((longest_delay(each, is_test=is_test) for each in episodes), default=0)
        if paths:
            # A path stays near its first fit, for which the other paths were in view.
            lag = 1 / max(abs(1 - poles(paths[0].denominator)[0]), 1 / len(steps))
            near = paths[0].delay + USUAL_DELAY
            most_delay = min(max(most_delay, near), paths[0].delay + near + int(lag))
        guesses = []
        plain = None
        if episodes:
            with contextlib.suppress(*BREAKDOWNS), np.errstate(all="ignore"):
                guesses = scan.guesses(max(episodes, key=len), most_delay, half_period)
                guesses = [attrs.evolve(guess, others=tuple(paths[1:])) for guess in guesses]
                plain = plain_fit(max(episodes, key=len), guesses, most_delay)
                plain = attrs.evolve(plain, others=tuple(paths[1:]))
        return cls(
            data,
            stride,
            steps,
            log,
            episodes,
            is_held,
            under_feedback=under_feedback,
            is_narrow_band=not is_held and signals.is_narrow_band(log),
            half_period=half_period,
            least_delay=least_delay,
            most_delay=most_delay,
            guesses=guesses,
            plain=plain,
        )


def longest_delay(episode: Episode, *, is_test: bool) -> int:
    """The longest dead time to try. In a *test*, no feedback has made the input."""
    return int((_LONGEST_IN_TEST if is_test else _LONGEST_IN_LOOP) * len(episode))


def simulable_episodes(data: Dataset, stride: int) -> list[Episode]:
    """Those of a log, if it suits fits by simulation, and otherwise none."""
    episodes = timeline.episodes(data, stride, bridged=True)
    longest = max(int(episode.logged.sum()) for episode in episodes)
    return episodes if len(episodes) <= _MOST_EXPERIMENTS and longest >= _LEAST_ROWS else []
