"""A member's course: runs on ever finer meshes and with ever shorter steps, until they agree to the tolerance.

An answer rests on four runs. Three meshes give the error of the finest, and how fast it shrinks. Longer steps on the
middle one give the error in time. The two are added, so they cannot hide each other. The meshes must also have agreed
roughly on the way: on coarse ones a front runs too fast, and all may end alike, with the whole box invaded.
"""

import contextvars
import math
import threading
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from surrogate.errors import InputError, Unresolved
from surrogate.physics.problem import Problem
from surrogate.solvers import budget, slopes
from surrogate.solvers.course import Accuracy, Restart, Snapshot
from surrogate.solvers.volumes import design
from surrogate.solvers.volumes.faults import Fault
from surrogate.solvers.volumes.march import Itinerary, March, bytes_of
from surrogate.solvers.volumes.member import Family, Member
from surrogate.solvers.volumes.mesh import RATIO, RUNG, Layout, Mesh, contracted
from surrogate.solvers.volumes.snapshot import Beginning, Interpolant

LONGEST_AXIS = 100_000  # cells
TIGHTEST = 1e-12  # tolerance of a step
STEPS = 0.06  # A step's tolerance is at first this share of the answer's. It is halved for each `tightness`.
SCOUT = {1: 80, 2: 40, 3: 24}  # cells along the shortest axis of a run that shows where the parts go
MOST_SCOUTS = 10
DEAR = 2e7  # Beyond this work in one run, a better layout is looked for.
REHEARSAL = 1e9  # the most work that is spent on a family's typical member
MOST_FAULTS = 4  # meshes that may meet one before it is believed
LOOKS, LENIENCE = 4, 10  # At so many earlier times, the meshes' totals may differ by this many tolerances.
ROUGH = 0.004  # Meshes that differ by more may not be converging at all, and are trusted the less.
SLOPE_CAUTION = 1 / (RATIO - 1)  # A gradient's error over the gap between two meshes, if it is only of first order
VERDICTS = 4096  # times whose plans are remembered


class Plan(NamedTuple):
    """How the finest run is made."""

    layout: Layout
    level: int
    tightness: int

    def coarser(self, rungs: int) -> "Plan":
        return self._replace(level=self.level - RUNG * rungs)

    @property
    def hasty(self) -> "Plan":
        """The middle mesh, with steps twice as long."""
        return self.coarser(1)._replace(tightness=self.tightness - 3)


class Errors(NamedTuple):
    space: float
    time: float

    @property
    def total(self) -> float:
        return self.space + self.time


