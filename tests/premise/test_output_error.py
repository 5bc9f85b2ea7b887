import numpy as np
import pytest
import scipy.signal
from truth import Loop, Plant

import ddc
from ddc import ConsistentSet, Dataset, Memory, OutputErrorRegion, RobustStabilizer, Tracking

RIG = ddc.LinearSystem([[0.9, 0.2], [0, 0.7]], [[0.1], [0.5]], [[1, 0]])
DATA = RIG.experiment(500, seed=0, sensor_noise=0.1, hold=8)
NOISES = {
    "white": lambda rng, n: rng.standard_normal(n),
    "coloured": lambda rng, n: scipy.signal.lfilter([0.5], [1, -0.9], rng.standard_normal(n)),
    "wander": lambda rng, n: rng.standard_normal(n) + 0.1 * np.cumsum(rng.standard_normal(n)),
    "hum": lambda rng, n: rng.standard_normal(n) + 4 * np.sin(rng.uniform(0.5, 2) * np.arange(n)),
}


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.sweep
def test_the_region_holds_the_plant_whatever_the_colour_of_the_noise(noise):
    plant, held = ddc.LinearSystem(0.9, 0.2), 0
    for seed in range(20):
        rng = np.random.default_rng(seed)
        run = plant.experiment(600, seed=rng, hold=10)
        data = Dataset.from_trajectory(run.states + 0.1 * NOISES[noise](rng, 600), run.inputs)
        held += ConsistentSet(data, OutputErrorRegion(0.95)).contains(0.9, 0.2)
    assert held >= 16


@pytest.mark.parametrize("pole", [0.0, 0.5, 0.9])
@pytest.mark.parametrize("offset", [False, True])
@pytest.mark.sweep
def test_the_pole_changes_the_observer_and_not_the_plants(pole, offset):
    data = DATA.with_offset() if offset else DATA
    stabilizer = RobustStabilizer(OutputErrorRegion(), Tracking(R=5), memory=Memory(2, pole=pole))
    controller = stabilizer.design(data)
    assert controller.certificate.verify(data, exact=True)
    loop = Loop.of(Plant(RIG.A, RIG.B, RIG.C), controller)
    assert loop.value(Tracking(R=5), [0]) <= controller.guarantee
    shifting = RobustStabilizer(OutputErrorRegion(), memory=Memory(2))
    pid = ddc.PID(0.4, 8)
    assert stabilizer.noise_margin(data, pid) == pytest.approx(
        shifting.noise_margin(data, pid), rel=0.05
    )


def test_a_certificate_stores_its_fit_and_is_for_its_own_log_alone():
    proof = (
        RobustStabilizer(OutputErrorRegion(), Tracking(), memory=Memory(2)).design(DATA).certificate
    )
    assert proof.disturbance.fit is not None
    assert not proof.verify(RIG.experiment(500, seed=1, sensor_noise=0.1, hold=8))
    assert not proof.verify(Dataset.from_trajectory(DATA.states, 0 * DATA.inputs))
    # Another processor rounds differently.
    y = np.append(DATA.states, DATA.next_states[0, -1])
    assert proof.verify(Dataset.from_trajectory(np.nextafter(y, np.inf), DATA.inputs))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (ddc.plants.third_order().experiment(99, seed=0), "one input and one output"),
        (DATA[:4], "record a longer run"),
        (Dataset(DATA.states, DATA.inputs, DATA.next_states), "lost their order"),
        (Dataset.from_trajectory(DATA.states, 0 * DATA.inputs), "input must move"),
    ],
)
def test_data_that_do_not_suit_are_named(data, message):
    with pytest.raises(ddc.DataError, match=message):
        RobustStabilizer(OutputErrorRegion()).design(data)


def test_a_stride_averages_the_last_outputs_and_the_next_inputs():
    y, u = np.arange(14.0) ** 2, np.repeat([1.0, 5, 2, 3, 3], [1, 3, 3, 3, 3])
    blocks = Memory(stride=3).regression(Dataset.from_trajectory(y, u, dt=0.5))
    assert blocks.dt == 1.5
    np.testing.assert_allclose(blocks.inputs[0], [2, 3, 3])
    np.testing.assert_allclose(blocks.states[0], [y[t - 2 : t + 1].mean() for t in (4, 7, 10)])
    with pytest.raises(ddc.DataError, match="too short for stride=9"):
        Memory(stride=9).regression(Dataset.from_trajectory(y, u))
    with pytest.raises(ddc.DataError, match="stride"):
        Memory(stride=0)


def test_a_design_with_a_stride_keeps_its_guarantee_on_the_true_plant():
    data = RIG.experiment(2000, seed=0, sensor_noise=0.05, hold=12)
    stabilizer = RobustStabilizer(OutputErrorRegion(), Tracking(R=5), memory=Memory(3, stride=4))
    for controller in (stabilizer.design(data), stabilizer.certify(data, ddc.PID(0.2, 10))):
        loop = Loop.of(Plant(RIG.A, RIG.B, RIG.C).strided(4), controller)
        assert loop.value(Tracking(R=5), [0]) <= controller.guarantee


def test_after_rest_puts_one_transition_in_front_and_checks_its_argument():
    rested = DATA.after_rest(3.0)
    assert rested[1:] == DATA
    assert (rested.inputs[0, 0], rested.next_states[0, 0]) == (3, DATA.states[0, 0])
    assert len(Memory(2).regression(rested)) == len(DATA)
    with pytest.raises(ddc.DataError, match="inputs"):
        DATA.after_rest([1, 2])
    with pytest.raises(ddc.DataError, match="order of time"):
        Dataset(DATA.states, DATA.inputs, DATA.next_states).after_rest(0)
