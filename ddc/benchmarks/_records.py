"""What one model did on one dataset, and statistics over many such records.

Each exception becomes an outcome. A solver's failure is kept apart from infeasibility, since it
says nothing about the model.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from ddc.errors import DataError, InconsistentDataError, InfeasibleError, SolverError

Record = dict[str, Any]


class UnboundedError(DataError):
    """The consistent set has no finite size."""


_CAUSES: Mapping[str, type[Exception]] = {
    "infeasible": InfeasibleError,
    "inconsistent": InconsistentDataError,
    "unbounded": UnboundedError,
    "solver_failure": SolverError,
    "error": Exception,
}
OUTCOMES = ("solved", *_CAUSES)
FAILURES = ("solver_failure", "error")


def attempt(measure: Callable[[], Record]) -> Record:
    """The numbers that ``measure`` returns, or the reason why there are none."""
    try:
        return {"outcome": "solved", "message": ""} | measure()
    except Exception as error:  # A user's model can raise anything.
        outcome = next(name for name, cause in _CAUSES.items() if isinstance(error, cause))
        return failure(error) if outcome == "error" else {"outcome": outcome, "message": str(error)}


def failure(error: BaseException) -> Record:
    return {"outcome": "error", "message": f"{type(error).__name__}: {error}"}


def spread(records: Iterable[Record], quantity: str) -> Record:
    """The median of a quantity and its first and last deciles, where it was measured."""
    values = [record[quantity] for record in records if record[quantity] is not None]
    found = np.quantile(values, [0.5, 0.1, 0.9]).tolist() if values else [None] * 3
    return dict(zip((quantity, f"{quantity}_p10", f"{quantity}_p90"), found, strict=True))
