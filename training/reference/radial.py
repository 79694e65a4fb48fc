"""Finite volumes for a radially symmetric problem in 2D or 3D, through and past blow-up."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import integrate, interpolate, special

from surrogate import InputError, Problem
from training.reference.solution import Solution, Unresolved, as_amplitude, as_count, as_points, as_positive, as_times
from training.reference.start import Start, ball_volume, directions

BLOWN_UP = 1e6  # the growth of the peak at which the unregularised solution counts as blown up


class RadialSolver:
    """Scharfetter-Gummel fluxes between shells that shrink geometrically down to the regularised core.

    The error is of second order in 1 / `resolution`.
    """

    def __init__(self, problem: Problem, resolution: float = 4.0) -> None:
        if not problem.is_radial:
            raise InputError(f"the radial solver needs one centre and no flow, unlike {problem.name!r}")
        self.problem, self.resolution = problem, as_positive(resolution, "resolution")
        self._start = Start(problem)

    def solve(self, t: float, A: float | None = None) -> Solution:
        """The solution at one time."""
        return next(self.march([t], A))

    def march(self, times: Iterable[float], A: float | None = None) -> Iterator[Solution]:
        """The solutions at increasing times, from one run."""
        as_amplitude(self.problem, A)
        return self._march(as_times(times))

    def blow_up_time(self) -> float | None:
        """When the equation with delta = 0 blows up, or None if it lasts until the problem's final time."""
        end, start = self.problem.final_time, self._start
        shells = _Shells(self.problem, 0.0, self._faces(end, end, start.size / math.sqrt(BLOWN_UP)))

        def blown_up(_: float, within: np.ndarray) -> float:
            return shells.densities(within).max() - BLOWN_UP * start.peak

        blown_up.terminal = True  # type: ignore[attr-defined]
        (found,) = self._integrate(shells, [end], events=blown_up).t_events
        return float(found[0]) if len(found) else None

    def _march(self, times: list[float]) -> Iterator[Solution]:
        if times[0] == 0:
            yield self._start
        if times := [t for t in times if t > 0]:
            p = self.problem
            # With all the mass in the core, the force in it is linear, and holds a Gaussian of this width.
            pull = p.chi * p.mass / (p.dim * ball_volume(p.dim) * p.delta**p.dim)
            core = math.sqrt(p.mu / pull) if pull else math.inf
            shells = _Shells(p, p.delta, self._faces(times[0], times[-1], core))
            for within in self._integrate(shells, times).y.T:
                yield RadialSolution(self._start.centers[0], shells, within)

    def _faces(self, first: float, last: float, core: float) -> np.ndarray:
        """Radii with 10 x `resolution` shells for each factor e of radius, and finer ones at the edge of each ball."""
        start, mu = self._start, self.problem.mu
        outer = start.reach(2 * mu * last, 6).max()
        core, blur = min(core, start.size / 4), math.sqrt(2 * mu * first)
        edges = start.radii[start.radii > 0]
        r = np.union1d(core * np.sinh(np.linspace(0, np.arcsinh(outer / core), 4096)), np.linspace(0, outer, 16384))
        count = 10 * np.arcsinh(r / core) + 30 * r / outer + 6 * np.arcsinh((r[:, None] - edges) / blur).sum(1)
        n = max(math.ceil(self.resolution * np.ptp(count)), 8)
        return np.interp(np.linspace(count[0], count[-1], n + 1), count, r)

    def _integrate(self, shells: "_Shells", times: list[float], **options: object) -> Any:
        initial = self._start.mass_within(shells.faces[1:-1])
        tolerance = 1e-5 / self.resolution**2
        floor = tolerance * np.minimum(self._start.peak * np.cumsum(shells.volumes)[:-1], self.problem.mass)
        result = integrate.solve_ivp(
            shells.change,
            (0, times[-1]),
            initial,
            "BDF",
            times,
            jac=shells.jacobian,
            rtol=tolerance,
            atol=floor,
            **options,
        )
        if not result.success:
            raise Unresolved(f"the radial solver cannot reach t = {times[-1]:g}: {result.message}")
        return result


