"""The running law as one C99 header.

This fills ``c_template`` with a law's tables, and leaves out the lines that the law does not need.
Names of signals come from files, so they are made harmless before they go into a comment.
"""

import math
import re
import string
import textwrap
from typing import Any

import attrs
import numpy as np

from ddc._analysis.feedback import Feedback
from ddc._export import c_template, running, summary
from ddc._export.design import Design
from ddc._export.reach import PATIENCE
from ddc._export.running_loads import LoadRecipe
from ddc._support.values import Array
from ddc.errors import DataError

_TYPES: dict[str, Any] = {"double": np.float64, "float": np.float32}
_KEYWORDS = re.compile(
    "auto|break|case|char|const|continue|default|do|double|else|enum|extern|float|for|goto|if|"
    "inline|int|long|register|restrict|return|short|signed|sizeof|static|struct|switch|typedef|"
    "union|unsigned|void|volatile|while|_Bool|_Complex|_Imaginary"
)


def header(design: Design, name: object, real: object) -> str:
    """The text of the header. Raises a DataError for a bad ``name`` or ``real``."""
    if (
        not isinstance(name, str)
        or not re.fullmatch(r"[A-Za-z_]\w*", name, re.A)
        or _KEYWORDS.fullmatch(name)
    ):
        raise DataError(f"name must be a C identifier, such as 'pump_loop', not {name!r}.")
    if not isinstance(real, str) or real not in _TYPES:
        raise DataError(f"real must be 'double' or 'float', not {real!r}.")
    law = design.law
    recipe = design.recipe
    features = _features(recipe)
    tables = {k: v for k, v in attrs.asdict(law).items() if k != "tracked"}
    tables = {key: _rounded(table, real) for key, table in tables.items()}
    if real == "float":
        _require_stable(attrs.evolve(design.fitted, law=attrs.evolve(law, **tables)), tables)
    if features["spare"]:
        tables["spare"] = _rounded(recipe.spare, real)
    if recipe.reach is not None:
        tables["reach"] = _rounded(recipe.reach, real)
    loads = recipe.loads
    if loads is not None:
        tables |= {key: _rounded(table, real) for key, table in _load_tables(loads).items()}
    lines = []
    for key, table in tables.items():
        lines += _table(f"{name}_{key}", table, real) if table.size else []
    m, p = law.on_output.shape
    aimed = law.tracked or range(p)
    if features["guard"]:
        listed = ", ".join(map(str, aimed))
        lines.append("/* The measurement to which each set point belongs. */")
        lines.append(f"static const int {name}_aimed[{len(aimed)}] = {{{listed}}};")
    if loads is not None:
        rows = ", ".join(f"{{{', '.join(map(str, row))}}}" for row in loads.filters.steps)
        lines.append(f"static const int {name}_load_delay[{m}][{len(loads.reach)}] = {{{rows}}};")
    if recipe.ignored:
        lines.append("/* The measurements that the law uses. */")
        listed = ", ".join(map(str, design.used))
        lines.append(f"static const int {name}_used[{p}] = {{{listed}}};")
    largest = float(np.finfo(_TYPES[real]).max)
    numbers = {"pace": recipe.pace, "largest": largest, "root": math.sqrt(largest)}
    return string.Template(c_template.for_features(features)).substitute(
        {key: _literal(value, real) for key, value in numbers.items()},
        **_calls(loads, real),
        measured=p + len(recipe.ignored),
        position=f"{name}_used[i]" if recipe.ignored else "i",
        comment=_comment(design, name),
        tables="\n".join(lines),
        name=name,
        real=real,
        p=p,
        m=m,
        w=len(law.recall),
        r=len(aimed),
        stride=recipe.stride,
        patience=PATIENCE,
    )


def _load_tables(loads: LoadRecipe) -> dict[str, Array]:
    return {
        "load_pole": loads.filters.pole,
        "load_present": loads.filters.on_present,
        "load_previous": loads.filters.on_previous,
        "load_reach": loads.reach,
    }


