"""The plants that a fit by simulation cannot reject, as one constraint on made-up transitions.

One Gauss-Newton step from a stored fit gives an ellipsoid of the coefficients of ``A`` and ``B``.
Those are linear in the ``Θ`` of any memory that is long enough, so the ellipsoid maps exactly.
"""

import math

import numpy as np
from numpy.polynomial import polynomial

from ddc._premise.confidence import made_up, quantile, spreading
from ddc._premise.simulation import Linearisation, Simulation
from ddc._premise.timeline import Episode, episodes
from ddc._support.linalg import block_diagonal, chunks, inverse, triangular_factor
from ddc._support.values import Array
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
    found = episodes(log, memory.stride, bridged=fit is not None and fit.bridged)
    if len(found) > MOST_EXPERIMENTS:
        raise UnsuitedDataError(
            f"An OutputErrorRegion simulates up to {MOST_EXPERIMENTS} runs, but the data have "
            f"{len(found)}. Use the longest of them, or a ConfidenceRegion."
        )
    return found, memory


def simulation_region(data: Dataset, fit: Linearisation, confidence: float) -> QuadraticConstraint:
    """For ``data``, which are the regression of a memory."""
    log, memory = source_of(data, fit)
    if max(fit.order, fit.terms) > memory.order:
        raise UnsuitedDataError(
            f"This fit needs a memory of order {max(fit.order, fit.terms)}, not {memory.order}."
        )
    require_rows(log, fit)
    with np.errstate(all="ignore"):
        simulation = Simulation.of(log, fit, memory.delay)
    if not np.isfinite(simulation.residuals).all():
        raise UnsuitedDataError("The fit of this OutputErrorRegion overflows on these data.")
    centre, factor = _ellipsoid(simulation, memory.order, confidence)
    shift, matrix = to_memory(fit.order, memory)
    return _constraint(data, shift + matrix @ centre, inverse(matrix).T @ factor)


def require_rows(log: list[Episode], fit: Linearisation) -> None:
    """Raise a DataError unless a fit has more rows than unknowns."""
    rows = sum(int(episode.logged[fit.skipped :].sum()) for episode in log) // fit.block
    unknowns = (fit.order + fit.terms + 1) * (1 + len(log)) + 2 * fit.whitening.size
    unknowns += 4 * len(fit.hums) * len(log)
    if rows <= unknowns:
        raise UnsuitedDataError(
            f"The fit has {rows} transitions, which a plant fits exactly whatever the noise was. "
            f"An OutputErrorRegion takes many more than {unknowns}: record a longer run."
        )


def to_memory(order: int, memory: Memory) -> tuple[Array, Array]:
    """``Θ = shift + matrix [α; β]``, for an ``A`` of this order, with both padded to the memory's.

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
    shift = np.append(weights @ quotient, np.zeros(size))
    matrix = block_diagonal(-weights, weights)
    # A memory has y, u, the filters of y, and then those of u.
    places = np.r_[0, size, 1:size, size + 1 : 2 * size]
    return shift[places], matrix[places]


def _ellipsoid(simulation: Simulation, size: int, confidence: float) -> tuple[Array, Array]:
    """The centre and ``F`` of ``|Fᵀ ([α; β] - centre)| ≤ 1``, with both padded to ``size``."""
    fit = simulation.setting
    slopes = np.vstack([simulation.denominator_columns(size), simulation.numerator_columns(size)])
    free = np.r_[: fit.order, size : size + fit.terms]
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
    noise = math.sqrt(residuals @ residuals / freedom + (LEAST_NOISE * spread) ** 2)
    centre = np.zeros(2 * size)
    centre[free] = np.append(fit.denominator, simulation.numerator) + np.linalg.solve(upper, step)
    factor = np.diag(norms / _THIN)
    factor[np.ix_(free, free)] = upper.T
    return centre, factor / (noise * math.sqrt(quantile(confidence, 1, len(free), freedom)))


def _orthonormal(columns: Array) -> Array:
    """Orthonormal rows with the same span."""
    norms = np.linalg.norm(columns, axis=1, keepdims=True)
    unit = columns / np.where(norms > 0, norms, 1.0)
    upper = triangular_factor(unit[:, part] for part in chunks(unit.shape[1]))
    _, sizes, axes = np.linalg.svd(upper)
    kept = sizes > _DEPENDENT
    return np.asarray(axes[kept] / sizes[kept, None] @ unit)


def _constraint(data: Dataset, plant: Array, factor: Array) -> QuadraticConstraint:
    """``|(Θ - plant) factor| ≤ 1``, with room for the starts and the offset that data may have."""
    k = regressor_count(data)
    signals = np.vstack([data.states, data.inputs])
    starts = len(signals) - len(plant)
    radius = _WIDE * float(np.ptp(data.next_states))
    regressors = block_diagonal(radius * factor, np.eye(starts))
    centre = np.append(plant, np.zeros(starts))
    if not data.has_offset:
        following = centre @ regressors
        return QuadraticConstraint(radius**2, made_up(data, regressors, following[None]))
    # Each transition has the offset, so take k of them whose other regressors add up to zero.
    regressors = math.sqrt(k) * regressors @ spreading(k)[1:]
    following = centre @ regressors + data.next_states.mean() - centre @ signals.mean(axis=1)
    return QuadraticConstraint(k * radius**2, made_up(data, regressors, following[None]))
