"""Break the verifier in many ways, one at a time, and check that tests/proof notices each.

Usage: python tests/proof/mutations.py [PART OF A NAME ...]

Each change is made in a temporary copy. The exit status is the number of changes that survive.
"""

import ast
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[2]
CONDITIONS, DYNAMICS, CHECK = (f"_proof/{name}.py" for name in ("conditions", "dynamics", "check"))
INTERVAL, EXACT, WITNESS = (f"_proof/{name}.py" for name in ("interval", "exact", "witness"))

# For each change: the file, its text, and what takes the place of that.
CHANGES = {
    "P for P - E Eᵀ": (CONDITIONS, "top=P - E @ E.T - spent", "top=P - spent"),
    "decay not strict": (CONDITIONS, "range(n, n + k)", "range(n + k)"),
    "no test of shapes": (CHECK, "if not is_well_shaped(", "if False and not is_well_shaped("),
    "scale ignored": (CONDITIONS, "spent = stated * scale + floor", "spent = stated + floor"),
    "floor ignored": (
        CONDITIONS,
        "of(np.diag(own.widening.floor))",
        "of(np.diag(0 * own.widening.floor))",
    ),
    "step sizes ignore Q": (CONDITIONS, "1 / np.diag(goal.weight)", "1 + 0 * np.diag(goal.weight)"),
    "Z for W Z": (CONDITIONS, "outputs=W @ Z", "outputs=Z"),
    "rate not squared": (CONDITIONS, "P * rate * rate", "P * rate"),
    "slack not spent": (CONDITIONS, "-math.inf) + R", "-math.inf)"),
    "errors ignored": (
        CHECK,
        "if item.errors is None:\n        return item",
        "return attrs.evolve(item, errors=None)",
    ),
    "errors not widened": (CONDITIONS, "[1]) * kind.of(np.array([[own.widening.scale]]))", "[1])"),
    "slack against all groups": (
        CONDITIONS,
        "groups=(position,)",
        "groups=tuple(range(len(claims)))",
    ),
    "witness without errors": (WITNESS, "if group.errors is not None:", "if False:"),
    "disturbance without its share": (CONDITIONS, "@ E.T * share", "@ E.T"),
    "weight left out of the cost to go": (CONDITIONS, "of(_root_above(goal.weight)) @ Z", "Z"),
    "H2 norm not squared": (CONDITIONS, "bound = guarantee * guarantee", "bound = guarantee"),
    "omitted not applied": (
        CHECK,
        "data = without(data, claim.omitted)",
        "without(data, claim.omitted)",
    ),
    "integral gain without dt": (DYNAMICS, "-pid.kp * step / pid.ti", "-pid.kp / pid.ti"),
    "period without the stride": (DYNAMICS, "(dt or 1.0) * self.stride", "dt or 1.0"),
    "picks without the delay": (DYNAMICS, "[y, queue[-m:], y_filters", "[y, u, y_filters"),
    "addition without rounding": (INTERVAL, " + EPS * np.abs(middle)))", "))"),
    "product without rounding": (INTERVAL, " + terms * EPS * right", ""),
    "product without a radius": (INTERVAL, "if self.radius.any():", "if False:"),
    "dominance always true": (INTERVAL, "(2 * np.diag(rest.middle) > sizes).all()", "True"),
    "exact dominance always true": (EXACT, "all(2 * diagonal > sizes.sum(axis=1))", "True"),
    "enclosure without its radius": (
        EXACT,
        "if (self - error).is_positive(",
        "if self.is_positive(",
    ),
    "witness without error bounds": (WITNESS, "ROUNDING_OF_BOUND * error + _UNDERFLOW", "0.0"),
    "open witness accepted": (
        WITNESS,
        "return (bound - energy).is_positive(range(len(bound)))",
        "return True",
    ),
}


def mutants() -> dict[str, tuple[str, str]]:
    """Each change's file and its new text. Every condition is also removed in turn."""
    found = {}
    for name, (path, old, new) in CHANGES.items():
        text = (ROOT / "ddc" / path).read_text("utf-8")
        assert text.count(old) == 1, f"{name}: {old!r} stands {text.count(old)} times in {path}"
        found[name] = path, text.replace(old, new)
    text = (ROOT / "ddc" / CONDITIONS).read_text("utf-8")
    lines = text.splitlines(keepends=True)
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Yield):
            kept = [*lines[: node.lineno - 1], " " * node.col_offset + "yield from ()\n"]
            name = f"without line {node.lineno}, {lines[node.lineno - 1].strip()[:50]}"
            found[name] = CONDITIONS, "".join(kept + lines[node.end_lineno :])
    return found


def passes(folder: Path) -> bool:
    files = sorted((folder / "tests/proof").glob("test_*.py"))
    tests = [str(file) for file in files if file.name != "test_mutations.py"]
    command = [sys.executable, "-B", "-m", "pytest", "-xq", "-p", "no:cacheprovider", *tests]
    settings = os.environ | {"PYTHONPATH": str(folder), "PYTEST_ADDOPTS": ""}
    return subprocess.run(command, cwd=folder, env=settings, capture_output=True).returncode == 0


def main(parts: list[str]) -> int:
    survivors = 0
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for part in ("ddc", "tests", "benchmarks"):
            shutil.copytree(
                ROOT / part, folder / part, ignore=shutil.ignore_patterns("__pycache__")
            )
        shutil.copy(ROOT / "pyproject.toml", folder)
        assert passes(folder), "The tests fail before anything is changed."
        for change, (path, text) in mutants().items():
            if parts and not any(part in change for part in parts):
                continue
            (folder / "ddc" / path).write_text(text, "utf-8")
            survives = passes(folder)
            shutil.copy(ROOT / "ddc" / path, folder / "ddc" / path)
            survivors += survives
            print("SURVIVES" if survives else "caught  ", change, flush=True)
    print(f"{survivors} changes survive.")
    return survivors


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
