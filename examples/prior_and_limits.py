"""From a prior and a few samples to a controller that provably keeps its limits.

Usage: python examples/prior_and_limits.py [PICTURE]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import ddc

true = ddc.LinearSystem(1.1, 0.5)  # unstable, and unknown to the design
noise = ddc.InstantaneousBound.from_radius(0.1)
data = true.simulate([[0.25, -0.2, 0.6]], [[-0.03, 0.02, 0.04]])

# Physics gives the pole fairly well, but leaves even the sign of the input's effect open.
prior = ddc.Prior(A=1.05, B=0.2, radius=[0.12, 0.6])
limits = ddc.WithinLimits(states=0.5, inputs=0.5, disturbance=0.1**2, start=[0.3])

figure, (sets, states, inputs) = plt.subplots(1, 3, figsize=(11, 3.4), layout="constrained")
for label, known in {"prior": prior, "three samples": noise, "both": noise & prior}.items():
    plants = ddc.ConsistentSet(data, known)
    ddc.plot.consistent_set(plants, sets, label=label)
    try:
        controller = ddc.RobustStabilizer(known, limits).design(data)
        print(f"{label}: every signal stays within {controller.guarantee:.2f} times its limit")
    except ddc.InfeasibleError:
        print(f"{label}: no certificate")
print(controller)
sets.plot(true.A, true.B, "k+", label="true plant")
sets.set_title("What is known")
sets.legend(fontsize="small")

# Each plant meets a disturbance that is always on its bound, and changes sign now and then.
rng = np.random.default_rng(0)
for plant in [*plants.sample(30, seed=0), true]:
    x = [0.3]
    for sign in np.repeat(rng.choice([-1, 1], 5), 6):
        x.append((plant.A + plant.B @ controller.gain).item() * x[-1] + 0.1 * sign)
    style = {"color": "k"} if plant is true else {"color": "C2", "alpha": 0.3, "linewidth": 0.8}
    states.plot(x, **style)
    inputs.plot(controller([x])[0], **style)
for ax, name in [(states, "State"), (inputs, "Input")]:
    ax.hlines([-0.5, 0.5], 0, 30, "C3", label="limit")
    ax.hlines(controller.guarantee * np.array([-0.5, 0.5]), 0, 30, "C3", "--", label="proved")
    ax.set(title=f"{name}: true plant and 30 others", xlabel="step", ylim=(-0.66, 0.56))
states.legend(fontsize="small", loc="lower right", ncols=2)

if len(sys.argv) > 1:
    figure.savefig(sys.argv[1], dpi=90)
else:
    plt.show()
