"""How often least squares plus LQR destabilises the true plant, and how often ddc does.

Both get the same 20 samples of the batch reactor. Give a file name to save the plot.
"""

import argparse

import ddc

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--trials", type=int, default=200)
parser.add_argument("figure", nargs="?")
arguments = parser.parse_args()

# By default the study has least squares beside its models. Pass designs to judge your own method.
study = ddc.benchmarks.ClosedLoopBenchmark(
    ddc.plants.batch_reactor(),
    {"ddc": ddc.InstantaneousBound},
    objective=ddc.LQR(1, 1),
    lengths=[20],
    epsilons=[0.001, 0.01, 0.1, 1.0],
    trials=arguments.trials,
    seed=900_000,
    restart_every=10,
)
result = study.run()
print(result)
if arguments.figure:
    result.plot().figure.savefig(arguments.figure, dpi=110)
