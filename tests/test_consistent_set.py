import numpy as np
import pytest
from oracles import Windows, models, printed_log_size, rescaled
from sweeps import swept

import ddc
from ddc import ConsistentSet, EnergyBound, InstantaneousBound

PLANT = ddc.plants.third_order()
EXAMPLE = ddc.Dataset.from_trajectory([1, 1, 0, 0], [1, -1, 0])


def Z(plant):
    return np.hstack([plant.A, plant.B]).T


@pytest.mark.parametrize(
    ("length", "inequality"),
    [
        (1, lambda a, b: 1 - (a + b) ** 2),
        (2, lambda a, b: 2 - 2 * a**2 - 2 * b**2),
        (3, lambda a, b: 3 - 2 * a**2 - 2 * b**2),
    ],
)
def test_example_1_of_the_paper(length, inequality):
    plants = ConsistentSet(EXAMPLE[:length], EnergyBound.per_sample(1))
    for a, b in np.random.default_rng(0).uniform(-1.5, 1.5, (200, 2)):
        assert plants.contains(0.5 + a, 0.5 + b) == (inequality(a, b) >= 0)
    assert not plants.is_empty
    assert plants.is_bounded == (length > 1)


def test_the_instantaneous_set_lies_in_the_energy_set():
    """Proposition 3."""
    data = PLANT.experiment(40, InstantaneousBound(0.1), seed=0)
    inner, _, outer, _ = (ConsistentSet(data, model) for model in models(0.1))
    assert all(outer.contains(plant.A, plant.B) for plant in inner.sample(50, seed=0))
    assert not all(inner.contains(plant.A, plant.B) for plant in outer.sample(50, seed=0))


@pytest.mark.parametrize("model", swept(models(0.1), quick=1))
@pytest.mark.parametrize(
    ("name", "length"), [("scalar", 500), ("third_order", 100), ("batch_reactor", 90)]
)
def test_every_ellipsoid_contains_the_set(model, name, length):
    plant = getattr(ddc.plants, name)()
    plants = ConsistentSet(plant.experiment(length, InstantaneousBound(0.1), seed=1), model)
    ellipsoid = plants.ellipsoid()
    for member in [plant, *plants.sample(20, seed=0)]:
        assert plants.contains(member.A, member.B)
        assert ellipsoid.contains(Z(member))


def test_the_energy_ellipsoid_is_the_set_itself():
    data = PLANT.experiment(50, InstantaneousBound(0.1), seed=0)
    plants = ConsistentSet(data, EnergyBound(np.diag([3.0, 4.0, 5.0])))
    N = plants.disturbance.constraints(data)[0].matrix
    for found, expected in zip(
        plants.ellipsoid().to_quadratic(), (N[3:, 3:], N[3:, :3], N[:3, :3]), strict=True
    ):
        np.testing.assert_allclose(found, -expected, rtol=1e-6)


@pytest.mark.parametrize("plant", [ddc.plants.scalar(), PLANT])
@pytest.mark.parametrize("seed", swept(range(3), quick=1))
def test_the_outer_ellipsoid_is_no_larger_than_the_papers(plant, seed):
    data = plant.experiment(120, InstantaneousBound(0.1), seed=seed)
    tight, paper = (ConsistentSet(data, model).ellipsoid().log_size for model in models(0.1)[:2])
    assert tight - 1e-4 <= paper <= printed_log_size(data, 0.1) + 1e-4


def test_sizes_follow_a_change_of_units():
    data = PLANT.experiment(100, InstantaneousBound(0.1), seed=0)
    plain = ConsistentSet(data, InstantaneousBound(0.1)).ellipsoid()
    scaled = ConsistentSet(rescaled(data, 1e7, 1e-7), InstantaneousBound(1e13)).ellipsoid()
    assert scaled.log_size == pytest.approx(plain.log_size + 6 * np.log(1e14), abs=1e-3)


@pytest.mark.parametrize("epsilon", [0.0, 1.0])
@pytest.mark.parametrize("model", range(4))
def test_noise_exactly_on_the_bound_is_consistent(epsilon, model):
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((3, 200))
    noise *= np.sqrt(epsilon) / np.linalg.norm(noise, axis=0)
    data = PLANT.simulate(rng.standard_normal((2, 200)), noise)
    plants = ConsistentSet(data, models(epsilon)[model])
    assert not plants.is_empty
    assert plants.contains(PLANT.A, PLANT.B)
    assert plants.ellipsoid().contains(Z(PLANT))


def test_emptiness_has_the_threshold_of_a_closed_form():
    """Three outcomes of one experiment need a bound of half their range."""
    data = ddc.Dataset([1, 1, 1], [0, 0, 0], [0, 0.1, 2])
    assert not ConsistentSet(data, InstantaneousBound(1.0)).is_empty
    assert ConsistentSet(data, InstantaneousBound(0.99999)).is_empty


def test_windows_are_consistent_where_least_squares_is_not():
    data = ddc.Dataset(np.ones(150), np.zeros(150), np.repeat([0, 0, 2], 50))
    assert not ConsistentSet(data, Windows(50)).is_empty
    assert ConsistentSet(data, Windows(49.99)).is_empty


def test_an_offset_is_one_more_row():
    plant = ddc.LinearSystem(0.5, 1.0, offset=3.0)
    plants = ConsistentSet(
        plant.experiment(50, InstantaneousBound(0.1), seed=0), InstantaneousBound(0.1)
    )
    assert plants.contains(0.5, 1.0, 3.0)
    assert not plants.contains(0.5, 1.0)
    assert plants.ellipsoid().contains([[0.5], [1.0], [3.0]])


def test_an_unbounded_or_empty_set_has_no_ellipsoid():
    data = ddc.Dataset([1, 2], [2, 4], [1, 2], state_names=["level"], input_names=["valve"])
    with pytest.raises(ddc.DataError, match=r"unbounded.*valve - 2\*level = 0"):
        ConsistentSet(data, InstantaneousBound(1)).ellipsoid()
    with pytest.raises(ddc.InconsistentDataError):
        ConsistentSet(
            PLANT.experiment(50, InstantaneousBound(1), seed=0), EnergyBound(1)
        ).ellipsoid()
