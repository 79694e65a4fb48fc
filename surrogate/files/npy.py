"""Columns of numbers from a NumPy array file. Pickled arrays are never loaded."""

import io
import math
from tokenize import TokenError

import numpy as np
from numpy.lib import format as npy

from surrogate.errors import InputError
from surrogate.files.columns import Request

MAGIC = npy.MAGIC_PREFIX


def read(content: bytes, request: Request) -> np.ndarray:
    """The wanted columns, of shape (rows, len(wanted)), from an array with that last axis or with named fields."""
    name, size = request.name, len(request.wanted)
    array = _array(content, name)
    if labels := array.dtype.names:
        records = array.reshape(-1)
        places = request.places(labels, name)
        request.refuse_unwanted(
            labels, name, lambda place: bool((records[labels[place]] != records[labels[place]][:1]).any())
        )
        array = np.stack([_real(records[labels[place]], name) for place in places], axis=-1)
    elif size == 1 and array.ndim < 2:
        array = array.reshape(-1, 1)
    if array.shape[-1:] != (size,):
        hint = "; transpose it" if array.ndim == 2 and len(array) == size else ""
        raise InputError(f"{name} has shape {array.shape}, but {', '.join(request.wanted)} need (n, {size}){hint}")
    values = _real(array, name).reshape(-1, size)
    if not len(values):
        raise InputError(f"{name} holds no rows")
    if not (finite := np.isfinite(values).all(axis=1)).all():
        raise InputError(
            f"{name}, row {finite.argmin()} (counting from 0): {values[finite.argmin()].tolist()} is not finite"
        )
    return values


def _array(content: bytes, name: str) -> np.ndarray:
    """A view of the content, so that a header which lies about the size allocates nothing."""
    stream = io.BytesIO(content)
    try:
        read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
        shape, fortran_order, dtype = read_header(stream)
    except (ValueError, TypeError, SyntaxError, TokenError):
        raise InputError(f"{name} has a damaged .npy header") from None
    if dtype.hasobject:
        raise InputError(f"{name} holds pickled Python objects, which are never loaded; save an array of numbers")
    promised, held = math.prod(shape) * dtype.itemsize, len(content) - stream.tell()
    if promised != held or min(shape, default=0) < 0:
        raise InputError(
            f"{name} is cut short or holds several arrays: its header promises {promised} bytes, not {held}"
        )
    return np.ndarray(shape, dtype, bytearray(content), stream.tell(), order="F" if fortran_order else "C")


def _real(array: np.ndarray, name: str) -> np.ndarray:
    if array.dtype.kind not in "fiu":
        raise InputError(f"{name} must hold real numbers, not {array.dtype}")
    return array
