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
_PLACEHOLDER = re.compile(r"|index|id|first|second|third|(|v|var|c|col|column|f|field|x|dim|unnamed:)[ _]?\d+")

# Numbered axes. napari and scikit-image put x last. ilastik puts it first, as does MATLAB, which counts from 1.
_X_LAST = re.compile(r"(axis|centroid|centroid_weighted|weighted_centroid)[-_](\d)")
_X_FIRST = re.compile(r"(Object.Center|Center.of.the.object|Centroid(?=_[1-3]))_(\d)")
# With one of these words, a label such as `FeretX` or `Velocity X` measures something other than a position.
_NO_POSITION = re.compile(
    "feret|velocity|vel|speed|acceleration|displacement|delta|shift|trajectory|bounding|box|bbox|min|max|minimum|maximum"
    "|intensity|size|sigma|std|error|uncertainty|score|ellipse|distance|length|width"
)
_POSITION = {"position", "pos", "centroid", "center", "centre", "location"}
# Words that a coordinate's label may add to those of another. The m is what `words` leaves of µm.
_COORDINATE = re.compile("[xyz]|[unm]?m|microns?|px|pixels?|coord|coordinate|slice|plane|depth|height|index|in")

# Words that change nothing about a time, a frame, a track or a group: `POSITION_T`, `time_s`, `Slice n°`, `TrackID`.
_FILLER = re.compile("position|pos|metadata|elapsed|point|stamp|number|num|no|nr|n|i|id|in|of|ms|s|sec|min|h|hr")
_COUNTING = {"id", "number", "num", "no", "nr"}
_TIMES = r"(t|time|timestamp)( seconds| minutes| hours| days)?|seconds|minutes|hours?|days?"
_FRAMES = r"(frame|timepoint|timestep|step)s?( index| idx)?|(t|time) (index|idx|frame|step)"
_TIME_UNIT = re.compile(r"[(\[](m?s|sec|seconds?|min|minutes?|h|hours?|frames?)[)\]]", re.I)
_FRAME_UNIT = re.compile(r".*[(\[]frames?[)\]]|frames?", re.I)
_SPANS = {"age", "duration", "lifetime", "doubling", "exposure", "delta", "interval", "rate"}  # These are no clocks.
_TRACKS = r"(track|trackid|tid|particle|trajectory|traj)( index| idx| label| name)?|track objects label"
_IDENTITIES = {"cell", "cellid", "object", "spot", "nucleus", "agent", "parent", "label", "name", "index"}
_GROUPS = (  # CID is the number of a cluster in MTrackJ.
    r"(original |source )?(group|well|field|field view|fov|site|movie|video|series|scene|image|file|filename|cid|plate"
    r"|dish|replicate|experiment|run|batch|sample|dataset|condition|treatment|donor|animal|mouse|embryo)"
    r"( name| label| index| idx)?"
)
_STAGE_POSITION = re.compile(r"(metadata |stage )?(position|pos)( n| id| name| number| index)?")


def bare(label: str) -> str:
    """The label in lower case, without a unit in brackets."""
    return UNIT.sub("", label).strip("' ").lower()


def unit(label: str) -> str:
    """What a label has in brackets, if anything."""
    match = UNIT.search(label)
    return re.sub("^(µm|μm|microns?)$", "um", match[0][1:-1].strip().lower()) if match else ""


def words(label: str) -> list[str]:
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", UNIT.sub("", label))]


def exact(labels: Sequence[str], name: str) -> list[int]:
    """The columns called `name`, in any case and with any unit in brackets."""
    return [place for place, label in enumerate(labels) if bare(label) in _SYNONYMS.get(name, (name.lower(),))]


def matching(labels: Sequence[str], name: str) -> list[int]:
    """The columns that could be `name`. For an axis, those that tools mean by it too, as `POSITION_X` and `axis-1`."""
    called = exact(labels, name)
    if name not in ("x", "y", "z"):
        return called or (times(labels)[0] if name == "t" else [])
    found = [place for place in _having(labels, {name}) if _may_place(labels[place])]
    if name == "z":  # It is a coordinate only of the thing that x is of, unlike that in `GFP_mean_zSlice`.
        subjects = {frozenset(), *(_subject(labels[place]) for place in matching(labels, "x"))}
        found = [place for place in found if _subject(labels[place]) in subjects]
    # A table may give the same place in pixels and in microns, and then neither goes before the other.
    plain = [place for place in found if not _subject(labels[place])]
    measured = [place for place in found if unit(labels[place]) in ("um", "mm", "nm")]
    positions = [place for place in _having(labels, _POSITION) if place in found]
    if surest := {*called, *plain, *measured, *(() if called else positions)}:
        return sorted(surest)
    axes = image_axes(labels)[::-1] or _numbered(labels, _X_FIRST)
    others = {"x": ("xm", "col", "column"), "y": ("ym", "row"), "z": ()}[name]  # XM is ImageJ's centre of mass.
    numbered = axes["xyz".index(name) :][:1]
    return found or numbered or [place for place, label in enumerate(labels) if bare(label) in others]


