"""The header of an uploaded `.npy` array, checked before any of its data is stored. Nothing here unpickles."""

import io
import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from surrogate import InputError

MAGIC = np.lib.format.MAGIC_PREFIX
LONGEST_HEADER = 4096


@dataclass(frozen=True)
class Header:
    shape: tuple[int, ...]
    fortran_order: bool
    dtype: np.dtype
    length: int  # of the header itself, in bytes

    @classmethod
    def parse(cls, start: bytes, dim: int) -> Self:
        """Read the header of an array of points in `dim` dimensions from the start of its file."""
        file = io.BytesIO(start[:LONGEST_HEADER])
        try:
            first_version = np.lib.format.read_magic(file) == (1, 0)
            read = np.lib.format.read_array_header_1_0 if first_version else np.lib.format.read_array_header_2_0
            shape, fortran_order, dtype = read(file)
        except Exception:  # The header is a Python literal, and its parser raises errors of many classes.
            raise InputError("body: not a .npy array as numpy.save writes it; its header cannot be read") from None
        if dtype.kind not in "fiu":
            raise InputError(f"points must be real numbers, not {dtype}")
        sizes_fit = shape == (0, dim) or all(type(size) is int and size > 0 for size in shape)
        if not (2 <= len(shape) <= 4 and shape[-1] == dim and sizes_fit):
            raise InputError(f"points must have shape (n, {dim}), or up to three axes in place of n, not {shape}")
        return cls(shape, fortran_order, dtype, file.tell())

    @property
    def data_bytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def mismatch(self, found: int | str) -> InputError:
        return InputError(
            f"body: the .npy header promises {self.data_bytes} bytes of data for shape {self.shape}, "
            f"but the body has {found}"
        )

    def array(self, data: np.ndarray) -> np.ndarray:
        return data.view(self.dtype).reshape(self.shape, order="F" if self.fortran_order else "C")
