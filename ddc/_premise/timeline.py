"""A log on an even clock, with its short gaps bridged.

A simulation, or a mean over many rows, cannot start afresh at every dropped sample: the dead time
may be longer than the stretch between two of them. So runs that a short gap separates are joined.
A *bridged* log also runs on through a fault of the sensor, however long, with its logged inputs.
"""

import attrs
import numpy as np
from numpy.typing import NDArray

from ddc._premise.runs import positions, require_order
from ddc._support.values import Array, Indices, replaced
from ddc._transitions import loads_as_inputs, unread, with_roles
from ddc.dataset import Dataset, linked, ticks
from ddc.errors import DataError

# A gap is bridged if it lasts this many rows at most, or this share of the log.
_SHORT_GAP = 5
_SHORT_SHARE = 0.02
# An input that usually changes by more than this share of its range cannot be interpolated.
_SMOOTH = 0.05
# An input has jumped in a gap if it changed by this many times as much as it usually does.
_JUMP = 10


@attrs.frozen(eq=False)
class Episode:
    """One experiment of ``R`` rows. In its gaps, the signals are interpolated.

    Attributes
    ----------
    outputs : (p, R + 1) ndarray
    inputs : (m + l, R) ndarray
        The inputs, and then any loads.
    logged : (R,) ndarray of bool
        Whether the transition from each row to the next is in the data.
    guessed : ndarray of int
        The rows of gaps in which an input jumped, at a time that is not known.
    unread : ndarray of int
        The rows of gaps whose inputs are known.
    """

    outputs: Array
    inputs: Array
    logged: NDArray[np.bool_]
    guessed: Indices = attrs.Factory(lambda: np.zeros(0, dtype=np.intp))
    unread: Indices = attrs.Factory(lambda: np.zeros(0, dtype=np.intp))

    def __len__(self) -> int:
        return len(self.logged)

    def averaged(self, stride: int) -> "Episode":
        """Blocks of rows: the mean of the last ``stride`` outputs, and of the next inputs.

        The largest change of an input falls between two blocks, so a single step loses nothing.
        Blocks that reach back before the log count as not logged. They hold its first input. Nor
        do blocks that are mostly unread.
        """
        changes = np.abs(np.diff(self.inputs, prepend=self.inputs[:, :1]))
        ranges = np.ptp(self.inputs, axis=1, keepdims=True)
        largest = int(np.argmax((changes / np.where(ranges > 0, ranges, 1.0)).max(axis=0)))
        lead = 2 * stride - largest % stride
        count = (lead + len(self)) // stride
        inputs = np.pad(self.inputs, ((0, 0), (lead, 0)), mode="edge")
        outputs = np.pad(self.outputs, ((0, 0), (lead + stride - 1, 0)), mode="edge")
        first_rows = stride * np.arange(count) - lead
        missing = np.bincount((self.unread + lead) // stride, minlength=count)[:count]
        return Episode(
            _block_means(outputs, count + 1, stride),
            _block_means(inputs, count, stride),
            (first_rows >= stride - 1) & (2 * missing <= stride),
        )


def episodes(data: Dataset, stride: int = 1, *, bridged: bool = False) -> list[Episode]:
    """The experiments of a log, in blocks of ``stride`` rows."""
    require_order(data)
    known, inputs = unread(data)
    if not bridged:
        known = known[:0]
    found = []
    signals = loads_as_inputs(data)
    for index, clock in _experiments(data, known):
        # The sensor may have failed before its first reading.
        earlier = known[known < clock[0]][::-1]
        start = clock[0] - np.count_nonzero(earlier == clock[0] - 1 - np.arange(len(earlier)))
        own = np.flatnonzero((start <= known) & (known < clock[-1]))
        found.append(_episode(signals, index, clock - start, known[own] - start, inputs[:, own]))
    return found if stride == 1 else [episode.averaged(stride) for episode in found]


def averaged(data: Dataset, stride: int, *, bridged: bool = False) -> Dataset:
    """The log as transitions from one block of ``stride`` rows to the next."""
    if stride == 1:
        return data
    parts = []
    for episode in episodes(data, stride, bridged=bridged) if stride <= len(data) else []:
        rows = np.flatnonzero(episode.logged)
        if len(rows):
            blocks = replaced(
                loads_as_inputs(data),
                states=episode.outputs[:, rows],
                inputs=episode.inputs[:, rows],
                next_states=episode.outputs[:, rows + 1],
                dt=None if data.dt is None else stride * data.dt,
            )
            is_followed = np.append(np.diff(rows) == 1, False)
            parts.append(linked(blocks, np.where(is_followed, np.arange(1, len(rows) + 1), -1)))
    if not parts:
        raise DataError(
            f"The runs are too short for stride={stride}: none fills two blocks of that many "
            "rows. Record longer runs, or lower the stride."
        )
    return with_roles(Dataset.concatenate(parts), range(data.n_inputs))


def _experiments(data: Dataset, known: Indices) -> list[tuple[Indices, Indices]]:
    """For each experiment, the positions of its transitions in ``data``, and their ticks.

    The ticks in ``known`` are no gap.
    """
    runs = positions(data)
    clock = ticks(data)
    may_guess = len(runs) > 1 and _can_be_interpolated(data.inputs)
    if clock is None or not (may_guess or len(known)):
        return [(run, np.arange(len(run))) for run in runs]
    index = np.concatenate(runs)
    gaps = np.diff(clock[index]) - 1 - np.diff(np.searchsorted(known, clock[index]))
    longest = max(_SHORT_GAP, _SHORT_SHARE * len(data)) if may_guess else 0
    breaks = np.flatnonzero((gaps < 0) | (gaps > longest)) + 1
    return [(own, clock[own]) for own in np.split(index, breaks)]


def _can_be_interpolated(inputs: Array) -> bool:
    usual_change = np.median(np.abs(np.diff(inputs)), axis=1)
    return bool((usual_change <= _SMOOTH * np.ptp(inputs, axis=1)).all())


def _episode(
    data: Dataset, index: Indices, rows: Indices, unread_rows: Indices, unread_inputs: Array
) -> Episode:
    """Put the transitions at ``index`` on these ``rows``, and interpolate what is not known."""
    length = int(rows[-1]) + 1
    outputs = np.full((data.n_states, length + 1), np.nan)
    outputs[:, rows] = data.states[:, index]
    outputs[:, rows + 1] = data.next_states[:, index]
    inputs = np.full((data.n_inputs, length), np.nan)
    inputs[:, rows] = data.inputs[:, index]
    inputs[:, unread_rows] = unread_inputs
    logged = np.zeros(length, dtype=bool)
    logged[rows] = True
    for signal in (*outputs, *inputs):
        missing = np.isnan(signal)
        if missing.any():
            known = np.flatnonzero(~missing)
            signal[missing] = np.interp(np.flatnonzero(missing), known, signal[known])
    has_input = logged.copy()
    has_input[unread_rows] = True
    rows = np.flatnonzero(has_input)
    gaps = np.flatnonzero(~has_input)
    after = np.searchsorted(rows, gaps)
    jumps = np.abs(inputs[:, rows[after]] - inputs[:, rows[after - 1]])
    guessed = gaps
    if len(gaps):
        usual = np.median(np.abs(np.diff(inputs)), axis=1, keepdims=True)
        guessed = gaps[(jumps > _JUMP * usual).any(axis=0)]
    return Episode(outputs, inputs, logged, guessed, unread_rows)


def _block_means(signals: Array, count: int, stride: int) -> Array:
    blocks = signals[:, : count * stride].reshape(len(signals), count, stride)
    return np.asarray(blocks.mean(axis=2))
