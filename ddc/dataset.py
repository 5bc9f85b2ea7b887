"""Measured transitions of a plant.

The paper needs only transitions, in any order. A `Memory` also needs to know which follow one
another, so a dataset remembers that through slicing and joining.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ddc._support import checks
from ddc._support.values import Array, Indices, Value, replaced
from ddc._support.wording import counted
from ddc.errors import DataError

__all__ = ["Dataset"]

# Periods that differ by less than this share are one period, measured twice.
SAME_PERIOD = 0.01
# Ticks that are this far apart belong to different experiments. No log has so many rows.
ANOTHER_EXPERIMENT = 2**36
_LAYOUT = "Signals are rows and time runs along columns"


@attrs.frozen(eq=False, repr=False, slots=False, init=False)
class Dataset(Value):
    """``T`` transitions ``(x, u) → x⁺`` of one plant, in any order.

    Signals are rows and time runs along columns. A 1-D array is one signal.

    Parameters
    ----------
    states : (n, T) array_like
        The paper's ``X0``.
    inputs : (m, T) array_like
        The paper's ``U0``.
    next_states : (n, T) array_like
        The paper's ``X1``.
    dt : float, optional
        The sampling period.
    state_names, input_names : sequence of str, optional
        By default ``x[0]``, ``x[1]``, ... and ``u[0]``, ``u[1]``, ...
    has_offset : bool
        Whether the plant has an unknown constant term; see `with_offset`.
    loads : (l, T) array_like, optional
        Signals that are measured and act on the plant, but cannot be commanded. No gain acts on
        them; `tune` feeds them forward.
    load_names : sequence of str, optional
        By default ``load[0]``, ``load[1]``, ...

    Raises
    ------
    DataError
        If an array is empty, is not real and finite, or has the wrong shape.

    Examples
    --------
    >>> data = Dataset.from_trajectory([1.0, 1.0, 0.0, 0.0], [1.0, -1.0, 0.0])
    >>> data
    Dataset(3 transitions, n_states=1, n_inputs=1)
    >>> data[1:].next_states
    array([[0., 0.]])
    """

    states: Array
    inputs: Array
    next_states: Array
    dt: float | None
    state_names: tuple[str, ...]
    input_names: tuple[str, ...]
    has_offset: bool
    _loads: Array | None = None
    load_names: tuple[str, ...] = ()
    # For each transition, the one that follows it in time, or -1.
    _successors: Indices = attrs.field(init=False)
    # See ticks below, and origin in _transitions.py.
    _ticks: Indices | None = attrs.field(init=False, default=None, eq=False)
    _origin: Any = attrs.field(init=False, default=None, eq=False)
    # See with_constants and unread there.
    _constants: Array | None = attrs.field(init=False, default=None)
    _unread: tuple[Indices, Array] | None = attrs.field(init=False, default=None, eq=False)

    def __init__(
        self,
        states: ArrayLike,
        inputs: ArrayLike,
        next_states: ArrayLike,
        *,
        dt: float | None = None,
        state_names: Sequence[str] | None = None,
        input_names: Sequence[str] | None = None,
        has_offset: bool = False,
        loads: ArrayLike | None = None,
        load_names: Sequence[str] | None = None,
    ) -> None:
        x = checks.matrix(states, "states")
        u = checks.matrix(inputs, "inputs")
        _require_lengths(x, u, (x.shape[1],))
        w = _checked_loads(loads, (x.shape[1],))
        if w is None and load_names:
            raise DataError("load_names is given, but there are no loads.")
        self._set(
            states=x,
            inputs=u,
            next_states=checks.matrix(next_states, "next_states", x.shape),
            dt=checks.period(dt),
            state_names=checks.signal_names(state_names, "state_names", len(x), "x"),
            input_names=checks.signal_names(input_names, "input_names", len(u), "u"),
            has_offset=checks.flag(has_offset, "has_offset"),
            _loads=w,
            load_names=()
            if w is None
            else checks.signal_names(load_names, "load_names", len(w), "load"),
            _successors=np.full(x.shape[1], -1),
            _ticks=None,
            _origin=None,
            _constants=None,
            _unread=None,
        )

    @classmethod
    def from_trajectory(
        cls,
        states: ArrayLike,
        inputs: ArrayLike,
        *,
        dt: float | None = None,
        state_names: Sequence[str] | None = None,
        input_names: Sequence[str] | None = None,
        loads: ArrayLike | None = None,
        load_names: Sequence[str] | None = None,
    ) -> "Dataset":
        """The transitions of one run, which remember that they follow one another.

        Parameters
        ----------
        states : (n, T + 1) array_like
        inputs : (m, T) or (m, T + 1) array_like
            A last input, whose effect was not measured, is dropped.
        dt, state_names, input_names, load_names
            As for `Dataset`.
        loads : (l, T) or (l, T + 1) array_like, optional
            Like the inputs, each acts from its row to the next.
        """
        x = checks.matrix(states, "states")
        u = checks.matrix(inputs, "inputs")
        length = x.shape[1] - 1
        if length == 0:
            raise DataError(
                f"states has shape {x.shape}, but a trajectory needs at least two columns. "
                f"{_LAYOUT}; is it transposed?"
            )
        _require_lengths(x, u, (length, length + 1))
        w = _checked_loads(loads, (length, length + 1))
        data = cls(
            x[:, :-1],
            u[:, :length],
            x[:, 1:],
            dt=dt,
            state_names=state_names,
            input_names=input_names,
            loads=None if w is None else w[:, :length],
            load_names=load_names,
        )
        return linked(data, np.append(np.arange(1, length), -1))

    @classmethod
    def concatenate(cls, datasets: Iterable["Dataset"]) -> "Dataset":
        """Join several experiments on one plant. No transition crosses a seam.

        Parameters
        ----------
        datasets : iterable of Dataset

        Raises
        ------
        DataError
            If their signals or offset settings differ, or their periods by more than 1%.
        """
        if isinstance(datasets, Dataset) or not isinstance(datasets, Iterable):
            raise DataError("datasets must be a list of Dataset objects.")
        parts = [checks.instance(part, Dataset, "each of datasets") for part in datasets]
        if not parts:
            raise DataError("datasets is empty: there are no data to concatenate.")
        for name in ("n_states", "n_inputs", "has_offset"):
            if len(values := {getattr(part, name) for part in parts}) > 1:
                raise DataError(f"datasets differ in {name}: {sorted(values)}.")
        if len(counts := {len(part.loads) for part in parts}) > 1:
            raise DataError(f"datasets differ in their number of loads: {sorted(counts)}.")
        periods = [part.dt for part in parts if part.dt is not None]
        if periods and not math.isclose(min(periods), max(periods), rel_tol=SAME_PERIOD):
            raise DataError(f"datasets differ in dt: {min(periods):g} and {max(periods):g}.")
        starts = np.cumsum([0, *map(len, parts)])
        return replaced(
            parts[0],
            states=np.hstack([part.states for part in parts]),
            inputs=np.hstack([part.inputs for part in parts]),
            next_states=np.hstack([part.next_states for part in parts]),
            dt=periods[0] if periods else None,
            state_names=_common_names(parts, "state_names", "x"),
            input_names=_common_names(parts, "input_names", "u"),
            _loads=np.hstack([part.loads for part in parts]) if parts[0].load_names else None,
            load_names=_common_names(parts, "load_names", "load"),
            _successors=np.concatenate(
                [
                    np.where(part._successors < 0, -1, part._successors + start)
                    for part, start in zip(parts, starts, strict=False)
                ]
            ),
            _constants=_joined_constants(parts),
            _ticks=_joined_ticks(parts),
            _unread=None,
            _origin=None,
        )

    @property
    def n_states(self) -> int:
        """The number of states, ``n``."""
        return len(self.states)

    @property
    def n_inputs(self) -> int:
        """The number of inputs, ``m``."""
        return len(self.inputs)

    @property
    def loads(self) -> Array:
        """Of shape ``(l, T)``, where ``l`` may be 0."""
        return np.zeros((0, len(self))) if self._loads is None else self._loads

    def __len__(self) -> int:
        return int(self.states.shape[1])

    def __getitem__(self, index: int | slice | ArrayLike) -> "Dataset":
        """Transitions by position, slice, index array or mask."""
        try:
            if isinstance(index, slice):
                chosen = np.arange(*index.indices(len(self)))
            else:
                chosen = np.atleast_1d(np.arange(len(self))[index])  # type: ignore[index]
        except (IndexError, TypeError, ValueError) as error:
            raise _IndexError(f"index does not fit {len(self)} transitions: {error}") from None
        if chosen.ndim != 1 or not len(chosen):
            raise DataError("index must select at least one transition, along one axis.")
        return self._take(chosen, chosen, chosen, self._successors[chosen])

    def with_offset(self) -> "Dataset":
        """The same data, explained by ``x⁺ = A x + B u + c + d`` with an unknown constant ``c``.

        Use it for logs taken around an operating point. The gain then acts on deviations from
        an equilibrium. Every other method keeps this setting.
        """
        return replaced(self, has_offset=True)

    def after_rest(self, inputs: ArrayLike) -> "Dataset":
        """The same log, for a rig that was at rest under ``inputs`` just before it.

        Use it for a step test whose first row already has the new input. One transition is put
        in front, in which ``inputs`` and the first loads keep the first measurement where it is.

        Parameters
        ----------
        inputs : float or (m,) array_like

        Examples
        --------
        >>> Dataset.from_trajectory([20, 21, 23], [50, 50]).after_rest(30).inputs
        array([[30., 50., 50.]])
        """
        given = checks.real_array(inputs, "inputs")
        if given.ndim == 0:
            given = np.full(self.n_inputs, given)
        resting = checks.vector(given, "inputs", self.n_inputs)
        clock = ticks(self) if len(self) > 1 else np.zeros(1, dtype=np.intp)
        if clock is None:
            raise DataError(
                "These transitions are not in the order of time, so it is not known which came "
                "first. Build the data with Dataset.from_trajectory or read_log."
            )
        first = self.states[:, :1]
        longer = replaced(
            self,
            states=np.hstack([first, self.states]),
            inputs=np.hstack([resting[:, None], self.inputs]),
            next_states=np.hstack([first, self.next_states]),
            _loads=None if self._loads is None else np.hstack([self._loads[:, :1], self._loads]),
        )
        links = np.append(1, np.where(self._successors < 0, -1, self._successors + 1))
        return linked(longer, links, ticks=np.append(clock[0] - 1, clock))

    def hold(self, steps: int) -> "Dataset":
        """The data of a slower plant, with period ``steps * dt``.

        Every (overlapping) window of ``steps`` transitions with a constant input becomes one
        transition. Its disturbance is what accumulates over the window, so it needs a bound of
        its own, and a gain designed from it must run at the slower period. Its loads are their
        means over the window; what they do within it becomes part of the disturbance.

        Parameters
        ----------
        steps : int
        """
        steps = checks.integer(steps, "steps")
        links = self._successors
        held = (links >= 0) & (self.inputs[:, links] == self.inputs).all(axis=0)
        last = _follow(np.where(held, links, -1), steps - 1)
        first = np.flatnonzero(last >= 0)
        if not len(first):
            raise self._too_short(f"No input stays constant for steps={steps} transitions")
        slower = self._take(first, first, last[first], links[last[first]])
        if self._loads is not None:
            total = np.zeros(slower.loads.shape)
            within = first
            for _ in range(steps):
                total += self._loads[:, within]
                within = links[within]
            slower = replaced(slower, _loads=total / steps)
        return replaced(slower, dt=None if self.dt is None else steps * self.dt, _ticks=None)

    def shift_inputs(self, steps: int) -> "Dataset":
        """Pair ``x(t) → x(t+1)`` with ``u(t + steps)``.

        Each trajectory loses the ``abs(steps)`` transitions that are left without an input. Loads
        stay with their states.

        This repairs a log, not a plant. If the input really acts with a delay, a gain designed
        from shifted data can destabilise the plant: use ``Memory(delay=...)`` instead.

        Parameters
        ----------
        steps : int
            1 for a logger that writes the input a row late, -1 for a row early.
        """
        steps = checks.integer(steps, "steps", least=None)
        links = self._successors
        if steps < 0:
            followed = np.flatnonzero(links >= 0)
            links = np.full(len(self), -1)
            links[self._successors[followed]] = followed
        source = _follow(links, abs(steps))
        kept = np.flatnonzero(source >= 0)
        if not len(kept):
            raise self._too_short(f"No trajectory is long enough to shift by steps={steps}")
        return self._take(kept, source[kept], kept, self._successors[kept])

    def __repr__(self) -> str:
        period = "" if self.dt is None else f", dt={self.dt:.6g}"
        offset = ", has_offset=True" if self.has_offset else ""
        sizes = f"n_states={self.n_states}, n_inputs={self.n_inputs}"
        sizes += f", {counted(len(self.loads), 'load')}" if self.load_names else ""
        return f"Dataset({len(self)} transitions, {sizes}{period}{offset})"

    def _take(self, starts: Indices, inputs: Indices, ends: Indices, after: Indices) -> "Dataset":
        """New transitions from the columns given; ``after`` is where each successor starts."""
        order = np.argsort(starts, kind="stable")
        found = order[np.minimum(np.searchsorted(starts, after, sorter=order), len(starts) - 1)]
        clock = ticks(self)
        return replaced(
            self,
            states=self.states.take(starts, axis=1),
            inputs=self.inputs.take(inputs, axis=1),
            next_states=self.next_states.take(ends, axis=1),
            _loads=None if self._loads is None else self._loads.take(starts, axis=1),
            _successors=np.where(starts[found] == after, found, -1),
            _constants=None if self._constants is None else self._constants[starts],
            _ticks=None if clock is None else clock[starts],
            _origin=None,
            _unread=self._unread if inputs is starts else None,
        )

    def _too_short(self, problem: str) -> DataError:
        if (self._successors < 0).all():
            return DataError(
                f"{problem}: these transitions are not known to follow one another. "
                "Build the data with Dataset.from_trajectory or read_log."
            )
        return DataError(f"{problem}. Use fewer steps.")


class _IndexError(DataError, IndexError):
    """An index out of range, which also ends iteration over a dataset."""


def ticks(data: Dataset) -> Indices | None:
    """For each transition, its row on the logger's clock, which tells how long a gap lasts.

    None if the transitions are not stored in the order of time.
    """
    if data._ticks is not None:
        return data._ticks
    links = data._successors
    index = np.arange(len(links))
    if (links < 0).all() or not ((links < 0) | (links == index + 1)).all():
        return None
    earlier_runs = np.cumsum(np.append(False, links[:-1] < 0))
    return np.asarray(index + ANOTHER_EXPERIMENT * earlier_runs)


def linked(
    data: Dataset, links: Indices, *, ticks: Indices | None = None, origin: Any = None
) -> Dataset:
    """The same transitions, with ``links`` as their successors, and this `ticks` and origin."""
    return replaced(data, _successors=links, _ticks=ticks, _origin=origin)


def _joined_constants(parts: list[Dataset]) -> Array | None:
    own = [part._constants for part in parts]
    if all(each is None for each in own):
        return None
    pairs = zip(parts, own, strict=True)
    return np.concatenate([np.ones(len(part)) if each is None else each for part, each in pairs])


def _joined_ticks(parts: list[Dataset]) -> Indices | None:
    """Each part keeps the lengths of its gaps, and is an experiment of its own."""
    joined = []
    start = 0
    for part in parts:
        clock = ticks(part)
        if clock is None:
            return None
        joined.append(clock - clock.min() + start)
        start = int(joined[-1].max()) + ANOTHER_EXPERIMENT
    return np.concatenate(joined)


def _follow(links: Indices, steps: int) -> Indices:
    """Where ``steps`` links lead from each transition, or -1, by repeated squaring."""
    jump = np.append(links, -1)  # so that -1 leads to -1
    reached = np.arange(len(links))
    while steps:
        if steps & 1:
            reached = jump[reached]
        jump = jump[jump]
        steps = steps >> 1
    return reached


def _require_lengths(states: Array, inputs: Array, lengths: tuple[int, ...]) -> None:
    """Raise a DataError unless the inputs have one of these lengths and nothing is transposed."""
    rows, columns = states.shape
    rows_are_time = len(inputs) in (rows, rows - 1) and rows > columns
    if inputs.shape[1] not in lengths:
        suspect = "states" if rows > columns else "inputs" if len(inputs) in lengths else ""
        hint = f"The {suspect} look transposed: " if suspect else ""
        raise DataError(
            f"{hint}inputs must have {' or '.join(map(str, lengths))} columns to match states of "
            f"shape {states.shape}, but has shape {inputs.shape}. {_LAYOUT}."
        )
    # With as many inputs as states, transposed arrays match each other.
    if rows_are_time and inputs.shape[1] == columns and rows > max(10, 4 * columns):
        raise DataError(
            f"states of shape {states.shape} and inputs of shape {inputs.shape} look transposed: "
            f"expected {states.shape[::-1]} and {inputs.shape[::-1]}. {_LAYOUT}."
        )


def _checked_loads(loads: ArrayLike | None, lengths: tuple[int, ...]) -> Array | None:
    """None if there are none, as in the ``loads`` of a dataset without any."""
    if loads is None or getattr(loads, "shape", ())[:1] == (0,):
        return None
    w = checks.matrix(loads, "loads")
    if w.shape[1] not in lengths:
        raise DataError(
            f"loads must have {' or '.join(map(str, lengths))} columns to match the states, but "
            f"has shape {w.shape}. {_LAYOUT}."
        )
    return w


def _common_names(parts: list[Dataset], attribute: str, letter: str) -> tuple[str, ...]:
    default = checks.signal_names(None, attribute, len(getattr(parts[0], attribute)), letter)
    given = {getattr(part, attribute) for part in parts} - {default}
    if len(given) > 1:
        raise DataError(f"datasets differ in {attribute}: {sorted(given)}.")
    return given.pop() if given else default
