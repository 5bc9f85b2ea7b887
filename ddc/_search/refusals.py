"""Why there is no certificate, in the user's terms.

Each message says whether the verdict is final or the test only sufficient, and what to record or
change. Some cases are settled here without a search.
"""

import attrs
import numpy as np

from ddc._fitting.regression import Regression
from ddc._premise.groups import Group, Samples
from ddc._proof.goals import Disc, Goal
from ddc._search import steady_state
from ddc._search.conditioning import Conditioned
from ddc._search.problem import Problem
from ddc._search.specification import Specification
from ddc._support.values import Array
from ddc.dataset import Dataset
from ddc.errors import InfeasibleError

# A state that has grown by this factor leaves its input and noise fewer than five of its sixteen
# digits. On the unstable plants of ddc.plants, verdicts start to flip at 10 to 100 times this.
HARMFUL_GROWTH = 1e11
_OPEN_SIGN = (
    "the sign of the steady-state gain open, and integral action needs it. Record larger or "
    "longer steps, each held until the output settles."
)


def require_possible(specification: Specification, problem: Problem) -> None:
    """Raise an InfeasibleError in the cases that need no search."""
    dynamics = specification.dynamics
    goal = specification.goal
    rate = goal.radius
    if rate <= problem.dynamics.hidden_pole and isinstance(goal, Disc):
        raise InfeasibleError(
            f"The memory's pole, {dynamics.hidden_pole:g}, is not inside the disc, and its filters "
            "are part of the loop that is proved. For this memory that is final, whatever the "
            "gain: choose one whose pole is inside."
        )
    if rate <= problem.dynamics.hidden_pole:
        raise InfeasibleError(
            f"No rate below the memory's pole, {dynamics.hidden_pole:g}, can be proved, since its "
            f"filters are part of the loop's state. For a decay rate of {rate:g}, choose a smaller "
            "pole."
        )
    if _has_errors_in_relations(problem.conditioned):
        reason = "errors in the recorded signals then let it explain any data"
        raise unexcited(specification, problem.conditioned, reason, final=False)
    if unbounded := _rows_without_bound(problem.conditioned):
        raise InfeasibleError(
            f"Nothing in the premise bounds the equation of {unbounded}, so it can do anything. "
            "That is final: add a bound on those rows."
        )
    if dynamics.tracked and steady_state.vanishes(attrs.evolve(problem, dynamics=dynamics)):
        raise InfeasibleError(
            "There is no certificate, and that is final: a plant consistent with the data has no "
            f"steady-state gain to the tracked outputs. So the data leave {_OPEN_SIGN}"
        )


def _has_errors_in_relations(conditioned: Conditioned) -> bool:
    relations = conditioned.regression.relations
    errors = (group.errors for group in conditioned.premise.groups if group.errors is not None)
    return any((relations @ each @ relations.T).any() for each in errors)


def require_moderate_bound(
    specification: Specification, conditioned: Conditioned, witness: Array
) -> None:
    """Settle, without a solver, the case of a bound so huge that solvers break down.

    If a diagonal entry of ``A`` can move by ``±n``, so can the closed loop's trace.
    """
    for k, name in enumerate(conditioned.data.state_names):
        change = np.zeros(witness.shape)
        change[k, k] = specification.dynamics.n
        if all(conditioned.level(witness + s * change) <= 1 for s in (1, -1)):
            raise InfeasibleError(
                f"The bound is so much larger than {name} that no gain stabilises every plant "
                "consistent with the data. This is final. Check the units of the bound."
            ) from None


def unexcited(
    specification: Specification, conditioned: Conditioned, reason: str, final: bool = True
) -> InfeasibleError:
    """For a closed loop that enters a direction of which the data say nothing."""
    advice = "This is final. Record data that vary these signals independently."
    if not final:
        advice = (
            "A suitable gain may exist all the same. If an input is constant or copies others, "
            "leave it out of the data, and let it do the same in the loop. Otherwise record data "
            "that vary these signals independently."
        )
    if specification.memory.order > 1:
        advice += (
            " If the data have no noise, the memory may be longer than the plant's: shorten it."
        )
    return InfeasibleError(
        f"The data never excited a direction: {conditioned.regression.unexcited()} in every "
        f"sample, up to rounding. A plant can do anything along it, and {reason}. "
        f"{runaway(conditioned) or advice}"
    )


def no_certificate(
    specification: Specification, problem: Problem, gain: Array | None, marginal: bool
) -> InfeasibleError:
    """For an LMI that has no solution, or if ``marginal`` none that a solver can resolve."""
    unshifted = attrs.evolve(problem, dynamics=specification.dynamics)
    conditioned = problem.conditioned
    premise = conditioned.premise
    regression = conditioned.regression
    rounding = runaway(conditioned)
    goal = _in_words(specification.goal)
    subject = "any gain" if gain is None else "this gain"
    parts = [f"There is no certificate that {subject} {goal} every plant consistent with the data."]
    if len(premise) > 1 or premise.has_errors or premise.has_rows:
        possibility = "such a gain may exist" if gain is None else "the gain may work"
        parts.append(f"The test is only sufficient, so {possibility} all the same.")
    elif not rounding:
        limit = ", up to numerical precision" if marginal else ""
        parts.append(
            f"For this bound that is final{limit}: the test is exact for a common quadratic "
            "Lyapunov function."
        )
    if marginal:
        parts.append("A certificate with a margin below 1e-6 cannot be ruled out.")
    if specification.dynamics.tracked and steady_state.may_vanish(unshifted):
        parts.append(f"The data may leave {_OPEN_SIGN}")
    if regression.dependent:
        parts.append(f"The data never excited a direction: {regression.unexcited()} throughout.")
    if conditioned.n > 1 and any(map(_could_be_tightened, premise.groups)):
        parts.append("tighten=True is less conservative.")
    advice = "Larger inputs or a sharper bound may help: see ddc.diagnose(data) and noise_margin."
    return InfeasibleError(
        " ".join([*parts, rounding or advice, conditioned.meaning_of_bound]).strip()
    )


def _in_words(goal: Goal) -> str:
    if isinstance(goal, Disc):
        return f"keeps the poles within {goal.radius:g} of {goal.center:g} for"
    return "stabilises" if goal.radius == 1 else f"gives a decay rate of {goal.radius:g} to"


def _rows_without_bound(conditioned: Conditioned) -> str:
    bounded = np.concatenate([group.bounded_rows for group in conditioned.premise.groups])
    return ", ".join(np.delete(conditioned.data.state_names, bounded))


def open_rows(conditioned: Conditioned) -> str:
    """The states whose own groups leave a direction of their equation open, by name."""
    if not conditioned.premise.has_rows:
        return ""
    names = []
    for rows in conditioned.premise.lift.cells:
        own = [group.data for group in conditioned.premise.groups if rows[0] in group.bounded_rows]
        if not own or Regression.of(Dataset.concatenate(own)).dependent:
            names += [conditioned.data.state_names[j] for j in rows]
    return ", ".join(names)


def _could_be_tightened(group: Group) -> bool:
    return isinstance(group, Samples) and group.errors is None and not (group.tighten or group.rows)


def runaway(conditioned: Conditioned) -> str:
    """Advice if the state grew until its rounding errors swamp the earlier samples."""
    sizes = np.abs(conditioned.data.next_states).max(axis=0)
    if not sizes.max() > HARMFUL_GROWTH * np.median(sizes[:10]) > 0:
        return ""
    return (
        f"The state ran away to {sizes.max():.2g}, where rounding errors swamp the input: "
        "drop those samples, or use shorter runs."
    )
