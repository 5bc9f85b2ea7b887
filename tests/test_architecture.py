"""The layers of the package, and the promises made of its releases."""

import ast
import graphlib
import json
import pickle
import subprocess
import sys
from pathlib import Path

import attrs
import interface
import pytest

import ddc
from ddc._export import values
from ddc._proof import goals
from ddc._search import objectives as strategies

ROOT, FIXTURES = Path(ddc.__file__).parent, Path(__file__).parent / "fixtures"
# A module imports only from its own row and those below, as in docs/architecture.rst.
LAYERS = [
    "logs tuning diagnosis",
    "_rigs",
    "benchmarks plot",
    "stabilizer consistent_set",
    "_search",
    "controller _export",
    "_analysis",
    "certificate _proof",
    "objectives pid solver",
    "plants system",
    "disturbance regions prior measurement memory constraints _premise",
    "_fitting",
    "dataset ellipsoid _transitions",
    "errors _support _released",
]
ROW = {name: row for row, names in enumerate(LAYERS) for name in names.split()}
# The same within _rigs.
RIGS = ["diagnosis", "tuning", "identification", "logs"]
# The only imports against the layers.
FORWARDERS = {
    ("ddc._released", "ddc._rigs.identification.one_step"),
    ("ddc._released", "ddc._rigs.identification.region_fits"),
}
TREES = {
    path.relative_to(ROOT).as_posix(): ast.parse(path.read_text("utf-8"))
    for path in ROOT.rglob("*.py")
    if path != ROOT / "__init__.py"
}
MODULES = {
    "ddc." + path.removesuffix(".py").removesuffix("/__init__").replace("/", "."): tree
    for path, tree in TREES.items()
}


def imports(tree):
    """All of them: also those inside functions, and those under TYPE_CHECKING."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        if isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            for alias in node.names:
                name = f"{node.module}.{alias.name}"
                yield name if name in MODULES else node.module


EDGES = {
    (module, name)
    for module, tree in MODULES.items()
    for name in imports(tree)
    if name.split(".")[0] == "ddc"
}


def place(module):
    _, top, *rest = module.split(".")
    return ROW[top], RIGS.index(rest[0]) if top == "_rigs" and rest else 0


def test_only_the_forwarders_import_from_a_layer_above():
    """So the framework imports nothing from the rigs' half."""
    assert {(a, b) for a, b in EDGES if b == "ddc" or place(b) < place(a)} == FORWARDERS


def test_there_is_no_import_circle():
    graph = {module: {b for a, b in EDGES - FORWARDERS if a == module} for module in MODULES}
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(MODULES)


def test_the_manual_shows_the_same_layers():
    text = (Path(__file__).parents[1] / "docs/architecture.rst").read_text("utf-8")
    rows = [
        line.split("  ")[2].replace("/", "")
        for line in text.split("::")[1].splitlines()
        if line[:4] == "    " and line[4] not in " -"
    ]
    assert rows[: len(LAYERS)] == LAYERS


def test_the_solvers_are_never_imported_outright():
    names = {name.split(".")[0] for tree in TREES.values() for name in imports(tree)}
    assert not names & {"picos", "cvxopt"}


def test_no_module_reaches_for_the_private_names_of_another():
    reached = []
    for path, tree in TREES.items():
        nodes = list(ast.walk(tree))
        own = {n.name for n in nodes if isinstance(n, ast.FunctionDef)}
        own |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
        if path == "_transitions.py":  # It is the library's view of a Dataset.
            own |= {field.name for field in attrs.fields(ddc.Dataset)}
        reached += [
            (path, n.attr)
            for n in nodes
            if isinstance(n, ast.Attribute)
            and n.attr.startswith("_") != n.attr.startswith("__")
            and n.attr not in own
            and getattr(n.value, "id", "") not in ("self", "cls")
        ]
    assert not reached


def test_a_saved_controller_is_read_verified_and_applied_without_either_solver():
    script = f"""
import io, json, sys
sys.modules.update(picos=None, cvxopt=None)
import ddc
from ddc import *
log = ddc.read_log(io.StringIO("a,b\\n1,2\\n3,4\\n5,7\\n"), outputs="a", inputs="b")
controller = ddc.Controller.load({str(FIXTURES / "controller_v1.json")!r})
data = ddc.Dataset(**json.loads({(FIXTURES / "controller_v1_data.json").read_text()!r}))
proof, law = controller.certificate, controller.start(0)
same = (law([1, 2], [0, 0]) == controller([1, 2])).all()
print(len(log), proof.verify(data), proof.verify(data, exact=True), same)
"""
    done = subprocess.run(
        [sys.executable, "-W", "error", "-c", script], capture_output=True, text=True
    )
    assert (done.stdout.split(), done.stderr) == (["2", "True", "True", "True"], "")


