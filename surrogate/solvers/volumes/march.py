"""One run: a member on one mesh, with one tolerance for its steps.

No step ends at a time merely because it was asked for. Times between steps are interpolated, so the state at a time
does not depend on what was asked before.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from surrogate.errors import Unresolved
from surrogate.kernel.llvm.program import MARGIN, place
from surrogate.solvers import budget
from surrogate.solvers.volumes import chebyshev, forcing
from surrogate.solvers.volumes.chebyshev import ROWS
from surrogate.solvers.volumes.faults import Fault, Inspection
from surrogate.solvers.volumes.instant import Balance
from surrogate.solvers.volumes.member import Family, Member
from surrogate.solvers.volumes.mesh import GHOSTS, Mesh, contracted
from surrogate.solvers.volumes.projection import projected
from surrogate.solvers.volumes.scheme import BOTTOMLESS, Scheme
from surrogate.threads import share

STATES = ("now", "rate", "one", "other")
CHECKPOINTS, CHECKPOINT_BYTES = 32, 2**27  # the most that a run keeps
STRETCH = 5e5  # the least work between two checkpoints
LONGEST_CALL = 3e7  # work before the next look at the budget
LARGE = 1e5  # From this work in one evaluation on, Python takes the stages one by one.
SLAB = 2e5  # the least work in one evaluation for each thread
CAUTION = 1.15  # The stages would also do for rates this much higher, such as those of a member nearby.
ENDLESS = np.array([[math.inf, 0.0]])


def work_of(family: Family, cells: int) -> float:
    """That of one evaluation."""
    return 100 + cells * family.operations / 60


def bytes_of(family: Family, cells: int) -> float:
    """The memory of a run, without its checkpoints."""
    return 8.0 * cells * (len(STATES) * len(family.scheme.stored) + family.scheme.spare_arrays)


class Itinerary:
    """The steps that a run has taken: where each ended, and its rank."""

    def __init__(self, member: Member) -> None:
        self.member = member
        self.count = 0
        self._rows = np.empty((ROWS, 2))

    @property
    def rows(self) -> np.ndarray:
        count = self.count
        return self._rows[:count]

    def note(self, first: int, rows: np.ndarray) -> None:
        """A run that goes back takes the same steps again."""
        stop = first + len(rows)
        if stop > len(self._rows):
            self._rows = np.concatenate([self._rows, np.empty((stop, 2))])
        self._rows[first:stop] = rows
        self.count = max(self.count, stop)


class State(NamedTuple):
    """The stored parts at one time, and the numbers of their run."""

    t: float
    levels: np.ndarray
    numbers: Mapping[str, float]


class _Checkpoint(NamedTuple):
    t: float
    steps: int
    numbers: np.ndarray
    state: np.ndarray
    rate: np.ndarray


class _Numbers(Mapping[str, float]):
    """A table by its names. The program lacks those that its equation has no use for, and they read as 0."""

    def __init__(self, slots: Mapping[str, int], table: np.ndarray) -> None:
        self._slots = slots
        self.table = table
        self._view = table.data

    def __getitem__(self, key: str) -> float:
        return self._view[self._slots[key]] if key in self._slots else 0.0

    def __iter__(self):  # type: ignore[no-untyped-def]
        return iter(self._slots)

    def __len__(self) -> int:
        return len(self._slots)

    def set(self, values: Mapping[str, float]) -> None:
        for key, value in values.items():
            if key in self._slots:
                self._view[self._slots[key]] = value  # type: ignore[call-overload]


class March:
    """With an `itinerary` it takes those steps, and others only where they would fail."""

    def __init__(
        self, member: Member, mesh: Mesh, tolerance: float, threads: int = 1, itinerary: Itinerary | None = None
    ) -> None:
        family = member.family
        self.member = member
        self.mesh = mesh
        self.itinerary = Itinerary(member)
        self._followed = itinerary
        self._scheme = family.scheme
        self._work = work_of(family, mesh.cells)
        self._threads = max(min(threads, int(self._work / SLAB), mesh.shape[-1] // 4), 1)
        start = projected(member, mesh)
        length = len(start) * mesh.size
        memory = np.zeros(len(STATES) * length + family.scheme.spare_arrays * mesh.size + 3 * MARGIN)
        memory = memory[MARGIN + (-place(memory) - GHOSTS) % MARGIN :]  # Each row's first cell begins a vector.
        self._states = memory[: len(STATES) * length].reshape(len(STATES), length)
        self._spare = memory[len(STATES) * length :][: family.scheme.spare_arrays * mesh.size]
        self._origin = place(memory)
        self._nbytes = memory.nbytes
        mesh.levels(self._states[0])[:] = start
        self._log = np.empty((ROWS, 2))
        self._numbers = _Numbers(family.executable.slots, np.zeros(len(family.executable.slots)))
        self._numbers.set(self._placement() | self._control(tolerance) | self._levels(start))
        self._advance = family.executable.bound("advance", self._numbers.table)
        self._steps = 0
        self._checkpoints = [self._checkpoint()]
        self._frontier = self._checkpoints[0]
        self._spacing = STRETCH
        self._latest: State | None = None
        self._totals: dict[float, np.ndarray] = {}

    @property
    def nbytes(self) -> int:
        return self._nbytes + self._states[0].nbytes * 2 * (len(self._checkpoints) + 1) + 16 * self.itinerary.count

    def at(self, t: float) -> State:
        """It raises a `Fault` if the run cannot get there."""
        if self._latest is not None and self._latest.t == t:
            return self._latest
        numbers = self._numbers
        if t == self.member.begin:
            state = self._settled(t, self._checkpoints[0].state, self._checkpoints[0].numbers)
        else:
            if not numbers["earlier"] < t <= numbers["t"]:
                self._go_to(t)
            state = self._interpolated(t)
            if numbers["fault"] and (fault := self._inspected(state)):
                raise self._earliest(fault)
        self._latest = state
        return state

    def totals(self, t: float) -> np.ndarray:
        """The integral of each part's size, within the core."""
        if t not in self._totals:
            if len(self._totals) > 64:
                self._totals.clear()
            self._totals[t] = contracted(abs(self.at(t).levels), [ruler.core_volumes for ruler in self.mesh.rulers])
        return self._totals[t]

    def work(self, t: float) -> float:
        """That of getting to a time which the run has reached, by the ranks of its steps."""
        times, ranks = self.itinerary.rows.T
        ranks = ranks[: np.searchsorted(times, t) + 1]
        settling = 4 * self.balance.work * len(ranks) if self._scheme.instant else 0
        return float(np.sum(ranks / 3 + 2.5)) * self._work + settling

    def reach(self, state: State, width: float) -> float:
        """How far open axes must go beyond a core of this width, for the fields not to feel their ends."""
        fields = [name for name in self._scheme.evolving if name in self._scheme.equation.fields]
        spread = max((state.numbers[f"spread {name}"] for name in fields), default=0)
        diffusive = 3.5 * math.sqrt(spread * (state.t - self.member.begin))
        return max(diffusive, self.balance.reach(width)) if self._scheme.instant else diffusive

    @cached_property
    def balance(self) -> Balance:
        return Balance(self.member, self.mesh, self._spare, self._work)

    # Setting out

    def _placement(self) -> dict[str, float]:
        mesh = self.mesh
        numbers = {key: self._origin + k * self._states.shape[1] for k, key in enumerate([*STATES, "spare"])}
        numbers |= {"size": mesh.size, "first": GHOSTS, "stop": GHOSTS + mesh.shape[-1]}
        numbers |= {"recipes": place(chebyshev.recipes()[0]), "log": place(self._log)}
        for axis, ruler in enumerate(mesh.rulers):
            numbers |= {f"count {axis}": ruler.count, f"stride {axis}": mesh.strides[axis]}
            numbers |= {f"tables {axis}": place(ruler.tables), f"span {axis}": ruler.tables.shape[1]}
        return {**numbers, **{f"parameter {name}": value for name, value in self.member.values.items()}}

    def _control(self, tolerance: float) -> dict[str, float]:
        member = self.member
        # The longest step shrinks with the tolerance too, so that a tighter run differs even where the errors of
        # single steps look harmless, as they do while an instability is still small.
        stride = tolerance ** (1 / 3)
        numbers = {"t": member.begin, "start": member.begin, "earlier": math.inf, "duration": member.problem.final_time}
        numbers |= {"growth": chebyshev.GROWTH, "stride": stride, "tolerance": tolerance}
        numbers |= {"proposal": 0.01 * stride * member.problem.final_time, "caution": CAUTION, "least caution": CAUTION}
        if self._followed:
            numbers |= {"tolerance": 30 * tolerance, "proposal": 1e300, "least proposal": 1e300}
            numbers |= {"caution": 1.0, "least caution": 1.0}
        self._foresight = 0.2 * stride * member.problem.final_time
        return numbers

    def _levels(self, start: np.ndarray) -> dict[str, float]:
        flat = start.reshape(len(start), -1)
        numbers = {}
        for name, low, high in zip(self._scheme.stored, flat.min(1).tolist(), flat.max(1).tolist(), strict=True):
            numbers[f"floor {name}"] = (
                BOTTOMLESS if low < -1e-12 * high and name in self._scheme.equation.fields else 0.0
            )
            numbers[f"foresight {name}"] = self._foresight if low == high == 0 else 0.0
        return numbers

    # Going on, and going back

    def _go_to(self, t: float) -> None:
        numbers = self._numbers
        if numbers["t"] > self._frontier.t and numbers["t"] >= t:
            self._frontier = self._checkpoint()
        times = [checkpoint.t for checkpoint in self._checkpoints]
        nearest = (
            self._frontier if times[-1] < self._frontier.t < t else self._checkpoints[max(bisect_left(times, t) - 1, 0)]
        )
        if not nearest.t <= numbers["t"] < t or (numbers["fault"] and numbers["earlier"] == math.inf):
            self._restore(nearest)
        while numbers["t"] < t:
            if numbers["fault"]:
                raise self._explained()
            self._stretch(t)

    def _stretch(self, t: float) -> None:
        numbers = self._numbers
        plan = self._plan()
        before = numbers["evaluations"]
        allowance = before + min(self._spacing, LONGEST_CALL) / self._work
        # The call ends at the last stop that it knows of.
        target = min(t, plan[-2, 0]) if len(plan) > 1 and plan[-2, 0] > numbers["t"] else t
        numbers.set({"plan": place(plan), "logged": 0, "target": target, "allowance": allowance})
        try:
            if self._scheme.instant or self._work > LARGE:
                self._step()
            else:
                self._advance()
        finally:
            logged = int(numbers["logged"])
            self.itinerary.note(self._steps, self._log[:logged])
            self._steps += logged
        if self._work <= LARGE:
            budget.spend((numbers["evaluations"] - before) * self._work + 1e4, numbers["t"])
        if numbers["t"] < t and not numbers["fault"]:
            self._keep()

    def _plan(self) -> np.ndarray:
        """The next times at which steps must end. The first step has no length, and finds the rates at the start."""
        t = self._numbers["t"]
        rows = ENDLESS
        if self._followed or self.member.family.is_forced:
            ahead = self._borrowed() if self._followed else self._forced(t)
            rows = np.concatenate([ahead[np.searchsorted(ahead[:, 0], t, "right") :][:ROWS], ENDLESS])
        return rows if self._steps else np.concatenate([[[t, 0.0]], rows])

    def _forced(self, t: float) -> np.ndarray:
        doubling = max(math.frexp(t / self.member.problem.final_time)[1], 0)
        times = forcing.stops(self.member, doubling)
        return np.column_stack([times, np.zeros(len(times))])

    def _borrowed(self) -> np.ndarray:
        """The itinerary's steps, shifted with any stops that the parameters move."""
        assert self._followed
        rows = self._followed.rows
        leader = self._followed.member
        timing = self.member.family.timing
        if leader.setting(timing) == self.member.setting(timing):
            return rows
        theirs, own = (np.append(0, forcing.stops(each, 0)) for each in (leader, self.member))
        if len(theirs) != len(own):
            times = np.union1d(rows[:, 0], own)
            return np.column_stack([times, np.zeros(len(times))])
        return np.column_stack([rows[:, 0] + np.interp(rows[:, 0], theirs, own - theirs), rows[:, 1]])

    def _keep(self) -> None:
        slot = self.member.family.executable.slots["evaluations"]
        last = self._checkpoints[-1]
        if (self._numbers.table[slot] - last.numbers[slot]) * self._work < self._spacing or self._numbers[
            "t"
        ] <= last.t:
            return
        self._checkpoints.append(self._checkpoint())
        if len(self._checkpoints) > min(CHECKPOINTS, max(CHECKPOINT_BYTES // (2 * last.state.nbytes), 1)):
            self._checkpoints = self._checkpoints[::2]
            self._spacing *= 2

    def _checkpoint(self) -> _Checkpoint:
        numbers = self._numbers
        return _Checkpoint(
            numbers["t"], self._steps, numbers.table.copy(), self._buffer("now").copy(), self._buffer("rate").copy()
        )

    def _restore(self, checkpoint: _Checkpoint) -> None:
        self._numbers.set({"t": math.inf, "earlier": math.inf})  # An interrupt leaves nothing that looks usable.
        slots = self.member.family.executable.slots
        table = checkpoint.numbers.copy()
        table[slots["earlier"]] = math.inf
        for key, saved in ("now", checkpoint.state), ("rate", checkpoint.rate):
            self._states[self._index(table[slots[key]])] = saved
        self._steps = checkpoint.steps
        self._numbers.table[:] = table

    def _buffer(self, key: str) -> np.ndarray:
        return self._states[self._index(self._numbers[key])]

    def _index(self, where: float) -> int:
        return int(where - self._origin) // self._states.shape[1]

    # A step that needs Python: for threads, for the budget, or for instant fields

    def _step(self) -> None:
        numbers = self._numbers
        self._call("begin")
        if self._work <= LARGE:
            self._call("stages")
        while numbers["stages left"] > 0:
            self._call("aim")
            self._evaluate()
        self._call("close")
        if self._scheme.instant:
            self.balance.settle(numbers.table, self._buffer("last"), numbers["end"])
        self._evaluate()
        # A step that a stop cuts to almost nothing may hold a jump, and says nothing of the next.
        if self._scheme.instant and numbers["step"] > 1e-8 * numbers["duration"]:
            rows = [self._scheme.stored.index(name) for name in self._scheme.instant]
            now, last, rate = (self._buffer(key).reshape(-1, self.mesh.size) for key in ("now", "last", "into"))
            rate[rows] = (last[rows] - now[rows]) / numbers["step"]
        self._call("judge")

    def _evaluate(self) -> None:
        budget.spend(self._work, self._numbers["t"])
        if self._threads == 1:
            return self._call("evaluate")
        executable = self.member.family.executable
        cuts = np.linspace(GHOSTS, GHOSTS + self.mesh.shape[-1], self._threads + 1).round()
        paces = [executable.slots[f"pace {axis}"] for axis in self._scheme.axes]
        for routine in chebyshev.EVALUATION:
            if routine not in Scheme.SHARED:
                self._call(routine)
                continue
            tables = np.tile(self._numbers.table, (self._threads, 1))
            tables[:, executable.slots["first"]] = cuts[:-1]
            tables[:, executable.slots["stop"]] = cuts[1:]
            share(_called, [(executable.bound(routine, table),) for table in tables], self._threads)
            self._numbers.table[paces] = tables[:, paces].max(0)

    def _call(self, routine: str) -> None:
        self.member.family.executable.bound(routine, self._numbers.table)()

    # Within the last step

    def _interpolated(self, t: float) -> State:
        """By the cubic with the levels and rates at the step's ends."""
        numbers = self._numbers
        step = numbers["t"] - numbers["earlier"]
        done = (t - numbers["earlier"]) / step
        left = 1 - done
        weights = np.empty(len(STATES))
        hermite = done**2 * (1 + 2 * left), -step * done**2 * left, left**2 * (1 + 2 * done), step * left**2 * done
        for key, weight in zip(STATES, hermite, strict=True):
            weights[self._index(numbers[key])] = weight
        with np.errstate(all="ignore"):  # The ghosts may hold anything.
            return self._settled(t, weights @ self._states, numbers.table)

    def _settled(self, t: float, state: np.ndarray, table: np.ndarray) -> State:
        own = _Numbers(self.member.family.executable.slots, table.copy())
        if self._scheme.instant:
            state = np.pad(state, MARGIN)[MARGIN:-MARGIN]
            self.balance.settle(own.table, state, t)
        return State(t, self.mesh.levels(state), own)

    def _inspection(self, t: float, levels: np.ndarray) -> Inspection:
        floors = [self._numbers[f"floor {name}"] for name in self._scheme.stored]
        return Inspection(self.member, self.mesh, t, levels, floors)

    def _inspected(self, state: State) -> Fault | None:
        inspection = self._inspection(state.t, state.levels)
        peaks = {name: state.numbers[f"peak {name}"] for name in self._scheme.stored}
        spreads = {name: state.numbers[f"spread {name}"] for name in self._scheme.moving}
        return (
            inspection.drain(peaks)
            if self._numbers["fault"] == chebyshev.DRAINED
            else inspection.antidiffusion(spreads)
        )

    def _earliest(self, fault: Fault) -> Fault:
        """The same, at the moment when it begins."""
        sound = self._numbers["earlier"]
        for _ in range(12 if sound < fault.t else 0):
            middle = (sound + fault.t) / 2
            found = self._inspected(self._interpolated(middle))
            sound, fault = (sound, found) if found else (middle, fault)
        return fault

    def _explained(self) -> Fault:
        numbers = self._numbers
        t = numbers["t"]
        now, rate = (self.mesh.levels(self._buffer(key)) for key in ("now", "rate"))
        if numbers["fault"] != chebyshev.STALLED:
            if fault := self._inspected(State(t, now, numbers)):
                return self._earliest(fault)
        elif fault := self._inspection(t, now).divergence(rate):
            return fault
        for ahead in numbers["duration"] * np.array([0, 1e-12, 1e-9, 1e-6]):
            if fault := self._inspection(t + ahead, now + ahead * rate).undefined():
                return fault
        message = f"the solver's steps shrink to nothing at t = {t:.4g}, where a formula may be singular or ill-posed"
        return Fault(Unresolved(message, reached=t), t)


def _called(routine: Callable[[], None]) -> None:
    routine()
