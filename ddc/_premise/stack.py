"""The constraints of any disturbance model, side by side in arrays."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Protocol, overload

import attrs
import numpy as np

from ddc._support import checks
from ddc._support.values import Array, Indices
from ddc.constraints import QuadraticConstraint
from ddc.dataset import Dataset
from ddc.errors import DataError


class Model(Protocol):
    """Stands for `DisturbanceModel`, whose built-in kinds build stacks."""

    def constraints(self, data: Dataset) -> object: ...


@attrs.frozen(eq=False)
class Stack(Sequence[QuadraticConstraint]):
    """A sequence of constraints that builds none of them until asked.

    Constraint ``j`` covers ``sizes[j]`` consecutive transitions of ``data`` with ``bounds[j]``.
    Without ``sizes``, each transition is a constraint and all share the one bound, which is the
    only case that can be tightened.
    """

    data: Dataset
    bounds: Array = attrs.field(repr=False)
    sizes: Indices | None = attrs.field(default=None, repr=False)
    tighten: bool = False

    @classmethod
    def of(cls, model: Model, data: Dataset) -> "Stack":
        """What a disturbance model says of ``data``, validated."""
        constraints = model.constraints(checks.instance(data, Dataset, "data"))
        if isinstance(constraints, Stack):
            _require_alike([constraints.data], data)
            return constraints
        items = list(constraints) if isinstance(constraints, Iterable) else []
        if not items or not all(isinstance(item, QuadraticConstraint) for item in items):
            raise DataError(
                "constraints(data) must return a sequence of one or more QuadraticConstraint."
            )
        _require_alike(parts := [item.data for item in items], data)
        return cls(
            parts[0] if len(parts) == 1 else Dataset.concatenate(parts),
            np.array([checks.expand(item.bound, data.n_states, "bound") for item in items]),
            np.array([len(part) for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.data) if self.sizes is None else len(self.sizes)

    @overload
    def __getitem__(self, index: int) -> QuadraticConstraint: ...
    @overload
    def __getitem__(self, index: slice) -> list[QuadraticConstraint]: ...
    def __getitem__(self, index: int | slice) -> QuadraticConstraint | list[QuadraticConstraint]:
        if isinstance(index, slice):
            return [self[j] for j in range(len(self))[index]]
        j = range(len(self))[index]
        if self.sizes is None:
            return QuadraticConstraint(self.bounds[0], self.data[j : j + 1])
        start = int(self.sizes[:j].sum())
        return QuadraticConstraint(self.bounds[j], self.data[start : start + self.sizes[j]])

    @property
    def counts(self) -> Indices:
        """How many transitions each entry of ``bounds`` covers."""
        return np.ones(1, dtype=np.intp) if self.sizes is None else self.sizes

    @property
    def scalar_bound(self) -> float | None:
        """The bound, if all constraints have the same multiple of the identity."""
        value = float(self.bounds[0, 0, 0])
        return value if (self.bounds == value * np.eye(self.data.n_states)).all() else None

    def with_bounds(self, bounds: Array) -> "Stack":
        return attrs.evolve(self, bounds=np.broadcast_to(bounds, self.bounds.shape))

    def split(self, columns: Array) -> Iterator[Array]:
        """The columns of each constraint, for a stack with ``sizes``."""
        return iter(np.split(columns, np.cumsum(self.counts)[:-1], axis=1))

    def spread(self, multipliers: Array) -> Array:
        """The weight of each transition."""
        return multipliers if self.sizes is None else np.repeat(multipliers, self.sizes)


def _require_alike(parts: list[Dataset], data: Dataset) -> None:
    shape = (data.n_states, data.n_inputs, data.has_offset)
    if any((part.n_states, part.n_inputs, part.has_offset) != shape for part in parts):
        raise DataError(
            "constraints(data) returned a constraint whose states, inputs or offset setting "
            "differ from those of data. Build each one from a part of it, such as data[a:b]."
        )
