"""The work that solving may take, which is counted and not timed, so that a refusal is the same on any machine.

A unit of work is about a nanosecond of one core. Each solver converts its own steps into it.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from surrogate.errors import Unresolved
from surrogate.threads import stop_if_abandoned

WORK = 2 * 10**11  # for one query, unless a caller sets less
MEMORY = 2 * 2**30  # bytes, for one query

Watcher = Callable[[float], None]  # It is told the time that a run has reached, and may raise to stop it.


class Budget:
    """One that is opened inside another draws on both."""

    def __init__(self, work: float, watch: Watcher | None, outer: "Budget | None") -> None:
        self.work, self.spent, self._watch, self._outer = work, 0.0, watch, outer

    @property
    def left(self) -> float:
        own = self.work - self.spent
        return min(own, self._outer.left) if self._outer else own

    def spend(self, work: float, t: float) -> None:
        self.spent += work
        if self.spent > self.work:
            message = f"the solver's budget of {self.work:.3g} units of work ran out at t = {t:.4g}"
            raise Unresolved(message, reached=t)
        if self._watch:
            self._watch(t)
        if self._outer:
            self._outer.spend(work, t)


_current: ContextVar[Budget | None] = ContextVar("budget", default=None)


@contextmanager
def limited(work: float = WORK, watch: Watcher | None = None) -> Iterator[Budget]:
    """All solving inside the block draws on one budget, in whichever of a call's threads it runs."""
    budget = Budget(work, watch, _current.get())
    token = _current.set(budget)
    try:
        yield budget
    finally:
        _current.reset(token)


def spend(work: float, t: float) -> None:
    """A solver calls this before each stretch of work, of a tenth of a second at most, with the time it has reached."""
    stop_if_abandoned()
    if budget := _current.get():
        budget.spend(work, t)


def left() -> float:
    """The work that may still be spent, by which a solver can refuse a hopeless run before it starts."""
    return budget.left if (budget := _current.get()) else float("inf")
