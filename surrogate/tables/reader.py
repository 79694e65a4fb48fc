"""The one reader of cells and sweeps. It reads a table, names its columns, and converts them."""

import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from surrogate.errors import InputError
from surrogate.tables.cells import Cells
from surrogate.tables.columns import Picked, Request, Warn
from surrogate.tables.converting.observations import convert_cells
from surrogate.tables.converting.values import ALL, as_numbers, placed_rows
from surrogate.tables.naming.roles import name_cells
from surrogate.tables.naming.sweeps import name_sweep
from surrogate.tables.profiles import KINDS, Profiles
from surrogate.tables.reading import arrays, formats
from surrogate.tables.reading.formats import HDF5
from surrogate.tables.table import Table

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
    """The positions in a file, with their times, tracks and groups if it has them.

    path: a table, an array, a tracker's own file or an ensemble, known by its contents. `-` is standard input.
    dim: 1, 2 or 3. Without it, the cells are 3D if a z varies, and otherwise 2D.
    columns: picks any of x, y, z, t, track and group, by label or by number from 1. None stands for no column.
    sheet: which sheet of a workbook, or array of an .npz or .mat file.
    member: which member of an ensemble, from 0.
    warn: is told of each row that was left out, and of each guess that may be wrong.
    """
    return read_and_describe(path, dim, columns, sheet, member, warn)[0]


def read_and_describe(
    path: Source,
    dim: int | None,
    columns: Picked | Sequence[str] | None,
    sheet: str | None,
    member: int | None,
    warn: Warn,
) -> tuple[Cells, str]:
    """What `read_cells` gives, and a line that says how the file was read."""
    if dim not in (1, 2, 3, None):
        raise InputError(f"dim = {dim!r} must be 1, 2 or 3", "dim")
    request = Request.for_cells(_name(path), dim, columns, sheet, warn)
    if is_ensemble(path):
        cells = _member(Path(path), member, request)
        return cells, f"{request.name}: {len(cells.x):,} positions of member {member or 0}"
    if member is not None:
        raise InputError(f"{path} is not an ensemble, so it has no member {member}", "member")
    table = _table(path, request)
    roles = name_cells(table, request)
    cells, description = convert_cells(table, roles, placed_rows(table, roles.axes, request), request)
    return cells, f"{request.name}: {description}"


def read_profiles(
    path: Source,
    dim: int | None = None,
    *,
    columns: Picked | None = None,
    of: str | None = None,
    sheet: str | None = None,
    warn: Warn = warnings.warn,
) -> Profiles:
    """The densities, counts or intensities in a long table."""
    picked = dict(columns or {})
    axes = [axis for axis in "xyzr" if picked.get(axis)] or list("xyz"[: dim or 1])
    kind = next((kind for kind in KINDS if kind in picked), None)
    request = Request(_name(path), axes, warn, ["t", *([kind] if kind else KINDS)], picked, sheet)
    table = _table(path, request)
    names = [name for name in (*axes, *request.optional) if request.candidates(table.labels, name)]
    found = as_numbers(table, {name: request.candidates(table.labels, name)[0] for name in names}, request)
    x = np.column_stack([found.pop(axis) for axis in axes])
    return Profiles(x, found.pop("t", None), axes="".join(axes), of=of, **found)


def read_observations(
    path: Source, dim: int | None, columns: Picked | None, sheet: str | None, warn: Warn
) -> tuple[Cells | Profiles, str]:
    """Cells or profiles, whichever the file holds, and a line that says how it was read."""
    if set(KINDS) & set(columns or {}):
        found = read_profiles(path, dim, columns=columns, sheet=sheet, warn=warn)
        return found, f"{_name(path)}: {len(found.x):,} bins of {found.kind}"
    return read_and_describe(path, dim, columns, sheet, None, warn)


def read_frame(frame: Any, dim: int | None, columns: Picked | None = None) -> Cells:
    """The cells in a data frame, or the like. No row is left out, since the caller's other arrays go by row."""
    request = Request.for_cells("points", dim, columns, None, warnings.warn)
    table = arrays.table(frame, request)
    return convert_cells(table, name_cells(table, request), ALL, request)[0]


def read_points(path: Source, dim: int, *, member: int | None = None, warn: Warn = warnings.warn) -> np.ndarray:
    """The positions alone, of shape (n, dim). The arguments are those of `read_cells`."""
    found = read_cells(path, dim, columns={"track": None}, member=member, warn=warn)
    for kind, labels in (("in {} groups", found.groups), ("at {} times", found.t)):
        if labels is not None and (count := len(np.unique(labels))) > 1:
            pooled = f"cells {kind.format(count)}, which these points pool"
            warn(f"{_name(path)} holds {pooled}; read_cells keeps them apart")
    return found.x


def read_sweep(
    path: Source, wanted: Sequence[str], optional: Sequence[str] = (), warn: Warn = warnings.warn
) -> dict[str, np.ndarray]:
    """The `wanted` columns of a table by name, and those of the `optional` ones that it has."""
    request = Request(_name(path), wanted, warn, optional)
    table = _table(path, request)
    places = name_sweep(table, request)
    return {name: column.astype(np.float64) for name, column in as_numbers(table, places, request).items()}


def is_ensemble(path: Source) -> bool:
    if path == "-" or not os.path.isfile(path):  # A pipe can be read only once.
        return False
    return _content(path, len(HDF5)) == HDF5


def _member(path: Path, member: int | None, request: Request) -> Cells:
    from surrogate.tables.ensembles import read_member, read_queries  # h5py is slow to import.

    if request.sheet or any(pick or name not in ("track", "group") for name, pick in request.picked.items()):
        raise InputError(f"{path} is an ensemble, so it has no columns or sheets to pick", "columns")
    if request.any_dim:
        raise InputError(f"{path} is an ensemble, which has no tracks and needs its dimension", "dim")
    x = read_member(path, len(request.wanted), member)
    return Cells(x, np.full(len(x), read_queries(path)[member or 0]["t"]))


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
