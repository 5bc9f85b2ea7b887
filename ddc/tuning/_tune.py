"""The public function: its arguments, the faults of a log, and what its result says."""

from collections.abc import Sequence

import attrs

from ddc._premise.runs import without
from ddc._premise.spikes import spiked
from ddc._proof.dynamics import require_single_loop, tracked_positions
from ddc._search.solvers.run import guarded
from ddc._support import checks
from ddc.controller import Controller
from ddc.dataset import Dataset
from ddc.disturbance import ConfidenceRegion
from ddc.errors import DataError, InfeasibleError, SolverError
from ddc.tuning import _advice
from ddc.tuning._progress import progress
from ddc.tuning._tuner import Request, Tuner

_FORMS = ("optimal", "PI", "PID")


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
        request = Request(region, tracked, form, peak, report)
        omitted = spiked(data)
        tuner = Tuner.of(without(data, omitted), request)
        # A late input makes each step look wild, so leaving out spikes can hide it.
        late = tuner.scrutiny.late or (len(omitted) and Tuner.of(data, request).scrutiny.late)
        if late:
            raise _refusal_of_late(data, late, request)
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


def _refusal_of_late(data: Dataset, rows: int, request: Request) -> InfeasibleError:
    """The shift is the remedy only if it leads to a design."""
    shifted = data.shift_inputs(rows)
    tuner = Tuner.of(without(shifted, spiked(shifted)), request)
    try:
        tuner.run()
    except InfeasibleError as error:
        return _advice.late_and_uninformative(rows, tuner.scrutiny, error)
    return _advice.late(data, rows, tuner.scrutiny)
