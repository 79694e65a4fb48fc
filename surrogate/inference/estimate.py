"""The maximum-likelihood fit, and the likelihood itself."""

import itertools
import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from surrogate.errors import AccuracyWarning, InputError
from surrogate.inference import diagnosis
from surrogate.inference.cells import CellStudy
from surrogate.inference.cores import may_have_core
from surrogate.inference.finish import finished
from surrogate.inference.objective import Likelihood
from surrogate.inference.peak import Peak
from surrogate.inference.positions.likelihood import Positions
from surrogate.inference.positions.peak import PositionsPeak
from surrogate.inference.profiles.peak import ProfilesPeak
from surrogate.inference.profiles.study import ProfileStudy, sets_in
from surrogate.inference.steps import cores
from surrogate.inference.steps.peak import StepsPeak
from surrogate.inference.study import ROUNDS, Study
from surrogate.physics.parameters import Parameter
from surrogate.progress import progress_bar
from surrogate.query import ModelLike
from surrogate.tables.units import Units

HIGHER = 0.05  # A profile that rises this much above the peak has found a better one.
QUIET = 1.0  # seconds of fitting before a bar shows the progress

# The powers of length and of time in the unit of each number of the short form.
POWERS = {"A": (1, -1), "mu": (2, -1), "decay": (-2, 0), "wavenumber": (-1, 0), "epsilon": (-2, 1)}
POWERS |= dict.fromkeys(("center", "radius", "sigma", "sigmas", "width", "offset"), (1, 0))
POWERS |= dict.fromkeys(("mass", "weight", "secretion", "angle"), (0, 0))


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
    explain. They have almost no say in the estimate. Only `scaled` is in the user's units. Of two fits to the same
    data, the one with the lower `aic` should predict better.

    A fit of steps counts their jumps as `strays`, and gives the `persistence` and the `noise` in `motion`. One of
    profiles counts their values as `cells`, and gives each set's `factor`, `background` and `noise` in `measurement`.

    A fit that the data reject is not `usable`, and its intervals are NaN.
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
    aic: float = 0.0
    measurement: list[dict[str, float]] = field(default_factory=list)
    answered_by: Literal["network", "solver"] = "network"

    @property
    def rejected(self) -> bool:
        return any(math.isnan(low) for low, _ in self.intervals.values())


def fit(model: ModelLike, x: Any, t: ArrayLike | None = None, **options: Any) -> Fit:
    """Estimate parameters from cells at positions `x`, seen at one time `t` or each at its own, or from profiles.

    `x` has shape (..., dim), or is a table, whose time column then stands in for `t`, or one or more `Profiles`. The
    options are:

    free: the names to estimate. By default, those that are not given and have no default.
    of: the population or field that was observed, unless the profiles say so.
    initial: "data" starts the run from the profiles' first frame, in place of the problem's start.
    method: "positions" fits where the cells are. "steps" fits how tracked cells move, wherever they are seen.
    tracks: a label for each cell, the same wherever that cell recurs.
    view: the field of view, as (low, high) for each axis.
    units: the `Units` of `x`, `t` and `view`, if they are not the model's.

    Any other keyword fixes a parameter, in the model's units.
    """
    result = report(prepare(model, x, t, **options))[0]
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
    study = prepare(model, x, t, **options)
    for note in study.notes:
        warnings.warn(note, stacklevel=3)
    if strays and study.method != "positions":
        raise InputError('strays belongs to a fit of cells with the method "positions"', "strays")
    if isinstance(study, CellStudy) and not fits_first(study):
        return Likelihood(Positions(replace(study, model=study.model.astype("float64")), float(strays)))
    peak = _peak(study)
    for note in peak.rejections:
        warnings.warn(note, stacklevel=3)
    return Likelihood(peak.exact(peak.study.model.astype("float64"), float(strays)), peak.tempering)


def prepare(
    model: ModelLike, x: Any, t: ArrayLike | None = None, *, of: str | None = None, initial: Any = None, **options: Any
) -> Study:
    """The checked arguments of `fit`."""
    if sets := sets_in(x, model.dim):
        return ProfileStudy.of(model.part(of), sets, t, initial=initial, **options)
    if initial is not None:
        raise InputError('initial = "data" needs profiles: single cells give no density to start from', "initial")
    return CellStudy.of(model.part(of), x, t, **options)


def fits_first(study: Study) -> bool:
    """Whether the likelihood takes something from a fit: its tempering, its noise, its slack or its meshes."""
    if not isinstance(study, CellStudy):
        return True
    return study.is_solved or study.method == "steps" or study.tracks is not None or may_have_core(study)


def report(study: Study) -> tuple[Fit, Peak]:
    with progress_bar("Fitting", QUIET, counts=False) as advance:
        done, usual = itertools.count(), 10 * len(study.free) + 10
        is_running = True

        def tick() -> None:
            """How many evaluations it will take is not known, so the bar slows down as it fills."""
            if is_running:  # The peak outlives the bar.
                advance(-math.expm1(-next(done) / usual), 1)

        found = _reported(_peak(replace(study, tick=tick)))
        is_running = False
        return found


