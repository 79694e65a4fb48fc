"""Observed cells: where they were, when, and on which track."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from surrogate.errors import InputError
from surrogate.tables import labels as meanings
from surrogate.tables import numbers
from surrogate.tables.columns import Picked, Request, Table, Warn
from surrogate.tables.units import Units

SAME_TIME = 1e-6  # Times this close, relative to their size, are one: a float32 keeps no more.


@dataclass(frozen=True, eq=False)
class Cells:
    """Positions `x` of shape (n, dim), and `t`, `tracks` and `groups` of shape (n,) where they are known.

    `counts_frames` says that `t` is no time but a frame's number. A cell on no track has NaN or "" for its label.
    `groups` tells movies, wells or fields apart. No track spans two groups, even if they use the same label.
    """

    x: np.ndarray
    t: np.ndarray | None = None
    tracks: np.ndarray | None = None
    counts_frames: bool = False
    groups: np.ndarray | None = None

    def rows(self, kept: np.ndarray) -> Self:
        t, tracks, groups = (None if each is None else each[kept] for each in (self.t, self.tracks, self.groups))
        return replace(self, x=self.x[kept], t=t, tracks=tracks, groups=groups)

    def at(self, t: float | None, warn: Warn = warnings.warn) -> Self:
        """The cells of a table with several times that were seen at `t`, or the only frame of any other, put at `t`."""
        if t is None:
            if self.t is None:
                raise InputError("the cells have no time column, so give the time t at which they were seen", "t")
            return self
        if self.t is not None:
            times, same = np.unique(self.t), np.isclose(self.t, t, rtol=SAME_TIME, atol=0)
            if len(times) > 1 and not same.any():
                raise InputError(
                    f"no row has t = {t:g}: the table has {len(times)} {'frames' if self.counts_frames else 'times'}, "
                    f"from {times[0]:g} to {times[-1]:g}; name one of those, or leave t out to use each row's own "
                    "(with --columns t= no column is taken for the time)",
                    "t",
                )
            if len(times) > 1:
                warn(f"only the {same.sum()} of {len(same)} rows at t = {t:g} were used; leave t out to use them all")
                return replace(self.rows(same), t=np.full(same.sum(), t))
            if not (same.all() or self.counts_frames):
                warn(f"these cells were seen or drawn at t = {times[0]:g}, not at t = {t:g}")
        return replace(self, t=np.full(len(self.x), t), counts_frames=False)

    def scaled(self, units: Units, warn: Warn = warnings.warn) -> Self:
        """The same cells in the model's units."""
        if self.t is not None and self.counts_frames:
            frames = f"the table counts frames, from {self.t.min():g} to {self.t.max():g}"
            if units.time_scale is None:
                remedy = "give the number of frames in one unit of the model's time, as --time-scale or time_scale"
                raise InputError(f"{frames}: {remedy}{'' if np.ptp(self.t) else ', or give the time t'}", "units")
            if units.time_origin is None and self.t.min() > 0:
                warn(f"{frames}, and frame 0 was taken for the start; if another is, give it as the time origin")
        t = None if self.t is None else units.times(self.t)
        return replace(self, x=units.points(self.x), t=t, counts_frames=False)


def request(
    name: str, dim: int | None, columns: Picked | Sequence[str] | None, sheet: str | None, warn: Warn
) -> Request:
    """The request for cells. `columns` picks labels by what they hold, or lists those of x, y and z."""
    if dim is None and columns:
        dim = (3 if columns.get("z") else None) if isinstance(columns, Mapping) else 2 + (len(columns) > 2)
    axes = "xyz"[: dim or 2]
    if not isinstance(columns, Mapping | None):
        if isinstance(columns, str) or len(columns) != len(axes):
            raise InputError(f"columns = {columns!r:.80} must list {dim} labels, one for each axis", "columns")
        columns = dict(zip(axes, columns, strict=True))
    if unknown := set(columns or ()) - {*axes, "t", "track", "group"}:
        raise InputError(
            f"columns: {min(unknown)!r:.60} is not one of {', '.join(axes)}, t, track and group", "columns"
        )
    return Request(name, axes, warn, picked=columns or {}, sheet=sheet)


