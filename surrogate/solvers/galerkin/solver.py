"""Exponential steps, on meshes that follow the solution."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from surrogate import checks
from surrogate.physics.problem import Problem
from surrogate.solvers.exponential import Exponential, Slope
from surrogate.solvers.galerkin.meshing import GalerkinMesh, GalerkinMeshing
from surrogate.solvers.galerkin.projection import project
from surrogate.solvers.galerkin.solution import GalerkinSolution
from surrogate.solvers.galerkin.system import GalerkinSystem
from surrogate.solvers.growth import Outgrown
from surrogate.solvers.initial import InitialSolution
from surrogate.solvers.interface import Solver
from surrogate.solvers.marching import Cost, Scheme, Stage, Timetable, room_for
from surrogate.splines import grading
from surrogate.splines.basis import along_axes

TOLERANCE = 3e-4  # of a step's estimated error at resolution 1, relative to the density's root mean square
SUDDEN = 50  # A chemical's build-up shortens the first step by at most this factor.
BLOWN_UP = 1e4  # A peak that still grows fast at this multiple of the start's is taken for blow-up.
NODES = {1: 2**10, 2: 2**17, 3: 2**20}


class GalerkinScheme(Scheme):
    name = "Galerkin"
    review = 3
    cells: int | None = None  # These fix an even mesh, and even steps up to each time.
    steps: int | None = None

    @cached_property
    def _meshing(self) -> GalerkinMeshing:
        return GalerkinMeshing(self, self.cells)

    @cached_property
    def _exponential(self) -> Exponential:
        return Exponential()

    @cached_property
    def _youth(self) -> float:
        equation = self.equation
        youth = 0.2 / max(1 / equation.time_scale, abs(equation.gathering(self.start.peak)))
        if equation.chemical.is_instant:
            return youth
        # A quick chemical builds up within the first step.
        return float(np.clip(equation.chemical.epsilon * self.start.size**2, youth / SUDDEN, youth))

    def begin(self, mesh: GalerkinMesh) -> Stage:
        rho = project(self.start, mesh.lines, self.resolution)
        return self._stage(0.0, mesh, rho, grading.start_modes(self.equation.chemical, mesh.lines))

    def step(self, stage: Stage, length: float) -> tuple[Slope, float]:
        system = stage.system
        state, error = self._exponential(system.rates, system.change, stage.state, length)
        with np.errstate(all="ignore"):
            share = float(np.linalg.norm(system.rho(error)) / np.linalg.norm(system.rho(stage.state.values)))
        if not self.steps:
            return state, room_for(share, TOLERANCE) / self.resolution
        if not math.isfinite(share):
            message = f"the Galerkin solver became unstable at t = {stage.t:.4g}: give it more steps"
            raise Outgrown(message, reached=stage.t)
        return state, math.inf

    def moved(self, stage: Stage, mesh: GalerkinMesh) -> Stage:
        system, values = stage.system, stage.state.values
        pairs = list(zip(mesh.lines, system.mesh, strict=True))
        rho = along_axes([new.cells.overlaps(old.cells) for new, old in pairs], system.rho(values))
        c = along_axes([new.chemical.overlaps(old.chemical) for new, old in pairs], system.c(values))
        return self._stage(stage.t, mesh, rho, c)

    def solution(self, stage: Stage) -> GalerkinSolution:
        system, values = stage.system, stage.state.values
        return GalerkinSolution(self.member, system.mesh, system.rho(values), system.c(values))

    def first_mesh(self) -> GalerkinMesh:
        return self._meshing.first()

    def reviewed(self, stage: Stage) -> tuple[float, GalerkinMesh]:
        density = stage.system.density(stage.state.values)
        return float(density.max()), self._meshing.better(stage.mesh, stage.t, density)

    def longest(self, stage: Stage) -> float:
        if self.steps:
            begun = max((t for t in self.timetable.times if t <= stage.t), default=0.0)
            return (self.timetable.after(stage.t) - begun) / self.steps
        # The error's estimate cannot see a drift that changes with the time alone, so young steps are short.
        return (stage.t + self._youth) / self.resolution

    def cost(self, shape: tuple[int, ...]) -> Cost:
        # Along an open axis, the chemical has some more nodes than the cells.
        wide = [n + 30 * (axis.kind == "open") for n, axis in zip(shape, self.equation.domain, strict=True)]
        nodes = math.prod(wide)
        step = 4e5 + nodes * (150 + 1.5 * sum(wide)) * len(shape) ** 0.5
        setting_up = 3e6 * len(shape) + step + sum(300 * n**2 + 3 * n**3 for n in wide)
        return Cost(step, setting_up, stage_bytes=100 * nodes, mesh_bytes=sum(100 * n**2 for n in wide))

    def _stage(self, t: float, mesh: GalerkinMesh, rho: np.ndarray, c: np.ndarray) -> Stage:
        system = GalerkinSystem(self.member, self.ambient, mesh.lines)
        return Stage(t, mesh, system, system.state(rho, c))


class GalerkinSolver(Solver):
    """Solves one problem at any time and parameters, with quintic splines and exponential steps of fourth order.

    The spacing of the knots and the time step both go with 1 / `resolution`. `cells` fixes an even mesh instead, and
    `steps` the number of even steps up to each time. A run raises `Unresolved` when it needs more than `max_nodes`,
    which is 2^10 in 1D, 2^17 in 2D and 2^20 in 3D unless given, or more than `max_work` nodes times steps.

    After t = 0 its solutions also have `chemical`, `chemical_gradient` and `drift`.
    """

    kind = GalerkinScheme
    most_nodes = NODES

    def __init__(
        self,
        problem: Problem,
        resolution: float = 1.5,
        max_nodes: int | None = None,
        max_work: int = 10**9,
        *,
        cells: int | None = None,
        steps: int | None = None,
    ) -> None:
        problem.classical_for("the Galerkin solver")
        super().__init__(problem, resolution, max_nodes, max_work)
        self.limits = self.limits._replace(growth=BLOWN_UP)
        self.cells = None if cells is None else checks.whole(cells, "cells", least=grading.FEWEST)
        self.steps = None if steps is None else checks.whole(steps, "steps", least=1)

    def _scheme(self, member: Problem, start: InitialSolution, times: Sequence[float]) -> Scheme:
        scheme = GalerkinScheme(member, start, self.resolution, Timetable(tuple(times)), self.limits)
        scheme.cells, scheme.steps = self.cells, self.steps
        return scheme
