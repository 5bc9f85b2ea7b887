"""Checked values for the fields that all studies share.

They are attrs converters, so a bad grid is refused when a study is made, and not after its first
trials. Grids are sorted and lose their repeats.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ddc._support import checks
from ddc.benchmarks._models import Model, Models
from ddc.errors import DataError
from ddc.solver import Solver
from ddc.system import LinearSystem


def plant(value: LinearSystem) -> LinearSystem:
    if checks.instance(value, LinearSystem, "plant").C is not None:
        raise DataError("plant must have no C: these studies are of a fully measured state.")
    return value


def models(value: Mapping[str, Model] | Iterable[Model]) -> Mapping[str, Model]:
    return Models(value)


def lengths(values: Iterable[int] | int) -> tuple[int, ...]:
    grid = {checks.integer(value, "Each of lengths") for value in _listed(values, "lengths")}
    return tuple(sorted(grid))


def epsilons(values: Iterable[float] | float) -> tuple[float, ...]:
    grid = {checks.number(value, "Each of epsilons") for value in _listed(values, "epsilons")}
    if min(grid) < 0:
        raise DataError(f"epsilons must not be negative, but holds {min(grid):g}.")
    return tuple(sorted(grid))


def trials(value: int) -> int:
    return checks.integer(value, "trials")


def seed(value: int) -> int:
    return checks.integer(value, "seed", least=0)


def restart_every(value: int | None) -> int | None:
    return None if value is None else checks.integer(value, "restart_every")


def solver(value: Solver) -> Solver:
    return checks.instance(value, Solver, "solver")


def _listed(values: Any, name: str) -> list[Any]:
    plain = values.tolist() if isinstance(values, np.ndarray) else values
    listed = list(plain) if isinstance(plain, Iterable) and not isinstance(plain, str) else [plain]
    if not listed:
        raise DataError(f"{name} is empty; give at least one value.")
    return listed
