"""The findings in order, and the design that they lead to.

One fault can hide another or pass for it, so the order matters. Each repair is applied to the
plan's own copy of the data before the next step. No design is printed that has not been tried on
that copy.
"""

import itertools

import attrs
import numpy as np

from ddc._fitting.regression import Regression
from ddc._premise.prediction import ENOUGH_ROWS, has_memory
from ddc._premise.premise import Premise
from ddc._premise.runs import is_ordered, without
from ddc._rigs.diagnosis import _findings
from ddc._rigs.diagnosis._evidence import input_stands_out, smallest_epsilon
from ddc._rigs.diagnosis._excitation import unexcited_signals
from ddc._rigs.diagnosis._findings import Finding
from ddc._rigs.diagnosis._outliers import outliers
from ddc._rigs.identification.experiment import Experiment
from ddc._rigs.identification.verdict import Verdict, verdict_on
from ddc._rigs.tuning._design import Options
from ddc._rigs.tuning._tune import tuned_controller
from ddc._support.values import Indices, replaced
from ddc._support.wording import counted
from ddc._transitions import regressor_count, without_loads
from ddc.consistent_set import ConsistentSet
from ddc.dataset import Dataset
from ddc.disturbance import DisturbanceModel, InstantaneousBound
from ddc.errors import DataError, DdcError
from ddc.regions import ConfidenceRegion
from ddc.stabilizer import RobustStabilizer, controller_for

_DESIGN = "controller = ddc.RobustStabilizer({}).design(data)"
# More outliers than this are not listed one by one.
_LISTED = 12
# A fitted bound is an estimate from below, so it is raised by this factor.
_INFLATE = 1.2
# With fewer transitions for each regressor, a fitted bound is often too small even when inflated.
_FEW = 40
# With fewer than this, it is not advised.
_TOO_FEW = 12
# With more outputs than inputs, this many choices of outputs to track are tried.
_MOST_TRACKS = 3


