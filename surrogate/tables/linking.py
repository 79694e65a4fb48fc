"""Which columns are the tracks and the groups. One that is named so is taken, and any other must be borne out."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from surrogate.errors import InputError
from surrogate.tables import labels as meanings
from surrogate.tables.cells import Cells, joined, track_labels, track_numbers
from surrogate.tables.columns import Request
from surrogate.tables.links import Links
from surrogate.tables.table import Table

_LINKED = 1 / 3  # The least number of steps for each row. Tracks of two frames have 1/2.
_FORKED = 0.25  # The share of the tracks that may be in two places at once, as dividing cells are.
_SWAPPED = 0.01  # The share of its steps in which a tracker may have confused two cells.
_UNBROKEN = 0.9  # The share of steps that must go to the very next frame, where no label suggests a track.
_TRIED = 5  # The most columns to try along with hidden groups, since each costs a pass over all the others.
_GLANCE = 100  # So many rows show that a column holds measurements.
_RARE = 0.05  # A group of a row or two is a slip if it is smaller than this share of a typical one.
_PICK_GROUP = "mend the row, or use --columns group=LABEL to take the labels as they are, or group= for none"


class Split(NamedTuple):
    """A label for each row, of its track or of its group."""

    labels: np.ndarray
    source: str  # ends a phrase such as "6 groups ..."
    is_guess: bool = False


class Linked(NamedTuple):
    tracks: Split | None
    groups: Split | None
    links: Links


class Linker:
    """For the cells of a table, whose positions and times are in the `measured` columns."""

    def __init__(self, table: Table, cells: Cells, request: Request, measured: set[int]) -> None:
        self.table, self.request = table, request
        zeros = np.zeros(len(table), int)
        self.loose = Links(cells.x.astype(float), zeros if cells.t is None else joined(cells.t), zeros - 1, zeros)
        self.named = meanings.tracks(table.labels)
        self.free = set(range(len(table.labels))) - measured - set(sum(meanings.times(table.labels), self.named))
        self.labels = cache(lambda place: track_labels(table.values(place)))
        self.doubtful: list[str] = []  # the sources of what may be the tracks, but is not borne out
        self.variety = cache(self._variety)

    def link(self) -> Linked:
        found = self._link()
        for split, name in ((found.tracks, "track"), (found.groups, "group")):
            if split and split.is_guess:
                remedy = f"--columns {name}=LABEL picks another column, and {name}= none"
                self.request.warn(f"{self.table.name}: the {name}s were found {split.source}; {remedy}")
        if found.groups and "group" not in self.request.picked:
            self._refuse_slips(found.groups, found.links)
        return found

    def _link(self) -> Linked:
        if "track" in self.request.picked:
            place = self.request.pick(self.table, "track")
            return self._grouped(None if place is None else self._filled(place) or self._tracks(place))
        named = [found for place in self.named if (found := self._grouped(self._tracks(place))).links.count]
        if recurring := [found for found in named if found.links.steps.size]:
            if whole := [found for found in recurring if not found.links.clashes.size]:
                return self._only(whole)
            # The column may name lineages, and another their cells.
            rivals = [found for found in self._likely() if not found.links.clashes.size and self._follows_cells(found)]
            return self._only([recurring[0], *rivals])
        if self.loose.frames.any():
            if following := list(filter(self._follows_cells, self._likely())):
                return self._only(following)
            for found in filter(self._follows_cells, self._unlikely()):
                return found
        if self.doubtful:
            cause = (
                f"the rows {self.doubtful[0]} may be tracks with many wrong links, or be numbered anew in each frame"
            )
            raise InputError(f"{self.table.where}: {cause}; use --columns track=LABEL, or track= for none", "columns")
        return named[0] if named else self._grouped(None)

    def _only(self, found: list[Linked]) -> Linked:
        owners = [each.links.owners for each in found]
        if joined(*owners).max() > min(each.max() for each in owners):
            sources = " or ".join(each.tracks.source for each in found if each.tracks)
            raise InputError(f"{self.table.where}: the tracks could be {sources}; use --columns track=LABEL", "columns")
        return found[0]

    def _likely(self) -> Iterator[Linked]:
        """Columns of names or numbers, also where each is written only once."""
        identities = self._discrete(set(meanings.identities(self.table.labels)) - set(self._group_columns))
        for rank, place in enumerate(self.named + identities):
            yield self._grouped(self._filled(place) or self._tracks(place), searches=rank < _TRIED)

    def _unlikely(self) -> Iterator[Linked]:
        """Blocks of rows between lines that hold no cell, any other column, and the order of the rows."""
        lines = self.table.lines
        blocks = np.cumsum(np.diff(lines, prepend=lines[0]) > 1)
        if blocks.any():
            yield self._grouped(Split(blocks, "by blocks of rows", is_guess=True), searches=False)
        others = self.free - set(meanings.identities(self.table.labels)) - set(self._group_columns)
        for rank, place in enumerate(self._discrete(others)):
            yield self._grouped(self._split(place)._replace(is_guess=True), searches=rank < _TRIED)
        restarts = np.cumsum(np.diff(self.loose.frames, prepend=-1) <= 0)
        yield self._grouped(Split(restarts, "by the order of the rows", is_guess=True), searches=False)

    def _follows_cells(self, found: Linked) -> bool:
        """Whether labels stay with their cells, unlike a class, a measurement, or numbers dealt anew in each frame."""
        tracks, _, links = found
        forked = np.unique(links.owners[links.clashes[0]])
        if tracks is None or len(forked) > _FORKED * links.count:
            return False
        links = replace(links, tracks=np.where(np.isin(links.owners, forked), -1, links.tracks))
        if links.steps.shape[1] < max(_LINKED * (found.links.tracks >= 0).sum(), 1):
            return False
        related = links.related_axes()
        follows = related.size > 0 and related.all() and links.swapped_share() <= _SWAPPED
        if tracks.is_guess:  # A measurement in whole numbers also stays with a slow cell, but it comes and goes.
            return bool(follows and np.mean(np.diff(links.frames[links.steps], axis=0) == 1) >= _UNBROKEN)
        if related.any() and not follows and not links.is_scanned():
            self.doubtful.append(tracks.source)
        return bool(follows)

    def _grouped(self, tracks: Split | None, searches: bool = True) -> Linked:
        """These tracks in the groups that are named and, if it `searches`, in those that are hidden."""
        links = self.loose if tracks is None else replace(self.loose, tracks=track_numbers(tracks.labels))
        groups = self.named_groups(links)
        if groups:
            links = replace(links, groups=joined(groups.labels))
        is_open = searches and "group" not in self.request.picked and (links.clashes.size or not groups)
        if is_open and links.steps.size and (hidden := self._hidden_groups(links)):
            groups = _together(groups, hidden)
            links = replace(links, groups=joined(groups.labels))
        return Linked(tracks, groups, links)

    @cached_property
    def _group_columns(self) -> list[int]:
        if "group" in self.request.picked:
            return [] if (place := self.request.pick(self.table, "group")) is None else [place]
        labels = self.table.labels
        return meanings.exact(labels, "group")[:1] or sorted(self._discrete(set(meanings.groups(labels))))

    def named_groups(self, links: Links) -> Split | None:
        """By the column of groups, or else by all that are labelled like one, such as a well and a field within it."""
        found = None
        for place in self._group_columns:
            split = self._filled(place) or self._split(place)
            is_sure = "group" in self.request.picked or meanings.bare(self.table.labels[place]) == "group"
            if is_sure or self._may_group(split.labels, links, meanings.names_images(self.table.labels[place])):
                found = _together(found, split)
        return found

    def _may_group(self, labels: np.ndarray, links: Links, names_images: bool) -> bool:
        """Not if it numbers the rows, or names each frame as a file's name may, or a state that most tracks change."""
        parts = replace(links, groups=joined(labels))
        count = parts.groups.max() + 1
        numbers_rows = count == len(labels) and labels.dtype.kind in "fiu"
        if numbers_rows or (names_images and count == links.frames.max() + 1 and parts.takes_turns):
            return False
        changing = len(np.unique(links.tracks[links.crossings(parts.groups)]))
        return parts.clashes.size < links.clashes.size or 2 * changing <= links.count

    def _hidden_groups(self, links: Links) -> Split | None:
        """Groups without a label. They show in tracks that recur at one time, or in numbers that start again."""
        for guess in self._ways_to_part(links):
            if np.equal(*guess.labels[links.clashes]).any():
                continue
            parted = replace(links, groups=joined(links.groups, guess.labels))
            count = parted.groups.max() + 1
            keeps_tracks = parted.steps.size >= parted.count if links.clashes.size else parted.count == links.count
            # A part that holds a single track is that track, and no movie.
            if links.groups.max() + 1 < count <= parted.count / 2 and keeps_tracks and not parted.clashes.size:
                return guess
        return None

    def _ways_to_part(self, links: Links) -> Iterator[Split]:
        """The surest first."""
        if links.clashes.size:
            yield Split(np.searchsorted(self.table.joints, self.table.lines), "where the header is repeated")
            for place in reversed(self._discrete(self.free - set(self._group_columns))):
                yield self._split(place)._replace(is_guess=True)
        for place in self._discrete(set(meanings.identities(self.table.labels))):
            counter = joined(self.labels(place))
            parts = np.cumsum(counter == 0) - 1
            is_counter = counter[0] == 0 and joined(parts, counter).max() + 1 == len(counter)
            if is_counter and joined(parts, links.frames).max() > parts[-1]:
                yield Split(parts, f"where {self.table.column(place)} starts again")
        if links.clashes.size:
            for name, order in (("the time starts", links.frames), ("the tracks' numbers start", links.tracks)):
                yield Split(np.cumsum(np.diff(order, prepend=order[0]) < 0), f"where {name} again", is_guess=True)

    def _refuse_slips(self, groups: Split, links: Links) -> None:
        """A mistyped label would be a group of its own, and the intervals go by how the groups differ."""
        sizes = np.bincount(links.groups)
        slips = np.zeros(len(links.groups), bool)
        if links.steps.size:
            slips = sizes[links.groups] <= min(2, _RARE * np.median(sizes[links.groups]))
        ungrouped = replace(links, groups=self.loose.groups)
        if not ungrouped.clashes.size:
            crossings = ungrouped.crossings(links.groups)
            if 2 * len(np.unique(links.tracks[crossings])) <= ungrouped.count:
                slips[crossings[sizes[links.groups[crossings]].argmin(axis=0), np.arange(crossings.shape[1])]] = True
        for place in self._group_columns:
            names, codes, counts = np.unique(self.labels(place), return_inverse=True, return_counts=True)
            spellings = joined(np.array(["".join(str(name).casefold().split()) for name in names], object))
            by_use = np.argsort(-counts, kind="stable")
            slips |= ~np.isin(codes, by_use[np.unique(spellings[by_use], return_index=True)[1]])
        if slips.any():
            labels = ", ".join(repr(str(self.table.values(at)[slips.argmax()])) for at in self._group_columns)
            cause = f"its group {groups.source} looks mistyped ({labels:.80}), beside the other rows of its kind"
            raise InputError(f"{self.table.name}, {self.table.row(slips.argmax())}: {cause}; {_PICK_GROUP}", "columns")

    def _split(self, place: int) -> Split:
        return Split(self.labels(place), f"by {self.table.column(place)}")

    def _tracks(self, place: int) -> Split:
        """Among numbered tracks, one word such as `untracked` stands for none."""
        split = self._split(place)
        if split.labels.dtype.kind not in "fiu":
            numbered = np.isfinite(self.table.floats(place))
            words = set(split.labels[~numbered].tolist()) - {""}
            if len(words) == 1 and numbered.any() and not any(map(str.isdigit, min(words))):
                return split._replace(labels=self.table.floats(place))
        return split

    def _filled(self, place: int) -> Split | None:
        """If each label is written only once, above blanks, as in merged cells, then it holds for those too."""
        labels = self.labels(place)
        is_written = ~np.isnan(labels) if labels.dtype.kind in "fiu" else labels != ""
        written = labels[is_written]
        if not is_written[0] or 2 * len(written) > len(labels) or len(np.unique(written)) < len(written):
            return None
        return Split(written[np.cumsum(is_written) - 1], f"by {self.table.column(place)}, filled down")

    def _discrete(self, places: set[int]) -> list[int]:
        """Those of the free columns that hold text or whole numbers, and vary. The one with most values is first."""
        found = [place for place in sorted(places & self.free) if self.variety(place) > 1]
        return sorted(found, key=self.variety, reverse=True)

    def _variety(self, place: int) -> int:
        """How many labels a column has, or 0 if it holds measurements."""
        try:
            first = track_labels(self.table.values(place)[:_GLANCE])
        except InputError:  # A variable beside the table need not have a value for each row.
            return 0
        if _has_fractions(first) or _has_fractions(self.labels(place)) or not self.table.varies(place):
            return 0
        return len(np.unique(self.labels(place)))


def _has_fractions(labels: np.ndarray) -> bool:
    return labels.dtype.kind == "f" and bool((labels[np.isfinite(labels)] % 1).any())


def _together(groups: Split | None, finer: Split) -> Split:
    if groups is None:
        return finer
    both = joined(groups.labels, finer.labels)
    if both.max() == joined(groups.labels).max():
        return groups
    return Split(both, f"{groups.source} and {finer.source}", finer.is_guess)
