"""One figure by which to judge a design."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from ddc._analysis import replay
from ddc._analysis.feedback import ANGLES, Feedback
from ddc._analysis.margins import release
from ddc._analysis.state_space import StateSpace
from ddc._export.design import Design
from ddc._premise.runs import Run, positions, without
from ddc._support import checks, extras
from ddc._support.values import Array
from ddc.consistent_set import ConsistentSet
from ddc.controller import Controller
from ddc.dataset import Dataset
from ddc.errors import DataError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# More outputs or inputs than this, or more samples, would not be legible.
_MOST_SIGNALS, _MOST_SAMPLES = 3, 5000
_PLANTS = 30
# A response is drawn until it stays within this share of its largest excursion, and a third more.
_VISIBLE = 0.01
_BAND: dict[str, Any] = {"alpha": 0.25, "linewidth": 0}


def report(controller: Controller, data: Dataset) -> "Figure":
    """The log against the fitted plant, the loop's responses, and its sensitivity.

    Lines are for the fitted plant, and bands for plants drawn from the set that the certificate
    covers. A sample can miss the worst plant. Each step is about as large as its signal's spread
    in the log. Without integral action, a release from an offset replaces the set-point step.
    The first three outputs and inputs are shown, and the first 5,000 transitions.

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
    design = Design.of(controller)
    tracked = design.law.tracked
    outputs = [*tracked, *(j for j in range(data.n_states) if j not in tracked)][:_MOST_SIGNALS]
    inputs = list(range(min(data.n_inputs, _MOST_SIGNALS)))
    view = _View(design, data, _others(design, data), outputs, inputs)
    rows = len(outputs) + len(inputs)
    figure: Figure = extras.require("matplotlib.pyplot", "plot").figure(
        figsize=(10.5, 1.4 + 2.7 * rows), layout="constrained"
    )
    halves = figure.add_gridspec(2, 1, height_ratios=[1, 1.2])
    above, below = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
    view.draw_log(above.subplots(rows, 1, sharex=True))
    grid = below.add_gridspec(rows, 3)
    steps, loads = (grid[:, column].subgridspec(rows, 1).subplots(sharex=True) for column in (0, 1))
    view.draw_steps(steps)
    view.draw_loads(loads)
    view.draw_sensitivity(below.add_subplot(grid[:, 2]))
    band = f"bands: {len(view.others)} plants of the set" if view.others else "the set is unbounded"
    below.suptitle(f"The closed loop, in deviations. Lines: the fitted plant; {band}.", fontsize=10)
    return figure


def _others(design: Design, data: Dataset) -> list[Feedback]:
    """The loop around plants of the set; none if it is unbounded."""
    proof = design.controller.certificate
    plants = ConsistentSet(proof.memory.regression(without(data, proof.omitted)), proof.disturbance)
    drawn = plants.sample(_PLANTS, seed=0) if plants.is_bounded else []
    systems = (
        StateSpace.of_plant(proof.memory, np.hstack([s.A, s.B]), data.n_inputs) for s in drawn
    )
    return [Feedback(system, design.law) for system in systems]


