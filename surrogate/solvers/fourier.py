"""Fourier collocation in free space, in 2D or 3D, on a grid that follows the solution's extent and sharpness."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import fft

from surrogate import checks
from surrogate.errors import Unresolved
from surrogate.physics.equation import refuse
from surrogate.physics.problem import Problem
from surrogate.solvers.ambient import Ambient
from surrogate.solvers.grid import Axis, Grid
from surrogate.solvers.growth import blow_up_time, stopped
from surrogate.solvers.initial import InitialSolution
from surrogate.solvers.marching import Solver
from surrogate.solvers.solution import Solution
from surrogate.solvers.spline import SplineSolution
from surrogate.solvers.stepper import Stepper
from surrogate.solvers.survey import survey

DIVERGING = {2: 10, 3: 4}  # A peak that outgrows the grid at this multiple of the start's is taken for blow-up.
NODES = {2: 2**19, 3: 2**21}


class FourierSolver(Solver):
    """Solves one problem at any time and parameters.

    The grid step is at most l / `resolution`, where l^2 = 2 mu min(t, 1 / (chi max rho)) measures the finest detail
    at the next output time t. The time step and the margin of the box follow `resolution` too, so that it alone
    controls the error. A run raises `Unresolved` when it needs more than `max_nodes`, which is 2^19 in 2D and 2^21 in
    3D unless given, or more than `max_work` nodes times steps.
    """

    def __init__(
        self, problem: Problem, resolution: float = 2.0, max_nodes: int | None = None, max_work: int = 10**9
    ) -> None:
        equation = problem.equation
        refuse("the Fourier solver", equation.beyond_pairs() + equation.start.shaped, "use the Galerkin solver")
        self.problem = problem
        self.resolution = checks.positive(resolution, "resolution")
        self.max_nodes = NODES[problem.dim] if max_nodes is None else checks.whole(max_nodes, "max_nodes", least=1)
        self.max_work = checks.whole(max_work, "max_work", least=1)

    def _march(self, member: Problem, start: InitialSolution, times: list[float]) -> Iterator[Solution]:
        scales = _Scales(member, start, self.resolution)
        t, peak, growth, work = 0.0, start.peak, 0.0, 0

        def unresolved(need: str) -> Unresolved:
            time = blow_up_time(member, t, growth) if peak > DIVERGING[member.dim] * start.peak else None
            return stopped(f"the Fourier solver needs more than {need} after t = {t:.4g}", time)

        stepper: Stepper | None = None
        for stop in times:
            box, shear = survey(member, stop, 2.5 + self.resolution)
            spacing = None
            while t < stop:
                needed = scales.spacing(stop, peak, shear)
                if stepper is None or spacing is None or needed < spacing:
                    spacing = needed
                    axes = list(map(_axis, *box, spacing))
                    if math.prod(axis.n for axis in axes) > self.max_nodes:
                        raise unresolved(f"{self.max_nodes} nodes")
                    grid = Grid(axes, member)
                    if stepper is None:
                        rows = grid.from_transform(start.transform(grid.k))
                    else:
                        rows = grid.from_grid(stepper.grid, rows)
                    stepper = Stepper(member, scales.ambient, grid)
                    density = grid.values(rows)
                if (work := work + density.size) > self.max_work:
                    raise unresolved(f"{self.max_work} nodes times steps")
                drift = stepper.drift(density)
                steps = math.ceil((stop - t) * scales.frequency(grid, drift, t + stop / 4, peak, shear))
                dt = (stop - t) / steps
                rows = stepper.step(rows, density * drift, dt)
                density = grid.values(rows)
                t, previous, peak = t + dt if steps > 1 else stop, peak, float(density.max())
                if not math.isfinite(peak):
                    raise Unresolved(f"the Fourier solver became unstable at t = {t:.4g}: raise its resolution")
                growth = (peak / previous - 1) / dt
            yield SplineSolution(grid, rows)


class _Scales:
    """The box, the grid steps and the time step that a fixed problem needs at some resolution."""

    def __init__(self, problem: Problem, start: InitialSolution, resolution: float) -> None:
        self.problem, self.resolution = problem, resolution
        self.start, self.ambient = start, Ambient(problem)
        self.equation = problem.equation

    def spacing(self, t: float, peak: float, shear: float) -> tuple[float, ...]:
        """The steps along each axis, rounded down to powers of 2^(1/4) so that grids recur."""
        problem, parallel = self.problem, self.ambient.parallel
        diffusing = 1 / (t + self.start.sigmas.min() ** 2 / (2 * problem.mu))
        rate = max(diffusing, abs(self.equation.gathering(peak)), 0 if parallel else 2 * shear)
        # A parallel flow tilts waves along x into waves across it, up to sqrt(3) times shorter than diffusion leaves.
        tilt = 1 + 2 * min(shear * t, 1) if parallel else 1
        along, across = (math.sqrt(2 * problem.mu / (rate * factor)) for factor in (1, tilt))
        if shear and parallel and (flow := problem.flow):
            across = min(across, 0.5 * (flow.width if flow.kind == "shear" else 1 / flow.wavenumber))
        steps = [along, *[across] * (problem.dim - 1)]
        return tuple(2 ** (math.floor(4 * math.log2(step / self.resolution)) / 4) for step in steps)

    def frequency(self, grid: Grid, drift: np.ndarray, age: float, peak: float, shear: float) -> float:
        """Steps per unit time: enough for the drift across a cell, the peak's growth, the shear and the rough start."""
        crossing = float(np.max(sum(np.abs(speed) / axis.step for speed, axis in zip(drift, grid.axes, strict=True))))
        return max(
            (1.2 if self.ambient.parallel else 2.4) * crossing,
            self.resolution * max(abs(self.equation.gathering(peak)), 1 / age),
            shear * max(self.resolution / 2, 0.25),
        )


def _axis(low: float, high: float, step: float) -> Axis:
    n = fft.next_fast_len(min(max(math.ceil((high - low) / step), 8), 2**40), real=True)
    return Axis(float(low + high - step * (n - 1)) / 2, step, n)
