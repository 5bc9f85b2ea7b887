"""The search over memories, and the proof of its choice."""

import contextlib
import functools
import math
from collections.abc import Sequence

import attrs
import numpy as np

from ddc._premise.runs import without
from ddc._premise.scrutiny import Scrutiny
from ddc._premise.selection import POLES, Candidate
from ddc._premise.spikes import spiked
from ddc._proof.dynamics import require_single_loop, tracked_positions
from ddc._search.solvers.run import guarded
from ddc._support import checks
from ddc.controller import Controller
from ddc.dataset import Dataset
from ddc.disturbance import ConfidenceRegion
from ddc.errors import DataError, InfeasibleError, SolverError
from ddc.memory import Memory
from ddc.solver import Solver
from ddc.stabilizer import RobustStabilizer
from ddc.tuning import _advice
from ddc.tuning._judge import Judge
from ddc.tuning._model import Model
from ddc.tuning._optimal import Choice, optimal_law
from ddc.tuning._pid import pid_law
from ddc.tuning._progress import Progress, progress

_FORMS = ("optimal", "PI", "PID")
# A memory with over this many times the best one's residual variance is not the rig.
_MOST_VARIANCE = 2.0
# The memories that are tried before giving up.
_MOST_TRIED, _FEW = 120, 3
# A memory that fits worse must do better by this factor.
_CLEARLY = 1.05


def tune(
    data: Dataset,
    *,
    track: Sequence[str | int] | str | int | None = None,
    form: str = "optimal",
    confidence: float = 0.99,
    peak: float = 1.7,
) -> Controller:
    """A verified controller with integral action, from a log alone.

    It chooses a `Memory`, a `ConfidenceRegion` and the weights of `Tracking` or the settings of a
    `PID`, which ``controller.certificate`` shows. The proof is exact for every plant in the region;
    that the region holds the rig is statistical. See :doc:`tuning`.

    Parameters
    ----------
    data : Dataset
        A log in which the inputs were moved on purpose. Spikes are left out.
    track : list of str or int, optional
        The measured signals that follow a set point: at most one for each input. By default, all.
    form : {"optimal", "PI", "PID"}
        The last two are for one input and one output.
    confidence : float
        That of the region.
    peak : float
        The sensitivity peak to aim at, on the best-fitting model: 1.4 is cautious and 2 is bold.
        If it is out of reach, ``controller.notes`` says so.

    Raises
    ------
    InfeasibleError
        If the log does not support a design. The message says which experiment would.
    DataError
        If an argument is wrong, or the transitions have lost their order.

    Examples
    --------
    >>> import ddc
    >>> rig = ddc.LinearSystem([[0.9, 0.1], [0, 0.8]], [[0], [0.2]], C=[[1, 0]])
    >>> data = rig.experiment(600, seed=0, sensor_noise=0.02, hold=10)
    >>> controller = tune(data)
    >>> controller.memory.order > 1, controller.certificate.verify(data)
    (True, True)
    """
    checks.instance(data, Dataset, "data")
    if not isinstance(form, str) or form not in _FORMS:
        raise DataError(f"form must be one of {_FORMS}, not {form!r}.")
    if form != "optimal":
        require_single_loop(data.n_states, data.n_inputs)
    keys = None if track is None else checks.keys(track, "track")
    tracked = tracked_positions(keys, data.state_names, data.n_inputs, "track")
    region, peak = ConfidenceRegion(confidence), checks.number(peak, "peak", above=1)
    with progress() as report, guarded():
        request = _Request(region, tracked, form, peak, report)
        omitted = spiked(data)
        tuner = request.on(without(data, omitted))
        # A late input makes each step look wild, so leaving out spikes can hide it.
        late = tuner.scrutiny.late or (len(omitted) and request.on(data).scrutiny.late)
        if late:
            raise request.refusal_of_late(data, late)
        controller, choice = tuner.run()
    notes = _advice.notes(tuner.scrutiny, len(omitted), choice.marks.peak, peak)
    if choice.model is not tuner.judge.best:
        notes.append(_advice.other_memory(tuner.judge.best))
    guarantee = max(controller.guarantee, choice.allowance)
    notes += [_advice.ALLOWANCE] * (guarantee > controller.guarantee)
    certificate = attrs.evolve(
        controller.certificate, guarantee=guarantee, omitted=tuple(omitted.tolist())
    )
    if certificate != controller.certificate and not certificate.verify(data):
        raise SolverError("The certificate did not verify, which says nothing about feasibility.")
    return attrs.evolve(controller, certificate=certificate, notes=tuple(notes))


