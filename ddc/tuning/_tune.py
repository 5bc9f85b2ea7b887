"""The public function, and the order of its steps.

`tuned_controller` goes through the verdicts that ``_sampling`` offers. For each, `_designed`
refuses the log or searches its groups of regions for a proved law. `_finished` then raises that
law's guarantee to cover the rivals, and has the certificate verified again.
"""

import contextlib
import math
from collections.abc import Sequence

import attrs

from ddc._identification import faults
from ddc._identification.verdict import Verdict
from ddc._premise.runs import without
from ddc._proof.dynamics import require_loops, tracked_positions
from ddc._search.solvers.runner import guarded
from ddc._support import checks
from ddc._support.linalg import BREAKDOWNS
from ddc._transitions import without_outputs
from ddc.certificate import Certificate
from ddc.controller import Controller, design_of, ignoring, with_fits, with_forwarding
from ddc.dataset import Dataset
from ddc.disturbance import ConfidenceRegion
from ddc.errors import DataError, InfeasibleError, SolverError
from ddc.objectives import Tracking
from ddc.pid import PID, as_settings, pids_of
from ddc.tuning import (
    _feedforward,
    _loop_search,
    _notes,
    _optimal,
    _pairing,
    _pid,
    _refusals,
    _sampling,
    _signs,
)
from ddc.tuning._judge import Judge, Performance
from ddc.tuning._progress import progress
from ddc.tuning._prover import Prover, Tuned
from ddc.tuning._regions import Region, region_groups

_FORMS = ("optimal", "PI", "PID")
# A proof holds a law far back if a PI without one has a load error that is lower by this factor.
_HELD_BACK = 1.5
# An untracked sensor is used if that promises a load error which is lower by this factor.
_SENSOR_HELPS = 1.2


@attrs.frozen(eq=False)
class Options:
    """The checked arguments of `tune`."""

    tracked: tuple[int, ...]
    form: str | tuple[PID, ...] = "optimal"
    confidence: float = 0.99
    peak: float = 1.7
    signs: tuple[int, ...] = ()


@attrs.frozen(eq=False)
class _Outcome:
    controller: Controller
    performance: Performance
    seems_unstable: bool

    def rank(self, peak: float, handicap: float) -> tuple[int, float]:
        """As `Performance.rank_key`, with the load error in rows."""
        excess, load_error = self.performance.rank_key(peak)
        return excess, handicap * load_error * self.controller.memory.stride


def tune(
    data: Dataset,
    *,
    track: Sequence[str | int] | str | int | None = None,
    form: str | PID | Sequence[PID] = "optimal",
    confidence: float = 0.99,
    peak: float = 1.7,
    sign: Sequence[int] | int | None = None,
) -> Controller:
    """A verified controller with integral action, from a log alone.

    It fits plants to the log, and designs a law that does well on the best fit and on its rivals.
    It proves that law for the `OutputErrorRegion` or `ConfidenceRegion` of one fit, which
    ``controller.certificate`` shows. The proof is exact for every plant in the region; that the
    region holds the rig is statistical. See :doc:`tuning`.

    Parameters
    ----------
    data : Dataset
        A log in which the inputs or the set points were moved: one step can be enough. Spikes
        and faulty stretches are left out. The law feeds its loads forward, if it has any.
    track : list of str or int, optional
        The measured signals that follow a set point: at most one for each input. By default, all.
        The optimal law uses the others only if that helps.
    form : {"optimal", "PI", "PID"}, PID, or list of PID
        In all but the first, input ``j`` controls tracked output ``j``, and one proof covers all
        loops closed together. A `PID` is judged and certified with the settings that it has.
    confidence : float
        That of the region.
    peak : float
        The sensitivity peak to aim at, on the best fit: 1.4 is cautious and 2 is bold.
        If it is out of reach, ``controller.notes`` says so.
    sign : {+1, -1} or list of them, optional
        +1 if a larger input raises the output in the end, and -1 if it lowers it. For several
        loops, one for each tracked output against its own input, with 0 for unknown. It settles a
        sign that the log leaves open. A log that clearly contradicts it is refused.

    Raises
    ------
    InfeasibleError
        If the log does not support a design. The message says which experiment would.
    DataError
        If an argument is wrong, or the transitions have lost their order.
    SolverError
        If no design was found, and the arithmetic broke down in a fit, a search or a proof. This
        takes the place of a refusal, since it says nothing about the log.

    Examples
    --------
    >>> import ddc
    >>> rig = ddc.LinearSystem([[0.9, 0.1], [0, 0.8]], [[0], [0.2]], C=[[1, 0]])
    >>> data = rig.experiment(600, seed=0, sensor_noise=0.02, hold=10)
    >>> controller = tune(data)
    >>> controller.certificate.disturbance, controller.certificate.verify(data)
    (OutputErrorRegion(confidence=0.99), True)
    """
    checks.instance(data, Dataset, "data")
    given = as_settings(form)
    if given is None and (not isinstance(form, str) or form not in _FORMS):
        raise DataError(f"form must be one of {_FORMS}, a PID or a list of them, not {form!r}.")
    keys = None if track is None else checks.keys(track, "track")
    tracked = tracked_positions(keys, data.state_names, data.n_inputs, "track")
    if form != "optimal":
        require_loops(given, len(tracked), data.n_inputs)
    options = Options(
        tracked,
        pids_of(given) or str(form),
        ConfidenceRegion(confidence).confidence,
        checks.number(peak, "peak", above=1),
        _signs.checked(sign, len(tracked)),
    )
    return tuned_controller(data, options)


