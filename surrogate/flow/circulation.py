"""Motion that leaves the density as it is."""

from itertools import combinations

import numpy as np

from surrogate.flow.layer import Point
from surrogate.kernel import symbols as s
from surrogate.kernel.symbols import Value


class Circulation:
    """A velocity u = div(p G) / p of the prior's cells, for an antisymmetric matrix field G, so that div(p u) = 0.

    Cells in a shear wind around one another while their density hardly changes. The Lagrangian loss asks for their
    whole velocity; this field supplies the winding, so that the layers need only shape the density. It has no part in
    samples or densities. G is a sum of Gaussian bumps on a grid, with heights from the flow's network.
    """

    def __init__(self, dim: int, reach: float, count: int) -> None:
        self.planes, self.grid = list(combinations(range(dim), 2)), np.linspace(-reach, reach, count)
        self.size, self.width = len(self.planes) * count**dim, 2 * reach / (count - 1)

    def __call__(self, z: Point, score: Point, heights: Value) -> Point:
        offsets = [a / self.width - self.grid / self.width for a in z]
        bumps = [s.exp(offset * offset * -0.5) for offset in offsets]
        # (d/dz_i + score_i) acts on the factor of axis i alone.
        factors = [bump * (a * self.width - offset) for bump, a, offset in zip(bumps, score, offsets, strict=True)]

        def derivative(total: Value, axis: int) -> Value:
            for i in range(len(z)):
                total = s.matmul(total, factors[i] if i == axis else bumps[i], len(self.grid))
            return total * self.width

        velocity: Point = [0.0] * len(z)
        for (i, j), own in zip(self.planes, s.split(heights, self.size // len(self.planes)), strict=True):
            velocity[i], velocity[j] = velocity[i] + derivative(own, j), velocity[j] - derivative(own, i)
        return velocity
