"""Graded nodes along one axis. They are a smooth function of their number, so the trapezoid rule converges fast."""

import math
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from surrogate.physics.domain import Axis

COUNTS = {1: (256, 1024), 2: (64, 256), 3: (30, 64)}  # the fewest and the most nodes across the cells
PITCH = {1: 0.1, 2: 0.25, 3: 0.36}  # the spacing that is aimed at, in units of the local width
GROWTH = 1.3  # of the spacing outside the cells
TAPS, PARTS = 8, 32  # Nodes are smoothed over so many on each side, and tabulated at so many points between two.

_BLUR = np.exp(-np.square((np.arange(-TAPS, TAPS + 2)[:, None] - np.arange(PARTS) / PARTS) / 1.3) / 2)
_BLUR /= _BLUR.sum(0)


class Line:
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
