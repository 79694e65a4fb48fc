"""Measuring a model's total-variation error against a reference solver, over its times and parameters."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from surrogate import Model, Problem
from surrogate.accuracy.cores import Cores
from surrogate.accuracy.family import OFFSET
from surrogate.accuracy.surface import features
from surrogate.bundles.manifest import CoreErrors, Errors, FamilyErrors
from surrogate.physics.parameters import Values
from surrogate.query import ModelLike
from training.validation import distance, regression, schedule
from training.validation.cases import ROUGH, TOLERANCE, Cases, Run
from training.validation.workers import fetch

__all__ = ["measure"]

TINY = 2e-3  # Shifts are smoothed with this share of the start's size added, since one may pass through 0 by chance.


class Outcome(NamedTuple):
    """What one run showed."""

    values: Values
    times: list[float]
    tv: list[float | None]
    floor: float  # the largest uncertainty of the reference where an error was kept
    blow_up_time: float | None
    shifts: list[float | None]  # of the core, where there is one
    growth: np.ndarray  # of the peak


def measure(model: ModelLike, progress: bool = False, workers: int | None = None) -> Errors | FamilyErrors | None:
    """The model's errors, or None if the reference converged nowhere after t = 0. `workers` defaults to all cores."""
    problem = model.problem
    times = schedule.times(problem, windows=model.manifest.windows if isinstance(model, Model) else ())

    def measured(runs: list[Values]) -> list[Outcome]:
        truths = fetch([Run.of(problem, values, times) for values in runs], progress, workers)
        return [_outcome(model, values, truth) for values, truth in zip(runs, truths, strict=True)]

    outcomes = measured(schedule.runs(problem))
    if all(error is None for each in outcomes for error in each.tv[1:]):
        return None
    if not schedule.is_family(problem):
        return _grid(problem, outcomes)
    errors = _scattered(problem, outcomes)
    further = schedule.further(problem, errors)
    return _scattered(problem, outcomes + measured(further)) if further else errors


def compare(model: ModelLike, values: Values, truth: Cases) -> list[float | None]:
    """The model's error at each time of a run, or None where the reference did not converge."""
    errors, _ = distances(model, values, truth)
    return _listed(np.where(_is_converged(errors, truth), errors, np.nan))


def distances(model: ModelLike, values: Values, truth: Cases) -> np.ndarray:
    """The model's error at each time of a run, and the shift of any core, as two rows."""
    found = []
    for row, t in enumerate(truth.times.tolist()):
        density = partial(model.evaluate, "density", query=model.query(t, **values))
        found.append(distance.around_core(truth.density[row], density, truth.points[row], truth.cores[row]))
    return np.transpose(found)


def _is_converged(errors: np.ndarray, truth: Cases) -> np.ndarray:
    return truth.uncertainty <= np.maximum(TOLERANCE, errors / 4)


def _listed(numbers: np.ndarray) -> list[float | None]:
    return [None if math.isnan(number) else round(number, 6) for number in numbers.tolist()]


def _outcome(model: ModelLike, values: Values, truth: Cases) -> Outcome:
    errors, shifts = distances(model, values, truth)
    is_converged = _is_converged(errors, truth)
    is_bounded = (truth.uncertainty <= ROUGH) & (schedule.reference(model.problem) in ("core", "radial"))
    tv = np.select([is_converged, is_bounded], [errors, errors + truth.uncertainty], np.nan)
    floor = truth.uncertainty[is_converged].max(initial=0)
    blow_up_time = float(truth.blow_up_time) if np.isfinite(truth.blow_up_time) else None
    shifts = np.where(np.isnan(tv), np.nan, shifts)
    return Outcome(values, truth.times.tolist(), _listed(tv), floor, blow_up_time, _listed(shifts), truth.growth)


def _shared(problem: Problem, outcomes: list[Outcome]) -> dict[str, Any]:
    floor = max(each.floor for each in outcomes)
    return {"reference": schedule.reference(problem), "times": outcomes[0].times, "noise_floor": float(f"{floor:.2g}")}


def _grid(problem: Problem, outcomes: list[Outcome]) -> Errors:
    errors = Errors(
        **_shared(problem, outcomes),
        amplitudes=tuple(A for each in outcomes for A in each.values.values()) or None,
        tv=tuple(zip(*(each.tv for each in outcomes), strict=True)),
        blow_up_time=min((each.blow_up_time for each in outcomes if each.blow_up_time), default=None),
    )
    if not _has_cores(outcomes):
        return errors
    return CoreErrors(**errors.model_dump(), shifts=tuple(zip(*(each.shifts for each in outcomes), strict=True)))


def _scattered(problem: Problem, outcomes: list[Outcome]) -> FamilyErrors:
    parameters, steep = problem.parameters, schedule.steep(problem)
    ranges = {name: each.range for name, each in parameters.items()}
    runs = tuple(tuple(each.values.values()) for each in outcomes)
    tv, blow_ups = tuple(tuple(each.tv) for each in outcomes), tuple(each.blow_up_time for each in outcomes)

    x, errors = features(np.array(runs), np.array(list(ranges.values())).T, steep), np.array(tv, float)
    surface, predicted = regression.smooth(x, np.log(errors + OFFSET))
    outside = np.array([bool(parameters.extrapolated(each.values)) for each in outcomes])
    margin = max(regression.margin(errors[rows, 1:], predicted[rows, 1:]) for rows in (outside, ~outside))
    if _has_cores(outcomes):  # At the border of collapse a spike is no noise, and must not be smoothed away.
        surface = regression.raised(surface, x, np.log(errors / margin + OFFSET))
    rates = np.array([[max(problem.final_time / (time or math.inf), 1)] for time in blow_ups])
    return FamilyErrors(
        **_shared(problem, outcomes),
        ranges=ranges,
        runs=runs,
        tv=tv,
        blow_up_times=blow_ups,
        surface=surface,
        margin=margin,
        collapse=regression.smooth(x, rates)[0] if rates.max() > 1 else None,
        steep=tuple(steep),
        cores=_cores(problem, x, outcomes, ~outside) if _has_cores(outcomes) else None,
    )


def _has_cores(outcomes: list[Outcome]) -> bool:
    return any(shift is not None for each in outcomes for shift in each.shifts)


def _cores(problem: Problem, x: np.ndarray, outcomes: list[Outcome], trained: np.ndarray) -> Cores:
    shifts = tuple(tuple(each.shifts) for each in outcomes)
    size = problem.at(problem.parameters.typical()).equation.size
    logs = np.log(np.array(shifts, float) + TINY * size)
    # Until a run has a core, it is given the shift of its first. So the estimate does not sag where cores begin.
    filled = logs.copy()
    for column in reversed(range(logs.shape[1] - 1)):
        filled[:, column] = np.where(np.isnan(logs[:, column]), filled[:, column + 1], logs[:, column])
    surface, predicted = regression.smooth(x, filled)
    heights, _ = regression.smooth(x, np.log([each.growth for each in outcomes]))
    inside, outside = (regression.bound(logs[rows], predicted[rows]) for rows in (trained, ~trained))
    return Cores(shifts=shifts, heights=heights, surface=surface, margins=(inside, max(inside, outside)))
