"""Every condition of a certificate, by name, in the letters of docs/method.rst.

The matrices are written once, for either arithmetic.

References
----------
Bisoffi, De Persis and Tesi, "Trade-offs in learning controllers from noisy data", Proposition 1,
which the inequality for the decay extends.
"""

import functools
import math
import operator
from collections.abc import Iterator
from fractions import Fraction
from typing import TYPE_CHECKING, Generic

import attrs
import numpy as np

from ddc._fitting.regression import Regression
from ddc._premise.groups import Samples
from ddc._premise.premise import Premise
from ddc._proof.claim import GroupClaim, group_claims
from ddc._proof.dynamics import Dynamics
from ddc._proof.goals import (
    Decay,
    Goal,
    H2Norm,
    HInfinityNorm,
    ImpulseCost,
    Limits,
    Response,
    StepCost,
)
from ddc._proof.witness import Matrix, explains
from ddc._support.linalg import EPS, cholesky
from ddc._support.values import Array
from ddc._transitions import is_same_order, is_same_period, regressor_count
from ddc.dataset import Dataset

if TYPE_CHECKING:
    from ddc.certificate import Certificate

# The diagonal of a weight is raised by this many times the error of its factor, and by at least the
# second share, which covers a weight that rounding has made slightly indefinite.
_RAISE_OVER_ERROR = 10
_LEAST_RAISE = 1e-9


def is_well_shaped(claim: "Certificate", premise: Premise, dynamics: Dynamics) -> bool:
    """Whether the numbers are finite and fit the data, so that the conditions can be stated."""
    n = dynamics.n
    p = dynamics.p
    groups = (len(premise.groups),) if len(premise.groups) > 1 else ()
    shapes = [
        (claim.gain, (dynamics.m, n)),
        (claim.lyapunov, (n, n)),
        (claim.multipliers, (len(premise),)),
        (claim.slack, (*groups, p, p)),
        (claim.witness, (p, regressor_count(premise.groups[0].data))),
        (np.asarray(claim.bound_scale), groups),
        (claim.bound_floor, (*groups, p)),
        (np.array([claim.decay_rate, claim.guarantee]), (2,)),
    ]
    return all(array.shape == shape and np.isfinite(array).all() for array, shape in shapes)


def labels(claim: "Certificate", data: Dataset) -> Iterator[tuple[str, bool]]:
    """That the law which runs is the law which is proved: at this period, on these signals."""
    # A PID without a period has its times in rows.
    period = claim.dt or (1.0 if claim.pid else None)
    yield "period", is_same_period(period, data.dt)
    names = [(claim.state_names, data.state_names), (claim.input_names, data.input_names)]
    yield "order of the signals", all(is_same_order(ours, theirs) for ours, theirs in names)


def facts(
    claim: "Certificate", dynamics: Dynamics, goal: Goal
) -> Iterator[tuple[str, bool | np.bool_]]:
    """The conditions on the loop that need no matrix inequality."""
    yield "rate asked for", claim.decay_rate <= goal.rate
    yield "rate of the filters", claim.decay_rate >= dynamics.hidden_pole
    yield "guarantee", claim.guarantee >= (claim.decay_rate if isinstance(goal, Decay) else 0)
    yield "symmetric P", (claim.lyapunov == claim.lyapunov.T).all()
    yield "PID", claim.pid is None or (claim.gain == dynamics.gain_of(claim.pid, claim.dt)).all()


def group_facts(
    own: GroupClaim, witness: Array, regression: Regression
) -> Iterator[tuple[str, bool | np.bool_]]:
    """Those on one group of the premise, whose data have this ``regression``."""
    group = own.group
    R = own.slack
    widening = own.widening
    yield "multipliers", own.multipliers.min() >= 0
    yield "symmetric R", (R == R.T).all()
    yield "tightening allowed", group.is_tightened or not R.any()
    yield "least scale", widening.scale >= 1
    yield "least floor", widening.floor.min() >= 0
    yield "modest scale", widening.is_modest_in_scale(group, regression)
    yield "modest floor", widening.is_modest_in_floor(group, regression)
    # Without one plant that meets every group, the inequalities could hold and mean nothing.
    yield "witness", explains(group, witness, widening)


