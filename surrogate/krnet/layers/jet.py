"""What is known about a jet, for the layers of a family in which it moves and changes its width.

The features that shear makes stay in place in the jet's own frame, and their strength goes with the strain. Layers
that work in those terms need far less from the networks than ones that must learn every position of the jet.
"""

import numpy as np

from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.symbols import Value
from surrogate.krnet.layers.layer import Coefficients, Layer, Point, Preimage
from surrogate.krnet.mirror import reversed_knots
from surrogate.krnet.spline import Bound
from surrogate.physics import ambient
from surrogate.physics.ambient import Flow


class Jet:
    """The shear flow up to time t, for points that are measured from `origin`. In its frame, its width is `unit`."""

    def __init__(self, flow: Flow, t: Value, origin: Point, unit: float) -> None:
        self.flow, self.distance, self.origin, self.unit = flow, flow.A * t, origin, unit
        self.axis = [flow.offset - origin[1], *(-z for z in origin[2:])]

    def shift(self, across: Point) -> Value:
        """A t u."""
        place = [a + b for a, b in zip(across, self.origin[1:], strict=True)]
        return self.distance * ambient.speed(self.flow, place)

    def strains(self, point: Point) -> Point:
        """A t grad u, across the jet."""
        factor = self.shift(point[1:]) * (-2 / self.flow.width**2)
        return [factor * (a - b) for a, b in zip(point[1:], self.axis, strict=True)]

    def enter(self, point: Point) -> Point:
        return [point[0], *((a - b) * (self.unit / self.flow.width) for a, b in zip(point[1:], self.axis, strict=True))]

    def leave(self, point: Point) -> Point:
        return [point[0], *(a * (self.flow.width / self.unit) + b for a, b in zip(point[1:], self.axis, strict=True))]


class JetFrame(Layer):
    """A change into the jet's frame, or else back out of it."""

    def __init__(self, jet: Jet, into: bool) -> None:
        self.there, self.back = (jet.enter, jet.leave) if into else (jet.leave, jet.enter)
        self.log = len(jet.axis) * s.log(jet.unit / jet.flow.width) * (1 if into else -1)

    def forward(self, z: Point, coefficients: Coefficients) -> Point:
        return self.back(z)

    def inverse(self, x: Point, coefficients: Coefficients) -> Preimage:
        return Preimage(self.there(x), log=self.log)


class MidwayAdvection(Layer):
    """x_1 = z_1 + g A t u(y + m): advection at the speed of the place where the cells at y were halfway through.

    Diffusion and attraction set that place, so the splines m and g hardly depend on the jet. In 3D they are functions
    of the distance from the centroid's line, and m is a share of it.
    """

    def __init__(self, jet: Jet, knots: int, reach: float) -> None:
        self.jet, self.reach = jet, reach
        self.bounds = Bound(0, reach / 2 if len(jet.axis) == 1 else 0.9), Bound(1, 0.6)
        self.smooth, self.size = (knots, knots), 2 * knots

    def forward(self, z: Point, coefficients: Coefficients) -> Point:
        return [z[0] + self._shift(z[1:], coefficients), *z[1:]]

    def inverse(self, x: Point, coefficients: Coefficients) -> Preimage:
        return Preimage([x[0] - self._shift(x[1:], coefficients), *x[1:]])

    def mirrored(self, value: Value) -> Value:
        knots = self.size // 2
        return reversed_knots(value, knots) * np.repeat([-1.0, 1.0], knots)

    def _shift(self, across: Point, coefficients: Coefficients) -> Value:
        move, gain = coefficients.splines(crosswise(across, self.reach, self.reach))
        return gain * self.jet.shift([across[0] + move] if len(across) == 1 else [a + a * move for a in across])


def crosswise(across: Point, largest: float, reach: float) -> Value:
    """One number in about [-reach, reach] for a vector of length up to `largest`: its one entry, or else its length.

    The length is rounded off at 0, so that a spline in it is smooth there.
    """
    if len(across) == 1:
        return across[0] * (reach / largest)
    return (s.sqrt(s.dot(across, across) + (0.22 * largest) ** 2) * (2.2 / largest) - 2.2 * 0.22 - 1) * reach
