"""The one reader of cells, profiles and sweeps."""

import difflib
import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from surrogate.checks import whole
from surrogate.errors import InputError
from surrogate.tables import labels as meanings
from surrogate.tables import profile_tables
from surrogate.tables.cell_tables import cells_in
from surrogate.tables.cells import Cells
from surrogate.tables.columns import UNLINKED, Picked, Request, Warn
from surrogate.tables.formats import arrays, files
from surrogate.tables.formats.arrays import is_labelled
from surrogate.tables.formats.files import HDF5, TIFF, Source
from surrogate.tables.profile_labels import KINDS, kind_of
from surrogate.tables.profiles import Profiles
from surrogate.tables.table import Table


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
    warn: is told of the rows that were left out, and of the columns that were known by their values.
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
    request = Request.for_cells(_name(path), _checked(dim), columns, sheet, warn)
    if is_ensemble(path):
        cells = _member(Path(path), member, request)
        return cells, f"{request.name}: {len(cells.x):,} positions of member {member or 0}"
    if member is not None:
        raise InputError(f"{path} is not an ensemble, so it has no member {member}", "member")
    cells, description = _only_cells(_table(path, request), request)
    return cells, f"{request.name}: {description}"


def read_points(path: Source, dim: int, *, member: int | None = None, warn: Warn = warnings.warn) -> np.ndarray:
    """The positions alone, of shape (n, dim). The arguments are those of `read_cells`."""
    found = read_cells(path, dim, columns={"track": None}, member=member, warn=warn)
    for kind, labels in (("in {} groups", found.groups), ("at {} times", found.t)):
        if labels is not None and (count := len(np.unique(labels))) > 1:
            pooled = f"cells {kind.format(count)}, which these points pool"
            warn(f"{_name(path)} holds {pooled}; read_cells keeps them apart")
    return found.x


def read_profiles(
    path: Any,
    dim: int | None = None,
    *,
    columns: Picked | None = None,
    of: str | None = None,
    sheet: str | None = None,
    bins: int | None = None,
    mask: Any = None,
    warn: Warn = warnings.warn,
) -> Profiles:
    """The densities, counts or intensities in a long or a wide table, a data frame, or a TIFF image or film.

    dim: the model's. An image is averaged over any further axes.
    columns: picks any of x, y, z, r, t, density, count, intensity, width and group. The values may be in several
        columns, given as a list or a pattern such as "Well*". For an image, `intensity` picks a channel, from 1.
    of: the population or field that was measured.
    bins: the most bins along each axis of an image.
    mask: an array or a TIFF file that is not 0 where an image's pixels are left out.
    """
    request = profile_tables.request_for("the table" if is_labelled(path) else _name(path), columns, sheet, warn)
    if is_labelled(path):
        return profile_tables.profiles_in(arrays.table(path, request), request, _checked(dim))[0].measuring(of)
    return _profiles(_content(path), request, _checked(dim), bins, mask)[0].measuring(of)


def read_observations(
    path: Source,
    dim: int | None,
    columns: Picked | None,
    sheet: str | None,
    warn: Warn,
    bins: int | None = None,
    mask: Any = None,
) -> tuple[Cells | Profiles, str]:
    """Cells or profiles, whichever the file holds, and a line that says how it was read."""
    name, content = _name(path), _content(path)
    found: tuple[Cells | Profiles, str]
    if _is_image(content) or profile_tables.is_asked_for(columns) or bins or mask:
        found = _profiles(content, profile_tables.request_for(name, columns, sheet, warn), dim, bins, mask)
    else:
        request = replace(Request.for_cells(name, dim, columns, sheet, warn), profiles=True)
        table = _table(content, request)
        if profile_tables.holds_profiles(table, request):
            found = profile_tables.profiles_in(table, profile_tables.request_for(name, columns, sheet, warn), dim)
        else:
            found = cells_in(table, request)
    return found[0], f"{name}: {found[1]}"


def read_frame(frame: Any, dim: int | None, columns: Picked | None = None) -> Cells:
    """The cells in a data frame, or the like. No row is left out, since the caller's other arrays go by row."""
    request = Request.for_cells("points", dim, columns, None, warnings.warn)
    return _only_cells(arrays.table(frame, request), request, keeps_rows=True)[0]


def as_profiles(data: Any, dim: int | None = None) -> Profiles | None:
    """The profiles in a data frame or the like, or None if it holds cells or is no table."""
    if not is_labelled(data):
        return data if isinstance(data, Profiles) else None
    request = replace(Request.for_cells("points", dim, None, None, lambda _: None), profiles=True)
    return read_profiles(data, dim) if profile_tables.holds_profiles(arrays.table(data, request), request) else None


