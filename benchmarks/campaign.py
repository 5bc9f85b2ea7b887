"""Design thousands of controllers for known plants, and judge each one without ddc's help.

Usage: python benchmarks/campaign.py [--count 6000] [--first 0] [--workers 2]
"""

import argparse
import collections
import logging
import multiprocessing
import os
import sys
import time
import warnings
from fractions import Fraction

import attrs
import numpy as np
from campaign_cases import KINDS, Case, make

import ddc

OUTCOMES = ("certified", "not optimal", "infeasible", "SolverError")
FAULTS = ("false certificate", "raw exception", "called inconsistent", "verdict changed")


@attrs.frozen
class Result:
    seed: int
    kind: str
    outcome: str
    detail: str = ""


def true_value(case: Case, K: np.ndarray) -> float:
    """The objective on the true plant, by eigenvalues, a sum of the response or a sweep."""
    A, n = case.A + case.B @ K, len(case.A)
    if case.objective_name not in ("LQR", "H2", "HInfinity"):
        return float(np.abs(np.linalg.eigvals(A)).max())
    # A large gain can cancel the output almost wholly, which floating point would get wrong.
    exact = np.vectorize(Fraction, otypes=[object])
    H = (exact(case.output) @ exact(np.vstack([np.eye(n), K]))).astype(float)
    if case.objective_name == "HInfinity":
        angles = [*np.linspace(0, np.pi, 300), *np.geomspace(1e-7, 0.1, 100)]
        z = np.exp(1j * np.append(angles, np.angle(np.linalg.eigvals(A))))[:, None, None]
        response = H @ np.linalg.solve(z * np.eye(n) - A, case.E[None])
        return float(np.linalg.norm(response, 2, axis=(1, 2)).max())
    factor = np.diag(1 / case.state_units) if case.objective_name == "LQR" else case.E
    for _ in range(40):
        factor, A = np.linalg.qr(np.hstack([factor, A @ factor]).T, "r").T, A @ A
    if case.objective_name == "LQR":
        C, D = case.output[:, :n], case.output[:, n:]
        return float(np.sum((C @ factor) ** 2) + np.sum((D @ K @ factor) ** 2))
    return float(np.linalg.norm(H @ factor))


def flaw(case: Case, controller: ddc.Controller) -> str:
    """Why the controller breaks its promise, if it does."""
    K = controller.gain * case.state_units / case.input_units[:, None]
    radius = np.abs(np.linalg.eigvals(case.A + case.B @ K)).max()
    if not radius <= controller.decay_rate <= case.rate or radius >= 1:
        return f"spectral radius {radius}, certified {controller.decay_rate}"
    if (value := true_value(case, K)) > controller.guarantee * (1 + 1e-9) + 1e-13:
        return f"true value {value}, guaranteed {controller.guarantee}"
    return "" if controller.certificate.verify(case.data(), exact=True) else "exact check fails"


def design(case: Case, rng: np.random.Generator) -> ddc.Controller | None:
    data, model = case.data(), case.model()
    try:
        if case.kind == "near the threshold":
            margin = ddc.RobustStabilizer(model, case.objective()).noise_margin(data)
            model = case.model(max(1.0, margin * rng.uniform(0.999, 1.006)))
        return ddc.RobustStabilizer(model, case.objective()).design(data)
    except ddc.InfeasibleError:
        return None


def judge(seed: int) -> Result:
    case, rng = make(seed), np.random.default_rng(seed)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            controller = design(case, rng)
            if case.kind == "wild units" and (controller is None) != (
                design(case.plain(), rng) is None
            ):
                return Result(seed, case.kind, "verdict changed")
    except ddc.InconsistentDataError as error:
        return Result(seed, case.kind, "called inconsistent", str(error))
    except ddc.SolverError as error:
        return Result(seed, case.kind, "SolverError", str(error))
    except Exception as error:
        return Result(seed, case.kind, "raw exception", repr(error))
    if controller is None:
        return Result(seed, case.kind, "infeasible")
    if detail := flaw(case, controller):
        return Result(seed, case.kind, "false certificate", detail)
    return Result(seed, case.kind, "certified" if controller.stats.optimal else "not optimal")


def report(results: list[Result]) -> bool:
    """Print the table, and say whether the requirements are met."""
    counts = collections.Counter((r.kind, r.outcome) for r in results)
    counts.update(("all", r.outcome) for r in results)
    for r in results:
        if r.outcome in ("SolverError", *FAULTS):
            print(f"seed {r.seed} ({r.kind}): {r.outcome}: {r.detail[:110]}")
    columns = (*OUTCOMES, *FAULTS)
    print(" " * 18, *columns, sep="  ")
    for kind in (*KINDS, "all"):
        print(f"{kind:18}", *(f"{counts[kind, c]:{len(c)}}" for c in columns), sep="  ")
    faults = sum(counts["all", fault] for fault in FAULTS)
    return not faults and counts["all", "SolverError"] < 0.005 * len(results)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=6000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    seeds, start = range(arguments.first, arguments.first + arguments.count), time.perf_counter()
    context = multiprocessing.get_context("spawn")
    with context.Pool(arguments.workers, logging.disable, [logging.WARNING]) as pool:
        passed = report(pool.map(judge, seeds, chunksize=12))
    print(f"{len(seeds)} designs in {time.perf_counter() - start:.0f} s")
    sys.exit(not passed)


if __name__ == "__main__":
    main()
