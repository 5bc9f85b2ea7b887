"""MATLAB workspaces: scipy loads the plain arrays, and mat-io the objects and version 7.3.

A workspace often holds things that only MATLAB can load. So only what was asked for is loaded, and
mat-io is needed only if that is inside an object.
"""

import contextlib
import importlib
import io
import math
import re
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from ddc._rigs.logs import _arrays, _files, _mat_elements
from ddc._rigs.logs._columns import Request, Table, fold
from ddc._rigs.logs._mat_elements import Entry
from ddc._rigs.logs._variables import Variable, flatten
from ddc._support import extras
from ddc.errors import DataError

_KIND = "a MAT-file"


def read(raw: bytes, request: Request) -> Table:
    """With scipy if that is enough, since mat-io is optional."""
    if raw[124:128] == b"\0\2IM":
        return _arrays.table(_with_matio(raw, request, "MAT-files of version 7.3"), request)
    scipy_io = extras.require("scipy.io", "mat")
    with _files.parsing(_KIND):
        entries = _mat_elements.entries(raw)
        if entries is None:
            entries = _entries(scipy_io.whosmat(io.BytesIO(raw)))
        variables = _load(
            lambda names: scipy_io.loadmat(io.BytesIO(raw), variable_names=names),
            entries,
            request,
            objects=False,
        )
    if request.has_positions and any(entry.kind.endswith("table") for entry in entries):
        return _arrays.table(_with_matio(raw, request, "MATLAB tables"), request)
    try:
        return _arrays.table(variables, request)
    except DataError as error:
        if not _mat_elements.has_objects(raw):
            raise
        # What is missing may be inside an object.
        try:
            variables = _with_matio(raw, request, "MATLAB tables and other objects")
        except (ImportError, DataError) as obstacle:
            raise DataError(f"{error} The file also holds objects. {obstacle}") from None
    return _arrays.table(variables, request)


def _with_matio(raw: bytes, request: Request, subject: str) -> list[Variable]:
    # mat-io takes only paths, and the source may be an open file.
    with (
        _files.parsing(_KIND),
        _libraries(subject) as (h5py, matio),
        tempfile.TemporaryDirectory() as folder,
    ):
        path = Path(folder, "log.mat")
        path.write_bytes(raw)
        if h5py.is_hdf5(path):
            sizes: list[int] = []
            with h5py.File(path) as file:
                file.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
            _files.require_bytes(sum(sizes), "the file unpacks to")
        return _load(
            lambda names: matio.load_from_mat(path, variable_names=list(names)),
            _entries([(name, *details) for name, details in matio.whosmat(path).items()]),
            request,
            objects=True,
        )


@contextlib.contextmanager
def _libraries(subject: str) -> Iterator[tuple[Any, Any]]:
    """h5py and mat-io, with text held in the plain way for as long as they are used.

    On import, mat-io switches pandas 2 to a kind of string that needs pyarrow. That must neither
    reach the caller, nor be left on while a table is loaded.
    """
    with contextlib.ExitStack() as stack:
        try:
            pandas = importlib.import_module("pandas")
            is_switched = pandas.__version__.startswith("2.")
            if is_switched:
                stack.enter_context(pandas.option_context("future.infer_string", False))
            libraries = importlib.import_module("h5py"), importlib.import_module("matio")
            if is_switched:
                pandas.set_option("future.infer_string", False)
        except ImportError as error:
            advice = "Install it with `pip install mat-io`."
            raise ImportError(f"{subject} need mat-io. {advice}") from error
        yield libraries


def _entries(contents: list[tuple[str, tuple[int, ...], str]]) -> list[Entry]:
    return [Entry(name, kind, math.prod(shape)) for name, shape, kind in contents]


def _load(
    load: Callable[[list[str]], dict[str, Any]],
    entries: list[Entry],
    request: Request,
    *,
    objects: bool,
) -> list[Variable]:
    """Load what is asked for and what may contain it; the rest is only listed."""
    roots = {re.split(r"[.\[]", name)[0] for name in (*request.names, fold(str(request.time)))}
    containers = ("struct", "table", "timetable") if objects else ("struct",)
    asked = [e for e in entries if fold(e.name) in roots]
    others = [
        e for e in entries if e not in asked and (request.has_positions or e.kind in containers)
    ]
    _files.require_shape(0, sum(entry.size for entry in asked + others))
    values = load([entry.name for entry in asked]) if asked else {}
    for entry in others:
        try:
            values[entry.name] = load([entry.name])[entry.name]
        except ImportError:
            raise
        except Exception:
            # A workspace may hold things that only MATLAB can load, and nobody asked for this one.
            continue
    return [variable for e in entries for variable in flatten(e.name, values.get(e.name))]
