"""Writing numbers, a stretch at a time, as text or as `.npy`."""

import sys
from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import orjson
from numpy.lib import format as npy

from surrogate.errors import InputError
from surrogate.storage import atomic

_DELIMITERS = {".csv": b",", ".tsv": b"\t", ".txt": b" ", ".dat": b" "}


def is_npy(path: Path | None) -> bool:
    return path is not None and path.suffix.lower() == ".npy"


def check(path: Path | None, force: bool) -> None:
    """Refuse an output of an unknown kind, or one that cannot be written. None is standard output."""
    if path is None:
        return
    atomic.check_output(path, force)
    if not is_npy(path) and path.suffix.lower() not in _DELIMITERS:
        raise InputError(f"{path} must end in .npy, {', '.join(_DELIMITERS)}", "output")


def write_npy(path: Path, shape: tuple[int, ...], stretches: Iterable[np.ndarray], force: bool) -> None:
    with atomic.writing(path, force) as file:
        npy.write_array_header_1_0(file, {"descr": "<f4", "fortran_order": False, "shape": shape})
        for stretch in stretches:
            file.write(np.ascontiguousarray(stretch, "<f4").data)


def write_text(
    path: Path | None, labels: Sequence[str], stretches: Iterable[Iterable[np.ndarray]], force: bool
) -> None:
    """Write a header and then each stretch of columns."""
    delimiter = _DELIMITERS[path.suffix.lower()] if path else b","
    with atomic.writing(path, force) if path else nullcontext(sys.stdout.buffer) as file:
        file.write(delimiter.join(label.encode() for label in labels) + b"\n")
        for columns in stretches:
            file.write(b"\n".join(map(delimiter.join, zip(*map(_spell, columns), strict=True))) + b"\n")
        file.flush()


def _spell(column: np.ndarray) -> list[bytes]:
    """Each number in the fewest digits that read back as itself."""
    kind = np.int64 if column.dtype.kind in "iu" else np.float32 if column.dtype == np.float32 else np.float64
    values = np.ascontiguousarray(column, kind)
    spelled = orjson.dumps(values, option=orjson.OPT_SERIALIZE_NUMPY)[1:-1].split(b",")
    for index in np.flatnonzero(~np.isfinite(values)):  # JSON has only null for these.
        spelled[index] = str(values[index]).encode()
    return spelled
