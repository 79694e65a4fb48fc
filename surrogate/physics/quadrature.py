"""Integrating a density of which nothing is known beforehand, on a product grid that is fitted to it."""

import math
from collections.abc import Callable, Collection, Sequence
from functools import cached_property
from itertools import product

import numpy as np

from surrogate.errors import InputError
from surrogate.physics.domain import Axis

CELLS = {1: 2048, 2: 200, 3: 40}  # along each axis
ORDER = 3  # Gauss-Legendre nodes in each cell
ROUNDS = 2  # of moving the cells to where the mass is
# Along an open axis, the first cells are even near 0 and grow geometrically beyond. Both are in the density's `unit`.
KNEE, FARTHEST = 0.03, 1e4
POWER = 0.35  # Cells are as close as this power of the density, which leaves enough of them for the tails.
KEPT = 0.25  # the share of the cells that stay spread as at first, lest something was overlooked
OFFSETS = np.logspace(-24, 24, 385)  # at which a density is scanned from a landmark, in any unit of length
MOST_PEAKS = 64  # landmarks that are scanned
FALL = 0.3  # A peak's width is where the density has changed by this share.
RUNGS = np.array([-6, -4.2, -2.8, -1.7, -0.8, 0, 0.8, 1.7, 2.8, 4.2, 6])  # edges around a narrow peak, in its widths
MOST_JUMPS, HALVINGS = 8, 24  # along each axis, and to find each
MOST_NODES = 2**23

Density = Callable[[list[np.ndarray]], np.ndarray]  # from coordinates that broadcast together
Reader = Callable[[np.ndarray], np.ndarray]  # the same from points (..., dim), with 0 for what is not finite


class Quadrature:
    """`nodes` and `weights` have an array for each axis, and `values` is the density on their product.

    `landmarks` are where, along each axis, narrow peaks may lie. `unit` is the power of ten nearest to the density's
    extent along open axes, and `error` is the share by which the last fitting of the grid moved the `total`.
    """

    def __init__(self, density: Density, domain: Sequence[Axis], landmarks: Sequence[Collection[float]]) -> None:
        low, high = np.array([axis[:2] for axis in domain]).T

        def at(points: np.ndarray) -> np.ndarray:
            values = np.broadcast_to(density(list(np.moveaxis(points.clip(low, high), -1, 0))), points.shape[:-1])
            return np.where(np.isfinite(values), values, 0.0)

        peaks = _peaks(at, domain, landmarks)
        widths = _widths(at, peaks)
        self.unit = _unit(at, np.isinf(low), peaks, widths)
        first = edges = [_first_edges(axis, CELLS[len(domain)], self.unit) for axis in domain]
        fixed = _around_peaks(first, peaks, widths)
        self.error = 0.0
        self._evaluate(density, edges, fixed)
        for _ in range(ROUNDS):
            if not 0 < self.total < math.inf or self.values.min() < 0:
                return
            before = self.total
            edges = [_moved(own, self._edges[index], self.marginal(index)) for index, own in enumerate(first)]
            fixed = [np.union1d(own, self._jumps(density, index, own)) for index, own in enumerate(fixed)]
            self._evaluate(density, edges, fixed)
            self.error = abs(self.total / before - 1)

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
        flattest = 1e-12 / max(weights.sum() for weights in self.weights)
        return math.sqrt(2 / math.pi) / max(*slopes, flattest)

    def _jumps(self, density: Density, axis: int, known: np.ndarray) -> np.ndarray:
        """Where the density jumps across a whole plane, as at the side of a square. An edge there makes it exact."""
        heights = self.marginal(axis) / self.weights[axis]
        rises = np.abs(np.diff(heights))
        beside = np.maximum(np.append(rises[1:], 0), np.append(0, rises[:-1]))
        has_edge = np.diff(np.searchsorted(known, self.nodes[axis])) > 0
        found = np.flatnonzero((rises > 4 * beside) & (rises > 1e-3 * heights.max()) & ~has_edge)
        found = found[np.argsort(-rises[found])[:MOST_JUMPS]]
        left, right = self.nodes[axis][found], self.nodes[axis][found + 1]
        areas = math.prod(np.ix_(*[[1.0] if index == axis else own for index, own in enumerate(self.weights)]))
        others = tuple(index for index in range(len(self.nodes)) if index != axis)
        for _ in range(HALVINGS if found.size else 0):
            middle = (left + right) / 2
            planes = np.ix_(*[middle if index == axis else own for index, own in enumerate(self.nodes)])
            height = (density(list(planes)) * areas).sum(others)
            is_before = np.abs(height - heights[found]) < np.abs(height - heights[found + 1])
            left, right = np.where(is_before, middle, left), np.where(is_before, right, middle)
        return right

    def _evaluate(self, density: Density, moved: list[np.ndarray], fixed: list[np.ndarray]) -> None:
        self._edges = edges = list(map(np.union1d, moved, fixed))
        roots, rule = np.polynomial.legendre.leggauss(ORDER)
        self.nodes = [(own[:-1, None] + np.outer(np.diff(own), (roots + 1) / 2)).ravel() for own in edges]
        self.weights = [np.outer(np.diff(own), rule / 2).ravel() for own in edges]
        self._begins = [own[0] + np.cumsum(weights) - weights for own, weights in zip(edges, self.weights, strict=True)]
        self.values = np.broadcast_to(density(list(np.ix_(*self.nodes))), [len(nodes) for nodes in self.nodes])
        with np.errstate(all="ignore"):
            self.masses = self.values * math.prod(np.ix_(*self.weights))
            self.total = float(self.masses.sum())


