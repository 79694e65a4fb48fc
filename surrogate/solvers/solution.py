"""What the reference solvers take and give."""

from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from surrogate.errors import InputError
from surrogate.physics.problem import Problem


class Solution(Protocol):
    """The solution at one time and one value of each parameter."""

    def density(self, x: ArrayLike) -> np.ndarray:
        """The cell density at points of shape (..., dim)."""

    def sample(self, n: int, seed: int | None = None) -> np.ndarray:
        """Draw `n` independent cells, as an (n, dim) array."""


def as_times(problem: Problem, times: Iterable[float]) -> list[float]:
    values = [_single("t", problem.time.check(t, anywhere=True)) for t in times]
    if not values or any(early >= late for early, late in pairwise(values)):
        raise InputError(f"times must be one or more increasing numbers, not {values}", "t")
    return values


def as_member(problem: Problem, A: float | None, parameters: Mapping[str, float]) -> Problem:
    """The fixed problem to solve. It takes the parameters that a model of it would, at any physical values."""
    values = problem.parameters.resolve({"A": A, **parameters}, anywhere=True)
    return problem.at({name: _single(name, value) for name, value in values.items()})


def as_points(x: ArrayLike, dim: int) -> np.ndarray:
    points = np.asarray(x, np.float64)
    if points.shape[-1:] != (dim,):
        raise InputError(f"points must have shape (..., {dim}), not {points.shape}", "points")
    if not np.isfinite(points).all():
        raise InputError("points must be finite", "points")
    return points


def _single(name: str, value: float | np.ndarray) -> float:
    if not isinstance(value, float):
        raise InputError(f"{name} must be one number, since a solver takes no batches", name)
    return value