def read_sweep(
    path: Source, wanted: Sequence[str], optional: Sequence[str] = (), warn: Warn = warnings.warn
) -> dict[str, np.ndarray]:
    """The `wanted` columns of a table by name, and those of the `optional` ones that it has and are not blank."""
    request = Request(_name(path), wanted, warn, optional)
    table = _table(path, request)
    given = [
        name
        for name in optional
        if any(any(map(str, table.values(at))) for at in request.candidates(table.labels, name))
    ]
    places = {name: request.choose(table, name) for name in (*wanted, *given)}

    takes = f"the sweep takes only {', '.join((*wanted, *optional))}"
    others = [place for place in range(len(table.labels)) if place not in places.values()]
    ignored = [place for place in others if not meanings.are_placeholders([table.labels[place]])]
    unused = {name.lower(): name for name in optional if name not in places}
    for place in ignored:
        label = meanings.bare(table.labels[place])
        if place in meanings.exact(table.labels, "A") and table.varies(place):
            raise InputError(f"{table.where}: {table.column(place)} varies, but {takes}; choose another model")
        if label not in unused and (meant := difflib.get_close_matches(label, unused, 1, 0.65)):
            raise InputError(f"{table.where}: {table.column(place)} may mean {unused[meant[0]]}; rename or remove it")
    if ignored:
        warn(f"{table.where}: {[table.labels[place] for place in ignored]} ignored, as {takes}")
    return {name: column.astype(np.float64) for name, column in table.as_numbers(places).items()}


def is_ensemble(path: Source) -> bool:
    return files.starts_with(path, HDF5)


def _only_cells(table: Table, request: Request, keeps_rows: bool = False) -> tuple[Cells, str]:
    are_points = UNLINKED.items() <= request.picked.items()  # at which to evaluate, as the centres of bins may be
    if not are_points and profile_tables.holds_profiles(table, request):
        label = next(filter(kind_of, table.labels), None)
        cause = f"its rows are bins with values{f' in {label!r}' if label else ''}, and no single cells"
        remedy = (
            f"use read_profiles or `surrogate fit`, or --columns {kind_of(label or '') or KINDS[0]}= to ignore them"
        )
        raise InputError(f"{table.where}: {cause}; {remedy}", "columns")
    return cells_in(table, request, keeps_rows)


def _profiles(
    content: Path | bytes, request: Request, dim: int | None, bins: int | None, mask: Any
) -> tuple[Profiles, str]:
    if not _is_image(content):
        if bins is not None or mask is not None:
            raise InputError(f"{request.name} is a table, and only an image takes bins or a mask", "bins")
        return profile_tables.profiles_in(_table(content, request), request, dim)
    from surrogate.tables.formats import tiff  # tifffile is slow to import.

    found, units = tiff.read(content, request, dim, None if bins is None else whole(bins, "bins", 1), mask)
    return found, f"intensity, in {units}; {profile_tables.describe(found)}"


def _member(path: Path, member: int | None, request: Request) -> Cells:
    from surrogate.tables.ensembles import read_member, read_queries  # h5py is slow to import.

    if request.sheet or any(pick or name not in UNLINKED for name, pick in request.picked.items()):
        raise InputError(f"{path} is an ensemble, so it has no columns or sheets to pick", "columns")
    if request.any_dim:
        raise InputError(f"{path} is an ensemble, which has no tracks and needs its dimension", "dim")
    x = read_member(path, len(request.wanted), member)
    return Cells(x, np.full(len(x), read_queries(path)[member or 0]["t"]))


def _checked(dim: int | None) -> int | None:
    if dim not in (1, 2, 3, None):
        raise InputError(f"dim = {dim!r} must be 1, 2 or 3", "dim")
    return dim


def _name(path: Source) -> str:
    return "standard input" if path == "-" else os.fspath(path)


def _content(path: Source) -> Path | bytes:
    """A file's bytes, or the path of a film, which is read one plane at a time."""
    return Path(path) if files.starts_with(path, TIFF) else files.unpacked(path, _name(path))


def _is_image(content: Path | bytes) -> bool:
    return isinstance(content, Path) or content.startswith(TIFF)


def _table(source: Source | bytes, request: Request) -> Table:
    content = source if isinstance(source, bytes) else _content(source)
    if _is_image(content) or isinstance(content, Path):
        remedy = "use read_profiles or `surrogate fit`"
        raise InputError(f"{request.name} is an image, which holds intensities and no single cells; {remedy}")
    return files.table(content, request)
