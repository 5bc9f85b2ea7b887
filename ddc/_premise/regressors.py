"""The regressors that a memory makes of a log: its signals, and filters of their past.

The result is a `Dataset` like any other, in which the filters count as further inputs. The filters'
states at the start of a run are unknown, so their effect is either fitted or projected out.
"""

import functools
from typing import Protocol

import numpy as np

from ddc._premise.filters import filtered, transients
from ddc._premise.runs import Run, positions, runs_of
from ddc._premise.timeline import averaged
from ddc._support import checks
from ddc._support.values import Array, Indices, replaced
from ddc._transitions import loads_as_inputs, origin, successors
from ddc.dataset import Dataset, linked
from ddc.errors import DataError

# With more unknown initial states than this, they are projected out instead of being fitted.
MOST_TRANSIENTS = 16


class Remembering(Protocol):
    """The fields of a `Memory`, whose methods are built on this module."""

    @property
    def order(self) -> int: ...
    @property
    def pole(self) -> float: ...
    @property
    def delay(self) -> int: ...
    @property
    def drift(self) -> bool: ...
    @property
    def stride(self) -> int: ...
    @property
    def further_delays(self) -> tuple[tuple[int, ...], ...] | None: ...


def delays(memory: Remembering, p: int, m: int) -> Indices:
    """The dead time from each of ``m`` inputs to each of ``p`` measured signals."""
    if memory.further_delays is None:
        return np.full((p, m), memory.delay)
    further = np.array(memory.further_delays)
    why = ", with a row for each measured signal and a column for each input"
    checks.require_shape(further, "The memory's further_delays", (p, m), why)
    return np.asarray(memory.delay + further)


def taps(memory: Remembering, p: int, m: int) -> list[tuple[int, int]]:
    """The inputs that the regressors hold: the position of each, and its delay."""
    table = delays(memory, p, m)
    return [(j, steps) for j in range(m) for steps in sorted(set(table[:, j].tolist()))]


def delay_line(memory: Remembering, p: int, m: int) -> list[tuple[int, int]]:
    """Likewise, the inputs that are on their way. The latest come first."""
    longest = delays(memory, p, m).max(axis=0)
    return [
        (j, steps) for steps in range(1, longest.max() + 1) for j in range(m) if steps <= longest[j]
    ]


def input_count(memory: Remembering, plant: Array) -> int:
    """That of a plant ``Θ`` which has no columns beyond those of the memory."""
    if memory.further_delays is not None:
        return len(memory.further_delays[0])
    return int(plant.shape[1]) // memory.order - len(plant)


def columns_of(memory: Remembering, p: int, m: int) -> Indices:
    """A row for each measured signal and each tap: where it and its filters stand in ``z``."""
    count = len(taps(memory, p, m))
    lags = memory.order - 1
    y, u, of_y, of_u = np.split(
        np.arange((p + count) * memory.order), np.cumsum([p, count, lags * p])
    )
    return np.vstack([np.append(y, of_y).reshape(-1, p).T, np.append(u, of_u).reshape(-1, count).T])


def load_count(data: Dataset) -> int:
    """How many loads the log had, of which ``data`` are the regression."""
    source = origin(data)
    return 0 if source is None else len(source[1].load_names)


def regression(memory: Remembering, data: Dataset) -> Dataset:
    """See `Memory.regression`."""
    log = data
    data = averaged(log, memory.stride)
    lags = memory.order - 1
    given = runs_of(loads_as_inputs(data))
    own = taps(memory, data.n_states, data.n_inputs)
    tapped = own + [(data.n_inputs + k, 0) for k in range(len(data.loads))]
    runs = [(run.differenced() if memory.drift else run).tapped(tapped) for run in given]
    places = [at for at, run in zip(positions(data), runs, strict=True) if len(run) > lags]
    runs = [run for run in runs if len(run) > lags]
    if not runs:
        longest = max(steps for _, steps in own)
        raise DataError(
            f"The runs are too short for this memory: the longest has {max(map(len, given))} "
            f"transitions, and the memory needs more than {lags + longest + memory.drift}. "
            "Record longer runs, or lower the order or the delay."
        )
    blocks = [_columns(run, memory, len(own)) for run in runs]
    starts = list[str]()
    if not memory.pole:
        blocks = [block[:, lags:] for block in blocks]
    elif lags * len(runs) <= MOST_TRANSIENTS:
        starts = [f"start {r}.{j}" for r in range(len(runs)) for j in range(lags)]
        for r, block in enumerate(blocks):
            added = np.zeros((len(starts), block.shape[1]))
            added[r * lags : (r + 1) * lags] = transients(block.shape[1], memory.order, memory.pole)
            blocks[r] = np.vstack([block, added])
    else:
        blocks = [_without_transients(block, memory) for block in blocks]
        starts = ["start"]
    p = data.n_states
    rows = blocks[0] if len(blocks) == 1 else np.hstack(blocks)
    links = np.arange(1, rows.shape[1] + 1)
    links[np.cumsum([block.shape[1] for block in blocks]) - 1] = -1
    result = replaced(
        loads_as_inputs(data),
        next_states=rows[:p],
        states=rows[p : 2 * p],
        inputs=rows[2 * p :],
        input_names=(*_names(memory, data), *starts),
    )
    result = linked(result, links)
    # After a hold the runs overlap in time, and so does their noise. Keep them interleaved.
    times = np.concatenate(
        [own[-len(block.T) :] for own, block in zip(places, blocks, strict=True)]
    )
    overlap = (np.diff(times) < 0).any() and all((np.diff(own) > 0).all() for own in places)
    if overlap:
        result = result[np.argsort(times)]
    return linked(result, successors(result), origin=(memory, log))


