"""The density and the chemical that some modes stand for."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from scipy.interpolate import NdBSpline

from surrogate import checks
from surrogate.physics.domain import within
from surrogate.physics.problem import Problem
from surrogate.physics.terms.term import Site
from surrogate.solvers.ambient import Ambient
from surrogate.solvers.solution import as_points
from surrogate.splines.basis import DEGREE, along_axes
from surrogate.splines.grading import Line
from surrogate.splines.table import ChemicalTable


class GalerkinSolution:
    """Its methods take points of shape (..., dim), as a model's do."""

    def __init__(self, problem: Problem, mesh: Sequence[Line], rho: np.ndarray, c: np.ndarray) -> None:
        self.mesh, self._problem, self._equation, self._c = mesh, problem, problem.equation, c
        self._bases = [line.cells for line in mesh]
        self._coefficients = np.ascontiguousarray(along_axes([basis.splines for basis in self._bases], rho))
        self._low, self._high = np.array([basis.knots[[0, -1]] for basis in self._bases]).T

    def density(self, x: ArrayLike) -> np.ndarray:
        points, inside = within(self._equation.domain, as_points(x, len(self.mesh)))
        held = points.clip(self._low, self._high)
        return self._spline(held).reshape(inside.shape).clip(min=0) * (inside & (held == points).all(-1))

    def sample(self, n: int, seed: int | None = None) -> np.ndarray:
        """Draw by rejection. A spline is nowhere above the coefficients that bear on a cell."""
        n, rng, ceilings = checks.whole(n, "n"), np.random.default_rng(seed), self._coefficients.clip(min=0)
        for axis in range(len(self.mesh)):
            ceilings = sliding_window_view(ceilings, DEGREE + 1, axis).max(-1)
        widths = [np.diff(basis.knots) for basis in self._bases]
        cumulative = np.cumsum(ceilings * math.prod(np.ix_(*widths)))
        kept = np.empty((0, len(self.mesh)))
        while (missing := n - len(kept)) > 0:
            tries = min(int(1.05 * missing * cumulative[-1] / self._equation.mass) + 16, 2**20)
            cells = np.unravel_index(np.searchsorted(cumulative, rng.random(tries) * cumulative[-1]), ceilings.shape)
            each = zip(self._bases, widths, cells, strict=True)
            x = np.stack([basis.knots[cell] + width[cell] * rng.random(tries) for basis, width, cell in each], -1)
            kept = np.vstack([kept, x[rng.random(tries) * ceilings[cells] < self._spline(x)]])
        return kept[:n]

    def chemical(self, x: ArrayLike) -> np.ndarray:
        return self._read(x, lambda site: [site.signal])[..., 0]

    def chemical_gradient(self, x: ArrayLike) -> np.ndarray:
        return self._read(x, lambda site: site.slope)

    def drift(self, x: ArrayLike) -> np.ndarray:
        return self._read(x, self._equation.drift)

    def _read(self, x: ArrayLike, reading: Callable[[Site], list]) -> np.ndarray:
        """What cells at some points make of their sites, as columns. There is nothing beyond a wall."""
        given = as_points(x, len(self.mesh))
        points, inside = within(self._equation.domain, given.reshape(-1, len(self.mesh)))
        level, gradient = self._table(points, False)[:, 0], list(self._table(points, True).T)
        columns = reading(Ambient(self._problem).site(points).with_chemical(level, gradient))
        found = np.stack([np.where(inside, column, np.nan) for column in columns], -1)
        return found.reshape(*given.shape[:-1], len(columns))

    @cached_property
    def _spline(self) -> NdBSpline:
        return NdBSpline(tuple(basis.padded for basis in self._bases), self._coefficients, DEGREE)

    @cached_property
    def _table(self) -> ChemicalTable:
        return ChemicalTable(self._equation, self.mesh, self._c)
