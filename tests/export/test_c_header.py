import ctypes
import functools
import os
import shutil
import subprocess

import attrs
import numpy as np
import pytest
from coupled import Coupled, path
from laws import KINDS, designed, simulate, tracked
from sweeps import swept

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
int step(const REAL *y, const REAL *r, const REAL *w, REAL *u)
{
    (void)w;
    return loop_step(&state, y, r, LOADS u);
}
"""


class Compiled:
    """The header, compiled as C and as C++, and called like the Python law."""

    def __init__(self, controller, folder, real):
        controller.to_c(folder / "law.h", name="loop", real=real)
        takes_loads = "loop_LOADS" in (folder / "law.h").read_text("utf-8")
        bridge = BRIDGE.replace("REAL", real).replace("LOADS", "w," * takes_loads)
        (folder / "bridge.c").write_text(bridge)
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

    def __call__(self, y, r, loads=None):
        self.status = self.call(self.library.step, y, np.resize(r, 9), loads, self.inputs)
        return self.inputs.astype(float)

    def state(self):
        return ctypes.string_at(
            self.library.where(), ctypes.c_ulong.in_dll(self.library, "size").value
        )


@pytest.mark.parametrize(("real", "tolerance"), [("double", 1e-9), ("float", 1e-3)])
@pytest.mark.parametrize("kind", swept(KINDS, quick=4))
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


@functools.cache
def with_loads(stride):
    """Two loads on a loop with a spare sensor before it. A long dead time brings a stride."""
    slow = 1 if stride == 1 else 30
    own = [path(2, 12 * slow, 14 * slow), path(-1, 9 * slow, 20 * slow), path(1, 15 * slow, 0)]
    data = Coupled([[path(1, 3, 0)] * 3, own], loads=2).steps(0.004, 0)
    controller = ddc.tune(data, track=1, form="PID" if stride == 1 else "PI")
    assert (controller.memory.stride > 1, controller.certificate.ignored) == (stride > 1, (0,))
    return controller


@pytest.mark.parametrize(("real", "tolerance"), [("double", 1e-9), ("float", 2e-3)])
@pytest.mark.parametrize("stride", [1, pytest.param(2, marks=pytest.mark.sweep)])
def test_the_header_feeds_loads_forward_as_python_does(tmp_path, stride, real, tolerance):
    controller = with_loads(stride)
    compiled = Compiled(controller, tmp_path, real)
    compiled.start(0, -3, 3)
    law = controller.start(0, limits=(-3, 3))
    rng = np.random.default_rng(0)
    hold = 10 * controller.memory.stride
    inputs = []
    for part in range(40):
        loads = rng.choice(
            [1, 2, -1, 65535, np.nan, np.inf], 2, p=[0.3, 0.3, 0.25, 0.05, 0.05, 0.05]
        )
        for t in range(hold):
            y = [np.nan, 0.05 * rng.standard_normal()]
            given = None if part % 7 == 6 and t > hold // 5 else loads
            inputs.append(law(y, 0, loads=given))
            np.testing.assert_allclose(compiled(y, 0, given), inputs[-1], atol=tolerance)
            assert compiled.status == 0
    assert np.ptp(inputs) > 2
