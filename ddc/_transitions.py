"""What the library, but not its users, may ask of a `Dataset`.

A dataset remembers which transitions follow one another, their rows on the logger's clock, and the
log that a regression came from. Methods for these would be public for ever, so they are functions
here. This is the only module that reads the private fields of another.
"""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ddc._support.values import Array, Indices, replaced

if TYPE_CHECKING:
    from ddc.dataset import Dataset

# Periods that differ by less than this share are one period, measured twice.
SAME_PERIOD = 0.01
# Ticks that are this far apart belong to different experiments. No log has so many rows.
ANOTHER_EXPERIMENT = 2**36


def is_same_period(ours: float | None, theirs: float | None) -> bool:
    """A period that is not known is no different from any."""
    return ours is None or theirs is None or math.isclose(ours, theirs, rel_tol=SAME_PERIOD)


def is_same_order(ours: tuple[str, ...] | None, theirs: tuple[str, ...]) -> bool:
    """Signals may have been renamed, but a name that both have must be in the same place."""
    return all(theirs.index(name) == j for j, name in enumerate(ours or ()) if name in theirs)


def regressor_count(data: "Dataset") -> int:
    """The length of ``z = [x; u]``, or of ``[x; u; 1]`` with an offset."""
    return len(data.states) + len(data.inputs) + data.has_offset


def stacked(data: "Dataset", index: slice | Indices = slice(None)) -> Array:
    """The columns ``v = [x⁺; -z]``.

    The residuals of a plant ``Θ = [A B]`` or ``[A B c]`` are ``[I Θ] v``.
    """
    n = len(data.states)
    m = len(data.inputs)
    following = data.next_states[:, index]
    vectors = np.empty((n + regressor_count(data), following.shape[1]))
    vectors[:n] = following
    np.negative(data.states[:, index], out=vectors[n : 2 * n])
    np.negative(data.inputs[:, index], out=vectors[2 * n : 2 * n + m])
    vectors[2 * n + m :] = -1.0 if data._constants is None else -data._constants[index]
    return vectors


def constants(data: "Dataset") -> Array | None:
    """For made-up transitions, what the offset is multiplied by. None if that is 1 throughout."""
    return data._constants


def with_constants(data: "Dataset", values: Array) -> "Dataset":
    return replaced(data, _constants=values)


def padded_errors(data: "Dataset", errors: float | Array | None) -> Array:
    """A bound on the errors of the states and inputs, as a matrix on all the regressors."""
    signals = len(data.states) + len(data.inputs)
    matrix = errors if isinstance(errors, np.ndarray) else (errors or 0.0) * np.eye(signals)
    return np.pad(matrix, (0, regressor_count(data) - len(matrix)))


def successors(data: "Dataset") -> Indices:
    """For each transition, the one that follows it in time, or -1."""
    return data._successors


def ticks(data: "Dataset") -> Indices | None:
    """For each transition, its row on the logger's clock, which tells how long a gap lasts.

    None if the transitions are not stored in the order of time.
    """
    if data._ticks is not None:
        return data._ticks
    links = data._successors
    index = np.arange(len(links))
    if (links < 0).all() or not ((links < 0) | (links == index + 1)).all():
        return None
    earlier_runs = np.cumsum(np.append(False, links[:-1] < 0))
    return np.asarray(index + ANOTHER_EXPERIMENT * earlier_runs)


def unread(data: "Dataset") -> tuple[Indices, Array]:
    """The `ticks` and the inputs of transitions that were left out for their readings alone."""
    if data._unread is None or data._ticks is None:
        return np.zeros(0, dtype=np.intp), np.zeros((len(data.inputs), 0))
    return data._unread


def with_unread(data: "Dataset", clock: Indices, inputs: Array) -> "Dataset":
    order = np.argsort(clock)
    return replaced(data, _unread=(clock[order], inputs[:, order]))


def origin(data: "Dataset") -> Any:
    """The memory and the log of which ``data`` are the whole regression, or None."""
    return data._origin


def linked(
    data: "Dataset", links: Indices, *, ticks: Indices | None = None, origin: Any = None
) -> "Dataset":
    """The same transitions, with ``links`` as their `successors`, and this `ticks` and `origin`."""
    return replaced(data, _successors=links, _ticks=ticks, _origin=origin)


def as_one_run(data: "Dataset") -> "Dataset":
    """The same transitions, each followed by the next."""
    return linked(data, np.append(np.arange(1, data.states.shape[1]), -1))


def system_arguments(data: "Dataset", plant: Array) -> dict[str, Any]:
    """The arguments of the `LinearSystem` ``[A B]`` or ``[A B c]``, named like ``data``."""
    A, B, offset = np.split(plant, np.cumsum([len(data.states), len(data.inputs)]), axis=1)
    labels = {name: getattr(data, name) for name in ("dt", "state_names", "input_names")}
    return {"A": A, "B": B, "offset": offset if data.has_offset else None} | labels