def tuned_controller(data: Dataset, options: Options, known: Verdict | None = None) -> Controller:
    """`tune`, for checked arguments. A ``known`` verdict on these data saves fitting them again."""
    ignored = tuple(j for j in range(data.n_states) if j not in options.tracked)
    if not ignored:
        return _from_log(data, options, known).controller
    if options.form != "optimal":
        return _ignoring(data, options, ignored).controller
    try:
        whole = _from_log(data, options, known)
    except (InfeasibleError, SolverError) as error:
        with contextlib.suppress(InfeasibleError, SolverError):
            return _ignoring(data, options, ignored).controller
        raise error
    # The fit of an unstable plant needs every sensor, or it may mistake the controller for it.
    if not whole.seems_unstable:
        with contextlib.suppress(InfeasibleError, SolverError):
            alone = _ignoring(data, options, ignored)
            if alone.rank(options.peak, 1.0) <= whole.rank(options.peak, _SENSOR_HELPS):
                return alone.controller
    return whole.controller


def _ignoring(data: Dataset, options: Options, ignored: tuple[int, ...]) -> _Outcome:
    """The design from the tracked outputs alone, as a law that takes all measured signals."""
    tracked = tuple(map(sorted(options.tracked).index, options.tracked))
    own = _from_log(without_outputs(data, ignored), attrs.evolve(options, tracked=tracked), None)
    controller = ignoring(own.controller, data.state_names, ignored)
    _require_proof(controller.certificate, data)
    return attrs.evolve(own, controller=controller)


def _from_log(data: Dataset, options: Options, known: Verdict | None) -> _Outcome:
    with progress() as report, guarded():
        report("looking for faults")
        found = faults.faults(data)
        clean = without(data, faults.omitted(found))
        _refusals.require_movement(clean)
        prover = Prover(clean, report)
        refusals = []
        report("comparing fits")
        for verdict in _sampling.verdicts(clean, known):
            if _refusals.is_plainly_late(verdict):
                raise _refusal_of_late(data, verdict.late, options)
            try:
                if not verdict.has_effect:
                    raise _refusals.no_effect(verdict)
                signed = _signs.settled(verdict, options.signs, options.tracked)
                tuned = _designed(signed, prover, options)
            except InfeasibleError as error:
                refusals.append(error)
                continue
            except BREAKDOWNS as error:
                prover.breakdowns.append(error)
                continue
            controller = _finished(data, found, signed, tuned, options)
            return _Outcome(controller, tuned.performance, signed.resolution.seems_unstable)
    if prover.breakdowns:
        raise SolverError(
            "The arithmetic of a design or of its proof failed. That says nothing about the log. "
            f"{prover.breakdowns[0]} Another form, or a lower peak, may succeed."
        ) from prover.breakdowns[0]
    raise InfeasibleError(" ".join([str(refusals[0]), *_notes.on_faults(found)]))


def _refusal_of_late(data: Dataset, rows: int, options: Options) -> InfeasibleError:
    """The shift is the whole remedy only if it leads to a design."""
    try:
        tuned_controller(data.shift_inputs(rows), options)
    except InfeasibleError as error:
        return _refusals.late(rows, error)
    return _refusals.late(rows, None)


def _designed(verdict: Verdict, prover: Prover, options: Options) -> Tuned:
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


def _finished(
    data: Dataset, found: list[faults.Fault], verdict: Verdict, tuned: Tuned, options: Options
) -> Controller:
    """With the guarantee raised to cover the rivals, and with the notes and the fits."""
    controller = tuned.certified.controller
    region = tuned.certified.region
    guarantee = controller.guarantee
    if isinstance(objective := controller.certificate.objective, Tracking):
        guarantee = region.judge.guarantee(tuned.certified.law, objective, guarantee, region.centre)
    certificate = attrs.evolve(
        controller.certificate, guarantee=guarantee, omitted=tuple(faults.omitted(found).tolist())
    )
    if certificate != controller.certificate:
        _require_proof(certificate, data)
    is_given = isinstance(options.form, tuple)
    notes = [
        *_notes.notes(verdict, tuned, options.peak, is_given=is_given),
        *_notes.on_faults(found),
    ]
    controller = attrs.evolve(controller, certificate=certificate, notes=tuple(notes))
    controller = with_fits(controller, verdict.fits)
    if not data.load_names or not design_of(controller).law.tracked:
        return controller
    return with_forwarding(controller, *_feedforward.forwarding(verdict, design_of(controller)))


def _require_proof(certificate: Certificate, data: Dataset) -> None:
    if not certificate.verify(data):
        raise SolverError("The certificate did not verify, which says nothing about feasibility.")
