"""Timing two things side by side, and the rows of the table."""

import statistics
import time
from collections.abc import Callable
from typing import NamedTuple


class Row(NamedTuple):
    work: str
    ours: str
    peer: str
    ratio: str = ""

    def __str__(self) -> str:
        return f"| {' | '.join(self)} |"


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


def faster(work: str, ours: float, peer: float, name: str) -> Row:
    return Row(work, shown(ours), f"{shown(peer)}, {name}", f"{_figure(peer / ours)} times as fast")


def within(work: str, ours: float, peer: float, name: str) -> Row:
    return Row(work, shown(ours), f"{shown(peer)}, {name}", f"{_figure(ours / peer)} times as long")


def shown(seconds: float) -> str:
    if seconds < 1e-3:
        return f"{1e6 * seconds:.0f} µs"
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"


def _figure(ratio: float) -> str:
    return f"{ratio:,.0f}" if ratio >= 10 else f"{ratio:.1f}"
