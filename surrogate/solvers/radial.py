"""Finite volumes for a radially symmetric problem in 2D or 3D, through and past blow-up."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import integrate, interpolate, special

from surrogate import checks
from surrogate.errors import Unresolved
from surrogate.physics.blow_up import is_excluded
from surrogate.physics.equation import refuse
from surrogate.physics.green import shell_force, sphere
from surrogate.physics.problem import Problem
from surrogate.solvers.ambient import Ambient
from surrogate.solvers.initial import InitialSolution, directions
from surrogate.solvers.marching import Solver
from surrogate.solvers.solution import Solution, as_member, as_points
from surrogate.solvers.survey import survey

BLOWN_UP = 1e6  # the growth of the peak at which the unregularised solution counts as blown up


class RadialSolver(Solver):
    """Scharfetter-Gummel fluxes between shells that shrink geometrically down to the regularised core.

    The error is of second order in 1 / `resolution`.
    """

    def __init__(self, problem: Problem, resolution: float = 4.0) -> None:
        refuse("the radial solver", problem.equation.beyond_shells(), "it needs one centre and no flow, in free space")
        self.problem, self.resolution = problem, checks.positive(resolution, "resolution")

    def blow_up_time(self, **parameters: float) -> float | None:
        """When the equation with delta = 0 blows up, or None if it lasts until the problem's final time."""
        problem = as_member(self.problem, None, parameters).model_copy(update={"delta": 0.0})
        if is_excluded(problem.equation):
            return None
        end, start = problem.final_time, InitialSolution(problem)
        shells = _Shells(problem, self._faces(problem, start, end, end, start.size / math.sqrt(BLOWN_UP)))

        def blown_up(_: float, within: np.ndarray) -> float:
            return shells.densities(within).max() - BLOWN_UP * start.peak

        blown_up.terminal = True  # type: ignore[attr-defined]
        (found,) = self._integrate(start, shells, [end], events=blown_up).t_events
        return float(found[0]) if len(found) else None

    def _march(self, member: Problem, start: InitialSolution, times: list[float]) -> Iterator[Solution]:
        # With all the mass in the core, the force in it is linear, and holds a Gaussian of this width.
        pull = member.equation.gathering(member.mass) / (sphere(member.dim) * member.delta**member.dim)
        core = math.sqrt(member.mu / pull) if pull > 0 else math.inf
        shells = _Shells(member, self._faces(member, start, times[0], times[-1], core))
        for within in self._integrate(start, shells, times).y.T:
            yield RadialSolution(np.array(member.equation.start.center), shells, within)

    def _faces(self, problem: Problem, start: InitialSolution, first: float, last: float, core: float) -> np.ndarray:
        """Radii with 10 x `resolution` shells for each factor e of radius, and finer ones at the edge of each ball."""
        outer = np.abs(survey(problem, last, 6).box - problem.equation.start.center).max()
        core, blur = min(core, start.size / 4), math.sqrt(2 * problem.mu * first)
        edges = start.radii[start.radii > 0]
        r = np.union1d(core * np.sinh(np.linspace(0, np.arcsinh(outer / core), 4096)), np.linspace(0, outer, 16384))
        count = 10 * np.arcsinh(r / core) + 30 * r / outer + 6 * np.arcsinh((r[:, None] - edges) / blur).sum(1)
        n = max(math.ceil(self.resolution * np.ptp(count)), 8)
        return np.interp(np.linspace(count[0], count[-1], n + 1), count, r)

    def _integrate(self, start: InitialSolution, shells: "_Shells", times: list[float], **options: object) -> Any:
        initial = start.mass_within(shells.faces[1:-1])
        tolerance = 1e-5 / self.resolution**2
        floor = tolerance * np.minimum(start.peak * np.cumsum(shells.volumes)[:-1], start.mass)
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
    """The equation for the mass m within each inner face: dm/dt = area (mu d rho/dr - rho b), with b outwards."""

    def __init__(self, problem: Problem, faces: np.ndarray) -> None:
        dim = problem.dim
        self.faces, self.mass = faces, problem.mass
        self.centers = (faces[1:] + faces[:-1]) / 2
        self.volumes = sphere(dim) / dim * np.diff(faces**dim)
        gaps, r = np.diff(self.centers), faces[1:-1]
        self._conductance = problem.mu * sphere(dim) * r ** (dim - 1) / gaps
        equation = problem.equation
        places = np.array(equation.start.center) + np.outer(r, np.eye(dim)[0])
        slopes = -problem.secretion * shell_force(problem, r[:, None], self.centers)  # dc/dr, for each shell's mass
        pulls, *_ = equation.attraction(list(places.T[..., None]), [slopes, *[0.0] * (dim - 1)])
        # The shells' masses add up to the whole, so the steady drift can be shared among them.
        steady = Ambient(problem)(places)[:, :1] / problem.mass
        self._peclet = -(pulls + steady) * gaps[:, None] / problem.mu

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
        masses = rng.random((checks.whole(n, "n"), 1)) * self._within[-1]
        return self._center + np.interp(masses, self._within, self._faces**dim) ** (1 / dim) * directions(n, dim, rng)
