"""Deciding the conditions of a certificate, without a solver and without trusting rounding.

Each matrix inequality is tried in floating point with error bounds first. Only one that is left
open goes to rational arithmetic, which always decides, but is far slower.
"""

import contextlib
import enum
import functools
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import attrs
import numpy as np

from ddc._fitting.regression import Regression
from ddc._premise.premise import Premise
from ddc._premise.runs import without
from ddc._premise.simulation_region import UnsuitedDataError
from ddc._proof.claim import group_claims
from ddc._proof.conditions import (
    Definite,
    OnData,
    facts,
    group_facts,
    inequalities,
    is_well_shaped,
    labels,
)
from ddc._proof.dynamics import Dynamics, extended_size
from ddc._proof.exact import Rational
from ddc._proof.goals import Goal, goal_of
from ddc._proof.interval import Interval
from ddc._proof.moment import Enclosure, Moment
from ddc._proof.witness import Matrix
from ddc._support.linalg import BREAKDOWNS, block_diagonal
from ddc._support.values import Array
from ddc.dataset import Dataset
from ddc.errors import DataError

if TYPE_CHECKING:
    from ddc.certificate import Certificate

# No design has had so many states: its Lyapunov matrix alone would fill gigabytes.
_IMPOSSIBLE_SIZE = 20_000


class Arithmetic(enum.Enum):
    """All three are rigorous. Only `FLOATING` can fail to accept a true claim."""

    FLOATING = "floating point with error bounds"
    MIXED = "that, and rationals for whatever it leaves open"
    EXACT = "rationals throughout"


def verify(claim: "Certificate", data: Dataset, arithmetic: Arithmetic) -> bool:
    return next(failures(claim, data, arithmetic), None) is None


def failures(claim: "Certificate", data: Dataset, arithmetic: Arithmetic) -> Iterator[str]:
    """The names of the conditions that a claim does not meet on these data."""
    size = extended_size(claim.memory, data.n_states, data.n_inputs)
    if claim.gain.ndim != 2 or size > claim.gain.shape[1]:
        # That is known before any matrix of such a size is built.
        if size > _IMPOSSIBLE_SIZE:
            raise DataError(f"{claim.memory!r} has {size} states, which the gain does not act on.")
        yield "shapes"
        return
    yield from (name for name, holds in labels(claim, data) if not holds)
    try:
        data = without(data, claim.omitted)
        names = claim.state_names or data.state_names
        dynamics = Dynamics.of(
            claim.memory, claim.objective, names, data.n_inputs, claim.pid, claim.dt
        )
        goal = goal_of(claim.objective, dynamics)
        remembered = claim.memory.regression(data)
    except DataError:
        yield "shapes"
        return
    shapes = (claim.gain.shape, claim.slack.shape[-2:], data.n_states)
    if shapes != ((dynamics.m, dynamics.n), (dynamics.p, dynamics.p), dynamics.p):
        yield "shapes"
        return
    try:
        premise = Premise.of(claim.disturbance, remembered)
    except UnsuitedDataError:
        yield "shapes"
        return
    yield from Check(premise, dynamics, goal).failures(claim, arithmetic)


