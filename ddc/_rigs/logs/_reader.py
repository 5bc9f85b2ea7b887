"""The public function: check its arguments, and hand each source to the reader of its format.

The format is told from the content. Every error and warning is given the name of its source here,
so the readers need not know it.
"""

import contextlib
import functools
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import IO, Any, Protocol

import attrs

from ddc._rigs.logs import (
    _arrays,
    _files,
    _frames,
    _matlab,
    _pairing,
    _resampling,
    _spreadsheets,
    _text,
    _trajectories,
    _workbook,
)
from ddc._rigs.logs._columns import Column, Key, Request, Table, fold
from ddc._support import checks
from ddc.dataset import Dataset
from ddc.errors import DataError, DataWarning

_TIME_UNITS = ("us", "ms", "s", "min", "h")
_UNREADABLE = {
    b"\x1f\x8b": "compressed with gzip. Pass gzip.open(path), or unpack it",
    b"\xfd7zXZ": "compressed with xz. Pass lzma.open(path), or unpack it",
    b"\x89HDF": "an HDF5 file. Load it into a DataFrame, and pass that",
    b"PAR1": "a Parquet file. Load it into a DataFrame, and pass that",
    b"\x80\x04\x95": "a pickle, which is never loaded. Save it as text or .npz",
    b"\x80\x05\x95": "a pickle, which is never loaded. Save it as text or .npz",
}


class _DataFrame(Protocol):
    """Stands for `pandas.DataFrame`, since pandas need not be installed."""

    @property
    def iloc(self) -> Any: ...


Source = str | os.PathLike[str] | IO[Any] | _DataFrame


