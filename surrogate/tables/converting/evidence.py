"""What the cells' paths say of a guess at their tracks and groups."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from surrogate.tables.cells import Cells, joined

_RELATED = 0.3  # The least correlation, along an axis, between where a cell is and where it is next.
_CHANCE = 1.65  # Chance gives more than so many standard errors of correlation 1 time in 20, along one axis.
_FAR = 10  # So many lower quartiles of a step's length are 7.6 standard deviations of a Brownian one.
_LINKED = 1 / 3  # The least number of steps for each row. Tracks of two frames have 1/2.
_JUMPS = 0.001  # The share of its steps in which a tracker may have confused two cells.
_CLASHES = 0.01  # The share in which a track may be seen twice, as it is just after a division.


class Smoothness(NamedTuple):
    is_related: bool  # whether a cell's place foretells its next one, along x or y
    is_proven: bool  # whether it does along both, in enough steps to rule out chance


@dataclass(frozen=True, eq=False)
class Paths:
    """Cells with a number from 0 for their frame, their track and their group. The track -1 is none."""

    x: np.ndarray
    t: np.ndarray
    frames: np.ndarray
    tracks: np.ndarray
    groups: np.ndarray

    @classmethod
    def loose(cls, cells: Cells) -> Self:
        """The cells on no track, in one group."""
        zeros = np.zeros(len(cells.x), int)
        t = zeros if cells.t is None else cells.t
        return cls(cells.x.astype(float), t, joined(t), zeros - 1, zeros)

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
    def step_count(self) -> int:
        return len(self.steps[0])

    @property
    def count(self) -> int:
        """How many tracks there are."""
        return int((self.tracks >= 0).sum()) - len(self._neighbours[0])

    @property
    def clashes(self) -> int:
        """How many rows repeat a track at one time."""
        return len(self._clashing[0])

    @cached_property
    def _clashing(self) -> tuple[np.ndarray, np.ndarray]:
        before, after = self._neighbours
        stays = self.frames[before] == self.frames[after]
        return before[stays], after[stays]

    @cached_property
    def copies(self) -> int:
        """How many of the clashes repeat the position too."""
        one, other = self._clashing
        return int((self.x[one] == self.x[other]).all(axis=1).sum())

    def may_part(self, parts: np.ndarray) -> bool:
        """A quick test that groups must pass to end all the clashes."""
        one, other = self._clashing
        return bool((parts[one] != parts[other]).all())

    @cached_property
    def lengths(self) -> np.ndarray:
        """Of the steps. One that takes longer than is usual is cut down to the usual time."""
        before, after = self.steps
        durations = self.t[after] - self.t[before]
        return np.linalg.norm(self.x[after] - self.x[before], axis=1) / np.maximum(durations / np.median(durations), 1)

    @property
    def may_follow_cells(self) -> bool:
        """Whether most rows are linked to one near them, at another time."""
        is_linked = self.step_count >= max(_LINKED * (self.tracks >= 0).sum(), self.clashes, 1)
        return is_linked and self.smoothness.is_related

    @property
    def follows_cells(self) -> bool:
        """Objects that are numbered anew in each frame, in the order of a scan, are related along one axis or jump."""
        if self.clashes > _CLASHES * self.step_count or not (self.may_follow_cells and self.smoothness.is_proven):
            return False
        return bool((self.leaps | self._swaps()).sum() <= _JUMPS * self.step_count)

    def runs_through(self, parts: np.ndarray) -> bool:
        """Whether tracks pass from one part to another in ordinary steps, so that the parts are no separate movies."""
        before, after = self.steps
        crosses = parts[before] != parts[after]
        if crosses.all() or not crosses.any():
            return bool(crosses.any())
        return bool(np.median(self.lengths[crosses]) <= _FAR * np.quantile(self.lengths[~crosses], 0.25))

    @cached_property
    def smoothness(self) -> Smoothness:
        before, after = self.steps
        scenes = joined(self.groups[before], self.frames[before])
        if 2 * (scenes.max() + 1) > len(before):  # Each cell has times of its own.
            scenes = joined(self.groups[before])
        start = _centred(self.x[before], scenes)  # so that a drift of all the cells is no evidence
        end = _centred(self.x[after], scenes)
        norms = np.sqrt((start**2).sum(axis=0) * (end**2).sum(axis=0))
        varying = (np.ptp(self.x[before], axis=0) > 0) & (norms > 0)
        varying[2:] = False  # A thin chamber may mix the cells in depth from one frame to the next.
        if not varying.any():
            return Smoothness(is_related=True, is_proven=False)
        correlations = (start * end).sum(axis=0)[varying] / norms[varying]
        freedom = len(before) - scenes.max() - 1
        is_proven = correlations.min() > _RELATED and correlations.min() * np.sqrt(freedom) > _CHANCE
        return Smoothness(bool(correlations.max() > _RELATED), bool(is_proven))

    @cached_property
    def leaps(self) -> np.ndarray:
        """Which steps cross much of the cloud, and are far longer than most, of their own track's as of all."""
        before, _ = self.steps
        owners = joined(self.groups[before], self.tracks[before])
        sizes = np.bincount(owners)
        medians = self.lengths[np.lexsort((self.lengths, owners))][np.cumsum(sizes) - sizes // 2 - 1]
        usual = np.maximum(medians[owners], np.quantile(self.lengths, 0.25))
        radius = np.sqrt((_centred(self.x, self.groups) ** 2).sum(axis=1).mean())
        return self.lengths > np.maximum(_FAR * usual, radius / 2)

    def _swaps(self) -> np.ndarray:
        """Which steps are far longer than most, and end where another cell just was."""
        swaps: np.ndarray = self.lengths > _FAR * np.quantile(self.lengths, 0.25)
        if swaps.any():
            from scipy.spatial import KDTree  # It is slow to import, and seldom needed.

            before, after = self.steps
            apart = 2 * np.ptp(self.x) * joined(self.groups, self.frames)  # a further axis, to keep the scenes apart
            ends = np.column_stack([self.x[after[swaps]], apart[before[swaps]]])
            nearest, _ = KDTree(np.column_stack([self.x, apart])).query(ends)
            swaps[np.flatnonzero(swaps)] = _FAR * nearest < self.lengths[swaps]
        return swaps


def _centred(x: np.ndarray, scenes: np.ndarray) -> np.ndarray:
    means = np.column_stack([np.bincount(scenes, axis) for axis in x.T]) / np.bincount(scenes)[:, None]
    return x - means[scenes]
