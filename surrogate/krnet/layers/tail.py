"""The coupling that draws a long tail out of a compact head."""

from typing import NamedTuple

from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.symbols import Value
from surrogate.krnet.layers.coupling import Condition
from surrogate.krnet.layers.layer import Coefficients, Layer, Point, Preimage, replaced
from surrogate.krnet.mirror import reversed_knots
from surrogate.krnet.spline import Bound

SOFTNESS = 0.85  # the first width of the head, in units of the start's size
FURTHEST = 24.0  # Cells go no further than e^24 times that width, so that nothing overflows.


class Shape(NamedTuple):
    """z = head + scale width (sinh(power asinh((x - head) / width) + skew) - sinh(skew))."""

    head: Value
    width: Value
    scale: Value
    skew: Value
    power: Value


class Tail(Layer):
    """A sinh-arcsinh map along one axis (Jones and Pewsey, 2009), about a head that stays in place.

    In a long shear the cells on each line have a head as narrow as the start, and a tail tens of times as long. Each
    number of the `Shape` but the width is a constant plus a spline in the `given` variable.
    """

    def __init__(self, given: Condition, moved: int, knots: int, size: float) -> None:
        self.given, self.moved, self.unit = given, moved, size
        self.bounds = Bound(0, 4), Bound(0, 2), Bound(0, 2), Bound(0, 1)
        self.smooth, self.size = (knots,) * 4, 4 * knots + 5

    def forward(self, z: Point, coefficients: Coefficients) -> Point:
        head, width, scale, skew, power = self._shape(z, coefficients)
        angle, _ = arcsinh((z[self.moved] - head) / (scale * width) + _sinh(skew)[0])
        along, _ = _sinh(s.clip((angle - skew) / power, -FURTHEST, FURTHEST))
        return replaced(z, [self.moved], [head + width * along])

    def inverse(self, x: Point, coefficients: Coefficients) -> Preimage:
        head, width, scale, skew, power = self._shape(x, coefficients)
        angle, root = arcsinh((x[self.moved] - head) * (1 / width))
        along, slope = _sinh(s.clip(power * angle + skew, -FURTHEST, FURTHEST))
        z = head + scale * width * (along - _sinh(skew)[0])
        return Preimage(replaced(x, [self.moved], [z]), scale * power * slope / root)

    def mirrored(self, value: Value) -> Value:
        splines, constants = s.part(value, 0, self.size - 5), s.part(value, self.size - 5, 5)
        return s.join([reversed_knots(splines, self.smooth[0]), constants])

    def _shape(self, point: Point, coefficients: Coefficients) -> Shape:
        *constants, width = s.split(s.part(coefficients.value, self.size - 5, 5))
        splines = coefficients.splines(self.given(point))
        head, scale, skew, power = (spline + constant for spline, constant in zip(splines, constants, strict=True))
        width = SOFTNESS * self.unit * s.exp(width)
        return Shape(head * (2**0.5 * self.unit), width, s.exp(scale), skew, s.exp(power * 0.5))


def _sinh(x: Value) -> tuple[Value, Value]:
    """It and its derivative."""
    rising = s.exp(x) * 0.5
    falling = 0.25 / rising
    return rising - falling, rising + falling


def arcsinh(x: Value) -> tuple[Value, Value]:
    """It and the inverse of its derivative. By way of |x|, nothing cancels."""
    root = s.sqrt(x * x + 1)
    angle = s.log(root + abs(x))
    return s.if_less(x, 0, -angle, angle), root
