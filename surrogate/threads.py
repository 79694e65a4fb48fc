"""Sharing work out among threads."""

import contextvars
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import Any

import loky


def cores() -> int:
    """Those that this process may use, within any limit of its container."""
    return loky.cpu_count()


def share(work: Callable[..., object], tasks: Sequence[tuple[Any, ...]], threads: int) -> None:
    """Call `work(*task)` for every task. The caller is one of the threads, and no work outlives the call."""
    waiting = iter(tasks)

    def drain() -> None:
        try:
            for task in waiting:
                work(*task)
        finally:
            list(waiting)  # After an error or an interrupt, the others find nothing left to do.

    if (helpers := min(threads, len(tasks)) - 1) < 1:
        return drain()
    jobs = [_pool(os.getpid()).submit(contextvars.copy_context().run, drain) for _ in range(helpers)]
    try:
        drain()
    finally:
        wait(begun := [job for job in jobs if not job.cancel()])
    for job in begun:
        job.result()


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Starting a thread can take as long as a task, so they are kept. A forked process gets its own."""
    return ThreadPoolExecutor(1024, "ks-surrogate")  # One is started only when none is idle.
