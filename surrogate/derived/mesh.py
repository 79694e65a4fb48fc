"""A product mesh that follows the density of one query: fine at its edges and cores, and ever coarser outside.

Along each axis the nodes are a smooth function of their number, so the trapezoid rule converges fast.
"""

import math
from functools import cache, cached_property
from itertools import product
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from surrogate.derived import summits
from surrogate.errors import InputError
from surrogate.physics.domain import Axis, fold
from surrogate.physics.laws import Inoculum, Site
from surrogate.physics.parameters import show
from surrogate.query import ModelLike, Query

PILOT, ANCHORS = 2048, 64  # cells drawn to find the extent, and those of them at which the sharpness is probed
AVERAGED = {1: 16, 2: 4, 3: 2}  # points along each axis of a cell that is averaged
NODES = {1: 20_000, 2: 100_000, 3: 1_000_000}  # about the densities that a fine mesh takes, to bound work by
COUNTS = {1: (256, 1024), 2: (64, 256), 3: (30, 64)}  # the fewest and the most nodes across the cells
PITCH = {1: 0.1, 2: 0.25, 3: 0.36}  # the spacing that is aimed at, in units of the local width
GROWTH = 1.3  # of the spacing outside the cells
TAPS, PARTS = 8, 32  # Nodes are smoothed over so many on each side, and tabulated at so many points between two.

_BLUR = np.exp(-np.square((np.arange(-TAPS, TAPS + 2)[:, None] - np.arange(PARTS) / PARTS) / 1.3) / 2)
_BLUR /= _BLUR.sum(0)


def diffusivity(model: ModelLike, query: Query, x: np.ndarray) -> np.ndarray:
    """That of the cells at points (n, dim), or one number if it is the same everywhere."""
    law = model.problem.at(query).equation.cells[model.chosen("population")].diffusion
    return model.evaluate("diffusivity", x, query) if law.names else np.asarray(law(Site(())), float)


class Mesh:
    """The `density` at the inner nodes, and the `shares` of the mass there.

    Outer nodes go `reach` spans of the cells further, or as far as `farthest` if that is less.
    """

    def __init__(self, model: ModelLike, query: Query, reach: float = 0.0, farthest: float = math.inf) -> None:
        self.model, self.query = model, query
        self.domain = model.problem.axes
        cells = model.draw(PILOT, query, seed=0).astype(float)
        if not np.isfinite(cells).all():
            raise InputError(f"model {model.name!r} gives no finite cells at {show(query)}", "parameters")
        lows, highs = cells.min(0), cells.max(0)
        blur = math.sqrt(2 * query["t"] * diffusivity(model, query, cells[:ANCHORS]).mean(dtype=float))
        self.summit = self.climb(cells[self.log_density(cells).argmax()], (highs - lows) / 16, flatness=0.1)
        anchors = np.vstack([self.summit, cells[:ANCHORS]])
        self.widths = self._widths(anchors, highs - lows)
        margins = 0.3 * (highs - lows) + 4 * blur
        self.span = float((highs - lows + margins).max())
        beyond = min(reach * self.span, farthest)
        self.lines: list[Any] = [
            OpenLine(model.dim, places, widths, low, high, margin, beyond)
            if axis.kind == "open"
            else BoundedLine(model.dim, places, widths, axis)
            for axis, places, widths, low, high, margin in zip(
                self.domain, anchors.T, self.widths.T, lows, highs, margins, strict=True
            )
        ]
        self.axes = [line.nodes[line.inner] for line in self.lines]
        steps = [line.weights[line.inner] for line in self.lines]
        # While the edge of a ball is sharper than the mesh, each node takes the average over its cell.
        start = model.problem.equation.cells[model.chosen("population")].start
        has_edge = isinstance(start, Inoculum) and any(part.radius for part in start.shape.stated)
        sharp = has_edge and 3 * blur < max(map(np.median, steps))
        parts = AVERAGED[model.dim] if sharp else 1
        shifts = product((np.arange(parts) + 0.5) / parts - 0.5, repeat=model.dim)
        self.density = np.mean([self._density(steps, shift) for shift in shifts], 0)
        masses = self.density * math.prod(np.ix_(*steps))
        self.shares = masses / masses.sum()

    def log_density(self, x: np.ndarray) -> np.ndarray:
        return summits.log_density(self.model, x, self.query)

    def marginal(self, *axes: int) -> np.ndarray:
        return self.shares.sum(tuple(set(range(self.model.dim)) - set(axes)))

    @cached_property
    def mean(self) -> np.ndarray:
        return np.array([self.marginal(axis) @ nodes for axis, nodes in enumerate(self.axes)])

    def climb(self, x: np.ndarray, step: np.ndarray, flatness: float) -> np.ndarray:
        """Go uphill, until the log-density around the point is that flat."""
        (top,), _ = summits.climb(lambda _, points: self.log_density(points), x[None], step, lambda *_: flatness)
        return fold(self.domain, top)

    def _density(self, steps: list[np.ndarray], shift: tuple[float, ...]) -> np.ndarray:
        axes = (nodes + share * step for nodes, step, share in zip(self.axes, steps, shift, strict=True))
        return self.model.evaluate("density", np.stack(np.meshgrid(*axes, indexing="ij", copy=False), -1), self.query)

    def _widths(self, anchors: np.ndarray, spans: np.ndarray) -> np.ndarray:
        """For each anchor and axis, the least offset at which the log-density's second difference passes 1."""
        scales = 0.5 ** np.arange(24, 1, -1)
        offsets = np.multiply.outer([[1], [-1]], scales[:, None, None] * np.diag(spans))
        ahead, behind = self.log_density(anchors[:, None, None] + offsets)
        bent = np.abs(ahead + behind - 2 * self.log_density(anchors)[:, None, None]) > 1
        bent[:, -1] = True
        return scales[bent.argmax(1)] * spans


