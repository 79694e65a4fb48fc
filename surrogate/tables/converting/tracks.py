"""Linking rows into tracks and groups. Labels suggest the columns, and the cells' paths confirm them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from surrogate.tables.cells import Cells, joined, track_numbers
from surrogate.tables.columns import Request
from surrogate.tables.converting.evidence import Paths
from surrogate.tables.converting.groups import Grouping, hidden_groups, named_groups
from surrogate.tables.converting.labelling import Labelling
from surrogate.tables.naming.roles import Roles

_TRIED = 5  # The most columns in which to look for tracks along with hidden groups, which costs a pass over the table.
_LINKED = 1 / 3  # The least number of steps for each row. Tracks of two frames have 1/2.
_JUMPS = 0.001  # The share of its steps in which a tracker may have confused two cells.
_CLASHES = 0.01  # The share in which a track may be seen twice, as it is just after a division.
_UNBROKEN = 0.9  # The share of steps that must go to the very next frame, where the label does not suggest a track.


class Links(NamedTuple):
    place: int | None  # of the column of tracks
    grouping: Grouping | None
    paths: Paths


def link(cells: Cells, columns: Labelling, roles: Roles, request: Request) -> Links:
    zeros = np.zeros(len(cells.x), int)
    loose = Paths(cells.x.astype(float), zeros if cells.t is None else joined(cells.t), zeros - 1, zeros)
    has_frames = bool(loose.frames.any())

    def links(place: int | None, searches: bool) -> Links:
        paths = loose if place is None else replace(loose, tracks=track_numbers(columns.labels(place)))
        if "group" in request.picked and roles.group is None:
            return Links(place, None, paths)
        if grouping := named_groups(columns, roles, paths):
            paths = replace(paths, groups=joined(grouping.labels))
        is_open = "group" not in request.picked and (paths.clashes or not grouping)
        if searches and is_open and (hidden := hidden_groups(columns, roles, paths)):
            grouping = hidden._replace(source=f"{grouping.source} and {hidden.source}") if grouping else hidden
            paths = replace(paths, groups=joined(grouping.labels))
        return Links(place, grouping, paths)

    if roles.track is not None:
        return _reported(links(roles.track, searches=has_frames), columns, request, has_frames)
    untracked = links(None, searches=False)
    if "track" in request.picked or not has_frames:
        return untracked

    doubts = []
    # Of two columns that tell cells apart together, the one with fewer values is the group.
    identities = sorted(columns.discrete(roles.identities), key=lambda place: -columns.codes(place).max())
    for rank, place in enumerate(identities):
        found = links(place, searches=rank < _TRIED)
        if (verdict := _follows_cells(found.paths)) is None:
            doubts.append(columns.name(place))
        elif verdict:
            if jumps := found.paths.smoothness().jumps:
                request.warn(f"{request.name}: the tracks by {columns.name(place)} jump far in {jumps} of their steps")
            return _reported(found, columns, request, has_frames)
    for place in columns.discrete(roles.others):
        paths = replace(untracked.paths, tracks=track_numbers(columns.labels(place)))
        if _follows_cells(paths) and _is_unbroken(paths):
            guess = f"{columns.name(place)} follows smooth paths, and was taken for the track"
            request.warn(f"{request.name}: {guess}; if it is not, use --columns track=")
            return Links(place, untracked.grouping, paths)
    for name in doubts:
        doubt = f"{name} recurs, but does not clearly follow the cells, so it was not taken for the track"
        request.warn(f"{request.name}: {doubt}; if it is, use --columns track=LABEL")
    return untracked


def _follows_cells(paths: Paths) -> bool | None:
    """Whether a guess at the tracks is right, or None if the paths leave a doubt."""
    steps = len(paths.steps[0])
    if not steps or steps < _LINKED * (paths.tracks >= 0).sum() or paths.clashes > _CLASHES * steps:
        return False
    smoothness = paths.smoothness()
    if not smoothness.is_related:
        return False
    return True if smoothness.is_proven and smoothness.jumps <= _JUMPS * steps else None


def _is_unbroken(paths: Paths) -> bool:
    """A measurement in whole numbers, such as an area, also stays with a slow cell, but it comes and goes."""
    before, after = paths.steps
    return bool(np.mean(paths.frames[after] - paths.frames[before] == 1) >= _UNBROKEN)


def _reported(links: Links, columns: Labelling, request: Request, has_frames: bool) -> Links:
    """The links, after a warning of any track that recurs at one time."""
    if links.grouping and links.grouping.is_guess:
        request.warn(
            f"{request.name}: tracks recur at one time, so the rows were split into groups {links.grouping.source}; "
            "if that is wrong, use --columns group=LABEL, or group= for none"
        )
    if has_frames and links.place is not None and links.paths.clashes:
        request.warn(
            f"{request.name}: in {links.paths.clashes} rows, a track of {columns.name(links.place)} is seen again at "
            "the same time; either tracks divide, or the table pools groups, which --columns group=LABEL tells apart"
        )
    return links
