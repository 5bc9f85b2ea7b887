"""MATLAB workspaces: objects, structs, tables and version 7.3."""

import contextlib
import io
import struct
import sys
import zlib

import numpy as np
import pandas as pd
import pytest
import scipy.io

from ddc import DataError, Dataset, read_log
from ddc._rigs.logs import _files

# On import, mat-io switches pandas 2 to strings that need pyarrow.
with contextlib.ExitStack() as stack:
    if pd.__version__.startswith("2."):
        stack.enter_context(pd.option_context("future.infer_string", False))
    import matio

T, X, U = np.arange(5) / 2, np.array([1.5, 2, 4, 3, 1]), np.array([1.0, 0, 0, 1, 1])


def assert_reads(raw, states="x", inputs="u", time="t"):
    data = read_log(io.BytesIO(raw), states=states, inputs=inputs, time=time)
    names = {"state_names": data.state_names, "input_names": data.input_names}
    assert data == Dataset.from_trajectory(X, U, dt=0.5, **names)
    return data


def mat(version="5", **variables):
    file = io.BytesIO()
    scipy.io.savemat(file, variables, format=version)
    return file.getvalue()


@pytest.fixture
def save(tmp_path):
    def with_matio(version, **variables):
        matio.save_to_mat(tmp_path / "log.mat", variables, version=version)
        return (tmp_path / "log.mat").read_bytes()

    return with_matio


def struct_array(**fields):
    array = np.empty(len(next(iter(fields.values()))), [(name, object) for name in fields])
    for name, values in fields.items():
        for k, value in enumerate(values):
            array[name][k] = value
    return array


def element(kind, body):
    return struct.pack("=II", kind, len(body)) + body + bytes(-len(body) % 8)


def model(compressed):
    """An object as MATLAB saves it: without a shape, and with a reference for its contents."""
    reference = mat(a=np.array([[0xDD000000, 2, 1, 1, 1, 1]], np.uint32).T)[128:]
    texts = b"".join(element(1, text) for text in (b"plant", b"MCOS", b"ss"))
    whole = element(14, element(6, struct.pack("=II", 17, 0)) + texts + reference)
    packed = zlib.compress(whole)
    return struct.pack("=II", 15, len(packed)) + packed if compressed else whole


@pytest.mark.parametrize("compressed", [False, True])
def test_an_object_that_nobody_asked_for_is_passed_over(compressed, monkeypatch):
    monkeypatch.setitem(sys.modules, "matio", None)
    raw = mat(t=T) + model(compressed) + mat(x=X, u=U)[128:]
    assert_reads(raw)
    assert_reads(mat(log=np.c_[T, X, U]) + model(compressed), 1, 2, 0)
    with pytest.raises(DataError, match="'plant' must hold real numbers"):
        assert_reads(raw, states="plant")


def test_version_4_is_known_by_its_suffix(tmp_path):
    (path := tmp_path / "old.mat").write_bytes(mat("4", x=X, u=U))
    assert read_log(path, states="x", inputs="u").next_states.tolist() == [X[1:].tolist()]


@pytest.mark.parametrize("orient", [np.asarray, np.transpose])
def test_a_signal_of_a_matrix_has_the_name_that_is_printed_for_it(orient):
    raw = mat(run=orient(np.c_[T, X, U]), gains=[1, 2])
    assert assert_reads(raw, "run[1]", "run[2]", "run[0]").state_names == ("run[1]",)
    with pytest.raises(DataError, match=r"count from 0, and 'run' has 3"):
        assert_reads(raw, "run[3]", "run[2]", "run[0]")
    with pytest.raises(DataError, match=r"'name\[0\]'"):
        assert_reads(raw, 1, 2, 0)


@pytest.mark.parametrize(
    "names",
    [
        ("tank level", "pump", "time"),
        ("scope.Tank level", "scope.pump", "scope.time"),
        ("scope.signals[0].values", "scope.signals[1].values", "scope.time"),
    ],
)
def test_simulink_signals_go_by_label_or_by_index(names):
    signals = struct_array(values=[X, U, -U], label=["Tank level", "<pump>", ""])
    data = assert_reads(mat(scope={"time": T, "signals": signals}), *names)
    assert data.state_names + data.input_names == names[:2]


def test_a_label_that_two_signals_share_is_refused():
    signals = struct_array(values=[X, -X, U], label=["x", "x", "u"])
    with pytest.raises(DataError, match=r"ambiguous.*signals\[1\]\.values"):
        assert_reads(mat(scope={"t": T, "signals": signals}))


def test_a_struct_array_holds_runs_or_samples():
    runs = mat(runs=struct_array(t=[T, T], x=[-X, X], u=[-U, U]))
    assert_reads(runs, "runs[1].x", "runs[1].u", "runs[1].t")
    with pytest.raises(DataError, match=r"ambiguous.*'runs\[0\]\.x', 'runs\[1\]\.x'"):
        assert_reads(runs)
    assert_reads(mat(log=struct_array(t=T, x=X, u=U)), "log.x", "log.u", "log.t")


def test_a_variable_wins_over_a_field_of_the_same_name():
    assert_reads(mat(old={"x": -X}, t=T, x=X, u=U))


def test_version_7_3_is_read(save):
    assert_reads(save("v7.3", t=T, x=X, u=U, other=np.eye(3)))
    assert_reads(save("v7.3", log=np.c_[T, X, U]), 1, 2, 0)
    assert_reads(save("v7.3", run={"t": T, "x": X, "u": U}), "run.x", "run.u", "run.t")


def test_the_limit_applies_to_what_version_7_3_unpacks_to(save, monkeypatch):
    monkeypatch.setattr(_files, "MAX_BYTES", 50_000)
    with pytest.raises(DataError, match="unpacks to more than"):
        assert_reads(save("v7.3", run={"x": np.zeros(10**5)}))


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_the_columns_of_a_table_are_variables(save, version):
    table = pd.DataFrame({"t": T, "x": X, "u": U})
    assert_reads(save(version, log=table))
    assert_reads(save(version, run={"log": table}), "run.log.x", "run.log.u", "run.log.t")
    with pytest.raises(DataError, match=r"by name.*'log\.x'"):
        assert_reads(save(version, log=table, gains=np.ones((5, 3))), 1, 2, 0)


@pytest.mark.parametrize("start", [pd.Timedelta(0), pd.Timestamp("2024-01-31")])
def test_a_timetable_brings_its_clock(save, start):
    times = (start + pd.to_timedelta(T, unit="s")).rename("Time")
    assert_reads(save("v7", log=pd.DataFrame({"x": X, "u": U}, index=times)), time="Time")


def test_only_tables_and_version_7_3_need_mat_io(save, monkeypatch):
    mixed = save("v7", log=pd.DataFrame({"y": X}), t=T, x=X, u=U)
    recent = save("v7.3", t=T, x=X, u=U)
    monkeypatch.setitem(sys.modules, "matio", None)
    assert_reads(mixed)
    with pytest.raises(DataError, match="pip install mat-io"):
        assert_reads(mixed, states="log.y")
    with pytest.raises(ImportError, match="pip install mat-io"):
        assert_reads(recent)