class _Shells:
    """The equation for the mass m within each inner face: dm/dt = area (mu d rho/dr + chi rho F * rho)."""

    def __init__(self, problem: Problem, delta: float, faces: np.ndarray) -> None:
        dim = problem.dim
        self.faces, self.mass = faces, problem.mass
        self.centers = (faces[1:] + faces[:-1]) / 2
        self.volumes = ball_volume(dim) * np.diff(faces**dim)
        gaps, r = np.diff(self.centers), faces[1:-1]
        self._conductance = problem.mu * dim * ball_volume(dim) * r ** (dim - 1) / gaps
        self._peclet = problem.chi / problem.mu * gaps[:, None] * _shell_force(r[:, None], self.centers, delta, dim)

    def masses(self, within: np.ndarray) -> np.ndarray:
        return np.diff(within, prepend=0, append=self.mass)

    def densities(self, within: np.ndarray) -> np.ndarray:
        return self.masses(within) / self.volumes

    def change(self, _: float, within: np.ndarray) -> np.ndarray:
        """The inward flux, conductance (B(-P) rho_outer - B(P) rho_inner), with B(P) = P / (e^P - 1)."""
        rho, peclet = self.densities(within), self._peclet @ self.masses(within)
        return self._conductance * (np.diff(rho) / special.exprel(peclet) + peclet * rho[1:])

    def jacobian(self, _: float, within: np.ndarray) -> np.ndarray:
        rho, peclet = self.densities(within), self._peclet @ self.masses(within)
        b = 1 / special.exprel(peclet)
        slope = (1 / special.exprel(peclet + 1e-6) - b) / 1e-6
        by_mass = (slope * np.diff(rho) + rho[1:])[:, None] * self._peclet
        face = np.arange(len(within))
        by_mass[face, face] -= b / self.volumes[:-1]
        by_mass[face, face + 1] += (b + peclet) / self.volumes[1:]
        return -self._conductance[:, None] * np.diff(by_mass, axis=1)


def _shell_force(r: np.ndarray, s: np.ndarray, delta: float, dim: int) -> np.ndarray:
    """The radial part of F at radius r, averaged over a shell of radius s."""
    far, near = np.hypot(r + s, delta), np.hypot(r - s, delta)
    if dim == 2:
        return (1 + (r**2 - s**2 - delta**2) / (far * near)) / (4 * np.pi * r)
    return ((r + s) / far + (r - s) / near) / (2 * np.pi * (far + near) ** 2)


class RadialSolution:
    """A radial density: a monotone cubic through the shells' densities, and zero beyond the last."""

    def __init__(self, center: np.ndarray, shells: _Shells, within: np.ndarray) -> None:
        self._center, self._faces = center, shells.faces
        rho = shells.densities(within).clip(min=0)
        self._within = np.cumsum(np.append(0, rho * shells.volumes))
        self._profile = interpolate.PchipInterpolator(
            np.r_[-shells.centers[0], shells.centers, shells.faces[-1]], np.r_[rho[0], rho, 0]
        )

    def density(self, x: ArrayLike) -> np.ndarray:
        r = np.linalg.norm(as_points(x, len(self._center)) - self._center, axis=-1)
        return np.where(r < self._faces[-1], self._profile(np.minimum(r, self._faces[-1])).clip(min=0), 0.0)

    def sample(self, n: int, seed: int | None = None) -> np.ndarray:
        rng, dim = np.random.default_rng(seed), len(self._center)
        masses = rng.random((as_count(n, "n"), 1)) * self._within[-1]
        return self._center + np.interp(masses, self._within, self._faces**dim) ** (1 / dim) * directions(n, dim, rng)