class Refinement:
    """The `Course` of a member."""

    def __init__(self, member: Member, tolerance: float, threads: int = 1, is_typical: bool = False) -> None:
        self.member = member
        self.tolerance = tolerance
        self._threads = threads
        self._is_typical = is_typical
        self._marches: dict[Plan, March] = {}
        self._itineraries: dict[Plan, Itinerary] = {}
        self._layouts: dict[tuple[object, ...], tuple[Layout, float]] = {}
        self._verdicts: dict[float, tuple[Plan, float]] = {}
        self._lock = threading.RLock()  # Held courses ask for their plans from several threads.

    @property
    def nbytes(self) -> int:
        return sum(march.nbytes for march in list(self._marches.values()))

    def at(self, t: float) -> tuple[Snapshot, Accuracy]:
        with self._lock, budget.limited():
            plan, accuracy = self.verdict(t)
            return snapshot(self._march(plan), t), accuracy

    def held(self, member: Problem, restart: Restart | None = None) -> "Replay":
        problem = self.member.problem
        values = {name: member.number(parameter.key) for name, parameter in problem.parameters.items()}
        return Replay(self, Member(problem, values, restart or self.member.restart))

    def verdict(self, t: float) -> tuple[Plan, Accuracy]:
        """An accuracy refers to the course, which therefore keeps none, or only the collector could free its runs."""
        known = self._verdicts.get(t)
        if known is None:
            with self._lock:
                plan, errors = self.search(t)
                if len(self._verdicts) >= VERDICTS:
                    del self._verdicts[next(iter(self._verdicts))]
                known = self._verdicts[t] = plan, errors.total
        plan, error = known
        return plan, Accuracy(error, error, None, partial(self._slope_error, plan, t))

    def itinerary(self, plan: Plan) -> Itinerary:
        return self._itineraries[plan]

    def step_tolerance(self, plan: Plan) -> float:
        return STEPS * min(self.tolerance, 0.01) * 0.5**plan.tightness

    def search(self, t: float) -> tuple[Plan, Errors]:
        """Every choice on the way follows from the time alone."""
        plan = self._first_guess(t)
        faults: list[Fault] = []
        patience = DEAR
        growths = 0
        while True:
            self._check_limits(plan, t)
            try:
                errors = self.errors(plan, t)
            except Fault as fault:
                _believe(fault, faults, t, self.member.begin)
                plan = plan._replace(level=plan.level + RUNG, tightness=plan.tightness + 1)
                continue
            march = self._march(plan)
            if self.member.family.open_axes and not design.is_contained(march, march.at(t), self.tolerance):
                growths += 1
                if growths > MOST_SCOUTS:
                    raise Unresolved(f"the parts spread too far by t = {t:.4g} for any mesh to hold them")
                layout = self._redesigned(plan.coarser(growths < 3), self._horizon(t))[0]
                plan = plan._replace(layout=layout, level=max(layout.least, _level_like(layout, plan)))
                continue
            if errors.total <= self.tolerance:
                return plan, errors
            work = march.work(t)
            if work > patience and errors.space > errors.time:
                patience = 8 * work
                layout, gain = self._redesigned(plan.coarser(1), self._horizon(t))
                if gain > 2:
                    plan = plan._replace(layout=layout, level=max(layout.least, _level_like(layout, plan, 2 / gain)))
                    continue
            self._check_budget(plan, errors, work, t)
            plan = self._finer(plan, errors)

    def errors(self, plan: Plan, t: float) -> Errors:
        marches = [self._march(each) for each in (plan.coarser(2), plan.hasty, plan.coarser(1), plan)]
        strayed = self._strayed(marches[2], marches[3], t)
        coarse, hasty, middle, fine = (march.at(t).levels for march in marches)
        meshes = [march.mesh for march in marches]
        family = self.member.family
        gaps = [meshes[0].onto(meshes[2], coarse) - middle, hasty - middle]
        far, time = _distances(family, meshes[2], middle, np.array(gaps))
        (near,) = _distances(family, meshes[3], fine, (meshes[2].onto(meshes[3], middle) - fine)[None])
        rows = (
            [family.scheme.stored.index(name) for name in family.scheme.instant]
            if t == self.member.begin
            else slice(None)
        )
        if family.may_have_kinks:  # Meshes then agree by chance, as a front lies now on a face and now between two.
            near = np.maximum(near, far / RATIO**2)
        space = max([strayed / LENIENCE, *map(_remainder, far[rows].tolist(), near[rows].tolist())])
        space *= max(space / ROUGH, 1)
        # Steps twice as long have four times the error, and so differ by three times it. That is counted as twice.
        return Errors(space, float(time.max()) / 2 + self.step_tolerance(plan))

    def _slope_error(self, plan: Plan, t: float, what: str) -> float:
        with self._lock:
            hasty, middle, fine = (snapshot(self._march(each), t) for each in (plan.hasty, plan.coarser(1), plan))
        gap = partial(slopes.gap, what, self.member.problem)
        return SLOPE_CAUTION * gap(middle, fine) + gap(hasty, middle) / 2

    def _strayed(self, middle: March, fine: March, t: float) -> float:
        """The largest gap between two runs' totals at some earlier times, as a share of the largest total."""
        begin = self.member.begin
        if t == begin or not self.member.family.reacts:
            return 0.0
        span = self._horizon(t) - begin
        times = [begin + span / 4**k for k in range(LOOKS, 0, -1)] + [t]
        theirs, own = (np.array([march.totals(each) for each in times]) for march in (middle, fine))
        return float(np.max(abs(theirs - own)[:-1] / (own.max(0) + 1e-300)))

    def _finer(self, plan: Plan, errors: Errors) -> Plan:
        # Errors in time blur the differences between meshes, so they are mended first.
        if errors.time > 0.5 * self.tolerance and errors.time > 0.1 * errors.space:
            aim = max(0.3 * self.tolerance, 0.05 * errors.space)
            plan = plan._replace(tightness=plan.tightness + min(math.ceil(1.5 * math.log2(errors.time / aim)), 6))
            if errors.space < 0.6 * self.tolerance or errors.space < errors.time:
                return plan
        return plan._replace(level=plan.level + RUNG)

    # Layouts

    def _first_guess(self, t: float) -> Plan:
        """What the family's typical member needed, if this one is like it."""
        member = self.member
        family = member.family
        rehearsal = None if self._is_typical or member.restart else _rehearsed(family, self.tolerance)
        if rehearsal and t > member.begin:
            typical, plan = rehearsal
            if plan.layout.is_even and all(
                member.problem.parameters[name].is_trained(member.values[name]) for name in family.shaping
            ):
                return plan
            is_alike = member.setting(family.shaping) == typical.setting(family.shaping)
            if is_alike and member.problem.final_time / 4 < t <= member.problem.final_time:
                return plan
        if () not in self._layouts:
            self._layouts[()] = design.surveyed(member), 1.0
        layout = self._layouts[()][0]
        if not layout.is_even and t > member.begin:
            layout = self._scouted(layout, self._horizon(t))
        return Plan(layout, layout.least + (RUNG if t == member.begin else 0), 0)

    def _scouted(self, layout: Layout, horizon: float) -> Layout:
        for _ in range(MOST_SCOUTS):
            fewest = RUNG * math.log(
                SCOUT[len(layout.gradings)] / layout.proportions.prod() ** (1 / len(layout.gradings)), RATIO
            )
            before = layout
            layout, gain = self._redesigned(Plan(layout, max(round(fewest), layout.least - RUNG), -3), horizon)
            ratios = [
                np.ptp(new.core) / np.ptp(old.core) for old, new in zip(before.gradings, layout.gradings, strict=True)
            ]
            if gain < 1.5 ** len(ratios) and min(ratios) > 0.7 and max(ratios) < 1.3:
                break
        return layout

    def _redesigned(self, plan: Plan, horizon: float) -> tuple[Layout, float]:
        if (plan, horizon) not in self._layouts:
            self._check_limits(plan, horizon)
            self._layouts[plan, horizon] = design.redesigned(self._march(plan), plan.layout, horizon)
        return self._layouts[plan, horizon]

    def _horizon(self, t: float) -> float:
        """Times that are near one another share a layout, and so their runs."""
        begin, final = self.member.begin, self.member.problem.final_time
        span = final - begin if final > begin else final
        least = 1 if self.member.restart else 1e-12  # The runs of a fit are asked for all its frames.
        return begin + span * 2.0 ** math.ceil(math.log2(max((t - begin) / span, least)))

    # Runs

    def _march(self, plan: Plan) -> March:
        march = self._marches.pop(plan, None)
        if march is None:
            mesh = plan.layout.mesh(plan.level)
            while len(self._marches) > 3 and self.nbytes + bytes_of(self.member.family, mesh.size) > budget.MEMORY / 2:
                del self._marches[next(iter(self._marches))]
            march = March(self.member, mesh, self.step_tolerance(plan), self._threads)
            march.itinerary = self._itineraries.setdefault(plan, march.itinerary)
        self._marches[plan] = march  # The one that was used last comes last.
        return march

    # Refusals

    def _check_limits(self, plan: Plan, t: float) -> None:
        shape = plan.layout.shape(plan.level)
        if max(shape) > LONGEST_AXIS or _bytes(self.member.family, shape) > budget.MEMORY:
            cells = " x ".join(f"{count:,}" for count in shape)
            raise self._refusal(plan.coarser(1), t, f"a mesh of {cells} cells is beyond its limits")
        if self.step_tolerance(plan) < TIGHTEST:
            raise self._refusal(plan, t, "shorter steps do not help")

    def _check_budget(self, plan: Plan, errors: Errors, work: float, t: float) -> None:
        """Refuse at once what would fail even if the errors shrank as fast as they can."""
        factor = max((min(errors.space, 1) / self.tolerance) ** (1 / 4), RATIO if errors.space > errors.time else 1)
        shape = [round(count * factor) for count in plan.layout.shape(plan.level)]
        needed = 2 * work * factor ** (len(shape) + 1) * max(errors.time / self.tolerance, 1) ** (1 / 4)
        if needed > budget.left():
            raise self._refusal(plan, t, "finer runs are beyond its budget of work")
        if _bytes(self.member.family, shape) > budget.MEMORY:
            raise self._refusal(plan, t, "finer meshes are beyond its budget of memory")

    def _refusal(self, plan: Plan, t: float, cause: str) -> Unresolved:
        """With the error that the plan does reach, and the latest time at which it is good enough."""
        reached = self.member.begin
        found = ""
        if plan in self._marches:
            try:
                found = f" Its error there is {self.errors(plan, t).total:.2g}."
                beyond = t
                for _ in range(7):
                    middle = (reached + beyond) / 2
                    reached, beyond = (
                        (middle, beyond) if self.errors(plan, middle).total <= self.tolerance else (reached, middle)
                    )
            except (Fault, Unresolved):
                pass
        message = (
            f"the solver cannot reach an error of {self.tolerance:g} at t = {t:.4g}: {cause}.{found} It is within that "
            f"error up to t = {reached:.4g}. Beyond, the solution may be chaotic, collapse, or be too fine"
        )
        return Unresolved(message, reached=reached)


