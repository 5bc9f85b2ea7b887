"""The best proved law for one verdict, over its groups of regions and in the form asked for."""

import math
from collections.abc import Sequence

import attrs

from ddc._rigs.identification.verdict import Verdict
from ddc._rigs.tuning import (
    _loop_search,
    _optimal,
    _pairing,
    _pid,
    _refusals,
)
from ddc._rigs.tuning._judge import Judge
from ddc._rigs.tuning._prover import Prover, Tuned
from ddc._rigs.tuning._regions import Region, region_groups
from ddc._support.linalg import BREAKDOWNS
from ddc.pid import PID

# A proof holds a law far back if a PI without one has a load error that is lower by this factor.
_HELD_BACK = 1.5


@attrs.frozen(eq=False)
class Options:
    """The checked arguments of `tune`."""

    tracked: tuple[int, ...]
    form: str | tuple[PID, ...] = "optimal"
    confidence: float = 0.99
    peak: float = 1.7
    signs: tuple[int, ...] = ()


def designed(verdict: Verdict, prover: Prover, options: Options) -> Tuned:
    """Raises an InfeasibleError that names the cause, if there is no design."""
    is_paired = options.form != "optimal" and len(options.tracked) > 1
    if is_paired and _pairing.is_hopeless(verdict, options.tracked):
        raise _refusals.hopeless_pairing(_pairing.advice(verdict, options.tracked))
    judge = Judge.of(verdict, options.tracked)
    # An unstable plant may need more effort than is usually allowed.
    for each in (judge, judge.without_effort()):
        tuned = _best_design(verdict, each, prover, options)
        if options.form == "optimal" and _may_lose_to_pi(tuned, each, options.peak):
            pi = _best_design(verdict, each, prover, attrs.evolve(options, form="PI"))
            tuned = _best_of([tuned, pi], options.peak)
        if tuned is not None:
            return tuned
    form = options.form
    if isinstance(form, tuple):
        raise _refusals.unsafe_settings(verdict, judge, form)
    ideal = judge.without_effort().without_uncertainty()
    has_one = True
    if form != "optimal":
        least = _loop_search.least_load_error(ideal, options.peak, derivative=form == "PID")
        has_one = math.isfinite(least)
    raise _refusals.no_design(verdict, form, best_fit_has_one=has_one)


def _best_design(verdict: Verdict, judge: Judge, prover: Prover, options: Options) -> Tuned | None:
    """On the first group of regions, unless its proofs hold the law far back."""
    is_excerpt = verdict.experiment.data is not prover.data
    found = []
    for regions in region_groups(verdict, judge, options.confidence, is_excerpt=is_excerpt):
        try:
            tuned = _in_form(regions, prover, options)
        except BREAKDOWNS as error:
            prover.breakdowns.append(error)
            continue
        if tuned is not None:
            found.append(tuned)
            if len(found) > 1 or not _is_held_back(tuned, options):
                break
    return _best_of(found, options.peak)


def _best_of(found: Sequence[Tuned | None], peak: float) -> Tuned | None:
    return min(
        filter(None, found), key=lambda tuned: tuned.performance.rank_key(peak), default=None
    )


def _may_lose_to_pi(tuned: Tuned | None, judge: Judge, peak: float) -> bool:
    """An optimal law leans on the best fit, so rivals and proofs can hold it back more."""
    if not judge.has_loops:
        return False
    least = _loop_search.least_load_error(judge, peak)
    return math.isfinite(least) and (
        tuned is None or tuned.performance.load_error > _HELD_BACK * least
    )


def _is_held_back(tuned: Tuned, options: Options) -> bool:
    """Whether the next group of regions may well give a better law."""
    judge = tuned.certified.region.judge
    if isinstance(options.form, tuple) or judge.best.from_inputs.shape[1:] != (1, 1):
        return False
    # The observer of a one-step fit cannot be chosen, while that of a fit by simulation can.
    if options.form == "optimal" and tuned.certified.region.fit.linearisation is None:
        return True
    least = _loop_search.least_load_error(judge, options.peak)
    return tuned.performance.load_error > _HELD_BACK * least


def _in_form(regions: list[Region], prover: Prover, options: Options) -> Tuned | None:
    """The best proved law of the form that was asked for."""
    prover.report("designing")
    if isinstance(options.form, tuple):
        return _pid.given_pid(regions, prover, options.form)
    if options.form == "optimal":
        return _optimal.tuned_law(regions, prover, options.peak)
    return _pid.tuned_pid(regions, prover, options.peak, derivative=options.form == "PID")
