"""The checks of plain arguments that every interface shares."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np

from surrogate.errors import InputError

DEVICES = ("auto", "cpu", "cuda")
ENGINES = ("auto", "fused", "onnx", "solver")
DTYPES = ("float32", "float64")


def whole(value: Any, name: str, least: int = 0, most: int | None = None) -> int:
    """The value as an int. It may be written as a float, such as 1e4, while that holds it exactly."""
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    exact = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer() and abs(value) <= 2**53)
    if isinstance(value, bool) or not exact or value < least or (most is not None and value > most):
        bounds = f" >= {least}" if most is None else f", {least} <= {name} <= {most}"
        raise InputError(f"{name} = {value!r} must be a whole number{bounds}", name)
    return int(value)


def positive(value: Any, name: str) -> float:
    if isinstance(value, bool) or not (isinstance(value, Real) and 0 < float(value) < math.inf):
        raise InputError(f"{name} = {value!r} must be a finite number > 0", name)
    return float(value)


def tolerance(value: Any) -> float:
    if positive(value, "tolerance") > 1:
        raise InputError(f"tolerance = {value!r} must be at most 1: it is a share of the cells", "tolerance")
    return float(value)


def choice(value: Any, name: str, choices: tuple[str, ...]) -> str:
    if not (isinstance(value, str) and value in choices):
        raise InputError(f"{name} = {value!r} is not one of {', '.join(choices)}", name)
    return value


def reals(value: Any) -> np.ndarray | None:
    """The value as a float64 array, or None if it is anything but real numbers, all present."""
    try:
        array = np.asarray(value)
    except (ValueError, TypeError, RuntimeError):
        return None
    return array.astype(np.float64) if array.dtype.kind in "fiu" and not np.ma.is_masked(value) else None
