"""What a disturbance model says of some data: a list of groups of constraints.

The search and the check see only this, and never the model. So a user's own model, which returns
plain constraints, works wherever a built-in one does, and ``a & b`` only has to join two lists.
"""

import collections
import itertools
from collections.abc import Iterable, Sequence
from typing import Protocol

import attrs
import numpy as np

from ddc._premise.groups import Blocks, Constraints, Group, rows_of
from ddc._premise.lift import Lift
from ddc._support.values import Array
from ddc.constraints import QuadraticConstraint
from ddc.dataset import Dataset
from ddc.errors import DataError
from ddc.memory import as_regression


class Model(Protocol):
    """All that a premise asks of a `DisturbanceModel`."""

    def constraints(self, data: Dataset) -> Sequence[QuadraticConstraint]: ...


@attrs.frozen
class Part:
    """One operand of ``a & b``: its name, and the positions of its groups."""

    name: str
    positions: tuple[int, ...]


@attrs.frozen(eq=False)
class Premise(Constraints):
    """The constraints of all ``groups``, in order. It has ``parts`` only if it joins models."""

    groups: tuple[Group, ...]
    parts: tuple[Part, ...] = ()

    @classmethod
    def of(cls, model: Model, data: Dataset) -> "Premise":
        """What a disturbance model says of ``data``, validated."""
        data = as_regression(data)
        constraints: object = model.constraints(data)
        if isinstance(constraints, Group):
            constraints = cls((constraints,))
        if isinstance(constraints, Premise):
            _require_alike([group.data for group in constraints.groups], data)
            return constraints
        items = list(constraints) if isinstance(constraints, Iterable) else []
        if not items or not all(isinstance(item, QuadraticConstraint) for item in items):
            raise DataError(
                "constraints(data) must return a sequence of one or more QuadraticConstraint."
            )
        _require_alike([item.data for item in items], data)
        return cls.grouped(items)

    @classmethod
    def grouped(cls, items: Sequence[QuadraticConstraint], *, is_prior: bool = False) -> "Premise":
        """Constraints on the same rows form one group."""
        by_rows = collections.defaultdict(list)
        for item in items:
            by_rows[rows_of(item)].append(item)
        return cls(tuple(Blocks.of(own, is_prior=is_prior) for own in by_rows.values()))

    @classmethod
    def joined(cls, premises: Sequence["Premise"], names: Sequence[str]) -> "Premise":
        groups: list[Group] = []
        parts = []
        for premise, name in zip(premises, names, strict=True):
            parts.append(Part(name, tuple(range(len(groups), len(groups) + len(premise.groups)))))
            groups += premise.groups
        return cls(tuple(groups), tuple(parts))

    def __len__(self) -> int:
        return sum(map(len, self.groups))

    def constraint(self, position: int) -> QuadraticConstraint:
        for group in self.groups:
            if position < len(group):
                return group.constraint(position)
            position -= len(group)
        raise IndexError(position)

    @property
    def has_errors(self) -> bool:
        return any(group.errors is not None for group in self.groups)

    @property
    def has_rows(self) -> bool:
        """Whether some group bounds only some rows, so that a proof needs a `Lift`."""
        return any(group.rows is not None for group in self.groups)

    @property
    def lift(self) -> Lift:
        return Lift.of(self.groups)

    def with_implied_rows(self) -> "Premise":
        """With what each group on several cells says of each, as further groups at the end.

        They exclude no plant. But a proof can use a known entry only together with what else is
        known of its row.
        """
        if not self.has_rows:
            return self
        cells = self.lift.cells
        implied = (
            group.implied_on(rows)
            for group in self.groups
            for rows in cells
            if group.errors is None and set(rows) < set(group.bounded_rows)
        )
        return Premise((*self.groups, *implied), self.parts)

    def split(self, multipliers: Array) -> list[Array]:
        """The multipliers of each group."""
        ends = list(itertools.accumulate(map(len, self.groups)))
        return np.split(multipliers, ends[:-1])


def _require_alike(parts: list[Dataset], data: Dataset) -> None:
    shape = (data.n_states, data.n_inputs, data.has_offset)
    if any((part.n_states, part.n_inputs, part.has_offset) != shape for part in parts):
        raise DataError(
            "constraints(data) returned a constraint whose states, inputs or offset setting "
            "differ from those of data. Build each one from a part of it, such as data[a:b]."
        )
