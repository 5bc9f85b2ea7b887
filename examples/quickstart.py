"""Both routes: a measured state with a known bound, and a rig's log with neither."""

import ddc

print("1. The paper's case: the whole state is measured, and the noise has a known bound.\n")
noise = ddc.InstantaneousBound(1.0)  # |d|² ≤ 1 at every step
data = ddc.plants.third_order().experiment(200, noise, seed=0)  # stands for your measurements
controller = ddc.RobustStabilizer(noise, ddc.FastestDecay()).design(data)
print(controller)
print("The proof holds in exact arithmetic:", controller.certificate.verify(data, exact=True))

print("\n2. A rig's log: one noisy level of two tanks, and no bound.\n")
tanks = ddc.LinearSystem(
    [[0.9, 0.1], [0.0, 0.8]], [[0.0], [0.2]], C=[[1, 0]],
    dt=2.0, output_names=["level"], input_names=["pump"],
)  # fmt: skip
data = tanks.experiment(600, seed=0, sensor_noise=0.03, hold=10)  # or ddc.read_log(...)
controller = ddc.tune(data, form="PID")
print(controller)
print("The proof holds in exact arithmetic:", controller.certificate.verify(data, exact=True))
