"""A density on a grid, evaluated and sampled between the nodes."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, ndimage

from surrogate import checks
from surrogate.solvers.grid import FourierGrid
from surrogate.solvers.solution import Rule, as_points
from surrogate.splines.basis import along_axes


class SplineSolution:
    """The quintic spline through a Fourier series on a grid of half the step. It is zero outside the box."""

    def __init__(self, grid: FourierGrid, rows: np.ndarray, unit: float = 1.0) -> None:
        self.grid, self.rows, self.unit = grid, rows, unit
        self._low = np.array([axis.low for axis in grid.axes])
        self._step = np.array([axis.step for axis in grid.axes]) / 2

    def density(self, x: ArrayLike) -> np.ndarray:
        points = as_points(x, len(self._low))
        index = (points.reshape(-1, len(self._low)) - self._low) / self._step
        return self.unit * self._at(index.T[::-1]).reshape(points.shape[:-1])

    def sample(self, n: int, seed: int | np.random.Generator | None = None) -> np.ndarray:
        """Draw by rejection."""
        n, rng = checks.whole(n, "n"), np.random.default_rng(seed)
        ceiling, cumulative, acceptance = self._envelope
        kept = np.empty((ceiling.ndim, 0))
        while (missing := n - kept.shape[1]) > 0:
            tries = min(int(1.05 * missing / acceptance) + 16, 2**20)
            cells = np.searchsorted(cumulative, rng.random(tries) * cumulative[-1])
            index = np.array(np.unravel_index(cells, ceiling.shape)) + rng.random((ceiling.ndim, tries))
            kept = np.hstack([kept, index[:, rng.random(tries) * ceiling.flat[cells] < self._at(index)]])
        return self._low + self._step * kept[::-1, :n].T

    def rule(self) -> Rule:
        return [(axis.nodes, np.full(axis.n, axis.step)) for axis in self.grid.axes]

    def on(self, lines: Sequence[np.ndarray]) -> np.ndarray:
        matrices = [axis.cardinals(x) for axis, x in zip(self.grid.axes, lines, strict=True)]
        return self.unit * along_axes(matrices, self.grid.values(self.rows).T)

    def _at(self, index: np.ndarray) -> np.ndarray:
        values = ndimage.map_coordinates(self._coefficients, index, np.float64, order=5, prefilter=False)
        return values.clip(min=0)

    @cached_property
    def _envelope(self) -> tuple[np.ndarray, np.ndarray, float]:
        """A B-spline is nowhere above the coefficients, 6 a side, that bear on a grid cell."""
        ceiling = ndimage.maximum_filter(self._coefficients, 6, mode="wrap", origin=-1).clip(min=0)
        cumulative = np.cumsum(ceiling, dtype=np.float64)
        return ceiling, cumulative, self._coefficients.sum(dtype=np.float64) / cumulative[-1]

    @cached_property
    def _coefficients(self) -> np.ndarray:
        x, *others = axes = self.grid.axes
        spectrum = self.grid.spectrum(self.rows)
        for axis, k in zip(axes, self.grid.k, strict=True):
            spectrum *= (2 * axis.resolves(k) / _quintic(k * axis.step / 2)).astype(np.float32)
        for index, axis in enumerate(others, 1):
            padded = np.insert(spectrum, [(axis.n + 1) // 2] * axis.n, 0, axis=-1 - index)
            spectrum = fft.ifft(padded, axis=-1 - index, overwrite_x=True)
        return fft.irfft(spectrum, 2 * x.n)


def _quintic(angle: np.ndarray) -> np.ndarray:
    """The Fourier series of the quintic B-spline's values at the integers."""
    return (66 + 52 * np.cos(angle) + 2 * np.cos(2 * angle)) / 120
