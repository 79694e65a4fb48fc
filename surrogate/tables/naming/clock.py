"""Finding the column that tells when each cell was seen."""

import numpy as np

from surrogate.errors import InputError
from surrogate.tables import numbers
from surrogate.tables.columns import Request
from surrogate.tables.naming import labels as meanings
from surrogate.tables.naming.choice import choose, picked
from surrogate.tables.table import Table

_FILLED = 0.8  # A count of frames has at least this share of the numbers in its range: few frames are empty.
_GLANCE = 100  # So many rows show what kind of values a column holds.


def find_clock(table: Table, request: Request, track: int | None) -> int | None:
    """The column that was picked, or else the surest that varies, or one that behaves as a clock, or the surest."""
    if "t" in request.picked:
        return picked(table, request, "t")
    labels = table.labels
    axes = meanings.image_axes(labels)
    if len(axes) > 3 and not request.picks_all and table.varies(axes[0]):
        return axes[0]
    kinds = [found for found in meanings.times(labels) if found]
    varying = [list(filter(table.varies, kind)) for kind in kinds]
    texts = [place for kind in varying for place in kind if _is_text(table, place)]
    for kind in varying:
        if numeric := [place for place in kind if place not in texts]:
            for place in texts:
                request.warn(f"{table.where}: {labels[place]!r} holds no numbers, so it was not taken for the time")
            return choose(table, request, "t", numeric)
    if texts:
        cause = f"{labels[texts[0]]!r} holds text, such as {str(table.values(texts[0])[0])!r:.40}"
        remedy = "write the times as plain numbers, such as seconds, or use --columns t=LABEL, or t= for none"
        raise InputError(f"{table.where}: {cause}; {remedy}", "columns")

    hints = list(filter(table.varies, meanings.hints_at_time(labels)))
    for place in hints:
        if _ticks(table, place, track):
            remedy = "if it is not, use --columns t=LABEL, or t= for none"
            request.warn(f"{table.where}: {labels[place]!r} behaves as a clock, and was taken for the time; {remedy}")
            return place
    for place in hints:
        request.warn(f"{table.where}: {labels[place]!r} was not taken for the time; if it is, use --columns t=LABEL")
    return next((kind[0] for kind in kinds if numbers.parse(str(table.values(kind[0])[0])) is not None), None)


def _is_text(table: Table, place: int) -> bool:
    """Whether a column starts with dates, times of day or other text. A single bad value is only a damaged row."""
    fields = [field for field in map(str, table.values(place)[:_GLANCE]) if not numbers.is_absent(field)]
    return len(fields) > 1 and not any(map(numbers.is_number, fields))


def _ticks(table: Table, place: int, track: int | None) -> bool:
    """Whether cells share a column's values, which either tell each track's rows apart or count frames evenly."""
    fields = list(map(str, table.values(place)))
    distinct = set(fields)
    if 2 * len(distinct) > len(fields) or None in (parsed := set(map(numbers.parse, distinct))):
        return False
    if track is not None:
        tracks = list(map(str, table.values(track)))
        pairs = len(set(zip(tracks, fields, strict=True)))
        if pairs == len(set(tracks)):  # It tells of the track, as its first frame does.
            return False
        if pairs == len(fields):
            return True
    values = np.sort(np.array(list(parsed)))
    if not meanings.mentions_frames(table.labels[place]) or (values % 1).any():
        return False
    return bool(len(values) > _FILLED * (np.ptp(values) / np.diff(values).min() + 1))
