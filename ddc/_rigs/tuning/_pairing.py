"""Whether each input controls the output that suits it, by the relative gains of the best fit.

References
----------
Bristol, "On a new measure of interaction for multivariable process control".
Niederlinski, "A heuristic approach to the design of linear multivariable interacting control
systems".
"""

import attrs
import numpy as np

from ddc._analysis.state_space import StateSpace
from ddc._rigs.identification.fit import Fit
from ddc._rigs.identification.verdict import Verdict
from ddc._support.values import Array

# Another pairing is advised only if its relative gains are nearer to 1 by this factor.
_CLEARLY = 1.5
# Loops with a relative gain above this fight each other, however they are paired.
_STRONG = 10.0


def gains_of(fit: Fit, rate: float = 0.0) -> Array:
    """At rest, from each input to each output."""
    undelayed = attrs.evolve(fit.memory, delay=0)
    return StateSpace.of_plant(undelayed, fit.plant, fit.n_inputs).lasting_gain(rate)


def _slow_gains(verdict: Verdict, tracked: tuple[int, ...]) -> Array:
    """Over the length of the log. At rest, an integrator and a long lag would differ by chance."""
    return gains_of(verdict.best, 1 / len(verdict.experiment.steps))[list(tracked)]


def is_hopeless(verdict: Verdict, tracked: tuple[int, ...]) -> bool:
    """By Niederlinski's index: loops that each work alone are unstable together, at any gain."""
    gains = _slow_gains(verdict, tracked)
    return verdict.best.radius < 1 and np.linalg.det(gains / np.diag(gains)) < 0


def advice(verdict: Verdict, tracked: tuple[int, ...]) -> list[str]:
    """A sentence, if the pairing is poor."""
    from scipy.optimize import linear_sum_assignment

    data = verdict.experiment.data
    gains = _slow_gains(verdict, tracked)
    # Relative gains do not depend on units, but their rounding does.
    gains *= data.inputs.std(axis=1) / data.states.std(axis=1)[list(tracked), None]
    relative = gains * np.linalg.pinv(gains).T
    own = ", ".join(f"{value:.2g}" for value in np.diag(relative))
    distances = _distances(relative)
    inputs, outputs = linear_sum_assignment(distances.T)
    if _CLEARLY * distances[outputs, inputs].sum() < np.trace(distances):
        better = [data.state_names[tracked[i]] for i in outputs]
        return [
            f"The pairing is poor: its relative gains are {own}, and should be near 1. Those of "
            f"track={better!r} are nearer."
        ]
    if np.diag(relative).min() < 0 or np.diag(relative).max() > _STRONG:
        return [
            f"The loops fight each other in any pairing: the relative gains are {own}, and should "
            'be near 1. form="optimal" may do better.'
        ]
    return []


def _distances(relative: Array) -> Array:
    """From 1, on a logarithmic scale. A negative relative gain is as far as can be."""
    return np.asarray(np.abs(np.log(np.maximum(relative, np.finfo(float).eps))))
