"""The search over memories, and the proof of its choice."""

import contextlib
import functools
import math

import attrs
import numpy as np

from ddc._premise.scrutiny import Scrutiny
from ddc._premise.selection import POLES, Candidate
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
from ddc.tuning._progress import Progress

# A memory with over this many times the best one's residual variance is not the rig.
_MOST_VARIANCE = 2.0
# The memories that are tried before giving up.
_MOST_TRIED, _FEW = 120, 3
# A memory that fits worse must do better by this factor.
_CLEARLY = 1.05


@attrs.frozen(eq=False)
class Request:
    """The checked arguments of `tune`."""

    region: ConfidenceRegion
    tracked: tuple[int, ...]
    form: str
    peak: float
    report: Progress


@attrs.frozen(eq=False, slots=False)
class Tuner:
    data: Dataset
    scrutiny: Scrutiny
    request: Request
    breakdowns: list[Exception] = attrs.Factory(list)

    @classmethod
    def of(cls, data: Dataset, request: Request) -> "Tuner":
        _advice.require_movement(data)
        report = functools.partial(request.report, "ranking memories")
        return cls(data, Scrutiny.of(data, report), request)

    def _model(self, candidate: Candidate) -> Model:
        return Model.of(self.data, _memory(candidate), self.request.region, self.request.tracked)

    @functools.cached_property
    def judge(self) -> Judge:
        best = self._model(self.scrutiny.candidates[0])
        return Judge.of(
            self.data, best, self.request.tracked, self.request.peak, self.scrutiny.may_be_late
        )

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
        raise _advice.too_uncertain(self.data, self.scrutiny, self.judge.best, self.request.form)

    def _proved(self, choice: Choice) -> Controller:
        self.request.report("proving")
        memory, solver = choice.model.memory, Solver(max_lmi_size=1)
        stabilizer = RobustStabilizer(
            self.request.region, choice.objective, memory=memory, solver=solver
        )
        if choice.pid is None:
            return stabilizer.design(self.data)
        return stabilizer.certify(self.data, choice.pid)

    def _beats(self, other: Choice, choice: Choice) -> bool:
        """First by the peak, if it exceeds the one asked for, and then by the load error."""
        asked = self.request.peak
        ours, theirs = (max(each.marks.peak, asked) for each in (choice, other))
        if theirs * _CLEARLY < ours or theirs == asked < ours:
            return True
        return theirs <= ours and other.marks.load_error * _CLEARLY < choice.marks.load_error

    def _choice(self, candidate: Candidate) -> Choice | None:
        judge = self.judge
        try:
            model = (
                judge.best if candidate is self.scrutiny.candidates[0] else self._model(candidate)
            )
            self.request.report(f"trying {model.memory}")
            if self.request.form == "optimal":
                choice = optimal_law(model, judge)
            else:
                choice = pid_law(model, judge, self.data.dt, derivative=self.request.form == "PID")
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
