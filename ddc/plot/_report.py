"""One figure by which to judge a design.

Its top half asks whether the fitted plant follows the log. Its bottom half shows how the loop
behaves, and how much that varies over the plants of the proof.
"""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
from numpy.typing import NDArray

from ddc._analysis import replay
from ddc._analysis.feedback import ANGLES, Feedback
from ddc._analysis.margins import release
from ddc._analysis.state_space import StateSpace
from ddc._export import summary
from ddc._export.design import Design, Fitted
from ddc._fitting.regression import Regression
from ddc._premise.runs import without
from ddc._support import checks, extras
from ddc._support.linalg import cholesky, upper_factor
from ddc._support.values import Array
from ddc._transitions import without_outputs
from ddc.consistent_set import ConsistentSet
from ddc.controller import Controller, design_of
from ddc.dataset import Dataset
from ddc.ellipsoid import MatrixEllipsoid
from ddc.errors import DataError
from ddc.memory import Memory, with_loads
from ddc.plot._traces import traces_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# More outputs or inputs than this would not be legible.
_MOST_SIGNALS = 3
# A band spans this many plants.
_PLANTS = 30
# A rival is drawn if it differs from the best fit by this share of a response. So many are at most.
_DIFFERENT = 0.03
_MOST_RIVALS = 4
# A response is drawn until it stays within this share of its largest excursion, and a third more.
_VISIBLE = 0.01
_BAND: dict[str, Any] = {"alpha": 0.3, "linewidth": 0.8}
_RIVAL: dict[str, Any] = {"color": "0.15", "lw": 0.9, "linestyle": ":"}


def report(controller: Controller, data: Dataset) -> "Figure":
    """The log against the fitted plant, the loop's responses, and its sensitivity.

    Solid lines are for ``controller.plant``. Bands span plants from the edge of the set that the
    certificate covers, and can miss the worst one. After `tune`, dotted lines show the rival fits
    that differ visibly, and rows that were left out are shaded. Each step is about as large as its
    signal's spread in the log. Without integral action, a release from an offset replaces the
    set-point step. The first three outputs and inputs are shown, and the first 20,000 transitions
    or strides. A law with feedforward also gets the responses to a step in each load.

    Parameters
    ----------
    controller : Controller
    data : Dataset
        The data of the design.

    Returns
    -------
    matplotlib.figure.Figure

    Raises
    ------
    DataError
        If the certificate is not a proof for these data.

    Examples
    --------
    >>> import ddc
    >>> data = ddc.LinearSystem(0.9, 0.2).experiment(300, seed=0, sensor_noise=0.02, hold=5)
    >>> len(ddc.plot.report(ddc.tune(data), data).axes)
    7
    """
    checks.instance(controller, Controller, "controller")
    if not controller.certificate.verify(data):
        raise DataError(
            "The controller's certificate is not a proof for these data. Pass the data of the "
            "design, with the same offset setting."
        )
    design = design_of(controller)
    data = without_outputs(data, controller.certificate.ignored)
    tracked = design.law.tracked
    outputs = [*tracked, *(j for j in range(data.n_states) if j not in tracked)][:_MOST_SIGNALS]
    inputs = list(range(min(data.n_inputs, _MOST_SIGNALS)))
    clean = without(data, controller.certificate.omitted)
    view = _View(design, clean, _others(design, clean), _rivals(design), outputs, inputs)
    rows = len(outputs) + len(inputs)
    has_forward = design.loaded is not None
    figure: Figure = extras.require("matplotlib.pyplot", "plot").figure(
        figsize=(10.5 + 2.5 * has_forward, 1.4 + 2.7 * rows + 1.2 * len(view.loads)),
        layout="constrained",
    )
    halves = figure.add_gridspec(2, 1, height_ratios=[1 + len(view.loads) / rows, 1.2])
    above = figure.add_subfigure(halves[0])
    below = figure.add_subfigure(halves[1])
    view.draw_log(above.subplots(rows + len(view.loads), 1, sharex=True), data)
    if sentences := summary.directions(design):
        above.suptitle(_plain(" ".join(sentences[:_MOST_SIGNALS])), fontsize=11, wrap=True)
    grid = below.add_gridspec(rows, 3 + has_forward)
    steps, loads = (grid[:, column].subgridspec(rows, 1).subplots(sharex=True) for column in (0, 1))
    view.draw_steps(steps)
    view.draw_loads(loads)
    if has_forward:
        view.draw_feedforward(grid[:, 2].subgridspec(rows, 1).subplots(sharex=True))
    view.draw_sensitivity(below.add_subplot(grid[:, -1]))
    band = (
        f"bands: {len(view.others)} plants of the proved set"
        if view.others
        else "the set is unbounded"
    )
    if view.rivals:
        band += "; dotted: rival fits"
    below.suptitle(f"The closed loop, in deviations. Lines: the fitted plant; {band}.", fontsize=10)
    return figure


