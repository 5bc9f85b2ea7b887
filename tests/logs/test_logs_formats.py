"""Workbooks, saved arrays and data frames; arguments and limits."""

import datetime
import gzip
import io
import pickle
import struct
import sys
import zlib

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io

from ddc import DataError, Dataset, DataWarning, read_log
from ddc._rigs.logs import _files

SIGNALS = {"t": np.arange(5) / 2, "x": np.array([1.5, 2, 4, 3, 1]), "u": np.array([1, 0, 0, 1, 1])}
ROWS = [list(SIGNALS), *np.column_stack(list(SIGNALS.values())).tolist()]
EXPECTED = Dataset.from_trajectory(
    SIGNALS["x"], SIGNALS["u"], dt=0.5, state_names=["x"], input_names=["u"]
)


def read(source, **options):
    source = io.BytesIO(source) if isinstance(source, bytes) else source
    return read_log(source, **{"states": ["x"], "inputs": ["u"], "time": "t", **options})


def saved(save):
    file = io.BytesIO()
    save(file)
    return file.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


def npz(**arrays):
    return saved(lambda file: np.savez_compressed(file, **arrays))


def mat(**arrays):
    return saved(lambda file: scipy.io.savemat(file, arrays, do_compression=True))


def csv(**arrays):
    return pd.DataFrame(arrays).to_csv().encode()


FILES = {
    "csv": csv(**SIGNALS),
    "xlsx": workbook(log=[["Run 7"], [], *ROWS], notes=[["nothing here"]]),
    "npz": npz(**SIGNALS, settings=np.array({"gain": 2})),
    "mat": mat(**SIGNALS, other=np.eye(3), label="run 7", cells=np.array([1, "a"], object)),
    "npy": saved(lambda f: np.save(f, np.rec.fromarrays(SIGNALS.values(), names="t,x,u"))),
}


@pytest.mark.parametrize("kind", FILES)
def test_every_format_is_known_by_its_content_and_left_unchanged(kind, tmp_path):
    path = tmp_path / "log.dat"
    path.write_bytes(FILES[kind])
    assert read(path) == read(str(path)) == EXPECTED
    assert path.read_bytes() == FILES[kind]


@pytest.mark.parametrize("kind", ["xlsx", "npz", "mat", "npy"])
def test_a_file_cut_short_gives_a_data_error(kind):
    for share in (0.1, 0.3, 0.5):
        with pytest.raises(DataError):
            read(FILES[kind][: int(share * len(FILES[kind]))])


@pytest.mark.parametrize("kind", FILES)
def test_a_missing_column_lists_those_that_exist(kind):
    with pytest.raises(DataError, match=r"asks for 'y'.*'t', 'x', 'u'"):
        read(FILES[kind], states=["y"])


def test_a_workbook_with_two_logs_needs_sheet():
    raw = workbook(first=ROWS[:3], second=ROWS)
    with pytest.raises(DataError, match=r"'first', 'second'.*sheet="):
        read(raw)
    assert read(raw, sheet="Second") == read(raw, sheet=2) == EXPECTED
    with pytest.raises(DataError, match="none of"):
        read(raw, sheet="third")


@pytest.mark.parametrize(
    "clock",
    [
        lambda t: datetime.datetime(2024, 1, 31, 23, 59, 59) + datetime.timedelta(seconds=t),
        lambda t: (datetime.datetime(2024, 1, 1) + datetime.timedelta(seconds=t)).time(),
        lambda t: datetime.timedelta(hours=30, seconds=t),
        lambda t: str(t).replace(".", ","),
    ],
)
def test_a_workbook_may_hold_times_in_any_of_its_types(clock):
    assert read(workbook(log=[ROWS[0], *([clock(t), x, u] for t, x, u in ROWS[1:])])) == EXPECTED


def test_a_bad_cell_in_a_workbook_gives_its_row():
    with pytest.raises(DataError, match="row 4, column 'x': '#DIV/0!'"):
        read(workbook(log=[*ROWS[:3], [1, "#DIV/0!", 0], *ROWS[4:]]))


