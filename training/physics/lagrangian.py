"""The Lagrangian loss, E_p |v - (A u - mu grad log p - chi M F * p)|^2, with the attraction found by quadrature.

The points and the attraction are held fixed in the gradient. Each step then moves the flow towards the velocity that
the present density asks for, and cannot lower the loss by moving cells away from where it is hard.
"""

import copy
import math

import torch
from torch import Tensor

from surrogate import Problem
from training.flow.krnet import KRnet
from training.flow.layer import Setting
from training.flow.marching import Window
from training.physics import attraction
from training.physics.lattice import lattice
from training.physics.objective import Batch, Objective, Random, compiled
from training.recipe import Recipe

TEMPER = 0.8  # Targets follow p^TEMPER, to reach into the tails.
SMOOTHING = 1e-3
CENTRAL_MASS, CENTRAL_WEIGHT = 5e-3, 10.0  # the share of the mass that counts as the centre, and its weight
UNIFORM_AMPLITUDES = 0.6  # Large amplitudes are the hard ones, and even draws in a would seldom meet them.


class Lagrangian(Objective):
    """The loss on lattices of targets and sources, which the flow carries along."""

    def __init__(self, problem: Problem, recipe: Recipe, window: Window, previous: Window | None) -> None:
        super().__init__(problem, recipe, window, previous)
        self.softest = 0.04 * problem.variance
        self.speed = problem.mu / math.sqrt(2 * problem.variance)  # the unit that makes the loss dimensionless
        self._points, self._loss = compiled(self.points, recipe), compiled(self.loss, recipe)

    def draw(self, step: int, random: Random) -> Batch:
        """A Latin hypercube of (t, A), and a random shift for each slice's two lattices."""
        generator, slices = random(step), self.recipe.slices
        uniform = torch.rand(3 + 2 * self.problem.dim, slices, 1, generator=generator, device=generator.device)
        strata = torch.arange(slices, device=generator.device)[:, None]
        t = self.times(((strata + uniform[0]) / slices).clamp_min(1e-3))  # The score is infinite at t = 0.
        return Batch(t, self.amplitudes((uniform[2].argsort(0) + uniform[1]) / slices, UNIFORM_AMPLITUDES), uniform[3:])

    def forward(self, batch: Batch) -> Tensor:
        setting = self.window.setting(batch.t, batch.A)
        with torch.no_grad():
            points = self._points(Setting(*(part.detach() for part in setting)), batch.noise)
        return self._loss(setting, *points) / self.speed**2 + SMOOTHING * self.flow.roughness(setting)

    def points(self, setting: Setting, shifts: Tensor) -> tuple[Tensor, ...]:
        """The targets, the sources and the sources' masses."""
        first, second = shifts.chunk(2)
        targets, _ = lattice(self.flow.prior, setting.t, self.recipe.targets, first, TEMPER)
        sources, masses = lattice(self.flow.prior, setting.t, self.recipe.sources, second)
        both = self.flow(torch.cat([targets, sources], -1), setting)
        return *(part.contiguous() for part in both.split([targets.shape[-1], len(masses)], -1)), masses

    def loss(self, setting: Setting, *points: Tensor) -> Tensor:
        x, sources, masses = points
        log_prob, score, velocity = self.flow.motion(x, setting)
        with torch.no_grad():
            force = attraction.quadrature(x, log_prob.exp(), score, sources, masses, self.softest, self.problem.delta)
        return (velocity - self.drift(x, setting.A, score, force)).square().sum(0).mean()


class RadialLagrangian(Lagrangian):
    """The loss of a symmetric problem, on shells that are even in log r and so follow a collapse to any scale.

    Speeds in a collapsed core are thousands of times those around it, and would drown the rest of the loss. So the
    weight of a shell falls off once its speeds pass those of the start by a wide margin. The innermost shells hold
    next to no mass, but they set the central density, so they get a weight of their own.
    """

    r: Tensor
    kernel: Tensor

    def __init__(self, problem: Problem, recipe: Recipe, window: Window, previous: Window | None) -> None:
        super().__init__(problem, recipe, window, previous)
        reach, dim, edge = recipe.design.reach, problem.dim, math.sqrt(2 * problem.variance)
        r = torch.linspace(math.log(2e-6 * reach), math.log(2 * reach), recipe.sources, dtype=torch.float64).exp()
        self.register_buffer("r", r, persistent=False)
        self.register_buffer("kernel", attraction.shells(r, dim, problem.delta).T.contiguous(), persistent=False)
        self.central = CENTRAL_WEIGHT / (len(r) * edge**2)
        self.fast = 4 * (problem.chi * problem.mass / attraction.sphere(dim) / edge ** (dim - 1) + 2 * self.speed)
        # The radial layer alone, about the origin. Around a core its Jacobian is singular to float32.
        self.flow = copy.deepcopy(KRnet(self.flow.prior, self.flow.layers[-1:])).double()

    def points(self, setting: Setting, shifts: Tensor) -> tuple[Tensor, ...]:
        r = self.r.expand(1, len(setting.t), -1)
        return (torch.cat([r, *[torch.zeros_like(r)] * (self.problem.dim - 1)]),)

    def loss(self, setting: Setting, *points: Tensor) -> Tensor:
        log_prob, score, velocity = self.flow.motion(points[0], Setting(*(part.double() for part in setting)))
        with torch.no_grad():
            masses = (log_prob + self.problem.dim * self.r.log()).softmax(-1)
            pull = self.problem.chi * self.problem.mass * masses @ self.kernel
            speeds = velocity[0].square() + (self.problem.mu * score[0]).square() + pull.square()
            central = self.central * self.r.square() * (1 - masses.cumsum(-1) / CENTRAL_MASS).relu()
            weights = masses / (1 + speeds / self.fast**2).square() + central
        return (weights * (velocity[0] + self.problem.mu * score[0] + pull).square()).sum(-1).mean().float()
