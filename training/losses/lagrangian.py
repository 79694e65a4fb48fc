"""The Lagrangian loss, E_p |v - (b - mu grad log p)|^2, with the chemical in the drift b found by quadrature.

The points and the chemical are held fixed in the gradient. Each step then moves the KRnet towards the velocity that
the present density asks for, and cannot lower the loss by moving cells away from where it is hard.

The gradient then knows how diffusion answers a change of shape, but not how the attraction does. Where the two nearly
cancel, as in a slowly growing ripple, that misleads it. So a recipe may keep only the share `implicit` of that part.
"""

import math

import torch
from torch import Tensor

from surrogate import Problem
from surrogate.physics.equation import refuse
from surrogate.physics.green import sphere
from training.krnet.functions import Slices
from training.krnet.marching import Window
from training.losses.attraction import Attraction
from training.losses.lattice import Lattice
from training.losses.objective import Batch, Objective, Random
from training.losses.spectral import Spectral
from training.recipe import Recipe

TEMPER = 0.8  # Targets follow p^TEMPER, to reach into the tails.
SMOOTHING, FAMILY_SMOOTHING = 1e-3, 1e-4
BOX_SMOOTHING = 1e-5  # Cells visit all the knots of a box, so few need settling.
UNIFORM_AMPLITUDES = 0.6  # Large amplitudes are the hard ones, and even draws in a would seldom meet them.
# Even draws would hardly ever meet a family's hardest corner. So this share of each parameter's lies at each end of its
# range, and the shares of the ranges are raised to a power: the first for half the slices, the second for the others.
FACES = 0.1
TILTS: dict[str, tuple[float, float]] = {
    "t": (1, 0.7),
    "A": (1, 0.25),
    "sensitivity": (1, 0.4),
    "mass": (1, 0.4),
    "screening": (2, 5),
    "width": (1.3, 5),
    "wavenumber": (1, 0.4),
    "mu": (1.3, 2.5),
    "radius": (1.3, 3),
    "sigma": (1.3, 3),
    "secretion": (1, 0.4),
    "epsilon": (2, 3),
    "saturation": (1, 2.5),
}
EXTREME_FACES = 0.3  # The same for the recipe's `extremes`, whose tilts are squared.
AT_DEFAULT = 0.8  # the chance of each parameter, in the recipe's `usual` slices
JITTER = 0.06  # A replayed query moves by about this share of each range.