@attrs.frozen(eq=False)
class Definite(Generic[Matrix]):
    """``matrix ≻ 0``, where it may be singular along the rows ``singular``."""

    name: str
    matrix: Matrix
    singular: range = range(0)


@attrs.frozen(eq=False)
class OnData(Generic[Matrix]):
    """``diag(Ĥ G Ĥᵀ, 0) + diag(top, -errors, corner) - M P Mᵀ ≻ 0``, with ``Ĥ = diag(H, I)``.

    ``M`` stacks ``known``, ``regressors`` and ``outputs``. ``G`` is summed over the ``groups`` at
    these positions, and ``errors`` is None if they have none.
    """

    name: str
    groups: tuple[int, ...]
    H: Array
    top: Matrix
    errors: Matrix | None
    corner: Matrix
    P: Matrix
    known: Matrix
    regressors: Matrix
    outputs: Matrix
    singular: range


def inequalities(
    claim: "Certificate", premise: Premise, dynamics: Dynamics, goal: Goal, kind: type[Matrix]
) -> Iterator[Definite[Matrix] | OnData[Matrix]]:
    """Every matrix inequality of the goal, in the arithmetic ``kind``."""
    of = kind.of
    n = dynamics.n
    p = dynamics.p
    k = claim.witness.shape[1]
    claims = group_claims(claim, premise)
    closure = dynamics.closure(claim.gain)
    P = of(claim.lyapunov)
    L = of(closure)
    H = of(dynamics.H)
    rate = of(np.array([[claim.decay_rate]]))
    guarantee = of(np.array([[claim.guarantee]]))
    yield Definite("P", P)
    for position, own in enumerate(claims):
        if own.slack.any():
            yield OnData(
                "slack",
                groups=(position,),
                H=np.eye(p),
                top=of(-own.slack),
                errors=None,
                corner=kind.diagonal(0),
                P=kind.diagonal(0),
                known=of(np.zeros((p, 0))),
                regressors=of(np.zeros((k, 0))),
                outputs=kind.diagonal(0),
                singular=range(p + k),
            )
    spent = H @ functools.reduce(operator.add, (_spent(own, kind) for own in claims)) @ H.T
    errors = [
        _errors(own, own.group.errors, kind) for own in claims if own.group.errors is not None
    ]
    decay = OnData(
        "decay",
        groups=tuple(range(len(claims))),
        H=dynamics.H,
        top=P * rate * rate - spent,
        errors=functools.reduce(operator.add, errors) if errors else None,
        corner=kind.diagonal(0),
        P=P,
        known=of(dynamics.known) @ L,
        regressors=of(dynamics.regressors(closure, k)),
        outputs=of(np.zeros((0, n))),
        # A plant enters as [I HΘ], so directions within the regressors alone need no strictness.
        singular=range(n, n + k),
    )
    yield decay
    if isinstance(goal, Decay):
        return
    if not isinstance(goal, Response):
        raise NotImplementedError(f"The goal {type(goal).__name__} has no conditions.")
    Z = of(goal.output) @ L
    E = of(goal.E)
    if isinstance(goal, Limits):
        share = of(np.array([[_odds(claim.decay_rate)]]))
        pushed = E @ of(goal.disturbance) @ E.T * share
        yield attrs.evolve(decay, name="invariance", top=decay.top - pushed)
        start = of(goal.start)
        limits = of(goal.limits[:, None]) * guarantee
        yield Definite("start", P - start @ start.T, range(n))
        room = (limits @ limits.T - Z @ P @ Z.T) * of(np.eye(len(Z)))
        yield Definite("limits", room, range(len(Z)))
        return
    if isinstance(goal, StepCost):
        W = of(goal.weight)
        yield attrs.evolve(decay, name="cost to go", top=P - spent, corner=W, outputs=W @ Z)
        sizes = of(np.diag(np.nextafter(1 / np.diag(goal.weight)[: goal.E.shape[1]], math.inf)))
        cost = P.trace_of_quotient(E @ sizes @ E.T, math.inf)
        yield Definite("step cost", guarantee - cost, range(1))
        return
    gramian = attrs.evolve(decay, name="Gramian", top=P - E @ E.T - spent)
    if isinstance(goal, HInfinityNorm):
        corner = of(np.eye(len(Z))) * guarantee * guarantee
        yield attrs.evolve(gramian, name="bounded real", corner=corner, outputs=Z)
    elif isinstance(goal, ImpulseCost | H2Norm) and claim.by_cost_to_go:
        bound = guarantee * guarantee
        if isinstance(goal, ImpulseCost):
            bound = guarantee
            Z = of(_root_above(goal.weight)) @ Z
        unit = of(np.eye(len(Z)))
        yield attrs.evolve(decay, name="cost to go", top=P - spent, corner=unit, outputs=Z)
        yield Definite("initial cost", bound - P.trace_of_quotient(E @ E.T, math.inf), range(1))
    elif isinstance(goal, ImpulseCost):
        yield gramian
        cost = (of(goal.weight) * (Z @ P @ Z.T)).sum()
        yield Definite("impulse cost", guarantee - cost, range(1))
    elif isinstance(goal, H2Norm):
        yield gramian
        yield Definite("H2 norm", guarantee * guarantee - ((Z @ P) * Z).sum(), range(1))
    else:
        # A new goal must not pass on the conditions of another.
        raise NotImplementedError(f"The goal {type(goal).__name__} has no conditions.")


