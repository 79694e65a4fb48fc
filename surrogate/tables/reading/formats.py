"""The table in a file of any format that is known by its first bytes. Libraries do the decoding."""

import gzip
import importlib
import io
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from types import ModuleType
from typing import Any

import numpy as np

from surrogate.errors import InputError
from surrogate.storage.text import decode
from surrogate.tables import npy
from surrogate.tables.columns import Request
from surrogate.tables.reading import arrays, layout, mtrackj, rows, trackmate
from surrogate.tables.table import Table

HDF5 = b"\x89HDF\r\n\x1a\n"
_GZIP = b"\x1f\x8b"
_REFUSED = {
    HDF5: "HDF5, which cannot be read from a pipe or through gzip; name the plain file",
    _GZIP: "compressed with gzip twice; unpack it first",
    b"\x80\x04": "a pickle, which is never loaded; save the table as CSV or .npy",
    b"\x80\x05": "a pickle, which is never loaded; save the table as CSV or .npy",
}


def read(content: bytes, request: Request) -> Table:
    if content.startswith(_GZIP):
        with _decoding("a gzip file", request):
            content = gzip.decompress(content)
    for magic, kind in _REFUSED.items():
        if content.startswith(magic):
            raise InputError(f"{request.name} is {kind}")
    if content.startswith(b"PK\x03\x04"):
        return _zip(content, request)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        return _workbook(content, request)
    if content.startswith(b"MATLAB") and content[126:128] in (b"IM", b"MI"):
        return _matlab(content, request)
    if request.sheet is not None:
        raise InputError(f"{request.name} holds one table, so it has no sheet {request.sheet!r}", "sheet")
    if content.startswith(npy.MAGIC):
        return arrays.table(npy.read(content, request.name), request)
    if content.startswith(b"PAR1") and b"\0" in content:
        parquet = _library("pyarrow.parquet", "a Parquet file", request)
        with _decoding("a Parquet file", request):
            return arrays.table(parquet.ParquetFile(io.BytesIO(content)).read(use_threads=False), request)
    text = decode(content, request.name)
    if trackmate.is_xml(text):
        return trackmate.read(text, request)
    if mtrackj.is_mtrackj(text):
        return mtrackj.read(text, request)
    return layout.read(*rows.split(text, request), request)


def _zip(content: bytes, request: Request) -> Table:
    with _decoding("a workbook or an .npz file", request), zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = archive.namelist()
        if {"[Content_Types].xml", "mimetype"} & set(names):
            return _workbook(content, request)
        if not all(name.endswith(".npy") for name in names):
            raise InputError(f"{request.name} is a zip archive, but no workbook or .npz file; unpack it first")
        found = {name[:-4]: npy.read(archive.read(name), f"{request.name}, array {name[:-4]!r},") for name in names}
    return arrays.variables(found, request)


def _workbook(content: bytes, request: Request) -> Table:
    calamine = _library("python_calamine", "a workbook", request)
    with _decoding("a workbook", request):
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        cells = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in book.sheet_names}
    sheets = {name: found for name, grid in cells.items() if (found := rows.of_sheet(grid))}
    named = [name for name, found in sheets.items() if layout.find_header(found, "\t", request)]
    return layout.read(sheets[arrays.one_of(list(sheets), named or list(sheets), request, "sheets")], "\t", request)


def _matlab(content: bytes, request: Request) -> Table:
    with _decoding("a MATLAB file", request):
        if content[512:].startswith(HDF5):  # -v7.3
            import h5py

            found: dict[str, Any] = {}

            def visit(name: str, node: Any) -> None:
                is_stored = isinstance(node, h5py.Dataset) and not (node.external or node.is_virtual)
                if is_stored and not name.startswith("#") and "MATLAB_object_decode" not in node.attrs:
                    found[name.replace("/", ".")] = node[()].T

            with h5py.File(io.BytesIO(content)) as file:
                file.visititems(visit)
        else:
            from scipy.io import loadmat

            found = loadmat(io.BytesIO(content), simplify_cells=True)
    if not (variables := dict(_numeric(found))):
        raise InputError(f"{request.name} holds no arrays of numbers; save a MATLAB table with writetable, as CSV")
    fields = {name.rpartition(".")[2]: array for name, array in variables.items()}
    return arrays.variables(fields if len(fields) == len(variables) else variables, request)


def _numeric(found: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    """The arrays of numbers among MATLAB's variables, with the fields of a struct as `name.field`."""
    for name, value in found.items():
        if isinstance(value, dict):
            yield from _numeric(value, f"{prefix}{name}.")
        elif not name.startswith("__") and not isinstance(value, list) and np.asarray(value).dtype.kind in "fiu":
            yield prefix + name, np.asarray(value)


def _library(module: str, kind: str, request: Request) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        remedy = "install ks-surrogate with its [tables] extra, or save the table as CSV"
        raise InputError(f"{request.name} is {kind}, which needs {module.split('.')[0]}: {remedy}") from None


@contextmanager
def _decoding(kind: str, request: Request) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Each library has many classes of error for a damaged file.
        cause = f"cannot be read as one ({error!s:.200}); save the table as CSV"
        raise InputError(f"{request.name} starts like {kind}, but {cause}") from None
