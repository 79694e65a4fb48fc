"""Linking rows into tracks and groups. Labels suggest the columns, and the cells' paths confirm them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from surrogate.tables.cells import joined, track_numbers
from surrogate.tables.columns import Request
from surrogate.tables.converting.evidence import Paths
from surrogate.tables.converting.groups import hidden_groups, named_groups
from surrogate.tables.converting.labelling import Labelling, Split
from surrogate.tables.naming.roles import Roles

_TRIED = 5  # The most columns of a kind to try along with hidden groups, since each costs a pass over the table.
_UNBROKEN = 0.9  # The share of steps that must go to the very next frame, where the label does not suggest a track.


class Links(NamedTuple):
    tracks: Split | None
    groups: Split | None
    paths: Paths
    passed_over: tuple[str, ...] = ()  # the sources of what may have been the tracks


@dataclass(frozen=True)
class Linker:
    columns: Labelling
    roles: Roles
    request: Request
    loose: Paths  # with neither tracks nor groups

    def link(self) -> Links:
        """The surest tracks that the paths bear out, with their groups."""
        has_frames = bool(self.loose.frames.any())
        named = [self._grouped(self.columns.split(place), searches=has_frames) for place in self.roles.tracks]
        named = [links for links in named if links.paths.count]
        plain = named[0] if named else self._grouped(None, searches=False)
        if "track" in self.request.picked or not has_frames:
            return plain

        recurring = [links for links in named if links.paths.step_count]
        for links in recurring:
            if not links.paths.clashes:
                return links
        doubts = []
        for links in self._likely():
            if links.paths.follows_cells and not (recurring and links.paths.clashes):
                return links
            if links.paths.may_follow_cells and links.tracks:
                doubts.append(links.tracks.source)
        if recurring:
            return recurring[0]
        for links in self._unlikely():
            if links.paths.follows_cells and _is_unbroken(links.paths):
                return links
        return plain._replace(passed_over=tuple(doubts))

    def _likely(self) -> Iterator[Links]:
        """Columns of names or numbers, and tracks that are laid out as blocks of rows."""
        for rank, place in enumerate(self._finest_first(self.roles.identities)):
            yield self._grouped(self.columns.split(place), searches=rank < _TRIED)
        for place in self.columns.discrete(self.roles.tracks + self.roles.identities):
            if filled := self.columns.filled(place):
                yield self._grouped(filled, searches=False)
        if blocks := self.columns.blocks():
            yield self._grouped(blocks, searches=False)

    def _unlikely(self) -> Iterator[Links]:
        """Any other column, and the order of the rows."""
        for rank, place in enumerate(self._finest_first(self.roles.others)):
            yield self._grouped(self.columns.split(place)._replace(is_guess=True), searches=rank < _TRIED)
        restarts = np.cumsum(np.diff(self.loose.frames, prepend=-1) <= 0)
        yield self._grouped(Split(restarts, "by the order of the rows", is_guess=True), searches=False)

    def _finest_first(self, places: list[int]) -> list[int]:
        """Of two columns that tell cells apart together, the one with fewer values is the group."""
        return sorted(self.columns.discrete(places), key=lambda place: -self.columns.codes(place).max())

    def _grouped(self, tracks: Split | None, searches: bool) -> Links:
        """These tracks in the groups that are named and, if it `searches`, in those that are hidden."""
        paths = self.loose if tracks is None else replace(self.loose, tracks=track_numbers(tracks.labels))
        is_picked = "group" in self.request.picked
        if is_picked and self.roles.group is None:
            return Links(tracks, None, paths)
        if groups := named_groups(self.columns, self.roles, paths):
            paths = replace(paths, groups=joined(groups.labels))
        is_open = not is_picked and paths.step_count and (paths.clashes or not groups)
        if searches and is_open and (hidden := hidden_groups(self.columns, self.roles, paths)):
            groups = hidden._replace(source=f"{groups.source} and {hidden.source}") if groups else hidden
            paths = replace(paths, groups=joined(groups.labels))
        return Links(tracks, groups, paths)


def _is_unbroken(paths: Paths) -> bool:
    """A measurement in whole numbers, such as an area, also stays with a slow cell, but it comes and goes."""
    before, after = paths.steps
    return bool(np.mean(paths.frames[after] - paths.frames[before] == 1) >= _UNBROKEN)
