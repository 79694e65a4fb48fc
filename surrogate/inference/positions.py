"""`method="positions"`: the likelihood of where the cells are, and its peak."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from surrogate.errors import InputError
from surrogate.inference import resemblance
from surrogate.inference.densities import Densities, Terms
from surrogate.inference.evidence import Point
from surrogate.inference.peak import Peak, Z
from surrogate.inference.search import Search, starts
from surrogate.inference.slack import Slack
from surrogate.inference.steps import doubts
from surrogate.inference.strays import Mixture
from surrogate.inference.study import Study

STARTS = 3
SCREENING_SHARE = 0.05
FEW_TRACKS = 20
MANY_STRAYS = 0.1
FINENESS = {1: (2, 4), 2: (2, 4), 3: (2,)}  # The finer rules for the view that may be tried.
SHIFT = 0.1  # How many standard errors the view's quadrature may move the estimate.
MOVES = 12  # the most steps towards the best move of the frames with a core
SETTLED = {"float32": 1e-4, "float64": 1e-13}  # the gain at which those end. In float64, finite differences must work.


@dataclass(frozen=True, eq=False)
class MixedPoint(Point):
    """A point with the likeliest share of strays. With any slack, `x` are the cells where they were moved to, and
    `bounded` is the part of the information that comes from the bound on that move."""

    share: float
    is_stray: np.ndarray
    log_prob: np.ndarray
    x: np.ndarray
    bounded: np.ndarray


class Found(NamedTuple):
    """The model at the cells. With slack, that is at its best `u`, and the `slopes` are those in the positions."""

    terms: Terms
    derivatives: Terms
    u: np.ndarray
    slopes: np.ndarray

    @property
    def penalty(self) -> np.ndarray:
        return np.square(self.u).sum(axis=(1, 2)) / 2


class Positions:
    """The evidence of the cells' positions, of which a `share` is taken for strays."""

    def __init__(self, study: Study, share: float = 0.0, fineness: int = 1, slack: Slack | None = None) -> None:
        self.study, self.share, self.slack = study, share, slack
        self._densities = Densities(study, fineness)
        self._mixture = Mixture(study)
        self.batch = self._densities.batch

    def values(self, theta: np.ndarray) -> np.ndarray:
        found = self._found(theta, derivatives=False)
        return self._mixture.value(found.terms, self.share) - found.penalty

    def gradients(self, theta: np.ndarray) -> np.ndarray:
        found = self._found(theta, derivatives=True)
        return self._mixture.scores(found.terms, found.derivatives, self.share).sum(axis=1)

    def at(self, theta: np.ndarray) -> MixedPoint:
        found = self._found(theta[None], derivatives=True)
        terms, x = found.terms, self.study.x
        share, slopes = self._mixture.best_share(terms)
        scores, bounded = self._mixture.scores(terms, found.derivatives, share)[0], np.zeros(1)
        if slopes is not None and slopes.any():  # What the share can explain is no information about theta.
            scores -= np.outer(slopes, slopes @ scores / (slopes @ slopes))
        if self.slack:
            scores, bounded = self.slack.taken_out(scores, found.slopes[0])
            x = x + self.slack.moves(found.u)[0].repeat(self.study.counts, axis=0)
        centred = scores - scores.mean(axis=0)
        return MixedPoint(
            theta=theta,
            value=float((self._mixture.value(terms, share) - found.penalty)[0]),
            scores=scores,
            information=centred.T @ centred + bounded,
            share=share,
            is_stray=self._mixture.weights(terms, share)[0] < 0.5,
            log_prob=terms.cells[0],
            x=x,
            bounded=bounded,
        )

    def _found(self, theta: np.ndarray, derivatives: bool) -> Found:
        dim = self.study.model.dim
        if not self.slack:
            nothing = np.zeros((len(theta), 0, dim))
            return Found(*self._densities(theta, derivatives), nothing, nothing)
        u = np.zeros((len(theta), self.slack.deviations.shape[1], dim))
        for left in reversed(range(MOVES)):
            terms, both = self._densities(theta, True, self.slack.moves(u))
            slopes = self._mixture.weights(terms, self.share)[..., None] * both.cells[..., -dim:]
            step, gains = self.slack.step(u, slopes)
            if not left or gains.max() < SETTLED[self.study.model.dtype]:
                break
            u = u + step
        return Found(terms, both._replace(cells=both.cells[..., :-dim]), u, slopes)


