"""A log as the report draws it: on an even clock, with its faulty stretches marked."""

from collections.abc import Sequence

import attrs
import numpy as np
from numpy.typing import NDArray

from ddc._premise.runs import Run, is_ordered, positions
from ddc._premise.timeline import Episode, episodes
from ddc._support.values import Array
from ddc._transitions import loads_as_inputs
from ddc.dataset import Dataset

# More samples than this would not be legible.
_MOST_SAMPLES = 20_000


@attrs.frozen(eq=False)
class Trace:
    """One experiment. In its ``run``, straight lines stand for the readings of faulty stretches.

    ``logged`` has the next outputs above the inputs, as they were.
    """

    run: Run
    logged: Array
    is_faulty: NDArray[np.bool_]


def traces_of(data: Dataset, omitted: Sequence[int], stride: int) -> list[Trace]:
    """The head of a log, with its short gaps bridged. Transitions in no order are runs of one."""
    head = loads_as_inputs(data[: _MOST_SAMPLES * stride])
    is_omitted = np.isin(np.arange(len(head)), omitted)
    if not is_ordered(head):
        whole = Run(head.states, head.inputs, head.next_states)
        signals = np.vstack([head.next_states, head.inputs])
        return [Trace(whole[t : t + 1], signals[:, [t]], is_omitted[[t]]) for t in range(len(head))]
    found = episodes(head)
    ends = np.cumsum([episode.logged.sum() for episode in found])[:-1]
    masks = np.split(is_omitted[np.concatenate(positions(head))], ends)
    return [_trace(*pair, stride) for pair in zip(found, masks, strict=True)]


def _trace(episode: Episode, is_omitted: NDArray[np.bool_], stride: int) -> Trace:
    is_faulty = np.zeros(len(episode), dtype=bool)
    is_faulty[episode.logged] = is_omitted
    mended = _mended(episode, is_faulty) if 0 < is_faulty.mean() < 1 else episode
    if stride > 1:
        episode, mended = episode.averaged(stride), mended.averaged(stride)
        is_faulty = episode.logged & ~mended.logged
    run = Run(mended.outputs[:, :-1], mended.inputs, mended.outputs[:, 1:])
    return Trace(run, np.vstack([episode.outputs[:, 1:], episode.inputs]), is_faulty)


def _mended(episode: Episode, is_faulty: NDArray[np.bool_]) -> Episode:
    sound = np.flatnonzero(~is_faulty)
    read = np.union1d(sound, sound + 1)
    outputs = [np.interp(np.arange(len(y)), read, y[read]) for y in episode.outputs]
    inputs = [np.clip(u, u[sound].min(), u[sound].max()) for u in episode.inputs]
    return attrs.evolve(
        episode,
        outputs=np.array(outputs),
        inputs=np.array(inputs),
        unread=np.flatnonzero(is_faulty),
    )
