"""How often least squares plus LQR destabilises the true plant, and how often ddc does.

Both get the same 20 samples of the batch reactor. Needs the extra control.
"""

import argparse
import collections

import control
import numpy as np

import ddc

FIRST_SEED = 900_000

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--trials", type=int, default=200)
trials = parser.parse_args().trials
plant, Q, R = ddc.plants.batch_reactor(), np.eye(4), np.eye(2)


def outcome(gain: np.ndarray) -> str:
    stable = np.abs(np.linalg.eigvals(plant.A + plant.B @ gain)).max() < 1
    return "stable" if stable else "unstable"


print("epsilon  least squares: unstable  ddc: unstable  ddc: declined")
for epsilon in (0.001, 0.01, 0.1, 1.0):
    noise = ddc.InstantaneousBound(epsilon)
    fitted, certified = collections.Counter(), collections.Counter()
    for seed in range(FIRST_SEED, FIRST_SEED + trials):
        data = plant.experiment(20, noise, seed=seed, restart_every=10)
        model = ddc.LinearSystem.fit(data)
        fitted[outcome(-control.dlqr(model.A, model.B, Q, R)[0])] += 1
        try:
            certified[outcome(ddc.RobustStabilizer(noise, ddc.LQR(Q, R)).design(data).gain)] += 1
        except ddc.InfeasibleError:
            certified["declined"] += 1
    print(
        f"{epsilon:7g}{fitted['unstable']:25}{certified['unstable']:15}{certified['declined']:15}"
    )
