"""Time whole designs against a peer, against least squares and against the stock KKT solver.

Usage: python benchmarks/performance.py [--quick] [--cap SECONDS] [--only PART ...]
"""

import argparse
import functools
import multiprocessing
import resource
from collections.abc import Callable

import numpy as np
import peer
import scipy.linalg
from measure import HELD_OUT, in_turn, peak_bytes

import ddc

INPUTS = {6: 2, 10: 3, 20: 5, 30: 5, 50: 20, 100: 25}


def true_plant(n: int) -> ddc.LinearSystem:
    """The paper's third-order plant, or a random unstable one."""
    if n == 3:
        return ddc.plants.third_order()
    rng = np.random.default_rng(HELD_OUT + n)
    A = rng.standard_normal((n, n))
    A *= 1.05 / np.abs(np.linalg.eigvals(A)).max()
    return ddc.LinearSystem(A, rng.standard_normal((n, INPUTS[n])))


def record(n: int, length: int, epsilon: float | None = None) -> tuple[ddc.Dataset, float]:
    """Runs of 20 steps."""
    plant, epsilon = true_plant(n), epsilon or (0.1 if n == 3 else 0.001)
    noise = ddc.InstantaneousBound(epsilon)
    return plant.experiment(length, noise, seed=HELD_OUT, restart_every=20), epsilon


def timed(call: Callable[[], object]) -> tuple[float, object]:
    return in_turn(call)[0]


def design(
    data: ddc.Dataset,
    epsilon: float,
    *objective: object,
    model: Callable = ddc.InstantaneousBound,
    **settings: bool,
) -> str:
    solver = ddc.Solver(**settings)
    try:
        stabilizer = ddc.RobustStabilizer(model(epsilon), *objective, solver=solver)
        controller = stabilizer.design(data)
    except ddc.InfeasibleError:
        return "infeasible"
    return f"{controller.guarantee:.5g}" + ("" if controller.stats.optimal else " (not optimal)")


def rival(name: str, n: int, length: int, cap: float) -> float | str:
    """The time that the paper's LMI takes. It counts if the gain stabilises the fitted plant."""
    data, epsilon = record(n, length)

    def by_picos() -> np.ndarray:
        problem = ddc.RobustStabilizer(ddc.InstantaneousBound(epsilon)).to_picos(data)
        problem.solve()
        return problem.variables["Y"].np2d @ np.linalg.inv(problem.variables["P"].np2d)

    by_cvxpy = functools.partial(peer.solve, data, epsilon, name, 2 * cap)
    try:
        seconds, gain = timed(by_picos if name == "to_picos" else by_cvxpy)
    except Exception:  # PICOS and CVXOPT fail in many ways.
        return "failed"
    plant = ddc.LinearSystem.fit(data)
    stable = gain is not None and np.abs(np.linalg.eigvals(plant.A + plant.B @ gain)).max() < 1
    return seconds if stable else "failed"


def capped(name: str, n: int, length: int, cap: float) -> float | str:
    """`rival` in a process of its own, which can be stopped."""
    if name == "to_picos" and length > 20_000:
        return "too large"  # CVXOPT would need dense matrices of T × T.
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        pool.apply(rival, (name, 3, 50, cap))  # Keep imports out of the timing.
        try:
            return pool.apply_async(rival, (name, n, length, cap)).get(cap)
        except multiprocessing.TimeoutError:
            return "capped"


def row(case: str, measured: str, target: str) -> None:
    print(f"{case:42} | {measured} | target: {target}", flush=True)


def against_peer(quick: bool, cap: float) -> None:
    cases = [(3, 1000, 1.5), (3, 10_000, 15), (3, 100_000, 100), (6, 5000, 15), (10, 5000, 15)]
    cases += [(20, 5000, 100)]
    for n, length, target in cases[:1] if quick else cases:
        ours, _ = timed(functools.partial(design, *record(n, length)))
        found = {name: capped(name, n, length, cap) for name in ("CLARABEL", "SCS", "to_picos")}
        times = [found[name] for name in ("CLARABEL", "SCS") if isinstance(found[name], float)]
        ratio = f"{min(times) / ours:.1f}x" if times else "the peer gave no gain"
        if not times and "capped" in (found["CLARABEL"], found["SCS"]):
            ratio = f"over {cap / ours:.0f}x"
        cells = [f"{k} {v if isinstance(v, str) else f'{v:.3g} s'}" for k, v in found.items()]
        measured = f"ddc {ours:.3g} s, {', '.join(cells)}: {ratio}"
        row(f"{n} states, T = {length:,}", measured, f"{target}x")