class Lagrangian(Objective):
    """What the losses on lattices and on shells share. A subclass gives each slice's loss, in squared speeds."""

    leanings, on_faces = TILTS, FACES

    smoothed: Tensor
    tilts: Tensor
    faces: Tensor
    ends: Tensor
    defaults: Tensor  # NaN for none
    hard: Tensor  # the parameters of some of the last step's slices, drawn by their loss

    def __init__(self, problem: Problem, recipe: Recipe, window: Window, previous: Window | None) -> None:
        super().__init__(problem, recipe, window, previous)
        self.speed = self.typical.mu / (math.sqrt(2) * self.typical.classical.size)  # makes the loss dimensionless
        self.smoothing = BOX_SMOOTHING if recipe.design.box else FAMILY_SMOOTHING if len(self.ranges) > 1 else SMOOTHING
        self.register_buffer("smoothed", torch.tensor(window.architecture.typical.smoothed()), persistent=False)
        tilts = [self.leanings.get(each.role, (1, 1)) for each in (problem.time, *self.ranges.values())]
        rows = torch.tensor(tilts, dtype=torch.float32).T[torch.arange(recipe.slices) * 2 // recipe.slices]
        faces = torch.full_like(rows, self.on_faces)
        extreme = slice(recipe.slices - recipe.extremes, None)
        rows[extreme], faces[extreme] = rows[extreme] ** 2, EXTREME_FACES
        rows[extreme, 0], faces[:, 0] = 1, 0
        self.register_buffer("tilts", rows, persistent=False)
        self.register_buffer("faces", faces, persistent=False)
        ends = torch.tensor([each.range for each in self.ranges.values()], dtype=torch.float32).reshape(-1, 2).T
        self.register_buffer("ends", ends, persistent=False)
        defaults = [math.nan if each.default is None else each.default for each in self.ranges.values()]
        self.register_buffer("defaults", torch.tensor(defaults, dtype=torch.float32), persistent=False)
        self.register_buffer("hard", ends.mean(0).repeat(recipe.replay, 1), persistent=False)

    def draw(self, step: int, random: Random) -> Batch:
        """A Latin hypercube of queries, and a random shift for each slice's two lattices."""
        generator, slices, count = random(step), self.recipe.slices, len(self.ranges)
        order, offsets = torch.rand(2, slices, 1 + count, generator=generator, device=generator.device)
        shares = (order.argsort(0) + offsets) / slices
        if count > 1 or "epsilon" in self.roles:  # The solution changes fastest as that nears 0.
            shares = ((shares - self.faces) / (1 - 2 * self.faces)).clamp(0, 1) ** self.tilts
        shares[:, 0].clamp_(min=1e-3)  # The score is infinite at t = 0.
        shifts = torch.rand(slices, 2 * self.problem.dim, generator=generator, device=generator.device)
        query = self.queries(shares, UNIFORM_AMPLITUDES)
        if replayed := len(self.hard):
            low, high = self.ends
            moves = torch.randn(self.hard.shape, generator=generator, device=generator.device)
            query[:replayed, 1:] = (self.hard + JITTER * (high - low) * moves).clamp(low, high)
        if self.recipe.usual:
            usual = query[slices - self.recipe.extremes - self.recipe.usual :, 1:][: self.recipe.usual]
            lots = torch.rand(usual.shape, generator=generator, device=generator.device)
            is_trained = (self.ends[0] <= self.defaults) & (self.defaults <= self.ends[1])
            usual.copy_(self.defaults.where(is_trained & (lots < AT_DEFAULT), usual))
        # A hard member goes astray late, where a logarithmic clock seldom looks.
        for rows in (slice(replayed), slice(slices - self.recipe.extremes, slices)):
            query[rows, 0] = self.window.start + (self.window.end - self.window.start) * shares[rows, 0]
        return Batch(query, shifts)

    def forward(self, batch: Batch) -> Tensor:
        slices = self.window.slices(batch.query)
        roughness = (slices.value.diff(2).square() * self.smoothed).sum(1)
        if self.recipe.implicit < 1:
            slices = slices._replace(value=slices.value.detach().lerp(slices.value, self.recipe.implicit))
        losses = self.losses(slices, batch.noise) / self.speed**2 + self.smoothing * roughness
        if len(self.hard):
            self._remember(batch, losses.detach())
        return ((losses + 1e-12) ** self.recipe.power).mean()

    def _remember(self, batch: Batch, losses: Tensor) -> None:
        """Resample the slices in proportion to their loss. Hard corners are too small to meet by chance."""
        sums = losses.cumsum(0)
        marks = (torch.arange(len(self.hard), device=sums.device) + batch.noise[0, 0]) / len(self.hard)
        self.hard.copy_(batch.query[torch.searchsorted(sums, marks * sums[-1]).clamp_max(len(sums) - 1), 1:])

    def first_speed(self, member: Problem) -> Tensor:
        """About that of the cells at the edge of the start, by attraction and diffusion."""
        dim, edge = self.problem.dim, math.sqrt(2 * self.typical.classical.start.variance)
        return abs(member.classical.gathering(member.mass)) / sphere(dim) / edge ** (dim - 1) + 2 * self.speed

    def losses(self, slices: Slices, shifts: Tensor) -> Tensor:
        raise NotImplementedError


class LatticeLagrangian(Lagrangian):
    """The loss at a lattice of targets, which the KRnet carries along. A subclass gives the chemical there."""

    def __init__(self, problem: Problem, recipe: Recipe, window: Window, previous: Window | None) -> None:
        super().__init__(problem, recipe, window, previous)
        self.targets = Lattice(window.architecture, recipe.targets, TEMPER, recipe.compile)

    def losses(self, slices: Slices, shifts: Tensor) -> Tensor:
        first, second = shifts.chunk(2, 1)
        with torch.no_grad():
            (x,) = self.krnet.forward(self.targets(slices.query, first)[0], *slices)
        log_prob, score, velocity = self.krnet.motion(x, *slices)
        with torch.no_grad():
            c, gradient = self.chemical(slices, second, x, log_prob.exp(), score)
        wanted = self.velocity(slices.query, x, score, gradient, c)
        return (velocity - wanted).square().sum(-1).mean(-1)

    def chemical(
        self, slices: Slices, shift: Tensor, x: Tensor, p: Tensor, score: Tensor
    ) -> tuple[Tensor | None, Tensor]:
        """c and its gradient at x, where the KRnet has the density p and this score."""
        raise NotImplementedError


class PairLagrangian(LatticeLagrangian):
    """Sums the chemical over a second lattice, of sources."""

    def __init__(self, problem: Problem, recipe: Recipe, window: Window, previous: Window | None) -> None:
        refuse("the loss on pairs", problem.classical.beyond_pairs(), "use the spectral loss")
        super().__init__(problem, recipe, window, previous)
        self.sources = Lattice(window.architecture, recipe.sources, 1.0, recipe.compile)
        self.attraction = Attraction(window.architecture, recipe.compile)
        self.softest = 0.04 * self.typical.classical.start.variance

    def chemical(self, slices: Slices, shift: Tensor, x: Tensor, p: Tensor, score: Tensor) -> tuple[None, Tensor]:
        z, shares = self.sources(slices.query, shift)
        (sources,) = self.krnet.forward(z, *slices)
        return None, self.attraction.quadrature(slices.query, x, p, score, sources, shares, self.softest)


class SpectralLagrangian(LatticeLagrangian):
    """Takes the chemical from the density's modes, which serves for any equation."""

    def __init__(self, problem: Problem, recipe: Recipe, window: Window, previous: Window | None) -> None:
        super().__init__(problem, recipe, window, previous)
        self.spectral = Spectral(window, self.krnet, recipe.modes)

    def chemical(self, slices: Slices, shift: Tensor, x: Tensor, p: Tensor, score: Tensor) -> tuple[Tensor, Tensor]:
        return self.spectral(slices.query, x)
