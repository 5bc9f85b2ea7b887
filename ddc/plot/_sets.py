"""Pictures of consistent sets, closed-loop poles and residuals.

They show what a premise allows. Each draws on the user's axes if it is given them, so that several
premises can be compared in one picture.
"""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ddc._premise.groups import Blocks
from ddc._premise.premise import Premise
from ddc._search.conditioning import Conditioned
from ddc._search.consistency import best_fit
from ddc._search.rounding import WidenedGroup
from ddc._search.solvers.runner import Runner, admit, guarded
from ddc._support import checks
from ddc._support.axes import labelled_axes
from ddc._support.linalg import cholesky, inverse
from ddc._support.values import Array
from ddc._transitions import stacked
from ddc.consistent_set import ConsistentSet
from ddc.dataset import Dataset
from ddc.disturbance import DisturbanceModel
from ddc.ellipsoid import MatrixEllipsoid, factors
from ddc.errors import DataError, InconsistentDataError
from ddc.plot._polygon import outline_with_errors, polygon

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
    if data.load_names:
        raise DataError("With loads, the set does not fit in a plane. Try closed_loop_poles.")
    view = None if limits is None else checks.matrix(limits, "limits", (2, 2))
    if view is not None and (view[:, 0] >= view[:, 1]).any():
        raise DataError("limits must be [(lowest A, highest A), (lowest B, highest B)].")
    if consistent_set.is_empty:
        raise InconsistentDataError(
            "No plant explains these data within the bound, so there is no set to draw. "
            "ddc.diagnose(data) gives the smallest bound that fits."
        )
    with guarded():
        conditioned = Conditioned.of(Premise.of(consistent_set.disturbance, data))
    if conditioned.premise.has_errors:
        vertices, extent = outline_with_errors(conditioned, consistent_set)
    else:
        vertices, extent = polygon(conditioned, view)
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
    to the bound. Only the bars have to stay below 1. For ``a & b``, the plant is the best for all
    parts together, and the residuals are shown against each part that is no `Prior`.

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
    with guarded():
        conditioned = Conditioned.of(Premise.of(disturbance, data))
        best = conditioned.plant(best_fit(conditioned, Runner(plants.solver)).correction)
    ax = labelled_axes(ax, "transition", "share of the bound")
    highest = 1.0
    for j in conditioned.noise_groups:
        suffix = f", part {j + 1}" if len(conditioned.noise_groups) > 1 else ""
        drawn = _draw_shares(ax, conditioned.members[j], best, conditioned.regression.plant, suffix)
        highest = max(highest, drawn)
    ax.axhline(1, color="C3", linestyle="--", label="bound")
    ax.set_ylim(0, 1.2 * highest)
    ax.legend(loc="upper right", ncols=4, frameon=False, fontsize="small")
    return ax


def _draw_shares(
    ax: "Axes", member: WidenedGroup, best: Array, least_squares: Array, suffix: str
) -> float:
    """Returns the highest share that it has drawn."""
    shares = _shares(member, best)
    plain = _shares(member, least_squares)
    dots: dict[str, Any] = {"markersize": 4, "rasterized": len(shares) > 10_000}
    ax.plot(shares, ".", label=f"best plant{suffix}", **dots)
    if not suffix and not np.allclose(plain, shares):
        ax.plot(plain, ".", color="0.7", label="least squares", zorder=1, **dots)
    if isinstance(member.group, Blocks):
        edges = np.cumsum([0, *member.group.sizes]) - 0.5
        color = "k" if suffix else "C1"
        levels = member.levels(best)
        ax.hlines(levels, edges[:-1], edges[1:], color, label=f"constraint{suffix}", zorder=3)
    return float(max(shares.max(), plain.max()))


def _shares(member: WidenedGroup, plant: Array) -> Array:
    """One number for each transition, whose mean over a constraint is the share that it uses."""
    group = member.group
    if not isinstance(group, Blocks):
        return member.levels(plant)
    left = np.hstack([np.eye(len(plant)), plant])[group.bounded_rows] @ stacked(group.data)
    shares = []
    for bound, D in zip(member.widening.bounds_for(group, plant), group.split(left), strict=True):
        _, values, rows = np.linalg.svd(inverse(cholesky(bound)) @ D, full_matrices=False)
        shares.append(D.shape[1] * (values[0] * rows[0]) ** 2)
    return np.concatenate(shares)


def _circle() -> Array:
    angles = np.linspace(0, 2 * np.pi, 361)
    return np.array([np.cos(angles), np.sin(angles)])
