"""MTrackJ's data files, which list clusters, their tracks, and each `Point id x y z frame channel`."""

import re

from surrogate.errors import InputError
from surrogate.tables import numbers
from surrogate.tables.columns import Request
from surrogate.tables.table import Row, Table

START = re.compile("MTrackJ .*Data File")
_LABELS = ["x", "y", "z", "frame", "track", "CID"]  # CID is MTrackJ's own label for a cluster.
_IGNORED = ("MTrackJ", "Displaying", "Origin", "Reference", "Assembly")  # None of these moves the points.


def read(text: str, request: Request) -> Table:
    rows = []
    offset = [0.0] * 4  # of x, y, z and the frame
    cluster = track = 0  # They are counted, since the file's own numbers start again.
    keyword = ""
    for line, content in enumerate(text.split("\n"), start=1):
        if not content.strip():
            continue
        keyword, *fields = content.split()
        where = f"{request.name}, line {line}"
        if keyword == "Point" and track:
            point = [value + shift for value, shift in zip(_numbers(fields, 6, where)[1:5], offset, strict=True)]
            rows.append(Row(line, [*map(repr, point), str(track), str(cluster)]))
        elif keyword == "Track":
            track += 1
        elif keyword == "Cluster":
            cluster += 1
        elif keyword == "Offset":
            offset = _numbers(fields, 5, where)[:4]
        elif keyword not in (*_IGNORED, "End"):
            raise InputError(f"{where}: {keyword!r:.40} does not belong here in a file of MTrackJ")
    if not rows:
        raise InputError(f"{request.name} holds no points")
    if keyword != "End":
        raise InputError(f"{request.name} lacks the line `End of MTrackJ Data File`, so it was cut short")
    return Table.of_rows(_LABELS, rows, request.name)


def _numbers(fields: list[str], count: int, where: str) -> list[float]:
    values = [value for value in map(numbers.parse, fields) if value is not None]
    if not len(values) == len(fields) == count:
        raise InputError(f"{where}: expected {count} numbers, but found {' '.join(fields)!r:.80}")
    return values
