"""What a tuned controller says of how it came about.

A design can be sound and yet not be what the user expects: slower, less robust than was asked, or
proved for a simpler fit. Each such fact becomes one of ``controller.notes``.
"""

import math
from collections.abc import Iterator

import numpy as np

from ddc._analysis.frequency import Loops
from ddc._premise.path_region import PathFits
from ddc._premise.simulation import SWITCHED, Linearisation
from ddc._rigs.identification.faults import Fault
from ddc._rigs.identification.fit import Fit
from ddc._rigs.identification.verdict import FOLLOWS, Verdict
from ddc._rigs.tuning import _loop_search, _optimal, _pairing
from ddc._rigs.tuning._prover import Tuned
from ddc._support.wording import MOST_SIGNALS, counted

# A peak within this share of the one asked for has reached it.
_PEAK_TOLERANCE = 0.01
# A loop is far slower than the plant allows if its load error is this many times the least.
_FAR_SLOWER = 3.0
# The noise limits a law whose effort is at least this share of what is allowed.
_NOISE_LIMITED = 0.7


def notes(verdict: Verdict, tuned: Tuned, peak: float, *, is_given: bool) -> Iterator[str]:
    """``is_given`` tells whether the settings are the user's own."""
    yield from _on_fit(verdict)
    if len(tuned.certified.controller.pids) > 1:
        yield from _pairing.advice(verdict, tuned.certified.region.judge.tracked)
    yield from _on_peak(tuned, peak, is_given=is_given)
    yield from _on_speed(tuned, peak, is_given=is_given)
    if verdict.experiment.stride > 1:
        yield (
            "The plant responds so late that the law has a stride of "
            f"{verdict.experiment.stride} rows. to_control() and plant have that slower period."
        )
    yield from _on_faint_paths(verdict, tuned.certified.region.fit)
    if not np.array_equal(tuned.certified.region.fit.plant, verdict.best.plant):
        yield (
            f"The log is fitted best by {_described(verdict.best)}. The proof is for "
            f"{_described(tuned.certified.region.fit)}, which only approximates it. The law and "
            "its guarantee were also checked on the best fit and its rivals, without a proof."
        )
    if verdict.experiment.under_feedback:
        yield (
            "The log seems to be taken under feedback. An input that is logged late cannot be "
            "detected in such a log, and would void the guarantee."
        )
    elif verdict.half_period is not None:
        yield (
            "The steps are evenly spaced. The log fits a rig that began at rest, and the dead time "
            "is inferred from that. If the rig was already cycling, it could be longer by a step."
        )


def on_faults(found: list[Fault]) -> Iterator[str]:
    """Which rows were left out, and why. Rows count from 0, as the transitions do."""
    for fault in found:
        rows = np.sort(fault.transitions)
        stretches = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
        named = [f"{s[0]} to {s[-1]}" if len(s) > 1 else str(s[0]) for s in stretches]
        more = " and more, listed in certificate.omitted," * (len(named) > MOST_SIGNALS)
        yield f"Rows {', '.join(named[:MOST_SIGNALS])}{more} were left out, for {fault.cause}."


def _on_fit(verdict: Verdict) -> Iterator[str]:
    """What the user knows better than the log does."""
    setting = verdict.best.linearisation
    if isinstance(setting, Linearisation) and setting.start == SWITCHED:
        yield (
            "The log fits only if the input was switched as it began, from the level that it "
            "returns to. If it was not, say what it was before with data.after_rest(earlier_input)."
        )
    if verdict.misfit is not None and verdict.misfit > FOLLOWS:
        data = verdict.experiment.data
        left = " that the other signals leave" if data.load_names or data.n_inputs > 1 else ""
        yield (
            "The fit follows the log poorly: its simulation explains "
            f"{max(0.0, 1 - verdict.misfit):.0%} of the output's variance{left}. The rest is "
            "noise, a load or a rig that is not linear. Check the direction of the gain, and look "
            "at ddc.plot.report before you trust this loop."
        )
    if verdict.lateness >= 1:
        yield (
            f"The input may be logged {counted(verdict.late, 'row')} late. The law allows for "
            f"that. If you know that it is, tune data.shift_inputs({verdict.late})."
        )


def _on_faint_paths(verdict: Verdict, fit: Fit) -> Iterator[str]:
    data = verdict.experiment.data
    rows = fit.linearisation.rows if isinstance(fit.linearisation, PathFits) else ()
    faint = [
        f"{data.input_names[j]} to {data.state_names[i]}"
        for i, row in enumerate(rows)
        for j, path in enumerate(row)
        if path.is_faint
    ]
    if faint:
        yield (
            f"The log hardly shows the lags from {', '.join(faint)}. The proof takes them as "
            "fitted, and allows only for an error in those gains."
        )


def _on_peak(tuned: Tuned, peak: float, *, is_given: bool) -> Iterator[str]:
    """If the sensitivity peak that was asked for was not reached."""
    if tuned.performance.peak <= peak * (1 + _PEAK_TOLERANCE):
        return
    judge = tuned.certified.region.judge
    plants = (judge.best, *judge.rivals)
    peaks = [judge.peaks(Loops(plant, tuned.certified.law)).item() for plant in plants]
    verdict = "not met by these settings" if is_given else "out of reach"
    rivals = f", and up to {max(peaks):.2f} on its rivals" if max(peaks) > peaks[0] else ""
    yield (
        f"The sensitivity peak of {peak:g} that was asked for is {verdict}: this loop has "
        f"{peaks[0]:.2f} on the best fit{rivals}."
    )


def _on_speed(tuned: Tuned, peak: float, *, is_given: bool) -> Iterator[str]:
    """Compare with what the best fit would allow, if it were certain and free of noise."""
    region = tuned.certified.region
    pids = tuned.certified.controller.pids
    if pids and math.isinf(pids[0].ti):
        return
    ideal = region.judge.without_effort().without_uncertainty()
    if pids or ideal.best.from_inputs.shape[1:] == (1, 1):
        least = _loop_search.least_load_error(ideal, peak)
    else:
        least = _optimal.least_load_error(region, ideal, peak)
    if tuned.performance.load_error < _FAR_SLOWER * least:
        return
    cause = "The plants that fit the log differ too much for more. A log with more or larger steps"
    if region.judge.efforts(Loops(region.judge.best, tuned.certified.law)).item() > _NOISE_LIMITED:
        cause = (
            "A higher gain would move the input too far, against its range in the log. A log with "
            "larger steps or a quieter sensor"
        )
    advice = "" if is_given else f" {cause} would allow a quicker loop."
    yield (
        "This loop is far slower than the best fit allows: its error after a load is "
        f"{tuned.performance.load_error / least:.0f} times the least.{advice}"
    )


def _described(fit: Fit) -> str:
    if (setting := fit.linearisation) is None:
        return f"the one-step fit {fit.memory!r}"
    if isinstance(setting, PathFits):
        orders = [[each.order for each in row] for row in setting.rows]
        return f"paths with {orders} poles"
    poles = counted(setting.order, "pole")
    zeros = counted(setting.terms - 1, "zero")
    return f"a simulation with {poles}, {zeros} and a delay of {fit.memory.delay}"
