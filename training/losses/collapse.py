"""The Lagrangian loss of cells that collapse into a moving core.

With its points and its attraction held fixed, the gradient would pin a core where it is and as wide as it is: it would
see diffusion's stiff answer to any change, and not the attraction's, which all but cancels that. So here the points
move with the KRnet, and a share of the attraction's answer is kept. With all of it, the loss would fall by putting the
collapse off, since a sharper density has larger residuals. With none, it would hasten it.
"""

import math

import torch
from torch import Tensor

from surrogate import Problem
from training.krnet.functions import Slices
from training.krnet.marching import Window
from training.losses.attraction import SourceAttraction
from training.losses.lagrangian import TILTS, Lagrangian
from training.losses.lattice import Lattice
from training.recipe import Recipe

ANSWER = 0.7  # the share of the attraction's answer
FAST = 2.5  # Beyond so many times the start's speeds, a residual counts relative to the local ones.
THIN = 0.03  # Cells thinner than this, in units of the start, hardly attract one another, and count less.
ALONG = 0.4  # the weight of a residual along a thin filament, where it moves little mass
MOMENTUM = 0.1  # the weight of the mean residual, which sets where a core goes


class CollapseLagrangian(Lagrangian):
    # A fast, narrow jet prevents collapse, so the draws lean towards it less than they otherwise do.
    leanings = TILTS | {"A": (1, 0.7), "width": (1.3, 1.7), "wavenumber": (1, 0.7)}
    on_faces = 0.06

    def __init__(self, problem: Problem, recipe: Recipe, window: Window, previous: Window | None) -> None:
        super().__init__(problem, recipe, window, previous)
        architecture, self.size = window.architecture, self.typical.classical.size
        self.targets = Lattice(architecture, recipe.targets, compiled=recipe.compile)
        self.sources = Lattice(architecture, recipe.sources, compiled=recipe.compile)
        self.attraction = SourceAttraction(architecture, recipe.compile, softest=0.16 * self.size**2)

    def losses(self, slices: Slices, shifts: Tensor) -> Tensor:
        query, (first, second) = slices.query, shifts.chunk(2, 1)
        z, shares = self.targets(query, first)
        (x,) = self.krnet.forward(z, *slices)
        log_prob, score, velocity = self.krnet.motion(x, *slices)
        p = log_prob.exp()
        with torch.no_grad():
            z, masses = self.sources(query, second)
            (sources,) = self.krnet.forward(z, *slices)
            (there,) = self.krnet.log_prob(sources, *slices)
            gradient = self.attraction(query, x, p, score, sources, masses, there.exp())

        # The targets alone tell well enough how the attraction answers, and their noise is not the residual's.
        rough = self.attraction(query, x, p, score, x, shares, p)
        residual = velocity - self.velocity(query, x, score, gradient + ANSWER * (rough - rough.detach()))
        # Attraction and diffusion cannot move the centre of mass, so there they only take out the lattice's noise.
        slip = (shares * (velocity - self.velocity(query, x, score.detach(), gradient))).sum(1)
        squares = self._weights(query, x, p, gradient) * self._squared(slices, x, residual)
        return (shares * squares).sum((1, 2)) + MOMENTUM * slip.square().sum(-1)

    @torch.no_grad()
    def _weights(self, query: Tensor, x: Tensor, p: Tensor, gradient: Tensor) -> Tensor:
        member, none, crowding = self.member(query), torch.zeros_like(x), p ** (2 / self.problem.dim)
        pull = self.velocity(query, x, none, gradient) - self.velocity(query, x, none, none)
        speeds = pull.square().sum(-1, keepdim=True) + 8 * math.pi * (member.mu * crowding.sqrt()).square()
        return crowding / (crowding + THIN / self.size**2) / (1 + speeds / (FAST * self.first_speed(member)) ** 2)

    def _squared(self, slices: Slices, x: Tensor, residual: Tensor) -> Tensor:
        """Partly as it is, and partly as the prior sees it, relative to the direction that it sees best."""
        with torch.no_grad():
            jacobian = torch.stack(self.krnet.jacobian(x, *slices), -1)
            jacobian = jacobian / (jacobian.square().sum((-2, -1), keepdim=True) / self.problem.dim).sqrt()
        seen = (jacobian * residual[..., None, :]).sum(-1)
        return (ALONG * residual.square() + (1 - ALONG) * seen.square()).sum(-1, keepdim=True)
