"""Reading a finished ensemble, of any format. `surrogate.ensemble` writes them."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np

from surrogate.errors import InputError

KIND = "ks-surrogate ensemble"
FORMAT = 4  # There is no format 3.


def read_queries(path: Path) -> list[dict[str, float]]:
    """The time and the parameters of each member."""
    with opened(path) as file:
        if file.attrs["format"] > 1:
            names = ["t", *filter(None, file.attrs["parameters"].split(","))]
        else:
            names = ["t"] if math.isnan(file["A"][0]) else ["t", "A"]
        rows = zip(*(file[name][:].tolist() for name in names), strict=True)
        return [dict(zip(names, row, strict=True)) for row in rows]


def read_member(path: Path, dim: int, index: int | None) -> np.ndarray:
    """One member's particles. The index may be left out if there is only one."""
    with opened(path) as file:
        count, _, stored_dim = file["particles"].shape
        if stored_dim != dim:
            raise InputError(f"{path} holds {stored_dim}D particles, but the model is {dim}D")
        if not (count == 1 if index is None else 0 <= index < count):
            raise InputError(f"{path} has {count} member(s): choose one with --member, from 0 to {count - 1}", "member")
        return file["particles"][index or 0]


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    try:
        with h5py.File(path, "r") as file:
            if str(file.attrs.get("kind")) != KIND:
                raise InputError(f"{path} is HDF5, but not an ensemble; save the table as CSV or .npy")
            if (version := file.attrs["format"]) > FORMAT:
                raise InputError(
                    f"{path} has format {version}, but this release reads up to {FORMAT}: upgrade ks-surrogate"
                )
            yield file
    except (OSError, KeyError) as error:
        raise InputError(f"{path} is truncated or damaged: {error}") from None
