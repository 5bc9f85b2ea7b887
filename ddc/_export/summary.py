"""A controller in words: its law, what is proved, what that assumes, and how it behaves.

What is proved is kept apart from what is only computed on the fitted plant. The same sections are
printed, shown in a notebook, and partly put in the C header.
"""

import html
import math
import textwrap

import attrs
import numpy as np

from ddc._analysis.margins import SETTLED, Margins, Transient, transient
from ddc._export import pid_settings
from ddc._export.design import Design
from ddc._support.linalg import spectral_radius
from ddc._support.wording import MOST_SIGNALS, rounded_up
from ddc.disturbance import (
    Intersection,
    assumptions,
)
from ddc.objectives import prevents_saturation, promises
from ddc.prior import Prior, is_only_priors
from ddc.regions import ConfidenceRegion, OutputErrorRegion

_WIDTH = 88
# A larger gain is not worth printing.
_MOST_ROWS = 30
# A lag of more steps than this is an integrator, for all that a log can show.
_ENDLESS = 1e6


@attrs.frozen
class Section:
    """Sentences, followed by a table whose first row holds the headings."""

    title: str
    sentences: list[str]
    table: list[list[str]] = attrs.Factory(list)


def as_text(design: Design) -> str:
    """What ``print`` shows."""
    lines = []
    for section in _sections(design):
        lines.append(section.title)
        for sentence in section.sentences:
            lines += textwrap.wrap(
                sentence,
                _WIDTH,
                initial_indent="  ",
                subsequent_indent="    ",
                break_on_hyphens=False,
            )
        widths = [max(map(len, column)) for column in zip(*section.table, strict=True)]
        for first, *cells in section.table:
            numbers = (cell.rjust(width) for cell, width in zip(cells, widths[1:], strict=True))
            lines.append("    " + "  ".join([first.ljust(widths[0]), *numbers]))
    return "\n".join(lines)


def as_html(design: Design) -> str:
    """What a notebook shows."""

    def tagged(tag: str, texts: list[str]) -> str:
        return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)

    parts = []
    for section in _sections(design):
        parts += [tagged("h4", [section.title]), tagged("p", section.sentences)]
        if section.table:
            rows = [tagged("td" if i else "th", row) for i, row in enumerate(section.table)]
            parts.append(f"<table><tr>{'</tr><tr>'.join(rows)}</tr></table>")
    return f"<div>{''.join(parts)}</div>"


def _sections(design: Design) -> list[Section]:
    sections = [
        *_law(design),
        Section("Feedforward (not proved)", feedforward(design)),
        Section("Proved", proved(design)),
        Section("Assumed", assumed(design)),
        Section("On the fitted plant (not proved)", _behaviour(design)),
    ]
    if len(design.pids) == 1:
        sentences = pid_settings.in_other_blocks(design, design.pids[0])
        sections.append(
            Section("In another PID block, on the fitted plant (not proved)", sentences)
        )
    sections.append(Section("Notes", list(design.notes)))
    return [section for section in sections if section.sentences]


def period(design: Design) -> str:
    dt = design.dt
    return "once for each row of the log" if dt is None else f"every dt = {dt:.6g}"


def stride(design: Design) -> list[str]:
    """A sentence, if the law has one."""
    rows = design.dynamics.stride
    if rows == 1:
        return []
    return [
        f"It acts once in {rows} calls, on the mean of their measurements, and holds the input in "
        "between. Poles and costs are for that slower step."
    ]


def directions(design: Design) -> list[str]:
    """What each input does to its tracked output on the fitted plant, for the user to check."""
    plant = design.fitted.plant
    gains = plant.lasting_gain()
    sentences = []
    for j, output in enumerate(design.law.tracked[:MOST_SIGNALS]):
        gain = gains[output, j]
        size = f": by {abs(gain):.3g} for each unit"
        if not spectral_radius(plant.A) < 1 - 1 / _ENDLESS:
            size = ", which does not settle by itself"
        names = design.input_names[j], design.output_names[output]
        sentences.append(
            f"Raising {names[0]} {'raises' if gain > 0 else 'lowers'} {names[1]}{size}."
        )
    return sentences


