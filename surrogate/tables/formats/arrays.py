"""Tables that are arrays already: plain ones, those with named fields, data frames, and sets of named variables."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from surrogate.errors import InputError
from surrogate.tables import labels as meanings
from surrogate.tables.columns import Request
from surrogate.tables.table import Table


def is_labelled(data: Any) -> bool:
    """Whether it is a data frame of pandas, Polars or Arrow, a dictionary of columns or an array with named fields."""
    return isinstance(data, Mapping) or hasattr(data, "columns") or bool(getattr(getattr(data, "dtype", 0), "names", 0))


def table(data: Any, request: Request) -> Table:
    """The table in a plain array, whose last axis has the columns, or in anything that `is_labelled`."""
    if not is_labelled(data):
        return _labelled(*_unlabelled(data, request), request)
    if isinstance(data, np.ndarray):
        data = {label: data[label].reshape(-1) for label in data.dtype.names or ()}
    if hasattr(data, "iloc"):  # pandas may repeat a label, and may keep a column such as `frame` as the index.
        levels = [level for level, label in enumerate(data.index.names) if label and label not in data.columns]
        labels = [*data.columns, *(data.index.names[level] for level in levels)]
        columns = [*(column for _, column in data.items()), *map(data.index.get_level_values, levels)]
    else:
        labels = list(data if isinstance(data, Mapping) else getattr(data, "column_names", data.columns))
        columns = [data[label] for label in labels]
    labels = [str(label) for label in labels]
    wanted = request.with_axes(len(labels)).wanted
    if len(labels) == len(wanted) and meanings.are_placeholders(labels) and not any(request.picked.values()):
        labels = list(wanted)
    return _labelled(labels, columns, request)


def variables(found: Mapping[str, np.ndarray], request: Request) -> Table:
    """The table in a file of variables: a vector for each column, or one matrix with vectors such as `t` beside it."""
    vectors = {name: array.reshape(-1) for name, array in found.items() if array.size in (*array.shape, 1)}
    if request.sheet is None and request.recognise(list(vectors)):
        size = len(list(vectors.values())[request.recognise(list(vectors))[0]])
        return _labelled(list(vectors), [_spread(vector, (size,)) for vector in vectors.values()], request)

    matrices = [name for name, array in found.items() if array.dtype.names or name not in vectors] or list(found)
    widths = {(len(request.wanted),), (len(request.with_axes(3).wanted),)}
    fitting = [name for name in matrices if found[name].shape[-1:] in widths]
    name = one_of(list(found), fitting or matrices, request, "arrays")
    if is_labelled(matrix := found[name]):
        return table(matrix, request)
    labels, columns = _unlabelled(matrix, request)
    beside = {other: vector for other, vector in vectors.items() if other != name and other not in labels}
    columns += [_spread(vector, matrix.shape[:-1]) for vector in beside.values()]
    if matrix.ndim == 3:  # Of (frames, cells, dim), the same index may be the same cell.
        return _labelled([*labels, *beside, "cell"], [*columns, np.indices(matrix.shape[:2])[1].ravel()], request)
    return _labelled([*labels, *beside], columns, request)


def one_of(names: Sequence[str], fitting: Sequence[str], request: Request, kind: str) -> str:
    """The sheet or array that was asked for, or else the only fitting one."""
    if request.sheet is not None and request.sheet in names:
        return request.sheet
    if request.sheet is not None or len(fitting) != 1:
        listed = f"the {kind} {list(names)}; choose one with --sheet" if names else f"no {kind} of numbers"
        raise InputError(f"{request.name} holds {listed}", "sheet")
    if len(names) > 1 and kind == "sheets":
        request.warn(f"{request.name}: of its {len(names)} {kind}, {fitting[0]!r} was taken for the table")
    return fitting[0]


def _unlabelled(array: np.ndarray, request: Request) -> tuple[list[str], list[np.ndarray]]:
    request = request.with_axes(array.shape[-1] if array.ndim else 0)
    size = len(request.wanted)
    if size == 1 and array.ndim < 2:
        array = array.reshape(-1, 1)
    if not (array.ndim and (request.picks_all or array.shape[-1] == size)):
        hint = "; transpose it" if array.ndim == 2 and len(array) == size else ""
        needed = f"{', '.join(request.wanted)} need (n, {size})"
        raise InputError(f"{request.name} has shape {array.shape}, but {needed}{hint}")
    if not array.size:
        raise InputError(f"{request.name} holds no rows")
    columns = [array[..., place].reshape(-1) for place in range(array.shape[-1])]
    return [""] * len(columns) if request.picks_all else list(request.wanted), columns


def _spread(vector: np.ndarray, rows: tuple[int, ...]) -> np.ndarray:
    """A value for each row, where the vector has one for all of them or one for each frame of (frames, cells)."""
    if len(vector) == 1 or (len(rows) == 2 and len(vector) == rows[0] > 0):
        return vector.repeat(int(np.prod(rows)) // len(vector))
    return vector


def _labelled(labels: Sequence[str], columns: Sequence[Any], request: Request) -> Table:
    if not (known := request.recognise(labels)):
        raise request.missing(labels, request.name)
    rows = np.asarray(columns[known[0]]).size

    def values(place: int) -> np.ndarray:
        if (column := np.asarray(columns[place])).shape != (rows,):
            raise InputError(f"{request.name}: {labels[place]!r} has shape {column.shape}, not one value for each row")
        if not rows:
            raise InputError(f"{request.name} holds no rows")
        return np.array(columns[place].tolist(), object) if np.ma.is_masked(columns[place]) else column

    return Table(labels, cache(values), np.arange(rows), request.name)
