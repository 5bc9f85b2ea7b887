"""The rows of a log that say nothing of the plant, and are left out.

A stretch of a single loop is *suspect* by its shape: the sensor holds one reading and then jumps,
an input lies far outside its range, or it is the end of the log. It is faulty only if the plain fit
also misses it by far. So a rig that merely rests, or kicks, keeps its rows.
"""

import contextlib
from collections.abc import Callable

import attrs
import numpy as np
from numpy.typing import NDArray

from ddc._premise.runs import positions, without
from ddc._premise.timeline import Episode
from ddc._rigs.identification import scan, spikes
from ddc._rigs.identification.experiment import longest_delay, simulable_episodes
from ddc._rigs.identification.output_error import begins_at_rest
from ddc._rigs.identification.plain import DECISIVE, PlainFit, plain_fit
from ddc._rigs.identification.superposition import alone, superposition
from ddc._support.linalg import BREAKDOWNS
from ddc._support.values import Array, Indices
from ddc.dataset import Dataset

# A jump is this many times the changes that follow it. A wild input lies as many ranges outside.
_ABRUPT = 3
# A miss counts from this share of the output's range on, however quiet the sensor is,
_VISIBLE = 0.02
# and at the end of the log from this share, which a mere curve in the gain does not reach.
_UPSET = 0.15
# An upset is looked for after this share of the log.
_HEAD = 0.7

Mask = NDArray[np.bool_]


@attrs.frozen(eq=False)
class Fault:
    """The positions of some transitions, and what is wrong with them."""

    cause: str
    transitions: Indices


def faults(data: Dataset) -> list[Fault]:
    """Each is looked for in what the earlier ones leave."""
    found: list[Fault] = []
    for cause, find in [
        ("spikes", spikes.gross),
        ("spikes in a load", spikes.in_loads),
        ("a sensor that sticks or reads an error code", _in_single_loop(_stuck)),
        ("an input far outside its range", _in_single_loop(_wild_inputs)),
        ("spikes", spikes.unexplained),
        ("an upset that no fit to the earlier rows explains", _in_single_loop(_upset)),
    ]:
        earlier = omitted(found)
        own = np.delete(np.arange(len(data)), earlier)[find(without(data, earlier))]
        # The rest before a step may be a single row, and the log says nothing without it.
        kept = np.delete(data.inputs, np.append(earlier, own), axis=1)
        if len(own) and kept.size and (np.ptp(kept, axis=1) > 0).all():
            found.append(Fault(cause, own))
    return found


def omitted(found: list[Fault]) -> Indices:
    """The transitions of all the faults."""
    return np.sort(np.concatenate([np.zeros(0, np.intp), *(f.transitions for f in found)]))


def _in_single_loop(find: Callable[[Episode], Mask]) -> Callable[[Dataset], Indices]:
    """From a function of one episode's rows, one of a log's transitions."""

    def in_data(data: Dataset) -> Indices:
        is_single = (data.n_states, data.n_inputs) == (1, 1)
        episodes = simulable_episodes(data, 1) if is_single else []
        masks = [np.zeros(len(episode), dtype=bool) for episode in episodes]
        for episode, mask in zip(episodes, masks, strict=True):
            if 2 * episode.logged.sum() > len(data) and np.ptp(episode.inputs[0]):
                with contextlib.suppress(*BREAKDOWNS), np.errstate(all="ignore"):
                    mask |= find(episode)
        is_faulty = [mask[episode.logged] for episode, mask in zip(episodes, masks, strict=True)]
        order = np.concatenate(positions(data))
        return order[np.concatenate(is_faulty)] if episodes else order[:0]

    return in_data


