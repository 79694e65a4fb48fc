"""The Lagrangian loss of a symmetric problem, on shells that are even in log r and follow a collapse to any scale."""

import math
from functools import lru_cache

import numpy as np
import torch
from numpy.polynomial import chebyshev
from torch import Tensor

from surrogate import Problem
from surrogate.physics.equation import refuse
from surrogate.physics.green import shell_force
from training.krnet.functions import Slices
from training.krnet.marching import Window
from training.losses.lagrangian import Lagrangian
from training.recipe import Recipe

CENTRAL_MASS, CENTRAL_WEIGHT = 5e-3, 10.0  # the share of the mass that counts as the centre, and its weight
TERMS = 10  # Over a range of the chemical's screening k^2, the force is a Chebyshev series in log(1 + reach k).


class RadialLagrangian(Lagrangian):
    """Speeds in a collapsed core are thousands of times those around it, and would drown the rest of the loss. So once
    a shell's speeds pass those of the start by a wide margin, its residual counts relative to them. The innermost
    shells hold next to no mass, but they set the central density, so they get a weight of their own.

    It is computed in float64, because around a core the KRnet's Jacobian is singular to float32.
    """

    r: Tensor
    kernels: Tensor
    _ddp_params_and_buffers_to_ignore = ("kernels",)  # The ranks need not send one another this large constant.

    def __init__(self, problem: Problem, recipe: Recipe, window: Window, previous: Window | None) -> None:
        refuse("the loss on shells", problem.classical.beyond_shells(), "use the loss on lattices")
        super().__init__(problem, recipe, window, previous)
        self.reach, self.edge = recipe.design.reach, math.sqrt(2 * self.typical.classical.start.variance)
        screenings = [member.classical.chemical.screening for member in problem.corners()]
        self.levels = [math.log1p(self.reach * math.sqrt(end(screenings))) for end in (min, max)]
        r, kernels = _kernels(self.typical, self.reach, recipe.sources, *self.levels)
        self.register_buffer("r", torch.tensor(r), persistent=False)
        self.register_buffer("kernels", torch.tensor(kernels), persistent=False)

    def losses(self, slices: Slices, shifts: Tensor) -> Tensor:
        slices, dim, r = Slices(*(part.double() for part in slices)), self.problem.dim, self.r[:, None]
        member, zero = self.member(slices.query), torch.zeros_like(slices.query[:, :1, None] * r)
        x = torch.cat(
            [zero + middle + r * (axis == 0) for axis, middle in enumerate(member.classical.start.centroid)], -1
        )
        log_prob, score, velocity = (part[..., :1] for part in self.krnet.motion(x, *slices))
        with torch.no_grad():
            masses = (log_prob + dim * r.log()).softmax(1)
            slope = -member.secretion * member.mass * self._force(masses, member.classical.chemical.screening)
            gradient = torch.cat([slope, torch.zeros_like(x[..., 1:])], -1)
            pull = -self.velocity(slices.query, x, torch.zeros_like(x), gradient)[..., :1]
            fast = 4 * self.first_speed(member)
            speeds = velocity.square() + (member.mu * score).square() + pull.square()
            central = CENTRAL_WEIGHT / len(r) * (r / self.edge).square() * (1 - masses.cumsum(1) / CENTRAL_MASS).relu()
            weights = masses / (1 + speeds / fast**2) + central
        return (weights * (velocity + member.mu * score + pull).square()).sum((1, 2)).float()

    def _force(self, masses: Tensor, screening: Tensor) -> Tensor:
        terms = (masses[..., 0] @ self.kernels).permute(1, 2, 0)
        if len(self.kernels) == 1:
            return terms
        low, high = self.levels
        angle = (2 * ((self.reach * screening.sqrt()).log1p() - low) / (high - low) - 1).clamp(-1, 1).acos()
        return (terms * (angle * torch.arange(TERMS, device=angle.device)).cos()).sum(-1, keepdim=True)


@lru_cache(maxsize=1)
def _kernels(problem: Problem, reach: float, count: int, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
    """The radii, and the terms of the matrix from the shells' masses to the force on each."""
    r, nodes = np.geomspace(2e-6 * reach, 2 * reach, count), chebyshev.chebpts1(TERMS if low < high else 1)
    screenings = (np.expm1(low + (high - low) * (nodes + 1) / 2) / reach) ** 2
    forces = np.array([shell_force(problem, r[:, None], r, screening=each).T.ravel() for each in screenings])
    return r, np.linalg.solve(chebyshev.chebvander(nodes, len(nodes) - 1), forces).reshape(-1, count, count)
