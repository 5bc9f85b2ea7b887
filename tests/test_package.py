import ast
import graphlib
import inspect
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import ddc

NOISE = ddc.InstantaneousBound(0.1 * np.eye(3))
DATA = ddc.plants.third_order().experiment(50, NOISE, seed=0)
CONTROLLER = ddc.RobustStabilizer(NOISE).design(DATA)
VALUES = [
    *(NOISE, DATA, CONTROLLER, CONTROLLER.certificate, NOISE.constraints(DATA)[0]),
    *(ddc.EnergyBound(1), ddc.plants.scalar(), ddc.Solver(), ddc.RobustStabilizer(NOISE)),
    *(
        ddc.Stability(),
        ddc.FastestDecay(),
        ddc.LQR(np.eye(3), 1),
        ddc.H2(1, 1),
        ddc.HInfinity(1, 1),
    ),
    *(ddc.Memory(2), ddc.PID(1, 2), ddc.Tracking(outputs=[0]), ddc.ConfidenceRegion()),
    *(ddc.OutputErrorRegion(), ddc.Memory(2, stride=3)),
    ddc.WithinLimits([1, np.inf], disturbance=1, start=[0, 1]),
    *(ddc.Prior(1, 1, [0, np.inf]), ddc.MeasurementBound(1), NOISE & ddc.EnergyBound(1)),
    ddc.Prior.from_ellipsoid(ddc.ConsistentSet(DATA, NOISE).ellipsoid()),
    *(ddc.ConsistentSet(DATA, NOISE), ddc.ConsistentSet(DATA, NOISE).ellipsoid()),
]


@pytest.mark.parametrize("value", VALUES, ids=lambda value: type(value).__name__)
def test_model_objects_are_frozen_values(value):
    copy = pickle.loads(pickle.dumps(value))
    assert hash(copy) == hash(value)
    assert [other for other in [*VALUES, 1, None] if copy == other] == [value]
    assert len(repr(value)) < 250
    assert not any(v.flags.writeable for v in vars(copy).values() if isinstance(v, np.ndarray))
    with pytest.raises(AttributeError):
        value.anything = 1


def test_every_parameter_is_documented():
    missing = []
    for module in (ddc, ddc.plants, ddc.plot, ddc.benchmarks):
        for item in (getattr(module, name) for name in module.__all__):
            if inspect.ismodule(item) or (inspect.isclass(item) and issubclass(item, Exception)):
                continue
            methods = inspect.getmembers(item, inspect.isroutine) if inspect.isclass(item) else []
            for function in [item, *(method for name, method in methods if name[0] != "_")]:
                text = inspect.getdoc(function) or ""
                names = set(inspect.signature(function).parameters) - {"self"}
                missing += [(function.__qualname__, name) for name in names if name not in text]
    assert not missing


def test_modules_import_each_other_in_one_direction():
    root, graph = Path(ddc.__file__).parent, {}
    for path in root.rglob("*.py"):
        name = ".".join(path.relative_to(root.parent).with_suffix("").parts).removesuffix(
            ".__init__"
        )
        # Imports inside a function, or only for annotations, cannot form a cycle at import time.
        nodes = [
            n for n in ast.parse(path.read_text("utf-8")).body if isinstance(n, ast.ImportFrom)
        ]
        graph[name] = {
            f"{node.module}.{alias.name}"
            if f"{node.module}.{alias.name}" in sys.modules
            else node.module
            for node in nodes
            for alias in node.names
        }
        graph[name].discard(name)
    order = list(graphlib.TopologicalSorter(graph).static_order())
    assert order.index("ddc.dataset") < order.index("ddc.stabilizer")


def test_a_design_needs_no_extra_and_a_missing_one_says_how_to_install_it():
    script = """
import sys
sys.modules.update(dict.fromkeys("matplotlib pandas control tqdm openpyxl qics".split()))
import ddc
noise = ddc.InstantaneousBound(1.0)
data = ddc.plants.third_order().experiment(200, noise, seed=0)
ddc.RobustStabilizer(noise).design(data).to_control()
"""
    done = subprocess.run(
        [sys.executable, "-W", "error", "-c", script], capture_output=True, text=True
    )
    assert "pip install control" in done.stderr.splitlines()[-1]
