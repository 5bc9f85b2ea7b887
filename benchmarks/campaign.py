"""Design thousands of controllers for known plants, and judge each one without ddc's help.

Usage: python benchmarks/campaign.py [--count 2000] [--first SEED] [--workers 2] [--only FAMILY ...]
"""

import argparse
import collections
import logging
import multiprocessing
import os
import sys
import time
import warnings

import attrs
import campaign_cases
import campaign_framework
import campaign_memories
import campaign_premises
from measure import HELD_OUT

import ddc

Case = (
    campaign_cases.Case | campaign_memories.Case | campaign_premises.Case | campaign_framework.Case
)
FAMILIES = {
    "states": campaign_cases.make,
    "memories": campaign_memories.make,
    "large": campaign_cases.make_large,
    "premises": campaign_premises.make,
    "framework": campaign_framework.make,
}
# A case of these families takes longer, so each gets a share of the count.
SHARES = {"states": 1.0, "memories": 0.2, "large": 0.02, "premises": 0.15, "framework": 0.21}
OUTCOMES = ("certified", "not optimal", "needless warning", "infeasible", "SolverError")
FAULTS = ("false certificate", "raw exception", "called inconsistent", "verdict changed")


@attrs.frozen
class Result:
    seed: int
    kind: str
    outcome: str
    detail: str = ""


def design(case: Case) -> ddc.Controller | None:
    try:
        return case.design()
    except ddc.InfeasibleError:
        return None


def judge(seed: int, family: str = "states") -> Result:
    case = FAMILIES[family](seed)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            # This statistical test has false alarms, which are counted from the notes.
            warnings.filterwarnings("ignore", "Earlier rows help to predict the residuals")
            controller = design(case)
            if "units" in case.kind and (controller is None) != (design(case.plain()) is None):
                return Result(seed, case.kind, "verdict changed")
    except ddc.InconsistentDataError as error:
        return Result(seed, case.kind, "called inconsistent", str(error))
    except ddc.SolverError as error:
        return Result(seed, case.kind, "SolverError", str(error))
    except Exception as error:
        return Result(seed, case.kind, "raw exception", repr(error))
    if controller is None:
        return Result(seed, case.kind, "infeasible")
    if detail := case.flaw(controller):
        return Result(seed, case.kind, "false certificate", detail)
    if controller.notes:
        return Result(seed, case.kind, "needless warning")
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
    for kind in (*dict.fromkeys(r.kind for r in results), "all"):
        print(f"{kind:18}", *(f"{counts[kind, c]:{len(c)}}" for c in columns), sep="  ")
    faults = sum(counts["all", fault] for fault in FAULTS)
    return not faults and counts["all", "SolverError"] < 0.005 * len(results)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=2000)
    parser.add_argument("--first", type=int, default=HELD_OUT)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--only", nargs="+", choices=FAMILIES, default=list(FAMILIES))
    arguments = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    start, cases = time.perf_counter(), []
    for family in arguments.only:
        count = round(SHARES[family] * arguments.count)
        cases += [(arguments.first + k, family) for k in range(count)]
    context = multiprocessing.get_context("spawn")
    with context.Pool(arguments.workers, logging.disable, [logging.WARNING]) as pool:
        passed = report(pool.starmap(judge, cases, chunksize=4))
    print(f"{len(cases)} designs in {time.perf_counter() - start:.0f} s")
    sys.exit(not passed)


if __name__ == "__main__":
    main()
