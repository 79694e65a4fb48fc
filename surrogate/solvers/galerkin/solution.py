"""The density and the chemical that some modes stand for."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from scipy.interpolate import NdBSpline

from surrogate import checks
from surrogate.physics.domain import fold, within
from surrogate.physics.problem import Problem
from surrogate.solvers.ambient import Ambient
from surrogate.solvers.solution import Rule, as_points
from surrogate.splines.basis import DEGREE, along_axes, gauss
from surrogate.splines.grading import Line
from surrogate.splines.table import ChemicalTable, level


class GalerkinSolution:
    """Its methods take points of shape (..., dim), as a model's do."""

    def __init__(self, problem: Problem, mesh: Sequence[Line], rho: np.ndarray, c: np.ndarray) -> None:
        self.mesh, self._problem, self._equation, self._c = mesh, problem, problem.classical, c
        self._rho = rho
        self._bases = [line.cells for line in mesh]
        self._coefficients = np.ascontiguousarray(along_axes([basis.splines for basis in self._bases], rho))
        self._low, self._high = np.array([basis.knots[[0, -1]] for basis in self._bases]).T

    def density(self, x: ArrayLike) -> np.ndarray:
        points, inside = within(self._equation.domain, as_points(x, len(self.mesh)))
        points = self._unwrapped(points)
        held = points.clip(self._low, self._high)
        return self._spline(held).reshape(inside.shape).clip(min=0) * (inside & (held == points).all(-1))

    def sample(self, n: int, seed: int | np.random.Generator | None = None) -> np.ndarray:
        """Draw by rejection."""
        n, rng = checks.whole(n, "n"), np.random.default_rng(seed)
        widths, ceilings, cumulative = self._envelope
        kept = np.empty((0, len(self.mesh)))
        while (missing := n - len(kept)) > 0:
            tries = min(int(1.05 * missing * cumulative[-1] / self._equation.mass) + 16, 2**20)
            cells = np.unravel_index(np.searchsorted(cumulative, rng.random(tries) * cumulative[-1]), ceilings.shape)
            each = zip(self._bases, widths, cells, strict=True)
            x = np.stack([basis.knots[cell] + width[cell] * rng.random(tries) for basis, width, cell in each], -1)
            kept = np.vstack([kept, x[rng.random(tries) * ceilings[cells] < self._spline(x)]])
        return fold(self._equation.domain, kept[:n])

    def rule(self) -> Rule:
        return [gauss(basis.knots, 3) for basis in self._bases]

    def on(self, lines: Sequence[np.ndarray]) -> np.ndarray:
        each = zip(self.mesh, lines, strict=True)
        return along_axes([line.cells.within(line.unwrapped(x)) for line, x in each], self._rho)

    def chemical_on(self, lines: Sequence[np.ndarray]) -> np.ndarray:
        """The same for the secreted chemical."""
        each = zip(self.mesh, lines, strict=True)
        c = along_axes([line.chemical.within(line.unwrapped(x)) for line, x in each], self._c)
        return c - level(self._equation, self.mesh)

    def held(self, points: np.ndarray) -> np.ndarray:
        """The nearest points on the cells' mesh."""
        return self._unwrapped(points).clip(self._low, self._high)

    def _unwrapped(self, points: np.ndarray) -> np.ndarray:
        return np.stack([line.unwrapped(points[..., k]) for k, line in enumerate(self.mesh)], -1)

    def chemical(self, x: ArrayLike) -> np.ndarray:
        return self._read(x, lambda points: [self._signal(points)])[..., 0]

    def chemical_gradient(self, x: ArrayLike) -> np.ndarray:
        return self._read(x, lambda points: self._equation.site(list(points.T), 0.0, self._gradient(points)).slope)

    def drift(self, x: ArrayLike) -> np.ndarray:
        def velocity(points: np.ndarray) -> list:
            c = self._table(points, False)[:, 0] if self._equation.saturates else 0.0
            return self._equation.drift(Ambient(self._problem).site(points).with_chemical(c, self._gradient(points)))

        return self._read(x, velocity)

    def _signal(self, points: np.ndarray) -> np.ndarray:
        return self._table(points, False)[:, 0] + self._equation.chemical.imposed(list(points.T))

    def _gradient(self, points: np.ndarray) -> list[np.ndarray]:
        return list(self._table(points, True).T)

    def _read(self, x: ArrayLike, reading: Callable[[np.ndarray], list]) -> np.ndarray:
        """The columns of a reading at points (n, dim), for points of any shape. There is nothing beyond a wall."""
        given = as_points(x, len(self.mesh))
        points, inside = within(self._equation.domain, given.reshape(-1, len(self.mesh)))
        columns = [np.where(inside, column, np.nan) for column in reading(points)]
        return np.stack(columns, -1).reshape(*given.shape[:-1], len(columns))

    @cached_property
    def _envelope(self) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
        """A spline is nowhere above the coefficients that bear on a cell."""
        ceilings = self._coefficients.clip(min=0)
        for axis in range(len(self.mesh)):
            ceilings = sliding_window_view(ceilings, DEGREE + 1, axis).max(-1)
        widths = [np.diff(basis.knots) for basis in self._bases]
        return widths, ceilings, np.cumsum(ceilings * math.prod(np.ix_(*widths)))

    @cached_property
    def _spline(self) -> NdBSpline:
        return NdBSpline(tuple(basis.padded for basis in self._bases), self._coefficients, DEGREE)

    @cached_property
    def _table(self) -> ChemicalTable:
        return ChemicalTable(self._equation, self.mesh, self._c)
