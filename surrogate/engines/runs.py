"""The solver's recent runs, kept in bounded memory so that a second question does not start again."""

import os
import threading
from collections.abc import Callable, Hashable
from weakref import WeakSet

from surrogate.solvers import budget
from surrogate.solvers.course import Accuracy, Course, Snapshot

MEMORY = 512 * 2**20  # bytes, in all the runs of a store but the one in use
MOST_RUNS = 256
SNAPSHOTS = 2  # of each run
PATIENCE = 0.05  # seconds for which a thread waits for another's run, before it looks whether to give up


class Run:
    """A course for any number of threads, which take turns. It is begun at the first question."""

    def __init__(self, begin: Callable[[], Course]) -> None:
        self._begin = begin
        self._course: Course | None = None
        self._snapshots: dict[float, tuple[Snapshot, Accuracy]] = {}
        self._turn = threading.Lock()
        self.nbytes = 0

    @property
    def course(self) -> Course:
        if self._course is None:
            self._course = self._begin()
        return self._course

    def at(self, t: float) -> tuple[Snapshot, Accuracy]:
        if found := self._snapshots.get(t):
            return found
        while not self._turn.acquire(timeout=PATIENCE):
            budget.spend(0, 0.0)
        try:
            found = self._snapshots.get(t) or self.course.at(t)
            self._snapshots = dict([*self._snapshots.items(), (t, found)][-SNAPSHOTS:])
            return found
        finally:
            self.nbytes = self._course.nbytes if self._course else 0
            self._turn.release()


class Runs:
    """Those that were used least recently go first."""

    def __init__(self) -> None:
        self.clear()
        _stores.add(self)

    def clear(self) -> None:
        self._runs: dict[Hashable, Run] = {}
        self._lock = threading.Lock()

    @property
    def nbytes(self) -> int:
        return sum(run.nbytes for run in list(self._runs.values()))

    def get(self, key: Hashable, begin: Callable[[], Course]) -> Run:
        with self._lock:
            run = self._runs[key] = self._runs.pop(key, None) or Run(begin)
        return run

    def trim(self) -> None:
        with self._lock:
            while len(self._runs) > MOST_RUNS or (len(self._runs) > 1 and self.nbytes > MEMORY):
                del self._runs[next(iter(self._runs))]


def _forget() -> None:
    """A forked process has none of the threads that may be in the middle of a run."""
    for store in _stores:
        store.clear()


_stores: WeakSet[Runs] = WeakSet()
shared = Runs()  # A problem that is loaded or unpickled again finds its runs here.

if hasattr(os, "register_at_fork"):  # Windows has no fork.
    os.register_at_fork(after_in_child=_forget)
