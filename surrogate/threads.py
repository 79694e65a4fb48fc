"""Sharing work out among threads."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextvars import ContextVar, copy_context
from functools import cache
from typing import Any

import loky

# One for each call of `share` that the running task is part of. It is set when that call has failed.
_failures: ContextVar[tuple[threading.Event, ...]] = ContextVar("failures", default=())


class _Abandoned(BaseException):
    """Ends a task whose result nobody waits for."""


def cores() -> int:
    """Those that this process may use, within any limit of its container."""
    return loky.cpu_count()


def share(work: Callable[..., object], tasks: Sequence[tuple[Any, ...]], threads: int) -> None:
    """Call `work(*task)` for every task. The caller is one of the threads, and no work outlives the call."""
    helpers = min(threads, len(tasks)) - 1
    if helpers < 1:
        for task in tasks:
            work(*task)
        return
    waiting = iter(tasks)
    failed = threading.Event()

    def drain() -> None:
        _failures.set((*_failures.get(), failed))
        try:
            for task in waiting:
                stop_if_abandoned()
                work(*task)
        except _Abandoned:
            pass
        except BaseException:
            failed.set()
            raise

    jobs = [_pool(os.getpid()).submit(copy_context().run, drain) for _ in range(helpers)]
    try:
        copy_context().run(drain)
        wait([job for job in jobs if not job.cancel()])
    finally:
        failed.set()  # After an interrupt, the others end at their next look.
        begun = [job for job in jobs if not job.cancel()]
        wait(begun)
    for job in begun:
        job.result()
    stop_if_abandoned()


def stop_if_abandoned() -> None:
    """A long task calls this now and then, and so ends soon after another has failed or was interrupted."""
    if any(failure.is_set() for failure in _failures.get()):
        raise _Abandoned


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Starting a thread can take as long as a task, so they are kept. A forked process gets its own."""
    return ThreadPoolExecutor(1024, "ks-surrogate")  # One is started only when none is idle.
