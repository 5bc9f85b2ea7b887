"""Clocks that are uneven, or that state no unit."""

import io

import numpy as np
import pytest

import ddc
from ddc._premise.runs import positions

COLUMNS = {"outputs": "y", "inputs": "u", "time": "t"}


def log(t, y, u):
    rows = (
        ",".join("" if v != v else repr(float(v)) for v in row) for row in zip(t, y, u, strict=True)
    )
    return io.StringIO("t,y,u\n" + "\n".join(rows))


def uneven(rows=400, seed=0):
    return np.cumsum(np.random.default_rng(seed).choice([0.3, 1.0, 1.0, 2.2], rows))


@pytest.mark.parametrize(
    ("unit", "seconds"), [("us", 5e-6), ("ms", 5e-3), ("s", 5), ("min", 300), ("h", 18000)]
)
def test_the_unit_gives_the_period_in_seconds(unit, seconds):
    t = 5.0 * np.arange(9)
    assert ddc.read_log(log(t, t, t), **COLUMNS, time_unit=unit).dt == pytest.approx(seconds)
    assert len(ddc.read_log(log(t, t, t), **COLUMNS, time_unit=unit, dt=seconds)) == 8


@pytest.mark.parametrize("dt", [None, 0.5, 3.0])
def test_outputs_are_interpolated_and_inputs_held(dt):
    t = uneven()
    u = 1.0 * (t >= t[200])
    data = ddc.read_log(log(t, 3 * t, u), **COLUMNS, resample=True, dt=dt)
    assert data.dt == pytest.approx(dt or np.diff(t).mean(), rel=0.011)
    grid = t[0] + data.dt * np.arange(len(data))
    assert grid[-1] > t[-1] - 2 * data.dt
    np.testing.assert_allclose(data.states[0], 3 * grid)
    assert set(data.inputs[0]) == {0, 1}
    assert -data.dt / 2 < grid[data.inputs[0].argmax()] - t[200] < data.dt


def test_an_even_clock_is_left_as_it_is():
    t, (y, u) = 0.1 * np.arange(50), np.random.default_rng(0).standard_normal((2, 50))
    plain, again = (ddc.read_log(log(t, y, u), **COLUMNS, resample=r) for r in (False, True))
    assert (again.dt, len(again)) == (plain.dt, len(plain))
    np.testing.assert_allclose(again.next_states, plain.next_states, atol=1e-12)
    np.testing.assert_array_equal(again.inputs, plain.inputs)


@pytest.mark.parametrize("jump", [1e9, 60, -90], ids=["days", "a pause", "a restart"])
def test_a_long_gap_still_splits_the_runs(jump):
    t = uneven() + jump * (np.arange(400) >= 150)
    with pytest.warns(ddc.DataWarning, match="2 trajectories"):
        data = ddc.read_log(log(t, t, t), **COLUMNS, resample=True)
    assert len(positions(data)) == 2
    np.testing.assert_allclose(data.next_states - data.states, data.dt, rtol=0.3)


def test_signals_that_never_share_a_row_are_put_on_one_grid():
    t = 0.5 * np.arange(40)
    y, u = np.where(t % 1, np.nan, 2 * t), np.where(t % 1, t, np.nan)
    with pytest.raises(ddc.DataError, match="resample=True"):
        ddc.read_log(log(t, y, u), **COLUMNS)
    with pytest.warns(ddc.DataWarning, match="Left out 1 of"):
        data = ddc.read_log(log(t, y, u), **COLUMNS, resample=True)
    np.testing.assert_allclose(data.inputs, data.states / 2 - 0.5)


def test_the_warning_names_resample_only_if_the_clock_costs_much():
    t = np.delete(np.arange(200.0), [50, 120])
    with pytest.warns(ddc.DataWarning, match="Left out") as caught:
        ddc.read_log(log(t, t, t), **COLUMNS)
    assert "resample" not in str(caught[0].message)
    t = np.delete(np.arange(200.0), np.arange(3, 200, 6))
    with pytest.warns(ddc.DataWarning, match="resample=True"):
        ddc.read_log(log(t, t, t), **COLUMNS)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"time_unit": "days"}, "time_unit must be"),
        ({"time_unit": "ms", "time": None}, "time_unit needs"),
        ({"resample": True, "time": None}, "resample needs"),
        ({"resample": "yes"}, "resample"),
        ({"resample": True, "dt": 1e-9}, "rows"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    t = uneven()
    with pytest.raises(ddc.DataError, match=message):
        ddc.read_log(log(t, t, t), **COLUMNS | arguments)


def test_a_written_clock_takes_no_unit_and_a_stopped_one_no_grid():
    with pytest.raises(ddc.DataError, match="own unit"):
        ddc.read_log(io.StringIO("t,y,u\n10:00:00,1,1\n10:00:01,2,1\n"), **COLUMNS, time_unit="s")
    with pytest.raises(ddc.DataError, match="never moves"):
        ddc.read_log(log([1, 1, 1], [1, 2, 3], [1, 1, 1]), **COLUMNS, resample=True)
