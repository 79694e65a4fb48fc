"""Telling the user how a run goes: a bar on a terminal, and otherwise a line about twice a minute."""

import logging
import threading
import time
from datetime import timedelta
from typing import Any, Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

SECONDS = 30.0

log = logging.getLogger("training")


class Report:
    """The lines come from a thread of their own, so that slow steps do not hold them up."""

    def __init__(self, final_time: float, progress: bool) -> None:
        console = Console(stderr=True)
        self._has_bar = progress and console.is_terminal
        columns = TextColumn("{task.description}"), BarColumn(), TimeElapsedColumn()
        self._bar = Progress(*columns, console=console, transient=True, disable=not self._has_bar)
        self._news, self._over = "preparing the first step", threading.Event()
        self._task = self._bar.add_task(self._news, total=final_time)
        self._first: tuple[float, int] | None = None  # the clock and the count of steps at the first line
        self._steps, self._step = 0, 0

    def __enter__(self) -> Self:
        self._bar.start()
        if not self._has_bar:
            threading.Thread(target=self._repeat, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._over.set()
        self._bar.stop()

    def update(self, line: dict[str, Any], ahead: float) -> str:
        """Take in a line of metrics, and say what it says. Later windows will take so many steps `ahead`."""
        start, end, step, steps = (line[key] for key in ("start", "end", "step", "steps"))
        self._steps, self._step = self._steps + step - self._step * (step > self._step), step
        began, before = self._first = self._first or (time.monotonic(), self._steps)
        news = f"window {line['window'] + 1}, {start:.4g} <= t <= {end:.4g}: loss {line['loss']}"
        news = f"round {line['round'] + 1}, {news}" if "round" in line else news
        self._news = f"{news} at step {step:,} of {steps:,}"
        if self._steps > before:
            left = (steps - step + ahead) * (time.monotonic() - began) / (self._steps - before)
            self._news += f", about {timedelta(seconds=round(left))} left"
        self._bar.update(self._task, description=self._news, completed=start + (end - start) * step / steps)
        return news

    def _repeat(self) -> None:
        log.info(self._news)
        while not self._over.wait(SECONDS):
            log.info(self._news)
