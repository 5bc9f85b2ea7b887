"""The fits of a log at one resolution, ranked: the best, its rivals, and what they show.

At a resolution of several steps, a fit by simulation is judged by the means of its errors over
such blocks. Its plant keeps the period of one step. All fits are ranked by the Bayesian information
criterion, in which less is better. A *rival* is a fit whose criterion is so near the best that the
log cannot tell the two apart.

References
----------
Schwarz, "Estimating the dimension of a model".
"""

import contextlib
import math
from collections.abc import Sequence

import attrs
import numpy as np

from ddc._premise.simulation import Simulation
from ddc._rigs.identification import output_error, refinement
from ddc._rigs.identification.experiment import Experiment
from ddc._rigs.identification.fit import RIVAL_MARGIN, Fit
from ddc._rigs.identification.one_step import OneStepTrial, Ranking
from ddc._rigs.identification.output_error import Family, SimulationTrial
from ddc._rigs.identification.plain import DECISIVE
from ddc._rigs.identification.remainder import Remainder
from ddc._rigs.identification.scan import Guess
from ddc._support.linalg import BREAKDOWNS
from ddc.errors import DataError

_MOST_ONE_STEP_RIVALS = 8
# A fitted pole beyond this is no integrator that noise has pushed out of the unit circle.
_UNSTABLE = 1.02

Trial = OneStepTrial | SimulationTrial


@attrs.frozen(eq=False)
class Resolution:
    """The fits that are judged on blocks of ``block`` steps.

    Attributes
    ----------
    trials
        Those of both families on one scale, the best first. A negative delay means a late logger.
    contenders
        The best trial that is not late, and then those that the log cannot tell from it.
    lead
        By how much the best trial beats the best model in which the input does nothing.
    remainder
        What the input still explains of the best fit's error.
    simulation
        The best fit by simulation, if there is any.
    seems_unstable
        Whether the best one-step fit is unstable, in a log that feedback kept bounded.
    """

    block: int
    trials: list[Trial]
    contenders: list[Trial]
    lead: float
    remainder: Remainder
    simulation: Simulation | None
    seems_unstable: bool


def fits_at(
    experiment: Experiment, block: int, guesses: Sequence[Guess], *, one_step: bool
) -> Resolution | None:
    """The fits by simulation from these ``guesses``, and on request the one-step fits too.

    None if there are no fits. With ``one_step``, that raises a DataError instead.
    """
    family = _family(experiment, block, guesses)
    simulation = None if family is None else family.simulation(family.best)
    trials: list[Trial] = [] if family is None else [*family.representatives()]
    noise_scores = [] if simulation is None else [output_error.noise_alone(simulation)]
    found = _one_step_fits(experiment, simulation) if one_step else None
    seems_unstable = False
    penalty = 0.0
    if found is not None:
        ranking, offset = found
        radius = plant_of(ranking.candidates[0], experiment).radius
        seems_unstable = experiment.under_feedback and radius > _UNSTABLE
        if simulation is not None and not seems_unstable:
            penalty = _one_step_penalty(simulation)
        trials += [attrs.evolve(c, score=c.score + offset + penalty) for c in ranking.candidates]
    if not trials:
        return None
    trials.sort(key=lambda trial: round(trial.score, 6))

    is_one_step = isinstance(trials[0], OneStepTrial)
    # A one-step model starts in any state, and so can pass a lone response off as noise. It is
    # asked only where it has to be: under feedback, or against its own family.
    if found is not None and (is_one_step or experiment.under_feedback):
        noise_scores.append(ranking.noise_alone + offset)
    lead = min(noise_scores) - trials[0].score + penalty * is_one_step

    contenders = _contenders(trials)
    if isinstance(best := contenders[0], OneStepTrial):
        remainder = best.remainder(experiment.steps)
    else:
        remainder = output_error.remainder_of(best.simulation(experiment.episodes))
    return Resolution(
        block,
        trials,
        contenders,
        lead,
        remainder,
        simulation,
        seems_unstable,
    )


