"""The linear layers."""

import numpy as np

from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.symbols import Value
from surrogate.krnet.layers.layer import Coefficients, Layer, Point, Preimage


class Rotation(Layer):
    """A fixed change of axes, z = Q x. Couplings along one set of axes are poor at radial maps."""

    def __init__(self, matrix: np.ndarray) -> None:
        self.matrix = np.where(abs(matrix) < 1e-14, 0, matrix)

    def forward(self, z: Point, coefficients: Coefficients) -> Point:
        return [s.dot(z, row) for row in self.matrix.T.tolist()]

    def inverse(self, x: Point, coefficients: Coefficients) -> Preimage:
        return Preimage([s.dot(x, row) for row in self.matrix.tolist()])


class Centering(Layer):
    """A change of origin, z = x - origin."""

    def __init__(self, origin: Point) -> None:
        self.origin = origin

    def forward(self, z: Point, coefficients: Coefficients) -> Point:
        return [a + b for a, b in zip(z, self.origin, strict=True)]

    def inverse(self, x: Point, coefficients: Coefficients) -> Preimage:
        return Preimage([a - b for a, b in zip(x, self.origin, strict=True)])


class ScaleBias(Layer):
    """z = e^s x + b unit, coordinate by coordinate."""

    def __init__(self, dim: int, unit: float = 1.0) -> None:
        self.dim, self.unit, self.size = dim, unit, 2 * dim

    def forward(self, z: Point, coefficients: Coefficients) -> Point:
        logs, shifts = s.split(coefficients.value, self.dim)
        return [
            (a - b) * scale for a, b, scale in zip(z, s.split(shifts * self.unit), s.split(s.exp(-logs)), strict=True)
        ]

    def inverse(self, x: Point, coefficients: Coefficients) -> Preimage:
        logs, shifts = s.split(coefficients.value, self.dim)
        z = [a * scale + b for a, b, scale in zip(x, s.split(shifts * self.unit), s.split(s.exp(logs)), strict=True)]
        return Preimage(z, log=s.total(logs))

    def mirrored(self, value: Value) -> Value:
        return value * np.array([1.0, 1.0, 1.0, -1.0])