def read_log(
    source: Source,
    *,
    states: Sequence[str | int] | str | int | None = None,
    outputs: Sequence[str | int] | str | int | None = None,
    inputs: Sequence[str | int] | str | int,
    time: Sequence[str | int] | str | int | None = None,
    dt: float | None = None,
    input_source: Source | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    time_unit: str | None = None,
    resample: bool = False,
    loads: Sequence[str | int] | str | int | None = None,
) -> Dataset:
    r"""Read a log with one row for each sample, as it was saved.

    The input in a row is the one applied from that row to the next. The format, the encoding, the
    delimiter, the decimal mark and the header are detected. Where a file leaves one of them in
    doubt, the error names the argument that settles it.

    Parameters
    ----------
    source : path, open file or pandas.DataFrame
        Delimited text, a workbook (``.xlsx``, ``.xls``, ``.xlsb``, ``.ods``), ``.mat``, ``.npz`` or
        ``.npy``, of at most 1 GiB, packed or unpacked, and 20 million rows.
    states, outputs, inputs : list of str or int
        The columns, or the variables of a file of arrays. Strings are names, in any letter case;
        integers are positions, counted from 0. Give the measured signals as ``states`` or as
        ``outputs``, not both: either way they become ``data.states``.
    time : str or int, or a list of them, optional
        The column of seconds, clock times or timestamps, which gives the period and shows gaps;
        or the columns of a date and a time of day. Without it, every row is taken to follow the
        one before. A log with the newest row first is turned round either way.
    dt : float, optional
        The sampling period. With ``time``, the two must agree, unless the log is resampled.
    input_source : path, open file or pandas.DataFrame, optional
        A second log that holds the ``inputs``, in as many rows as ``source`` or one fewer.
    header : bool, optional
        Whether a row names the columns.
    delimiter : str, optional
        The character between cells. ``" "`` stands for any run of spaces and tabs.
    decimal : {".", ","}, optional
        The decimal mark. The other is then read as a separator of thousands.
    encoding : str, optional
        The encoding of a text file, such as ``"cp1251"``.
    sheet : str or int, optional
        The name or position of a workbook's sheet. By default, the only one with these columns.
    time_unit : {"us", "ms", "s", "min", "h"}, optional
        The unit of a ``time`` of plain numbers. With it, ``dt`` and all times are in seconds.
    resample : bool
        Put an uneven ``time`` on an even grid, of ``dt`` or else of its mean step. Outputs are
        interpolated, and inputs and loads held. A gap of more than ten periods still ends a run.
    loads : list of str or int, optional
        The columns of ``source`` that are measured and act on the plant, but cannot be commanded,
        such as the weather.

    Returns
    -------
    Dataset
        The transitions, named after their columns. They remember which follow one another, so
        `Dataset.hold` and `Dataset.shift_inputs` work.

    Raises
    ------
    DataError
        If the source cannot be read, is ambiguous or too large, lacks a column, has a bad cell or
        holds no transition.
    ImportError
        If the format needs a package that is not installed.

    Warns
    -----
    DataWarning
        Once, if transitions were left out at gaps, repeated times, empty cells or between runs,
        or if the clock is in doubt.

    Examples
    --------
    >>> import io
    >>> log = io.StringIO("t;Level;Pump\n0;1,5;2\n0,5;1,75;0\n1;1,25;0\n")
    >>> data = read_log(log, states=["level"], inputs=["pump"], time="t")
    >>> data
    Dataset(2 transitions, n_states=1, n_inputs=1, dt=0.5)
    >>> data.state_names, data.next_states
    (('level',), array([[1.75, 1.25]]))
    """
    if (states is None) == (outputs is None):
        raise DataError("Give the measured signals once: as outputs=[...] or as states=[...].")
    clock = () if time is None else checks.keys(time, "time")
    commanded = checks.keys(inputs, "inputs")
    uncommanded = () if loads is None else checks.keys(loads, "loads")
    request = Request(
        states=checks.keys(states, "states")
        if outputs is None
        else checks.keys(outputs, "outputs"),
        inputs=commanded + uncommanded,
        time=clock[0] if clock else None,
        time_parts=clock[1:],
        measured="states" if outputs is None else "outputs",
        dt=checks.period(dt),
        header=None if header is None else checks.flag(header, "header"),
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
        sheet=None if sheet is None else checks.key(sheet, "sheet"),
        time_unit=time_unit,
        loads=len(uncommanded),
    )
    _check_clock(request, resample=checks.flag(resample, "resample"))
    _check_dialect(delimiter, decimal, encoding)
    label = _label(source, "source")
    if input_source is not None:
        other_label = _label(input_source, "input_source")
        named_time = request.time if isinstance(request.time, str) else None
        inputs_only = attrs.evolve(
            request, states=(), inputs=commanded, loads=0, time=named_time, time_is_optional=True
        )
        with _blaming(other_label):
            read_other = _reader(input_source)
            other = read_other(inputs_only)
        request = attrs.evolve(request, inputs=uncommanded)
    with _blaming(label):
        table = _reader(source)(request)
        if input_source is not None:
            other = _pairing.with_likely_clock(
                table,
                other,
                lambda name: read_other(attrs.evolve(inputs_only, time=name, time_parts=())),
                request.dt,
            )
            table = _pairing.pair(table, other, request.dt)
        period = request.dt
        if resample and len(table.rows) > 1:
            table, period = _resampling.resampled(table, period)
        data, notes = _trajectories.dataset(table, period)
    if notes:
        warnings.warn(f"{label}: {' '.join(notes)}", DataWarning, stacklevel=2)
    return data


def _reader(source: Any) -> Callable[[Request], Table]:
    """A function that answers any number of requests, though a stream can be read only once."""
    if _frames.is_frame(source):
        parse: Callable[[Request], Table] = functools.partial(_frames.read, source)
    else:
        parse = functools.partial(_read_file, _files.content(source), _label(source, ""))

    def read(request: Request) -> Table:
        table = parse(request)
        _trajectories.require_finite(table)
        table = _trajectories.oldest_first(_in_unit(table, request))
        states = _renamed(table.states, request.states)
        return attrs.evolve(table, states=states, inputs=_renamed(table.inputs, request.inputs))

    return read


def _in_unit(table: Table, request: Request) -> Table:
    """The caller's unit of time overrides any that the file states."""
    if request.time_unit is None or table.time is None:
        return table
    if table.time.values.dtype.kind in "fi":
        return attrs.evolve(table, time=attrs.evolve(table.time, unit=request.time_unit))
    if request.time_is_optional:
        return table
    raise DataError(
        "time_unit is for plain numbers, but this clock has its own unit. Leave it out."
    )


