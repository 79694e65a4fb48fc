"""Collapsed cores, in which cells move faster than any step can follow.

A cell in a core soon forgets where it was. So after each step, those within a small ball around it are drawn afresh
from the model's density in that ball, which leaves the density as it is. Those deep inside sit the next step out.
"""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from surrogate.physics.classical import Classical
from surrogate.physics.domain import Axis, distance
from surrogate.physics.green import sphere
from surrogate.physics.problem import Problem
from surrogate.query import ModelLike, Query

STIFF = 0.4  # A core is where the `compression`, times the finest step, passes this.
POOL, SHOWN_POOL = 2**12, 2**18  # cells to draw from: between the times that are asked for, and at them


def compression(equation: Classical, density: Any) -> Any:
    """How fast cells of this density are drawn together or pushed apart.

    Saturation keeps that far below what the density alone would give. It is then taken as twice what holds all the
    mass in a Gaussian of that height against diffusion.
    """
    rate = abs(equation.gathering(density))
    if not equation.saturates:
        return rate
    return np.minimum(rate, 4 * math.pi * equation.dim * equation.mu * (density / equation.mass) ** (2 / equation.dim))


@dataclass(frozen=True)
class Cores:
    """Balls of one `radius` at one time, with a pool of the model's cells in each."""

    centers: np.ndarray
    pools: list[np.ndarray]
    radius: float
    step: float
    domain: tuple[Axis, ...]

    @staticmethod
    def are_sought(problem: Problem, step: float, peak: float) -> bool:
        """Whether a density with about this `peak` comes anywhere near being too stiff for the step."""
        return problem.is_classical and compression(problem.classical, peak) * step >= STIFF / 10

    @classmethod
    def find(cls, model: ModelLike, query: Query, step: float, peak: float, seed: int, shown: bool) -> Self | None:
        """The cores that are too stiff for this step, or None."""
        if not cls.are_sought(problem := model.problem.at(query), step, peak):
            return None
        equation = problem.classical
        # At this radius the pull of all the mass, and the noise, move a cell by a fifth of it in one step.
        pull = abs(equation.gathering(equation.mass)) * step / sphere(model.dim)
        radius = max((5 * pull) ** (1 / model.dim), 5 * math.sqrt(2 * equation.mu * step))
        cells = model.draw(POOL, query, seed)
        stiffness, centers = step * compression(equation, model.evaluate("density", cells, query)), []
        while stiffness.max() > STIFF:
            centers.append(cells[stiffness.argmax()])
            stiffness[distance(equation.domain, cells, centers[-1]) < 2 * radius] = 0
        if not centers:
            return None
        cells = model.draw(SHOWN_POOL, query, seed) if shown else cells
        pools = [cells[distance(equation.domain, cells, center) < radius] for center in centers]
        return cls(np.array(centers), pools, radius, step, equation.domain)

    def tamed(self, drift: np.ndarray) -> np.ndarray:
        """The drift, shortened so that a cell that passes close to a core is not thrown out of its ball."""
        return drift / np.maximum(np.linalg.norm(drift, axis=1, keepdims=True) * (2 * self.step / self.radius), 1)

    def redraw(self, x: np.ndarray, held: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """Redraw the cells that are in a ball or `held`, and update `held`, in place. Return which were redrawn."""
        from scipy.special import ndtr

        distances = distance(self.domain, x, self.centers[:, None])
        nearest, inside = distances.argmin(0), held | (distances.min(0) < self.radius)
        for number, (center, pool) in enumerate(zip(self.centers, self.pools, strict=True)):
            own = np.flatnonzero(inside & (nearest == number))
            x[own] = pool.take((ndtr(normals[own]) * len(pool)).astype(int), axis=0, mode="clip")
            held[own] = distance(self.domain, x[own], center) < self.radius / 2
        return inside
