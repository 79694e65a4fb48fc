"""Integrating a density of which nothing is known beforehand, on a product grid that is fitted to it."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from surrogate.physics.domain import Axis

CELLS = {1: 2048, 2: 200, 3: 40}  # along each axis
ORDER = 3  # Gauss-Legendre nodes in each cell
ROUNDS = 2  # of moving the cells to where the mass is
KNEE, FARTHEST = 0.03, 1e4  # Along an open axis, the first cells are even near 0 and grow geometrically beyond.
POWER = 0.35  # Cells are as close as this power of the density, which leaves enough of them for the tails.
KEPT = 0.25  # the share of the cells that stay spread as at first, lest something was overlooked

Density = Callable[[list[np.ndarray]], np.ndarray]  # from coordinates that broadcast together


class Quadrature:
    """`nodes` and `weights` have an array for each axis, and `values` is the density on their product."""

    def __init__(self, density: Density, domain: Sequence[Axis]) -> None:
        first = edges = [_first_edges(axis, CELLS[len(domain)]) for axis in domain]
        for _ in range(ROUNDS):
            self._evaluate(density, edges)
            if not 0 < self.total < math.inf or self.values.min() < 0:
                return
            edges = [_moved(*each, self.marginal(index)) for index, each in enumerate(zip(first, edges, strict=True))]
        self._evaluate(density, edges)

    def marginal(self, axis: int) -> np.ndarray:
        """The mass at each node of one axis."""
        return self.masses.sum(tuple(other for other in range(self.masses.ndim) if other != axis))

    def draw(self, n: int, rng: np.random.Generator, temper: float = 1.0) -> np.ndarray:
        """Points (n, dim) that follow the density, taken as constant around each node. A `temper` below 1 raises the
        nodes' masses to that power, which reaches into the tails."""
        sums = np.cumsum(self.masses**temper)
        marks = rng.permutation((np.arange(n) + rng.random(n)) * (sums[-1] / max(n, 1)))
        indices = np.unravel_index(np.searchsorted(sums, marks).clip(max=len(sums) - 1), self.masses.shape)
        each = zip(self._begins, self.weights, indices, strict=True)
        return np.stack([begins[index] + weights[index] * rng.random(n) for begins, weights, index in each], -1)

    @property
    def summit(self) -> np.ndarray:
        """The node with the highest density."""
        indices = np.unravel_index(self.values.argmax(), self.values.shape)
        return np.array([nodes[index] for nodes, index in zip(self.nodes, indices, strict=True)])

    @cached_property
    def finest(self) -> float:
        """The sigma of a Gaussian whose density rises and falls as much along an axis, for the roughest axis."""
        slopes = []
        for axis, weights in enumerate(self.weights):
            lines = np.moveaxis(self.masses, axis, -1) / weights
            slopes.append(np.abs(np.diff(lines)).sum() / self.total)
        return math.sqrt(2 / math.pi) / max(*slopes, 1e-12)

    def _evaluate(self, density: Density, edges: list[np.ndarray]) -> None:
        roots, rule = np.polynomial.legendre.leggauss(ORDER)
        self.nodes = [(own[:-1, None] + np.outer(np.diff(own), (roots + 1) / 2)).ravel() for own in edges]
        self.weights = [np.outer(np.diff(own), rule / 2).ravel() for own in edges]
        self._begins = [own[0] + np.cumsum(weights) - weights for own, weights in zip(edges, self.weights, strict=True)]
        self.values = np.broadcast_to(density(list(np.ix_(*self.nodes))), [len(nodes) for nodes in self.nodes])
        with np.errstate(all="ignore"):
            self.masses = self.values * math.prod(np.ix_(*self.weights))
            self.total = float(self.masses.sum())


def _first_edges(axis: Axis, cells: int) -> np.ndarray:
    if axis.kind != "open":
        return np.linspace(axis.low, axis.high, cells + 1)
    return KNEE * np.sinh(np.linspace(-1, 1, cells + 1) * math.asinh(FARTHEST / KNEE))


def _moved(first: np.ndarray, edges: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """Edges that are close where the mass is."""
    widths = np.diff(edges)
    own = masses.reshape(-1, ORDER).sum(1)
    wanted = np.append(0, np.cumsum(own**POWER * widths ** (1 - POWER)))
    numbers = (1 - KEPT) * wanted / wanted[-1] + KEPT * np.interp(edges, first, np.linspace(0, 1, len(first)))
    return np.interp(np.linspace(0, 1, len(edges)), numbers, edges)
