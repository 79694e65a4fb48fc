"""A density on a stretched mesh, evaluated and sampled between the nodes."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from surrogate.physics.problem import Problem
from surrogate.solvers.core.axis import StretchedAxis
from surrogate.solvers.grid import Axis, Grid
from surrogate.solvers.solution import as_points
from surrogate.solvers.spline import SplineSolution


class CoreSolution:
    """The nodes' `masses` are a smooth density in the coordinates that count the nodes, where the mesh is even."""

    def __init__(self, problem: Problem, axes: Sequence[StretchedAxis], masses: np.ndarray, travel: np.ndarray) -> None:
        self.axes, self._travel = axes, travel
        grid = Grid([Axis(0.0, 1.0, axis.n) for axis in axes], problem)
        self._counted = SplineSolution(grid, fft.rfft(masses.T.astype(np.float32)))

    def density(self, x: ArrayLike) -> np.ndarray:
        lines = list(zip(self.axes, np.moveaxis(as_points(x, len(self.axes)) - self._travel, -1, 0), strict=True))
        counted = self._counted.density(np.stack([axis.index(line) for axis, line in lines], -1))
        return counted / math.prod(axis.spacing(line) for axis, line in lines)

    def sample(self, n: int, seed: int | None = None) -> np.ndarray:
        lines = zip(self.axes, self._counted.sample(n, seed).T, strict=True)
        return np.stack([axis.place(line) for axis, line in lines], -1) + self._travel
