"""Quintic B-splines along one axis, combined into the eigenfunctions of -d^2/dx^2.

Products of these diagonalise the Laplacian in a box, on knots as uneven as a core or an open axis needs. So diffusion
and the chemical are exact in time, one mode at a time, and only matrices along single axes are ever formed.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Literal

import numpy as np

DEGREE = 5

Ends = Literal["walls", "periodic", "zero"]  # Nothing crosses a wall. At "zero" ends every function vanishes.


class Basis:
    """A function is given by its `modes`, the coefficients of the orthonormal eigenfunctions."""

    def __init__(self, knots: np.ndarray, ends: Ends) -> None:
        self.knots, self.ends, self.cells = knots, ends, len(knots) - 1
        length = knots[-1] - knots[0]
        if ends == "periodic":
            self.padded = np.concatenate([knots[-DEGREE - 1 : -1] - length, knots, knots[1 : DEGREE + 1] + length])
            self.nodes = knots[:-1]
        else:
            self.padded = np.pad(knots, DEGREE, "edge")
            greville = np.convolve(self.padded[1:-1], np.ones(DEGREE) / DEGREE, "valid").clip(knots[0], knots[-1])
            self.nodes = greville[1:-1] if ends == "zero" else greville

    @cached_property
    def rule(self) -> tuple[np.ndarray, np.ndarray]:
        """Points and weights that integrate the product of two splines exactly."""
        return gauss(self.knots)

    @property
    def eigenvalues(self) -> np.ndarray:
        return self._spectrum[0]

    @property
    def splines(self) -> np.ndarray:
        """The matrix from modes to the coefficients of the B-splines."""
        return self._spectrum[1]

    def functions(self, x: np.ndarray, derivative: int = 0) -> np.ndarray:
        """Each eigenfunction at points between the ends: the matrix from modes to values."""
        return self._splines(x, derivative) @ self.splines

    def within(self, x: np.ndarray) -> np.ndarray:
        """The same at any points. Beyond the ends they are 0."""
        held = x.clip(self.knots[0], self.knots[-1])
        return self.design(held) @ self.splines * (held == x)[:, None]

    def design(self, x: np.ndarray) -> Any:
        """Each B-spline at points between the ends, as a sparse matrix."""
        from scipy.interpolate import BSpline

        return BSpline.design_matrix(x.clip(self.knots[0], self.knots[-1]), self.padded, DEGREE)

    @cached_property
    def synthesis(self) -> np.ndarray:
        """The matrix from modes to the values at the nodes."""
        return self.functions(self.nodes)

    @cached_property
    def analysis(self) -> np.ndarray:
        """Its inverse, which interpolates."""
        return np.linalg.inv(self.synthesis)

    @cached_property
    def weights(self) -> np.ndarray:
        """Those that integrate the interpolant from its values at the nodes."""
        x, weights = self.rule
        return weights @ self.functions(x) @ self.analysis

    def overlaps(self, other: "Basis", derivative: int = 0) -> np.ndarray:
        """The integrals of our functions, or their derivatives, times the other's: the projection of its modes."""
        low, high = max(self.knots[0], other.knots[0]), min(self.knots[-1], other.knots[-1])
        x, weights = gauss(np.union1d(self.knots, other.knots).clip(low, high))
        return self.functions(x, derivative).T * weights @ other.functions(x)

    @cached_property
    def divergence(self) -> np.ndarray:
        """The matrix from a flux at the nodes to the modes of what it piles up, if none passes the ends."""
        return self.overlaps(self, 1) @ self.analysis

    @cached_property
    def roughness(self) -> np.ndarray:
        """The matrix from the values at the nodes to the sixth derivative at each inner knot, which sets the error."""
        middles = (self.knots[1:] + self.knots[:-1]) / 2
        return np.diff(self.functions(middles, DEGREE), axis=0) / np.diff(middles)[:, None] @ self.analysis

    @cached_property
    def pieces(self) -> np.ndarray:
        """For each spline that bears on a cell, and each power of the share of the way across it, a row of cells."""
        cells, widths = np.arange(self.cells), np.diff(self.knots)
        slopes = [
            self._splines(self.knots[:-1], k) * (widths**k / math.factorial(k))[:, None] for k in range(DEGREE + 1)
        ]
        return np.array([[slope[cells, cells + shift] for slope in slopes] for shift in range(DEGREE + 1)])

    @property
    def _tied(self) -> np.ndarray:
        """The matrix from the coefficients that are free to all of them."""
        count = self.cells + DEGREE
        if self.ends == "periodic":
            return np.eye(self.cells)[np.arange(count) % self.cells]
        return np.eye(count)[:, 1:-1] if self.ends == "zero" else np.eye(count)

    def _splines(self, x: np.ndarray, derivative: int = 0) -> np.ndarray:
        from scipy.interpolate import BSpline

        return BSpline.construct_fast(self.padded, np.eye(self.cells + DEGREE), DEGREE)(x, derivative)

    @cached_property
    def _spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        """Uneven knots spread the eigenvalues over many decades. Those of (K + shift)^-1 keep the digits of all."""
        from scipy import linalg

        x, weights = self.rule
        values, slopes = (self._splines(x, derivative) @ self._tied for derivative in (0, 1))
        mass, stiffness = values.T * weights @ values, slopes.T * weights @ slopes
        shift = 1 / (np.ptp(self.knots) * np.diff(self.knots).min())
        inverses, vectors = linalg.eigh(mass, stiffness + shift * mass)
        vectors = (vectors / np.sqrt(inverses))[:, ::-1]
        eigenvalues = weights @ np.square(slopes @ vectors)
        if self.ends != "zero":
            eigenvalues[0] = 0  # that of the constant, but for rounding
        return eigenvalues, self._tied @ vectors


def gauss(edges: np.ndarray, count: int = DEGREE + 1) -> tuple[np.ndarray, np.ndarray]:
    """The Gauss-Legendre points and weights of the intervals between some edges."""
    roots, weights = np.polynomial.legendre.leggauss(count)
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (roots + 1)).ravel(), (halves * weights).ravel()


def along_axes(matrices: Sequence[Any], array: Any) -> Any:
    """An array or a tensor with a matrix applied along each of its last axes."""
    for place, matrix in enumerate(reversed(matrices), 1):
        array = (array.swapaxes(-place, -1) @ matrix.T).swapaxes(-place, -1)
    return array
