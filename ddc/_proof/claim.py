"""What a certificate claims for each group of its premise.

A `Certificate` holds the multipliers, slacks and widenings of all groups in flat arrays, as its
file does. The conditions are stated for one group at a time, so this takes them apart.
"""

from typing import TYPE_CHECKING

import attrs
import numpy as np

from ddc._premise.groups import Group
from ddc._premise.premise import Premise
from ddc._proof.widening import Widening
from ddc._support.values import Array

if TYPE_CHECKING:
    from ddc.certificate import Certificate


@attrs.frozen(eq=False)
class GroupClaim:
    """One group of the premise, and the numbers that a claim has for it."""

    group: Group
    multipliers: Array
    slack: Array
    widening: Widening


def group_claims(claim: "Certificate", premise: Premise) -> list[GroupClaim]:
    """For a premise of several groups, the slack and the widening have a further first axis."""
    count = len(premise.groups)
    p = claim.slack.shape[-1]
    scales = np.reshape(claim.bound_scale, count)
    widenings = map(Widening, scales.tolist(), claim.bound_floor.reshape(count, p))
    slacks = claim.slack.reshape(count, p, p)
    return list(
        map(GroupClaim, premise.groups, premise.split(claim.multipliers), slacks, widenings)
    )
