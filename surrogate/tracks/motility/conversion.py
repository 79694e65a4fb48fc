"""From a caller's cells to checked steps, in the units of the answer."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from surrogate import checks
from surrogate.errors import InputError
from surrogate.points import as_cells
from surrogate.tables.cells import Cells, track_labels
from surrogate.tables.columns import Warn
from surrogate.tables.units import Units, size_and_name
from surrogate.tracks.steps import Steps

FEWEST_STEPS = 10  # Fewer cannot tell motion from noise.


@dataclass(frozen=True)
class Measure:
    """The answer's unit of length or of time: its `name`, and how many of it are 1 in the table."""

    name: str
    size: float

    @classmethod
    def of(cls, unit: str | None, scale: float | None, unnamed: str, kind: str) -> Self:
        """A named unit such as "0.65 um" if there is one, or else the model's, or else the table's."""
        if unit:
            size, name = size_and_name(unit)
            return cls(name, size)
        return cls(unnamed, 1.0) if scale in (None, 1) else cls(f"model {kind}", 1 / abs(scale or 1))


@dataclass(frozen=True)
class Conversion:
    """From the table's units to the answer's."""

    units: Units
    length: Measure
    time: Measure

    @classmethod
    def of(cls, units: Units, counts_frames: bool) -> Self:
        return cls(
            units,
            Measure.of(units.length_unit, float(np.ravel(units.scale)[0]), "length", "length"),
            Measure.of(units.time_unit, units.time_scale, "frame" if counts_frames else "time", "time"),
        )

    def points(self, x: np.ndarray) -> np.ndarray:
        return self.units.points(x) * (abs(np.ravel(self.units.scale)[0]) * self.length.size)

    def steps(self, table: Cells, warn: Warn) -> Steps:
        if table.t is None:
            raise InputError("the cells have no times: give t, or pick a table's column as in --columns t=LABEL", "t")
        if table.tracks is None:
            remedy = "give tracks, or pick a table's column as in --columns track=LABEL"
            raise InputError(f"the cells have no track labels: {remedy}", "tracks")
        steps = Steps.of(self.points(table.x), table.t, table.tracks, table.groups, warn)
        if len(steps) < FEWEST_STEPS:
            raise InputError(f"the tracks have only {len(steps)} steps, and need at least {FEWEST_STEPS}", "tracks")
        return replace(steps, t=steps.t * self.time.size, lag=steps.lag * self.time.size)

    def point(self, towards: ArrayLike, dim: int) -> np.ndarray:
        """The point that cells are drawn to. For cells in 3D, it may lack its z."""
        point = checks.reals(towards)
        if point is None or point.shape not in ((dim,), (min(dim, 2),)) or not np.isfinite(point).all():
            count = "2 or 3" if dim == 3 else dim
            raise InputError(f"towards = {towards!r:.80} must be a point of {count} finite numbers", "towards")
        return self.points(np.pad(point, (0, dim - len(point))))[: len(point)]

    def unit(self, value: str) -> str:
        length, time = self.length.name, self.time.name
        return {"diffusivity": f"{length}^2/{time}", "persistence": time, "noise": length}.get(
            value, f"{length}/{time}"
        )


def as_table(x: Any, t: ArrayLike | None, tracks: ArrayLike | None, groups: ArrayLike | None) -> Cells:
    """Cells with one row for each sighting. What is given beside a table takes the place of its own column."""
    replaced = {name: None for name, given in (("t", t), ("track", tracks), ("group", groups)) if given is not None}
    table = as_cells(x, None, replaced) or Cells(x)
    points = _numbers(table.x)
    if points is None or points.ndim < 2 or not 1 <= points.shape[-1] <= 3:
        raise InputError(
            "the cells must be Cells, a data frame, or positions of shape (..., dim) with dim up to 3; "
            "read a file with read_cells",
            "points",
        )
    shape = points.shape[:-1]

    times = None
    if (clock := table.t if t is None else t) is not None:
        if (times := _numbers(clock)) is None:
            raise InputError(f"t = {clock!r:.60} must be numbers, one for each position", "t")
        # Of (frames, cells), a vector of times runs along the frames.
        times = _each(times.reshape(times.shape + (1,) * (len(shape) - times.ndim)), shape, "t")
    return Cells(
        points.reshape(-1, points.shape[-1]),
        times,
        _labels(table.tracks if tracks is None else tracks, shape, "tracks"),
        counts_frames=table.counts_frames and t is None,
        groups=_labels(table.groups if groups is None else groups, shape, "groups"),
    )


def _numbers(values: Any) -> np.ndarray | None:
    """The values as floats, with NaN for those that are masked."""
    if not np.ma.isMaskedArray(values):
        return checks.reals(values)
    numbers = checks.reals(values.data)
    return None if numbers is None else np.where(np.ma.getmaskarray(values), np.nan, numbers)


def _labels(labels: ArrayLike | None, shape: tuple[int, ...], name: str) -> np.ndarray | None:
    return None if labels is None else _each(track_labels(labels), shape, name)


def _each(values: np.ndarray, shape: tuple[int, ...], name: str) -> np.ndarray:
    try:
        return np.broadcast_to(values, shape).reshape(-1)
    except ValueError:
        raise InputError(f"{name} has shape {values.shape}, but needs one for each position: {shape}", name) from None
