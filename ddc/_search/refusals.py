"""Why there is no certificate, in the user's terms."""

import numpy as np

from ddc._search.conditioning import Conditioned
from ddc._support.values import Array
from ddc.errors import InfeasibleError


def unexcited(conditioned: Conditioned, reason: str, final: bool = True) -> InfeasibleError:
    advice = "This is final. Record data that vary these signals independently."
    if not final:
        advice = (
            "A suitable gain may exist all the same. If an input copies others, leave it out of "
            "the data and let it copy them in the loop too. Otherwise record data that vary these "
            "signals independently."
        )
    return InfeasibleError(
        f"The data never excited a direction: {conditioned.regression.unexcited()} in every "
        f"sample, up to rounding. A plant can do anything along it, and {reason}. "
        f"{_rounding(conditioned) or advice}"
    )


def no_certificate(
    conditioned: Conditioned, rate: float, gain: Array | None, marginal: bool
) -> InfeasibleError:
    stack, regression, rounding = conditioned.stack, conditioned.regression, _rounding(conditioned)
    goal = "stabilises" if rate == 1 else f"gives a decay rate of {rate:g} to"
    subject = "any gain" if gain is None else "this gain"
    parts = [f"There is no certificate that {subject} {goal} every plant consistent with the data."]
    if len(stack) > 1:
        hope = "such a gain may exist" if gain is None else "the gain may work"
        parts.append(f"The test is only sufficient, so {hope} all the same.")
    elif not rounding:
        limit = ", up to numerical precision" if marginal else ""
        parts.append(
            f"For this bound that is final{limit}: the test is exact for a common quadratic "
            "Lyapunov function."
        )
    if marginal:
        parts.append("A certificate with a margin below 1e-6 cannot be ruled out.")
    if regression.dependent:
        parts.append(f"The data never excited a direction: {regression.unexcited()} throughout.")
    if stack.sizes is None and not stack.tighten and stack.data.n_states > 1:
        parts.append("tighten=True is less conservative.")
    advice = "Larger inputs or a sharper bound may help: see ddc.diagnose(data) and noise_margin."
    return InfeasibleError(" ".join([*parts, rounding or advice]))


def _rounding(conditioned: Conditioned) -> str:
    """Advice if the state grew until its rounding errors swamp the earlier samples."""
    sizes = np.abs(conditioned.stack.data.next_states).max(axis=0)
    if not sizes.max() > 1e11 * np.median(sizes[:10]) > 0:
        return ""
    return (
        f"The state ran away to {sizes.max():.2g}, where rounding errors swamp the input: "
        "drop those samples, or use shorter runs."
    )
