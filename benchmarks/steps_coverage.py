"""Whether fits of steps are right and honest, on cells that drift as the Galerkin solver says, not as the model does.

Pieces of tracks begin at random frames in `chamber`, and most of those that begin on the right are lost. Each batch of
data sets has its own parameters, of which mu and chi are then free.

Usage: python -m benchmarks.steps_coverage [--sets 100] [--pieces 500]
"""

import time
from dataclasses import dataclass

import click
import numpy as np

import surrogate
from surrogate.solvers import GalerkinSolver

FRAME, FRAMES, SUBSTEPS = 0.001, 25, 10
TRUTHS = {"mu": (1.1, 1.4), "chi": (0.6, 0.9), "gradient": (0, 4), "epsilon": (0, 1)}
FREE = ["mu", "chi"]
BATCH = 20  # data sets from one solver run


@dataclass(frozen=True)
class Tracker:
    """How the cells move about their drift, and how they are seen. It shares no code with the fit."""

    persistence: float = 0.0
    noise: float = 0.0
    missed: float = 0.0  # each frame's chance that a cell is overlooked
    lost_on_the_right: float = 0.8

    def film(self, problem: surrogate.Problem, truth: dict[str, float], pieces: int, seed: int) -> surrogate.Cells:
        random, total = np.random.default_rng(seed), round(problem.final_time / FRAME)
        solutions = list(GalerkinSolver(problem, 1.2).march(FRAME / 2 * np.arange(1, 2 * total + 1), **truth))
        middles, ends = solutions[::2], solutions[1::2]
        firsts = np.sort(random.integers(1, total - FRAMES + 2, pieces))
        starts = zip(*np.unique(firsts, return_counts=True), strict=True)
        x = np.vstack([self._detected(ends[frame - 1], count, random) for frame, count in starts])
        heading, paths = random.normal(size=x.shape), np.repeat(x[None], FRAMES, 0)
        for frame in range(1, total):
            live = np.flatnonzero((firsts <= frame) & (frame < firsts + FRAMES - 1))
            for _ in range(SUBSTEPS if len(live) else 0):
                x[live], heading[live] = self._moved(x[live], heading[live], middles[frame], truth["mu"], random)
            paths[frame + 1 - firsts[live], live] = x[live]
        age, piece = np.nonzero(random.random(paths.shape[:2]) >= self.missed)
        labels = random.permutation(pieces)
        return surrogate.Cells(
            random.normal(paths[age, piece], self.noise), FRAME * (firsts[piece] + age), labels[piece]
        )

    def _detected(self, solution, count: int, random: np.random.Generator) -> np.ndarray:
        x = solution.sample(20 * count + 50, int(random.integers(2**53)))
        return x[(x[:, 0] < 0) | (random.random(len(x)) >= self.lost_on_the_right)][:count]

    def _moved(self, x, heading, solution, mu: float, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        dt, kick = FRAME / SUBSTEPS, random.normal(size=x.shape)
        if self.persistence:
            kept = np.exp(-dt / self.persistence)
            heading = kept * heading + np.sqrt(1 - kept**2) * kick
            own = np.sqrt(mu / self.persistence) * heading * dt
        else:
            own = np.sqrt(2 * mu * dt) * kick
        x = x + solution.drift(x) * dt + own
        is_past = abs(x) > 1
        return np.where(is_past, 2 * np.sign(x) - x, x), np.where(is_past, -heading, heading)


TRACKERS = {
    "Brownian": Tracker(),
    "Persistent for a frame, with noise and 5% overlooked": Tracker(persistence=FRAME, noise=0.01, missed=0.05),
}


def fits(model: surrogate.Model, tracker: Tracker, sets: int, pieces: int, seed: int) -> np.ndarray:
    """For each data set: the relative errors, whether the intervals hold the truth, and the CPU seconds."""
    random, rows = np.random.default_rng(seed), []
    for done in range(0, sets, BATCH):
        truth = {name: random.uniform(*ends) for name, ends in TRUTHS.items()}
        count, fixed = min(BATCH, sets - done), {name: truth[name] for name in TRUTHS.keys() - FREE}
        cells = tracker.film(model.problem, truth, count * pieces, int(random.integers(2**53)))
        for own in (cells.tracks % count == index for index in range(count)):
            began = time.process_time()
            fit = model.fit(cells.x[own], cells.t[own], tracks=cells.tracks[own], free=FREE, method="steps", **fixed)
            errors = [fit.values[name] / truth[name] - 1 for name in FREE]
            covered = [low <= truth[name] <= high for name, (low, high) in fit.intervals.items()]
            rows.append([*errors, *covered, time.process_time() - began])
    return np.array(rows)


@click.command(help=__doc__.splitlines()[0])
@click.option("--sets", default=100, show_default=True)
@click.option("--pieces", default=500, show_default=True, help="Pieces of tracks in each data set.")
@click.option("--seed", default=0, show_default=True)
def main(sets: int, pieces: int, seed: int) -> None:
    model = surrogate.load("chamber", threads=1)
    print("| Cells | Coverage of mu | of chi | Error of mu: mean, deviation | of chi | Median CPU time |")
    print("|---|---|---|---|---|---|")
    for label, tracker in TRACKERS.items():
        found = fits(model, tracker, sets, pieces, seed).T
        errors = " | ".join(f"{each.mean():+.1%}, {each.std():.1%}" for each in found[:2])
        shares = " | ".join(f"{each.mean():.0%}" for each in found[2:4])
        print(f"| {label} | {shares} | {errors} | {np.median(found[4]):.1f} s |", flush=True)


if __name__ == "__main__":
    main()
