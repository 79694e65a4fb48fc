"""NumPy's array format. A header is checked before any data is stored, and pickled arrays are never loaded."""

import io
import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib import format as npy

from surrogate.errors import InputError

MAGIC = npy.MAGIC_PREFIX
LONGEST_HEADER = 10_240  # NumPy itself reads none longer.


@dataclass(frozen=True)
class Header:
    shape: tuple[int, ...]
    fortran_order: bool
    dtype: np.dtype
    length: int  # of the header itself, in bytes

    @classmethod
    def parse(cls, start: bytes, name: str) -> Self:
        """Read the header from the start of the file `name`."""
        stream = io.BytesIO(start[:LONGEST_HEADER])
        try:
            read = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
            shape, fortran_order, dtype = read(stream)
            np.broadcast_to(np.empty((), np.uint8), shape)  # This refuses sizes that no array can have.
        except Exception:  # The header is a Python literal, and its parser raises errors of many classes.
            raise InputError(f"{name} is not a .npy array as numpy.save writes it: its header is damaged") from None
        if dtype.hasobject:
            raise InputError(f"{name} holds pickled Python objects, which are never loaded; save an array of numbers")
        return cls(shape, fortran_order, dtype, stream.tell())

    @property
    def data_bytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def array(self, data: bytearray | np.ndarray) -> np.ndarray:
        """A view of the `data_bytes` that follow the header."""
        return np.ndarray(self.shape, self.dtype, data, order="F" if self.fortran_order else "C")


def read(content: bytes, name: str) -> np.ndarray:
    header = Header.parse(content, name)
    if header.data_bytes != (held := len(content) - header.length):
        raise InputError(
            f"{name} is cut short or holds several arrays: its header promises {header.data_bytes} bytes, not {held}"
        )
    return header.array(bytearray(memoryview(content)[header.length :]))
