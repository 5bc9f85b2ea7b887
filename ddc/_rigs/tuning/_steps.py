"""The steps that a log goes through, from the top of this page to its foot."""

import attrs

from ddc._export.design import Fitted
from ddc._premise.runs import without
from ddc._rigs.identification import faults
from ddc._rigs.identification.verdict import Verdict
from ddc._rigs.tuning import (
    _feedforward,
    _notes,
    _refusals,
    _sampling,
    _signs,
)
from ddc._rigs.tuning._design import Options, designed
from ddc._rigs.tuning._judge import Performance
from ddc._rigs.tuning._progress import progress
from ddc._rigs.tuning._prover import Prover, Tuned
from ddc._search.solvers.runner import guarded
from ddc._support.linalg import BREAKDOWNS
from ddc.certificate import Certificate
from ddc.controller import Controller, design_of, with_fits, with_forwarding
from ddc.dataset import Dataset
from ddc.errors import InfeasibleError, SolverError
from ddc.objectives import Tracking


@attrs.frozen(eq=False)
class Outcome:
    controller: Controller
    performance: Performance
    seems_unstable: bool


def outcome_of(data: Dataset, options: Options, known: Verdict | None = None) -> Outcome:
    """A ``known`` verdict on these data saves fitting them again."""
    with progress() as report, guarded():
        report("looking for faults")
        found = faults.faults(data)
        clean = without(data, faults.omitted(found))
        _refusals.require_movement(clean)

        report("comparing fits")
        prover = Prover(clean, report)
        refusals: list[InfeasibleError] = []
        for verdict in _sampling.verdicts(clean, known):
            if _refusals.is_plainly_late(verdict):
                raise _refusals.LateInputError(verdict.late)
            try:
                if not verdict.has_effect:
                    raise _refusals.no_effect(verdict)
                signed = _signs.settled(verdict, options.signs, options.tracked)
                tuned = designed(signed, prover, options)
            except InfeasibleError as error:
                refusals.append(error)
            except BREAKDOWNS as error:
                prover.breakdowns.append(error)
            else:
                controller = _finished(data, found, signed, tuned, options)
                return Outcome(controller, tuned.performance, signed.resolution.seems_unstable)
    if prover.breakdowns:
        raise SolverError(
            "The arithmetic of a design or of its proof failed. That says nothing about the log. "
            f"{prover.breakdowns[0]} Another form, or a lower peak, may succeed."
        ) from prover.breakdowns[0]
    raise InfeasibleError(" ".join([str(refusals[0]), *_notes.on_faults(found)]))


def _finished(
    data: Dataset, found: list[faults.Fault], verdict: Verdict, tuned: Tuned, options: Options
) -> Controller:
    """With the guarantee raised to cover the rivals, the notes, the fits and any feedforward."""
    controller = tuned.certified.controller
    region = tuned.certified.region
    guarantee = controller.guarantee
    if isinstance(objective := controller.certificate.objective, Tracking):
        guarantee = region.judge.guarantee(tuned.certified.law, objective, guarantee, region.centre)
    certificate = attrs.evolve(
        controller.certificate, guarantee=guarantee, omitted=tuple(faults.omitted(found).tolist())
    )
    if certificate != controller.certificate:
        require_proof(certificate, data)
    is_given = isinstance(options.form, tuple)
    notes = [
        *_notes.notes(verdict, tuned, options.peak, is_given=is_given),
        *_notes.on_faults(found),
    ]
    controller = attrs.evolve(controller, certificate=certificate, notes=tuple(notes))
    controller = with_fits(controller, (Fitted(fit.memory, fit.plant) for fit in verdict.fits))
    if not data.load_names or not design_of(controller).law.tracked:
        return controller
    return with_forwarding(controller, *_feedforward.forwarding(verdict, design_of(controller)))


def require_proof(certificate: Certificate, data: Dataset) -> None:
    if not certificate.verify(data):
        raise SolverError("The certificate did not verify, which says nothing about feasibility.")
