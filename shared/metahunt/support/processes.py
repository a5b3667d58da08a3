"""Sharing work between processes. All of MetaHunt does it this way, through joblib's loky.

Unlike a pool of `multiprocessing`, loky does not run the user's script again. The pool is not
joblib's shared one, which would linger for five minutes and keep some callers from exiting.
"""

import os
import signal
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing import Pipe
from threading import Lock, Thread
from time import sleep
from typing import Any, TypeVar

from metahunt.errors import MetaHuntError

Result = TypeVar("Result")
Progress = Callable[[Any], Iterable[Any]]
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


def in_order(
    work: Callable[..., Result],
    tasks: Sequence[tuple[Any, ...]],
    jobs: int,
    progress: Progress = iter,
    *,
    is_repeatable: bool = False,
) -> list[Result]:
    """Return `work(*task)` for each task, from `jobs` processes, or with -1 from one a core.

    If the work `is_repeatable`, the caller is one of them. It then never waits, and does itself
    whatever another fails to deliver. No process outlives the call, or a caller that is killed.
    """
    from joblib import effective_n_jobs  # slow to load

    count, futures, done = min(effective_n_jobs(jobs), len(tasks)), [], dict[int, Result]()
    with ExitStack() as stack:
        with suppress(OSError, RuntimeError):  # the system may allow no pool
            if count > 1:
                futures = stack.enter_context(_started(work, tasks, count - is_repeatable))
        for place, _ in enumerate(progress(tasks)):
            while place not in done:
                if futures and (not is_repeatable or _has_delivered(futures[place])):
                    done[place] = _result(futures[place])
                    continue
                later = range(place, len(futures)) if futures and not futures[place].done() else ()
                own = next((p for p in later if p not in done and futures[p].cancel()), place)
                done[own] = work(*tasks[own])
    return [done[place] for place in range(len(tasks))]


def _result(future: Future[Result]) -> Result:
    try:
        return future.result()
    except BrokenExecutor:
        raise MetaHuntError(
            "A process ended early, perhaps for want of memory. Try again with fewer jobs."
        ) from None


def _has_delivered(future: Future[Any]) -> bool:
    return future.done() and not future.cancelled() and not future.exception()


@contextmanager
def _started(
    work: Callable[..., Result], tasks: Sequence[tuple[Any, ...]], count: int
) -> Iterator[list[Future[Result]]]:
    """Threads hand out one task at a time. loky would take several, and none could be cancelled."""
    from joblib.externals.loky import ProcessPoolExecutor

    def hand_out(task: tuple[Any, ...]) -> Result:
        with turn:
            future: Future[Result] = pool.submit(work, *task)
            sent.append(future)
        return future.result()

    (lifeline, held), turn, sent = Pipe(duplex=False), Lock(), list[Future[Result]]()
    settings = ONE_THREAD | {"PYTHONSAFEPATH": "1"}  # no import from the working folder
    with lifeline, held, ThreadPoolExecutor(count) as threads:
        pool = ProcessPoolExecutor(count, initializer=_begin, initargs=(lifeline,), env=settings)
        try:
            yield [threads.submit(hand_out, task) for task in tasks]
        finally:
            threads.shutdown(wait=False, cancel_futures=True)
            # Without pgrep, loky warns that it cannot look for their children. They have none.
            with turn, warnings.catch_warnings(action="ignore"):
                while not all(own.running() or own.done() for own in sent):
                    sleep(0.001)  # loky fails if it is stopped with a task not yet queued
                pool.shutdown(kill_workers=True)


def _begin(lifeline: Any) -> None:
    """Ctrl-C and the terminal are the caller's. If it is killed, its end of the pipe closes."""

    def end_with_the_caller() -> None:
        try:
            lifeline.recv_bytes()
        finally:
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    warnings.simplefilter("ignore")
    Thread(target=end_with_the_caller, daemon=True).start()
