"""The minimax fit by gradients alone: for large plants, and for bounds that grow with the plant.

Each round minimises the squares of what the residuals' levels exceed a target by. The gradient
of that is nearly a solution of the dual problem, which gives a lower bound and the next target.
"""

from collections.abc import Callable, Sequence

import attrs
import numpy as np

from ddc._fitting.fit import MinimaxFit, residual_levels
from ddc._fitting.lbfgs import minimise
from ddc._support.linalg import largest, squared_norms
from ddc._support.values import Array

# A round looks at this many samples for each unknown,
_SAMPLES_EACH = 6
# and at this many more.
_LEAST_SAMPLES = 1000
_ITERATIONS = 150
# A round that closes less than this share of the gap to a goal shows that no later one will.
_STALLED = 0.03
# In the lower bound, constraints that are met keep this share of the largest weight.
_LEAST_WEIGHT = 1e-6
# Past this condition number, rounding could pass for proof that no plant fits.
_SOLVABLE = 1e10


@attrs.frozen(eq=False)
class Pull:
    """The levels ``σ²`` of whitened residuals ``X``, and the gradient of their hinge by ``X``."""

    whiten: Array
    X: Array
    levels: Array
    excess: Array
    gradient: Array


@attrs.frozen(eq=False)
class Bounded:
    """Constraints ``D Dᵀ ⪯ I + F Fᵀ`` on a plant ``Δ``, stacked along the first axis.

    Here ``D = whiten [I Δ] vectors`` and ``F = whiten [I Δ] errors``. If ``is_sampled``, the stack
    has one entry, and each of its columns is a constraint by itself. For a bound on some rows,
    ``whiten`` has fewer rows than columns.
    """

    vectors: Array
    whiten: Array
    errors: Array | None = None
    is_sampled: bool = False

    @classmethod
    def samples(cls, vectors: Array, n: int) -> "Bounded":
        """Each column's residual lies in the unit ball."""
        return cls(vectors[None], np.eye(n)[None], is_sampled=True)

    def levels(self, plant: Array) -> Array:
        if self.is_sampled:
            return residual_levels(self.vectors[0], plant, self._whiten(plant)[0])
        return self.pull(plant, 0.0).levels

    def worst(self, levels: Array, count: int) -> "Bounded":
        if not self.is_sampled:
            return self
        return attrs.evolve(self, vectors=self.vectors.take(largest(levels, count), axis=2))

    def _whiten(self, plant: Array) -> Array:
        """For the bounds with what the errors add to them."""
        if self.errors is None:
            return self.whiten
        n = len(plant)
        F = self.whiten @ (self.errors[:, :n] + plant @ self.errors[:, n:])
        units = np.broadcast_to(np.eye(F.shape[1]), (*F.shape[:2], F.shape[1]))
        roots = np.concatenate([units, F], axis=2)
        upper = np.asarray(np.linalg.qr(_transposed(roots), "r"))
        return np.asarray(np.linalg.solve(_transposed(upper), self.whiten), dtype=np.float64)

    def pull(self, plant: Array, target: float) -> Pull:
        n, rank = plant.shape
        whiten = self._whiten(plant)
        X = whiten @ np.hstack([np.eye(n), plant]) @ self.vectors
        if self.is_sampled:
            levels = squared_norms(X[0])
            excess = np.maximum(levels - target, 0)
            return Pull(whiten, X, levels, excess, 4 * excess * X)
        U, sigma, Vt = np.linalg.svd(X, full_matrices=False)
        # A lone bound on the plant pulls as hard as the samples that would settle it.
        weight = max(1.0, rank / len(X))
        excess = np.sqrt(weight) * np.maximum(sigma**2 - target, 0)
        slopes = 4 * np.sqrt(weight) * excess * sigma
        return Pull(whiten, X, sigma[:, 0] ** 2, excess, (U * slopes[:, None]) @ Vt)

    def gradient(self, plant: Array, pull: Pull) -> Array:
        """That of the hinge, by the plant."""
        n = len(plant)
        by_regressors = pull.gradient @ _transposed(self.vectors[:, n:])
        if self.errors is not None:
            F = pull.whiten @ (self.errors[:, :n] + plant @ self.errors[:, n:])
            growth = F @ _transposed(self.errors[:, n:])
            by_regressors -= pull.gradient @ _transposed(pull.X) @ growth
        return np.asarray((_transposed(pull.whiten) @ by_regressors).sum(axis=0))


def _transposed(stack: Array) -> Array:
    return stack.swapaxes(1, 2)


