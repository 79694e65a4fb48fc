"""The couplings that can move a small patch of cells and leave the rest of their line alone."""

import numpy as np

from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.symbols import Value
from surrogate.krnet import spline
from surrogate.krnet.layers.coupling import Condition
from surrogate.krnet.layers.layer import Coefficients, Layer, Point, Preimage, replaced
from surrogate.krnet.mirror import reversed_knots, reversed_lines

LOG_SLOPE_LIMIT, NEWTON_STEPS = 2.0, 3


class Warp(Layer):
    """z = F(x, y) along one axis, for a cubic spline F in two variables that increases with x.

    The coefficients are the logarithms of its slopes between knots, line by line. The knots span [-reach, reach] in
    both variables. Beyond, F has slope 1 in x and is constant in the `given` y. Each line's knots have the mean 0.
    With several `moved` axes, x is the distance from their origin, and F is odd.
    """

    def __init__(self, given: Condition, moved: list[int], knots: int, reach: float) -> None:
        self.given, self.moved, self.lines, self.reach = given, moved, knots, reach
        self.cells, self.step = knots - 1, 2 * reach / (knots - 1)
        sums = np.triu(np.ones((knots - 3, knots + 2)), 3)
        sums -= sums.mean(1, keepdims=True)
        self._sums = sums if len(moved) == 1 else (sums + sums[::-1])[: (knots - 2) // 2]
        if len(moved) > 1 and knots % 2 == 0:
            self._sums[-1] /= 2  # The middle slope is its own mirror image.
        self.smooth, self.size = (len(self._sums),) * knots, len(self._sums) * knots

    def forward(self, z: Point, coefficients: Coefficients) -> Point:
        level, line = self._coordinate(z), self._line(z, coefficients)
        cell = line.search(self.cells, level)
        cubic = line(cell)
        inside = s.clip(level, cubic[0], sum(cubic))  # Only beyond the knots does that move it.
        x = (cell + spline.solve(cubic, inside, NEWTON_STEPS)) * self.step - self.reach
        return self._moved(z, level, x + (level - inside)).z

    def inverse(self, x: Point, coefficients: Coefficients) -> Preimage:
        start = self._coordinate(x)
        position = start / self.step + self.cells / 2
        inside = s.clip(position, 0, self.cells)
        cell, u = spline.locate(inside, self.cells)
        c = self._line(x, coefficients)(cell)
        z, factor, _ = self._moved(x, start, s.horner(c, u) + (position - inside) * self.step)
        return Preimage(z, factor * spline.slope(c, u) / self.step)

    def mirrored(self, value: Value) -> Value:
        return reversed_lines(value, self.lines) if self.moved == [0] else reversed_knots(value, len(self._sums))

    def _coordinate(self, point: Point) -> Value:
        """The distance is kept from 0, where F(x) / x would lose its digits and is all but constant."""
        own = [point[axis] for axis in self.moved]
        return own[0] if len(own) == 1 else s.sqrt(s.maximum(s.dot(own, own), (0.02 * self.step) ** 2))

    def _moved(self, point: Point, old: Value, new: Value) -> Preimage:
        if len(self.moved) == 1:
            return Preimage(replaced(point, self.moved, [new]))
        ratio = new / old
        return Preimage(
            replaced(point, self.moved, [point[k] * ratio for k in self.moved]), ratio ** (len(self.moved) - 1)
        )

    def _line(self, point: Point, coefficients: Coefficients) -> spline.Cubics:
        """F along the point's line."""
        (count, length), rows = self._sums.shape, self.lines - 3
        rises = s.exp(LOG_SLOPE_LIMIT * s.tanh(coefficients.value / LOG_SLOPE_LIMIT)) - 1
        even = np.tile(np.arange(length) - (length - 1) / 2, self.lines)
        knots = s.matmul(rises, self.step * self._sums.ravel(), count) + self.step * even
        return spline.section(knots, length, s.clip(self.given(point) * (rows / 2 / self.reach) + rows / 2, 0, rows))
