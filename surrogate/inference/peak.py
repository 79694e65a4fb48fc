"""The estimate, and how widely it would scatter from one experiment to the next."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from surrogate.accuracy.assessment import Assessment
from surrogate.inference.objective import Evidence, Tempering
from surrogate.inference.study import Study, Tilt
from surrogate.query import ModelLike
from surrogate.search import Height, Search

Z = 1.959964  # The 97.5% point of the normal distribution.
VAGUE = 30  # Where the data say nothing, a parameter's standard error is taken for so many times its range.
NOTABLE = 1 / 3  # of a standard error
MOMENTS = 32  # The most times at which the model is assessed.


@dataclass(frozen=True, eq=False)
class Peak(ABC):
    """Each kind of data has its own. All that follows a fit is written on this alone."""

    study: Study
    search: Search[Any]
    point: Height

    @property
    @abstractmethod
    def evidence(self) -> Evidence:
        """The log-likelihood to sample, near this peak."""

    @abstractmethod
    def exact(self, model: ModelLike, strays: float | None = None) -> Evidence:
        """The same without short cuts, by another engine or in another precision. `strays` replaces their share."""

    def tilted(self, tilt: Tilt) -> Self:
        """The peak nearby, once a tilt is added."""
        study = replace(self.study, tilt=tilt)
        search = study.search(self.evidence.at)
        search.settled = self.search.settled
        return replace(self, study=study, search=search).moved(self.point.theta)

    def moved(self, theta: np.ndarray) -> Self:
        """The peak that is nearest to a higher point."""
        point = self.search.at(theta)
        assert point
        return replace(self, point=self.search.climb(point))

    @cached_property
    @abstractmethod
    def scatter(self) -> np.ndarray:
        """The covariance of the estimate, if the model made no error."""

    @cached_property
    def covariance(self) -> np.ndarray:
        """With the most that the model's error could move it, as the end of a 95% interval."""
        return self.scatter + (self.bias / Z) ** 2 * np.linalg.inv(self.information)

    @property
    def is_composite(self) -> bool:
        """Whether the evidence takes related data for independent, so that its curvature misses the covariance."""
        return True

    @property
    @abstractmethod
    def size(self) -> float:
        """How many numbers were fitted, for Akaike's criterion."""

    @property
    @abstractmethod
    def signal(self) -> float:
        """By how many standard errors a model's error could move the estimate, for each unit of total variation.

        Those are the standard errors of the curvature, as for `bias`.
        """

    @cached_property
    @abstractmethod
    def rejections(self) -> list[str]:
        """How the data contradict the model, and what to try."""

    def misfits(self) -> Iterator[str]:
        """Weaker signs that the model is wrong for these data, which more of them would not mend."""
        return iter(())

    def caveats(self) -> Iterator[str]:
        """The other warnings of this kind of data."""
        return iter(())

    def solved_information(self) -> np.ndarray:
        """The information that the solver finds in place of a network, where it can."""
        return self.point.information

    @property
    def strays(self) -> int:
        """How many observations the model does not explain."""
        return 0

    @property
    def motion(self) -> dict[str, float]:
        """What was fitted to steps besides the parameters."""
        return {}

    @property
    def measurement(self) -> list[dict[str, float]]:
        """What was fitted to each set of profiles besides the parameters."""
        return []

    @cached_property
    def assessment(self) -> Assessment:
        """The model's at the estimate, in its worst frame. The last frame adds its warnings."""
        frames = self.assessments()
        worst = max(frames[::-1], key=lambda each: math.inf if (error := self.error_of(each)) is None else error)
        notes = list(dict.fromkeys([*worst.warnings, *frames[-1].warnings]))
        return replace(worst, expected_error=self.error_of(worst), warnings=notes)

    def assessments(self) -> list[Assessment]:
        study, theta = self.study, self.point.theta
        return study.near(theta).assessment("sample", study.query(study.some_times(MOMENTS), theta)).tolist()

    def error_of(self, assessment: Assessment) -> float | None:
        """The one that bears on this kind of data."""
        return assessment.shape_error

    @property
    def error(self) -> float:
        """The model's expected one, or 0 if that is unknown."""
        return self.assessment.expected_error or 0.0

    @property
    def bias(self) -> float:
        """By how many standard errors that could move the estimate. After a tilt, only the solver's error can."""
        return (self.study.tilt.error if self.study.tilt else self.error) * self.signal

    @property
    def is_biased(self) -> bool:
        """Whether that is a notable share of some parameter's true standard error."""
        if self.bias <= NOTABLE:
            return False
        widening = np.diag(self.scatter) / np.diag(np.linalg.inv(self.information))
        return bool(self.bias > NOTABLE * math.sqrt(widening.min()))

    @cached_property
    def information(self) -> np.ndarray:
        """The curvature of the log-likelihood, made invertible."""
        return self.point.information + self.vague

    @property
    def vague(self) -> np.ndarray:
        return np.diag((VAGUE * self.search.sizes(self.point.theta)) ** -2)

    @cached_property
    def widening(self) -> np.ndarray:
        """Each parameter's variance, over the one that the curvature gives."""
        return np.diag(self.covariance) / np.diag(np.linalg.inv(self.information))

    @property
    def tempering(self) -> Tempering | None:
        if not (self.is_composite or self.is_biased):
            return None
        return Tempering(self.point.theta, self.point.value, self.information, np.linalg.inv(self.covariance))

    def interval(self, index: int) -> tuple[float, float]:
        """The 95% profile-likelihood interval. Its drop is deepened as much as related data raise the variance."""
        drop = Z**2 / 2 * self.widening[index]
        return self.search.end(self.point, index, -1, drop), self.search.end(self.point, index, 1, drop)

    def profile(self, index: int, values: np.ndarray) -> np.ndarray:
        """How far the log-likelihood falls at these values of one parameter, on the scale of the intervals."""
        along = np.linalg.inv(self.information)[index]
        falls = np.full(len(values), np.nan)
        for number, value in enumerate(values):
            start = self.point.theta + along / along[index] * (value - self.point.theta[index])
            if found := self.search.profile(start, index, gain=self.widening[index] / 20):
                falls[number] = (self.point.value - found[1]) / self.widening[index]
        return falls

    @cached_property
    def correlations(self) -> np.ndarray:
        errors = np.sqrt(np.diag(self.covariance))
        return ((self.covariance + self.covariance.T) / 2 / np.outer(errors, errors)).round(12).clip(-1, 1)
