"""The exact solution at t = 0: a mixture of balls and Gaussians."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from surrogate import Problem
from surrogate.arguments import checks
from surrogate.physics.green import sphere
from training.reference.solution import as_points


def directions(n: int, dim: int, rng: np.random.Generator) -> np.ndarray:
    """Uniform points on the unit sphere."""
    z = rng.standard_normal((n, dim))
    return z / np.linalg.norm(z, axis=1, keepdims=True)


class InitialSolution:
    """The start of a fixed problem. Each component has a radius or a sigma, and zero for the other."""

    def __init__(self, problem: Problem) -> None:
        self.dim, self.mass = problem.dim, problem.mass
        self.weights = np.array(problem.weights)
        self.centers = np.array([part.center for part in problem.start], np.float64)
        self.radii = np.array([part.radius or 0.0 for part in problem.start])
        self.sigmas = np.array([part.sigma or 0.0 for part in problem.start])
        dim = self.dim
        volumes = sphere(dim) / dim * self.radii**dim + (math.sqrt(2 * math.pi) * self.sigmas) ** dim
        self._heights = self.mass * self.weights / volumes
        self.peak = float(self.density(self.centers).max())
        self.size = float((self.radii + self.sigmas).min())  # of the smallest component

    def density(self, x: ArrayLike) -> np.ndarray:
        r = np.linalg.norm(as_points(x, self.dim)[..., None, :] - self.centers, axis=-1)
        is_ball = self.radii > 0
        return np.where(is_ball, r <= self.radii, np.exp(-((r / (self.sigmas + is_ball)) ** 2) / 2)) @ self._heights

    def sample(self, n: int, seed: int | np.random.Generator | None = None) -> np.ndarray:
        rng = np.random.default_rng(seed)
        part = rng.choice(len(self.weights), checks.whole(n, "n"), p=self.weights)
        in_ball = directions(n, self.dim, rng) * rng.random((n, 1)) ** (1 / self.dim)
        normal = rng.standard_normal((n, self.dim))
        return self.centers[part] + self.radii[part, None] * in_ball + self.sigmas[part, None] * normal

    def reach(self, variance: float, deviations: float) -> np.ndarray:
        """How far from its centre each component extends once it has diffused by `variance` along each axis."""
        return self.radii + self.sigmas + deviations * np.sqrt(self.sigmas**2 + variance)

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
