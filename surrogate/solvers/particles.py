"""The interacting particle method (IPM), in 2D and 3D."""

import math
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import cache
from itertools import pairwise

import numpy as np

from surrogate import checks
from surrogate.physics import green
from surrogate.physics.equation import refuse
from surrogate.physics.problem import Problem
from surrogate.solvers.ambient import Ambient
from surrogate.solvers.initial import InitialSolution
from surrogate.solvers.solution import as_member, as_times

REACH, ENTRIES = 20, 4096  # Decay's screening is interpolated in a table, up to this k R.


class ParticleSolver:
    """Simulates dX_j = b dt + sqrt(2 mu) dW_j in steps of up to `dt`, with the chemical of the particles themselves.

    A step is a symmetric splitting: half the noise, half the ambient drift, the attraction, and the halves again.
    The attraction is taken at a midpoint predicted from the last step, so one sum over all pairs gives weak order two.
    A seed fixes the particles whatever the number of `threads`, which defaults to all cores.
    """

    def __init__(self, problem: Problem, n: int = 10_000, dt: float = 1e-3, threads: int | None = None) -> None:
        refuse("the particle solver", problem.classical.beyond_pairs(), "use the Galerkin solver")
        self.problem, self.n, self.dt = problem, checks.whole(n, "n", least=1), checks.positive(dt, "dt")
        self.threads = (os.cpu_count() or 1) if threads is None else checks.whole(threads, "threads", least=1)

    def solve(self, t: float, A: float | None = None, seed: int | None = None, **parameters: float) -> np.ndarray:
        """The particles at one time, as an (n, dim) array."""
        return next(self.march([t], A, seed, **parameters))

    def march(
        self, times: Iterable[float], A: float | None = None, seed: int | None = None, **parameters: float
    ) -> Iterator[np.ndarray]:
        """The particles at increasing times, from one run. A row is the same particle at each time."""
        rng = np.random.default_rng(None if seed is None else checks.whole(seed, "seed"))
        return self._march(as_times(self.problem, times), as_member(self.problem, A, parameters), rng)

    def _march(self, times: list[float], problem: Problem, rng: np.random.Generator) -> Iterator[np.ndarray]:
        x = InitialSolution(problem).sample(self.n, rng).astype(np.float32)
        advect, drift = Ambient(problem).advect, np.zeros_like(x)
        for t, stop in pairwise([0.0, *times]):
            steps = math.ceil((stop - t) / self.dt * (1 - 1e-9))
            with ThreadPoolExecutor(self.threads) as pool:
                for _ in range(steps):
                    half = (stop - t) / steps / 2
                    noise = math.sqrt(2 * problem.mu * half) * rng.standard_normal((2, *x.shape), np.float32)
                    x = advect(x + noise[0], half)
                    if problem.classical.gathering(1.0):
                        drift = self._attraction(problem, x + half * drift, pool)
                    x = advect(x + 2 * half * drift, half) + noise[1]
            yield x.copy()

    def _attraction(self, problem: Problem, x: np.ndarray, pool: Executor) -> np.ndarray:
        pair_sum = _pair_sum(problem.dim, problem.decay > 0)
        sources, softening = np.ascontiguousarray(x.T), np.float32(max(problem.delta**2, 1e-24))
        pitch = np.float32(math.sqrt(problem.decay) * ENTRIES / REACH)
        sums = pool.map(lambda targets: pair_sum(targets, sources, softening, pitch), np.array_split(x, self.threads))
        gradient = -problem.secretion * problem.mass / (self.n * green.sphere(problem.dim)) * np.concatenate(list(sums))
        return np.stack(problem.classical.attraction(list(sources), list(gradient.T)), -1)


@cache
def _pair_sum(dim: int, screened: bool) -> Callable[..., np.ndarray]:
    """Compile sum_i d screening(k R) / R^dim, with d = target - source_i. The inner loop runs over SIMD lanes."""
    import numba

    table = green.screening(np.linspace(0, REACH, ENTRIES + 1), dim).astype(np.float32)
    slopes = np.diff(table, append=table[-1])

    @numba.njit(nogil=True, fastmath=True, error_model="numpy")
    def pair_sum(targets: np.ndarray, sources: np.ndarray, softening: np.float32, pitch: np.float32) -> np.ndarray:
        sums = np.empty_like(targets)
        xs, ys, zs = sources[0], sources[1], sources[-1]
        for j in range(len(targets)):
            x, y, z = targets[j, 0], targets[j, 1], targets[j, -1]
            fx = fy = fz = np.float32(0)
            for i in range(len(xs)):
                dx, dy, dz = x - xs[i], y - ys[i], z - zs[i]
                square = dx * dx + dy * dy + (dz * dz + softening if dim == 3 else softening)
                weight = np.float32(1) / (square * np.sqrt(square) if dim == 3 else square)
                if screened:
                    place = min(pitch * np.sqrt(square), np.float32(ENTRIES))
                    entry = np.uint32(place)
                    weight *= table[entry] + (place - np.float32(entry)) * slopes[entry]
                fx += weight * dx
                fy += weight * dy
                fz += weight * dz
            sums[j, 0], sums[j, 1] = fx, fy
            if dim == 3:
                sums[j, 2] = fz
        return sums

    return pair_sum