@attrs.frozen(eq=False)
class Check:
    """What claims are held against. The groups' ``regressions`` may be given, to save time."""

    premise: Premise
    dynamics: Dynamics
    goal: Goal
    regressions: list[Regression] | None = None

    def failures(self, claim: "Certificate", arithmetic: Arithmetic) -> Iterator[str]:
        """The names of the conditions that fail. A claim is proved only if there are none."""
        if not is_well_shaped(claim, self.premise, self.dynamics):
            yield "shapes"
            return
        try:
            claims = group_claims(claim, self.premise)
            regressions = self.regressions or [Regression.of(own.group.data) for own in claims]
            with np.errstate(all="ignore"):
                found = list(facts(claim, self.dynamics, self.goal))
                for own, regression in zip(claims, regressions, strict=True):
                    found += group_facts(own, claim.witness, regression)
            yield from (name for name, holds in found if not holds)

            @functools.cache
            def moment(groups: tuple[int, ...]) -> Moment:
                return Moment([claims[j] for j in groups], [regressions[j] for j in groups])

            yield from self._failed_inequalities(claim, arithmetic, moment)
        except (DataError, *BREAKDOWNS):
            yield "arithmetic"

    def _failed_inequalities(
        self,
        claim: "Certificate",
        arithmetic: Arithmetic,
        moment: Callable[[tuple[int, ...]], Moment],
    ) -> list[str]:
        """Each one gets the verdict of the quickest arithmetic that has one."""
        arguments = (claim, self.premise, self.dynamics, self.goal)
        verdicts: dict[int, bool | None] = {}
        if arithmetic is not Arithmetic.EXACT:
            with contextlib.suppress(*BREAKDOWNS), np.errstate(all="ignore"):
                items = list(inequalities(*arguments, Interval))
                for j, item in enumerate(items):
                    if isinstance(item, Definite):
                        verdicts[j] = item.matrix.is_positive(item.singular)
                    else:
                        verdicts[j] = _by_enclosure(item, moment(item.groups).enclosure)
                if None not in verdicts.values() or False in verdicts.values():
                    return [item.name for j, item in enumerate(items) if verdicts[j] is False]
        if arithmetic is Arithmetic.FLOATING:
            return ["undecided"]
        failed = []
        for j, exact in enumerate(inequalities(*arguments, Rational)):
            if not (verdicts.get(j) or _in_rationals(exact, moment, arithmetic)):
                failed.append(exact.name)
        return failed


def _in_rationals(
    item: Definite[Rational] | OnData[Rational],
    moment: Callable[[tuple[int, ...]], Moment],
    arithmetic: Arithmetic,
) -> bool:
    """``G`` is summed in rationals only if its enclosure leaves the verdict open."""
    if isinstance(item, Definite):
        return item.matrix.is_positive(item.singular)
    G = moment(item.groups)
    if arithmetic is not Arithmetic.EXACT:
        with contextlib.suppress(*BREAKDOWNS), np.errstate(all="ignore"):
            if (verdict := _by_enclosure(item, G.enclosure)) is not None:
                return verdict
    return _matrix(_with_errors_in_loop(item), G.exact).is_positive(item.singular)


def _by_enclosure(item: OnData[Matrix], enclosure: Enclosure) -> bool | None:
    """Decide after the congruence ``[[I, HΘ₀], [0, W]]``, which turns ``G`` into ``C G Cᵀ``."""
    item = _with_errors_in_loop(item)
    of = item.P.of
    p = item.H.shape[1]
    plant = of(item.H @ enclosure.C[:p, p:])
    W = of(enclosure.C[p:, p:])
    known = item.known + plant @ item.regressors
    regressors = W @ item.regressors
    matrix = _matrix(attrs.evolve(item, known=known, regressors=regressors), of(enclosure.middle))
    lift = _lift(item)
    return matrix.is_positive_within(lift @ enclosure.radius @ lift.T, item.singular)


def _with_errors_in_loop(item: OnData[Matrix]) -> OnData[Matrix]:
    """The same inequality, with ``diag(P, errors)`` for ``P`` and further columns in ``M``."""
    if item.errors is None:
        return item
    k = len(item.errors)

    def widened(rows: Matrix, further: Array) -> Matrix:
        return rows.stack([rows.T, rows.of(further.T)]).T

    return attrs.evolve(
        item,
        errors=None,
        P=item.P.diagonal(item.P, item.errors),
        known=widened(item.known, np.zeros((len(item.known), k))),
        regressors=widened(item.regressors, np.eye(k)),
        outputs=widened(item.outputs, np.zeros((len(item.outputs), k))),
    )


def _matrix(item: OnData[Matrix], G: Matrix) -> Matrix:
    assert item.errors is None
    lift = G.of(_lift(item))
    M = G.stack([item.known, item.regressors, item.outputs])
    diagonal = G.diagonal(item.top, len(item.regressors), item.corner)
    return lift @ G @ lift.T + diagonal - M @ item.P @ M.T


def _lift(item: OnData[Matrix]) -> Array:
    """``Ĥ`` above zero rows for the outputs. A row holds a single 1 at most, so it only copies."""
    return block_diagonal(item.H, np.eye(len(item.regressors)), np.zeros((len(item.outputs), 0)))
