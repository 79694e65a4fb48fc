"""The one reader of cells and sweeps. It goes by a file's contents, not by its name."""

import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from surrogate.errors import InputError
from surrogate.tables import cells, formats, labels
from surrogate.tables.cells import Cells
from surrogate.tables.columns import Picked, Request, Table, Warn
from surrogate.tables.formats import HDF5

Source = str | os.PathLike[str]


def read_cells(
    path: Source,
    dim: int | None = None,
    *,
    columns: Picked | Sequence[str] | None = None,
    sheet: str | None = None,
    member: int | None = None,
    warn: Warn = warnings.warn,
) -> Cells:
    """The positions in a table, an array or one `member` of an ensemble, with their times and tracks if it has them.

    The path `-` is standard input. Without `dim`, the cells are 3D if a z varies. `columns` picks any of x, y, z, t,
    track and group by label, or by number from 1; None stands for no column.
    `warn` is told of each row that was skipped and each column that was inferred.
    """
    if dim not in (2, 3, None):
        raise InputError(f"dim = {dim!r} must be 2 or 3", "dim")
    if is_ensemble(path):
        from surrogate.ensemble.stored import read_member, read_members

        if columns or sheet:
            raise InputError(f"{path} is an ensemble, so it has no columns or sheets to pick", "columns")
        if dim is None:
            raise InputError(f"{path} is an ensemble, which has no tracks and needs its dimension", "dim")
        x = read_member(Path(path), dim, member)
        return Cells(x, np.full(len(x), read_members(Path(path))[member or 0].t))
    if member is not None:
        raise InputError(f"{path} is not an ensemble, so it has no member {member}", "member")
    request = cells.request(_name(path), dim, columns, sheet, warn)
    return cells.extract(_table(path, request), request, dim is None)


def read_points(path: Source, dim: int, *, member: int | None = None, warn: Warn = warnings.warn) -> np.ndarray:
    """The positions alone, of shape (n, dim). See `read_cells`."""
    found = read_cells(path, dim, member=member, warn=warn)
    if found.t is not None and (count := len(np.unique(found.t))) > 1:
        warn(f"{_name(path)} holds cells at {count} times, which these points pool; read_cells keeps the times")
    return found.x


def read_sweep(
    path: Source, wanted: Sequence[str], optional: Sequence[str] = (), warn: Warn = warnings.warn
) -> dict[str, np.ndarray]:
    """The `wanted` columns of a table by name, and those of the `optional` ones that it has."""
    request = Request(_name(path), wanted, warn, optional)
    table = _table(path, request)
    places = request.places(table)
    request.report(table, places)
    others = [place for place in range(len(table.labels)) if place not in places.values()]
    for place in labels.exact(table.labels, "A"):
        if place in others and table.varies(place):
            raise InputError(
                f"{table.where}: the column {table.labels[place]!r} varies, but this sweep takes only "
                f"{', '.join([*wanted, *optional])}; choose another model or remove the column"
            )
    if ignored := [table.labels[place] for place in others if not labels.are_placeholders([table.labels[place]])]:
        warn(f"{table.where}: {ignored} ignored, as the sweep takes only {', '.join([*wanted, *optional])}")
    return {name: column.astype(np.float64) for name, column in table.numbers(places).items()}


def is_ensemble(path: Source) -> bool:
    if path == "-" or not os.path.isfile(path):  # A pipe can be read only once.
        return False
    return _content(path, len(HDF5)) == HDF5


def _name(path: Source) -> str:
    return "standard input" if path == "-" else os.fspath(path)


def _table(path: Source, request: Request) -> Table:
    if request.name.endswith(".partial"):
        raise InputError(f"{request.name} is an unfinished ensemble; finish it with --resume")
    return formats.read(_content(path), request)


def _content(path: Source, size: int = -1) -> bytes:
    if path == "-":
        return sys.stdin.buffer.read(size)
    try:
        with open(path, "rb") as file:
            return file.read(size)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None