def _unused(design: Design) -> list[str]:
    """Sentences on the signals of the log that the law leaves alone."""
    names = [design.state_names[j] for j in design.certificate.ignored]
    names += [name for name in design.certificate.load_names if not design.load_names]
    return [f"It does not use {_listed(names)}."] if names else []


def _pids(design: Design) -> list[Section]:
    """The settings of each loop. Several loops begin with the gains that couple them."""
    tracked = design.law.tracked
    common = [*stride(design), *_unused(design)]
    common.append("The set point enters through the integral alone." if tracked else _DEVIATIONS)
    sections = []
    for j, pid in enumerate(design.pids):
        kind = "P" + ("I" if tracked else "") + ("D" if pid.td else "")
        names = design.output_names[tracked[j] if tracked else 0], design.input_names[j]
        title = f"{kind} controller from {names[0]} to {names[1]}, {period(design)}"
        sentences = directions(design)[j : j + 1] + pid_settings.settings(design, j)
        sections.append(Section(title, sentences))
    if len(sections) == 1:
        return [Section(sections[0].title, sections[0].sentences + common)]
    gains = design.fitted.plant.lasting_gain()
    table = [["gain", *design.input_names]]
    table += [[design.output_names[i], *(f"{k:.3g}" for k in gains[i])] for i in tracked]
    common.append("The fitted gain matrix at rest, with the other loops open:")
    return [*sections, Section(f"The {len(sections)} loops together", common, table)]


def _law(design: Design) -> list[Section]:
    """The settings of PIDs, or else a table of the gain."""
    dynamics = design.dynamics
    gain = design.certificate.gain
    inputs = design.input_names
    tracked = [design.output_names[j] for j in dynamics.tracked]
    if design.pids:
        return _pids(design)
    kind = "State feedback" if dynamics.n == dynamics.p else "Output feedback"
    sentences = directions(design)
    sentences += [f"Integral action on {_listed(tracked)}."] if tracked else []
    sentences += stride(design) + _unused(design)
    if not tracked and (design.has_offset or _is_statistical(design)):
        sentences.append(_DEVIATIONS)
    table = [["x", *inputs]]
    table += [
        [n, *(f"{k:.4g}" for k in row)] for n, row in zip(design.state_labels, gain.T, strict=True)
    ]
    if len(table) > _MOST_ROWS or len(inputs) > MOST_SIGNALS:
        sentences = [*sentences, f"u = K x, with K of shape {gain.shape} in .gain."]
        table = []
    else:
        if dynamics.hidden_pole:
            sentences.append(
                "L1(s), L2(s), ... are filters that remember ever more of a signal's past."
            )
        sentences.append("u = K x, with these gains on each entry of x:")
    return [Section(f"{kind} for {_listed(inputs)}, {period(design)}", sentences, table)]


def feedforward(design: Design) -> list[str]:
    """Each filter, and what it gains on the fitted plant."""
    if design.forwarding is None or not design.forwarding.filters.gain.any():
        return []
    filters = design.forwarding.filters
    step = design.period or 1.0
    unit = "rows" if design.dt is None else "dt's unit"
    sentences = [
        "The changes of each load are added to the inputs through gain (1 + lead s) / (1 + lag s), "
        f"after a delay. Times are in {unit}. That cannot change stability."
    ]
    for k, j in np.argwhere(filters.gain.T):
        lead, lag, delay = (step * t[j, k] for t in (filters.lead, filters.lag, filters.delay))
        sentences.append(
            f"{design.load_names[k]} to {design.input_names[j]}: gain = "
            f"{filters.gain[j, k]:.4g}, lead = {lead:.4g}, lag = {lag:.4g}, delay = {delay:.4g}"
        )
    if design.loaded is None:
        return sentences
    tracked = list(design.law.tracked)
    steps = design.after_load_steps(design.load_horizon)
    before, after = (np.abs(each[:, tracked]).sum(axis=0) for each in steps)
    for k in np.flatnonzero(filters.gain.any(axis=0)):
        left = (
            f"{after[row, k] / before[row, k]:.0%} of the error in {design.output_names[i]}"
            for row, i in enumerate(tracked)
            if before[row, k]
        )
        sentences.append(
            f"On the fitted plant, a step in {design.load_names[k]} then leaves {', '.join(left)}."
        )
    return sentences


