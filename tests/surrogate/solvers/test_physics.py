"""Every solver against exact facts about decay, the jet and the parameters, in 2D and 3D."""

import math
import subprocess
import sys

import numpy as np
import pytest
from scipy import integrate, special, stats

from surrogate import Problem
from surrogate.solvers import FourierSolver, ParticleSolver, RadialSolver, solve
from surrogate.solvers.grid import spread

SIGMA = 0.5


def gaussian(dim, **changes):
    start = [{"shape": "gaussian", "center": [0] * dim, "sigma": SIGMA}]
    return Problem.model_validate({"name": "g", "dim": dim, "mass": 40, "final_time": 0.1, "start": start} | changes)


def virial_rate(dim, decay, delta):
    """dV/dt = 2 d mu + chi M E[r dG/dr], over the distances r between two cells of the Gaussian."""

    def pull(r):
        R, k = math.hypot(r, delta), math.sqrt(decay)
        slope = k * special.k1(k * R) / 2 if dim == 2 else (1 + k * R) * math.exp(-k * R) / (4 * R**2)
        return r**2 / R * slope / math.pi

    return 2 * dim - 40 * stats.chi(dim, scale=math.sqrt(2) * SIGMA).expect(pull)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("solver", [FourierSolver, RadialSolver])
@pytest.mark.parametrize(("decay", "delta"), [(9.0, 1e-3), (0.5, 0.3)])
def test_decay_weakens_the_virial_rate(dim, solver, decay, delta):
    case, step = gaussian(dim, decay=[0, 1], delta=delta), 1e-3
    r = np.linspace(0, 2.75, 300)
    x = r[:, None] * np.ones(dim) / math.sqrt(dim)
    solutions = solver(case, 3 if solver is RadialSolver else 2).march([step, 2 * step, 3 * step], decay=decay)
    first, second, third = (np.average(r**2, weights=each.density(x) * r ** (dim - 1)) for each in solutions)
    assert (-5 * first + 8 * second - 3 * third) / (2 * step) == pytest.approx(virial_rate(dim, decay, delta), abs=0.01)


@pytest.mark.parametrize("dim", [2, 3])
def test_decay_weakens_the_pull_between_particles(dim):
    solver = ParticleSolver(gaussian(dim, decay=[0, 1], delta=0.1, mu=1e-12), 3000, threads=1)
    early, late = (x.astype(float) for x in solver.march([0, 1e-4], seed=0, decay=9))
    rate = (late.var(0).sum() - early.var(0).sum()) / 1e-4
    assert rate == pytest.approx(virial_rate(dim, 9, 0.1) - 2 * dim, rel=0.06)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_jet_of_any_width_and_offset_carries_the_mean(dim):
    case = gaussian(dim, chi=0, mu=[1, 2], flow={"kind": "shear", "A": [0, 1], "width": [1, 2], "offset": [0, 1]})
    query = {"t": 0.03, "A": 60, "width": 0.6, "offset": -0.4, "mu": 3}

    def speed(t):
        square = 0.6**2 + 2 * (SIGMA**2 + 6 * t)
        return 60 * (0.6**2 / square) ** ((dim - 1) / 2) * math.exp(-(0.4**2) / square)

    exact = integrate.quad(speed, 0, 0.03)[0]
    solution = FourierSolver(case, 1.4).solve(**query)
    density, (x, *_) = solution.grid.values(solution.rows), spread(axis.nodes for axis in solution.grid.axes)
    assert (density * x).sum() / density.sum() == pytest.approx(exact, rel=1e-3)
    cells = ParticleSolver(case, 50_000, 0.003, threads=1).solve(seed=0, **query)
    assert abs(cells[:, 0].mean() - exact) < 4 * stats.sem(cells[:, 0])
    assert np.corrcoef(cells.T)[0, 1] < -0.1


def test_a_member_of_a_family_is_the_problem_with_its_numbers():
    part = {"shape": "ball", "center": [0, {"range": [0, 1], "name": "y0"}], "radius": [1, 2]}
    family = gaussian(2, start=[part], chi={"range": [0, 1], "default": 0.5}, mass=[1, 2], delta=1e-3)
    fixed = gaussian(2, start=[{"shape": "ball", "center": [0, -3], "radius": 0.5}], chi=0.5, mass=30, delta=1e-3)
    values, x = {"y0": -3, "radius": 0.5, "mass": 30}, [[0, -3], [0.3, -2.6]]
    for solver in (FourierSolver, RadialSolver):
        found, expected = solver(family, 1).solve(0.01, **values), solver(fixed, 1).solve(0.01)
        assert np.array_equal(found.density(x), expected.density(x))
    assert solve(family, 0, **values).density(x) == pytest.approx([30 / (math.pi / 4)] * 2)


def test_built_in_flows_need_no_pytorch():
    script = (
        "import sys, surrogate, surrogate.solvers as r;"
        "path = surrogate.bundles.bundle.ARTIFACTS / 'shear/problem.toml';"
        "r.solve(surrogate.Problem.read(path), 0.02, 10); assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
