"""The fit of an `OutputErrorRegion`, for a memory that the user has chosen."""

import math

import attrs
import numpy as np

from ddc._premise.path_region import PathFits, simulations
from ddc._premise.regressors import delays
from ddc._premise.simulation import Linearisation, Path, Simulation
from ddc._premise.simulation_region import require_rows, source_of
from ddc._premise.timeline import Episode
from ddc._rigs.identification import scan
from ddc._rigs.identification.fit import RIVAL_MARGIN
from ddc._rigs.identification.output_error import with_best_start, with_poles
from ddc._rigs.identification.refinement import criterion, poles, refined, rewhitened
from ddc._rigs.identification.superposition import alone, dithered, superposition
from ddc.dataset import Dataset
from ddc.errors import DataError
from ddc.memory import Memory


def suited(data: Dataset, stored: Linearisation | PathFits | None) -> Linearisation | PathFits:
    """For a memory's regression. A ``stored`` fit may come from another log."""
    with np.errstate(all="ignore"):
        if isinstance(stored, PathFits):
            return _confirmed(data, stored)
        episodes, memory = source_of(data, stored)
        memory = attrs.evolve(memory, delay=delays(memory, 1, 1).item(), further_delays=None)
        if stored is None:
            return _fit_for(episodes, memory)
        return _refitted(episodes, memory, stored)


def _fit_for(episodes: list[Episode], memory: Memory) -> Linearisation:
    """The fit for a memory's order and delay, with every coefficient that the memory has."""
    order = memory.order
    longest = max(episodes, key=len)
    require_rows(episodes, Linearisation((0.0,) * order, order))
    others: tuple[Path, ...] = ()
    if len(longest.inputs) > 1:
        paths = superposition(longest, len(longest) // 2).paths
        longest = alone(longest, paths)
        others = tuple(paths[1:])
    found = []
    for guess in scan.guesses(longest, len(longest)):
        roots = list(poles(guess.denominator))
        roots = [abs(roots[0])] if order == 1 else roots + [0.3] * (order - 2)
        setting = with_poles(Linearisation(guess.denominator, 1, others=others), roots, terms=order)
        found.append(rewhitened(refined(episodes, setting, memory.delay)))
    return rewhitened(with_best_start(min(found, key=criterion))).setting


def _refitted(episodes: list[Episode], memory: Memory, stored: Linearisation) -> Linearisation:
    """The stored fit if it suits this log, or else a new one."""
    require_rows(episodes, stored)
    given = Simulation.of(episodes, stored, memory.delay)
    if not math.isfinite(criterion(given)):
        return _fit_for(episodes, memory)
    updated = rewhitened(refined(episodes, stored, memory.delay))
    # The paths of loads are free only to first order, so another log may need others.
    if criterion(given) <= criterion(updated) + RIVAL_MARGIN and not stored.others:
        return stored
    fresh = Simulation.of(episodes, _fit_for(episodes, memory), memory.delay)
    best = min(updated, fresh, key=criterion)
    return stored if criterion(given) <= criterion(best) + RIVAL_MARGIN else best.setting


def _confirmed(data: Dataset, stored: PathFits) -> PathFits:
    """Only `tune` searches for several paths, so a fit that does not suit the log is an error."""
    for row in simulations(data, stored):
        for given in row:
            # Noise at a share of the signal is the least that the region of a path allows for.
            episodes = list(map(dithered, given.episodes))
            own = Simulation.of(episodes, given.setting, given.delay)
            updated = rewhitened(refined(episodes, given.setting, given.delay))
            if not given.setting.is_faint and criterion(own) > criterion(updated) + RIVAL_MARGIN:
                raise DataError(
                    "The fit of this OutputErrorRegion, for several inputs and outputs, does not "
                    "suit this log. Use ddc.tune(data), which fits anew."
                )
    return stored
