"""Test, tune and run the two heaters of the Temperature Control Lab. Needs the package tclab.

It drives that package's simulator. For the real board, change the one line that is marked.
"""

import random
import time

import numpy as np
import tclab

import ddc

PERIOD = 4.0  # seconds


def simulator():
    """The lab, and a function that lets some seconds pass on it."""
    random.seed(0)  # of the simulator's sensor noise
    lab = tclab.TCLabModel(synced=False)
    return lab, lambda seconds: lab.update(lab.tlast + seconds)


def board():
    return tclab.TCLab(), time.sleep


lab, wait = simulator()  # For the real board: lab, wait = board()


def apply(heaters):
    lab.Q1(heaters[0])
    lab.Q2(heaters[1])
    wait(PERIOD)


with lab:
    # 1. An hour's test: each heater steps at random between 20 and 70%, every two minutes.
    steps = np.repeat(np.random.default_rng(0).choice([20.0, 70.0], (30, 2)), 30, axis=0)
    temperatures = []
    for heaters in steps:
        temperatures.append([lab.T1, lab.T2])
        apply(heaters)
    data = ddc.Dataset.from_trajectory(
        np.transpose(temperatures), steps.T,
        dt=PERIOD, state_names=["T1", "T2"], input_names=["Q1", "Q2"],
    )  # fmt: skip

    # 2. A controller with a proof.
    controller = ddc.tune(data)
    print(controller)

    # 3. Take over from the test. The heaters cannot reach the second pair of set points.
    law = controller.start(steps[-1], limits=(0, 100))
    for setpoints in [(50, 40), (110, 40), (50, 40)]:
        errors, applied = [], []
        for _ in range(round(1200 / PERIOD)):
            measured = np.array([lab.T1, lab.T2])
            errors.append(np.abs(measured - setpoints).max())
            applied.append(law(measured, setpoints))
            apply(applied[-1])
        outside = np.flatnonzero(np.array(errors) > 1).max(initial=-1) + 1
        outcome = f"within 1 C after {outside * PERIOD:.0f} s"
        print(
            f"Set points {setpoints}: {outcome if outside < len(errors) else 'out of reach'}; "
            f"heaters between {np.min(applied):.0f} and {np.max(applied):.0f}%."
        )