@attrs.define
class Plan:
    """The findings so far, and the data as their calls leave them."""

    data: Dataset
    findings: list[Finding] = attrs.Factory(list)
    shift: int = 0
    outliers: Indices = attrs.Factory(lambda: np.empty(0, dtype=np.intp))
    _verdicts: list[Verdict] = attrs.Factory(list)

    def draw_up(self, disturbance: DisturbanceModel | None) -> Finding:
        """Collect the findings, and return the step that follows them."""
        if len(self.data) <= regressor_count(self.data) + 1:
            self._add(
                f"Too few transitions. A plant has {regressor_count(self.data)} unknowns for each "
                "state, so these data say next to nothing about the noise. Record a longer run, "
                "and add it with ddc.Dataset.concatenate([data, run])."
            )
            return self._with_given_bound(disturbance) or _NO_DESIGN
        if finding := _findings.runaway(self.data):
            self.findings.append(finding)
            return Finding("Next, look again at what is left:", ("print(ddc.diagnose(data))",))
        self._find_shift_and_outliers()
        repaired = without(self.data, self.outliers).shift_inputs(self.shift)
        # The offset is fitted throughout, so that a missing one cannot pass for another fault.
        commanded = without_loads(repaired).with_offset()
        unexcited = list(unexcited_signals(Regression.of(commanded)))
        if has_memory(repaired):
            return self._with_memory(repaired, unexcited)
        if _findings.needs_offset(repaired):
            self._add_offset()
        # Outliers go before the shift, while positions are those of the given data.
        if len(self.outliers):
            self._drop_outliers()
        if self.shift:
            self._shift_inputs()
        self.findings += unexcited
        if ending := self._with_given_bound(disturbance):
            return ending
        return _NO_DESIGN if unexcited else self._without_a_bound(disturbance)

    def _add(self, text: str, *calls: str) -> None:
        self.findings.append(Finding(text, calls))

    def _compared(self, data: Dataset) -> Verdict | None:
        """On the head of a log; None if it has no order, or its runs are too short to say."""
        head = replaced(data[:ENOUGH_ROWS], has_offset=False)
        for known in self._verdicts:
            if known.experiment.data == head:
                return known
        try:
            self._verdicts.append(verdict_on(Experiment.of(head)))
        except DataError:
            return None
        return self._verdicts[-1]

    def _find_shift_and_outliers(self) -> None:
        """A late input makes every step look wild, and a wild sample can hide a late input."""
        data = self.data
        self.shift = _findings.late_rows(self._compared(data))
        wild = outliers(data.shift_inputs(self.shift))
        if len(wild) and not self.shift:
            self.shift = _findings.late_rows(self._compared(without(data, wild)))
            if self.shift:
                wild = outliers(data.shift_inputs(self.shift))
        self.outliers = _kept_by_shift(data, self.shift)[wild]

    def _with_memory(self, repaired: Dataset, unexcited: list[Finding]) -> Finding:
        """The route for a log that is no full state: `tune` finds offsets and spikes by itself."""
        if self.shift:
            self._shift_inputs()
        self.findings += [_findings.memory(self._compared(repaired)), *unexcited]
        names = self.data.state_names
        m = self.data.n_inputs
        refusal = ""
        choices = itertools.combinations(names, min(m, len(names)))
        for track in itertools.islice(choices, _MOST_TRACKS):
            try:
                options = Options(tuple(map(names.index, track)))
                tuned_controller(self.data, options, self._compared(self.data))
            except DdcError as error:
                refusal = refusal or str(error)
                continue
            if len(track) == len(names):
                return Finding("Next, let tune choose a memory:", ("controller = ddc.tune(data)",))
            return Finding(
                f"Next, let tune choose a memory. With {counted(m, 'input')} it can hold as many "
                "outputs at set points; choose those that matter to you:",
                (f"controller = ddc.tune(data, track={list(track)!r})",),
            )
        return Finding(f"No design is given, since ddc.tune refuses these data. {refusal}")

    def _add_offset(self) -> None:
        self.data = self.data.with_offset()
        self._add(
            "Missing offset. A constant term explains the data better, as in any log taken around "
            "an operating point. The gain will act on deviations from that point:",
            "data = data.with_offset()",
        )

    def _drop_outliers(self) -> None:
        before = self.data
        self.data = without(self.data, self.outliers)
        listed = ", ".join(map(str, self.outliers[:_LISTED]))
        many = len(self.outliers) > _LISTED
        self._add(
            f"Outliers. A fit to the other transitions misses {len(self.outliers)} by far: "
            f"{listed}{' and more' if many else ''}. {_effect(before, self.data)} Drop them only "
            "if they are recording faults; a real disturbance belongs in the bound:",
            "outliers = set(ddc.diagnose(data).outliers)" if many else f"outliers = {{{listed}}}",
            "data = data[[t for t in range(len(data)) if t not in outliers]]",
        )

    def _shift_inputs(self) -> None:
        before = self.data
        self.data = self.data.shift_inputs(self.shift)
        self._add(
            f"Shifted input. It seems to be logged {counted(self.shift, 'row')} late. "
            f"{_effect(before, self.data)}",
            f"data = data.shift_inputs({self.shift})",
        )

    def _with_given_bound(self, disturbance: DisturbanceModel | None) -> Finding | None:
        if disturbance is None or not _certifies(disturbance, self.data):
            return None
        return Finding("Next, design with the given bound:", (_DESIGN.format("disturbance"),))

    def _without_a_bound(self, given: DisturbanceModel | None) -> Finding:
        """The last step, if no given bound has a certificate: a fitted bound, a region or none."""
        if given is not None and not ConsistentSet(self.data, given).is_empty:
            # A fitted bound is smaller than any true one, so it must not replace the user's.
            return self._given_bound_too_large(given)
        if finding := _findings.feedback_alone(self._compared(self.data)):
            self.findings.append(finding)
            return _NO_DESIGN
        enough = len(self.data) >= _TOO_FEW * regressor_count(self.data)
        if not input_stands_out(self.data):
            if not enough:
                return self._too_few_to_estimate()
            return self._too_noisy("The input's effect does not stand out from the noise.")
        ending = self._fitted(self.data) if enough else None
        if ending is not None:
            return ending
        if not _certifies(ConfidenceRegion(), self.data):
            if not enough:
                return self._too_few_to_estimate()
            return self._too_noisy("Neither a fitted bound nor a confidence region is certified.")
        why = (
            "leaves no certificate" if enough else "would be far too small with so few transitions"
        )
        return Finding(
            f"Next, design for a confidence region, since a fitted bound {why}. That the region "
            f"holds the plant is statistical.{self._untested}",
            (_DESIGN.format("ddc.ConfidenceRegion()"),),
        )

    def _given_bound_too_large(self, given: DisturbanceModel) -> Finding:
        cause = (
            "The given bound leaves no certificate. RobustStabilizer(disturbance)"
            ".noise_margin(data) says how far it would have to shrink."
        )
        groups = Premise.of(given, self.data).groups
        is_scalar = all(group.scalar_bound is not None for group in groups)
        if is_scalar and _findings.shaped_noise(Regression.of(self.data)):
            cause += " The states' noise is uneven or shared, so a matrix would be a sharper bound."
        return self._too_noisy(cause)

    @property
    def _untested(self) -> str:
        return "" if is_ordered(self.data) else _UNTESTED

    def _fitted(self, data: Dataset) -> Finding | None:
        """The lines that fit a bound and design with it, if they succeed."""
        shape = _findings.shaped_noise(Regression.of(data))
        for shaped in (True, False) if shape else (False, True):
            if _certifies(InstantaneousBound.fit(data, inflate=_INFLATE, shaped=shaped), data):
                break
        else:
            return None
        arguments = f"data, inflate={_INFLATE}"
        if shaped:
            self.findings.append(shape or _findings.NEEDS_SHAPE)
            arguments += ", shaped=True"
        warning = ""
        if len(data) < _FEW * regressor_count(data):
            warning = ", and with so few transitions often too small even when inflated"
        return Finding(
            f"Next, estimate a bound and design. The estimate is from below{warning}: the "
            "guarantee is void if the true disturbance is larger, so prefer a bound that you "
            f"know.{self._untested}",
            (f"bound = ddc.InstantaneousBound.fit({arguments})", _DESIGN.format("bound")),
        )

    def _too_few_to_estimate(self) -> Finding:
        self._add(
            f"Too few transitions to estimate the noise. That takes about "
            f"{_TOO_FEW * regressor_count(self.data)} for this plant, so record a longer run."
        )
        return Finding(
            "No design is given without a bound. One that you know may well be enough for these "
            "data: pass it, as in ddc.diagnose(data, ddc.InstantaneousBound(epsilon))."
        )

    def _too_noisy(self, cause: str) -> Finding:
        self._add(
            f"Too much noise. {cause} Record a run with larger steps in "
            f"{' and '.join(self.data.input_names)}."
        )
        return _NO_DESIGN


_NO_DESIGN = Finding("No design is given, since these data do not support one.")
_UNTESTED = (
    " These transitions are not in order, so nothing has tested that they hold the whole state."
)


def _kept_by_shift(data: Dataset, steps: int) -> Indices:
    """Where ``data.shift_inputs(steps)`` takes its states from."""
    positions = np.arange(len(data), dtype=np.float64)[None]
    kept = replaced(data, states=positions).shift_inputs(steps).states[0]
    return np.asarray(kept, dtype=np.intp)


def _certifies(disturbance: DisturbanceModel, data: Dataset) -> bool:
    try:
        controller_for(RobustStabilizer(disturbance), data, None)
    except DdcError:
        return False
    return True


def _effect(before: Dataset, after: Dataset) -> str:
    old = smallest_epsilon(before)
    new = smallest_epsilon(after)
    return f"This step takes the smallest bound from {old:.3g} to {new:.3g}."
