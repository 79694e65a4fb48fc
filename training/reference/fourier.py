"""Fourier collocation for any 2D problem, on a grid that follows the solution's extent and sharpness."""

import math
from collections.abc import Iterable, Iterator

import numpy as np
from scipy import fft

from surrogate import InputError, Problem
from training.reference.ambient import Ambient
from training.reference.grid import Axis, Grid
from training.reference.solution import Solution, Unresolved, as_amplitude, as_count, as_positive, as_times
from training.reference.spline import SplineSolution
from training.reference.start import Start
from training.reference.stepper import Stepper

DIVERGING = 10  # A peak that outgrows the grid at this multiple of the start's is taken for blow-up.
_CIRCLE = np.stack([wave(np.linspace(0, 2 * np.pi, 128, endpoint=False)) for wave in (np.cos, np.sin)], -1)


class FourierSolver:
    """Solves one problem at any (t, A), and keeps the set-up that calls have in common.

    The grid step is at most l / `resolution`, where l^2 = 2 mu min(t, 1 / (chi max rho)) measures the finest detail
    at the next output time t. The time step and the margin of the box follow `resolution` too, so that it alone
    controls the error. A run raises `Unresolved` when it needs more than `max_nodes`, or more than `max_work` nodes
    times steps.
    """

    def __init__(
        self, problem: Problem, resolution: float = 2.0, max_nodes: int = 2**19, max_work: int = 10**9
    ) -> None:
        if problem.dim != 2:
            raise InputError(f"the Fourier solver needs a 2D problem, but {problem.name!r} is {problem.dim}D", "dim")
        self.problem = problem
        self.resolution = as_positive(resolution, "resolution")
        self.max_nodes = as_count(max_nodes, "max_nodes", least=1)
        self.max_work = as_count(max_work, "max_work", least=1)
        self._start, self._ambient = Start(problem), Ambient(problem)

    def solve(self, t: float, A: float | None = None) -> Solution:
        """The solution at one time."""
        return next(self.march([t], A))

    def march(self, times: Iterable[float], A: float | None = None) -> Iterator[Solution]:
        """The solutions at increasing times, from one run."""
        return self._march(as_times(times), as_amplitude(self.problem, A))

    def _march(self, times: list[float], A: float) -> Iterator[Solution]:
        if times[0] == 0:
            yield self._start
        t, peak, growth, work = 0.0, self._start.peak, 0.0, 0
        stepper: Stepper | None = None
        for stop in filter(None, times):
            box, shear = self._survey(stop, A)
            spacing = None
            while t < stop:
                needed = self._spacing(stop, peak, shear)
                if stepper is None or spacing is None or needed < spacing:
                    spacing = needed
                    x, y = (_axis(*ends_and_step) for ends_and_step in zip(*box, spacing, strict=True))
                    if x.n * y.n > self.max_nodes:
                        raise self._unresolved(f"more than {self.max_nodes} nodes", t, peak, growth)
                    grid = Grid(x, y, self.problem.delta)
                    if stepper is None:
                        rows = grid.from_transform(self._start.transform(grid.kx, grid.ky))
                    else:
                        rows = grid.from_grid(stepper.grid, rows)
                    stepper = Stepper(self.problem, self._ambient, A, grid)
                    density = grid.values(rows)
                if (work := work + density.size) > self.max_work:
                    raise self._unresolved(f"more than {self.max_work} nodes times steps", t, peak, growth)
                drift = stepper.drift(density)
                steps = math.ceil((stop - t) * self._frequency(grid, drift, t + stop / 4, peak, shear))
                dt = (stop - t) / steps
                rows = stepper.step(rows, density * drift, dt)
                density = grid.values(rows)
                t, previous, peak = t + dt if steps > 1 else stop, peak, float(density.max())
                if not math.isfinite(peak):
                    raise Unresolved(f"the Fourier solver became unstable at t = {t:.4g}: raise its resolution")
                growth = (peak / previous - 1) / dt
            yield SplineSolution(grid, rows)

    def _survey(self, t: float, A: float) -> tuple[np.ndarray, float]:
        """The corners of a box that holds the cells up to time t, and the largest velocity gradient in it."""
        reach = self._start.reach(2 * self.problem.mu * t, 2.5 + self.resolution)
        outline = (self._start.centers[:, None] + reach[:, None, None] * _CIRCLE).reshape(-1, 2)
        trail, shear = [outline], 0.0
        if A:
            inside = (self._start.centers[:, None] + reach[:, None, None] * _spiral()).reshape(-1, 2)
            tracers, remaining = np.vstack([outline, inside]), t
            while remaining > 0:
                shear = max(shear, A * self._ambient.rate(tracers))
                dt = remaining if self._ambient.parallel else min(remaining, 1 / (8 * shear + 8 / t))
                tracers, remaining = self._ambient.carry(tracers, A * dt), remaining - dt
                trail.append(tracers)
                if len(trail) > 10_000:
                    raise Unresolved(f"the flow is too fast for the Fourier solver at t = {t:g}, A = {A:g}")
        points = np.vstack(trail)
        return np.array([points.min(0), points.max(0)]), shear

    def _spacing(self, t: float, peak: float, shear: float) -> tuple[float, float]:
        """The steps along x and y, rounded down to powers of 2^(1/4) so that grids recur."""
        mu = self.problem.mu
        rate = max(
            1 / (t + self._start.sigmas.min() ** 2 / (2 * mu)),
            self.problem.chi * peak,
            0 if self._ambient.parallel else 2 * shear,
        )
        # A parallel flow tilts waves along x into waves along y, up to sqrt(3) times shorter than diffusion leaves.
        tilt = 1 + 2 * min(shear * t, 1) if self._ambient.parallel else 1
        hx, hy = (math.sqrt(2 * mu / (rate * factor)) / self.resolution for factor in (1, tilt))
        if shear and self._ambient.parallel and self.problem.flow:
            hy = min(hy, 0.5 / (self.problem.flow.wavenumber * self.resolution))
        return 2 ** (math.floor(4 * math.log2(hx)) / 4), 2 ** (math.floor(4 * math.log2(hy)) / 4)

    def _unresolved(self, need: str, t: float, peak: float, growth: float) -> Unresolved:
        """Near blow-up 1 / peak falls almost linearly, so it reaches zero after about 1 / (d log peak / dt)."""
        blow_up = t + 1 / growth if peak > DIVERGING * self._start.peak and growth * t > 5 else None
        cause = f": the solution blows up near t = {blow_up:.4g}" if blow_up else ""
        return Unresolved(f"the Fourier solver needs {need} after t = {t:.4g}{cause}", blow_up)

    def _frequency(self, grid: Grid, drift: np.ndarray, age: float, peak: float, shear: float) -> float:
        """Steps per unit time: enough for the drift across a cell, the peak's growth, the shear and the rough start."""
        crossing = float((np.abs(drift[0]) / grid.x.step + np.abs(drift[1]) / grid.y.step).max())
        return max(
            (1.2 if self._ambient.parallel else 2.4) * crossing,
            self.resolution * max(self.problem.chi * peak, 1 / age),
            shear * max(self.resolution / 2, 0.25),
        )


def _axis(low: float, high: float, step: float) -> Axis:
    n = fft.next_fast_len(min(max(math.ceil((high - low) / step), 8), 2**40), real=True)
    return Axis(float(low + high - step * (n - 1)) / 2, step, n)


def _spiral() -> np.ndarray:
    """Points spread over the unit disk."""
    return _CIRCLE[49 * np.arange(128) % 128] * np.sqrt(np.arange(128) / 128)[:, None]