class Replay:
    """The course of a member near that of `leader`, in one run with the leader's mesh and steps."""

    def __init__(self, leader: Refinement, member: Member) -> None:
        self._leader = leader
        self._member = member
        self._marches: dict[Plan, March] = {}
        if member.begin != leader.member.begin or member.family is not leader.member.family:
            self._leader = Refinement(member, leader.tolerance)  # The meshes or steps do not fit it at all.

    @property
    def nbytes(self) -> int:
        return sum(march.nbytes for march in self._marches.values())

    def at(self, t: float) -> tuple[Snapshot, Accuracy]:
        plan, accuracy = self._leader.verdict(t)
        if plan not in self._marches:
            mesh = plan.layout.mesh(plan.level)
            tolerance = self._leader.step_tolerance(plan)
            self._marches[plan] = March(self._member, mesh, tolerance, itinerary=self._leader.itinerary(plan))
        try:
            return snapshot(self._marches[plan], t), accuracy
        except Fault as fault:
            raise fault.error from None

    def held(self, member: Problem, restart: Restart | None = None) -> "Replay":
        return self._leader.held(member, restart or self._member.restart)


def snapshot(march: March, t: float) -> Interpolant:
    return (Beginning if t == march.member.begin else Interpolant)(march.member, march.mesh, march.at(t))


