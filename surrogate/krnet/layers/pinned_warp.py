"""The warp of a box."""

from collections.abc import Sequence

import numpy as np

from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.symbols import Value
from surrogate.krnet import spline
from surrogate.krnet.layers.layer import Coefficients, Layer, Point, Preimage, replaced
from surrogate.physics.domain import Axis

LOG_SLOPE_LIMIT, NEWTON_STEPS = 3.0, 4


class PinnedWarp(Layer):
    """z = F(x, y) along the `moved` axis, for a cubic spline F that increases with x and keeps each line's ends.

    `spans` are the parts of the axes that the knots cover. Beyond one that is open, F is the identity in x and
    constant in the `given` y. The coefficients are the logarithms of the slopes between knots, line by line. Around a
    periodic span, the last slopes or lines are the first ones again. In 1D nothing is given, and there is one line.
    """

    def __init__(self, spans: Sequence[Axis], moved: int, given: int | None, knots: int) -> None:
        self.moved, self.given, self.along, self.spans = moved, given, spans[moved], spans
        self.knots, self.cells = knots, knots - 3
        self.slopes = self.cells if self.along.kind == "periodic" else knots - 1
        self.lines = 1 if given is None else self.cells if spans[given].kind == "periodic" else knots
        self.smooth, self.size = (self.slopes,) * self.lines, self.slopes * self.lines

    def forward(self, z: Point, coefficients: Coefficients) -> Point:
        level = self._position(self.along, z[self.moved])
        inside = s.clip(level, 0, self.cells)
        position = spline.invert(self._line(z, coefficients), self.cells, inside, NEWTON_STEPS)
        return self._moved(z, position - inside)

    def inverse(self, x: Point, coefficients: Coefficients) -> Preimage:
        position = self._position(self.along, x[self.moved])
        # Elsewhere only rounding passes an end, and clipping that would leave no derivative.
        inside = s.clip(position, 0, self.cells) if self.along.kind == "open" else position
        cell = s.clip(s.floor(inside), 0, self.cells - 1)
        cubic, u = self._line(x, coefficients)(cell), inside - cell
        slope = spline.slope(cubic, u)
        if self.along.kind == "open":
            slope = s.if_less(0, abs(position - inside), 1, slope)
        return Preimage(self._moved(x, s.horner(cubic, u) - inside), slope)

    def _position(self, span: Axis, x: Value) -> Value:
        """A coordinate, counted in cells."""
        return (span.wrap(x) - span.low) * (self.cells / span.length)

    def _moved(self, point: Point, cells: Value) -> Point:
        return replaced(point, [self.moved], [point[self.moved] + cells * (self.along.length / self.cells)])

    def _line(self, point: Point, coefficients: Coefficients) -> spline.Cubics:
        """Each line's knots are sums of its slopes, scaled so that its spline runs from 0 to `cells`."""
        rises = s.exp(LOG_SLOPE_LIMIT * s.tanh(coefficients.value / LOG_SLOPE_LIMIT))
        if self.lines == self.cells:
            rises = s.join([rises, s.part(rises, 0, 3 * self.slopes)])
        repeats = np.eye(self.slopes)[:, np.arange(self.knots - 1) % self.slopes]
        sums = repeats @ np.triu(np.ones((self.knots - 1, self.knots)), 1)
        first, last = (sums[:, at : at + 3] @ [1, 4, 1] / 6 for at in (0, self.cells))
        heights = s.matmul(rises, (sums - first[:, None]).ravel(), self.slopes)
        totals = s.matmul(rises, np.repeat(last - first, self.knots) / self.cells, self.slopes)
        if self.given is None:
            return spline.curve(heights / totals)
        across = s.clip(self._position(self.spans[self.given], point[self.given]), 0, self.cells)
        return spline.section(heights / totals, self.knots, across)
