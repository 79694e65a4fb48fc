"""The chemical against the density, and paths against the particle solver, on one thread."""

import itertools
import math
import time
from collections.abc import Iterator

import numpy as np

import surrogate
from benchmarks.speed.timing import Row, faster, race, within
from surrogate.solvers import ParticleSolver, solve
from training.validation.distance import between_samples, sampling_noise

QUERY = {"A": 60.0, "width": 1.2, "offset": 0.3}


def chemical(name: str, method: str, view: list[tuple[float, float]], side: int = 256, **query: float) -> Row:
    model = surrogate.load(name, threads=1)
    t, grid = model.problem.final_time, np.zeros((side, side, model.dim), np.float32)
    grid[..., 0], grid[..., 1] = np.meshgrid(*(np.linspace(*ends, side) for ends in view))
    calls = (getattr(model, method), model.density)
    ours, density = race(*(lambda call=call: call(grid, t, **query) for call in calls))
    return within(f"`{name}`, `{method}` on a {side} x {side} grid", ours, density, "its density there")


def paths(name: str, n: int = 100_000) -> Row:
    """The IPM gets the fewest steps at which its bias, in 64 bins, is no larger than the paths' whole error.

    It is timed once, as it takes seconds, and without decay, where its sum over pairs is fastest.
    """
    model = surrogate.load(name, threads=1)
    times = [0, model.problem.final_time / 2, model.problem.final_time]
    truth = solve(model.problem, times[-1], **QUERY).sample(2**20, seed=0)
    error = between_samples(truth, model.paths(n, times, seed=0, **QUERY)[-1])
    (ours,) = race(lambda: model.paths(n, times, seed=0, **QUERY), rounds=3)
    ParticleSolver(model.problem, 10).solve(times[1], **QUERY)  # compiles the sum
    for steps in itertools.count(2, 2):
        solver, started = ParticleSolver(model.problem, n, times[-1] / steps, threads=1), time.perf_counter()
        *_, cells = solver.march(times, seed=0, **QUERY)
        theirs = time.perf_counter() - started
        if (distance := between_samples(truth, cells)) <= math.hypot(error, sampling_noise(len(truth), n)):
            break
    work = f"`{name}`, {n:,} paths at 3 times (TV {error:.3f} in 64 bins)"
    return faster(work, ours, theirs, f"IPM, {steps} steps (TV {distance:.3f})")


def rows() -> Iterator[Row]:
    for name, method in (("colony", "chemical"), ("colony", "chemical_gradient"), ("colony-3d", "chemical")):
        yield chemical(name, method, [(-3, 5), (-4, 4)], decay=2.0, **QUERY)
    yield chemical("chamber", "chemical", [(-1, 1)] * 2, epsilon=0.5, gradient=2.0, x0=-0.3)
    yield paths("colony")
