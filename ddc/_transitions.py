"""What the library, but not its users, may ask of a `Dataset`.

A dataset remembers which transitions follow one another, their rows on the logger's clock, and the
log that a regression came from. Methods for these would be public for ever, so they are functions
here. This is the only module that reads the private fields of another.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ddc._support.values import Array, Indices, replaced
from ddc.dataset import SAME_PERIOD, Dataset
from ddc.errors import DataError


def is_same_period(ours: float | None, theirs: float | None) -> bool:
    """A period that is not known is no different from any."""
    return ours is None or theirs is None or math.isclose(ours, theirs, rel_tol=SAME_PERIOD)


def is_same_order(ours: tuple[str, ...] | None, theirs: tuple[str, ...]) -> bool:
    """Signals may have been renamed, but a name that both have must be in the same place."""
    return all(theirs.index(name) == j for j, name in enumerate(ours or ()) if name in theirs)


def regressor_count(data: Dataset) -> int:
    """The length of ``z = [x; u]``, or of ``[x; u; 1]`` with an offset. Loads count as inputs."""
    return len(data.states) + len(data.inputs) + len(data.load_names) + data.has_offset


def stacked(data: Dataset, index: slice | Indices = slice(None)) -> Array:
    """The columns ``v = [x⁺; -z]``.

    The residuals of a plant ``Θ = [A B]`` or ``[A B c]`` are ``[I Θ] v``.
    """
    data = loads_as_inputs(data)
    n = len(data.states)
    m = len(data.inputs)
    following = data.next_states[:, index]
    vectors = np.empty((n + regressor_count(data), following.shape[1]))
    vectors[:n] = following
    np.negative(data.states[:, index], out=vectors[n : 2 * n])
    np.negative(data.inputs[:, index], out=vectors[2 * n : 2 * n + m])
    vectors[2 * n + m :] = -1.0 if data._constants is None else -data._constants[index]
    return vectors


def loads_as_inputs(data: Dataset) -> Dataset:
    """The same transitions, with the loads as the last inputs."""
    if not data.load_names:
        return data
    names = data.input_names + data.load_names
    signals = np.vstack([data.inputs, data.loads])
    return replaced(data, inputs=signals, input_names=names, _loads=None, load_names=())


def without_loads(data: Dataset) -> Dataset:
    return replaced(data, _loads=None, load_names=(), _unread=None)


def with_roles(data: Dataset, inputs: Sequence[int]) -> Dataset:
    """With only these of the inputs and loads as inputs, and all others as loads, in order."""
    joined = loads_as_inputs(data)
    loads = [j for j in range(len(joined.inputs)) if j not in inputs]
    known = data._unread
    return replaced(
        data,
        inputs=joined.inputs[list(inputs)],
        input_names=tuple(joined.input_names[j] for j in inputs),
        _loads=joined.inputs[loads] if loads else None,
        load_names=tuple(joined.input_names[j] for j in loads),
        _unread=None if known is None else (known[0], known[1][[*inputs, *loads]]),
    )


def without_outputs(data: Dataset, ignored: Sequence[int]) -> Dataset:
    """Raises a DataError unless those measured signals exist, and leave another."""
    if not len(ignored):
        return data
    kept = [j for j in range(len(data.states)) if j not in ignored]
    if not kept or len(kept) + len(ignored) != len(data.states):
        raise DataError(f"The signals to leave out are not among the {len(data.states)} measured.")
    names = tuple(data.state_names[j] for j in kept)
    return replaced(
        data, states=data.states[kept], next_states=data.next_states[kept], state_names=names
    )


def with_constants(data: Dataset, values: Array) -> Dataset:
    """For made-up transitions, what the offset is multiplied by. Otherwise that is 1 throughout."""
    return replaced(data, _constants=values)


def padded_errors(data: Dataset, errors: float | Array | None) -> Array:
    """A bound on the errors of the states and inputs, as a matrix on all the regressors."""
    signals = len(data.states) + len(data.inputs)
    matrix = errors if isinstance(errors, np.ndarray) else (errors or 0.0) * np.eye(signals)
    return np.pad(matrix, (0, regressor_count(data) - len(matrix)))


def successors(data: Dataset) -> Indices:
    """For each transition, the one that follows it in time, or -1."""
    return data._successors


def unread(data: Dataset) -> tuple[Indices, Array]:
    """The `ticks`, inputs and loads of transitions that were left out for their readings alone."""
    if data._unread is None or data._ticks is None:
        return np.zeros(0, dtype=np.intp), np.zeros((len(data.inputs) + len(data.loads), 0))
    return data._unread


def with_unread(data: Dataset, clock: Indices, inputs: Array) -> Dataset:
    order = np.argsort(clock)
    return replaced(data, _unread=(clock[order], inputs[:, order]))


def origin(data: Dataset) -> Any:
    """The memory and the log of which ``data`` are the whole regression, or None."""
    return data._origin


def system_arguments(data: Dataset, plant: Array) -> dict[str, Any]:
    """The arguments of the `LinearSystem` ``[A B]`` or ``[A B c]``, named like ``data``.

    It leaves out the effect of any loads.
    """
    sizes = [len(data.states), len(data.inputs), len(data.load_names)]
    A, B, _, offset = np.split(plant, np.cumsum(sizes), axis=1)
    labels = {name: getattr(data, name) for name in ("dt", "state_names", "input_names")}
    return {"A": A, "B": B, "offset": offset if data.has_offset else None} | labels
