"""What a certificate claims for each part of its objective, and for each group of its premise.

A `Certificate` holds the multipliers, slacks and widenings of all groups in flat arrays, as its
file does. The conditions are stated for one part and one group at a time, so this takes them apart.
"""

from typing import Protocol

import attrs
import numpy as np

from ddc._premise.groups import Group
from ddc._premise.premise import Premise
from ddc._proof.widening import Widening
from ddc._support.values import Array, Value, frozen
from ddc.disturbance import DisturbanceModel
from ddc.memory import Memory
from ddc.objectives import Objective, leading
from ddc.pid import Settings


@attrs.frozen(eq=False, repr=False, slots=False, kw_only=True)
class PartProof(Value):
    """The numbers that each part of an objective has for itself. See `Certificate` for them."""

    lyapunov: Array = attrs.field(converter=frozen, repr=False)
    multipliers: Array = attrs.field(converter=frozen, repr=False)
    slack: Array = attrs.field(converter=frozen, repr=False)
    decay_rate: float
    guarantee: float
    by_cost_to_go: bool = attrs.field(default=False, repr=False)

    @classmethod
    def of(cls, claim: "Claim") -> "PartProof":
        """That of the leading part, whose numbers a certificate holds itself."""
        return cls(**{name: getattr(claim, name) for name in attrs.fields_dict(cls)})


class Claim(Protocol):
    """What the check reads of a `Certificate`, beside the fields of a `PartProof`."""

    @property
    def gain(self) -> Array: ...
    @property
    def others(self) -> tuple[PartProof, ...]: ...
    @property
    def objective(self) -> Objective: ...
    @property
    def disturbance(self) -> DisturbanceModel: ...
    @property
    def witness(self) -> Array: ...
    @property
    def bound_scale(self) -> float | Array: ...
    @property
    def bound_floor(self) -> Array: ...
    @property
    def memory(self) -> Memory: ...
    @property
    def pid(self) -> Settings | None: ...
    @property
    def dt(self) -> float | None: ...
    @property
    def omitted(self) -> tuple[int, ...]: ...
    @property
    def ignored(self) -> tuple[int, ...]: ...
    @property
    def load_names(self) -> tuple[str, ...]: ...
    @property
    def state_names(self) -> tuple[str, ...] | None: ...
    @property
    def input_names(self) -> tuple[str, ...] | None: ...


def part_proofs(claim: Claim) -> list[PartProof]:
    """One for each part of the objective, in the order written."""
    proofs = list(claim.others)
    proofs.insert(leading(claim.objective), PartProof.of(claim))
    return proofs


def widenings(claim: Claim, premise: Premise) -> list[Widening]:
    """For a premise of several groups, the scale and the floor have a further first axis."""
    count = len(premise.groups)
    scales = np.reshape(claim.bound_scale, count).tolist()
    floors = claim.bound_floor.reshape(count, -1)
    return [
        Widening(scale, floor[group.bounded_rows])
        for group, scale, floor in zip(premise.groups, scales, floors, strict=True)
    ]


@attrs.frozen(eq=False)
class GroupClaim:
    """One group of the premise, and the numbers that a proof has for it."""

    group: Group
    multipliers: Array
    slack: Array
    widening: Widening

    @property
    def weights(self) -> Array:
        """The multiplier of each transition."""
        return self.group.spread(self.multipliers)


def group_claims(claim: Claim, proof: PartProof, premise: Premise) -> list[GroupClaim]:
    slacks = proof.slack.reshape(len(premise.groups), *proof.slack.shape[-2:])
    multipliers = premise.split(proof.multipliers)
    return list(map(GroupClaim, premise.groups, multipliers, slacks, widenings(claim, premise)))
