"""From noisy samples of an unknown plant to a gain with a proof."""

import ddc

noise = ddc.InstantaneousBound(1.0)  # |d|² ≤ 1 at every step
data = ddc.plants.third_order().experiment(200, noise, seed=0)  # stands for your measurements

controller = ddc.RobustStabilizer(noise, ddc.FastestDecay()).design(data)
print(f"u = K x, with K =\n{controller.gain.round(3)}")
print(f"Every plant that explains the data decays at a rate below {controller.decay_rate:.3f}.")
print("The proof holds in exact arithmetic:", controller.certificate.verify(data, exact=True))
