"""The cells in a table whose columns have been named, and a line that says how they were read."""

from dataclasses import replace

import numpy as np

from surrogate.tables.cells import Cells, track_numbers
from surrogate.tables.columns import UNLINKED, Request
from surrogate.tables.converting.doubts import doubts
from surrogate.tables.converting.evidence import Paths
from surrogate.tables.converting.labelling import Labelling
from surrogate.tables.converting.tracks import Linker
from surrogate.tables.converting.values import Rows, as_numbers
from surrogate.tables.naming.roles import Roles
from surrogate.tables.table import Table


def convert_cells(table: Table, roles: Roles, rows: Rows, request: Request) -> tuple[Cells, str]:
    places = roles.axes if roles.clock is None else roles.axes | {"t": roles.clock}
    values = as_numbers(table, places, request, rows)
    x = np.stack([values[axis] for axis in roles.axes], axis=-1)
    t = None if roles.clock is None else values["t"].astype(np.float64)
    cells = Cells(x, t, counts_frames=roles.counts_frames)

    columns = Labelling(table, rows)
    told = [f"{_counted(len(x), 'position')} from {', '.join(map(columns.name, roles.axes.values()))}"]
    if t is not None and roles.clock is not None:
        kind = "frame" if roles.counts_frames else "time"
        told.append(f"{_counted(len(np.unique(t)), kind)} by {columns.name(roles.clock)}")
    if UNLINKED.items() <= request.picked.items():
        return cells, "; ".join(told)

    links = Linker(columns, roles, request, Paths.loose(cells)).link()
    for doubt in doubts(links, roles.counts_frames):
        request.warn(f"{request.name}: {doubt}")
    if links.tracks:
        cells = replace(cells, tracks=_unique(links.tracks.labels, links.paths.groups))
        told.append(f"{_counted(links.paths.count, 'track')} {links.tracks.source}")
    else:
        told.append("no tracks")
    if links.groups:
        cells = replace(cells, groups=links.groups.labels)
        told.append(f"{_counted(links.paths.groups.max() + 1, 'group')} {links.groups.source}")
    return cells, "; ".join(told)


def _unique(tracks: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The file's labels, unless groups share some: then the tracks are numbered anew."""
    if not groups.any() or (numbers := track_numbers(tracks, groups)).max() == track_numbers(tracks).max():
        return tracks
    return np.where(numbers < 0, np.nan, numbers)


def _counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * int(count != 1)}"
