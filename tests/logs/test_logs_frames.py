"""What the index of a data frame says about runs, gaps and clocks."""

import numpy as np
import pandas as pd
import pytest

from ddc import DataWarning, read_log

COUNTS = pd.RangeIndex(6)
INDEXES = {
    "nullable": COUNTS.astype("Int64"),
    "objects": COUNTS.astype(object),
    "floats": COUNTS / 10,
    "datetimes": pd.date_range("2024-01-31", periods=6, freq="s"),
    "durations": pd.to_timedelta(COUNTS, unit="s"),
    "periods": pd.period_range("2024-01-31", periods=6, freq="s"),
}
CLOCKS = ["datetimes", "durations", "periods"]


def frame(index=COUNTS):
    return pd.DataFrame({"x": np.arange(6.0), "u": 1.0}, index=index)


def read(source, **options):
    return read_log(source, states="x", inputs="u", **options)


@pytest.mark.parametrize("keys", [["a", "b"], [1, 2], [("rig", 1), ("rig", 2)]])
@pytest.mark.parametrize("index", [COUNTS, *INDEXES.values()], ids=["counts", *INDEXES])
@pytest.mark.parametrize("restarts", [False, True])
def test_runs_joined_with_keys_are_separate_trajectories(index, keys, restarts):
    whole = frame(index)
    second = whole.iloc[3:].set_axis(index[:3]) if restarts else whole.iloc[3:]
    joined = pd.concat([whole.iloc[:3], second], keys=keys)
    before = joined.copy(deep=True)
    with pytest.warns(DataWarning, match="because of the start of another run at row 3. The rest"):
        data = read(joined)
    assert data.states.tolist() == [[0, 1, 3, 4]]
    pd.testing.assert_frame_equal(joined, before)


def test_a_level_that_only_labels_the_rows_splits_nothing():
    labelled = frame().assign(t=COUNTS / 2, mode=list("aabbcc")).set_index(["t", "mode"])
    assert len(read(labelled)) == len(read(labelled, time="t")) == 5


@pytest.mark.parametrize("name", INDEXES)
def test_a_hole_in_any_index_is_reported(name):
    whole = frame(INDEXES[name])
    assert len(read(whole, dt=1)) == 5
    with pytest.warns(DataWarning, match="a skipped row before"):
        read(whole.iloc[[0, 1, 2, 4, 5]], dt=1)


@pytest.mark.parametrize("name", CLOCKS)
def test_a_gap_in_an_index_of_times_ends_the_trajectory(name):
    with pytest.warns(DataWarning, match="a gap in time"):
        data = read(frame(INDEXES[name]).iloc[[0, 1, 2, 4, 5]])
    assert (data.states.tolist(), data.dt) == ([[0, 1, 4]], 1)


def test_a_column_of_periods_is_a_clock():
    assert read(frame().assign(t=pd.period_range("2024", periods=6, freq="h")), time="t").dt == 3600


@pytest.mark.parametrize("options", [{}, {"dt": 1}])
@pytest.mark.parametrize("name", [*CLOCKS, "floats"])
def test_inputs_on_another_clock_are_reported(name, options):
    whole = frame(INDEXES[name])
    states = whole.iloc[:3][["x"]]
    assert len(read(states, input_source=whole.iloc[:3][["u"]], **options)) == 2
    for inputs in (whole.iloc[3:], whole.iloc[::2]):
        with pytest.warns(DataWarning, match="put both logs on one clock"):
            read(states, input_source=inputs[["u"]], **options)
