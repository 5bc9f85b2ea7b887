"""Clocks, and where a log is split into trajectories."""

import datetime
import io

import numpy as np
import pytest

from ddc import DataError, Dataset, DataWarning, read_log


def read(text, **options):
    return read_log(io.StringIO(text), **{"states": "x", "inputs": "u", "time": 0, **options})


def log(times, name="t"):
    """A log whose state is the number of its row."""
    return f"{name};x;u\n" + "".join(f"{time};{k};1\n" for k, time in enumerate(times))


@pytest.mark.parametrize(
    ("times", "dt"),
    [
        (["0.1", "0.2", "0.3"], 0.1),
        (["1700000000.25", "1700000000.5", "1700000000.75"], 0.25),
        (["9:59:59", "10:00:00", "10:00:01"], 1),
        (["23:59:59,5", "00:00:00,0", "00:00:00,5"], 0.5),
        (["11:59:59 AM", "12:00:00 PM", "12:00:01 PM"], 1),
        (["59:59.5", "00:00.0", "00:00.5"], 0.5),
        (["12:00:00:900", "12:00:01:000", "12:00:01:100"], 0.1),
        (["0 days 23:59:59", "1 days 00:00:00", "1 days 00:00:01"], 1),
        (["2024-02-28 23:59", "2024-02-29 00:00", "2024-02-29 00:01"], 60),
        (["2024-03-31T01:59:59+01:00", "2024-03-31T03:00:00+02:00", "2024-03-31T01:00:01Z"], 1),
        (["01/02/2024 23:59:58", "01/02/2024 23:59:59", "02/02/2024 00:00:00"], 1),
        (["01/02/2024 23:59:58", "01/02/2024 23:59:59", "01/03/2024 00:00:00"], 1),
        (["31-Dec-2023 23:59:59", "01-Jan-2024 00:00:00", "01-Jan-2024 00:00:01"], 1),
        (["Jan 31, 2024 23:59:59", "Feb 1, 2024 00:00:00", "Feb 1, 2024 00:00:01"], 1),
        (["2024-01-30", "2024-01-31", "2024-02-01"], 86400),
    ],
)
def test_clocks_give_the_period(times, dt):
    data = read(log(times))
    assert (len(data), data.dt) == (2, dt)


@pytest.mark.parametrize(
    ("header", "dt"),
    [
        ("Time (ms)", 0.01),
        ("t_us", 1e-5),
        ("t [µs]", 1e-5),
        ("t/min", 600),
        ("items", 10),
        ("t [d]", 864000),
        ("time of day", 10),
    ],
)
def test_a_unit_in_the_name_is_converted_to_seconds(header, dt):
    assert read(log([0, 10, 20], header)).dt == dt


def test_a_unit_in_a_row_of_units_is_converted_to_seconds():
    assert read("t,x,u\nms,V,V\n0,1,1\n10,2,1\n").dt == 0.01


@pytest.mark.parametrize(
    ("times", "periods"),
    [
        (["12:00", "12:01", "12:02"], [1, 60]),
        (["01/01/2024", "02/01/2024", "03/01/2024"], [86400]),
        ([45000 + k / 86400 for k in range(3)], [1, 1 / 86400]),
        ([45000 + k / 288 for k in range(3)], [300, 1 / 288]),
        ([739000 + k / 24 for k in range(3)], [3600]),
    ],
)
def test_dt_settles_an_ambiguous_clock(times, periods):
    with pytest.raises(DataError, match=r"ambiguous.*dt="):
        read(log(times))
    assert all(len(read(log(times), dt=dt)) == 2 for dt in periods)


@pytest.mark.parametrize(
    "times",
    [
        [6, 4, 2, 0],
        ["00:00:02", "00:00:00", "23:59:58", "23:59:56"],
        [f"30/03/2022 11:00:0{s}" for s in "6420"],
    ],
)
def test_a_log_with_the_newest_row_first_is_turned_round(times):
    data, forwards = read(log(times)), read(log(times[::-1]))
    assert data.dt == 2
    np.testing.assert_array_equal(data.states, forwards.next_states[:, ::-1])


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        ([0, 0, 0, 1, 1, 1, 2, 2], {}, "too coarse"),
        ([0, 1, 3, 7, 15, 31], {}, "not evenly spaced"),
        ([0, 1, 2], {"dt": 0.5}, "contradicts"),
        (["", "", ""], {}, "have a time"),
        (["12:00:00", "12:61:00", "12:00:02"], {}, "line 3, column 't': '12:61:00'"),
        (["12:00:00", "noon", "12:00:02"], {}, "line 3, column 't': 'noon'"),
        (["2023-02-28 10:00", "2023-02-29 10:00"], {}, "line 3, column 't'"),
    ],
)
def test_an_unusable_clock_is_refused(times, options, message):
    with pytest.raises(DataError, match=message):
        read(log(times), **options)