class OpenLine:
    """The `nodes` and their `weights`. The cells lie among the nodes `inner`.

    From `low` to `high` the spacing goes with the distance to the nearest anchor, its width included. It then grows
    geometrically, through a `margin` that still holds cells, and some way `beyond`.
    """

    def __init__(
        self, dim: int, anchors: np.ndarray, widths: np.ndarray, low: float, high: float, margin: float, beyond: float
    ) -> None:
        inner = _graded(dim, anchors, widths, low, high)
        before, after = (_outwards(step, margin + beyond) for step in (inner[1] - low, high - inner[-2]))
        rough = np.concatenate([low - before[::-1], inner, high + after])
        self._x = (sliding_window_view(rough, len(_BLUR)) @ _BLUR).ravel()
        self._numbers, self._slopes = np.arange(len(self._x)) / PARTS, np.gradient(self._x, 1 / PARTS, edge_order=2)
        self.nodes, self.weights = self._x[::PARTS], self._slopes[::PARTS]
        self.inner = slice(*np.searchsorted(self.nodes, [low - margin, high + margin]))

    def number(self, x: np.ndarray) -> np.ndarray:
        """Where points lie among the nodes, as fractional numbers."""
        return np.interp(x, self._x, self._numbers)

    def spacing(self, number: np.ndarray) -> np.ndarray:
        """The derivative of the position in the number."""
        return np.interp(number, self._numbers, self._slopes)

    def rule(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Gauss-Legendre points and weights, graded like the nodes, on a new last axis for each interval."""
        first, last = (self.number(end).clip(self.inner.start, self.inner.stop - 1)[..., None] for end in (low, high))
        roots, weights = _legendre(self.inner.stop - self.inner.start)
        at = first + (last - first) * (roots + 1) / 2
        return np.interp(at, self._numbers, self._x), self.spacing(at) * (last - first) * weights / 2


class BoundedLine:
    """The same between walls or around a periodic axis, where the nodes are Gauss-Legendre points in their number."""

    inner = slice(None)

    def __init__(self, dim: int, anchors: np.ndarray, widths: np.ndarray, axis: Axis) -> None:
        from scipy.interpolate import PchipInterpolator

        turns = np.arange(-1, 2) if axis.kind == "periodic" else np.zeros(1)
        anchors, widths = np.add.outer(turns * axis.length, anchors).ravel(), np.tile(widths, len(turns))
        once = _graded(dim, anchors, widths, axis.low, axis.high)
        self._axis, self._count = axis, len(once)
        self._x = np.append(np.add.outer(turns * axis.length, once[:-1]), axis.high + turns[-1] * axis.length)
        self._place = PchipInterpolator(np.arange(len(self._x)), self._x)
        self.nodes, self.weights = self.rule(np.array(axis.low), np.array(axis.high))

    def rule(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Around a periodic axis, an interval may pass the ends, but covers no place twice."""
        if self._axis.kind == "periodic":
            middle, half = self._axis.wrap((low + high) / 2), np.minimum(high - low, self._axis.length) / 2
            first, last = (self._number(middle + side * half) for side in (-1, 1))
            shift = ((low + high) / 2 - middle)[..., None]
        else:
            first, last, shift = self._number(low), self._number(high), np.zeros(1)
        roots, weights = _legendre(self._count)
        at = first + (last - first) * (roots + 1) / 2
        return self._place(at) + shift, self._place(at, 1) * (last - first) * weights / 2

    def _number(self, x: np.ndarray) -> np.ndarray:
        """One step of Newton's method makes up for the bend between two nodes."""
        x = np.clip(x, self._x[0], self._x[-1])
        guess = np.interp(x, self._x, np.arange(len(self._x)))
        return (guess - (self._place(guess) - x) / self._place(guess, 1))[..., None]


_legendre = cache(np.polynomial.legendre.leggauss)


def _graded(dim: int, anchors: np.ndarray, widths: np.ndarray, low: float, high: float) -> np.ndarray:
    some = np.argsort(widths)[:: len(widths) // 6]
    around = anchors[some, None] + widths[some, None] * np.sinh(np.linspace(-16, 16, 129))
    x = np.union1d(around.clip(low, high), np.linspace(low, high, 128))
    closeness = 1 / np.sqrt((np.square(x - anchors[:, None]) + np.square(widths)[:, None]).min(0))
    numbers = np.append(0, np.cumsum(np.diff(x) * (closeness[1:] + closeness[:-1]) / 2))
    count = int(np.clip(numbers[-1] / PITCH[dim], *COUNTS[dim]))
    return np.interp(np.linspace(0, numbers[-1], count), numbers, x)


def _outwards(step: float, length: float) -> np.ndarray:
    """Growing offsets that cover a length, and as many more as smoothing uses up."""
    needed = math.log1p(length * (GROWTH - 1) / step) / math.log(GROWTH)
    return np.cumsum(step * GROWTH ** np.arange(math.ceil(needed) + TAPS + 1))
