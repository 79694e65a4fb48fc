"""What all losses share: the equation, and the drawing of slices."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor, nn

from surrogate import Problem
from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.function import Function
from surrogate.krnet.architecture import Architecture
from surrogate.krnet.inputs import has_one_pull
from training import velocity
from training.krnet.functions import TensorFunctions
from training.krnet.marching import Window
from training.krnet.tensors import OnTensors
from training.recipe import Recipe

Random = Callable[[int], torch.Generator]  # A number to a stream that depends on it, the seed and the window alone.


class Batch(NamedTuple):
    """The random numbers of one step. The slices lie on the first axis, so that ranks can share them out."""

    query: Tensor
    noise: Tensor

    def share(self, rank: int, ranks: int) -> "Batch":
        return Batch(*(part[rank::ranks] for part in self))


class Objective(nn.Module):
    """A loss on one window, as a mean over slices. Its parameters are the window's own."""

    def __init__(self, problem: Problem, recipe: Recipe, window: Window, previous: Window | None) -> None:
        super().__init__()
        self.problem, self.recipe, self.window, self.ranges = problem, recipe, window, problem.parameters
        self.roles = {each.role: each for each in self.ranges.values()}
        self.typical = problem.at(self.ranges.typical())
        self.krnet = TensorFunctions(window.architecture, compiled=recipe.compile and not recipe.design.dense)
        self._velocity = OnTensors(_velocity(window.architecture), self.krnet.compiled)
        self._field, self._has_one_pull = velocity.field(self.typical), has_one_pull(problem)

    def draw(self, step: int, random: Random) -> Batch:
        raise NotImplementedError

    def member(self, query: Tensor) -> Problem:
        """The problem on each slice: its open numbers are tensors of shape (slices, 1, 1)."""
        return self.window.architecture.member(query[..., None].split(1, 1))

    def velocity(self, query: Tensor, x: Tensor, score: Tensor, gradient: Tensor, c: Tensor | None = None) -> Tensor:
        """What the equation asks of cells at x, where their chemical has this `gradient`, and the level `c`.

        A sum over pairs gives no level, and an equation that it can represent reads none.
        """
        level = torch.zeros_like(x[..., :1]) if c is None else c
        field = self._field(x) if self._field else torch.zeros_like(x)
        return self._velocity(query, x, score, level, gradient, field)[0]

    def queries(self, shares: Tensor, uniform: float = 0.0) -> Tensor:
        """Queries within the window and the trained ranges, from as many uniform numbers.

        The fraction `uniform` of the amplitudes are spread evenly in A and the rest evenly in a, if A is never 0.
        """
        time, *others = shares.split(1, 1)
        own = dict(zip(self.ranges, others, strict=True))
        if self._has_one_pull and self.roles.keys() >= {"sensitivity", "mass"}:
            sensitivity, mass = self.roles["sensitivity"].name, self.roles["mass"].name
            own[sensitivity] = own[mass] = own[sensitivity].sqrt()  # Only their product counts, and this evens it out.
        values = self.ranges.spread(list(own.values()))
        if (A := self.roles.get("A")) and A.range[0] > 0:
            (low, high), share = A.range, own[A.name]
            even_in_a, even = low * (high / low) ** (share / (1 - uniform)), (1 - share) / max(uniform, 1e-9)
            values[A.name] = torch.where(share < 1 - uniform, even_in_a, high - (high - low) * even)
        t = self.recipe.design.between(self.window.start, self.window.end, time)
        return torch.cat([t, *values.values()], 1)


def _velocity(architecture: Architecture) -> Function:
    scope, dim = s.Scope(), architecture.problem.dim
    equation = architecture.member(architecture.query(scope)).classical
    x, score, (c,), gradient, field = (
        s.split(scope.input(name, 1 if name == "c" else dim, varying=True))
        for name in ("x", "score", "c", "gradient", "field")
    )
    return Function(scope, {"velocity": s.join(equation.velocity(equation.site(x, c, gradient, field), score))})
