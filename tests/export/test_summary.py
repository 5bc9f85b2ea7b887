import re

import attrs
import control
import numpy as np
import pytest
from laws import KINDS, designed
from oracles import Windows
from sweeps import swept

import ddc


def prose(controller):
    return " ".join(str(controller).split())


def figure(controller, pattern):
    return float(re.search(pattern + r" (\d+(\.\d+)?)", prose(controller))[1])


@pytest.mark.parametrize("kind", KINDS)
def test_every_law_says_what_it_is_and_what_it_assumes(kind):
    controller = designed(kind)[2]
    text = prose(controller)
    for part in ("Proved", "statistical", "settling time", "margin", *controller.state_names):
        assert part in text
    shown = [controller.pid.kp] if controller.pid else controller.gain.ravel()
    assert all(f"{value:.4g}" in text for value in shown)
    assert len(repr(controller)) < 120


@pytest.mark.parametrize("kind", swept(["tracking", "delay", "PID"], quick=1))
def test_the_figures_are_those_of_python_control(kind):
    plant, _, controller = designed(kind)
    G, law = plant.to_control(), controller.to_control()
    response = control.frd(
        -law[0, 0] * G, np.geomspace(1e-3, 3.14, 3000) / (plant.dt or 1), smooth=True
    )
    gain, phase, distance = control.stability_margins(response)[:3]
    assert figure(controller, "gain margin") == pytest.approx(gain, rel=0.03)
    assert figure(controller, "phase margin") == pytest.approx(phase, abs=1)
    assert figure(controller, "peak") == pytest.approx(1 / distance, abs=0.02)
    info = control.step_info(
        control.feedback(G, law[0, 0], sign=1) * law[0, 1],
        T=np.arange(300) * (plant.dt or 1),
        yfinal=1,
    )
    assert figure(controller, r"time \(2%\)") == pytest.approx(
        info["SettlingTime"], abs=plant.dt or 1
    )
    assert figure(controller, "overshoot") == pytest.approx(info["Overshoot"], abs=0.3)


def test_an_unstable_plant_has_a_gain_margin_on_both_sides():
    """x⁺ = 2 x + k u with u = -1.6 x is stable for k between 1/1.6 and 3/1.6."""
    data = ddc.LinearSystem(2, 1).experiment(9, seed=0)
    controller = ddc.RobustStabilizer(ddc.EnergyBound(0)).certify(data.with_offset(), -1.6)
    assert figure(controller, "gain margin") == pytest.approx(3 / 1.6, abs=0.01)
    assert figure(controller, "down to") == pytest.approx(1 / 1.6, abs=0.01)
    assert "deviations from an equilibrium" in prose(controller)


def test_a_printed_bound_is_never_below_the_true_one():
    data = ddc.plants.third_order().experiment(100, ddc.InstantaneousBound(0.1), seed=0)
    controller = ddc.RobustStabilizer(Windows(5.0), ddc.H2(np.eye(3), 0)).design(data)
    assert (
        0
        <= float(re.search(r"at most (\d\.\d+)", prose(controller))[1]) - controller.guarantee
        < 1e-3
    )
    assert "the model Windows" in prose(controller)


def test_the_notebook_display_escapes_names():
    page = attrs.evolve(designed("tracking")[2], state_names=("<b>&",))._repr_html_()
    assert "&lt;b&gt;&amp;" in page
    assert "<b>" not in page
    assert page.count("<tr>") == 7


def test_under_drift_the_bound_is_said_to_be_on_changes():
    data = ddc.LinearSystem(0.5, 1).experiment(50, ddc.InstantaneousBound(1e-4), seed=0)
    memory, noise = ddc.Memory(drift=True), ddc.InstantaneousBound(4e-4)
    controller = ddc.RobustStabilizer(noise, ddc.Tracking(), memory=memory).design(data)
    assert "change from row to row in the data met the bound" in prose(controller)
