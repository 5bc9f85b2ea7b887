"""The experiments of Bisoffi, De Persis and Tesi, in a full and a quick setting."""

import functools
import importlib.util

import numpy as np
from measure import HELD_OUT

import ddc
from ddc.benchmarks import Benchmark, FeasibilityBenchmark, SizeBenchmark, TimingBenchmark

UNTIGHTENED = functools.partial(ddc.InstantaneousBound, tighten=False)
ENERGY = {"energy": ddc.EnergyBound.per_sample}
INSTANTANEOUS = {"instantaneous": UNTIGHTENED}
TIGHTENED = {"tightened": ddc.InstantaneousBound}

# The stated bound as a multiple of the true one.
LOOSENESS = (1.0, 1.1, 1.25, 1.5, 2.0, 4.0)


class Example1(ddc.LinearSystem):
    """The scalar plant with the three samples of Example 1, prolonged by uniform signals."""

    def __init__(self) -> None:
        super().__init__(A=0.5, B=0.5)

    def experiment(self, length, disturbance, *, seed, restart_every=None) -> ddc.Dataset:
        limits = np.array([2.0, np.sqrt(disturbance.epsilon)])
        inputs, noise = np.random.default_rng(seed).uniform(-limits, limits, (length, 2)).T
        inputs[:3], noise[:3] = [1, -1, 0][:length], 0
        return self.simulate(inputs, noise, initial_state=1.0)


def loose_label(model: str, factor: float) -> str:
    return f"{model} x{factor:g}"


def studies(quick: bool) -> dict[str, Benchmark]:
    """Every study by name. The quick setting thins out the grids and has two trials."""

    def study(kind, plant, models, lengths, epsilons, trials, **options):
        if quick:
            lengths = [length for length in lengths if length in (100, 200)] or [100]
            epsilons, trials = epsilons[:: max(1, len(epsilons) // 2)], 2
        grid = {"lengths": lengths, "epsilons": epsilons, "trials": trials, "seed": HELD_OUT}
        return kind(plant, models, **grid, **options)

    def timing(models, lengths, method):
        # The plant is just unstable. Restarts keep the state's size from growing with the length.
        options = {"method": method, "restart_every": 1000}
        return study(TimingBenchmark, third, models, lengths, [0.1], 7, **options)

    third, lengths = ddc.plants.third_order(), [20, 50, 100, 200, 500, 1000]
    both, three = ENERGY | INSTANTANEOUS, ENERGY | INSTANTANEOUS | TIGHTENED
    loose = {
        loose_label(name, factor): functools.partial(_loosened, model, factor)
        for factor in (LOOSENESS[::4] if quick else LOOSENESS)
        for name, model in (INSTANTANEOUS | TIGHTENED).items()
    }
    timed = [20, 50, 100, 200, 500, 1000, 2000, 5000, 10_000, 20_000]
    found = {
        "scalar_ratio": study(SizeBenchmark, Example1(), three, [3, 10, *lengths], [1.0], 100),
        "third_order_ratio": study(SizeBenchmark, third, three, lengths, [0.1], 100),
        "energy_map": study(
            FeasibilityBenchmark, third, ENERGY, [*lengths, 10_000],
            [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.2, 1.5], 100,
        ),
        "instantaneous_map": study(
            FeasibilityBenchmark, third, INSTANTANEOUS | TIGHTENED, lengths,
            [0.2, 0.5, 1, 2, 3, 5, 7, 10, 20, 100, 500, 2000, 10_000, 50_000], 100,
        ),
        "loose_size": study(SizeBenchmark, third, loose, [1000], [0.1], 20),
        "loose_feasibility": study(
            FeasibilityBenchmark, third, loose, [1000], 2.0 ** np.arange(-2, 17), 20
        ),
        "time_design": timing(three, timed, "design"),
        # CVXOPT needs seconds for a thousand multipliers, so its lengths stop there.
        "time_cvxopt": timing(both, lengths, "to_picos"),
    }  # fmt: skip
    if importlib.util.find_spec("cvxpy") and importlib.util.find_spec("clarabel"):
        import peer

        method = functools.partial(_gain_or_error, peer.solve)
        found["time_clarabel"] = timing(INSTANTANEOUS, timed, method)
    return found


def _loosened(model, factor: float, epsilon: float) -> ddc.DisturbanceModel:
    return model(factor * epsilon)


def _gain_or_error(solve, data: ddc.Dataset, disturbance: ddc.InstantaneousBound) -> np.ndarray:
    gain = solve(data, disturbance.epsilon, solver="CLARABEL")
    if gain is None:
        raise ddc.SolverError("Clarabel returned no solution.")
    return gain
