import numpy as np
import pytest
import scipy.stats
from coverage_rate import NOISES, ONE, TWO, logs, share_held

import ddc
from ddc import ConfidenceRegion, ConsistentSet, Dataset, Memory, RobustStabilizer


@pytest.mark.parametrize("closed", [False, True], ids=["open loop", "closed loop"])
@pytest.mark.parametrize("case", [ONE, TWO], ids=["one output", "two outputs"])
@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.sweep
def test_the_region_holds_the_true_plant_as_often_as_it_says(noise, case, closed):
    assert share_held(case, noise, closed, seed=0) >= 0.93


def test_for_white_noise_it_is_close_to_the_textbook_ellipsoid_and_never_smaller():
    data = Memory(2).regression(logs(ONE, "normal", False, 1, 20_000)[0].with_offset())
    Z = np.vstack([data.states, data.inputs, np.ones(len(data))])
    fit, squares, *_ = np.linalg.lstsq(Z.T, data.next_states.T, rcond=None)
    bound = 5 * scipy.stats.f.ppf(0.99, 5, len(data) - 5) * squares.item() / (len(data) - 5)
    ellipsoid = ConsistentSet(data, ConfidenceRegion()).ellipsoid()
    np.testing.assert_allclose(ellipsoid.center, fit, rtol=1e-8)
    ratios = np.linalg.eigvals(
        Z @ Z.T @ ellipsoid.P @ ellipsoid.P * ellipsoid.Q.item() / bound
    ).real
    assert 0.9999 < ratios.min() <= ratios.max() < 1.4


@pytest.mark.sweep
def test_bursts_of_noise_at_the_steps_widen_it():
    rng, u = np.random.default_rng(0), np.where(np.arange(3000) % 100 < 3, 1.0, 0.0)
    rig, noise = ddc.LinearSystem(0.5, 1.0), 0.01 * rng.standard_normal((200, 3000)) * (1 + 10 * u)
    regions = (ConsistentSet(rig.simulate(u, d), ConfidenceRegion(0.95)) for d in noise[:60])
    assert sum(region.contains(0.5, 1.0) for region in regions) >= 52


STABILIZER = RobustStabilizer(ConfidenceRegion(), ddc.Tracking(R=5), memory=Memory(3, pole=0.6))
RIG = ddc.LinearSystem([[0.9, 0.2], [0, 0.7]], [[0.1], [0.5]], C=[[1, 0]])


def signals(noise, seed=0):
    data = RIG.experiment(400, seed=seed, sensor_noise=noise, hold=5)
    return np.append(data.states, data.next_states[0, -1]), data.inputs[0]


@pytest.mark.parametrize("noise", [0.01, 0.3, 30.0])
def test_no_verdict_changes_with_units_or_operating_points(noise):
    y, u = signals(noise)

    def guarantee(scale, push, level, rest, offset):
        data = Dataset.from_trajectory(scale * (y + level), push * (u + rest))
        objective = ddc.Tracking(scale**-2.0, 5 * push**-2.0)
        stabilizer = RobustStabilizer(ConfidenceRegion(), objective, memory=STABILIZER.memory)
        try:
            return stabilizer.design(data.with_offset() if offset else data).guarantee
        except ddc.InfeasibleError:
            return np.inf

    plain = guarantee(1, 1, 0, 0, False)
    assert (plain == np.inf) == (noise > 1)
    for change in [(1, 1, 0, 0, True), (1e-7, 1e6, 1e4, -300, False), (-1e7, 1e-6, -1e5, 50, True)]:
        assert guarantee(*change) == pytest.approx(plain, rel=1e-3)


@pytest.mark.parametrize("level", [0, 1e4])
@pytest.mark.parametrize("noise", [1e-5, 1e-3, 0.3])
def test_a_certificate_survives_a_change_in_the_datas_last_bits(noise, level):
    rig = RIG.experiment(400, seed=0, sensor_noise=noise, hold=5)
    y, u = np.append(rig.states, rig.next_states[0, -1]) + level, rig.inputs[0] + level
    certificate = STABILIZER.design(Dataset.from_trajectory(y, u)).certificate
    rng = np.random.default_rng(0)
    for _ in range(5):
        nudged = (s + np.spacing(s) * rng.integers(-4, 5, len(s)) for s in (y, u))
        assert certificate.verify(Dataset.from_trajectory(*nudged))


