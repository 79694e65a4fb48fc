"""Measuring a model's total-variation error against a reference solver, over its times and parameters."""

import math
from typing import Any, NamedTuple

import numpy as np

from surrogate import Model, Problem
from surrogate.accuracy.family import OFFSET, features
from surrogate.bundles.manifest import Errors, FamilyErrors
from surrogate.physics.parameters import Values
from surrogate.query import ModelLike
from training.validation import distance, regression, schedule
from training.validation.cases import TOLERANCE, Cases, Run
from training.validation.workers import fetch

__all__ = ["measure"]


class Outcome(NamedTuple):
    """What one run showed."""

    values: Values
    times: list[float]
    tv: list[float | None]
    floor: float  # the largest uncertainty of the reference where an error was kept
    blow_up_time: float | None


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
    densities = model.evaluate("density", truth.points, model.query(truth.times, **values), paired=True)
    errors = map(distance.between_densities, truth.density, densities)
    return [
        round(error, 6) if uncertainty <= max(TOLERANCE, error / 4) else None
        for error, uncertainty in zip(errors, truth.uncertainty, strict=True)
    ]


def _outcome(model: ModelLike, values: Values, truth: Cases) -> Outcome:
    tv = compare(model, values, truth)
    floor = truth.uncertainty[[error is not None for error in tv]].max(initial=0)
    blow_up_time = float(truth.blow_up_time) if np.isfinite(truth.blow_up_time) else None
    return Outcome(values, truth.times.tolist(), tv, floor, blow_up_time)


def _shared(problem: Problem, outcomes: list[Outcome]) -> dict[str, Any]:
    floor = max(each.floor for each in outcomes)
    return {"reference": schedule.reference(problem), "times": outcomes[0].times, "noise_floor": float(f"{floor:.2g}")}


def _grid(problem: Problem, outcomes: list[Outcome]) -> Errors:
    return Errors(
        **_shared(problem, outcomes),
        amplitudes=tuple(A for each in outcomes for A in each.values.values()) or None,
        tv=tuple(zip(*(each.tv for each in outcomes), strict=True)),
        blow_up_time=min((each.blow_up_time for each in outcomes if each.blow_up_time), default=None),
    )


def _scattered(problem: Problem, outcomes: list[Outcome]) -> FamilyErrors:
    parameters, steep = problem.parameters, schedule.steep(problem)
    ranges = {name: each.range for name, each in parameters.items()}
    runs = tuple(tuple(each.values.values()) for each in outcomes)
    tv, blow_ups = tuple(tuple(each.tv) for each in outcomes), tuple(each.blow_up_time for each in outcomes)

    x, errors = features(np.array(runs), np.array(list(ranges.values())).T, steep), np.array(tv, float)
    surface, predicted = regression.smooth(x, np.log(errors + OFFSET))
    outside = np.array([bool(parameters.extrapolated(each.values)) for each in outcomes])
    margin = max(regression.margin(errors[rows, 1:], predicted[rows, 1:]) for rows in (outside, ~outside))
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
    )
