"""`aggregate` against the core solver at random parameters: its times of collapse, and the places of its cores.

Usage: python -m benchmarks.collapse [--runs 100]
"""

import click
import numpy as np

import surrogate
from surrogate.solvers import CoreSolver
from training.validation.cases import Run
from training.validation.measurement import findings
from training.validation.workers import fetch

LATER = 1.1  # The solver goes on to this multiple of the final time, to time a collapse that the model has too early.


@click.command(help=__doc__.splitlines()[0])
@click.option("--runs", default=100, show_default=True)
@click.option("--seed", default=0, show_default=True)
def main(runs: int, seed: int) -> None:
    model, rng = surrogate.load("aggregate", tolerance=1), np.random.default_rng(seed)
    problem, final = model.problem, model.problem.final_time
    members = [model.parameters.spread(row) for row in rng.random((runs, len(model.parameters))).tolist()]

    solver = CoreSolver(problem.model_copy(update={"final_time": LATER * final}), 1)
    true, found = np.transpose([(solver.collapse_time(**each), model.collapse_time(**each)) for each in members])
    errors = abs(found[np.isfinite(found)] / true[np.isfinite(found)] - 1)
    missed = true[np.isinf(found) & (true <= final)]
    print(
        f"{len(errors)} of {runs} collapse. Their times err by {np.median(errors):.2%}, and at most {errors.max():.2%}."
    )
    print(f"{len(missed)} collapses are missed: at {missed.round(4).tolist()}")

    collapsing = [each for each, time in zip(members, found, strict=True) if time < np.inf]
    times = [(0.0, *np.sort(rng.uniform(0.4 * final, final, 4)).tolist()) for _ in collapsing]
    rows = []
    for values, truth in zip(collapsing, fetch(list(map(Run.of, [problem] * runs, collapsing, times))), strict=True):
        expected = [each.core_shift for each in model.manifest.assess(truth.times, **values)]
        shapes, _, shifts, *_ = findings(model.network(), values, truth, with_chemical=False).tables
        rows += zip(shapes, shifts, expected, strict=True)
    shapes, shifts, expected = np.array([row for row in rows if np.isfinite(row[1])], float).T
    print(f"In {len(shifts)} cores, the shape errs by {np.median(shapes):.2g}, and at most {shapes.max():.2g}.")
    print(f"The place errs by {np.median(shifts):.2g}, and at most {shifts.max():.2g}.")
    print(
        f"`core_shift` is given for {np.isfinite(expected).mean():.0%}, and covers {np.mean(shifts <= expected):.0%}."
    )
    print(f"Its median is {np.nanmedian(expected):.2g}.")


if __name__ == "__main__":
    main()
