"""What a long search says of itself.

A log with a long dead time can take many seconds. Nothing is shown in the first few, so a usual
call is silent.
"""

import contextlib
import importlib
import time
from collections.abc import Iterator
from typing import Any

from ddc._search.solvers.runner import LOGGER, QUIET_SECONDS, log_level
from ddc._support.extras import is_watched


class Progress:
    """Reports each step to the logger, and to a terminal or notebook if tqdm is installed."""

    def __init__(self, counter: Any) -> None:
        self._counter = counter
        self._start = time.perf_counter()

    def __call__(self, step: str) -> None:
        seconds = time.perf_counter() - self._start
        LOGGER.log(log_level(seconds), "tune: %s, %.1f s in all", step, seconds)
        if self._counter is not None:
            self._counter.set_description_str(f"tune: {step}", refresh=False)
            self._counter.update()


@contextlib.contextmanager
def progress() -> Iterator[Progress]:
    """Gives the function to call at each step, and takes the display away afterwards."""
    try:
        tqdm = importlib.import_module("tqdm").tqdm
    except ImportError:
        yield Progress(None)
        return
    options = {"delay": 2 * QUIET_SECONDS, "leave": False, "bar_format": "{desc} [{elapsed}]"}
    with tqdm(disable=not is_watched(), **options) as counter:
        yield Progress(counter)
