"""Pictures of consistent sets, closed-loop poles and residuals.

Each function draws on ``ax``, or on a new figure, and returns the axes. They need matplotlib,
which the ``plot`` extra installs.
"""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ddc._fitting.regression import Regression
from ddc._premise.stack import Stack
from ddc._proof.widening import levels
from ddc._search.conditioning import Conditioned
from ddc._search.consistency import best_fit
from ddc._search.solvers.run import Run, admit, guarded
from ddc._support import checks
from ddc._support.axes import labelled_axes
from ddc._support.factors import factors
from ddc._support.linalg import EPS, cholesky, inverse, squared_norms, triangular_factor
from ddc._support.transitions import stacked
from ddc._support.values import Array
from ddc.consistent_set import ConsistentSet
from ddc.dataset import Dataset
from ddc.disturbance import DisturbanceModel
from ddc.ellipsoid import MatrixEllipsoid
from ddc.errors import DataError, InconsistentDataError
from ddc.system import LinearSystem

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["closed_loop_poles", "consistent_set", "ellipsoid", "residuals"]

# An outline may stand out from its set by this share of the set's width.
_SHARPNESS = 1e-4


def consistent_set(
    consistent_set: ConsistentSet,
    ax: "Axes | None" = None,
    *,
    limits: ArrayLike | None = None,
    label: str | None = None,
    color: Any = None,
) -> "Axes":
    """Fill the consistent set of a scalar plant in the ``(A, B)`` plane.

    This is the intersection of all the constraints, not an outer ellipsoid. With an offset, it
    holds the pairs that are consistent for some offset.

    Parameters
    ----------
    consistent_set : ConsistentSet
        For one state and one input. It may be unbounded.
    ax : matplotlib.axes.Axes, optional
    limits : (2, 2) array_like, optional
        The view, as ``[(lowest A, highest A), (lowest B, highest B)]``. By default it grows to
        hold the set, or a stretch of an unbounded one.
    label : str, optional
        For the legend.
    color : matplotlib color, optional

    Raises
    ------
    DataError
        If the plant is not scalar.
    InconsistentDataError
        If the set is empty.

    Examples
    --------
    >>> import ddc
    >>> noise = ddc.InstantaneousBound(1.0)
    >>> data = ddc.plants.scalar().experiment(50, noise, seed=0)
    >>> ax = ddc.plot.consistent_set(ddc.ConsistentSet(data, noise), label="instantaneous")
    >>> ax.get_xlabel(), ax.get_ylabel()
    ('A', 'B')
    """
    data = checks.instance(consistent_set, ConsistentSet, "consistent_set").data
    if (data.n_states, data.n_inputs) != (1, 1):
        raise DataError(
            f"consistent_set must have one state and one input to fit in a plane, but has "
            f"{data.n_states} and {data.n_inputs}. Try closed_loop_poles."
        )
    view = None if limits is None else checks.matrix(limits, "limits", (2, 2))
    if view is not None and (view[:, 0] >= view[:, 1]).any():
        raise DataError("limits must be [(lowest A, highest A), (lowest B, highest B)].")
    if consistent_set.is_empty:
        raise InconsistentDataError(
            "No plant explains these data within the bound, so there is no set to draw. "
            "ddc.diagnose(data) gives the smallest bound that fits."
        )
    vertices, extent = _polygon(Stack.of(consistent_set.disturbance, data), view)
    ax = labelled_axes(ax, "A", "B")
    # Autoscaling sees the extent only, since an unbounded set is drawn far beyond the view.
    (patch,) = ax.fill(*extent, label=label, **({} if color is None else {"color": color}))
    patch.set_xy(vertices)
    shade = patch.get_facecolor()
    patch.set(edgecolor=shade, facecolor=(shade, 0.3), linewidth=1.2)
    if np.all(np.ptp(vertices, axis=0) <= 1e-10 * np.abs(vertices).max(axis=0)):
        ax.plot(*vertices[0], "o", color=shade)  # Exact data leave a single plant.
    if view is not None:
        ax.set(xlim=view[0], ylim=view[1])
    return ax


def ellipsoid(
    ellipsoid: MatrixEllipsoid,
    ax: "Axes | None" = None,
    *,
    label: str | None = None,
    color: Any = None,
) -> "Axes":
    """Outline an ellipsoid of ``2×1`` matrices, such as a scalar plant's ``[A B]ᵀ``.

    Parameters
    ----------
    ellipsoid : MatrixEllipsoid
    ax : matplotlib.axes.Axes, optional
    label : str, optional
        For the legend.
    color : matplotlib color, optional

    Examples
    --------
    >>> import ddc
    >>> disc = ddc.MatrixEllipsoid([[0.5], [0.5]], [[1.0, 0.0], [0.0, 1.0]], 1.0)
    >>> len(ddc.plot.ellipsoid(disc).lines)
    1
    """
    shape = checks.instance(ellipsoid, MatrixEllipsoid, "ellipsoid").center.shape
    if shape != (2, 1):
        raise DataError(f"ellipsoid must hold matrices of shape (2, 1), not {shape}.")
    left, right = factors(ellipsoid)
    outline = ellipsoid.center + left @ _circle() * right
    ax = labelled_axes(ax, "A", "B")
    ax.plot(*outline, label=label, color=color)
    return ax


