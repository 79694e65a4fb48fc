"""The estimate, and how widely it would scatter from one experiment to the next."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from surrogate.errors import InputError
from surrogate.inference.search import Point, Search
from surrogate.inference.study import Study

Z = 1.959964  # The 97.5% point of the normal distribution.
FEW_TRACKS = 20
FINENESS = {2: (2, 4), 3: (2,)}  # The finer rules for the view that may be tried.
SHIFT = 0.1  # How many standard errors the view's quadrature may move the estimate.
VAGUE = 30  # Where the cells say nothing, a parameter's standard error is taken for so many times its range.


@dataclass(frozen=True, eq=False)
class Peak:
    """`resolved` is false if even the finest rule for the view moved the estimate."""

    search: Search
    point: Point
    resolved: bool = True

    @classmethod
    def of(cls, study: Study) -> Self:
        search = Search(study)
        peak = cls(search, search.peak())
        if (strays := peak.point.is_stray).mean() > 0.5:
            raise InputError(
                f"{strays.sum()} of {len(strays)} cells lie where the model has next to none, whatever "
                f"{', '.join(study.names)}. Their median, in the model's units, is "
                f"({', '.join(f'{each:.4g}' for each in np.median(study.x, axis=0))}), and its start has a spread of "
                f"{study.spread:.2g}: give the positions' origin and scale (--origin, --scale and --y-down, or units)",
                "points",
            )
        for fineness in FINENESS[study.model.dim] if study.view is not None else ():
            finer = Search(study, fineness)
            change = finer.at(peak.point.theta).gradient - peak.point.gradient
            if change @ np.linalg.solve(peak.information, change) < SHIFT**2:
                return cls(peak.search, peak.point)
            peak = cls(finer, finer.climb(peak.point.theta), resolved=False)
        return peak

    @cached_property
    def information(self) -> np.ndarray:
        """The curvature of the log-likelihood, made invertible."""
        return self.point.information + self._vague

    @cached_property
    def covariance(self) -> np.ndarray:
        """The sandwich H^-1 J H^-1, where J is the variance of the gradient. It sums the scores of each track first.

        Without tracks J is H. With too few to measure it, each counts as a single cell, which is on the safe side.
        """
        from scipy.special import stdtrit

        inverse, tracks = np.linalg.inv(self.information), self.search.study.tracks
        if tracks is None:
            return inverse
        if (count := self.effective_tracks) < FEW_TRACKS:
            return inverse * len(tracks) / count
        centred = self.point.scores - self.point.scores.mean(axis=0)
        sums = np.array([np.bincount(tracks, column) for column in centred.T])
        variance = sums @ sums.T * count / (count - 1) * (stdtrit(count - 1, 0.975) / Z) ** 2
        return inverse @ (variance + self._vague) @ inverse

    @cached_property
    def effective_tracks(self) -> float:
        """How many tracks of equal length would carry the same weight. Without tracks, each cell is one."""
        tracks = self.search.study.tracks
        return len(self.point.scores) if tracks is None else float(len(tracks) ** 2 / (np.bincount(tracks) ** 2).sum())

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
