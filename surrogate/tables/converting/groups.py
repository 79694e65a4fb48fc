"""Telling apart the movies, wells or fields that a table pools."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from surrogate.tables.cells import joined
from surrogate.tables.converting.evidence import Paths
from surrogate.tables.converting.labelling import Labelling, Split
from surrogate.tables.naming import labels as meanings
from surrogate.tables.naming.roles import Roles


def named_groups(columns: Labelling, roles: Roles, paths: Paths) -> Split | None:
    """By the column of groups, or else by all that are labelled like one, such as a well and a field within it."""
    if roles.group is not None:
        return columns.filled(roles.group) or columns.split(roles.group)
    found = None
    for place in columns.discrete(roles.likely_groups):
        split = columns.filled(place) or columns.split(place)
        if not _may_group(split.labels, paths, meanings.names_images(columns.table.labels[place])):
            continue
        if found is None:
            found = split
        elif (both := joined(found.labels, split.labels)).max() > joined(found.labels).max():
            found = Split(both, f"{found.source} and {split.source}")
    return found


def hidden_groups(columns: Labelling, roles: Roles, paths: Paths) -> Split | None:
    """Groups that no label announces. They show in tracks that recur at one time, or in numbers that start again."""
    if 2 * paths.copies > paths.clashes:  # These are the same cells again.
        return None
    for guess in _guesses(columns, roles, paths):
        if not paths.may_part(guess.labels):
            continue
        split = replace(paths, groups=joined(paths.groups, guess.labels))
        count = split.groups.max() + 1
        is_finer = count > paths.groups.max() + 1
        keeps_tracks = 2 * split.step_count >= split.count if paths.clashes else split.count == paths.count
        # A part that holds a single track is that track, and no movie.
        if is_finer and not split.clashes and keeps_tracks and 2 * count <= split.count:
            return guess._replace(labels=split.groups) if paths.groups.any() else guess
    return None


def _may_group(labels: np.ndarray, paths: Paths, names_images: bool) -> bool:
    """Not if it numbers the rows, or names each frame as a file's name may, or a state that changes along a track."""
    parts = joined(labels)
    count = parts.max() + 1
    numbers_rows = count == len(parts) and labels.dtype.kind in "fiu"
    names_frames = count == paths.frames.max() + 1 == joined(parts, paths.frames).max() + 1
    if numbers_rows or (names_images and names_frames):
        return False
    return replace(paths, groups=parts).clashes < paths.clashes or not paths.runs_through(parts)


def _guesses(columns: Labelling, roles: Roles, paths: Paths) -> Iterator[Split]:
    """Ways to split the rows, the surest first."""
    if paths.clashes:
        rows = np.arange(len(columns.table.values(roles.axes["x"])))[columns.rows]
        yield Split(np.searchsorted(columns.table.joints, rows, side="right"), "where the header is repeated")
        for place in sorted(columns.discrete(roles.identities + roles.others), key=lambda at: columns.codes(at).max()):
            yield columns.split(place)._replace(is_guess=True)
    for place in columns.discrete(roles.identities):
        counter = columns.codes(place)
        parts = np.cumsum(counter == 0) - 1
        if counter[0] == 0 and parts[-1] and joined(parts, counter).max() + 1 == len(counter):
            spans_frames = joined(parts, paths.frames).max() > parts[-1]
            if spans_frames:
                yield Split(parts, f"where {columns.name(place)} starts again")
    if paths.clashes:
        for name, order in (("the time starts", paths.frames), ("the tracks' numbers start", paths.tracks)):
            yield Split(np.cumsum(np.diff(order, prepend=order[0]) < 0), f"where {name} again", is_guess=True)
