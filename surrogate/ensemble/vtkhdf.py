"""The `/VTKHDF` group, which shows an ensemble to ParaView as a time series without a second copy of the particles.

Each distinct t is a step, whose one poly-vertex cell holds the particles of all the members at that time.
"""

import zlib
from collections import Counter
from functools import cache
from itertools import groupby

import h5py
import numpy as np

from surrogate.ensemble.plan import Plan

GROUP = "VTKHDF"
POLY_VERTEX = 2
_CHUNK = 2**18


def describe(file: h5py.File, plan: Plan) -> None:
    order = sorted(range(len(plan.members)), key=lambda index: plan.members[index].t)
    members = [plan.members[index] for index in order]
    per_time = Counter(member.t for member in members)
    counts = plan.n * np.array(list(per_time.values()), np.int64)
    starts, steps, ones = np.cumsum(counts) - counts, np.arange(len(counts)), np.ones(len(counts), np.int64)

    root = file.create_group(GROUP)
    root.attrs["Version"] = np.array([2, 0], np.int64)
    root.attrs["Type"] = np.bytes_("UnstructuredGrid")
    root["NumberOfPoints"] = root["NumberOfConnectivityIds"] = counts
    root["NumberOfCells"] = ones
    root["Types"] = np.full(len(counts), POLY_VERTEX, np.uint8)
    _points(root, file["particles"], order)
    ids = _connectivity(root, int(counts.max()))
    root["Offsets"] = np.column_stack([0 * counts, counts]).ravel().astype(ids.dtype)  # VTK before 9.6 needs one type.

    series = root.create_group("Steps")
    series.attrs["NSteps"] = len(counts)
    series["Values"] = np.array(list(per_time))
    series["PartOffsets"] = steps
    series["NumberOfParts"] = ones
    series["PointOffsets"] = starts
    series["CellOffsets"] = steps[:, None]
    series["ConnectivityIdOffsets"] = 0 * steps[:, None]  # All steps count their points from the same list.

    labels = {"member": np.array(order, np.int32), "replica": np.array([each.replica for each in members], np.int32)}
    for name in plan.model.parameters:
        if name == "A" or np.ptp(plan.columns[name]):
            labels[name] = plan.columns[name][order]
    for name, values in labels.items():
        _repeated(root, f"PointData/{name}", values, plan.n)
        series[f"PointDataOffsets/{name}"] = starts
    if plan.paths:  # Every step holds the same cells in the same order, so their numbers are that list again.
        root["PointData/cell"] = ids
        series["PointDataOffsets/cell"] = 0 * steps


def _points(root: h5py.Group, particles: h5py.Dataset, order: list[int]) -> None:
    """A virtual N x 3 view of the particles, in order of time. In 2D, z is the fill value.

    It is made at h5py's low level, the only one at which every release can leave out the time of day.
    """
    count, n, dim = particles.shape
    settings = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    settings.set_obj_track_times(False)  # The same job then gives the same bytes.
    settings.set_fill_value(np.zeros(1, particles.dtype))
    source, view = particles.id.get_space(), h5py.h5s.create_simple((count * n, 3))
    for shift, run in groupby(range(count), key=lambda place: order[place] - place):
        places = list(run)
        source.select_hyperslab((places[0] + shift, 0, 0), (1, 1, 1), block=(len(places), n, dim))
        view.select_hyperslab((places[0] * n, 0), (1, 1), block=(len(places) * n, dim))
        settings.set_virtual(view, b".", particles.name.encode(), source)
    view.select_all()
    h5py.h5d.create(root.id, b"Points", particles.id.get_type(), view, dcpl=settings)


def _connectivity(root: h5py.Group, size: int) -> h5py.Dataset:
    """The numbers 0 to size - 1, behind HDF5's shuffle and deflate filters.

    Shuffling stores a chunk's first bytes, then its second bytes, and so on. In chunks of 2^16, the first two of these
    planes are always the same and the others are constant. So each plane is deflated once, and the parts are joined.
    """
    width, length = 4 if size < 2**31 else 8, 2**16
    ids = root.create_dataset(
        "Connectivity", (size,), f"<i{width}", maxshape=(None,), chunks=(length,), shuffle=True, compression="gzip"
    )

    @cache
    def deflated(plane: bytes) -> bytes:
        deflate = zlib.compressobj(wbits=-zlib.MAX_WBITS)
        return deflate.compress(plane) + deflate.flush(zlib.Z_FULL_FLUSH)

    constant = [bytes([byte]) * length for byte in range(256)]
    low_planes = np.arange(length, dtype="<u2").view(np.uint8).reshape(-1, 2).T.tobytes()
    low_checksum, empty = zlib.adler32(low_planes), zlib.compress(b"")  # a header, a last block and a checksum
    for low in range(0, size, length):
        planes = [constant[byte] for byte in (low // length).to_bytes(width - 2, "little")]
        checksum = zlib.adler32(b"".join(planes), low_checksum).to_bytes(4, "big")
        stream = [empty[:2], *map(deflated, [low_planes, *planes]), empty[2:-4], checksum]
        ids.id.write_direct_chunk((low,), b"".join(stream))
    return ids


def _repeated(root: h5py.Group, name: str, values: np.ndarray, n: int) -> None:
    """Store each value n times over. A constant chunk is compressed once, however often it occurs."""
    size = len(values) * n
    chunk = min(size, _CHUNK)
    dataset = root.create_dataset(name, (size,), values.dtype, chunks=(chunk,), compression="gzip")

    @cache
    def constant(value: float) -> bytes:
        return zlib.compress(np.full(chunk, value, values.dtype).tobytes())

    for low in range(0, size, chunk):
        high = min(low + chunk, size)
        if np.ptp(values[low // n : (high - 1) // n + 1]) == 0:
            dataset.id.write_direct_chunk((low,), constant(values[low // n]))
        else:
            dataset[low:high] = values[np.arange(low, high) // n]
