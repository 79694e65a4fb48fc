"""Against classical solvers, on one thread."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

import surrogate
from benchmarks.speed.timing import Row, faster, race
from training.reference import FourierSolver, ParticleSolver, solve
from training.validation.distance import between_densities, between_samples, sampling_noise


def scattered(model: surrogate.Model, count: int) -> dict[str, np.ndarray]:
    """A Latin hypercube of queries over the trained ranges."""
    rng = np.random.default_rng(0)
    time, *shares = ((rng.permutation(count) + 0.5) / count for _ in range(1 + len(model.parameters)))
    return {"t": time * model.problem.final_time} | model.parameters.spread(shares)


def fourier(name: str, count: int, resolution: float) -> Iterator[Row]:
    """The solver gets the coarsest grid whose mean error over the queries is no larger than the model's.

    It has no use for a batch, so there it takes the same time for each query.
    """
    model = surrogate.load(name, threads=1)
    queries = [query for _, query in model.query(**scattered(model, count)).each()]
    truths = [FourierSolver(model.problem, resolution).solve(**query) for query in queries]
    points = [truth.sample(1000, seed=0).astype(np.float32) for truth in truths]
    exact = [truth.density(x) for truth, x in zip(truths, points, strict=True)]

    def answers(density):
        return [density(x, **query) for x, query in zip(points, queries, strict=True)]

    def error(density):
        return np.mean([between_densities(*pair) for pair in zip(exact, answers(density), strict=True)])

    def peer(x, **query):
        return solver.solve(**query).density(x)

    ours = error(model.density)
    for step in itertools.count():
        solver = FourierSolver(model.problem, resolution=0.5 * 1.04**step)
        if (theirs := error(peer)) <= ours:
            break
    batch, label = scattered(model, 256), f"Fourier solver (TV {theirs:.1e})"
    calls = (lambda: [answers(model.density) for _ in range(10)]), (lambda: model.density(points[0], **batch))
    single, batched, solved = race(*calls, lambda: answers(peer), rounds=9)
    yield faster(
        f"`{name}`, 1,000 densities at a new query (TV {ours:.1e})", single / 10 / count, solved / count, label
    )
    yield faster("... for each of a batch of 256 queries", batched / 256, solved / count, "the same")


def particles(name: str, n: int = 10_000, A: float = 100) -> Row:
    """The IPM gets the fewest steps at which its bias, in 64 bins, is no larger than its sampling noise."""
    model = surrogate.load(name, threads=1)
    t = model.problem.final_time
    truth = solve(model.problem, t, A).sample(2**18, seed=0)
    for steps in itertools.count(1):
        solver = ParticleSolver(model.problem, n, t / steps, threads=1)
        distance = np.mean([between_samples(truth, solver.solve(t, A, seed)) for seed in range(4)])
        if distance <= math.sqrt(2) * sampling_noise(len(truth), n):
            break
    ours, theirs = race(lambda: model.sample(n, t, A, seed=0), lambda: solver.solve(t, A, 0), repeats=5)
    return faster(f"`{name}`, 10,000 particles at t = {t:g}, A = {A:g}", ours, theirs, f"IPM, dt = {t / steps:.3g}")


def rows() -> Iterator[Row]:
    yield from fourier("shear", 32, resolution=2)
    yield from fourier("colony", 32, resolution=2)
    yield from fourier("colony-3d", 8, resolution=1.3)
    yield particles("shear")
