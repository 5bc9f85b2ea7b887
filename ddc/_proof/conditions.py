"""The conditions that every certificate has, by name, in the letters of docs/method.rst.

They say that ``Γ`` follows from the premise. Those of each objective are in ``goals``. The matrices
are written once, for either arithmetic.
"""

import functools
import math
import operator
from collections.abc import Iterator, Sequence

import numpy as np

from ddc._fitting.regression import Regression
from ddc._premise.groups import Group, Samples
from ddc._premise.premise import Premise
from ddc._proof.claim import Claim, GroupClaim, PartProof
from ddc._proof.dynamics import Dynamics
from ddc._proof.exact import Matrix
from ddc._proof.moment import Enclosure, Moment
from ddc._proof.symbols import Condition, Symbols
from ddc._proof.widening import Widening
from ddc._proof.witness import explains
from ddc._support.linalg import block_diagonal
from ddc._support.values import Array
from ddc._transitions import is_same_order, is_same_period, regressor_count
from ddc.dataset import Dataset

Fact = tuple[str, bool | np.bool_]


def is_well_shaped(
    claim: Claim, proofs: Sequence[PartProof], premise: Premise, dynamics: Dynamics
) -> bool:
    """Whether the numbers are finite and fit the data, so that the conditions can be stated."""
    n = dynamics.n
    p = dynamics.p
    groups = (len(premise.groups),) if len(premise.groups) > 1 else ()
    shapes = [
        (claim.gain, (dynamics.m, n)),
        (claim.witness, (p, regressor_count(premise.groups[0].data))),
        (np.asarray(claim.bound_scale), groups),
        (claim.bound_floor, (*groups, p)),
    ]
    for proof in proofs:
        shapes += [
            (proof.lyapunov, (n, n)),
            (proof.multipliers, (len(premise),)),
            (proof.slack, (*groups, p, p)),
            (np.array([proof.decay_rate, proof.guarantee]), (2,)),
        ]
    return all(array.shape == shape and np.isfinite(array).all() for array, shape in shapes)


def labels(claim: Claim, data: Dataset) -> Iterator[Fact]:
    """That the law which runs is the law which is proved: at this period, on these signals."""
    # A PID without a period has its times in rows.
    period = claim.dt or (1.0 if claim.pid else None)
    yield "period", is_same_period(period, data.dt)
    names = [(claim.state_names, data.state_names), (claim.input_names, data.input_names)]
    names.append((claim.load_names, data.load_names))
    yield "order of the signals", all(is_same_order(ours, theirs) for ours, theirs in names)


def law_facts(claim: Claim, dynamics: Dynamics) -> Iterator[Fact]:
    yield "PID", claim.pid is None or (claim.gain == dynamics.gain_of(claim.pid, claim.dt)).all()


def premise_facts(
    group: Group, widening: Widening, witness: Array, regression: Regression
) -> Iterator[Fact]:
    """Those on one group, whose `Group.restricted` data have this ``regression``."""
    own = group.restricted
    yield "least scale", widening.scale >= 1
    yield "least floor", widening.floor.min() >= 0
    yield "modest scale", widening.is_modest_in_scale(own, regression)
    yield "modest floor", widening.is_modest_in_floor(own, regression)
    # Without one plant that meets every group, the inequalities could hold and mean nothing.
    yield "witness", explains(own, group.part_of(witness), widening)


def proof_facts(proof: PartProof, claims: Sequence[GroupClaim]) -> Iterator[Fact]:
    """Those on the numbers of one part, which has these ``claims`` on the groups."""
    yield "symmetric P", (proof.lyapunov == proof.lyapunov.T).all()
    for own in claims:
        R = own.slack
        yield "multipliers", own.multipliers.min() >= 0
        yield "symmetric R", (R == R.T).all()
        yield "tightening allowed", own.group.is_tightened or not R.any()


def definite_lyapunov(proof: PartProof, kind: type[Matrix]) -> Condition[Matrix]:
    return Condition("P", kind.of(proof.lyapunov))


def slack_within_samples(R: Array, G: Enclosure[Matrix]) -> Condition[Matrix]:
    """Condition (a), ``G - diag(R, 0) ⪰ 0``, for the ``G`` of one group."""
    matrix = G.middle - G.middle.diagonal(G.middle.of(R), len(G.middle) - len(R))
    return Condition("slack", matrix, range(len(matrix)), G.radius)


def symbols(
    gain: Array, proof: PartProof, dynamics: Dynamics, moment: Moment, G: Enclosure[Matrix]
) -> Symbols[Matrix]:
    """``Λ`` and ``M``, after the congruence ``[[I, HΘ₀], [0, W]]`` that goes with that of ``G``."""
    kind = type(G.middle)
    of = kind.of
    p = dynamics.p
    Theta, W = (of(rows) for rows in np.vsplit(G.C[:, p:], [p]))
    k = len(W)
    Gamma = G.middle - kind.diagonal(_sum([_spent(own, kind) for own in moment.claims]), k)
    for own in moment.claims:
        if own.group.errors is not None:
            slots = of(G.C[:, p:]) @ of(moment.lift.regressors(own.group))
            Gamma = Gamma - slots @ _errors(own, own.group.errors, kind) @ slots.T
    # A row of Ĥ holds a single 1 at most, so it only copies.
    H_hat = block_diagonal(dynamics.H, np.eye(k))
    L = dynamics.closure(gain)
    JL = of(dynamics.regressors(L, k))
    M = kind.stack([of(dynamics.known) @ of(L) + of(dynamics.H) @ Theta @ JL, W @ JL])
    return Symbols(
        P=of(proof.lyapunov),
        L=of(L),
        Lambda=Gamma.copied(H_hat),
        radius=None if G.radius is None else H_hat @ G.radius @ H_hat.T,
        M=M,
        decay_rate=proof.decay_rate,
        guarantee=proof.guarantee,
        by_cost_to_go=proof.by_cost_to_go,
    )


def _sum(matrices: list[Matrix]) -> Matrix:
    return functools.reduce(operator.add, matrices)


def _weights(own: GroupClaim, kind: type[Matrix]) -> Matrix:
    """For each of a group's bounds, the sum of the multipliers of its constraints, in a row."""
    if isinstance(own.group, Samples):
        return kind.total(own.multipliers)
    return kind.of(own.multipliers[None])


def _spent(own: GroupClaim, kind: type[Matrix]) -> Matrix:
    """``(Στ - tr(S⁻¹R)) S + R``, or ``Σ τ_j S_j`` for blocks, over the widened bounds."""
    of = kind.of
    group = own.group
    rows = group.bounded_rows
    tau = _weights(own, kind)
    scale = of(np.array([[own.widening.scale]]))
    floor = of(np.diag(own.widening.floor))
    stated = (tau @ of(group.bounds.reshape(len(group.bounds), -1))).reshaped(len(rows))
    spent = stated * scale + floor * (tau @ of(group.counts[:, None].astype(np.float64)))
    if group.rows is not None or not own.slack.any():
        return spent.copied(np.eye(len(own.slack))[:, rows])
    S = of(group.bounds[0]) * scale + floor
    R = of(own.slack)
    return spent - S * S.trace_of_quotient(R, -math.inf) + R


def _errors(own: GroupClaim, errors: Array, kind: type[Matrix]) -> Matrix:
    """``Σ τ_j E_j``, widened."""
    total = _weights(own, kind) @ kind.of(errors.reshape(len(errors), -1))
    return total.reshaped(errors.shape[1]) * kind.of(np.array([[own.widening.scale]]))
