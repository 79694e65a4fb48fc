"""The maximum-likelihood fit, and the likelihood itself."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

from numpy.typing import ArrayLike

from surrogate.errors import AccuracyWarning, InputError
from surrogate.inference import diagnosis
from surrogate.inference.objective import Likelihood
from surrogate.inference.peak import Peak
from surrogate.inference.positions import Positions, PositionsPeak
from surrogate.inference.slack import may_have_core
from surrogate.inference.steps.peak import StepsPeak
from surrogate.inference.study import Study
from surrogate.query import ModelLike
from surrogate.tables.units import Units

HIGHER = 0.05  # A profile that rises this much above the peak has found a better one.


@dataclass(frozen=True)
class Scaled:
    """An estimate in the user's units."""

    value: float
    interval: tuple[float, float]
    unit: str


@dataclass(frozen=True)
class Fit:
    """The maximum-likelihood `values` of the free parameters with their 95% `intervals`, and how far to trust them.

    `A` and `interval` are the amplitude's, where there are such. `strays` counts the cells that the model does not
    explain. They have almost no say in the estimate. Only `scaled` is in the user's units.

    A fit of steps counts their jumps as `strays`, and gives the `persistence` and the `noise` in `motion`.
    """

    A: float | None
    interval: tuple[float, float] | None
    strays: int
    extrapolated: bool
    expected_error: float | None
    warnings: list[str]
    values: dict[str, float] = field(default_factory=dict)
    intervals: dict[str, tuple[float, float]] = field(default_factory=dict)
    correlations: dict[str, dict[str, float]] = field(default_factory=dict)
    inseparable: list[list[str]] = field(default_factory=list)
    fixed: dict[str, float] = field(default_factory=dict)
    cells: int = 0
    log_likelihood: float = 0.0
    scaled: dict[str, Scaled] = field(default_factory=dict)
    usable: bool = True
    method: str = "positions"
    motion: dict[str, float] = field(default_factory=dict)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An earlier release's pickle has no `motion`."""
        vars(self).update({"motion": {}} | state)


def fit(model: ModelLike, x: Any, t: ArrayLike | None = None, **options: Any) -> Fit:
    """Estimate parameters from cells at positions `x`, seen at one time `t` or each at its own.

    `x` has shape (..., dim), or is a table, whose time column then stands in for `t`. The options are:

    free: the names to estimate. By default, those that are not given and have no default.
    method: "positions" fits where the cells are. "steps" fits how tracked cells move, wherever they are seen.
    tracks: a label for each cell, the same wherever that cell recurs.
    view: the field of view, as (low, high) for each axis.
    units: the `Units` of `x`, `t` and `view`, if they are not the model's.

    Any other keyword fixes a parameter, in the model's units.
    """
    result = report(Study.of(model, x, t, **options))[0]
    if not result.usable:
        warnings.warn("; ".join(result.warnings), AccuracyWarning, stacklevel=3)
    return result


def likelihood(
    model: ModelLike, x: Any, t: ArrayLike | None = None, *, strays: float = 0, **options: Any
) -> Likelihood:
    """The log-likelihood as a function of the free parameters. The arguments are those of `fit`.

    `strays` is the share of the cells to allow for as strays. It computes in float64, so finite differences work.
    """
    if not (isinstance(strays, Real) and 0 <= strays < 1):
        raise InputError(f"strays = {strays!r} must be a share of the cells, 0 <= strays < 1", "strays")
    study = Study.of(model, x, t, **options)
    for note in study.notes:
        warnings.warn(note, stacklevel=3)
    precise = replace(study, model=model.astype("float64"))
    if study.method == "positions":
        top = PositionsPeak.of(study) if study.tracks is not None or may_have_core(study) else None
        return Likelihood(Positions(precise, float(strays), slack=top.slack if top else None), top)
    if strays:
        raise InputError('strays belongs to the method "positions": "steps" cuts tracks at their jumps', "strays")
    peak = StepsPeak.of(study)
    for note in peak.misfits(0.0):
        warnings.warn(note, stacklevel=3)
    return Likelihood(peak.evidence.exact(precise), peak)


def report(study: Study) -> tuple[Fit, Peak]:
    peak: Peak = StepsPeak.of(study) if study.method == "steps" else PositionsPeak.of(study)
    intervals = peak.intervals()
    while (best := max(peak.search.visited, key=lambda each: each[0]))[0] > peak.point.value + HIGHER:
        peak = replace(peak, point=peak.search.climb(best[1]))
        intervals = peak.intervals()

    names, assessment, groups = study.names, diagnosis.assessment(peak), diagnosis.inseparable(peak)
    values, ends = dict(zip(names, peak.point.theta.tolist(), strict=True)), dict(zip(names, intervals, strict=True))
    notes = diagnosis.warnings(peak, intervals, groups, assessment.expected_error or 0.0)
    result = Fit(
        A=(study.fixed | values).get("A"),
        interval=ends.get("A"),
        strays=peak.strays,
        extrapolated=assessment.extrapolated,
        expected_error=assessment.expected_error,
        warnings=[*study.notes, *assessment.warnings, *notes],
        values=values,
        intervals=ends,
        correlations={
            name: dict(zip(names, row, strict=True))
            for name, row in zip(names, peak.correlations.tolist(), strict=True)
        },
        inseparable=groups,
        fixed=study.fixed,
        cells=len(study.x),
        log_likelihood=peak.point.value,
        scaled=dict(_scaled(study, values, ends)),
        usable=assessment.usable,
        method=study.method,
        motion=peak.motion,
    )
    return result, peak


def _scaled(
    study: Study, values: dict[str, float], intervals: dict[str, tuple[float, float]]
) -> Iterator[tuple[str, Scaled]]:
    for each in study.free if study.units != Units() else ():
        if each.key[0] != "parameters":  # Only a formula's author knows what its numbers measure.
            factor, unit = study.units.measure(each, study.model.dim)
            low, high = intervals[each.name]
            yield each.name, Scaled(factor * values[each.name], (factor * low, factor * high), unit)
