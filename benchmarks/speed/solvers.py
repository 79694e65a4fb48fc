"""Against classical solvers, on one thread."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

import surrogate
from benchmarks.speed.timing import Row, faster, race
from training.reference import FourierSolver, ParticleSolver, solve
from training.validation.distance import between_densities, between_samples, sampling_noise


def fourier(name: str, target: float | None) -> Row:
    """The solver gets the coarsest grid whose mean error over the queries is no larger than the model's."""
    model, rng = surrogate.load(name, threads=1), np.random.default_rng(0)
    count = 32 if target else 8
    times = model.problem.final_time * (np.arange(count) + 1) / count
    queries = list(zip(times, rng.permutation(np.geomspace(1, 100, count)), strict=True))
    truths = [solve(model.problem, t, A) for t, A in queries]
    points = [truth.sample(1000, seed=0).astype(np.float32) for truth in truths]
    exact = [truth.density(x) for truth, x in zip(truths, points, strict=True)]

    def answers(density):
        return [density(x, t, A) for x, (t, A) in zip(points, queries, strict=True)]

    def error(density):
        return np.mean([between_densities(*pair) for pair in zip(exact, answers(density), strict=True)])

    def peer(x, t, A):
        return solver.solve(t, A).density(x)

    ours = error(model.density)
    for step in itertools.count():
        solver = FourierSolver(model.problem, resolution=0.5 * 1.04**step)
        if (theirs := error(peer)) <= ours:
            break
    seconds = race(lambda: answers(model.density), lambda: answers(peer), rounds=15 if target else 3)
    work = f"`{name}` density at 1,000 points, a new (t, A) each call (TV {ours:.1e})"
    return faster(work, *(total / count for total in seconds), f"Fourier solver (TV {theirs:.1e})", target)


def particles(name: str, target: float | None, n: int = 10_000, A: float = 100) -> Row:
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
    return faster(
        f"`{name}`, 10,000 particles at t = {t:g}, A = {A:g}", ours, theirs, f"IPM, dt = {t / steps:.3g}", target
    )


def general_purpose(t: float = 0.02, A: float = 100, step: float = 0.05) -> Row:
    """py-pde's finite differences, compiled, with the free-space attraction by an FFT convolution."""
    import pde
    from scipy.signal import fftconvolve

    model = surrogate.load("shear", threads=1)
    grid = pde.CartesianGrid([(-2, 4), (-2, 2)], [round(6 / step), round(4 / step)])
    x = grid.cell_coords
    gaps = step * np.stack(np.meshgrid(*(np.arange(1 - n, n) for n in grid.shape), indexing="ij"))
    kernel = step**2 * gaps / (2 * np.pi * np.maximum((gaps**2).sum(0), 1e-12))
    flow = np.stack([A * np.exp(-(x[..., 1] ** 2)), np.zeros(grid.shape)])
    inside = np.clip((1 - np.linalg.norm(x, axis=-1)) / step + 0.5, 0, 1)
    start = pde.ScalarField(grid, model.mass * inside / (inside.sum() * step**2))
    laplace, divergence = (grid.make_operator(name, {"value": 0}) for name in ("laplace", "divergence"))

    class KellerSegel(pde.PDEBase):
        def evolution_rate(self, state, t=0):
            pull = fftconvolve(kernel, state.data[None], mode="valid", axes=(1, 2))
            return pde.ScalarField(grid, laplace(state.data) - divergence(state.data * (flow - pull)))

    def peer():
        return KellerSegel().solve(
            start, t, dt=t / 50, solver="runge-kutta", adaptive=False, backend="numpy", tracker=None
        )

    exact = solve(model.problem, t, A)
    error = np.abs(peer().data - exact.density(x)).sum() * step**2 / (2 * model.mass)
    points = exact.sample(1000, seed=0).astype(np.float32)
    ours, theirs = race(lambda: [model.density(points, t, A) for _ in range(100)], peer, rounds=3)
    return faster("`shear` density at t = 0.02, A = 100", ours / 100, theirs, f"py-pde, step {step} (TV {error:.1e})")


def rows() -> Iterator[Row]:
    yield fourier("shear", 30)
    yield particles("shear", 1000)
    yield fourier("shear-long", None)
    yield particles("shear-long", None)
    yield general_purpose()
