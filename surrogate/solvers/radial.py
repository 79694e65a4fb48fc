"""Finite volumes for a radially symmetric problem in 2D or 3D, through and past blow-up."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import interpolate, special

from surrogate import checks
from surrogate.physics.blow_up import is_excluded
from surrogate.physics.equation import refuse
from surrogate.physics.green import shell_force, sphere
from surrogate.physics.problem import Problem
from surrogate.solvers.initial import InitialSolution, directions
from surrogate.solvers.interface import Solver
from surrogate.solvers.marching import Cost, Scheme, Stage, room_for, stages
from surrogate.solvers.rosenbrock import rodas
from surrogate.solvers.solution import Rule, as_member, as_points
from surrogate.solvers.survey import survey
from surrogate.splines.basis import gauss

BLOWN_UP = 1e6  # the growth of the peak at which the unregularised solution counts as blown up
TOLERANCE = 3e-4  # of a step's estimated error at resolution 1, relative to the mass within each face
AHEAD = 16  # Where a run has no end, the shells hold the cells for this multiple of the timetable's next time.
NODES = {2: 2**12, 3: 2**12}


class RadialMesh(NamedTuple):
    faces: np.ndarray
    expiry: float

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.faces) - 1,)


class RadialScheme(Scheme):
    """The state is the mass within each inner face. Its steps are implicit, so a tiny core does not shorten them."""

    name = "radial"
    is_explicit = False

    def first_length(self) -> float:
        return 1e-3 * min(self.timetable.after(0), self.equation.time_scale)

    def begin(self, mesh: RadialMesh) -> Stage:
        return Stage(0.0, mesh, _Shells(self, mesh.faces), self.start.mass_within(mesh.faces[1:-1]))

    def step(self, stage: Stage, length: float) -> tuple[np.ndarray, float]:
        shells = stage.system
        with np.errstate(all="ignore"):  # A step that is too long overflows, and is then taken again.
            within, error = rodas(shells.change, shells.jacobian(stage.state), stage.state, length)
            floor = np.minimum(self.start.peak * np.cumsum(shells.volumes)[:-1], self.start.mass)
            share = math.sqrt(np.square(error / (np.abs(stage.state) + floor)).mean())
        return within, room_for(share, TOLERANCE / self.resolution**2)

    def moved(self, stage: Stage, mesh: RadialMesh) -> Stage:
        old, dim = stage.mesh.faces, self.equation.dim
        within = interpolate.PchipInterpolator(old**dim, np.r_[0, stage.state, self.start.mass])
        return Stage(stage.t, mesh, _Shells(self, mesh.faces), within(np.minimum(mesh.faces[1:-1], old[-1]) ** dim))

    def solution(self, stage: Stage) -> "RadialSolution":
        return RadialSolution(np.array(self.equation.start.center), stage.system, stage.state)

    def first_mesh(self) -> RadialMesh:
        return self._mesh(0.0)

    def reviewed(self, stage: Stage) -> tuple[float, RadialMesh]:
        peak = float(stage.system.densities(stage.state).max())
        return peak, self._mesh(stage.t) if stage.t >= stage.mesh.expiry else stage.mesh

    def cost(self, shape: tuple[int, ...]) -> Cost:
        (n,) = shape
        step = 4e5 + 15 * n**2 + n**3 / 40
        return Cost(step, setting_up=4e6 + 250 * n**2, stage_bytes=8 * n, mesh_bytes=8 * n**2)

    def _mesh(self, t: float) -> RadialMesh:
        """10 x `resolution` shells for each factor e of radius, and finer ones at the edge of each ball."""
        equation, start = self.equation, self.start
        expiry = self.timetable.horizon(t, AHEAD)
        outer = np.abs(survey(self.member, expiry, 5 + self.resolution / 4).box - equation.start.center).max()
        core = min(self._core(), start.size / 4)
        blur = math.sqrt(2 * equation.mu * self.timetable.after(t))
        edges = start.radii[start.radii > 0]
        near_edges = edges[:, None] + blur * np.sinh(np.linspace(-12, 12, 1025))
        r = np.union1d(core * np.sinh(np.linspace(0, np.arcsinh(outer / core), 4096)), np.linspace(0, outer, 4096))
        r = np.union1d(r, near_edges.clip(0, outer))
        count = 10 * np.arcsinh(r / core) + 30 * r / outer + 6 * np.arcsinh((r[:, None] - edges) / blur).sum(1)
        n = max(math.ceil(self.resolution * np.ptp(count)), 8)
        return RadialMesh(np.interp(np.linspace(count[0], count[-1], n + 1), count, r), expiry)

    def _core(self) -> float:
        """The narrowest that a core gets. With all the mass in it, the force is linear, and holds a Gaussian."""
        equation = self.equation
        pull = equation.gathering(equation.mass) / sphere(equation.dim)
        if pull <= 0:
            return math.inf
        width = math.sqrt(equation.mu * equation.chemical.delta**equation.dim / pull)
        return width or self.start.size / math.sqrt(BLOWN_UP)


class RadialSolver(Solver):
    """Scharfetter-Gummel fluxes between shells that shrink geometrically down to the regularised core.

    The error is of second order in 1 / `resolution`.
    """

    kind = RadialScheme
    most_nodes = NODES

    def __init__(
        self, problem: Problem, resolution: float = 4.0, max_nodes: int | None = None, max_work: int = 10**9
    ) -> None:
        equation = problem.classical_for("the radial solver")
        refuse("the radial solver", equation.beyond_shells(), "it needs one centre and no flow, in free space")
        super().__init__(problem, resolution, max_nodes, max_work)
        self.limits = self.limits._replace(growth=most_growth(problem))

    def blow_up_time(self, **parameters: float) -> float | None:
        """When the equation with delta = 0 blows up, or None if it lasts until the problem's final time."""
        member = as_member(self.problem, None, parameters).model_copy(update={"delta": 0.0})
        if is_excluded(member.classical):
            return None
        start = InitialSolution(member)
        for stage in stages(self._scheme(member, start, [member.final_time])):
            if stage.system.densities(stage.state).max() > BLOWN_UP * start.peak:
                return stage.t
        return None


