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

GOAL, DECAY, QUADRATIC, NORMS, LIMITS = (
    f"_proof/goals/{name}.py" for name in ("goal", "decay", "quadratic", "norms", "limits")
)
CONDITION_FILES = (CONDITIONS, GOAL, DECAY, QUADRATIC, NORMS, LIMITS)

# For each change: the file, its text, and what takes the place of that.
CHANGES = {
    "P for P - E Eᵀ": (QUADRATIC, "s.diag(P - E @ E.T, s.k)", "s.diag(P, s.k)"),
    "no disturbance in the norm": (NORMS, "s.diag(P - E @ E.T, s.k,", "s.diag(P, s.k,"),
    "decay not strict": (
        "_proof/symbols.py",
        "range(len(self.P), len(self.M))",
        "range(len(self.M))",
    ),
    "no test of shapes": (
        CHECK,
        "is_complete and conditions.is_well",
        "True or conditions.is_well",
    ),
    "only the first part": (
        CHECK,
        "yield from part.failures(arithmetic)",
        "yield from part.failures(arithmetic); break",
    ),
    "P not definite": (
        CONDITIONS,
        'Condition("P", kind.of(proof.lyapunov))',
        'Condition("P", kind.of(np.eye(1)))',
    ),
    "scale ignored": (CONDITIONS, "spent = stated * scale + floor", "spent = stated + floor"),
    "floor ignored": (
        CONDITIONS,
        "of(np.diag(own.widening.floor))",
        "of(np.diag(0 * own.widening.floor))",
    ),
    "step sizes ignore Q": (QUADRATIC, "1 / np.diag(self.weight)", "1 + 0 * np.diag(self.weight)"),
    "Z for W Z": (QUADRATIC, "cost_to_go(s, W, W @ Z)", "cost_to_go(s, W, Z)"),
    "rate not squared": (DECAY, "rho * rho * P", "rho * P"),
    "radius not squared": (DECAY, "r * r * P", "r * P"),
    "disc mirrored": (DECAY, "s.M - s.of(", "s.M + s.of("),
    "slack not spent": (CONDITIONS, "-math.inf) + R", "-math.inf)"),
    "slack not limited": (CONDITIONS, "G.middle.of(R),", "G.middle.of(0 * R),"),
    "errors ignored": (CONDITIONS, "if own.group.errors is not None:", "if False:"),
    "errors not widened": (CONDITIONS, "[1]) * kind.of(np.array([[own.widening.scale]]))", "[1])"),
    "slack against all groups": (
        CHECK,
        "Moment([own], [regression], claim.witness)",
        "Moment([own, *claims], [regression, *regressions], claim.witness)",
    ),
    "a row's bound spent on none": (
        CONDITIONS,
        "np.eye(len(own.slack))[:, rows]",
        "np.eye(len(own.slack))[:, rows] * (group.rows is None)",
    ),
    "a row's samples in the first slot": (
        "_premise/lift.py",
        "return np.array([first, *(is_in - first for is_in in others)])",
        "return np.eye(len(self.cells))[0]",
    ),
    "witness without errors": (WITNESS, "if group.errors is not None:", "if False:"),
    "disturbance without its share": (LIMITS, "s.number(_odds(s.decay_rate)) * ", ""),
    "weight left out of the cost to go": (
        QUADRATIC,
        "s.identity(len(F)), F @ Z",
        "s.identity(len(Z)), Z",
    ),
    "H2 norm not squared": (NORMS, "E @ E.T), gamma * gamma)", "E @ E.T), gamma)"),
    "omitted not applied": (
        CHECK,
        "data = without(data, claim.omitted)",
        "without(data, claim.omitted)",
    ),
    "integral gain without dt": (DYNAMICS, "-each.kp * step / each.ti", "-each.kp / each.ti"),
    "period without the stride": (DYNAMICS, "(dt or 1.0) * self.stride", "dt or 1.0"),
    "picks without the delay": (DYNAMICS, "[y, arrived, y_filters", "[y, u, y_filters"),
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
    for path in CONDITION_FILES:
        text = (ROOT / "ddc" / path).read_text("utf-8")
        lines = text.splitlines(keepends=True)
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Expr) and isinstance(node.value, ast.Yield):
                kept = [*lines[: node.lineno - 1], " " * node.col_offset + "yield from ()\n"]
                name = f"without {path}:{node.lineno}, {lines[node.lineno - 1].strip()[:50]}"
                found[name] = path, "".join(kept + lines[node.end_lineno :])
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