@attrs.frozen(eq=False)
class _View:
    design: Design
    data: Dataset
    others: list[Feedback]
    outputs: list[int]
    inputs: list[int]

    @property
    def _time_label(self) -> str:
        return "sample" if self.data.dt is None else "time"

    def _label(self, axes: Any, title: str) -> None:
        names = [self.data.state_names[j] for j in self.outputs]
        names += [self.data.input_names[j] for j in self.inputs]
        for ax, name in zip(axes, names, strict=True):
            ax.set_ylabel(_plain(name))
            ax.margins(x=0)
        axes[0].set_title(title, fontsize=10)
        axes[-1].set_xlabel(self._time_label)

    def draw_log(self, axes: Any) -> None:
        proof, plant = self.design.controller.certificate, self.design.fitted.plant
        data = self.data[:_MOST_SAMPLES]
        kept = np.setdiff1d(np.arange(len(data)), proof.omitted)
        runs = [kept[run] for run in positions(data[kept])]
        stride = replay.stride(plant, proof.memory, max(map(len, runs)))
        simulated = np.full(data.states.shape, np.nan)
        for run in runs:
            signals = Run(data.states[:, run], data.inputs[:, run], data.next_states[:, run])
            simulated[:, run] = replay.replayed(plant, proof.memory, signals, stride)
        times = np.arange(len(data) + 1) * (data.dt or 1)
        for ax, j in zip(axes, self.outputs, strict=False):
            ax.plot(times[1:][kept], data.next_states[j, kept], color="0.6", lw=1, label="log")
            ax.plot(times[1:], simulated[j], "C0", lw=1.2, label="fitted plant, simulated")
        for ax, j in zip(axes[len(self.outputs) :], self.inputs, strict=True):
            ax.step(times[:-1], data.inputs[j], where="post", color="0.4", lw=1)
        restarts = "" if stride is None else f", restarted from the log every {stride} samples"
        self._label(axes, f"The log (grey) and the fitted plant's simulation (blue){restarts}")

    def draw_steps(self, axes: Any) -> None:
        tracked = self.design.law.tracked[:_MOST_SIGNALS]
        events = []
        for column, j in enumerate(tracked or self.outputs):
            size = _round(self.data.states[j].std())
            system = (lambda loop: loop.from_set_points) if tracked else _releasing(j)
            events.append(
                (f"{self.data.state_names[j]} {size:+g}", system, column * bool(tracked), size)
            )
        self._draw_responses(axes, events, "Set point" if tracked else "Release from")

    def draw_loads(self, axes: Any) -> None:
        events = []
        for j in self.inputs:
            size = _round(self.data.inputs[j].std())
            events.append((f"{self.data.input_names[j]} {size:+g}", _loaded, j, size))
        self._draw_responses(axes, events, "Load on")

    def _draw_responses(
        self,
        axes: Any,
        events: Sequence[tuple[str, Callable[[Feedback], StateSpace], int, float]],
        title: str,
    ) -> None:
        """An event is a label, the system that responds to it, that system's input, and a size."""
        fitted, rows = (
            self.design.fitted,
            [*self.outputs, *(self.data.n_states + j for j in self.inputs)],
        )
        length = max(
            _visible(of(fitted).step(fitted.horizon)[:, rows, j]) for _, of, j, _ in events
        )
        times = np.arange(length) * (self.data.dt or 1)
        for number, (label, of, j, size) in enumerate(events):
            line, *band = (
                size * of(loop).step(length)[:, rows, j] for loop in [fitted, *self.others]
            )
            for row, ax in enumerate(axes):
                held, colour = row >= len(self.outputs), f"C{number}"
                style = "steps-post" if held else "default"
                ax.plot(times, line[:, row], colour, lw=1.3, drawstyle=style, label=_plain(label))
                edges = (edge([line, *band], axis=0)[:, row] for edge in (np.min, np.max))
                ax.fill_between(times, *edges, color=colour, step="post" if held else None, **_BAND)
        self._label(axes, f"{title} {_plain(events[0][0])}" if len(events) == 1 else title)
        if len(events) > 1:
            axes[0].legend(fontsize="small")

    def draw_sensitivity(self, ax: Any) -> None:
        line, *band = (
            np.abs(np.einsum("wii->wi", loop.sensitivity()))
            for loop in [self.design.fitted, *self.others]
        )
        # Far below the loop's slowest pole, or where it rejects almost all, nothing happens.
        slow = _VISIBLE * (1 - self.design.fitted.radius)
        shown = slice(int(np.argmax((line.max(axis=1) > _VISIBLE) & (slow < ANGLES))), None)
        frequencies = ANGLES[shown] / (self.data.dt or 1)
        for j in self.inputs:
            label = f"{_plain(self.data.input_names[j])}: peak {line[:, j].max():.2f}"
            ax.loglog(frequencies, line[shown, j], f"C{j}", lw=1.3, label=label)
            edges = (edge([line, *band], axis=0)[shown, j] for edge in (np.min, np.max))
            ax.fill_between(frequencies, *edges, color=f"C{j}", **_BAND)
        ax.axhline(1, color="0.4", lw=0.8)
        unit = "sample" if self.data.dt is None else "unit of time"
        ax.set(xlabel=f"frequency (radians per {unit})", xmargin=0)
        ax.set_title("Sensitivity at the input", fontsize=10)
        ax.legend(fontsize="small", loc="lower right")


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
    return name.replace("$", r"\$").replace("_", " _", name.startswith("_"))
