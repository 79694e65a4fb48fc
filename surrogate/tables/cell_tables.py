"""The cells in a table: which columns are their positions and their time, and which rows are cells."""

from dataclasses import replace
from itertools import chain

import numpy as np

from surrogate.errors import InputError
from surrogate.tables import labels as meanings
from surrogate.tables.cells import Cells, joined, track_labels, track_numbers
from surrogate.tables.columns import UNLINKED, Request
from surrogate.tables.linking import Linker
from surrogate.tables.table import Table

_FILLED = 0.8  # A count of frames has at least this share of the numbers in its range: few frames are empty.
_PICK_TIME = "use --columns t=LABEL, or t= for none"


def cells_in(table: Table, request: Request, keeps_rows: bool = False) -> tuple[Cells, str]:
    """The cells, and a line that says how they were read. If it `keeps_rows`, none is left out."""
    axes = _axes(table, request)
    clock = find_clock(table, request)
    places = axes if clock is None else axes | {"t": clock}
    if len(set(places.values())) < len(places):
        raise InputError(f"{table.where}: one column cannot stand for two of {', '.join(places)}", "columns")
    if not keeps_rows:
        table = _observed(table, axes, clock, request)
    values = table.as_numbers(places)
    x = np.stack([values[axis] for axis in axes], axis=-1)
    cells = Cells(x)
    told = [f"{counted(len(x), 'position')} from {', '.join(map(table.column, axes.values()))}"]
    if clock is not None:
        cells = Cells(x, values["t"].astype(np.float64), counts_frames=counts_frames(table, clock))
        kind = "frame" if cells.counts_frames else "time"
        told.append(f"{counted(len(np.unique(values['t'])), kind)} by {table.column(clock)}")
    if UNLINKED.items() <= request.picked.items():
        return cells, "; ".join(told)

    tracks, groups, links = Linker(table, cells, request, set(places.values())).link()
    told.append(f"{counted(links.count, 'track')} {tracks.source}" if tracks else "no tracks")
    if groups:
        told.append(f"{counted(links.groups.max() + 1, 'group')} {groups.source}")
        cells = replace(cells, groups=groups.labels)
        numbers_images = any(clock in kind for kind in meanings.times(table.labels)[2:]) and "t" not in request.picked
        if numbers_images and links.frames.any() and links.groups.any() and links.takes_turns:
            cause = f"no two groups share a value of {table.column(places['t'])}, so it may only number the images"
            raise InputError(f"{table.where}: {cause}; {_PICK_TIME}", "columns")
    if tracks:
        # The file's labels stay, unless groups share some.
        is_shared = track_numbers(tracks.labels).max() + 1 < links.count
        numbers = track_numbers(tracks.labels, links.groups)
        cells = replace(cells, tracks=np.where(numbers < 0, np.nan, numbers) if is_shared else tracks.labels)
    if clock is not None and links.copies.any():
        if keeps_rows:
            raise InputError(f"{table.name}: {table.row(links.copies.argmax())} is there twice; remove the copies")
        table.without(links.copies, "that repeat the track, time and position of another", request.warn)
        cells = cells.rows(~links.copies)
    return cells, "; ".join(told)


def find_clock(table: Table, request: Request) -> int | None:
    """The column that was picked, or else the surest that varies, or one that behaves as a clock, or the surest."""
    if "t" in request.picked:
        return request.pick(table, "t")
    labels = table.labels
    axes = meanings.image_axes(labels)
    if len(axes) > 3 and not request.picks_all and table.varies(axes[0]):
        return axes[0]
    kinds = [[place for place in kind if np.isfinite(table.floats(place)).any()] for kind in meanings.times(labels)]
    for kind in kinds:
        if varying := list(filter(table.varies, kind)):
            return request.choose(table, "t", varying)
    for place in filter(table.varies, chain(*meanings.times(labels))):
        cause = f"{labels[place]!r} holds text, such as {str(table.values(place)[0])!r:.40}"
        raise InputError(f"{table.where}: {cause}; write the times as plain numbers, or {_PICK_TIME}", "columns")

    named = meanings.tracks(labels)
    tracks = joined(track_labels(table.values(named[0]))) if named else None
    hints = [place for place in filter(table.varies, meanings.hints_at_time(labels)) if _changes(table, place, tracks)]
    if len(hints) == 1 and _ticks(table, hints[0], tracks):
        request.warn(f"{table.where}: {labels[hints[0]]!r} behaves as a clock, and was taken for the time")
        return hints[0]
    if hints:
        raise InputError(f"{table.where}: {[labels[at] for at in hints]} may hold the time; {_PICK_TIME}", "columns")
    return next((kind[0] for kind in kinds if kind), None)


