"""A study of single cells: checked, in the model's units, and within its walls and one period of its axes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, Self, get_args

import numpy as np
from numpy.typing import ArrayLike

from surrogate import checks
from surrogate.errors import InputError
from surrogate.inference.study import Study, checked_times, checked_view, unknowns
from surrogate.physics.domain import Axis
from surrogate.points import as_cells, as_points, check_finite
from surrogate.query import Given, ModelLike
from surrogate.tables.cells import Cells, joined, track_labels, track_numbers
from surrogate.tables.columns import Warn
from surrogate.tables.units import Units
from surrogate.tracks.steps import Steps

_LARGEST = float(np.finfo(np.float32).max)
FEWEST_STEPS = 10  # Fewer cannot tell motion from drift.
FOLLOWING = 3.5  # standard errors of a rank correlation, by which rows are seen to follow cells from frame to frame
SLACK = 0.025  # of an axis: an error of localisation may put a cell this far beyond its wall
ROUNDING = 1e-6  # and rounding this far, which is not worth a word
MOST_BEYOND = 0.2  # If a greater share lies farther out, the units are wrong.

Method = Literal["positions", "steps"]


@dataclass(frozen=True, eq=False, kw_only=True)
class CellStudy(Study):
    """The cells are sorted by frame, and the frames by their size."""

    x: np.ndarray  # (n, dim)
    rows: np.ndarray  # the number of each cell among those that were given
    tracks: np.ndarray | None  # numbered from 0; None unless some track recurs
    counts: np.ndarray  # of the cells in each frame
    domain: list[Axis]  # the model's, but a period may begin elsewhere
    view: np.ndarray | None  # (dim, 2), within the domain
    steps: Steps | None  # None only for a fit of positions that are not tracked

    @classmethod
    def of(
        cls,
        model: ModelLike,
        /,
        x: Any,
        t: ArrayLike | None = None,
        *,
        free: str | Sequence[str] | None = None,
        method: Method = "positions",
        tracks: ArrayLike | None = None,
        view: ArrayLike | None = None,
        units: Units | Mapping[str, Any] | None = None,
        **parameters: Given,
    ) -> Self:
        if not isinstance(method, str) or method not in get_args(Method):
            raise InputError(f'method = {method!r:.60} must be "positions" or "steps"', "method")
        model.chosen("population")
        opened, fixed = unknowns(model, free, parameters)
        notes: list[str] = []
        units = Units.of(units)
        cells, kept = _cells(x, t, tracks, model.dim, method, notes.append)
        cells = cells.scaled(units, notes.append)
        domain, box = _window(model.problem.axes, checked_view(view, units, model.dim))
        cells, kept = _confined(cells, kept, domain, notes.append)
        if box is not None:
            inside = ((box[:, 0] <= cells.x) & (cells.x <= box[:, 1])).all(axis=1)
            if not (kept & inside).any():
                raise InputError("no cell lies inside the view, which is in the same units as the cells", "view")
            if outside := (kept & ~inside).sum():
                notes.append(f"{outside} of {kept.sum()} cells lie outside the view, and were left out")
            kept &= inside
        if not len(rows := np.flatnonzero(kept)):
            raise InputError("points must hold at least one cell", "points")

        times, frame, counts = np.unique(
            checked_times(model, np.asarray(cells.t)[rows]), return_inverse=True, return_counts=True
        )
        rows, by_size = rows[np.lexsort((frame, counts[frame]))], np.argsort(counts, kind="stable")
        positions = cells.x[rows].astype(np.float64).clip(-_LARGEST, _LARGEST)
        used = cells.rows(rows)
        if used.groups is not None and (groups := len(np.unique(used.groups))) > 1:
            notes.append(f"the cells of {groups} groups were pooled, as if all had the same origin and parameters")
        used = replace(used, x=positions, t=times[by_size].repeat(counts[by_size]))
        return cls(
            model=model,
            free=opened,
            fixed=fixed,
            size=len(rows),
            x=positions,
            rows=rows,
            tracks=_numbered(used),
            times=times[by_size],
            counts=counts[by_size],
            domain=domain,
            view=box,
            units=units,
            notes=notes,
            method=method,
            steps=_steps(used, rows, domain, notes.append) if method == "steps" else _any_steps(used, rows, domain),
        )

    @cached_property
    def spread(self) -> float:
        """The root mean square radius of a typical start or of the box that it fills, or for a system of the cells."""
        member = self.model.problem.at(self.model.parameters.typical() | self.fixed)
        if member.is_classical:
            return member.classical.size
        return float(np.linalg.norm(np.ptp(np.quantile(self.x, [0.2, 0.8], axis=0), axis=0))) or 1.0

    def moments(self, most: int) -> tuple[np.ndarray, np.ndarray]:
        """At most so many of the times, in order, and the share of the cells that each stands for."""
        times = np.sort(self.times.repeat(self.counts))
        if len(self.times) > most:
            times = np.quantile(times, (np.arange(most) + 0.5) / most, method="nearest")
        chosen, counts = np.unique(times, return_counts=True)
        return chosen, counts / len(times)


def _cells(
    x: Any, t: ArrayLike | None, tracks: ArrayLike | None, dim: int, method: Method, warn: Warn
) -> tuple[Cells, np.ndarray]:
    """The cells with their times, and which of them are not masked."""
    table = as_cells(x, dim)
    points = as_points(given := table.x if table else x, dim)
    shape, rows = points.shape[:-1], points.reshape(-1, dim)
    check_finite(rows)
    cells = replace(table, x=rows) if table else Cells(rows)
    if (hidden := np.ma.getmask(given)) is not np.ma.nomask and not given.dtype.names:
        cells = replace(cells, x=np.where(hidden.reshape(-1, dim), np.nan, rows))
    if tracks is not None:
        cells = replace(cells, tracks=_each(track_labels(tracks), shape, "tracks"))
    if t is None:
        cells = cells.at(None)
    elif (times := checks.reals(t)) is None:
        raise InputError(f"t = {t!r:.60} must be a number in the model's range, or one for each cell", "t")
    elif times.ndim:  # Of (frames, cells), a vector of times runs along the frames.
        along = times.reshape(times.shape + (1,) * (len(shape) - times.ndim))
        cells = replace(cells, t=_each(along, shape, "t"), counts_frames=False)
    else:
        cells = cells.at(float(times), warn)
    # Rows that merely look like tracks, as sorted ones do, would spoil steps, which so need an array of frames.
    if cells.tracks is None and (method == "positions" or len(shape) > 1):
        cells = replace(cells, tracks=_followed(cells))
    return cells, ~np.isnan(cells.x).any(axis=1)


def _each(values: np.ndarray, shape: tuple[int, ...], name: str) -> np.ndarray:
    try:
        if values.ndim:
            return np.broadcast_to(values, shape).reshape(-1)
    except ValueError:
        pass
    raise InputError(f"{name} has shape {values.shape}, but needs one value for each cell: {shape}", name)


def _followed(cells: Cells) -> np.ndarray | None:
    """Each row's number within its frame, if the rows follow cells from frame to frame, as those of `paths` do."""
    _, frame, counts = np.unique(np.asarray(cells.t), return_inverse=True, return_counts=True)
    if len(counts) < 2 or np.ptp(counts):
        return None
    order = np.argsort(frame, kind="stable").reshape(len(counts), -1)
    x = np.where(np.isnan(cells.x).any(axis=1, keepdims=True), np.nan, cells.x)[order]
    seen = ~np.isnan(x)
    ranks = (x.argsort(axis=1).argsort(axis=1) + 0.5) / seen.sum(axis=1, keepdims=True).clip(min=1) - 0.5
    products = (ranks[1:] * ranks[:-1])[seen[1:] & seen[:-1]]
    if 12 * products.sum() <= FOLLOWING * np.sqrt(len(products)):  # A rank's variance is 1 / 12.
        return None
    return order.ravel().argsort() % counts[0]


