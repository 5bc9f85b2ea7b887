"""Other people's logs of real rigs, by the names that they have in the folder ``DDC_LOGS``."""

from pathlib import Path

import numpy as np
from truth import Loop, Plant

import ddc

# The arguments of read_log, the rows to skip while the rig starts up, and what to track.
LOGS = {
    "hair_dryer.dat": ({"outputs": 1, "inputs": 0, "dt": 0.08}, 0, None),
    "lamp_and_plate.dat": ({"outputs": 2, "inputs": 1, "time": 0}, 0, None),
    "gas_furnace.csv": ({"outputs": "CO2", "inputs": "InputGasRate", "dt": 9}, 0, None),
    "dc_motor_unal.csv": ({"outputs": "y", "inputs": "u", "time": "t"}, 0, None),
    "laser_beam.mat": ({"outputs": "y", "inputs": "u"}, 0, None),
    "two_tanks.dat": ({"outputs": [1, 2], "inputs": 0, "dt": 5}, 0, [1]),
    "ball_and_beam.csv": ({"outputs": "y", "inputs": "u", "dt": 0.1}, 0, None),
    "propeller_pendulum.mat": ({"outputs": "yrad", "inputs": "u", "dt": 0.01}, 0, None),
    "levitator.mat": ({"outputs": [0, 2], "inputs": 1, "dt": 0.00325}, 100, [0]),
    "rotary_pendulum.csv": (
        {"outputs": ["theta", "alpha"], "inputs": "plant_input", "time": "t"},
        500,
        [0],
    ),
    "tclab_students.xlsx": ({"outputs": [2, 3], "inputs": [0, 1], "time": 4}, 0, None),
    "tclab_apmonitor_mimo.txt": ({"outputs": [3, 4], "inputs": [1, 2], "time": 0}, 0, None),
    "industrial_dryer.dat": ({"outputs": [4, 5, 6], "inputs": [1, 2, 3], "dt": 10}, 0, None),
    "wing_flutter.dat": ({"outputs": 1, "inputs": 0}, 0, None),
}
EXPECTED = list(LOGS)[:12]
MOST_ROWS = 10_000


def read(folder: str | Path, name: str) -> tuple[ddc.Dataset, list[int] | None]:
    arguments, skipped, track = LOGS[name]
    return ddc.read_log(Path(folder, name), **arguments)[skipped:][:MOST_ROWS], track


def late_motor(folder: str | Path) -> ddc.Dataset:
    """A DC motor whose logger writes the input one row late."""
    path = Path(folder, "dc_motor_aalborg.mat")
    return ddc.read_log(path, outputs=["strom", "tacho"], inputs="motor", time="time")


def fitted(data: ddc.Dataset, memory: ddc.Memory) -> Plant:
    """The least-squares plant of a memory, rebuilt from the documented filters."""
    (p, m), lags, a = (data.n_states, data.n_inputs), memory.order - 1, memory.pole
    fit = ddc.LinearSystem.fit(memory.regression(data).with_offset())
    now, of_y, of_u, _ = np.hsplit(fit.B, np.cumsum([m, p * lags, m * lags]))
    # Each filter is a polynomial in q⁻¹ over (1 - a q⁻¹)^lags.
    polynomials = [np.atleast_1d(np.poly([a] * lags))]
    for j in range(lags):
        polynomial = np.array([0, np.sqrt(1 - a * a)])
        for factor in [[-a, 1]] * j + [[1, -a]] * (lags - 1 - j):
            polynomial = np.convolve(polynomial, factor)
        polynomials.append(polynomial)
    blocks = np.hstack([fit.A, of_y]).reshape(p, -1, p), np.hstack([now, of_u]).reshape(p, -1, m)
    outputs, inputs = (np.einsum("ji,pjs->ips", polynomials, block) for block in blocks)
    outputs[:-1] -= polynomials[0][1:, None, None] * np.eye(p)
    return Plant.of_lags(list(outputs), list(inputs)).delayed(memory.delay)


def halves(data: ddc.Dataset, track: list[int] | None) -> float | None:
    """The slowest pole of a design from the first half on a model of the second, if any."""
    first, second = data[: len(data) // 2], data[len(data) // 2 :]
    try:
        controller = ddc.tune(first, track=track)
    except ddc.InfeasibleError:
        return None
    return Loop.of(fitted(second, ddc.Memory.fit(second)), controller).radius
