"""Run tasks here or on an executor, and keep whatever finishes."""

import contextlib
import queue
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future
from typing import TypeVar

from ddc._support import extras

T = TypeVar("T")


def execute(
    tasks: Sequence[Callable[[], T]], executor: Executor | None, progress: bool | None, title: str
) -> dict[int, T | Exception]:
    """What each task returned or raised, by position. An interrupt leaves the others out."""
    futures: list[Future[T]] = []
    # Callbacks, unlike as_completed, also report the futures that a closing executor cancels.
    finished: queue.SimpleQueue[Future[T]] = queue.SimpleQueue()
    with _progress_bar(progress, len(tasks), title) as advance:
        try:
            for task in tasks:
                futures.append(_submit(task, executor))
                futures[-1].add_done_callback(finished.put)
                if executor is None:
                    advance()
            for _ in futures if executor is not None else ():
                _next_outcome(finished)
                advance()
        except KeyboardInterrupt:
            pass
        finally:
            done = {index: future for index, future in enumerate(futures) if future.done()}
            # From the back, so that the workers cannot keep ahead of the cancellations.
            for future in reversed(futures):
                future.cancel()
    outcomes: dict[int, T | Exception] = {}
    for index, future in done.items():
        with contextlib.suppress(KeyboardInterrupt):
            outcomes[index] = _outcome(future)
    return outcomes


def _submit(task: Callable[[], T], executor: Executor | None) -> Future[T]:
    future: Future[T] = Future()
    try:
        if executor is not None:
            return executor.submit(task)
        future.set_result(task())
    except Exception as error:  # A broken executor refuses further tasks.
        future.set_exception(error)
    return future


def _next_outcome(finished: queue.SimpleQueue[Future[T]]) -> T | Exception:
    """Wait for a task. An interrupt that reached a worker first is raised here."""
    while True:
        # On Windows, a wait without a timeout cannot be interrupted.
        with contextlib.suppress(queue.Empty):
            return _outcome(finished.get(timeout=0.2))


def _outcome(future: Future[T]) -> T | Exception:
    try:
        return future.result()
    except Exception as error:
        return error


@contextlib.contextmanager
def _progress_bar(wanted: bool | None, total: int, title: str) -> Iterator[Callable[[], object]]:
    bars = None
    if wanted:
        bars = extras.require("tqdm.auto", "progress")
    elif wanted is None and _is_watched():
        with contextlib.suppress(ImportError):
            bars = extras.require("tqdm.auto", "progress")
    if bars is None:
        yield lambda: None
        return
    with bars.tqdm(total=total, desc=title, unit="trial") as bar:
        yield bar.update


def _is_watched() -> bool:
    """Whether this is a notebook or a terminal, as opposed to a log file."""
    return "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", lambda: False)()