def plant_of(trial: Trial, experiment: Experiment) -> Fit:
    if isinstance(trial, SimulationTrial):
        return trial.as_fit(experiment.stride)
    return trial.as_fit(experiment.steps, experiment.stride)


def _family(experiment: Experiment, block: int, guesses: Sequence[Guess]) -> Family | None:
    """None if the log does not suit fits by simulation, or if they break down."""
    if not guesses:
        return None
    delays = range(experiment.least_delay if block == 1 else 0, experiment.most_delay + 1)
    with contextlib.suppress(*BREAKDOWNS), np.errstate(all="ignore"):
        if block > 1 or guesses[0].others:
            # Each of its fits is dear, so the search waits for a sign of the plant.
            first = output_error.first_fit(experiment.episodes, guesses[0], block)
            is_unseen = refinement.criterion(first) > output_error.noise_alone(first) - RIVAL_MARGIN
            is_plain = experiment.plain is not None and experiment.plain.misfit < DECISIVE
            if is_unseen and (block > 1 or not is_plain):
                return Family(first, delays)
        family = Family.search(experiment.episodes, guesses, block, delays)
        return family if math.isfinite(family.best.score) else None
    return None


def _one_step_fits(
    experiment: Experiment, simulation: Simulation | None
) -> tuple[Ranking, float] | None:
    """With what puts their criteria on the scale of a simulation's; None if they do not count.

    One-step fits leave out the head of each run, so the simulation is scored again on their rows.
    If the input moves mostly in that head, they have not seen the experiment.
    """
    if simulation is None:
        return Ranking.of(experiment.log, experiment.least_delay), 0.0
    try:
        ranking = Ranking.of(experiment.log, experiment.least_delay)
    except (DataError, *BREAKDOWNS):
        return None
    rows = ranking.rows
    inputs = experiment.log.signals.inputs[0]
    moves = np.diff(inputs, prepend=inputs[0]) ** 2
    logged = np.concatenate([episode.logged for episode in simulation.episodes])
    squares = np.full(len(logged), np.nan)
    squares[simulation.rows[-len(simulation.residuals) :]] = simulation.residuals**2
    squares = squares[logged]
    if moves[rows].sum() < moves.sum() / 2 or not np.nansum(squares[rows]) > 0:
        return None
    share = np.nanmean(squares[rows]) / np.nanmean(squares)
    variance = share * refinement.variance(simulation) / experiment.steps.states.var()
    parameters = refinement.parameter_count(simulation.setting)
    again = len(rows) * math.log(variance) + parameters * math.log(len(rows))
    return ranking, refinement.criterion(simulation) - again


def _one_step_penalty(simulation: Simulation) -> float:
    """What is added to the criterion of a one-step fit, to make the two families comparable.

    A fit by simulation is charged for each parameter of its noise, while the poles of a one-step
    fit model the noise for free. So the one-step fit is charged too, by as much as Schwarz's
    penalty on those parameters exceeds Akaike's. It is also charged for the choice of its delay and
    its pole.
    """
    per_parameter = math.log(sum(int(episode.logged.sum()) for episode in simulation.episodes))
    return simulation.setting.whitening.size * (per_parameter - 2) + 2 * per_parameter


def _contenders(trials: list[Trial]) -> list[Trial]:
    best = next(trial for trial in trials if trial.delay >= 0)
    near = [
        trial
        for trial in trials
        if trial is not best
        and trial.score <= (best if trial.delay >= 0 else trials[0]).score + RIVAL_MARGIN
    ]
    simulated: list[Trial] = [trial for trial in near if isinstance(trial, SimulationTrial)]
    # The further poles and zeros of a one-step fit that does no better only fit the noise.
    most_order = 1 if isinstance(best, SimulationTrial) else math.inf
    one_step = [
        trial
        for trial in near
        if isinstance(trial, OneStepTrial)
        and (trial.order <= most_order or trial.score < best.score - RIVAL_MARGIN)
    ]
    return [best, *simulated, *one_step[:_MOST_ONE_STEP_RIVALS]]
