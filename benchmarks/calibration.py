"""How well `expected_error` matches the true error, at random queries that validation never saw.

An estimate is safe if true <= 1.5 expected + 0.001, and tight if expected <= 3 true + 0.002. The regions are:

in range        uniform over the trained box, with times uniform from 2% of the final time
early           the same, with times uniform in their logarithm over four decades
near a border   in range, where 1% of chi moves the model's answer by a TV of 0.01 or more
corners         the same, at the corners of the box and its final time
margins         uniform over the allowed box, with A in range
A to 10 times   uniform over the trained box, with A log-uniform up to ten times its range

Usage: python -m benchmarks.calibration [colony colony-3d] [--runs 100]
"""

from collections.abc import Iterator
from itertools import islice

import click
import numpy as np

import surrogate
from surrogate.physics.parameters import Parameter, Values
from training.validation import compare, schedule
from training.validation.cases import Run
from training.validation.workers import fetch

REGIONS = ("in range", "margins", "A to 10 times", "early", "near a border", "corners")
SENSITIVE = 1.0  # the TV distance for each unit of log chi


def applies(model: surrogate.Model, region: str) -> bool:
    if region in ("near a border", "corners"):
        return model.name in (
            "chamber",
            "aggregate",
        )  # No other shipped family has a border between gathering and dispersing.
    if region == "A to 10 times":
        return bool(model.parameters.at_key("flow", "A"))
    return region != "margins" or schedule.is_family(model.problem)


def queries(model: surrogate.Model, region: str, seed: int) -> Iterator[tuple[Values, tuple[float, ...]]]:
    """Endless parameters in a region, each with the times of one run."""
    problem, rng = model.problem, np.random.default_rng([seed, REGIONS.index(region)])

    def draw(each: Parameter) -> float:
        if region == "corners":
            return float(rng.choice(each.range))
        if each.key != ("flow", "A"):
            return rng.uniform(*each.allowed if region == "margins" else each.range)
        return (
            each.range[1] * schedule.BEYOND ** rng.random() if region == "A to 10 times" else rng.uniform(*each.range)
        )

    def is_inside(values: Values, times: list[float]) -> bool:
        if region in ("near a border", "corners"):
            return sensitivity(model, times[-1], values) >= SENSITIVE
        return region in ("in range", "early") or bool(problem.parameters.extrapolated(values))

    while True:
        values = {name: draw(each) for name, each in problem.parameters.items()}
        shares = {
            "early": lambda: 10 ** rng.uniform(-4, 0, 4),
            "near a border": lambda: rng.uniform(0.02, 1, 1),
            "corners": lambda: np.ones(1),
        }.get(region, lambda: rng.uniform(0.02, 1, 2))()
        if is_inside(values, times := np.sort(problem.final_time * shares).tolist()):
            yield values, (0.0, *times)


def sensitivity(model: surrogate.Model, t: float, values: Values) -> float:
    """The move of a core does not count, since it is measured apart."""
    found = model.gradient(model.sample(256, t, seed=0, **values), t, **values)
    slopes = found["chi"]
    if model.assess(t, **values).core_shift is not None:
        slopes = slopes - found["x"] @ np.linalg.lstsq(found["x"], slopes, rcond=None)[0]
    return values["chi"] * np.abs(slopes).mean() / 2


def errors(model: surrogate.Model, region: str, runs: int, seed: int = 0, workers: int | None = None) -> np.ndarray:
    """The true and the expected errors, as two rows, with NaN for those that are unknown."""
    chosen = list(islice(queries(model, region, seed), runs))
    wanted = [Run.of(model.problem, *query)._replace(alone=False) for query in chosen]
    truths = fetch(wanted, progress=True, workers=workers)
    pairs = [
        (true, model.assess(t, **values).expected_error)
        for (values, times), truth in zip(chosen, truths, strict=True)
        for t, true in zip(times[1:], compare(model, values, truth)[1:], strict=True)
    ]
    return np.array(pairs, float).T


@click.command(help=__doc__.splitlines()[0])
@click.argument("names", nargs=-1)
@click.option("--region", "regions", multiple=True, type=click.Choice(REGIONS), help="[default: all that apply]")
@click.option("--runs", default=100, show_default=True, help="Solver runs in range, and half as many elsewhere.")
@click.option("--seed", default=0, show_default=True)
@click.option("--workers", type=int, help="[default: one for each core]")
def main(names: tuple[str, ...], regions: tuple[str, ...], runs: int, seed: int, workers: int | None) -> None:
    print("| Model | Where | Queries | Unknown | Median error | Worst | Safe | Tight | Expected / true | Least |")
    print("|---" * 10 + "|")
    for model in map(surrogate.load, names or ("colony", "colony-3d", "chamber", "aggregate")):
        for region in (region for region in regions or REGIONS if applies(model, region)):
            found = errors(model, region, runs if region == "in range" else runs // 2, seed, workers)
            true, expected = found[:, np.isfinite(found).all(0)]
            ratios = (expected / true)[true > 0.001]
            print(
                f"| `{model.name}` | {region} | {found.shape[1]} | {found.shape[1] - len(true)} "
                f"| {np.median(true):.2g} | {true.max():.2g} | {np.mean(true <= 1.5 * expected + 0.001):.0%} "
                f"| {np.mean(expected <= 3 * true + 0.002):.0%} | {np.median(expected / true):.2f} "
                f"| {f'{ratios.min():.2f}' if ratios.size else ''} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
