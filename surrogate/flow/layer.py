"""What every layer is."""

from typing import NamedTuple

from surrogate.flow.spline import Bound, Splines
from surrogate.kernel.symbols import Value

Point = list[Value]  # its coordinates


class Setting(NamedTuple):
    """A layer's part of a query's coefficients, and the splines that some of them make."""

    value: Value
    splines: Splines


class Step(NamedTuple):
    """A point nearer the prior, with det dz/dx = factor exp(log). Logarithms are slow, so layers' factors share one."""

    z: Point
    factor: Value = 1.0
    log: Value = 0.0


class Layer:
    """A bijection that takes `size` coefficients from the flow's network, and is the identity when they are zero.

    Its first coefficients are the knots of one spline for each of its `bounds`. `smooth` gives the lengths of the runs
    of coefficients, from the first, on which a small penalty settles the knots that no cell visits.
    """

    size = 0
    bounds: tuple[Bound, ...] = ()
    smooth: tuple[int, ...] = ()

    def forward(self, z: Point, setting: Setting) -> Point:
        """Map a point away from the prior."""
        raise NotImplementedError

    def inverse(self, x: Point, setting: Setting) -> Step:
        """Map a point towards the prior."""
        raise NotImplementedError


def replaced(point: Point, axes: list[int], values: list[Value]) -> Point:
    return [values[axes.index(axis)] if axis in axes else x for axis, x in enumerate(point)]
