"""The least cost with every pole in a disc, and what an exact box gains over its ellipsoid.

Give a file name to save the plot. Needs the extra plot.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import ddc

plant = ddc.plants.third_order()
cost = ddc.LQR(1, 1)
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.4), layout="constrained")

box = ddc.BoxBound(0.3)
data = plant.experiment(300, box, seed=0)
disc = ddc.PolesWithin(0.5, 0.3)
plants = ddc.ConsistentSet(data, box)
for label, objective in [("LQR", cost), ("LQR & PolesWithin(0.5, 0.3)", cost & disc)]:
    controller = ddc.RobustStabilizer(box, objective).design(data)
    print(f"{label}: the cost is at most {controller.guarantee:.2f}")
    ddc.plot.closed_loop_poles(plants, controller.gain, left, count=100, label=label)
left.add_patch(plt.Circle((disc.center, 0), disc.radius, fill=False, linestyle="--"))
left.set(title="Poles of 100 consistent plants", xlim=(-0.2, 1.05), ylim=(-0.55, 0.55))
left.legend(loc="upper left", markerscale=2)

limits = [0.1, 0.3, 0.5, 1, 2, 3]
models = {"BoxBound": ddc.BoxBound, "InstantaneousBound.from_box": ddc.InstantaneousBound.from_box}
for label, model in models.items():
    guarantees = []
    for limit in limits:
        data = plant.experiment(300, ddc.BoxBound(limit), seed=0)
        try:
            guarantees.append(ddc.RobustStabilizer(model([limit] * 3), cost).design(data).guarantee)
        except ddc.InfeasibleError:
            guarantees.append(np.nan)
    largest = np.max(limits, where=np.isfinite(guarantees), initial=0)
    print(f"{label} certifies up to a limit of {largest}")
    right.plot(limits, guarantees, "o-", label=label)
right.set(
    title="Guarantees, where there is a certificate",
    xlabel="limit of the noise",
    ylabel="guaranteed cost",
)
right.legend()

if len(sys.argv) > 1:
    figure.savefig(sys.argv[1], dpi=100)
else:
    plt.show()
