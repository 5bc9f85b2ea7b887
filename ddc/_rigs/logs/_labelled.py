"""Lines that name each of their values, as microcontrollers print them: ``temp:21.4,pwm:200``.

Such a log has no header and no fixed columns, so the names are collected from the lines themselves.
"""

import re

import numpy as np

from ddc._rigs.logs import _grid
from ddc._rigs.logs._columns import Column, Request, Table, select
from ddc._rigs.logs._rows import COMMENT, spread

# A comma is part of a value only before a digit, as a decimal mark.
_PAIR = re.compile(r"([^\W\d][^\s:=,;|]*) ?[:=] *((?:[^\s:=,;|]|[:,](?=\d))++)")
# A serial monitor may put its own time in front.
_LINE = re.compile(rf"(?:[\d:.]+ -> )?[\s>]*+(?:{_PAIR.pattern}(?:[\s,;|]++|$))++")


def is_labelled(lines: list[str]) -> bool:
    """Whether most lines with numbers are such pairs, and some have several."""
    sample = [lines[i] for i in spread(len(lines)) if re.search(r"\d", lines[i])]
    pairs = [_pairs(line) for line in sample if not COMMENT.match(line)]
    return sum(len(each) > 1 for each in pairs) > len(pairs) / 2


def read(lines: list[str], request: Request) -> Table:
    """Any other line among the samples, such as a greeting after a reset, ends a run."""
    rows = {
        number: _pairs(line)
        for number, line in enumerate(lines, 1)
        if line.strip() and not COMMENT.match(line)
    }
    names = list({name: None for pairs in rows.values() if len(pairs) > 1 for name in pairs})
    selection = select(request, names)
    chosen = {names[j] for j in selection.positions}
    samples = [number for number, pairs in rows.items() if chosen.intersection(pairs)]
    numbers = np.array([number for number in rows if samples[0] <= number <= samples[-1]])

    def column(j: int, is_time: bool) -> Column:
        cells = [rows[number].get(names[j], "") for number in numbers]
        return _grid.column_of(names[j], j, cells, "line", numbers, is_time, request.decimal)

    columns = {j: column(j, False) for j in selection.states + selection.inputs}
    if selection.time is not None:
        parts = [selection.time, *selection.time_parts]
        columns[selection.time] = _grid.clock_of([column(j, True) for j in parts])
    return selection.table(columns, "line", numbers)


def _pairs(line: str) -> dict[str, str]:
    return dict(_PAIR.findall(line)) if _LINE.fullmatch(line) else {}
