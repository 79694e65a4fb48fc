"""Observed cells and their view, within a model's walls and one period of its periodic axes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from surrogate.errors import InputError
from surrogate.physics.domain import Axis
from surrogate.tables.cells import Cells
from surrogate.tables.columns import Warn

SLACK = 0.025  # of an axis: an error of localisation may put a cell this far beyond its wall
ROUNDING = 1e-6  # and rounding this far, which is not worth a word
MOST_BEYOND = 0.2  # If a greater share lies farther out, the units are wrong.


def window(domain: Sequence[Axis], view: np.ndarray | None) -> tuple[list[Axis], np.ndarray | None]:
    """The axes, with each period moved to begin where the view does, and the part of the view that lies within them."""
    if view is None:
        return list(domain), None
    axes, ends = [], []
    for axis, (low, high) in zip(domain, view.tolist(), strict=True):
        if axis.kind == "periodic" and high - low < axis.length:
            axis = axis._replace(low=low, high=low + axis.length)
        elif axis.kind == "periodic":
            low, high = axis.low, axis.high
        axes.append(axis)
        ends.append((max(low, axis.low), min(high, axis.high)))
    return axes, np.array(ends)


def confined(cells: Cells, kept: np.ndarray, domain: Sequence[Axis], warn: Warn) -> tuple[Cells, np.ndarray]:
    """The cells, wrapped and reflected in the walls, and which are `kept` without those far beyond a wall."""
    if all(axis.kind == "open" for axis in domain):
        return cells, kept
    x = cells.x.astype(np.float64)
    excess = np.zeros(len(x))
    for axis, column in zip(domain, x.T, strict=True):
        if axis.kind == "walls":
            excess = np.fmax(excess, np.maximum(axis.low - column, column - axis.high) / axis.length)
        column[:] = axis.fold(column)
    far = kept & (excess > SLACK)
    if far.sum() > MOST_BEYOND * kept.sum():
        seen = " by ".join(f"{each.min():.4g} to {each.max():.4g}" for each in cells.x[kept].T)
        box = " by ".join(f"{axis.low:g} to {axis.high:g}" for axis in domain)
        raise InputError(
            f"{far.sum()} of {kept.sum()} cells lie beyond the walls. In the model's units they span {seen}, and its "
            f"domain is {box}: give the positions' origin and scale (--origin, --scale and --y-down, or units)",
            "points",
        )
    if far.any():
        first = f"the first being point {far.argmax()} (counting from 0)"
        warn(f"{far.sum()} of {kept.sum()} cells lie far beyond a wall, {first}, and were left out")
    if near := (kept & ~far & (excess > ROUNDING)).sum():
        warn(f"{near} of {kept.sum()} cells lie just beyond a wall, and were reflected in it")
    return replace(cells, x=x), kept & ~far
