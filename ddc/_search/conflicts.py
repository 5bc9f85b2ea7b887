"""Why the parts of an objective have no common gain, in the user's terms."""

import itertools
from collections.abc import Sequence

from ddc._proof.goals import Goal
from ddc._support.values import Array
from ddc._support.wording import rounded_up
from ddc.errors import InfeasibleError


def require_common_poles(goals: Sequence[Goal]) -> None:
    """Raise an InfeasibleError if the discs of two goals have no point in common."""
    for a, b in itertools.combinations(goals, 2):
        if abs(a.center - b.center) > a.radius + b.radius:
            raise InfeasibleError(
                f"{a.name} and {b.name} conflict: no pole can lie in both their discs. That is "
                "final, whatever the data. Widen one of them."
            )


def of_one_part(goal: Goal, error: InfeasibleError, gain: Array | None) -> InfeasibleError:
    subject = "even by itself" if gain is None else "for this gain"
    return InfeasibleError(f"{goal.name} has no certificate {subject}. {error}")


def above_level(goal: Goal, guarantee: float, gain: Array | None) -> InfeasibleError:
    subject = "any gain" if gain is None else "this gain"
    return InfeasibleError(
        f"{goal.name} needs a guarantee of at most {goal.level:g}, but the least that was found "
        f"for {subject} is {rounded_up(guarantee)}. That is not final, since a guarantee is only "
        "an upper bound. Loosen it, or record data that leave fewer plants."
    )


def between(goals: Sequence[Goal], *, has_pattern: bool) -> InfeasibleError:
    names = [goal.name for goal in goals]
    *others, last = [*names, "the pattern"] if has_pattern else names
    return InfeasibleError(
        f"{', '.join(others)} and {last} conflict: no gain was found that meets them together, "
        "although no objective among them fails by itself. That is not final, since the search "
        "is local and the test only sufficient. Loosen one of them, or record data that leave "
        "fewer plants."
    )
