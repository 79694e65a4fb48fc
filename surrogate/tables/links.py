"""What the cells' positions say of a way to link them into tracks."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surrogate.tables.cells import joined

_RELATED = 0.3  # The least correlation, along an axis, between where a cell is and where it is next.
_CHANCE = 1.65  # Chance gives more than so many standard errors of correlation 1 time in 20, along one axis.
_FAR = 10  # So many lower quartiles of a step's length are 7.6 standard deviations of a Brownian one.
_SCANNED = 0.9  # Numbers that correlate so with a coordinate were dealt in the order of a scan.


@dataclass(frozen=True, eq=False)
class Links:
    """Cells with a number from 0 for their frame, their track within its group, and their group. -1 is no track."""

    x: np.ndarray
    frames: np.ndarray
    tracks: np.ndarray
    groups: np.ndarray

    @cached_property
    def owners(self) -> np.ndarray:
        """A number for each track of each group."""
        return joined(self.groups, self.tracks)

    @cached_property
    def _neighbours(self) -> np.ndarray:
        """Each row that is followed by another of its track, and that other, as (2, pairs)."""
        order = np.lexsort((self.frames, self.owners))
        order = order[self.tracks[order] >= 0]
        return np.stack([order[:-1], order[1:]])[:, np.diff(self.owners[order]) == 0]

    @property
    def count(self) -> int:
        """How many tracks there are."""
        return int((self.tracks >= 0).sum()) - self._neighbours.shape[1]

    @cached_property
    def _at_once(self) -> np.ndarray:
        return self._neighbours[:, np.equal(*self.frames[self._neighbours])]

    @cached_property
    def copies(self) -> np.ndarray:
        """Which rows repeat the track, time and position of an earlier one."""
        copies = np.zeros(len(self.x), bool)
        copies[self._at_once[1]] = np.equal(*self.x[self._at_once]).all(axis=1)
        return copies

    @cached_property
    def clashes(self) -> np.ndarray:
        """The pairs of rows that put a track in two places at one time."""
        return self._at_once[:, ~self.copies[self._at_once[1]]]

    @cached_property
    def steps(self) -> np.ndarray:
        """The rows at which each step begins and ends."""
        return self._neighbours[:, np.not_equal(*self.frames[self._neighbours])]

    @cached_property
    def lengths(self) -> np.ndarray:
        """Of the steps, for each frame that they span."""
        before, after = self.steps
        spans = self.frames[after] - self.frames[before]
        return np.linalg.norm(self.x[after] - self.x[before], axis=1) / np.maximum(spans / np.median(spans), 1)

    @property
    def takes_turns(self) -> bool:
        """Whether each frame belongs to only one group."""
        return bool(joined(self.groups, self.frames).max() == self.frames.max())

    def crossings(self, parts: np.ndarray) -> np.ndarray:
        """The steps from one part to another, unless they leap, as where separate movies use the same labels."""
        crosses = np.not_equal(*parts[self.steps])
        if crosses.any() and not crosses.all():
            crosses &= np.median(self.lengths[crosses]) <= _FAR * np.quantile(self.lengths[~crosses], 0.25)
        return self.steps[:, crosses]

    def related_axes(self) -> np.ndarray:
        """For x and y, whether a cell's place foretells its next. A thin chamber may mix z from frame to frame."""
        before, after = self.steps
        scenes = joined(self.groups[before], self.frames[before])
        if 2 * (scenes.max() + 1) > len(before):  # Each cell has times of its own.
            scenes = joined(self.groups[before])
        chance = _CHANCE / np.sqrt(max(len(before) - scenes.max() - 1, 1))
        return _correlations(self.x[before, :2], self.x[after, :2], scenes) > max(_RELATED, chance)

    def is_scanned(self) -> bool:
        """Whether each frame's numbers rise along an axis."""
        correlations = _correlations(self.x, self.tracks[:, None], joined(self.groups, self.frames))
        return bool((np.abs(correlations) > _SCANNED).any())

    def swapped_share(self) -> float:
        """The share of the steps that are far longer than most and end where another cell just was.

        A long step alone says nothing, since real cells rest and then dart.
        """
        long = self.lengths > _FAR * np.quantile(self.lengths, 0.25)
        if not long.any():
            return 0.0
        from scipy.spatial import KDTree  # It is slow to import, and seldom needed.

        before, after = self.steps[:, long]
        apart = 2 * np.ptp(self.x) * joined(self.groups, self.frames)  # a further axis, to keep the scenes apart
        nearest, _ = KDTree(np.column_stack([self.x, apart])).query(np.column_stack([self.x[after], apart[before]]))
        return float((_FAR * nearest < self.lengths[long]).sum() / len(long))


def _correlations(one: np.ndarray, other: np.ndarray, scenes: np.ndarray) -> np.ndarray:
    """Along each axis that varies, within the scenes, so that a drift of all the cells is no evidence."""

    def centred(x: np.ndarray) -> np.ndarray:
        means = np.column_stack([np.bincount(scenes, axis) for axis in x.T]) / np.bincount(scenes)[:, None]
        return x - means[scenes]

    varies = np.ptp(one, axis=0) > 0
    one, other = centred(one), centred(other)
    norms = np.sqrt((one**2).sum(axis=0) * (other**2).sum(axis=0))
    return (one * other).sum(axis=0)[varies & (norms > 0)] / norms[varies & (norms > 0)]
