"""The running law as one C99 header. It does, step for step, what ``running`` does."""

import re
import string
import textwrap
from typing import Any

import attrs
import numpy as np

from ddc._analysis.feedback import Feedback
from ddc._export import summary
from ddc._export.design import Design
from ddc._support.values import Array
from ddc.errors import DataError

_TYPES: dict[str, Any] = {"double": np.float64, "float": np.float32}
_KEYWORDS = re.compile(
    "auto|break|case|char|const|continue|default|do|double|else|enum|extern|float|for|goto|if|"
    "inline|int|long|register|restrict|return|short|signed|sizeof|static|struct|switch|typedef|"
    "union|unsigned|void|volatile|while|_Bool|_Complex|_Imaginary"
)

# A line that ends in a mark such as //?memory is kept only for a law with that feature.
_TEMPLATE = """\
/*
$comment
 */
#ifndef ${name}_H_INCLUDED
#define ${name}_H_INCLUDED

enum { ${name}_MEASUREMENTS = $p, ${name}_SETPOINTS = $r, ${name}_INPUTS = $m };

typedef struct {
    $real low[$m], high[$m]; /* the limits */
    $real last[$m]; /* the inputs that were applied last */
    $real rest[$m]; /* the inputs at the equilibrium */ //?static
    $real previous[$p]; /* the last measurement */ //?integral
    $real memory[$w]; /* the filters of past changes */ //?memory
    $real shift[$m]; /* how far clipping has moved the inputs against each other */ //?spare
    int started; /* whether there is a last measurement */ //?integral
    int usable; /* whether the start had finite inputs and limits in order */
} ${name}_state;

/* False for NaN and infinity, unless the compiler may assume that there are none (-ffast-math). */
static inline int ${name}_is_finite($real x) { return x >= -$largest && x <= $largest; }

static inline $real ${name}_dot(const $real *a, const $real *b, int length)
{
    $real sum = 0;
    int i;
    for (i = 0; i < length; i++) sum += a[i] * b[i];
    return sum;
}

/* Call once, with the inputs that are applied now. A null limit means none. */
static inline void ${name}_start(
    ${name}_state *state, const $real *inputs, const $real *low, const $real *high)
{
    int i;
    state->usable = 1;
    state->started = 0; //?integral
    for (i = 0; i < $m; i++) {
        state->low[i] = low ? low[i] : -$largest;
        state->high[i] = high ? high[i] : $largest;
        state->last[i] = inputs[i];
        state->rest[i] = inputs[i]; //?static
        state->shift[i] = 0; //?spare
        if (!${name}_is_finite(inputs[i]) || !(state->low[i] <= state->high[i])) state->usable = 0;
        if (state->low[i] > $largest || state->high[i] < -$largest) state->usable = 0;
    }
    for (i = 0; i < $p; i++) state->previous[i] = 0; //?integral
    for (i = 0; i < $w; i++) state->memory[i] = 0; //?memory
}

/* Call once in each period, and apply the inputs. Returns 0 on success, 1 if a measurement or set
 * point is not finite or overflows the law, and 2 after a start with crossed limits or inputs that
 * are not finite. After an error the inputs are the last ones, and the state is unchanged. */
static inline int ${name}_step(
    ${name}_state *state, const $real *measurement, const $real *setpoint, $real *inputs)
{
$tables
    const $real *base = state->last; //?integral
    const $real *base = state->rest; //?static
    $real change[$p], wanted[$m], applied[$m];
    $real error[$r]; //?integral
    $real moved[$m], memory[$w]; //?memory
    $real eased[$m], clipped[$m], shift[$m]; //?spare
    int i, finite = 1;
    int room = 1; //?spare

    for (i = 0; i < $p; i++) {
        const $real before = state->started ? state->previous[i] : measurement[i]; //?integral
        change[i] = measurement[i] - before; //?integral
        change[i] = measurement[i] - setpoint[i]; //?static
        finite = finite && ${name}_is_finite(change[i]);
    }
    for (i = 0; i < $r; i++) error[i] = measurement[tracked[i]] - setpoint[i]; //?integral
    for (i = 0; i < $m; i++) {
        $real move = ${name}_dot(on_output[i], change, $p);
        move += ${name}_dot(on_error[i], error, $r); //?integral
        move += ${name}_dot(on_memory[i], state->memory, $w); //?memory
        applied[i] = wanted[i] = base[i] + move;
        if (wanted[i] < state->low[i]) applied[i] = state->low[i];
        if (wanted[i] > state->high[i]) applied[i] = state->high[i];
        finite = finite && ${name}_is_finite(wanted[i]);
    }
    /* Undo some of the shift, if the limits leave room for that. */ //?spare
    for (i = 0; i < $m; i++) { //?spare
        eased[i] = wanted[i] - $pace * state->shift[i]; //?spare
        room = room && wanted[i] >= state->low[i] && wanted[i] <= state->high[i]; //?spare
        room = room && eased[i] >= state->low[i] && eased[i] <= state->high[i]; //?spare
    } //?spare
    for (i = 0; i < $m; i++) { //?spare
        if (room) applied[i] = eased[i]; //?spare
        clipped[i] = applied[i] - wanted[i]; //?spare
    } //?spare
    for (i = 0; i < $m; i++) { //?spare
        shift[i] = state->shift[i] + ${name}_dot(spare[i], clipped, $m); //?spare
        finite = finite && ${name}_is_finite(shift[i]); //?spare
    } //?spare
    /* The memory hears what was really applied, so nothing winds up. */ //?memory
    for (i = 0; i < $m; i++) moved[i] = applied[i] - base[i]; //?memory
    for (i = 0; i < $w; i++) { //?memory
        memory[i] = ${name}_dot(recall[i], state->memory, $w); //?memory
        memory[i] += ${name}_dot(from_output[i], change, $p); //?memory
        memory[i] += ${name}_dot(from_input[i], moved, $m); //?memory
        finite = finite && ${name}_is_finite(memory[i]); //?memory
    } //?memory

    if (finite && state->usable) {
        for (i = 0; i < $m; i++) state->last[i] = applied[i];
        for (i = 0; i < $m; i++) state->shift[i] = shift[i]; //?spare
        for (i = 0; i < $w; i++) state->memory[i] = memory[i]; //?memory
        for (i = 0; i < $p; i++) state->previous[i] = measurement[i]; //?integral
        state->started = 1; //?integral
    }
    for (i = 0; i < $m; i++) inputs[i] = state->last[i];
    return !state->usable ? 2 : !finite;
}

#endif
"""


