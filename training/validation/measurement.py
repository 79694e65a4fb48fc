"""A model's errors at each run and time of a schedule."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from surrogate import Model, Problem
from surrogate.accuracy import regression
from surrogate.accuracy.errors import TABLES, Errors
from surrogate.errors import InputError
from surrogate.physics.parameters import Values
from surrogate.query import ModelLike
from training.validation import chemical, distance, schedule, systems
from training.validation.cases import ROUGH, SENSED, TOLERANCE, Cases, Run
from training.validation.workers import fetch


class Findings(NamedTuple):
    """What one run showed. `tables` has a row for each of the `TABLES`, with NaN where nothing was measured."""

    values: Values
    times: list[float]
    tables: np.ndarray
    floor: float  # the largest uncertainty of the reference where it had converged
    blow_up_time: float | None


Fetch = Callable[[list[Any]], Iterator[Any]]
Measure = Callable[[list[Values]], list[Findings]]


def measure(model: ModelLike, progress: bool = False, workers: int | None = None) -> Errors | None:
    """The network's errors, or None if the reference converged nowhere after t = 0. `workers` defaults to all cores."""
    problem, model = model.problem, model.network()
    found, measured = (_of_system if problem.is_system else _of_classical)(
        model, partial(fetch, progress=progress, workers=workers)
    )
    if not any(np.isfinite(each.tables[0, 1:]).any() for each in found):
        return None
    further = schedule.further(problem, _errors(problem, found)) if schedule.is_family(problem) else []
    errors = _smoothed(problem, found := found + (measured(further) if further else []))
    if errors.shifts and problem.parameters and (contested := schedule.contested(problem, errors)):
        errors = _smoothed(problem, found + measured(contested))  # The solver is dearest in a collapse.
    return errors


def _smoothed(problem: Problem, found: list[Findings]) -> Errors:
    errors = _errors(problem, found)
    return errors.model_copy(update={"surfaces": regression.surfaces(errors, problem)})


def _of_classical(model: ModelLike, fetched: Fetch) -> tuple[list[Findings], Measure]:
    """The findings of the first runs, and the way to further ones."""
    problem = model.problem
    times = schedule.times(
        problem, windows=model.manifest.windows if isinstance(model, Model) and model.manifest else ()
    )

    def measured(runs: list[Values], early: Sequence[int] = ()) -> list[Findings]:
        wanted = [Run.of(problem, values, times)._replace(early=k in early) for k, values in enumerate(runs)]
        return list(map(partial(findings, model), runs, fetched(wanted)))

    runs = schedule.runs(problem)
    return measured(runs, schedule.early(problem, len(runs))), measured


def _of_system(model: ModelLike, fetched: Fetch) -> tuple[list[Findings], Measure]:
    problem = model.problem
    count, work = systems.effort(problem)

    def measured(runs: list[Values]) -> list[Findings]:
        truths = fetched([systems.Run(problem, values, work) for values in runs])
        return [
            Findings(
                values,
                systems.times(problem),
                systems.tables(model, values, truth),
                truth["error"].max(initial=0),
                None,
            )
            for values, truth in zip(runs, truths, strict=True)
        ]

    return measured(schedule.scatter(problem, count) if problem.parameters else [{}]), measured


def compare(model: ModelLike, values: Values, truth: Cases) -> list[float | None]:
    """The network's `tv` at each time of a run, or None where the reference did not converge."""
    return _listed(findings(model.network(), values, truth, with_chemical=False).tables[0])


def findings(model: ModelLike, values: Values, truth: Cases, with_chemical: bool = True) -> Findings:
    """Where the reference is only rough, its uncertainty is added to the errors, which makes them bounds."""
    tables = np.full((len(TABLES), len(truth.times)), np.nan)
    for row in np.flatnonzero(np.isfinite(truth.uncertainty)).tolist():
        tables[:, row] = _entry(model, values, truth, row, with_chemical)
    is_converged = truth.uncertainty <= np.maximum(TOLERANCE, tables[0] / 4)
    added = np.select([is_converged, truth.uncertainty <= ROUGH], [0, truth.uncertainty], np.nan)
    is_error = np.array([key != "shifts" for key in TABLES])[:, None]
    tables = np.where(is_error, np.minimum(tables + added, 1), tables + 0 * added)
    blow_up_time = float(truth.blow_up_time) if np.isfinite(truth.blow_up_time) else None
    return Findings(values, truth.times.tolist(), tables, truth.uncertainty[is_converged].max(initial=0), blow_up_time)


def _entry(model: ModelLike, values: Values, truth: Cases, row: int, with_chemical: bool) -> list[float]:
    """One number for each of the `TABLES`."""
    query = model.query(float(truth.times[row]), **values)
    member, x, density = model.problem.at(values), truth.points[row], partial(model.evaluate, "density", query=query)
    found = density(x)
    tv = plain = distance.between_densities(truth.density[row], found)
    shift = math.nan
    if np.isfinite(truth.cores[row]).all():
        tv, shift = distance.around_core(truth.density[row], density, x, truth.cores[row])
    sensed = math.nan, math.nan
    if with_chemical and np.isfinite(truth.chemical[row]).all():
        try:
            sensed = chemical.compared(model, query, x[:SENSED], truth.chemical[row])
        except InputError:  # Far outside its ranges, a network may give no finite cells.
            sensed = 1.0, 1.0
    elif with_chemical and not member.classical.is_boxed and member.classical.chemical.is_instant:
        ratios = found / np.maximum(truth.density[row], np.finfo(np.float32).tiny)
        sensed = chemical.propagated(member, x, ratios, SENSED // 2)
    elif with_chemical and not query["t"]:  # The start's chemical is exact but for its density, and for its table.
        sensed = tv + 3 * chemical.TABLE, tv + 3 * chemical.TABLE
    return [tv, math.nan if math.isnan(shift) else plain, shift, *sensed]


def _errors(problem: Problem, found: list[Findings]) -> Errors:
    tables = np.array([each.tables for each in found]).swapaxes(0, 1)
    known: dict[str, Any] = {
        key: list(map(_listed, rows)) for key, rows in zip(TABLES, tables, strict=True) if np.isfinite(rows).any()
    }
    return Errors(
        reference="volumes" if problem.is_system else schedule.reference(problem),
        times=tuple(found[0].times),
        runs=tuple(tuple(each.values.values()) for each in found),
        blow_up_times=tuple(each.blow_up_time for each in found),
        noise_floor=float(f"{max(each.floor for each in found):.2g}"),
        steep=tuple(schedule.steep(problem)),
        **known,
    )


def _listed(numbers: np.ndarray) -> list[float | None]:
    return [None if math.isnan(number) else float(f"{number:.4g}") for number in numbers.tolist()]
