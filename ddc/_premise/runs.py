"""The unbroken runs of a dataset, in the order of time.

A dataset is a set of transitions, which may be stored in any order. Whatever needs a signal's past
takes it from here, and so never reaches across a gap.
"""

from collections.abc import Sequence

import attrs
import numpy as np

from ddc._support.values import Array, Indices
from ddc._transitions import loads_as_inputs, successors, with_unread
from ddc.dataset import Dataset, ticks
from ddc.errors import DataError


@attrs.frozen(eq=False)
class Run:
    """Transitions in the order of time: ``y``, ``u`` and ``y⁺``."""

    outputs: Array
    inputs: Array
    following: Array

    def __len__(self) -> int:
        return int(self.outputs.shape[1])

    def __getitem__(self, part: slice) -> "Run":
        return Run(self.outputs[:, part], self.inputs[:, part], self.following[:, part])

    def differenced(self) -> "Run":
        return Run(np.diff(self.outputs), np.diff(self.inputs), np.diff(self.following))

    def tapped(self, taps: Sequence[tuple[int, int]]) -> "Run":
        """With these inputs, each so many steps earlier, on the transitions that have them all."""
        longest = max(steps for _, steps in taps)
        rest = self[longest:]
        inputs = [self.inputs[j, longest - steps :][: len(rest)] for j, steps in taps]
        return Run(rest.outputs, np.array(inputs), rest.following)


def positions(data: Dataset) -> list[Indices]:
    """The transitions of each run, in the order of time."""
    links = successors(data)
    index = np.arange(len(data))
    if ((links < 0) | (links == index + 1)).all():
        return np.split(index, np.flatnonzero(links[:-1] < 0) + 1)
    chains = []
    unseen = np.ones(len(data), dtype=bool)
    for t in np.setdiff1d(index, links):
        chain = []
        while t >= 0 and unseen[t]:
            chain.append(t)
            unseen[t] = False
            t = links[t]
        chains.append(np.array(chain))
    return chains


def without(data: Dataset, omitted: Sequence[int] | Indices) -> Dataset:
    """The other transitions. A run breaks where one is left out.

    The inputs of those are remembered as `unread`, unless they lie outside the range of the others.
    """
    if not len(omitted):
        return data
    if not 0 <= min(omitted) <= max(omitted) < len(data):
        raise DataError(f"The transitions to leave out are not among the {len(data)} given.")
    kept = data[np.delete(np.arange(len(data)), omitted)]
    if (clock := ticks(data)) is None:
        return kept
    index = np.unique(omitted)
    signals = loads_as_inputs(data).inputs
    usual = loads_as_inputs(kept).inputs
    inputs = signals[:, index].T
    is_usual = (usual.min(axis=1) <= inputs) & (inputs <= usual.max(axis=1))
    index = index[is_usual.all(axis=1)]
    return with_unread(kept, clock[index], signals[:, index])


def is_ordered(data: Dataset) -> bool:
    """Whether any transition is known to follow another."""
    return bool((successors(data) >= 0).any())


def require_order(data: Dataset) -> None:
    """Raise a DataError if no transition is known to follow another."""
    if len(data) > 1 and not is_ordered(data):
        raise DataError(
            "These transitions have lost their order in time, or each is a run too short for a "
            "memory: none is known to follow another. Build the data with "
            "Dataset.from_trajectory or read_log."
        )


def runs_of(data: Dataset) -> list[Run]:
    """The unbroken runs. Raises a DataError if the data have lost their order."""
    require_order(data)
    arrays = data.states, data.inputs, data.next_states
    return [Run(*(array.take(run, axis=1) for array in arrays)) for run in positions(data)]
