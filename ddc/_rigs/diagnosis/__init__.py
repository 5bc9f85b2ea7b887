"""Why data give no certificate, and what to do about it.

``_plan`` looks for faults in a fixed order, and ends with a design that it has tried. This module
writes that up as a report, whose indented lines are Python.
"""

import textwrap

import attrs
import numpy as np

from ddc._fitting.regression import Regression
from ddc._rigs.diagnosis._evidence import smallest_epsilon
from ddc._rigs.diagnosis._findings import Finding
from ddc._rigs.diagnosis._plan import Plan
from ddc._support import checks
from ddc._support.values import Indices, Value
from ddc._support.wording import counted
from ddc._transitions import regressor_count
from ddc.consistent_set import ConsistentSet
from ddc.dataset import Dataset
from ddc.disturbance import DisturbanceModel
from ddc.prior import is_only_priors

__all__ = ["Diagnosis", "diagnose"]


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
        The argument for `Dataset.shift_inputs`; 0 unless the logger is late. An input that
        seems early is a delay, which a `Memory` takes.
    suggested_hold : int
        Always 1: a `Memory` or a `ConfidenceRegion` lifts a weak input above the noise without
        `Dataset.hold`, and keeps all the data.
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
            smallest_epsilon=smallest_epsilon,
            rank=rank,
            suggested_shift=suggested_shift,
            suggested_hold=suggested_hold,
            outliers=np.array(outliers, dtype=np.intp),
            _text=text,
        )

    def __str__(self) -> str:
        return self._text


def diagnose(data: Dataset, disturbance: DisturbanceModel | None = None) -> Diagnosis:
    """Look for what stands between these data and a certificate. Nothing is changed.

    The indented lines of the printed report are Python. Run in order, with the arguments under
    the names ``data`` and ``disturbance``, they repair the data and design a controller; they
    have been tried. If earlier rows help to predict the next one, the log is no full state, and
    they call `tune`. Findings are statistical evidence, not proof.

    Parameters
    ----------
    data : Dataset
        A hidden state, a delay and a shift are looked for only along trajectories.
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
    summary = _summary(data, regression, smallest)
    if disturbance is not None and is_only_priors(disturbance):
        summary += " A prior alone cannot be tested on data: join it to a noise bound with &."
    elif disturbance is not None:
        summary += (
            " The given bound is inconsistent with these data: no plant meets it."
            if ConsistentSet(data, disturbance).is_empty
            else " The given bound is consistent with these data."
        )
    plan = Plan(data)
    ending = plan.draw_up(disturbance)
    paragraphs = [_paragraph(Finding(summary))]
    paragraphs += [_paragraph(item, f"{i}. ") for i, item in enumerate(plan.findings, 1)]
    if not plan.findings:
        paragraphs.append("No faults found.")
    text = "\n\n".join([*paragraphs, _paragraph(ending)])
    rank = len(regression.independent)
    return Diagnosis(smallest, rank, plan.shift, 1, plan.outliers, text)


def _summary(data: Dataset, regression: Regression, smallest: float) -> str:
    loads = f" with {counted(len(data.loads), 'load')}" if data.load_names else ""
    condition = "" if regression.dependent else f", condition number {regression.cancellation:.3g}"
    return (
        f"{counted(len(data), 'transition')} of {counted(data.n_states, 'state')} and "
        f"{counted(data.n_inputs, 'input')}{loads}{', with an offset' * data.has_offset}: rank "
        f"{len(regression.independent)} of {regressor_count(data)}{condition}. The smallest bound "
        f"that some plant meets is epsilon = {smallest:.4g}."
    )


def _paragraph(finding: Finding, marker: str = "") -> str:
    """The text, wrapped, with the lines of Python indented below it."""
    prose = textwrap.fill(
        finding.text,
        79,
        initial_indent=marker,
        subsequent_indent=" " * min(3, len(marker)),
        break_long_words=False,
        break_on_hyphens=False,
    )
    return "\n".join([prose, *(f"      {call}" for call in finding.calls)])
