"""The cubic spline through values on a product mesh, taken in the numbers of the nodes."""

from functools import lru_cache

import numpy as np

from surrogate.fields.line import Line

# The four B-splines that bear on a cell, and their derivatives, as polynomials in the place within it.
_CUBICS = np.array([[1, -3, 3, -1], [4, 0, -6, 3], [1, 3, 3, -3], [0, 0, 0, 1]]) / 6
_SLOPES = _CUBICS[:, 1:] * [1, 2, 3]


class Spline:
    """SciPy's `NdBSpline` gives the same, in several times as long."""

    def __init__(self, lines: list[Line], values: np.ndarray) -> None:
        for line in lines:
            values = np.tensordot(values, _fitting(len(line.nodes)), (0, 1))
        self._lines, self._coefficients = lines, values.ravel()
        self._strides = np.cumprod([1, *values.shape[:0:-1]])[::-1]
        self._offsets = np.tensordot(self._strides, np.indices([4] * len(lines)), 1)[..., None]

    def __call__(self, x: np.ndarray, gradient: bool) -> list[np.ndarray]:
        """The values at points of shape (dim, n) within the mesh and then, if wanted, each derivative."""
        numbers = [line.number(along) for line, along in zip(self._lines, x, strict=True)]
        cells = [np.minimum(u.astype(int), len(line.nodes) - 2) for line, u in zip(self._lines, numbers, strict=True)]
        corners = sum(cell * stride for cell, stride in zip(cells, self._strides, strict=True))
        parts = [self._coefficients.take(self._offsets + corners, mode="clip")]
        for line, u, cell in zip(self._lines, numbers, cells, strict=True):
            powers = np.ones((4, len(u)))
            np.subtract(u, cell, out=powers[1])
            np.multiply(powers[1], powers[1], out=powers[2])
            np.multiply(powers[1], powers[2], out=powers[3])
            cubics = _CUBICS @ powers
            slope = [_combined(parts[0], _SLOPES @ powers[:3] / line.spacing(u))] if gradient else []
            parts = [_combined(part, cubics) for part in parts] + slope
        return parts


def _combined(part: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.einsum("i...n,in->...n", part, weights)


@lru_cache(maxsize=64)
def _fitting(n: int) -> np.ndarray:
    """The matrix from n values to n + 2 coefficients, whose fourth differences vanish at both ends."""
    system = (np.eye(n + 2, k=-1) + 4 * np.eye(n + 2) + np.eye(n + 2, k=1)) / 6
    system[0, :5] = system[-1, -5:] = [1, -4, 6, -4, 1]
    return np.linalg.inv(system)[:, 1:-1]
