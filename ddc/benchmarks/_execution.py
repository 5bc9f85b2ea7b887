"""Run tasks here or on an executor, and keep whatever finishes.

A study can take hours. So an interrupt, a crashed worker or a closed cluster costs only the trials
that had not finished.
"""

import contextlib
import functools
import queue
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Executor, Future
from typing import TypeVar

from ddc._support import extras

T = TypeVar("T")

# Seconds between looks at a silent executor: short enough for an interrupt to feel immediate,
# since on Windows a wait cannot be interrupted.
_POLLING_INTERVAL = 0.2
_ABANDONED = "The executor was closed, or cancelled this trial, before it finished."


def execute(
    tasks: Sequence[Callable[[], T]], executor: Executor | None, progress: bool | None, title: str
) -> dict[int, T | Exception]:
    """What each task returned or raised, by position. An interrupt leaves the others out."""
    futures: list[Future[T]] = []
    # Callbacks, unlike as_completed, also report the futures that a closing executor cancels.
    finished: queue.SimpleQueue[Future[T]] = queue.SimpleQueue()
    is_closed = False
    with _progress_bar(progress, len(tasks), title) as advance:
        try:
            for task in tasks:
                futures.append(_submit(task, executor))
                futures[-1].add_done_callback(finished.put)
                if executor is None:
                    advance()
            if executor is not None:
                is_closed = not _wait(finished, len(futures), executor, advance)
        except KeyboardInterrupt:
            pass
        finally:
            done = {index: future for index, future in enumerate(futures) if future.done()}
            # From the back, so that the workers cannot keep ahead of the cancellations. A closed
            # Dask client has nothing to cancel, and would log a traceback for each attempt.
            for future in () if is_closed else reversed(futures):
                future.cancel()
    outcomes: dict[int, T | Exception] = {}
    if is_closed:
        outcomes = dict.fromkeys(range(len(futures)), CancelledError(_ABANDONED))
    for index, future in done.items():
        with contextlib.suppress(KeyboardInterrupt):
            outcomes[index] = _outcome(future)
    return outcomes


def _submit(task: Callable[[], T], executor: Executor | None) -> Future[T]:
    future: Future[T] = Future()
    try:
        if executor is not None:
            return executor.submit(functools.partial(_run_afresh, task, uuid.uuid4().hex))
        future.set_result(task())
    except Exception as error:  # A broken executor refuses further tasks.
        future.set_exception(error)
    return future


def _run_afresh(task: Callable[[], T], token: str) -> T:
    """Dask answers a call that equals an earlier one from its cache; a unique token differs."""
    return task()


def _wait(
    finished: queue.SimpleQueue[Future[T]],
    count: int,
    executor: Executor,
    advance: Callable[[], object],
) -> bool:
    """Whether all the tasks ended. An interrupt that reached a worker first is raised here."""
    while count:
        try:
            _outcome(finished.get(timeout=_POLLING_INTERVAL))
        except queue.Empty:
            if _is_closed(executor):
                return False
        else:
            count -= 1
            advance()
    return True


def _is_closed(executor: Executor) -> bool:
    """Whether pending futures will never end, as happens when a Dask client closes.

    Executors have no status to ask for. An empty map costs no work, but needs the connection.
    """
    try:
        executor.map(abs, [])
    except RuntimeError:  # An orderly shutdown refuses new tasks, but settles those it has.
        return False
    except Exception:
        return True
    return False


def _outcome(future: Future[T]) -> T | Exception:
    try:
        return future.result()
    except CancelledError:  # It has no message of its own.
        return CancelledError(_ABANDONED)
    except Exception as error:
        return error


@contextlib.contextmanager
def _progress_bar(wanted: bool | None, total: int, title: str) -> Iterator[Callable[[], object]]:
    """Gives the function to call after each task."""
    bars = None
    if wanted:
        bars = extras.require("tqdm.auto", "progress")
    elif wanted is None and extras.is_watched():
        with contextlib.suppress(ImportError):
            bars = extras.require("tqdm.auto", "progress")
    if bars is None:
        yield lambda: None
        return
    with bars.tqdm(total=total, desc=title, unit="trial") as bar:
        yield bar.update