def most_growth(problem: Problem) -> float:
    """The shells hold any regularised core. One that is not regularised shrinks until it counts as blown up."""
    return math.inf if problem.classical.chemical.delta else BLOWN_UP


class _Shells:
    """The equation for the mass m within each inner face: dm/dt = area (mu d rho/dr - rho b), with b outwards."""

    def __init__(self, scheme: Scheme, faces: np.ndarray) -> None:
        equation, dim = scheme.equation, scheme.equation.dim
        self.faces, self.mass = faces, equation.mass
        self.centers = (faces[1:] + faces[:-1]) / 2
        self.volumes = sphere(dim) / dim * np.diff(faces**dim)
        gaps, r = np.diff(self.centers), faces[1:-1]
        self._conductance = equation.mu * sphere(dim) * r ** (dim - 1) / gaps
        pulls = equation.gathering(shell_force(scheme.member, r[:, None], self.centers))  # for each shell's mass
        # The shells' masses add up to the whole, so the steady drift can be shared among them.
        steady = scheme.ambient(np.array(equation.start.center) + np.outer(r, np.eye(dim)[0]))[:, :1] / self.mass
        self._peclet = (pulls - steady) * gaps[:, None] / equation.mu

    def masses(self, within: np.ndarray) -> np.ndarray:
        return np.concatenate([within[:1], within[1:] - within[:-1], self.mass - within[-1:]])

    def densities(self, within: np.ndarray) -> np.ndarray:
        return self.masses(within) / self.volumes

    def change(self, within: np.ndarray) -> np.ndarray:
        """The inward flux, conductance (B(-P) rho_outer - B(P) rho_inner), with B(P) = P / (e^P - 1)."""
        rho, peclet = self.densities(within), self._peclet @ self.masses(within)
        return self._conductance * (np.diff(rho) / special.exprel(peclet) + peclet * rho[1:])

    def jacobian(self, within: np.ndarray) -> np.ndarray:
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
        return self.on([np.linalg.norm(as_points(x, len(self._center)) - self._center, axis=-1)]).clip(min=0)

    def rule(self) -> Rule:
        r, weights = gauss(self._faces, 2)
        dim = len(self._center)
        return [(r, sphere(dim) * r ** (dim - 1) * weights)]

    def on(self, lines: Sequence[np.ndarray]) -> np.ndarray:
        (r,) = lines
        return np.where(r < self._faces[-1], self._profile(np.minimum(r, self._faces[-1])), 0.0)

    def sample(self, n: int, seed: int | np.random.Generator | None = None) -> np.ndarray:
        rng, dim = np.random.default_rng(seed), len(self._center)
        masses = rng.random((checks.whole(n, "n"), 1)) * self._within[-1]
        return self._center + np.interp(masses, self._within, self._faces**dim) ** (1 / dim) * directions(n, dim, rng)
