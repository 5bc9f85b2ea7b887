"""The plants that a fit by simulation cannot reject, as one constraint on made-up transitions.

One Gauss-Newton step from a stored fit gives an ellipsoid of the coefficients of ``A`` and ``B``.
Those are linear in the ``Θ`` of any memory that is long enough, so the ellipsoid maps exactly.
``path_region`` joins such ellipsoids for several inputs and outputs.
"""

import math

import numpy as np
from numpy.polynomial import polynomial

from ddc._premise.confidence import made_up, quantile, spreading
from ddc._premise.regressors import columns_of, delays, load_count
from ddc._premise.simulation import Linearisation, Simulation
from ddc._premise.timeline import Episode, episodes
from ddc._support.linalg import block_diagonal, chunks, inverse, triangular_factor
from ddc._support.values import Array, Indices
from ddc._transitions import origin, regressor_count
from ddc.constraints import QuadraticConstraint
from ddc.dataset import Dataset
from ddc.errors import DataError
from ddc.memory import Memory

# A coefficient that the fit lacks gets this share of the width that it would have by itself.
_THIN = 1e-2
# The region says next to nothing of an offset or a start, on which no gain acts: they may differ
# from their centres by this many times the output's range.
_WIDE = 1e3
# The noise is taken to be at least this share of the output's spread, so that the rounding errors
# of a simulation cannot move the region.
LEAST_NOISE = 1e-6
# With several paths it is taken to be more. No rig is that linear, and with less noise each path
# would need ever more poles for what the fits of the others leave.
LEAST_NOISE_OF_PATHS = 1e-3
# A column that the others explain up to this share adds nothing to a fit.
_DEPENDENT = 1e-9
# Each experiment has unknowns of its own, so memory grows with the square of their number.
MOST_EXPERIMENTS = 40


class UnsuitedDataError(DataError):
    """The data have no such region, so no certificate is a proof for them."""


def source_of(data: Dataset, fit: Linearisation | None = None) -> tuple[list[Episode], Memory]:
    """The log behind a memory's regression as a ``fit`` sees it, and that memory."""
    memory, log = origin(data) or (Memory(), data)
    if (log.n_states, log.n_inputs) != (1, 1):
        raise UnsuitedDataError(
            f"An OutputErrorRegion is for one input and one output, but the data have "
            f"{log.n_inputs} inputs and {log.n_states} outputs. Use a ConfidenceRegion. If they "
            "are a part of memory.regression(data), pass the whole of it."
        )
    if fit is not None and len(fit.others) != len(log.loads):
        raise UnsuitedDataError(
            f"The fit of this OutputErrorRegion is for {len(fit.others)} loads, but the data have "
            f"{len(log.loads)}."
        )
    return episodes_of(log, memory, bridged=fit is not None and fit.bridged), memory


def episodes_of(log: Dataset, memory: Memory, *, bridged: bool) -> list[Episode]:
    found = episodes(log, memory.stride, bridged=bridged)
    if len(found) > MOST_EXPERIMENTS:
        raise UnsuitedDataError(
            f"An OutputErrorRegion simulates up to {MOST_EXPERIMENTS} runs, but the data have "
            f"{len(found)}. Use the longest of them, or a ConfidenceRegion."
        )
    return found


def simulation_region(data: Dataset, fit: Linearisation, confidence: float) -> QuadraticConstraint:
    """For ``data``, which are the regression of a memory."""
    log, memory = source_of(data, fit)
    if max(fit.order, fit.terms) > memory.order:
        raise UnsuitedDataError(
            f"This fit needs a memory of order {max(fit.order, fit.terms)}, not {memory.order}."
        )
    simulation = simulated(log, fit, delays(memory, 1, 1).item())
    centre, factor = ellipsoid(simulation, memory.order, confidence)
    shift, matrix = to_memory(fit.order, memory)
    plant = shift + matrix @ centre
    return constraint(data, plant[None], inverse(matrix).T @ factor, np.ones(1))


def simulated(log: list[Episode], fit: Linearisation, delay: int) -> Simulation:
    """Raises a DataError unless the fit can be judged on this log."""
    require_rows(log, fit)
    with np.errstate(all="ignore"):
        simulation = Simulation.of(log, fit, delay)
    if not np.isfinite(simulation.residuals).all():
        raise UnsuitedDataError("The fit of this OutputErrorRegion overflows on these data.")
    return simulation


def require_rows(log: list[Episode], fit: Linearisation) -> None:
    """Raise a DataError unless a fit has more rows than unknowns."""
    rows = sum(int(episode.logged[fit.skipped :].sum()) for episode in log) // fit.block
    unknowns = (fit.order + fit.terms + 1) * (1 + len(log)) + 2 * fit.whitening.size
    unknowns += 4 * len(fit.hums) * len(log)
    unknowns += sum((len(path.denominator) + path.terms) * (1 + len(log)) for path in fit.others)
    if rows <= unknowns:
        raise UnsuitedDataError(
            f"The fit has {rows} transitions, which a plant fits exactly whatever the noise was. "
            f"An OutputErrorRegion takes many more than {unknowns}: record a longer run."
        )


def to_memory(order: int, memory: Memory) -> tuple[Array, Array]:
    """``Θ = shift + matrix [α; β]``, for an ``A`` of this order, padded to the memory's."""
    shift, weights = polynomial_map(order, memory)
    places = np.argsort(columns_of(Memory(memory.order), 1, 1).ravel())
    return np.append(shift, 0 * shift)[places], block_diagonal(-weights, weights)[places]


