"""A density on a stretched mesh, evaluated and sampled between the nodes."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from surrogate.solvers.core.axis import StretchedAxis
from surrogate.solvers.grid import EvenAxis, FourierGrid
from surrogate.solvers.solution import Rule, as_points
from surrogate.solvers.spline import SplineSolution
from surrogate.splines.basis import along_axes


class CoreSolution:
    """The nodes' `shares` of the mass are smooth in the coordinates that count the nodes, where the mesh is even."""

    def __init__(self, mass: float, axes: Sequence[StretchedAxis], shares: np.ndarray, travel: np.ndarray) -> None:
        self.axes, self._travel = axes, travel
        self._mass, self._shares = mass, shares
        grid = FourierGrid([EvenAxis(0.0, 1.0, axis.n) for axis in axes])
        self._counted = SplineSolution(grid, fft.rfft(shares.T), mass)

    def density(self, x: ArrayLike) -> np.ndarray:
        lines = list(zip(self.axes, np.moveaxis(as_points(x, len(self.axes)) - self._travel, -1, 0), strict=True))
        counted = self._counted.density(np.stack([axis.index(line) for axis, line in lines], -1))
        return counted / math.prod(axis.spacing(line) for axis, line in lines)

    def sample(self, n: int, seed: int | np.random.Generator | None = None) -> np.ndarray:
        lines = zip(self.axes, self._counted.sample(n, seed).T, strict=True)
        return np.stack([axis.place(line) for axis, line in lines], -1) + self._travel

    def rule(self) -> Rule:
        return [(axis.nodes + way, axis.weights) for axis, way in zip(self.axes, self._travel, strict=True)]

    def on(self, lines: Sequence[np.ndarray]) -> np.ndarray:
        each = zip(self.axes, lines, self._travel, strict=True)
        matrices = [axis.cardinals(x - way) / axis.spacing(x - way)[:, None] for axis, x, way in each]
        return self._mass * along_axes(matrices, self._shares)