def descend(
    kinds: Sequence[Bounded],
    best: MinimaxFit,
    *,
    enough: float,
    tolerance: float,
    rounds: int,
    tick: Callable[[], None],
) -> MinimaxFit:
    """Improve on ``best`` until its upper bound is ``enough``, or its two bounds meet.

    ``tick`` is called at every step, and may raise to end the search.
    """
    plant = best.correction
    levels = [kind.levels(plant) for kind in kinds]
    # With noise that fills its bound, the best plant stays about this far below it.
    room = min(0.1, plant.shape[1] / sum(map(len, levels)))
    count = _SAMPLES_EACH * plant.size + _LEAST_SAMPLES
    before = np.inf
    for _ in range(rounds):
        if best.upper <= max(enough, best.lower * (1 + tolerance)) or best.lower > enough > 0:
            break
        active = [kind.worst(own, count) for kind, own in zip(kinds, levels, strict=True)]
        target = max(best.lower, enough * (1 - room)) or float(np.concatenate(levels).mean())
        plant, highest = _minimised(active, plant, target, enough, tick)
        levels = [kind.levels(plant) for kind in kinds]
        upper = max(float(own.max()) for own in levels)
        if upper < best.upper:
            best = MinimaxFit(plant, best.lower, upper)
        if highest > enough:
            best = attrs.evolve(best, lower=max(best.lower, _lower_bound(active, plant, target)))
            room /= 4
            if enough and abs(before - upper) < _STALLED * (upper - enough):
                break
        before = upper
    return best


def _minimised(
    kinds: Sequence[Bounded], start: Array, target: float, enough: float, tick: Callable[[], None]
) -> tuple[Array, float]:
    """The plant whose levels exceed ``target`` least, or one that is good ``enough``; its level."""
    unit = np.sqrt(target)
    highest = np.inf

    def hinge(flat: Array) -> tuple[float, Array]:
        nonlocal highest
        tick()
        plant = unit * flat.reshape(start.shape)
        pulls = [kind.pull(plant, target) for kind in kinds]
        highest = max(float(pull.levels.max()) for pull in pulls)
        value = sum(float(np.sum((pull.excess / target) ** 2)) for pull in pulls)
        gradient = np.sum([k.gradient(plant, p) for k, p in zip(kinds, pulls, strict=True)], axis=0)
        return value, gradient.ravel() / unit**3

    found = minimise(hinge, start.ravel() / unit, _ITERATIONS, lambda: highest <= enough)
    hinge(found)
    return unit * found.reshape(start.shape), highest


def _lower_bound(kinds: Sequence[Bounded], plant: Array, target: float) -> float:
    """No plant's largest level is below this.

    Take matrices ``Y`` for which ``Σ ⟨Y, X⟩`` is the same for all plants. That sum is at most the
    largest ``‖X‖`` times the sum of their nuclear norms. The hinge's gradients nearly are such
    matrices, and weighted least squares removes what is left.
    """
    pulls = [kind.pull(plant, target) for kind in kinds]
    most = max(pull.excess.max() for pull in pulls)
    n = len(plant)
    if not most or any(kind.errors is not None or kind.whiten.shape[1] < n for kind in kinds):
        return 0.0
    weighted = []
    moment = np.zeros((plant.shape[1],) * 2)
    for kind, pull in zip(kinds, pulls, strict=True):
        excess = pull.excess if kind.is_sampled else pull.excess[:, :1, None]
        scale = np.linalg.norm(kind.whiten, -2, axis=(1, 2), keepdims=True) ** 2
        weighted.append(kind.vectors[:, n:] * np.maximum(excess / most, _LEAST_WEIGHT) * scale)
        moment += (weighted[-1] @ _transposed(kind.vectors[:, n:])).sum(axis=0)
    if not np.linalg.cond(moment) < _SOLVABLE:
        return 0.0
    left = np.sum([k.gradient(plant, p) for k, p in zip(kinds, pulls, strict=True)], axis=0)
    left = np.linalg.solve(moment, left.T).T
    product = 0.0
    norms = 0.0
    for kind, pull, regressors in zip(kinds, pulls, weighted, strict=True):
        Y = pull.gradient - np.linalg.solve(_transposed(kind.whiten), left[None]) @ regressors
        product += float(np.sum(Y * pull.X))
        sizes = np.sqrt(squared_norms(Y[0])) if kind.is_sampled else np.linalg.svd(Y, False, False)
        norms += float(np.sum(sizes))
    return (max(product, 0.0) / norms) ** 2 if norms else 0.0
