"""The model at every cell of a study and over its view, for a batch of parameters, in few calls of the engine."""

from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np

from surrogate.errors import InputError
from surrogate.inference.cells import CellStudy
from surrogate.query import ModelLike, Query

PADDING = 1.25  # Frames whose sizes are within this factor share a call, with the smaller ones padded.
FRAMES = 64  # in one call
POINTS = 2**18  # Batches of parameters are cut to about so many points.
PANELS = {1: 12, 2: 6, 3: 3}  # of the view's quadrature among the cells, along each axis
ORDER = 5


class Probabilities(NamedTuple):
    """At each cell, and for each frame. The first axis is the batch, and the derivatives have one more at the end."""

    cells: np.ndarray  # log p, where p is the probability density of one cell
    frames: np.ndarray  # P, the integral of p over the view


class Densities:
    def __init__(self, study: CellStudy, fineness: int = 1) -> None:
        self.study, self.fineness = study, fineness
        self.rule = None if study.view is None else view_rule(study, study.view, fineness)
        self._groups = list(_groups(study))
        points = len(study.x) + (len(study.times) * len(self.rule[1]) if self.rule else 0)
        self.batch = 1 if study.is_solved else max(POINTS // points, 1)

    def __call__(
        self, theta: np.ndarray, derivatives: bool = False, moves: np.ndarray | None = None
    ) -> tuple[Probabilities, Probabilities]:
        """The terms at the rows of `theta`, and their derivatives, whose last axis is empty unless asked for.

        With `moves` (batch, frames, dim) for the cells, the cells' derivatives end with those in their positions.
        """
        study, cells, frames = self.study, [], []
        model = study.near(theta[0])
        for run, x, real in self._groups:
            times, moved = study.times[run], np.tile(x, (len(theta), 1, 1))
            if moves is not None:
                moved += moves[:, run].reshape(-1, 1, study.model.dim)
            found = self._log_prob(model, moved, times, theta, derivatives, in_place=moves is not None)
            padded = found.reshape(len(found), len(theta), -1)
            cells.append(padded if real.all() else padded.compress(real, axis=-1))
            inside = np.zeros((1 + derivatives * len(study.free), found.shape[1]))
            inside[0] = 1
            if self.rule:
                found = self._log_prob(model, self.rule[0], times, theta, derivatives)
                shares = np.exp(found[0]) * self.rule[1]
                inside = np.vstack([shares.sum(axis=-1), (found[1:] * shares).sum(axis=-1)])
            frames.append(inside.reshape(len(inside), len(theta), -1))
        both = [np.concatenate(parts, axis=-1) for parts in (cells, frames)]
        return Probabilities(*(each[0] for each in both)), Probabilities(
            *(np.moveaxis(each[1:], 0, -1) for each in both)
        )

    def _log_prob(
        self,
        model: ModelLike,
        x: np.ndarray,
        times: np.ndarray,
        theta: np.ndarray,
        derivatives: bool,
        in_place: bool = False,
    ) -> np.ndarray:
        """log p and then its derivatives, each of shape (queries, points). Each row of theta is at each time."""
        study = self.study
        if derivatives and study.is_solved and not in_place:  # Its `gradient` would solve for the fixed parameters too.
            nudges = study.nudges(theta[0])
            here, *ahead = (self._log_prob(model, x, times, row[None], False)[0] for row in theta + _stencil(nudges))
            # Differences of p itself have a mean of 0 over the model's cells, so they do not bias the estimate.
            rises = np.expm1(np.nan_to_num(ahead - here).clip(-1, 1))
            return np.array([here, *(rises / nudges[:, None, None])])
        query = Query(t=np.tile(times, len(theta)), **study.values(theta.repeat(len(times), axis=0).T))
        names = study.names if derivatives else []
        found = model.evaluate("gradient" if derivatives else "log_density", x, query, paired=x.ndim == 3)
        values = np.array([found[name] for name in ("log_density", *names)] if derivatives else [found], np.float64)
        if in_place:
            values = np.vstack([values, np.moveaxis(found["x"], -1, 0)])
        values[1:][~np.isfinite(values[1:])] = 0  # Only where the density vanishes.
        total = model.total(query).reshape(-1, 1)
        if not (total > 0).all():
            raise InputError(f"the model has no cells at t = {times.min():g}, where some were seen", "t")
        values[0] -= np.log(total)
        # Networks and cores keep their cells, so there the total changes with its own parameter alone.
        parameter = model.parameters.at_key("mass")
        if parameter and parameter.name in names:
            values[1 + names.index(parameter.name)] -= 1 / total
        return values


def _stencil(nudges: np.ndarray) -> np.ndarray:
    return np.vstack([np.zeros(len(nudges)), np.diag(nudges)])


def _groups(study: CellStudy) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """Runs of frames, their cells as (frames, largest, dim), and which of those are no padding."""
    counts, first = study.counts, 0
    starts = np.cumsum(counts) - counts
    while first < len(counts):
        run = slice(first, min(int(np.searchsorted(counts, PADDING * counts[first], side="right")), first + FRAMES))
        places, sizes = np.arange(counts[run][-1]), counts[run, None]
        x = study.x[starts[run, None] + places % sizes].astype(study.model.dtype)
        yield run, x, (places < sizes).ravel()
        first = run.stop


def view_rule(study: CellStudy, view: np.ndarray, fineness: int) -> tuple[np.ndarray, np.ndarray]:
    """The nodes (m, dim) and weights of a product of Gauss-Legendre rules, whose panels follow the cells."""
    nodes, weights = np.polynomial.legendre.leggauss(ORDER)
    panels = fineness * PANELS[len(view)]
    axes = [_edges(column, ends, study.spread, panels) for column, ends in zip(study.x.T, view, strict=True)]
    along = [(edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2).ravel() for edges in axes]
    sizes = [(np.diff(edges)[:, None] * weights / 2).ravel() for edges in axes]
    grid = np.stack(np.meshgrid(*along, indexing="ij"), axis=-1)
    return grid.reshape(-1, len(view)), reduce(np.multiply.outer, sizes).ravel()


def _edges(cells: np.ndarray, ends: np.ndarray, spread: float, panels: int) -> np.ndarray:
    """Edges spaced half evenly and half like the cells, and two wider panels on each side for the tails."""
    low, middle, high = np.quantile(cells, [0.25, 0.5, 0.75])
    reach = 4 * max(high - low, spread)  # Cells beyond it are strays.
    near = cells[abs(cells - middle) <= reach]
    quantiles = np.quantile(near if len(near) else middle, np.linspace(0.005, 0.995, panels + 1))
    first, last = np.clip([min(quantiles[0], middle - spread / 2), max(quantiles[-1], middle + spread / 2)], *ends)
    inner = (np.r_[first, quantiles[1:-1], last] + np.linspace(first, last, panels + 1)) / 2
    tails = np.array([0.25, 1]) * max(last - first, 3 * spread)
    return np.unique(np.r_[first - tails, inner, last + tails].clip(*ends))
