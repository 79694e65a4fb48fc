"""The finite volumes against py-pde on one thread, and their memory. Run as a module, it gives one first answer."""

import itertools
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from benchmarks.speed.timing import Row, faster, race

PROBLEMS = Path(__file__).parents[2] / "examples" / "problems"
# The coarsest of py-pde's meshes with an error of about 0.001, and its longest steps there
PEERS = {"patterns": (180, 1e-3), "invasion": (144, 2e-3)}


def in_py_pde(name: str) -> Callable[[], tuple[np.ndarray, np.ndarray]]:
    """A function that gives the mesh's points and the final density there. Its stepper is compiled once."""
    import pde

    cells, step = PEERS[name]
    if name == "patterns":
        grid, end = pde.CartesianGrid([(0, 15)], cells), 12
        starts = {"u": "1", "v": "1 + 0.1 * exp(-x**2)"}
        rates = {"u": "laplace(u) - 5.5 * (dot(gradient(u), gradient(v)) + u * laplace(v)) + u * (1 - u)"}
        rates |= {"v": "laplace(v) + u - v"}
    else:
        grid, end, spot = pde.CartesianGrid([(-0.5, 0.5)] * 2, cells), 4, "exp(-(x**2 + y**2) / 0.005)"
        tissue = "(0.6 + 0.3 * sin(17 * x + 1) * cos(11 * y + 5 * x))"
        starts = {"n": spot, "f": f"(1 - 0.5 * {spot}) * {tissue}", "m": f"0.5 * {spot}"}
        rates = {"n": "0.001 * laplace(n) - 0.005 * (dot(gradient(n), gradient(f)) + n * laplace(f))"}
        rates |= {"f": "-10 * m * f", "m": "0.001 * laplace(m) + 0.1 * n"}
    start = pde.FieldCollection([pde.ScalarField.from_expression(grid, each) for each in starts.values()])
    solver = pde.solvers.EulerSolver(pde.PDE(rates), backend="numba", adaptive=False)
    stepper = solver.make_stepper(start, step)

    def solve() -> tuple[np.ndarray, np.ndarray]:
        stepper(state := start.copy(), 0, end)
        return grid.cell_coords, state[0].data

    return solve


def in_ours(name: str) -> Callable[[], np.ndarray]:
    """Each call nudges the parameters, so that no kept run can serve."""
    import surrogate

    model, calls = surrogate.load(PROBLEMS / f"{name}.toml", threads=1), itertools.count(1)
    x, chi = np.full((1000, model.dim), 0.1), model.parameters["chi"].default
    return lambda: model.density(x, model.problem.final_time, chi=chi * (1 + 1e-4 * next(calls)))


def first_answer(name: str, tool: str) -> float:
    with tempfile.TemporaryDirectory() as empty:
        began = time.perf_counter()
        caches = dict.fromkeys(("KS_SURROGATE_CACHE", "NUMBA_CACHE_DIR"), empty)
        subprocess.run([sys.executable, "-m", __name__, name, tool], env=os.environ | caches, check=True)
        return time.perf_counter() - began


def against_py_pde(name: str) -> Iterator[Row]:
    import surrogate

    peer, exact = in_py_pde(name), surrogate.load(PROBLEMS / f"{name}.toml", tolerance=1e-4)
    x, theirs = peer()
    true = exact.density(x, exact.problem.final_time)
    label = f"py-pde (TV {abs(theirs - true).sum() / true.sum() / 2:.1e})"
    yield faster(f"`{name}`, solved to 0.001", *race(in_ours(name), peer, rounds=5), label)
    yield faster("... from an empty cache", *(first_answer(name, tool) for tool in ("ours", "py-pde")), "the same")


def memory(name: str = "spheroid") -> Iterator[Row]:
    from surrogate import Problem
    from surrogate.solvers import follow

    problem = Problem.read(PROBLEMS / f"{name}.toml")
    follow(problem, problem.parameters.typical(), 0.01).at(1)  # Compiling takes memory too.
    for aim in (0.01, 0.001):
        tracemalloc.start()
        plan = follow(problem, problem.parameters.typical(), aim).verdict(problem.final_time)[0]
        peak, cells = tracemalloc.get_traced_memory()[1], np.prod(plan.layout.shape(plan.level))
        tracemalloc.stop()
        yield Row(f"`{name}` on {cells:,} cells", f"{peak / 1e6:.0f} MB", "", f"{peak / cells:.0f} bytes a cell")


def rows() -> Iterator[Row]:
    for name in PEERS:
        yield from against_py_pde(name)
    yield from memory()


if __name__ == "__main__":
    {"ours": in_ours, "py-pde": in_py_pde}[sys.argv[2]](sys.argv[1])()
