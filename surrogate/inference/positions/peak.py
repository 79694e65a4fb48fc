"""The peak of the positions' likelihood, with a covariance that allows for tracks."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from surrogate.errors import InputError
from surrogate.inference.cells import CellStudy
from surrogate.inference.cores import Slack
from surrogate.inference.peak import Peak, Z
from surrogate.inference.positions import goodness
from surrogate.inference.positions.likelihood import MixedPoint, Positions
from surrogate.inference.steps import diagnostics
from surrogate.inference.study import ROUNDS
from surrogate.query import ModelLike
from surrogate.search import Search

CLIMBS = 3  # from the best of the starts
SCREENING_SHARE = 0.05
FEW_TRACKS = 20
FINENESS = {1: (2, 4), 2: (2, 4), 3: (2,)}  # The finer rules for the view that may be tried.
SHIFT = 0.1  # How many standard errors the view's quadrature may move the estimate.


@dataclass(frozen=True, eq=False)
class PositionsPeak(Peak):
    """`resolved` is false if even the finest rule for the view moved the estimate."""

    study: CellStudy
    search: Search[MixedPoint]
    point: MixedPoint
    fineness: int = 1
    resolved: bool = True
    slack: Slack | None = None

    @classmethod
    def of(cls, study: CellStudy, starts: np.ndarray) -> Self:
        """The highest of the climbs from the best of the starts."""
        screening = Positions(study, SCREENING_SHARE)
        if study.is_solved:
            best = study.screened(lambda theta: screening.values(theta[None])[0], starts)[:1]
        else:
            parts = np.array_split(starts, math.ceil(len(starts) / screening.batch))
            heights = np.concatenate([screening.values(part) for part in parts])
            best = starts[np.argsort(-heights, kind="stable")[:CLIMBS]]
        peaks = [cls._from(study, start) for start in best]
        peak = max(peaks, key=lambda each: each.point.value)
        peak.search.visited += [(each.point.value, each.point.theta) for each in peaks]
        if peak.strays > len(study.x) / 2:
            raise InputError(
                f"{peak.strays} of {len(study.x)} cells lie where the model has next to none, whatever "
                f"{', '.join(study.names)}. Their median, in the model's units, is "
                f"({', '.join(f'{each:.4g}' for each in np.median(study.x, axis=0))}): "
                "give the positions' origin and scale (--origin, --scale and --y-down, or units)",
                "points",
            )
        for _ in range(2):  # Without slack the parameters were bent, so the size that it has at them is a first guess.
            if slack := Slack.of(study, peak.point.theta):
                peak = cls._from(study, peak.point.theta, peak.point.share, slack=slack)
        for fineness in FINENESS[study.model.dim] if study.view is not None else ():
            theta, share = peak.point.theta, peak.point.share
            change = Positions(peak.study, share, fineness, peak.slack).at(theta).gradient - peak.point.gradient
            if change @ np.linalg.solve(peak.information, change) < SHIFT**2:
                return replace(peak, resolved=True)
            peak = replace(cls._from(study, theta, share, fineness, peak.slack), resolved=False)
        return peak

    @classmethod
    def _from(
        cls, study: CellStudy, theta: np.ndarray, share: float = 0.0, fineness: int = 1, slack: Slack | None = None
    ) -> Self:
        """The nearest peak, on meshes that were chosen near it."""
        for _ in range(ROUNDS):
            study = study.held(theta)
            positions = Positions(study, share, fineness, slack)
            search = study.search(positions.at)
            point = search.climb(positions.at(theta))
            theta = point.theta
            if study.is_near(theta):
                break
        return cls(study, search, point, fineness, slack=slack)

    @property
    def evidence(self) -> Positions:
        return Positions(self.study, self.point.share if self.strays else 0, self.fineness, self.slack)

    def exact(self, model: ModelLike, strays: float | None = None) -> Positions:
        share = self.evidence.share if strays is None else strays
        return Positions(replace(self.study, model=model), share, self.fineness, self.slack)

    @property
    def strays(self) -> int:
        return int(self.point.is_stray.sum())

    @cached_property
    def scatter(self) -> np.ndarray:
        """The sandwich H^-1 J H^-1, where J is the variance of the gradient. It sums the scores of each track first.

        Without tracks J is H. With too few to measure it, each counts as a single cell, which is on the safe side.
        """
        from scipy.special import stdtrit

        inverse, tracks = np.linalg.inv(self.information), self.study.tracks
        if tracks is None:
            return inverse
        if (count := self.effective_tracks) < FEW_TRACKS:
            return inverse * len(tracks) / count
        centred = self.point.scores - self.point.scores.mean(axis=0)
        sums = np.array([np.bincount(tracks, column) for column in centred.T])
        variance = sums @ sums.T * count / (count - 1) * (stdtrit(count - 1, 0.975) / Z) ** 2
        return inverse @ (variance + self.point.bounded + self.vague) @ inverse

    @cached_property
    def effective_tracks(self) -> float:
        """How many tracks of equal length would carry the same weight. Without tracks, each cell is one."""
        tracks = self.study.tracks
        return len(self.point.scores) if tracks is None else float(len(tracks) ** 2 / (np.bincount(tracks) ** 2).sum())

    @property
    def is_composite(self) -> bool:
        return self.study.tracks is not None

    @property
    def size(self) -> float:
        """With tracks a parameter counts as often as they raise its variance, as in Takeuchi's criterion."""
        return float(np.trace(self.scatter @ self.information)) + bool(self.strays)

    @property
    def signal(self) -> float:
        """A shift by k standard errors of the mean of n cells is a total variation of about k / sqrt(2 pi n)."""
        return math.sqrt(2 * math.pi * self.study.size)

    def solved_information(self) -> np.ndarray:
        solved = replace(self.study, model=self.study.model.solver())
        return Positions(solved, self.point.share, self.fineness).at(self.point.theta).information

    @cached_property
    def rejections(self) -> list[str]:
        return list(goodness.rejections(self.study, self.point, self.effective_tracks, self.error))

    def misfits(self) -> Iterator[str]:
        return diagnostics.of_positions(self.study, self.point.theta)

    def caveats(self) -> Iterator[str]:
        study = self.study
        if self.strays:
            yield (
                f"stray cells were given almost no weight: {self.strays} of {len(study.x)} lie where the model "
                f"has next to none, the first being point {study.rows[self.point.is_stray].min()} (counting from 0)"
            )
        if study.tracks is not None and self.effective_tracks < FEW_TRACKS:
            yield "there are too few tracks to measure how their frames are related, so each was counted as one cell"
        if not self.resolved:
            yield "the density is too sharp for the quadrature over the view, which may bias the estimate"
