"""The coupling that moves cells along one axis of a box."""

from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.symbols import Value
from surrogate.krnet.layers.coupling import Condition
from surrogate.krnet.layers.layer import Coefficients, Layer, Point, Preimage, replaced
from surrogate.krnet.spline import Bound
from surrogate.physics.domain import Axis


class Slide(Layer):
    """A shift that is a constant plus a spline in any `given` variable, both in units of `travel`.

    Between walls it adds to the logit of the place, so it is that shift in the middle and none at the walls. Along an
    open axis, one more coefficient scales the cells about `home`.
    """

    def __init__(self, axis: Axis, moved: int, given: Condition | None, knots: int, travel: float, home: Value) -> None:
        self.axis, self.moved, self.given, self.travel, self.home = axis, moved, given, travel, home
        self.knots = knots if given else 0
        self.size = self.knots + 1 + (axis.kind == "open")
        if given:
            self.bounds, self.smooth = (Bound(0, 1),), (knots,)

    def forward(self, z: Point, coefficients: Coefficients) -> Point:
        x, _ = self._shifted(z[self.moved], -self._shift(z, coefficients))
        if self.axis.kind == "open":
            x = (x - self.home) / self._scale(coefficients) + self.home
        return replaced(z, [self.moved], [x])

    def inverse(self, x: Point, coefficients: Coefficients) -> Preimage:
        along, log = x[self.moved], 0.0
        if self.axis.kind == "open":
            along = (along - self.home) * self._scale(coefficients) + self.home
            log = s.part(coefficients.value, self.knots + 1)
        z, factor = self._shifted(along, self._shift(x, coefficients))
        return Preimage(replaced(x, [self.moved], [z]), factor, log)

    def _shift(self, point: Point, coefficients: Coefficients) -> Value:
        (varying,) = coefficients.splines(self.given(point)) if self.given else (0.0,)
        return (varying + s.part(coefficients.value, self.knots)) * self.travel

    def _scale(self, coefficients: Coefficients) -> Value:
        return s.exp(s.part(coefficients.value, self.knots + 1))

    def _shifted(self, x: Value, shift: Value) -> tuple[Value, Value]:
        """The new place, and its derivative in the old."""
        if self.axis.kind != "walls":
            return x + shift, 1.0
        odds = s.exp(shift * (4 / self.axis.length))
        share = (x - self.axis.low) / self.axis.length
        shrink = 1 / (1 + share * (odds - 1))
        return x + (self.axis.high - x) * share * (odds - 1) * shrink, odds * shrink * shrink
