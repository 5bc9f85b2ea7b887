"""What a row of data looks like, by a vote among a sample of the rows.

Loggers put titles, settings and remarks around their table, and some of those hold numbers too.
No single row can be trusted to show the table, but most rows belong to it.
"""

import re
from collections import Counter
from collections.abc import Sequence

import attrs

from ddc._rigs.logs._cells import Cell, Kind, is_empty, kind, text
from ddc._rigs.logs._columns import fold
from ddc._rigs.logs._rows import SPACES, Grid, is_skipped, spread, used_width
from ddc.errors import DataError

_TIME_OF_DAY = re.compile(r"t|time|time of day|(?:uhr)?zeit")


@attrs.frozen
class _Voter:
    """A row of the sample. Its weight grows with its *data*, which are numbers and times."""

    cells: Sequence[Cell]
    kinds: list[Kind]
    weight: int

    @classmethod
    def of(cls, cells: Sequence[Cell]) -> "_Voter":
        kinds = [kind(cell) for cell in cells]
        # The square lets a few rows of data outvote many lines of "setting, value".
        return cls(cells, kinds, sum(each.is_data for each in kinds) ** 2)


@attrs.frozen
class Shape:
    """The rows of a table.

    Attributes
    ----------
    width
        The number of cells in most rows.
    widest
        The most cells that a row of data has.
    least_width
        A row with fewer cells has lost some.
    filled
        The width without the cells at the end that are always empty.
    numeric
        The columns that hold numbers or times.
    continued
        The columns that continue the timestamp to their left, as a time of day follows its date.
    """

    width: int
    widest: int
    least_width: int
    filled: int
    numeric: list[int]
    continued: list[int]

    @classmethod
    def of(cls, grid: Grid) -> "Shape":
        """Raises a DataError if no row holds numbers."""
        sample = _sample(grid)
        width = _usual_width(sample)
        voters = [voter for voter in sample if voter.weight]
        usual = [voter for voter in voters if len(voter.cells) == width]
        numeric = _numeric_columns(usual, width)
        widest = max(len(voter.cells) for voter in voters)
        least_width = max(numeric, default=0) + 1
        if grid.delimiter == SPACES:
            # Spaces cannot mark an empty cell, so every row must have the same length.
            widest = width
            least_width = width
        filled = max(used_width([text(cell) for cell in voter.cells]) for voter in usual)
        return cls(width, widest, least_width, filled, numeric, _continued_columns(usual))

    def labels(self, grid: Grid, index: int) -> list[str]:
        """A row as a header, in which one heading may stand for all the cells of a timestamp."""
        labels = grid.labels(index, self.width)
        if not grid.delimiter or len(labels) == self.width or not self.misplaced_names(labels):
            return labels
        if self.least_width <= used_width(labels) <= self.widest:
            return labels
        spanned = grid.labels(index, self.width - len(self.continued))
        for j in self.continued:
            spanned.insert(j, "")
        return spanned if self.least_width <= used_width(spanned) <= self.filled else labels

    def misplaced_names(self, labels: list[str]) -> list[str]:
        """The names above the later cells of a timestamp, which may belong further right."""
        above = [labels[j] for j in self.continued if j < len(labels)]
        return [name for name in above if name and not _TIME_OF_DAY.fullmatch(fold(name))]

    def count(self, row: Sequence[Cell]) -> tuple[int, int]:
        """How many data and how many texts a row has where data belong."""
        if is_skipped(row):
            return 0, 0
        kinds = [kind(row[j]) for j in self.numeric if j < len(row)]
        return sum(each.is_data for each in kinds), kinds.count(Kind.TEXT)

    def fits(self, row: Sequence[Cell]) -> bool:
        """Whether a row is certainly data."""
        data, texts = self.count(row)
        return len(row) >= self.least_width and data > 0 and not texts

    def resembles(self, row: Sequence[Cell]) -> bool:
        """Whether a row is data, but for some cells that are bad or missing."""
        data, texts = self.count(row)
        if len(row) < self.least_width:
            return data > 1 and not texts
        if not data and not texts:
            return not is_skipped(row) and any(map(_marks_missing_sample, row))
        if data == texts:
            return kind(row[self.numeric[0]]).is_data
        return data > texts


def _marks_missing_sample(cell: Cell) -> bool:
    """As "NaN" does. A dash does not, since it also stands for no unit."""
    return is_empty(cell) and bool(text(cell).strip("-"))


def _sample(grid: Grid) -> list[_Voter]:
    rows = [grid.cells(i) for i in spread(len(grid))]
    sample = [_Voter.of(row) for row in rows if not is_skipped(row)]
    if not any(voter.weight for voter in sample):
        hint = " If there should be, pass delimiter=." if grid.delimiter and len(sample) > 1 else ""
        raise DataError(f"there are no rows of numbers.{hint}")
    return sample


def _usual_width(voters: list[_Voter]) -> int:
    votes: Counter[int] = Counter()
    for voter in voters:
        votes[len(voter.cells)] += voter.weight
    return max(votes, key=lambda width: votes[width])


def _numeric_columns(voters: list[_Voter], width: int) -> list[int]:
    """Those with more data than text. An empty cell has no vote."""
    votes = [0] * width
    for voter in voters:
        for j, found in enumerate(voter.kinds):
            if found.is_data:
                votes[j] += voter.weight
            elif found is Kind.TEXT:
                votes[j] -= voter.weight
    return [j for j in range(width) if votes[j] > 0]


def _continued_columns(voters: list[_Voter]) -> list[int]:
    """Those that, in most rows, make one time with the cells before them."""
    votes: Counter[int] = Counter()
    for voter in voters:
        stamp = ""
        for j, (cell, found) in enumerate(zip(voter.cells, voter.kinds, strict=True)):
            longer = f"{stamp} {cell}"
            if stamp and found in (Kind.TIME, Kind.TEXT) and kind(longer) is Kind.TIME:
                votes[j] += 1
                stamp = longer
            elif found is Kind.TIME:
                stamp = text(cell)
            else:
                stamp = ""
    return sorted(j for j, count in votes.items() if count > len(voters) / 2)
