"""What a column's label means, in the words of trackers, image tools and people."""

import re
from collections.abc import Sequence

UNIT = re.compile(r"\(.*\)|\[.*\]")
_SYNONYMS = {
    "x": ("x", "points:0"),  # Points:0 is ParaView's label.
    "y": ("y", "points:1"),
    "z": ("z", "points:2"),
    "t": ("t", "time"),
    "A": ("a", "amplitude"),
}
_AXIS = re.compile(r"(axis|centroid|centroid_weighted|weighted_centroid)-(\d)")  # napari and scikit-image
_PLACEHOLDER = re.compile(r"|index|id|first|second|third|(|v|var|c|col|column|f|field|x|dim|unnamed:)[ _]?\d+")
# With one of these words, a label such as `FeretX` or `Velocity X` measures something other than a position.
_NO_POSITION = re.compile(
    "feret|velocity|vel|speed|acceleration|displacement|delta|shift|trajectory|bounding|box|bbox|min|max|minimum|maximum"
    "|intensity|size|sigma|std|error|uncertainty|score|ellipse"
)
_POSITION = {"position", "pos", "centroid", "center", "centre", "location"}
# Words that change nothing about a time, a frame or a track: `POSITION_T`, `time_s`, `Slice n°` and `TrackID`.
_FILLER = re.compile("position|pos|metadata|elapsed|point|stamp|number|num|no|nr|n|id|in|ms|s|sec|min|h|hr")
_TIMES = r"(t|time|timestamp)( seconds| minutes| hours| days)?|seconds|minutes|hours?|days?"
_FRAMES = (r"(frame|timepoint|timestep|step)s?( index| idx)?|(t|time) (index|idx|frame|step)", "image", "slice")
_TRACKS = r"track|trackid|tid|particle|trajectory|track objects label"


def bare(label: str) -> str:
    """The label in lower case, without a unit in brackets."""
    return UNIT.sub("", label).strip("' ").lower()


def words(label: str) -> list[str]:
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", UNIT.sub("", label))]


def exact(labels: Sequence[str], name: str) -> list[int]:
    """The columns called `name`, in any case and with any unit in brackets."""
    return [place for place, label in enumerate(labels) if bare(label) in _SYNONYMS.get(name, (name.lower(),))]


def matching(labels: Sequence[str], name: str) -> list[int]:
    """The columns called `name` or, failing that, those that tools mean by it, such as `POSITION_X` and `axis-1`."""
    if (found := exact(labels, name)) or name not in _SYNONYMS:
        return found
    found = [place for place, label in enumerate(labels) if any(word in _SYNONYMS[name] for word in words(label))]
    if name not in ("x", "y", "z"):
        return found
    found = [place for place in found if not any(map(_NO_POSITION.fullmatch, words(labels[place])))]
    found = [place for place in found if _POSITION & set(words(labels[place]))] or found
    others = {"x": ("xm", "col", "column"), "y": ("ym", "row"), "z": ()}[name]  # XM is ImageJ's centre of mass.
    axis = array_axes(labels)[::-1]["xyz".index(name) :][:1]
    return found or axis or [place for place, label in enumerate(labels) if bare(label) in others]


def array_axes(labels: Sequence[str]) -> list[int]:
    """The columns that number an image's axes, in the image's order: x is the last, and y the one before it."""
    found = {(axis[1], int(axis[2])): place for place, label in enumerate(labels) if (axis := _AXIS.fullmatch(label))}
    first = min((stem for stem, _ in found), default=None)  # A plain centroid goes before a weighted one.
    return [found[key] for key in sorted(found) if key[0] == first]


def are_placeholders(labels: Sequence[str]) -> bool:
    """Whether the labels name nothing, as R's `V1, V2` and pandas' `0, 1` do."""
    return all(_PLACEHOLDER.fullmatch(bare(label)) for label in labels)


def times(labels: Sequence[str]) -> list[list[int]]:
    """The columns that tell when a cell was seen, the surest kind first: times, frames, image numbers and slices."""
    found = [_meaning(labels, pattern) for pattern in (_TIMES, *_FRAMES)]
    found[2] = [place for place in found[2] if "number" in words(labels[place])]  # A plain `Image` is a file's name.
    return found


def counts_frames(labels: Sequence[str], place: int) -> bool:
    """Whether a column of times counts frames. Imaris calls such a count `Time`."""
    is_imaris = labels[place] == "Time" and "Collection" in labels
    return is_imaris or any(place in kind for kind in times(labels)[1:])


def hints_at_time(labels: Sequence[str]) -> list[int]:
    """The columns that only mention a time, such as `Doubling time`."""
    return [place for place, label in enumerate(labels) if {"t", "time", "frame", "date"} & set(words(label))]


def tracks(labels: Sequence[str]) -> list[int]:
    return _meaning(labels, _TRACKS)


def _meaning(labels: Sequence[str], pattern: str) -> list[int]:
    cores = (" ".join(word for word in words(label) if not _FILLER.fullmatch(word)) for label in labels)
    return [place for place, core in enumerate(cores) if re.fullmatch(pattern, core)]