@attrs.frozen(eq=False)
class _Request:
    region: ConfidenceRegion
    tracked: tuple[int, ...]
    form: str
    peak: float
    report: Progress

    def on(self, data: Dataset) -> "_Tuner":
        _advice.require_movement(data)
        scrutiny = Scrutiny.of(data, functools.partial(self.report, "ranking memories"))
        return _Tuner(data, scrutiny, **attrs.asdict(self, recurse=False))

    def refusal_of_late(self, data: Dataset, rows: int) -> InfeasibleError:
        """The shift is the remedy only if it leads to a design."""
        shifted = data.shift_inputs(rows)
        tuner = self.on(without(shifted, spiked(shifted)))
        try:
            tuner.run()
        except InfeasibleError as error:
            return _advice.late_and_uninformative(rows, tuner.scrutiny, error)
        return _advice.late(data, rows, tuner.scrutiny)


@attrs.frozen(eq=False, slots=False)
class _Tuner:
    data: Dataset
    scrutiny: Scrutiny
    region: ConfidenceRegion
    tracked: tuple[int, ...]
    form: str
    peak: float
    report: Progress
    breakdowns: list[Exception] = attrs.Factory(list)

    def _model(self, candidate: Candidate) -> Model:
        return Model.of(self.data, _memory(candidate), self.region, self.tracked)

    @functools.cached_property
    def judge(self) -> Judge:
        best = self._model(self.scrutiny.candidates[0])
        return Judge.of(self.data, best, self.tracked, self.peak, self.scrutiny.may_be_late)

    def run(self) -> tuple[Controller, Choice]:
        _advice.require_effect(self.data, self.scrutiny)
        candidates = self.scrutiny.candidates
        believed = [c for c in candidates if c.variance <= _MOST_VARIANCE * candidates[0].variance]
        for first in filter(None, map(self._choice, _varied(believed))):
            choices, quicker = [first], [] if first.pid else _quicker(believed, first.model.memory)
            for other in filter(None, map(self._choice, quicker)):
                choices += [other] * self._beats(other, choices[-1])
            for choice in reversed(choices):
                # Without the LMI, a design whose candidates do not verify is refused.
                with contextlib.suppress(DataError, SolverError):
                    return self._proved(choice), choice
        if len(self.breakdowns) >= len(_varied(believed)):
            raise self.breakdowns[0]  # That says nothing about the log.
        raise _advice.too_uncertain(self.data, self.scrutiny, self.judge.best, self.form)

    def _proved(self, choice: Choice) -> Controller:
        self.report("proving")
        memory, solver = choice.model.memory, Solver(max_lmi_size=1)
        stabilizer = RobustStabilizer(self.region, choice.objective, memory=memory, solver=solver)
        if choice.pid is None:
            return stabilizer.design(self.data)
        return stabilizer.certify(self.data, choice.pid)

    def _beats(self, other: Choice, choice: Choice) -> bool:
        ours, theirs = (max(each.marks.peak, self.peak) for each in (choice, other))
        quicker = other.marks.load_error * _CLEARLY < choice.marks.load_error
        return (
            (quicker and theirs <= ours) or theirs * _CLEARLY < ours or theirs == self.peak < ours
        )

    def _choice(self, candidate: Candidate) -> Choice | None:
        judge = self.judge
        try:
            model = (
                judge.best if candidate is self.scrutiny.candidates[0] else self._model(candidate)
            )
            self.report(f"trying {model.memory}")
            if self.form == "optimal":
                choice = optimal_law(model, judge)
            else:
                choice = pid_law(model, judge, self.data.dt, derivative=self.form == "PID")
        except (InfeasibleError, DataError):
            return None
        except (np.linalg.LinAlgError, FloatingPointError) as error:
            self.breakdowns.append(error)
            return None
        return choice


def _varied(candidates: list[Candidate]) -> list[Candidate]:
    """For each order, pole and drift, the best delay; for each order, the best few."""
    firsts = {(c.order, c.pole, c.drift): c for c in reversed(candidates)}
    orders = {c.order for c in candidates}
    few = (c for order in orders for c in [c for c in candidates if c.order == order][:_FEW])
    chosen = {*few, *firsts.values()}
    varied = [c for c in candidates if c in chosen]
    return varied[:: math.ceil(len(varied) / _MOST_TRIED)]


def _quicker(candidates: list[Candidate], memory: Memory) -> list[Candidate]:
    """Memories that forget sooner, best first. They act as the observer, so they see loads sooner.

    They are the shortest ones, and the best fits for a fast pole and for one halfway there.
    """
    fits = {(c.order, c.pole): c for c in reversed(candidates) if not c.drift}
    chosen = {fits.get((order, pole)) for order in (2, 3) for pole in (0.0, 0.5)}
    for pole in (0.0, POLES[POLES.index(memory.pole) * 2 // 3]):
        chosen.add(next((c for c in candidates if (c.pole, c.drift) == (pole, memory.drift)), None))
    return [c for c in candidates if c in chosen and _memory(c) != memory]


def _memory(candidate: Candidate) -> Memory:
    return Memory(
        candidate.order, pole=candidate.pole, delay=candidate.delay, drift=candidate.drift
    )