def image_axes(labels: Sequence[str]) -> list[int]:
    """The columns that number an image's axes, in the image's order: x is the last, and y the one before it."""
    axes = _numbered(labels, _X_LAST)
    may_be_matlabs = bool(axes) and labels[axes[0]].endswith("_1")
    return [] if may_be_matlabs else axes


def are_placeholders(labels: Sequence[str]) -> bool:
    """Whether the labels name nothing, as R's `V1, V2` and pandas' `0, 1` do."""
    return all(_PLACEHOLDER.fullmatch(bare(label)) for label in labels)


def times(labels: Sequence[str]) -> list[list[int]]:
    """The columns that tell when a cell was seen, the surest kind first: times, frames, image numbers and slices."""
    clocks = _meaning(labels, _TIMES)
    counted = [place for place in clocks if _COUNTING & set(words(labels[place]))]  # as `TimePointID` is
    clocks = [place for place in clocks if place not in counted]
    if _is_imaris(labels):  # It gives each spot the start and the end of its frame.
        clocks = clocks or _meaning(labels, "birth")
    images = [place for place in _meaning(labels, "image") if "number" in words(labels[place])]
    return [clocks, _meaning(labels, _FRAMES) + counted, images, _meaning(labels, "slice")]


def counts_frames(labels: Sequence[str], place: int, subtitles: Sequence[str]) -> bool:
    """Whether a column of times counts frames, by its label or by the units among the `subtitles` below that."""
    label = labels[place]
    is_icy = "virtual" in map(str.lower, labels)
    by_tool = (label.lower() == "time" and _is_imaris(labels)) or (label.lower() == "t" and is_icy)
    by_unit = any(map(_FRAME_UNIT.fullmatch, (label, *subtitles)))
    by_word = mentions_frames(label) or any(place in kind for kind in times(labels)[1:])
    return by_tool or by_unit or (by_word and not _TIME_UNIT.search(label))


def mentions_frames(label: str) -> bool:
    """Whether a label speaks of frames and not of time, as `lab_frame_id` does and `frame time` does not."""
    return "frame" in words(label) and not {"t", "time", "seconds", "s", "ms", "min"} & set(words(label))


def hints_at_time(labels: Sequence[str]) -> list[int]:
    """The columns that only mention a time or its unit, such as `lab_frame_id` and `Acquired [s]`."""
    hinting = _having(labels, {"time", "frame", "date"})
    hinting += [place for place, label in enumerate(labels) if _TIME_UNIT.search(label) or words(label)[-1:] == ["t"]]
    return sorted({*hinting} - {*_having(labels, _SPANS)})


def hints_at_depth(labels: Sequence[str]) -> list[int]:
    """The columns that begin or end with z and are no known measurement, such as `z_corrected`."""
    return [
        place for place, label in enumerate(labels) if _may_place(label) and "z" in words(label)[:1] + words(label)[-1:]
    ]


def tracks(labels: Sequence[str]) -> list[int]:
    return _meaning(labels, _TRACKS)


def identities(labels: Sequence[str]) -> list[int]:
    """The columns that number or name something, which may be a track or only a row: `Cell_ID`, `Parent`, `id`."""
    marks = _IDENTITIES | _COUNTING
    return [place for place, label in enumerate(labels) if marks & set(words(label)[-1:]) or are_placeholders([label])]


def groups(labels: Sequence[str]) -> list[int]:
    """The columns that may name a movie, a well or a field."""
    stages = [place for place, label in enumerate(labels) if _STAGE_POSITION.fullmatch(" ".join(words(label)))]
    return sorted(_meaning(labels, _GROUPS) + stages)


def visibilities(labels: Sequence[str]) -> list[int]:
    """The columns in which TrackMate marks with 0 what its filters hide."""
    return _meaning(labels, "(track |spot )?(visible|visibility)")


def names_images(label: str) -> bool:
    """Whether a label speaks of files or images, which may be movies or only their frames."""
    return bool({"image", "file", "filename"} & set(words(label)))


def _having(labels: Sequence[str], some: set[str]) -> list[int]:
    return [place for place, label in enumerate(labels) if some & set(words(label))]


def _is_imaris(labels: Sequence[str]) -> bool:
    return "collection" in map(str.lower, labels)


def _may_place(label: str) -> bool:
    return not any(map(_NO_POSITION.fullmatch, words(label)))


def _subject(label: str) -> frozenset[str]:
    """What a coordinate is of: `nucleus` for `Nucleus center X px`."""
    return frozenset(word for word in words(label) if word not in _POSITION and not _COORDINATE.fullmatch(word))


def _numbered(labels: Sequence[str], pattern: re.Pattern[str]) -> list[int]:
    found = {(axis[1], int(axis[2])): place for place, label in enumerate(labels) if (axis := pattern.fullmatch(label))}
    first = min((stem for stem, _ in found), default=None)  # A plain centroid goes before a weighted one.
    return [found[key] for key in sorted(found) if key[0] == first]


def _meaning(labels: Sequence[str], pattern: str) -> list[int]:
    cores = (" ".join(word for word in words(label) if not _FILLER.fullmatch(word)) for label in labels)
    return [place for place, core in enumerate(cores) if re.fullmatch(pattern, core)]
