"""How often a 95% ConfidenceRegion holds the true plant, in 500 logs of each kind.

Usage: python benchmarks/coverage_rate.py
"""

import itertools

import numpy as np
from measure import HELD_OUT

from ddc import ConfidenceRegion, ConsistentSet, Dataset, Memory

# y(t+1) = Θ [y(t); u(t); y(t-1); u(t-1); 1], and a feedback gain.
ONE = np.array([[1.4, 0.5, -0.55, 0.3, 2.0]]), np.array([[-0.3]])
TWO = (
    np.array([[1.1, 0.2, 0.6, -0.4, 0.0, 0.2, 1.0], [-0.1, 0.7, 0.3, 0.1, -0.2, -0.5, -3.0]]),
    np.array([[-0.3, 0.1]]),
)
NOISES = {
    "normal": lambda rng, shape: rng.standard_normal(shape),
    "uniform": lambda rng, shape: rng.uniform(-1, 1, shape),
    "heavy": lambda rng, shape: rng.standard_t(3, shape),
}


def logs(case, noise, closed, count, length=300, seed=0):
    plant, gain = case
    rng = np.random.default_rng(seed)
    p = len(plant)
    y, u = np.zeros((length + 1, p, count)), rng.standard_normal((length + 1, 1, count))
    d = np.tril(np.full((p, p), 0.3)) @ NOISES[noise](rng, y.shape)
    for t in range(1, length):
        u[t] += closed * gain @ y[t]
        y[t + 1] = plant @ np.vstack([y[t], u[t], y[t - 1], u[t - 1], np.ones(count)]) + d[t]
    return [Dataset.from_trajectory(y[..., j].T, u[..., j].T) for j in range(count)]


def share_held(case, noise, closed, seed):
    A, B, offset = np.hsplit(case[0], [len(case[0]), -1])
    regions = [
        ConsistentSet(Memory(2).regression(log.with_offset()), ConfidenceRegion(0.95))
        for log in logs(case, noise, closed, 500, seed=seed)
    ]
    return np.mean([region.contains(A, B, offset) for region in regions])


if __name__ == "__main__":
    for case, noise, closed in itertools.product((ONE, TWO), NOISES, (False, True)):
        loop = "closed" if closed else "open"
        share = share_held(case, noise, closed, HELD_OUT)
        print(f"{len(case[0])} outputs, {noise} noise, {loop} loop: {share:.1%}")
