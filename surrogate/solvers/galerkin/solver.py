"""Marching in time, with steps and meshes that follow the solution."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from surrogate import checks
from surrogate.errors import Unresolved
from surrogate.physics.problem import Problem
from surrogate.solvers import refusals
from surrogate.solvers.ambient import Ambient
from surrogate.solvers.galerkin.exponential import Exponential, next_length
from surrogate.solvers.galerkin.meshing import Meshing
from surrogate.solvers.galerkin.projection import project
from surrogate.solvers.galerkin.solution import GalerkinSolution
from surrogate.solvers.galerkin.system import System
from surrogate.solvers.growth import blow_up_time, stopped
from surrogate.solvers.initial import InitialSolution
from surrogate.solvers.marching import Solver
from surrogate.solvers.solution import Solution
from surrogate.splines import grading
from surrogate.splines.basis import along_axes
from surrogate.splines.grading import Line

TOLERANCE = 3e-4  # of a step's estimated error at resolution 1, relative to the density's root mean square
SUDDEN = 50  # A chemical's build-up shortens the first step by at most this factor.
REVIEW = 3  # steps between looks at the mesh
BLOWN_UP = 1e4  # A peak that still grows fast at this multiple of the start's is taken for blow-up.
DIVERGING = 10  # and so is one at this multiple, if it outgrows the solver's limits
NODES = {1: 2**10, 2: 2**17, 3: 2**20}


class GalerkinSolver(Solver):
    """Solves one problem at any time and parameters, with quintic splines and exponential steps of fourth order.

    The spacing of the knots and the time step both go with 1 / `resolution`. `cells` fixes an even mesh instead, and
    `steps` the number of even steps up to each time. A run raises `Unresolved` when it needs more than `max_nodes`,
    which is 2^10 in 1D, 2^17 in 2D and 2^20 in 3D unless given, or more than `max_work` nodes times steps.

    After t = 0 its solutions also have `chemical`, `chemical_gradient` and `drift`.
    """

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
        refusals.check(problem)
        self.problem, self.resolution = problem, checks.positive(resolution, "resolution")
        self.max_nodes = NODES[problem.dim] if max_nodes is None else checks.whole(max_nodes, "max_nodes", least=1)
        self.max_work = checks.whole(max_work, "max_work", least=1)
        self.cells = None if cells is None else checks.whole(cells, "cells", least=grading.FEWEST)
        self.steps = None if steps is None else checks.whole(steps, "steps", least=1)

    def _march(self, member: Problem, start: InitialSolution, times: list[float]) -> Iterator[Solution]:
        run = _Run(self, member, start, times)
        for stop in times:
            run.advance(stop)
            yield GalerkinSolution(member, run.system.mesh, run.system.rho(run.state), run.system.c(run.state))


class _Run:
    system: System
    state: np.ndarray
    change: np.ndarray
    scheme: Exponential

    def __init__(self, solver: GalerkinSolver, problem: Problem, start: InitialSolution, times: list[float]) -> None:
        self.solver, self.problem, self.ambient = solver, problem, Ambient(problem)
        self.meshing = Meshing(problem, self.ambient, times[-1], solver.resolution, solver.cells)
        self.t, self.work, self.taken = 0.0, 0, 0
        self.first_peak = self.peak = start.peak
        self.growth, self.reviewed = 0.0, 0.0
        equation = problem.equation
        self.youth = 0.2 / max(1 / equation.time_scale, abs(equation.gathering(start.peak)))
        if epsilon := equation.chemical.epsilon:  # A quick chemical builds up within the first step.
            self.youth = float(np.clip(epsilon * start.size**2, self.youth / SUDDEN, self.youth))
        self.length = math.inf  # that the last step's error allows
        mesh = self._checked(self.meshing.first(start, times[0]))
        self._settle(mesh, project(start, [line.cells for line in mesh]), grading.start_modes(equation.chemical, mesh))

    def advance(self, stop: float) -> None:
        left = self.solver.steps
        while self.t < stop:
            # The error's estimate cannot see a drift that changes with the time alone, so young steps are short.
            longest = min(self.length, (self.t + self.youth) / self.solver.resolution)
            count = left or math.ceil((stop - self.t) / longest - 1e-9)
            if self._step((stop - self.t) / count, is_checked=not left):
                self.t = self.t + self.scheme.length if count > 1 else stop
                left, self.taken = left and left - 1, self.taken + 1
                if self.taken % REVIEW == 0:
                    self._review()

    def _step(self, length: float, is_checked: bool) -> bool:
        """Try a step, and say whether it was accurate enough to keep."""
        if (work := self.work + self.system.nodes) > self.solver.max_work or length < 1e-13 * self.t:
            raise self._unresolved(f"{self.solver.max_work} nodes times steps")
        self.work = work
        if not math.isclose(length, self.scheme.length, rel_tol=1e-9):
            self.scheme = Exponential(self.system.rates, length)
        with np.errstate(all="ignore"):
            state, change, error = self.scheme(self.system.change, self.state, self.change)
            share = float(np.linalg.norm(self.system.rho(error)) / np.linalg.norm(self.system.rho(self.state)))
        if not (is_checked or math.isfinite(share)):
            raise Unresolved(f"the Galerkin solver became unstable at t = {self.t:.4g}: give it more steps")
        room = (TOLERANCE / max(share, 1e-30)) ** 0.25 / self.solver.resolution if math.isfinite(share) else 0.0
        self.length = next_length(self.length, length, room)
        if is_kept := room >= 1 or not is_checked:
            self.state, self.change = state, change
        return is_kept

    def _review(self) -> None:
        density = self.system.density(self.state)
        peak = float(density.max())
        self.growth = math.log(peak / self.peak) / (self.t - self.reviewed)
        self.peak, self.reviewed = peak, self.t
        if peak > BLOWN_UP * self.first_peak and self._blow_up_time():
            raise self._unresolved("any mesh")
        if self.t >= self.meshing.settling and (mesh := self.meshing.better(self.system.bases, density)):
            pairs = list(zip(self._checked(mesh), self.system.mesh, strict=True))
            rho = along_axes([new.cells.overlaps(old.cells) for new, old in pairs], self.system.rho(self.state))
            c = along_axes([new.chemical.overlaps(old.chemical) for new, old in pairs], self.system.c(self.state))
            self._settle(mesh, rho, c)

    def _settle(self, mesh: Sequence[Line], rho: np.ndarray, c: np.ndarray) -> None:
        self.system = System(self.problem, self.ambient, mesh)
        self.state = self.system.state(rho, c)
        self.change = self.system.change(self.state)
        self.scheme = Exponential(self.system.rates[:0], 0.0)

    def _checked(self, mesh: list[Line]) -> list[Line]:
        if math.prod(len(line.cells.nodes) for line in mesh) > self.solver.max_nodes:
            raise self._unresolved(f"{self.solver.max_nodes} nodes")
        return mesh

    def _blow_up_time(self) -> float | None:
        return blow_up_time(self.problem, self.t, self.growth) if self.peak > DIVERGING * self.first_peak else None

    def _unresolved(self, need: str) -> Unresolved:
        return stopped(f"the Galerkin solver needs more than {need} after t = {self.t:.4g}", self._blow_up_time())
