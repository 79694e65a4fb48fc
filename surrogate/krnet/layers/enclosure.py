"""The layer that makes a box all there is."""

import math
from collections.abc import Sequence

import numpy as np

from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.symbols import Value
from surrogate.krnet.layers.layer import Coefficients, Layer, Point, Preimage
from surrogate.physics.domain import Axis


class Enclosure(Layer):
    """The identity inside. The density is 0 beyond a wall, and repeats along a periodic axis.

    Every other layer of a box maps it onto itself, so this one only takes up their rounding. A wall's place is
    rounded inwards for samples and outwards for densities, so that in any precision a sample lies inside, and a
    point on a wall has a density.
    """

    def __init__(self, domain: Sequence[Axis]) -> None:
        self.domain = domain

    def forward(self, z: Point, coefficients: Coefficients) -> Point:
        return [
            x if axis.kind == "open" else s.clip(axis.wrap(x), _above(axis.low), -_above(-axis.high))
            for x, axis in zip(z, self.domain, strict=True)
        ]

    def inverse(self, x: Point, coefficients: Coefficients) -> Preimage:
        z, beyond = [], 0.0
        for along, axis in zip(x, self.domain, strict=True):
            if axis.kind == "walls":
                z.append(s.clip(along, -_above(-axis.low), _above(axis.high)))
                beyond = beyond + abs(along - z[-1])
            else:
                z.append(axis.wrap(along))
        return Preimage(z, log=s.if_less(0, beyond, -math.inf, 0))


def _above(number: float) -> Value:
    """The least float32 that is not below a number."""
    near = np.float32(number)
    return float(near if float(near) >= number else np.nextafter(near, np.float32(math.inf)))
