"""Measurements that the scripts share."""

import time
import tracemalloc
from collections.abc import Callable

# The figures in the manual come from this seed on. Develop and test on lower ones.
HELD_OUT = 900_000


def peak_bytes(task: Callable[[], object]) -> int:
    """The most memory that Python and numpy hold at once for ``task``. CVXOPT's is not seen."""
    tracemalloc.start()
    task()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def in_turn(*calls: Callable[[], object]) -> list[tuple[float, object]]:
    """Each call's best time and its result. Up to nine turns even out the machine's load."""
    times, results = [[] for _ in calls], []
    while len(times[0]) < 9 and max(map(sum, times)) < 10:
        results = []
        for call, taken in zip(calls, times, strict=True):
            start = time.perf_counter()
            results.append(call())
            taken.append(time.perf_counter() - start)
    return list(zip(map(min, times), results, strict=True))
