"""What all losses share: the equation, and the drawing of slices."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor, nn

from surrogate import Problem
from surrogate.physics.problem import PARALLEL
from training import velocity
from training.krnet.functions import TensorFunctions
from training.krnet.marching import Window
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
        self.typical = problem.at(self.ranges.typical())
        self.flow = TensorFunctions(window.architecture, compiled=recipe.compile and not recipe.design.dense)
        self._field = velocity.field(self.typical)

    def draw(self, step: int, random: Random) -> Batch:
        raise NotImplementedError

    def member(self, query: Tensor) -> Problem:
        """The problem on each slice: its open numbers are tensors of shape (slices, 1, 1)."""
        return self.window.architecture.member(query[..., None].split(1, 1))

    def drift(self, x: Tensor, member: Problem, score: Tensor, force: Tensor) -> Tensor:
        """The velocity that the equation asks of a cell: A u - mu grad log p - chi M F * p."""
        flow = member.flow
        ambient = velocity.parallel(flow, x) if flow and flow.kind in PARALLEL else self._field(x)
        return member.amplitude * ambient - member.mu * score - member.chi * member.mass * force

    def queries(self, shares: Tensor, uniform: float = 0.0) -> Tensor:
        """Queries within the window and the trained ranges, from as many uniform numbers.

        The fraction `uniform` of the amplitudes are spread evenly in A and the rest evenly in a, if A is never 0.
        """
        time, *others = shares.split(1, 1)
        own = dict(zip(self.ranges, others, strict=True))
        if (chi := self.ranges.at_key("chi")) and (mass := self.ranges.at_key("mass")):
            own[chi.name] = own[mass.name] = own[chi.name].sqrt()  # Only their product counts, and this evens it out.
        values = self.ranges.spread(list(own.values()))
        if (A := self.ranges.at_key("flow", "A")) and A.range[0]:
            (low, high), share = A.range, own[A.name]
            even_in_a, even = low * (high / low) ** (share / (1 - uniform)), (1 - share) / max(uniform, 1e-9)
            values[A.name] = torch.where(share < 1 - uniform, even_in_a, high - (high - low) * even)
        return torch.cat([self.window.start + (self.window.end - self.window.start) * time, *values.values()], 1)
