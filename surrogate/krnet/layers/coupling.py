"""KRnet's bounded affine couplings (Tang, Wan and Liao, 2020):

z_2 = x_2 (1 + alpha tanh s(x_1, t, a)) + beta tanh b(x_1, t, a),    z_1 = x_1.
"""

import math
from collections.abc import Callable

import numpy as np

from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.symbols import Value
from surrogate.krnet.layers.layer import Coefficients, Layer, Point, Preimage, replaced
from surrogate.krnet.mirror import reversed_knots
from surrogate.krnet.network import swish
from surrogate.krnet.spline import Bound

ALPHA = 0.6

Condition = Callable[[Point], Value]  # one number from the coordinates that a layer leaves alone


class Coupling(Layer):
    """Scales and shifts the `moved` coordinates by functions of the others."""

    moved: list[int]

    def affine(self, point: Point, coefficients: Coefficients) -> list[Value]:
        """The scale of each moved coordinate, and then the shift of each."""
        raise NotImplementedError

    def forward(self, z: Point, coefficients: Coefficients) -> Point:
        return replaced(
            z, self.moved, [(z[axis] - shift) / scale for axis, scale, shift in self._maps(z, coefficients)]
        )

    def inverse(self, x: Point, coefficients: Coefficients) -> Preimage:
        maps = self._maps(x, coefficients)
        z = replaced(x, self.moved, [x[axis] * scale + shift for axis, scale, shift in maps])
        return Preimage(z, math.prod(scale for _, scale, _ in maps))

    def _maps(self, point: Point, coefficients: Coefficients) -> list[tuple[int, Value, Value]]:
        functions = self.affine(point, coefficients)
        return list(zip(self.moved, functions, functions[len(self.moved) :], strict=False))


class SplineCoupling(Coupling):
    """A coupling whose network is a B-spline layer in one variable, times the perceptron's features of (t, a)."""

    def __init__(self, given: Condition, moved: list[int], knots: int, reach: float) -> None:
        self.given, self.moved = given, moved
        self.bounds = (Bound(1, ALPHA),) * len(moved) + (Bound(0, reach),) * len(moved)
        self.smooth, self.size = (knots,) * len(self.bounds), knots * len(self.bounds)

    def affine(self, point: Point, coefficients: Coefficients) -> list[Value]:
        return coefficients.splines(self.given(point))

    def mirrored(self, value: Value) -> Value:
        knots = self.size // 2
        return reversed_knots(value, knots) if self.moved == [0] else value * np.repeat([1.0, -1.0], knots)


class DenseCoupling(Coupling):
    """The paper's coupling, with a perceptron of (x_1, t, a) at every point. Its coefficients are its weights."""

    def __init__(self, given: list[int], moved: list[int], width: int, inputs: Value) -> None:
        self.given, self.moved, self.inputs = given, moved, inputs
        self.shapes: dict[str, tuple[int, ...]] = {"log_beta": (len(moved), 1, 1)}
        sizes = {"hidden.first": (width, len(given) + s.size_of(inputs)), "hidden.second": (width, width)}
        for name, shape in (sizes | {"output": (2 * len(moved), width)}).items():
            self.shapes |= {f"{name}.weight": shape, f"{name}.bias": shape[:1]}
        self.size = sum(map(math.prod, self.shapes.values()))

    def affine(self, point: Point, coefficients: Coefficients) -> list[Value]:
        weights, start = {}, 0
        for name, shape in self.shapes.items():
            weights[name], start = s.part(coefficients.value, start, math.prod(shape)), start + math.prod(shape)

        def linear(name: str, x: Value) -> Value:
            return s.matmul(weights[f"{name}.weight"], x, s.size_of(x)) + weights[f"{name}.bias"]

        hidden = swish(linear("hidden.first", s.join([*(point[axis] for axis in self.given), self.inputs])))
        scales, shifts = s.split(s.tanh(linear("output", swish(linear("hidden.second", hidden)))), len(self.moved))
        return s.split(1 + ALPHA * scales) + s.split(s.exp(weights["log_beta"]) * shifts)