@lru_cache(64)
def _rehearsed(family: Family, tolerance: float) -> tuple[Member, Plan] | None:
    """The typical member, and the cheapest plan that leaves it some room at `final_time`. No caller pays for it."""
    return contextvars.Context().run(_rehearse, family, tolerance)


def _rehearse(family: Family, tolerance: float) -> tuple[Member, Plan] | None:
    problem = family.problem
    member = Member(problem, {**problem.parameters.typical(), **family.switches})
    course = Refinement(member, tolerance, is_typical=True)
    plan = None
    try:
        with budget.limited(REHEARSAL):
            plan, errors = course.search(problem.final_time)
            looser = math.floor(1.5 * math.log2(0.35 * tolerance / errors.time))
            candidate = plan._replace(tightness=max(plan.tightness - looser, -2))
            while (
                candidate.level >= plan.layout.least
                and course.errors(candidate, problem.final_time).total < 0.85 * tolerance
            ):
                plan = candidate
                candidate = plan._replace(level=plan.level - 1)
    except (InputError, Fault):
        pass
    return (member, plan) if plan and member.family is family else None


def _distances(family: Family, mesh: Mesh, levels: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """The errors that some sets of gaps mean for each part.

    A population's is half the L1 distance over its total. A field's is the mean gap over its height: at the cells or
    in the whole core, whichever is more.
    """
    count = family.populations
    gaps = np.abs(gaps)
    sizes = np.abs(levels)
    totals = mesh.integral(sizes[:count]) + 1e-300
    distances = np.empty(gaps.shape[:2])
    distances[:, :count] = mesh.integral(gaps[:, :count]) / (2 * totals)
    if count < len(levels):
        cores = [ruler.core_shares for ruler in mesh.rulers]
        at_cells = mesh.integral(gaps[:, count:] * sizes[:count].sum(0)) / totals.sum()
        inside = sizes[count:, *(ruler.core for ruler in mesh.rulers)]
        heights = inside.max(tuple(range(1, levels.ndim))) + 1e-300
        distances[:, count:] = np.maximum(at_cells, contracted(gaps[:, count:], cores)) / heights
    return np.fmin(distances, 1)  # A coarse run may be wild, which says nothing of how far off a good one is.


def _remainder(far: float, near: float) -> float:
    """The error of the finest of three meshes, from the distances between the coarser two and between the finer two."""
    # Distances that shrink by q leave near / (q - 1). A q beyond that of third order is not trusted, since a slower
    # part of the error may yet take over, and one beyond that of fifth order is chance.
    near = max(near, far / RATIO**5)
    shrinkage = far / near if near else math.inf
    return near * min(max(1.3 / max(shrinkage - 1, 1e-9), 0.6), 4)


def _believe(fault: Fault, earlier: list[Fault], t: float, begin: float) -> None:
    """Raise a fault's error once two meshes agree on it. One alone may have caused it."""
    earlier.append(fault)
    if len(earlier) < 2:
        return
    shift = abs(fault.t - earlier[-2].t)
    if len(earlier) > MOST_FAULTS or (
        shift <= 0.01 * (fault.t - begin) + 1e-9 * (t - begin) and fault.t + 2 * shift <= t
    ):
        raise fault.error from None


def _level_like(layout: Layout, plan: Plan, share: float = 1.0) -> int:
    """That at which a layout has a share of the plan's cells."""
    ratio = share * plan.layout.proportions.prod() / layout.proportions.prod()
    return plan.level + round(RUNG * math.log(ratio, RATIO) / len(layout.gradings))


def _bytes(family: Family, shape: list[int]) -> float:
    """Those of the four runs, with the finest's start, snapshot and comparisons."""
    cells = math.prod(count + 8 for count in shape)
    share = RATIO ** -len(shape)
    return bytes_of(family, cells) * (1 + 2 * share + share**2) + 56.0 * cells * len(family.scheme.stored)