def against_least_squares(quick: bool, cap: float) -> None:
    previous = None
    for length in (10**4, 10**5) if quick else (10**4, 10**5, 10**6, 10**7):
        data, epsilon = record(3, length)
        call = functools.partial(design, data, epsilon)
        now = np.array([timed(call)[0], peak_bytes(call)])
        if previous is not None:
            time_ratio, memory_ratio = now / previous
            measured = f"{now[0]:.3g} s: time {time_ratio:.1f}x, memory {memory_ratio:.1f}x"
            row(f"3 states, T = {length // 10:,} to {length:,}", measured, "at most 12x")
        previous = now


def against_stock(quick: bool, cap: float) -> None:
    for n in (6,) if quick else (10,):
        length = 500 if quick else 5000
        noisy = record(n, length, 1.0)[0], 4.0  # The stated bound is four times too loose.
        for name, arguments in [("LQR", (*record(n, length), ddc.LQR(1, 1))), ("verdict", noisy)]:
            calls = (
                functools.partial(design, *arguments, structured=s, shortcut=False)
                for s in (True, False)
            )
            (ours, found), (stock, expected) = in_turn(*calls)
            measured = f"ddc {ours:.3g} s ({found}), stock {stock:.3g} s ({expected})"
            row(f"{name}, {n} states, T = {length:,}", f"{measured}: {stock / ours:.1f}x", "4x")


def many_states(quick: bool, cap: float) -> None:
    cases = [(3, 10**6, "2x"), (20, 5000, "60x"), (100, 20_000, "40x, memory under 10x")]
    for n, length, target in [(10, 2000, "none")] if quick else cases:
        data, epsilon = record(n, length, 1e-4 if n == 100 else None)
        regressors, targets = np.vstack([data.states, data.inputs]).T, data.next_states.T
        call = functools.partial(design, data, epsilon)
        fit = functools.partial(np.linalg.lstsq, regressors, targets, rcond=None)
        (ours, rate), (plain, _) = in_turn(call, fit)
        share = peak_bytes(call) / (regressors.nbytes + targets.nbytes)
        measured = f"ddc {ours:.3g} s ({rate}), lstsq {plain:.3g} s: {ours / plain:.1f}x"
        case = f"Stability, {n} states, T = {length:,}"
        row(case, f"{measured}, memory {share:.1f}x the data", target)


def against_the_lmi(quick: bool, cap: float) -> None:
    energy = {"model": ddc.EnergyBound.per_sample}
    cases = [
        ("HInfinity, energy bound", 30, lambda n: ddc.HInfinity(np.eye(n), 0), energy, "8x"),
        ("LQR", 20, lambda n: ddc.LQR(1, 1), {}, "2x"),
    ]
    for name, n, objective, options, target in cases:
        n, length = (6, 500) if quick else (n, 5000)
        arguments = *record(n, length), objective(n)
        calls = (
            functools.partial(design, *arguments, **options, shortcut=s) for s in (True, False)
        )
        (ours, found), (slow, expected) = in_turn(*calls)
        measured = f"ddc {ours:.3g} s ({found}), shortcut off {slow:.3g} s ({expected})"
        row(f"{name}, {n} states, T = {length:,}", f"{measured}: {slow / ours:.1f}x", target)


def large_lqr(quick: bool, cap: float) -> None:
    n, length = (20, 2000) if quick else (100, 20_000)
    data, epsilon = record(n, length, 1e-4)
    regressors, targets = np.vstack([data.states, data.inputs]).T, data.next_states.T
    stabilizer = ddc.RobustStabilizer(ddc.InstantaneousBound(epsilon), ddc.LQR(1, 1))
    fit = functools.partial(np.linalg.lstsq, regressors, targets, rcond=None)
    (ours, controller), (plain, _) = in_turn(functools.partial(stabilizer.design, data), fit)
    plant = true_plant(n)
    best = scipy.linalg.solve_discrete_are(plant.A, plant.B, np.eye(n), np.eye(INPUTS[n]))
    excess = controller.guarantee / np.trace(best) - 1
    measured = f"ddc {ours:.3g} s, lstsq {plain:.3g} s: {ours / plain:.1f}x, {excess:.2%} above"
    row(f"LQR, {n} states, T = {length:,}", f"{measured} the true optimum", "30x, 2%")


def two_premises(quick: bool, cap: float) -> None:
    data, epsilon = record(3, 5000)
    first = ddc.InstantaneousBound(epsilon)
    # Uniform noise in a ball of three dimensions has a fifth of epsilon in each direction.
    both = first & ddc.EnergyBound.per_sample(epsilon / 4)
    for objective in (ddc.Stability(), ddc.LQR(1, 1)):
        designs = (ddc.RobustStabilizer(model, objective).design for model in (both, first))
        (joined, _), (alone, _) = in_turn(*(functools.partial(each, data) for each in designs))
        measured = (
            f"with an energy bound {joined:.3g} s, alone {alone:.3g} s: {joined / alone:.1f}x"
        )
        row(f"{type(objective).__name__}, 3 states, T = 5,000", measured, "5x")


