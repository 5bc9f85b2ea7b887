"""Saved arrays: MATLAB workspaces and numpy's files."""

import io
import math
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from ddc._support import extras
from ddc.errors import DataError
from ddc.logs import _files, _mat_checks
from ddc.logs._columns import Column, Request, Table, fold, listing, select

Variables = dict[str, NDArray[Any] | None]


def read_numpy(raw: bytes, request: Request) -> Table:
    with _files.parsing("a numpy file"):
        if raw.startswith(np.lib.format.MAGIC_PREFIX):
            variables = dict(_flatten("", np.load(io.BytesIO(raw), allow_pickle=False)))
        else:
            variables = {}
            with np.load(io.BytesIO(raw), allow_pickle=False) as archive:
                for name in archive.files:
                    variables.update(_flatten(name, _member(archive, name)))
    return _table(variables, request)


def read_mat(raw: bytes, request: Request) -> Table:
    if raw.startswith(b"MATLAB 7.3"):
        raise DataError("MAT-files of version 7.3 cannot be read. Save it with save(..., '-v7').")
    scipy_io = extras.require("scipy.io", "mat")
    with _files.parsing("a MAT-file"):
        _mat_checks.check(raw)
        contents = scipy_io.whosmat(io.BytesIO(raw))
        # The rest of a workspace is left alone: it may hold objects that only MATLAB can load.
        roots = {name.partition(".")[0] for name in request.names} | {fold(str(request.time))}
        wanted = {
            name: math.prod(shape)
            for name, shape, kind in contents
            if _has_positions(request) or kind == "struct" or fold(name) in roots
        }
        _files.require_shape(0, sum(wanted.values()))
        loaded = scipy_io.loadmat(io.BytesIO(raw), variable_names=list(wanted))
        variables: Variables = {}
        for name, _, _ in contents:
            variables.update(_flatten(name, loaded.get(name)))
    return _table(variables, request)


def _member(archive: Any, name: str) -> Any:
    """An array, or None in place of a pickle, which matters only if it is asked for."""
    try:
        return archive[name]
    except ValueError as error:
        if "allow_pickle" not in str(error):
            raise
        return None


def _flatten(name: str, value: Any) -> Iterator[tuple[str, NDArray[Any] | None]]:
    """The fields of a struct or a record array are variables too, called ``name.field``."""
    if not isinstance(value, np.ndarray):
        yield name, None
    elif value.dtype.names:
        for field in value.dtype.names:
            yield from _flatten(f"{name}.{field}" if name else field, value[field])
    elif value.dtype.kind == "O" and value.size == 1:
        yield from _flatten(name, value.item())
    else:
        yield name, value


def _table(variables: Variables, request: Request) -> Table:
    names, arrays = list(variables), list(variables.values())
    if _has_positions(request):
        signals = _only_matrix(variables)
        names, arrays = [c.name for c in signals], [c.values for c in signals]
    selection = select(request, names)
    for j in selection.states + selection.inputs:
        if (array := arrays[j]) is not None and array.dtype.kind in "mM":
            raise DataError(f"{names[j]!r} holds times, so it can only be the time column.")
    columns = {j: _signals(names[j], arrays[j]) for j in selection.positions}
    lengths = {names[j]: len(columns[j][0].values) for j in selection.positions}
    length = max(lengths.values())
    if any(lengths[names[j]] < length - (j in selection.inputs) for j in selection.positions):
        found = ", ".join(f"{name!r} has {count}" for name, count in lengths.items())
        raise DataError(
            f"the variables differ in their number of samples: {found}. Only inputs may be "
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
    return Table(states, inputs, times[0] if times else None, "index", np.arange(length))


def _has_positions(request: Request) -> bool:
    return any(isinstance(key, int) for key in (*request.states, *request.inputs, request.time))


def _only_matrix(variables: Variables) -> list[Column]:
    """Positions count the signals of a file's only array."""
    arrays = [(name, a) for name, a in variables.items() if a is None or a.size > 1]
    if len(arrays) != 1:
        raise DataError(
            "positions need a file with a single array. Choose variables by name, from "
            f"{listing(variables)}."
        )
    return _signals(*arrays[0])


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