@pytest.mark.parametrize("save", [npz, mat])
@pytest.mark.parametrize("orient", [np.asarray, np.transpose])
def test_a_matrix_is_several_signals_along_its_longer_axis(save, orient):
    x, u = np.arange(10.0).reshape(2, 5), np.arange(4)
    data = read(save(x=orient(x), u=u), time=None)
    assert data == Dataset.from_trajectory(x, u, input_names=["u"])


@pytest.mark.parametrize("save", [npz, mat])
def test_positions_count_the_columns_of_the_only_array(save):
    data = read(save(log=np.array(ROWS[1:])), states=1, inputs=2, time=0)
    np.testing.assert_array_equal(data.states, EXPECTED.states)
    assert (data.input_names, data.dt) == (("log[2]",), 0.5)


def test_outputs_is_another_name_for_states():
    assert read(FILES["csv"], states=None, outputs=["x"]) == EXPECTED


def test_the_fields_of_a_struct_are_variables():
    data = read(mat(run=SIGNALS), states="run.x", inputs="run.u", time="run.t")
    np.testing.assert_array_equal(data.next_states, EXPECTED.next_states)


@pytest.mark.parametrize("save", [npz, mat])
@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        (np.ones(3), {}, "'x' has 3, 'u' has 5"),
        (np.ones(5) * 1j, {}, "complex"),
        (np.array("text"), {}, "real numbers"),
        (np.ones((5, 5)), {}, r"shape \(5, 5\)"),
        (np.ones(5), {"states": 1}, "by name"),
        (np.array([1, 2, np.inf, 4, 5]), {}, "index 2, column 'x'"),
    ],
)
def test_unusable_variables_are_refused(save, x, options, message):
    with pytest.raises(DataError, match=message):
        read(save(**{**SIGNALS, "x": x}), **options)


class Tripwire:
    def __reduce__(self):
        return pytest.fail, ("a pickle was loaded",)


@pytest.mark.parametrize(
    "raw",
    [
        npz(**{**SIGNALS, "x": np.array([Tripwire()])}),
        saved(lambda file: np.save(file, np.array([Tripwire()]))),
        pickle.dumps(Tripwire()),
    ],
    ids=["npz", "npy", "pickle"],
)
def test_pickles_are_never_loaded(raw):
    with pytest.raises(DataError, match="pickle"):
        read(raw)


@pytest.mark.parametrize(
    ("raw", "message"),
    [
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM", "cut short"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "cannot be read as a workbook"),
        (gzip.compress(FILES["csv"]), r"gzip\.open"),
    ],
    ids=["mat 7.3", "xls", "gzip"],
)
def test_other_formats_get_advice(raw, message):
    with pytest.raises(DataError, match=message):
        read(raw)


@pytest.mark.parametrize(("kind", "module"), [("xlsx", "openpyxl"), ("mat", "scipy.io")])
def test_a_missing_extra_says_how_to_install_it(kind, module, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match="pip install"):
        read(FILES[kind])


def test_a_file_over_the_limit_is_refused_unread(tmp_path):
    path = tmp_path / "sparse.csv"
    with path.open("wb") as file:
        file.truncate(_files.MAX_BYTES + 1)
    with pytest.raises(DataError, match="limit of 1 GiB"):
        read(path)


@pytest.mark.parametrize(
    "raw",
    [
        npz(x=np.zeros(10**5)),
        mat(x=np.zeros(10**5)),
        workbook(log=[["x" * 30_000]] * 4 + ROWS * 200),
    ],
    ids=["npz", "mat", "xlsx"],
)
def test_the_limit_applies_to_what_a_file_unpacks_to(raw, monkeypatch):
    monkeypatch.setattr(_files, "MAX_BYTES", 50_000)
    with pytest.raises(DataError, match="unpacks to more than"):
        read(raw)


def test_a_damaged_type_code_is_refused():
    variables = {**SIGNALS, "run": SIGNALS, "label": "run 7", "none": "", "z": 1j, "empty": []}
    raw = saved(lambda file: scipy.io.savemat(file, variables))
    assert read(raw) == EXPECTED
    with pytest.raises(DataError, match="damaged"):
        read(raw.replace(struct.pack("=II", 9, 40), struct.pack("=II", 99, 40), 1))


