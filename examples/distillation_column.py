"""A distillation column, from its log to two PIs with feedforward, beside Luyben's settings.

The column is that of Wood and Berry, "Terminal composition control of a binary distillation
column". The settings are from Luyben, "Simple method for tuning SISO controllers in multivariable
systems". Times are in minutes. Give a file name to save the plot. Needs the extra plot.
"""

import io
import sys

import matplotlib.pyplot as plt
import numpy as np

import ddc

# From the reflux, the steam and the feed flow, to the top and the bottom composition.
GAINS = np.array([[12.8, -18.9, 3.8], [6.6, -19.4, 4.9]])
POLES = np.exp(-1 / np.array([[16.7, 21, 14.9], [10.9, 14.4, 13.2]]))
DEAD_TIMES = np.array([[1, 3, 8.1], [7, 3, 3.4]])


def simulate(minutes, flows):
    """The compositions and the flows, for ``flows(minute, compositions)``. All start at zero."""
    y = np.zeros((minutes, 2))
    u = np.zeros((minutes + 10, 3))
    paths = np.zeros((2, 3))
    whole, rest = np.divmod(DEAD_TIMES, 1)
    for t in range(minutes):
        y[t] = paths.sum(axis=1)
        u[t] = flows(t, y[t])
        late, later = (u[t - whole.astype(int) - k, [0, 1, 2]] for k in (0, 1))
        paths = POLES * paths + (1 - POLES) * GAINS * ((1 - rest) * late + rest * later)
    return y, u[:minutes]


# The test: one bump in each flow, with a sensor noise of 1%.
rng = np.random.default_rng(0)
starts = np.array([30, 180, 330])
y, u = simulate(480, lambda t, _: 0.05 * ((starts <= t) & (t < starts + 75)))
y += 0.01 * np.ptp(y, axis=0) * rng.standard_normal(y.shape)
log = io.StringIO()
operating_point = np.array([0, 96, 0.5, 1.95, 1.71, 2.45])
table = operating_point + np.column_stack([np.arange(len(y)), y, u])
np.savetxt(log, table, "%.4f", ",", header="t,top,bottom,reflux,steam,feed", comments="")
log.seek(0)

data = ddc.read_log(
    log, outputs=["top", "bottom"], inputs=["reflux", "steam"], loads="feed", time="t"
)
controller = ddc.tune(data, form="PI")
print(controller)
luyben = ddc.tune(data, form=[ddc.PID(0.375, 8.29), ddc.PID(-0.075, 23.6)])


def after_feed_step(law, *, with_feedforward):
    def flows(t, compositions):
        feed = 0.3 * (t >= 10)
        return [*law(compositions, 0, loads=feed if with_feedforward else None), feed]

    return simulate(150, flows)


figure, axes = plt.subplots(2, 2, figsize=(10, 6), sharex=True, layout="constrained")
for label, design, with_feedforward in [
    ("Luyben's settings", luyben, False),
    ("tune", controller, False),
    ("tune, with feedforward", controller, True),
]:
    y, u = after_feed_step(design.start(0), with_feedforward=with_feedforward)
    print(f"{label}: the summed error after a step in the feed is {np.abs(y).sum():.1f}")
    for ax, signal in zip(axes.flat, [*y.T, *u.T], strict=False):
        ax.plot(signal, label=label)
for ax, name in zip(axes.flat, data.state_names + data.input_names, strict=True):
    ax.set_ylabel(f"change in {name}")
for ax in axes[1]:
    ax.set_xlabel("minutes")
axes[0, 0].legend()
figure.suptitle("The Wood and Berry column, after a step of 0.3 in its feed")

if len(sys.argv) > 1:
    figure.savefig(sys.argv[1])
else:
    plt.show()
