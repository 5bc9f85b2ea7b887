"""The analysis in the frequency domain, against the same loops in state space."""

import numpy as np
import pytest
from laws import INTEGRAL, designed, tracked
from truth import Loop, Plant

from ddc._analysis.frequency import FrequencyGrid, LawResponses, Loops, PlantResponse
from ddc.controller import design_of

GRID = FrequencyGrid(np.union1d(np.geomspace(1e-6, np.pi, 400), np.linspace(0.01, np.pi, 200)))


@pytest.mark.parametrize("kind", INTEGRAL)
def test_stability_and_load_errors_agree_with_state_space(kind):
    controller = designed(kind)[2]
    dynamics, fitted = design_of(controller).dynamics, controller.plant
    witness = controller.certificate.witness[:, : len(dynamics.picks)]
    plant = PlantResponse.of(GRID, controller.memory, witness)
    factors = np.array([1, -1, 0.3, 3, 30])
    gains = factors[:, None, None] * controller.gain
    loops = Loops(plant, LawResponses.of_gains(GRID, dynamics, GRID.states(dynamics), gains))
    J = dynamics.regressors(np.eye(dynamics.n + dynamics.m), witness.shape[1])
    opened = dynamics.known + dynamics.H @ witness @ J
    radii = [np.abs(np.linalg.eigvals(opened @ dynamics.closure(K))).max() for K in gains]
    assert list(loops.is_stable) == [radius < 1 for radius in radii]
    if dynamics.m == 1 and len(tracked(kind)) == dynamics.p:
        errors = GRID.absolute_sum(loops.from_loads / GRID.difference[:, None, None])
        expected = Loop.of(Plant(fitted.A, fitted.B, fitted.C), controller).load_error()
        assert errors[0].item() == pytest.approx(expected, rel=0.01)
