"""Sharing work out among threads."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def share(work: Callable[..., object], tasks: Sequence[tuple[Any, ...]], threads: int) -> None:
    """Call `work(*task)` for every task. The caller is one of the threads, and none outlives the call."""
    waiting = iter(tasks)

    def drain() -> None:
        try:
            for task in waiting:
                work(*task)
        finally:
            list(waiting)  # After an error or an interrupt, the others find nothing left to do.

    if (helpers := min(threads, len(tasks)) - 1) < 1:
        return drain()
    with ThreadPoolExecutor(helpers) as pool:
        jobs = [pool.submit(drain) for _ in range(helpers)]
        drain()
        for job in jobs:
            job.result()
