"""The one marching loop. A solver is a `Scheme`: its step, and its rules for meshes and for the length of a step.

Nothing here is ever changed in place. So a run can go on from any stage that was kept, also after an interrupt.
"""

import math
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple, Protocol

from surrogate.errors import Unresolved
from surrogate.physics.blow_up import is_excluded
from surrogate.physics.problem import Problem
from surrogate.solvers.ambient import Ambient
from surrogate.solvers.budget import spend
from surrogate.solvers.growth import DIVERGING, Growth, Outgrown
from surrogate.solvers.initial import InitialSolution
from surrogate.solvers.solution import MeshSolution

SLIVER = 1e-3  # of a step: what is left between two times that all but coincide


class Timetable(NamedTuple):
    """The times on which a run lands, and for which its meshes are made. In an `endless` one they go on doubling."""

    times: tuple[float, ...]
    endless: bool = False

    @property
    def end(self) -> float:
        return math.inf if self.endless else self.times[-1]

    def after(self, t: float) -> float:
        if t < self.times[-1]:
            return self.times[bisect_right(self.times, t)]
        _, doublings = math.frexp(t / self.times[-1])
        return self.times[-1] * 2.0**doublings

    def horizon(self, t: float, ahead: float) -> float:
        """The time that a mesh made at t has to last for: the end, or else some multiple of the next time."""
        return ahead * self.after(t) if self.endless else self.end


class Limits(NamedTuple):
    """Past any of these a run is `Outgrown`."""

    nodes: float = math.inf
    work: float = math.inf  # nodes times steps
    steps: float = math.inf
    growth: float = math.inf  # of the peak


class Discretisation(Protocol):
    """A scheme's mesh, with what its rules remember of it. It serves nearby members too."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The nodes along each axis."""

    @property
    def expiry(self) -> float:
        """The time by which it must be renewed."""


class Stage(NamedTuple):
    """The solution at one time. The `system` is the member's equation on the mesh."""

    t: float
    mesh: Any
    system: Any
    state: Any


class Cost(NamedTuple):
    """Work, in units of about a nanosecond, and bytes."""

    step: float
    setting_up: float
    stage_bytes: int
    mesh_bytes: int


class Scheme(ABC):
    """One solver at one resolution, for one member of a problem."""

    name: ClassVar[str]
    review = 1  # steps between looks at the mesh
    is_explicit = True
    carries_cores = False  # whether a core travels on its meshes, so that it may end up in the wrong place
    sees_blow_up = True  # whether another solver would get no further where this one finds blow-up

    def __init__(
        self, member: Problem, start: InitialSolution, resolution: float, timetable: Timetable, limits: Limits
    ) -> None:
        self.member = member
        self.equation = member.classical
        self.ambient = Ambient(member)
        self.start = start
        self.resolution = resolution
        self.timetable = timetable
        self.limits = limits

    @abstractmethod
    def begin(self, mesh: Any) -> Stage:
        """The start, on a mesh."""

    @abstractmethod
    def step(self, stage: Stage, length: float) -> tuple[Any, float]:
        """The state after a step, and how many times as long its error lets it be: infinite if that is not measured."""

    @abstractmethod
    def moved(self, stage: Stage, mesh: Any) -> Stage:
        """The same solution on another mesh."""

    @abstractmethod
    def solution(self, stage: Stage) -> MeshSolution:
        """What a user gets."""

    @abstractmethod
    def first_mesh(self) -> Discretisation:
        """One that resolves the start as it is by the first time."""

    @abstractmethod
    def reviewed(self, stage: Stage) -> tuple[float, Discretisation]:
        """The peak density, and the mesh to go on with, which may be the same."""

    @abstractmethod
    def cost(self, shape: tuple[int, ...]) -> Cost:
        """That of a mesh with these nodes along its axes."""

    def first_length(self) -> float:
        """The step to try first."""
        return math.inf

    def longest(self, stage: Stage) -> float:
        """A limit on the next step besides its error."""
        return math.inf


class Front(NamedTuple):
    """Where a run stands, with what the control of its steps remembers."""

    stage: Stage
    growth: Growth
    allowed: float  # the length of the next step
    length: float = 0.0  # of the last one
    steps: int = 0
    work: float = 0.0  # nodes times steps, with those that failed
    spent: float = 0.0  # the same, in the budget's units


