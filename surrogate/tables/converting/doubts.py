"""What a user must be told of the tracks and groups that were found."""

from collections.abc import Iterator

import numpy as np

from surrogate.tables.cells import joined
from surrogate.tables.converting.evidence import Paths
from surrogate.tables.converting.labelling import Split
from surrogate.tables.converting.tracks import Links

_ENOUGH = 100  # In so many steps, chance cannot hide that a cell stays near where it was.
MANY_STEPS = 10  # In a table with fewer, a group of one row is no surprise.
_PICK_GROUP = "--columns group=LABEL"


def doubts(links: Links, counts_frames: bool) -> Iterator[str]:
    tracks, groups, paths, passed_over = links
    for source in passed_over:
        yield f"tracks {source} do not clearly follow the cells, and were not used; --columns track=LABEL picks them"
    if groups and groups.is_guess:
        yield (
            f"tracks recur at one time, so the rows were split into groups {groups.source}; "
            f"if that is wrong, use {_PICK_GROUP}, or group= for none"
        )
    if groups and counts_frames and _take_turns(paths):
        yield (
            "no two groups share a frame, so the frames may only number the images; "
            "if so, pick the time with --columns t=LABEL, or t= for none"
        )
    if groups and paths.step_count >= MANY_STEPS and (alone := np.bincount(paths.groups)[paths.groups] == 1).any():
        yield f"the group {groups.labels[alone].tolist()[0]!r:.60} has a single row, so its label may be mistyped"
    if tracks and paths.frames.any():
        yield from _of_tracks(tracks, paths)


def _of_tracks(tracks: Split, paths: Paths) -> Iterator[str]:
    if tracks.is_guess:
        yield f"tracks were guessed {tracks.source}, which gives smooth paths; if that is wrong, use --columns track="
    if paths.copies:
        yield f"{paths.copies} rows repeat the track, time and position of another, and so count twice; remove them"
    if paths.clashes > paths.copies:
        yield (
            f"in {paths.clashes - paths.copies} rows, a track {tracks.source} is seen again at the same time; "
            f"either tracks divide, or the table pools groups, which {_PICK_GROUP} tells apart"
        )
    if paths.clashes or not paths.step_count:
        return
    if paths.step_count >= _ENOUGH and not paths.smoothness.is_related:
        yield (
            f"on the tracks {tracks.source}, a cell's place says nothing of its next one; "
            "if the cells are numbered anew in each frame, use --columns track="
        )
    elif leaps := paths.leaps.sum():
        yield (
            f"the tracks {tracks.source} leap across the view in {leaps} of {paths.step_count} steps; "
            f"either they confuse cells, or the table pools groups, which {_PICK_GROUP} tells apart"
        )


def _take_turns(paths: Paths) -> bool:
    """Whether there are several groups, and each frame belongs to only one."""
    return bool(paths.groups.any() and paths.frames.any()) and (
        joined(paths.groups, paths.frames).max() == paths.frames.max()
    )
