"""`motility`, and what it answers."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from surrogate.errors import InputError
from surrogate.tables.cells import Cells
from surrogate.tables.units import Units
from surrogate.tracks.intervals import Interval, of_difference
from surrogate.tracks.motility import wording
from surrogate.tracks.motility.analysis import Analysis
from surrogate.tracks.motility.doubts import doubts
from surrogate.tracks.motility.given import Conversion, as_table
from surrogate.tracks.motility.scales import Scales


@dataclass(frozen=True)
class Motility:
    """The `values` of tracked cells' motion, with their 95% `intervals` and `units`. Printing it gives the report.

    `model` names the simplest model of the steps that fits. `scales` are for a Keller-Segel model, and are None if the
    cells cannot be told from still ones. With a `control`, `differences` are the values less the control's.
    """

    values: dict[str, float]
    intervals: dict[str, Interval]
    units: dict[str, str]
    model: str
    steps: int
    tracks: int
    groups: int
    scales: Scales | None
    warnings: list[str]
    control: "Motility | None" = None
    differences: dict[str, float] = field(default_factory=dict)
    difference_intervals: dict[str, Interval] = field(default_factory=dict)

    def __str__(self) -> str:
        return "\n".join([*(f"warning: {note}" for note in self.warnings), *wording.report(self)])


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
    steps = conversion.steps(table, notes.append)
    analysis = Analysis.of(steps, None if towards is None else conversion.point(towards, steps.dim))
    estimates = analysis.estimates()
    values = {name: value for name, (value, _) in estimates.items()}
    intervals = {name: interval for name, (_, interval) in estimates.items()}
    speed = float(np.linalg.norm([values[name] for name in analysis.drift.weights]))
    found = Motility(
        values=values,
        intervals=intervals,
        units={name: conversion.unit(name) for name in values},
        model=str(analysis.choice.best.form),
        steps=len(steps),
        tracks=len(steps.counts),
        groups=steps.groups,
        scales=Scales.of(analysis, speed, conversion) if analysis.moves else None,
        warnings=[*notes, *doubts(analysis)],
    )
    return found, analysis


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
        differences={name: value - control.values[name] for name, value in found.values.items()},
        difference_intervals={
            name: of_difference(value, found.intervals[name], control.values[name], control.intervals[name])
            for name, value in found.values.items()
        },
    )
