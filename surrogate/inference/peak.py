"""The estimate, and how widely it would scatter from one experiment to the next."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surrogate.inference.evidence import Evidence, Point
from surrogate.inference.search import Search
from surrogate.inference.study import Study

Z = 1.959964  # The 97.5% point of the normal distribution.
VAGUE = 30  # Where the cells say nothing, a parameter's standard error is taken for so many times its range.


@dataclass(frozen=True, eq=False)
class Peak(ABC):
    """Each method of fitting has its own kind. An `error` is the model's expected one, or 0 if that is unknown."""

    study: Study
    search: Search
    point: Point

    @property
    @abstractmethod
    def evidence(self) -> Evidence:
        """The log-likelihood to sample, near this peak."""

    @property
    @abstractmethod
    def strays(self) -> int:
        """How many observations the model does not explain."""

    @cached_property
    @abstractmethod
    def covariance(self) -> np.ndarray:
        """That of the estimate."""

    @abstractmethod
    def misfits(self, error: float) -> Iterator[str]:
        """Warnings that the model is wrong for these cells, which more of them would not mend."""

    @abstractmethod
    def caveats(self, error: float) -> Iterator[str]:
        """The method's other warnings."""

    @property
    def motion(self) -> dict[str, float]:
        """What was fitted besides the parameters."""
        return {}

    @cached_property
    def information(self) -> np.ndarray:
        """The curvature of the log-likelihood, made invertible."""
        return self.point.information + self._vague

    def intervals(self) -> list[tuple[float, float]]:
        """The 95% profile-likelihood intervals. Tracks deepen each one's drop as much as they raise its variance."""
        drops = Z**2 / 2 * np.diag(self.covariance) / np.diag(np.linalg.inv(self.information))
        return [
            (self.search.end(self.point, index, -1, drop), self.search.end(self.point, index, 1, drop))
            for index, drop in enumerate(drops)
        ]

    @cached_property
    def correlations(self) -> np.ndarray:
        errors = np.sqrt(np.diag(self.covariance))
        return ((self.covariance + self.covariance.T) / 2 / np.outer(errors, errors)).round(12).clip(-1, 1)

    @property
    def _vague(self) -> np.ndarray:
        return np.diag((VAGUE * self.search.sizes(self.point.theta)) ** -2)

    def _too_narrow(self, error: float) -> str:
        return (
            f"the interval may be too narrow: it covers sampling noise only, and with {len(self.study.x)} cells "
            f"the model's own error ({error:.2g}) can matter more"
        )
