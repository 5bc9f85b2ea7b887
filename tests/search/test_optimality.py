"""A sharper true bound must never do worse, and "optimal" must mean it."""

import numpy as np
import pytest
import scipy.linalg
from sweeps import swept

import ddc
from ddc import InstantaneousBound, RobustStabilizer


def with_a_delay_state(scale=1.0, idle_input=False):
    """The third state is the previous input, so it has no noise at all."""
    rng = np.random.default_rng(0)
    plant = ddc.LinearSystem([[0.9, 0.3, 1], [0, 0.8, 0.5], [0, 0, 0]], [[0], [0], [1]])
    noise = rng.standard_normal((3, 300)) * [[1], [1], [0]]
    noise *= 2 * np.sqrt(rng.random(300)) / np.linalg.norm(noise, axis=0)
    data = plant.simulate(rng.standard_normal(300), noise)
    inputs = np.vstack([data.inputs, 0 * data.inputs][: 1 + idle_input])
    return ddc.Dataset(scale * data.states, scale * inputs, scale * data.next_states)


@pytest.mark.parametrize(("scale", "idle_input"), [(1, False), (100, True), (1e6, False)])
def test_rounding_in_one_state_does_not_widen_the_bound_of_the_others(scale, idle_input):
    data, costs = with_a_delay_state(scale, idle_input), []
    for radius in (1e-4, 1e-6, 1e-11, 1e-12, 1e-30):
        bound = InstantaneousBound(np.diag([2 * scale, 2 * scale, radius]) ** 2)
        controller = RobustStabilizer(bound, ddc.LQR(1, 1)).design(data)
        assert controller.certificate.slack.any()
        assert controller.certificate.verify(data, exact=True)
        costs.append(controller.guarantee)
    assert max(costs) <= 1.001 * costs[0]


def chain(n, period):
    exponential = scipy.linalg.expm(period * np.eye(n + 1, k=1))
    return ddc.LinearSystem(exponential[:n, :n], exponential[:n, n:])


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.sweep
def test_a_sharper_bound_or_tightening_never_costs_more(seed):
    """Integrator chains with little or no weight on the input, some with an exact state."""
    rng = np.random.default_rng(seed)
    n, radius = rng.integers(2, 5), 10 ** rng.uniform(-7, -3)
    radii = radius * np.append(np.ones(n - 1), 1e-9 if seed % 4 == 0 else 1.0)
    plant = chain(n, 10 ** rng.uniform(-2.3, -0.5))
    data = plant.experiment(100, InstantaneousBound(np.diag(radii**2)), seed=rng, restart_every=1)
    C, D, E = np.eye(2, n) * [[1], [0]], [[0], [rng.choice([0, 0, 1e-4, 1e-2])]], np.ones((n, 1))
    objective = [ddc.HInfinity(C, D, E), ddc.H2(C, D, E), ddc.LQR(C.T @ C, D[1][0] ** 2)][seed % 3]
    sharpest_first = [
        InstantaneousBound(np.diag(radii**2)),
        InstantaneousBound(radius**2),
        InstantaneousBound(radius**2, tighten=False),
        InstantaneousBound(4 * radius**2, tighten=False),
    ]
    designs = [RobustStabilizer(model, objective).design(data) for model in sharpest_first]
    assert sum(design.stats.optimal for design in designs) >= 3
    for i, design in enumerate(designs):
        if design.stats.optimal:
            assert design.guarantee <= 1.01 * min(other.guarantee for other in designs[i:])


@pytest.mark.parametrize("seed", swept(range(4), quick=1))
def test_no_other_gain_is_proved_better_than_an_optimal_one(seed):
    noise, objective = InstantaneousBound(1e-10), ddc.HInfinity([[1, 0, 0]], 0, [[1], [0], [1]])
    data = chain(3, 0.01).experiment(60, noise, seed=seed, restart_every=1)
    stabilizer = RobustStabilizer(noise, objective)
    other = RobustStabilizer(InstantaneousBound(1e-10, tighten=False), objective).design(data)
    controller = stabilizer.design(data)
    assert controller.stats.optimal
    assert controller.guarantee <= 1.001 * stabilizer.certify(data, other.gain).guarantee
