"""The coupling that can soften one edge of a cloud and leave the rest of it alone."""

from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.symbols import Value
from surrogate.krnet.layers.coupling import Condition
from surrogate.krnet.layers.layer import Coefficients, Layer, Point, Preimage, replaced
from surrogate.krnet.mirror import reversed_knots
from surrogate.krnet.spline import Bound

STEEPEST = 0.9


class Bend(Layer):
    """z = x + e (sqrt((x - m)^2 + h^2) - h) along one axis: a hyperbola with the slopes 1 - e and 1 + e.

    The slant e and the corner m are splines in the `given` variable, and the last coefficient sets the softness h.
    Diffusion across a jet gives the cells on each line a sharp edge at one end and a long tail at the other, which
    no affine map of the line can make.
    """

    def __init__(self, given: Condition, moved: int, knots: int, reach: float) -> None:
        self.given, self.moved, self.softness = given, moved, 0.2 * reach
        self.bounds = Bound(0, STEEPEST), Bound(0, 2 * reach)
        self.smooth, self.size = (knots, knots), 2 * knots + 1

    def forward(self, z: Point, coefficients: Coefficients) -> Point:
        e, m, h = self._shape(z, coefficients)
        w, q = z[self.moved] - m + e * h, 1 - e * e
        return replaced(z, [self.moved], [m + (w - e * s.sqrt(w * w + h * h * q)) / q])

    def inverse(self, x: Point, coefficients: Coefficients) -> Preimage:
        e, m, h = self._shape(x, coefficients)
        u = x[self.moved] - m
        root = s.sqrt(u * u + h * h)
        return Preimage(replaced(x, [self.moved], [x[self.moved] + e * (root - h)]), 1 + e * u / root)

    def mirrored(self, value: Value) -> Value:
        """For a `given` variable that changes its sign, as a jet's strain does."""
        knots = self.size // 2
        return s.join([reversed_knots(s.part(value, 0, 2 * knots), knots), s.part(value, 2 * knots)])

    def _shape(self, point: Point, coefficients: Coefficients) -> list[Value]:
        softness = self.softness * s.exp(2 * s.tanh(s.part(coefficients.value, self.size - 1)))
        return [*coefficients.splines(self.given(point)), softness]
