"""The symmetry of a 2D jet: moved to the other side of a symmetric start, it gives the mirror image of the solution.

A KRnet that has this built in learns both sides from either. Its perceptron is told only how far away the jet is, and
gives the coefficients for a jet above the start. Each layer knows the mirror image of its own, for a jet below. Near
the middle, one passes smoothly into the other, so the density and its derivatives have no seam.
"""

import numpy as np

from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.symbols import Value
from surrogate.physics.parameters import Key
from surrogate.physics.problem import Problem
from surrogate.physics.quantity import Positive, Record, as_range

OFFSET: Key = ("flow", "offset")


class Mirror(Record):
    """The line at this `y`. The two sides blend while the jet is within about `softness` of it."""

    y: float
    softness: Positive

    def distance(self, offset: Value) -> Value:
        """That of a jet, rounded off where it is small."""
        return s.sqrt((offset - self.y) ** 2 + self.softness**2)

    def distances(self, low: float, high: float) -> tuple[float, float]:
        """The least and the largest, for a range of offsets that holds the line."""
        return self.softness, float(max(self.distance(low), self.distance(high)))

    def side(self, offset: Value) -> Value:
        """From -1 for a jet far below the line to 1 for one far above it."""
        return (offset - self.y) / self.distance(offset)


def line_of_symmetry(family: Problem) -> float | None:
    """The y about which every member's start is symmetric, if the jet moves across it and nothing else acts."""
    equation, flow = family.classical, family.flow
    if not (family.dim == 2 and flow and flow.kind == "shear") or equation.start.shaped or equation.outside_forces():
        return None
    y, *others = (part.center[1] for part in equation.start.components)
    if as_range(y) or any(other != y for other in others):
        return None
    offsets = as_range(flow.offset)
    return y if offsets and offsets.range[0] <= y <= offsets.range[1] else None


def blended(coefficients: Value, image: Value, side: Value) -> Value:
    """Some coefficients for the `side` 1, and their mirror image for -1."""
    return coefficients * ((1 + side) / 2) + image * ((1 - side) / 2)


def reversed_knots(lines: Value, length: int) -> Value:
    """Lines of this length, each from its last entry to its first."""
    return s.matmul(lines, np.eye(length)[::-1].ravel(), length)


def reversed_lines(lines: Value, count: int) -> Value:
    """So many lines, from the last to the first."""
    return s.matmul(np.eye(count)[::-1].ravel(), lines, count)