def test_a_variable_cannot_understate_its_size():
    packed = zlib.compress(struct.pack("=II", 14, 64) + bytes(10**6))
    with pytest.raises(DataError, match="larger than it declares"):
        read(mat()[:128] + struct.pack("=II", 15, len(packed)) + packed)


@pytest.mark.parametrize("kind", FILES)
def test_the_number_of_rows_is_limited(kind, monkeypatch):
    monkeypatch.setattr(_files, "MAX_ROWS", 3)
    with pytest.raises(DataError, match="more than 3 rows"):
        read(FILES[kind])


STAMPS = pd.date_range("2024-03-31 01:59:59", periods=5, freq="500ms", tz="Europe/Paris")


@pytest.mark.parametrize(
    "change",
    [
        lambda frame: frame,
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.astype(str),
        lambda frame: frame.astype(object),
        lambda frame: frame.astype({"u": bool, "x": "float32"}),
        lambda frame: frame.set_index("t"),
        lambda frame: frame.assign(t=STAMPS),
        lambda frame: frame.assign(t=STAMPS.astype(str)),
        lambda frame: frame.assign(t=pd.to_timedelta(frame.t, unit="s")),
    ],
)
def test_a_frame_is_read_and_left_unchanged(change):
    frame = change(pd.DataFrame(SIGNALS))
    before = frame.copy(deep=True)
    assert read(frame) == EXPECTED
    pd.testing.assert_frame_equal(frame, before)


def test_an_index_of_times_is_the_clock():
    frame = pd.DataFrame(SIGNALS, index=STAMPS)
    with pytest.warns(DataWarning, match="a gap in time"):
        assert read(frame.drop(STAMPS[2]), time=None) == EXPECTED[[0, 3]]


def test_rows_filtered_out_of_a_frame_are_reported():
    with pytest.warns(DataWarning, match="skipped row before row 3"):
        read(pd.DataFrame(SIGNALS).drop(2), time=None)


def test_missing_values_in_a_frame_end_the_trajectory():
    frame = pd.DataFrame(SIGNALS).convert_dtypes()
    frame.loc[2, "x"] = pd.NA
    with pytest.warns(DataWarning, match="row 2"):
        assert read(frame) == EXPECTED[[0, 3]]


def test_integer_labels_are_not_mistaken_for_positions():
    frame = pd.DataFrame(ROWS[1:], columns=[1, 2, 3])
    with pytest.raises(DataError, match="as strings"):
        read(frame, states=2, inputs=1, time=None)
    assert read(frame, states="2", inputs="3", time="1").states[0, 0] == 1.5


@pytest.mark.parametrize(
    ("x", "message"), [(list("12a45"), "row 2, column 'x': 'a'"), (1j, "real"), (STAMPS, "real")]
)
def test_a_frame_must_hold_real_numbers(x, message):
    with pytest.raises(DataError, match=message):
        read(pd.DataFrame(SIGNALS).assign(x=x))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"states": []}, "states is empty"),
        ({"states": {"x"}}, "order"),
        ({"states": [1.0]}, "each of states"),
        ({"states": None}, "outputs=.* or as states="),
        ({"outputs": ["x"]}, "measured signals once"),
        ({"states": [9]}, "only 4 columns"),
        ({"inputs": [-1]}, "each of inputs"),
        ({"inputs": [True]}, "each of inputs"),
        ({"inputs": ["X"]}, "chosen twice"),
        ({"time": 1.5}, "time must be"),
        ({"dt": 0}, "dt must be"),
        ({"header": 0}, "header must be"),
        ({"delimiter": r"\s+"}, "delimiter must be"),
        ({"decimal": ";"}, "decimal must be"),
        ({"encoding": "klingon"}, "encoding="),
        ({"input_source": np.ones(5)}, "input_source must be"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(DataError, match=message):
        read(FILES["csv"], **options)


def test_bad_paths_are_data_errors(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent\.csv") as caught:
        read(tmp_path / "absent.csv")
    assert isinstance(caught.value, DataError)
    with pytest.raises(DataError, match="cannot be read"):
        read(tmp_path)
    with pytest.raises(DataError, match="StringIO"):
        read("t,x,u\n0,1,2\n")