_DEVIATIONS = "All signals are deviations from an equilibrium."


def proved(design: Design) -> list[str]:
    """What the certificate proves, in sentences."""
    proof = design.certificate
    plants = "consistent with the data"
    if _is_statistical(design):
        plants = "in the confidence region"
    elif isinstance(proof.disturbance, Intersection | Prior):
        plants = "that meets all the assumptions below"
    elif proof.omitted:
        plants = "consistent with the transitions that were not left out"
    rate = rounded_up(design.decay_rate)
    rate = "" if float(rate) >= 1 else f", with every pole within {rate}"
    stable = f"For every plant {plants}, the loop is stable{rate}."
    return [stable, *promises(proof.objective, design.guarantees, proof.memory)]


def assumed(design: Design) -> list[str]:
    """All that the proof takes as true, in sentences."""
    proof = design.certificate
    model = proof.disturbance
    memory = proof.memory
    plant = f"{memory!r} describes it"
    if (memory.order, memory.delay, memory.stride, memory.further_delays) == (1, 0, 1, None):
        plant = "its whole state is measured, without delay"
    sentences = [f"The plant is linear, and {plant}."]
    sentences += assumptions(model, memory)
    if proof.load_names:
        sentences.append(
            f"The loads ({_listed(proof.load_names)}) add their own effect, and do not answer to "
            "the plant. The guarantee is for loads that stay constant."
        )
    if is_only_priors(model):
        sentences.append("The data play no part in this proof, and do not test the prior.")
    if omitted := sorted(set(proof.omitted)):
        listed = ", ".join(map(str, omitted[:MOST_SIGNALS]))
        more = ", ..." if len(omitted) > MOST_SIGNALS else ""
        sentences.append(
            f"{len(omitted)} of the log's transitions are faults of the recording. They were left "
            f"out, and the proof says nothing of them: {listed}{more}."
        )
    if not prevents_saturation(proof.objective, design.guarantees):
        sentences.append("No input saturates.")
    return sentences


def _is_statistical(design: Design) -> bool:
    model = design.certificate.disturbance
    return isinstance(model, ConfidenceRegion | OutputErrorRegion)


def _behaviour(design: Design) -> list[str]:
    """The transients and margins on the fitted plant, which are not proved."""
    loop = design.fitted
    if not loop.radius < 1:
        return ["The loop is unstable, so this certificate cannot be valid."]
    names = [design.output_names[j] for j in loop.law.tracked] or design.output_names
    event = "a step in the set point" if loop.law.tracked else "an offset"
    sentences = [
        f"{name}, after {event}: {_transient(transient(loop, j), design)}."
        for j, name in enumerate(names[:MOST_SIGNALS])
    ]
    margins = zip(design.input_names[:MOST_SIGNALS], Margins.of_each_input(loop), strict=False)
    sentences += [f"{name}: {_margins(each)}." for name, each in margins]
    if design.dynamics.p == design.dynamics.m == 1:
        noisy = loop.from_noise
        jitter = attrs.evolve(noisy, C=noisy.C[1:], D=noisy.D[1:]).energy().item() ** 0.5
        sentences.append(f"Sensor noise reaches the input {jitter:.3g} times as large (rms).")
    return sentences


def _transient(response: Transient, design: Design) -> str:
    dt = design.dt
    rows = response.settling * design.dynamics.stride
    time = f"{rows:.0f} rows" if dt is None else f"{rows * dt:.4g}"
    time = time if response.settling < math.inf else "very long"
    return f"settling time ({SETTLED:.0%}) {time}, overshoot {response.overshoot:.1%}"


def _margins(margins: Margins) -> str:
    gain = f"{margins.most_gain:.3g}" if margins.most_gain < math.inf else "unlimited"
    if margins.least_gain:
        gain += f" (stable down to {margins.least_gain:.2g} times the gain)"
    phase = f"{margins.phase:.0f} degrees" if margins.phase < math.inf else "unlimited"
    return f"gain margin {gain}, phase margin {phase}, sensitivity peak {margins.peak:.2f}"


def _listed(names: list[str] | tuple[str, ...]) -> str:
    return ", ".join(names) if len(names) <= MOST_SIGNALS else f"{len(names)} signals"
