"""A premise's groups, as the fits of a plant to several bounds read them."""

import numpy as np

from ddc._fitting.hinge import Bounded
from ddc._premise.groups import Blocks
from ddc._search.conditioning import Conditioned
from ddc._support.linalg import inverse, power, triangular_factor


def bounded_groups(conditioned: Conditioned) -> list[Bounded]:
    """Each group as constraints on the correction ``Δ``.

    Bounds can differ by many orders of magnitude, or be singular up to rounding, so nothing is
    squared.
    """
    regression = conditioned.regression
    n = conditioned.n
    to_unit = inverse(conditioned.noise_root)
    vectors = regression.whitened()
    vectors[:n] = to_unit @ vectors[:n]
    plant_and_whitener = np.vstack([to_unit @ regression.plant, regression.whitener])
    ends = np.cumsum([len(group.data) for group in conditioned.premise.groups])
    columns = np.split(vectors, ends[:-1], axis=1)
    kinds = []
    for member, weight, V in zip(
        conditioned.members, conditioned.group_weights, columns, strict=True
    ):
        group = member.group
        weights = weight * member.fit_weights[:, None, None]
        roots = np.linalg.cholesky(weights * member.widening.bounds(group))
        whiten = np.linalg.inv(roots) @ conditioned.noise_root[group.bounded_rows]
        errors = None
        if group.errors is not None:
            scaled = weights * member.widening.scale * group.errors
            errors = np.array([plant_and_whitener @ power(E, 0.5) for E in scaled])
        if isinstance(group, Blocks):
            factors = np.array([triangular_factor([block]).T for block in group.split(V)])
            kinds.append(Bounded(factors, whiten, errors))
        else:
            kinds.append(Bounded(V[None], whiten, errors, is_sampled=True))
    return kinds