def _reported(peak: Peak) -> tuple[Fit, Peak]:
    intervals, groups = _intervals(peak)
    for _ in range(ROUNDS):
        value, theta = max(peak.search.visited, key=lambda each: each[0], default=(-math.inf, peak.point.theta))
        if value < peak.point.value + HIGHER * peak.widening.max(initial=1):
            break
        peak = peak.moved(theta)
        intervals, groups = _intervals(peak)

    study, assessment = peak.study, peak.assessment
    names = study.names
    values = dict(zip(names, peak.point.theta.tolist(), strict=True))
    ends = dict(zip(names, intervals, strict=True))
    known, every = study.fixed | values, study.model.parameters.values()
    inseparable = [group for group in groups if len(group) > 1]
    result = Fit(
        A=known.get("A"),
        interval=ends.get("A"),
        strays=peak.strays,
        extrapolated=any(each.is_bounded and not each.is_trained(known[each.name]) for each in every),
        expected_error=study.tilt.error if study.tilt else assessment.expected_error,
        warnings=[*study.notes, *assessment.warnings, *diagnosis.warnings(peak, intervals, inseparable)],
        values=values,
        intervals=ends,
        correlations={
            name: dict(zip(names, row, strict=True))
            for name, row in zip(names, peak.correlations.tolist(), strict=True)
        },
        inseparable=inseparable,
        fixed=study.fixed,
        cells=study.size,
        log_likelihood=peak.point.value,
        scaled=dict(_scaled(study, values, ends)),
        usable=assessment.usable and not peak.rejections,
        method=study.method,
        motion=peak.motion,
        aic=2 * (peak.size - peak.point.value),
        measurement=peak.measurement,
        answered_by="solver" if study.is_solved or study.tilt else "network",
    )
    return result, peak


def _peak(study: Study) -> Peak:
    """A solver's evaluations are dear, so it climbs from one guess, and looks further only if that leads nowhere."""
    model = study.model
    if not study.is_solved:
        return finished(_climbed(replace(study, model=model.network()), study.starts()), model, _climbed)
    peak = study.attempt(lambda guess: _climbed(study, guess), study.guess()[None])
    if peak and peak.search.settled and not peak.rejections:
        return peak
    return max(filter(None, [peak, _climbed(study, study.starts())]), key=lambda each: each.point.value)


def _climbed(study: Study, starts: np.ndarray) -> Peak:
    if isinstance(study, ProfileStudy):
        return ProfilesPeak.of(study, starts)
    assert isinstance(study, CellStudy)
    if study.method == "positions":
        return PositionsPeak.of(study, starts)
    assert study.steps is not None
    steps = study.steps
    if may_have_core(study):  # A fit of the positions tells where it is.
        steps = cores.outside(study, steps, PositionsPeak.of(study, starts).point.theta)
    return StepsPeak.of(study, steps, starts)


def _intervals(peak: Peak) -> tuple[list[tuple[float, float]], list[list[str]]]:
    """The intervals, and the groups of parameters whose intervals are open: as wide as their bounds."""
    if peak.rejections:
        return [(math.nan, math.nan)] * len(peak.study.free), []
    groups = diagnosis.undetermined(peak)
    opened = set().union(*groups)
    bounds = zip(peak.study.names, *peak.study.bounds.tolist(), strict=True)
    intervals = [
        (low, high) if name in opened else peak.interval(index) for index, (name, low, high) in enumerate(bounds)
    ]
    return intervals, groups


def _scaled(
    study: Study, values: dict[str, float], intervals: dict[str, tuple[float, float]]
) -> Iterator[tuple[str, Scaled]]:
    for each in study.free if study.units != Units() else ():
        if each.key[0] != "parameters":  # Only a formula's author knows what its numbers measure.
            factor, unit = measure(each, study.units, study.model.dim)
            low, high = intervals[each.name]
            yield each.name, Scaled(factor * values[each.name], (factor * low, factor * high), unit)


def measure(parameter: Parameter, units: Units, dim: int) -> tuple[float, str]:
    """What 1 of a parameter is in the user's units, and the name of those. Mass stays in the model's unit."""
    key = next(part for part in reversed(parameter.key) if isinstance(part, str))
    per_mass = {"chi": (dim, -1), "saturation": (dim - 2, 0)}
    lengths, times = (POWERS | per_mass)[key]
    length, time = units.names
    power = length + (f"^{abs(lengths)}" if abs(lengths) > 1 else "")
    above = power if lengths > 0 else time if times > 0 else "1" if lengths else ""
    name = above + (f"/{power}" if lengths < 0 else "") + (f"/{time}" if times < 0 else "")
    return units.lengths_and_times(lengths, times), f"{name} per unit of mass".lstrip() if key in per_mass else name
