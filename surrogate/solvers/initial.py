"""The exact solution at t = 0, and what diffusion alone soon makes of it."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import product

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from surrogate import checks
from surrogate.physics import shaping
from surrogate.physics.domain import Axis, fold, within
from surrogate.physics.green import sphere
from surrogate.physics.problem import Problem
from surrogate.physics.start import Start
from surrogate.solvers.solution import as_points
from surrogate.splines.basis import gauss

TAIL = 8  # A Gaussian has no images that count beyond so many standard deviations.


def directions(n: int, dim: int, rng: np.random.Generator) -> np.ndarray:
    """Uniform points on the unit sphere."""
    z = rng.standard_normal((n, dim))
    return z / np.linalg.norm(z, axis=1, keepdims=True)


def folded_normal(axis: Axis, x: np.ndarray, center: float, sigma: float) -> np.ndarray:
    """The density along one axis of a Gaussian that is reflected in its walls, or wrapped around it."""
    images = axis.images(x, center - TAIL * sigma, center + TAIL * sigma)
    return np.exp(-np.square((np.array(images) - center) / sigma) / 2).sum(0) / (math.sqrt(2 * math.pi) * sigma)


def pixels(dim: int, radius: float, sigma: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    """A ball or else a Gaussian, as `count` offsets from its centre along each axis, and each pixel's share of it."""
    reach = 1.02 * radius + TAIL * sigma
    offsets, pixel = np.linspace(-reach, reach, count, retstep=True)
    distances = np.sqrt(sum(np.ix_(*[np.square(offsets)] * dim)))
    cover = np.clip((radius - distances) / pixel + 0.5, 0, 1) if radius else np.exp(-np.square(distances / sigma) / 2)
    return offsets, cover / cover.sum()


class Shaped:
    """A shaped component of a fixed problem, with this share of the mass."""

    def __init__(self, problem: Problem, index: int, weight: float) -> None:
        self.weight, self.grid = weight, shaping.integrated(problem, index)
        self._density = partial(problem.classical.start.stated[index].shaped_density, problem.axes, problem.named)
        self._dim, self.domain = problem.dim, problem.axes

    def __call__(self, x: list[np.ndarray]) -> np.ndarray:
        """Its density for a mass of 1, at coordinates inside the domain that broadcast together."""
        return self._density(x) / self.grid.total

    def share_in(self, box: Sequence[np.ndarray]) -> float:
        """That between two ends along each axis, which may go around a periodic one."""
        each = zip(self.domain, self.grid.nodes, box, strict=True)
        inside = [
            ((x - low) % axis.length <= high - low if axis.kind == "periodic" else (low <= x) & (x <= high))
            for axis, x, (low, high) in each
        ]
        return float(self.grid.masses[np.ix_(*inside)].sum() / self.grid.total)

    def share_within(self, r: np.ndarray) -> np.ndarray:
        """For one that is symmetric about the origin. The steps are fine enough for a jump, and go far out."""
        edges = np.union1d(np.append(0, r), r.max() * np.geomspace(1e-6, 1e3, 2**15))
        x, weights = (each.reshape(len(edges) - 1, -1) for each in gauss(edges, 3))
        shells = weights * x ** (self._dim - 1) * self([x, *[0 * x] * (self._dim - 1)])
        return np.interp(r, edges, np.append(0, np.cumsum(shells.sum(1)))) / shells.sum()


class InitialSolution:
    """The start of a fixed problem. Each round component has a radius or a sigma, and zero for the other."""

    def __init__(self, problem: Problem) -> None:
        equation = problem.classical
        self.dim, self.mass, self.domain = equation.dim, equation.mass, equation.domain
        stated = equation.start.stated
        total = sum(part.weight for part in stated)
        self.shaped = [Shaped(problem, k, part.weight / total) for k, part in enumerate(stated) if part.is_shaped]
        parts = Start([part for part in stated if not part.is_shaped], self.domain).components
        self.weights = np.array([part.weight / total for part in parts])
        self.centers = np.array([part.center for part in parts], np.float64).reshape(-1, self.dim)
        self.radii = np.array([part.radius or 0.0 for part in parts])
        self.sigmas = np.array([part.sigma or 0.0 for part in parts])
        self.peak = float(self.density(np.vstack([self.centers, *(part.grid.summit for part in self.shaped)])).max())
        # that of the smallest feature
        self.size = float((self.radii + self.sigmas).min(initial=problem.classical.start.finest))

    def density(self, x: ArrayLike, blur: float = 0.0) -> np.ndarray:
        """A `blur`, far below any radius, is the deviation by which the cells of the round components have diffused."""
        points, inside = within(self.domain, as_points(x, self.dim))
        lines = list(np.moveaxis(points, -1, 0))
        total = sum((part.weight * part(lines) for part in self.shaped), np.zeros(points.shape[:-1]))
        for weight, center, radius, sigma in zip(self.weights, self.centers, self.radii, self.sigmas, strict=True):
            each = list(zip(self.domain, lines, center, strict=True))
            if sigma:
                width = math.hypot(sigma, blur)
                total += weight * math.prod(folded_normal(axis, x, middle, width) for axis, x, middle in each)
                continue
            reach = radius + TAIL * blur
            gaps = [[y - middle for y in axis.images(x, middle - reach, middle + reach)] for axis, x, middle in each]
            layers = sum(self._cover(np.linalg.norm(gap, axis=0), radius, blur) for gap in product(*gaps))
            total += weight * layers / (sphere(self.dim) / self.dim * radius**self.dim)
        return self.mass * total * inside

    def _cover(self, r: np.ndarray, radius: float, blur: float) -> np.ndarray:
        """A ball of height 1. Its curvature draws the middle of a blurred edge inwards."""
        if not blur:
            return r <= radius
        return special.ndtr((radius - r) / blur - (self.dim - 1) * blur / (2 * radius))

    def sample(self, n: int, seed: int | np.random.Generator | None = None, temper: float = 1.0) -> np.ndarray:
        """With a `temper` below 1, a shaped component has too many cells in its tails."""
        rng, weights = np.random.default_rng(seed), [*self.weights, *(part.weight for part in self.shaped)]
        chosen = rng.choice(len(weights), checks.whole(n, "n"), p=weights)
        cells, is_round = np.empty((n, self.dim)), chosen < len(self.weights)
        part, count = chosen[is_round], int(is_round.sum())
        in_ball = directions(count, self.dim, rng) * rng.random((count, 1)) ** (1 / self.dim)
        normal = rng.standard_normal((count, self.dim))
        cells[is_round] = self.centers[part] + self.radii[part, None] * in_ball + self.sigmas[part, None] * normal
        for number, shaped in enumerate(self.shaped, len(self.weights)):
            cells[chosen == number] = shaped.grid.draw(int(np.sum(chosen == number)), rng, temper)
        return fold(self.domain, cells)

    def transform(self, waves: Sequence[np.ndarray]) -> np.ndarray:
        """The integral of rho exp(-i k.x), at the wavenumbers along each axis, for round components alone."""
        k = np.sqrt(sum(along**2 for along in waves) + (1e-30 / self.size) ** 2)
        total = np.zeros(k.shape, complex)
        for weight, center, radius, sigma in zip(self.weights, self.centers, self.radii, self.sigmas, strict=True):
            bessel = special.j1 if self.dim == 2 else partial(special.spherical_jn, 1)
            shape = self.dim * bessel(k * radius) / (k * radius) if radius else np.exp(-((k * sigma) ** 2) / 2)
            total += weight * shape * math.prod(np.exp(-1j * along * x) for along, x in zip(waves, center, strict=True))
        return self.mass * total

    def mass_within(self, r: np.ndarray) -> np.ndarray:
        """The mass within the radii `r` of the centre that all components share."""
        shares = [
            np.minimum(r / radius, 1) ** self.dim if radius else special.gammainc(self.dim / 2, (r / sigma) ** 2 / 2)
            for radius, sigma in zip(self.radii, self.sigmas, strict=True)
        ]
        total = sum(weight * share for weight, share in zip(self.weights, shares, strict=True))
        return self.mass * (total + sum(part.weight * part.share_within(r) for part in self.shaped))
