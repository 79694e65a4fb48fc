"""One stretched axis: its nodes are even in a coordinate that crowds them around each core."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

TABLE = 8  # entries for each node, in the table from which Newton's method starts
NEWTON_STEPS = 3


class Crowd(NamedTuple):
    """Nodes around a `center`, spread evenly over a `width` and thinning out beyond it."""

    center: float
    width: float
    spacing: float  # at the centre


@dataclass(frozen=True)
class Stretching:
    """The number of nodes up to x, up to a constant.

    The nodes of a core thin out like 1 / distance, so they reach any distance at little cost. Those of the `cloud`
    thin out like 1 / distance^3, so they stay where the cells are.
    """

    cores: Sequence[Crowd]
    cloud: Crowd

    def __call__(self, x: np.ndarray) -> np.ndarray:
        center, width, spacing = self.cloud
        count = (x - center) / np.hypot(1, (x - center) / width) / spacing
        return count + sum(width / spacing * np.arcsinh((x - center) / width) for center, width, spacing in self.cores)

    def slope(self, x: np.ndarray) -> np.ndarray:
        center, width, spacing = self.cloud
        slope = np.hypot(1, (x - center) / width) ** -3 / spacing
        return slope + sum(1 / (spacing * np.hypot(1, (x - center) / width)) for center, width, spacing in self.cores)


class StretchedAxis:
    """Fourier collocation on an odd number of nodes, from `low` to `high`, which are one place.

    Its modes are the eigenfunctions of the collocated d^2/dx^2, orthonormal in x.
    """

    def __init__(self, stretching: Stretching, low: float, high: float) -> None:
        self._stretching, self.ends = stretching, (low, high)
        first, last = stretching(np.array(self.ends))
        self.n = 2 * math.ceil((last - first) / 2) + 1
        self._step = (last - first) / self.n
        self._first = first + self._step / 2

    def extended(self, reach: float) -> tuple["StretchedAxis", slice]:
        """An axis with more nodes, to about `reach` beyond each end, and where this one's lie among them."""
        low, high = self.ends[0] - reach, self.ends[1] + reach
        before = math.floor(-self.index(np.array(low)))
        after = math.floor(self.index(np.array(high))) - self.n
        wider = StretchedAxis(self._stretching, low, high)
        wider.n, wider._step = (before + self.n + after - 1) | 1, self._step
        wider._first = self._first - before * self._step
        return wider, slice(before, before + self.n)

    def index(self, x: np.ndarray) -> np.ndarray:
        """The coordinate in which the nodes lie at the whole numbers from 0."""
        return (self._stretching(x) - self._first) / self._step

    def spacing(self, x: np.ndarray) -> np.ndarray:
        return self._step / self._stretching.slope(x)

    def place(self, index: np.ndarray) -> np.ndarray:
        """The inverse of `index`."""
        x = np.interp(index, *self._table)
        for _ in range(NEWTON_STEPS):
            x = x - (self.index(x) - index) * self.spacing(x)
        return x

    @cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        low, high = self.ends
        parts = []
        for center, width, _ in (*self._stretching.cores, self._stretching.cloud):
            angles = np.linspace(
                math.asinh((low - center) / width), math.asinh((high - center) / width), TABLE * self.n
            )
            parts.append(center + width * np.sinh(angles))
        x = np.sort(np.concatenate(parts))
        return self.index(x), x

    @cached_property
    def nodes(self) -> np.ndarray:
        return self.place(np.arange(self.n))

    @cached_property
    def weights(self) -> np.ndarray:
        return self.spacing(self.nodes)

    def cardinals(self, x: np.ndarray) -> np.ndarray:
        """The matrix from values at the nodes to values at x, which are zero beyond the ends."""
        gaps = self.index(x)[:, None] - np.arange(self.n)
        inside = (self.ends[0] < x) & (x < self.ends[1])
        return np.sinc(gaps) / np.sinc(gaps / self.n) * inside[:, None]

    def gathered(self, x: np.ndarray) -> np.ndarray:
        """The matrix from masses at x to a density at the nodes. It keeps their sum."""
        return self.cardinals(x).T / self.weights[:, None]

    @cached_property
    def modes(self) -> "Modes":
        gaps = np.subtract.outer(np.arange(self.n), np.arange(self.n))
        sines = np.sin(math.pi / self.n * gaps) + np.eye(self.n)
        derivative = np.where(gaps, (1 - 2 * (gaps % 2)) * math.pi / self.n / sines, 0)
        roots = np.sqrt(self.weights)
        balanced = derivative / np.outer(roots, roots)
        eigenvalues, vectors = np.linalg.eigh(balanced.T @ balanced)
        eigenvalues[0] = 0  # that of the constant, but for rounding
        values, slopes = ((each / roots[:, None]).astype(np.float32) for each in (vectors, balanced @ vectors))
        return Modes(eigenvalues, values, slopes)


class Modes(NamedTuple):
    """The eigenvalues of -d^2/dx^2, and in each column a mode's values and slopes at the nodes."""

    eigenvalues: np.ndarray
    values: np.ndarray
    slopes: np.ndarray

    def scaled(self, length: float, nodes: slice = slice(None)) -> "Modes":
        """At some nodes, with the values and slopes that they have when that `length` is the unit."""
        return Modes(self.eigenvalues, self.values[nodes] * length**0.5, self.slopes[nodes] * length**1.5)
