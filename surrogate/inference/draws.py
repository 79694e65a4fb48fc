"""A posterior's draws in a file: netCDF as ArviZ lays it out, or a text table."""

import io
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from surrogate.errors import InputError
from surrogate.physics.parameters import ambiguity
from surrogate.storage import atomic
from surrogate.tables import writer

ENDINGS = (".nc", ".csv", ".tsv")
DIMENSIONS = ("chain", "draw")


def check(path: Path, force: bool) -> None:
    atomic.check_output(path, force)
    if path.suffix.lower() not in ENDINGS:
        raise InputError(f"{path} must end in {', '.join(ENDINGS)}", "output")


def write(path: Path, draws: Mapping[str, np.ndarray], force: bool) -> None:
    """Write arrays of shape (chain, draw)."""
    for name in draws.keys() & DIMENSIONS:
        raise ambiguity(name, "a dimension of the draws")
    axes = dict(zip(DIMENSIONS, next(iter(draws.values())).shape, strict=True))
    if path.suffix.lower() != ".nc":
        columns = [*np.indices(tuple(axes.values())), *draws.values()]
        return writer.write_text(path, [*axes, *draws], [[column.ravel() for column in columns]], force)

    import h5py

    with h5py.File(buffer := io.BytesIO(), "w", track_order=True) as file:  # netCDF-4 is HDF5 with named axes.
        group = file.create_group("posterior", track_order=True)
        for axis, size in axes.items():
            group.create_dataset(axis, data=np.arange(size)).make_scale(axis)
        for name, values in draws.items():
            for dimension, axis in zip(group.create_dataset(name, data=values).dims, axes, strict=True):
                dimension.attach_scale(group[axis])
    with atomic.writing(path, force) as output:
        output.write(buffer.getvalue())
