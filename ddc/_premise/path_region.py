"""The region of a plant with several inputs or outputs, each pair of which has a path of its own.

Each path has the ellipsoid of ``simulation_region``, with the other paths to its output left free.
Over a common denominator, an output's equation is a row of a memory's ``Θ``::

    (Π_j A_j) y⁺ = Σ_j (B_j Π_{k≠j} A_k) u_j(t - delay_j)

That row is linear in each path by itself. So its deviation is a sum of products of the paths'
deviations, and one ellipsoid holds all such sums exactly.
"""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from ddc._premise import simulation_region
from ddc._premise.regressors import columns_of, delays, taps
from ddc._premise.simulation import Linearisation, Simulation, shift_polynomial
from ddc._premise.simulation_region import UnsuitedDataError, polynomial_map
from ddc._support.linalg import inverse, upper_factor
from ddc._support.values import Array
from ddc._transitions import origin, with_roles, without_outputs
from ddc.constraints import QuadraticConstraint
from ddc.dataset import Dataset
from ddc.memory import Memory

# Products of several deviations are small, so they may be counted so many times over. The terms of
# first order then need hardly any more room for them.
_PRODUCTS = 20.0
# In the directions that no path can move, the region has this relative width.
_THIN = 1e-5


@attrs.frozen
class PathFits:
    """``rows[i][j]`` is the fit of the path from input ``j`` to output ``i``."""

    rows: tuple[tuple[Linearisation, ...], ...]


@attrs.frozen(eq=False)
class Transfer:
    """The transfer function ``B / A``, as coefficients of the powers of ``δ``."""

    B: Array
    A: Array

    @classmethod
    def of(cls, alpha: Sequence[float] | Array, beta: Sequence[float] | Array) -> "Transfer":
        change = cls.of_change(alpha, beta)
        return cls(change.B, change.A + np.eye(len(alpha) + 1)[-1])

    @classmethod
    def of_change(cls, alpha: Sequence[float] | Array, beta: Sequence[float] | Array) -> "Transfer":
        """What a change of ``α`` and ``β`` adds to ``A`` and ``B``."""
        return cls(np.asarray(beta), np.convolve([1.0, -1.0], alpha))


def order_for(row: Sequence[Linearisation]) -> int:
    """That of the shortest memory which holds the sum of these paths."""
    return sum(fit.order for fit in row) + max(0, *(fit.terms - fit.order for fit in row))


def pair_of(log: Dataset, i: int, j: int) -> Dataset:
    """The single loop from input or load ``j`` to output ``i``. All other signals are its loads."""
    return with_roles(without_outputs(log, [k for k in range(log.n_states) if k != i]), [j])


def plant_of(rows: Sequence[Sequence[Transfer]], memory: Memory) -> Array:
    """The ``Θ`` of a sum of paths for each output."""
    return np.array([_Row(memory, len(rows), i).of(paths) for i, paths in enumerate(rows)])


def simulations(data: Dataset, fits: PathFits) -> list[list[Simulation]]:
    """Those of each path, on the log behind a memory's regression."""
    memory, log = origin(data) or (Memory(), data)
    signals = log.n_inputs + len(log.loads)
    shapes = [[len(fit.others) + 1 for fit in row] for row in fits.rows]
    if shapes != [[signals] * log.n_inputs] * log.n_states:
        raise UnsuitedDataError("The fit of this OutputErrorRegion is for other signals.")
    if (order := max(map(order_for, fits.rows))) > memory.order:
        raise UnsuitedDataError(f"This fit needs a memory of order {order}, not {memory.order}.")
    table = delays(memory, log.n_states, log.n_inputs)

    def simulation(i: int, j: int, fit: Linearisation) -> Simulation:
        episodes = simulation_region.episodes_of(pair_of(log, i, j), memory, bridged=fit.bridged)
        return simulation_region.simulated(episodes, fit, int(table[i, j]))

    return [[simulation(i, j, fit) for j, fit in enumerate(row)] for i, row in enumerate(fits.rows)]


def path_region(data: Dataset, fits: PathFits, confidence: float) -> QuadraticConstraint:
    """For ``data``, which are the regression of a memory.

    If row ``i`` of ``Θ`` deviates by ``x Dᵢ`` with ``|x| ≤ 1``, then for any scales ``sᵢ``
    the deviation ``Δ`` of all rows has ``Δ (Σ DᵢᵀDᵢ / sᵢ²)⁻¹ Δᵀ ⪯ diag(s²)``.
    """
    found = simulations(data, fits)
    memory, _ = origin(data) or (Memory(), data)
    # Bonferroni's inequality.
    each = 1 - (1 - confidence) / sum(map(len, found))
    centres = []
    deviations = []
    scales = []
    for i, own in enumerate(found):
        row = _Row(memory, len(found), i)
        paths, axes = zip(*(_ellipsoid(simulation, each) for simulation in own), strict=True)
        centres.append(row.of(paths))
        scales.append(_scale(own, memory))
        spanning = np.vstack([*_deviations(row, paths, axes), _thin(row, own)])
        deviations.append(spanning / scales[-1])
    factor = inverse(upper_factor(np.vstack(deviations)))
    return simulation_region.constraint(data, np.array(centres), factor, np.array(scales))


