"""The ensemble file: a head of HDF5 records, and then the particles as one plain block of float32.

The head is built in memory and the particles are written as raw bytes, so the HDF5 library never holds a file that
a kill or a full disk could leave half updated.
"""

import io
import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import h5py
import numpy as np

from surrogate.ensemble import vtkhdf
from surrogate.ensemble.plan import Member, Plan
from surrogate.errors import InputError

KIND = "ks-surrogate ensemble"
FORMAT = 1


def head(plan: Plan) -> bytes:
    """All the bytes of the file that come before the particles."""
    model, members = plan.model, plan.members
    assessments = [model.assess(member.t, member.A) for member in members]
    buffer = io.BytesIO()
    with h5py.File(buffer, "w", libver=("earliest", "v110")) as file:
        file.attrs.update(kind=KIND, format=FORMAT, model=model.name, model_checksum=model.checksum)
        file.attrs.update(problem=model.problem.model_dump_json(), mass=model.mass, seed=plan.seed)
        file["t"] = np.array([member.t for member in members])
        file["A"] = np.array([member.A for member in members], np.float64)  # None becomes NaN.
        file["replica"] = np.array([member.replica for member in members], np.int32)
        file["seed"] = np.array([member.seed for member in members], np.int64)
        file["mass_per_particle"] = np.full(len(members), model.mass / plan.n)
        file["extrapolated"] = np.array([each.extrapolated for each in assessments])
        file["expected_error"] = np.array([each.expected_error for each in assessments], np.float64)
        file["warnings"] = np.array(["\n".join(each.warnings) for each in assessments], h5py.string_dtype())
        particles = file.create_dataset("particles", (len(members), plan.n, model.dim), "<f4", fill_time="never")
        vtkhdf.describe(file, plan)
        file.flush()
        particles[0, 0, 0] = 0  # The first write places the block, and by now that is after everything else.
        offset = particles.id.get_offset()
        file.flush()
        if file.id.get_filesize() != offset + particles.nbytes:
            raise RuntimeError(f"HDF5 {h5py.version.hdf5_version} did not place the particles at the end of the file")
    return buffer.getvalue()[:offset]


def seed_of(path: Path) -> int | None:
    """The seed that a finished file was drawn with, or None if `path` is no such file."""
    with suppress(InputError), _open(path) as file:
        return int(file.attrs["seed"])
    return None


def holds(path: Path, plan: Plan) -> bool:
    """Whether `path` is the finished file of this plan."""
    with suppress(InputError), _open(path) as file:
        same = file.attrs["model_checksum"] == plan.model.checksum and file["particles"].shape[1] == plan.n
        return same and read_members(path) == plan.members
    return False


def read_members(path: Path) -> list[Member]:
    with _open(path) as file:
        records = zip(*(file[name][:].tolist() for name in Member._fields), strict=True)
        return [Member(t, None if math.isnan(A) else A, replica, seed) for t, A, replica, seed in records]


def read_member(path: Path, dim: int, index: int | None) -> np.ndarray:
    """One member's particles. The index may be left out if there is only one."""
    with _open(path) as file:
        count, _, stored_dim = file["particles"].shape
        if stored_dim != dim:
            raise InputError(f"{path} holds {stored_dim}D particles, but the model is {dim}D")
        if not (count == 1 if index is None else 0 <= index < count):
            raise InputError(f"{path} has {count} member(s): choose one with --member, from 0 to {count - 1}", "member")
        return file["particles"][index or 0]


@contextmanager
def _open(path: Path) -> Iterator[h5py.File]:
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
