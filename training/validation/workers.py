"""Fetching many runs on all cores, with their progress shown."""

import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import Protocol, TypeVar

import loky
from rich.console import Console
from rich.progress import track

from surrogate import Problem
from surrogate.threads import cores
from training.validation.archive import Compute, Through

REPORT_SECONDS = 30  # between lines of progress, where no terminal can show a bar
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


T = TypeVar("T", covariant=True)


class Run(Protocol[T]):
    @property
    def member(self) -> Problem: ...

    def fetch(self, through: Through) -> T: ...


def fetch(
    runs: Sequence[Run[T]], progress: bool = False, workers: int | None = None, label: str = "Validating"
) -> Iterator[T]:
    """What each run gives, in order. A user's own flow may exist in this process alone, so it gets threads."""
    workers = min(workers or cores(), len(runs))
    with ExitStack() as stack:
        threads = stack.enter_context(ThreadPoolExecutor(workers))
        processes = None
        if workers > 1 and not ((flow := runs[0].member.flow) and flow.is_registered):
            processes = loky.ProcessPoolExecutor(workers, env=_ONE_THREAD)  # They start when the cache first misses.
            stack.callback(processes.shutdown, kill_workers=True)
        stack.callback(threads.shutdown, wait=False, cancel_futures=True)

        def through(compute: Compute) -> bytes:
            return processes.submit(compute).result() if processes else compute()

        cases = threads.map(lambda run: run.fetch(through), runs)
        yield from _shown(cases, len(runs), label) if progress else cases


def _shown(cases: Iterator[T], total: int, label: str) -> Iterator[T]:
    console = Console(stderr=True)
    if console.is_terminal:
        yield from track(cases, label, total=total, console=console, transient=True)
        return
    started = reported = time.monotonic()
    for done, each in enumerate(cases, 1):
        if (now := time.monotonic()) - reported >= REPORT_SECONDS:
            reported, minutes = now, (now - started) / done * (total - done) / 60
            console.out(
                f"{label.lower()}: {done} of {total} solver runs, about {minutes:.1f} min left", highlight=False
            )
        yield each
