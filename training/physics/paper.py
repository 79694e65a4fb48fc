"""The paper's losses: Lagrangian (its Algorithm 1), PINN and Adaptive-PINN. All use Monte Carlo points."""

import torch
from torch import Tensor

from surrogate import Problem
from training.flow.layer import Setting
from training.flow.marching import Window
from training.flow.prior import Prior
from training.physics import attraction
from training.physics.objective import Batch, Objective, Random, compiled
from training.recipe import Recipe

BATCHES = 10  # A window's 50 times and their points are drawn once, and every epoch goes through them again.
PENALTY = 100
START = 1000  # cells in the penalty, drawn once. With fewer the flow would learn them by heart.


class PaperLagrangian(Objective):
    """dt E_p |v - (A u - mu grad log p - chi M F * p)|^2 - beta E log p(start), with gradients through everything."""

    def __init__(self, problem: Problem, recipe: Recipe, window: Window, previous: Window | None) -> None:
        super().__init__(problem, recipe, window, previous)
        self.initial = Prior(problem.start, problem.mu, problem.final_time)
        self.previous = [previous] if previous else []  # in a list, so that its parameters are not ours
        self.counts = [recipe.targets, recipe.sources, -(-max(START, recipe.targets) // recipe.slices)]
        self._residual = compiled(self.residual, recipe)

    def draw(self, step: int, random: Random) -> Batch:
        generator, shape = random(step % BATCHES), (self.initial.noise_dim + 1, self.recipe.slices)
        device = generator.device
        t, a = torch.rand(2, self.recipe.slices, 1, generator=generator, device=device)
        noise = torch.randn(*shape, sum(self.counts[:2]), generator=generator, device=device)
        start = torch.randn(*shape, self.counts[2], generator=random(BATCHES), device=device)
        return Batch(self.times(t), self.amplitudes(a), torch.cat([noise, start], -1))

    def forward(self, batch: Batch) -> Tensor:
        targets, sources, noise = (part.contiguous() for part in batch.noise.split(self.counts, -1))
        start = torch.full_like(batch.t, self.window.start)
        with torch.no_grad():
            cells = self.initial.place(noise, start)
            for previous in self.previous:
                cells = previous.flow.sample(noise, previous.setting(start, batch.A))
        misfit = -self.flow.log_prob(cells, self.window.setting(start, batch.A)).mean()
        residual = self._residual(self.window.setting(batch.t, batch.A), targets, sources)
        return (self.window.end - self.window.start) * residual + PENALTY * misfit

    def residual(self, setting: Setting, targets: Tensor, sources: Tensor) -> Tensor:
        x = self.flow.sample(targets, setting)
        _, score, velocity = self.flow.motion(x, setting)
        return (velocity - self.drift(x, setting.A, score, self.force(x, setting, sources))).square().sum(0).mean()

    def force(self, x: Tensor, setting: Setting, noise: Tensor) -> Tensor:
        sources = self.flow.sample(noise, setting)
        return attraction.pairs(x, sources, self.problem.delta)


class AdaptivePinn(PaperLagrangian):
    """The squared residual of the Eulerian equation, dp/dt + div(p drift), at points drawn from p.

    The flow's own velocity v gives dp/dt = -div(p v). The divergence of the attraction is taken from Poisson's
    equation, since that of a Monte Carlo sum is a set of spikes.
    """

    def points(self, setting: Setting, noise: Tensor) -> tuple[Tensor, Tensor | float]:
        """The points, and the volume that turns their mean into the integral."""
        return self.flow.sample(noise, setting), 1.0

    def residual(self, setting: Setting, targets: Tensor, sources: Tensor) -> Tensor:
        x, volume = self.points(setting, targets)
        x = x.detach().requires_grad_()
        log_prob, score, velocity = self.flow.motion(x, setting)
        excess = self.drift(x, setting.A, score, self.force(x.detach(), setting, sources)) - velocity
        slopes = [torch.autograd.grad(row.sum(), x, create_graph=True)[0][i] for i, row in enumerate(excess)]
        divergence = sum(slopes) - self.problem.chi * self.problem.mass * log_prob.exp()
        return (volume * (log_prob.exp() * (divergence + (excess * score).sum(0))).square()).mean()


class Pinn(AdaptivePinn):
    """The same residual, at points uniform in a box that holds the cells wherever the flow takes them."""

    def points(self, setting: Setting, noise: Tensor) -> tuple[Tensor, Tensor | float]:
        half = self.recipe.design.reach + setting.A * setting.t
        uniform = (noise[: self.problem.dim] / 2**0.5).erf()
        x = torch.stack([middle + half * row for middle, row in zip(self.problem.centroid, uniform, strict=True)])
        return x, (2 * half) ** self.problem.dim
