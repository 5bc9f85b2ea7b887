"""Times and stray cells in workbooks, and the formats besides .xlsx."""

import datetime
import io
import sys
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH

from ddc import DataError, DataWarning, read_log

COUNT = 41
HEADER = ["t", "x", "u"]


def assert_reads(raw, period, **options):
    data = read_log(io.BytesIO(raw), states="x", inputs="u", time="t", **options)
    assert (data.states.tolist(), data.dt) == ([list(range(COUNT - 1))], period)


def serials(start, period):
    return (start + np.arange(COUNT) * period / 86400).tolist()


def book_of(times, style="General"):
    book = openpyxl.Workbook()
    book.active.append(HEADER)
    for k, time in enumerate(times):
        book.active.append([time, k, 1])
        book.active.cell(k + 2, 1).number_format = style
    return book


def saved(book):
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


@pytest.mark.parametrize("period", [0.0025, 0.00125, 0.0005])
@pytest.mark.parametrize(
    ("start", "style"),
    [(0.5, "hh:mm:ss.000"), (1.25, "[h]:mm:ss.000"), (45300.5, "yyyy-mm-dd hh:mm:ss.000")],
)
def test_times_are_not_rounded_to_milliseconds(start, style, period):
    assert_reads(saved(book_of(serials(start, period), style)), period)


@pytest.mark.parametrize("epoch", [WINDOWS_EPOCH, MAC_EPOCH])
@pytest.mark.parametrize("period", [0.5, 1, 7200])
@pytest.mark.parametrize(("day", "style"), [(1, "hh:mm:ss"), (45300, "yyyy-mm-dd hh:mm:ss")])
def test_a_clock_may_pass_midnight(day, style, period, epoch):
    book = book_of(serials(day - 10 * period / 86400, period), style)
    book.epoch = epoch
    assert_reads(saved(book), period)


def test_dates_that_lost_their_format_need_dt():
    raw = saved(book_of(serials(45300, 300)))
    with pytest.raises(DataError, match=r"or 300 seconds apart.*dt="):
        assert_reads(raw, 300)
    assert_reads(raw, 300, dt=300)


def test_durations_that_pandas_wrote_are_not_silently_taken_as_seconds():
    times = pd.to_timedelta(np.arange(COUNT) * 300, unit="s")
    pd.DataFrame({"t": times, "x": range(COUNT), "u": 1}).to_excel(file := io.BytesIO())
    assert_reads(file.getvalue(), 300, dt=300)
    with pytest.warns(DataWarning, match="may be days.*dt=300"):
        assert_reads(saved(book_of(serials(0, 300), "0")), pytest.approx(1 / 288))


def test_a_date_and_a_time_of_day_may_share_a_merged_heading():
    book = openpyxl.Workbook()
    book.active.append(["t", None, "x", "u"])
    book.active.merge_cells("A1:B1")
    for k in range(COUNT):
        moment = datetime.datetime(2024, 1, 31, 23, 59, 50) + datetime.timedelta(seconds=k)
        book.active.append([moment.date(), moment.time(), k, 1])
    assert_reads(saved(book), 1)


@pytest.mark.parametrize(("place", "value"), [("XFD200000", None), ("XFD200000", "x"), ("XFD2", 1)])
@pytest.mark.sweep
def test_a_stray_cell_does_not_make_the_table_larger(place, value):
    book = book_of(range(COUNT))
    book.active[place].font, book.active[place].value = openpyxl.styles.Font(bold=True), value
    raw = saved(book)
    tracemalloc.start()
    try:
        assert_reads(raw, 1)
        assert tracemalloc.get_traced_memory()[1] < 2 * 2**20
    finally:
        tracemalloc.stop()


def ods(rows):
    def cell(value):
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string"><text:p>{value}</text:p>'
        if isinstance(value, datetime.timedelta):
            minutes, seconds = divmod(int(value.total_seconds()), 60)
            time = f"PT{minutes // 60}H{minutes % 60:02}M{seconds:02}S"
            return f'<table:table-cell office:value-type="time" office:time-value="{time}">'
        return f'<table:table-cell office:value-type="float" office:value="{value}">'

    cells = ("".join(cell(value) + "</table:table-cell>" for value in row) for row in rows)
    body = "".join(f"<table:table-row>{row}</table:table-row>" for row in cells)
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr(
            "content.xml",
            "<office:document-content><office:body><office:spreadsheet>"
            f'<table:table table:name="log">{body}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return file.getvalue()


def xls(rows):
    xlwt = pytest.importorskip("xlwt")
    book, clock = xlwt.Workbook(), xlwt.easyxf(num_format_str="hh:mm:ss")
    book.add_sheet("empty")
    sheet = book.add_sheet("log")
    for i, row in enumerate(rows):
        for j, value in enumerate(row):
            if isinstance(value, datetime.timedelta):
                sheet.write(i, j, value / datetime.timedelta(days=1), clock)
            else:
                sheet.write(i, j, value)
    return saved(book)


@pytest.mark.parametrize("write", [ods, xls])
@pytest.mark.parametrize("clock", [float, lambda k: datetime.timedelta(seconds=86390 + k)])
def test_other_workbooks_are_read_like_xlsx(write, clock):
    rows = [["Run 7"], HEADER, *([clock(k), k, 1] for k in range(COUNT))]
    assert_reads(write(rows), 1)
    assert_reads(write(rows), 1, sheet="Log")
    rows[5][1] = "fault"
    with pytest.raises(DataError, match="row 6, column 'x': 'fault'"):
        assert_reads(write(rows), 1)


def test_only_the_other_workbooks_need_calamine(monkeypatch):
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    assert_reads(saved(book_of(range(COUNT))), 1)
    with pytest.raises(ImportError, match="pip install python_calamine"):
        assert_reads(ods([HEADER]), 1)


def test_positions_and_rows_count_from_the_corner_of_the_sheet():
    xlwt = pytest.importorskip("xlwt")
    book = xlwt.Workbook()
    sheet = book.add_sheet("log")
    for k, x in enumerate([1.5, 2.5, "NaN", 4.5]):
        sheet.write(k + 3, 2, x)
        sheet.write(k + 3, 3, 1)
    with pytest.warns(DataWarning, match="at row 6"):
        assert read_log(io.BytesIO(saved(book)), states=2, inputs=3).states.tolist() == [[1.5]]