def known_inputs(quick: bool, cap: float) -> None:
    n = 10 if quick else 50
    plant, (data, epsilon) = true_plant(n), record(n, 2000)
    bound = ddc.InstantaneousBound(epsilon)
    known = ddc.Prior(plant.A, plant.B, [np.inf] * n + [0] * INPUTS[n])
    for objective in (ddc.Stability(), ddc.LQR(1, 1)):
        # Without the LMI, which a cost would use to gain a few percent.
        solver = ddc.Solver(max_lmi_size=1)
        designs = [
            functools.partial(ddc.RobustStabilizer(model, objective, solver=solver).design, data)
            for model in (bound & known, bound)
        ]
        (joined, ours), (alone, theirs) = in_turn(*designs)
        megabytes = peak_bytes(designs[0]) / 1e6
        measured = (
            f"with B known {joined:.3g} s ({ours.guarantee:.4g}), alone {alone:.3g} s "
            f"({theirs.guarantee:.4g}): {joined / alone:.1f}x, {megabytes:.0f} MB"
        )
        row(f"{type(objective).__name__}, {n} states, T = 2,000", measured, "a minute, 1 GB")


def combinations(quick: bool, cap: float) -> None:
    data, epsilon = record(3, 1000)
    noise, cost = ddc.InstantaneousBound(epsilon), ddc.LQR(1, 1)
    alone = ddc.RobustStabilizer(noise, cost)
    # Each of these excludes the cost's own optimum.
    others = {
        "a decay rate": ddc.RobustStabilizer(noise, cost & ddc.Stability(0.2)),
        "a pole disc": ddc.RobustStabilizer(noise, cost & ddc.PolesWithin(0.4, 0.3)),
        "a norm": ddc.RobustStabilizer(noise, cost & ddc.HInfinity(np.eye(3), 0).at_most(1.43)),
        "limits": ddc.RobustStabilizer(
            noise, cost & ddc.WithinLimits(inputs=0.15, disturbance=0.1)
        ),
        "a pattern": ddc.RobustStabilizer(noise, cost, pattern=[[1, 1, 0], [0, 0, 1]]),
    }
    for name, other in list(others.items())[-1 if quick else 0 :]:
        calls = (functools.partial(each.design, data) for each in (other, alone))
        (joined, ours), (plain, free) = in_turn(*calls)
        measured = (
            f"{joined:.3g} s ({ours.guarantee:.4g}), alone {plain:.3g} s ({free.guarantee:.4g}): "
            f"{joined / plain:.1f}x"
        )
        row(f"LQR with {name}, 3 states, T = 1,000", measured, "30x")


def boxes(quick: bool, cap: float) -> None:
    cases = [(3, "10x"), (10, "a minute, 1 GB")]
    for n, target in cases[:1] if quick else cases:
        limits = np.full(n, 0.3 if n == 3 else 0.03)
        box, around = ddc.BoxBound(limits), ddc.InstantaneousBound.from_box(limits)
        data = true_plant(n).experiment(1000, box, seed=HELD_OUT, restart_every=20)
        for objective in (ddc.Stability(), ddc.LQR(1, 1)):
            designs = (ddc.RobustStabilizer(model, objective).design for model in (box, around))
            (ours, exact), (plain, wide) = in_turn(*(functools.partial(d, data) for d in designs))
            # tracemalloc would miss the solver's matrices.
            megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
            measured = (
                f"box {ours:.3g} s ({exact.guarantee:.4g}), from_box {plain:.3g} s "
                f"({wide.guarantee:.4g}): {ours / plain:.1f}x; process {megabytes:.0f} MB"
            )
            row(f"{type(objective).__name__}, {n} states, T = 1,000", measured, target)


PARTS = {
    "boxes": boxes,
    "combinations": combinations,
    "known": known_inputs,
    "lqr": large_lqr,
    "premises": two_premises,
    "peer": against_peer,
    "states": many_states,
    "shortcut": against_the_lmi,
    "samples": against_least_squares,
    "stock": against_stock,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small cases only")
    parser.add_argument("--cap", type=float, default=15.0, help="seconds allowed to each rival")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    arguments = parser.parse_args()
    design(*record(3, 100))
    for name in arguments.only:
        PARTS[name](arguments.quick, arguments.cap)


if __name__ == "__main__":
    main()