def test_jitter_is_accepted():
    times = np.cumsum(np.random.default_rng(0).uniform(0.9, 1.1, 200))
    data = read(log(times))
    assert len(data) == 199
    assert data.dt == 1


@pytest.mark.parametrize("period", [0.1, 0.102, 0.00325, 3, 1 / 60])
@pytest.mark.parametrize("seed", range(5))
def test_late_stamps_leave_the_period_that_the_logger_was_set_to(period, seed):
    late = np.random.default_rng(seed).uniform(0, 0.05, 500)
    assert read(log(period * (np.arange(500) + late))).dt == period


def test_a_loop_that_runs_slow_keeps_its_own_period():
    steps = np.random.default_rng(0).normal(0.1043, 0.001, 500)
    assert read(log(np.cumsum(steps))).dt == pytest.approx(0.1043, abs=2e-4)


@pytest.mark.parametrize("period", [0.0025, 0.00225, 0.00275, 0.00325, 1 / 300])
def test_a_clock_rounded_to_milliseconds_loses_no_row(period):
    data = read(log(f"{k * period + 1e-7:.3f}0" for k in range(2000)))
    assert (len(data), data.dt) == (1999, period)


def test_pauses_are_not_taken_for_rounding():
    steps = np.where(np.isin(np.arange(60), [5, 9, 30, 55]), 3, 2)
    with pytest.warns(DataWarning, match="Left out 4 of 59"):
        assert read(log(np.cumsum(steps))).dt == 2


@pytest.mark.parametrize("seconds", [0.5, 1, 7, 60, 300, 900, 3600])
def test_durations_in_days_are_pointed_out(seconds):
    text = log(np.arange(40) * seconds / 86400)
    with pytest.warns(DataWarning, match=f"may be days.*dt={seconds};"):
        read(text)
    assert read(text, dt=seconds).dt == seconds


@pytest.mark.parametrize("rate", [3, 30, 60, 100, 128, 300, 360, 1024, 48000])
def test_ordinary_rates_are_not_taken_for_days(rate):
    assert read(log(np.arange(40) / rate)).dt == pytest.approx(1 / rate)
    if rate < 1000:
        assert read(log(45000 + np.arange(40) / rate)).dt == pytest.approx(1 / rate)


@pytest.mark.parametrize("columns", [{"time": "t"}, {"states": 2, "inputs": 3}])
@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("t x u", "%Y-%m-%d %H:%M:%S {} 1"),
        ("t,x,u", "%d.%m.%Y,%H:%M:%S,{},1"),
        ("t;x;u;", "%d.%m.%Y;%H:%M:%S,%f;{};1;"),
        ("t,,x,u", "%Y-%m-%d,%H:%M:%S,{},1"),
        ("t,x,u\ns,m,V", "%Y-%m-%d,%H:%M:%S,{},1"),
        ("day,t,x,u", "%Y-%m-%d,%H:%M:%S,{},1,"),
    ],
)
def test_a_date_and_a_time_of_day_may_share_a_heading(header, row, columns):
    moments = (
        datetime.datetime(2024, 1, 31, 23, 59, 56) + datetime.timedelta(seconds=2 * k)
        for k in range(5)
    )
    text = "\n".join([header, *(m.strftime(row).format(k) for k, m in enumerate(moments))])
    data = read(text, **({"time": None, "dt": 2} | columns if "day" in header else columns))
    assert data == read(log(range(0, 10, 2)))


def test_the_date_under_a_shared_heading_shows_a_gap_of_a_day():
    text = "t x u\n" + "".join(
        f"1/{day}/2024 1:00:0{k} PM {k} 1\n" for k, day in enumerate([30, 30, 31, 31])
    )
    with pytest.warns(DataWarning, match="a gap in time at line 4"):
        assert read(text, time="t").states.tolist() == [[0, 2]]


def test_a_shared_heading_that_could_be_a_nameless_last_column_is_pointed_out():
    text = "t,y,x,u,note\n" + "".join(f"2024-01-31,12:00:0{k},1,2,3,ok\n" for k in range(3))
    with pytest.warns(DataWarning, match="Took 'y' for the heading of the time of day"):
        read(text, time=None)


@pytest.mark.parametrize(
    ("text", "cause", "starts"),
    [
        (log([0, 1, 2, 4, 5]), "a gap in time at line 5", [0, 1, 3]),
        (log([0, 1, 1, 2, 3]), "a repeated time at line 4", [0, 2, 3]),
        (log([0, 1, 2, 0, 1]), "a step back in time at line 5", [0, 1, 3]),
        (log([0, 1, 1.1, 2.1, 3.1]), "shorter than the period at line 4", [0, 2, 3]),
        (log(["", 1, 2, 3, 4]), "an empty time at line 2", [1, 2, 3]),
        (log(["0:00:00", "0:00:01", "NaT", "0:00:03", "0:00:04"]), "time at line 4", [0, 3]),
        (log(range(5)).replace("2;2;1", "2;;1"), "empty cell.* at line 4", [0, 3]),
        (log(range(5)).replace("2;2;1", "2;2;#N/A"), "empty cell.* at line 4", [0, 1, 3]),
        (log(range(5)).replace("2;2;1", "2;1"), "incomplete row at line 4", [0, 3]),
        (log(range(5)).replace("2;2;1", "t;x;u\n2;2;1"), "at line 4", [0, 2, 3]),
    ],
)
def test_a_break_ends_the_trajectory_with_one_warning(text, cause, starts):
    with pytest.warns(DataWarning, match=cause) as caught:
        data = read(text)
    assert [warning.filename for warning in caught] == [__file__]
    assert data.states[0].tolist() == starts
    np.testing.assert_array_equal(data.next_states, data.states + 1)


