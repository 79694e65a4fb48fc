"""Timing two things side by side, and the rows of the table."""

import statistics
import time
from collections.abc import Callable
from typing import NamedTuple


class Row(NamedTuple):
    work: str
    ours: str
    peer: str
    ratio: float | None = None
    target: str = ""

    def __str__(self) -> str:
        ratio = "" if self.ratio is None else f"{self.ratio:,.0f}" if self.ratio >= 100 else f"{self.ratio:.3g}"
        return f"| {self.work} | {self.ours} | {self.peer} | {ratio} | {self.target} |"


def race(*calls: Callable[[], object], rounds: int = 7, repeats: int = 1) -> list[float]:
    """The median seconds of each call. They take turns, so that a slow spell of the machine meets them all."""
    seconds: list[list[float]] = [[] for _ in calls]
    for _ in range(rounds + 1):
        for call, own in zip(calls, seconds, strict=True):
            started = time.perf_counter()
            for _ in range(repeats):
                call()
            own.append((time.perf_counter() - started) / repeats)
    return [statistics.median(own[1:]) for own in seconds]


def faster(work: str, ours: float, peer: float, name: str, target: float | None = None) -> Row:
    verdict = "" if target is None else f"≥ {target:,g}: {'met' if peer / ours >= target else '**missed**'}"
    return Row(work, shown(ours), f"{shown(peer)}, {name}", peer / ours, verdict)


def within(work: str, ours: float, peer: float, name: str, target: float) -> Row:
    verdict = f"≤ {target:g}: {'met' if ours / peer <= target else '**missed**'}"
    return Row(work, shown(ours), f"{shown(peer)}, {name}", ours / peer, verdict)


def shown(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"