def require_measured_state(data: Dataset, model: str) -> None:
    """Raise a DataError if the data are the regression of a memory that has no ``A`` and ``B``."""
    source = origin(data)
    if source is None:
        return
    memory, _ = source
    if memory.order > 1 or memory.stride > 1 or memory.further_delays:
        raise DataError(
            f"A {model} speaks of a state that is measured on every row, which {memory!r} does not "
            "suit. Use a memory of order 1 without a stride, or a model of the memory's residuals "
            "such as ConfidenceRegion."
        )


def residual_in_words(memory: Remembering) -> str:
    """A sentence on what a bound or an objective calls the disturbance; none for a whole state."""
    lags = memory.order - 1
    if not lags and memory.stride == 1 and not memory.drift:
        return ""
    subject = "the next measurement"
    if memory.stride > 1:
        subject = f"the next mean of {memory.stride} rows"
    if memory.drift:
        subject = f"the change in {subject}"
    text = (
        f"With this memory, the disturbance is the residual: what it cannot predict of {subject}."
    )
    if memory.stride > 1:
        text += " That gathers the disturbances of many rows, so a bound for one row is too small."
    if memory.pole and lags:
        text += (
            " That is the plant's own disturbance after the memory's filters, which can make it "
            f"{filter_gain(memory):.4g} times as large."
        )
    return text


def filter_gain(memory: Remembering) -> float:
    """The most by which a residual can exceed the disturbance ``w`` in the plant's equation.

    The residual is ``w / (1 - pole q⁻¹)^(order - 1)``, whose pulse response is positive.
    """
    return float((1 - memory.pole) ** (1 - memory.order))


def _columns(run: Run, memory: Remembering, count: int) -> Array:
    """For a run whose inputs are so many taps, and then the loads."""
    y = run.outputs
    u, loads = np.vsplit(run.inputs, [count])
    of_y, of_u, of_loads = (
        filtered(s, memory.order, memory.pole).reshape(-1, len(run)) for s in (y, u, loads)
    )
    return np.vstack([run.following, y, u, of_y, of_u, loads, of_loads])


def _without_transients(block: Array, memory: Remembering) -> Array:
    """Orthonormal mixtures of a run's transitions, in which the transients cancel.

    Each is then shrunk until its weights add up to 1 at most, so that a bound on every step or on
    the energy is still true. The last row is what that does to a constant, so an offset fits too.
    """
    lags = memory.order - 1
    basis = np.linalg.qr(transients(block.shape[1], memory.order, memory.pole).T)[0]
    left, _, right = np.linalg.svd(basis[:lags])
    # Once the basis's head is symmetric, [-tail, I - tail (I + head)⁻¹ tailᵀ] is its complement.
    head, tail = np.split(basis @ right.T @ left.T, [lags])
    mixer = np.hstack([np.eye(lags), np.linalg.solve(np.eye(lags) + head, tail.T)])
    rows = np.vstack([block, np.ones(block.shape[1])])
    mixed = rows[:, lags:] - rows @ mixer.T @ tail.T
    mixed /= 1 + np.abs(tail) @ np.abs(mixer).sum(axis=1)
    mixed[-1] -= 1
    return np.asarray(mixed)


def remembered_name(memory: Remembering, name: str, steps: int, lag: int) -> str:
    """Of a signal delayed by ``steps``, after ``lag`` of the memory's filters."""
    if memory.pole and lag:
        return f"L{lag}({remembered_name(memory, name, steps, 0)})"
    return f"{name}(t-{steps + lag})" if steps + lag else name


def _names(memory: Remembering, data: Dataset) -> list[str]:
    lags = range(1, memory.order)
    named = functools.partial(remembered_name, memory)
    inputs = [(data.input_names[j], d) for j, d in taps(memory, data.n_states, data.n_inputs)]
    return [
        *(named(*tap, 0) for tap in inputs),
        *(named(name, 0, lag) for lag in lags for name in data.state_names),
        *(named(*tap, lag) for lag in lags for tap in inputs),
        *(named(name, 0, lag) for lag in range(memory.order) for name in data.load_names),
    ]