def closed_loop_poles(
    consistent_set: ConsistentSet,
    gain: ArrayLike,
    ax: "Axes | None" = None,
    *,
    count: int = 200,
    seed: checks.Seed = 0,
    label: str | None = None,
    color: Any = None,
) -> "Axes":
    """Mark the eigenvalues of ``A + B K`` for sampled plants, with the unit circle.

    The plants come from `ConsistentSet.sample`, so each lies in the set itself and not merely in
    an ellipsoid around it. A sample can miss the worst plant: only a certificate covers them all.

    Parameters
    ----------
    consistent_set : ConsistentSet
        Bounded and not empty.
    gain : (m, n) array_like
        ``K`` in ``u = K x``.
    ax : matplotlib.axes.Axes, optional
    count : int
        How many plants to draw.
    seed : int or numpy.random.Generator, optional
    label : str, optional
        For the legend.
    color : matplotlib color, optional

    Examples
    --------
    >>> import ddc
    >>> noise = ddc.InstantaneousBound(0.1)
    >>> data = ddc.plants.third_order().experiment(100, noise, seed=0)
    >>> gain = ddc.RobustStabilizer(noise).design(data).gain
    >>> ax = ddc.plot.closed_loop_poles(ddc.ConsistentSet(data, noise), gain, count=20)
    >>> len(ax.collections[0].get_offsets())
    60
    """
    data = checks.instance(consistent_set, ConsistentSet, "consistent_set").data
    K = checks.gain(gain, (data.n_inputs, data.n_states))
    plants = consistent_set.sample(checks.integer(count, "count"), seed)
    poles = np.linalg.eigvals([plant.A + plant.B @ K for plant in plants]).ravel()
    ax = labelled_axes(ax, "real part", "imaginary part")
    ax.plot(*_circle(), color="0.4", linewidth=0.8)
    ax.scatter(poles.real, poles.imag, s=8, alpha=0.5, linewidths=0, label=label, color=color)
    ax.set_aspect("equal")
    return ax


def residuals(data: Dataset, disturbance: DisturbanceModel, ax: "Axes | None" = None) -> "Axes":
    """Show the share of the bound that each transition's residual uses.

    For a bound on every step the share is ``|d|² / epsilon``, or ``dᵀ epsilon⁻¹ d``, for the plant
    whose largest share is smallest: a point above 1 means that no plant meets the bound. That plant
    spreads its errors evenly, so the least-squares residuals, in which faults stand out, are
    drawn behind in grey.

    Where a constraint covers several transitions, a bar gives the share that they use together.
    It is the mean of their points, which show the residuals in the direction that comes closest
    to the bound. Only the bars have to stay below 1.

    Parameters
    ----------
    data : Dataset
    disturbance : DisturbanceModel
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> import ddc
    >>> noise = ddc.InstantaneousBound(0.1)
    >>> data = ddc.plants.third_order().experiment(100, noise, seed=0)
    >>> ax = ddc.plot.residuals(data, noise)
    >>> bool(ax.lines[0].get_ydata().max() <= 1)
    True
    """
    plants = ConsistentSet(data, disturbance)
    admit(plants.solver, data)
    stack = Stack.of(disturbance, data)
    with guarded():
        conditioned = Conditioned.of(stack)
        best = conditioned.plant(best_fit(conditioned, Run(plants.solver)).correction)
    bounds = conditioned.widening.bounds(stack)
    shares, plain = (
        _shares(stack, plant, bounds) for plant in (best, conditioned.regression.plant)
    )
    ax = labelled_axes(ax, "transition", "share of the bound")
    dots: dict[str, Any] = {"markersize": 4, "rasterized": len(shares) > 10_000}
    ax.plot(shares, ".", label="best plant", **dots)
    if not np.allclose(plain, shares):
        ax.plot(plain, ".", color="0.7", label="least squares", zorder=1, **dots)
    if stack.sizes is not None:
        edges = np.cumsum([0, *stack.sizes]) - 0.5
        ax.hlines(
            levels(stack, best, bounds), edges[:-1], edges[1:], "C1", label="constraint", zorder=3
        )
    ax.axhline(1, color="C3", linestyle="--", label="bound")
    ax.set_ylim(0, 1.2 * max(1.0, shares.max(), plain.max()))
    ax.legend(loc="upper right", ncols=4, frameon=False, fontsize="small")
    return ax


def _shares(stack: Stack, plant: Array, bounds: Array) -> Array:
    """One number for each transition, whose mean over a constraint is the share that it uses."""
    if stack.sizes is None:
        return levels(stack, plant, bounds)
    left = np.hstack([np.eye(len(plant)), plant]) @ stacked(stack.data)
    shares = []
    for bound, D in zip(bounds, stack.split(left), strict=True):
        _, values, rows = np.linalg.svd(inverse(cholesky(bound)) @ D, full_matrices=False)
        shares.append(D.shape[1] * (values[0] * rows[0]) ** 2)
    return np.concatenate(shares)


