"""From a logger's file to a closed loop, on nonlinear rigs with limits."""

import io

import numpy as np
import pytest

import ddc


def servo(x, volts, rng):
    """A motor with friction and an encoder of 2048 counts, sampled every 5 ms."""
    for _ in range(5):
        x = x + 1e-3 * np.array([x[1], (8 * (volts - 0.3 * np.tanh(x[1])) - x[1]) / 0.05])
    return x, np.floor(x[0] * 2048 / (2 * np.pi))


def tanks(x, pump, rng):
    """Two tanks that drain by Torricelli's law, of which the lower is measured every 2 s."""
    flows = 0.15 * np.sqrt(np.maximum(x, 0))
    x = x + 2 * np.array([0.016 * pump - flows[0], flows[0] - flows[1]])
    return x, x[1] + 0.15 * rng.standard_normal()


@pytest.mark.parametrize("form", ["optimal", "PID"])
@pytest.mark.parametrize(
    ("rig", "x", "levels", "hold", "limits", "far", "near", "tolerance"),
    [
        (servo, [0, 0], (-6, 6), 10, (-12, 12), 1e6, 40_000, 3),
        (tanks, [28, 28], (40, 60), 40, (0, 100), 200, 30, 0.3),
    ],
)
@pytest.mark.sweep
def test_a_rig_is_tuned_and_recovers_from_saturation(
    rig, x, levels, hold, limits, far, near, tolerance, form
):
    rng, x, y, log = np.random.default_rng(0), np.array(x, dtype=float), x[0], "t,output,input\n"
    for t, u in enumerate(np.repeat(rng.choice(levels, 40), hold)):
        log += f"{t},{y:.2f},{u}\n"
        x, y = rig(x, u, rng)
    data = ddc.read_log(io.StringIO(log), outputs="output", inputs="input", time="t")
    law, outputs, inputs = ddc.tune(data, form=form).start(u, limits=limits), [], []
    for setpoint in [far] * 400 + [near] * 1200:
        inputs.append(law(y, setpoint)[0])
        x, y = rig(x, inputs[-1], rng)
        outputs.append(y)
    assert inputs[399] == limits[1] > inputs[410]
    assert np.mean(outputs[-200:]) == pytest.approx(near, abs=tolerance)
