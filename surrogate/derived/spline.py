"""A cubic spline of values on a product mesh, taken in the numbers of the nodes.

Each coefficient depends on a few nodes alone. So a window of the mesh gives the same spline as the whole does.
"""

from functools import lru_cache

import numpy as np

from surrogate.derived.line import Line

SIDE = 3  # A coefficient takes so many nodes on each side of its own.
# The four B-splines that bear on a cell, and their derivatives, as polynomials in the place within it.
_CUBICS = np.array([[1, -3, 3, -1], [4, 0, -6, 3], [1, 3, 3, -3], [0, 0, 0, 1]]) / 6
_SLOPES = _CUBICS[:, 1:] * [1, 2, 3]


class Window:
    """The cells of a line between two places, the `nodes` that they need, and the `fitting` of their coefficients."""

    def __init__(self, line: Line, low: float, high: float) -> None:
        self.line = line
        self.first, self.last = np.minimum(line.number(np.array([low, high])).astype(int), len(line.nodes) - 2).tolist()
        rows = _fitting(len(line.nodes))[self.first : self.last + 4]
        used = np.flatnonzero(rows.any(0))
        self.nodes = slice(used[0], used[-1] + 1)
        self.fitting = rows[:, self.nodes]


class Spline:
    """SciPy's `NdBSpline` takes several times as long."""

    def __init__(self, windows: list[Window], values: np.ndarray) -> None:
        for window in windows:
            values = values.reshape(len(window.fitting.T), -1).T @ window.fitting.T
        self._windows, self._coefficients = windows, values.ravel()
        self._strides = np.cumprod([1, *(len(window.fitting) for window in windows[:0:-1])])[::-1]

    def __call__(self, x: np.ndarray, gradient: bool) -> list[np.ndarray]:
        """The values at points of shape (dim, n) within the windows and then, if wanted, each derivative."""
        windows = self._windows
        numbers = [window.line.number(along) for window, along in zip(windows, x, strict=True)]
        cells = [u.astype(int).clip(window.first, window.last) for window, u in zip(windows, numbers, strict=True)]
        corners = self._strides @ [k - own.first for k, own in zip(cells, windows, strict=True)]
        weights = [_weights(own.line, u, k, gradient) for own, u, k in zip(windows, numbers, cells, strict=True)]
        return self._blended(corners, 0, weights)

    def _blended(self, corners: np.ndarray, shift: int, weights: list[list[np.ndarray]]) -> list[np.ndarray]:
        """Along the last axes, one for each of the `weights`. Going axis by axis keeps the arrays within the cache."""
        (cubics, *slopes), *later = weights
        starts = shift + np.arange(4) * self._strides[-len(weights)]
        if later:
            parts = np.array([self._blended(corners, start, later) for start in starts]).swapaxes(0, 1)
        else:
            parts = np.empty((1, 4, len(corners)))
            for row, start in zip(parts[0], starts, strict=True):
                self._coefficients[start:].take(corners, out=row, mode="clip")
        value, *others = (np.einsum("in,in->n", part, cubics) for part in parts)
        return [value, *(np.einsum("in,in->n", parts[0], each) for each in slopes), *others]


def _weights(line: Line, u: np.ndarray, cell: np.ndarray, gradient: bool) -> list[np.ndarray]:
    """The four B-splines at each point, and any of their derivatives."""
    powers = np.ones((4, len(u)))
    np.subtract(u, cell, out=powers[1])
    np.multiply(powers[1], powers[1], out=powers[2])
    np.multiply(powers[1], powers[2], out=powers[3])
    return [_CUBICS @ powers, *([_SLOPES @ powers[:3] / line.spacing(u)] if gradient else [])]


@lru_cache(maxsize=64)
def _fitting(n: int) -> np.ndarray:
    """The matrix from n values to n + 2 coefficients.

    Interpolation would invert 1 + D / 6, for the second difference D. These are the first terms of that series, on
    values that go on past each end as a cubic.
    """
    extended, cubic = np.eye(n), np.array([4, -6, 4, -1])
    for _ in range(SIDE + 1):
        extended = np.vstack([cubic @ extended[:4], extended, cubic[::-1] @ extended[-4:]])
    total = extended
    for k in range(1, SIDE + 1):
        total = total[1:-1] + np.diff(extended, 2 * k, axis=0) / (-6) ** k
    return total
