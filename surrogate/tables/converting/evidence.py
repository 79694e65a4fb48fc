"""What the cells' paths say of a guess at their tracks and groups."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from surrogate.tables.cells import joined

_RELATED = 0.3  # The least correlation, along an axis, between where a cell is and where it is next.
_CHANCE = 1.65  # Chance gives more than so many standard errors of correlation 1 time in 20, along one axis.
_FAR = 10  # So many lower quartiles of a step's length are 7.6 standard deviations of a Brownian one.


class Smoothness(NamedTuple):
    is_related: bool  # whether a cell's place foretells its next one, along x or y
    is_proven: bool  # whether it does along both, in enough steps to rule out chance
    jumps: int  # how many steps are far longer than the others, and cross much of the cloud or end on another cell


@dataclass(frozen=True, eq=False)
class Paths:
    """Cells with a number from 0 for their frame, their track and their group. The track -1 is none."""

    x: np.ndarray
    frames: np.ndarray
    tracks: np.ndarray
    groups: np.ndarray

    @cached_property
    def _neighbours(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row that is followed by another of its track, and that other."""
        order = np.lexsort((self.frames, self.tracks, self.groups))
        order = order[self.tracks[order] >= 0]
        linked = (np.diff(self.tracks[order]) == 0) & (np.diff(self.groups[order]) == 0)
        return order[:-1][linked], order[1:][linked]

    @cached_property
    def steps(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows at which each step begins and ends."""
        before, after = self._neighbours
        moves = self.frames[before] != self.frames[after]
        return before[moves], after[moves]

    @property
    def clashes(self) -> int:
        """How many rows repeat a track at one time."""
        return len(self._neighbours[0]) - len(self.steps[0])

    @property
    def lengths(self) -> np.ndarray:
        before, after = self.steps
        return np.linalg.norm(self.x[after] - self.x[before], axis=1)

    @property
    def count(self) -> int:
        """How many tracks there are."""
        return int((self.tracks >= 0).sum()) - len(self._neighbours[0])

    def runs_through(self, parts: np.ndarray) -> bool:
        """Whether tracks pass from one part to another in ordinary steps, so that the parts are no separate movies."""
        before, after = self.steps
        crosses = parts[before] != parts[after]
        if crosses.all() or not crosses.any():
            return bool(crosses.any())
        return bool(np.median(self.lengths[crosses]) <= _FAR * np.quantile(self.lengths[~crosses], 0.25))

    def smoothness(self) -> Smoothness:
        """Objects that are numbered anew in each frame, in the order of a scan, are related along one axis or jump."""
        before, after = self.steps
        scenes = joined(self.groups[before], self.frames[before])
        if 2 * (scenes.max() + 1) > len(before):  # Each cell has times of its own.
            scenes = joined(self.groups[before])
        start = _centred(self.x[before], scenes)  # so that a drift of all the cells is no evidence
        end = _centred(self.x[after], scenes)
        norms = np.sqrt((start**2).sum(axis=0) * (end**2).sum(axis=0))
        varying = (np.ptp(self.x, axis=0) > 0) & (norms > 0)
        varying[2:] = False  # A thin chamber may mix the cells in depth from one frame to the next.
        if not varying.any():
            return Smoothness(is_related=True, is_proven=False, jumps=0)
        correlations = (start * end).sum(axis=0)[varying] / norms[varying]
        freedom = len(before) - scenes.max() - 1
        is_proven = correlations.min() > _RELATED and correlations.min() * np.sqrt(freedom) > _CHANCE
        radius = np.sqrt((start**2).sum(axis=1).mean())
        return Smoothness(correlations.max() > _RELATED, is_proven, self._jumps(radius))

    def _jumps(self, radius: float) -> int:
        lengths = self.lengths
        short = np.quantile(lengths, 0.25)
        if not len(far := np.flatnonzero(lengths > _FAR * short)):
            return 0
        from scipy.spatial import KDTree  # It is slow to import, and seldom needed.

        before, after = self.steps
        apart = 2 * np.ptp(self.x) * joined(self.groups, self.frames)  # a further axis, which keeps the scenes apart
        ends = np.column_stack([self.x[after[far]], apart[before[far]]])
        nearest, _ = KDTree(np.column_stack([self.x, apart])).query(ends)
        is_swap = nearest < lengths[far] / _FAR
        return int((is_swap | (lengths[far] > radius / 2)).sum())


def _centred(x: np.ndarray, scenes: np.ndarray) -> np.ndarray:
    means = np.column_stack([np.bincount(scenes, axis) for axis in x.T]) / np.bincount(scenes)[:, None]
    return x - means[scenes]
