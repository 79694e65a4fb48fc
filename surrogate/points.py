"""Points as callers give them: arrays, masked arrays, and tables whose columns go by name."""

from typing import Any

import numpy as np

from surrogate.errors import InputError
from surrogate.tables.cells import SAME_TIME, Cells
from surrogate.tables.columns import UNLINKED, Picked
from surrogate.tables.formats.arrays import is_labelled
from surrogate.tables.reader import read_frame


def as_points(x: Any, dim: int, t: Any = None) -> np.ndarray:
    """An array of real numbers of shape (..., dim), without a copy where it already is one.

    A table's time column must agree with `t`. A masked point becomes the origin, for `remask` to hide again.
    """
    if type(x) is np.ndarray and x.dtype.kind == "f" and x.ndim and x.shape[-1] == dim:
        return x
    points = _converted(x, dim, t)
    if points.dtype.kind not in "fiu":
        raise InputError(f"points must be real numbers, not {points.dtype}", "points")
    if points.shape[-1:] != (dim,):
        raise InputError(f"points must have shape (..., {dim}), not {points.shape}", "points")
    return points


def as_cells(x: Any, dim: int | None, columns: Picked | None = None) -> Cells | None:
    """The cells in a table, such as a data frame, or None if `x` is no table."""
    if not is_labelled(x):
        return x if isinstance(x, Cells) else None
    return read_frame(x, dim, columns)


def remask(values: np.ndarray, x: Any, vector: bool = False) -> np.ndarray:
    """The values at the points `x`, masked where those are. A `vector` has one more axis at the end."""
    if type(x) is np.ndarray or not np.ma.isMaskedArray(x) or x.dtype.names:
        return values
    hidden = np.ma.getmaskarray(x).any(axis=-1, keepdims=vector)
    return np.ma.masked_array(np.where(hidden, np.nan, values), np.broadcast_to(hidden, values.shape).copy())


def check_finite(rows: np.ndarray, offset: int = 0) -> None:
    """Raise if any of the (n, dim) rows, the first of which is point `offset`, is not finite."""
    if not np.isfinite(rows).all():
        bad = int(np.isfinite(rows).all(axis=1).argmin())
        raise InputError(f"points must be finite, but point {offset + bad} is {rows[bad].tolist()}", "points")


def _converted(x: Any, dim: int, t: Any) -> np.ndarray:
    if hasattr(x, "columns") and not len(x):
        return np.empty((0, dim))
    if table := as_cells(x, dim, UNLINKED):
        if table.t is not None and not _agree(table, t):
            raise InputError(
                f"the points have their own times, from {table.t.min():g} to {table.t.max():g}, which are not the "
                "query's: select the rows of one time, or pass the columns of the positions alone",
                "points",
            )
        return table.x
    if np.ma.isMaskedArray(x):
        return x.filled(0)
    try:
        return np.asarray(x)
    except ValueError:
        raise InputError(f"points must have shape (..., {dim}), but their rows differ", "points") from None


def _agree(table: Cells, t: Any) -> bool:
    times = np.unique(np.asarray(table.t))
    return len(times) == 1 and (table.counts_frames or t is None or np.allclose(t, times, rtol=SAME_TIME, atol=0))
