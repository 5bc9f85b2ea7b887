import control
import numpy as np
import pytest

import ddc
from ddc import InstantaneousBound, LinearSystem

PLANT = ddc.plants.batch_reactor()


def test_simulation_agrees_with_python_control():
    inputs = np.random.default_rng(0).standard_normal((2, 20))
    data = PLANT.simulate(inputs, initial_state=[1, 2, 3, 4])
    response = control.forced_response(PLANT.to_control(), U=inputs, X0=[1, 2, 3, 4])
    np.testing.assert_allclose(data.states, response.outputs)


def test_experiments_are_seeded_and_their_noise_is_uniform_in_the_bound():
    bound = np.diag([1, 4, 0.01, 1.0])
    data = PLANT.experiment(4000, InstantaneousBound(bound), seed=3, restart_every=7)
    assert data == PLANT.experiment(4000, InstantaneousBound(bound), seed=3, restart_every=7)
    noise = data.next_states - PLANT.A @ data.states - PLANT.B @ data.inputs
    levels = np.sum(noise * np.linalg.solve(bound, noise), axis=0)
    assert 0.99 < levels.max() <= 1
    assert np.mean(levels <= 0.5) == pytest.approx(0.25, abs=0.02)


def test_fit_is_least_squares():
    data = PLANT.experiment(50, InstantaneousBound(0.1), seed=0, restart_every=10).with_offset()
    regressors = np.vstack([data.states, data.inputs, np.ones(50)])
    fitted = LinearSystem.fit(data)
    np.testing.assert_allclose(
        np.column_stack([fitted.A, fitted.B, fitted.offset]),
        data.next_states @ np.linalg.pinv(regressors),
    )


def test_conversion_to_and_from_python_control():
    assert LinearSystem.from_control(PLANT.to_control()) == PLANT
    with pytest.raises(ddc.DataError, match="c2d"):
        LinearSystem.from_control(control.ss(-1, 1, 1, 0))


def test_a_run_that_overflows_suggests_restarts():
    with pytest.raises(ddc.DataError, match="restart_every"):
        PLANT.experiment(10_000, InstantaneousBound(1), seed=0)


def test_outputs_and_sensor_noise():
    rig = ddc.LinearSystem([[0.5, 1], [0, 0]], [[0], [1]], C=[[2, 0]], output_names=["level"])
    data = rig.simulate([1, 0, 0], sensor_noise=[0.1, 0, 0, 0.2])
    assert (data.states.tolist(), data.next_states.tolist()) == ([[0.1, 0, 2]], [[0, 2, 1.2]])
    assert data.state_names == ("level",)
    assert ddc.LinearSystem.from_control(rig.to_control(), outputs=True) == rig
    clean, noisy = (rig.experiment(4000, seed=0, hold=4, sensor_noise=s) for s in (0, 0.3))
    assert np.std(noisy.states - clean.states) == pytest.approx(0.3, rel=0.05)
    np.testing.assert_array_equal(noisy.states[:, 1:], noisy.next_states[:, :-1])
    np.testing.assert_array_equal(noisy.inputs[:, ::4], noisy.inputs[:, 3::4])
    with pytest.raises(ddc.DataError, match="C must have shape"):
        ddc.LinearSystem(rig.A, rig.B, C=[[1], [0]])
