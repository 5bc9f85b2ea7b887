"""Excel workbooks."""

import contextlib
import datetime
import io
from collections.abc import Sequence
from typing import Any

import attrs

from ddc._support import extras
from ddc.errors import DataError
from ddc.logs import _files, _grid
from ddc.logs._cells import Cell, text
from ddc.logs._columns import Key, Request, Table, fold, listing
from ddc.logs._grid import Plan
from ddc.logs._layout import COMMENT


def read(raw: bytes, request: Request) -> Table:
    openpyxl = extras.require("openpyxl", "excel")
    with _files.parsing("an Excel workbook"):
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
        with contextlib.closing(book):
            sheets = {s.title: _Sheet.of(s) for s in _candidates(book.worksheets, request.sheet)}
    plans, problems = {}, []
    for title, sheet in sheets.items():
        try:
            plans[title] = Plan.make(sheet, request)
        except DataError as error:
            problems.append(f"in sheet {title!r}, {error}")
    if not plans:
        raise DataError(" And ".join(problems[:5]) or "the workbook has no sheet of cells.")
    if len(plans) > 1:
        raise DataError(f"the sheets {listing(plans)} all have these columns. Pass sheet=.")
    [(title, plan)] = plans.items()
    table = _grid.read(sheets[title], plan)
    if request.sheet is None and problems and not request.names:
        table.notes.append(f"Read sheet {title!r} of {listing(sheets)}; pass sheet= to confirm.")
    return table


@attrs.frozen
class _Sheet:
    """A `Grid` over the rows of a sheet, which are stored without their empty ends."""

    rows: list[list[Cell]]
    width: int
    row_word = "row"
    delimiter = None

    @classmethod
    def of(cls, sheet: Any) -> "_Sheet":
        # The size that a sheet declares is often wrong, and would cut or pad its rows.
        sheet.reset_dimensions()
        rows: list[list[Cell]] = []
        count = 0
        for values in sheet.iter_rows(values_only=True):
            count += len(values)
            _files.require_shape(len(rows), count)
            rows.append([_cell(value) for value in values])
        return cls(rows, max(map(len, rows), default=0))

    def __len__(self) -> int:
        return len(self.rows)

    def cells(self, index: int) -> Sequence[Cell]:
        row = self.rows[index]
        return row + [""] * (self.width - len(row))

    def labels(self, index: int, width: int) -> list[str]:
        labels = [text(cell) for cell in self.cells(index)]
        if labels and (mark := COMMENT.match(labels[0])):
            labels[0] = labels[0][mark.end() :].strip() or labels[0]
        return labels


def _candidates(sheets: list[Any], key: Key | None) -> list[Any]:
    if key is None:
        return sheets
    if isinstance(key, int):
        chosen = sheets[key : key + 1]
    else:
        chosen = [sheet for sheet in sheets if fold(sheet.title) == fold(key)]
    if not chosen:
        raise DataError(f"sheet={key!r} is none of {listing(s.title for s in sheets)}.")
    return chosen


def _cell(value: object) -> Cell:
    if isinstance(value, int | float):
        return float(value)
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    # Dates and times of day print in the ISO form that is read from text.
    return "" if value is None else str(value)
