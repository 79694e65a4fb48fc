"""The nonlinear layer that follows a collapsing core."""

import math

import numpy as np

from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.symbols import Value
from surrogate.krnet import spline
from surrogate.krnet.layers.layer import Coefficients, Layer, Point, Preimage

NEWTON_STEPS = 6
LOG_SLOPE_LIMIT = 24.0


class Radial(Layer):
    """log |z - c| = G(log |x - c|) about a centre c, where G is an increasing cubic spline.

    The coefficients are the logarithms of G's slopes, its offset at the outer end, and, for a `mobile` layer, the
    displacement of c in some `unit`. G has slope 1 inside `inner` and beyond `outer`. It is summed from the outside in,
    so a core that is too small to resolve cannot disturb the cells around it.
    """

    def __init__(self, center: Point, inner: float, outer: float, knots: int, mobile: bool, unit: float = 1.0) -> None:
        self.center, self.knots, self.mobile, self.unit = center, knots, mobile, unit
        self.low, self.high, self.cells = math.log(inner), math.log(outer), knots + 2
        self.step = (self.high - self.low) / self.cells
        self.smooth, self.size = (knots,), knots + 1 + mobile * len(center)

    def forward(self, z: Point, coefficients: Coefficients) -> Point:
        tables, top = self._tables(coefficients)
        center, y, level = self._polar(z, coefficients)
        level = s.clip(level, s.part(tables[0], 0), top)
        position = spline.invert(spline.Cubics(tables), self.cells, level, NEWTON_STEPS)
        return _stretched(center, y, position * self.step + self.low - level)

    def inverse(self, x: Point, coefficients: Coefficients) -> Preimage:
        center, y, level = self._polar(x, coefficients)
        level = s.clip(level, self.low, self.high)
        cell, u = spline.locate(s.maximum((level - self.low) / self.step, 0), self.cells)
        c = [s.take(table, cell) for table in self._tables(coefficients)[0]]
        gain = s.horner(c, u) - level
        return Preimage(_stretched(center, y, gain), log=len(x) * gain + s.log(spline.slope(c, u) / self.step))

    def _polar(self, point: Point, coefficients: Coefficients) -> tuple[Point, Point, Value]:
        """The centre, the point as seen from it, and the logarithm of its distance."""
        moves = [s.part(coefficients.value, self.knots + 1 + k) if self.mobile else 0.0 for k in range(len(point))]
        center = [move * self.unit + home for move, home in zip(moves, self.center, strict=True)]
        y = [a - b for a, b in zip(point, center, strict=True)]
        plain = [a * (1 / self.unit) for a in y]  # In any units, the derivatives must fit float32.
        return center, y, s.log(s.clip(s.dot(plain, plain), 1e-30, 1e30)) / 2 + math.log(self.unit)

    def _tables(self, coefficients: Coefficients) -> tuple[list[Value], Value]:
        """The power coefficients of G on each cell, and its last value. Made from rises, small slopes stay exact."""
        slopes = s.exp(LOG_SLOPE_LIMIT * s.tanh(s.part(coefficients.value, 0, self.knots) / LOG_SLOPE_LIMIT))
        rises = s.join([np.ones(2), slopes, np.ones(2)]) * self.step
        a, b, c = (s.part(rises, shift, self.cells) for shift in range(3))
        top = s.part(coefficients.value, self.knots) + self.high
        starts = top - s.matmul((a + 4 * b + c) / 6, np.tri(self.cells).ravel(), self.cells)
        return [starts, (a + b) / 2, (b - a) / 2, (a + c - 2 * b) / 6], top


def _stretched(center: Point, y: Point, gain: Value) -> Point:
    return [a * s.exp(gain) + b for a, b in zip(y, center, strict=True)]