def _fitted(episode: Episode, ignored: Mask) -> tuple[PlainFit, float]:
    """The plain fit to the other rows, and the least miss that stands out from its errors."""
    logged = episode.logged & ~ignored
    rows = np.flatnonzero(logged)
    y = np.interp(np.arange(-1, len(episode)), rows, episode.outputs[0, rows + 1])
    rest = attrs.evolve(episode, outputs=y[None], logged=logged, unread=np.flatnonzero(~logged))
    most_delay = longest_delay(rest, is_test=begins_at_rest(rest))
    if len(rest.inputs) > 1:
        rest = alone(rest, superposition(rest, len(rest) // 2).paths)
    fit = plain_fit(rest, scan.guesses(rest, most_delay), most_delay)
    errors = fit.errors + episode.outputs[0, 1:] - y[1:]
    noise = spikes.SIGMAS * spikes.usual_size(errors[logged])
    return attrs.evolve(fit, errors=errors), max(noise, _VISIBLE * float(np.ptp(y)))


def _stuck(episode: Episode) -> Mask:
    """The plateaus that a fit misses, taken out one reading at a time."""
    y = episode.outputs[0, 1:]
    suspects = _plateaus(y)
    is_faulty = np.zeros(len(y), dtype=bool)
    if not suspects.any() or suspects.all():
        return is_faulty
    # An error code may be too large to square.
    room = _ABRUPT * np.ptp(y[~suspects])
    tamed = np.clip(episode.outputs, y[~suspects].min() - room, y[~suspects].max() + room)
    episode = attrs.evolve(episode, outputs=tamed)
    fit, far = _fitted(episode, suspects)
    is_left = suspects & (np.abs(fit.errors) > far)
    # The fit above may have needed an innocent plateau, such as the rest before a step.
    while is_left.any():
        again, own_far = _fitted(episode, is_faulty)
        errors = np.abs(again.errors) * is_left
        # A fit can also meet a faulty plateau, at the cost of all the other rows.
        if errors.max() <= far and DECISIVE * own_far <= far:
            break
        is_faulty |= suspects & (y == y[errors.argmax()])
        is_left &= ~is_faulty
    # A reading also begins the next transition.
    return np.asarray(is_faulty | np.append(False, is_faulty[:-1]))


def _plateaus(y: Array) -> Mask:
    """Readings that are held far longer than usual, and that end in a jump or with the log."""
    changes = np.abs(np.diff(y, append=np.inf))
    ends = np.flatnonzero(changes) + 1
    lengths = np.diff(ends, prepend=0)
    # A slow sensor holds every reading.
    is_long = lengths > spikes.LONGEST_BURST * np.median(lengths)
    resolution = changes[ends - 1].min()
    for j in np.flatnonzero(is_long[:-1]):
        following = np.median(changes[ends[j] : ends[j] + 2 * spikes.LONGEST_BURST])
        is_long[j] = changes[ends[j] - 1] > _ABRUPT * max(following, resolution)
    return np.repeat(is_long, lengths)


def _wild_inputs(episode: Episode) -> Mask:
    """Those that the rig cannot have got, since it follows them better once they are clipped."""
    u = episode.inputs[0]
    low, high = np.quantile(u, [spikes.RARE, 1 - spikes.RARE], method="nearest")
    is_wild = (np.abs(u - np.clip(u, low, high)) > _ABRUPT * (high - low)) & (low < high)
    # A controller's kick reaches far too, but passes through the values on its way.
    tame = u[~is_wild]
    is_wild &= np.abs(u - np.clip(u, tame.min(), tame.max())) > np.ptp(tame)
    if not is_wild.any():
        return np.asarray(is_wild)
    clipped = np.vstack([np.clip(u, tame.min(), tame.max()), episode.inputs[1:]])
    tamed, logged = (
        _fitted(each, ~episode.logged)[0]
        for each in (attrs.evolve(episode, inputs=clipped), episode)
    )
    return np.asarray(is_wild & (tamed.misfit < logged.misfit))


def _upset(episode: Episode) -> Mask:
    """The end of a log, from where it leaves the fit to its head for good."""
    rows = np.arange(len(episode))
    is_tail = rows >= _HEAD * len(rows)
    head, far = _fitted(episode, is_tail)
    size = np.ptp(episode.outputs)
    if (
        far > _UPSET * np.ptp(episode.outputs[0, 1:][~is_tail])
        or abs(head.errors[-1]) < _UPSET * size
    ):
        return rows < 0
    # The head may only have left a slow lag open, which a fit to all rows then settles.
    whole, _ = _fitted(episode, rows < 0)
    if np.mean(head.errors[~is_tail] ** 2) > DECISIVE * np.mean(whole.errors**2):
        return rows < 0
    # A longer head finds the onset more finely.
    head, far = _fitted(episode, rows > rows[np.abs(head.errors) <= far].max())
    return np.asarray(rows > rows[np.abs(head.errors) <= far / spikes.SIGMAS].max())
