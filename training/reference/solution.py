"""What the reference solvers take and give."""

import math
from collections.abc import Iterable
from itertools import pairwise
from numbers import Integral, Real
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from surrogate import InputError, Problem


class Solution(Protocol):
    """The solution at one time and amplitude."""

    def density(self, x: ArrayLike) -> np.ndarray:
        """The cell density at points of shape (..., dim)."""

    def sample(self, n: int, seed: int | None = None) -> np.ndarray:
        """Draw `n` independent cells, as an (n, dim) array."""


class Unresolved(InputError):
    """The solver cannot reach the time asked for. `blow_up_time` is set when a diverging peak is the cause."""

    def __init__(self, message: str, blow_up_time: float | None = None) -> None:
        super().__init__(message, "t")
        self.blow_up_time = blow_up_time


def as_times(times: Iterable[float]) -> list[float]:
    values = [_non_negative(t, "t") for t in times]
    if not values or any(early >= late for early, late in pairwise(values)):
        raise InputError(f"times must be one or more increasing numbers, not {values}", "t")
    return values


def as_amplitude(problem: Problem, A: float | None) -> float:
    """The amplitude to solve at. As with a model, only a problem with a range of amplitudes takes one."""
    if problem.trained_amplitudes is None:
        if A is not None:
            raise InputError(f"problem {problem.name!r} has no flow parameter, so it takes no A", "A")
        return problem.fixed_amplitude
    if A is None:
        raise InputError(f"problem {problem.name!r} needs an amplitude A >= 0", "A")
    return _non_negative(A, "A")


def as_points(x: ArrayLike, dim: int) -> np.ndarray:
    points = np.asarray(x, np.float64)
    if points.shape[-1:] != (dim,):
        raise InputError(f"points must have shape (..., {dim}), not {points.shape}", "points")
    if not np.isfinite(points).all():
        raise InputError("points must be finite", "points")
    return points


def as_positive(value: float, name: str) -> float:
    if not (isinstance(value, Real) and 0 < value < math.inf):
        raise InputError(f"{name} = {value!r} must be a finite number > 0", name)
    return float(value)


def as_count(value: int, name: str, least: int = 0) -> int:
    if not isinstance(value, Integral) or value < least:
        raise InputError(f"{name} = {value!r} must be a whole number >= {least}", name)
    return int(value)


def _non_negative(value: float, name: str) -> float:
    if not (isinstance(value, Real) and 0 <= value < math.inf):
        raise InputError(f"{name} = {value!r} must be a finite number >= 0", name)
    return float(value)
