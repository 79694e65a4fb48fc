"""The one reader of points and sweeps. It goes by a file's contents, not by its name."""

import os
import sys
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

from surrogate.errors import InputError
from surrogate.files import npy, table
from surrogate.files.columns import Request
from surrogate.files.text import decode

Source = str | os.PathLike[str]
Warn = Callable[[str], None]

HDF5 = b"\x89HDF\r\n\x1a\n"
_FOREIGN = {
    b"PK\x03\x04": "a workbook, an .npz or another zip archive; save the table as CSV or .npy",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the table as CSV",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    b"\x80\x04": "a pickle, which is never loaded; save the table as CSV or .npy",
    b"\x80\x05": "a pickle, which is never loaded; save the table as CSV or .npy",
}


def read_points(path: Source, dim: int, *, member: int | None = None, warn: Warn = warnings.warn) -> np.ndarray:
    """Points of shape (n, dim) from a text table, a `.npy` file or one `member` of an ensemble.

    The path `-` is standard input. `warn` is told of each title that was skipped and each column that was inferred.
    """
    if dim not in (2, 3):
        raise InputError(f"dim = {dim!r} must be 2 or 3", "dim")
    if is_ensemble(path):
        from surrogate.ensemble.stored import read_member

        return read_member(Path(path), dim, member)
    if member is not None:
        raise InputError(f"{path} is not an ensemble, so it has no member {member}", "member")
    return _read(path, "xyz"[:dim], "z" if dim == 2 else None, warn)


def read_sweep(path: Source, with_amplitude: bool, warn: Warn = warnings.warn) -> list[tuple[float, float | None]]:
    """The rows (t, A) of a table, or those that an ensemble was drawn at. A is None unless `with_amplitude`."""
    if is_ensemble(path):
        from surrogate.ensemble.stored import read_members

        return [(member.t, member.A) for member in read_members(Path(path)) if member.replica == 0]
    if with_amplitude:
        return [(t, A) for t, A in _read(path, "tA", None, warn).tolist()]
    return [(t, None) for (t,) in _read(path, "t", "A", warn).tolist()]


def is_ensemble(path: Source) -> bool:
    if path == "-" or not os.path.isfile(path):  # A pipe can be read only once.
        return False
    return _content(path, len(HDF5)) == HDF5


def _read(path: Source, wanted: str, unwanted: str | None, warn: Warn) -> np.ndarray:
    request = Request("standard input" if path == "-" else os.fspath(path), wanted, unwanted, warn)
    if request.name.endswith(".partial"):
        raise InputError(f"{request.name} is an unfinished ensemble; finish it with --resume")
    content = _content(path)
    if content.startswith(npy.MAGIC):
        return npy.read(content, request)
    for magic, kind in (_FOREIGN | {HDF5: "HDF5, which cannot be read from a pipe; name the file"}).items():
        if content.startswith(magic):
            raise InputError(f"{request.name} is {kind}")
    return table.read(decode(content, request.name), request)


def _content(path: Source, size: int = -1) -> bytes:
    if path == "-":
        return sys.stdin.buffer.read(size)
    try:
        with open(path, "rb") as file:
            return file.read(size)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None
