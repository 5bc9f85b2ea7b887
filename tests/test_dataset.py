import numpy as np
import pytest

import ddc
from ddc import Dataset

RUN = Dataset.from_trajectory(np.arange(7), [1, 1, 1, 2, 2, 3, 9], dt=0.5)


def rows(data):
    return np.vstack([data.states, data.inputs, data.next_states]).T.tolist()


def test_hold_takes_every_window_with_a_constant_input():
    held = RUN.with_offset().hold(2)
    assert rows(held) == [[0, 1, 2], [1, 1, 3], [3, 2, 5]]
    assert (held.dt, held.has_offset) == (1.0, True)
    assert RUN.hold(1) == RUN


def test_hold_gives_the_data_of_the_slower_plant():
    plant = ddc.plants.third_order()
    inputs = np.repeat(np.random.default_rng(0).standard_normal((2, 12)), 4, axis=1)
    fitted = ddc.LinearSystem.fit(plant.simulate(inputs).hold(3))
    np.testing.assert_allclose(fitted.A, np.linalg.matrix_power(plant.A, 3), atol=1e-9)
    np.testing.assert_allclose(
        fitted.B, (np.eye(3) + plant.A + plant.A @ plant.A) @ plant.B, atol=1e-9
    )


def test_shifted_inputs():
    assert rows(RUN.shift_inputs(2)) == [[0, 1, 1], [1, 2, 2], [2, 2, 3], [3, 3, 4]]
    assert rows(RUN.shift_inputs(-4)) == [[4, 1, 5], [5, 1, 6]]
    assert RUN.shift_inputs(0) == RUN


def test_nothing_crosses_a_seam_or_a_hole():
    assert len(Dataset.concatenate([RUN[:2], RUN[2:3]]).hold(2)) == 1
    assert len(Dataset.concatenate([RUN, RUN]).shift_inputs(1)) == 10
    assert rows(RUN[[0, 2, 3, 4]].hold(2)) == [[3, 2, 5]]
    with pytest.raises(ddc.DataError, match="not known to follow"):
        Dataset(RUN.states, RUN.inputs, RUN.next_states).hold(2)


def test_indexing():
    assert RUN[RUN.inputs[0] == 2] == RUN[3:5] == RUN[[3, 4]]
    assert rows(RUN[-1]) == [[5, 3, 6]]


def test_arrays_are_read_only_float64_copies():
    source = np.ones((1, 3), dtype=np.float32)
    data = Dataset(source, [1, 2, 3], source)
    source[:] = 7
    assert data.states.tolist() == [[1, 1, 1]]
    assert data.inputs.dtype == data.states.dtype == np.float64
    assert not data.states.flags.writeable


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Dataset([np.nan], [1], [1]), "^states has a NaN"),
        (lambda: Dataset([1], [np.inf], [1]), "^inputs has a NaN"),
        (lambda: Dataset([1], [1], [1j]), "^next_states has complex"),
        (lambda: Dataset(["a"], [1], [1]), "^states must be real"),
        (lambda: Dataset([], [], []), "^states is empty"),
        (lambda: Dataset([1, 2], [1], [1, 2]), "^inputs must have 2 columns"),
        (lambda: Dataset(np.ones((2, 5)), np.ones(5), np.ones((5, 2))), "^next_states.*transposed"),
        (lambda: Dataset.from_trajectory(np.ones((30, 3)), np.ones((29, 1))), "transposed"),
        (lambda: Dataset.from_trajectory(np.ones((30, 2)), np.ones((29, 2))), "transposed"),
        (lambda: Dataset([1], [1], [1], dt=0), "^dt"),
        (lambda: Dataset.concatenate([RUN, RUN.hold(2)]), "differ in dt"),
        (lambda: Dataset.concatenate([]), "empty"),
        (lambda: RUN[3:3], "at least one"),
        (lambda: RUN.hold(4), "steps=4"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ddc.DataError, match=message):
        call()
