"""A product mesh that follows the density of one query: fine at its edges and cores, and ever coarser outside."""

import math
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from surrogate.derived import summits
from surrogate.derived.line import BoundedLine, Line
from surrogate.errors import InputError
from surrogate.physics.domain import fold
from surrogate.physics.parameters import show
from surrogate.query import ModelLike, Query

PILOT, ANCHORS = 2048, 64  # cells drawn to find the extent, and those of them at which the sharpness is probed
PARTS = {1: 16, 2: 4, 3: 2}  # along each axis of a cell that is averaged
NODES = {1: 20_000, 2: 100_000, 3: 1_000_000}  # about the densities that a fine mesh takes, to bound work by


class Mesh:
    """The `density` at the inner nodes, and the `shares` of the mass there. Outer nodes go `reach` spans further."""

    def __init__(self, model: ModelLike, query: Query, reach: float = 0.0) -> None:
        self.model, self.query, self.problem = model, query, model.problem.at(query)
        self.domain = self.problem.equation.domain
        cells = model.draw(PILOT, query, seed=0).astype(float)
        if not np.isfinite(cells).all():
            raise InputError(f"model {model.name!r} gives no finite cells at {show(query)}", "parameters")
        lows, highs, blur = cells.min(0), cells.max(0), math.sqrt(2 * self.problem.mu * query["t"])
        self.summit = self.climb(cells[self.log_density(cells).argmax()], (highs - lows) / 16, flatness=0.1)
        anchors = np.vstack([self.summit, cells[:ANCHORS]])
        self.widths = self._widths(anchors, highs - lows)
        margins = 0.3 * (highs - lows) + 4 * blur
        self.span = float((highs - lows + margins).max())
        beyond = min(reach * self.span, 25 / math.sqrt(self.problem.decay or 1e-300))
        self.lines: list[Any] = [
            Line(model.dim, places, widths, low, high, margin, beyond)
            if axis.kind == "open"
            else BoundedLine(model.dim, places, widths, axis)
            for axis, places, widths, low, high, margin in zip(
                self.domain, anchors.T, self.widths.T, lows, highs, margins, strict=True
            )
        ]
        self.axes = [line.nodes[line.inner] for line in self.lines]
        steps = [line.weights[line.inner] for line in self.lines]
        # While the edge of a ball is sharper than the mesh, each node takes the average over its cell.
        sharp = any(part.radius for part in self.problem.start) and 3 * blur < max(map(np.median, steps))
        parts = PARTS[model.dim] if sharp else 1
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
