"""The public function. It checks its arguments, and chooses which sensors go through ``_steps``."""

import contextlib
from collections.abc import Sequence

import attrs

from ddc._proof.dynamics import require_loops, tracked_positions
from ddc._rigs.identification.verdict import Verdict
from ddc._rigs.tuning import _refusals, _signs
from ddc._rigs.tuning._design import Options
from ddc._rigs.tuning._steps import Outcome, outcome_of, require_proof
from ddc._support import checks
from ddc._transitions import without_outputs
from ddc.controller import Controller, ignoring
from ddc.dataset import Dataset
from ddc.errors import DataError, InfeasibleError, SolverError
from ddc.pid import PID, as_settings, pids_of
from ddc.regions import ConfidenceRegion

_FORMS = ("optimal", "PI", "PID")
# An untracked sensor is used if that promises a load error which is lower by this factor.
_SENSOR_HELPS = 1.2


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
    """`tune`, for checked arguments. A shift is advised as the whole remedy only if it is."""
    try:
        return _with_best_sensors(data, options, known).controller
    except _refusals.LateInputError as late:
        rows = late.rows
    try:
        tuned_controller(data.shift_inputs(rows), options)
    except InfeasibleError as error:
        raise _refusals.late(rows, error) from None
    raise _refusals.late(rows, None)


def _with_best_sensors(data: Dataset, options: Options, known: Verdict | None) -> Outcome:
    """With the untracked sensors only if they help."""
    if len(options.tracked) == data.n_states:
        return outcome_of(data, options, known)
    if options.form != "optimal":
        return _from_tracked_alone(data, options)
    try:
        whole = outcome_of(data, options, known)
    except _refusals.LateInputError:
        # The input is late for all sensors, even if only one shows it.
        raise
    except (InfeasibleError, SolverError):
        # It is a refusal only if both are. A failure of either says nothing about the log.
        with contextlib.suppress(InfeasibleError):
            return _from_tracked_alone(data, options)
        raise
    # The fit of an unstable plant needs every sensor, or it may mistake the controller for it.
    if not whole.seems_unstable:
        with contextlib.suppress(InfeasibleError, SolverError):
            alone = _from_tracked_alone(data, options)
            if _rank(alone, options.peak, 1.0) <= _rank(whole, options.peak, _SENSOR_HELPS):
                return alone
    return whole


def _from_tracked_alone(data: Dataset, options: Options) -> Outcome:
    """Its law takes all measured signals all the same."""
    ignored = tuple(j for j in range(data.n_states) if j not in options.tracked)
    tracked = tuple(map(sorted(options.tracked).index, options.tracked))
    own = outcome_of(without_outputs(data, ignored), attrs.evolve(options, tracked=tracked))
    controller = ignoring(own.controller, data.state_names, ignored)
    require_proof(controller.certificate, data)
    return attrs.evolve(own, controller=controller)


def _rank(outcome: Outcome, peak: float, handicap: float) -> tuple[int, float]:
    """As `Performance.rank_key`, with the load error in rows."""
    excess, load_error = outcome.performance.rank_key(peak)
    return excess, handicap * load_error * outcome.controller.memory.stride
