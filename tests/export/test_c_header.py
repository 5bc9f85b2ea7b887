import ctypes
import os
import shutil
import subprocess

import attrs
import numpy as np
import pytest
from laws import KINDS, designed, simulate, tracked

import ddc

HAS_COMPILERS = shutil.which("cc") and shutil.which("c++")
pytestmark = pytest.mark.skipif(not (HAS_COMPILERS or os.environ.get("CI")), reason="no compiler")
STRICT = (
    "-Wall -Wextra -Werror -pedantic -Wshadow -Wconversion -Wdouble-promotion -Wfloat-equal -O2"
)
BRIDGE = """
#include "law.h"
#include "law.h"
static loop_state state;
unsigned long size = sizeof state;
void *where(void) { return &state; }
void start(const REAL *u, const REAL *low, const REAL *high) { loop_start(&state, u, low, high); }
int step(const REAL *y, const REAL *r, REAL *u) { return loop_step(&state, y, r, u); }
"""


class Compiled:
    """The header, compiled as C and as C++, and called like the Python law."""

    def __init__(self, controller, folder, real):
        controller.to_c(folder / "law.h", name="loop", real=real)
        (folder / "bridge.c").write_text(BRIDGE.replace("REAL", real))
        for command in (
            "cc -std=c99 -shared -fPIC -nostdlib -o law.so",
            "c++ -x c++ -std=c++11 -c",
        ):
            subprocess.run(f"{command} {STRICT} bridge.c".split(), cwd=folder, check=True)
        self.library, self.type = ctypes.CDLL(str(folder / "law.so")), np.dtype(real[0])
        self.largest = np.finfo(self.type).max.item()
        self.library.where.restype = ctypes.c_void_p
        self.inputs, self.status = np.zeros(len(controller.input_names), self.type), None

    def call(self, function, *values):
        arrays = [None if v is None else np.asarray(v, self.type) for v in values]
        return function(*(a if a is None else a.ctypes.data_as(ctypes.c_void_p) for a in arrays))

    def start(self, *values):
        self.call(self.library.start, *(v if v is None else np.resize(v, 9) for v in values))

    def __call__(self, y, r):
        self.status = self.call(self.library.step, y, np.resize(r, 9), self.inputs)
        return self.inputs.astype(float)

    def state(self):
        return ctypes.string_at(
            self.library.where(), ctypes.c_ulong.in_dll(self.library, "size").value
        )


@pytest.mark.parametrize(("real", "tolerance"), [("double", 1e-9), ("float", 1e-3)])
@pytest.mark.parametrize("kind", KINDS)
def test_the_header_follows_the_python_law_through_saturation(tmp_path, kind, real, tolerance):
    plant, data, controller = designed(kind)
    law, setpoints = Compiled(controller, tmp_path, real), [0.3] * 50 + [30] * 100 + [-0.4] * 150
    for low, high in [(-1, 0.8), (None, None)]:
        law.start(0.1, low, high)
        expected = simulate(plant, controller.start(0.1, limits=(low, high)), setpoints)[1]
        assert (expected.max() == 0.8) == (high is not None)
        np.testing.assert_allclose(
            simulate(plant, law, setpoints)[1], expected, atol=tolerance, rtol=0
        )
        assert law.status == 0
    before, last = law.state(), law.inputs.copy()
    for j, wild in [(0, np.nan), (-1, np.inf), (tracked(kind)[0], -np.inf)]:
        y, law.inputs[:] = np.zeros(data.n_states), 0
        y[j] = wild
        assert (law(y, 0) == last).all()
        assert (law.status, law.state()) == (1, before)
    law.start(0.5, 1, 0)
    assert (law(np.zeros(data.n_states), 1) == 0.5).all()
    assert law.status == 2


@pytest.mark.parametrize(
    "name", ["*/ oops /*", "a\\", "what??/", "two\nlines\r", "θ\u202e\0$p", "*\\\n/"]
)
def test_names_stay_comment_text(tmp_path, name):
    controller = attrs.evolve(
        designed("PID")[2], state_names=(name,), input_names=(name * 30,), notes=(name,)
    )
    Compiled(controller, tmp_path, "double")
    comment, code = (tmp_path / "law.h").read_text("utf-8").split("*/", 1)
    designed("PID")[2].to_c(tmp_path / "plain.h", name="loop")
    assert code == (tmp_path / "plain.h").read_text().split("*/", 1)[1]
    assert all(
        part in comment for part in ("dt = 0.5", "measurement[0]", "Guarantee", "statistical")
    )


@pytest.mark.parametrize(
    "options",
    [
        {"name": "2fast"},
        {"name": "a b"},
        {"name": "int"},
        {"name": "é"},
        {"name": "a\n"},
        {"name": 1},
        {"real": "half"},
    ],
)
def test_bad_arguments_are_named_and_the_file_is_kept(tmp_path, options):
    (path := tmp_path / "law.h").write_text("old")
    with pytest.raises(ddc.DataError, match=next(iter(options))):
        designed("PI")[2].to_c(path, **options)
    assert path.read_text() == "old"


@pytest.mark.parametrize(("a", "b"), [(1e8 + 2.5, 1.0), (1.5, 1e-50)], ids=["digits", "range"])
def test_float_is_refused_where_it_loses_stability(tmp_path, a, b):
    data = ddc.Dataset([1, 0, 1], [0, 1 / b, -a / b], [a, 1, 0])
    controller = ddc.RobustStabilizer(ddc.EnergyBound(0)).certify(data, -a / b)
    controller.to_c(tmp_path / "law.h")
    with pytest.raises(ddc.DataError, match="Rounded to float"):
        controller.to_c(tmp_path / "law.h", real="float")
