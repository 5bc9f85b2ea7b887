"""Deciding the conditions of a certificate, without a solver and without trusting rounding.

Each matrix inequality is tried in floating point with error bounds first. Only one that is left
open goes to rational arithmetic, which always decides, but is far slower.
"""

import contextlib
import enum
from collections.abc import Callable, Iterator

import attrs
import numpy as np

from ddc._fitting.regression import Regression
from ddc._premise.premise import Premise
from ddc._premise.runs import without
from ddc._premise.simulation_region import UnsuitedDataError
from ddc._proof import conditions
from ddc._proof.claim import Claim, GroupClaim, PartProof, group_claims, part_proofs, widenings
from ddc._proof.dynamics import Dynamics, extended_size
from ddc._proof.exact import Matrix, Rational
from ddc._proof.goals import Goal, goals_of
from ddc._proof.interval import Interval
from ddc._proof.moment import Enclosure, Moment
from ddc._proof.symbols import Condition
from ddc._support.linalg import BREAKDOWNS
from ddc._transitions import without_outputs
from ddc.dataset import Dataset
from ddc.errors import DataError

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
    try:
        data = without_outputs(data, claim.ignored)
        size = extended_size(claim.memory, data.n_states, data.n_inputs)
    except DataError:
        yield "shapes"
        return
    if claim.gain.ndim != 2 or size > claim.gain.shape[1]:
        # That is known before any matrix of such a size is built.
        if size > _IMPOSSIBLE_SIZE:
            raise DataError(f"{claim.memory!r} has {size} states, which the gain does not act on.")
        yield "shapes"
        return
    if len(data.load_names) != len(claim.load_names):
        yield "shapes"
        return
    yield from (name for name, holds in conditions.labels(claim, data) if not holds)
    try:
        data = without(data, claim.omitted)
        names = claim.state_names or data.state_names
        dynamics = Dynamics.of(
            claim.memory, claim.objective, names, data.n_inputs, claim.pid, claim.dt
        )
        goals = goals_of(claim.objective, dynamics)
        remembered = claim.memory.regression(data)
    except DataError:
        yield "shapes"
        return
    if (claim.gain.shape, len(names)) != ((dynamics.m, dynamics.n), data.n_states):
        yield "shapes"
        return
    if claim.witness.shape[:1] != (data.n_states,):
        yield "shapes"
        return
    try:
        premise = Premise.of(claim.disturbance, remembered).with_implied_rows()
    except UnsuitedDataError:
        yield "shapes"
        return
    yield from Check(premise, dynamics, goals).failures(claim, arithmetic)


@attrs.frozen(eq=False)
class Check:
    """What claims are held against. The groups' ``regressions`` may be given, to save time."""

    premise: Premise
    dynamics: Dynamics
    goals: tuple[Goal, ...]
    regressions: list[Regression] | None = None

    def failures(self, claim: Claim, arithmetic: Arithmetic) -> Iterator[str]:
        """The names of the conditions that fail. A claim is proved only if there are none."""
        proofs = part_proofs(claim)
        is_complete = len(proofs) == len(self.goals)
        if not (
            is_complete and conditions.is_well_shaped(claim, proofs, self.premise, self.dynamics)
        ):
            yield "shapes"
            return
        try:
            groups = self.premise.groups
            regressions = self.regressions or [Regression.of(g.restricted.data) for g in groups]
            claims = [group_claims(claim, proof, self.premise) for proof in proofs]
            with np.errstate(all="ignore"):
                facts = list(conditions.law_facts(claim, self.dynamics))
                for group, widening, regression in zip(
                    groups, widenings(claim, self.premise), regressions, strict=True
                ):
                    facts += conditions.premise_facts(group, widening, claim.witness, regression)
                for goal, proof, own in zip(self.goals, proofs, claims, strict=True):
                    facts += goal.facts(proof, self.dynamics)
                    facts += conditions.proof_facts(proof, own)
            yield from dict.fromkeys(name for name, holds in facts if not holds)
            for goal, proof, own in zip(self.goals, proofs, claims, strict=True):
                part = _Part.of(claim, proof, goal, self.dynamics, own, regressions)
                yield from part.failures(arithmetic)
        except (DataError, *BREAKDOWNS):
            yield "arithmetic"


@attrs.frozen(eq=False)
class _Part:
    """The matrix inequalities of one part of the objective.

    ``moment`` is the ``G`` of all groups, and each of ``tightened`` that of one with a slack.
    """

    claim: Claim
    proof: PartProof
    goal: Goal
    dynamics: Dynamics
    moment: Moment
    tightened: list[Moment]

    @classmethod
    def of(
        cls,
        claim: Claim,
        proof: PartProof,
        goal: Goal,
        dynamics: Dynamics,
        claims: list[GroupClaim],
        regressions: list[Regression],
    ) -> "_Part":
        moment = Moment.of(claims, regressions, claim.witness)
        tightened = [
            Moment([own], [regression], claim.witness) if len(moment.claims) > 1 else moment
            for own, regression in zip(claims, regressions, strict=True)
            if own.slack.any()
        ]
        return cls(claim, proof, goal, dynamics, moment, tightened)

    def failures(self, arithmetic: Arithmetic) -> list[str]:
        """Each inequality gets the verdict of the quickest arithmetic that has one."""
        verdicts: dict[int, bool] = {}
        if arithmetic is not Arithmetic.EXACT:
            with contextlib.suppress(*BREAKDOWNS), np.errstate(all="ignore"):
                if (failed := self._decided(Interval, _enclosed, verdicts)) is not None:
                    return failed
        if arithmetic is Arithmetic.FLOATING:
            return ["undecided"]
        if arithmetic is Arithmetic.MIXED:
            # G is summed in rationals only if its enclosure leaves a verdict open.
            with contextlib.suppress(*BREAKDOWNS), np.errstate(all="ignore"):
                if (failed := self._decided(Rational, _enclosed, verdicts)) is not None:
                    return failed
        failed = self._decided(Rational, lambda moment, _: moment.exact, verdicts)
        assert failed is not None
        return failed

    def _decided(
        self,
        kind: type[Matrix],
        summed: Callable[[Moment, type[Matrix]], Enclosure[Matrix]],
        verdicts: dict[int, bool],
    ) -> list[str] | None:
        """Those that fail; None if none does but some are open. It adds to the ``verdicts``."""
        items: list[Condition[Matrix]] = [conditions.definite_lyapunov(self.proof, kind)]
        for moment in self.tightened:
            items.append(
                conditions.slack_within_samples(moment.claims[0].slack, summed(moment, kind))
            )
        G = summed(self.moment, kind)
        items += self.goal.conditions(
            conditions.symbols(self.claim.gain, self.proof, self.dynamics, self.moment, G)
        )
        for j, item in enumerate(items):
            if j not in verdicts and (verdict := item.verdict()) is not None:
                verdicts[j] = verdict
        failed = [item.name for j, item in enumerate(items) if not verdicts.get(j, True)]
        return failed if failed or len(verdicts) == len(items) else None


def _enclosed(moment: Moment, kind: type[Matrix]) -> Enclosure[Matrix]:
    return moment.enclosed(kind)
