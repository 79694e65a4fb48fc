"""The paper's losses: Lagrangian (its Algorithm 1), PINN and Adaptive-PINN. All use Monte Carlo points."""

import torch
from torch import Tensor

from surrogate import Problem
from surrogate.physics.equation import refuse
from training.krnet.diffused import DiffusedStart
from training.krnet.functions import Slices
from training.krnet.marching import Window
from training.losses.attraction import Attraction
from training.losses.objective import Batch, Objective, Random
from training.recipe import Recipe

BATCHES = 10  # A window's 50 times and their points are drawn once, and every epoch goes through them again.
PENALTY = 100
START = 1000  # cells in the penalty, drawn once. With fewer the KRnet would learn them by heart.


class PaperLagrangian(Objective):
    """dt E_p |v - (b - mu grad log p)|^2 - beta E log p(start), with gradients through everything."""

    def __init__(self, problem: Problem, recipe: Recipe, window: Window, previous: Window | None) -> None:
        refuse("the paper's loss", problem.classical.beyond_pairs(), "use the default recipe")
        super().__init__(problem, recipe, window, previous)
        self.initial, self.attraction = DiffusedStart(problem), Attraction(window.architecture, recipe.compile)
        self.previous = [previous] if previous else []  # in a list, so that its parameters are not ours
        self.counts = [recipe.targets, recipe.sources, -(-max(START, recipe.targets) // recipe.slices)]
        self.noise_dim = window.architecture.typical.prior.noise_dim

    def draw(self, step: int, random: Random) -> Batch:
        generator, slices, columns = random(step % BATCHES), self.recipe.slices, self.initial.noise_dim
        device = generator.device
        shares = torch.rand(slices, 1 + len(self.ranges), generator=generator, device=device)
        noise = torch.randn(slices, sum(self.counts[:2]), columns, generator=generator, device=device)
        start = torch.randn(slices, self.counts[2], columns, generator=random(BATCHES), device=device)
        return Batch(self.queries(shares), torch.cat([noise, start], 1))

    def forward(self, batch: Batch) -> Tensor:
        targets, sources, noise = batch.noise.split(self.counts, 1)
        start = torch.cat([torch.full_like(batch.query[:, :1], self.window.start), batch.query[:, 1:]], 1)
        with torch.no_grad():
            cells, _ = self.initial(noise, start)
            for previous in self.previous:
                cells = self.sample(noise, previous.slices(start), previous)
        misfit = -self.krnet.log_prob(cells, *self.window.slices(start))[0].mean()
        residual = self.residual(self.window.slices(batch.query), targets, sources)
        return (self.window.end - self.window.start) * residual + PENALTY * misfit

    def sample(self, noise: Tensor, slices: Slices, window: Window | None = None) -> Tensor:
        return (window or self.window).functions.sample(noise[..., : self.noise_dim], *slices)[0]

    def residual(self, slices: Slices, targets: Tensor, sources: Tensor) -> Tensor:
        x = self.sample(targets, slices)
        _, score, velocity = self.krnet.motion(x, *slices)
        gradient = self.attraction.pairs(slices.query, x, self.sample(sources, slices))
        return (velocity - self.velocity(slices.query, x, score, gradient)).square().sum(-1).mean()


class AdaptivePinn(PaperLagrangian):
    """The squared residual of the Eulerian equation, dp/dt + div(p drift), at points drawn from p.

    The KRnet's own velocity v gives dp/dt = -div(p v). The divergence of the attraction is taken from Poisson's
    equation, since that of a Monte Carlo sum is a set of spikes.
    """

    def points(self, slices: Slices, noise: Tensor) -> tuple[Tensor, Tensor | float]:
        """The points, and the volume that turns their mean into the integral."""
        return self.sample(noise, slices), 1.0

    def residual(self, slices: Slices, targets: Tensor, sources: Tensor) -> Tensor:
        (x, volume), member = self.points(slices, targets), self.member(slices.query)
        x = x.detach().requires_grad_()
        log_prob, score, velocity = self.krnet.motion(x, *slices)
        gradient = self.attraction.pairs(slices.query, x.detach(), self.sample(sources, slices))
        excess = self.velocity(slices.query, x, score, gradient) - velocity
        rows = enumerate(excess.unbind(-1))
        slopes = [torch.autograd.grad(row.sum(), x, create_graph=True)[0][..., i, None] for i, row in rows]
        divergence = sum(slopes) - member.classical.gathering(member.mass * log_prob.exp())
        return (volume * (log_prob.exp() * (divergence + (excess * score).sum(-1, keepdim=True))).square()).mean()


class Pinn(AdaptivePinn):
    """The same residual, at points uniform in a box that holds the cells wherever the flow takes them."""

    def points(self, slices: Slices, noise: Tensor) -> tuple[Tensor, Tensor | float]:
        member = self.member(slices.query)
        half = self.recipe.design.reach + abs(member.amplitude) * slices.query[:, :1, None]
        uniform = (noise / 2**0.5).erf().split(1, -1)
        x = torch.cat(
            [middle + half * row for middle, row in zip(member.classical.start.centroid, uniform, strict=False)], -1
        )
        return x, (2 * half) ** self.problem.dim
