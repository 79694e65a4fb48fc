"""The likelihood of where the cells are."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from surrogate.inference.cells import CellStudy
from surrogate.inference.cores import Slack
from surrogate.inference.positions.densities import Densities, Probabilities
from surrogate.inference.positions.strays import Background
from surrogate.search import Point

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

    terms: Probabilities
    derivatives: Probabilities
    u: np.ndarray
    slopes: np.ndarray

    @property
    def penalty(self) -> np.ndarray:
        return np.square(self.u).sum(axis=(1, 2)) / 2


class Positions:
    """The evidence of the cells' positions, of which a `share` is taken for strays."""

    def __init__(self, study: CellStudy, share: float = 0.0, fineness: int = 1, slack: Slack | None = None) -> None:
        self.study, self.share, self.slack = study, share, slack
        self._densities = Densities(study, fineness)
        self._background = Background(study)
        self.batch = self._densities.batch

    def values(self, theta: np.ndarray) -> np.ndarray:
        found = self._found(theta, derivatives=False)
        return self._background.value(found.terms, self.share) - found.penalty

    def gradients(self, theta: np.ndarray) -> np.ndarray:
        found = self._found(theta, derivatives=True)
        return self._background.scores(found.terms, found.derivatives, self.share).sum(axis=1)

    def at(self, theta: np.ndarray) -> MixedPoint:
        found = self._found(theta[None], derivatives=True)
        terms, x = found.terms, self.study.x
        share, slopes = self._background.best_share(terms)
        scores, bounded = self._background.scores(terms, found.derivatives, share)[0], np.zeros(1)
        if slopes is not None and slopes.any():  # What the share can explain is no information about theta.
            scores -= np.outer(slopes, slopes @ scores / (slopes @ slopes))
        if self.slack:
            scores, bounded = self.slack.taken_out(scores, found.slopes[0])
            x = x + self.slack.moves(found.u)[0].repeat(self.study.counts, axis=0)
        centred = scores - scores.mean(axis=0)
        return MixedPoint(
            theta=theta,
            value=float((self._background.value(terms, share) - found.penalty)[0]),
            scores=scores,
            information=centred.T @ centred + bounded,
            share=share,
            is_stray=self._background.weights(terms, share)[0] < 0.5,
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
            slopes = self._background.weights(terms, self.share)[..., None] * both.cells[..., -dim:]
            step, gains = self.slack.step(u, slopes)
            if not left or gains.max() < SETTLED[self.study.model.dtype]:
                break
            u = u + step
        return Found(terms, both._replace(cells=both.cells[..., :-dim]), u, slopes)
