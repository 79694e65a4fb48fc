"""Fourier collocation in free space, in 2D or 3D, on a grid that follows the solution's extent and sharpness."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from surrogate.physics.equation import refuse
from surrogate.physics.problem import Problem
from surrogate.solvers.grid import EvenAxis, FourierGrid
from surrogate.solvers.growth import Outgrown
from surrogate.solvers.interface import Solver
from surrogate.solvers.marching import Cost, Scheme, Stage
from surrogate.solvers.spline import SplineSolution
from surrogate.solvers.stepper import Stepper, Waves
from surrogate.solvers.survey import Survey, survey

NODES = {2: 2**19, 3: 2**21}


class FourierMesh(NamedTuple):
    """It is made for the timetable's next time, at which it expires."""

    axes: list[EvenAxis]
    expiry: float
    survey: Survey

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.n for axis in self.axes)


class FourierScheme(Scheme):
    """Densities are in units of the start's peak. The steps follow from the scales, and their error is not measured."""

    name = "Fourier"
    sees_blow_up = False

    def begin(self, mesh: FourierMesh) -> Stage:
        grid = FourierGrid(mesh.axes)
        transform = self.start.transform(grid.k) / (self.start.peak * grid.volume)
        return self._stage(0.0, mesh, grid, grid.from_transform(transform))

    def step(self, stage: Stage, length: float) -> tuple[Waves, float]:
        stepper, waves = stage.system, stage.state
        with np.errstate(all="ignore"):
            after = Waves(stepper, stepper.step(waves.rows, waves.density * waves.drift, length))
            if not math.isfinite(after.density.max()):
                message = f"the Fourier solver became unstable at t = {stage.t:.4g}: raise its resolution"
                raise Outgrown(message, reached=stage.t)
        return after, math.inf

    def moved(self, stage: Stage, mesh: FourierMesh) -> Stage:
        grid = FourierGrid(mesh.axes)
        return self._stage(stage.t, mesh, grid, grid.from_grid(stage.system.grid, stage.state.rows))

    def solution(self, stage: Stage) -> SplineSolution:
        return SplineSolution(stage.system.grid, stage.state.rows, self.start.peak)

    def first_mesh(self) -> FourierMesh:
        return self._mesh(self.timetable.after(0), self.start.peak)

    def reviewed(self, stage: Stage) -> tuple[float, FourierMesh]:
        peak, mesh = self._peak(stage), stage.mesh
        summit = peak * _beyond_nodes(stage.state.density)
        if stage.t >= mesh.expiry:
            return summit, self._mesh(self.timetable.after(stage.t), peak)
        needed = self._spacing(mesh.expiry, peak, mesh.survey.shear)
        if needed < [axis.step for axis in mesh.axes]:
            return summit, mesh._replace(axes=list(map(_axis, *mesh.survey.box, needed)))
        return summit, mesh

    def longest(self, stage: Stage) -> float:
        """Short enough for the drift across a cell, the peak's growth, the rough start and the shear."""
        mesh = stage.mesh
        crossings = sum(np.abs(speed) / axis.step for speed, axis in zip(stage.state.drift, mesh.axes, strict=True))
        return 1 / max(
            (1.2 if self.ambient.parallel else 2.4) * float(np.max(crossings)),
            self.resolution * abs(self.equation.gathering(self._peak(stage))),
            self.resolution / (stage.t + mesh.expiry / 4),
            mesh.survey.shear * max(self.resolution / 2, 0.25),
        )

    def cost(self, shape: tuple[int, ...]) -> Cost:
        nodes = math.prod(shape)
        step = 8e5 + nodes * (350 if len(shape) == 2 else 750)
        return Cost(step, setting_up=1e6 + step / 2, stage_bytes=64 * nodes, mesh_bytes=1000)

    def _stage(self, t: float, mesh: FourierMesh, grid: FourierGrid, rows: np.ndarray) -> Stage:
        stepper = Stepper(self.member, self.ambient, grid, self.start.peak)
        return Stage(t, mesh, stepper, Waves(stepper, rows))

    def _peak(self, stage: Stage) -> float:
        """On a grid, the edge of a ball overshoots at first."""
        return self.start.peak * (float(stage.state.density.max()) if stage.t else 1)

    def _mesh(self, stop: float, peak: float) -> FourierMesh:
        reach = survey(self.member, stop, 2.5 + self.resolution)
        return FourierMesh(list(map(_axis, *reach.box, self._spacing(stop, peak, reach.shear))), stop, reach)

    def _spacing(self, t: float, peak: float, shear: float) -> list[float]:
        """The steps along each axis, rounded down to the start's size times powers of 2^(1/4), so that grids recur."""
        equation, parallel = self.equation, self.ambient.parallel
        diffusing = 1 / (t + self.start.sigmas.min() ** 2 / (2 * equation.mu))
        rate = max(diffusing, abs(equation.gathering(peak)), 0 if parallel else 2 * shear)
        # A parallel flow tilts waves along x into waves across it, up to sqrt(3) times shorter than diffusion leaves.
        tilt = 1 + 2 * min(shear * t, 1) if parallel else 1
        along, across = (math.sqrt(2 * equation.mu / (rate * factor)) for factor in (1, tilt))
        if shear and parallel and (flow := equation.parallel_flow):
            across = min(across, 0.5 * (flow.width if flow.kind == "shear" else 1 / flow.wavenumber))
        size = self.start.size
        steps = np.array([along, *[across] * (equation.dim - 1)]) / (self.resolution * size)
        return (size * 2 ** (np.floor(4 * np.log2(steps) + 1e-9) / 4)).tolist()


class FourierSolver(Solver):
    """Solves one problem at any time and parameters.

    The grid step is at most l / `resolution`, where l^2 = 2 mu min(t, 1 / (chi max rho)) measures the finest detail
    at the next output time t. The time step and the margin of the box follow `resolution` too, so that it alone
    controls the error. A run raises `Unresolved` when it needs more than `max_nodes`, which is 2^19 in 2D and 2^21 in
    3D unless given, or more than `max_work` nodes times steps.
    """

    kind = FourierScheme
    most_nodes = NODES

    def __init__(
        self, problem: Problem, resolution: float = 2.0, max_nodes: int | None = None, max_work: int = 10**9
    ) -> None:
        equation = problem.classical_for("the Fourier solver")
        refuse("the Fourier solver", equation.beyond_pairs() + equation.start.shaped, "use the Galerkin solver")
        super().__init__(problem, resolution, max_nodes, max_work)


def _axis(low: float, high: float, step: float) -> EvenAxis:
    n = fft.next_fast_len(min(max(math.ceil((high - low) / step), 8), 2**40), real=True)
    return EvenAxis(float(low + high - step * (n - 1)) / 2, step, n)


def _beyond_nodes(density: np.ndarray) -> float:
    """How many times as high the summit is as the highest node. Across a core, 1 / sqrt(density) is a parabola."""
    top, fall = np.unravel_index(density.argmax(), density.shape), 0.0
    for axis in range(density.ndim):
        line = np.moveaxis(density, axis, -1)[top[:axis] + top[axis + 1 :]]
        before, after = line.take([top[axis] - 1, top[axis] + 1], mode="wrap") / density[top]
        if min(before, after) > 0.2 and before + after < 1.999:
            before, after = before**-0.5, after**-0.5
            fall += (after - before) ** 2 / (8 * (before + after - 2))
    return (1 - fall) ** -2
