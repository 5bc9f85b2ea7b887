"""Saved arrays: choose signals among named variables, and load those of numpy's files.

MATLAB workspaces come here too, once they are loaded. A matrix does not say which of its axes is
time, so the longer one is taken, and a square matrix is refused.
"""

import io
import re
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from ddc._rigs.logs import _clock, _files
from ddc._rigs.logs._columns import Column, Request, Table, listing, matches, select
from ddc._rigs.logs._variables import Variable, flatten
from ddc.errors import DataError

_INDEXED = re.compile(r"(.+)\[(\d{1,9})\]")


def read_numpy(raw: bytes, request: Request) -> Table:
    """An ``.npy`` or ``.npz`` file. Pickles are never loaded."""
    with _files.parsing("a numpy file"):
        if raw.startswith(np.lib.format.MAGIC_PREFIX):
            variables = list(flatten("", np.load(io.BytesIO(raw), allow_pickle=False)))
        else:
            with np.load(io.BytesIO(raw), allow_pickle=False) as archive:
                variables = [v for name in archive for v in flatten(name, _member(archive, name))]
    return table(variables, request)


def _member(archive: Any, name: str) -> Any:
    """An array, or None in place of a pickle, which matters only if it is asked for."""
    try:
        return archive[name]
    except ValueError as error:
        if "allow_pickle" not in str(error):
            raise
        return None


def table(variables: list[Variable], request: Request) -> Table:
    """The requested signals, from all the variables of a file."""
    if request.has_positions:
        variables = [(column.name, column.values) for column in _only_matrix(variables)]
    else:
        variables = variables + _derived(variables, request)
    names = [name for name, _ in variables]
    arrays = [array for _, array in variables]
    selection = select(request, names)
    if selection.time_parts:
        raise DataError("time must be one variable in a file of arrays.")
    for j in selection.states + selection.inputs:
        if (array := arrays[j]) is not None and array.dtype.kind in "mM":
            raise DataError(f"{names[j]!r} holds times, so it can only be the time column.")
    columns = {j: _signals(names[j], arrays[j]) for j in selection.positions}
    lengths = {names[j]: len(columns[j][0].values) for j in selection.positions}
    length = max(lengths.values())
    # The last input has no effect that was measured, so it may be missing.
    needed = {j: length - 1 if j in selection.inputs else length for j in selection.positions}
    if any(lengths[names[j]] < least for j, least in needed.items()):
        counts = ", ".join(f"{name!r} has {count}" for name, count in lengths.items())
        raise DataError(
            f"the variables differ in their number of samples: {counts}. Only inputs may be "
            "shorter, by one."
        )
    times = [] if selection.time is None else columns[selection.time]
    if len(times) > 1:
        raise DataError(f"time must be a vector, but {request.time!r} has {len(times)} columns.")
    inputs = [
        attrs.evolve(c, values=np.append(c.values, [np.nan] * (length - len(c.values))))
        for j in selection.inputs
        for c in columns[j]
    ]
    states = [column for j in selection.states for column in columns[j]]
    loads = sum(len(columns[j]) for j in selection.inputs[::-1][: request.loads])
    time = times[0] if times else None
    found = Table(states, inputs, time, "index", np.arange(length), names, loads=loads)
    clocks = [
        Column(name, array.ravel())
        for j, (name, array) in enumerate(variables)
        if j not in columns and array is not None and _may_be_clock(name, array, length)
    ]
    return attrs.evolve(found, other_clocks=clocks)


def _may_be_clock(name: str, array: NDArray[Any], length: int) -> bool:
    is_named = array.dtype.kind in "if" and bool(_clock.NAME.fullmatch(name))
    return array.size == length and (is_named or array.dtype.kind in "mM")


def _derived(variables: list[Variable], request: Request) -> list[Variable]:
    """Variables for the names asked for that are short for another, or a column of a matrix."""
    names = [name for name, _ in variables]
    derived = []
    time = None if request.time_is_optional else request.time
    for key in dict.fromkeys((*request.states, *request.inputs, time)):
        if not isinstance(key, str) or len(matches(key, names)) == 1:
            continue
        key = key.strip()
        if found := _find(key, variables):
            derived.append((key, found[1]))
        elif (indexed := _INDEXED.fullmatch(key)) and (found := _find(indexed[1], variables)):
            signals = _signals(*found)
            if int(indexed[2]) >= len(signals):
                raise DataError(
                    f"{key!r} does not exist: signals count from 0, and {found[0]!r} has "
                    f"{len(signals)}."
                )
            derived.append((key, signals[int(indexed[2])].values))
    return derived


def _find(key: str, variables: list[Variable]) -> Variable | None:
    """The variable of this name or, failing that, the one whose name ends with it."""
    names = [name for name, _ in variables]
    depth = key.count(".") + 1
    found = matches(key, names) or matches(key, [".".join(n.split(".")[-depth:]) for n in names])
    if len(found) > 1:
        raise DataError(
            f"{key!r} is ambiguous: it could be {listing(names[j] for j in found)}. Give a name "
            f"that only one variable has, from {listing(names)}."
        )
    return variables[found[0]] if found else None


def _only_matrix(variables: list[Variable]) -> list[Column]:
    """Positions count the signals of a file's only array, which may have a second name."""
    arrays = {id(a): (name, a) for name, a in variables if a is not None and a.size > 1}
    if len(arrays) != 1:
        raise DataError(
            "positions need a file with a single array. Choose variables by name, from "
            f"{listing(name for name, _ in variables)}; 'name[0]' is the first signal of a matrix."
        )
    return _signals(*arrays.popitem()[1])


def _signals(name: str, array: NDArray[Any] | None) -> list[Column]:
    """The signals of a vector or a matrix, whose longer axis is time."""
    label = repr(name) if name else "the array"
    if array is None or array.dtype.kind not in "biufmM":
        found = "complex numbers" if array is not None and array.dtype.kind == "c" else None
        raise DataError(
            f"{label} must hold real numbers, but holds "
            f"{found or 'text, a sparse matrix or objects (pickles are never loaded)'}."
        )
    _files.require_shape(max(array.shape, default=0), array.size)
    matrix = np.atleast_2d(array.squeeze())
    if matrix.ndim > 2 or not matrix.size or matrix.shape[0] == matrix.shape[1] > 1:
        raise DataError(
            f"{label} has shape {array.shape}, but must be a vector, or a matrix with more "
            "samples than signals. Save each signal as a vector."
        )
    matrix = matrix.T if matrix.shape[0] > matrix.shape[1] else matrix
    if matrix.dtype.kind in "mM":
        return [Column(name, row) for row in matrix]
    return [
        Column(f"{name}[{i}]" if name and len(matrix) > 1 else name, row.astype(np.float64))
        for i, row in enumerate(matrix)
    ]
