"""Load the cells of a workbook: .xlsx with openpyxl, and .xls, .xlsb and .ods with calamine.

calamine could load .xlsx too, but it empties cells such as #DIV/0! and gives no way round its
rounding of times to milliseconds.
"""

import contextlib
import datetime
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from ddc._rigs.logs import _files
from ddc._rigs.logs._cells import Cell
from ddc._rigs.logs._columns import Key, fold, listing
from ddc._support import extras
from ddc.errors import DataError

# The rows that hold something, by their index and without their empty ends.
Rows = dict[int, list[Cell]]

# A time of day that has passed midnight comes as a date just after one of the two epochs.
_DAY_ZERO = {1900: datetime.datetime(1899, 12, 31), 1904: datetime.datetime(1904, 1, 1)}
# How .ods stores a time, which calamine passes on as it is from 24 hours up.
_DURATION = re.compile(r"\APT(\d+)H(\d+)M([\d.]+)S\Z")


def load_xlsx(raw: bytes, key: Key | None) -> dict[str, Rows]:
    """The rows of the sheet ``key``, or of all, by title."""
    openpyxl = extras.require("openpyxl", "excel")
    sheets = {}
    with _files.parsing("an Excel workbook"):
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
        with contextlib.closing(book):
            for title in _candidates([sheet.title for sheet in book.worksheets], key):
                values = _filled(_values(book[title]))
                if any(_has_fraction(value) for row in values.values() for value in row):
                    _restore_times(values, _serial_numbers(raw, title), book.epoch)
                sheets[title] = _cells(values)
    return sheets


def load_other(raw: bytes, key: Key | None) -> dict[str, Rows]:
    """The same for ``.xls``, ``.xlsb`` and ``.ods``."""
    calamine = extras.require("python_calamine", "excel")
    with _files.parsing("a workbook"):
        try:
            book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(raw))
        except calamine.PasswordError:
            raise DataError("the workbook has a password. Save it without one.") from None
        titles = [s.name for s in book.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet]
        sheets: dict[str, Rows] = {}
        for title in _candidates(titles, key):
            sheet = book.get_sheet_by_name(title)
            if sheet.start is None:
                sheets[title] = {}
                continue
            # Its rows begin at the top of the sheet, but at the first column that is in use.
            margin = [""] * sheet.start[1]
            sheets[title] = _cells(_filled(margin + row for row in sheet.iter_rows()))
    return sheets


def _candidates(titles: list[str], key: Key | None) -> list[str]:
    """The titles of the sheets that ``key`` allows."""
    if key is None:
        return titles
    if isinstance(key, int):
        chosen = titles[key : key + 1]
    else:
        chosen = [title for title in titles if fold(title) == fold(key)]
    if not chosen:
        raise DataError(f"sheet={key!r} is none of {listing(titles)}.")
    return chosen


def _values(sheet: Any) -> Iterator[Sequence[Any]]:
    # The size that a sheet declares is often wrong, and would cut or pad its rows.
    sheet.reset_dimensions()
    yield from sheet.iter_rows(values_only=True)


def _filled(rows: Iterable[Sequence[Any]]) -> dict[int, list[Any]]:
    """Drop what is empty, since one formatted cell can make a sheet a million rows long."""
    filled = {}
    count = 0
    for index, row in enumerate(rows):
        count += len(row)
        _files.require_shape(index, count)
        if row.count(None) + row.count("") < len(row):
            end = len(row)
            while row[end - 1] in (None, ""):
                end -= 1
            filled[index] = list(row[:end])
    return filled


def _has_fraction(value: object) -> bool:
    """Whether a value is a time between whole seconds, which openpyxl may have rounded."""
    return bool(getattr(value, "microsecond", 0) or getattr(value, "microseconds", 0))


def _serial_numbers(raw: bytes, title: str) -> Iterator[Sequence[Any]]:
    """The rows as they are stored: without the styles, a time stays a number of days."""
    excel = extras.require("openpyxl.reader.excel", "excel")
    reader = excel.ExcelReader(io.BytesIO(raw), read_only=True, data_only=True)
    with reader.archive:
        reader.read_manifest()
        reader.read_strings()
        reader.read_workbook()
        reader.read_worksheets()
        yield from _values(reader.wb[title])


def _restore_times(
    values: dict[int, list[Any]], stored: Iterable[Sequence[Any]], epoch: datetime.datetime
) -> None:
    """Replace times that openpyxl has rounded to milliseconds by the stored ones."""
    for index, numbers in enumerate(stored):
        row = values.get(index, [])
        for j, (value, days) in enumerate(zip(row, numbers, strict=False)):
            if isinstance(days, float) and not isinstance(value, float | str):
                is_date = isinstance(value, datetime.datetime) and value.year not in _DAY_ZERO
                passed = datetime.timedelta(days=days)
                row[j] = epoch + passed if is_date else passed


def _cells(values: dict[int, list[Any]]) -> Rows:
    return {index: [_cell(value) for value in row] for index, row in values.items()}


def _cell(value: object) -> Cell:
    """A number, or text. Dates and times are written in the forms that are read from text."""
    if isinstance(value, int | float):
        return float(value)
    if type(value) is datetime.date:
        value = datetime.datetime.combine(value, datetime.time())
    if isinstance(value, datetime.datetime):
        if value.year not in _DAY_ZERO:
            return str(value).removesuffix(" 00:00:00")
        value -= _DAY_ZERO[value.year]
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if value is None else _DURATION.sub(r"\1:\2:\3", str(value))
