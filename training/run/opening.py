"""Fitting a KRnet to a shaped start, before any time passes."""

import numpy as np
import torch
from scipy.stats import qmc
from torch import Tensor, nn

from surrogate import Problem
from surrogate.physics import shaping
from surrogate.solvers.initial import InitialSolution
from training.krnet.functions import TensorFunctions
from training.krnet.marching import Marching, Window
from training.losses.objective import Batch, Random
from training.recipe import Recipe
from training.run.ranks import Ranks
from training.run.soap import Soap

STEPS, LEARNING_RATE = 1200, 0.01
MEMBERS = 64  # of a family, for each parameter that bears on the start
POINTS, BATCH = 2**17, 4096  # in all, and in one step
TEMPER = 0.7  # The points reach into the tails, where a KRnet that is wrong would later mislead the chemical.
SCALE = 0.1  # An error in log p beyond this counts ever less, since next to a zero of the start no KRnet is close.
SMOOTHING = 1e-5


def fit(model: Marching, recipe: Recipe, ranks: Ranks, effort: float = 1) -> None:
    """Train the model's `opening`. It takes seconds, and so has no checkpoints."""
    assert model.opening is not None
    window = model.window(model.problem.final_time).to(ranks.device)
    objective = Mismatch(window.requires_grad_(False), model.opening.requires_grad_(), recipe).to(ranks.device)
    shared, optimiser = ranks.wrap(objective), Soap(model.opening.parameters(), lr=0.0)
    generator, steps = torch.Generator(ranks.device).manual_seed(recipe.seed), round(effort * min(STEPS, recipe.steps))
    for step in range(steps):
        optimiser.param_groups[0]["lr"] = LEARNING_RATE * min((step + 1) / 50, (1 - step / steps) ** 2)
        optimiser.zero_grad()
        shared(objective.draw(step, lambda _: generator).share(ranks.rank, ranks.count)).backward()
        optimiser.step()
        if step % 100 == 10:
            optimiser.rebase()


class Mismatch(nn.Module):
    """How far log p at t = 0 is from the start's, on points that are drawn once for some members of the family."""

    queries: Tensor
    rows: Tensor  # for each member and point, its coordinates and the start's log p
    smoothed: Tensor

    def __init__(self, window: Window, opening: nn.Module, recipe: Recipe) -> None:
        super().__init__()
        self.opening, self._window = opening, [window]  # in a list, so that its parameters are not ours
        self._krnet, self._slices = TensorFunctions(window.architecture, recipe.compile), recipe.slices
        family, rng = window.architecture.problem, np.random.default_rng(recipe.seed)
        members = _members(family)
        rows = [_rows(family.at(values), POINTS // len(members), rng) for values in members]
        self.register_buffer("queries", torch.tensor([[0.0, *values.values()] for values in members]), persistent=False)
        self.register_buffer("rows", torch.tensor(np.array(rows), dtype=torch.float32), persistent=False)
        self.register_buffer("smoothed", torch.tensor(window.architecture.typical.smoothed()), persistent=False)

    def draw(self, step: int, random: Random) -> Batch:
        generator, (members, points, _) = random(step), self.rows.shape
        shape = self._slices, max(BATCH // self._slices, 1)
        member = torch.randint(members, (self._slices, 1), generator=generator, device=generator.device)
        point = torch.randint(points, shape, generator=generator, device=generator.device)
        return Batch(self.queries[member[:, 0]], self.rows[member, point])

    def forward(self, batch: Batch) -> Tensor:
        value = self._window[0].values(batch.query)
        (log_prob,) = self._krnet.log_prob(batch.noise[..., :-1].contiguous(), batch.query, value, value)
        errors = (log_prob - batch.noise[..., -1:]) / SCALE
        roughness = (value.diff(2).square() * self.smoothed).sum(1).mean()
        return SCALE**2 * errors.square().log1p().mean() + SMOOTHING * SCALE * roughness


def _members(family: Problem) -> list[dict[str, float]]:
    """Spread through the ranges that bear on the start, and a little past them, so that some lie on the faces."""
    parameters = family.parameters
    own = [name for name, each in parameters.items() if shaping.shapes(family, each.key)]
    if not own:
        return [parameters.typical()]
    shares = (1.1 * qmc.Halton(len(own), seed=0).random(min(MEMBERS * len(own), 4 * MEMBERS)) - 0.05).clip(0, 1)
    ends = np.array([parameters[name].range for name in own]).T
    rows = ends[0] + shares * (ends[1] - ends[0])
    return [parameters.typical() | dict(zip(own, row, strict=True)) for row in rows.tolist()]


def _rows(member: Problem, count: int, rng: np.random.Generator) -> np.ndarray:
    start = InitialSolution(member)
    x = start.sample(count, rng, TEMPER)
    p = start.density(x) / member.mass
    return np.column_stack([x, np.log(np.maximum(p, 1e-30 * p.max()))])
