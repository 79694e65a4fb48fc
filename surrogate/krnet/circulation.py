"""Motion that leaves the density as it is."""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from surrogate.kernel.language import calculus
from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.symbols import Value
from surrogate.krnet import spline
from surrogate.krnet.layers.jet import Jet
from surrogate.krnet.layers.layer import Point
from surrogate.krnet.mirror import reversed_lines
from surrogate.physics.domain import Axis


class Circulation:
    """A velocity u = div(p G) / p of the prior's cells, for an antisymmetric matrix field G, so that div(p u) = 0.

    Cells in a shear wind around one another while their density hardly changes. The Lagrangian loss asks for their
    whole velocity; this field supplies the winding, so that the layers need only shape the density. It has no part in
    samples or densities. G is a sum of Gaussian bumps on a grid, with heights from the KRnet's perceptron.
    """

    def __init__(self, dim: int, reach: float, count: int) -> None:
        self.planes, self.grid = list(combinations(range(dim), 2)), np.linspace(-reach, reach, count)
        self.size = len(self.planes) * count**dim

    def __call__(self, z: Point, score: Point, heights: Value) -> Point:
        entries = self.entries(z, heights)
        slopes = calculus.tangents(entries, calculus.axes(z))
        velocity: Point = [0.0] * len(z)
        for k, (i, j) in enumerate(self.planes):
            velocity[i] = velocity[i] + slopes[j][k] + entries[k] * score[j]
            velocity[j] = velocity[j] - slopes[i][k] - entries[k] * score[i]
        return velocity

    def mirrored(self, heights: Value) -> Value:
        """As a layer's."""
        raise NotImplementedError

    def entries(self, z: Point, heights: Value) -> list[Value]:
        """Those of G above its diagonal."""
        each, width = len(self.grid) ** len(z), float(self.grid[1] - self.grid[0])
        return [_bumps(s.part(heights, k * each, each), self.grid, z) * width**2 for k in range(len(self.planes))]


class JetCirculation(Circulation):
    """To first order, diffusion across a jet gives G = -mu A t grad u. Bumps in the jet's frame correct that term.

    `pace` is a time that makes their heights dimensionless.
    """

    def __init__(self, dim: int, reach: float, count: int, jet: Jet, mu: Value, pace: float) -> None:
        super().__init__(dim, reach, count)
        self.jet, self.mu, self.pace, self._plain = jet, mu, pace, self.size
        self.size += (dim - 1) * count**dim

    def mirrored(self, heights: Value) -> Value:
        plain, strained = (reversed_lines(each, len(self.grid)) for each in s.split(heights, self._plain))
        return s.join([-plain, strained])

    def entries(self, z: Point, heights: Value) -> list[Value]:
        entries, count = super().entries(z, heights), len(self.grid)
        grid = np.linspace(-1.2, 1.2, count) * self.jet.unit
        for k, strain in enumerate(self.jet.strains(z)):
            own = s.part(heights, self._plain + k * count ** len(z), count ** len(z))
            entries[k] = entries[k] + self.mu * strain * (self.pace * _bumps(own, grid, self.jet.enter(z)) - 1)
        return entries


class SplineCirculation(Circulation):
    """In 2D, G is a cubic spline with `count` knots a side. They lie closest where the cells are, and reach far beyond.

    In a long shear that follows the winding much better than bumps do.
    """

    def mirrored(self, heights: Value) -> Value:
        return -reversed_lines(heights, len(self.grid))

    def entries(self, z: Point, heights: Value) -> list[Value]:
        cells, middle = len(self.grid) - 3, 0.6 * float(self.grid[-1])
        along, across = (s.clip((0.55 * x / s.sqrt(x * x + middle**2) + 0.5) * cells, 0, cells) for x in z)
        cell, u = spline.locate(along, cells)
        return [s.horner(spline.section(heights, len(self.grid), across)(cell), u) * (middle / 1.5) ** 2]


class BoxCirculation(Circulation):
    """G is a series of `count` waves along each of the `spans`. Its rows vanish at their walls, so none is crossed."""

    def __init__(self, spans: Sequence[Axis], count: int) -> None:
        super().__init__(len(spans), 1, count)
        self.spans, self.area = spans, min(span.length / 2 for span in spans) ** 2

    def entries(self, z: Point, heights: Value) -> list[Value]:
        entries = []
        for plane, own in zip(self.planes, s.split(heights, self.size // len(self.planes)), strict=True):
            for axis, (span, x) in enumerate(zip(self.spans, z, strict=True)):
                own = s.matmul(own, self._waves(span, x, vanishing=axis in plane), len(self.grid))
            entries.append(own * self.area)
        return entries

    def _waves(self, span: Axis, x: Value, vanishing: bool) -> Value:
        """Shorter waves get smaller heights, so that all have slopes of one size."""
        k = np.arange(len(self.grid))
        phases: Value
        if span.kind == "periodic":
            halves, phases = 2 * ((k + 1) // 2), (1 - k % 2) * math.pi / 2
        else:
            halves, phases = k + vanishing, (not vanishing) * math.pi / 2
        x = s.clip(x, span.low, span.high) if span.kind == "open" else x
        return s.sin((x - span.low) * (halves * math.pi / span.length) + phases) / np.maximum(halves, 1)


def _bumps(heights: Value, grid: np.ndarray, point: Point) -> Value:
    width = float(grid[1] - grid[0])
    for x in point:
        offsets = x / width - grid / width
        heights = s.matmul(heights, s.exp(offsets * offsets * -0.5), len(grid))
    return heights
