"""Against a general-purpose PDE package, on one thread."""

from collections.abc import Iterator

import numpy as np

import surrogate
from benchmarks.speed.timing import Row, faster, race
from surrogate.solvers import solve


def rows(t: float = 0.02, A: float = 100, step: float = 0.05) -> Iterator[Row]:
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
    yield faster("`shear` density at t = 0.02, A = 100", ours / 100, theirs, f"py-pde, step {step} (TV {error:.1e})")
