"""A density on a grid, evaluated and sampled between the nodes."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, ndimage

from surrogate import checks
from surrogate.solvers.grid import Grid
from surrogate.solvers.solution import as_points


class SplineSolution:
    """The quintic spline through a Fourier series on a grid of half the step. It is zero outside the box."""

    def __init__(self, grid: Grid, rows: np.ndarray) -> None:
        self.grid, self.rows = grid, rows
        self._low = np.array([axis.low for axis in grid.axes])
        self._step = np.array([axis.step for axis in grid.axes]) / 2

    def density(self, x: ArrayLike) -> np.ndarray:
        points = as_points(x, len(self._low))
        index = (points.reshape(-1, len(self._low)) - self._low) / self._step
        return self._at(index.T[::-1]).reshape(points.shape[:-1])

    def sample(self, n: int, seed: int | None = None) -> np.ndarray:
        """Draw by rejection. A B-spline is nowhere above the coefficients, 6 a side, that bear on a grid cell."""
        n, rng = checks.whole(n, "n"), np.random.default_rng(seed)
        ceiling = ndimage.maximum_filter(self._coefficients, 6, mode="wrap", origin=-1).clip(min=0)
        cumulative = np.cumsum(ceiling, dtype=np.float64)
        acceptance = self._coefficients.sum(dtype=np.float64) / cumulative[-1]
        kept = np.empty((ceiling.ndim, 0))
        while (missing := n - kept.shape[1]) > 0:
            tries = min(int(1.05 * missing / acceptance) + 16, 2**20)
            cells = np.searchsorted(cumulative, rng.random(tries) * cumulative[-1])
            index = np.array(np.unravel_index(cells, ceiling.shape)) + rng.random((ceiling.ndim, tries))
            kept = np.hstack([kept, index[:, rng.random(tries) * ceiling.flat[cells] < self._at(index)]])
        return self._low + self._step * kept[::-1, :n].T

    def _at(self, index: np.ndarray) -> np.ndarray:
        values = ndimage.map_coordinates(self._coefficients, index, np.float64, order=5, prefilter=False)
        return values.clip(min=0)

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