def _odds(rate: float) -> float:
    """At least ``ρ² / (1 - ρ²)``. A rate of 1 raises ``ZeroDivisionError``, and so fails."""
    square = Fraction(rate) ** 2
    return math.nextafter(float(square / (1 - square)), math.inf)


def _root_above(weight: Array) -> Array:
    """An ``F`` with ``FᵀF ⪰ weight``, for a weight that may be singular.

    On a unit diagonal, a Cholesky factor of order ``n`` errs by about ``n² EPS`` at most (Higham,
    "Accuracy and stability of numerical algorithms"). The diagonal is first raised by far more.
    """
    used = np.diag(weight) > 0
    block = weight[np.ix_(used, used)]
    share = max(_LEAST_RAISE, _RAISE_OVER_ERROR * len(block) ** 2 * EPS)
    return cholesky(block + share * np.diag(np.diag(block))).T @ np.eye(len(weight))[used]


def _weights(own: GroupClaim, kind: type[Matrix]) -> Matrix:
    """For each of a group's bounds, the sum of the multipliers of its constraints, in a row."""
    if isinstance(own.group, Samples):
        return kind.total(own.multipliers)
    return kind.of(own.multipliers[None])


def _spent(own: GroupClaim, kind: type[Matrix]) -> Matrix:
    """``(Στ - tr(S⁻¹R)) S + R``, or ``Σ τ_j S_j`` for blocks, over the widened bounds."""
    of = kind.of
    group = own.group
    p = len(own.slack)
    tau = _weights(own, kind)
    scale = of(np.array([[own.widening.scale]]))
    floor = of(np.diag(own.widening.floor))
    stated = (tau @ of(group.bounds.reshape(-1, p * p))).reshaped(p)
    spent = stated * scale + floor * (tau @ of(group.counts[:, None].astype(np.float64)))
    if not own.slack.any():
        return spent
    S = of(group.bounds[0]) * scale + floor
    R = of(own.slack)
    return spent - S * S.trace_of_quotient(R, -math.inf) + R


def _errors(own: GroupClaim, errors: Array, kind: type[Matrix]) -> Matrix:
    """``Σ τ_j E_j``, widened."""
    total = _weights(own, kind) @ kind.of(errors.reshape(len(errors), -1))
    return total.reshaped(errors.shape[1]) * kind.of(np.array([[own.widening.scale]]))
