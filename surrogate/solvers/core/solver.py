"""Marching in time, on meshes that follow the cores."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from surrogate import checks
from surrogate.errors import Unresolved
from surrogate.physics.equation import refuse
from surrogate.physics.problem import Problem
from surrogate.solvers.ambient import Ambient
from surrogate.solvers.core.axis import StretchedAxis
from surrogate.solvers.core.meshing import Meshing
from surrogate.solvers.core.solution import CoreSolution
from surrogate.solvers.core.system import System
from surrogate.solvers.galerkin.exponential import Exponential, next_length
from surrogate.solvers.growth import COLLAPSED, Growth
from surrogate.solvers.initial import InitialSolution, pixels
from surrogate.solvers.marching import Solver
from surrogate.solvers.solution import Solution, as_member
from surrogate.splines.basis import along_axes

TOLERANCE = 3e-4  # of a step's estimated error at resolution 1, as a share of the mass
SLIVER = 1e-3  # of a step: what is left between two times that all but coincide
REVIEW = 4  # steps between looks at the mesh
PIXELS = {2: 256, 3: 96}  # across each component of the start
NODES = {2: 2**18, 3: 2**21}


class CoreSolver(Solver):
    """Solves one problem at any time and parameters, through the collapse of its cores and wherever they travel.

    The spacing of the nodes and the time step both go with 1 / `resolution`. A run raises `Unresolved` when it needs
    more than `max_nodes`, which is 2^18 in 2D and 2^21 in 3D unless given, or more than `max_work` nodes times steps.
    """

    def __init__(
        self, problem: Problem, resolution: float = 1.5, max_nodes: int | None = None, max_work: int = 10**9
    ) -> None:
        equation = problem.equation
        refuse("the core solver", equation.beyond_pairs() + equation.start.shaped, "use the Galerkin solver")
        self.problem, self.resolution = problem, checks.positive(resolution, "resolution")
        self.max_nodes = NODES[problem.dim] if max_nodes is None else checks.whole(max_nodes, "max_nodes", least=1)
        self.max_work = checks.whole(max_work, "max_work", least=1)

    def collapse_time(self, A: float | None = None, *, peak: float | None = None, **parameters: float) -> float:
        """When the peak density first reaches `peak`, by default 100 times the start's, or else infinity."""
        member = as_member(self.problem, A, parameters)
        start, end = InitialSolution(member), member.final_time
        goal = COLLAPSED * start.peak if peak is None else checks.positive(peak, "peak")
        if goal <= start.peak:
            return 0.0
        run, before = _Run(self, member, start, [end]), (0.0, start.peak)
        while run.t < end:
            run.step(end)
            if (height := run.peak()) >= goal:  # In a collapse, 1 / sqrt(peak) falls almost evenly.
                return float(np.interp(goal**-0.5, [height**-0.5, before[1] ** -0.5], [run.t, before[0]]))
            before = run.t, height
        return math.inf

    def _march(self, member: Problem, start: InitialSolution, times: list[float]) -> Iterator[Solution]:
        run = _Run(self, member, start, times)
        for stop in times:
            while run.t < stop:
                run.step(stop)
            yield run.solution()