def _peaks(at: Reader, domain: Sequence[Axis], landmarks: Sequence[Collection[float]]) -> np.ndarray:
    """The places (n, dim) where landmarks cross and the density is highest."""
    lines = [np.unique(np.clip([0.0, *own], *axis[:2])) for axis, own in zip(domain, landmarks, strict=True)]
    peaks = np.stack(np.meshgrid(*lines), -1).reshape(-1, len(domain))
    return peaks[np.argsort(-at(peaks), kind="stable")[:MOST_PEAKS]]


def _widths(at: Reader, peaks: np.ndarray) -> np.ndarray:
    """Those of each peak along each axis. They are infinite where it is flat, and for a place that is no summit."""
    steps = np.array([-1, 1])[:, None, None] * OFFSETS[:, None] * np.eye(peaks.shape[1])[:, None, None]
    heights = at(peaks)[:, None, None, None]
    rises = at(peaks[:, None, None, None] + steps) - heights  # (peak, axis, side, offset)
    has_changed = np.abs(rises) > FALL * np.abs(heights)
    first = has_changed.argmax(-1)
    is_flat = ~has_changed.any(-1)
    falls = ~is_flat & (np.take_along_axis(rises, first[..., None], -1)[..., 0] < 0)
    is_summit = (falls | is_flat).all((1, 2), keepdims=True)
    return np.where(falls & is_summit, OFFSETS[first], np.inf).min(-1)


def _unit(at: Reader, is_open: np.ndarray, peaks: np.ndarray, widths: np.ndarray) -> float:
    """From where a shell around a peak holds the most mass. The grid must also reach the farthest summit."""
    if not is_open.any():
        return 1.0
    directions = np.array([each for each in product((-1, 0, 1), repeat=len(is_open)) if any(each * is_open)]) * is_open
    places = peaks[:, None, None] + OFFSETS[:, None] * directions[:, None]
    with np.errstate(over="ignore"):
        masses = np.abs(at(places)) * OFFSETS ** is_open.sum()
    if not masses.any():
        return 1.0
    fullest = places[np.unravel_index(masses.argmax(), masses.shape)]
    summits = peaks[np.isfinite(widths).any(1)]
    extent = max(np.abs(fullest[is_open]).max(), np.abs(summits[:, is_open]).max(initial=0) / 100)
    return 10.0 ** math.floor(math.log10(extent or 1) + 0.45)  # not 0.5, where some offsets would tie


def _first_edges(axis: Axis, cells: int, unit: float) -> np.ndarray:
    if axis.kind != "open":
        return np.linspace(axis.low, axis.high, cells + 1)
    return unit * KNEE * np.sinh(np.linspace(-1, 1, cells + 1) * math.asinh(FARTHEST / KNEE))


def _around_peaks(first: list[np.ndarray], peaks: np.ndarray, widths: np.ndarray) -> list[np.ndarray]:
    """Edges around each peak that is narrower than the first cells there, which could miss it."""
    fixed = []
    for edges, places, own in zip(first, peaks.T, widths.T, strict=True):
        cells = np.diff(edges)[np.searchsorted(edges[1:-1], places)]
        narrow = np.unique(places[own < cells / 2])
        rungs = [place + own[places == place].min() * RUNGS for place in narrow]
        fixed.append(np.unique(np.clip(rungs, edges[0], edges[-1])))
    if math.prod(ORDER * (len(edges) + len(own)) for edges, own in zip(first, fixed, strict=True)) > MOST_NODES:
        raise InputError(
            "start: its formula has too many narrow peaks to integrate; give each as a 'gaussian'", "start"
        )
    return fixed


def _moved(first: np.ndarray, edges: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """Edges that are close where the mass is."""
    widths = np.diff(edges)
    own = masses.reshape(-1, ORDER).sum(1)
    wanted = np.append(0, np.cumsum(own**POWER * widths ** (1 - POWER)))
    numbers = (1 - KEPT) * wanted / wanted[-1] + KEPT * np.interp(edges, first, np.linspace(0, 1, len(first)))
    return np.interp(np.linspace(0, 1, len(first)), numbers, edges)
