"""Why a log gives no design, and the experiment that would."""

import math

import attrs
import numpy as np

from ddc._premise.scrutiny import Scrutiny
from ddc._search import steady_state
from ddc._search.nominal import guess
from ddc._search.riccati.game import EQUAL, Game
from ddc._support.linalg import spectral_norm
from ddc.dataset import Dataset
from ddc.errors import InfeasibleError
from ddc.tuning._judge import MOST_PEAK
from ddc.tuning._model import Model

# A useful design needs a region this many times smaller than one that is barely certified.
_HEADROOM = 2.0
# Past this factor, an estimate of how much more signal is needed means little.
_MOST_FACTOR = 64
# A peak within this share of the one asked for has reached it.
_PEAK_TOLERANCE = 0.01

ALLOWANCE = (
    "The log cannot show whether its input was written a row or two late, so the guarantee is "
    "raised to cover the best-fitting model with that much more delay."
)


def require_movement(data: Dataset) -> None:
    for name, signal in zip(data.input_names, data.inputs, strict=True):
        if not np.ptp(signal):
            raise InfeasibleError(
                f"The input {name} is constant, so its effect cannot be told from an offset. "
                "Record a log in which it steps up and down at random, ten times or more, each "
                "step held for about the plant's time constant."
                + " Or leave it out of the data."
                * (data.n_inputs > 1)
            )
    for name, signal in zip(data.state_names, data.states, strict=True):
        if not np.ptp(signal):
            raise InfeasibleError(
                f"The output {name} is constant. Check its sensor, or record larger steps in "
                f"{_listed(data.input_names)}."
            )


def require_effect(data: Dataset, scrutiny: Scrutiny) -> None:
    """Some input must explain the outputs better than their own long history does."""
    if (effect := max(scrutiny.effects)) >= 1:
        return
    names = _listed(data.input_names)
    if scrutiny.under_feedback:
        raise InfeasibleError(
            f"This log was taken under feedback: the outputs predict {names}, which adds nothing "
            f"to their own history. So it shows the controller, not the plant. {_probe(names)}"
        )
    # Chance alone gives a fifth of the evidence that counts, so less says only that it is faint.
    factor = _HEADROOM / math.sqrt(max(effect, 0.2))
    raise InfeasibleError(
        f"The input {names} has no effect on the outputs that stands out from their noise and "
        f"drift. Check that it acts on them. If it does, {_more(names, factor)}"
    )


def late(data: Dataset, rows: int, shifted: Scrutiny) -> InfeasibleError:
    """For a log that gives a design after the shift."""
    if shifted.is_test_signal:
        return InfeasibleError(f"{_lateness(rows)} That log gives a design.")
    return InfeasibleError(
        "Later inputs explain the outputs better than earlier ones, as they do under feedback with "
        f"little or no probe. Such a log shows the controller, not the plant. "
        f"{_probe(_listed(data.input_names))} Only if the loop was open is the logger late, and "
        f"only then tune data.shift_inputs({rows})."
    )


def late_and_uninformative(rows: int, shifted: Scrutiny, cause: Exception) -> InfeasibleError:
    if shifted.is_test_signal:
        return InfeasibleError(f"{_lateness(rows)} That alone is not enough. {cause}")
    return InfeasibleError(
        f"{cause} Later inputs also explain the outputs better than earlier ones, as they do "
        "under feedback, with a smooth test signal or with a late logger. Random steps, or a "
        "probe of them if the loop is closed, avoid that."
    )


def _lateness(rows: int) -> str:
    return (
        f"The outputs move before the input does: it seems to be logged {rows} "
        f"row{'s' * (rows > 1)} late, which makes the plant look quicker than it is. If the logger "
        f"is at fault, tune data.shift_inputs({rows})."
    )


def too_uncertain(data: Dataset, scrutiny: Scrutiny, best: Model, form: str) -> InfeasibleError:
    weakest = data.input_names[int(np.argmin(scrutiny.effects))]
    try:
        factor, sign_is_open = _shortfall(best), steady_state.may_vanish(best.problem)
    except InfeasibleError as error:
        return InfeasibleError(f"{error} {_probe(weakest)}" if scrutiny.under_feedback else error)
    cause = "The plants that fit this log differ too much for one controller."
    if sign_is_open:
        cause = "This log leaves the sign of the steady-state gain open; integral action needs it."
    elif factor <= 1:
        law = "law" if form == "optimal" else form
        cause = (
            f"No {law} was found that is proved, keeps its guarantee on the best-fitting model, "
            f"and has a sensitivity peak below {MOST_PEAK:g}."
        )
        cause += "" if form == "optimal" else ' The plant may need form="optimal".'
    if scrutiny.under_feedback:
        return InfeasibleError(f"{cause} It was taken under feedback. {_probe(weakest, factor)}")
    slow = " Hold some steps until the outputs settle." if sign_is_open else ""
    return InfeasibleError(f"{cause} To narrow it down, {_more(weakest, _HEADROOM * factor)}{slow}")


def _shortfall(model: Model) -> float:
    """The power of two by which the region must shrink before any gain is certified."""
    game = Game.of(model.problem, EQUAL, *guess(model.problem, 1.0))
    factor, ridge = 1.0, 1e-7 * spectral_norm(game.C) ** 2
    while factor < _MOST_FACTOR and not attrs.evolve(game, E=game.E / factor).solve(1.0, ridge):
        factor *= 2
    return factor


def _more(name: str, factor: float) -> str:
    """The region shrinks in proportion to the steps, and to the root of the log's length."""
    factor = math.ceil(factor)
    return (
        f"record random steps in {name} that are at least {factor} times larger, or a log at least "
        f"{factor**2} times longer."
    )


def _probe(name: str, factor: float | None = None) -> str:
    size = "as large as the controller's own moves"
    if factor is not None:
        size = f"at least {math.ceil(_HEADROOM * factor)} times larger than any in this log"
    return f"Keep the loop closed, and add a probe to {name}: random steps {size}."


def other_memory(best: Model) -> str:
    return (
        f"The log is fitted best by {best.memory!r}, so the design's own memory only approximates "
        "the rig. The guarantee was checked, with room to spare, on that best-fitting model."
    )


def notes(scrutiny: Scrutiny, omitted: int, reached: float, peak: float) -> list[str]:
    found = []
    if reached > peak * (1 + _PEAK_TOLERANCE):
        found.append(
            f"The sensitivity peak of {peak:g} that was asked for is out of reach: this loop has "
            f"{reached:.2f} on the best-fitting model."
        )
    if omitted:
        found.append(f"{omitted} transitions at spikes were left out: see certificate.omitted.")
    if scrutiny.under_feedback:
        found.append(
            "The log was taken under feedback. An input that is logged late cannot be detected "
            "in such a log, and would void the guarantee."
        )
    return found


def _listed(names: tuple[str, ...]) -> str:
    return " or ".join(names)
