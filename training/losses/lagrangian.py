"""The Lagrangian loss, E_p |v - (A u - mu grad log p - chi M F * p)|^2, with the attraction found by quadrature.

The points and the attraction are held fixed in the gradient. Each step then moves the flow towards the velocity that
the present density asks for, and cannot lower the loss by moving cells away from where it is hard.
"""

import math

import torch
from torch import Tensor

from surrogate import Problem
from training.krnet.functions import Slices
from training.krnet.marching import Window
from training.losses.attraction import Attraction
from training.losses.lattice import Lattice
from training.losses.objective import Batch, Objective, Random
from training.recipe import Recipe

TEMPER = 0.8  # Targets follow p^TEMPER, to reach into the tails.
SMOOTHING, FAMILY_SMOOTHING = 1e-3, 1e-4
UNIFORM_AMPLITUDES = 0.6  # Large amplitudes are the hard ones, and even draws in a would seldom meet them.
# Even draws would hardly ever meet a family's hardest corner. So this share of each parameter's lies at each end of its
# range, and the shares of the ranges are raised to a power: the first for half the slices, the second for the others.
FACES = 0.1
TILTS: dict[str | int, tuple[float, float]] = {
    "t": (1, 0.7),
    "A": (1, 0.25),
    "chi": (1, 0.4),
    "mass": (1, 0.4),
    "decay": (2, 5),
    "width": (1.3, 5),
    "wavenumber": (1, 0.4),
    "mu": (1.3, 2.5),
    "radius": (1.3, 3),
    "sigma": (1.3, 3),
}


class Lagrangian(Objective):
    """What the losses on lattices and on shells share. A subclass gives each slice's loss, in squared speeds."""

    smoothed: Tensor
    tilts: Tensor

    def __init__(self, problem: Problem, recipe: Recipe, window: Window, previous: Window | None) -> None:
        super().__init__(problem, recipe, window, previous)
        self.speed = self.typical.mu / math.sqrt(2 * self.typical.variance)  # makes the loss dimensionless
        self.smoothing = FAMILY_SMOOTHING if len(self.ranges) > 1 else SMOOTHING
        self.register_buffer("smoothed", torch.tensor(window.architecture.typical.smoothed()), persistent=False)
        tilts = [TILTS.get(name, (1, 1)) for name in ("t", *(each.key[-1] for each in self.ranges.values()))]
        rows = torch.tensor(tilts, dtype=torch.float32).T[torch.arange(recipe.slices) * 2 // recipe.slices]
        self.register_buffer("tilts", rows, persistent=False)

    def draw(self, step: int, random: Random) -> Batch:
        """A Latin hypercube of queries, and a random shift for each slice's two lattices."""
        generator, slices, count = random(step), self.recipe.slices, len(self.ranges)
        order, offsets = torch.rand(2, slices, 1 + count, generator=generator, device=generator.device)
        shares = (order.argsort(0) + offsets) / slices
        if count > 1:
            shares = (
                torch.cat([shares[:, :1], ((shares[:, 1:] - FACES) / (1 - 2 * FACES)).clamp(0, 1)], 1) ** self.tilts
            )
        shares[:, 0].clamp_(min=1e-3)  # The score is infinite at t = 0.
        shifts = torch.rand(slices, 2 * self.problem.dim, generator=generator, device=generator.device)
        return Batch(self.queries(shares, UNIFORM_AMPLITUDES), shifts)

    def forward(self, batch: Batch) -> Tensor:
        slices = self.window.slices(batch.query)
        roughness = (slices.value.diff(2).square() * self.smoothed).sum(1)
        losses = self.losses(slices, batch.noise) / self.speed**2 + self.smoothing * roughness
        return ((losses + 1e-12) ** self.recipe.power).mean()

    def losses(self, slices: Slices, shifts: Tensor) -> Tensor:
        raise NotImplementedError


class LatticeLagrangian(Lagrangian):
    """The loss on lattices of targets and sources, which the flow carries along."""

    def __init__(self, problem: Problem, recipe: Recipe, window: Window, previous: Window | None) -> None:
        super().__init__(problem, recipe, window, previous)
        self.targets = Lattice(window.architecture, recipe.targets, TEMPER, recipe.compile)
        self.sources = Lattice(window.architecture, recipe.sources, 1.0, recipe.compile)
        self.attraction, self.softest = Attraction(window.architecture, recipe.compile), 0.04 * self.typical.variance

    def losses(self, slices: Slices, shifts: Tensor) -> Tensor:
        query, (first, second) = slices.query, shifts.chunk(2, 1)
        with torch.no_grad():
            (targets, _), (sources, masses) = self.targets(query, first), self.sources(query, second)
            (both,) = self.flow.forward(torch.cat([targets, sources], 1), *slices)
            x, sources = both.split([targets.shape[1], sources.shape[1]], 1)
        log_prob, score, velocity = self.flow.motion(x, *slices)
        with torch.no_grad():
            force = self.attraction.quadrature(query, x, log_prob.exp(), score, sources, masses, self.softest)
        return (velocity - self.drift(x, self.member(query), score, force)).square().sum(-1).mean(-1)