@pytest.mark.parametrize("record", sorted(FIXTURES.glob("interface_*.json")), ids=lambda p: p.stem)
def test_programs_written_against_a_release_keep_working(record):
    released, current = json.loads(record.read_text()), interface.current()
    for path, names in released["paths"].items():
        assert set(names) <= set(current["paths"][path])
    for name, members in released["names"].items():
        assert set(members) <= set(current["names"][name]), name
        for member, old in members.items():
            old, new = old or [], current["names"][name][member] or []
            positions = [p[0] for p in old if p[1]]
            assert [p[0] for p in new if p[1]][: len(positions)] == positions, (name, member)
            assert {p[0] for p in old} <= {p[0] for p in new}, (name, member)
            assert {p[0] for p in new if p[2]} <= {p[0] for p in old if p[2]}, (name, member)


def exported(base):
    kinds = [getattr(ddc, name) for name in ddc.__all__]
    return {kind for kind in kinds if isinstance(kind, type) and issubclass(kind, base)} - {base}


def test_every_model_and_objective_is_in_its_tables():
    assert exported(ddc.DisturbanceModel) == set(values._MODELS) - {values.CustomModel}
    assert exported(ddc.objectives.Objective) == set(ddc.objectives.OBJECTIVES)
    assert set(ddc.objectives.OBJECTIVES) == set(goals._GOALS)
    assert set(goals._GOALS.values()) == set(strategies._STRATEGIES)


@pytest.mark.parametrize("kind", [goals.Decay, goals.Disc])
@pytest.mark.parametrize("level", [0.5, float("inf")])
def test_a_goal_built_on_another_keeps_its_own_conditions_under_a_level(kind, level):
    stricter = type("Stricter", (kind,), {})
    assert type(stricter().at_most(level)) is stricter


def test_a_part_that_no_file_can_hold_is_never_dropped_in_silence():
    unlisted = type("Unlisted", (ddc.objectives.Objective,), {})
    with pytest.raises(ddc.DataError, match="Unlisted is not among the types"):
        values.described_objective(ddc.LQR(1, 1) & unlisted())


def test_nothing_becomes_public_by_accident():
    assert interface.current() == json.loads(max(FIXTURES.glob("interface_*.json")).read_text())


def test_values_pickled_by_release_0_1_still_work():
    data, controller, stabilizer, plant = pickle.loads(
        (FIXTURES / "values_0_1.pickle").read_bytes()
    )
    assert controller == ddc.Controller.load(FIXTURES / "controller_v1.json")
    assert controller.certificate.verify(data)
    assert stabilizer.design(data).guarantee == pytest.approx(controller.guarantee, rel=1e-3)
    assert plant == ddc.plants.scalar()


@pytest.mark.parametrize("release", ["0_1", "0_2", "0_3"])
def test_constraints_pickled_by_a_release_still_work(release):
    stored = pickle.loads((FIXTURES / f"helpers_{release}.pickle").read_bytes())
    models = [ddc.InstantaneousBound(1e-4), ddc.EnergyBound.per_sample(1e-4)]
    for model, constraints in zip(models, stored["constraints"], strict=True):
        assert list(constraints) == list(model.constraints(stored["data"]))
        assert list(pickle.loads(pickle.dumps(constraints))) == list(constraints)


@pytest.mark.parametrize("release", ["0_1", "0_2", "0_3"])
def test_all_else_that_a_release_pickled_still_works(release):
    """Its public functions and classes too, which a pickle stores by their modules."""
    stored = pickle.loads((FIXTURES / f"everything_{release}.pickle").read_bytes())
    assert {ddc.read_log, ddc.diagnose, ddc.plot.residuals} <= set(stored["functions"])
    assert "of the model Own" in " ".join(str(stored["custom"]).split())
    assert [row["share"] for row in stored["result"].summary()] == [1, 1, 1]
    assert stored["study"].run().is_complete
    assert stored["plants"].contains(ddc.plants.scalar())
    assert stored["diagnosis"].rank == ddc.diagnose(stored["data"]).rank
    if release != "0_1":
        assert ddc.tune in stored["functions"]
        assert stored["tuned"].certificate.verify(stored["log"])
        assert stored["tuned"].pids == (stored["tuned"].pid,)
