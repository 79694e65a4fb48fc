"""The ensemble file: a head of HDF5 records, and then the particles as one plain block of float32.

The head is built in memory and the particles are written as raw bytes, so the HDF5 library never holds a file that
a kill or a full disk could leave half updated.
"""

import io
from collections.abc import Iterable
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from surrogate.ensemble import vtkhdf
from surrogate.ensemble.plan import Plan
from surrogate.errors import InputError
from surrogate.tables.ensembles import FORMAT, KIND, opened, read_queries

_ONLY_A_DIMENSION = "This is a netCDF dimension but not a netCDF variable."  # the words that netCDF looks for


class Records(NamedTuple):
    """What the file says of each member, beside its time and its parameters."""

    replica: np.ndarray
    seed: np.ndarray
    mass_per_particle: np.ndarray
    extrapolated: np.ndarray
    usable: np.ndarray
    expected_error: np.ndarray
    shape_error: np.ndarray
    answered_by: np.ndarray
    warnings: np.ndarray


DIMENSIONS = ("member", "cell", "axis")
NAMES = ("particles", vtkhdf.GROUP, *DIMENSIONS, *Records._fields)  # of all else at the top of a file


def head(plan: Plan, findings: np.ndarray) -> bytes:
    """All the bytes of the file that come before the particles. Their number does not depend on the `findings`."""
    model, members = plan.model, plan.members
    model.parameters.refuse_namesakes(NAMES, "a record of an ensemble")
    mass, errors, shape_errors = findings.T
    facts = Records(
        replica=np.array([member.replica for member in members], np.int32),
        seed=np.array([member.seed for member in members], np.int64),
        mass_per_particle=mass / plan.n,
        extrapolated=np.array([each.extrapolated for each in plan.assessments]),
        usable=np.array([each.usable for each in plan.assessments]),
        expected_error=errors,
        shape_error=shape_errors,
        answered_by=np.array([each.answered_by for each in plan.assessments], h5py.string_dtype()),
        warnings=np.array(["\n".join(each.warnings) for each in plan.assessments], h5py.string_dtype()),
    )
    records = {"A": np.full(len(members), np.nan)} | plan.columns | facts._asdict()  # Every file has an A.
    buffer = io.BytesIO()
    with h5py.File(buffer, "w", libver=("earliest", "v110")) as file:
        file.attrs.update(kind=KIND, format=FORMAT, model=model.name, model_checksum=model.checksum, seed=plan.seed)
        file.attrs.update(problem=model.problem.model_dump_json(), parameters=",".join(model.parameters))
        file.attrs.update(engine=model.engine, of=model.of, paths=int(plan.paths), release=version("ks-surrogate"))
        file.attrs.update(tolerance=model.tolerance)
        if model.problem.domain:
            lower, upper, kinds = zip(*model.problem.domain.axes, strict=True)
            file.attrs.update(domain_lower=lower, domain_upper=upper, domain_boundary=",".join(kinds))
        if not model.problem.is_system and not np.ptp(stated := model.problem.at(plan.columns).mass):
            file.attrs["mass"] = np.ravel(stated)[0]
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
    with suppress(InputError), opened(path) as file:
        return int(file.attrs["seed"])
    return None


def holds(path: Path, plan: Plan) -> bool:
    """Whether `path` is the finished file of this plan."""
    with suppress(InputError), opened(path) as file:
        particles, model = file["particles"], plan.model
        members = zip(read_queries(path), file["replica"][:].tolist(), file["seed"][:].tolist(), strict=True)
        is_alike = (
            particles.shape[1:] == (plan.n, model.dim)
            and bool(file.attrs.get("paths")) == plan.paths
            and file.attrs.get("of", model.of) == model.of
            and np.array_equal(_by_solver(file), plan.by_solver)
            and list(members) == [(each.query, each.replica, each.seed) for each in plan.members]
        )
        is_same_model = file.attrs["model_checksum"] == model.checksum
        return is_alike and (is_same_model or plan.drew(plan.total, lambda index, size: particles[index, :size]))
    return False


def _by_solver(file: h5py.File) -> np.ndarray:
    """Before format 4, a network drew every member."""
    return file["answered_by"].asstr()[:] == "solver" if "answered_by" in file else np.zeros(len(file["t"]), bool)
