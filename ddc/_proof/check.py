"""Deciding the conditions of a certificate, without a solver and without trusting rounding."""

import contextlib
import enum
import functools
from collections.abc import Callable, Iterator

import attrs
import numpy as np

from ddc._fitting.regression import Regression
from ddc._premise.runs import without
from ddc._premise.simulation_region import UnsuitedDataError
from ddc._premise.stack import Stack
from ddc._proof.claim import Claim
from ddc._proof.conditions import (
    Definite,
    Matrix,
    OnData,
    facts,
    inequalities,
    is_well_shaped,
    labels,
)
from ddc._proof.dynamics import Dynamics, extended_size
from ddc._proof.exact import Rational
from ddc._proof.goals import Goal, goal_of
from ddc._proof.interval import Interval
from ddc._proof.moment import Enclosure, exact_moment
from ddc._support.linalg import block_diagonal
from ddc._support.values import Array
from ddc.dataset import Dataset
from ddc.errors import DataError

_BREAKDOWNS = (np.linalg.LinAlgError, ArithmeticError)
# No design has had so many states: its Lyapunov matrix alone would fill gigabytes.
_IMPOSSIBLE_SIZE = 20_000


class Arithmetic(enum.Enum):
    """All three are rigorous. Only `FLOATING` can fail to accept a true claim."""

    FLOATING = "floating point with error bounds"
    MIXED = "that, and rationals for whatever it leaves open"
    EXACT = "rationals throughout"


def verify(claim: Claim, data: Dataset, arithmetic: Arithmetic) -> bool:
    return next(failures(claim, data, arithmetic), None) is None


def failures(claim: Claim, data: Dataset, arithmetic: Arithmetic) -> Iterator[str]:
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
        goal, remembered = goal_of(claim.objective, dynamics), claim.memory.regression(data)
    except DataError:
        yield "shapes"
        return
    shapes = (claim.gain.shape, claim.slack.shape, data.n_states)
    if shapes != ((dynamics.m, dynamics.n), (dynamics.p, dynamics.p), dynamics.p):
        yield "shapes"
        return
    try:
        stack = Stack.of(claim.disturbance, remembered)
    except UnsuitedDataError:
        yield "shapes"
        return
    yield from Check(stack, dynamics, goal).failures(claim, arithmetic)


@attrs.frozen(eq=False)
class Check:
    """What claims are held against. The data's ``regression`` may be given, to save time."""

    stack: Stack
    dynamics: Dynamics
    goal: Goal
    regression: Regression | None = None

    def failures(self, claim: Claim, arithmetic: Arithmetic) -> Iterator[str]:
        if not is_well_shaped(claim, self.stack, self.dynamics):
            yield "shapes"
            return
        try:
            regression = self.regression or Regression.of(self.stack.data)
            with np.errstate(all="ignore"):
                found = list(facts(claim, self.stack, self.dynamics, self.goal, regression))
            yield from (name for name, holds in found if not holds)
            verdicts = self._verdicts(claim, arithmetic, regression)
            yield from (name for name, holds in verdicts.items() if not holds)
        except (DataError, *_BREAKDOWNS):
            yield "arithmetic"

    def _verdicts(
        self, claim: Claim, arithmetic: Arithmetic, regression: Regression
    ) -> dict[str, bool | None]:
        """Each inequality's verdict from the quickest arithmetic that has one."""
        stack, verdicts = self.stack, dict[str, bool | None]()
        weights, enclosure = stack.spread(claim.multipliers), None
        if arithmetic is not Arithmetic.EXACT:
            with contextlib.suppress(*_BREAKDOWNS), np.errstate(all="ignore"):
                enclosure = Enclosure.of(stack.data, weights, regression.congruence())
                for item in inequalities(claim, stack, self.dynamics, self.goal, Interval):
                    verdicts[item.name] = _by_enclosure(item, enclosure)
                if None not in verdicts.values() or False in verdicts.values():
                    return {name: holds for name, holds in verdicts.items() if holds is not None}
        if arithmetic is Arithmetic.FLOATING:
            return {"undecided": None}
        moment = functools.cache(lambda: exact_moment(stack.data, weights))
        for exact in inequalities(claim, stack, self.dynamics, self.goal, Rational):
            if verdicts.get(exact.name) is None:
                verdicts[exact.name] = _in_rationals(exact, enclosure, moment)
        return verdicts


def _in_rationals(
    item: Definite[Rational] | OnData[Rational],
    enclosure: Enclosure | None,
    moment: Callable[[], Rational],
) -> bool:
    """``G`` is summed in rationals only if its enclosure leaves the verdict open."""
    if isinstance(item, Definite):
        return item.matrix.is_positive(item.singular)
    with contextlib.suppress(ArithmeticError):
        if enclosure is not None and (verdict := _by_enclosure(item, enclosure)) is not None:
            return verdict
    return _matrix(item, moment()).is_positive(item.singular)


def _by_enclosure(item: Definite[Matrix] | OnData[Matrix], enclosure: Enclosure) -> bool | None:
    """Decide after the congruence ``[[I, HΘ₀], [0, W]]``, which turns ``G`` into ``C G Cᵀ``."""
    if isinstance(item, Definite):
        return item.matrix.is_positive(item.singular)
    of, p = item.P.of, item.H.shape[1]
    plant, W = of(item.H @ enclosure.C[:p, p:]), of(enclosure.C[p:, p:])
    known, regressors = item.known + plant @ item.regressors, W @ item.regressors
    matrix = _matrix(attrs.evolve(item, known=known, regressors=regressors), of(enclosure.middle))
    lift = _lift(item)
    return matrix.is_positive_within(lift @ enclosure.radius @ lift.T, item.singular)


def _matrix(item: OnData[Matrix], G: Matrix) -> Matrix:
    lift, M = G.of(_lift(item)), G.stack([item.known, item.regressors, item.outputs])
    diagonal = G.diagonal(item.top, len(item.regressors), item.corner)
    return lift @ G @ lift.T + diagonal - M @ item.P @ M.T


def _lift(item: OnData[Matrix]) -> Array:
    """``Ĥ`` above zero rows for the outputs. A row holds a single 1 at most, so it only copies."""
    return block_diagonal(item.H, np.eye(len(item.regressors)), np.zeros((len(item.outputs), 0)))
