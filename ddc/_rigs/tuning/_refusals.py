"""Why a log gives no design, and the experiment that would.

``_steps`` tests for these in turn, and raises the first that applies:

1. `require_movement`: a signal is constant, an input copies others or the loads, or a load
   follows the outputs. This needs no fit.
2. `late`: the outputs plainly move before the input does.
3. `no_effect`: no fit beats a model of noise alone.
4. `open_sign`: the sign of the steady-state gain is open. The fits disagree on it, or a square wave
   allows the opposite one, or no signal has a slow part. Or `unlogged_load` makes it doubtful, or
   `contradicted_sign` finds that it is not the user's.
5. `no_design`: no law passes the `Judge` on all the fits and has a proof. For the user's own PID
   that is `unsafe_settings`. Loops that no settings can suit are a `hopeless_pairing`.

After the last three, ``_sampling`` may offer the log again, with a stride or in full. If that fails
too, the first refusal is raised. If the arithmetic broke down on the way, a `SolverError` takes its
place.

A refusal separates what the log shows from what is inferred. It never asks for a step of a given
size in the input, since nothing here knows the actuator's range.
"""

import math

import numpy as np

from ddc._analysis.frequency import Loops
from ddc._premise.prediction import ENOUGH_ROWS
from ddc._premise.regressors import delays
from ddc._premise.standardised import Log
from ddc._rigs.identification import causality, signals
from ddc._rigs.identification.paths import PathsVerdict
from ddc._rigs.identification.verdict import Verdict
from ddc._rigs.tuning import _pid
from ddc._rigs.tuning._judge import MOST_PEAK, RIVAL_TOLERANCE, Judge
from ddc._support.linalg import upper_factor
from ddc._support.values import Array
from ddc._support.wording import counted
from ddc.dataset import Dataset
from ddc.errors import InfeasibleError
from ddc.pid import PID, as_settings

# An experiment that is advised has this many steps.
_STEPS = 30
# They should move an output this many times as far as its noise does in the same time.
_ABOVE_NOISE = 10
# A probe should move an input this many times as far as the controller does.
_ABOVE_FEEDBACK = 3
# An input that the others explain up to this share of its spread is a copy of them.
_COPY = 1e-4
# Lateness is plain to see if it explains this much, in the criterion, for each row of the log.
_PLAINLY = 0.1


class LateInputError(InfeasibleError):
    """`tune` words this by `late`, once it has tried the shift."""

    def __init__(self, rows: int) -> None:
        super().__init__(rows)
        self.rows = rows


def require_movement(data: Dataset) -> None:
    """Raise an InfeasibleError unless every signal varies, and each input by itself."""
    for name, signal in zip(data.input_names, data.inputs, strict=True):
        if not np.ptp(signal):
            raise _constant_input(data, name)
    for name, signal in zip(data.state_names, data.states, strict=True):
        if not np.ptp(signal):
            raise InfeasibleError(
                f"The output {name} is constant. Check its sensor, or record larger steps in "
                f"{_listed(data.input_names)}."
            )
    for name, signal in zip(data.input_names, data.inputs, strict=True):
        _require_own_moves(data, name, signal)
    _require_true_loads(data)
    if data.n_inputs == 1 or len(data) <= data.n_inputs:
        return
    moves = data.inputs - data.inputs.mean(axis=1, keepdims=True)
    upper = upper_factor((moves / np.linalg.norm(moves, axis=1, keepdims=True)).T)
    copies = np.flatnonzero(np.abs(np.diag(upper)) < _COPY)
    if len(copies):
        j = copies[0]
        shares = np.abs(np.linalg.solve(upper[:j, :j], upper[:j, j]))
        others = [data.input_names[i] for i in np.flatnonzero(shares > _COPY)]
        raise InfeasibleError(
            f"The input {data.input_names[j]} always moves with {' and '.join(others)}, so their "
            "effects cannot be told apart. If they are one actuator, read only one of these "
            "columns. Otherwise record a log in which each steps independently."
        )


def _require_own_moves(data: Dataset, name: str, signal: Array) -> None:
    copying = [k for k, load in enumerate(data.loads) if causality.copied(load, signal[None])]
    if tied := [data.load_names[k] for k in copying or causality.copied(signal, data.loads)]:
        raise InfeasibleError(
            f"The input {name} always moves with {' and '.join(tied)}, so "
            "their effects cannot be told apart. If that load only copies the input, as a valve's "
            "measured position does, leave it out of loads=. If the input follows the load, "
            f"record a log in which {name} also makes steps of its own."
        )


def _require_true_loads(data: Dataset) -> None:
    if not data.load_names:
        return
    log = Log.of(data[:ENOUGH_ROWS])
    for k, name in enumerate(data.load_names):
        if causality.follows_outputs(log, k):
            raise InfeasibleError(
                f"The load {name} follows {' and '.join(data.state_names)}, so it seems to be an "
                "effect of the plant, and not a cause. A fit would credit it with what the input "
                "does. Leave it out of loads=, or read it as a further output and use track=."
            )


