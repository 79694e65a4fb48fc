"""The layer that carries a model far past its trained amplitudes."""

from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.symbols import Value
from surrogate.krnet.layers.layer import Coefficients, Layer, Point, Preimage
from surrogate.physics import ambient
from surrogate.physics.ambient import Flow

SHARE = 0.65  # of a cell's further travel that follows from how far it has come, and not from its present speed


class Stretch(Layer):
    """From the cells at the amplitude of `flow` to those at 1 + `excess` times it. With no excess it is the identity.

    Once a parallel flow has carried the cells many times their own extent, each one's travel is proportional to A.
    It is estimated from the speed where the cell is, and from how far it lies past the `origin`. A jet carries nothing
    upstream, so there that distance passes smoothly to zero, over the length `softness`.
    """

    def __init__(self, flow: Flow, t: Value, excess: Value, origin: Value, softness: float) -> None:
        self.flow, self.origin, self.distance = flow, origin, (1 - SHARE) * excess * flow.A * t
        self.excess, self.h, self.gain = excess, softness, SHARE * excess
        self.bend = self.gain / 2 if flow.kind == "shear" else 0.0

    def forward(self, z: Point, coefficients: Coefficients) -> Point:
        u = z[0] - self.origin
        further = (self.gain - self.bend) * u + self.bend * s.sqrt(u * u + self.h**2)
        x = z[0] + further + self.distance * ambient.speed(self.flow, z[1:])
        return [self._if_any(x, z[0]), *z[1:]]

    def inverse(self, x: Point, coefficients: Coefficients) -> Preimage:
        w = x[0] - self.distance * ambient.speed(self.flow, x[1:]) - self.origin
        slope = 1 + self.gain - self.bend
        product = slope * slope - self.bend * self.bend  # of the hyperbola's two slopes
        a, b, root = slope / product, self.bend / product, s.sqrt(w * w + self.h**2 * product)
        z, factor = a * w - b * root + self.origin, a - b * (w / root)
        return Preimage([self._if_any(z, x[0]), *x[1:]], self._if_any(factor, 1.0))

    def _if_any(self, stretched: Value, plain: Value) -> Value:
        """They are the same where there is no excess, but so compiled code skips the work."""
        return s.if_less(0, self.excess, stretched, plain)
