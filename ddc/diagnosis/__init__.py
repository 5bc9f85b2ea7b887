"""Why data give no certificate, and what to do about it."""

import textwrap

import attrs
import numpy as np

from ddc._fitting.regression import Regression
from ddc._premise.runs import without
from ddc._premise.stack import Stack
from ddc._support import checks
from ddc._support.transitions import regressor_count
from ddc._support.values import Indices, Value
from ddc.consistent_set import ConsistentSet
from ddc.dataset import Dataset
from ddc.diagnosis import _findings
from ddc.diagnosis._evidence import smallest_epsilon
from ddc.diagnosis._findings import Finding
from ddc.disturbance import DisturbanceModel

__all__ = ["Diagnosis", "diagnose"]

_DESIGN = "controller = ddc.RobustStabilizer({}).design(data)"
_LISTED = 12
_DELAY = (
    " WARNING: a plant that really acts with this delay gives the same data, and a gain designed "
    "after the shift can destabilise it. In that case make the past inputs states instead, as the "
    "manual shows under 'A real delay'. Shift only if you know that the logger is at fault:"
)


@attrs.frozen(eq=False, repr=False, slots=False, init=False)
class Diagnosis(Value):
    """What `diagnose` found. Print it to read the findings and the calls that act on them.

    Only `diagnose` makes one, from the attributes below and the ``text`` that it prints.

    Attributes
    ----------
    smallest_epsilon : float
        The smallest bound ``|d|² ≤ epsilon`` that some plant meets on the data as given.
    rank : int
        The rank of ``[X0; U0]``, with a row of ones if the data have an offset.
    suggested_shift : int
        The argument for `Dataset.shift_inputs`; 0 if the inputs are in place.
    suggested_hold : int
        The argument for `Dataset.hold`, after that shift; 1 if no hold is called for.
    outliers : ndarray of int
        The few transitions that set the bound, as sorted positions in the data as given.
    """

    smallest_epsilon: float
    rank: int
    suggested_shift: int
    suggested_hold: int
    outliers: Indices
    _text: str = attrs.field(repr=False)

    def __init__(
        self,
        smallest_epsilon: float,
        rank: int,
        suggested_shift: int,
        suggested_hold: int,
        outliers: Indices,
        text: str,
    ) -> None:
        self._set(
            smallest_epsilon=smallest_epsilon, rank=rank, suggested_shift=suggested_shift,
            suggested_hold=suggested_hold, outliers=np.array(outliers, dtype=np.intp), _text=text,
        )  # fmt: skip

    def __str__(self) -> str:
        return self._text


def diagnose(data: Dataset, disturbance: DisturbanceModel | None = None) -> Diagnosis:
    """Look for what stands between these data and a certificate. Nothing is changed.

    The indented lines of the printed report are Python. Run in order, with the arguments under
    the names ``data`` and ``disturbance``, they repair the data and try a design. Each finding
    allows for the repairs before it. Findings are statistical evidence, not proof.

    Parameters
    ----------
    data : Dataset
        Shifts and holds are looked for only along trajectories.
    disturbance : DisturbanceModel, optional
        A model to check against the data.

    Returns
    -------
    Diagnosis

    Raises
    ------
    DataError
        If a signal exceeds 1e100, which is too large to square.

    Examples
    --------
    >>> import ddc
    >>> data = ddc.plants.third_order().experiment(200, ddc.InstantaneousBound(0.1), seed=0)
    >>> report = ddc.diagnose(data.shift_inputs(-1))
    >>> report.rank, report.suggested_shift
    (5, 1)
    """
    regression = Regression.of(checks.instance(data, Dataset, "data"))
    smallest = smallest_epsilon(data, tolerance=1e-9)
    summary = _summary(regression, smallest)
    if disturbance is not None:
        summary += (
            " The given bound is inconsistent with these data: no plant meets it."
            if ConsistentSet(data, disturbance).is_empty
            else " The given bound is consistent with these data."
        )
    plan = _Plan(data)
    ending = plan.draw_up(disturbance)
    paragraphs = [_paragraph(Finding(summary))]
    paragraphs += [_paragraph(item, f"{i}. ") for i, item in enumerate(plan.findings, 1)]
    paragraphs += [] if plan.findings else ["No faults found."]
    text = "\n\n".join([*paragraphs, _paragraph(ending)])
    rank = len(regression.independent)
    return Diagnosis(smallest, rank, plan.shift, plan.hold, plan.outliers, text)


