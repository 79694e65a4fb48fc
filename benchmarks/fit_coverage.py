"""Whether fits are honest and quick, on cells from the reference solvers and never from the model.

Each data set has its own A, mu, chi and width, all four of which are then free, and three frames. The posterior of
one data set is compared with the one that the Fourier solver's likelihood gives.

Usage: python -m benchmarks.fit_coverage [-m colony] [--sets 200] [-n 1500]
"""

import itertools
import time
from collections.abc import Iterator

import click
import numpy as np
from scipy.special import softmax

import surrogate
from benchmarks.speed.timing import race
from surrogate.solvers import FourierSolver, ParticleSolver
from surrogate.solvers.solution import Solution
from training.validation.distance import between_densities

TRUTHS = {"A": (10, 90), "mu": (0.6, 1.8), "chi": (0.1, 0.9), "width": (0.8, 1.8)}
TIMES = [0.01, 0.025, 0.04]
VIEW = np.array([[-0.5, 2.0], [-0.6, 1.5]])
COLONY = 4  # times as many cells as are tracked
REWEIGHTED = 400


def experiments(model: surrogate.Model, truth: dict[str, float], n: int, random: np.random.Generator) -> Iterator:
    """Each kind of data at one truth: its label, its cells as (frames, n, 2), and the options to fit it with."""

    def seed() -> int:
        return int(random.integers(2**53))

    def seen(frame: Solution) -> np.ndarray:
        cells = np.empty((0, 2))
        while len(cells) < n:
            more = frame.sample(2 * n, seed())
            cells = np.vstack([cells, more[((VIEW[:, 0] <= more) & (more <= VIEW[:, 1])).all(axis=1)]])
        return cells[:n]

    frames = list(FourierSolver(model.problem, 1.5).march(TIMES, **truth))
    cells = np.array([frame.sample(n, seed()) for frame in frames])
    yield "independent frames", cells, {}
    strays = random.uniform(-20, 20, (len(TIMES), n // 50, 2))
    yield "2% strays", np.concatenate([strays, cells[:, n // 50 :]], axis=1), {}
    yield "cropped view", np.array(list(map(seen, frames))), {"view": VIEW}

    for label, size in (("tracks, a quarter of the colony", COLONY * n), ("tracks, the whole colony", n)):
        paths = np.array(
            list(ParticleSolver(model.problem, size, 2.5e-3, threads=1).march(TIMES, seed=seed(), **truth))
        )
        paths = paths[:, random.permutation(size)[:n]]
        yield label, paths, {"tracks": np.arange(n)}


def coverage(model: surrogate.Model, sets: int, n: int, random: np.random.Generator) -> None:
    rows: dict[str, list[list[float]]] = {}
    for _ in range(sets):
        truth = {name: random.uniform(*ends) for name, ends in TRUTHS.items()}
        for label, cells, options in experiments(model, truth, n, random):
            start = time.process_time()
            fit = model.fit(cells, TIMES, free=list(truth), **options)
            seconds = time.process_time() - start
            covered = [low <= truth[name] <= high for name, (low, high) in fit.intervals.items()]
            rows.setdefault(label, []).append([*covered, any("badly" in each for each in fit.warnings), seconds])

    print(f"{model.name}, {sets} data sets of {len(TIMES)} frames of {n} cells\n")
    print(f"| Data | {' | '.join(TRUTHS)} | Said to fit badly | Median CPU time |\n|{'---|' * (len(TRUTHS) + 3)}")
    for label, results in rows.items():
        *shares, seconds = np.array(results, float).T
        print(f"| {label} | {' | '.join(f'{each.mean():.1%}' for each in shares)} | {np.median(seconds):.2f} s |")


def posterior(model: surrogate.Model, n: int, random: np.random.Generator) -> None:
    """Draws reweighted by the ratio of the two likelihoods are draws of the solver's posterior."""
    truth = {name: sum(ends) / 2 for name, ends in TRUTHS.items()}
    _, cells, _ = next(experiments(model, truth, n, random))

    def solved(theta: np.ndarray, resolution: float) -> np.ndarray:
        solutions = FourierSolver(model.problem, resolution).march(TIMES, **dict(zip(truth, theta, strict=True)))
        return np.array([each.density(x) for each, x in zip(solutions, cells, strict=True)])

    def sample() -> surrogate.inference.Posterior:
        return model.posterior(cells, TIMES, free=list(truth), seed=0, progress=lambda done, _: steps.append(done))

    steps: list[int] = []
    draws = sample()
    evaluations = len(draws["A"]) * (len(steps) + 1)
    every = np.column_stack([each.ravel() for each in draws.values()])
    some = random.choice(every, REWEIGHTED, replace=False)
    exact = np.array([solved(theta, 2) for theta in some])
    log_likelihood = model.likelihood(cells, TIMES, free=list(truth))
    weights = softmax(np.log(exact / model.mass).sum(axis=(1, 2)) - log_likelihood(some))
    shifts = (some.mean(axis=0) - weights @ some) / every.std(axis=0)

    def error(density) -> float:
        return np.mean([between_densities(exact[i].ravel(), density(some[i]).ravel()) for i in range(8)])

    def modelled(theta: np.ndarray) -> np.ndarray:
        values = dict(zip(truth, theta, strict=True))
        return np.array([model.density(x, t, **values) for x, t in zip(cells, TIMES, strict=True)])

    ours = error(modelled)
    for step in itertools.count():
        resolution = 0.5 * 1.04**step
        if (theirs := error(lambda theta: solved(theta, resolution))) <= ours:  # noqa: B023
            break
    whole, peer = race(sample, lambda: [solved(theta, resolution) for theta in some[:32]], rounds=3)
    print(f"\nThe posterior: {evaluations} evaluations in {whole:.1f} s, effective size {min(draws.ess.values()):.0f}")
    print("Its means less the solver's, in standard deviations:", *map("{} {:+.2f}".format, truth, shifts))
    print(f"({REWEIGHTED} reweighted draws, worth {1 / (weights @ weights):.0f})")
    print(
        f"{peer / 32 * evaluations / whole:.0f} times as fast as so many evaluations of the solver at equal error "
        f"(TV {theirs:.1e} against {ours:.1e})"
    )


@click.command(help=__doc__.splitlines()[0])
@click.option("-m", "--model", "name", default="colony", show_default=True)
@click.option("--sets", default=200, show_default=True, help="0 leaves only the posterior.")
@click.option("-n", default=1500, show_default=True, help="How many cells in each frame.")
@click.option("--seed", default=0, show_default=True)
def main(name: str, sets: int, n: int, seed: int) -> None:
    model = surrogate.load(name, threads=1)
    if sets:
        coverage(model, sets, n, np.random.default_rng([seed, 0]))
    posterior(model, n, np.random.default_rng([seed, 1]))


if __name__ == "__main__":
    main()
