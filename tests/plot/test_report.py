import attrs
import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from laws import designed, simulate

import ddc

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def titled(figure, start):
    return next(i for i, ax in enumerate(figure.axes) if ax.get_title().startswith(start))


@pytest.mark.parametrize("kind", ["tracking", "delay", "PID"])
def test_the_curves_are_those_of_the_rig(kind):
    plant, data, controller = designed(kind)
    figure = ddc.plot.report(controller, data)
    log, simulated = (line.get_ydata() for line in figure.axes[titled(figure, "The log")].lines)
    np.testing.assert_array_equal(log, data.next_states[0])
    assert np.nanmax(np.abs(simulated - log)[50:]) < 0.05 * log.std()
    for title, setpoint, load in [("Set point", 1, 0), ("Load on", 0, 1)]:
        axes = figure.axes[titled(figure, title) :][:2]
        size, length = float(axes[0].get_title().split()[-1]), len(axes[0].lines[0].get_ydata())
        responses = simulate(plant, controller.start(0), [size * setpoint] * length, size * load)
        for ax, true in zip(axes, responses, strict=True):
            np.testing.assert_allclose(
                ax.lines[0].get_ydata(), true[:, 0], atol=0.03 * np.abs(true).max()
            )
            assert len(ax.collections) == 1


@pytest.mark.parametrize(("kind", "axes"), [("static", 13), ("two inputs", 13), ("PD", 7)])
@pytest.mark.sweep
def test_every_kind_of_law_is_drawn(kind, axes):
    _, data, controller = designed(kind)
    figure = ddc.plot.report(controller, data)
    figure.canvas.draw()
    assert len(figure.axes) == axes


def test_an_unstable_plant_is_restarted_from_the_log_and_names_are_plain_text():
    noise, plant = ddc.InstantaneousBound(1e-4), ddc.LinearSystem(1.3, 1, state_names=["$_a^$"])
    data = plant.experiment(300, noise, seed=0, restart_every=20)
    figure = ddc.plot.report(ddc.RobustStabilizer(noise).design(data), data)
    figure.canvas.draw()
    assert "restarted" in figure.axes[0].get_title()
    log, simulated = (line.get_ydata() for line in figure.axes[0].lines)
    assert np.nanmax(np.abs(simulated - log)) < 0.5


@pytest.mark.filterwarnings("ignore::ddc.DataWarning")
def test_with_a_stride_the_simulation_follows_the_means_of_the_log():
    data = ddc.LinearSystem(0.95, 0.05).experiment(600, seed=0, hold=6, sensor_noise=1e-3)
    memory = ddc.Memory(2, stride=3)
    stabilizer = ddc.RobustStabilizer(ddc.ConfidenceRegion(), ddc.Tracking(), memory=memory)
    log, simulated = ddc.plot.report(stabilizer.design(data), data).axes[0].lines
    assert np.nanmedian(np.diff(log.get_xdata())) == 3
    assert np.nanmax(np.abs(simulated.get_ydata() - log.get_ydata())) < 0.05 * data.states.std()


def test_other_data_are_refused():
    _, data, controller = designed("tracking")
    with pytest.raises(ddc.DataError, match="not a proof for these data"):
        ddc.plot.report(controller, attrs.evolve(data, inputs=-data.inputs))
