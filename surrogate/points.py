"""Points as callers give them."""

import numpy as np
from numpy.typing import ArrayLike

from surrogate.errors import InputError


def as_points(x: ArrayLike, dim: int) -> np.ndarray:
    """An array of real numbers of shape (..., dim), without a copy where it already is one."""
    try:
        points = np.asarray(x)
    except ValueError:
        raise InputError(f"points must have shape (..., {dim}), but their rows differ", "points") from None
    if points.dtype.kind not in "fiu":
        raise InputError(f"points must be real numbers, not {points.dtype}", "points")
    if points.shape[-1:] != (dim,):
        raise InputError(f"points must have shape (..., {dim}), not {points.shape}", "points")
    return points


def check_finite(rows: np.ndarray, offset: int = 0) -> None:
    """Raise if any of the (n, dim) rows, the first of which is point `offset`, is not finite."""
    if not np.isfinite(rows).all():
        bad = int(np.isfinite(rows).all(axis=1).argmin())
        raise InputError(f"points must be finite, but point {offset + bad} is {rows[bad].tolist()}", "points")
