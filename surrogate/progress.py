"""Showing how far a long job has come."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any

_is_taken = ContextVar("is_taken", default=False)


@contextmanager
def progress_bar(label: str, delay: float = 0.0, counts: bool = True) -> Iterator[Callable[[float, float], None]]:
    """A function of (done, total), for any thread. It draws a bar on a terminal, once `delay` seconds have passed.

    Only the outermost job of the main thread has one, so the parts of a job, and a server's requests, stay quiet.
    """
    if _is_taken.get() or threading.current_thread() is not threading.main_thread():
        yield lambda done, total: None
        return
    due = time.monotonic() + delay
    bar: Any = None
    drawing = threading.Lock()

    def advance(done: float, total: float) -> None:
        nonlocal bar
        if time.monotonic() < due:
            return
        with drawing:
            if bar is None:
                bar = _bar(label, counts)
                if bar.console.is_terminal:
                    stack.enter_context(bar)
            bar.update(bar.task_ids[0], completed=done, total=total)

    with ExitStack() as stack:
        stack.callback(_is_taken.reset, _is_taken.set(True))
        yield advance


def _bar(label: str, counts: bool) -> Any:
    from rich import progress
    from rich.console import Console

    columns = [*progress.Progress.get_default_columns(), *([progress.MofNCompleteColumn()] if counts else [])]
    bar = progress.Progress(*columns, console=Console(file=sys.stderr), transient=True, redirect_stdout=False)
    bar.add_task(label)
    return bar
