"""The solver's recent runs, kept in bounded memory so that a second question does not start again."""

import math
import os
import threading
from collections.abc import Callable, Hashable, Sequence
from weakref import WeakSet

from surrogate.errors import Unresolved
from surrogate.physics.problem import Problem
from surrogate.solvers import budget
from surrogate.solvers.course import SLOPED, Accuracy, Course, Restart, Snapshot

MEMORY = 512 * 2**20  # bytes, in all the runs of a store but the one in use
MOST_RUNS = 256
SNAPSHOTS = 2  # of each run
AIMING = 0.8  # the share of a budget that goes into a run's aim, before it settles for less
TIGHTENING, FINEST = 3, 1e-9  # of an aim, for the sake of slopes
PATIENCE = 0.05  # seconds for which a thread waits for another's run, before it looks whether to give up


class Run:
    """The courses of one member, for any number of threads, which take turns.

    It aims at the first of its `tolerances`, and settles for any other where that is out of reach.
    """

    def __init__(
        self, begin: Callable[[float], Course], tolerances: Sequence[float], leader: "Run | None" = None
    ) -> None:
        """`begin` makes the course for a tolerance. A run that is held settles wherever its `leader` did."""
        self._begin, self._tolerances, self._leader = begin, tolerances, leader
        self._courses: dict[float, Course] = {}
        self._snapshots: dict[tuple[float, str | None], tuple[Snapshot, Accuracy]] = {}
        self._settled: set[float] = set()  # times at which the aim was missed
        self._reach = math.inf  # the time beyond which it always is
        self._turn = threading.Lock()
        self.nbytes = 0

    def held(self, member: Problem, restart: Restart | None) -> "Run":
        """That of a member nearby, for the times that this one has been to."""
        return Run(lambda tolerance: self._course(tolerance).held(member, restart), self._tolerances, self)

    def at(self, t: float, what: str = "density") -> tuple[Snapshot, Accuracy]:
        """The solution that is good enough for this kind of answer."""
        key = t, what if what in SLOPED else None
        if found := self._snapshots.get(key):
            return found
        while not self._turn.acquire(timeout=PATIENCE):
            budget.spend(0, 0.0)
        try:
            found = self._snapshots.get(key) or (self._sloped(t, what) if what in SLOPED else self._solved(t))
            self._snapshots = dict([*self._snapshots.items(), (key, found)][-SNAPSHOTS:])
            return found
        finally:
            self.nbytes = sum(course.nbytes for course in self._courses.values())
            self._turn.release()

    def _sloped(self, t: float, what: str) -> tuple[Snapshot, Accuracy]:
        """Slopes lose digits, so the aim is tightened until they too are within the last of the tolerances."""
        snapshot, accuracy = self._solved(t)
        aim = self._tolerances[0]
        while (error := accuracy.of_slopes(what)) > self._tolerances[-1]:
            aim /= TIGHTENING
            while aim > max(accuracy.error, FINEST):
                aim /= TIGHTENING
            cause = f"its {what} is off by about {error:.2g}"
            if aim <= FINEST:
                raise Unresolved(f"{cause}, and finer meshes do not help")
            try:
                snapshot, accuracy = self._course(aim).at(t)
            except Unresolved:
                raise Unresolved(f"{cause}, and finer meshes are beyond the solver's budget") from None
        plain, shape = max(error, accuracy.error), max(error, accuracy.shape_error)
        return snapshot, accuracy._replace(error=plain, shape_error=shape)

    def _solved(self, t: float) -> tuple[Snapshot, Accuracy]:
        aim, least = self._tolerances[0], self._tolerances[-1]
        judge = self._leader or self
        if t in judge._settled or t > judge._reach:
            return self._course(least).at(t)
        if self._leader or aim == least:
            return self._course(aim).at(t)
        work = budget.left()
        try:
            with budget.limited(AIMING * work):
                return self._course(aim).at(t)
        except Unresolved as refusal:
            if t > (refusal.blow_up_time or math.inf):
                raise
            if work >= AIMING * budget.WORK:  # A miss on a caller's smaller budget says nothing of the next call.
                self._settled.add(t)
                self._reach = min(self._reach, refusal.reached or math.inf)
        return self._course(least).at(t)

    def _course(self, tolerance: float) -> Course:
        if tolerance not in self._courses:
            self._courses[tolerance] = self._begin(tolerance)
        return self._courses[tolerance]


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

    def get(self, key: Hashable, make: Callable[[], Run]) -> Run:
        with self._lock:
            run = self._runs[key] = self._runs.pop(key) if key in self._runs else make()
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