def begin(scheme: Scheme) -> Front:
    peak = scheme.start.peak
    growth = Growth(math.inf if is_excluded(scheme.equation) else DIVERGING[scheme.equation.dim] * peak, peak)
    mesh = scheme.first_mesh()
    spent = _admit(scheme, mesh, 0.0, growth)
    return Front(scheme.begin(mesh), growth, scheme.first_length(), spent=spent)


def advance(scheme: Scheme, front: Front) -> tuple[Stage, Front]:
    """Take one step. Also give the stage that it began at, which may be on a new mesh."""
    stage, growth, allowed, length, steps, work, spent = front
    t, limits = stage.t, scheme.limits
    if steps and (steps % scheme.review == 0 or t >= stage.mesh.expiry):
        try:
            peak, mesh = scheme.reviewed(stage)
        except Outgrown as error:
            raise growth.refusal(f"{error} after t = {t:.4g}", t) from None
        growth = growth.noted(t, peak)
        if peak > limits.growth * scheme.start.peak and growth.is_blowing_up:
            raise _outgrown(scheme, "any mesh", t, growth)
        if mesh is not stage.mesh:
            spent += _admit(scheme, mesh, t, growth)
            stage = scheme.moved(stage, mesh)

    stop = min(scheme.timetable.after(t), stage.mesh.expiry)
    longest, cost = scheme.longest(stage), scheme.cost(stage.mesh.shape).step
    room = 0.0
    while room < 1:
        work += math.prod(stage.mesh.shape)
        if work > limits.work:
            raise _outgrown(scheme, f"{limits.work} nodes times steps", t, growth)
        if steps >= limits.steps or min(allowed, longest) < 1e-15 * (t or stop):
            raise _outgrown(scheme, f"{steps} steps", t, growth)
        spent += _pay(cost, t, growth)
        # Even steps up to the stop, each exactly as long as the last, let a scheme keep its weights.
        count = max(math.ceil((stop - t) / min(allowed, longest) - 1e-9), 1)
        if not math.isclose(length, (stop - t) / count, rel_tol=1e-9):
            length = (stop - t) / count
        state, room = scheme.step(stage, length)
        allowed = _next_length(allowed, length, room)
    reached = stage._replace(t=t + length if count > 1 else stop, state=state)
    return stage, Front(reached, growth, allowed, length, steps + 1, work, spent)


def stages(scheme: Scheme) -> Iterator[Stage]:
    """The stage after each step, up to the end of the timetable."""
    front = begin(scheme)
    while front.stage.t < scheme.timetable.end:
        _, front = advance(scheme, front)
        yield front.stage


def room_for(error: float, tolerance: float) -> float:
    """How many times as long a step could have been, if its error goes with the fourth power of its length."""
    return (tolerance / max(error, 1e-30)) ** 0.25 if math.isfinite(error) else 0.0


def _next_length(allowed: float, tried: float, room: float) -> float:
    """The length to allow after a step that could have been `room` times as long."""
    is_sliver = room >= 1 and tried < SLIVER * allowed < math.inf  # It says nothing about the length.
    is_fit = 1.05 < room < 1.4  # New weights cost as much as a step, so a length that will do is kept.
    if room == math.inf or is_sliver or is_fit:
        return allowed
    return tried * min(max(0.85 * room, 0.2), 2.5)


def _admit(scheme: Scheme, mesh: Discretisation, t: float, growth: Growth) -> float:
    """Check a new mesh and pay for it, before anything is built on it."""
    if math.prod(mesh.shape) > scheme.limits.nodes:
        raise _outgrown(scheme, f"{scheme.limits.nodes} nodes", t, growth)
    return _pay(scheme.cost(mesh.shape).setting_up, t, growth)


def _pay(work: float, t: float, growth: Growth) -> float:
    try:
        spend(work, t)
    except Unresolved as error:
        if growth.is_blowing_up:
            raise growth.refusal(str(error), t, Unresolved) from None
        raise
    return work


def _outgrown(scheme: Scheme, need: str, t: float, growth: Growth) -> Unresolved:
    return growth.refusal(f"the {scheme.name} solver needs more than {need} after t = {t:.4g}", t, Outgrown)