@attrs.frozen(eq=False, slots=False)
class _Row:
    """The equation of output ``i`` among ``p``, in a memory."""

    memory: Memory
    p: int
    i: int

    @functools.cached_property
    def _weights(self) -> Array:
        """From a polynomial in ``δ`` to the weights of a signal and its filters."""
        return polynomial_map(1, self.memory)[1]

    def placed(self, polynomials: Sequence[Array]) -> Array:
        """With the first polynomial on the output itself, and the others on its inputs."""
        m = len(polynomials) - 1
        tapped = taps(self.memory, self.p, m)
        own = enumerate(delays(self.memory, self.p, m)[self.i].tolist())
        columns = columns_of(self.memory, self.p, m)
        row = np.zeros(columns.size)
        signals = [self.i, *(self.p + tapped.index(tap) for tap in own)]
        for signal, polynomial in zip(signals, polynomials, strict=True):
            row[columns[signal]] = self._weights[:, : len(polynomial)] @ polynomial
        return row

    def change(self, paths: Sequence[Transfer], known: Array | float = 0.0) -> Array:
        """What these paths add to the row, if their product ``A`` has a ``known`` part."""
        denominators = [path.A for path in paths]
        numerators = [
            _product([path.B, *denominators[:j], *denominators[j + 1 :]])
            for j, path in enumerate(paths)
        ]
        # A running sum divides by q⁻¹ = 1 - δ.
        alpha = np.cumsum(_product(denominators) - known)[:-1]
        return self.placed([-alpha, *numerators])

    def of(self, paths: Sequence[Transfer]) -> Array:
        order = sum(len(path.A) - 1 for path in paths)
        row = self.change(paths, np.eye(order + 1)[-1])
        shift, _ = polynomial_map(order, self.memory)
        row[columns_of(self.memory, self.p, len(paths))[self.i]] += shift
        return row


def _product(polynomials: Sequence[Array]) -> Array:
    return np.asarray(functools.reduce(np.convolve, polynomials))


def _ellipsoid(simulation: Simulation, confidence: float) -> tuple[Transfer, list[Transfer]]:
    """Its centre, and the changes along axes that span it."""
    fit = simulation.setting
    size = max(fit.order, fit.terms)
    centre, factor = simulation_region.ellipsoid(simulation, size, confidence)
    free = simulation_region.free_coefficients(fit, size)
    axes = inverse(factor[np.ix_(free, free)]) @ np.eye(2 * size)[free]
    alpha, beta = slice(fit.order), slice(size, size + fit.terms)
    changes = [Transfer.of_change(axis[alpha], axis[beta]) for axis in axes]
    return Transfer.of(centre[alpha], centre[beta]), changes


def _deviations(
    row: _Row, paths: Sequence[Transfer], axes: Sequence[list[Transfer]]
) -> Iterator[Array]:
    """The rows of ``D``, for the products of the deviations of each subset of the paths.

    By the Cauchy-Schwarz inequality, a sum of ellipsoids with the weights ``w`` lies in the one
    whose axes are theirs times ``√(Σw / w)``.
    """
    m = len(paths)
    total = m + (2**m - 1 - m) / _PRODUCTS
    for count in range(1, m + 1):
        room = math.sqrt(total * (1 if count == 1 else _PRODUCTS))
        for subset in itertools.combinations(range(m), count):
            choices = [axes[j] if j in subset else [paths[j]] for j in range(m)]
            yield from (room * row.change(choice) for choice in itertools.product(*choices))


def _rates(simulations: Sequence[Simulation]) -> Array:
    """How far each pole is from 1. An integrator counts as a lag as long as the log."""
    poles = [np.roots(shift_polynomial(each.setting.denominator)) for each in simulations]
    return np.asarray(np.abs(1 - np.concatenate(poles)) + 1 / len(simulations[0].simulated))


def _spreads(simulation: Simulation) -> tuple[float, float]:
    """Those of the output and of the input."""
    outputs = np.concatenate([episode.outputs[0] for episode in simulation.episodes])
    inputs = np.concatenate([episode.inputs[0] for episode in simulation.episodes])
    return float(outputs.std()), float(inputs.std())


def _scale(simulations: Sequence[Simulation], memory: Memory) -> float:
    """The residual that moves an output by its spread, near where a loop would cross over."""
    frequency = 1 / (2 + 2 * np.mean([simulation.delay for simulation in simulations]))
    filters = math.hypot(1 - memory.pole, frequency) ** (memory.order - 1)
    denominator = float(np.hypot(_rates(simulations), frequency).prod())
    return _spreads(simulations[0])[0] * denominator / filters


def _thin(row: _Row, simulations: Sequence[Simulation]) -> Array:
    """Axes that change each coefficient by a small share of the size that those of ``A`` have."""
    size = row.memory.order
    rates = np.append(_rates(simulations), np.ones(size))[:size]
    envelope = _product([np.array([rate, 1.0]) for rate in rates])[:size]
    units = [1.0, *(y / u for y, u in map(_spreads, simulations))]
    steps = np.diag(np.outer(units, _THIN * envelope).ravel())
    return np.array([row.placed(list(step.reshape(len(units), size))) for step in steps])
