"""The chemical against the density, and paths against the particle solver, on one thread."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

import surrogate
from benchmarks.speed.timing import Row, faster, race, within
from training.reference import ParticleSolver, solve
from training.validation.distance import between_samples, sampling_noise

QUERY = {"A": 60.0, "width": 1.2, "offset": 0.3}


def chemical(name: str, method: str, side: int = 256) -> Row:
    model = surrogate.load(name, threads=1)
    t, grid = model.problem.final_time, np.zeros((side, side, model.dim), np.float32)
    grid[..., 0], grid[..., 1] = np.meshgrid(np.linspace(-3, 5, side), np.linspace(-4, 4, side))
    calls = (getattr(model, method), model.density)
    ours, density = race(*(lambda call=call: call(grid, t, decay=2.0, **QUERY) for call in calls))
    return within(f"`{name}`, `{method}` on a {side} x {side} grid", ours, density, "its density there", 20)


def paths(name: str, n: int = 100_000, trial: int = 20_000) -> Row:
    """The IPM gets the fewest steps at which its bias, in 64 bins, is within the sampling noise of `trial` cells.

    That favours it, since the paths are then held to the smaller noise of all `n`. Without decay, its sum is fastest.
    """
    model = surrogate.load(name, threads=1)
    times = [0, model.problem.final_time / 2, model.problem.final_time]
    truth = solve(model.problem, times[-1], **QUERY).sample(2**20, seed=0)
    for steps in itertools.count(2, 2):
        cells = ParticleSolver(model.problem, trial, times[-1] / steps, threads=1).solve(times[-1], seed=0, **QUERY)
        if between_samples(truth, cells) <= math.sqrt(2) * sampling_noise(len(truth), trial):
            break
    solver, found = ParticleSolver(model.problem, n, times[-1] / steps, threads=1), {}
    seconds = race(
        lambda: found.update(ours=model.paths(n, times, seed=0, **QUERY)[-1]),
        lambda: found.update(theirs=list(solver.march(times, seed=0, **QUERY))[-1]),
        rounds=1,
    )
    ours, theirs = (between_samples(truth, found[key]) for key in ("ours", "theirs"))
    work = f"`{name}`, {n:,} paths at 3 times (TV {ours:.3f} in 64 bins)"
    return faster(work, *seconds, f"IPM, {steps} steps (TV {theirs:.3f})", 30)


def rows() -> Iterator[Row]:
    yield chemical("colony", "chemical")
    yield chemical("colony", "chemical_gradient")
    yield chemical("colony-3d", "chemical")
    yield paths("colony")
