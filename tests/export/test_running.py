import control
import numpy as np
import pytest
from laws import INTEGRAL, KINDS, designed, simulate, tracked
from sweeps import swept

import ddc


@pytest.mark.parametrize("kind", KINDS)
def test_start_and_to_control_give_the_same_inputs(kind):
    _, data, controller = designed(kind)
    rng, integrates = np.random.default_rng(0), kind in INTEGRAL
    y = np.pad(rng.standard_normal((data.n_states, 60)), ((0, 0), (1, 0)))
    r = rng.standard_normal((len(tracked(kind)), 61)) * integrates
    signals = np.vstack([y, r]) if integrates else y
    expected = control.forced_response(controller.to_control(), U=signals, squeeze=False).outputs
    # With a stride, the law acts on the last call of each block of equal measurements.
    stride = controller.memory.stride
    y, r = np.repeat(y, stride, axis=1), np.repeat(r, stride, axis=1)
    # The operating point is of no account.
    law, level = controller.start(7.0, limits=(-1e3, 1e3)), 20.0
    found = np.array([law(*pair) for pair in zip(y.T + level, r.T + level, strict=True)])
    np.testing.assert_allclose(found[stride - 1 :: stride].T - 7, expected, atol=1e-9)


@pytest.mark.parametrize("kind", INTEGRAL)
def test_a_load_step_leaves_no_steady_error(kind):
    plant, _, controller = designed(kind)
    y, _ = simulate(plant, controller.start(0), [2.0] * 400, load=0.7)
    np.testing.assert_allclose(y[-1, tracked(kind)], 2, atol=1e-6)


@pytest.mark.parametrize("kind", swept(INTEGRAL, quick=2))
def test_the_loop_recovers_from_a_long_saturation_without_winding_up(kind):
    plant, _, controller = designed(kind)
    short, long = (
        simulate(plant, controller.start(0, limits=(-1, 1)), [50.0] * length + [0.5] * 400)
        for length in (300, 3000)
    )
    assert np.abs(long[1]).max() == 1
    np.testing.assert_allclose(long[0][3000:], short[0][300:], atol=1e-3)
    np.testing.assert_allclose(long[0][3100:, tracked(kind)], 0.5, atol=0.02)
    unlimited = simulate(plant, controller.start(0), [0.5] * 400)[1]
    np.testing.assert_allclose(long[1][-1], unlimited[-1], atol=1e-4)


def test_a_spare_input_takes_over_from_one_that_is_stuck_at_its_limit():
    plant, _, controller = designed("spare input")
    y, u = simulate(plant, controller.start(0, limits=(None, [0.1, np.inf])), [5.0] * 600)
    assert y[-1, 0] == pytest.approx(5, abs=1e-6)
    assert 0 < u[-1, 0] <= 0.1


@pytest.mark.parametrize("kind", KINDS)
def test_the_start_is_bumpless(kind):
    _, data, controller = designed(kind)
    law = controller.start(np.full(data.n_inputs, 40.0), limits=(0, 100))
    assert all((law(np.full(data.n_states, 21.5), 21.5) == 40).all() for _ in range(5))


@pytest.mark.parametrize("wild", [np.nan, np.inf, None, "high", [1, 2, 3]])
@pytest.mark.parametrize("kind", ["memory", "tracking"])
def test_a_bad_measurement_leaves_the_law_as_it_was(kind, wild):
    law, twin = (designed(kind)[2].start(0) for _ in range(2))
    for y in (0.0, 1.0, -0.5):
        with pytest.raises(ddc.DataError, match="measurement"):
            law(wild, 0)
        result = law(y, 0)
        assert result == twin(y, 0)
        result[:] = 99


@pytest.mark.parametrize("limits", [(1, 0), (0, np.nan), 5, (0, [1, 2]), (0, 1, 2), ("a", "b")])
def test_bad_limits_are_named(limits):
    with pytest.raises(ddc.DataError, match="limits"):
        designed("tracking")[2].start(0, limits=limits)


@pytest.mark.parametrize("kind", ["memory", "one of two", "PI"])
def test_a_dynamic_law_cannot_be_called(kind):
    with pytest.raises(ddc.DataError, match="start"):
        designed(kind)[2]([0])


def test_python_control_closes_the_loop_by_name():
    plant, _, controller = designed("tracking")
    systems = [plant.to_control(), controller.to_control()]
    loop = control.interconnect(systems, inputs="level_setpoint", outputs="level")
    assert loop.dcgain() == pytest.approx(1)
    assert designed("static")[2].to_control(0.25).dt == 0.25
    with pytest.raises(ddc.DataError, match=r"proved for a period of 0\.5"):
        controller.to_control(0.1)


def test_names_that_python_control_would_confuse_stay_apart():
    plant = ddc.LinearSystem(
        0.5 * np.eye(2), np.eye(2), state_names=["a.b", "a_b"], input_names=["c.d", "c_d"]
    )
    controller = ddc.RobustStabilizer(ddc.EnergyBound(0), ddc.LQR(np.diag([1, 9]), 1)).design(
        plant.experiment(9, seed=0)
    )
    systems = [plant.to_control(), controller.to_control()]
    loop = control.interconnect(systems, inputs=["c_d"], outputs=["a_b"])
    np.testing.assert_allclose(loop.A, plant.A + controller.gain)


@pytest.mark.parametrize("kind", ["PID", "tracking"])
def test_noise_that_is_clipped_near_a_limit_does_not_drain_the_integral(kind):
    plant, _, controller = designed(kind)
    law, rng = controller.start(0, limits=(0, 1)), np.random.default_rng(0)
    setpoint = 0.98 * plant.to_control().dcgain()
    y, _ = simulate(plant, lambda y, r: law(y + 0.15 * rng.standard_normal(), r), [setpoint] * 3000)
    assert y[1000:].mean() == pytest.approx(setpoint, abs=0.15)
