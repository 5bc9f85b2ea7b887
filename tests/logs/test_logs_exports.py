"""The forms in which historians, home automation and microcontrollers write logs."""

import datetime
import io
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest

from ddc import DataError, Dataset, DataWarning, read_log

Y, U = [21.0, 21.5, 22.25, 22.5], [0.0, 1.0, 1.0, 0.0]
EXPECTED = Dataset.from_trajectory(Y, U, dt=10, state_names=["y"], input_names=["u"])
TIMES = [
    datetime.datetime(2025, 3, 7, 23, 59, 40) + datetime.timedelta(seconds=10 * k) for k in range(4)
]


def read(text, **options):
    source = io.StringIO(text) if isinstance(text, str) else text
    return read_log(source, outputs="y", inputs="u", **options)


def table(header, stamps, order=1):
    rows = [f"{stamp},{y},{u}" for stamp, y, u in zip(stamps, Y, U, strict=True)]
    return "\n".join([f"{header},y,u", *rows[::order]])


def workbook(rows):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(file)
    return io.BytesIO(file.getvalue())


@pytest.mark.parametrize("options", [{"time": "When"}, {"dt": 10}], ids=str)
@pytest.mark.parametrize("layout", ["%d/%m/%Y %H:%M:%S", "%H:%M:%S", "%b %d %Y %H:%M:%S"])
@pytest.mark.parametrize("order", [1, -1])
def test_the_newest_row_may_come_first(options, layout, order):
    assert read(table("When", [t.strftime(layout) for t in TIMES], order), **options) == EXPECTED


@pytest.mark.parametrize("options", [{"time": "When"}, {"dt": 10}], ids=str)
def test_so_it_may_in_frames_and_workbooks(options):
    frame = pd.DataFrame({"When": TIMES, "y": Y, "u": U})[::-1].reset_index(drop=True)
    sheet = workbook([list(frame), *zip(TIMES[::-1], Y[::-1], U[::-1], strict=True)])
    for source in (frame, frame.set_index("When"), frame.astype({"When": str}), sheet):
        assert read(source, **options) == EXPECTED


def test_plain_numbers_that_run_backwards_are_named():
    arrays = io.BytesIO()
    np.savez(arrays, t=[30.0, 20, 10, 0], y=Y[::-1], u=U[::-1])
    for source in (table("t", [0, 10, 20, 30], -1), io.BytesIO(arrays.getvalue())):
        with pytest.warns(DataWarning, match="'t' runs backwards"):
            assert read(source, dt=10) == EXPECTED


def test_a_column_that_counts_down_beside_a_clock_changes_nothing():
    stamps = [f"{t:%H:%M:%S},00:00:{40 - 10 * k}" for k, t in enumerate(TIMES)]
    assert read(table("now,left", stamps), dt=10) == EXPECTED


def test_a_second_log_is_not_paired_with_one_that_was_turned_round():
    inputs = io.StringIO("u\n0\n1\n1\n0\n")
    with pytest.raises(DataError, match="newest row first"):
        read(table("When", TIMES, -1), time="When", input_source=inputs)


@pytest.mark.parametrize("order", [1, -1])
def test_a_date_and_a_time_in_two_columns(order):
    text = table("date,time", [f"{t:%d.%m.%Y},{t:%H:%M:%S}" for t in TIMES], order)
    rows = [(t.date(), t.time(), y, u) for t, y, u in zip(TIMES, Y, U, strict=True)][::order]
    frame = pd.DataFrame(rows, columns=["date", "time", "y", "u"])
    dated = frame.assign(date=pd.to_datetime(frame["date"]))
    for source in (text, frame, dated, workbook([list(frame), *rows])):
        assert read(source, time=["date", "time"]) == EXPECTED
    assert read(text, time=[0, 1]) == read(text, dt=10) == EXPECTED
    with pytest.raises(DataError, match="written date"):
        read(table("a,b", ["1,2"] * 4), time=["a", "b"])


def test_on_and_off():
    assert read("y,u\n21,off\n21.5,ON\n22.25,On\n22.5,off\n", dt=10) == EXPECTED


@pytest.mark.parametrize("mark", [":", "=", ": ", " = "])
@pytest.mark.parametrize("separator", [",", ", ", " ", "\t", ";"])
def test_labelled_values(mark, separator):
    samples = ({"ms": 10_000 * k, "y": Y[k], "mode": "auto", "u": U[k]} for k in range(4))
    lines = (separator.join(f"{k}{mark}{v}" for k, v in sample.items()) for sample in samples)
    assert read("\n".join(["Ready, version 1.2", *lines, ""]), time="ms") == EXPECTED


def test_labelled_values_with_decimal_commas_a_reset_and_a_bad_cell():
    commas = [f"12:00:0{k}.1 -> " + f"y:{Y[k]:g} u:{U[k]:g}".replace(".", ",") for k in range(4)]
    assert read("\n".join(commas), dt=10) == EXPECTED
    with pytest.warns(DataWarning, match="line 5"):
        assert len(read("\n".join([*commas, "Ready", *commas]))) == 6
    with pytest.raises(DataError, match="line 2, column 'y': 'ovf'"):
        read("y:1,u:2\ny:ovf,u:2\ny:3,u:2")


def test_long_layouts_and_json_point_to_the_recipe():
    long = "name,value,t\n" + "\n".join(f"{name},{t},{t}" for t in range(3) for name in "yu")
    records = [{"y": y, "u": u} for y, u in zip(Y, U, strict=True)]
    texts = [
        json.dumps(records),
        json.dumps(records, indent=1),
        json.dumps({"y": Y, "u": U}, indent=1),
    ]
    for source in (long, pd.read_csv(io.StringIO(long))):
        with pytest.raises(DataError, match=r"long layout.*pandas.*log_formats"):
            read(source)
    for text in [*texts, "\n".join(map(json.dumps, records)), json.dumps(records * 9999)]:
        with pytest.raises(DataError, match=r"JSON.*pandas.*log_formats"):
            read(text)
    assert read('{"rig": 7}\n' + table("t", [0, 10, 20, 30]), time="t") == EXPECTED