def _window(domain: Sequence[Axis], view: np.ndarray | None) -> tuple[list[Axis], np.ndarray | None]:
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


def _confined(cells: Cells, kept: np.ndarray, domain: Sequence[Axis], warn: Warn) -> tuple[Cells, np.ndarray]:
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


def _steps(cells: Cells, rows: np.ndarray, domain: Sequence[Axis], warn: Warn) -> Steps:
    if cells.tracks is None:
        remedy = "give tracks, or pick a table's column as in --columns track=LABEL"
        raise InputError(f'the method "steps" needs to know which cell is which: {remedy}', "tracks")
    steps = Steps.of(cells.x, np.asarray(cells.t), cells.tracks, cells.groups, warn)
    shortest = np.column_stack([axis.nearest(gap) for axis, gap in zip(domain, steps.displacement.T, strict=True)])
    if (moves := shortest.any(axis=1).sum()) < FEWEST_STEPS:
        raise InputError(f"the cells move in only {moves} steps, and need at least {FEWEST_STEPS}", "tracks")
    return replace(steps, displacement=shortest, row=rows[steps.row])


def _any_steps(cells: Cells, rows: np.ndarray, domain: Sequence[Axis]) -> Steps | None:
    """A fit of positions only checks itself against the steps, so it can do without."""
    try:
        return _steps(cells, rows, domain, lambda _: None)
    except InputError:
        return None


def _numbered(cells: Cells) -> np.ndarray | None:
    """A cell without a label, or with a negative one, is a track of its own."""
    if cells.tracks is None:
        return None
    numbers = track_numbers(cells.tracks, cells.groups)
    alone = numbers < 0
    numbers[alone] = len(numbers) + np.arange(alone.sum())
    numbers = joined(numbers)
    return numbers if numbers.max() + 1 < len(numbers) else None
