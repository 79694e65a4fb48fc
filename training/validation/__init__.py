"""Measuring a model's total-variation error against a reference solver, over its times and parameters."""

import math
from typing import Any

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


def measure(model: ModelLike, progress: bool = False, workers: int | None = None) -> Errors | FamilyErrors | None:
    """The model's errors, or None if the reference converged nowhere after t = 0. `workers` defaults to all cores."""
    problem = model.problem
    windows = model.manifest.windows if isinstance(model, Model) else ()
    runs, times = schedule.runs(problem), schedule.times(problem, windows=windows)
    tv, blow_ups, floor = [], [], 0.0
    truths = fetch([Run.of(problem, values, times) for values in runs], progress, workers)
    for values, truth in zip(runs, truths, strict=True):
        tv.append(row := compare(model, values, truth))
        floor = truth.uncertainty[[error is not None for error in row]].max(initial=floor)
        blow_ups.append(float(truth.blow_up_time) if np.isfinite(truth.blow_up_time) else None)
    if all(error is None for row in tv for error in row[1:]):
        return None
    shared: dict[str, Any] = {
        "reference": schedule.reference(problem),
        "times": truth.times.tolist(),
        "noise_floor": float(f"{floor:.2g}"),
    }
    if schedule.is_family(problem):
        return FamilyErrors(**shared, **_scattered(problem, runs, tv, blow_ups))
    return Errors(
        **shared,
        amplitudes=tuple(A for values in runs for A in values.values()) or None,
        tv=tuple(zip(*tv, strict=True)),
        blow_up_time=min(filter(None, blow_ups), default=None),
    )


def compare(model: ModelLike, values: Values, truth: Cases) -> list[float | None]:
    """The model's error at each time of a run, or None where the reference did not converge."""
    densities = model.evaluate("density", truth.points, model.query(truth.times, **values), paired=True)
    errors = map(distance.between_densities, truth.density, densities)
    return [
        round(error, 6) if uncertainty <= max(TOLERANCE, error / 4) else None
        for error, uncertainty in zip(errors, truth.uncertainty, strict=True)
    ]


def _scattered(
    problem: Problem, runs: list[Values], tv: list[list[float | None]], blow_ups: list[float | None]
) -> dict[str, Any]:
    """The fields that `FamilyErrors` has of its own."""
    parameters, table = problem.parameters, [list(values.values()) for values in runs]
    ranges = {name: each.range for name, each in parameters.items()}
    x, errors = features(np.array(table), np.array(list(ranges.values())).T), np.array(tv, float)
    surface, predicted = regression.smooth(x, np.log(errors + OFFSET))
    outside = np.array([bool(parameters.extrapolated(values)) for values in runs])
    margin = max(regression.margin(errors[rows, 1:], predicted[rows, 1:]) for rows in (outside, ~outside))
    rates = np.array([[max(problem.final_time / (time or math.inf), 1)] for time in blow_ups])
    collapse = regression.smooth(x, rates)[0] if rates.max() > 1 else None
    measured = {"ranges": ranges, "runs": table, "tv": tv, "blow_up_times": blow_ups}
    return measured | {"surface": surface, "margin": margin, "collapse": collapse}