def polynomial_map(order: int, memory: Memory) -> tuple[Array, Array]:
    """An output and its filters get ``shift - weights α``, and an input's get ``weights β``.

    Times ``D = (1 - a q⁻¹)^(ℓ-1)``, a memory's equation reads ``(D - q⁻¹ N_y) y⁺ = N_u u``. Here
    ``N_y`` and ``N_u`` weigh the numerators of its filters by ``Θ``. All is in powers of ``δ``.
    """
    size = memory.order
    a = memory.pole
    lag = [1 - a, a]  # 1 - a q⁻¹
    zero = [1 - a, -1.0]  # q⁻¹ - a
    numerators = [polynomial.polypow(lag, size - 1)]
    for j in range(size - 1):
        chain = polynomial.polymul(
            polynomial.polypow(zero, j), polynomial.polypow(lag, size - 2 - j)
        )
        numerators.append(math.sqrt(1 - a * a) * polynomial.polymul([1.0, -1.0], chain))
    table = np.array([np.pad(each, (0, size - len(each))) for each in numerators])
    weights = inverse(table.T)
    # A running sum divides by q⁻¹ = 1 - δ.
    quotient = np.cumsum(table[0] - np.eye(size + 1)[order, :size])
    return weights @ quotient, weights


def ellipsoid(simulation: Simulation, size: int, confidence: float) -> tuple[Array, Array]:
    """The centre and ``F`` of ``|Fᵀ ([α; β] - centre)| ≤ 1``, with both padded to ``size``."""
    fit = simulation.setting
    slopes = np.vstack([simulation.denominator_columns(size), simulation.numerator_columns(size)])
    free = free_coefficients(fit, size)
    starts = _orthonormal(simulation.columns[fit.terms :])
    own = slopes[free] - slopes[free] @ starts.T @ starts
    norms = np.linalg.norm(slopes, axis=1)
    upper = triangular_factor(own[:, part] for part in chunks(own.shape[1]))
    if not (np.abs(np.diag(upper)) > _DEPENDENT * norms[free]).all():
        raise UnsuitedDataError(
            "The log does not determine a plant of this order: its input must move, and its "
            "output must respond. Lower the order, or record a log with more steps."
        )
    white = inverse(upper.T) @ own
    step = white @ simulation.residuals
    residuals = simulation.residuals - step @ white
    freedom = len(residuals) - len(free) - len(starts) - fit.whitening.size
    spread = np.concatenate([episode.outputs[0] for episode in simulation.episodes]).std()
    least = LEAST_NOISE_OF_PATHS if fit.others else LEAST_NOISE
    noise = math.sqrt(residuals @ residuals / freedom + (least * spread) ** 2)
    centre = np.zeros(2 * size)
    centre[np.r_[: fit.order, size : size + fit.terms]] = [*fit.denominator, *simulation.numerator]
    centre[free] += np.linalg.solve(upper, step)
    factor = np.diag(norms / _THIN)
    factor[np.ix_(free, free)] = upper.T
    return centre, factor / (noise * math.sqrt(quantile(confidence, 1, len(free), freedom)))


def free_coefficients(fit: Linearisation, size: int) -> Indices:
    """The positions of those that the log decides, in ``[α; β]`` with both padded to ``size``."""
    return np.asarray(np.r_[: 0 if fit.is_faint else fit.order, size : size + fit.terms])


def _orthonormal(columns: Array) -> Array:
    """Orthonormal rows with the same span."""
    norms = np.linalg.norm(columns, axis=1, keepdims=True)
    unit = columns / np.where(norms > 0, norms, 1.0)
    upper = triangular_factor(unit[:, part] for part in chunks(unit.shape[1]))
    _, sizes, axes = np.linalg.svd(upper)
    kept = sizes > _DEPENDENT
    return np.asarray(axes[kept] / sizes[kept, None] @ unit)


def constraint(data: Dataset, plant: Array, factor: Array, scales: Array) -> QuadraticConstraint:
    """``‖diag(1 / scales) (Θ - plant) factor‖ ≤ 1``, with room for loads, starts and an offset."""
    k = regressor_count(data)
    signals = np.vstack([data.states, data.inputs])
    others = signals[plant.shape[1] :]
    # A start spans at most 1, while a load has a unit of its own.
    spans = np.ptp(others, axis=1) if load_count(data) else np.ones(len(others))
    radius = _WIDE * float((np.ptp(data.next_states, axis=1) / scales).max())
    regressors = block_diagonal(radius * factor, np.diag(np.where(spans > 0, spans, 1.0)))
    centre = np.pad(plant, ((0, 0), (0, len(others))))
    bound = radius**2 * (np.diag(scales**2) if len(scales) > 1 else scales.item() ** 2)
    if not data.has_offset:
        return QuadraticConstraint(bound, made_up(data, regressors, centre @ regressors))
    # Each transition has the offset, so take k of them whose other regressors add up to zero.
    regressors = math.sqrt(k) * regressors @ spreading(k)[1:]
    means = [each.mean(axis=1, keepdims=True) for each in (data.next_states, signals)]
    following = centre @ regressors + means[0] - centre @ means[1]
    return QuadraticConstraint(k * bound, made_up(data, regressors, following))
