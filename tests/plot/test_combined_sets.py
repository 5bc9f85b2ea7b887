"""Pictures of intersections, and of sets with errors in the regressors."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import ddc

PLANT = ddc.plants.scalar()
NOISE, SENSOR = ddc.InstantaneousBound(1.0), ddc.MeasurementBound(0.02)
PRIOR = ddc.Prior(0.45, 0.5, [0.1, 2])


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize(
    ("noise", "model"),
    [(NOISE, NOISE & PRIOR), (NOISE, PRIOR), (SENSOR, SENSOR), (SENSOR, SENSOR & PRIOR)],
    ids=["bound and prior", "prior", "sensor", "sensor and prior"],
)
@pytest.mark.sweep
def test_the_outline_is_the_edge_of_the_set(noise, model):
    plants = ddc.ConsistentSet(PLANT.experiment(12, noise, seed=0), model)
    vertices = ddc.plot.consistent_set(plants).patches[0].get_xy()
    middle = vertices.mean(axis=0)
    for vertex in vertices[:: len(vertices) // 12 + 1]:
        assert plants.contains(*middle + 0.98 * (vertex - middle))
        assert not plants.contains(*middle + 1.02 * (vertex - middle))


def test_with_an_offset_a_prior_still_cuts_the_set():
    data = PLANT.experiment(12, NOISE, seed=0).with_offset()
    for model in (NOISE & PRIOR, PRIOR):
        ax = ddc.plot.consistent_set(ddc.ConsistentSet(data, model))
        A = ax.patches[0].get_xy()[:, 0]
        np.testing.assert_allclose([A.min(), A.max()], [0.35, 0.55], atol=2e-3)


def test_residuals_are_shown_against_each_part_but_the_prior():
    data = PLANT.experiment(40, NOISE, seed=0)
    ax = ddc.plot.residuals(data, NOISE & PRIOR & ddc.EnergyBound.per_sample(0.5))
    each_step, energy, _ = (line.get_ydata() for line in ax.lines)
    assert max(each_step) <= 1
    np.testing.assert_allclose(energy, 2 * each_step, rtol=1e-6)
