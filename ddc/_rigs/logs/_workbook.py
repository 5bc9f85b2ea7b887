"""Workbooks: find the sheet that holds the log, and read it as a grid.

Every sheet is tried, unless the caller names one. If several have the columns that were asked for,
the caller has to choose.
"""

from collections.abc import Sequence

import attrs

from ddc._rigs.logs import _grid
from ddc._rigs.logs._cells import Cell, kind, text
from ddc._rigs.logs._columns import Request, Table, listing
from ddc._rigs.logs._grid import ReadingPlan
from ddc._rigs.logs._rows import COMMENT
from ddc._rigs.logs._spreadsheets import Rows
from ddc.errors import DataError

# A cell this many columns beyond the end of the usual row is a stray.
_MARGIN = 1000


def read(book: dict[str, Rows], request: Request) -> Table:
    """From the one sheet that has the requested columns."""
    sheets = {title: _Sheet.of(rows) for title, rows in book.items()}
    plans = {}
    problems = []
    for title, sheet in sheets.items():
        try:
            plans[title] = ReadingPlan.make(sheet, request)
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
    """A `Grid` over the rows of a sheet."""

    rows: Rows
    length: int
    width: int
    row_word = "row"
    delimiter = None

    @classmethod
    def of(cls, rows: Rows) -> "_Sheet":
        """Leave out remarks far below or beside the numbers, which would dwarf the table."""
        numeric = [i for i, row in rows.items() if any(kind(cell).is_data for cell in row)]
        length = max(numeric, default=-1) + 1
        lengths = sorted(len(rows[i]) for i in numeric)
        limit = _MARGIN + (lengths[len(lengths) // 2] if lengths else 0)
        width = max((len(row) for row in rows.values() if len(row) <= limit), default=0)
        # The rows just below the numbers stay, since they may be samples with bad cells.
        while length in rows:
            length += 1
        return cls(rows, length, width)

    def __len__(self) -> int:
        return self.length

    def cells(self, index: int) -> Sequence[Cell]:
        row = self.rows.get(index, [])
        return row[: self.width] + [""] * (self.width - len(row))

    def labels(self, index: int, width: int) -> list[str]:
        labels = [text(cell) for cell in self.cells(index)]
        if labels and (mark := COMMENT.match(labels[0])):
            labels[0] = labels[0][mark.end() :].strip() or labels[0]
        return labels
