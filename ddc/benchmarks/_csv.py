"""A study's records as CSV that is safe to open in a spreadsheet.

Labels and messages can hold any text, and a spreadsheet runs a cell that looks like a formula.
"""

import csv
import io
import re
from collections.abc import Iterable, Sequence

from ddc.benchmarks._records import Record

# A spreadsheet evaluates a cell that starts with one of =+-@, and may skip white space first.
_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def csv_text(columns: Sequence[str], records: Iterable[Record]) -> str:
    """A header, and a line for each record."""
    rows = ([record[name] for name in columns] for record in records)
    return "".join(map(_line, [columns, *rows]))


def escaped(value: object) -> object:
    """Text that would be a formula, behind the apostrophe that marks it as text."""
    if isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value):
        return f"'{value}"
    return value


def _line(values: Iterable[object]) -> str:
    text = io.StringIO()
    # The writer may quote only the line breaks of its own terminator, and a bare carriage
    # return would start a row, and so perhaps a formula, in the middle of a label.
    csv.writer(text, lineterminator="\r\n").writerow(map(escaped, values))
    return text.getvalue().removesuffix("\r\n") + "\n"
