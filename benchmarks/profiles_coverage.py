"""Whether the intervals of fits to profiles are honest, on simulated scratch assays.

Usage: python -m benchmarks.profiles_coverage [white related counts film lattice] [--sets 200]
"""

import time
import warnings

import click
import numpy as np

import surrogate
from benchmarks import assays

TRUTHS = {"D": (500, 1500), "growth": (0.03, 0.07)}


@click.command(help=__doc__.splitlines()[0])
@click.argument("kinds", nargs=-1, type=click.Choice(list(assays.KINDS)))
@click.option("--sets", default=200, show_default=True)
@click.option("--seed", default=0, show_default=True)
def main(kinds: tuple[str, ...], sets: int, seed: int) -> None:
    model = surrogate.load(assays.PROBLEM, threads=1)
    warnings.simplefilter("ignore", surrogate.AccuracyWarning)
    print(
        "| Data | Coverage of D | of growth | Rejected | Error of D: mean, deviation | Half its interval | CPU time |"
    )
    print("|---" * 7 + "|")
    for kind in kinds or assays.KINDS:
        random, rows = np.random.default_rng(seed), []
        for _ in range(sets):
            truth = {name: random.uniform(*ends) for name, ends in TRUTHS.items()}
            data, options = assays.KINDS[kind](**truth, random=random)
            began = time.process_time()
            fit = model.fit(data, free=list(truth), **options)
            covered = [low <= truth[name] <= high for name, (low, high) in fit.intervals.items()]
            error, width = fit.values["D"] / truth["D"] - 1, np.ptp(fit.intervals["D"]) / truth["D"]
            rows.append([*covered, fit.rejected, error, width / 2, time.process_time() - began])
        *shares, errors, widths, seconds = np.array(rows, float).T
        print(
            f"| {assays.KINDS[kind].__doc__} | {' | '.join(f'{each.mean():.1%}' for each in shares)} "
            f"| {errors.mean():+.1%}, {errors.std():.1%} | {np.nanmedian(widths):.1%} | {np.median(seconds):.2f} s |",
            flush=True,
        )


if __name__ == "__main__":
    main()