def _circle() -> Array:
    angles = np.linspace(0, 2 * np.pi, 361)
    return np.array([np.cos(angles), np.sin(angles)])


def _polygon(stack: Stack, view: Array | None) -> tuple[Array, Array]:
    """The vertices of a scalar plant's consistent set, and the ranges of A and B worth showing.

    A box is cut down by tangents to the constraints that its vertices break. That is exact for
    strips and as sharp for a tiny set as for a large one, which no grid is.
    """
    regression = Regression.of(stack.data)
    center = regression.plant[0, :2]
    radii = np.sqrt(stack.bounds[:, 0, 0] + stack.counts * regression.rounding**2)
    vectors = stacked(stack.data)
    vectors[0] += regression.plant[0] @ vectors[1:]
    # Constraint j reads |[1 δ] blocks[j]| ≤ 1, for the difference δ from the least-squares plant.
    blocks = vectors.T[:, :, None]
    if stack.sizes is not None:
        blocks = np.array([triangular_factor([part]).T for part in stack.split(vectors)])
    blocks = blocks / radii[:, None, None]
    # The sum of all constraints is an ellipse around the set, if the data excite both directions.
    energy = np.mean(np.broadcast_to(radii**2, len(stack))) * len(stack) / len(stack.data)
    reach = 1.5 * np.sqrt(energy * squared_norms(regression.whitener[:, :2]))
    extent = None
    if regression.dependent:
        nearest = LinearSystem.fit(stack.data)
        middle, half = np.append(nearest.A, nearest.B), max(1.0, reach.max())
        extent = middle[:, None] + [-half, half] if view is None else view
        reach = 100 * np.abs(extent - center[:, None]).max(axis=1)
    vertices = reach * np.array([[-1.0, -1.0], [1.0, -1.0], [1.0, 1.0], [-1.0, 1.0]])
    for _ in range(100):
        before = vertices
        for cut in _tangents(blocks, vertices):
            # Exact data can leave a line, which cuts within rounding would only fray.
            rounding = 100 * EPS * (1 + abs(cut[0]) + np.abs(vertices).max(0) @ np.abs(cut[1:]))
            vertices = _clipped(vertices, cut[0] + vertices @ cut[1:] - 1 - rounding)
        if vertices is before or len(vertices) > 2000:
            break
    vertices = vertices + center
    if extent is None:
        extent = np.column_stack([vertices.min(axis=0), vertices.max(axis=0)])
    return vertices, extent


def _tangents(blocks: Array, vertices: Array) -> Array:
    """For each vertex, the valid inequality ``cut @ [1, δA, δB] ≤ 1`` that it breaks most."""

    def worst(*offset: Array) -> Array:
        points = np.column_stack([np.ones(len(vertices)), vertices, *offset])
        left = np.tensordot(points, blocks, axes=(1, 1))
        j = (left**2).sum(axis=2).argmax(axis=1)
        D = left[np.arange(len(points)), j]
        D /= np.maximum(np.linalg.norm(D, axis=1, keepdims=True), 1e-300)
        return np.asarray(np.einsum("vpk,vk->vp", blocks[j], D))

    if blocks.shape[1] == 3:
        return worst()
    # Bisect for the best offset, then mix the tangents on its two sides so that it drops out.
    at_zero = worst(np.zeros(len(vertices)))
    level = at_zero[:, 0] + (at_zero[:, 1:3] * vertices).sum(axis=1)
    high = 2 * (1 + level) / np.linalg.norm(blocks[:, 3], axis=1).min()
    low = -high
    for _ in range(45):
        middle = (low + high) / 2
        rising = worst(middle)[:, 3] > 0
        low, high = np.where(rising, low, middle), np.where(rising, middle, high)
    falling, climbing = worst(low), worst(high)
    span = np.maximum(climbing[:, 3:] - falling[:, 3:], 1e-300)
    return np.asarray((climbing[:, 3:] * falling - falling[:, 3:] * climbing)[:, :3] / span)


def _clipped(vertices: Array, excess: Array) -> Array:
    """The part of a convex polygon where ``excess``, an affine function, is not positive."""
    if excess.max() <= _SHARPNESS * np.ptp(excess) or len(vertices) == 1:
        return vertices
    if excess.min() >= 0:  # The bound is met with equality, by one plant.
        return vertices[[excess.argmin()]]
    following, next_excess = np.roll(vertices, -1, axis=0), np.roll(excess, -1)
    crossed = (excess > 0) != (next_excess > 0)
    share = excess / np.where(crossed, excess - next_excess, 1.0)
    crossings = vertices + share[:, None] * (following - vertices)
    return np.stack([vertices, crossings], axis=1)[np.column_stack([excess <= 0, crossed])]