@attrs.define
class _Plan:
    """The findings so far, and the data as their calls leave them."""

    data: Dataset
    findings: list[Finding] = attrs.Factory(list)
    shift: int = 0
    hold: int = 1
    outliers: Indices = attrs.Factory(lambda: np.empty(0, dtype=np.intp))

    def draw_up(self, disturbance: DisturbanceModel | None) -> Finding:
        """Collect the findings, and return the step that follows them."""
        if len(self.data) <= regressor_count(self.data) + 1:
            return self._too_few(disturbance)
        if finding := _findings.runaway(self.data):
            self.findings.append(finding)
            return Finding("Next, look again at what is left:", ("print(ddc.diagnose(data))",))
        # The offset is fitted throughout, so that a missing one cannot pass for another fault.
        self._locate()
        repaired = without(self.data, self.outliers).shift_inputs(self.shift)
        regression = Regression.of(repaired.with_offset())
        unexcited = list(_findings.excitation(regression))
        self.hold, *strengths = (1, 0.0, 0.0) if unexcited else _findings.hold(regression)
        # An offset adds up over a hold, and may stand out only then.
        if any(_findings.needs_offset(repaired.hold(steps)) for steps in {1, self.hold}):
            self._add_offset()
        # Outliers go before the other repairs, while positions are those of the given data.
        if len(self.outliers):
            self._drop_outliers()
        if self.shift:
            self._shift_inputs()
        if self.hold > 1:
            self._slow_down(*strengths)
        self.findings += unexcited
        return self._design(disturbance, doubtful=bool(unexcited))

    def _add(self, text: str, *calls: str) -> None:
        self.findings.append(Finding(text, calls))

    def _too_few(self, disturbance: DisturbanceModel | None) -> Finding:
        self._add(
            f"Too few transitions. A plant has {regressor_count(self.data)} unknowns for each "
            "state, so these data say next to nothing about the noise. Record a longer run, and "
            "add it with ddc.Dataset.concatenate([data, run])."
        )
        if disturbance is None or ConsistentSet(self.data, disturbance).is_empty:
            return Finding("Next, record more data, or design with a bound that you know is true.")
        return Finding("Next, try a design all the same:", (_DESIGN.format("disturbance"),))

    def _locate(self) -> None:
        """A late input makes every step look wild, and a wild sample can hide a late input."""
        data = self.data
        self.shift = _findings.shift(data)
        wild = _findings.outliers(data.shift_inputs(self.shift))
        if len(wild) and not self.shift:
            self.shift = _findings.shift(without(data, wild))
            wild = _findings.outliers(data.shift_inputs(self.shift)) if self.shift else wild
        self.outliers = _findings.alignment(data, self.shift)[0][wild]

    def _add_offset(self) -> None:
        self.data = self.data.with_offset()
        self._add(
            "Missing offset. A constant term explains the data better, as in any log taken around "
            "an operating point. The gain will act on deviations from that point:",
            "data = data.with_offset()",
        )

    def _drop_outliers(self) -> None:
        before, self.data = self.data, without(self.data, self.outliers)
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
        before, self.data = self.data, self.data.shift_inputs(self.shift)
        when, caveat = ("late", "") if self.shift > 0 else ("early", _DELAY)
        self._add(
            f"Shifted input. It seems to be logged {_count(abs(self.shift), 'row')} {when}. "
            f"{_effect(before, self.data)}{caveat}",
            f"data = data.shift_inputs({self.shift})",
        )

    def _slow_down(self, before: float, after: float) -> None:
        self.data = self.data.hold(self.hold)
        period = f"{self.hold} steps" if self.data.dt is None else f"dt = {self.data.dt:.4g}"
        self._add(
            f"Input below the noise. In one step it moves the state by {before:.2g} times the "
            f"largest residual; over {self.hold} steps, by {after:.2g} times. That leaves "
            f"{len(self.data)} transitions, and the gain must run at the slower period, {period}:",
            f"data = data.hold({self.hold})",
        )

    def _design(self, disturbance: DisturbanceModel | None, *, doubtful: bool) -> Finding:
        uneven = _findings.uneven_noise(Regression.of(self.data))
        # What accumulates over a hold is not what the given model describes.
        if self.hold > 1 or (
            disturbance is not None and ConsistentSet(self.data, disturbance).is_empty
        ):
            disturbance = None
        if uneven and (disturbance is None or Stack.of(disturbance, self.data).scalar_bound):
            self.findings.append(uneven)
            disturbance = None
        text = "A certificate may need that better run. To try without it" if doubtful else "Next"
        if disturbance is not None:
            return Finding(
                f"{text}, design with the given bound. If there is no certificate, the bound is "
                "too large for these inputs: RobustStabilizer(disturbance).noise_margin(data) "
                "says by how much.",
                (_DESIGN.format("disturbance"),),
            )
        fit = f"ddc.InstantaneousBound.fit(data, inflate=1.2{', shaped=True' if uneven else ''})"
        few = len(self.data) < 40 * regressor_count(self.data)
        warning = ", and with so few transitions often too small even when inflated" if few else ""
        return Finding(
            f"{text}, estimate a bound and design. The estimate is from below"
            f"{warning}: the guarantee is void "
            "if the true disturbance is larger, so prefer a bound that you know.",
            (f"bound = {fit}", _DESIGN.format("bound")),
        )


def _effect(before: Dataset, after: Dataset) -> str:
    old, new = smallest_epsilon(before), smallest_epsilon(after)
    return f"This step takes the smallest bound from {old:.3g} to {new:.3g}."


def _summary(regression: Regression, smallest: float) -> str:
    data = regression.data
    condition = "" if regression.dependent else f", condition number {regression.cancellation:.3g}"
    return (
        f"{_count(len(data), 'transition')} of {_count(data.n_states, 'state')} and "
        f"{_count(data.n_inputs, 'input')}{', with an offset' if data.has_offset else ''}: rank "
        f"{len(regression.independent)} of {regressor_count(data)}{condition}. The smallest bound "
        f"that some plant meets is epsilon = {smallest:.4g}."
    )


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def _paragraph(finding: Finding, marker: str = "") -> str:
    prose = textwrap.fill(
        finding.text, 79, initial_indent=marker, subsequent_indent=" " * min(3, len(marker)),
        break_long_words=False, break_on_hyphens=False,
    )  # fmt: skip
    return "\n".join([prose, *(f"      {call}" for call in finding.calls)])
