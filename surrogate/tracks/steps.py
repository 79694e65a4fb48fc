"""The steps of tracked cells: from each sighting of a cell to its next."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from surrogate.errors import InputError
from surrogate.tables.cells import joined, track_numbers

# A few tracks that are in two places at once are cells that divide. More than this share are pooled movies.
MOST_FORKED = 0.25


@dataclass(frozen=True, eq=False)
class Steps:
    """n steps, by track and then by time. A step across missed frames is simply a longer one."""

    start: np.ndarray  # (n, dim): where each begins
    displacement: np.ndarray  # (n, dim)
    t: np.ndarray  # when each begins
    lag: np.ndarray  # how long it lasts
    track: np.ndarray  # numbered from 0
    group: np.ndarray  # numbered from 0
    row: np.ndarray  # the number of its first sighting among those that were given
    counted: np.ndarray  # whether it enters the likelihood. One that does not still tells of its cell's velocity.

    @classmethod
    def of(
        cls, x: np.ndarray, t: np.ndarray, tracks: np.ndarray, groups: np.ndarray | None, warn: Callable[[str], None]
    ) -> Self:
        """Pair sightings, in any order, into steps.

        x: positions of shape (rows, dim), with NaN where a cell was not seen.
        t: a time for each row.
        tracks: a label for each row, which counts within its group. One that is NaN, negative or "" is no track.
        groups: a label for each row, or None if all are of one group.
        warn: is told of the rows that are left out.
        """
        seen = np.isfinite(x).all(axis=1) & np.isfinite(t)
        track = track_numbers(tracks, groups)
        tracked = track >= 0
        if not seen.all():
            warn(f"{(~seen).sum()} of {len(x)} rows lack a position or a time, and were left out")
        if untracked := (seen & ~tracked).sum():
            warn(f"{untracked} of {len(x)} rows are on no track, and were left out")

        rows = np.flatnonzero(seen & tracked)
        rows = rows[np.lexsort((t[rows], track[rows]))]
        is_step = track[rows[:-1]] == track[rows[1:]]
        first, last = rows[:-1][is_step], rows[1:][is_step]
        if not len(first):
            raise InputError("no track has two positions, so there are no steps", "tracks")

        if len(twice := first[t[first] == t[last]]):
            forked, count = np.unique(track[twice]), len(np.unique(track[first]))
            cause = (
                f"{len(forked)} of {count} tracks have several rows at one time, "
                f"as track {tracks[twice].tolist()[0]!r:.40} has at t = {t[twice[0]]:g}"
            )
            if len(forked) > MOST_FORKED * count:
                remedy = "if movies were pooled, tell them apart as in --columns group=LABEL"
                remedy += "; if cells divide, number each branch"
                raise InputError(f"{cause}: {remedy}", "tracks")
            warn(f"{cause}, and were left out")
            kept = ~np.isin(track[first], forked)
            first, last = first[kept], last[kept]

        return cls(
            start=x[first],
            displacement=x[last] - x[first],
            t=t[first],
            lag=t[last] - t[first],
            track=joined(track[first]),
            group=np.zeros_like(first) if groups is None else joined(groups[first]),
            row=first,
            counted=np.ones(len(first), bool),
        )

    def __len__(self) -> int:
        return len(self.lag)

    @property
    def dim(self) -> int:
        return self.start.shape[1]

    @cached_property
    def counts(self) -> np.ndarray:
        """How many steps each track has."""
        return np.bincount(self.track)

    @cached_property
    def shares(self) -> np.ndarray:
        """Each track's share of the steps that are counted."""
        return self.by_track(self.counted / self.counted.sum())

    @cached_property
    def firsts(self) -> np.ndarray:
        """The index of each track's first step."""
        return self.counts.cumsum() - self.counts

    @cached_property
    def place(self) -> np.ndarray:
        """How many steps of its track come before each step."""
        return np.arange(len(self)) - self.firsts[self.track]

    @cached_property
    def follows(self) -> np.ndarray:
        """1 where a step follows another of its track, and 0 where it is the first."""
        return (self.place > 0).astype(float)

    @cached_property
    def distinct_lags(self) -> tuple[np.ndarray, np.ndarray]:
        """The lags that occur, which are usually few, and the index of each step's among them."""
        return np.unique(self.lag, return_inverse=True)

    @cached_property
    def frame(self) -> float:
        """The usual time between frames."""
        return float(np.median(self.lag))

    @cached_property
    def skips(self) -> np.ndarray:
        """Whether each step passes a frame in which other cells were seen."""
        times, margin = np.unique(self.t), self.frame / 4  # The cells of one frame may differ a little in time.
        return np.searchsorted(times, self.t + margin) < np.searchsorted(times, self.t + self.lag - margin)

    @cached_property
    def durations(self) -> np.ndarray:
        """How long each track lasts."""
        return self.by_track(self.lag)

    @property
    def typical_duration(self) -> float:
        """How long the track of a typical step lasts."""
        return float(np.median(self.durations[self.track]))

    @property
    def groups(self) -> int:
        return int(self.group.max()) + 1

    def by_track(self, values: np.ndarray) -> np.ndarray:
        """Each track's sum of values of shape (n, ...)."""
        return np.add.reduceat(values, self.firsts)

    def trailing(self, values: np.ndarray, count: int) -> np.ndarray:
        """The sum of values of shape (n, ...) over `count` steps up to each one, or over as many as its track has."""
        totals = np.concatenate([np.zeros_like(values[:1]), values.cumsum(axis=0)])
        return totals[1:] - totals[np.arange(len(self)) - np.minimum(self.place, count - 1)]

    def along(self, axes: list[int]) -> Self:
        """The same steps, seen only along some axes."""
        return replace(self, start=self.start[:, axes], displacement=self.displacement[:, axes])

    def taken(self, rows: np.ndarray) -> Self:
        """Only some of the steps, in order. Leave out whole tracks if the rest are to follow one another."""
        taken = replace(self, **{each.name: getattr(self, each.name)[rows] for each in fields(self)})
        return replace(taken, track=joined(taken.track), group=joined(taken.group))

    def cut(self, wrong: np.ndarray) -> Self:
        """The same steps, of which each `wrong` one is a track of its own, and is not counted."""
        begins = (self.place == 0) | wrong | np.roll(wrong, 1)
        return replace(self, track=begins.cumsum() - 1, counted=self.counted & ~wrong)

    def paired(self) -> Self:
        """Each two steps in a row as one, as if every other frame had been left out."""
        firsts = np.flatnonzero(self.place % 2 == 0)
        displacement, lag = (np.add.reduceat(each, firsts) for each in (self.displacement, self.lag))
        return replace(self.taken(firsts), displacement=displacement, lag=lag)

    def ungrouped(self) -> Self:
        """The same steps, all in one group."""
        return replace(self, group=np.zeros_like(self.group))

    def less(self, mean: np.ndarray) -> Self:
        """The same steps, with mean displacements of shape (n, dim) taken off."""
        return replace(self, displacement=self.displacement - mean)
