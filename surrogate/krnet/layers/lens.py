"""The layer that follows cells as they gather in a box, be it in the open, at a wall or in a corner."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.symbols import Value
from surrogate.krnet.layers.layer import Coefficients, Layer, Point, Preimage, replaced
from surrogate.physics.domain import Axis

LOG_GAIN_LIMIT = 3.0
NEWTON_STEPS = 6  # enough for float64 at either limit of the gain
ALONG, ACROSS = 0.9, 1.25  # its first widths, in units of the start's size


class Sightline(NamedTuple):
    """The map of one line, about the centre: (u + lift tanh(u / width) + offset) / length."""

    center: Value
    width: Value
    lift: Value
    offset: Value
    length: Value


class Lens(Layer):
    """Magnifies the `moved` axis about a centre, and the less so the further a line lies from it.

    The coefficients are the logarithms of the gain, of the width along the axis and of the width across it, and then
    the centre's way from `home`, in units of `travel`. Each line is scaled to leave its ends where they are, and on
    a periodic axis those are opposite the centre.
    """

    def __init__(self, domain: Sequence[Axis], moved: int, home: Point, size: float, travel: Sequence[float]) -> None:
        self.domain, self.moved, self.home, self.unit, self.travel = domain, moved, home, size, travel
        self.axis, self.size = domain[moved], 3 + len(domain)

    def forward(self, z: Point, coefficients: Coefficients) -> Point:
        line = self._line(z, coefficients)
        level = self.axis.nearest(z[self.moved] - line.center) * line.length - line.offset
        goal, gain = abs(level) / line.width, line.lift / line.width
        # The map lies between its tangent and its asymptote. From the nearer, Newton's method converges monotonically.
        guesses = goal / (1 + gain), goal - gain
        u = s.if_less(gain, 0, s.minimum(*guesses), s.maximum(*guesses))
        for _ in range(NEWTON_STEPS):
            bend = s.tanh(u)
            u = u - (u + gain * bend - goal) / (1 + gain * (1 - bend * bend))
        return replaced(z, [self.moved], [line.center + line.width * s.if_less(level, 0, -u, u)])

    def inverse(self, x: Point, coefficients: Coefficients) -> Preimage:
        line = self._line(x, coefficients)
        u = self.axis.nearest(x[self.moved] - line.center)
        bend, shrink = s.tanh(u * (1 / line.width)), 1 / line.length
        z = line.center + (u + line.lift * bend + line.offset) * shrink
        slope = 1 + line.lift * (1 / line.width) * (1 - bend * bend)
        return Preimage(replaced(x, [self.moved], [z]), slope * shrink)

    def _line(self, point: Point, coefficients: Coefficients) -> Sightline:
        gain, along, across, *moves = s.split(coefficients.value)
        center = [home + move * unit for home, move, unit in zip(self.home, moves, self.travel, strict=True)]
        gaps = [_chord(axis, x - middle) for axis, x, middle in zip(self.domain, point, center, strict=True)]
        del gaps[self.moved]
        fading = 1 + s.dot(gaps, gaps) * (s.exp(-2 * across) / (ACROSS * self.unit) ** 2)
        width = ALONG * self.unit * s.exp(along)
        lift = width * (s.exp(LOG_GAIN_LIMIT * s.tanh(gain / LOG_GAIN_LIMIT) / fading) - 1)
        axis, middle = self.axis, center[self.moved]
        if axis.kind == "open":
            return Sightline(middle, width, lift, 0.0, 1.0)
        low = axis.low - middle if axis.kind == "walls" else -axis.length / 2
        first = s.tanh(low / width)
        rise = (s.tanh((low + axis.length) / width) - first) / axis.length
        return Sightline(middle, width, lift, lift * (low * rise - first), 1 + lift * rise)


def _chord(axis: Axis, gap: Value) -> Value:
    """A gap as a length whose square is smooth all around a periodic axis."""
    radius = axis.length / math.pi
    return radius * s.sin(gap / radius) if axis.kind == "periodic" else gap
