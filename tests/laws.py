"""One controller of each kind, with the plant that it was designed for."""

import functools

import numpy as np

import ddc
from ddc import PID, ConfidenceRegion, LinearSystem, Memory, Tracking

SINGLE = LinearSystem(
    [[0.9, 0.2], [0, 0.7]],
    [[0.1], [0.5]],
    [[1, 0]],
    dt=0.5,
    output_names=["level"],
    input_names=["pump"],
)
_A, _B = [[0.8, 0.1], [0.05, 0.7]], [[0.3, 0.1], [0.1, 0.4]]
DOUBLE, SPARE = LinearSystem(_A, _B, np.eye(2)), LinearSystem(_A, _B, [[1, 0.5]])
LATE = LinearSystem([[0.9, 0.2, 0], [0, 0, 1], [0, 0, 0]], [[0], [0], [1]], [[1, 0, 0]])
FILTERS = Memory(3, pole=0.5)
KINDS = {
    "static": (DOUBLE, Memory(), ddc.LQR(1, 1), None),
    "memory": (SINGLE, FILTERS, ddc.LQR(1, 1), None),
    "tracking": (SINGLE, FILTERS, Tracking(R=5), None),
    "delay": (LATE, Memory(2, pole=0.5, delay=2), Tracking(R=5), None),
    "two inputs": (DOUBLE, Memory(2, pole=0.5), Tracking(), None),
    "one of two": (DOUBLE, Memory(), Tracking(outputs=[1]), None),
    "spare input": (SPARE, Memory(2, pole=0.5), Tracking(R=5), None),
    "stride": (SINGLE, Memory(2, pole=0.3, stride=3), Tracking(R=5), None),
    "PID": (SINGLE, FILTERS, Tracking(), PID(0.6, 4, 0.3)),
    "PI": (SINGLE, FILTERS, ddc.Stability(), PID(0.4, 4)),
    "PD": (SINGLE, FILTERS, ddc.Stability(), PID(0.6, td=0.3)),
}
INTEGRAL = [kind for kind in KINDS if kind not in ("static", "memory", "PD")]


@functools.cache
def designed(kind):
    """The plant, the data and the controller."""
    plant, memory, objective, pid = KINDS[kind]
    data = plant.experiment(400 * memory.stride, seed=0, sensor_noise=0.005, hold=memory.stride)
    stabilizer = ddc.RobustStabilizer(ConfidenceRegion(), objective, memory=memory)
    return plant, data, stabilizer.design(data) if pid is None else stabilizer.certify(data, pid)


def tracked(kind):
    """The positions of the signals that have a set point."""
    return [1] if kind == "one of two" else list(range(len(KINDS[kind][0].C)))


def simulate(plant, law, setpoints, load=0.0):
    """The outputs and inputs from rest, one row for each set point."""
    x, outputs, inputs = np.zeros(plant.n_states), [], []
    for setpoint in setpoints:
        outputs.append(plant.C @ x)
        inputs.append(law(outputs[-1], setpoint))
        x = plant.A @ x + plant.B @ (inputs[-1] + load)
    return np.array(outputs), np.array(inputs)
