"""What a method of fitting offers to the search and to the samplers: its log-likelihood, in the free parameters."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from surrogate.inference.study import Study


@dataclass(frozen=True, eq=False)
class Point:
    """The log-likelihood at `theta`, each observation's part in its gradient, and about its curvature."""

    theta: np.ndarray
    value: float
    scores: np.ndarray
    information: np.ndarray

    @cached_property
    def gradient(self) -> np.ndarray:
        return self.scores.sum(axis=0)


class Evidence(Protocol):
    """Its methods take rows of parameters within their bounds, and at most `batch` of them."""

    @property
    def study(self) -> Study: ...

    @property
    def batch(self) -> int: ...

    def values(self, theta: np.ndarray) -> np.ndarray: ...

    def gradients(self, theta: np.ndarray) -> np.ndarray: ...
