"""The layer that gathers cells into a core of any width, wherever it moves."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.symbols import Value
from surrogate.krnet.layers.layer import Coefficients, Layer, Point, Preimage

TRAVEL = 0.42  # of the centre for a coefficient of 1, in units of the start's size


class Zoom(NamedTuple):
    """The squared radius from which cells are first drawn in, and the share of that at which their core levels off."""

    reach: float
    floor: float


class Core(Layer):
    """Some zooms about one centre, each |z|^2 = r^2 (r^2 + a) / (r^2 + b).

    In an even density one makes the profile 1 / (1 + r^2 / b)^2, which is that of a collapse in 2D, from the cells
    within sqrt(a). In a collapse b falls steadily, and then levels off within a moment. So b / a is the positive
    branch of a hyperbola in a coefficient, which can pass through the collapse as a smooth clock.

    The coefficients move the centre from `home`. Each zoom then has log a, its clock, and the logarithm of its floor.
    """

    def __init__(self, home: Point, size: float, zooms: Sequence[Zoom], unit: float = 1.0) -> None:
        self.home, self.travel, self.zooms, self.unit = home, TRAVEL * size, zooms, unit
        self.size = len(home) + 3 * len(zooms)

    def forward(self, z: Point, coefficients: Coefficients) -> Point:
        center, y, square = self._polar(z, coefficients)
        gain: Value = 1.0
        for a, b in reversed(self._areas(coefficients)):
            # r^2 / |z|^2 is the positive root of a quadratic, written so that nothing cancels.
            gap = a - square
            root = s.sqrt(gap * gap + 4 * b * square) + abs(gap)
            ratio = s.if_less(0, gap, 2 * b / root, root / (2 * s.maximum(square, a)))
            square, gain = square * ratio, gain * ratio
        return [middle + x * s.sqrt(gain) for middle, x in zip(center, y, strict=True)]

    def inverse(self, x: Point, coefficients: Coefficients) -> Preimage:
        center, y, square = self._polar(x, coefficients)
        gain: Value = 1.0
        factor: Value = 1.0
        for a, b in self._areas(coefficients):
            inverse = 1 / (square + b)
            ratio = (square + a) * inverse
            square, gain, factor = square * ratio, gain * ratio, factor * (1 + (a - b) * b * inverse * inverse)
        z = [middle + along * s.sqrt(gain) for middle, along in zip(center, y, strict=True)]
        return Preimage(z, factor * s.sqrt(gain) ** (len(x) - 2))

    def mirrored(self, value: Value) -> Value:
        return value * np.where(np.arange(self.size) == 1, -1.0, 1.0)

    def _polar(self, point: Point, coefficients: Coefficients) -> tuple[Point, Point, Value]:
        """The centre, the point as seen from it, and its squared distance in `unit`s, whose square must fit float32."""
        moves = s.split(s.part(coefficients.value, 0, len(point)))
        center = [home + move * self.travel for home, move in zip(self.home, moves, strict=True)]
        y = [a - b for a, b in zip(point, center, strict=True)]
        plain = [a * (1 / self.unit) for a in y]
        return center, y, s.minimum(s.dot(plain, plain), 1e16)

    def _areas(self, coefficients: Coefficients) -> list[tuple[Value, Value]]:
        """a and b of each zoom. b / a solves (b / a)^2 - u b / a = floor^2, which makes it 1 at the clock's zero."""
        areas = []
        for k, zoom in enumerate(self.zooms):
            reach, clock, floor = s.split(s.part(coefficients.value, len(self.home) + 3 * k, 3))
            a, product = zoom.reach / self.unit**2 * s.exp(reach), zoom.floor**2 * s.exp(2 * floor)
            u = 1 - product - clock
            root = s.sqrt(u * u + 4 * product) + abs(u)
            areas.append((a, a * s.if_less(u, 0, 2 * product / root, root / 2)))
        return areas
