"""The ensemble file: a head of HDF5 records, and then the particles as one plain block of float32.

The head is built in memory and the particles are written as raw bytes, so the HDF5 library never holds a file that
a kill or a full disk could leave half updated.
"""

import io
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from surrogate.ensemble import vtkhdf
from surrogate.ensemble.plan import Member, Plan
from surrogate.errors import InputError

KIND = "ks-surrogate ensemble"
FORMAT = 2
_ONLY_A_DIMENSION = "This is a netCDF dimension but not a netCDF variable."  # the words that netCDF looks for


class Records(NamedTuple):
    """What the file says of each member, beside its time and its parameters."""

    replica: np.ndarray
    seed: np.ndarray
    mass_per_particle: np.ndarray
    extrapolated: np.ndarray
    usable: np.ndarray
    expected_error: np.ndarray
    warnings: np.ndarray


DIMENSIONS = ("member", "cell", "axis")
NAMES = ("particles", vtkhdf.GROUP, *DIMENSIONS, *Records._fields)  # of all else at the top of a file


def head(plan: Plan) -> bytes:
    """All the bytes of the file that come before the particles."""
    model, members = plan.model, plan.members
    mass = np.broadcast_to(model.problem.at(plan.columns).mass, len(members))
    facts = Records(
        replica=np.array([member.replica for member in members], np.int32),
        seed=np.array([member.seed for member in members], np.int64),
        mass_per_particle=mass / plan.n,
        extrapolated=np.array([each.extrapolated for each in plan.assessments]),
        usable=np.array([each.usable for each in plan.assessments]),
        expected_error=np.array([each.expected_error for each in plan.assessments], np.float64),  # None is NaN.
        warnings=np.array(["\n".join(each.warnings) for each in plan.assessments], h5py.string_dtype()),
    )
    records = {"A": np.full(len(members), np.nan)} | plan.columns | facts._asdict()  # Every file has an A.
    buffer = io.BytesIO()
    with h5py.File(buffer, "w", libver=("earliest", "v110")) as file:
        file.attrs.update(kind=KIND, format=FORMAT, model=model.name, model_checksum=model.checksum, seed=plan.seed)
        file.attrs.update(problem=model.problem.model_dump_json(), parameters=",".join(model.parameters))
        file.attrs["paths"] = int(plan.times is not None)
        if model.problem.domain:
            lower, upper, kinds = zip(*model.problem.domain.axes, strict=True)
            file.attrs.update(domain_lower=lower, domain_upper=upper, domain_boundary=",".join(kinds))
        if not np.ptp(mass):
            file.attrs["mass"] = mass[0]
        file.update(records)
        unfilled = h5py.h5p.create(h5py.h5p.DATASET_CREATE)  # h5py has `fill_time` only from 3.12.
        unfilled.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
        particles = file.create_dataset("particles", (len(members), plan.n, model.dim), "<f4", dcpl=unfilled)
        particles.attrs["coordinates"] = " ".join([*plan.columns, "replica"])
        _name_dimensions(file, particles, records)
        vtkhdf.describe(file, plan)
        file.flush()
        particles[0, 0, 0] = 0  # The first write places the block, and by now that is after everything else.
        offset = particles.id.get_offset()
        file.flush()
        if file.id.get_filesize() != offset + particles.nbytes:
            raise RuntimeError(f"HDF5 {h5py.version.hdf5_version} did not place the particles at the end of the file")
    return buffer.getvalue()[:offset]


def _name_dimensions(file: h5py.File, particles: h5py.Dataset, records: Iterable[str]) -> None:
    """Call the dimensions member, cell and axis, in the way that netCDF and so xarray read."""
    count, n, dim = particles.shape
    member = file.create_dataset("member", data=np.arange(count, dtype=np.int32))
    cell = file.create_dataset("cell", (n,), "f4")  # It holds no values, and so takes no room.
    axis = file.create_dataset("axis", data=list("xyz"[:dim]), dtype=h5py.string_dtype())
    names = "member", f"{_ONLY_A_DIMENSION}{n:10d}", "axis"
    for dimension, scale, name in zip(particles.dims, (member, cell, axis), names, strict=True):
        scale.make_scale(name)
        dimension.attach_scale(scale)
    for name in records:
        file[name].dims[0].attach_scale(member)


def seed_of(path: Path) -> int | None:
    """The seed that a finished file was drawn with, or None if `path` is no such file."""
    with suppress(InputError), _open(path) as file:
        return int(file.attrs["seed"])
    return None


def holds(path: Path, plan: Plan) -> bool:
    """Whether `path` is the finished file of this plan."""
    with suppress(InputError), _open(path) as file:
        particles = file["particles"]
        found = particles.shape[1:], holds_paths(path), read_members(path)
        if found != ((plan.n, plan.model.dim), plan.times is not None, plan.members):
            return False
        same = file.attrs["model_checksum"] == plan.model.checksum
        return same or plan.drew(plan.total, lambda index, size: particles[index, :size])
    return False


def holds_paths(path: Path) -> bool:
    """Whether members that share a seed hold the same cells, in the same order, at their different times."""
    with _open(path) as file:
        return bool(file.attrs.get("paths"))


def read_members(path: Path) -> list[Member]:
    with _open(path) as file:
        listed = file.attrs["parameters"] if file.attrs["format"] > 1 else "" if math.isnan(file["A"][0]) else "A"
        names = listed.split(",") if listed else []
        records = zip(*(file[name][:].tolist() for name in ("t", "replica", "seed", *names)), strict=True)
        return [Member(t, dict(zip(names, rest, strict=True)), replica, seed) for t, replica, seed, *rest in records]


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
