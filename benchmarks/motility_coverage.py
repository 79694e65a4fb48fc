"""Whether the intervals of `motility` are honest, on simulated tracks with persistence, noise, gaps and lost cells.

Usage: python -m benchmarks.motility_coverage [--sets 200] [--case NAME]
"""

import time
from collections import defaultdict

import click
import numpy as np

import surrogate
from benchmarks.walkers import Walkers

CASES = {
    "persistent": Walkers(),
    "brownian": Walkers(brownian=2, velocities=(), noise=0.7),
    "two-velocities": Walkers(velocities=((0.5, 0.5), (4, 10)), noise=0.2),
    "tumbling": Walkers(tumbles=True, unlike=0.7),
    "small-view": Walkers(cells=200, width=40),
    "thin-3d": Walkers(drift=(0.2, 0, 0), depth=15, jitter=0.5),
    "six-groups": Walkers(cells=20, groups=6, unlike_groups=0.2),
    "towards": Walkers(drift=(0, 0), pull=0.01),
    "ten-tracks": Walkers(cells=10),
    "short-tracks": Walkers(cells=500, frames=8),
}
TIMED = Walkers(cells=1300, velocities=((0.5, 0.5), (4, 10)), drift=(0.2, 0, 0), jitter=0.5)  # about 50,000 steps


def coverage(walkers: Walkers, sets: int) -> dict[str, float]:
    """The share of the data sets in which each interval holds the truth, and in which there is a warning."""
    outcomes = defaultdict(list)
    for seed in range(sets):
        cells = walkers.simulate(seed)
        found = surrogate.motility(cells, towards=(0, 0) if walkers.pull else None)
        for name, truth in walkers.truth(cells).items():
            low, high = found.intervals[name]
            outcomes[name].append(low <= truth <= high)
        outcomes["warned"].append(bool(found.warnings))
    return {name: float(np.mean(each)) for name, each in outcomes.items()}


@click.command()
@click.option("--sets", default=200, show_default=True, help="How many data sets of each case.")
@click.option("--case", "cases", type=click.Choice(list(CASES)), multiple=True, help="[default: all]")
def main(sets: int, cases: tuple[str, ...]) -> None:
    for name in cases or CASES:
        shares = ", ".join(f"{value} {share:.1%}" for value, share in coverage(CASES[name], sets).items())
        click.echo(f"{name}: {shares}")
    cells = TIMED.simulate(0)
    start = time.process_time()
    found = surrogate.motility(cells)
    click.echo(f"{found.steps} uneven steps in 3D: {time.process_time() - start:.1f} s of CPU time")


if __name__ == "__main__":
    main()
