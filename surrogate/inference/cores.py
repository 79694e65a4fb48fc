"""The model's own error in the place of a core, as something that a fit of positions allows for.

A few hundred cells in a core fix its place a hundred times more finely than the model knows it. A fit that took the
model at its word would bend every parameter to move the core, or widen the core to reach the cells. So the frames with
a core may move as a whole, by about the assessment's `core_shift`, and the likelihood is that at the best move.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from surrogate.inference.cells import CellStudy

GROUPS = 4  # at most, of consecutive frames that move together
COVERS = 2  # `core_shift` is taken for so many standard deviations.
DAMPING = 0.2  # of the mean score's square, in the curvature. It keeps a far core's heavy tail from flinging the cells.


def may_have_core(study: CellStudy) -> bool:
    """Whether the model has one by the last frame, for some values of the free parameters."""
    if study.is_solved:  # Only solving would tell, so this goes by the kind of problem.
        problem = study.model.problem
        return problem.is_classical and not problem.equation.is_boxed
    return bool(shifts(study, study.starts().T, study.times.max()).any())


def shifts(study: CellStudy, theta: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The assessment's `core_shift` at some times, or 0 without a core."""
    assessments = study.model.network().assessment("sample", study.model.query(times, **study.values(list(theta))))
    return np.array([each.core_shift or 0.0 for each in assessments])


@dataclass(frozen=True, eq=False)
class Slack:
    """Each group of frames has a standard normal vector u, and a frame moves by its row of `deviations` times those."""

    deviations: np.ndarray  # (frames, groups), with at most one entry in a row
    counts: np.ndarray  # of the cells in each frame

    @classmethod
    def of(cls, study: CellStudy, theta: np.ndarray) -> Self | None:
        """None if no frame has a core at these parameters."""
        sizes = shifts(study, theta, study.times)
        cored = np.flatnonzero(sizes)
        if not len(cored):
            return None
        groups = np.array_split(cored[np.argsort(study.times[cored])], min(GROUPS, len(cored)))
        deviations = np.zeros((len(sizes), len(groups)))
        for number, frames in enumerate(groups):
            # The model may well err the same way in all groups, so their mean gets the whole deviation.
            deviations[frames, number] = sizes[frames] / COVERS * np.sqrt(len(groups))
        return cls(deviations, study.counts)

    def moves(self, u: np.ndarray) -> np.ndarray:
        """From (batch, groups, dim) to (batch, frames, dim)."""
        return self.deviations @ u

    def scores(self, slopes: np.ndarray) -> np.ndarray:
        """Each cell's gradient in all of u, from that in its position: (batch, n, dim) to (batch, n, groups dim)."""
        each = self.deviations.repeat(self.counts, axis=0)[:, :, None] * slopes[:, :, None]
        return each.reshape(*slopes.shape[:2], -1)

    def centred(self, scores: np.ndarray) -> np.ndarray:
        """Those scores, less their mean over the cells that they belong to."""
        is_own = scores != 0
        return scores - is_own * scores.sum(axis=-2, keepdims=True) / is_own.sum(axis=-2, keepdims=True).clip(min=1)

    def step(self, u: np.ndarray, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Fisher's step towards the best u, and twice what it should gain."""
        scores = self.scores(slopes)
        centred = self.centred(scores)
        spread, whole = (each.swapaxes(1, 2) @ each for each in (centred, scores))
        curvature = (1 - DAMPING) * spread + DAMPING * whole + np.eye(scores.shape[-1])
        gradient = scores.sum(axis=1) - u.reshape(len(u), -1)
        step = np.linalg.solve(curvature, gradient[..., None])[..., 0]
        return step.reshape(u.shape), (step * gradient).sum(axis=-1)

    def taken_out(self, scores: np.ndarray, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The parameters' `scores` (n, k) less what a move can explain, and the information that its bound adds."""
        own = self.centred(self.scores(slopes[None])[0])
        shares = np.linalg.solve(own.T @ own + np.eye(own.shape[1]), own.T @ scores)
        return scores - own @ shares, shares.T @ shares
