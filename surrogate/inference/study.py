"""What an inference starts from: checked cells in the model's units, and the parameters that are free and fixed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self, get_args

import numpy as np
from numpy.typing import ArrayLike

from surrogate import checks
from surrogate.errors import InputError
from surrogate.inference import walls
from surrogate.physics.domain import Axis
from surrogate.physics.parameters import Parameter
from surrogate.physics.problem import Problem
from surrogate.points import as_cells, as_points, check_finite
from surrogate.query import Given, ModelLike
from surrogate.tables.cells import Cells, joined, track_labels, track_numbers
from surrogate.tables.columns import Warn
from surrogate.tables.units import Units
from surrogate.tracks.steps import Steps

_LARGEST = float(np.finfo(np.float32).max)
FEWEST_STEPS = 10  # Fewer cannot tell motion from drift.

Method = Literal["positions", "steps"]


@dataclass(frozen=True, eq=False)
class Study:
    """The cells are sorted by frame, and the frames by their size."""

    model: ModelLike
    free: list[Parameter]
    fixed: dict[str, float]
    x: np.ndarray  # (n, dim)
    rows: np.ndarray  # the number of each cell among those that were given
    tracks: np.ndarray | None  # numbered from 0; None unless some track recurs
    times: np.ndarray  # of the frames
    counts: np.ndarray  # of the cells in each frame
    domain: list[Axis]  # the model's, but a period may begin elsewhere
    view: np.ndarray | None  # (dim, 2), within the domain
    units: Units
    notes: list[str]
    method: Method
    steps: Steps | None  # None only for a fit of positions that are not tracked

    @classmethod
    def of(
        cls,
        model: ModelLike,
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
        opened, fixed = _parameters(model, free, parameters)
        notes: list[str] = []
        units = Units.of(units)
        cells, kept = _cells(x, t, tracks, model.dim, notes.append)
        cells = cells.scaled(units, notes.append)
        box = None if view is None else np.sort(units.points(_corners(view, model.dim)).T)
        domain, box = walls.window(model.problem.equation.domain, box)
        cells, kept = walls.confined(cells, kept, domain, notes.append)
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
            _times(model, np.asarray(cells.t)[rows]), return_inverse=True, return_counts=True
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

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An earlier release's pickle is of positions in free space."""
        later = {"domain": state["model"].problem.equation.domain, "method": "positions", "steps": None}
        vars(self).update(later | state)

    @property
    def names(self) -> list[str]:
        return [each.name for each in self.free]

    @property
    def spread(self) -> float:
        """The root mean square radius of a typical start, or of the box that it fills."""
        return self.model.problem.at(self.model.parameters.typical() | self.fixed).equation.size

    def problem(self, theta: np.ndarray) -> Problem:
        """The member of the model's family at these free parameters."""
        return self.model.problem.at(self.values(theta.tolist()))

    def values(self, theta: Any) -> dict[str, Any]:
        """Every parameter's value in the model's order, given those of the free ones."""
        known = self.fixed | dict(zip(self.names, theta, strict=True))
        return {name: known[name] for name in self.model.parameters}

    def moments(self, most: int) -> tuple[np.ndarray, np.ndarray]:
        """At most so many of the times, in order, and the share of the cells that each stands for."""
        times = np.sort(self.times.repeat(self.counts))
        if len(self.times) > most:
            times = np.quantile(times, (np.arange(most) + 0.5) / most, method="nearest")
        chosen, counts = np.unique(times, return_counts=True)
        return chosen, counts / len(times)


def _parameters(
    model: ModelLike, free: str | Sequence[str] | None, parameters: Mapping[str, Given]
) -> tuple[list[Parameter], dict[str, float]]:
    known, given = model.parameters, {name: value for name, value in parameters.items() if value is not None}
    if not known:
        raise InputError(f"model {model.name!r} has no parameters, so there is no A to fit, nor any other", "model")
    if free is None:
        free = [name for name, each in known.items() if name not in given and each.default is None]
    names = [name.strip() for name in free.split(",")] if isinstance(free, str) else list(free)
    known.require([*names, *given])
    if not names:
        raise InputError(f"nothing is left to fit: name some of {known.listing()} as free", "free")
    for name in names:
        if name in given or names.count(name) > 1:
            raise InputError(f"{name} is free, so it cannot be given a value or be named again", "free")
    fixed = known.resolve(given | {name: known[name].typical for name in names})
    for name, value in fixed.items():
        if np.ndim(value):
            raise InputError(f"{name} must be one number for all the cells", name)
    return [known[name] for name in names], {name: value for name, value in fixed.items() if name not in names}


def _cells(x: Any, t: ArrayLike | None, tracks: ArrayLike | None, dim: int, warn: Warn) -> tuple[Cells, np.ndarray]:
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
    return cells, ~np.isnan(cells.x).any(axis=1)


def _each(values: np.ndarray, shape: tuple[int, ...], name: str) -> np.ndarray:
    try:
        if values.ndim:
            return np.broadcast_to(values, shape).reshape(-1)
    except ValueError:
        pass
    raise InputError(f"{name} has shape {values.shape}, but needs one value for each cell: {shape}", name)


def _times(model: ModelLike, t: np.ndarray) -> np.ndarray:
    for end in (t.min(), t.max()):
        try:
            model.problem.time.check(float(end))
        except InputError as error:
            hint = "times in other units need a time scale and a time origin"
            raise InputError(f"{error}, in the model's units; {hint}", "t") from None
    return model.problem.time.check(t)


def _corners(view: ArrayLike, dim: int) -> np.ndarray:
    """The lowest and the highest corner of the view."""
    box = checks.reals(view)
    if box is None or box.shape != (dim, 2) or not (box[:, 0] < box[:, 1]).all():
        raise InputError(f"view = {view!r:.80} must be {dim} pairs (low, high), one for each axis", "view")
    return box.T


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
