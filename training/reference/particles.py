"""The interacting particle method (IPM), in 2D and 3D."""

import math
import os
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor

import numba
import numpy as np

from surrogate import Problem
from training.reference.ambient import Ambient
from training.reference.solution import as_amplitude, as_count, as_positive, as_times
from training.reference.start import Start, ball_volume


class ParticleSolver:
    """Simulates dX_j = (A u(X_j) - chi M / n sum_i F(X_j - X_i)) dt + sqrt(2 mu) dW_j, with steps of at most `dt`.

    A step is a symmetric splitting: half the noise, half the flow, the attraction, and the halves again. The
    attraction is taken at a midpoint predicted from the last step, so one sum over all pairs gives weak order two.
    A seed fixes the particles whatever the number of `threads`, which defaults to all cores.
    """

    def __init__(self, problem: Problem, n: int = 10_000, dt: float = 1e-3, threads: int | None = None) -> None:
        self.problem, self.n, self.dt = problem, as_count(n, "n", least=1), as_positive(dt, "dt")
        self.threads = (os.cpu_count() or 1) if threads is None else as_count(threads, "threads", least=1)
        self._start, self._ambient = Start(problem), Ambient(problem)

    def solve(self, t: float, A: float | None = None, seed: int | None = None) -> np.ndarray:
        """The particles at one time, as an (n, dim) array."""
        return next(self.march([t], A, seed))

    def march(self, times: Iterable[float], A: float | None = None, seed: int | None = None) -> Iterator[np.ndarray]:
        """The particles at increasing times, from one run."""
        rng = np.random.default_rng(None if seed is None else as_count(seed, "seed"))
        return self._march(as_times(times), as_amplitude(self.problem, A), rng)

    def _march(self, times: list[float], A: float, rng: np.random.Generator) -> Iterator[np.ndarray]:
        x = self._start.sample(self.n, rng).astype(np.float32)
        drift = np.zeros_like(x)
        for t, stop in zip([0.0, *times], times, strict=False):
            steps = math.ceil((stop - t) / self.dt * (1 - 1e-9))
            with ThreadPoolExecutor(self.threads) as pool:
                for _ in range(steps):
                    half = (stop - t) / steps / 2
                    noise = math.sqrt(2 * self.problem.mu * half) * rng.standard_normal((2, *x.shape), np.float32)
                    x = self._carry(x + noise[0], A * half)
                    drift = self._attraction(x + half * drift, pool)
                    x = self._carry(x + 2 * half * drift, A * half) + noise[1]
            yield x.copy()

    def _carry(self, x: np.ndarray, span: float) -> np.ndarray:
        return self._ambient.carry(x, span) if span else x

    def _attraction(self, x: np.ndarray, pool: Executor) -> np.ndarray:
        p = self.problem
        pair_sum = _pair_sum_2d if p.dim == 2 else _pair_sum_3d
        sources, softening = np.ascontiguousarray(x.T), np.float32(max(p.delta**2, 1e-24))
        sums = pool.map(lambda targets: pair_sum(targets, sources, softening), np.array_split(x, self.threads))
        return -p.chi * p.mass / (self.n * p.dim * ball_volume(p.dim)) * np.concatenate(list(sums))


_compiled = numba.njit(nogil=True, fastmath=True, error_model="numpy")


@_compiled
def _pair_sum_2d(targets: np.ndarray, sources: np.ndarray, softening: np.float32) -> np.ndarray:
    """sum_i d / (|d|^2 + softening), with d = target - source_i. The inner loop runs over SIMD lanes."""
    sums = np.empty_like(targets)
    xs, ys = sources[0], sources[1]
    for j in range(len(targets)):
        x, y = targets[j, 0], targets[j, 1]
        fx = fy = np.float32(0)
        for i in range(len(xs)):
            dx, dy = x - xs[i], y - ys[i]
            weight = np.float32(1) / (dx * dx + dy * dy + softening)
            fx += weight * dx
            fy += weight * dy
        sums[j, 0], sums[j, 1] = fx, fy
    return sums


@_compiled
def _pair_sum_3d(targets: np.ndarray, sources: np.ndarray, softening: np.float32) -> np.ndarray:
    """sum_i d / (|d|^2 + softening)^(3/2)."""
    sums = np.empty_like(targets)
    xs, ys, zs = sources[0], sources[1], sources[2]
    for j in range(len(targets)):
        x, y, z = targets[j, 0], targets[j, 1], targets[j, 2]
        fx = fy = fz = np.float32(0)
        for i in range(len(xs)):
            dx, dy, dz = x - xs[i], y - ys[i], z - zs[i]
            square = dx * dx + dy * dy + dz * dz + softening
            weight = np.float32(1) / (square * np.sqrt(square))
            fx += weight * dx
            fy += weight * dy
            fz += weight * dz
        sums[j, 0], sums[j, 1], sums[j, 2] = fx, fy, fz
    return sums