def test_the_last_row_needs_no_input():
    assert len(read("t,x,u\n0,1,1\n1,2,1\n2,3,\n")) == 2


def test_a_skipped_row_is_reported_only_without_a_clock():
    text = log(range(5)).replace("3;3", "\n3;3")
    with pytest.warns(DataWarning, match="before line 6.*time="):
        assert read(text, time=None, dt=1) == read(text)


def test_signals_that_never_share_a_row_are_refused():
    with pytest.raises(DataError, match="never share a row"):
        read("t,x,u\n0,1,\n0.1,,5\n1,2,\n1.2,,6\n")


@pytest.mark.parametrize("seed", range(20))
def test_random_dropouts_give_exactly_the_surviving_runs(seed):
    rng = np.random.default_rng(seed)
    x, u = rng.normal(size=120), np.repeat(rng.normal(size=20), 6)
    fate = rng.choice(["kept", "lost", "empty"], size=120, p=[0.9, 0.05, 0.05])
    fate[50:52] = "lost"
    lines = [
        f"{k},{x[k] if fate[k] == 'kept' else ''},{u[k]}" for k in np.flatnonzero(fate != "lost")
    ]
    with pytest.warns(DataWarning) as caught:
        data = read("\n".join(["t,x,u", *lines]))
    kept = np.flatnonzero(fate == "kept")
    expected = Dataset.concatenate(
        Dataset.from_trajectory(x[run], u[run], dt=1, state_names=["x"], input_names=["u"])
        for run in np.split(kept, np.flatnonzero(np.diff(kept) > 1) + 1)
        if len(run) > 1
    )
    assert len(caught) == 1
    assert data == expected
    assert data.hold(3) == expected.hold(3)
    assert data.shift_inputs(1) == expected.shift_inputs(1)


@pytest.mark.parametrize("inputs", ["u\n5\n6\n", "u\n5\n6\n7\n", "t,u\n0,5\n1,6\n"])
def test_inputs_may_come_from_a_second_log(inputs):
    data = read("t,x\n0,1\n1,2\n2,3\n", time="t", input_source=io.StringIO(inputs))
    assert data == read("t,x,u\n0,1,5\n1,2,6\n2,3,7\n")


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ("u\n5\n", "1 rows.*2 or 3"),
        ("t,u\n0:00:01,5\n0:00:02,6\n", "one clock"),
        ("t,u\n0:00:00,5\n0:00:02,6\n", "line 3.*one clock"),
        ("v\n5\n6\n", "input_source: inputs asks for 'u'"),
    ],
)
def test_a_second_log_must_line_up(inputs, message):
    with pytest.raises(DataError, match=message):
        read("t,x\n0:00:00,1\n0:00:01,2\n0:00:02,3\n", time="t", input_source=io.StringIO(inputs))


@pytest.mark.parametrize(("time", "heading"), [(0, "clock"), ("clock", "Time (s)"), (0, "t")])
def test_a_clock_of_the_second_log_that_was_not_named_is_compared_too(time, heading):
    def paired(*times):
        inputs = io.StringIO(f"{heading},u\n" + "".join(f"{t},5\n" for t in times))
        return read("clock,x\n0,1\n1,2\n2,3\n", time=time, input_source=inputs)

    assert paired(0, 1, 2) == paired("a", "b", "c")
    for times in [(0, 2, 4), (5, 6, 7)]:
        with pytest.warns(DataWarning, match="one clock"):
            paired(*times)


def test_clocks_in_different_units_are_compared_in_seconds():
    def paired(start):
        inputs = io.StringIO(f"t,u\nms,V\n{start},5\n{start + 1000},6\n")
        return read("t,x\ns,m\n1,1\n2,2\n3,3\n", time="t", input_source=inputs)

    assert len(paired(1000)) == 2
    with pytest.raises(DataError, match="one clock"):
        paired(9000)


def test_a_time_of_day_with_a_heading_of_its_own_shifts_no_name():
    rows = "".join(f"2024-01-31,12:00:0{k},{k},1,9\n" for k in range(3))
    assert read("Date,Time,x,u,\n" + rows, time="Time") == read(log(range(3)))
    with pytest.raises(DataError, match="4 names, but the rows have 5 cells"):
        read("Date,Time,x,u\n" + rows, time="Time")
