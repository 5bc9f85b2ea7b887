"""The sign of the steady-state gain, which integral action needs.

A log cannot always show it: heating that follows the weather looks as if it cooled the room. The
user knows it at a glance, and may give it.
"""

from collections.abc import Sequence

import numpy as np

from ddc._rigs.identification import signals
from ddc._rigs.identification.plain import DECISIVE
from ddc._rigs.identification.verdict import FOLLOWS, Verdict
from ddc._rigs.tuning import _refusals
from ddc._rigs.tuning._pairing import gains_of
from ddc._support import checks
from ddc.errors import DataError


def checked(sign: Sequence[int] | int | None, loops: int) -> tuple[int, ...]:
    """One for each tracked output, with 0 for unknown."""
    if sign is None:
        return (0,) * loops
    signs = np.atleast_1d(checks.real_array(sign, "sign"))
    if signs.shape != (loops,) or not np.isin(signs, (-1, 0, 1)).all() or sign is True:
        each = "" if loops == 1 else f" for each of the {loops} tracked outputs, or 0 if unknown"
        raise DataError(f"sign must be +1 or -1{each}, not {sign!r}.")
    return tuple(map(int, signs))


def settled(verdict: Verdict, signs: tuple[int, ...], tracked: tuple[int, ...]) -> Verdict:
    """With only the fits of the given signs. Raises an InfeasibleError unless those agree."""
    experiment = verdict.experiment
    data = experiment.data
    # A sign rules out only every other alias, and says nothing of a plant's slow part.
    if verdict.has_aliases or experiment.is_narrow_band:
        raise _refusals.open_sign(verdict)
    if not any(signs) and _may_follow_a_load(verdict):
        raise _refusals.unlogged_load(verdict)
    kept = list(range(len(verdict.fits)))
    for j, (sign, output) in enumerate(zip(signs, tracked, strict=False)):
        if sign:
            kept = [k for k in kept if np.sign(gains_of(verdict.fits[k])[output, j]) == sign]
        if not kept:
            names = data.state_names[output], data.input_names[j]
            raise _refusals.contradicted_sign(verdict, *names, sign)
    fits = [verdict.fits[k] for k in kept]
    if data.n_states == data.n_inputs and len({fit.sign for fit in fits}) > 1:
        raise _refusals.open_sign(verdict)
    return verdict.keeping(kept)


def _may_follow_a_load(verdict: Verdict) -> bool:
    """Whether something else drives most of the output, and may drive the input as well."""
    experiment = verdict.experiment
    is_test = experiment.is_held or experiment.least_delay < 0
    if is_test:
        return False
    # Loads often keep one rhythm, and a late path of either sign then passes for one not logged.
    if experiment.data.load_names and signals.repeats(experiment.log):
        follows = verdict.misfit is not None and verdict.misfit <= FOLLOWS
        return not (follows or verdict.resolution.seems_unstable)
    return verdict.is_simulated and (verdict.misfit or 0.0) > DECISIVE
