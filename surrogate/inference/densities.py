"""The model at every cell of a study and over its view, for a batch of parameters, in few calls of the engine."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from surrogate.inference import view
from surrogate.inference.study import Study
from surrogate.query import Query

PADDING = 1.25  # Frames whose sizes are within this factor share a call, with the smaller ones padded.
FRAMES = 64  # in one call
POINTS = 2**18  # Batches of parameters are cut to about so many points.


class Terms(NamedTuple):
    """At each cell, and for each frame. The first axis is the batch, and the derivatives have one more at the end."""

    cells: np.ndarray  # log p, where p is the probability density of one cell
    frames: np.ndarray  # P, the integral of p over the view


class Densities:
    def __init__(self, study: Study, fineness: int = 1) -> None:
        self.study, self.fineness = study, fineness
        self.rule = None if study.view is None else view.rule(study, study.view, fineness)
        self._groups = list(_groups(study))
        points = len(study.x) + (len(study.times) * len(self.rule[1]) if self.rule else 0)
        self.batch = max(POINTS // points, 1)

    def __call__(
        self, theta: np.ndarray, derivatives: bool = False, moves: np.ndarray | None = None
    ) -> tuple[Terms, Terms]:
        """The terms at the rows of `theta`, and their derivatives, whose last axis is empty unless asked for.

        With `moves` (batch, frames, dim) for the cells, the cells' derivatives end with those in their positions.
        """
        study, cells, frames = self.study, [], []
        for run, x, real in self._groups:
            times, moved = study.times[run], np.tile(x, (len(theta), 1, 1))
            if moves is not None:
                moved += moves[:, run].reshape(-1, 1, study.model.dim)
            query = Query(t=np.tile(times, len(theta)), **study.values(theta.repeat(len(times), axis=0).T))
            found = self._log_prob(moved, query, derivatives, in_place=moves is not None)
            padded = found.reshape(len(found), len(theta), -1)
            cells.append(padded if real.all() else padded.compress(real, axis=-1))
            inside = np.zeros((1 + derivatives * len(study.free), found.shape[1]))
            inside[0] = 1
            if self.rule:
                found = self._log_prob(self.rule[0], query, derivatives)
                shares = np.exp(found[0]) * self.rule[1]
                inside = np.vstack([shares.sum(axis=-1), (found[1:] * shares).sum(axis=-1)])
            frames.append(inside.reshape(len(inside), len(theta), -1))
        both = [np.concatenate(parts, axis=-1) for parts in (cells, frames)]
        return Terms(*(each[0] for each in both)), Terms(*(np.moveaxis(each[1:], 0, -1) for each in both))

    def _log_prob(self, x: np.ndarray, query: Query, derivatives: bool, in_place: bool = False) -> np.ndarray:
        """log p and then its derivatives, each of shape (queries, points)."""
        model, names = self.study.model, self.study.names if derivatives else []
        found = model.evaluate("gradient" if derivatives else "log_density", x, query, paired=x.ndim == 3)
        values = np.array([found[name] for name in ("log_density", *names)] if derivatives else [found], np.float64)
        if in_place:
            values = np.vstack([values, np.moveaxis(found["x"], -1, 0)])
        values[1:][~np.isfinite(values[1:])] = 0  # Only where the density vanishes.
        parameter = model.parameters.at_key("mass")
        mass = np.reshape(query[parameter.name] if parameter else model.problem.mass, (-1, 1))
        values[0] -= np.log(mass)
        if parameter and parameter.name in names:
            values[1 + names.index(parameter.name)] -= 1 / mass
        return values


def _groups(study: Study) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """Runs of frames, their cells as (frames, largest, dim), and which of those are no padding."""
    counts, first = study.counts, 0
    starts = np.cumsum(counts) - counts
    while first < len(counts):
        run = slice(first, min(int(np.searchsorted(counts, PADDING * counts[first], side="right")), first + FRAMES))
        places, sizes = np.arange(counts[run][-1]), counts[run, None]
        x = study.x[starts[run, None] + places % sizes].astype(study.model.dtype)
        yield run, x, (places < sizes).ravel()
        first = run.stop