class _Run:
    system: System
    state: np.ndarray
    change: np.ndarray
    scheme: Exponential

    def __init__(self, solver: CoreSolver, problem: Problem, start: InitialSolution, times: list[float]) -> None:
        self.solver, self.problem, self.ambient = solver, problem, Ambient(problem)
        self.meshing = Meshing(problem, start, times, solver.resolution)
        self.t, self.work, self.taken = 0.0, 0, 0
        self.length = 0.1 * self.meshing.youth  # of the next step
        self.growth = Growth(problem, start.peak)
        axes = self._checked(self.meshing.first())
        self._settle(axes, _projected(start, axes))

    def solution(self) -> CoreSolution:
        masses = self.system.density(self.state) * self.system.volumes
        return CoreSolution(self.problem, self.system.axes, masses, self.system.travel(self.state))

    def peak(self) -> float:
        """Between the nodes, by a parabola through the logarithms along each axis."""
        density = self.system.density(self.state)
        top = np.array(np.unravel_index(density.argmax(), density.shape))
        neighbours = top + np.multiply.outer([-1, 1], np.eye(density.ndim, dtype=int))
        around = density[tuple(np.moveaxis(neighbours % density.shape, -1, 0))]
        below, above = np.log(np.clip(around / density.max(), 0.1, 1 - 1e-9))
        return float(density.max() * np.exp((np.square(above - below) / (-8 * (above + below))).sum()))

    def step(self, stop: float) -> None:
        """Try a step towards a time, and keep it if it is accurate enough."""
        self.work += self.system.volumes.size
        if self.work > self.solver.max_work or self.length < 1e-13 * stop:
            raise self._unresolved(f"{self.solver.max_work} nodes times steps")
        stop = min(stop, self.meshing.expiry)
        count = max(math.ceil((stop - self.t) / self.length - 1e-9), 1)
        length = (stop - self.t) / count
        if not math.isclose(length, self.scheme.length, rel_tol=1e-9):
            self.scheme = Exponential(self.system.rates, length)
        with np.errstate(all="ignore"):
            state, change, error = self.scheme(self.system.change, self.state, self.change)
            share = np.vdot(np.abs(self.system.density(error)), self.system.volumes) / self.problem.mass
        room = (TOLERANCE / max(share, 1e-30)) ** 0.25 / self.solver.resolution if math.isfinite(share) else 0.0
        if room < 1 or length >= SLIVER * self.length:  # A sliver that was accurate says nothing about the length.
            self.length = next_length(self.length, length, room)
        if room >= 1:
            self.state, self.change = state, change
            self.t, self.taken = self.t + length if count > 1 else stop, self.taken + 1
            if self.taken % REVIEW == 0 or self.t == self.meshing.expiry:
                self._review()

    def _review(self) -> None:
        old, density, travel = self.system.axes, self.system.density(self.state), self.system.travel(self.state)
        self.growth.note(self.t, float(density.max()))
        cores = self.meshing.cores(old, density, travel)
        if not self.meshing.serves(cores, travel, self.t):
            axes = self._checked(self.meshing.around(cores, self.t, self.system.travel(self.change)))
            self._settle(axes, along_axes(list(map(_transfer, axes, old, travel)), density))

    def _settle(self, axes: Sequence[StretchedAxis], density: np.ndarray) -> None:
        self.system = System(self.problem, self.ambient, axes)
        self.state = self.system.state(density)
        self.change = self.system.change(self.state)
        self.scheme = Exponential(self.system.rates[:0], 0.0)

    def _checked(self, axes: list[StretchedAxis]) -> list[StretchedAxis]:
        if math.prod(axis.n for axis in axes) > self.solver.max_nodes:
            raise self._unresolved(f"{self.solver.max_nodes} nodes")
        return axes

    def _unresolved(self, need: str) -> Unresolved:
        return self.growth.unresolved(f"the core solver needs more than {need} after t = {self.t:.4g}")


def _transfer(new: StretchedAxis, old: StretchedAxis, travel: float) -> np.ndarray:
    """The matrix from a density on one axis to another. It goes by masses on twice the old nodes, so none is lost."""
    x = old.place(np.arange(2 * old.n) / 2 - 0.25)
    return new.gathered(x + travel) * (old.spacing(x) / 2) @ old.cardinals(x)


def _projected(start: InitialSolution, axes: Sequence[StretchedAxis]) -> np.ndarray:
    """The start is projected and never sampled, so the edge of a ball does no harm."""
    total = np.zeros([axis.n for axis in axes])
    for weight, center, radius, sigma in zip(start.weights, start.centers, start.radii, start.sigmas, strict=True):
        offsets, shares = pixels(start.dim, radius, sigma, PIXELS[start.dim])
        matrices = [axis.gathered(middle + offsets) for axis, middle in zip(axes, center, strict=True)]
        total += weight * along_axes(matrices, shares)
    return start.mass * total
