"""Telling apart the movies, wells or fields that a table pools."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from surrogate.tables.cells import joined
from surrogate.tables.converting.evidence import Paths
from surrogate.tables.converting.labelling import Labelling
from surrogate.tables.naming.roles import Roles


class Grouping(NamedTuple):
    labels: np.ndarray
    source: str  # ends the phrase "6 groups ..."
    is_guess: bool = False


def named_groups(columns: Labelling, roles: Roles, paths: Paths) -> Grouping | None:
    """By the column of groups, or else by all that are labelled like one, such as a well and a field within it."""
    if roles.group is not None:
        places = [roles.group]
    else:
        places = [place for place in columns.discrete(roles.likely_groups) if _may_group(columns.labels(place), paths)]
    if not places:
        return None
    source = "by " + " and ".join(map(columns.name, places))
    if len(places) == 1:
        return Grouping(columns.labels(places[0]), source)
    return Grouping(joined(*map(columns.labels, places)), source)


def hidden_groups(columns: Labelling, roles: Roles, paths: Paths) -> Grouping | None:
    """Groups that no label announces. They show in tracks that recur at one time, or in numbers that start again."""
    for guess in _guesses(columns, roles, paths):
        split = replace(paths, groups=joined(paths.groups, guess.labels))
        count = split.groups.max() + 1
        is_finer = count > paths.groups.max() + 1
        keeps_tracks = 2 * len(split.steps[0]) >= split.count if paths.clashes else split.count == paths.count
        # A part that holds a single track is that track, and no movie.
        if is_finer and not split.clashes and keeps_tracks and 2 * count <= split.count:
            return guess._replace(labels=split.groups) if paths.groups.any() else guess
    return None


def _may_group(labels: np.ndarray, paths: Paths) -> bool:
    """Not if it numbers the rows, or names each frame as a file's name may, or a state that changes along a track."""
    parts = joined(labels)
    count = parts.max() + 1
    numbers_rows = count == len(parts) and labels.dtype.kind in "fiu"
    names_frames = count == paths.frames.max() + 1 == joined(parts, paths.frames).max() + 1
    if numbers_rows or names_frames:
        return False
    return replace(paths, groups=parts).clashes < paths.clashes or not paths.runs_through(parts)


def _guesses(columns: Labelling, roles: Roles, paths: Paths) -> Iterator[Grouping]:
    """Ways to split the rows, the surest first."""
    if paths.clashes:
        rows = np.arange(len(columns.table.values(roles.axes["x"])))[columns.rows]
        yield Grouping(np.searchsorted(columns.table.joints, rows, side="right"), "where the header is repeated")
        for place in sorted(columns.discrete(roles.identities + roles.others), key=lambda at: columns.codes(at).max()):
            yield Grouping(columns.labels(place), f"by {columns.name(place)}", is_guess=True)
    for place in columns.discrete(roles.identities):
        counter = columns.codes(place)
        parts = np.cumsum(counter == 0) - 1
        if counter[0] == 0 and parts[-1] and joined(parts, counter).max() + 1 == len(counter):
            spans_frames = joined(parts, paths.frames).max() > parts[-1]
            if spans_frames:
                yield Grouping(parts, f"where {columns.name(place)} starts again")
    if paths.clashes:
        for name, order in (("the time starts", paths.frames), ("the tracks' numbers start", paths.tracks)):
            yield Grouping(np.cumsum(np.diff(order, prepend=order[0]) < 0), f"where {name} again", is_guess=True)
