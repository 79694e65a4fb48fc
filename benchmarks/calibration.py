"""Whether answers keep within the tolerance, at random queries that validation never saw.

The queries of a model are shared among these regions, as far as it has them:

in range        uniform over the trained box and the time
early           the same, with times uniform in their logarithm over four decades
corners         the corners of that box
near a border   in range, where 1% of chi moves the model's answer by a TV of 0.01 or more
margins         uniform over the allowed box, with A in range
fast            uniform over the trained box, with A log-uniform up to 100 times its range

Usage: python -m benchmarks.calibration [colony chamber] [--queries 300]
"""

import math
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import click
import numpy as np

import surrogate
from surrogate.bundles import bundle
from surrogate.physics.parameters import Parameter, Values
from surrogate.solvers import budget
from training.validation import distance, schedule, systems
from training.validation.cases import TOLERANCE, Run
from training.validation.measurement import findings
from training.validation.workers import fetch

REGIONS = ("in range", "early", "corners", "near a border", "margins", "fast")
TOLERANCES = (0.005, 0.05)
MEASURES = ("density", "sample", "chemical", "drift")
TIMES = 4  # queries that share their parameters, and so one run of the reference
FINE, FINE_WORK = 5e-4, 10**10  # the aim of a system's reference, and its budget
SENSITIVE = 1.0  # the TV distance for each unit of log chi


class Trial(NamedTuple):
    """One query, with the network's true and expected errors for each of the `MEASURES`. NaN is unknown."""

    query: Values
    true: np.ndarray
    expected: np.ndarray
    cells: np.ndarray  # of the reference,
    density: np.ndarray  # and its density there, or NaN if that is not sure enough to judge the solver by


def regions(model: surrogate.Model) -> list[str]:
    has = {
        "corners": bool(model.parameters),
        "near a border": model.name in ("chamber", "aggregate"),  # between gathering and dispersing
        "margins": schedule.is_family(model.problem),
        "fast": any(each.is_amplitude for each in model.parameters.values()),
    }
    return [region for region in REGIONS if has.get(region, True)]


def members(model: surrogate.Model, region: str, seed: int) -> Iterator[tuple[Values, tuple[float, ...]]]:
    """Endless parameters in a region, each with the times of one run."""
    problem, rng = model.problem, np.random.default_rng([seed, REGIONS.index(region)])

    def draw(each: Parameter) -> float:
        if region == "corners":
            return float(rng.choice(each.range))
        if not each.is_amplitude:
            return rng.uniform(*each.allowed if region == "margins" else each.range)
        high = each.range[1]
        return high * (each.allowed[1] / high) ** rng.random() if region == "fast" else rng.uniform(*each.range)

    while True:
        values = {name: draw(each) for name, each in problem.parameters.items()}
        shares = 10 ** rng.uniform(-4, 0, TIMES) if region == "early" else rng.random(TIMES)
        times = np.sort(problem.final_time * shares).tolist()
        if region != "near a border" or sensitivity(model.network(), times[-1], values) >= SENSITIVE:
            yield values, (0.0, *times)


def sensitivity(model: surrogate.Model, t: float, values: Values) -> float:
    """The move of a core does not count, since it is measured apart."""
    found = model.gradient(model.sample(256, t, seed=0, **values), t, **values)
    slopes = found["chi"]
    if model.manifest.assess(t, **values).core_shift is not None:
        slopes = slopes - found["x"] @ np.linalg.lstsq(found["x"], slopes, rcond=None)[0]
    return values["chi"] * np.abs(slopes).mean() / 2


def trials(model: surrogate.Model, region: str, runs: int, seed: int = 0, workers: int | None = None) -> list[Trial]:
    chosen = list(islice(members(model, region, seed), runs))
    if model.problem.is_system:
        return [each for member in chosen for each in system_trials(model, *member)]
    wanted = [Run.of(model.problem, *member)._replace(alone=False) for member in chosen]
    found = []
    for (values, times), truth in zip(chosen, fetch(wanted, workers=workers), strict=True):
        shape, plain, _, chemical, drift = findings(model.network(), values, truth).tables
        true = np.array([np.where(np.isnan(plain), shape, plain), shape, chemical, drift]).T
        table = model.query(times, **values).table()
        expected = np.transpose([model.manifest.estimator.at(table, what) for what in MEASURES])
        densities = np.where(truth.uncertainty[:, None] <= 2 * TOLERANCE, truth.density, np.nan)
        found += [
            Trial({"t": times[k], **values}, true[k], expected[k], truth.points[k], densities[k])
            for k in range(1, len(times))
        ]
    return found


