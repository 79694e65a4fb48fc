"""The table in a file of any format that is known by its first bytes. Libraries do the decoding."""

import gzip
import importlib
import io
import os
import re
import sys
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from itertools import islice
from types import ModuleType

from surrogate.errors import InputError
from surrogate.storage.text import decode
from surrogate.tables import npy
from surrogate.tables.columns import Request
from surrogate.tables.formats import arrays, matlab, mtrackj, rows, text, trackmate
from surrogate.tables.formats.limits import MOST_BYTES, MOST_LINES, check_size
from surrogate.tables.table import Table

Source = str | os.PathLike[str]

HDF5 = b"\x89HDF\r\n\x1a\n"
TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_GZIP = b"\x1f\x8b"
_REFUSED = {
    (HDF5,): "HDF5, which cannot be read from a pipe or through gzip; name the plain file",
    (_GZIP,): "compressed with gzip twice; unpack it first",
    (b"\x80\x04", b"\x80\x05"): "a pickle, which is never loaded; save the table as CSV or .npy",
}


def starts_with(path: Source, magic: bytes | tuple[bytes, ...]) -> bool:
    """Whether it is a plain file that starts so. A pipe can be read only once, and so is not looked at."""
    return path != "-" and os.path.isfile(path) and _bytes(path, len(HDF5)).startswith(magic)


def unpacked(path: Source, name: str) -> bytes:
    if name.endswith(".partial"):
        raise InputError(f"{name} is an unfinished ensemble; finish it with --resume")
    content = _bytes(path, MOST_BYTES + 1)
    if content.startswith(npy.MAGIC):
        return content
    check_size(len(content), name)
    if content.startswith(_GZIP):
        with decoding("a gzip file", name):
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MOST_BYTES + 1)
        check_size(len(content), name)
    return content


def table(content: bytes, request: Request) -> Table:
    for magic, kind in _REFUSED.items():
        if content.startswith(magic):
            raise InputError(f"{request.name} is {kind}")
    if content.startswith(b"PK\x03\x04"):
        return _zip(content, request)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        return _workbook(content, request)
    if content.startswith(b"MATLAB") and content[126:128] in (b"IM", b"MI"):
        with decoding("a MATLAB file", request.name):
            return matlab.read(content, request, is_hdf5=content[512:].startswith(HDF5))
    if request.sheet is not None:
        raise InputError(f"{request.name} holds one table, so it has no sheet {request.sheet!r}", "sheet")
    if content.startswith(npy.MAGIC):
        return arrays.table(npy.read(content, request.name), request)
    if content.startswith(b"PAR1") and b"\0" in content:
        return _parquet(content, request)

    if max(content.count(b"\n"), content.count(b"\r")) > MOST_LINES:
        raise InputError(f"{request.name} is beyond the limit of {MOST_LINES:,} lines; save it as .npy or Parquet")
    decoded = decode(content, request.name)
    if trackmate.START.match(decoded):
        return trackmate.read(decoded, request)
    if mtrackj.START.match(decoded):
        return mtrackj.read(decoded, request)
    return text.read(*rows.split(decoded, request), request)


@contextmanager
def decoding(kind: str, name: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Each library has many classes of error for a damaged file.
        cause = f"cannot be read as one ({error!s:.200}); save it again, or save the table as CSV"
        raise InputError(f"{name} starts like {kind}, but {cause}") from None


def _bytes(path: Source, size: int) -> bytes:
    """The start of a file, or all of a plain array, which takes no more memory than its own size."""
    try:
        with nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as file:
            content = file.read(size)
            return content + file.read() if size > MOST_BYTES and content.startswith(npy.MAGIC) else content
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None


def _zip(content: bytes, request: Request) -> Table:
    with decoding("a workbook or an .npz file", request.name), zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_size(sum(member.file_size for member in archive.infolist()), request.name)
        names = archive.namelist()
        if {"[Content_Types].xml", "mimetype"} & set(names):
            # A sheet is unpacked as a full grid, however far off one stray cell lies.
            check_size(8 * sum(_grid_size(archive.open(name).read(2000)) for name in names), request.name)
            return _workbook(content, request)
        if not all(name.endswith(".npy") for name in names):
            raise InputError(f"{request.name} is a zip archive, but no workbook or .npz file; unpack it first")
        found = {name[:-4]: npy.read(archive.read(name), f"{request.name}, array {name[:-4]!r},") for name in names}
    return arrays.variables(found, request)


def _grid_size(sheet: bytes) -> int:
    corner = re.search(rb'dimension ref="(?:\w+:)?([A-Z]+)(\d+)"', sheet)
    if not corner:
        return 0
    return int(corner[2]) * sum((letter - 64) * 26**power for power, letter in enumerate(reversed(corner[1])))


def _workbook(content: bytes, request: Request) -> Table:
    calamine = _library("python_calamine", "a workbook", request)
    with decoding("a workbook", request.name):
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        grids = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in book.sheet_names}
    heads = {name: list(islice(rows.of_sheet(grid), rows.SAMPLE)) for name, grid in grids.items()}
    sheets = [name for name, head in heads.items() if head]
    named = [name for name in sheets if text.find_header(heads[name], "\t", request)]
    return text.read(rows.of_sheet(grids[arrays.one_of(sheets, named or sheets, request, "sheets")]), "\t", request)


def _parquet(content: bytes, request: Request) -> Table:
    parquet = _library("pyarrow.parquet", "a Parquet file", request)
    with decoding("a Parquet file", request.name):
        file = parquet.ParquetFile(io.BytesIO(content))
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        chunks = [group.column(place) for group in groups for place in range(group.num_columns)]
        # Its own count of bytes is that of encoded values, and a million equal ones take next to none.
        check_size(sum(max(chunk.total_uncompressed_size, 8 * chunk.num_values) for chunk in chunks), request.name)
        return arrays.table(file.read(use_threads=False), request)


def _library(module: str, kind: str, request: Request) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        remedy = "install ks-surrogate with its [tables] extra, or save the table as CSV"
        raise InputError(f"{request.name} is {kind}, which needs {module.split('.')[0]}: {remedy}") from None
