"""LQR for an unstable batch reactor from noisy data. Needs the extras plot and control."""

import argparse

import control
import matplotlib.pyplot as plt
import numpy as np

import ddc

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("picture", nargs="?", help="save the plot here instead of showing it")
picture = parser.parse_args().picture

plant, noise = ddc.plants.batch_reactor(), ddc.InstantaneousBound(0.02)
data = plant.experiment(60, noise, seed=0, restart_every=10)
controller = ddc.RobustStabilizer(noise, ddc.LQR(np.eye(4), np.eye(2))).design(data)
best = np.trace(control.dlqr(plant.A, plant.B, np.eye(4), np.eye(2))[1])
print(f"Guaranteed cost: {controller.guarantee:.1f}. With the true model it would be {best:.1f}.")

plants = ddc.ConsistentSet(data, noise)
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
steps = np.arange(31)
for system, width in [*((other, 0.15) for other in plants.sample(40, seed=0)), (plant, 2)]:
    closed = system.A + system.B @ controller.gain
    states = np.array([np.linalg.matrix_power(closed, t) @ [1, -1, 0.5, 0] for t in steps])
    left.set_prop_cycle(None)
    lines = left.plot(steps * plant.dt, states, linewidth=width)
left.legend(lines, plant.state_names, ncols=2)
left.set(xlabel="time (s)", ylabel="state", title="True (bold) and consistent plants")

ddc.plot.closed_loop_poles(plants, controller.gain, right, label="consistent plants")
rate = controller.decay_rate * np.exp(1j * np.linspace(0, 2 * np.pi, 200))
right.plot(rate.real, rate.imag, "C3--", label="certified rate")
poles = np.linalg.eigvals(plant.A)
right.plot(poles.real, poles.imag, "kx", label="open loop")
right.legend(loc="upper left", bbox_to_anchor=(1, 1))
right.set_title("Closed-loop poles")
figure.savefig(picture, dpi=100) if picture else plt.show()
