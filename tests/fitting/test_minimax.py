import numpy as np
import pytest

import ddc
from ddc._fitting import hinge
from ddc._fitting.fit import MinimaxFit, residual_levels
from ddc._fitting.minimax import minimax
from ddc._fitting.regression import Regression


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.sweep
def test_gradients_bracket_the_optimum_that_newtons_method_finds(seed):
    rng = np.random.default_rng(seed)
    plant = ddc.LinearSystem(rng.standard_normal((5, 5)) / 4, rng.standard_normal((5, 2)))
    vectors = Regression.of(plant.experiment(1500, ddc.InstantaneousBound(1), seed=rng)).whitened()
    zero = np.zeros((5, 7))
    start = MinimaxFit(zero, 0, residual_levels(vectors, zero).max())
    samples = [hinge.Bounded.samples(vectors, 5)]
    fit = hinge.descend(samples, start, enough=0, tolerance=1e-3, rounds=12, tick=lambda: None)
    assert fit.upper == residual_levels(vectors, fit.correction).max()
    assert fit.lower <= minimax(vectors, 5).upper <= fit.upper * (1 + 1e-9) <= fit.lower * 1.002
