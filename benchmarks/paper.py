"""Redraw the figures of "Trade-offs in learning controllers from noisy data".

Prints the numbers that docs/paper.rst quotes. Needs the bench extra.
"""

import os

if __name__ == "__main__":
    # The matrices are small, so BLAS threads only compete with the worker processes. This has
    # to precede the import of numpy, and the workers inherit it.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import csv
import multiprocessing
import sys
import time
from concurrent.futures import Executor, ProcessPoolExecutor
from pathlib import Path

from matplotlib.figure import Figure
from paper_figures import FIGURES
from paper_studies import studies

from ddc.benchmarks import Benchmark, BenchmarkResult, TimingBenchmark

ROOT = Path(__file__).resolve().parent.parent


def main(arguments: list[str] | None = None) -> None:
    options = _options(arguments)
    start, planned = time.perf_counter(), studies(options.quick)
    for folder in (options.output, options.records):
        folder.mkdir(parents=True, exist_ok=True)
    with ProcessPoolExecutor(options.workers, multiprocessing.get_context("spawn")) as pool:

        def results(name: str) -> BenchmarkResult | None:
            if name not in planned:
                print(f"Skipping {name}: it needs CVXPY and Clarabel.")
                return None
            print(f"-- {name}", flush=True)
            return _result(planned[name], options.records / f"{name}.csv", pool, options.redraw)

        for name in options.only:
            print(f"\n== {name}", flush=True)
            figure = Figure(figsize=(5.6, 3.8), layout="constrained")
            FIGURES[name](figure, results)
            figure.savefig(options.output / f"paper_{name}.png", dpi=90)
    print(f"\nThe figures are in {options.output}, after {time.perf_counter() - start:.0f} s.")


def _options(arguments: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--quick", action="store_true", help="coarse grids with two trials, as a smoke test")
    add("--only", nargs="+", choices=FIGURES, default=list(FIGURES), help="the figures to draw")
    add("--output", type=Path, help="for the figures; build/paper, or build/paper-quick")
    add("--records", type=Path, help="for the records of each study as CSV; as --output")
    add("--redraw", action="store_true", help="read the records instead of measuring")
    add("--workers", type=int, help="the number of processes; one for each core")
    options = parser.parse_args(arguments)
    options.output = options.output or ROOT / "build" / f"paper{'-quick' * options.quick}"
    options.records = options.records or options.output
    return options


def _result(study: Benchmark, path: Path, pool: Executor, redraw: bool) -> BenchmarkResult:
    if redraw:
        result = BenchmarkResult(study, _read(path))
    else:
        result = study.run(None if isinstance(study, TimingBenchmark) else pool)
        result.to_csv(path)
    print(result, flush=True)
    if not result.is_complete:
        sys.exit(f"The study is incomplete; its records are in {path}.")
    return result


def _read(path: Path) -> list[dict[str, object]]:
    if not path.is_file():
        sys.exit(f"There is no {path} to redraw from; run without --redraw first.")
    kinds = {"model": str, "outcome": str, "message": str, "length": int, "trial": int}
    with path.open(encoding="utf-8", newline="") as file:
        return [
            {name: kinds.get(name, _number)(text) for name, text in row.items()}
            for row in csv.DictReader(file)
        ]


def _number(text: str) -> float | None:
    return float(text) if text else None


if __name__ == "__main__":
    main()
