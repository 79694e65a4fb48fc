"""The known flow as a layer."""

from surrogate.kernel.language.symbols import Value
from surrogate.krnet.layers.layer import Coefficients, Layer, Point, Preimage
from surrogate.physics import ambient
from surrogate.physics.ambient import Flow


class Advection(Layer):
    """x_1 = z_1 + A t u(z_2, ...): the additive coupling that solves advection by a parallel flow exactly.

    It holds for every value of the flow's numbers, which is what lets a model extrapolate.
    """

    def __init__(self, flow: Flow, t: Value) -> None:
        self.flow, self.distance = flow, flow.A * t

    def forward(self, z: Point, coefficients: Coefficients) -> Point:
        return [z[0] + self.distance * ambient.speed(self.flow, z[1:]), *z[1:]]

    def inverse(self, x: Point, coefficients: Coefficients) -> Preimage:
        return Preimage([x[0] - self.distance * ambient.speed(self.flow, x[1:]), *x[1:]])