def test_an_open_sign_of_the_steady_state_gain_is_named():
    """This plant's zero is almost at 1, so steps fade almost to nothing."""
    rig = ddc.LinearSystem([[0.5, 0], [0, 0.8]], [[0.5], [0.2]], C=[[1, -0.999]])
    data = rig.experiment(300, seed=0, sensor_noise=0.02, hold=3)
    for model in (
        ConfidenceRegion(),
        ddc.InstantaneousBound(0.05),
        ddc.EnergyBound.per_sample(0.01),
    ):
        with pytest.raises(ddc.InfeasibleError, match="sign of the steady-state gain"):
            RobustStabilizer(model, ddc.Tracking(), memory=Memory(2)).design(data)


@pytest.mark.sweep
def test_overlapping_windows_of_a_hold_are_not_taken_for_independent():
    held = 0
    for seed in range(30):
        rng = np.random.default_rng(seed)
        u = np.repeat(rng.choice([-1.0, 1.0], 30), 200)
        run = ddc.LinearSystem(0.98, 0.02).simulate(
            np.roll(u, 10), 0.01 * rng.standard_normal(6000)
        )
        data = Memory(delay=1).regression(Dataset.from_trajectory(run.states, u).hold(10))
        held += ConsistentSet(data, ConfidenceRegion()).contains(0.98**10, 1 - 0.98**10)
    assert held >= 28


@pytest.mark.parametrize("offset", [False, True])
@pytest.mark.parametrize("first", [False, True])
def test_a_constant_input_is_left_alone(first, offset):
    run = ddc.LinearSystem(0.8, 0.2).experiment(300, ddc.InstantaneousBound(1e-3), seed=0)
    inputs = np.vstack([run.inputs, 5.3 + 0 * run.inputs][:: -1 if first else 1])
    data = Dataset.from_trajectory(run.states, inputs)
    data = data.with_offset() if offset else data
    controller = RobustStabilizer(ConfidenceRegion(), ddc.Tracking()).design(data)
    assert controller.gain.any(axis=1).tolist() == [not first, first]
    with pytest.raises(ddc.InfeasibleError, match=r"may exist.*leave it out"):
        RobustStabilizer(ConfidenceRegion(), memory=Memory(2)).design(data)


@pytest.mark.parametrize("seed", range(5))
def test_residuals_that_contradict_the_memory_give_a_warning_and_a_note(seed):
    plant = ddc.plants.third_order()
    stabilizer = ddc.RobustStabilizer(ddc.ConfidenceRegion(), ddc.LQR(1, 1))
    with pytest.warns(ddc.DataWarning, match=r"MeasurementBound.*Memory\.fit") as caught:
        controller = stabilizer.design(plant.experiment(300, seed=seed, sensor_noise=0.3))
    assert controller.notes == (str(caught[0].message),)
    assert caught[0].filename == __file__
    assert not stabilizer.design(plant.experiment(300, ddc.InstantaneousBound(1), seed=seed)).notes


def test_the_memory_that_the_warning_advises_ends_it():
    rig = ddc.LinearSystem([[0.9, 0.1], [0, 0.8]], [[0], [0.2]], C=[[1, 0]])
    data = rig.experiment(600, seed=0, sensor_noise=0.03, hold=10)
    model = ddc.ConfidenceRegion() & ddc.EnergyBound(1e3)
    with pytest.warns(ddc.DataWarning, match="order=2"):
        ddc.RobustStabilizer(model, memory=ddc.Memory(2)).certify(data, ddc.PID(0.1))
    assert not ddc.RobustStabilizer(model, memory=ddc.Memory.fit(data)).design(data).notes