def _constant_input(data: Dataset, name: str) -> InfeasibleError:
    """It may be a step test whose log begins after the step."""
    text = f"The input {name} is constant, so its effect cannot be told from an offset."
    if np.ptp(data.states) and not np.ptp(data.inputs, axis=1).any():
        text += (
            " Yet the output moves. If the log begins at a step, say what the input was before "
            "it: tune data.after_rest(earlier_input). Otherwise record"
        )
    else:
        text += " Leave it out of the data, or record" if data.n_inputs > 1 else " Record"
    return InfeasibleError(f"{text} steps in it, and hold each until the output has responded.")


def no_effect(verdict: Verdict) -> InfeasibleError:
    """For an input whose effect cannot be told from noise, or from feedback."""
    names = _listed(_without_effect(verdict))
    if verdict.experiment.under_feedback:
        return InfeasibleError(
            f"The input {names} explains the outputs no better than their own history does, and "
            "they predict it. So the log seems to be taken under feedback with little or no probe, "
            f"and shows the controller, not the plant. {_start(verdict)}{_probe(verdict)}"
        )
    steps = verdict.experiment.steps
    span = max(1, len(steps) // _STEPS)
    changes = steps.next_states[:, span - 1 :] - steps.states[:, : len(steps) - span + 1]
    noise = changes.std(axis=1)
    return InfeasibleError(
        f"The input {names} has no effect on the outputs that stands out from their noise and "
        "drift. Check that it acts on them. If it does, record "
        + _steps(verdict, _each(steps.input_names), "as long as the plant takes to respond", noise)
    )


def _without_effect(verdict: Verdict) -> tuple[str, ...]:
    names = verdict.experiment.data.input_names
    if not isinstance(verdict, PathsVerdict):
        return names
    columns = zip(names, zip(*verdict.pairs, strict=True), strict=True)
    return tuple(name for name, own in columns if not any(p.has_effect for p in own)) or names


def is_plainly_late(verdict: Verdict) -> bool:
    """Whether the outputs visibly move before the steps. A fainter lateness is only a rival."""
    if not verdict.has_effect or verdict.has_aliases or verdict.lateness < 1:
        return False
    experiment = verdict.experiment
    # A controller's kicks also come with the output's moves, if it runs faster than the logger.
    if not experiment.is_held and any(map(signals.has_kicks, experiment.log.signals.inputs)):
        return False
    resolution = verdict.resolution
    lead = resolution.contenders[0].score - resolution.trials[0].score
    return lead > _PLAINLY * len(experiment.steps)


def late(rows: int, cause: InfeasibleError | None) -> InfeasibleError:
    """``cause`` is why the shifted log gives no design either, if it gives none."""
    outcome = "That log gives a design." if cause is None else f"That alone is not enough. {cause}"
    return InfeasibleError(
        f"The outputs move before the input does: it seems to be logged "
        f"{counted(rows, 'row')} late, which makes the plant look quicker than it is. If the loop "
        f"was open, the logger is at fault: tune data.shift_inputs({rows}). {outcome}"
    )


def open_sign(verdict: Verdict) -> InfeasibleError:
    """For a log that does not show the sign of the steady-state gain."""
    if verdict.has_aliases:
        rows = verdict.experiment.stride * (verdict.half_period or 0)
        return InfeasibleError(
            f"The input steps every {rows} rows, and the log does not begin at rest. So a plant "
            f"with the opposite sign and {rows} more rows of dead time fits it as well. Record "
            f"{_STEPS} steps of uneven lengths, each held for {rows} to {4 * rows} rows."
        )
    cause = "This log leaves the sign of the steady-state gain open; integral action needs it."
    if verdict.experiment.is_narrow_band:
        cause = f"The signals have no slow part. {cause}"
    else:
        cause += " If you know it, pass sign=+1 or sign=-1."
    return InfeasibleError(f"{cause} {_remedy(verdict)} Hold some until the outputs settle.")


def unlogged_load(verdict: Verdict) -> InfeasibleError:
    """For an input that is no test signal, and explains little of the output."""
    name = _listed(verdict.experiment.data.input_names)
    share = "little" if verdict.misfit is None else f"only {max(0.0, 1 - verdict.misfit):.0%}"
    return InfeasibleError(
        f"The input {name} explains {share} of the output's variance, and is no test "
        "signal. If it followed a load that is not in the log, as heating follows the weather, the "
        "fit can have the wrong sign. If that load was logged, read it with loads=. If you know "
        "the sign, pass sign=+1 or sign=-1. " + _remedy(verdict)
    )


def contradicted_sign(verdict: Verdict, output: str, input_: str, sign: int) -> InfeasibleError:
    """For a log in which every fit has the other sign than the user gave."""
    seen, given = ("lowers", "+1") if sign > 0 else ("raises", "-1")
    return InfeasibleError(
        f"In this log, raising {input_} {seen} {output}, which contradicts the sign {given}. The "
        f"likely causes: {input_} followed a load that is not in the log, such as the weather, or "
        f"a controller that answered one; the columns or their wiring are not what they seem; or "
        f"the input changed just before the log, which data.after_rest can say. {_remedy(verdict)}"
    )


def no_design(verdict: Verdict, form: str, *, best_fit_has_one: bool) -> InfeasibleError:
    """``best_fit_has_one`` tells whether the best fit alone allows a PI or PID.

    That is not tested for the optimal form, where it is taken to be true.
    """
    cause = "The plants that fit this log differ too much for one controller."
    if not best_fit_has_one:
        cause = (
            f"No {form} was found with a sensitivity peak below {MOST_PEAK:g}, even for the plant "
            'that fits best. If that fit is right, the plant needs form="optimal".'
        )
    return InfeasibleError(f"{cause} {_remedy(verdict)}")


def hopeless_pairing(advice: list[str]) -> InfeasibleError:
    return InfeasibleError(
        "On the plant that fits best, no PIs can work in this pairing: loops that each work alone "
        f"are unstable together, whatever their settings. {' '.join(advice)}"
    )


def unsafe_settings(verdict: Verdict, judge: Judge, pids: tuple[PID, ...]) -> InfeasibleError:
    """For the user's own settings."""
    law = _pid.response_of(
        pids, judge, (verdict.experiment.data.dt or 1.0) * verdict.experiment.stride
    )
    own, *others = (judge.peaks(Loops(plant, law)).item() for plant in (judge.best, *judge.rivals))
    instead = 'Lower the gain, or let tune choose the settings with form="PI" or "PID".'
    pid = as_settings(pids)
    at_rest = (judge.best.from_inputs[0] * judge.best.characteristic[0]).real
    if any(at_rest[i, j] * pids[j].kp < 0 for j, i in enumerate(judge.tracked)):
        instead = "Its sign seems wrong: kp is positive if a larger input raises the output."
    if own > MOST_PEAK:
        return InfeasibleError(f"On the plant that fits best, {pid!r} {_outcome(own)}. {instead}")
    cause = "the log leaves too much open for a proof"
    if max(others, default=0.0) > RIVAL_TOLERANCE * MOST_PEAK:
        cause = f"on another that fits as well it {_outcome(max(others))}"
    return InfeasibleError(
        f"On the plant that fits best, {pid!r} {_outcome(own)}, but {cause}. {instead} "
        + _remedy(verdict)
    )


def _start(verdict: Verdict) -> str:
    """Advice if the log begins at an extreme of its output, as when a controller is switched on."""
    data = verdict.experiment.data
    first = data.states[:, 0]
    if not ((first == data.states.min(axis=1)) | (first == data.states.max(axis=1))).any():
        return ""
    return (
        "If the controller was switched on as the log began, tune data.after_rest(earlier_input). "
    )


def _outcome(peak: float) -> str:
    return "is unstable" if math.isinf(peak) else f"has a sensitivity peak of {peak:.3g}"


def _remedy(verdict: Verdict) -> str:
    """The experiment that would tell more."""
    names = _each(verdict.experiment.data.input_names)
    if verdict.experiment.under_feedback:
        return (
            "The outputs predict the input, so the log seems to be taken under feedback. "
            + _start(verdict)
            + _probe(verdict)
        )
    hold = "as long as the plant takes to respond"
    steps = max(1, len(verdict.experiment.steps) // _STEPS)
    if verdict.lags or verdict.experiment.data.n_inputs > 1:
        steps = max(1, round(min(_response_time(verdict), len(verdict.experiment.steps) / 4)))
        hold = f"{steps * verdict.experiment.stride} rows"
    noise = verdict.unexplained_change(steps)
    return f"To narrow it down, record {_steps(verdict, names, hold, noise)}"


def _response_time(verdict: Verdict) -> float:
    """In steps: the longest dead time, and the lags or else the slowest pole."""
    best = verdict.best
    slowest = sum(verdict.lags) or 1 / max(abs(1 - best.radius), 1 / len(verdict.experiment.steps))
    return float(delays(best.memory, len(best.plant), best.n_inputs).max() + slowest)


def _steps(verdict: Verdict, name: str, hold: str, noise: Array) -> str:
    names = verdict.experiment.data.state_names
    moves = (f"{y} by {_ABOVE_NOISE * size:.2g}" for y, size in zip(names, noise, strict=True))
    return (
        f"{_STEPS} random steps in {name}, each held for about {hold}. As far as the actuator "
        f"allows, make them large enough to move {' or '.join(moves)}. If it does not, record "
        "more: steps that are 2 times larger do as much as a log that is 4 times longer."
    )


def _probe(verdict: Verdict) -> str:
    """The experiment for a loop that has to stay closed."""
    data = verdict.experiment.data
    sizes = _ABOVE_FEEDBACK * data.inputs.std(axis=1)
    name = _each(data.input_names)
    amount = "about " + " and ".join(f"±{size:.2g}" for size in sizes)
    return (
        f"Keep the loop closed, and add a probe to {name}: {_STEPS} or more random steps of "
        f"{amount}, as far as the actuator allows. Steps in the set point that move it as far "
        "do too."
    )


def _each(names: tuple[str, ...]) -> str:
    return names[0] if len(names) == 1 else f"each of {' and '.join(names)}, at different times"


def _listed(names: tuple[str, ...]) -> str:
    return " or ".join(names)
