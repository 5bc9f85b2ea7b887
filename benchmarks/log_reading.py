"""Time and memory of read_log, as ratios to numpy.loadtxt on a plain file of the same numbers.

Run ``python benchmarks/log_reading.py``. Each time is the best of several runs, taken in turn
with those of numpy.loadtxt, so that both meet the same load on the machine.
"""

import argparse
import functools
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
from measure import HELD_OUT, peak_bytes

from ddc import DataWarning, read_log

HEADER = "time,x1,x2,x3,u1,u2"


def plain_lines(rows: int) -> list[str]:
    signals = np.random.default_rng(HELD_OUT).normal(size=(rows, 5))
    template = "%.2f" + ",%.6f" * 5
    return [template % (0.01 * k, *row) for k, row in enumerate(signals.tolist())]


def with_timestamps(lines: list[str]) -> list[str]:
    stamps = np.datetime64("2024-01-31T23:00") + np.arange(len(lines)) * np.timedelta64(10, "ms")
    return [s + line[line.index(",") :] for s, line in zip(stamps.astype(str), lines, strict=True)]


def with_empty_cells(lines: list[str]) -> list[str]:
    return [line if k % 100 else line[: line.rindex(",") + 1] for k, line in enumerate(lines)]


def table(lines: list[str]) -> str:
    return "\n".join([HEADER, *lines, ""])


DIALECTS: dict[str, Callable[[list[str]], str]] = {
    "plain": table,
    "semicolons, decimal commas, CRLF": lambda lines: (
        table(lines).replace(",", ";").replace(".", ",").replace("\n", "\r\n")
    ),
    "ISO timestamps": lambda lines: table(with_timestamps(lines)),
    "an empty cell in every 100 rows": lambda lines: table(with_empty_cells(lines)),
}


def best_times(tasks: list[Callable[[], object]], repeats: int) -> list[float]:
    times = np.empty((repeats, len(tasks)))
    for repeat, task in np.ndindex(times.shape):
        start = time.process_time()
        tasks[task]()
        times[repeat, task] = time.process_time() - start
    return [float(best) for best in times.min(axis=0)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    warnings.simplefilter("ignore", DataWarning)
    lines = plain_lines(options.rows)
    with tempfile.TemporaryDirectory() as folder:
        plain, other = Path(folder, "plain.csv"), Path(folder, "other.csv")
        baseline = functools.partial(np.loadtxt, plain, delimiter=",", skiprows=1)
        read = functools.partial(
            read_log, states=["x1", "x2", "x3"], inputs=["u1", "u2"], time="time"
        )

        print(f"{'rows':>9}  {'time / loadtxt':>14}  {'µs per row':>10}  {'peak / file size':>16}")
        for rows in (options.rows // 4, options.rows // 2, options.rows):
            plain.write_text(table(lines[:rows]))
            theirs, ours = best_times([baseline, lambda: read(plain)], options.repeats)
            memory = peak_bytes(lambda: read(plain)) / plain.stat().st_size
            print(f"{rows:9}  {ours / theirs:14.2f}  {1e6 * ours / rows:10.2f}  {memory:16.2f}")

        print(f"\n{f'dialect, {options.rows} rows':34}  time / loadtxt")
        for name, write in DIALECTS.items():
            other.write_bytes(write(lines).encode())
            theirs, ours = best_times([baseline, lambda: read(other)], options.repeats)
            print(f"{name:34}  {ours / theirs:14.2f}")


if __name__ == "__main__":
    main()
