"""Measurements that the scripts share."""

import tracemalloc
from collections.abc import Callable


def peak_bytes(task: Callable[[], object]) -> int:
    """The most memory that Python and numpy hold at once for ``task``. CVXOPT's is not seen."""
    tracemalloc.start()
    task()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak
