"""The exact solution at t = 0: a mixture of balls and Gaussians."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import product

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from surrogate import Problem
from surrogate.arguments import checks
from surrogate.physics.domain import Axis, fold, within
from surrogate.physics.green import sphere
from training.reference.solution import as_points

TAIL = 8  # A Gaussian has no images that count beyond so many standard deviations.


def directions(n: int, dim: int, rng: np.random.Generator) -> np.ndarray:
    """Uniform points on the unit sphere."""
    z = rng.standard_normal((n, dim))
    return z / np.linalg.norm(z, axis=1, keepdims=True)


def folded_normal(axis: Axis, x: np.ndarray, center: float, sigma: float) -> np.ndarray:
    """The density along one axis of a Gaussian that is reflected in its walls, or wrapped around it."""
    images = axis.images(x, center - TAIL * sigma, center + TAIL * sigma)
    return sum(np.exp(-(((image - center) / sigma) ** 2) / 2) for image in images) / (math.sqrt(2 * math.pi) * sigma)


class InitialSolution:
    """The start of a fixed problem. Each component has a radius or a sigma, and zero for the other."""

    def __init__(self, problem: Problem) -> None:
        equation = problem.equation
        self.dim, self.mass, self.domain = problem.dim, problem.mass, equation.domain
        self.weights = np.array(equation.start.weights)
        self.centers = np.array([part.center for part in equation.start.components], np.float64)
        self.radii = np.array([part.radius or 0.0 for part in equation.start.components])
        self.sigmas = np.array([part.sigma or 0.0 for part in equation.start.components])
        self.peak = float(self.density(self.centers).max())
        self.size = float((self.radii + self.sigmas).min())  # of the smallest component

    def density(self, x: ArrayLike) -> np.ndarray:
        points, inside = within(self.domain, as_points(x, self.dim))
        lines = list(np.moveaxis(points, -1, 0))
        total = np.zeros(points.shape[:-1])
        for weight, center, radius, sigma in zip(self.weights, self.centers, self.radii, self.sigmas, strict=True):
            each = list(zip(self.domain, lines, center, strict=True))
            if sigma:
                total += weight * math.prod(folded_normal(axis, x, middle, sigma) for axis, x, middle in each)
                continue
            gaps = [[y - middle for y in axis.images(x, middle - radius, middle + radius)] for axis, x, middle in each]
            layers = sum(np.linalg.norm(gap, axis=0) <= radius for gap in product(*gaps))
            total += weight * layers / (sphere(self.dim) / self.dim * radius**self.dim)
        return self.mass * total * inside

    def sample(self, n: int, seed: int | np.random.Generator | None = None) -> np.ndarray:
        rng = np.random.default_rng(seed)
        part = rng.choice(len(self.weights), checks.whole(n, "n"), p=self.weights)
        in_ball = directions(n, self.dim, rng) * rng.random((n, 1)) ** (1 / self.dim)
        normal = rng.standard_normal((n, self.dim))
        free = self.centers[part] + self.radii[part, None] * in_ball + self.sigmas[part, None] * normal
        return fold(self.domain, free)

    def transform(self, waves: Sequence[np.ndarray]) -> np.ndarray:
        """The integral of rho exp(-i k.x), at the wavenumbers along each axis."""
        k = np.sqrt(sum(along**2 for along in waves) + 1e-60)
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
        return self.mass * self.weights @ np.array(shares)