def _check_clock(request: Request, *, resample: bool) -> None:
    unit = request.time_unit
    if unit is not None and not (isinstance(unit, str) and unit in _TIME_UNITS):
        raise DataError(f"time_unit must be one of {_TIME_UNITS}, not {unit!r}.")
    if request.time is None and (unit or resample):
        argument = "resample" if resample else "time_unit"
        raise DataError(f"{argument} needs the log's clock. Name its column with time=.")


def _renamed(columns: list[Column], keys: tuple[Key, ...]) -> list[Column]:
    """Spell names as the caller did, so that logs whose headers differ in case can be joined."""
    asked = [key.strip() for key in keys if isinstance(key, str)]
    spelling = {fold(name): name for name in asked}
    return [
        c if c.name in asked else attrs.evolve(c, name=spelling.get(fold(c.name), c.name))
        for c in columns
    ]


def _read_file(content: bytes | str, name: str, request: Request) -> Table:
    """Go by the content, since loggers and people give files any suffix."""
    if isinstance(content, str):
        return _text.read(content, request)
    if content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        members = _files.zip_members(content)
        if "xl/workbook.bin" in members or "content.xml" in members:
            return _workbook.read(_spreadsheets.load_other(content, request.sheet), request)
        if "[Content_Types].xml" in members:
            return _workbook.read(_spreadsheets.load_xlsx(content, request.sheet), request)
        if any(member.endswith(".npy") for member in members):
            return _arrays.read_numpy(content, request)
        raise DataError("the file is a zip archive, but no workbook or .npz. Unpack or export it.")
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        return _workbook.read(_spreadsheets.load_other(content, request.sheet), request)
    if content.startswith(b"\x93NUMPY"):
        return _arrays.read_numpy(content, request)
    # Version 4 has no signature, and MATLAB's save -ascii writes text under the same suffix.
    old_mat = name.lower().endswith(".mat") and b"\0" in content[:4]
    if old_mat or content[124:128] in (b"\0\1IM", b"\1\0MI", b"\0\2IM"):
        return _matlab.read(content, request)
    for signature, advice in _UNREADABLE.items():
        if content.startswith(signature):
            raise DataError(f"the file is {advice}.")
    return _text.read(content, request)


def _label(source: Any, argument: str) -> str:
    """What messages call a source."""
    if isinstance(source, str | os.PathLike):
        if "\n" in (path := os.fsdecode(source)):
            raise DataError(f"{argument} must be a path; wrap a log's text in io.StringIO.")
        return path
    if _frames.is_frame(source):
        return argument
    if callable(getattr(source, "read", None)):
        name = getattr(source, "name", None)
        return name if isinstance(name, str) and name else argument
    raise DataError(
        f"{argument} must be a path, an open file or a pandas DataFrame, not "
        f"{type(source).__name__}. For arrays, use Dataset.from_trajectory."
    )


@contextlib.contextmanager
def _blaming(label: str) -> Iterator[None]:
    """Begin every message with the source that it concerns."""
    try:
        yield
    except DataError as error:
        kind = type(error) if isinstance(error, FileNotFoundError) else DataError
        raise kind(f"{label}: {error}") from error.__cause__


def _check_dialect(delimiter: object, decimal: object, encoding: object) -> None:
    if delimiter is not None and not (
        isinstance(delimiter, str)
        and len(delimiter) == 1
        and not (delimiter.isalnum() or delimiter in '"\r\n\0.+-')
    ):
        raise DataError(
            f"delimiter must be one character that is no part of a number, such as ',' or '\\t', "
            f"or ' ' for any run of spaces; not {delimiter!r}."
        )
    if decimal is not None and not (isinstance(decimal, str) and decimal in (".", ",")):
        raise DataError(f"decimal must be '.' or ',', not {decimal!r}.")
    if encoding is not None and not (isinstance(encoding, str) and encoding.isprintable()):
        raise DataError(f"encoding must be a name such as 'cp1252', not {encoding!r}.")
