"""Groups of constraints, held side by side in arrays.

In a proof, each group has its own multipliers, slack and room for rounding. A group is a sequence
of `QuadraticConstraint`, but builds none of them until it is asked.
"""

import abc
import functools
from collections.abc import Iterator, Sequence
from typing import Any, Self, overload

import attrs
import numpy as np

from ddc._support import checks
from ddc._support.linalg import chunks, squared_norms
from ddc._support.values import Array, Indices, replaced
from ddc._transitions import padded_errors, regressor_count, stacked
from ddc.constraints import QuadraticConstraint
from ddc.dataset import Dataset


class Constraints(Sequence[QuadraticConstraint]):
    """A sequence whose items are built on demand."""

    @abc.abstractmethod
    def constraint(self, position: int) -> QuadraticConstraint: ...

    @overload
    def __getitem__(self, index: int) -> QuadraticConstraint: ...
    @overload
    def __getitem__(self, index: slice) -> list[QuadraticConstraint]: ...
    def __getitem__(self, index: int | slice) -> QuadraticConstraint | list[QuadraticConstraint]:
        if isinstance(index, slice):
            return [self.constraint(j) for j in range(len(self))[index]]
        return self.constraint(range(len(self))[index])


@attrs.frozen(eq=False, kw_only=True, slots=False)
class Group(Constraints):
    """Constraints ``D Dᵀ ⪯ bounds[j] + Θ errors[j] Θᵀ`` on the residuals ``D`` of parts of data.

    Attributes
    ----------
    errors
        None if the regressors were recorded exactly.
    is_prior
        Whether it states knowledge of the plant, and not of the noise.
    rows
        The rows of ``D`` and ``Θ`` that it bounds, in ascending order; None for all of them.
    is_implied
        Whether it follows from another group: see `Premise.with_implied_rows`.
    """

    data: Dataset
    bounds: Array = attrs.field(repr=False)
    errors: Array | None = attrs.field(default=None, repr=False)
    is_prior: bool = False
    rows: tuple[int, ...] | None = None
    is_implied: bool = False

    def __setstate__(self, stored: dict[str, Any]) -> None:
        # Release 0.3 had neither of the last two fields.
        vars(self).update({"rows": None, "is_implied": False} | stored)

    @property
    def bounded_rows(self) -> Indices:
        return np.arange(self.data.n_states) if self.rows is None else np.array(self.rows)

    @property
    def columns(self) -> Indices:
        """The regressors in the order of `restricted`: its own states, and then all others."""
        return rows_first(self.bounded_rows, regressor_count(self.data))

    @functools.cached_property
    def restricted(self) -> Self:
        """The same on the plant of its rows alone, whose inputs hold the other states."""
        if self.rows is None:
            return self
        data = self.data
        signals = self.columns[: data.n_states + data.n_inputs]
        states, inputs = np.vsplit(np.vstack([data.states, data.inputs])[signals], [len(self.rows)])
        names = [(*data.state_names, *data.input_names)[j] for j in signals]
        own = replaced(
            data,
            states=states,
            inputs=inputs,
            next_states=data.next_states[self.bounded_rows],
            state_names=tuple(names[: len(states)]),
            input_names=tuple(names[len(states) :]),
        )
        errors = None if self.errors is None else self.errors[:, self.columns][..., self.columns]
        return attrs.evolve(self, data=own, errors=errors, rows=None)

    def part_of(self, plant: Array) -> Array:
        """The plant of `restricted`."""
        return plant if self.rows is None else plant[np.ix_(self.bounded_rows, self.columns)]

    def implied_on(self, rows: Indices) -> Self:
        """What it says of some of its rows."""
        own = np.searchsorted(self.bounded_rows, rows)
        bounds = self.bounds[:, own][..., own]
        return attrs.evolve(self, bounds=bounds, rows=tuple(rows.tolist()), is_implied=True)

    @property
    @abc.abstractmethod
    def counts(self) -> Indices:
        """How many transitions a constraint with each of the ``bounds`` covers."""

    @property
    def is_tightened(self) -> bool:
        return False

    @abc.abstractmethod
    def spread(self, multipliers: Array) -> Array:
        """The weight of each transition, given that of each constraint."""

    @abc.abstractmethod
    def grams(self, vectors: Array) -> Array:
        """``V Vᵀ`` for each constraint, where ``V`` are the columns of its transitions."""

    @abc.abstractmethod
    def _levels(self, residuals: Iterator[Array], whiten: Array) -> Array: ...

    def levels(self, plant: Array, bounds: Array) -> Array:
        """The share of each of the positive definite ``bounds`` that a plant's residuals use."""
        explain = np.hstack([np.eye(len(plant)), plant])[self.bounded_rows]
        residuals = (explain @ stacked(self.data, part) for part in chunks(len(self.data)))
        return self._levels(residuals, np.linalg.inv(np.linalg.cholesky(bounds)))

    @property
    def scalar_bound(self) -> float | None:
        """The bound, if all constraints have the same multiple of the identity."""
        value = float(self.bounds[0, 0, 0])
        is_scalar = (self.bounds == value * np.eye(len(self.bounded_rows))).all()
        return value if is_scalar and self.errors is None and self.rows is None else None

    def with_bounds(self, bounds: Array) -> Self:
        """With these bounds in place of its own, and without errors."""
        return attrs.evolve(self, bounds=np.broadcast_to(bounds, self.bounds.shape), errors=None)

    def scaled(self, factor: float) -> Self:
        errors = None if self.errors is None else factor * self.errors
        return attrs.evolve(self, bounds=factor * self.bounds, errors=errors)

    def error_terms(self, plant: Array) -> Array:
        """``Θ errors[j] Θᵀ`` for each bound."""
        rows = plant[self.bounded_rows]
        return np.zeros(self.bounds.shape) if self.errors is None else rows @ self.errors @ rows.T

    def _constraint(self, bound: int, transitions: slice) -> QuadraticConstraint:
        errors = None if self.errors is None else self.errors[bound]
        return QuadraticConstraint(
            self.bounds[bound], self.data[transitions], errors=errors, rows=self.rows
        )


