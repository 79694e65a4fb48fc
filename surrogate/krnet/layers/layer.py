"""What every layer is."""

from typing import NamedTuple

from surrogate.kernel.language.symbols import Value
from surrogate.krnet.spline import Bound, Splines

Point = list[Value]  # its coordinates


class Coefficients(NamedTuple):
    """A layer's part of a query's coefficients, and the splines that some of them make."""

    value: Value
    splines: Splines


class Preimage(NamedTuple):
    """A point nearer the prior, with det dz/dx = factor exp(log). Logarithms are slow, so layers' factors share one."""

    z: Point
    factor: Value = 1.0
    log: Value = 0.0


class Layer:
    """A bijection that takes `size` coefficients from the KRnet's perceptron, and is the identity when they are zero.

    Its first coefficients are the knots of one spline for each of its `bounds`. `smooth` gives the lengths of the runs
    of coefficients, from the first, on which a small penalty settles the knots that no cell visits.
    """

    size = 0
    bounds: tuple[Bound, ...] = ()
    smooth: tuple[int, ...] = ()

    def forward(self, z: Point, coefficients: Coefficients) -> Point:
        """Map a point away from the prior."""
        raise NotImplementedError

    def inverse(self, x: Point, coefficients: Coefficients) -> Preimage:
        """Map a point towards the prior."""
        raise NotImplementedError

    def mirrored(self, value: Value) -> Value:
        """In 2D, the coefficients that make the same map with y turned into -y. Only a `Mirror` needs them."""
        raise NotImplementedError


def replaced(point: Point, axes: list[int], values: list[Value]) -> Point:
    return [values[axes.index(axis)] if axis in axes else x for axis, x in enumerate(point)]
