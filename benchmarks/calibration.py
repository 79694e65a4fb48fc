"""How well `expected_error` matches the true error, at random queries that validation never saw.

An estimate is safe if true <= 1.5 expected + 0.001, and tight if expected <= 3 true + 0.002. In range, the queries are
uniform over the trained box. In the margins they are uniform over the allowed box, with A in range, or else uniform
over the trained box with A log-uniform up to ten times its range. Times are uniform from 2% of the final time.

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

REGIONS = ("in range", "margins", "A to 10 times")


def queries(problem: surrogate.Problem, region: str, seed: int) -> Iterator[tuple[Values, tuple[float, ...]]]:
    """Endless parameters in a region, each with the times of one run."""
    rng = np.random.default_rng([seed, REGIONS.index(region)])

    def draw(each: Parameter) -> float:
        if each.key != ("flow", "A"):
            return rng.uniform(*each.allowed if region == "margins" else each.range)
        return (
            each.range[1] * schedule.BEYOND ** rng.random() if region == "A to 10 times" else rng.uniform(*each.range)
        )

    while True:
        values = {name: draw(each) for name, each in problem.parameters.items()}
        if region == "in range" or problem.parameters.extrapolated(values):
            yield values, (0.0, *np.sort(problem.final_time * rng.uniform(0.02, 1, 2)).tolist())


def errors(model: surrogate.Model, region: str, runs: int, seed: int = 0, workers: int | None = None) -> np.ndarray:
    """The true and the expected errors, as two rows, with NaN for those that are unknown."""
    chosen = list(islice(queries(model.problem, region, seed), runs))
    truths = fetch([Run.of(model.problem, *query) for query in chosen], progress=True, workers=workers)
    pairs = [
        (true, model.assess(t, **values).expected_error)
        for (values, times), truth in zip(chosen, truths, strict=True)
        for t, true in zip(times[1:], compare(model, values, truth)[1:], strict=True)
    ]
    return np.array(pairs, float).T


@click.command(help=__doc__.splitlines()[0])
@click.argument("names", nargs=-1)
@click.option("--runs", default=100, show_default=True, help="Solver runs in range, and half as many in each margin.")
@click.option("--seed", default=0, show_default=True)
@click.option("--workers", type=int, help="[default: one for each core]")
def main(names: tuple[str, ...], runs: int, seed: int, workers: int | None) -> None:
    print("| Model | Where | Queries | Unknown | Median error | Worst | Safe | Tight | Median expected / true |")
    print("|---|---|---|---|---|---|---|---|---|")
    for model in map(surrogate.load, names or ("colony", "colony-3d")):
        has_amplitude = bool(model.parameters.at_key("flow", "A"))
        for region, applies in zip(REGIONS, (True, schedule.is_family(model.problem), has_amplitude), strict=True):
            if applies:
                found = errors(model, region, runs if region == "in range" else runs // 2, seed, workers)
                true, expected = found[:, np.isfinite(found).all(0)]
                print(
                    f"| `{model.name}` | {region} | {found.shape[1]} | {found.shape[1] - len(true)} "
                    f"| {np.median(true):.2g} | {true.max():.2g} | {np.mean(true <= 1.5 * expected + 0.001):.0%} "
                    f"| {np.mean(expected <= 3 * true + 0.002):.0%} | {np.median(expected / true):.2f} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
