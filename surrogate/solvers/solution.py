"""What the solvers take and give."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from surrogate.errors import InputError
from surrogate.physics.problem import Problem

Rule = list[tuple[np.ndarray, np.ndarray]]  # points and weights along each axis


class Solution(Protocol):
    """The solution at one time and one value of each parameter."""

    def density(self, x: ArrayLike) -> np.ndarray:
        """The cell density at points of shape (..., dim)."""

    def sample(self, n: int, seed: int | np.random.Generator | None = None) -> np.ndarray:
        """Draw `n` independent cells, as an (n, dim) array."""


class MeshSolution(Solution, Protocol):
    """One that can be compared with another by products of matrices. A radial one has the radius for its one axis."""

    def rule(self) -> Rule:
        """A quadrature over all of its mesh."""

    def on(self, lines: Sequence[np.ndarray]) -> np.ndarray:
        """The density on the product of some coordinates along each axis, indexed [x, y, z]. It may dip below 0."""


def as_times(problem: Problem, times: Iterable[float]) -> list[float]:
    values = [_single("t", problem.time.unbounded().check(t)) for t in times]
    if not values or any(early >= late for early, late in pairwise(values)):
        raise InputError(f"times must be one or more increasing numbers, not {values}", "t")
    return values


def as_member(problem: Problem, A: float | None, parameters: Mapping[str, float]) -> Problem:
    """The fixed problem to solve. It takes the parameters that a model of it would, at any physical values."""
    values = problem.parameters.unbounded().resolve({"A": A, **parameters})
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
