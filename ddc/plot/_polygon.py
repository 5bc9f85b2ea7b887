"""The consistent set of a scalar plant, as a polygon.

A box is cut down by tangents to the constraints that its vertices break, as in a cutting-plane
method. That is exact for strips, and as sharp for a tiny set as for a large one, which no grid is.

References
----------
Sutherland and Hodgman, "Reentrant polygon clipping", for each cut.
"""

import numpy as np

from ddc._premise.groups import Blocks
from ddc._search.conditioning import Conditioned
from ddc._search.consistency import best_fit
from ddc._search.rounding import WidenedGroup
from ddc._search.solvers.runner import Runner
from ddc._support.linalg import EPS, squared_norms, triangular_factor
from ddc._support.values import Array
from ddc._transitions import stacked
from ddc.consistent_set import ConsistentSet
from ddc.errors import DataError
from ddc.system import LinearSystem

# An outline may stand out from its set by this share of the set's width.
_SHARPNESS = 1e-4
# One for each degree.
_RAYS = 360


def outline_with_errors(conditioned: Conditioned, plants: ConsistentSet) -> tuple[Array, Array]:
    """Like `polygon`, for a set that need not be convex: its edge as seen from a plant within."""
    if conditioned.data.has_offset:
        raise DataError(
            "A set with errors in the recorded signals is drawn only for data without an offset."
        )
    ellipsoid = plants.ellipsoid()
    inside = conditioned.plant(best_fit(conditioned, Runner(plants.solver)).correction)[0]
    angles = np.linspace(0, 2 * np.pi, _RAYS, endpoint=False)
    # No ray within the ellipsoid is longer than its diameter.
    rays = 2 * np.column_stack([np.cos(angles), np.sin(angles)]) @ ellipsoid.P * ellipsoid.Q**0.5
    vertices = []
    for ray in rays:
        low = 0.0
        high = 1.0
        while high - low > _SHARPNESS:
            middle = (low + high) / 2
            if conditioned.level((inside + middle * ray)[None]) <= 1:
                low = middle
            else:
                high = middle
        vertices.append(inside + low * ray)
    return np.array(vertices), np.column_stack([np.min(vertices, 0), np.max(vertices, 0)])


def _blocks(member: WidenedGroup, plant: Array, width: int) -> Array:
    """Constraint ``j`` reads ``|[1 δ] blocks[j]| ≤ 1``, for the difference ``δ`` from the plant."""
    group = member.group
    radii = np.sqrt(group.bounds[:, 0, 0] + group.counts * member.regression.rounding**2)
    vectors = stacked(group.data)
    vectors[0] += plant[0] @ vectors[1:]
    blocks = vectors.T[:, :, None]
    if isinstance(group, Blocks):
        blocks = np.array([triangular_factor([part]).T for part in group.split(vectors)])
    return np.pad(blocks / radii[:, None, None], ((0, 0), (0, 0), (0, width - blocks.shape[2])))


def polygon(conditioned: Conditioned, view: Array | None) -> tuple[Array, Array]:
    """The vertices of a scalar plant's consistent set, and the ranges of A and B worth showing."""
    regression = conditioned.regression
    terms = conditioned.terms
    center = regression.plant[0, :2]
    has_blocks = any(isinstance(group, Blocks) for group in conditioned.premise.groups)
    width = 1 + regression.plant.size if has_blocks else 1
    blocks = np.concatenate([_blocks(m, regression.plant, width) for m in conditioned.members])
    # The sum of all constraints is an ellipse around the set, if the data excite both directions.
    energy = conditioned.noise_root[0, 0] ** 2 * terms.bounds[: terms.group_count, 0, 0].sum()
    reach = 1.5 * np.sqrt(energy * squared_norms(regression.whitener[:, :2]))
    extent = None
    if regression.dependent:
        nearest = LinearSystem.fit(regression.data)
        middle = np.append(nearest.A, nearest.B)
        half = max(1.0, reach.max())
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
    on_offset = np.linalg.norm(blocks[:, 3], axis=1)
    high = 2 * (1 + level) / on_offset[on_offset > 0].min(initial=np.inf)
    low = -high
    for _ in range(45):
        middle = (low + high) / 2
        rising = worst(middle)[:, 3] > 0
        low = np.where(rising, low, middle)
        high = np.where(rising, middle, high)
    falling = worst(low)
    climbing = worst(high)
    span = np.maximum(climbing[:, 3:] - falling[:, 3:], 1e-300)
    mixed = (climbing[:, 3:] * falling - falling[:, 3:] * climbing) / span
    # The tangent of a prior has no offset in it to begin with.
    return np.where(falling[:, 3:] == 0, falling, mixed)[:, :3]


def _clipped(vertices: Array, excess: Array) -> Array:
    """The part of a convex polygon where ``excess``, an affine function, is not positive."""
    if excess.max() <= _SHARPNESS * np.ptp(excess) or len(vertices) == 1:
        return vertices
    if excess.min() >= 0:  # The bound is met with equality, by one plant.
        return vertices[[excess.argmin()]]
    following = np.roll(vertices, -1, axis=0)
    next_excess = np.roll(excess, -1)
    crossed = (excess > 0) != (next_excess > 0)
    share = excess / np.where(crossed, excess - next_excess, 1.0)
    crossings = vertices + share[:, None] * (following - vertices)
    return np.stack([vertices, crossings], axis=1)[np.column_stack([excess <= 0, crossed])]
