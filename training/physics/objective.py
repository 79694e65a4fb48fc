"""What all losses share: the equation, and the drawing of slices."""

import os
import shutil
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor, nn

from surrogate import Problem
from training import velocity
from training.flow.marching import Window
from training.recipe import Recipe

Random = Callable[[int], torch.Generator]  # A number to a stream that depends on it, the seed and the window alone.


class Batch(NamedTuple):
    """The random numbers of one step. The slices lie on the last axis but one, so that ranks can share them out."""

    t: Tensor
    A: Tensor
    noise: Tensor

    def share(self, rank: int, ranks: int) -> "Batch":
        return Batch(*(part[..., rank::ranks, :] for part in self))


class Objective(nn.Module):
    """A loss on one window, as a mean over slices. Its parameters are the window's own."""

    def __init__(self, problem: Problem, recipe: Recipe, window: Window, previous: Window | None) -> None:
        super().__init__()
        self.problem, self.recipe, self.window, self.flow = problem, recipe, window, window.flow
        self.field = velocity.field(problem)

    def draw(self, step: int, random: Random) -> Batch:
        raise NotImplementedError

    def drift(self, x: Tensor, A: Tensor, score: Tensor, force: Tensor) -> Tensor:
        """The velocity that the equation asks of a cell: A u - mu grad log p - chi M F * p."""
        ambient = self.field(x.movedim(0, -1)).movedim(-1, 0)
        return A * ambient - self.problem.mu * score - self.problem.chi * self.problem.mass * force

    def times(self, shares: Tensor) -> Tensor:
        return self.window.start + (self.window.end - self.window.start) * shares

    def amplitudes(self, shares: Tensor, uniform: float = 0.0) -> Tensor:
        """Amplitudes from uniform numbers: the fraction `uniform` of them evenly in A, and the rest evenly in a."""
        if self.problem.trained_amplitudes is None:
            return torch.full_like(shares, self.problem.fixed_amplitude)
        low, high = self.problem.trained_amplitudes
        even_in_a = low * (high / low) ** (shares / (1 - uniform))
        return torch.where(shares < 1 - uniform, even_in_a, high - (high - low) * (1 - shares) / max(uniform, 1e-9))


def compiled(function: Callable, recipe: Recipe) -> Callable:
    """The function, compiled if the recipe asks for it and there is a C++ compiler to do it."""
    if not (recipe.compile and shutil.which(os.environ.get("CXX", "g++"))):
        return function
    return torch.compile(function, dynamic=False)
