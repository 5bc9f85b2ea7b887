"""Signals that do not vary by themselves: constant ones, and those that follow others.

The data say nothing about a direction that they never excited, so a certificate has to keep the
loop out of it, which is seldom possible. The remedy depends on which signals are tied together:
an input that follows the state is feedback, and two states that move as one are often one sensor.
"""

from collections.abc import Iterator

import numpy as np

from ddc._fitting.regression import Regression
from ddc._rigs.diagnosis._evidence import effects
from ddc._rigs.diagnosis._findings import Finding, asking_for_a_run
from ddc._support.linalg import squared_norms
from ddc._support.values import Array
from ddc._transitions import regressor_count
from ddc.dataset import Dataset

# A signal is almost constant if it has one value in this share of the transitions,
_MOSTLY = 0.98
# or if its spread is this share of its size. A state is that constant only up to rounding.
_STEADY_INPUT = 0.01
_STEADY_STATE = 1e-12
# A signal is almost collinear if the earlier ones explain all but one part in this many of it.
_INFLATION = 20
# States are twins if their steps, each of unit size, have a combination as small as this.
_TWIN = 1e-3
# That is asked only with this many transitions for each state,
_ROWS_EACH = 10
# and of states that stay below this many times their median. Growing states line up by themselves.
_GROWING = 30
# A relation is printed without signals below this share of its largest term, and without an offset
# below the second share.
_NEGLIGIBLE_TERM = 0.02
_NEGLIGIBLE_OFFSET = 0.1


def unexcited_signals(regression: Regression) -> Iterator[Finding]:
    """For a regression with an offset."""
    data = regression.data
    # An input that varies little is no fault while its effect still stands out from the noise.
    faint = [j for j, effect in effects(regression).items() if np.linalg.norm(effect) < 1]
    for j in sorted([*regression.dependent, *faint]):
        finding = _constant(data, j) or _follower(regression, j)
        if finding is not None:
            yield finding
    if all(j >= data.n_states for j in regression.dependent):
        relation = _twin_states(data)
        if relation is not None:
            yield _collinear(regression, 0, relation, "is almost constant")


def _signals(data: Dataset) -> list[Array]:
    """The states and then the inputs, as views, since a log may be long."""
    return [*data.states, *data.inputs]


def _constant(data: Dataset, j: int) -> Finding | None:
    """If regressor ``j`` hardly varies."""
    is_state = j < data.n_states
    names = data.state_names + data.input_names
    name = f"state {names[j]}" if is_state else f"input {names[j]}"
    signal = _signals(data)[j]
    if not signal.any():
        return asking_for_a_run(f"Unexcited signal. The {name} is constant at zero.", "it varies")
    usual = float(np.median(signal))
    count = int(np.sum(signal == usual))
    steady_share = _STEADY_STATE if is_state else _STEADY_INPUT
    if count >= _MOSTLY * len(data):
        behaviour = f"is {usual:.6g} in {count} of {len(data)} transitions"
    elif signal.std() <= steady_share * abs(usual):
        behaviour = f"stays within {np.abs(signal - usual).max():.2g} of {usual:.6g}"
    else:
        return None
    return asking_for_a_run(
        f"Constant or almost constant signal. The {name} {behaviour}, so its effect cannot be "
        "told from an offset.",
        "it varies",
    )


def _follower(regression: Regression, j: int) -> Finding | None:
    """If the earlier regressors explain regressor ``j``, exactly or almost."""
    if j in regression.dependent:
        relation = regression.relations[regression.dependent.index(j)]
        return _collinear(regression, j, relation, "= 0")
    # This row takes what the earlier regressors leave of the signal, and scales it to unit size.
    row = regression.whitener[regression.independent.index(j)]
    if abs(row[j]) * _signals(regression.data)[j].std() > _INFLATION:
        return _collinear(regression, j, row / row[j], f"= 0 to within {1 / abs(row[j]):.2g}")
    return None


def _twin_states(data: Dataset) -> Array | None:
    """A combination of states that hardly moves, as when one column is computed from another."""
    sizes = np.abs(data.states)
    is_growing = (sizes.max(axis=1) > _GROWING * np.median(sizes, axis=1)).any()
    if is_growing or len(data) < _ROWS_EACH * data.n_states:
        return None
    steps = data.next_states - data.states
    scales = np.sqrt(squared_norms(steps.T))
    if not scales.all():
        return None
    vectors, values, _ = np.linalg.svd(steps / scales[:, None], full_matrices=False)
    if values[-1] > _TWIN:
        return None
    return np.pad(vectors[:, -1] / scales, (0, regressor_count(data) - data.n_states))


def _collinear(regression: Regression, j: int, relation: Array, value: str) -> Finding:
    """For a ``relation`` that settles regressor ``j``. Its last entry is that of the offset."""
    data = regression.data
    n = data.n_states
    spreads = np.array([signal.std() for signal in _signals(data)])
    sizes = np.abs(relation[:-1]) * spreads
    has_offset = abs(relation[-1]) > _NEGLIGIBLE_OFFSET * sizes.max()
    is_involved = np.append(sizes > _NEGLIGIBLE_TERM * sizes.max(), has_offset)
    fact = f"{regression.describe(np.where(is_involved, relation, 0.0))} {value}"
    if j < n:
        return Finding(
            f"Collinear states: {fact}. If one is computed from the others, leave it out of "
            "read_log(..., states=[...]). Otherwise record a run in which they move apart."
        )
    if is_involved[:n].any():
        return asking_for_a_run(
            f"Closed-loop data. The input {data.input_names[j - n]} is collinear with the state "
            f"({fact}), so the data say little about any other gain.",
            "a random signal is added to that input",
        )
    return asking_for_a_run(f"Collinear inputs: {fact}.", "they vary independently")
