"""MATLAB's files: arrays, structs, arrays of structs or cells with a track in each element, and u-track's result."""

import io
import zlib
from collections.abc import Iterator
from dataclasses import replace
from statistics import mode
from typing import Any

import numpy as np

from surrogate.errors import InputError
from surrogate.tables import labels as meanings
from surrogate.tables.columns import Request
from surrogate.tables.formats import arrays
from surrogate.tables.formats.limits import MOST_BYTES, check_size
from surrogate.tables.table import Table

_COMPRESSED = 15  # the type of a variable that zlib holds
_U_TRACK = "tracksCoordAmpCG"  # A row for each segment, with x, y, z, the amplitude and their errors for each frame.
Fields = dict[str, list[np.ndarray]]  # of an array of structs, with an array for each element


def read(content: bytes, request: Request, is_hdf5: bool) -> Table:
    plain: dict[str, np.ndarray] = {}
    structs: dict[str, Fields] = {}
    for name, value in _flattened((_hdf5 if is_hdf5 else _version_5)(content, request.name)):
        owner, _, field = name.rpartition(".")
        if isinstance(value, list) or field in (_U_TRACK, "seqOfEvents"):
            structs.setdefault(owner or field, {})[field] = value if isinstance(value, list) else [value]
        else:
            plain[name] = value.squeeze() if value.ndim > 1 and 1 in value.shape else value
    if not (plain or structs):
        raise InputError(f"{request.name} holds no arrays of numbers; save a MATLAB table with writetable, as CSV")
    fields = {name.rpartition(".")[2]: array for name, array in plain.items()}
    plain = fields if len(fields) == len(plain) else plain

    results = [name for name in structs if _U_TRACK in structs[name]]
    has_table = request.recognise(list(plain)) or any(array.shape[1:] in ((2,), (3,)) for array in plain.values())
    if request.sheet not in structs and (request.sheet or not structs or (has_table and not results)):
        return arrays.variables(plain, request)
    name = arrays.one_of(list(structs), results or list(structs), request, "arrays of structs")
    return arrays.table(_u_track(structs[name]), request) if name in results else _elements(structs[name], request)


def _elements(fields: Fields, request: Request) -> Table:
    """All elements' rows. Each element is a track if its times differ, and otherwise a frame or a single cell."""
    for name, parts in fields.items():
        is_matrix = name.lower() in ("centroid", "position") or any(min(part.shape) > 1 for part in parts)
        width = max(part.shape[-1] for part in parts if part.size) if is_matrix else None
        fields[name] = [part.reshape(-1, width) if width else part.ravel() for part in parts]
    sizes = {name: tuple(map(len, parts)) for name, parts in fields.items()}
    counts = mode([each for each in sizes.values() if max(each) > 1] or sizes.values())
    columns = {name: np.concatenate(parts) for name, parts in fields.items() if sizes[name] == counts}
    clocks = [place for kind in meanings.times(list(columns)) for place in kind]
    is_track = bool(clocks or request.picked.get("t")) and not meanings.tracks(list(fields)) and max(counts) > 1
    for name, parts in fields.items():
        if name not in columns and set(sizes[name]) == {1} and parts[0].ndim == 1:
            columns[name] = np.concatenate(parts).repeat(counts)
    if max(counts) > 1 and not any(meanings.times(list(columns))) and "t" not in request.picked:
        remedy = "give each a field `time`, or pick the columns, as in --columns t=1,x=2,y=3, or t= for none"
        raise InputError(
            f"{request.name}: its elements may be tracks or frames, and have no times; {remedy}", "columns"
        )
    if is_track:
        columns["track"] = np.arange(1, len(counts) + 1).repeat(counts)
    return arrays.variables(columns, replace(request, sheet=None))


def _u_track(fields: Fields) -> dict[str, np.ndarray]:
    """Each segment of a compound track is a track. Its columns start at the frame of the first event."""
    rows: list[np.ndarray] = []
    for segments, events in zip(fields[_U_TRACK], fields["seqOfEvents"], strict=True):
        for segment in segments.reshape(len(segments), -1, 8):
            seen = np.flatnonzero(np.isfinite(segment[:, 0]))
            track = np.full(len(seen), len(rows) + 1)
            rows.append(np.column_stack([segment[seen, :3], events[:, 0].min() + seen, track]))
    return dict(zip(("x", "y", "z", "frame", "track"), np.concatenate(rows).T, strict=True))


def _flattened(value: Any, name: str = "") -> Iterator[tuple[str, np.ndarray | list[np.ndarray]]]:
    """The arrays of numbers and the lists of them, with the fields of a struct as `name.field`."""
    if isinstance(value, list) and value and all(isinstance(each, dict) for each in value):
        value = {field: [each.get(field) for each in value] for field in value[0]}
    if isinstance(value, dict):
        for field, each in value.items():
            yield from _flattened(each, f"{name}.{field}".lstrip("."))
        return
    parts = value if isinstance(value, list) else [value]
    if all(isinstance(each, np.ndarray) for each in parts) and any(each.size for each in parts):
        yield name, value


def _version_5(content: bytes, name: str) -> dict[str, Any]:
    from scipy.io import loadmat

    def converted(array: Any) -> Any:
        if not isinstance(array, np.ndarray) or array.dtype.kind not in "fiuOV":
            return None
        if array.dtype.names:
            structs = [{field: converted(each[field]) for field in array.dtype.names} for each in array.flat]
            return structs[0] if len(structs) == 1 else structs
        return list(map(converted, array.flat)) if array.dtype.hasobject else array

    start, size = 128, 0
    while start + 8 <= len(content):
        kind, length = np.frombuffer(content, "<u4" if content[126:128] == b"IM" else ">u4", 2, start).tolist()
        if kind == _COMPRESSED:
            size += len(zlib.decompressobj().decompress(content[start + 8 : start + 8 + length], MOST_BYTES + 1))
            check_size(size, name)
        start += 8 + length
    return {key: converted(value) for key, value in loadmat(io.BytesIO(content)).items() if not key.startswith("__")}


def _hdf5(content: bytes, name: str) -> dict[str, Any]:
    """A file of -v7.3, in which arrays are transposed, and cells and arrays of structs are references."""
    import h5py

    size = 0

    def converted(node: Any) -> Any:
        nonlocal size
        if isinstance(node, h5py.Group):
            stored = (key for key in node if isinstance(node.get(key, getlink=True), h5py.HardLink))
            return {key: converted(node[key]) for key in stored if not key.startswith("#")}
        is_text = node.attrs.get("MATLAB_class") == b"char"
        if node.external or node.is_virtual or is_text or "MATLAB_object_decode" in node.attrs:
            return None
        size += node.nbytes
        check_size(size, name)
        if h5py.check_ref_dtype(node.dtype):
            return [converted(node.file[each]) for each in node[()].flat]
        if "MATLAB_empty" in node.attrs:
            return np.empty((0, 0))
        return np.asarray(node[()]).T if node.dtype.kind in "fiu" else None

    with h5py.File(io.BytesIO(content)) as file:
        return converted(file)