def system_trials(model: surrogate.Model, values: Values, times: tuple[float, ...]) -> Iterator[Trial]:
    """The reference is the solver itself, at a finer aim."""
    solver, (cells,) = surrogate.load(model.problem, tolerance=FINE), model.cells
    for t in times[1:]:
        query = model.query(t, **values)
        expected = np.ravel([model.manifest.estimator.at(query.table(), what) for what in MEASURES])
        try:
            with budget.limited(FINE_WORK):
                truth = dict(systems.truths(solver, solver.within(TOLERANCES[0]), query))
        except surrogate.Unresolved:
            unknown = np.full(len(MEASURES), np.nan)
            yield Trial({"t": t, **values}, unknown, expected, np.zeros((1, model.dim)), unknown[:1])
            continue
        errors = systems.errors(model.network(), query, truth)
        true = np.array([errors[key] for key in ("tv", "tv", "chemical", "drift")])
        yield Trial({"t": t, **values}, true, expected, truth[f"{cells} cells"], truth[f"{cells} density"])


def solved(model: surrogate.Model, trial: Trial, work: float) -> float:
    """The error of the solver's density: NaN if the reference is not sure enough, and infinity for a refusal."""
    try:
        with budget.limited(work):
            density = model.density(trial.cells, **trial.query)
    except surrogate.Unresolved:
        return math.inf
    return distance.between_densities(trial.density, density) if np.isfinite(trial.density).all() else math.nan


@click.command(help=__doc__.splitlines()[0])
@click.argument("names", nargs=-1)
@click.option("--queries", default=300, show_default=True, help="For each model, at least.")
@click.option("--seed", default=0, show_default=True)
@click.option("--work", default=float(budget.WORK), help="The solver's budget for a query.  [default: its usual one]")
@click.option("--workers", type=int, help="[default: one for each core]")
def main(names: tuple[str, ...], queries: int, seed: int, work: float, workers: int | None) -> None:
    heads = ["Model", "Queries", "Tolerance", "By the solver", "Refused", "Checked", "Within it", "Worst / tolerance"]
    print(
        "|",
        " | ".join([*heads, "The same for cells, chemical and drift by the network", "In range, by the network"]),
        "|",
    )
    print("|---" * 10 + "|")
    for name in names or bundle.shipped():
        model = surrogate.load(name, threads=workers)
        runs = math.ceil(queries / (TIMES * len(regions(model))))
        found = [trial for region in regions(model) for trial in trials(model, region, runs, seed, workers)]
        true, expected = np.array([each.true for each in found]), np.array([each.expected for each in found])
        shares = np.random.default_rng(seed).random((1 + len(model.parameters), 10_000))
        inside = model.query(shares[0] * model.problem.final_time, **model.parameters.spread(shares[1:]))
        by_solver: dict[int, float] = {}
        for tolerance in TOLERANCES:  # The solver aims at the same for both, so only a refusal is tried again.
            tolerant, by_network = model.within(tolerance), expected <= tolerance
            errors = true[:, 0].copy()
            for index in np.flatnonzero(~by_network[:, 0]).tolist():
                if by_solver.get(index, math.inf) == math.inf:
                    by_solver[index] = solved(tolerant, found[index], work)
                errors[index] = by_solver[index]
            refused, checked = np.isinf(errors), errors[np.isfinite(errors)]
            others = true[:, 1:][by_network[:, 1:] & np.isfinite(true[:, 1:])]
            served = [1 - tolerant.by_solver(what, inside).mean() for what in MEASURES]
            print(
                f"| `{name}` | {len(found)} | {tolerance} | {np.mean(~by_network[:, 0] & ~refused):.0%} "
                f"| {refused.mean():.0%} | {len(checked)} | {np.mean(checked <= tolerance):.1%} "
                f"| {checked.max() / tolerance:.2f} "
                f"| {np.mean(others <= tolerance):.1%}, {others.max(initial=0) / tolerance:.2f} "
                f"| {', '.join(f'{share:.1%}' for share in served)} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