def counts_frames(table: Table, clock: int) -> bool:
    subtitles = [row.field(clock) for row in table.subtitles]
    return clock in meanings.image_axes(table.labels) or meanings.counts_frames(table.labels, clock, subtitles)


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * int(count != 1)}"


def _axes(table: Table, request: Request) -> dict[str, int]:
    """The coordinates. A constant z, as that of a flat picture is, may be left out."""
    labels = table.labels
    if request.picks_all:
        return {name: request.choose(table, name) for name in request.wanted}
    varying = {name: list(filter(table.varies, request.candidates(labels, name))) for name in "yz"}
    axes = {name: request.choose(table, name) for name in request.with_axes(3 if varying["z"] else 2).wanted}
    remedy = f"pick the columns, as in --columns {','.join(f'{name}=LABEL' for name in axes)}"
    for place in (place for name in "yz" if name not in axes for place in varying[name]):
        cause = f"the column {labels[place]!r} varies, but this model takes only {', '.join(axes)}"
        remedy = f"choose another model, or {remedy} (and t=LABEL if it is the time)"
        raise InputError(f"{table.where}: {cause}; {remedy}", "columns")
    if len(axes) == 2 and "z" not in request.picked:
        for place in filter(table.varies, meanings.hints_at_depth(labels)):
            raise InputError(
                f"{table.where}: {labels[place]!r} may be z; use --columns z=LABEL, or z= for none", "columns"
            )
    units = {meanings.unit(labels[place]) for place in axes.values()} - {""}
    if len(units) > 1 and not request.picked.keys() >= axes.keys():
        cause = f"the axes have different units, {sorted(units)}"
        raise InputError(f"{table.where}: {cause}; {remedy}, and give each its own --scale", "columns")
    return axes


def _observed(table: Table, axes: dict[str, int], clock: int | None, request: Request) -> Table:
    """The rows that tell where and when a cell was. Tools also list what they could not measure, or filtered out."""
    hidden = np.zeros(len(table), bool)
    for place in meanings.visibilities(table.labels):
        hidden |= table.floats(place) == 0
    table = table.without(hidden, "that the tracker's filters hide", request.warn)
    lacking = np.any([table.absent(place) for place in axes.values()], axis=0)
    # Times that are mostly blank are written once for many rows, and so are refused with the first blank.
    if clock is not None and table.absent(clock)[~lacking].sum() < (~lacking).sum() / 2:
        lacking |= table.absent(clock)
    return table.without(lacking, "for lack of a position or a time", request.warn)


def _changes(table: Table, place: int, tracks: np.ndarray | None) -> bool:
    """Whether a column may change along a track. One that does not tells of the track, as its first frame does."""
    return tracks is None or joined(tracks, track_labels(table.values(place))).max() > tracks.max()


def _ticks(table: Table, place: int, tracks: np.ndarray | None) -> bool:
    """Whether cells share a column's values, which either tell each track's rows apart or count frames evenly."""
    values = np.unique(table.floats(place))
    if 2 * len(values) > len(table) or not np.isfinite(values).all():
        return False
    if tracks is not None and joined(tracks, table.floats(place)).max() + 1 == len(table):
        return True
    is_even = len(values) > _FILLED * (np.ptp(values) / np.diff(values).min() + 1)
    return meanings.mentions_frames(table.labels[place]) and not (values % 1).any() and bool(is_even)
