"""Every condition of a certificate, by name, in the letters of docs/method.rst.

The matrices are written once, for either arithmetic.
"""

import math
from collections.abc import Iterator
from typing import Generic, TypeVar

import attrs
import numpy as np

from ddc._fitting.regression import Regression
from ddc._premise.stack import Stack
from ddc._proof.claim import Claim
from ddc._proof.dynamics import Dynamics
from ddc._proof.exact import Rational
from ddc._proof.goals import Decay, Goal, H2Norm, ImpulseCost, PeakGain, Response, StepCost
from ddc._proof.interval import Interval
from ddc._proof.widening import Widening
from ddc._proof.witness import explains
from ddc._support.transitions import is_same_order, is_same_period, regressor_count
from ddc._support.values import Array
from ddc.dataset import Dataset

Matrix = TypeVar("Matrix", Interval, Rational)


def is_well_shaped(claim: Claim, stack: Stack, dynamics: Dynamics) -> bool:
    """Whether the numbers are finite and fit the data, so that the conditions can be stated."""
    n, p = dynamics.n, dynamics.p
    shapes = [
        (claim.gain, (dynamics.m, n)),
        (claim.lyapunov, (n, n)),
        (claim.multipliers, (len(stack),)),
        (claim.slack, (p, p)),
        (claim.witness, (p, regressor_count(stack.data))),
        (claim.bound_floor, (p,)),
        (np.array([claim.decay_rate, claim.guarantee, claim.bound_scale]), (3,)),
    ]
    return all(array.shape == shape and np.isfinite(array).all() for array, shape in shapes)


def labels(claim: Claim, data: Dataset) -> Iterator[tuple[str, bool]]:
    """That the law which runs is the law which is proved: at this period, on these signals."""
    # A PID without a period has its times in rows.
    period = claim.dt or (1.0 if claim.pid else None)
    yield "period", is_same_period(period, data.dt)
    names = [(claim.state_names, data.state_names), (claim.input_names, data.input_names)]
    yield "order of the signals", all(is_same_order(ours, theirs) for ours, theirs in names)


def facts(
    claim: Claim, stack: Stack, dynamics: Dynamics, goal: Goal, regression: Regression
) -> Iterator[tuple[str, bool | np.bool_]]:
    """The conditions that need no matrix inequality."""
    P, R, widening = claim.lyapunov, claim.slack, Widening(claim.bound_scale, claim.bound_floor)
    yield "rate asked for", claim.decay_rate <= goal.rate
    yield "rate of the filters", claim.decay_rate >= dynamics.hidden_pole
    yield "guarantee", claim.guarantee >= (claim.decay_rate if isinstance(goal, Decay) else 0)
    yield "multipliers", claim.multipliers.min() >= 0
    yield "symmetric P", (P == P.T).all()
    yield "symmetric R", (R == R.T).all()
    yield "tightening allowed", not R.any() or (stack.tighten and stack.sizes is None)
    yield "PID", claim.pid is None or (claim.gain == dynamics.gain_of(claim.pid, claim.dt)).all()
    yield "least scale", widening.scale >= 1
    yield "least floor", widening.floor.min() >= 0
    yield "modest scale", widening.is_modest_in_scale(stack, regression)
    yield "modest floor", widening.is_modest_in_floor(stack, regression)
    # Without a plant that explains the data, the inequalities could hold and mean nothing.
    yield "witness", explains(stack, claim.witness, widening)


@attrs.frozen(eq=False)
class Definite(Generic[Matrix]):
    """``matrix ≻ 0``, where it may be singular along the rows ``singular``."""

    name: str
    matrix: Matrix
    singular: range = range(0)


@attrs.frozen(eq=False)
class OnData(Generic[Matrix]):
    """``diag(Ĥ G Ĥᵀ, 0) + diag(top, 0, corner) - M P Mᵀ ≻ 0``, with ``Ĥ = diag(H, I)``.

    ``M`` stacks ``known``, ``regressors`` and ``outputs``.
    """

    name: str
    H: Array
    top: Matrix
    corner: Matrix
    P: Matrix
    known: Matrix
    regressors: Matrix
    outputs: Matrix
    singular: range


def inequalities(
    claim: Claim, stack: Stack, dynamics: Dynamics, goal: Goal, kind: type[Matrix]
) -> Iterator[Definite[Matrix] | OnData[Matrix]]:
    of, n, p, k = kind.of, dynamics.n, dynamics.p, regressor_count(stack.data)
    closure = dynamics.closure(claim.gain)
    P, L, H = of(claim.lyapunov), of(closure), of(dynamics.H)
    rate, guarantee = of(np.array([[claim.decay_rate]])), of(np.array([[claim.guarantee]]))
    yield Definite("P", P)
    if claim.slack.any():
        none = [of(np.zeros((rows, 0))) for rows in (0, 0, p, k, 0)]
        corner, unit, known, regressors, outputs = none
        top = of(-claim.slack)
        yield OnData(
            "slack", np.eye(p), top, corner, unit, known, regressors, outputs, range(p + k)
        )
    spent = H @ _spent(claim, stack, kind) @ H.T
    # A plant enters as [I HΘ], so directions within the regressors alone need no strictness.
    decay = OnData(
        "decay", dynamics.H, P * rate * rate - spent, kind.diagonal(0), P, of(dynamics.known) @ L,
        of(dynamics.regressors(closure, k)), of(np.zeros((0, n))), range(n, n + k),
    )  # fmt: skip
    yield decay
    if not isinstance(goal, Response):
        return
    Z, E = of(goal.output) @ L, of(goal.E)
    if isinstance(goal, StepCost):
        W = of(goal.weight)
        yield attrs.evolve(decay, name="cost to go", top=P - spent, corner=W, outputs=W @ Z)
        sizes = of(np.diag(np.nextafter(1 / np.diag(goal.weight)[: goal.E.shape[1]], math.inf)))
        cost = P.trace_of_quotient(E @ sizes @ E.T, math.inf)
        yield Definite("step cost", guarantee - cost, range(1))
        return
    gramian = attrs.evolve(decay, name="Gramian", top=P - E @ E.T - spent)
    if isinstance(goal, PeakGain):
        corner = of(np.eye(len(Z))) * guarantee * guarantee
        yield attrs.evolve(gramian, name="bounded real", corner=corner, outputs=Z)
    if isinstance(goal, H2Norm):
        yield gramian
        yield Definite("H2 norm", guarantee * guarantee - ((Z @ P) * Z).sum(), range(1))
    if isinstance(goal, ImpulseCost):
        yield gramian
        cost = (of(goal.weight) * (Z @ P @ Z.T)).sum()
        yield Definite("impulse cost", guarantee - cost, range(1))


def _spent(claim: Claim, stack: Stack, kind: type[Matrix]) -> Matrix:
    """``(Στ - tr(S⁻¹R)) S + R``, or ``Σ τ_j S_j`` for blocks, over the widened bounds."""
    of, p = kind.of, stack.data.n_states
    tau = kind.total(claim.multipliers) if stack.sizes is None else of(claim.multipliers[None])
    scale, floor = of(np.array([[claim.bound_scale]])), of(np.diag(claim.bound_floor))
    stated = (tau @ of(stack.bounds.reshape(-1, p * p))).reshaped(p)
    spent = stated * scale + floor * (tau @ of(stack.counts[:, None].astype(np.float64)))
    if not claim.slack.any():
        return spent
    S, R = of(stack.bounds[0]) * scale + floor, of(claim.slack)
    return spent - S * S.trace_of_quotient(R, -math.inf) + R
