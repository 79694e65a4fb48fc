"""How a cell moves about its mean path, alike and independently along each axis.

    dx = (drift + the velocities) dt + sqrt(2 brownian) dW,        seen at x + noise * a standard normal

Each velocity is a stationary Ornstein-Uhlenbeck process.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

TOLERANCE = 0.1  # Steps count as Brownian once persistence and noise change their variance by no more than this.


@dataclass(frozen=True)
class Velocity:
    """A velocity that forgets itself in the time `persistence`, and adds `diffusivity` in the long run."""

    diffusivity: float
    persistence: float

    def variance(self, lag: np.ndarray) -> np.ndarray:
        return 2 * self.diffusivity * (lag + self.persistence * np.expm1(-lag / self.persistence))


@dataclass(frozen=True)
class Motion:
    """A `brownian` diffusivity, up to two `velocities` with the briefer first, and the deviation of the `noise`."""

    brownian: float = 0.0
    velocities: tuple[Velocity, ...] = ()
    noise: float = 0.0

    @property
    def diffusivity(self) -> float:
        """The long-time one, which is a Keller-Segel model's mu."""
        return self.brownian + sum(each.diffusivity for each in self.velocities)

    def diffusivity_by(self, lag: float) -> float:
        """Half the slope of the variance at a lag. It rises to the long-time diffusivity."""
        return self.brownian - sum(each.diffusivity * np.expm1(-lag / each.persistence) for each in self.velocities)

    @property
    def persistence(self) -> float:
        """That of the most lasting velocity."""
        return self.velocities[-1].persistence if self.velocities else 0.0

    @property
    def shortest_lag(self) -> float:
        """The lag beyond which the steps have a Brownian variance, to within `TOLERANCE`."""
        lacking = sum(each.diffusivity * each.persistence for each in self.velocities)
        return max(lacking, self.noise**2) / (TOLERANCE * self.diffusivity) if self.diffusivity else np.inf

    def variance(self, lag: np.ndarray) -> np.ndarray:
        """The variance of one coordinate's observed displacement over each lag."""
        return 2 * self.noise**2 + 2 * self.brownian * lag + sum(each.variance(lag) for each in self.velocities)

    def with_diffusivity(self, diffusivity: float) -> Self:
        """The motion with another long-time diffusivity, and the same shares of it, persistence and noise."""
        factor = diffusivity / self.diffusivity
        velocities = tuple(replace(each, diffusivity=factor * each.diffusivity) for each in self.velocities)
        return replace(self, brownian=factor * self.brownian, velocities=velocities)
