"""Exponential steps, on meshes that follow the cores."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from surrogate import checks
from surrogate.physics.equation import refuse
from surrogate.physics.problem import Problem
from surrogate.solvers.core.axis import StretchedAxis
from surrogate.solvers.core.meshing import CoreMesh, CoreMeshing
from surrogate.solvers.core.solution import CoreSolution
from surrogate.solvers.core.system import CoreSystem
from surrogate.solvers.exponential import Exponential, Slope
from surrogate.solvers.growth import COLLAPSED
from surrogate.solvers.initial import InitialSolution, pixels
from surrogate.solvers.interface import Solver
from surrogate.solvers.marching import Cost, Scheme, Stage, room_for, stages
from surrogate.solvers.solution import as_member
from surrogate.splines.basis import along_axes

TOLERANCE = 3e-4  # of a step's estimated error at resolution 1, as a share of the mass
# These two grow with the resolution, so that comparing two runs shows what they cost in accuracy.
PIXELS = {2: 256, 3: 96}  # across each component of the start
FAR = 20  # how many times the cells' extent the chemical's mesh reaches beyond them
NODES = {2: 2**18, 3: 2**21}


class CoreScheme(Scheme):
    name = "core"
    review = 4
    carries_cores = True

    @cached_property
    def _meshing(self) -> CoreMeshing:
        return CoreMeshing(self)

    @cached_property
    def _exponential(self) -> Exponential:
        return Exponential()

    def first_length(self) -> float:
        return 0.1 * self._meshing.youth

    def begin(self, mesh: CoreMesh) -> Stage:
        count = max(round(PIXELS[self.equation.dim] * self.resolution), 2 * max(mesh.shape))
        return self._stage(0.0, mesh, _projected(self.start, mesh.axes, count) / self.start.peak)

    def step(self, stage: Stage, length: float) -> tuple[Slope, float]:
        system = stage.system
        state, error = self._exponential(system.rates, system.change, stage.state, length)
        with np.errstate(all="ignore"):
            return state, room_for(float(np.abs(system.shares(error)).sum()), TOLERANCE) / self.resolution

    def moved(self, stage: Stage, mesh: CoreMesh) -> Stage:
        system, values = stage.system, stage.state.values
        matrices = list(map(_transfer, mesh.axes, system.axes, system.travel(values)))
        return self._stage(stage.t, mesh, along_axes(matrices, system.density(values)))

    def solution(self, stage: Stage) -> CoreSolution:
        system, values = stage.system, stage.state.values
        return CoreSolution(self.equation.mass, system.axes, system.shares(values), system.travel(values))

    def first_mesh(self) -> CoreMesh:
        return self._meshing.first()

    def reviewed(self, stage: Stage) -> tuple[float, CoreMesh]:
        system, mesh = stage.system, stage.mesh
        density, travel = system.density(stage.state.values), system.travel(stage.state.values)
        cores = self._meshing.cores(mesh.axes, density, travel)
        if not mesh.serves(cores, travel, stage.t):
            mesh = self._meshing.around(cores, stage.t, system.travel(stage.state.change))
        return self.start.peak * float(density.max()), mesh

    def cost(self, shape: tuple[int, ...]) -> Cost:
        nodes = math.prod(shape)
        step = 4e5 + nodes * (100 + 0.3 * sum(shape)) * (len(shape) - 1)
        setting_up = 4e6 + 2 * step + sum(400 * n**2 + n**3 for n in shape)
        return Cost(step, setting_up, stage_bytes=48 * nodes, mesh_bytes=sum(8 * n * (n + 50) for n in shape))

    def _stage(self, t: float, mesh: CoreMesh, density: np.ndarray) -> Stage:
        system = CoreSystem(self.equation, self.ambient, self.start, mesh.axes, FAR * (0.5 + self.resolution))
        return Stage(t, mesh, system, system.state(density))


class CoreSolver(Solver):
    """Solves one problem at any time and parameters, through the collapse of its cores and wherever they travel.

    The spacing of the nodes and the time step both go with 1 / `resolution`. A run raises `Unresolved` when it needs
    more than `max_nodes`, which is 2^18 in 2D and 2^21 in 3D unless given, or more than `max_work` nodes times steps.
    """

    kind = CoreScheme
    most_nodes = NODES

    def __init__(
        self, problem: Problem, resolution: float = 1.5, max_nodes: int | None = None, max_work: int = 10**9
    ) -> None:
        equation = problem.classical_for("the core solver")
        refuse("the core solver", equation.beyond_pairs() + equation.start.shaped, "use the Galerkin solver")
        super().__init__(problem, resolution, max_nodes, max_work)

    def collapse_time(self, A: float | None = None, *, peak: float | None = None, **parameters: float) -> float:
        """When the peak density first reaches `peak`, by default 100 times the start's, or else infinity."""
        member = as_member(self.problem, A, parameters)
        start = InitialSolution(member)
        goal = COLLAPSED if peak is None else checks.positive(peak, "peak") / start.peak
        if goal <= 1:
            return 0.0
        earlier, lower = 0.0, 1.0
        for stage in stages(self._scheme(member, start, [member.final_time])):
            height = _summit(stage.system.density(stage.state.values))
            if height >= goal:  # In a collapse, 1 / sqrt(peak) falls almost evenly.
                return float(np.interp(goal**-0.5, [height**-0.5, lower**-0.5], [stage.t, earlier]))
            earlier, lower = stage.t, height
        return math.inf


def _summit(density: np.ndarray) -> float:
    """The peak between the nodes, by a parabola through the logarithms along each axis."""
    top = np.array(np.unravel_index(density.argmax(), density.shape))
    neighbours = top + np.multiply.outer([-1, 1], np.eye(density.ndim, dtype=int))
    around = density[tuple(np.moveaxis(neighbours % density.shape, -1, 0))].astype(float)
    below, above = np.log(np.clip(around / density.max(), 0.1, 1 - 1e-9))
    return float(density.max() * np.exp((np.square(above - below) / (-8 * (above + below))).sum()))


def _transfer(new: StretchedAxis, old: StretchedAxis, travel: float) -> np.ndarray:
    """The matrix from a density on one axis to another. It goes by masses on twice the old nodes, so none is lost."""
    x = old.place(np.arange(2 * old.n) / 2 - 0.25)
    return new.gathered(x + travel) * (old.spacing(x) / 2) @ old.cardinals(x)


def _projected(start: InitialSolution, axes: Sequence[StretchedAxis], count: int) -> np.ndarray:
    """The start is projected and never sampled, so the edge of a ball does no harm."""
    total = np.zeros([axis.n for axis in axes])
    for weight, center, radius, sigma in zip(start.weights, start.centers, start.radii, start.sigmas, strict=True):
        offsets, shares = pixels(start.dim, radius, sigma, count)
        matrices = [axis.gathered(middle + offsets) for axis, middle in zip(axes, center, strict=True)]
        total += weight * along_axes(matrices, shares)
    return start.mass * total