@attrs.frozen(eq=False, kw_only=True, slots=False)
class Samples(Group):
    """One constraint for each transition, all with the one bound. Only these can be tightened."""

    tighten: bool = False

    def __len__(self) -> int:
        return len(self.data)

    def constraint(self, position: int) -> QuadraticConstraint:
        return self._constraint(0, slice(position, position + 1))

    @property
    def counts(self) -> Indices:
        return np.ones(1, dtype=np.intp)

    @property
    def is_tightened(self) -> bool:
        return self.tighten and self.errors is None and self.rows is None

    def spread(self, multipliers: Array) -> Array:
        return np.broadcast_to(multipliers, len(self))

    def grams(self, vectors: Array) -> Array:
        return np.asarray(vectors.T[:, :, None] * vectors.T[:, None, :])

    def _levels(self, residuals: Iterator[Array], whiten: Array) -> Array:
        return np.concatenate([squared_norms(whiten[0] @ piece) for piece in residuals])


@attrs.frozen(eq=False, kw_only=True, slots=False)
class Blocks(Group):
    """Constraint ``j`` covers ``sizes[j]`` consecutive transitions, and has its own bound."""

    sizes: Indices = attrs.field(repr=False)

    @classmethod
    def of(cls, constraints: Sequence[QuadraticConstraint], *, is_prior: bool = False) -> "Blocks":
        """With the transitions of constraints on the same rows joined, in their order."""
        parts = [item.data for item in constraints]
        data = parts[0] if len(parts) == 1 else Dataset.concatenate(parts)
        bounds = [_ascending_bound(item) for item in constraints]
        errors = None
        if any(item.errors is not None and np.any(item.errors) for item in constraints):
            errors = np.array([padded_errors(data, item.errors) for item in constraints])
        sizes = np.array([len(part) for part in parts])
        return cls(
            data=data,
            bounds=np.array(bounds),
            errors=errors,
            sizes=sizes,
            is_prior=is_prior,
            rows=rows_of(constraints[0]),
        )

    def __len__(self) -> int:
        return len(self.sizes)

    def constraint(self, position: int) -> QuadraticConstraint:
        start = int(self.sizes[:position].sum())
        return self._constraint(position, slice(start, start + self.sizes[position]))

    @property
    def counts(self) -> Indices:
        return self.sizes

    def spread(self, multipliers: Array) -> Array:
        return np.repeat(multipliers, self.sizes)

    def split(self, columns: Array) -> list[Array]:
        """The columns of each constraint."""
        return np.split(columns, np.cumsum(self.sizes)[:-1], axis=1)

    def grams(self, vectors: Array) -> Array:
        return np.array([V @ V.T for V in self.split(vectors)])

    def _levels(self, residuals: Iterator[Array], whiten: Array) -> Array:
        blocks = zip(whiten, self.split(np.hstack(list(residuals))), strict=True)
        scaled = (W @ D for W, D in blocks)
        return np.asarray(np.linalg.eigvalsh([D @ D.T for D in scaled])[:, -1], dtype=np.float64)


def rows_first(rows: Indices, count: int) -> Indices:
    """The positions of ``count`` regressors, with the states of these ``rows`` first."""
    return np.append(rows, np.delete(np.arange(count), rows))


def rows_of(constraint: QuadraticConstraint) -> tuple[int, ...] | None:
    """As a `Group` has them."""
    rows = constraint.rows
    return None if rows is None or len(rows) == constraint.data.n_states else tuple(sorted(rows))


def _ascending_bound(constraint: QuadraticConstraint) -> Array:
    order = np.argsort(constraint.rows or range(constraint.data.n_states))
    return checks.expand(constraint.bound, len(order), "bound")[np.ix_(order, order)]