def _others(design: Design, data: Dataset) -> list[Feedback]:
    """The loop around plants of the set; none if it is unbounded."""
    proof = design.certificate
    regression = proof.memory.regression(data)
    plants = ConsistentSet(regression, proof.disturbance)
    if not plants.is_bounded:
        return []
    if len(proof.multipliers) == 1:
        drawn = _on_edge(plants.ellipsoid(), len(design.dynamics.picks))
    else:
        drawn = [np.hstack([plant.A, plant.B]) for plant in plants.sample(_PLANTS, seed=0)]
    return [design.around(Fitted(proof.memory, plant)) for plant in drawn]


def _on_edge(ellipsoid: MatrixEllipsoid, width: int) -> list[Array]:
    """Opposite points of an ellipsoid's edge, in the first ``width`` columns of a plant."""
    left = upper_factor(ellipsoid.P[:, :width]).T
    right = cholesky(ellipsoid.Q).T
    random = np.random.default_rng(0).standard_normal((_PLANTS // 2, width, len(right)))
    changes = left @ np.linalg.qr(random)[0] @ right
    return [(ellipsoid.center[:width] + change).T for change in (*changes, *-changes)]


def _rivals(design: Design) -> list[Feedback]:
    """The loops around those rivals whose sensitivity differs most from the ones already shown."""
    loops = [design.around(fit) for fit in design.fits]
    if len(loops) == 1:
        return []
    curves = np.array([np.einsum("wii->wi", loop.sensitivity()).ravel() for loop in loops])
    shown = [0]
    while len(shown) <= _MOST_RIVALS:
        distances = np.abs(curves[:, None] - curves[shown]).max(axis=2).min(axis=1)
        if distances.max() < _DIFFERENT:
            break
        shown.append(int(distances.argmax()))
    return [loops[j] for j in shown[1:]]


@attrs.frozen(eq=False)
class _Event:
    """A step of this ``size`` in one ``input`` of the ``system`` that a loop gives."""

    label: str
    system: Callable[[Feedback], StateSpace]
    input: int
    size: float

    def unit_response(self, loop: Feedback, length: int, rows: list[int]) -> Array:
        return self.system(loop).step(length)[:, rows, self.input]

    def response(self, loop: Feedback, length: int, rows: list[int]) -> Array:
        return self.size * self.unit_response(loop, length, rows)


@attrs.frozen(eq=False)
class _View:
    """What is drawn: the loops around ``others`` of the proved set and ``rivals``, and signals."""

    design: Design
    data: Dataset
    others: list[Feedback]
    rivals: list[Feedback]
    outputs: list[int]
    inputs: list[int]

    @property
    def loads(self) -> list[int]:
        return list(range(min(len(self.data.loads), _MOST_SIGNALS)))

    @property
    def _time_label(self) -> str:
        return "sample" if self.data.dt is None else "time"

    @property
    def _step(self) -> float:
        """The time that one step of the loop takes."""
        return self.design.period or 1.0

    def _label(self, axes: Any, title: str) -> None:
        names = [self.data.state_names[j] for j in self.outputs]
        names += [self.data.input_names[j] for j in self.inputs]
        names += [self.data.load_names[k] for k in self.loads]
        for ax, name in zip(axes, names, strict=False):
            ax.set_ylabel(_plain(name))
            ax.margins(x=0)
        axes[0].set_title(title, fontsize=10)
        axes[-1].set_xlabel(self._time_label)

    def _whole_plant(self) -> tuple[StateSpace, Memory]:
        """The fitted plant from the inputs and any loads."""
        design = self.design
        fit = design.fits[0]
        m = self.data.n_inputs
        if design.forwarding is not None and design.forwarding.fit is not None:
            fit = design.forwarding.fit
        elif self.loads:
            regression = Regression.of(fit.memory.regression(self.data).with_offset())
            fit = Fitted(*with_loads(fit.memory, regression.plant, m, len(self.data.loads)))
        return StateSpace.of_plant(fit.memory, fit.plant, m + len(self.data.loads)), fit.memory

    def draw_log(self, axes: Any, log: Dataset) -> None:
        """Each output against the fitted plant's simulation, and each input below."""
        plant, memory = self._whole_plant()
        traces = traces_of(log, self.design.certificate.omitted, memory.stride)
        interval = replay.restart_interval(plant, memory, max(len(t.run) for t in traces))
        if interval is None:
            parts = [replay.simulated(plant, memory, t.run, ~t.is_faulty) for t in traces]
        else:
            parts = [replay.restarted(plant, memory, t.run, interval) for t in traces]
        simulated = np.hstack(parts)
        mended = np.hstack([np.vstack([t.run.following, t.run.inputs]) for t in traces])
        logged = np.hstack([trace.logged for trace in traces])
        is_faulty = np.concatenate([trace.is_faulty for trace in traces])
        times = np.arange(len(is_faulty) + 1, dtype=np.float64) * self._step
        rows = [*self.outputs, *(self.data.n_states + j for j in self.inputs)]
        rows += [self.data.n_states + self.data.n_inputs + k for k in self.loads]
        for ax, j in zip(axes, rows, strict=True):
            shown = [mended[j]]
            if j < self.data.n_states:
                ax.plot(times[1:], logged[j], color="0.6", lw=1, label="log")
                ax.plot(times[1:], simulated[j], "C0", lw=1.2, label="fitted plant, simulated")
                shown.append(simulated[j, ~is_faulty])
            else:
                ax.step(times[:-1], logged[j], where="post", color="0.4", lw=1)
            if is_faulty.any():
                _shade(ax, times, is_faulty, np.concatenate(shown))
        title = "The log (grey) and the fitted plant's simulation (blue)"
        title += "" if interval is None else f", restarted from the log every {interval} samples"
        self._label(axes, title + ("; shaded rows were left out" if is_faulty.any() else ""))

    def draw_steps(self, axes: Any) -> None:
        """The responses to a step in each set point, or to a release from an offset."""
        tracked = self.design.law.tracked[:_MOST_SIGNALS]
        events = []
        for column, j in enumerate(tracked or self.outputs):
            size = _round(self.data.states[j].std())
            label = f"{self.data.state_names[j]} {size:+g}"
            if tracked:
                events.append(_Event(label, _following, column, size))
            else:
                events.append(_Event(label, _releasing(j), 0, size))
        self._draw_responses(axes, events, "Set point" if tracked else "Release from")

    def draw_loads(self, axes: Any) -> None:
        events = []
        for j in self.inputs:
            size = _round(self.data.inputs[j].std())
            events.append(_Event(f"{self.data.input_names[j]} {size:+g}", _loaded, j, size))
        self._draw_responses(axes, events, "Load on")

    def draw_feedforward(self, axes: Any) -> None:
        """The responses to a step in each measured load, with feedforward and without."""
        rows = [*self.outputs, *(self.data.n_states + j for j in self.inputs)]
        alone, fed = (
            each[:, rows] for each in self.design.after_load_steps(self.design.load_horizon)
        )
        length = min(len(alone), _visible(alone.reshape(len(alone), -1)))
        times = np.arange(length) * self._step
        for k in self.loads:
            size = _round(self.data.loads[k].std())
            label = _plain(f"{self.data.load_names[k]} {size:+g}")
            for row, ax in enumerate(axes):
                style = {
                    "lw": 1.0,
                    "drawstyle": "default" if row < len(self.outputs) else "steps-post",
                }
                ax.plot(times, size * fed[:length, row, k], f"C{k}", label=label, **style)
                ax.plot(times, size * alone[:length, row, k], f"C{k}--", **style)
        self._label(axes, "Measured load (not proved)\ndashed: without feedforward")
        axes[0].legend(fontsize="small")

    def _draw_responses(self, axes: Any, events: Sequence[_Event], title: str) -> None:
        fitted = self.design.fitted
        rows = [*self.outputs, *(self.data.n_states + j for j in self.inputs)]
        length = max(_visible(each.unit_response(fitted, fitted.horizon, rows)) for each in events)
        times = np.arange(length) * self._step
        for number, event in enumerate(events):
            label = event.label
            line = event.response(fitted, length, rows)
            band = [event.response(loop, length, rows) for loop in self.others]
            rivals = [event.response(loop, length, rows) for loop in self.rivals]
            for row, ax in enumerate(axes):
                held = row >= len(self.outputs)
                colour = f"C{number}"
                style = "steps-post" if held else "default"
                ax.plot(times, line[:, row], colour, lw=1.0, drawstyle=style, label=_plain(label))
                edges = (edge([line, *band], axis=0)[:, row] for edge in (np.min, np.max))
                ax.fill_between(times, *edges, color=colour, step="post" if held else None, **_BAND)
                for rival in rivals:
                    ax.plot(times, rival[:, row], drawstyle=style, **_RIVAL)
        self._label(axes, f"{title} {_plain(events[0].label)}" if len(events) == 1 else title)
        if len(events) > 1:
            axes[0].legend(fontsize="small")

    def draw_sensitivity(self, ax: Any) -> None:
        """Its magnitude at each input, over the frequencies at which it changes."""
        line, *band = (
            np.abs(np.einsum("wii->wi", loop.sensitivity()))
            for loop in [self.design.fitted, *self.others]
        )
        # Far below the loop's slowest pole, or where it rejects almost all, nothing happens.
        slow = _VISIBLE * (1 - self.design.fitted.radius)
        shown = slice(int(np.argmax((line.max(axis=1) > _VISIBLE) & (slow < ANGLES))), None)
        frequencies = ANGLES[shown] / self._step
        for j in self.inputs:
            label = f"{_plain(self.data.input_names[j])}: peak {line[:, j].max():.2f}"
            ax.semilogx(frequencies, line[shown, j], f"C{j}", lw=1.0, label=label)
            edges = (edge([line, *band], axis=0)[shown, j] for edge in (np.min, np.max))
            ax.fill_between(frequencies, *edges, color=f"C{j}", **_BAND)
            for rival in self.rivals:
                ax.semilogx(frequencies, np.abs(rival.sensitivity()[shown, j, j]), **_RIVAL)
        ax.axhline(1, color="0.4", lw=0.8)
        unit = "sample" if self.data.dt is None else "unit of time"
        ax.set(xlabel=f"frequency (radians per {unit})", xmargin=0)
        ax.set_ylim(bottom=0)
        ax.set_title("Sensitivity at the input", fontsize=10)
        ax.legend(fontsize="small", loc="lower right")


def _shade(ax: Any, times: Array, is_faulty: NDArray[np.bool_], sound: Array) -> None:
    """Mark the faulty stretches, and keep their readings from setting the scale."""
    edges = np.flatnonzero(np.diff(is_faulty, prepend=False, append=False))
    for first, last in edges.reshape(-1, 2):
        ax.axvspan(times[first], times[last], color="C3", alpha=0.2, linewidth=0.8)
    low, high = np.nanmin(sound), np.nanmax(sound)
    if low < high:
        ax.set_ylim(low - (high - low) / 10, high + (high - low) / 10)


def _following(loop: Feedback) -> StateSpace:
    return loop.from_set_points


def _loaded(loop: Feedback) -> StateSpace:
    return loop.from_loads


def _releasing(signal: int) -> Callable[[Feedback], StateSpace]:
    return lambda loop: release(loop, signal)


def _visible(responses: Array) -> int:
    """How many samples it takes to show these responses, one in each column."""
    left = np.abs(responses - responses[-1])
    moving = np.flatnonzero((left > _VISIBLE * left.max(axis=0)).any(axis=1))
    return max(10, int(moving.max(initial=0)) * 4 // 3)


def _round(size: float) -> float:
    return float(f"{size:.1g}") or 1.0


def _plain(name: str) -> str:
    """Keep matplotlib from reading a name as mathematics, or as one to leave out of a legend."""
    escaped = name.replace("$", r"\$")
    return f" {escaped}" if name.startswith("_") else escaped