def header(design: Design, name: object, real: object) -> str:
    if (
        not isinstance(name, str)
        or not re.fullmatch(r"[A-Za-z_]\w*", name, re.A)
        or _KEYWORDS.fullmatch(name)
    ):
        raise DataError(f"name must be a C identifier, such as 'pump_loop', not {name!r}.")
    if not isinstance(real, str) or real not in _TYPES:
        raise DataError(f"real must be 'double' or 'float', not {real!r}.")
    law, recipe = design.law, design.recipe
    (m, p), w = law.on_output.shape, len(law.recall)
    tables: dict[str, Any] = {
        k: _rounded(v, real) for k, v in attrs.asdict(law).items() if k != "tracked"
    }
    if real == "float":
        _require_stable(attrs.evolve(design.fitted, law=attrs.evolve(law, **tables)), tables)
    features = {"integral": law.tracked, "static": not law.tracked, "memory": w, "": True}
    features["spare"] = bool(recipe.spare.any())
    if features["spare"]:
        tables["spare"] = _rounded(recipe.spare, real)
    lines = [
        line for key, table in tables.items() if table.size for line in _table(key, table, real)
    ]
    if law.tracked:
        listed = ", ".join(map(str, law.tracked))
        lines.append(f"    static const int tracked[{len(law.tracked)}] = {{{listed}}};")
    marked = (line.partition(" //?") for line in _TEMPLATE.splitlines())
    template = "".join(f"{code}\n" for code, _, mark in marked if features[mark])
    return string.Template(template).substitute(
        comment=_comment(design, name), tables="\n".join(lines), name=name, real=real,
        p=p, m=m, w=w, r=len(law.tracked) or p, pace=_literal(recipe.pace, real),
        largest=_literal(float(np.finfo(_TYPES[real]).max), real),
    )  # fmt: skip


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
    lines = [f"    static const {real} {name}[{len(table)}][{table.shape[1]}] = {{"]
    for row in table:
        text = "{" + ", ".join(_literal(value, real) for value in row) + "},"
        lines += textwrap.wrap(
            text, 100, initial_indent=" " * 8, subsequent_indent=" " * 9, break_on_hyphens=False
        )
    return [*lines, "    };"]


def _comment(design: Design, name: str) -> str:
    controller, tracked = design.controller, design.law.tracked
    outputs, pid = controller.state_names, controller.certificate.pid
    signals = {
        "measurement": outputs,
        "setpoint": [outputs[j] for j in tracked] or outputs,
        "inputs": controller.input_names,
    }
    start = "The start is bumpless, and the law does not wind up at its limits."
    if not tracked:
        start = "The set points, and the inputs given at the start, must be an equilibrium."
    paragraphs = [
        [
            f"A control law designed by ddc. Period: call {name}_step {summary.period(design)}.",
            start,
        ],
        [] if pid is None else [f"It is {pid!r}."],
        [f"{array}[{j}]: {label}" for array, own in signals.items() for j, label in enumerate(own)],
        ["Proved, for the law before any rounding:", *summary.proved(design)],
        ["Assumed:", *summary.assumed(design)],
        list(controller.notes),
    ]
    lines = []
    for paragraph in filter(None, paragraphs):
        lines += [part for text in paragraph for part in textwrap.wrap(_inert(text), 96)] + [""]
    return "\n".join(f" * {line}".rstrip() for line in lines[:-1])


def _inert(text: str) -> str:
    """Text that can neither end a comment, nor open one, nor join lines, nor form a trigraph."""
    text = "".join(c if c.isprintable() and c != "\\" else f"<U+{ord(c):04X}>" for c in text)
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", text)