def _calls(loads: LoadRecipe | None, real: str) -> dict[str, Any]:
    """The arguments and calls in which a law with loads differs."""
    if loads is None:
        nothing = dict.fromkeys(("loads", "takes_forward", "forward"), "")
        return nothing | {"act": "act(state, y, setpoint)"}
    return {
        "loads": f" const {real} *loads,\n   ",
        "takes_forward": f", const {real} *forward",
        "forward": ", forward",
        "act": "act_with_loads(state, y, setpoint, w, lacks)",
        "l": len(loads.reach),
        "depth": loads.depth,
    }


def _features(recipe: running.Recipe) -> dict[str, bool]:
    """Which of the template's marked lines a law needs."""
    integrates = bool(recipe.law.tracked)
    return {
        "integral": integrates,
        "static": not integrates,
        "memory": len(recipe.law.recall) > 0,
        "guard": recipe.reach is not None,
        "unguarded": recipe.reach is None,
        "loads": recipe.loads is not None,
        "spare": bool(recipe.spare.any()),
        "stride": recipe.stride > 1,
        "every": recipe.stride == 1,
    }


def _rounded(table: Array, real: str) -> Array:
    """As the type holds it. Subnormal numbers, which some compilers refuse, become zero."""
    with np.errstate(over="ignore", under="ignore"):
        rounded = table.astype(_TYPES[real]).astype(np.float64)
    return np.where(np.abs(rounded) < np.finfo(_TYPES[real]).tiny, 0.0, rounded)


def _require_stable(loop: Feedback, tables: dict[str, Array]) -> None:
    if not all(np.isfinite(table).all() for table in tables.values()) or not loop.radius < 1:
        raise DataError(
            "Rounded to float, the law's coefficients no longer keep the fitted plant stable. "
            'Use real="double".'
        )


def _literal(value: float, real: str) -> str:
    return f"{np.float32(value)!s}f" if real == "float" else repr(float(value))


def _table(name: str, table: Array, real: str) -> list[str]:
    lines = [f"static const {real} {name}[{len(table)}][{table.shape[1]}] = {{"]
    for row in table:
        text = "{" + ", ".join(_literal(value, real) for value in row) + "},"
        lines += textwrap.wrap(
            text, 100, initial_indent=" " * 4, subsequent_indent=" " * 5, break_on_hyphens=False
        )
    return [*lines, "};"]


def _comment(design: Design, name: str) -> str:
    """The opening comment: the period, the signals, what is proved and what that assumes."""
    tracked = design.law.tracked
    outputs = design.output_names
    signals = {
        "measurement": design.state_names,
        "setpoint": [outputs[j] for j in tracked] or outputs,
        "loads": design.load_names,
        "inputs": design.input_names,
    }
    start = "The start is bumpless, and the law does not wind up at its limits."
    if not tracked:
        start = "The set points, and the inputs given at the start, must be an equilibrium."
    paragraphs = [
        [
            f"A control law designed by ddc. Period: call {name}_step {summary.period(design)}.",
            *summary.stride(design),
            start,
        ],
        [f"It is {' and '.join(map(repr, design.pids))}."] if design.pids else [],
        [f"{array}[{j}]: {label}" for array, own in signals.items() for j, label in enumerate(own)],
        ["Proved, for the law before any rounding:", *summary.proved(design)],
        ["Assumed:", *summary.assumed(design)],
        summary.feedforward(design),
        list(design.notes),
    ]
    lines = []
    for paragraph in filter(None, paragraphs):
        lines += [part for text in paragraph for part in textwrap.wrap(_inert(text), 96)] + [""]
    return "\n".join(f" * {line}".rstrip() for line in lines[:-1])


def _inert(text: str) -> str:
    """Text that can neither end a comment, nor open one, nor join lines, nor form a trigraph."""
    text = "".join(c if c.isprintable() and c != "\\" else f"<U+{ord(c):04X}>" for c in text)
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", text)
