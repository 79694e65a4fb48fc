"""`motility`: from tracks, and perhaps a control's, to the answer."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from surrogate.errors import InputError
from surrogate.tables.cells import Cells
from surrogate.tables.units import Units
from surrogate.tracks.intervals import of_difference
from surrogate.tracks.motility.analysis import Analysis
from surrogate.tracks.motility.conversion import Conversion, as_table
from surrogate.tracks.motility.diagnostics import Findings, cleaned, drift_followed
from surrogate.tracks.motility.result import Motility, Scales

COVERED = (0.005, 0.995)  # the quantiles that bound the cells' region, so that a stray does not


def motility(
    x: Any,
    t: ArrayLike | None = None,
    *,
    tracks: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    towards: ArrayLike | None = None,
    control: Any = None,
    units: Units | Mapping[str, Any] | None = None,
) -> Motility:
    """Estimate tracked cells' long-time diffusivity, persistence, localisation noise and drift. It needs no model.

    x: `Cells`, a data frame, or positions of shape (..., dim) in any order, with NaN where a cell was not seen.
    t: a time for each position, or for each frame of a (frames, cells, dim) array.
    tracks: a label for each position, the same wherever that cell recurs.
    groups: a label for each position's movie, well or field. Track labels may start again in each.
    towards: a point in the units of `x`. The drift is then the inward one, and may depend on the distance in any way.
    control: other `Cells` or another data frame, in the same units, to give the differences from.
    units: the `Units` of `x` and `t`. The answer is in those that they name, or else in the model's.
    """
    return analyse(x, t, tracks=tracks, groups=groups, towards=towards, control=control, units=units)[0]


def analyse(
    x: Any,
    t: ArrayLike | None = None,
    *,
    tracks: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    towards: ArrayLike | None = None,
    control: Any = None,
    units: Units | Mapping[str, Any] | None = None,
) -> tuple[Motility, list[Analysis]]:
    """What `motility` answers, and the fits behind it: the cells', and then any control's."""
    table = as_table(x, t, tracks, groups)
    conversion = Conversion.of(Units.of(units), table.counts_frames)
    found, analysis = _of_one(table, conversion, towards)
    if control is None:
        return found, [analysis]

    try:
        other_table = as_table(control, None, None, None)
        _check_alike(other_table, table)
        other, other_analysis = _of_one(other_table, conversion, towards)
    except InputError as error:
        raise InputError(f"control: {error}", "control") from None
    return _compared(found, other), [analysis, other_analysis]


def _of_one(table: Cells, conversion: Conversion, towards: ArrayLike | None) -> tuple[Motility, Analysis]:
    notes: list[str] = []
    given = conversion.steps(table, notes.append)
    steps = cleaned(given, notes.append)
    point = None if towards is None else conversion.point(towards, steps.dim)
    analysis = drift_followed(Analysis.of(steps, point), notes.append)
    findings = Findings(analysis, notes)
    speed = float(np.linalg.norm([findings.values[name] for name in analysis.drift.weights]))
    is_known = analysis.moves and "diffusivity" not in findings.bounds
    found = Motility(
        values=findings.values,
        intervals=findings.intervals,
        units={name: conversion.unit(name) for name in findings.values},
        model=str(analysis.choice.best.form),
        steps=len(steps),
        tracks=len(np.unique(given.track[np.isin(given.row, steps.row)])),
        groups=steps.groups,
        scales=_scales(analysis, speed, conversion) if is_known else None,
        warnings=notes,
        bounds=findings.bounds,
    )
    return found, analysis


def _scales(analysis: Analysis, speed: float, conversion: Conversion) -> Scales:
    steps, motion = analysis.steps, analysis.choice.best.motion
    length = float(np.ptp(np.quantile(steps.start[:, analysis.plane], COVERED, axis=0), axis=0).max() / 2)
    time = length**2 / motion.diffusivity
    lag = max(motion.shortest_lag, steps.frame)
    return Scales(
        length=length,
        time=time,
        scale=length / conversion.length.size,
        time_scale=time / conversion.time.size,
        drift=speed * length / motion.diffusivity,
        shortest_lag=lag,
        shortest_frames=int(np.ceil(lag / steps.frame)),
        shortest_length=(2 * motion.diffusivity * lag) ** 0.5,
        long_tracks=int((steps.durations >= lag).sum()),
    )


def _check_alike(control: Cells, table: Cells) -> None:
    if control.x.shape[1] != table.x.shape[1]:
        raise InputError(f"it is in {control.x.shape[1]}D, but the cells are in {table.x.shape[1]}D")
    if control.t is not None and control.counts_frames != table.counts_frames:
        raise InputError("one of it and the cells counts frames and the other has times, so their units differ")


def _compared(found: Motility, control: Motility) -> Motility:
    notes = [f"control: {note}" for note in control.warnings]
    if min(found.groups, control.groups) == 1:
        notes.append("a set has only one group, so the differences do not allow for how movies or wells differ")
    return replace(
        found,
        warnings=[*found.warnings, *notes],
        control=control,
        differences={
            name: np.nan if name in found.bounds | control.bounds else value - control.values[name]
            for name, value in found.values.items()
        },
        difference_intervals={
            name: of_difference(value, found.intervals[name], control.values[name], control.intervals[name])
            for name, value in found.values.items()
        },
    )