@dataclass(frozen=True, eq=False)
class PositionsPeak(Peak):
    """`resolved` is false if even the finest rule for the view moved the estimate."""

    search: Search[MixedPoint]
    point: MixedPoint
    fineness: int = 1
    resolved: bool = True
    slack: Slack | None = None

    @classmethod
    def of(cls, study: Study) -> Self:
        """The highest of the climbs from the best of many starts."""
        screening, tried = Positions(study, SCREENING_SHARE), starts(study.free)
        parts = np.array_split(tried, math.ceil(len(tried) / screening.batch))
        heights = np.concatenate([screening.values(part) for part in parts])
        search = Search.over(study.free, screening.at)
        climbs = map(search.climb, tried[np.argsort(-heights, kind="stable")[:STARTS]])
        peak = cls(study, search, max(climbs, key=lambda point: point.value))
        if peak.strays > len(study.x) / 2:
            raise InputError(
                f"{peak.strays} of {len(study.x)} cells lie where the model has next to none, whatever "
                f"{', '.join(study.names)}. Their median, in the model's units, is "
                f"({', '.join(f'{each:.4g}' for each in np.median(study.x, axis=0))}), and its start has a spread of "
                f"{study.spread:.2g}: give the positions' origin and scale (--origin, --scale and --y-down, or units)",
                "points",
            )
        for _ in range(2):  # Without slack the parameters were bent, so the size that it has at them is a first guess.
            if slack := Slack.of(study, peak.point.theta):
                search = Search.over(study.free, Positions(study, peak.point.share, slack=slack).at)
                peak = cls(study, search, search.climb(peak.point.theta), slack=slack)
        slack = peak.slack
        for fineness in FINENESS[study.model.dim] if study.view is not None else ():
            finer = Search.over(study.free, Positions(study, peak.point.share, fineness, slack).at)
            change = finer.at(peak.point.theta).gradient - peak.point.gradient
            if change @ np.linalg.solve(peak.information, change) < SHIFT**2:
                return replace(peak, resolved=True)
            peak = cls(study, finer, finer.climb(peak.point.theta), fineness, resolved=False, slack=slack)
        return peak

    @property
    def evidence(self) -> Positions:
        return Positions(self.study, self.point.share if self.strays else 0, self.fineness, self.slack)

    @property
    def strays(self) -> int:
        return int(self.point.is_stray.sum())

    @cached_property
    def covariance(self) -> np.ndarray:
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
        return inverse @ (variance + self.point.bounded + self._vague) @ inverse

    @cached_property
    def effective_tracks(self) -> float:
        """How many tracks of equal length would carry the same weight. Without tracks, each cell is one."""
        tracks = self.study.tracks
        return len(self.point.scores) if tracks is None else float(len(tracks) ** 2 / (np.bincount(tracks) ** 2).sum())

    def misfits(self, error: float) -> Iterator[str]:
        study, point = self.study, self.point
        observed = np.column_stack([point.x, point.log_prob])[~point.is_stray]
        independent = self.effective_tracks * len(observed) / len(study.x)
        if point.is_stray.mean() > MANY_STRAYS or resemblance.differs(study, point.theta, observed, independent, error):
            remedy = '; if cells are lost unevenly, use the method "steps"' * (study.steps is not None)
            yield (
                f"the model fits these cells badly, even at the best {', '.join(study.names)}: "
                f"check t, the units, the origin, the field of view and the parameters that are not free{remedy}"
            )
        yield from doubts.of_positions(study, point.theta)

    def caveats(self, error: float) -> Iterator[str]:
        study = self.study
        if self.strays:
            yield (
                f"stray cells were given almost no weight: {self.strays} of {len(study.x)} lie where the model "
                f"has next to none, the first being point {study.rows[self.point.is_stray].min()} (counting from 0)"
            )
        # A shift by k standard errors of the mean of n cells is a total variation of about k / sqrt(2 pi n).
        if error * math.sqrt(2 * math.pi * self.effective_tracks) > 2:
            yield self._too_narrow(error)
        if study.tracks is not None and self.effective_tracks < FEW_TRACKS:
            yield "there are too few tracks to measure how their frames are related, so each was counted as one cell"
        if not self.resolved:
            yield "the density is too sharp for the quadrature over the view, which may bias the estimate"
