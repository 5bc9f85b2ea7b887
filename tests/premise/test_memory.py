import numpy as np
import pytest
import scipy.signal
from sweeps import swept
from truth import Plant

import ddc
from ddc import (
    ConfidenceRegion,
    Dataset,
    InstantaneousBound,
    LinearSystem,
    Memory,
    RobustStabilizer,
)

RIG = LinearSystem([[0.9, 0.2], [0, 0.7]], [[0.1], [0.5]], C=[[1, 0]])


def delayed(steps, rig=RIG):
    plant = Plant(rig.A, rig.B, rig.C).delayed(steps)
    return LinearSystem(plant.A, plant.B, C=plant.C)


def test_without_a_pole_the_regression_is_the_arx_one():
    y, u = np.arange(10.0) ** 2, -np.arange(10.0)
    data = Memory(3, delay=2).regression(Dataset.from_trajectory(y, u, dt=0.5))
    t = np.arange(4, 9)
    np.testing.assert_array_equal([*data.states, *data.next_states], [y[t], y[t + 1]])
    np.testing.assert_array_equal(data.inputs, [u[t - 2], y[t - 1], y[t - 2], u[t - 3], u[t - 4]])
    assert data.dt == 0.5


def test_with_a_pole_the_filters_are_the_laguerre_chain():
    u = np.append(0, np.random.default_rng(0).standard_normal(50))
    rows = Memory(3, pole=0.6).regression(Dataset.from_trajectory(0 * u, u)).inputs
    first = scipy.signal.lfilter([0, 0.8], [1, -0.6], u[:-1])
    np.testing.assert_allclose(
        rows[3:5], [first, scipy.signal.lfilter([-0.6, 1], [1, -0.6], first)]
    )


@pytest.mark.parametrize("run", [None, 100, 12])
@pytest.mark.parametrize("drift", [False, True])
@pytest.mark.parametrize("pole", [0, 0.5, 0.95])
def test_any_pole_describes_the_plant_exactly_over_any_number_of_runs(pole, drift, run):
    rig = delayed(2)
    rig = LinearSystem(rig.A, rig.B, rig.C, offset=[3, 1, 0, 0])
    data = Memory(2, pole=pole, delay=2, drift=drift).regression(
        rig.experiment(400, seed=0, restart_every=run)
    )
    fit = LinearSystem.fit(data)
    residuals = data.next_states - fit.A @ data.states - fit.B @ data.inputs - fit.offset[:, None]
    assert np.abs(residuals).max() < 1e-11


def test_shuffled_transitions_keep_their_order():
    data, memory = RIG.experiment(50, seed=0), Memory(3, pole=0.4)
    assert memory.regression(data[np.random.default_rng(0).permutation(50)]) == memory.regression(
        data
    )
    assert Memory().regression(data) == data


@pytest.mark.parametrize("seed", swept(range(3), quick=1))
def test_fit_finds_the_structure(seed):
    noise = InstantaneousBound(0.01)
    assert Memory.fit(ddc.plants.third_order().experiment(300, noise, seed=seed)) == Memory()
    assert Memory.fit(delayed(3).experiment(300, seed=seed)) == Memory(2, delay=3)
    assert Memory.fit(RIG.experiment(1000, seed=seed, sensor_noise=0.2)).pole >= 0.5
    rng = np.random.default_rng(seed)
    wandering = 0.1 * np.cumsum(rng.standard_normal(600))
    assert Memory.fit(LinearSystem(0.7, 1).simulate(rng.standard_normal(600), wandering)) == Memory(
        drift=True
    )


@pytest.mark.parametrize("hold", [1, 15])
@pytest.mark.parametrize("delay", swept([12, 35, 90], quick=1))
def test_fit_finds_a_long_delay(delay, hold):
    data = delayed(delay).experiment(2000, seed=delay, sensor_noise=0.01, hold=hold)
    assert delay - 1 <= Memory.fit(data).delay <= delay


def test_a_state_behind_a_delay_is_controlled():
    rig = delayed(2, LinearSystem(1.1, 1, C=1))
    data, noise = rig.experiment(200, seed=0, restart_every=20), InstantaneousBound(1e-4)
    K = RobustStabilizer(noise, ddc.Stability(0.5), memory=Memory(delay=2)).design(data).gain
    # The extended state is y(t), u(t-1), u(t-2).
    assert max(abs(np.linalg.eigvals([[1.1, 0, 1], K[0], [0, 1, 0]]))) < 0.5


def test_no_rate_is_claimed_below_the_memorys_pole():
    data, memory = RIG.experiment(100, seed=0), Memory(2, pole=0.8)
    with pytest.raises(ddc.InfeasibleError, match="smaller pole"):
        RobustStabilizer(ConfidenceRegion(), ddc.Stability(0.7), memory=memory).design(data)


def test_a_memory_that_is_too_long_for_exact_data_is_named():
    with pytest.raises(ddc.InfeasibleError, match="shorten it"):
        RobustStabilizer(InstantaneousBound(0), memory=Memory(3)).design(RIG.experiment(99, seed=0))


DATA = RIG.experiment(100, seed=0, sensor_noise=0.01)


def design(data=DATA, objective=ddc.Stability(), **options):
    return RobustStabilizer(ConfidenceRegion(), objective, **options).design(data)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Memory(pole=1), r"pole must be in \[0, 1\)"),
        (lambda: Memory(pole=-0.1), r"pole must be in \[0, 1\)"),
        (lambda: Memory(0), "order"),
        (lambda: Memory(delay=-1), "delay"),
        (lambda: design(memory=2), "memory"),
        (lambda: design(memory=Memory(drift=True)), "drift=True needs integral action"),
        (
            lambda: design(RIG.experiment(90, seed=0, restart_every=3), memory=Memory(4)),
            "too short",
        ),
        (lambda: Memory.fit(DATA[:3]), "too short"),
        (
            lambda: Memory.fit(Dataset(DATA.states, DATA.inputs, DATA.next_states)),
            "lost their order",
        ),
        (lambda: design(DATA[::2], memory=Memory(2)), "lost their order"),
        (lambda: design(memory=Memory(10**9)), "extended state.*size limit"),
        (lambda: design(memory=Memory(3), solver=ddc.Solver(max_size=4)), "extended state has 5"),
        (
            lambda: design(ddc.plants.third_order().experiment(50, seed=0), ddc.Tracking()),
            "more tracked",
        ),
        (lambda: design(objective=ddc.Tracking(outputs="level")), r"'level'.*\['y\[0\]'\]"),
        (lambda: design(objective=ddc.Tracking(np.eye(2))), "Q must have shape"),
        (lambda: ddc.Tracking(R=0), "R must be above 0"),
        (lambda: ConfidenceRegion(95), "confidence must be below 1"),
        (lambda: design(DATA[:3]), "many more"),
        (
            lambda: RobustStabilizer(ConfidenceRegion(), memory=Memory(2)).to_picos(DATA),
            "paper's LMI",
        ),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ddc.DataError, match=message):
        call()
