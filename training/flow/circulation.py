"""Motion that leaves the density as it is."""

from itertools import combinations

import torch
from torch import Tensor, nn


class Circulation(nn.Module):
    """A velocity u = div(p G) / p of the prior's cells, for an antisymmetric matrix field G, so that div(p u) = 0.

    Cells in a shear wind around one another while their density hardly changes. The Lagrangian loss asks for their
    whole velocity; this field supplies the winding, so that the layers need only shape the density. It has no part in
    a query. G is a sum of Gaussian bumps on a grid, with heights from the flow's network.
    """

    grid: Tensor

    def __init__(self, dim: int, reach: float, count: int) -> None:
        super().__init__()
        self.planes = list(combinations(range(dim), 2))
        self.size = len(self.planes) * count**dim
        self.width = 2 * reach / (count - 1)
        self.register_buffer("grid", torch.linspace(-reach, reach, count)[:, None], persistent=False)

    def forward(self, z: Tensor, score: Tensor, heights: Tensor) -> Tensor:
        offsets = (z[:, :, None] - self.grid) / self.width
        bumps = (-offsets.square() / 2).exp()
        # (d/dz_i + score_i) acts on the factor of axis i alone.
        factors = bumps * (score[:, :, None] - offsets / self.width)
        heights = self.width**2 * heights.unflatten(1, (len(self.planes), -1))

        def derivative(plane: int, axis: int) -> Tensor:
            first, *others = (factors[i] if i == axis else bumps[i] for i in range(len(z)))
            total = heights[:, plane].unflatten(1, (-1, len(self.grid))) @ first
            for factor in others:
                total = (total.unflatten(1, (-1, len(self.grid))) * factor[:, None]).sum(2)
            return total[:, 0]

        velocity = [torch.zeros_like(row) for row in z]
        for plane, (i, j) in enumerate(self.planes):
            velocity[i] = velocity[i] + derivative(plane, j)
            velocity[j] = velocity[j] - derivative(plane, i)
        return torch.stack(velocity)