def extract(table: Table, request: Request, any_dim: bool = False) -> Cells:
    if any_dim and not request.picks_all and any(map(table.varies, request.candidates(table.labels, "z"))):
        request = replace(request, wanted="xyz")
    places = request.places(table)
    if len(request.wanted) == 2 and not request.picks_all:
        _refuse_depth(table, request)
    if (axes := meanings.array_axes(table.labels)) and places["x"] in axes and not request.picks_all:
        if len(axes) > 3 and "t" not in request.picked and table.varies(axes[0]):
            request = replace(request, picked={**request.picked, "t": table.labels[axes[0]]})
            request.warn(f"{table.where}: the column {table.labels[axes[0]]!r} was taken for t")
        request.warn(f"{table.where}: the axis order is an image's, with x last; its y usually points down (--y-down)")
    if (clock := _clock(table, request)) is not None:
        places["t"] = clock
    if len(set(places.values())) < len(places):
        raise InputError(f"{table.where}: one column cannot stand for two of {', '.join(places)}", "columns")
    for place in meanings.exact(table.labels, "image"):  # QuPath joins the images of a project.
        if clock is None and table.varies(place):
            request.warn(f"{table.where}: the column {table.labels[place]!r} varies, so several images were pooled")
    track = _track(table, request)
    named = meanings.exact(table.labels, "group")
    group = request.pick(table, "group") if "group" in request.picked else next(iter(named), None)
    request.report(table, places if track is None else places | {"track": track})

    values = table.numbers(places)
    return Cells(
        np.stack([values[axis] for axis in request.wanted], axis=-1),
        None if clock is None else values["t"].astype(np.float64),
        None if track is None else track_labels(table.values(track)),
        clock is not None and (meanings.counts_frames(table.labels, clock) or clock in axes),
        None if group is None else track_labels(table.values(group)),
    )


def _refuse_depth(table: Table, request: Request) -> None:
    """Let a z pass only if it is constant, as that of a flat picture is."""
    for place in request.candidates(table.labels, "z"):
        if table.varies(place):
            raise InputError(
                f"{table.where}: the column {table.labels[place]!r} varies, but this model takes only x, y; choose "
                "another model, or pick the columns, as in --columns x=LABEL,y=LABEL (and t=LABEL if it is the time)",
                "columns",
            )


def _clock(table: Table, request: Request) -> int | None:
    """The column of times: the one that was picked, or else the surest that varies, or else the surest."""
    labels = table.labels
    if "t" in request.picked:
        return request.pick(table, "t")
    kinds = [found for found in meanings.times(labels) if found]
    if varying := [found for kind in kinds if (found := list(filter(table.varies, kind)))]:
        return request.choose(table, "t", varying[0])
    for place in filter(table.varies, meanings.hints_at_time(labels)):
        request.warn(f"{table.where}: {labels[place]!r} was not taken for the time; if it is, use --columns t=LABEL")
    return next((kind[0] for kind in kinds if numbers.parse(str(table.values(kind[0])[0])) is not None), None)


def _track(table: Table, request: Request) -> int | None:
    if "track" in request.picked:
        return request.pick(table, "track")
    return next(iter(meanings.tracks(table.labels)), None)


def track_labels(given: Any) -> np.ndarray:
    """Labels as numbers if they all are, and otherwise as text. One that is missing becomes NaN or ""."""
    labels = np.asarray(given)
    if labels.dtype.kind in "fiu":
        return labels
    names, which = np.unique(labels.astype(str), return_inverse=True)
    names = np.array(["" if numbers.is_missing(name) else name for name in names.tolist()])
    values = [numbers.parse(name) if name else np.nan for name in names.tolist()]
    is_exact = None not in values and len(set(values)) >= len(set(names.tolist()))  # Long numbers may round to one.
    return (np.array(values) if is_exact else names)[which].reshape(labels.shape)
